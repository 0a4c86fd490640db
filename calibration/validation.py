"""A calibrated road on days that it has not seen: its scores, and the files that they are saved as."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..display import Shown
from ..dynamics.scenario import Array
from ..formats.files.clock import format_clock
from ..formats.files.tables import write_table
from ..results.realism import Realism, Validated
from ..results.summary import versions, write_summary
from .bottlenecks import Bottleneck, bottlenecks_in
from .criteria import (
    FEWEST_DAYS,
    INTERVAL_S,
    Check,
    check,
    in_intervals,
    share_of_good_flows,
    share_of_good_trips,
)
from .day_kinds import day_kinds, find_incidents, representative_day, working_days
from .fitted import VALIDATION
from .forecast_scores import PLAIN, Scores, later, plain_forecasts, score
from .measurement import write_records
from .speed_map import SpeedMap, without_false_speeds
from .unseen import Unseen

FORMAT_VERSION = 1
_MOST_BOTTLENECKS = 2


class Scatter(NamedTuple):
    """Of the delay of some days, in veh·h."""

    days: int
    median: float
    sd: float | None

    @classmethod
    def of(cls, delays: Array) -> "Scatter":
        return cls(
            len(delays), float(np.median(delays)), float(delays.std(ddof=1)) if len(delays) > 1 else None
        )


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Shown):
    unseen: Unseen
    measured: SpeedMap  # the unseen days, in the hours that were asked for
    forecasts: Mapping[int, Array]  # km/h by minutes ahead: [day, period of the last reading, station]
    simulated: SpeedMap  # the model's days with no control
    drawn: bool  # False: those are its fitted days
    fitted: tuple[Realism, ...]  # each fitted day with no control

    @property
    def scored_days(self) -> list[int]:
        """Those that the simulated days stand for."""
        return working_days(self.unseen.dates)

    @cached_property
    def within(self) -> np.ndarray:
        """Which of the readings' periods lie in the hours."""
        times = self.unseen.raw.at(self.unseen.places).times_s
        return np.asarray((times > self.measured.start_s - 1) & (times < self.measured.end_s - 1))

    @cached_property
    def scores(self) -> dict[int, Scores]:
        """By minutes ahead. A forecast counts if it was made in the hours, and is for a period in them."""
        unseen, scores = self.unseen, {}
        truth = np.where(self.within[:, None], unseen.healthy.speed_km_h, np.nan)
        for ahead_min, model in self.forecasts.items():
            lead = round(60 * ahead_min / unseen.raw.period_s)
            forecasts = {"model": np.where(self.within[:, None], model, np.nan)}
            plain = [
                plain_forecasts(unseen.fitted.speed_km_h[unseen.alike(day)], today[None], lead, self.within)
                for day, today in enumerate(unseen.raw.speed_km_h)
            ]
            for name in max(plain, key=len):  # with one day of a kind, the regression is its history
                forecasts[name] = np.concatenate([each.get(name, each["history"]) for each in plain])
            if found := score(forecasts, later(truth, lead), ahead_min):
                scores[ahead_min] = found
        return scores

    @cached_property
    def known(self) -> SpeedMap:
        """The readings of the fitted days that are like the scored ones."""
        every = self.unseen.fitted.at(self.unseen.places).of_days(self.unseen.alike(self.scored_days[0]))
        return every.between(self.measured.start_s, self.measured.end_s)

    @cached_property
    def _real(self) -> SpeedMap:
        """The unseen days, and then the known ones."""
        return SpeedMap.joined([self.measured, without_false_speeds(self.known)])

    @cached_property
    def kinds(self) -> list[str]:
        """Of the unseen days, and then of the known ones."""
        return day_kinds(self._real, find_incidents(self._real))

    @cached_property
    def _ordinary(self) -> tuple[list[int], list[int]]:
        """Of the unseen days and of the known ones: those that are usual or heavy, or else all."""
        groups = self.scored_days, list(range(len(self.unseen.dates), len(self.kinds)))
        new, old = ([d for d in days if self.kinds[d] in ("usual", "heavy")] or days for days in groups)
        return new, old

    @cached_property
    def _bottlenecks(self) -> list[Bottleneck]:
        found = bottlenecks_in(self._real, self.unseen.road).recurrent
        return sorted(found, key=lambda bottleneck: -bottleneck.delay_veh_h)[:_MOST_BOTTLENECKS]

    def _measures(self, seen: SpeedMap) -> list[Array]:
        """[day, interval] the trip time, and then the flow below each of the main bottlenecks."""
        flows = [seen.flow_veh_h[..., seen.places.index(b.below)] for b in self._bottlenecks if b.below]
        return [in_intervals(each, seen.period_s) for each in (seen.trip_min(), *flows)]

    @cached_property
    def representative(self) -> int:
        """The ordinary unseen day that is nearest to the mean of all ordinary days."""
        new, old = self._ordinary
        return new[representative_day([each[new + old] for each in self._measures(self._real)], len(new))]

    @cached_property
    def typical(self) -> dict[str, SpeedMap]:
        """The days whose median is set beside the representative day."""
        return {"model": self.simulated, "history": self._real.of_days(self._ordinary[1])}

    @cached_property
    def checks(self) -> list[Check]:
        """FHWA's. The spread is that of all ordinary days, known or unseen."""
        days = [day for group in self._ordinary for day in group]
        if len(days) < FEWEST_DAYS:
            return []
        theirs, found = {name: self._measures(seen) for name, seen in self.typical.items()}, []
        for at, (real, bottleneck) in enumerate(
            zip(self._measures(self._real), [None, *self._bottlenecks], strict=True)
        ):
            series = {name: median_of(measures[at]) for name, measures in theirs.items()}
            station = bottleneck.below.name if bottleneck and bottleneck.below else ""
            critical = self._onset_and_end(bottleneck, real.shape[1]) if bottleneck else ()
            found.append(check(station, real[days], days.index(self.representative), series, critical))
        return [each for each in found if each]

    def _onset_and_end(self, bottleneck: Bottleneck, intervals: int) -> list[int]:
        spells = [spell for spell in bottleneck.spells if spell.day == self.representative]
        if not spells:
            return []
        longest = max(spells, key=lambda spell: spell.duration_s)
        times = np.array([0.0, longest.duration_s - 1]) + longest.start_s - self.measured.start_s
        return np.minimum(times // self.interval_s, intervals - 1).astype(int).tolist()

    @property
    def interval_s(self) -> float:
        return max(round(INTERVAL_S / self.measured.period_s), 1) * self.measured.period_s

    @cached_property
    def older_criteria(self) -> dict[str, dict[str, float]]:
        """The share of hourly flows with a GEH under 5, and of trips within 15 % or a minute."""
        day, period_s = self.measured.of_days([self.representative]), self.measured.period_s

        def both(seen: SpeedMap) -> list[Array]:
            tables = in_intervals(seen.flow_veh_h, period_s, 3600.0), in_intervals(seen.trip_min(), period_s)
            return [median_of(table) for table in tables]

        flows, trips = both(day)
        pairs = {name: both(seen) for name, seen in self.typical.items()}
        return {
            "geh_under_5": {name: share_of_good_flows(pair[0], flows) for name, pair in pairs.items()},
            "trips_within_15_pct": {
                name: share_of_good_trips(pair[1], trips) for name, pair in pairs.items()
            },
        }

    @cached_property
    def delays_veh_h(self) -> dict[str, Array]:
        maps = {
            "unseen": self.measured.of_days(self.scored_days),
            "known": self.known,
            "simulated": self.simulated,
        }
        return {name: seen.time_lost_veh_h() for name, seen in maps.items()}

    @property
    def validated(self) -> Validated:
        """What later reports on this road say of it."""
        errors = self.scores[30].error_km_h if 30 in self.scores else {}
        model, history, persistence = (errors[n].value if errors else None for n in ("model", *PLAIN))
        met = [each for found in self.checks for each in found.verdicts["model"].met]
        hours = self.measured.start_s, self.measured.end_s
        return Validated(len(self.unseen.dates), *hours, model, history, persistence, sum(met), len(met))

    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return {
            "format_version": FORMAT_VERSION,
            "kind": "validate",
            "road": self.unseen.road.name,
            "plant": self.unseen.home.plant,
            "from_s": self.measured.start_s,
            "to_s": self.measured.end_s,
            "fitted_days": list(map(str, self.unseen.home.dates)),
            "days": list(self._days()),
            "forecasts": [dict(zip(s._fields[:4], s, strict=False)) for s in self.scores.values()],
            "representative_day": str(self.unseen.dates[self.representative]),
            "criteria": list(self._criteria()),
            **self.older_criteria,
            "simulated_days": "drawn" if self.drawn else "fitted",
            "delay_veh_h": {name: Scatter.of(delays) for name, delays in self.delays_veh_h.items()},
            "fitted": [
                {"date": day.day, "measured": day.measured[0], "simulated": day.simulated}
                for day in self.fitted
                if day.simulated
            ],
            "notes": self.unseen.notes,
            "versions": versions("numpy", "scipy", "numba"),
        }

    def _days(self) -> Iterator[dict[str, Any]]:
        for day, (date, delay) in enumerate(
            zip(self.unseen.dates, self.measured.time_lost_veh_h(), strict=True)
        ):
            errors = {
                f"{name}_{ahead_min}_min_error_km_h": float(by_day[day])
                for ahead_min, scores in self.scores.items()
                for name, by_day in scores.by_day.items()
            }
            yield {"date": str(date), "kind": self.kinds[day], "delay_veh_h": float(delay), **errors}

    def _criteria(self) -> Iterator[dict[str, Any]]:
        for found in self.checks:
            for name, verdict in found.verdicts.items():
                figures = dict(zip(verdict._fields[:-1], verdict, strict=False))
                met = {f"meets_{number}": each for number, each in enumerate(verdict.met, start=1)}
                measure = "flow_veh_h" if found.station else "trip_min"
                yield {
                    "measure": measure,
                    "station_id": found.station,
                    "of": name,
                    **figures,
                    "limit": found.limit,
                    **met,
                }

    def write_files(self, stage: Path) -> None:
        summary = self.summary()
        write_summary(stage, summary)
        write_records(stage / "days.csv", summary["days"])
        write_records(stage / "criteria.csv", summary["criteria"])
        write_table(
            stage / "forecast.csv", ("date", "time", "ahead_min", "station_id", "speed_km_h"), self._rows()
        )

    def write_record(self, stage: Path) -> None:
        """For the calibrated folder."""
        write_summary(stage, {"calibration": self.unseen.home.mark, **asdict(self.validated)}, VALIDATION)

    def _rows(self) -> Iterator[tuple[object, ...]]:
        for day, date in enumerate(map(str, self.unseen.dates)):
            for period, time_s in zip(np.flatnonzero(self.within), self.measured.times_s, strict=True):
                clock = format_clock(time_s)
                for ahead_min, speeds in self.forecasts.items():
                    for station, speed in zip(
                        self.unseen.raw.links, speeds[day, period].tolist(), strict=True
                    ):
                        if speed == speed:
                            yield date, clock, ahead_min, station, round(speed, 2)


def median_of(days: Array) -> Array:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # intervals that all days lack
        return np.asarray(np.nanmedian(days, axis=0))

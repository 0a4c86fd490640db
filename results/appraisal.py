"""Alternatives on the same days: what each did, their differences with intervals, and their worth."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..display import Shown
from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..formats.alternatives import Values
from ..formats.files.tables import write_table
from ..formats.scenarios import read_scenario
from ..formats.scenarios.native import write_files
from .intervals import margin, ratio_interval
from .meters import Earning
from .outcome import DAILY, MEASURES, DayOutcome, level
from .realism import Realism
from .summary import versions, write_summary
from .typed_json import hints, revive

KIND = "alternatives"
LONGEST_WAIT_MIN = 15.0  # to get on the road; real drivers would by then have gone another way
OFTEN = 0.25  # of the days
_FEWEST_DAYS = 5  # for an interval of a percentile
_RESAMPLES = 400


class Estimate(NamedTuple):
    mean: float
    margin: float | None  # half its 95 % interval; None with too few days

    @classmethod
    def of(cls, days: ArrayLike) -> "Estimate":
        return cls(float(np.asarray(days).mean()), margin(days) if np.isfinite(days).all() else None)

    def times(self, factor: float) -> "Estimate":
        return Estimate(factor * self.mean, self.margin and abs(factor) * self.margin)


class Worth(NamedTuple):
    """In the user's currency."""

    benefit_a_day: Estimate
    benefit_a_year: Estimate | None  # None for a work zone of no stated length
    cost_a_year: float | None  # None if none was given

    @property
    def ratio(self) -> Estimate | None:
        if self.benefit_a_year is None or not (self.cost_a_year and self.cost_a_year > 0):
            return None
        return self.benefit_a_year.times(1 / self.cost_a_year)


@dataclass(frozen=True)
class Alternative:
    name: str
    against: str | None  # None for the baseline
    changes: tuple[str, ...]  # from that one, in words
    kinds: tuple[str, ...]  # of those: control, storage, lane, work_zone, growth
    settings: Mapping[str, Any]
    meters: tuple[str, ...]
    demand_factor: float
    cost: float | None
    yearly_cost: float | None
    days_a_year: float | None
    days: tuple[DayOutcome, ...]
    speed_km_h: tuple[tuple[float, ...], ...]  # [period, mainline link] the median of the days

    def level(self, measure: str, days: Sequence[int] | None = None) -> float:
        return level(self.days if days is None else [self.days[day] for day in days], measure)

    @property
    def overloaded_days(self) -> int:
        """On which drivers waited very long to get on the road, or grown traffic left queues at the end."""
        is_grown = self.demand_factor > 1
        return sum(
            day.longest_wait_min > LONGEST_WAIT_MIN or (is_grown and day.peak.ends_early) for day in self.days
        )

    @property
    def is_beyond_model(self) -> bool:
        return self.overloaded_days > OFTEN * len(self.days)


@dataclass(frozen=True, eq=False, repr=False)
class Appraisal(Shown):
    name: str
    road: Scenario  # the first day, unchanged
    source: str  # where that was read
    from_s: float
    to_s: float
    period_s: float  # of the speeds
    days: tuple[str, ...]
    history: tuple[str, ...]  # empty: controllers had a perfect forecast
    values: Values | None
    alternatives: tuple[Alternative, ...]  # the baseline first
    ranked: str | None  # the alternative whose meters were ranked
    earnings: tuple[tuple[Earning, ...], ...]  # [day, meter]
    realisms: tuple[Realism | None, ...]
    notes: tuple[str, ...]

    def __getitem__(self, name: str) -> Alternative:
        return {each.name: each for each in self.alternatives}[name]

    def difference(self, name: str, measure: str = "delay_veh_h", against: str | None = None) -> Estimate:
        """An alternative's measure less that of another, by default the one that it stands against.

        Days are paired. A percentile's interval comes from drawing whole days again.
        """
        ours = self[name]
        theirs = self[against or ours.against or name]
        if measure in DAILY:
            gaps = [
                DAILY[measure](a) - DAILY[measure](b) for a, b in zip(ours.days, theirs.days, strict=True)
            ]
            return Estimate.of(gaps)
        gap, count = ours.level(measure) - theirs.level(measure), len(self.days)
        if count < _FEWEST_DAYS or np.isnan(gap):
            return Estimate(gap, None)
        draws = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count)).tolist()
        low, high = np.percentile(
            [ours.level(measure, d) - theirs.level(measure, d) for d in draws], [2.5, 97.5]
        )
        return Estimate(gap, float(max(gap - low, high - gap)))

    def delay_change_pct(self, name: str) -> Estimate | None:
        after, before = (
            [day.delay_veh_h for day in self[n].days] for n in (name, self[name].against or name)
        )
        if fmean(before) < 0.05:
            return None
        gaps = [100 * (a - b) for a, b in zip(after, before, strict=True)]
        if len(gaps) < 2:
            return Estimate(gaps[0] / before[0], None)
        middle, _, high = ratio_interval(gaps, before)
        return Estimate(middle, high - middle)

    def worth(self, name: str) -> Worth | None:
        """None without unit values, between different demands, or where the model cannot tell."""
        ours, values = self[name], self.values
        theirs = self[ours.against or name]
        if (
            values is None
            or ours is theirs
            or "growth" in ours.kinds
            or ours.is_beyond_model
            or theirs.is_beyond_model
        ):
            return None
        benefits = [
            values.vehicle_hour * (b.delay_veh_h - a.delay_veh_h)
            + values.spill_back_hour * (b.spill_back_h - a.spill_back_h)
            for a, b in zip(ours.days, theirs.days, strict=True)
        ]
        daily = Estimate.of(benefits)
        new = len(set(ours.meters) - set(theirs.meters))
        more = len(ours.meters) - len(theirs.meters)
        cost = values.a_year(
            (ours.cost or 0.0) + new * values.meter_cost,
            (ours.yearly_cost or 0.0) + more * values.meter_yearly_cost,
        )
        return Worth(daily, None if ours.days_a_year is None else daily.times(ours.days_a_year), cost or None)

    def __repr__(self) -> str:
        return f"Appraisal({self.name!r}, {', '.join(each.name for each in self.alternatives)})"


def write_appraisal(appraisal: Appraisal, folder: Path) -> None:
    """Into an empty folder, such as a staged one."""
    differences = list(_differences(appraisal))
    write_table(folder / "differences.csv", list(differences[0]), (list(row.values()) for row in differences))
    daily = (
        [each.name, label, *(figure(day) for figure in DAILY.values())]
        for each in appraisal.alternatives
        for label, day in zip(appraisal.days, each.days, strict=True)
    )
    write_table(folder / "days.csv", ["alternative", "day", *DAILY], daily)
    entries = {spec.name: getattr(appraisal, spec.name) for spec in fields(appraisal) if spec.name != "road"}
    write_summary(folder, {"kind": KIND, "versions": versions(), "differences": differences, **entries})
    (folder / "scenario").mkdir()
    write_files(appraisal.road, folder / "scenario")


def read_appraisal(summary: Mapping[str, Any], folder: Path) -> Appraisal:
    entries = {
        name: revive(hint, summary.get(name), name)
        for name, hint in hints(Appraisal).items()
        if name != "road"
    }
    road = replace(read_scenario(folder / "scenario"), file=entries["source"])
    appraisal = Appraisal(road=road, **entries)
    names, cells = (
        [each.name for each in appraisal.alternatives],
        sum(k.kind == "mainline" for k in road.links),
    )
    links = {meter.link for day in appraisal.earnings for meter in day}
    is_whole = len(names) > 1 and appraisal.days and appraisal.period_s > 0 and links <= road.link.keys()
    is_whole = is_whole and appraisal.ranked in (None, *names) and len(set(map(len, appraisal.earnings))) <= 1
    for each in appraisal.alternatives:
        fits = len(each.days) == len(appraisal.days) and set(map(len, each.speed_km_h)) == {cells}
        is_whole = (
            is_whole and fits and each.against in (None, *names) and set(each.meters) <= road.link.keys()
        )
    if not is_whole:
        raise InputError("damaged: its alternatives, days and links do not fit together")
    return appraisal


def _differences(appraisal: Appraisal) -> Iterator[dict[str, Any]]:
    for each in appraisal.alternatives[1:]:
        rows = {m: (each.level(m), appraisal.difference(each.name, m)) for m in MEASURES}
        money: dict[str, Estimate | None] = {}
        if worth := appraisal.worth(each.name):
            money = {"benefit_a_day": worth.benefit_a_day, "benefit_a_year": worth.benefit_a_year}
            money |= {
                "cost_a_year": Estimate(worth.cost_a_year or 0.0, None),
                "benefit_cost_ratio": worth.ratio,
            }
        for measure, (mean, (gap, half)) in (rows | {m: (None, e) for m, e in money.items() if e}).items():
            yield {
                "alternative": each.name,
                "against": each.against,
                "measure": measure,
                "level": mean,
                "difference": gap,
                "low": None if half is None else gap - half,
                "high": None if half is None else gap + half,
                "beyond_model": each.is_beyond_model,
            }

"""One road, fitted to the surveys of one or more days."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..dynamics.ctm.simd import BATCH
from ..dynamics.scenario import Link, LinkKind, Scenario
from ..errors import InputError
from ..formats.scenarios.validation import validate
from .bottlenecks import Bottlenecks, find_bottlenecks
from .first_guess import with_diagrams, with_start, with_traffic
from .refinement import Days
from .result import Calibration, assess, rounded
from .speed_map import false_speeds, speed_map
from .survey import Survey

RAMP_LANE_VEH_H = 1800.0  # the most that one lane of a ramp is taken to carry for a quarter of an hour

Progress = Callable[[int, float], None] | None


@dataclass(frozen=True)
class Fitting:
    """The first guess at each day, and what `refine` and the results need besides."""

    usual: Survey
    surveys: Sequence[Survey]
    days: Days
    notes: tuple[str, ...]

    @classmethod
    def of(cls, usual: Survey, surveys: Sequence[Survey], plant: str, drop: float | None) -> "Fitting":
        """With no `drop`, a road that breaks down has the measured ones."""
        times = np.arange(usual.road.start_s, usual.road.end_s - 1, usual.measured.period_s)
        reach_km, drops, notes = {}, None, tuple[str, ...]()
        with suppress(InputError):  # no station has speeds
            seen = speed_map(surveys)
            for day, place in np.argwhere(false_speeds(seen)):
                _disbelieve(surveys[day], seen.places[place].link)
            reach_km = {place.link: place.to_km - place.from_km for place in seen.places}
            drops = find_bottlenecks(surveys) if plant == "breakdown" and drop is None else None
        road = _first_road(with_traffic(usual.road, usual.flows, times), surveys)
        if plant == "breakdown":
            road, notes = _with_drops(road, drops, drop)
        guesses = [
            with_start(with_traffic(road, day.flows, times), day.mainline, day.flows) for day in surveys
        ]
        stations = {id_ for day in surveys for id_ in day.measured.flow_veh_h}
        return cls(
            usual, surveys, Days(guesses, [s.measured for s in surveys], stations, reach_km, plant), notes
        )

    @property
    def groups(self) -> list[slice]:
        """Of days that are refined together. Each is spread over all dates, and the first fits the
        diagrams."""
        count = -(-len(self.surveys) // BATCH)
        return [slice(first, None, count) for first in range(count)]

    def group(self, chosen: slice) -> Days:
        return self.days._replace(guesses=self.days.guesses[chosen], measured=self.days.measured[chosen])

    def results(self, scenarios: Sequence[Scenario], notes: Sequence[str]) -> list[Calibration]:
        period_s, notes = self.usual.measured.period_s, [*notes, *self.notes]
        if widened := _widened(scenarios, period_s):
            notes.append(f"on-ramps got the lanes that their demand needs: {', '.join(widened)}")
        results = []
        for scenario, guess, day in zip(scenarios, self.days.guesses, self.surveys, strict=True):
            links = tuple(widened.get(link.id, link) for link in scenario.links)
            own = () if day is self.usual else day.notes
            scenario = replace(rounded(replace(scenario, links=links)), notes=(*notes, *own))
            validate(scenario)
            results.append(assess(scenario, guess, day.detectors, period_s, self.days.plant))
        return results


def _disbelieve(day: Survey, link: str) -> None:
    for detector in (detector for detector in day.mainline if detector.link == link):
        detector.reject("implausible", "shows speeds that the stations on both sides contradict")
    day.measured.speed_km_h[link][:] = np.nan


def _with_drops(
    road: Scenario, measured: Bottlenecks | None, drop: float | None
) -> tuple[Scenario, tuple[str]]:
    """A cell that is no known bottleneck has the drop of the road as a whole."""
    own: dict[str, float] = {}
    if drop is not None:
        note = f"every link has a capacity drop of {100 * drop:.3g} %, as asked"
    elif measured is None or measured.drop is None:
        drop, note = 0.0, "the readings show no breakdown, so no link has a capacity drop; --drop sets one"
    else:
        drop, (mean, low, high, _) = max(measured.drop.value, 0.0), measured.drop
        own = {id_: bottleneck.drop or 0.0 for bottleneck in measured.recurrent for id_ in bottleneck.links}
        interval = (
            "" if low is None or high is None else f" (95 % interval: {100 * low:.1f} to {100 * high:.1f})"
        )
        note = f"the measured capacity drop is {100 * mean:.1f} %{interval}"
        note += "; one below zero is taken as none" if mean < 0 else ""
    links = (
        replace(link, capacity_drop=round(own.get(link.id, drop), 4), capacity_spread=0.0)
        if link.kind is LinkKind.MAINLINE
        else link
        for link in road.links
    )
    return replace(road, links=tuple(links)), (note,)


def _first_road(road: Scenario, days: Sequence[Survey]) -> Scenario:
    """The diagrams that the days show when they are laid end to end."""
    detectors = []
    for same in zip(*(day.detectors for day in days), strict=True):
        if any(d.healthy for d in same) and road.link[same[0].link].kind is LinkKind.MAINLINE:
            healthy = np.array([[d.healthy] for d in same])
            speed = np.where(healthy, [d.speed_km_h for d in same], np.nan).ravel()
            samples = same[0].samples
            if len(days) > 1:
                samples = (np.where(healthy, samples[0], np.nan), samples[1])
            detectors.append(replace(same[0], speed_km_h=speed, samples=samples))
    flows = {id_: np.concatenate([day.flows[id_] for day in days]) for id_ in road.link}
    return with_diagrams(road, detectors, flows)


def _widened(scenarios: Sequence[Scenario], period_s: float) -> dict[str, Link]:
    """The on-ramps whose lanes could not carry their busiest quarter of an hour. Files often say one lane."""
    periods = max(round(900 / period_s), 1)
    widened = {}
    for link in (link for link in scenarios[0].links if link.kind is LinkKind.ON_RAMP):
        peak = (
            max(np.convolve(s.demands[link.id].values, np.ones(periods)).max() for s in scenarios) / periods
        )
        if (lanes := math.ceil(peak / RAMP_LANE_VEH_H)) > max(link.lanes, 1):
            capacity = max(link.capacity_veh_h, lanes * RAMP_LANE_VEH_H)
            widened[link.id] = replace(link, lanes=float(lanes), capacity_veh_h=capacity)
    return widened

"""The runs of one report: which can stand side by side, and what each is called."""

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..dynamics.scenario import Array, Link, Scenario
from ..results.comparison import BASELINES as FEEDBACK_LAWS
from ..results.outcome import DayOutcome, outcome_of
from ..results.ramps import longest_waits_s, spill_back_s
from ..results.result import Result, Totals, Trace
from ..results.series import Series
from ..results.trips import Trips, trips
from ..settings import is_table
from .charts import GREY, Axis, colour
from .roadmap import RoadMap, lay_out
from .units import KILOMETRES, MILES, Units

NO_CONTROL = "no control"
BASELINES = (*FEEDBACK_LAWS, "isolated", "exchange")
_TERMS = ("actuators", "devices", "noise", "divert")  # these decide whether a comparison is fair
_MOST_INTERVALS = 720
_FEWEST_INTERVALS = 48
_MOST_VALUES = 500_000  # of one quantity, over all runs of a report: this is what bounds the page's size
_INTERVALS_S = (15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600)


@dataclass(frozen=True, eq=False)
class Run:
    label: str
    colour: str
    result: Result
    trace: Trace

    @property
    def totals(self) -> Totals:
        return self.result.totals if self.trace is self.result.trace else self.result.no_control

    @cached_property
    def trips(self) -> Trips:
        return trips(self.result, self.trace)

    @cached_property
    def outcome(self) -> DayOutcome:
        return outcome_of(self.result, self.trace)

    @cached_property
    def longest_waits_s(self) -> Array:
        return longest_waits_s(self.result, self.trace)

    @cached_property
    def spill_back_s(self) -> Array:
        return spill_back_s(self.result, self.trace)


@dataclass(frozen=True, eq=False)
class Group:
    """Runs of one road over one window, with the same traffic when nothing is controlled."""

    baseline: Run
    controlled: tuple[Run, ...]
    share: float  # of the report's room
    against: Run | None = None  # among the controlled: the run's --baseline

    @property
    def runs(self) -> tuple[Run, ...]:
        return (self.baseline, *self.controlled)

    @property
    def reference(self) -> Run:
        """What the others are compared with."""
        return self.against or self.baseline

    @property
    def rivals(self) -> tuple[Run, ...]:
        others = tuple(run for run in self.controlled if run is not self.against)
        return others or (self.baseline,) * bool(self.against)

    @property
    def result(self) -> Result:
        return self.baseline.result

    @property
    def links(self) -> tuple[Link, ...]:
        return self.result.links

    @property
    def clock(self) -> Axis:
        return Axis(kind="clock", span=(self.result.start_s, float(self.result.times_s[-1])))

    @cached_property
    def road(self) -> RoadMap:
        return lay_out(self.result.scenario, self.units)

    @property
    def units(self) -> Units:
        return MILES if any(run.result.settings.get("units") == "miles" for run in self.runs) else KILOMETRES

    @property
    def best(self) -> Run:
        """The rival with the least delay, if there is one."""
        return min(self.rivals or self.runs, key=lambda run: run.trace.delay_veh_h.sum())

    def source_label(self, column: int) -> str:
        return self.road.place(self.links[column])

    @cached_property
    def divided(self) -> Run | None:
        """The first run that has several regions. They are used for runs that have none."""
        return next((run for run in self.controlled if len(set(run.result.regions.values())) > 1), None)

    def regions(self, run: Run) -> Mapping[str, str]:
        if run is not self.baseline and len(set(run.result.regions.values())) > 1:
            return run.result.regions
        return self.divided.result.regions if self.divided else {}

    @cached_property
    def interval_steps(self) -> int:
        """How many steps each plotted value covers."""
        steps, dt_s = len(self.result.controls), self.result.dt_s
        room = _MOST_VALUES * self.share / (len(self.links) * len(self.runs))
        least = math.ceil(steps / max(min(_MOST_INTERVALS, room), _FEWEST_INTERVALS))
        whole = (round(s / dt_s) for s in _INTERVALS_S if abs(s / dt_s - round(s / dt_s)) < 1e-6)
        return next((count for count in whole if least <= count <= 2 * least), least) if least > 1 else 1

    @cached_property
    def series(self) -> Mapping[Run, Series]:
        return {run: Series(run.result, run.trace, self.interval_steps) for run in self.runs}


def group_runs(results: Sequence[Result], labels: Sequence[str], *, are_own: bool = False) -> list[Group]:
    """Labels that `are_own`, the user's, also name the runs that had no control."""
    sets: list[list[Run]] = []
    controlled = 0
    for result, label in zip(results, labels, strict=True):
        run = Run(label, colour(controlled), result, result.trace)
        controlled += is_controlled(result)
        peers = next((runs for runs in sets if _are_comparable(runs[0].result, result)), None)
        if peers is None:
            sets.append([run])
        else:
            peers.append(run)
    return [_group(runs, 1 / len(sets), controlled, are_own) for runs in sets]


def _group(runs: Sequence[Run], share: float, colours_used: int, are_own: bool) -> Group:
    result, controlled = runs[0].result, [run for run in runs if is_controlled(run.result)]
    own = [run.label for run in runs if are_own and run not in controlled]
    free = Run(
        f"{', '.join(own)} ({NO_CONTROL})" if own else NO_CONTROL, GREY, result, result.no_control_trace
    )
    found = filter(None, (run.result.baseline_result for run in runs))
    baselines = [
        Run(f"baseline {short_name(each.settings['controller'])}", colour(colours_used + n), each, each.trace)
        for n, each in enumerate({r.settings["controller"]: r for r in found if is_controlled(r)}.values())
    ]
    return Group(free, (*baselines, *controlled), share, baselines[0] if len(baselines) == 1 else None)


def units_of(setting: object, road: Scenario) -> Units:
    return MILES if setting == "miles" or (setting == "auto" and road.miles) else KILOMETRES


def short_name(controller: str) -> str:
    return os.path.basename(controller) if is_table(controller) else controller


def is_controlled(result: Result) -> bool:
    return result.settings["controller"] != "none"


def default_labels(results: Sequence[Result], folders: Sequence[str | None]) -> list[str]:
    """The controller, with the settings in which the runs differ; failing that, with the folder."""
    controlled = [result.settings for result in results if is_controlled(result)]
    labels = []
    for result in results:
        settings, controller = result.settings, result.settings["controller"]
        alike = [other for other in controlled if other["controller"] == controller]
        own = [
            f"{name.replace('_', ' ')} {value:g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in settings.items()
            if value is not None
            and name not in ("units", "baseline")
            and any(other.get(name, value) != value for other in (controlled if name in _TERMS else alike))
        ]
        labels.append(", ".join([short_name(controller), *own[:3]]))
    for extras in (folders, range(1, len(labels) + 1)):
        count = Counter(labels)
        pairs = zip(labels, extras, strict=True)
        labels = [f"{label} ({extra})" if count[label] > 1 and extra else label for label, extra in pairs]
    return labels


def mainline_of(result: Result) -> list[tuple[str, float, float]]:
    """What all days of one road have in common."""
    return [(link.id, link.lanes, round(link.length_km, 2)) for link in result.links if not link.is_source]


def _are_comparable(one: Result, other: Result) -> bool:
    return (
        [link.id for link in one.links] == [link.id for link in other.links]
        and mainline_of(one) == mainline_of(other)
        and (one.start_s, one.dt_s, len(one.controls)) == (other.start_s, other.dt_s, len(other.controls))
        and math.isclose(
            one.no_control.total_travel_time_veh_h, other.no_control.total_travel_time_veh_h, rel_tol=1e-6
        )
    )

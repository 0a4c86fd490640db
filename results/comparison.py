"""A comparison: its runs, what they come to over days and seeds, and its folder."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import chain, combinations
from pathlib import Path
from statistics import mean, stdev
from typing import Any

from ..display import Shown
from ..formats.files.tables import write_table
from .intervals import interval, ratio_interval
from .realism import Realism
from .summary import write_summary

MEASURES = (
    "delay_veh_h",
    "delay_saved_pct",
    "total_travel_time_veh_h",
    "max_queue_veh",
    "max_ramp_wait_min",
    "solve_seconds",
    "teleports",
    "collisions",
    "mean_trip_min",
    "max_trip_min",
    "spill_back_h",
    "messages",
    "objective_veh_h",
)
BASELINES = ("alinea", "hero", "pi-alinea", "density-adaptive", "mtfc", "specialist")
SOMETIMES = ("days.csv", "differences.csv", "pairs.csv")  # files that need several days or seeds
_SUMMED = ("delay_veh_h", "total_travel_time_veh_h")
_OVER_DAYS: dict[str, Callable[[list[float]], float]] = {
    **dict.fromkeys((*_SUMMED, *(f"no_control_{name}" for name in _SUMMED), "teleports", "collisions"), sum),
    **dict.fromkeys(("spill_back_h", "objective_veh_h"), sum),
    **dict.fromkeys(("max_queue_veh", "max_ramp_wait_min", "max_solve_seconds", "max_trip_min"), max),
    **dict.fromkeys(("solve_seconds", "mean_trip_min", "messages"), mean),
}


class _Labelled:
    controller: str
    noise: float
    varied: Mapping[str, Any]

    @property
    def label(self) -> str:
        """The controller, with the values of the settings that were swept."""
        return ", ".join([self.controller, *(f"{name} {shown(v)}" for name, v in self.varied.items())])

    @property
    def conditions(self) -> tuple[Any, ...]:
        """The same for those that may be set against each other."""
        return self.noise, *self.varied.items()


@dataclass(frozen=True)
class Contender(_Labelled):
    """One run."""

    controller: str
    noise: float
    seed: int
    delay_veh_h: float
    delay_saved_pct: float | None  # of the delay with no control; None where there is none
    total_travel_time_veh_h: float
    max_queue_veh: float
    max_ramp_wait_min: float
    solve_seconds: float | None  # mean of its plans; None for a controller that makes none
    max_solve_seconds: float | None
    no_control_delay_veh_h: float
    no_control_total_travel_time_veh_h: float | None = None  # release 1 did not keep it
    teleports: float | None = None  # on SUMO
    collisions: float | None = None
    mean_trip_min: float | None = None  # from end to end of the main route; None if no trip has ended
    max_trip_min: float | None = None
    day: str = ""  # if several were compared
    fingerprint: str = field(default="", compare=False)  # of its days, settings and code
    reused: bool = field(default=False, compare=False)  # found in the folder, and not run again
    varied: Mapping[str, Any] = field(default_factory=dict, hash=False)  # the settings that were swept
    agents: int = field(default=0, compare=False)
    messages: float | None = None  # between agents, in the mean plan
    spill_back_h: float | None = None  # that queues reached beyond their ramps, summed over the ramps
    realism: Realism | None = field(default=None, compare=False, repr=False)  # on a calibrated road
    objective_veh_h: float | None = None  # where what was minimised is not the travel time


@dataclass(frozen=True)
class Spread:
    """Of one measure over the seeds."""

    mean: float
    sd: float | None  # of the sample; None for one seed
    min: float
    max: float


@dataclass(frozen=True)
class Standing(_Labelled):
    """One controller at one noise level, with one value of each swept setting."""

    controller: str
    noise: float
    seeds: int
    measures: Mapping[str, Spread | None]
    varied: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Difference(_Labelled):
    """A controller's measure less another's, and Student's 95 % interval for it.

    With several days the figures are sums over them, and the interval comes from how the days differ, each
    taken as the mean of its seeds. With one day it comes from the seeds.
    """

    controller: str
    noise: float
    against: str  # none, or another controller
    measure: str
    seeds: int
    mean: float
    low: float
    high: float
    against_mean: float
    over: str = "seeds"  # or "days"
    days: int = 1
    pct: float | None = None  # of `against_mean`, unless that is next to nothing
    pct_low: float | None = None
    pct_high: float | None = None
    varied: Mapping[str, Any] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Comparison(Shown):
    scenario: str
    from_s: float
    to_s: float
    settings: Mapping[str, Any]  # what all runs have in common
    runs: tuple[Contender, ...]
    forecast: str = "perfect"  # or "history": what controllers knew of the day
    history: tuple[str, ...] = ()  # the days that they knew
    days: tuple[str, ...] = ()  # if several were controlled; with no `history`, each knew the others
    baseline: str = ""  # the controller that was named as such

    @property
    def standings(self) -> list[Standing]:
        """With several days, of their sum."""
        return _standings(map(_summed, self._finished()))

    @property
    def by_day(self) -> dict[str, list[Standing]]:
        runs = _grouped(self.runs, lambda run: run.day)
        return {day: _standings(runs.get(day, ())) for day in self.days}

    @property
    def differences(self) -> list[Difference]:
        """Against no control, and against the `baseline` or else the best of the built-in ones."""
        return [
            difference
            for rivals in self._rivals()
            for name, runs in rivals.items()
            for measure in _SUMMED
            for against in dict.fromkeys(("none", self.baseline or _best(rivals, measure)))
            if name not in ("none", against)
            for difference in _difference(runs, against, rivals.get(against, ()), measure)
        ]

    @property
    def pairs(self) -> list[Difference]:
        """Each controller against each that was named before it."""
        return [
            difference
            for rivals in self._rivals()
            for against, name in combinations((name for name in rivals if name != "none"), 2)
            for measure in _SUMMED
            for difference in _difference(rivals[name], against, rivals[against], measure)
        ]

    def _rivals(self) -> Iterator[dict[str, list[Contender]]]:
        for runs in _grouped(chain(*self._finished()), lambda run: run.conditions).values():
            yield _grouped(runs, lambda run: run.controller)

    def _finished(self) -> list[list[Contender]]:
        """The days of each controller, conditions and seed that has finished them all."""
        groups = _grouped(self.runs, lambda run: (run.controller, run.conditions, run.seed))
        return [runs for runs in groups.values() if len(runs) >= len(self.days)]


def saved_pct(delay_veh_h: float, no_control_veh_h: float) -> float | None:
    return 100 * (1 - delay_veh_h / no_control_veh_h) if no_control_veh_h >= 0.05 else None


def folder_of(run: Contender) -> str:
    return "runs/" + re.sub(r"[^\w.-]+", "-", f"{run.day} {run.controller}").strip(".-")[-120:]


def kept_folder(comparison: Comparison, run: Contender) -> str | None:
    """Where the run's whole result is. Each controller's first run on each day is kept."""
    first = comparison.runs[0]
    return folder_of(run) if (run.conditions, run.seed) == (first.conditions, first.seed) else None


def write_comparison(comparison: Comparison, folder: Path) -> None:
    """Each swept setting is a last column of every table."""
    swept = list(comparison.runs[0].varied) if comparison.runs else []

    def write(name: str, header: Sequence[str], rows: Iterable[tuple[_Labelled, Iterable[Any]]]) -> None:
        write_table(folder / name, [*header, *swept], ([*cells, *row.varied.values()] for row, cells in rows))

    def write_fields(name: str, kind: Any, rows: Iterable[_Labelled]) -> None:
        columns = [spec.name for spec in fields(kind) if spec.compare and spec.name != "varied"]
        write(name, columns, ((row, [getattr(row, column) for column in columns]) for row in rows))

    figures = [(measure, spec.name) for measure in MEASURES for spec in fields(Spread)]
    header = ["controller", "noise", "seeds", *map("_".join, figures)]

    def cells(row: Standing) -> list[Any]:
        values = (getattr(row.measures[measure], name, None) for measure, name in figures)
        return [row.controller, row.noise, row.seeds, *values]

    derived = {name: getattr(comparison, name) for name in ("standings", "by_day", "differences", "pairs")}
    write_fields("compare.csv", Contender, comparison.runs)
    write("standings.csv", header, ((row, cells(row)) for row in derived["standings"]))
    if by_day := derived["by_day"]:
        write(
            "days.csv", ["day", *header], ((row, [day, *cells(row)]) for day in by_day for row in by_day[day])
        )
    for name in ("differences", "pairs"):
        if derived[name]:
            write_fields(f"{name}.csv", Difference, derived[name])
    write_summary(folder, {"kind": "compare", **vars(comparison), **derived})


def shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _summed(runs: Sequence[Contender]) -> Contender:
    if len(runs) == 1:
        return runs[0]
    values: dict[str, Any] = {
        name: combine(known) for name, combine in _OVER_DAYS.items() if (known := _values(runs, name))
    }
    saved = saved_pct(values["delay_veh_h"], values["no_control_delay_veh_h"])
    return replace(runs[0], **values, delay_saved_pct=saved, day="")


def _grouped(runs: Iterable[Contender], key: Callable[[Contender], Any]) -> dict[Any, list[Contender]]:
    groups: dict[Any, list[Contender]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups


def _standings(runs: Iterable[Contender]) -> list[Standing]:
    return [
        Standing(
            first.controller,
            first.noise,
            len(group),
            {name: _spread(_values(group, name)) for name in MEASURES},
            first.varied,
        )
        for group in _grouped(runs, lambda run: (run.controller, run.conditions)).values()
        for first in group[:1]
    ]


def _best(rivals: Mapping[str, Sequence[Contender]], measure: str) -> str:
    baselines = (name for name in BASELINES if name in rivals)
    return min(baselines, key=lambda name: mean(_values(rivals[name], measure)), default="none")


def _difference(
    runs: Sequence[Contender], against: str, others: Sequence[Contender], measure: str
) -> Iterator[Difference]:
    """One, if they share two days or two seeds."""
    source, name = (runs, f"no_control_{measure}") if against == "none" else (others, measure)
    theirs = {(run.day, run.seed): getattr(run, name) for run in source}
    paired = [run for run in runs if theirs.get((run.day, run.seed)) is not None]
    days, seeds = len({run.day for run in paired}), len({run.seed for run in paired})
    samples = _grouped(paired, lambda run: run.day if days > 1 else run.seed).values()
    if len(samples) < 2:
        return
    levels = [days * mean(theirs[run.day, run.seed] for run in sample) for sample in samples]
    gaps = [
        days * mean(_values(sample, measure)) - level for sample, level in zip(samples, levels, strict=True)
    ]
    shares = ratio_interval([100 * gap for gap in gaps], levels) if mean(levels) >= 0.05 else (None,) * 3
    first, over = paired[0], "days" if days > 1 else "seeds"
    figures: tuple[Any, ...] = (*interval(gaps), mean(levels), over, days, *shares, first.varied)
    yield Difference(first.controller, first.noise, against, measure, seeds, *figures)


def _values(runs: Iterable[Contender], measure: str) -> list[float]:
    return [value for run in runs if (value := getattr(run, measure)) is not None]


def _spread(values: list[float]) -> Spread | None:
    if not values:
        return None
    return Spread(mean(values), stdev(values) if len(values) > 1 else None, min(values), max(values))

"""Days × settings × controllers × noise levels × seeds on one road."""

import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, replace
from functools import partial
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

from ..deployments.interrupts import interruptible, interrupts_held
from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..formats.files.clock import Clock, seconds_of
from ..formats.files.folders import claims_out, staged_folder
from ..reports import publish as reporting
from ..results.comparison import SOMETIMES, Comparison, Contender, folder_of, saved_pct, write_comparison
from ..results.ramps import longest_ramp_wait_s, spill_back_s
from ..results.result import Result
from ..results.run_folder import SPLIT_CONTROLS, write_result
from ..results.trips import trips
from ..runs.api import Days, read_days, settings_from
from ..runs.job import day_labels
from ..settings import Settings
from .compare_reuse import day_fingerprint, fingerprint, stored
from .sweep import Sweep, Trial
from .variants import Entrant, combinations, entrants, is_built_in

CONTROLLERS = ("none", "alinea", "hero", "admm")
_WRITING_SHARE = 0.1  # of the time, at most, when runs finish in quick succession


class _Day(NamedTuple):
    label: str  # empty unless several are compared
    today: Scenario
    history: Sequence[Scenario]
    fingerprints: Sequence[str]


class _Variant(NamedTuple):
    label: str
    varied: Mapping[str, Any]
    settings: Settings


@interruptible()
@claims_out("compare", "scenario", "history", "days")
def compare(
    scenario: Scenario | str | os.PathLike[str] | None = None,
    *,
    controllers: str | type | Iterable[Any] | Mapping[str, Any] = CONTROLLERS,
    history: Days = (),
    days: Days = (),
    noise: float | Iterable[float] = 0.0,
    seeds: int | Iterable[int] = 1,
    from_: Clock | None = None,
    to: Clock | None = None,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    progress: Callable[[Contender, int, int], None] | None = None,
    baseline: Any = None,
    resume: bool = False,
    **settings: Any,
) -> Comparison:
    """Run each controller in closed loop, with each combination of the settings that are lists.

    In place of a `scenario`, each of several `days` is controlled, with the `history` or else the other days.
    A controller is a name, "LABEL=NAME(KEY=VALUE,…)", a class or a partial; a dictionary gives labels. The
    `baseline` is one more, which the others are set against. `seeds` lists them, or counts them from `seed`
    on. Other keywords are as for `run`. The runs that `out` holds already are not repeated; those with code
    of your own are, unless you `resume`.
    """
    field = {entrant.label: entrant for entrant in entrants(settings.pop("controller", controllers))}
    if baseline is not None:
        given = field.get(baseline) or entrants([baseline])[0]
        baseline = field.setdefault(given.label, given).label
    window = seconds_of(from_, "--from"), seconds_of(to, "--to")
    controlled = _days(scenario, read_days(history), read_days(days))
    common, variants = _variants([*field.values()], settings, noise, seeds, controlled[0].history)
    plan = list(product(controlled, variants))
    study = Sweep([Trial(day.today, day.history, variant.settings, window) for day, variant in plan])
    marks = [fingerprint(day.fingerprints, study.trials[number]) for number, (day, _) in enumerate(plan)]

    def labelled(run: Contender, number: int) -> Contender:
        day, (label, varied, _) = plan[number]
        return replace(run, controller=label, varied=varied, day=day.label, fingerprint=marks[number])

    before = stored(out)
    earlier = {run.fingerprint: run for run in (before.runs if before else ())}
    runs = {
        number: labelled(replace(earlier[mark], reused=True), number)
        for number, mark in enumerate(marks)
        if mark in earlier and (resume or is_built_in(plan[number][1].settings))
    }
    show = progress or (lambda *_: None)
    for done, run in enumerate(runs.values(), start=1):
        show(run, done, len(plan))
    first = variants[0]
    measures = {
        number: partial(_measured, variant.label if out is not None and _is_like(variant, first) else None)
        for number, (_, variant) in enumerate(plan)
        if number not in runs
    }
    folder = _Folder(out, _outline(controlled, study, common, baseline or ""), runs)
    with closing(folder), closing(study.run(measures)) as finishing:
        for number, (run, result) in finishing:
            folder.add(number, labelled(run, number), result)
            show(runs[number], len(runs), len(plan))
    if out is not None and report:
        reporting.add_report(out)
    return folder.comparison


def _days(scenario: Days | None, history: list[Scenario], days: list[Scenario]) -> list[_Day]:
    known = [day_fingerprint(day) for day in history]
    if not days:
        if scenario is None:
            raise InputError("give a scenario, or --days")
        days = read_days(scenario)
        if len(days) == 1:
            return [_Day("", days[0], history, [day_fingerprint(days[0]), *known])]
    elif scenario is not None:
        raise InputError("stands in place of the scenario; give no scenario", place="--days")
    if len(days) < 2 and not history:
        raise InputError("needs two or more, each the history of the others; or --history", place="--days")
    labels, marks = day_labels(days), [day_fingerprint(day) for day in days]
    controlled = []
    for number, (label, today, mark) in enumerate(zip(labels, days, marks, strict=True)):
        if mark in known:
            raise InputError(f"{label} is also in --history, and would be known beforehand", place="--days")
        if marks.index(mark) < number:
            fault = "count twice" if history else "be its own history"
            cause = f"{label} is the same day as {labels[marks.index(mark)]}, and would {fault}"
            raise InputError(cause, place="--days")
        others, theirs = [day for day in days if day is not today], [m for m in marks if m != mark]
        controlled.append(_Day(label, today, history or others, [mark, *(known or theirs)]))
    return controlled


def _variants(
    field: Sequence[Entrant], given: Mapping[str, Any], noise: Any, seeds: Any, history: Sequence[Scenario]
) -> tuple[dict[str, Any], list[_Variant]]:
    """The settings that all runs have in common, and what is run on each day."""
    fixed, swept = combinations(given)
    noises = list(dict.fromkeys(noise)) if isinstance(noise, Iterable) else [noise]
    variants, bases = [], []
    for varied in swept:
        chosen = fixed | varied
        alone = (settings_from(chosen | {"controller": e.settings["controller"]}, history) for e in field)
        if any(settings.actuators == "field" for settings in alone):  # one needs them, so all have them
            chosen["actuators"] = "field"
        bases.append(base := settings_from(dict(chosen), history))
        numbers = dict.fromkeys(seeds) if isinstance(seeds, Iterable) else range(base.seed, base.seed + seeds)
        if not (noises and numbers):
            raise InputError("needs at least one", place="--seeds" if noises else "--noise")
        shown = {name: base.plain()[name] for name in varied}
        for level, entrant, seed in product(noises, field, numbers):
            settings = settings_from({**chosen, **entrant.settings, "noise": level, "seed": seed}, history)
            variants.append(_Variant(entrant.label, shown, settings))
    first, *others = (base.plain() for base in bases)
    names = (name for name in first if name not in ("controller", "noise", "seed"))
    return {name: first[name] for name in names if all(o[name] == first[name] for o in others)}, variants


def _is_like(one: _Variant, other: _Variant) -> bool:
    ours, theirs = ((each.varied, each.settings.noise, each.settings.seed) for each in (one, other))
    return ours == theirs


def _outline(days: Sequence[_Day], study: Sweep, common: dict[str, Any], baseline: str) -> Comparison:
    """The comparison with no runs yet."""
    day, road, labels = days[0], study.roads[0], tuple(day.label for day in days if day.label)
    is_shared = len({day.today.name for day in days}) == 1
    has_one_history = all(other.history is day.history for other in days)
    return Comparison(
        day.today.name if is_shared else f"{labels[0]} to {labels[-1]}",
        road.start_s,
        road.start_s + road.steps * road.dt_s,
        common | ({"dt": road.dt_s} if "dt" in common else {}),
        runs=(),
        forecast="history" if day.history else "perfect",
        history=tuple(day_labels(day.history)) if has_one_history else (),
        days=labels,
        baseline=baseline,
    )


class _Folder:
    """The runs so far, and the folder that they are written to."""

    def __init__(self, out: str | os.PathLike[str] | None, outline: Comparison, runs: dict[int, Contender]):
        self._out, self._outline, self._runs = out, outline, runs
        self._unwritten: dict[str, Result] = {}
        self._due, self._is_behind = 0.0, bool(runs)

    @property
    def comparison(self) -> Comparison:
        runs, settings = tuple(self._runs[number] for number in sorted(self._runs)), self._outline.settings
        used = {"agents": max((run.agents for run in runs), default=0)} if "agents" in settings else {}
        return replace(self._outline, runs=runs, settings={**settings, **used})

    def add(self, number: int, run: Contender, result: Result | None) -> None:
        self._runs[number], self._is_behind = run, True
        if result is not None:
            self._unwritten[folder_of(run)] = result
        if time.monotonic() >= self._due:
            self.close()

    def close(self) -> None:
        if (out := self._out) is None or not self._is_behind:
            return
        self._is_behind, outdated = False, [*reporting.report_files(out), *SOMETIMES]
        for kept in self._unwritten:
            outdated += [f"{kept}/{n}" for n in (SPLIT_CONTROLS, *reporting.report_files(Path(out, kept)))]
        with interrupts_held(), staged_folder(out, outdated) as folder:
            while self._unwritten:
                kept, result = self._unwritten.popitem()
                (folder / kept).mkdir(parents=True)
                write_result(result, folder / kept)
            started = time.monotonic()
            write_comparison(self.comparison, folder)
        self._due = started + (time.monotonic() - started) / _WRITING_SHARE


def _measured(kept_as: str | None, result: Result) -> tuple[Contender, Result | None]:
    kept = replace(result, settings={**result.settings, "label": kept_as}) if kept_as else None
    return contender(result), kept


def contender(result: Result) -> Contender:
    seconds, before = [update.solve_seconds for update in result.updates], result.no_control.delay_veh_h
    figures, trip = result.plant_figures, trips(result, result.trace)
    sent = [sum(agent["messages"] for agent in update.agents.values()) for update in result.updates]
    return Contender(
        **{name: result.settings[name] for name in ("controller", "noise", "seed")},
        **asdict(result.totals),
        delay_saved_pct=saved_pct(result.delay_veh_h, before),
        max_ramp_wait_min=longest_ramp_wait_s(result, result.trace) / 60,
        solve_seconds=mean(seconds) if seconds else None,
        max_solve_seconds=max(seconds, default=None),
        no_control_delay_veh_h=before,
        no_control_total_travel_time_veh_h=result.no_control.total_travel_time_veh_h,
        teleports=figures.get("teleports"),
        collisions=figures.get("collisions"),
        mean_trip_min=trip.mean_min,
        max_trip_min=trip.longest_min,
        spill_back_h=float(spill_back_s(result, result.trace).sum()) / 3600,
        messages=mean(sent) if sent else None,
        agents=result.settings["agents"],
        realism=result.realism,
        objective_veh_h=result.objective_veh_h if result.has_own_objective else None,
    )

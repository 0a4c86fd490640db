"""One list of whole runs, side by side. Each prepares itself, and has its agents in its own process.

What several runs need is made once, by a task that they wait for: the diagrams fitted to a plant, a
controller's tuning, and a slow plant's run with no control.
"""

import logging
from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar

from ..agents.method import Preset
from ..controllers import find_controller
from ..deployments.tasks import Tasks
from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..plants import is_foreign, plant_kind
from ..plants.simulated import uses_detectors
from ..results.result import Result
from ..results.summary import SUMMARY
from ..runs.job import Job
from ..runs.run import Running, conclude, keep_alive
from ..runs.setup import prepare
from ..runs.simulation import Manual
from ..runs.site import Record
from ..runs.sizes import record_bytes
from ..settings import Settings, is_table
from .variants import is_built_in, portable

Value = TypeVar("Value")
Window = tuple[float | None, float | None]  # seconds from midnight; None is the scenario's start or end

# Rough seconds for a link and step, with agents, detectors or users' code, and without. They only decide
# whether Ray is worth starting.
_SLOW_S, _QUICK_S, _WORTH_S = 4e-5, 3e-6, 10.0


class Trial(NamedTuple):
    """One run. Trials share work if they have the very same Scenario objects as their history."""

    today: Scenario
    history: Sequence[Scenario]
    settings: Settings
    window: Window = (None, None)
    files: Mapping[str, bytes] = {}  # those that its settings name; `Sweep` adds them
    like: tuple[Job, ...] = ()  # prepared earlier with the same history, so that their tuning serves again

    def job(self, *like: Job) -> Job:
        today, history, settings, window, files, earlier = self
        like = (*like, *earlier)
        made = partial(prepare, today, from_s=window[0], to_s=window[1], closed_loop=True, history=history)
        if not files or _files_of(settings) == files:
            return made(settings, like=like)
        with TemporaryDirectory() as folder:  # this is another node
            copies: dict[str, Any] = {}
            for name, content in files.items():
                (copy := Path(folder, name)).parent.mkdir(exist_ok=True)
                copy.write_bytes(content)
                copies[copy.parent.name] = str(copy.parent if copy.parent.name == "law" else copy)
            job = made(replace(settings, **copies), like=like)
        return replace(job, settings=settings)

    def having(self, **settings: Any) -> "Trial":
        return self._replace(settings=replace(self.settings, **settings))


def sweep(
    trials: Sequence[Trial],
    measure: Callable[[Result], Value],
    *,
    address: str | None = None,
    in_one_process: bool = False,
    progress: Callable[[Value, int, int], None] | None = None,
) -> list[Value]:
    """`measure` of each trial's result, taken where the trial ran. Keywords are as for `side_by_side`."""
    values: dict[int, Value] = {}
    study = Sweep(trials, address, in_one_process)
    for number, values[number] in study.run(dict.fromkeys(range(len(trials)), measure)):
        if progress is not None:
            progress(values[number], len(values), len(trials))
    return [values[number] for number in range(len(trials))]


@dataclass(eq=False)
class _Task:
    call: partial[Any]  # takes the values of what it needs, by their names
    rank: int
    number: int | None = None  # of its trial, if it has one
    needs: dict[str, "_Task"] = field(default_factory=dict)
    needed_by: list[tuple["_Task", str]] = field(default_factory=list)

    def wait_for(self, name: str, other: "_Task") -> None:
        self.needs[name] = other
        other.needed_by.append((self, name))


class Sweep:
    """Making one checks each trial's road, window and names, so that a mistake shows before the first run."""

    def __init__(
        self, trials: Sequence[Trial], address: str | None = None, in_one_process: bool = False
    ) -> None:
        self._address = address or next((trial.settings.address for trial in trials), None)
        self._is_here = in_one_process or all(trial.settings.in_one_process for trial in trials)
        # Runs that race a clock, or ask for processes, take turns and have the machines to themselves.
        self._takes_turns = any(trial.settings.time_limit or trial.settings.processes for trial in trials)
        own: dict[str, Any] = {"in_one_process": True} if in_one_process or not self._takes_turns else {}
        loaded: dict[Any, Any] = {}
        self.trials = [
            t._replace(settings=portable(replace(t.settings, **own), loaded), files=_files_of(t.settings))
            for t in trials
        ]
        roads: dict[Hashable, _Road] = {}
        self.roads = []
        for trial in self.trials:
            if (key := _traffic_of(trial, seed=0)) not in roads:
                roads[key] = _Road.of(trial)
            if is_table(name := trial.settings.controller) and not Path(name).is_file():
                raise InputError("no such file", name, "--controller")
            self.roads.append(roads[key])

    def run(self, measures: Mapping[int, Callable[[Result], Any]]) -> Generator[tuple[int, Any], None, None]:
        """Of the trials with these numbers, each number and its measure, as they finish."""
        is_alone = self._is_here or self._takes_turns
        is_quick = sum(map(self._seconds, measures)) < _WORTH_S
        largest = max((self.roads[number].record_bytes for number in measures), default=0)
        with ExitStack() as stack:
            most = 1 if is_alone or is_quick else len(measures)
            work = stack.enter_context(Tasks(most, None if is_alone else self._address, largest))
            if self._takes_turns and not self._is_here and measures:
                stack.enter_context(keep_alive(self._address))

            def start(task: _Task) -> None:
                """Side by side, what others wait for goes first."""
                is_urgent = work.on_ray and task.number is None and task.call.func is not _uncontrolled
                work.add(task, task.call, task.rank - is_urgent * len(self.trials))

            tasks = self._tasks(measures)
            if not is_quick and (count := sum(task.call.func is _prepared for task in tasks)):
                logging.getLogger("rampmesh").info(
                    "%d runs; tunings that they share: %d", len(measures), count
                )
            for task in tasks:
                if not task.needs:
                    start(task)
            for task, value in work:
                for waiting, name in task.needed_by:
                    waiting.call = partial(waiting.call, **{name: value})
                    del waiting.needs[name]
                    if not waiting.needs:
                        start(waiting)
                task.call, task.needed_by = partial(int), []  # what it held may now be freed
                if task.number is not None:
                    yield task.number, value

    def _tasks(self, measures: Mapping[int, Callable[[Result], Any]]) -> list[_Task]:
        trials, roads = self.trials, self.roads
        runs = {n: _Task(partial(_run, trials[n], measure), n, n) for n, measure in measures.items()}
        tasks, preparing = list(runs.values()), dict(runs)  # by trial: the first task that prepares it

        def shared(key: Callable[[int], Hashable], numbers: Sequence[int]) -> list[list[int]]:
            groups: dict[Hashable, list[int]] = {}
            for number in numbers:
                groups.setdefault(key(number), []).append(number)
            return [group for group in groups.values() if len(group) > 1]

        def once(call: Any, name: str, rank: int, waiting: Sequence[_Task]) -> _Task:
            tasks.append(task := _Task(call, rank))
            for other in dict.fromkeys(waiting):
                other.wait_for(name, task)
            return task

        seeing = [n for n in runs if not getattr(find_controller(trials[n].settings), "blind", False)]
        for group in shared(lambda n: (roads[n].known, _tuning_of(trials[n].settings)), seeing):
            tuning = once(partial(_prepared, trials[group[0]]), "like", group[0], [runs[n] for n in group])
            preparing |= dict.fromkeys(group, tuning)
        fitted = [n for n in seeing if is_foreign(trials[n].settings)]
        for group in shared(lambda n: (roads[n].known, _plant_of(trials[n].settings, seed=0)), fitted):
            fit = partial(_prepared, trials[group[0]].having(controller=Manual))
            once(fit, "like", group[0], [preparing[n] for n in group])
        slow = [n for n in runs if is_foreign(trials[n].settings)]
        for group in shared(lambda n: _traffic_of(trials[n], trials[n].settings.seed), slow):
            once(partial(_uncontrolled, trials[group[0]]), "baseline", group[0], [runs[n] for n in group])
        return tasks

    def _seconds(self, number: int) -> float:
        settings = self.trials[number].settings
        if plant_kind(settings).starts_empty:  # single vehicles
            return _WORTH_S
        is_slow = isinstance(find_controller(settings), Preset) or not is_built_in(settings)
        is_slow |= uses_detectors(settings) and settings.controller != "none"
        return self.roads[number].links * self.roads[number].steps * (_SLOW_S if is_slow else _QUICK_S)


class _Road(NamedTuple):
    """Of a trial's job with no control, the little that is kept."""

    start_s: float
    steps: int
    dt_s: float
    links: int
    record_bytes: int
    known: Hashable  # the same for trials whose controllers know the same

    @classmethod
    def of(cls, trial: Trial) -> "_Road":
        job = trial.having(controller="none").job()
        time, road = (job.start_s, job.steps, job.network.dt_s), job.known.scenario
        days = tuple(map(id, trial.history or [trial.today]))
        known = days, bool(trial.history), time, road.links, road.start_s, road.end_s
        return cls(*time, len(job.network.stores), 2 * record_bytes(job), known)


def _files_of(settings: Settings) -> dict[str, bytes]:
    """A time-of-day table and a trained law, as SETTING/FILE."""
    paths = {"controller": [Path(settings.controller)] * is_table(settings.controller)}
    if settings.law is not None:
        folder = law.parent if (law := Path(settings.law)).is_file() else law
        paths["law"] = [folder / SUMMARY, *sorted(folder.glob("*.csv"))]
    return {f"{name}/{p.name}": p.read_bytes() for name, own in paths.items() for p in own if p.is_file()}


def _traffic_of(trial: Trial, seed: int) -> Hashable:
    return id(trial.today), tuple(map(id, trial.history)), trial.window, _plant_of(trial.settings, seed)


def _plant_of(settings: Settings, seed: int) -> Settings:
    return replace(settings, controller="none", noise=0.0, seed=seed)


def _tuning_of(settings: Settings) -> Settings:
    """With noise and no trial runs, a baseline tunes for each seed, on a forecast of its own."""
    if isinstance(find_controller(settings), Preset):
        return replace(settings, seed=0)
    has_trial_runs = is_foreign(settings) if settings.tuning_runs is None else settings.tuning_runs
    return settings if settings.noise and not has_trial_runs else replace(settings, seed=0)


def _prepared(trial: Trial, like: Job | None = None) -> Job:
    return trial.job(*[like] if like else [])


def _uncontrolled(trial: Trial) -> tuple[Record, float]:
    return _played(trial.having(controller="none").job())


def _played(job: Job) -> tuple[Record, float]:
    with Running(job) as running:
        return running.finish(), running.startup_seconds


def _run(
    trial: Trial,
    measure: Callable[[Result], Any],
    like: Job | None = None,
    baseline: tuple[Record, float] | None = None,
) -> Any:
    job = _prepared(trial, like)
    record, startup_seconds = baseline if baseline and job.settings.controller == "none" else _played(job)
    return measure(conclude(job, record, startup_seconds, baseline[0].outcome if baseline else None))

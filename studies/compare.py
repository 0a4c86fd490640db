"""Days × controllers × noise levels × seeds on one road."""

import os
from collections.abc import Callable, Container, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, replace
from itertools import groupby, product
from pathlib import Path
from statistics import mean
from typing import Any

from ..controllers import find_controller
from ..deployments.tasks import side_by_side
from ..dynamics.footprint import cores, free_bytes
from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..formats.files.clock import Clock, seconds_of
from ..formats.files.folders import claims_out, staged_folder
from ..plants import is_foreign
from ..plants.simulated import Outcome, uses_detectors
from ..reports import publish as reporting
from ..results.comparison import SOMETIMES, Comparison, Contender, kept_folder, saved_pct, write_comparison
from ..results.ramps import longest_ramp_wait_s
from ..results.result import Result
from ..results.run_folder import SPLIT_CONTROLS, write_result
from ..results.trips import trips
from ..runs.api import Days, read_days, settings_from
from ..runs.job import Job, day_labels
from ..runs.run import Running, conclude, keep_alive, processes_for
from ..runs.setup import prepare
from ..runs.site import Record
from ..runs.sizes import record_bytes
from ..settings import Settings
from .compare_reuse import day_fingerprint, fingerprint, is_built_in, stored

CONTROLLERS = ("none", "alinea", "hero", "admm")
_PROCESS_BYTES = 250 * 2**20
_Window = tuple[float | None, float | None]


@dataclass(eq=False)
class _Day:
    """A day to be controlled, and what its runs share."""

    label: str  # empty unless several are compared
    today: Scenario
    history: Sequence[Scenario]
    window: _Window
    fingerprints: Sequence[str]

    def __post_init__(self) -> None:
        self.jobs: dict[Settings, Job] = {}
        self.uncontrolled: dict[int, Outcome] = {}  # by seed

    def job(self, settings: Settings) -> Job:
        if settings not in self.jobs:
            like = list(self.jobs.values())
            self.jobs[settings] = prepare(
                self.today, settings, *self.window, closed_loop=True, history=self.history, like=like
            )
        return self.jobs[settings]


@claims_out("compare", "scenario", "history", "days")
def compare(
    scenario: Scenario | str | os.PathLike[str] | None = None,
    *,
    controllers: str | type | Iterable[str | type] = CONTROLLERS,
    history: Days = (),
    days: Days = (),
    noise: float | Iterable[float] = 0.0,
    seeds: int | Iterable[int] = 1,
    from_: Clock | None = None,
    to: Clock | None = None,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    progress: Callable[[Contender, int, int], None] | None = None,
    **settings: Any,
) -> Comparison:
    """Run each controller in closed loop at each noise level, with each seed.

    In place of a `scenario` and its `history`, each of several `days` is controlled with the others as its
    history. `seeds` lists them, or counts them from `seed` on. Other keywords are as for `run`. With `out`,
    the folder is written after every run, and the runs that it holds already are not repeated.
    """
    controllers = settings.pop("controller", controllers)
    window = seconds_of(from_, "--from"), seconds_of(to, "--to")
    controlled = _days(scenario, read_days(history), read_days(days), window)
    base = settings_from(settings, controlled[0].history)
    plan = list(product(controlled, _variants(base, controllers, noise, seeds)))
    marks = [fingerprint(day.fingerprints, window, chosen) for day, chosen in plan]
    before = stored(out)
    earlier = {run.fingerprint: run for run in (before.runs if before else ()) if run.fingerprint}
    runs = {
        number: replace(earlier[mark], day=plan[number][0].label, reused=True)
        for number, mark in enumerate(marks)
        if mark in earlier
    }
    had_agents = any(run.solve_seconds is not None for run in runs.values())
    comparison = _outline(plan, runs.keys(), base, before.settings["agents"] if before and had_agents else 0)
    with ExitStack() as ray:
        # A batch is the seeds of one controller on one day.
        for (day, _), batch in groupby(range(len(plan)), lambda n: (plan[n][0], replace(plan[n][1], seed=0))):
            numbers = list(batch)
            jobs = [day.job(plan[number][1]) for number in numbers if number not in runs]
            with closing(_results(day, jobs, ray)) as results:
                for number in numbers:
                    result = None if number in runs else next(results)
                    if result is not None:
                        runs[number] = replace(contender(result), day=day.label, fingerprint=marks[number])
                    comparison = replace(comparison, runs=tuple(runs[n] for n in sorted(runs)))
                    if out is not None and (result is not None or number + 1 == len(plan)):
                        _save(comparison, runs[number], result, out)
                    if progress is not None:
                        progress(runs[number], number + 1, len(plan))
            if numbers[-1] + 1 == len(plan) or plan[numbers[-1] + 1][0] is not day:
                day.uncontrolled.clear()
    if out is not None and report:
        reporting.add_report(out)
    return comparison


def _days(
    scenario: Days | None, history: list[Scenario], days: list[Scenario], window: _Window
) -> list[_Day]:
    if not days:
        if scenario is None:
            raise InputError("give a scenario, or --days")
        (today,) = read_days(scenario)
        return [_Day("", today, history, window, [day_fingerprint(day) for day in (today, *history)])]
    if scenario is not None or history:
        raise InputError(
            "each day is the history of the others; give no scenario and no --history", place="--days"
        )
    if len(days) < 2:
        raise InputError("needs two or more, since each is the history of the others", place="--days")
    labels, marks = day_labels(days), [day_fingerprint(day) for day in days]
    controlled = []
    for number, (label, today, mark) in enumerate(zip(labels, days, marks, strict=True)):
        if marks.index(mark) < number:
            cause = f"{label} is the same day as {labels[marks.index(mark)]}, and would be its own history"
            raise InputError(cause, place="--days")
        others = [day for day in days if day is not today]
        controlled.append(_Day(label, today, others, window, [mark, *(m for m in marks if m != mark)]))
    return controlled


def _variants(
    base: Settings, controllers: str | type | Iterable[Any], noise: Any, seeds: int | Iterable[int]
) -> list[Settings]:
    controllers = [controllers] if isinstance(controllers, type) else controllers
    names = [name.strip() for name in controllers.split(",")] if isinstance(controllers, str) else controllers
    varied: dict[str, list[Any]] = {
        "--noise": list(dict.fromkeys(noise)) if isinstance(noise, Iterable) else [noise],
        "--controllers": list(dict.fromkeys(names)),
        "--seeds": list(
            dict.fromkeys(seeds) if isinstance(seeds, Iterable) else range(base.seed, base.seed + seeds)
        ),
    }
    if empty := [flag for flag, values in varied.items() if not values]:
        raise InputError("needs at least one", place=empty[0])
    return [replace(base, noise=n, controller=c, seed=s) for n, c, s in product(*varied.values())]


def _outline(
    plan: Sequence[tuple[_Day, Settings]], done: Container[int], base: Settings, agents: int
) -> Comparison:
    """The comparison with no runs yet. What takes no tuning is prepared, so that a mistake shows at once."""
    untuned = [n for n, (_, chosen) in enumerate(plan) if not hasattr(find_controller(chosen), "tune")]
    jobs = [day.job(replace(base, controller="none")) for day in dict.fromkeys(day for day, _ in plan)]
    jobs += [plan[n][0].job(plan[n][1]) for n in untuned if n not in done]
    day, first = plan[0][0], jobs[0]
    common = {key: value for key, value in base.plain().items() if key not in ("controller", "noise", "seed")}
    common |= {"dt": first.network.dt_s, "agents": max(agents, *(len(job.parts) for job in jobs))}
    labels = tuple(dict.fromkeys(day.label for day, _ in plan if day.label))
    is_shared = len({day.today.name for day, _ in plan}) == 1
    return Comparison(
        day.today.name if is_shared else f"{labels[0]} to {labels[-1]}",
        first.start_s,
        first.start_s + first.steps * common["dt"],
        common,
        runs=(),
        forecast="history" if day.history else "perfect",
        history=() if labels else tuple(day_labels(day.history)),
        days=labels,
    )


def _results(day: _Day, jobs: Sequence[Job], ray: ExitStack) -> Generator[Result, None, None]:
    """Each seed's run with no control is played once, and serves every controller."""
    plays = []
    for job in jobs:
        is_known = job.settings.seed in day.uncontrolled or job.settings.controller == "none"
        plays += [job] if is_known else [job.uncontrolled(), job]
    width = _width(jobs)
    if width > 1 or any(job.is_distributed for job in jobs):
        ray.enter_context(keep_alive(jobs[0].settings.address))
    records: Iterator[tuple[Record, float]] = map(_played, plays)
    if width > 1:
        records = iter(side_by_side(_played, plays))
    for play, (record, startup_seconds) in zip(plays, records, strict=True):
        if play.settings.controller == "none":
            day.uncontrolled[play.settings.seed] = record.outcome
        if any(play is job for job in jobs):
            yield conclude(play, record, startup_seconds, day.uncontrolled[play.settings.seed])


def _width(jobs: Sequence[Job]) -> int:
    """How many seeds run at once.

    Not several if they take less time than Ray does to start, race a clock, or have code of the user's.
    """
    if len(jobs) < 2:
        return 1
    job, settings = jobs[0], jobs[0].settings
    is_slow = job.parts or is_foreign(settings) or (uses_detectors(settings) and not job.is_blind)
    if not is_slow or settings.in_one_process or settings.time_limit or not is_built_in(settings):
        return 1
    processes = processes_for(job) if job.is_distributed else 0
    fitting = int(free_bytes() / (record_bytes(job) + (processes + 1) * _PROCESS_BYTES))
    return max(1, min(cores(), fitting, max(2, cores() // max(processes, 1))))


def _played(job: Job) -> tuple[Record, float]:
    with Running(job) as running:
        return running.finish(), running.startup_seconds


def _save(comparison: Comparison, run: Contender, result: Result | None, out: str | os.PathLike[str]) -> None:
    kept, outdated = result and kept_folder(comparison, run), [*reporting.report_files(out), *SOMETIMES]
    if kept:
        outdated += [f"{kept}/{name}" for name in (SPLIT_CONTROLS, *reporting.report_files(Path(out, kept)))]
    with staged_folder(out, outdated) as folder:
        write_comparison(comparison, folder)
        if kept and result:
            (folder / kept).mkdir(parents=True)
            write_result(result, folder / kept)


def contender(result: Result) -> Contender:
    seconds, before = [update.solve_seconds for update in result.updates], result.no_control.delay_veh_h
    figures, trip = result.plant_figures, trips(result, result.trace)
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
    )

"""One run: a field and a controller, and the result that they come to."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from ..controllers import CONTROLLERS, find_controller
from ..coordinator.launcher import Launcher
from ..coordinator.team import LocalTeam, Team
from ..dynamics.footprint import cores
from ..dynamics.network import layout_of
from ..dynamics.scenario import Array
from ..errors import InputError
from ..forecasters import make_forecaster
from ..plants.realtime import RealTime
from ..plants.simulated import Outcome
from ..protocols import Command, Controller, Field, Observation, Translator, Update, turn
from ..results.realism import is_calibrated
from ..results.result import Result, Trace
from .checkpoint import Checkpoints
from .fitting import diagrams_of
from .job import Job, day_labels
from .objective import objective_veh_h
from .site import Record, Site

Progress = Callable[[Update, int, int], None]  # a plan, its number from 1, and how many there will be


class Running:
    """A job under way. `field` and `controller` are its two halves. Close it, or use it in `with`."""

    field: Field
    controller: Controller

    def __init__(self, job: Job, checkpoints: Checkpoints | None = None, team: Team | None = None) -> None:
        """With a `team`, the plant runs in this process."""
        self.job, self.team, self.updates_done = job, team, 0
        self._actors = ExitStack()
        timetable, started = job.timetable, time.monotonic()
        timetable.outages(job.parts)  # a mistake in --kill should not wait for Ray to start
        with ExitStack() as stack:
            if job.is_distributed and team is None:
                self._call = self._start_actors(stack, checkpoints)
            else:
                site = stack.enter_context(closing(Site(job, checkpoints)))
                self._call = partial(_called, site)
            self.field = _Held(self._call)
            wait: Callable[[float], None] = time.sleep
            if job.parts:
                self.team = self.team or LocalTeam(job.agents)
                wants_readings = bool(job.history) or job.settings.forecaster != "auto"
                launcher = Launcher(
                    self.team, Translator(job.network), job.stores, timetable, readings=wants_readings
                )
                for seen, handover in self._call(Site.replay):
                    launcher.catch_up(seen, handover)
                    self.updates_done += 1
                self.controller, wait = launcher, launcher.restarter.listen
            else:
                self.controller = _made_controller(job)
            if factor := job.settings.realtime:
                self.field = RealTime(self.field, factor, timetable.dt_s, timetable.time_s(job.steps), wait)
            self._stack = stack.pop_all()
        self.startup_seconds = time.monotonic() - started

    def step(self) -> Command | None:
        """Observe, decide and apply, once. Returns the command, or None if the run has ended."""
        command = turn(self.field, self.controller)
        self.updates_done += bool(command and command.handover)
        return command

    def finish(self, progress: Progress | None = None, *, dismiss: bool = False) -> Record:
        """Step to the end. `dismiss` then ends the agents' actors, whose memory a city's record needs."""
        count = -(-self.job.steps // self.job.update_steps)
        while (command := self.step()) is not None:
            if progress is not None and command.handover is not None:
                progress(command.handover.update, self.updates_done, count)
        if dismiss:
            self._actors.close()
        return self._call(Site.record)

    def result(self) -> Result:
        """The run so far, beside the same time with no control."""
        return conclude(self.job, self._call(Site.record), self.startup_seconds)

    def spent_veh_h(self) -> float:
        """The true travel time so far."""
        return float(self.spent_by_link().sum())

    def spent_by_link(self) -> Array:
        return self._call(Site.spent_veh_h)

    def last_look(self) -> Observation:
        """What the sensors show once the field has ended."""
        return self._call(Site.last_look)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """A run that goes on by itself, from the same state."""
        if self.job.parts or self.job.settings.plant == "sumo":
            raise TypeError("a run with agents, or on SUMO, cannot be copied")
        job, memo[id(self)] = self.job, (other := object.__new__(type(self)))
        memo |= {id(fixed): fixed for fixed in (job, job.network, job.known, *job.history, job.settings)}
        vars(other).update(deepcopy(vars(self), memo))
        return other

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start_actors(self, stack: ExitStack, checkpoints: Checkpoints | None) -> Callable[..., Any]:
        from ..deployments.cluster import ray_at

        job, processes = self.job, processes_for(self.job)
        stack.enter_context(ray_at(job.settings.address, processes + 1))
        from ..coordinator.plant_actor import (
            Remote,  # Ray must be imported with the embedded settings in place
        )
        from ..coordinator.ray_team import AgentSpec, RayTeam

        plant = stack.enter_context(closing(Remote(partial(Site, job, checkpoints))))
        specs = {name: AgentSpec(make) for name, make in job.agents.items()}
        stack.enter_context(self._actors)
        self.team = team = RayTeam(specs, job.timetable.time_limit, processes)
        self._actors.callback(team.close)
        team.assemble()
        return plant.call


def _called(site: Site, method: Callable[..., Any], *arguments: Any) -> Any:
    return method(site, *arguments)


class _Held:
    """A site's Field, whether that is in this process or in the plant's actor."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self._call = call

    def read(self) -> Observation | None:
        return self._call(Site.read)

    def apply(self, command: Command) -> None:
        if not isinstance(command, Command):
            raise InputError(
                f"`step` must return a rampmesh.Command, not {command!r:.60}", place="--controller"
            )
        self._call(Site.apply, command)


def execute(job: Job, progress: Progress | None = None, checkpoints: Checkpoints | None = None) -> Result:
    with Running(job, checkpoints) as running:
        record = running.finish(progress, dismiss=True)
    return conclude(job, record, running.startup_seconds)


def played(job: Job) -> Outcome:
    """What the plant does, with no baseline beside it."""
    with Running(job) as running:
        return running.finish().outcome


def conclude(job: Job, record: Record, startup_seconds: float, baseline: Outcome | None = None) -> Result:
    """Set a run beside the same hours with no control, which are simulated unless they are given."""
    outcome = record.outcome
    if job.is_blind and np.isinf(outcome.controls).all():
        baseline = outcome
    baseline = baseline or played(replace(job.uncontrolled(), steps=len(outcome.flow)))
    if outcome.extra_veh_h is None:
        baseline = baseline.undrained()

    def extra(run: Outcome) -> dict[str, float]:
        ids = [link.id for link in job.network.stores]
        return {} if run.extra_veh_h is None else dict(zip(ids, run.extra_veh_h[0].tolist(), strict=True))

    result = Result(
        scenario=job.network.scenario,
        settings=shown_settings(job),
        start_s=job.start_s,
        dt_s=job.network.dt_s,
        links=job.network.stores,
        regions={link: name for name, links in job.stores.items() for link in links},
        trace=Trace(*outcome[:3]),
        no_control_trace=Trace(*baseline[:3]),
        controls=np.where(
            np.isfinite(outcome.controls), outcome.controls * Translator(job.network).unit, np.nan
        ),
        updates=record.updates,
        splits=record.splits,
        prices=record.prices,
        faults=record.faults,
        plant_figures=outcome.figures,
        no_control_plant_figures=baseline.figures,
        extra_veh_h=extra(outcome),
        no_control_extra_veh_h=extra(baseline),
        fitted_diagrams=diagrams_of(job.known if job.is_fitted else None),
        startup_seconds=startup_seconds,
        forecast="history" if job.history else "perfect",
        history=tuple(day_labels([day.scenario for day in job.history])),
        objective_veh_h=objective_veh_h(job, outcome),
        no_control_objective_veh_h=objective_veh_h(job, baseline),
    )
    if not is_calibrated(result.scenario):
        return result
    from ..calibration.realism import realism_of  # which loads much of SciPy

    return replace(result, realism=realism_of(result))


def shown_settings(job: Job) -> dict[str, Any]:
    used = {"dt": job.network.dt_s, "agents": len(job.parts)}
    is_miles = job.settings.units == "auto" and job.network.scenario.miles
    return job.settings.plain() | used | ({"units": "miles"} if is_miles else {})


def processes_for(job: Job) -> int:
    """More processes than cores only cost memory, start-up and switching. A cluster has cores of its own."""
    from ..deployments.cluster import has_other_nodes

    agents, settings = len(job.parts), job.settings
    usual = agents if settings.address or has_other_nodes() else max(cores(), 2)
    return min(agents, settings.processes or usual)


@contextmanager
def keep_alive(address: str | None = None) -> Iterator[None]:
    """Keep Ray and the agents' processes running between the calls inside the block, which then start at
    once.

    In a notebook: `kept = contextlib.ExitStack(); kept.enter_context(rampmesh.keep_alive())`, and
    `kept.close()`.
    """
    from ..deployments.cluster import ray_at

    with ray_at(address):
        from ..deployments.actors import keeping_actors

        with keeping_actors():
            yield


def _made_controller(job: Job) -> Controller:
    kind, settings = find_controller(job.settings), job.settings
    forecaster = None if job.is_blind else make_forecaster(job.known, job.history, settings)
    network = job.known if settings.controller in CONTROLLERS else layout_of(job.known)
    is_prepared = hasattr(kind, "tune") or job.tuned is not None
    controller = kind(network, forecaster, settings, *[job.tuned] * is_prepared)
    if not callable(getattr(controller, "step", None)):
        raise InputError(f"{settings.controller} has no `step`", place="--controller")
    return controller

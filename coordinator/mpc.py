"""The rolling loop: observe, plan, apply the first minutes, and again."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial

import numpy as np

from ..agents.peer import Post
from ..dynamics.scenario import Scenario
from .conductor import Conductor
from .decision import Decision
from .job import Job
from .procedure import make_plan
from .result import Record, Result, Update
from .team import LocalTeam, Team

Progress = Callable[[Update, int, int], None]  # a plan, its number from 1, and how many there will be


def execute(job: Job, progress: Progress | None = None) -> Result:
    started = time.monotonic()
    with _team(job) as team:
        startup_seconds = time.monotonic() - started
        record, updates = control(job, team, progress)
    baseline = record
    if job.settings.controller != "none":
        baseline, _ = control(job, LocalTeam({}, job.uncontrolled().make_site))
    return Result(
        scenario=job.network.scenario,
        settings=asdict(job.settings) | {"dt": job.network.dt_s, "agents": len(job.parts)},
        start_s=job.start_s,
        dt_s=job.network.dt_s,
        links=job.network.stores,
        regions={link: name for name, links in job.stores.items() for link in links},
        trace=record.trace,
        no_control_trace=baseline.trace,
        controls=np.where(np.isfinite(record.controls), record.controls * job.control_units, np.nan),
        updates=tuple(updates),
        prices=record.prices,
        startup_seconds=startup_seconds,
    )


def control(job: Job, team: Team, progress: Progress | None = None) -> tuple[Record, list[Update]]:
    updates = []
    firsts = range(0, job.steps, job.update_steps if team.names else job.steps)
    for number, first in enumerate(firsts):
        if team.names:
            started = time.monotonic()
            team.call_site("publish", number)
            decision = make_plan(Conductor(team, number, job.settings.seed), job.settings, started)
            updates.append(_summarise(decision, job, first, started))
            if progress is not None:
                progress(updates[-1], number + 1, len(firsts))
        team.call_site("advance", min(firsts.step, job.steps - first))
    return team.call_site("finish"), updates


@contextmanager
def _team(job: Job) -> Iterator[Team]:
    if job.is_distributed:
        from ..deployments.cluster import ray_at

        with ray_at(job.settings.address, len(job.parts) + 1):
            from .ray_team import ray_team  # Ray must be imported with the embedded settings in place

            with ray_team(job.parts, job.options, job.make_site) as team:
                yield team
    else:
        yield local_team(job)


def local_team(job: Job) -> LocalTeam:
    """The job's agents and plant in this process."""
    if not job.parts:
        return LocalTeam({}, job.make_site)
    from ..agents.agent import Agent

    def ready(part: Scenario, post: Post) -> Agent:
        agent = Agent(part, job.options, post)
        agent.warm_up()
        return agent

    return LocalTeam({name: partial(ready, part) for name, part in job.parts.items()}, job.make_site)


def _summarise(decision: Decision, job: Job, first_step: int, started: float) -> Update:
    seconds = time.monotonic() - started
    epoch = time.time() - seconds

    def hours(vehicle_steps: float | None) -> float | None:
        return None if vehicle_steps is None else vehicle_steps * job.network.dt_s / 3600

    history = []
    for check in decision.history:
        entry = dict(check)
        entry["cost_veh_h"], entry["bound_veh_h"] = hours(entry.pop("cost")), hours(entry.pop("bound"))
        history.append(entry)
    agents = {
        name: {**report, "busy": [[round(at - epoch, 5), round(length, 5)] for at, length in report["busy"]]}
        for name, report in (decision.closing.reports.items() if decision.closing else ())
    }
    return Update(
        time_s=job.start_s + first_step * job.network.dt_s,
        solve_seconds=seconds,
        iterations=decision.iterations,
        residual=decision.residual,
        status=decision.status,
        applied=decision.choice != 0,
        predicted_veh_h=hours(decision.costs[decision.choice]),
        predicted_no_control_veh_h=hours(decision.costs[0]),
        bound_veh_h=hours(decision.bound),
        solver_failures=decision.solver_failures,
        history=tuple(history),
        agents=agents,
    )

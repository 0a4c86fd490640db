"""Scaling studies: one cold plan for each combination of network, agents, partition, schedule and delay."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from ..deployments.cluster import ray_at
from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..formats.files.clock import seconds_of
from ..formats.files.folders import claims_out, staged_folder
from ..formats.scenarios import read_scenario
from ..reports import publish as reporting
from ..results.result import Result
from ..results.scaling import KEY, Row, fingerprint, read_scale, write_scale
from ..runs.api import plan
from ..runs.job import Job
from ..runs.run import execute
from ..runs.setup import prepare
from ..settings import Settings
from .projection import measured_message_seconds, projected_seconds

GOAL = 0.99
_NO_SAVING_VEH_H = 0.01


@claims_out("scale", "scenarios")
def scale(
    scenarios: Sequence[str | os.PathLike[str]],
    *,
    at: str | float,
    out: str | os.PathLike[str],
    agents: Sequence[int | None] = (None,),
    partition: Sequence[str] = ("balanced",),
    schedule: Sequence[str] = ("async",),
    delay: Sequence[float] = (0.0,),
    repeats: int = 1,
    report: bool = True,
    progress: Callable[[Row, int, int], None] | None = None,
    **settings: Any,
) -> list[Row]:
    """Run the trials that `out` does not hold yet, saving after each, and return all of its rows."""
    if repeats < 1:
        raise InputError(f"{repeats} must be above zero", place="--repeats")
    base, at_s = Settings(**settings), seconds_of(at, "--at")
    networks = {os.fspath(source): read_scenario(source) for source in scenarios}
    study = {"at_s": at_s, "settings": {k: v for k, v in base.plain().items() if k not in (*KEY, "address")}}
    prints = {name: fingerprint(scenario) for name, scenario in networks.items()}
    saved = read_scale(Path(out), study, prints)

    jobs: dict[tuple[Any, ...], Job] = {}  # all are prepared first, so that a mistake shows at once
    for name, count, cut, order, ms, repeat in product(
        networks, agents, partition, schedule, delay, range(repeats)
    ):
        varied = replace(base, agents=count, partition=cut, schedule=order, delay=ms, seed=base.seed + repeat)
        job = prepare(networks[name], varied, at_s, None, closed_loop=False)
        jobs[name, len(job.parts), cut, order, varied.delay, varied.seed] = job
    done = {tuple(row[column] for column in KEY) for row in saved.trials}
    missing = {key: job for key, job in jobs.items() if key not in done}
    if missing:
        with ray_at(base.address):
            message_s = measured_message_seconds()
            for number, (key, job) in enumerate(missing.items(), start=1):
                name, labels = key[0], dict(zip(KEY, key, strict=True))
                if name not in saved.optima:
                    saved.optima[name] = _optimum(networks[name], job)
                apart = replace(job.settings, processes=base.processes or len(job.parts))
                result = execute(replace(job, settings=apart))
                row = labels | _figures(result, saved.optima[name])
                row |= {
                    "message_ms": 1000 * message_s,
                    "projected_seconds": projected_seconds(job, message_s),
                }
                saved.trials.append(row)
                saved.agents.extend(labels | agent for agent in _by_agent(result))
                with staged_folder(out, reporting.report_files(out)) as folder:
                    write_scale(saved, folder)
                if progress is not None:
                    progress(row, number, len(missing))
    _draw(saved.trials, out)
    if report:
        reporting.add_report(out)
    return saved.trials


def _optimum(scenario: Scenario, job: Job) -> float:
    kept = {name: getattr(job.settings, name) for name in ("horizon", "dt", "cell_km")}
    return plan(
        scenario, at=job.start_s, controller="central", time_limit=86400, **kept
    ).total_travel_time_veh_h


def _figures(result: Result, optimum_veh_h: float) -> Row:
    (update,) = result.updates
    worst = result.no_control.total_travel_time_veh_h
    saving = worst - optimum_veh_h
    measurable = saving > _NO_SAVING_VEH_H
    good = (c for c in update.history if measurable and (c["cost_veh_h"] or worst) <= worst - GOAL * saving)
    first: Mapping[str, Any] = next(good, {})
    agents = list(_by_agent(result))
    return {
        "cells": sum(not link.is_source for link in result.links),
        "length_km": sum(link.length_km for link in result.links if not link.is_source),
        "status": update.status,
        "share_of_saving": (worst - result.total_travel_time_veh_h) / saving if measurable else None,
        "seconds_to_99": first.get("seconds"),
        "iterations_to_99": first.get("iterations"),
        "solve_seconds": update.solve_seconds,
        "iterations": update.iterations,
        "startup_seconds": result.startup_seconds,
        **{name: sum(agent[name] for agent in agents) for name in ("messages", "bytes", "memory_mb")},
        "busiest_seconds": max(agent["busy_seconds"] for agent in agents),
    }


def _by_agent(result: Result) -> Iterable[Row]:
    for region, report in result.updates[0].agents.items():
        yield {
            "region": region,
            "links": sum(home == region for home in result.regions.values()),
            "busy_seconds": sum(length for _, length in report["busy"]),
            **{name: report[name] for name in ("solves", "messages", "bytes", "memory_mb")},
        }


def _draw(trials: list[Row], out: str | os.PathLike[str]) -> None:
    from ..reports.figures import save_figure
    from ..reports.scale_plots import plot_sweep, swept

    with staged_folder(out) as folder:
        for axis in swept(trials):
            save_figure(plot_sweep(trials, axis), folder / f"by_{axis}.png")

"""Scaling studies: one cold plan for each combination of network, controller and settings.

They measure time, so they take turns, and each has the machine or the cluster to itself.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from ..agents.method import Preset
from ..controllers import find_controller
from ..deployments.cluster import ray_at
from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..formats.files.clock import seconds_of
from ..formats.files.folders import claims_out, staged_folder
from ..protocols import Update
from ..reports import publish as reporting
from ..results.result import Result
from ..results.scaling import KEY, Row, ScaleStudy, fingerprint, key_of, read_scale, write_scale
from ..runs.api import Days, read_days, settings_from
from ..runs.job import Job
from ..runs.run import execute
from ..runs.setup import prepare
from ..settings import Settings
from .projection import measured_message_seconds, projected_seconds
from .variants import combinations, entrants

GOAL = 0.99
_NO_SAVING_VEH_H = 0.01
_ATTEMPTS = 3  # at a trial in which an agent's process or node is lost
# How the agents share the work. `central` takes these as they come.
_OF_AGENTS = (*KEY[1:5], "cuts", "solver", "rho", "drop", "kill", "processes", "address", "message_log")


@claims_out("scale", "scenarios", "history")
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
    history: Days = (),
    controllers: str | Iterable[str] | Mapping[str, str] = "admm",
    **settings: Any,
) -> list[Row]:
    """Run the trials that `out` does not hold yet, saving after each, and return all of its rows.

    Any setting may be a list. `controllers` are those with agents, written as for `compare`.
    """
    if repeats < 1:
        raise InputError(f"{repeats} must be above zero", place="--repeats")
    at_s, earlier = seconds_of(at, "--at"), read_days(history)
    field = entrants(settings.pop("controller", controllers))
    fixed, swept = combinations(settings)
    shared, sharing = combinations(dict(zip(KEY[1:5], (agents, partition, schedule, delay), strict=True)))
    networks = _networks([scenarios] if isinstance(scenarios, str | os.PathLike) else scenarios)
    variants = [
        (entrant.label, settings_from({**fixed, **shared, **varied, **way, **entrant.settings}, earlier))
        for varied, entrant, way in product(swept, field, sharing)
    ]
    prints = {name: fingerprint(day) for name, day in networks.items()}
    prints |= {"--history": " ".join(map(fingerprint, earlier))} if earlier else {}
    prints |= {f"controller {entrant.label}": repr(sorted(entrant.settings.items())) for entrant in field}
    base = settings_from({**fixed, **swept[0], "controller": variants[0][1].controller}, earlier)
    common = base.plain() | {"controller": field[0].label}
    names = [*swept[0], *["controller"] * (len(field) > 1)]
    common = {name: value for name, value in common.items() if name not in (*KEY, "address", *names)}
    saved = read_scale(Path(out), {"at_s": at_s, "settings": common}, prints, names)

    jobs: dict[
        tuple[Any, ...], tuple[Row, Job]
    ] = {}  # all are prepared first, so that a mistake shows at once
    for name, (label, chosen) in product(networks, variants):
        if not isinstance(find_controller(chosen), Preset):
            raise InputError(f"{label} has no agents; `compare` runs it", place="--controllers")
        like: list[Job] = []
        for seed in range(chosen.seed, chosen.seed + repeats):
            seeded = replace(chosen, seed=seed)
            job = prepare(networks[name], seeded, at_s, None, closed_loop=False, history=earlier, like=like)
            like = [job]
            values = job.settings.plain() | {"scenario": name, "agents": len(job.parts), "controller": label}
            labels = saved.labelled(values)
            jobs[key_of(labels)] = labels, job
    done = set(map(key_of, saved.trials))
    if missing := [trial for key, trial in jobs.items() if key not in done]:
        with ray_at(base.address):
            message_s = measured_message_seconds()
            for number, (labels, job) in enumerate(missing, start=1):
                central = _central(saved, labels, job.settings, networks[labels["scenario"]], earlier)
                result = _undisturbed(job)
                row = labels | _figures(result, *central)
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


def _networks(sources: Iterable[str | os.PathLike[str]]) -> dict[str, Scenario]:
    networks: dict[str, Scenario] = {}
    for source in sources:
        days = read_days(source)
        networks |= {os.fspath(source) if len(days) == 1 else day.file: day for day in days}
    return networks


def _central(
    saved: ScaleStudy, labels: Row, settings: Settings, today: Scenario, history: Sequence[Scenario]
) -> tuple[float, float | None]:
    """The travel time under `central`; and, unless it knew the day exactly, the saving that it expected."""
    usual = {name: getattr(Settings, name) for name in _OF_AGENTS}
    settings = replace(settings, **usual, controller="central", time_limit=86400)
    job = prepare(today, settings, saved.study["at_s"], None, closed_loop=False, history=history)
    is_exact = job.options.knowledge.is_exact and not settings.noise and settings.sensors != "detectors"
    is_exact &= settings.plant == settings.agents_model == "linknode"
    own = labels.get("variant"), None if is_exact else f"seed {settings.seed}"
    if (name := ", ".join(filter(None, (labels["scenario"], *own)))) not in saved.optima:
        result = execute(job)
        saved.optima[name] = result.total_travel_time_veh_h
        if not is_exact:
            saved.expected[name] = _expected_saving(result.updates[0], result.updates[0].predicted_veh_h)
    return saved.optima[name], saved.expected.get(name)


def _expected_saving(update: Update, cost_veh_h: float | None) -> float:
    unaided = update.predicted_no_control_veh_h
    return 0.0 if unaided is None or cost_veh_h is None else unaided - cost_veh_h


def _undisturbed(job: Job) -> Result:
    apart = replace(job, settings=replace(job.settings, processes=job.settings.processes or len(job.parts)))
    kinds = ("died", "silent") if job.settings.address else ("died",)  # here, silence is only a busy machine
    for _ in range(_ATTEMPTS):
        result = execute(apart)
        if not (lost := [fault for fault in result.faults if fault.kind in kinds]):
            return result
    cause = f"a trial lost an agent {_ATTEMPTS} times ({lost[0].detail}); the same command goes on from here"
    raise InputError(cause, place="--address" if job.settings.address else "--agents")


def _figures(result: Result, optimum_veh_h: float, expected_veh_h: float | None) -> Row:
    (update,) = result.updates
    worst = result.no_control.total_travel_time_veh_h
    saving = worst - optimum_veh_h
    measurable = saving > _NO_SAVING_VEH_H

    def is_good(cost_veh_h: float | None) -> bool:
        if expected_veh_h is None:
            return measurable and (cost_veh_h or worst) <= worst - GOAL * saving
        return _NO_SAVING_VEH_H < GOAL * expected_veh_h <= _expected_saving(update, cost_veh_h)

    first: Mapping[str, Any] = next((check for check in update.history if is_good(check["cost_veh_h"])), {})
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

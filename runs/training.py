"""Training the agents' feedback laws over whole peaks, on days drawn from history.

It is one plan of the agents, by the same ADMM as any other: its horizon is the peak, its futures are drawn
days, and each ramp's settings hold throughout. Each agent has its own part of the road and of the days.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..agents.options import Training
from ..coordinator.launcher import Launcher
from ..coordinator.team import LocalTeam
from ..dynamics.actuators import Rules
from ..dynamics.ctm import cell_model, simulate
from ..dynamics.estimation.readings import ESTIMATE_ERROR
from ..dynamics.futures import Futures
from ..dynamics.models import MODELS
from ..dynamics.trained_law import RampSettings, Reserve, TrainedLaw
from ..errors import InputError
from ..formats.files.clock import format_clock
from ..formats.files.names import listed
from ..plants.simulated import uses_detectors
from ..protocols import Observation, Translator
from ..results.law import read_law
from .job import Job, day_labels

TRAINING_SOLVES = 30
_LEAD_S = 1800.0  # in which the road, empty at first, fills with the traffic of that hour
_PRICE_EVERY_S = 300.0
_QUEUED = 0.1  # of all vehicles, so many are delayed while a peak lasts
_HELD_UP = 0.9  # the quantile of the links' prices that stands for a vehicle before the bottleneck
_LONGEST_S = 86400.0  # of wall time


def with_law(job: Job, like: Sequence[Job], *, as_part: bool) -> Job:
    """With the law that --law names, or else one trained on history. An operator's region trains none."""
    settings, options, notes = job.settings, job.options, []
    has_law = options.method.problem == "feedback" and settings.devices != "limits"
    can_train = (
        has_law and options.preset.optimises and bool(job.history) and settings.law is None and not as_part
    )
    usual = TRAINING_SOLVES * MODELS[settings.agents_model].lasts
    solves, law = usual if settings.training is None else settings.training, None
    if settings.law is not None and has_law:
        law, road = read_law(settings.law), job.known.scenario
        strays = [id_ for id_ in (*law.ramps, *law.bottlenecks) if id_ not in road.link]
        if strays and not as_part:
            raise InputError(
                f"this is the law of another road: there is no link {listed(strays)}", settings.law, "--law"
            )
    elif can_train and solves:
        alike = (j for j in like if j.options.objective == options.objective and j.options.law is not None)
        law = next(
            (j.options.law for j in alike if replace(j.settings, seed=settings.seed) == settings), None
        )
        law = law or _trained(job, solves)
    if settings.law is not None and not has_law:
        notes.append("--law has no effect: only meters on a day that is not known follow the feedback law")
    if settings.training and not can_train:
        notes.append(
            "--training has no effect: it needs --history, meters, a controller that optimises, and no --law"
        )
    scenario = job.network.scenario
    scenario = replace(scenario, notes=(*scenario.notes, *notes, *([described(law)] if law else ())))
    return replace(job, network=replace(job.network, scenario=scenario), options=replace(options, law=law))


def described(law: TrainedLaw) -> str:
    about = law.about
    if not all(isinstance(about.get(key), int | float) for key in ("from_s", "to_s", "saved_veh_h")):
        return "the feedback law is that of --law"
    hours = " to ".join(format_clock(60 * round(about[key] / 60)) for key in ("from_s", "to_s"))
    outcome = (
        "its settings changed"
        if about.get("chosen") == "plan"
        else "the rule's settings were as good, and stay"
    )
    return (
        f"the feedback law was trained from {hours} on {about.get('drawn_days')} days drawn from history, "
        f"by {about.get('method')} in {about.get('solves')} solves; {outcome}"
    )


def _trained(job: Job, solves: int) -> TrainedLaw:
    from ..forecasters.drawn import DAYS

    known, settings, dt_s = job.known, job.settings, job.known.dt_s
    hold = Rules.of(settings).hold_steps(dt_s)
    from_s, to_s = _peak(job)
    steps = hold * -(-round((to_s - from_s) / dt_s) // hold)
    error = ESTIMATE_ERROR * settings.detector_noise if uses_detectors(settings) else settings.noise / 12**0.5
    calm = replace(settings, drop=0.0, delay=0.0, kill=None, realtime=None, noise=0.0, seed=0)
    settings = replace(calm, time_limit=_LONGEST_S, devices="meters", schedule="sync")
    options = replace(
        job.options, settings=settings, horizon_steps=steps, training=Training(solves, error), law=None
    )
    peak = replace(job, settings=settings, options=options, start_s=from_s, steps=steps, update_steps=steps)
    links = Translator(known)
    launcher = Launcher(LocalTeam(peak.agents), links, peak.stores, peak.timetable, readings=False)
    handover = launcher.step(Observation(from_s, links.counts(np.zeros(len(known.stores))))).handover
    assert handover is not None
    ramps: dict[str, RampSettings] = {}
    bottlenecks: dict[str, Reserve] = {}
    prices, every = [], max(round(_PRICE_EVERY_S / (hold * dt_s)), 1)
    first = -(-round(_LEAD_S / dt_s) // hold) if from_s > known.scenario.start_s else 0
    for name, plan in handover.plans.items():
        learned, ids = plan.memory["carry_over"], peak.stores[name]
        ramps |= {
            id_: RampSettings(*row)
            for id_, row in zip(ids, learned["ramps"].round(2).tolist(), strict=True)
            if not np.isnan(row[0])
        }
        rows = zip(ids, learned["bottlenecks"].tolist(), strict=False)  # cells come first
        bottlenecks |= {id_: Reserve(round(share, 4), round(veh, 1)) for id_, (share, veh) in rows if veh}
        prices.append(learned["prices"][first::every] * dt_s / 60)
    update, times_s = handover.update, from_s + np.arange(first, steps // hold, every) * hold * dt_s
    minutes = np.quantile(np.hstack(prices), _HELD_UP, axis=1).round(1)
    about = {
        "history": day_labels([day.scenario for day in job.history]),
        "drawn_days": DAYS,
        "from_s": from_s,
        "to_s": from_s + steps * dt_s,
        "agents": len(peak.stores),
        "method": update.method,
        "solves": update.iterations,
        "residual": update.residual,
        "chosen": update.chosen,
        "saved_veh_h": (update.predicted_no_control_veh_h or 0.0) - (update.predicted_veh_h or 0.0),
    }
    return TrainedLaw(ramps, tuple(times_s.tolist()), tuple(minutes.tolist()), about, bottlenecks)


def _peak(job: Job) -> tuple[float, float]:
    """The run's hours, widened until the usual day flows freely at both ends."""
    known = job.known
    start_s, end_s, dt_s = known.scenario.start_s, known.scenario.end_s, known.dt_s
    every = max(round(_PRICE_EVERY_S / dt_s), 1)
    times_s = np.arange(start_s, end_s, every * dt_s)
    road = known.road_at(times_s + every * dt_s / 2)
    day = replace(Futures.of([road], 1), hold=every, length=len(times_s) * every)
    run = simulate(
        day, known.initial_vehicles, model=cell_model(known, job.settings.agents_model), every=every
    )
    spent, free = run.spent[..., 0].sum(axis=1), (run.flow[:, : road.stores, 0] / road.speed).sum(axis=1)
    calm_s = times_s[spent - free <= _QUEUED * spent]
    from_s = max(calm_s[calm_s <= job.start_s], default=start_s)
    to_s = min(calm_s[calm_s >= job.timetable.time_s(job.steps)], default=end_s)
    return float(max(from_s - _LEAD_S, start_s)), float(to_s)

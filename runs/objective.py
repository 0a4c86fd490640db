"""The objective of a run: from its settings, and what a plant's outcome costs by it."""

from dataclasses import replace

import numpy as np

from ..dynamics.network import Network, layout_of
from ..dynamics.objective import Charges, Objective
from ..errors import InputError
from ..plants.simulated import Outcome
from ..settings import Settings, look_up
from .job import Job


def objective_for(network: Network, settings: Settings, *, is_part: bool = False) -> Objective:
    """The user's function is called once, here. Agents get what it returned, as data."""
    objective = Objective()
    if settings.objective is not None:
        function = look_up(settings.objective, {}, None, "--objective")
        try:
            objective = function(layout_of(network))
            if isinstance(objective, Objective):
                objective = objective.checked(network, is_part=is_part)
        except InputError as error:
            raise InputError(error.cause, error.file or str(settings.objective), error.place) from None
        except Exception as error:  # the user's code may raise anything
            cause = f"{settings.objective} failed: {type(error).__name__}: {error}"
            raise InputError(cause, place="--objective") from error
        if not isinstance(objective, Objective):
            cause = f"{settings.objective} must return a rampmesh.Objective, not {objective!r:.60}"
            raise InputError(cause, place="--objective")
    return replace(objective, ramp_weight=objective.ramp_weight * settings.ramp_weight)


def objective_veh_h(job: Job, outcome: Outcome) -> float:
    """Of the whole run, which has no horizon's end to charge for."""
    charges, spent = _charges(job, outcome), outcome.vehicles[:-1]
    unseen = 0.0 if outcome.extra_veh_h is None else charges.weights[-1] @ outcome.extra_veh_h[0]
    return float(charges.of(spent, np.zeros(spent.shape[1])) * job.network.dt_s / 3600 + unseen)


def tuning_cost(job: Job, outcome: Outcome) -> float:
    """With the usual objective, the delay in veh·h."""
    hours = job.network.dt_s / 3600
    return hours * _charges(job, outcome).on_delay(outcome.delay_veh_h / hours, outcome.vehicles[:-1])


def _charges(job: Job, outcome: Outcome) -> Charges:
    return job.options.objective.over(job.network, job.start_s, len(outcome.flow))

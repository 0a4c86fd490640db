"""Plans as the roadside holds them."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...dynamics.estimation.queue_filter import QueueFilter
from ...dynamics.estimation.readings import Readings, RoadEstimate
from ...dynamics.network import Indices
from ...dynamics.scenario import Array
from ...protocols import Plan


class InForce(NamedTuple):
    plan: Plan
    stores: Indices  # the columns of its arrays in the whole network
    first_step: int  # counted from the start of the run

    @property
    def end_step(self) -> int:
        return self.first_step + len(self.plan.controls)


# Given the step, the plans that cover it, and what is measured: [store] what to show until it is next asked.
Law = Callable[[int, Iterable[InForce], QueueFilter, RoadEstimate | Readings | None], Array]


def replayed(plans: Iterable[InForce], step: int, steps: int, stores: int) -> Array:
    """[step, store] each plan as it stands.

    Where there is none, or it has run out, everything is released.
    """
    controls = np.full((steps, stores), np.inf)
    for plan, columns, first_step in plans:
        rows = plan.controls[step - first_step :][:steps]
        controls[: len(rows), columns] = rows
    return controls

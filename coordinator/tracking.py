"""Following plans under the field rules, with local feedback between updates."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..dynamics.actuators import Equipment
from ..dynamics.scenario import Array
from .cabinet import Gauges

if TYPE_CHECKING:
    from .roadside import Plan


class TrackQueues:
    """A cabinet's law. Each meter that a plan has on steers for the planned queue, not the planned rate.

    So demand that was not forecast is let in, and demand that fails to come does not empty the ramp.
    """

    def __init__(self, equipment: Equipment) -> None:
        self._equipment = equipment

    def __call__(self, step: int, plans: Mapping[str, "Plan"], gauges: Gauges) -> Array:
        wishes = np.full(len(gauges.vehicles), np.inf)
        for plan in plans.values():
            if 0 <= (row := step - plan.first_step) < len(plan.controls):
                surplus = (gauges.vehicles[plan.stores] - plan.vehicles[row]) * (plan.stores >= gauges.cells)
                wishes[plan.stores] = plan.controls[row] + surplus / self._equipment.hold
        return wishes

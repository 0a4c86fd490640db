"""What the baselines that set speed limits share."""

from typing import NamedTuple

import numpy as np

from ..dynamics.actuators import Rules, holding_equipment
from ..dynamics.kernels import kernel
from ..dynamics.network import Indices, Network, main_road
from ..dynamics.scenario import Array
from ..settings import Settings


class Signs(NamedTuple):
    """Arrays are by cell."""

    fitted: np.ndarray
    before: Indices  # the cell upstream on the main road, or −1
    after: Indices
    length_km: Array
    lanes: Array
    capacity_veh_h: Array
    free_km_h: Array
    km_h: Array  # the speed that the model's ν = 1 stands for
    least_km_h: float
    step_km_h: float
    drop_km_h: float  # the most from one sign to the next
    dt_s: float
    hold_s: float


def signs_of(network: Network, settings: Settings) -> Signs:
    equipment, cells = holding_equipment(network, Rules.of(settings)), network.cells
    after, before = (
        np.array([way.get(cell, -1) for cell in range(len(cells))]) for way in main_road(network)
    )
    names = ("length_km", "lanes", "capacity_veh_h", "free_speed_km_h")
    length_km, lanes, capacity, free = (
        np.array([getattr(cell, name) for cell in cells], float) for name in names
    )
    rules = (
        settings.min_limit,
        settings.limit_step,
        settings.limit_drop,
        network.dt_s,
        equipment.hold * network.dt_s,
    )
    least, step, drop, dt_s, hold_s = map(float, rules)
    fitted = equipment.fitted[: len(cells)]
    return Signs(
        fitted,
        before,
        after,
        length_km,
        lanes,
        capacity,
        free,
        equipment.km_h,
        least,
        step,
        drop,
        dt_s,
        hold_s,
    )


@kernel
def post(signs: Signs, cell: int, limit_km_h: float, wishes: Array) -> None:
    """Ask for a limit on a cell that has a sign, and for those upstream that step drivers down to it.

    Without these the roadside would raise the limit, to keep its rule on drops.
    """
    limit = round(max(limit_km_h, signs.least_km_h) / signs.step_km_h) * signs.step_km_h
    for _ in range(len(signs.fitted) if signs.fitted[cell] else 0):
        if cell < 0 or limit >= signs.free_km_h[cell]:
            return
        if signs.fitted[cell]:
            wishes[cell] = min(wishes[cell], limit / signs.km_h[cell])
            limit += max(signs.drop_km_h // signs.step_km_h, 1.0) * signs.step_km_h
        cell = signs.before[cell]

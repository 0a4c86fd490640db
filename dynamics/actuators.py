"""Which meters and signs a road has, and what they may show."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .network import Indices, Network
from .scenario import Array, LinkKind, Scenario

_ROUNDING = 1e-9
SURE_SHARE = 0.75  # of what a merge admits now: what the wait rule counts on while a rate stands


@dataclass(frozen=True)
class Rules:
    """The run's settings of the same names, in the same units."""

    actuators: str = "ideal"
    devices: str = "both"
    hold: float = 60.0
    min_rate: float = 240.0
    storage: float = 50.0
    min_limit: float = 50.0
    limit_step: float = 10.0
    limit_drop: float = 20.0
    max_rate: float | None = None
    max_wait: float | None = None
    sign_hold: float | None = None
    sign_compliance: float = 1.0

    @classmethod
    def of(cls, settings: Any) -> "Rules":
        return cls(**{spec.name: getattr(settings, spec.name) for spec in fields(cls)})

    @property
    def is_field(self) -> bool:
        return self.actuators == "field"

    def hold_steps(self, dt_s: float) -> int:
        return max(1, math.ceil(self.hold / dt_s - _ROUNDING))


class Equipment(NamedTuple):
    """Arrays are by store, in the model's units: ν for a cell, vehicles a step for a source."""

    hold: int  # steps for which a value stands
    cells: int
    fitted: NDArray[np.bool_]  # has a sign or a meter
    lowest: Array
    highest: Array  # above this a meter is off; from this up a sign is blank
    storage: Array  # vehicles; inf where there is no meter or no limit
    km_h: Array  # [cell] the speed that ν = 1 stands for
    limit_step_km_h: float  # 0: any value
    limit_drop_km_h: float
    successive: Indices  # [pair, 2] a sign and the next one downstream; −1 stands for the open road
    wait: Array  # steps that a vehicle may spend at a meter; inf where there is no limit
    sign_hold: int = 1  # steps for which a limit stands at least: whole hold times
    compliance: float = 1.0  # the share of drivers who obey a limit: see `obeyed`


def with_devices(scenario: Scenario) -> Scenario:
    """Say of every link whether it has a meter or a sign, so that a part need not guess.

    A file that lists some meters lists them all, and likewise signs. One that lists none has them everywhere.
    """
    meters, signs = (any(getattr(link, name) for link in scenario.links) for name in ("meter", "sign"))
    links = []
    for link in scenario.links:
        if link.kind is LinkKind.ON_RAMP and link.meter is None:
            link = replace(link, meter=not meters)
        elif link.kind is LinkKind.MAINLINE and link.sign is None:
            link = replace(link, sign=not signs)
        links.append(link)
    return replace(scenario, links=tuple(links))


def equip(network: Network, rules: Rules) -> Equipment:
    cells, stores, per_step = len(network.cells), len(network.stores), network.dt_s / 3600
    km_h = np.array([link.length_km for link in network.cells]) / per_step
    fitted = np.array(
        [rules.devices != "meters"] * cells + [rules.devices != "limits"] * len(network.sources), dtype=bool
    )
    lowest, storage = np.zeros(stores), np.full(stores, np.inf)
    wait = storage.copy()
    highest = np.array([link.capacity_veh_h for link in network.stores]) * per_step
    highest[:cells] = np.array([link.free_speed_km_h for link in network.cells]) / km_h
    if not rules.is_field:
        anything = (km_h, 0.0, math.inf, np.zeros((0, 2), int))
        return Equipment(
            1, cells, fitted, lowest, highest, storage, *anything, wait, 1, rules.sign_compliance
        )

    declared = with_devices(network.scenario).link
    lowest[:cells] = math.ceil(rules.min_limit / rules.limit_step - _ROUNDING) * rules.limit_step / km_h
    for store, link in enumerate(declared[link.id] for link in network.stores):
        if store < cells:
            fitted[store] &= bool(link.sign) and lowest[store] < highest[store]
            continue
        fitted[store] &= link.kind is LinkKind.ON_RAMP and bool(link.meter)
        if link.max_rate_veh_h is not None:
            highest[store] = min(highest[store], link.max_rate_veh_h * per_step)
        highest[store] = min(highest[store], (rules.max_rate or math.inf) * link.lanes * per_step)
        least = max(rules.min_rate * link.lanes, link.min_rate_veh_h or 0.0)
        lowest[store] = least * per_step
        fitted[store] &= lowest[store] <= highest[store]  # otherwise it has no rate to show
        if fitted[store]:
            storage[store] = rules.storage * link.lanes if link.storage_veh is None else link.storage_veh
            wait[store] = min(rules.max_wait or math.inf, link.max_wait_s or math.inf) / network.dt_s
    signs = (km_h, rules.limit_step, rules.limit_drop, _successive_signs(network, fitted))
    hold = rules.hold_steps(network.dt_s)
    sign_hold = hold * max(1, math.ceil((rules.sign_hold or 0.0) / (hold * network.dt_s) - _ROUNDING))
    return Equipment(
        hold, cells, fitted, lowest, highest, storage, *signs, wait, sign_hold, rules.sign_compliance
    )


def longest_queue(equipment: Equipment, arrivals: Array, steps: int = 1) -> Array:
    """[store] what the roadside lets a ramp hold, if the mean of `arrivals`, [row, store] a step, goes on."""
    wait = np.maximum(equipment.wait - (1 - SURE_SHARE) * equipment.hold, 0.0)
    return np.minimum(equipment.storage, np.maximum(arrivals.mean(axis=0), _ROUNDING) * wait)


def obeyed(controls: Array, free: Array, compliance: float) -> Array:
    """Controls, [..., store], with each limit replaced by the mean speed that drivers keep under it.

    `free` is [cell], the free speed as ν. Those who do not comply keep that.
    """
    if compliance == 1:
        return controls
    kept, limits = np.array(controls), controls[..., : len(free)]
    mean = free - compliance * np.maximum(free - limits, 0.0)
    kept[..., : len(free)] = np.where(np.isinf(limits), np.inf, mean)
    return kept


def free_speeds(network: Network) -> Array:
    """[cell] as ν."""
    return np.array([link.free_speed_km_h / link.length_km for link in network.cells]) * network.dt_s / 3600


def holding_equipment(network: Network, rules: Rules) -> Equipment:
    """For feedback laws, which decide once a hold time with ideal actuators too."""
    return equip(network, rules)._replace(hold=rules.hold_steps(network.dt_s))


def _successive_signs(network: Network, fitted: NDArray[np.bool_]) -> Indices:
    cells = len(network.cells)
    feeders: dict[int, list[int]] = {cell: [] for cell in range(cells)}
    for feeder, fed in zip(network.turn_from.tolist(), network.turn_to.tolist(), strict=True):
        if feeder < cells and fed < cells:
            feeders[fed].append(feeder)
    pairs = set()
    for sign in np.flatnonzero(fitted[:cells]).tolist():
        seen, ahead = {sign}, [sign]
        while ahead:
            behind = feeders[ahead.pop()]
            pairs |= {(cell, sign) for cell in behind if fitted[cell]} if behind else {(-1, sign)}
            ahead += [cell for cell in behind if not fitted[cell] and cell not in seen]
            seen.update(behind)
    return np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2)


def lawful(equipment: Equipment, wishes: Array) -> Array:
    """The nearest controls that the equipment may show. Both are [row, store], and inf where released.

    A blank sign counts as showing the free speed. A limit that would drop too far is raised.
    """
    cells, step = equipment.cells, equipment.limit_step_km_h
    controls = np.where(equipment.fitted, np.maximum(wishes, equipment.lowest), np.inf)
    controls[controls > equipment.highest] = np.inf
    if not step or np.isinf(controls[:, :cells]).all():
        return controls
    free = equipment.highest[:cells] * equipment.km_h
    wished = np.minimum(controls[:, :cells] * equipment.km_h, free)
    shown = np.round(wished / step) * step
    shown[free - wished <= np.abs(shown - wished)] = np.inf
    before, after = equipment.successive.T
    while True:
        shown[shown >= free - _ROUNDING] = np.inf
        approach = np.where(before < 0, free[after], np.minimum(shown, free)[:, before])
        least = np.ceil((approach - equipment.limit_drop_km_h) / step - _ROUNDING) * step
        if (shown[:, after] >= least).all():
            break
        np.maximum.at(shown.T, after, least.T)
    controls[:, :cells] = shown / equipment.km_h
    return controls

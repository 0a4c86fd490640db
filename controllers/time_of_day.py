"""A time-of-day plan: fixed rates from a table, as a cabinet with no link to a control centre shows them."""

from typing import NamedTuple

import numpy as np

from ..dynamics.actuators import Rules, equip
from ..dynamics.network import Network
from ..dynamics.scenario import Array
from ..protocols import Command, Forecaster, Observation, Translator
from ..settings import Settings


class Schedule(NamedTuple):
    start_s: float
    rates_veh_h: Array  # [step, store] inf where off


class TimeOfDay:
    """Under field rules the cabinet still keeps each queue within its storage and its longest wait."""

    def __init__(
        self, network: Network, forecaster: Forecaster | None, settings: Settings, schedule: Schedule
    ) -> None:
        self._links, self._start_s = Translator(network), schedule.start_s
        self._controls = controls = schedule.rates_veh_h / self._links.unit
        changes = np.flatnonzero((controls[1:] != controls[:-1]).any(axis=1)) + 1
        self._ends = np.append(changes, len(controls))

    def step(self, seen: Observation) -> Command:
        step = self._links.steps(seen.time_s - self._start_s)
        end = self._ends[np.searchsorted(self._ends, step, side="right")]
        return self._links.command(self._controls[step], int(end - step))


def not_shown(schedule: Schedule, network: Network, settings: Settings) -> list[str]:
    """Notes on the rates that the road's meters cannot show as they stand."""
    equipment = equip(network, Rules.of(settings))
    rates = schedule.rates_veh_h / Translator(network).unit
    is_on = np.isfinite(rates)
    if not is_on.any():
        return ["the time-of-day table has no rate for these hours"]
    cases = {
        "are not shown where there is no meter": is_on & ~equipment.fitted,
        "are raised to the meter's lowest": equipment.fitted & (rates < equipment.lowest - 1e-9),
        "above the meter's highest leave it off": equipment.fitted & is_on & (rates > equipment.highest),
    }
    return [
        f"the time-of-day rates {words}, on links: {', '.join(ids)}"
        for words, where in cases.items()
        if (ids := [network.stores[column].id for column in np.flatnonzero(where.any(axis=0))])
    ]

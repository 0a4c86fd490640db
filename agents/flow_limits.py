"""Letting the feedback law look across a border, at the cells downstream that can break down."""

from collections.abc import Collection, Mapping

import numpy as np

from ..dynamics.ctm.law import Law, rates_for
from ..dynamics.ctm.simd import Singles
from ..dynamics.network import Indices, Road
from ..dynamics.scenario import Array
from .messages import Payload
from .orders import Figures
from .peer import Stage

_SETTLED = 1e-3  # vehicles a step
_UNLIMITED = -1.0  # messages hold finite numbers only


class FlowLimits(Stage):
    """A stage. Each agent tells those upstream how much it can bear, and writes what it hears into its law.

    That holds for the present counts and the expected future: cabinets do not talk between plans.
    """

    def __init__(
        self, road: Road, crossings: Mapping[str, Indices], law: Law, settings: Singles, vehicles: Array
    ) -> None:
        self._road, self._crossings, self._law, self._settings = road, crossings, law, settings
        self._vehicles = vehicles
        self._limits_in = np.full((road.inlets + road.outlets, len(settings)), _UNLIMITED)
        self._sent: dict[str, Array] = {}
        self._due = True

    def expects(self, neighbour: str) -> Mapping[str, tuple[int, ...]]:
        return {"limit": self._limits_in[self._crossings[neighbour]].shape}

    def absorb(self, neighbour: str, payload: Payload) -> None:
        road, safe = self._road, self._law.safe
        self._limits_in[self._crossings[neighbour]], self._due = payload["limit"], True
        for turn in np.flatnonzero((road.turn_to >= road.cells) & (road.turn_from < road.cells)):
            limit, cell = self._limits_in[road.inlets + road.turn_to[turn] - road.cells], road.turn_from[turn]
            most = limit / np.maximum(road.split[:: self._law.hold, turn], 1e-6)
            safe[:, cell] = np.where(limit < 0, safe[:, cell], np.minimum(safe[:, cell], most))

    def is_due(self) -> bool:
        return self._due

    def unsettled(self) -> list[str]:
        return list(self._crossings) if self._due else []

    def step(self, partners: Collection[str]) -> dict[str, Payload]:
        self._due, bearable, news = False, self._bearable(), {}
        for neighbour in sorted(self._crossings.keys() & partners):
            limit = bearable[self._crossings[neighbour]]
            if np.abs(limit - self._sent.get(neighbour, _UNLIMITED)).max() > _SETTLED:
                self._sent[neighbour], news[neighbour] = limit, {"limit": limit}
        return news

    def figures(self) -> Figures:
        return Figures(can_break_down=bool(self._law.reserve.any()))

    def _bearable(self) -> Array:
        """[crossing, block]"""
        road, law = self._road, self._law
        turns, bearable = (
            np.flatnonzero(road.turn_from >= road.stores),
            np.full_like(self._limits_in, _UNLIMITED),
        )
        inlets, cells = road.turn_from[turns] - road.stores, road.turn_to[turns]
        for block, settings in enumerate(self._settings):
            demand = road.arrivals[block * law.hold]
            _, sweep = rates_for(law, block, settings, self._vehicles, demand, law.going_on[block])
            welcome = np.maximum(sweep.welcome[cells], 0.0)
            bearable[inlets, block] = np.where(welcome < law.capacity[block, cells], welcome, _UNLIMITED)
        return bearable

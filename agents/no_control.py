"""The first stage of every plan: what happens with no control, and what a vehicle costs in free flow."""

from collections.abc import Mapping

import numpy as np

from ..dynamics.ctm import simulate
from ..dynamics.models.free_flow import cost_to_exit, inlet_prices
from ..dynamics.network import Indices, Road
from ..dynamics.objective import Charges
from ..dynamics.scenario import Array
from .exchange import Exchange
from .messages import Payload
from .options import AgentOptions
from .orders import Figures

_LEAST_FLOW_SCALE_VEH_H = 1800.0


class NoControlExchange(Exchange):
    """An exchange on the link-node model, in which prices travel upstream as well.

    `prices` is [step + 1, crossing]: the cost downstream of a vehicle that crosses in each step. The last
    row is for one that has yet to cross at the end. In closed loop, `charges` are completed with each
    store's cost to the exit in free flow.
    """

    def __init__(
        self,
        road: Road,
        vehicles: Array,
        crossings: Mapping[str, Indices],
        border_in: Array,
        charges: Charges,
        options: AgentOptions,
    ) -> None:
        super().__init__(
            crossings, border_in, lambda borders: simulate(road, vehicles, None, borders), lambda _: Figures()
        )
        self.road, self.charges, self._terminal, self._options = road, charges, charges.terminal, options
        self.prices = np.zeros((road.steps + 1, road.inlets + road.outlets))
        self._price_inlets()

    def expects(self, neighbour: str) -> Mapping[str, tuple[int, ...]]:
        return {**super().expects(neighbour), "prices": (self.road.steps + 1, len(self.crossings[neighbour]))}

    def absorb(self, neighbour: str, payload: Payload) -> None:
        super().absorb(neighbour, payload)
        rows = self.crossings[neighbour]
        outlet = rows >= self.road.inlets
        if not np.array_equal(self.prices[:, rows[outlet]], payload["prices"][:, outlet]):
            self.prices[:, rows[outlet]] = payload["prices"][:, outlet]
            self._price_inlets()

    def series(self) -> Payload:
        prices = self.prices.copy()
        prices[:, self.road.inlets :] = 0.0
        return super().series() | {"prices": prices}

    def figures(self) -> Figures:
        return Figures(float(self.charges.of(self.run.spent, self.run.vehicles[-1])))

    def flows(self) -> Array:
        """[crossing, step] the flows through the inlets, then through the outlets."""
        road, flow = self.road, self.run.flow
        crossing = np.zeros((road.inlets + road.outlets, road.steps))
        crossing[: road.inlets] = flow[:, road.stores :].T
        for turn in np.flatnonzero(road.turn_to >= road.cells):
            outlet = road.inlets + road.turn_to[turn] - road.cells
            crossing[outlet] += road.split[:, turn] * flow[:, road.turn_from[turn]]
        return crossing

    def flow_scale(self) -> Array:
        """[crossing, 1] the size of each one's flow, which both sides find alike."""
        least = _LEAST_FLOW_SCALE_VEH_H * self._options.dt_s / 3600
        return np.maximum(self.flows().max(axis=1, keepdims=True), least)

    def _price_inlets(self) -> None:
        road, inlets, weights = self.road, self.road.inlets, self.charges.weights
        if self._options.closed_loop:
            beyond = self.prices[-1, inlets:] * self._options.preset.uses_prices
            to_exit = cost_to_exit(road, weights[-1], beyond)
            self.charges = self.charges._replace(terminal=self._terminal + to_exit)
        beyond = np.ascontiguousarray(self.prices[:-1, inlets:])
        self.prices[:-1, :inlets] = inlet_prices(road, weights, self.charges.terminal, beyond)
        # The objective's own end charge is paid where a vehicle is, and not again for where it will go.
        to_go = self.charges.terminal - self._terminal
        last = inlet_prices(road.during(road.steps - 1, 1), weights[-1:], to_go, beyond[-1:])
        self.prices[-1, :inlets] = last[0]

"""How a cabinet follows plans that carry a feedback law (dynamics/ctm/law.py)."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...dynamics.ctm.law import NO_LIMIT, Law, View, rates_for, unpack
from ...dynamics.ctm.simd import Singles
from ...dynamics.estimation.queue_filter import QueueFilter
from ...dynamics.estimation.readings import Readings, RoadEstimate, vehicles_when_covered
from ...dynamics.network import Indices, Network, main_road
from ...dynamics.scenario import Array
from ...protocols import Plan
from .plans import InForce

_NO_QUEUE_VEH = 1.0
_THIN = 0.1  # of capacity: a flow below this says little of a split ratio


class _Region(NamedTuple):
    stores: Indices
    law: Law
    block: int
    settings: Singles
    view: View


class FollowLaws:
    """Signs show what the plan says. A meter that would hold nobody back goes off, once its queue is gone.

    A region hears the next one's limit (ctm/limits.py) if that region's plan is here too.
    """

    def __init__(self, network: Network, hold: int) -> None:
        self._hold, self._dt_s, self._covered = hold, network.dt_s, vehicles_when_covered(network)
        onward, self._main_turn = main_road(network)[0], np.zeros(len(network.stores), int)
        for turn, (feeder, fed) in enumerate(zip(network.turn_from, network.turn_to, strict=True)):
            if onward.get(feeder) == fed:
                self._main_turn[feeder] = turn
        self._onward = np.array([onward.get(store, -1) for store in range(len(network.stores))])
        self._laws: dict[int, tuple[Plan, Law, Singles]] = {}  # each region's latest, by its first store

    def __call__(
        self, step: int, plans: Iterable[InForce], queues: QueueFilter, seen: RoadEstimate | Readings | None
    ) -> Array:
        wishes, flows = np.full(len(queues.vehicles), np.inf), np.full((2, len(queues.vehicles)), np.nan)
        if isinstance(seen, Readings) and len(seen.flow) > 1:
            latest = seen._replace(flow=seen.flow[-2:], occupancy=seen.occupancy[-2:])
            flows = np.vstack(latest.balance(self._covered, self._dt_s)) * self._dt_s / 3600
        regions = []
        for plan, stores, first_step in plans:
            wishes[stores] = plan.controls[step - first_step]
            if plan.law is None:
                continue
            if self._laws.get(stores[0], (None,))[0] is not plan:
                self._laws[stores[0]] = plan, *unpack(plan.law, self._hold, len(stores))
            _, law, settings = self._laws[stores[0]]
            block = min((step - first_step) // self._hold, len(settings) - 1)
            going_on = _going_on(law, block, *flows[:, stores])
            if isinstance(seen, RoadEstimate):
                going_on = np.where(law.trust > 0, seen.split[self._main_turn[stores]], going_on)
            view = View(queues.vehicles[stores], queues.demand[stores], going_on, law.safe[block].copy())
            regions.append(_Region(stores, law, block, settings[block], view))
        for (stores, law, _, _, view), rates in zip(regions, self._rates(regions), strict=True):
            queue = np.maximum(view.counts - view.demand, 0.0)
            held = self._hold * np.maximum(view.demand - rates, 0)
            is_on = law.is_metered & (queue + held >= _NO_QUEUE_VEH)
            wishes[stores[is_on]] = rates[is_on]
        return wishes

    def _rates(self, regions: Sequence[_Region]) -> list[Array]:
        """Each round takes the limits one region further upstream."""
        told, rates = np.full(len(self._onward) + 1, np.nan), {}  # the last is for a store that leads nowhere
        for _ in regions:
            before = told.copy()
            for number, (stores, law, block, settings, view) in enumerate(regions):
                last = np.flatnonzero(law.heeds)
                limits = told[self._onward[stores[last]]] / np.maximum(view.going_on[last], _THIN)
                bound = np.where(np.isnan(limits), view.bound[last], limits.clip(max=NO_LIMIT))
                bound = bound.astype(np.float32)
                if number not in rates or (bound != view.bound[last]).any():
                    view.bound[last], cells = bound, len(law.order)
                    rates[number], sweep = rates_for(law, block, settings, view)
                    welcome = np.maximum(sweep.welcome[:cells], 0.0)
                    told[stores[:cells]] = np.where(welcome < law.capacity[block, :cells], welcome, NO_LIMIT)
            if np.array_equal(told, before, equal_nan=True):
                break
        return list(rates.values())


def _going_on(law: Law, block: int, flow: Array, inflow: Array) -> Array:
    """The expected shares, moved towards those that the flows out of and into each store have just shown."""
    expected, feeds = law.going_on[block], law.onward >= 0
    excess = inflow - np.bincount(law.onward[feeds], (expected * flow)[feeds], len(flow))
    is_known = feeds & ~law.is_blind[law.onward] & (flow > _THIN * law.capacity[block])
    change = np.divide(excess[law.onward], flow, out=np.zeros(len(flow)), where=is_known)
    return np.clip(expected + law.trust * np.nan_to_num(change), 0.0, 1.0)

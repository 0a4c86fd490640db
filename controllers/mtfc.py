"""Mainstream traffic flow control (Carlson, Papamichail and Papageorgiou 2011): limits meter the mainline.

Two loops in cascade, for each bottleneck. The outer one sets the flow q̂ that its load asks for, and the inner
one the limit, as a share b of the free speed, at which the signed stretch upstream lets that flow out:

    q̂ ← q̂ + F·(gain·(target − load) − proportional·(load − load before))        b ← b + K·(q̂ − q) / F
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..dynamics.kernels import kernel
from ..dynamics.network import Indices, Network, main_road
from ..dynamics.scenario import Array, LinkKind
from ..settings import Settings
from .baseline import Baseline, stacked
from .brief import Brief
from .signs import Signs, post, signs_of
from .tuning import Choices
from .view import FLOW, Law, View

_GAPS_KM, _GAINS, _LENGTHS_KM = (1.2, 0.5, 2.0), (0.1, 0.3, 0.03), (2.5, 1.0, 0.3)  # gains are for a minute
_PROPORTIONAL, _INNER = 0.7, 1.4
_FURTHEST_KM = 5.0  # that a sign is looked for
_NARROWER = 0.97  # of the capacity of the cell before
_WINDUP = 0.1  # of the capacity: how far the flow that is asked for may be from the one that passes


class Sites(NamedTuple):
    """Arrays are by bottleneck."""

    watched: Indices  # its cell
    target: Array  # of the critical count; inf: its signs stay blank
    gap_km: Array  # between the signed stretch and the bottleneck, in which drivers speed up again
    gain: Array
    length_km: Array  # of the signed stretch


class Mtfc(Baseline):
    @classmethod
    def textbook(cls, brief: Brief, ramps: Collection[int] | None = None) -> Sites:
        """A bottleneck is a cell that a ramp joins, or that is narrower than the one before."""
        network, signs = brief.network, signs_of(brief.network, brief.settings)
        stores = enumerate(network.stores)
        merges = [
            main_road(network)[0].get(store, -1) for store, link in stores if link.kind is LinkKind.ON_RAMP
        ]
        narrower = signs.capacity_veh_h < _NARROWER * signs.capacity_veh_h[signs.before]
        is_site = (
            (np.isin(np.arange(len(narrower)), merges) | narrower) & (signs.before >= 0) & signs.fitted.any()
        )
        values = (np.full(is_site.sum(), value) for value in (1.0, _GAPS_KM[0], _GAINS[0], _LENGTHS_KM[0]))
        return Sites(np.flatnonzero(is_site), *values)

    @classmethod
    def choices(cls, plain: Sites, brief: Brief) -> Choices:
        options = {"gap_km": _GAPS_KM, "gain": _GAINS, "length_km": _LENGTHS_KM}
        return {
            name: [np.full(len(plain.target), value) for value in values] for name, values in options.items()
        }

    @classmethod
    def law(cls, network: Network, settings: Settings, tunings: Sequence[Sites]) -> Law:
        signs, days = signs_of(network, settings), stacked(tunings)
        memory = np.tile([np.inf, 1.0, np.nan], (*days.target.shape, 1))

        def limits(view: View) -> Array:
            wishes = np.full(view.vehicles.shape, np.inf)
            if view.loops is not None:
                _regulate(signs, days, memory, view.vehicles, view.loops, wishes)
            return wishes

        return limits


@kernel
def _regulate(
    signs: Signs, sites: Sites, memory: Array, vehicles: Array, loops: Array, wishes: Array
) -> None:
    """All but `signs` are by day. `memory` has each site's q̂ / F, b and last load."""
    for day, k in np.ndindex(sites.target.shape):
        if np.isinf(sites.target[day, k]):
            continue
        cell, own = sites.watched[day, k], memory[day, k]
        last, km = signs.before[cell], 0.0
        while signs.before[last] >= 0 and km < _FURTHEST_KM:
            if signs.fitted[last] and km + signs.length_km[last] / 2 >= sites.gap_km[day, k]:
                break
            last, km = signs.before[last], km + float(signs.length_km[last])
        capacity = signs.capacity_veh_h[cell]
        load = vehicles[day, cell] / (capacity / signs.free_km_h[cell] * signs.length_km[cell])
        flow = loops[day, FLOW, last] * 3600 / signs.dt_s / capacity
        if not np.isnan(flow):
            rise = 0.0 if np.isnan(own[2]) else load - own[2]
            change = (
                sites.gain[day, k] * signs.hold_s / 60 * (sites.target[day, k] - load) - _PROPORTIONAL * rise
            )
            own[0] = min(max(own[0] + change, flow - _WINDUP), flow + _WINDUP)
            own[1] = min(
                max(own[1] + _INNER * (own[0] - flow), signs.least_km_h / signs.free_km_h[last]), 1.0
            )
            own[2] = load
        limit, km = own[1] * signs.free_km_h[last], 0.0
        while last >= 0 and km < sites.length_km[day, k] and own[1] < 0.95:
            post(signs, last, limit, wishes[day])
            last, km = signs.before[last], km + float(signs.length_km[last])

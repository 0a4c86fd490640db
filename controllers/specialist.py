"""SPECIALIST (Hegyi and others 2008): limits upstream of a moving jam starve it, by shock wave theory.

It works with six states of traffic, and the fronts between them, which move at Δflow / Δdensity:

    1 below the jam    2 the jam    6 above it    3 as dense as 6, but at the limit
    4 at the limit and denser: those who drive into the limits    5 those who leave them, fast and dense

When a jam is seen, limits go on over the stretch whose traffic will reach it before it has dissolved. They
then follow the fronts of states 2 to 4, with no feedback, until those have met. If they would never meet, or
the road is too short, nothing is shown.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..dynamics.kernels import kernel
from ..dynamics.network import Indices, Network
from ..dynamics.scenario import Array
from ..settings import Settings
from .baseline import Baseline, stacked
from .brief import Brief
from .signs import Signs, post, signs_of
from .tuning import Choices
from .view import FLOW, VEHICLES, Law, View

_JAM_KM_H, _JAM_FLOW = 50.0, 0.75  # a jam is slower than this, and passes less than this share of capacity
_HEAD_KM_H = -18.0  # the speed of a jam's head
_LEAVING_KM_H, _LEAVING_FLOW = 0.8, 1.02  # state 5, as shares of the free speed and of capacity
_SAMPLED_KM = 3.0  # of the road above and below a jam
_LONGEST_H = 0.5
_LIMITS_KM_H, _FLOWS, _MARGINS_KM = (60.0, 50.0), (0.85, 0.92, 0.97), (0.5, 1.25, 0.0)


class Schemes(NamedTuple):
    """Arrays are by freeway."""

    first: Indices  # its first cell
    target: Array  # the speed under which traffic is a jam, over the usual one; inf: its signs stay blank
    limit_km_h: Array
    flow: Array  # of state 4, as a share of capacity
    margin_km: Array  # by which a jam is taken to be longer than it is seen


class Specialist(Baseline):
    @classmethod
    def textbook(cls, brief: Brief, ramps: Collection[int] | None = None) -> Schemes:
        signs = signs_of(brief.network, brief.settings)
        is_first = (signs.before < 0) | (signs.after[signs.before] != np.arange(len(signs.before)))
        first = np.flatnonzero(is_first & signs.fitted.any())
        return Schemes(
            first, *(np.full(len(first), v) for v in (1.0, _LIMITS_KM_H[0], _FLOWS[0], _MARGINS_KM[0]))
        )

    @classmethod
    def choices(cls, plain: Schemes, brief: Brief) -> Choices:
        options = {"limit_km_h": _LIMITS_KM_H, "flow": _FLOWS, "margin_km": _MARGINS_KM}
        return {
            name: [np.full(len(plain.first), value) for value in values] for name, values in options.items()
        }

    @classmethod
    def law(cls, network: Network, settings: Settings, tunings: Sequence[Schemes]) -> Law:
        signs, days = signs_of(network, settings), stacked(tunings)
        fronts = np.full((*days.target.shape, 6), -np.inf)

        def limits(view: View) -> Array:
            wishes = np.full(view.vehicles.shape, np.inf)
            if view.loops is not None:
                _follow(signs, days, fronts, view.loops, view.time_s / 3600, wishes)
            return wishes

        return limits


@kernel(error_model="numpy")
def _follow(signs: Signs, schemes: Schemes, fronts: Array, loops: Array, now_h: float, wishes: Array) -> None:
    """All but `signs` are by day. `fronts` is what `_scheme` gave, with times on the clock."""
    for day, k in np.ndindex(schemes.target.shape):
        if np.isinf(schemes.target[day, k]):
            continue
        cells, own = _freeway(signs, schemes.first[day, k]), fronts[day, k]
        ends = np.cumsum(signs.length_km[cells])
        if now_h >= own[1]:
            tuned = (
                schemes.target[day, k],
                schemes.limit_km_h[day, k],
                schemes.flow[day, k],
                schemes.margin_km[day, k],
            )
            _scheme(signs, cells, ends, loops[day], tuned, own)
            own[0], own[1] = now_h + own[0], now_h + own[1]
        if now_h < own[1]:
            solved_h, end_h, solved_km, end_km, tail_km_h, release_km_h = own
            time_h = now_h + signs.hold_s / 7200
            head = solved_km + (_HEAD_KM_H if time_h < solved_h else release_km_h) * (time_h - solved_h)
            tail = end_km + tail_km_h * (time_h - end_h)
            for cell, end in zip(cells, ends):  # noqa: B905  # Numba has no `strict`
                if tail < end - signs.length_km[cell] / 2 < head:
                    post(signs, cell, schemes.limit_km_h[day, k], wishes[day])


@kernel
def _freeway(signs: Signs, first: int) -> Indices:
    cells, count, cell = np.empty(len(signs.after), np.int64), 0, first
    while cell >= 0 and (count == 0 or signs.before[cell] == cells[count - 1]):
        cells[count] = cell
        cell, count = signs.after[cell], count + 1
    return cells[:count]


@kernel(error_model="numpy")
def _scheme(
    signs: Signs,
    cells: Indices,
    ends: Array,
    loops: Array,
    tuned: tuple[float, float, float, float],
    fronts: Array,
) -> None:
    """Fill in `fronts` for the first jam that can be dissolved, or else with no hours.

    They are the hours until it has gone and until the limits end, the places where these happen, and the
    speeds of the limits' tail and of their release.
    """
    target, limit, share, margin_km = tuned
    limit, count = max(limit, signs.least_km_h), len(cells)
    flow, density, jammed = np.empty(count), np.empty(count), np.zeros(count + 1, np.bool_)
    for at, cell in enumerate(cells):  # for each lane
        flow[at] = loops[FLOW, cell] * 3600 / signs.dt_s / signs.lanes[cell]
        density[at] = loops[VEHICLES, cell] / signs.length_km[cell] / signs.lanes[cell]
        is_choked = flow[at] * signs.lanes[cell] < _JAM_FLOW * signs.capacity_veh_h[cell]
        jammed[at] = is_choked and flow[at] < target * _JAM_KM_H * density[at]
    fronts[0], fronts[1], tail = 0.0, 0.0, 0
    for head in range(1, count - 1):
        tail = tail if jammed[head - 1] else head
        if not jammed[head] or jammed[head + 1] or not tail:
            continue
        tail_km, head_km, cell = ends[tail - 1], ends[head], cells[head]
        q1, k1 = _state(flow, density, head + 1, np.searchsorted(ends, head_km + _SAMPLED_KM) + 1)
        q2, k2 = _state(flow, density, tail, head + 1)
        q6, k6 = _state(flow, density, np.searchsorted(ends, tail_km - _SAMPLED_KM), max(tail - 1, 1))
        capacity = signs.capacity_veh_h[cell] / signs.lanes[cell]
        q4, q5 = share * capacity, _LEAVING_FLOW * capacity
        k4, k5 = q4 / limit, q5 / (_LEAVING_KM_H * signs.free_km_h[cell])
        closing = (limit * k6 - q2) / (k6 - k2) - _HEAD_KM_H
        tail_km_h, release_km_h = (q4 - q6) / (k4 - k6), (q5 - q4) / (k5 - k4)
        if not (closing > 0 and k2 > k6 and k4 > max(k5, k6) and tail_km_h > release_km_h):
            continue
        solved_h = (head_km - tail_km + margin_km) / closing
        solved_km = head_km + _HEAD_KM_H * solved_h
        first_km = solved_km - limit * solved_h
        end_h = solved_h + (solved_km - first_km - tail_km_h * solved_h) / (tail_km_h - release_km_h)
        end_km = first_km + tail_km_h * end_h
        is_free = q1 > _JAM_KM_H * k1 and q6 > limit * k6
        if is_free and q5 > q1 and min(first_km, end_km) >= 0 and end_h < _LONGEST_H:
            fronts[0], fronts[1], fronts[2], fronts[3] = solved_h, end_h, solved_km, end_km
            fronts[4], fronts[5] = tail_km_h, release_km_h
            return


@kernel(error_model="numpy")
def _state(flow: Array, density: Array, first: int, end: int) -> tuple[float, float]:
    """The means of the readings that came."""
    flows, densities, count = 0.0, 0.0, 0.0
    for at in range(first, min(end, len(flow))):
        if np.isfinite(flow[at] + density[at]):
            flows, densities, count = flows + flow[at], densities + density[at], count + 1
    return flows / count, densities / count

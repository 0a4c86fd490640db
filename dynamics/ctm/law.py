"""The feedback law that sets the meters between two plans: in agents' futures, and at the roadside.

Holding a vehicle on a ramp pays only if one from the mainline takes its place. So a merge lets in what its
cell can take in the next block, less what the mainline will surely bring:

    allowed = room − min(capacity upstream − margin, supply − buffer)

The supply is what the cells upstream would send in that time if nothing held them up. The buffer is a queue
that is kept before the merge, so that an error does not starve it. Ramps share what is allowed in proportion
to what they could send. A plan sets margin and buffer, and for each ramp a least and a most queue, between
which the law is free. All four are in vehicles, and change from block to block.

A cell is *fragile* if an overload costs it capacity. Then two things change:

- Its supply is the highest flow that is on its way, and not the mean.
- Merges upstream let in no more than it can pass with the ramps in between at their least. So the nearest
  ramp holds first, and the next takes over when that is full.

Where breakdown comes by chance and lasts, a reserve everywhere costs more than it saves. Training gives one
to the few cells where it pays, and with it a *rescue*: while the queue before such a cell is shorter than
that, merges hold back still more, in proportion to the queue, so that it goes and the cell recovers.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..actuators import Equipment
from ..network import Indices, Network, Road, main_road
from ..scenario import Array
from .simd import Row, Singles, compiled, higher, like, lower, row, where

MARGIN, BUFFER, LEAST_QUEUE, MOST_QUEUE, LIMIT = range(5)  # a plan's settings; the limit is a sign's ν
SETTINGS = 5
_SPLIT_CHANGE = 0.015  # the error of a reading at which it tells as much of a split ratio as the forecast
_TINY, NO_LIMIT = 1e-6, 1e6
_RESERVE, _RESERVE_FOR_ERROR = 0.015, 0.25  # of a fragile cell's capacity; it grows with the counts' error
_QUEUED = 0.15  # over the critical count, a cell holds a queue
_PULL = 1.5  # vehicles that a rescue holds back in a block, for each one in the queue
_FULL = 0.9  # of the most queue; the cabinet's override begins at about this


class Law(NamedTuple):
    """The road as the law takes it to be. Arrays are by store, in vehicles and steps."""

    hold: int  # steps in a block
    order: Indices  # of the cells, from upstream
    onward: Indices  # the cell that follows, or −1
    is_blind: NDArray[np.bool_]  # a cell that is fed from out of sight: its own count must tell the supply
    is_metered: NDArray[np.bool_]
    heeds: NDArray[np.bool_]  # a cell that keeps to the limit of the next region (limits.py)
    lowest: Singles
    highest: Singles
    speed: Singles
    wave: Singles
    jam: Singles
    own: Singles  # the share of a cell's vehicles that leave in a step, on average over a block
    reserve: Singles  # the share of a fragile cell's capacity that is kept free; 0 for any other cell
    rescue: Singles  # vehicles
    capacity: Singles  # [block, store]
    safe: Singles  # [block, store] such a limit as expected, for a roadside that cannot hear it
    going_on: Singles  # [block, store] the share of its outflow that is expected to enter the next cell
    trust: Singles  # how far that share is to be moved to the one measured in the last minute


def law_of(network: Network, road: Road, equipment: Equipment, drop: Array, error: float) -> Law:
    """For the expected future, and readings with that relative error."""
    hold, cells, stores = equipment.hold, road.cells, road.stores
    onward = np.full(stores + road.inlets, -1)
    for store, cell in main_road(network)[0].items():
        onward[store] = cell
    is_main, going_on = onward[road.turn_from] == road.turn_to, np.zeros((road.steps, stores))
    for turn in np.flatnonzero((road.turn_to >= cells) & (road.turn_from < stores)):  # into the next region
        going_on[:, road.turn_from[turn]] = np.maximum(going_on[:, road.turn_from[turn]], road.split[:, turn])
    going_on[:, road.turn_from[is_main]] = road.split[:, is_main]
    arrays = {name: getattr(road, name)[0] for name in ("speed", "wave", "jam")} | {
        "onward": onward[:stores],
        "is_blind": np.isin(np.arange(cells), road.turn_to[~is_main]),
        "reserve": (drop > 0) * (_RESERVE + _RESERVE_FOR_ERROR * error),
        "rescue": np.zeros(cells),
        "heeds": np.isin(np.arange(cells), road.turn_from[road.turn_to >= cells]),
        "safe": np.full_like(road.capacity[::hold], NO_LIMIT),
        "is_metered": equipment.fitted & (np.arange(stores) >= cells) & (onward[:stores] >= 0),
        "lowest": equipment.lowest,
        "highest": equipment.highest,
        "capacity": road.capacity[::hold],
        "going_on": going_on[::hold],
        "trust": (going_on.min(axis=0) < 1)
        * (np.arange(stores) < cells)
        / (1 + (error / _SPLIT_CHANGE) ** 2),
    }
    return _law(hold, arrays)


def pack(law: Law, settings: Singles) -> dict[str, Any]:
    """As a plan carries it."""
    return {name: np.asarray(getattr(law, name), np.float32) for name in _SENT} | {"settings": settings}


def unpack(packed: Mapping[str, Any], hold: int, stores: int) -> tuple[Law, Singles]:
    """Raises ValueError unless compiled code, which checks no bounds, can run it for such a region."""
    blocks, cells = (max(len(np.atleast_1d(packed.get(name, ()))), 1) for name in ("settings", "jam"))
    cells = min(cells, stores)
    shapes: dict[str, Any] = dict.fromkeys(_SENT, (stores,)) | dict.fromkeys(
        ("is_blind", "heeds", "reserve", "rescue", "wave", "jam"), (cells,)
    )
    shapes |= dict.fromkeys(("capacity", "safe", "going_on"), (blocks, stores)) | {
        "settings": (blocks, SETTINGS, stores)
    }
    packed = {"rescue": np.zeros(cells), "heeds": np.zeros(cells), **packed}  # which release 2's plans lack
    arrays = {name: np.asarray(packed.get(name, ()), np.float32) for name in shapes}
    if not all(each.shape == shapes[name] and np.isfinite(each).all() for name, each in arrays.items()):
        raise ValueError("the law does not fit the region")
    if (
        not (arrays["onward"] >= np.where(arrays["is_metered"], 0, -1)).all()
        or arrays["onward"].max() >= cells
    ):
        raise ValueError("the law leads out of the region")
    return _law(hold, arrays), np.array(arrays["settings"], order="C")


def _law(hold: int, arrays: Mapping[str, Any]) -> Law:
    kinds: dict[str, Any] = {"onward": np.int64, "is_blind": bool, "is_metered": bool, "heeds": bool}
    typed: dict[str, Any] = {
        name: np.array(arrays[name], kinds.get(name, np.float32), order="C") for name in _SENT
    }
    typed["speed"] = np.maximum(typed["speed"], np.float32(_TINY))
    onward = typed["onward"][: len(typed["jam"])]
    following, to_go = onward, (onward >= 0).astype(int)  # by doubling, which also ends on a ring road
    for _ in range(len(onward).bit_length()):
        to_go = to_go + np.where(following >= 0, to_go[following], 0)
        following = np.where(following >= 0, following[following], -1)
    own = (1 - (1 - typed["speed"]) ** hold) / np.float32(hold)
    return Law(hold=hold, order=np.argsort(-to_go, kind="stable"), own=own.astype(np.float32), **typed)


_SENT = tuple(name for name in Law._fields if name not in ("hold", "order", "own"))


class View(NamedTuple):
    """[store] what the law sees when it decides."""

    counts: Row
    demand: Row
    going_on: Row
    bound: Row  # the most that a cell may carry, for the sake of the next region


class Sweep(NamedTuple):
    """[store] what the law works out on its way down the road."""

    supply: Row
    ceiling: Row  # the capacity upstream
    metered: Row  # what a cell's metered ramps could send; for a source, what it could
    unmetered: Row
    welcome: Row  # the most that the mainline may bring to a cell, for the sake of those that can break down
    safe: Row  # the most that a cell may carry, for the sake of those downstream
    allowed: Row
    patience: Row  # how much more queue upstream a rescue would still take on
    pull: Row  # these two are derivatives of `safe`: less that by the cell's count,
    passed: Row  # and that by the next cell's `welcome`


SWEEP_ROWS = len(Sweep._fields)


@compiled
def sweep_of(rows: Any, at: int) -> Sweep:
    first = row(rows, at), row(rows, at + 1), row(rows, at + 2), row(rows, at + 3)
    second = row(rows, at + 4), row(rows, at + 5), row(rows, at + 6), row(rows, at + 7)
    return Sweep(*first, *second, row(rows, at + 8), row(rows, at + 9))


@compiled
def _look_downstream(law: Law, block: int, view: View, sweep: Sweep) -> None:
    """Fills in `safe`, and adds it to `welcome`."""
    seen, strength = view.counts, _PULL / law.hold
    for j in law.order[::-1]:
        k, capacity, none = law.onward[j], law.capacity[block, j], like(seen, 0.0)
        most, patience, passed = view.bound[j], none, none
        if k >= 0:
            passed = 1.0 / higher(view.going_on[j], _TINY)
            passed = where(sweep.welcome[k] * passed < most, passed, 0.0)
            most = where(passed > 0.0, sweep.welcome[k] * passed, most)
            patience = where(passed > 0.0, sweep.patience[k], 0.0)
        critical = capacity / law.speed[j]
        queue = higher(seen[j] - critical, 0.0)
        is_late, pull = queue > patience + _QUEUED * critical, where(queue < patience, strength, 0.0)
        sweep.safe[j] = most = where(is_late, NO_LIMIT, most - pull * queue)
        passed = where(is_late, 0.0, passed)
        if law.reserve[j]:
            own_pull = where(queue < law.rescue[j], strength, 0.0)
            own = (1 - law.reserve[j]) * capacity - own_pull * queue
            pull, passed = where(own < most, own_pull, pull), where(own < most, 0.0, passed)
            patience, most = where(own < most, law.rescue[j], patience), lower(own, most)
            if law.rescue[j]:  # otherwise its own merge keeps the reserve by its margin
                sweep.safe[j] = most
        sweep.welcome[j] += most
        sweep.patience[j], sweep.passed[j] = higher(patience - queue, 0.0), passed
        sweep.pull[j] = where(queue > 0.0, pull, 0.0)


@compiled
def set_rates(law: Law, block: int, settings: Singles, view: View, sweep: Sweep, rates: Row) -> None:
    """`settings` is [setting, store]. It fills in the sources' `rates`."""
    supply, ceiling, metered, unmetered, welcome, safe, allowed = sweep[:7]
    cells, stores, share = len(law.order), len(law.onward), 1 / law.hold
    capacity, seen, demand, going_on = law.capacity[block], view.counts, view.demand, view.going_on
    for j in range(cells):
        supply[j], ceiling[j], metered[j], unmetered[j], welcome[j] = 0.0, 0.0, _TINY, 0.0, 0.0
    for e in range(cells, stores):
        j, clearing = law.onward[e], demand[e] + (seen[e] - demand[e]) * share
        metered[e] = lower(clearing, capacity[e])
        if j >= 0:
            (metered if law.is_metered[e] else unmetered)[j] += going_on[e] * metered[e]
            filling = clearing - _FULL * settings[MOST_QUEUE, e] * share
            slowest = where(
                filling < law.lowest[e], law.lowest[e] if law.is_metered[e] else NO_LIMIT, NO_LIMIT
            )
            welcome[j] -= going_on[e] * lower(demand[e], slowest)
    _look_downstream(law, block, view, sweep)
    for j in law.order:
        count, ramps = seen[j], metered[j] + unmetered[j]
        if law.is_blind[j]:
            supply[j] += law.speed[j] * count - ramps
            ceiling[j] += capacity[j]
        arriving = lower(ceiling[j], supply[j])
        room = lower(law.wave[j] * (law.jam[j] - count), capacity[j])
        sure = lower(ceiling[j] - settings[MARGIN, j] * share, supply[j] - settings[BUFFER, j] * share)
        allowed[j] = lower(room - sure, safe[j] - arriving) - unmetered[j]
        k = law.onward[j]
        if k >= 0:
            sent = law.own[j] * count + (1 - law.own[j] / law.speed[j]) * lower(arriving + ramps, capacity[j])
            supply[k] += going_on[j] * (higher(sent, law.speed[j] * count) if law.reserve[k] else sent)
            ceiling[k] += going_on[j] * capacity[j]
    for e in range(cells, stores):
        rate = like(seen, NO_LIMIT)
        if law.is_metered[e]:
            clearing = demand[e] + (seen[e] - demand[e]) * share
            wish = metered[e] / metered[law.onward[e]] * allowed[law.onward[e]]
            rate = lower(wish, clearing - settings[LEAST_QUEUE, e] * share)
            rate = where(demand[e] < law.highest[e], lower(rate, law.highest[e]), rate)
            rate = higher(higher(rate, clearing - settings[MOST_QUEUE, e] * share), law.lowest[e])
        rates[e] = rate


def rates_for(law: Law, block: int, settings: Singles, view: View) -> tuple[Array, Sweep]:
    """[store] `set_rates` for one view of the road. That and the sweep are of arrays."""
    rows = np.zeros((5 + SWEEP_ROWS, len(view.counts), 1))
    rows[:4, :, 0] = view
    _set_rates_once(law, block, settings, rows)
    return rows[4, :, 0], Sweep(*rows[5:, :, 0])


@compiled
def _set_rates_once(law: Law, block: int, settings: Singles, rows: Array) -> None:
    view = View(row(rows, 0), row(rows, 1), row(rows, 2), row(rows, 3))
    set_rates(law, block, settings, view, sweep_of(rows, 5), row(rows, 4))


@compiled
def set_rates_back(
    law: Law,
    block: int,
    settings: Singles,
    view: View,
    sweep: Sweep,
    by: Sweep,
    by_rates: Row,
    by_settings: Any,
    by_seen: Row,
) -> None:
    """After `set_rates`. Fills in `by_seen`, and this block's rows of [block · setting, store]."""
    supply, ceiling, metered, unmetered, _, safe = sweep[:6]
    cells, stores, share = len(law.order), len(law.onward), 1 / law.hold
    capacity, seen, demand, going_on = law.capacity[block], view.counts, view.demand, view.going_on
    at = block * SETTINGS
    for e in range(stores):
        by_seen[e], by.supply[e], by.metered[e], by.unmetered[e], by.allowed[e] = 0.0, 0.0, 0.0, 0.0, 0.0
    for e in range(cells, stores):
        if law.is_metered[e]:
            j, clearing = law.onward[e], demand[e] + (seen[e] - demand[e]) * share
            part = metered[e] / metered[j]
            wish = part * sweep.allowed[j]
            keeping = clearing - settings[LEAST_QUEUE, e] * share
            top = where(demand[e] < law.highest[e], law.highest[e], NO_LIMIT)
            rate, needed = lower(lower(wish, keeping), top), clearing - settings[MOST_QUEUE, e] * share
            by_rate = where(higher(rate, needed) < law.lowest[e], 0.0, by_rates[e])
            by_needed = where(needed > rate, by_rate, 0.0)
            by_rate = where(rate < top, by_rate - by_needed, 0.0)
            by_wish = where(wish < keeping, by_rate, 0.0)
            row(by_settings, at + MOST_QUEUE)[e] = -share * by_needed
            row(by_settings, at + LEAST_QUEUE)[e] = share * (by_wish - by_rate)
            by_seen[e] = share * (by_needed + by_rate - by_wish)
            by.metered[e] = by_wish * sweep.allowed[j] / metered[j]
            by.metered[j] -= by_wish * wish / metered[j]
            by.allowed[j] += by_wish * part
    for j in law.order[::-1]:
        count, arriving = seen[j], lower(ceiling[j], supply[j])
        space, at_capacity = law.wave[j] * (law.jam[j] - count), ceiling[j] - settings[MARGIN, j] * share
        sure = lower(at_capacity, supply[j] - settings[BUFFER, j] * share)
        by_room = where(lower(space, capacity[j]) - sure < safe[j] - arriving, by.allowed[j], 0.0)
        by_count, by_ramps = where(space < capacity[j], -law.wave[j] * by_room, 0.0), like(seen, 0.0)
        by_buffer = where(sure < at_capacity, by_room, 0.0)
        row(by_settings, at + BUFFER)[j] = share * by_buffer
        row(by_settings, at + MARGIN)[j] = share * (by_room - by_buffer)
        k = law.onward[j]
        if k >= 0:
            by_sent, passing = going_on[j] * by.supply[k], 1 - law.own[j] / law.speed[j]
            inflow = arriving + metered[j] + unmetered[j]
            if law.reserve[k]:
                by_peak = where(lower(inflow, capacity[j]) < law.speed[j] * count, by_sent, 0.0)
                by_count, by_sent = by_count + law.speed[j] * by_peak, by_sent - by_peak
            by_count += law.own[j] * by_sent
            by_ramps = where(inflow < capacity[j], passing * by_sent, 0.0)
        by_arriving = by_ramps + by_room - by.allowed[j]
        by_own_supply = where(supply[j] < ceiling[j], by_arriving, 0.0) - by_buffer
        if law.is_blind[j]:
            by_count += law.speed[j] * by_own_supply
            by_ramps -= by_own_supply
        by.supply[j], by_seen[j], by.unmetered[j] = by_own_supply, by_count, by_ramps - by.allowed[j]
        by.metered[j] += by_ramps
        by.safe[j] = by.allowed[j] - by_room
    for j in law.order:
        by_seen[j] -= sweep.pull[j] * by.safe[j]
        if law.onward[j] >= 0:
            by.safe[law.onward[j]] += sweep.passed[j] * by.safe[j]
    for e in range(cells, stores):
        j = law.onward[e]
        if j >= 0:
            by_sent = by.metered[e] + going_on[e] * (by.metered if law.is_metered[e] else by.unmetered)[j]
            by_seen[e] += where(metered[e] < capacity[e], share * by_sent, 0.0)


def _no_law() -> Law:
    by_block = dict.fromkeys(("capacity", "safe", "going_on"), np.zeros((0, 0)))
    return _law(1, dict.fromkeys(_SENT, np.zeros(0)) | by_block)


NO_LAW = _no_law()  # for compiled code, which takes one type

"""The feedback law that sets the meters between two plans: in agents' futures, and at the roadside.

Holding a vehicle on a ramp pays only if one from the mainline takes its place. So a merge lets in what its
cell can take in the next block, less what the mainline will surely bring:

    allowed = room − min(capacity upstream − margin, supply − buffer)

The supply is what the cells upstream would send in that time if nothing held them up. The buffer is a queue
that is kept before the merge, so that an error does not starve it. Ramps share what is allowed in proportion
to what they could send. A plan sets margin and buffer, and for each ramp a least and a most queue, between
which the law is free. All four are in vehicles, and change from block to block.

A cell is *fragile* if an overload costs it capacity. Then three things change:

- Its supply is the highest flow that is on its way, and not the mean.
- Merges upstream let in no more than it can pass with the ramps in between at their least. So the nearest
  ramp holds first, and the next takes over when that is full.
- A full ramp that would overload it anyway lets its queue go, if holding could then restore the merge.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .actuators import Equipment
from .lanes import LANES, Singles, add, compiled, each, get, higher, lower, put, where
from .network import Indices, Network, Road, main_road
from .scenario import Array

MARGIN, BUFFER, LEAST_QUEUE, MOST_QUEUE, LIMIT = range(5)  # a plan's settings; the limit is a sign's ν
SETTINGS = 5
_SPLIT_CHANGE = 0.015  # the error of a reading at which it tells as much of a split ratio as the forecast
_TINY, _AMPLE = 1e-6, 1e6
_RESERVE, _RESERVE_FOR_ERROR = 0.015, 0.25  # of a fragile cell's capacity; it grows with the counts' error
_OVERLOAD = 0.03  # of its capacity: an excess from which it does not recover
_QUEUED = 1.15  # of the critical count, above which a cell holds a queue
_FULL = 0.9  # of the most queue; the cabinet's override begins at about this


class Law(NamedTuple):
    """The road as the law takes it to be. Arrays are by store, in vehicles and steps."""

    hold: int  # steps in a block
    order: Indices  # of the cells, from upstream
    onward: Indices  # the cell that follows, or −1
    is_blind: NDArray[np.bool_]  # a cell that is fed from out of sight: its own count must tell the supply
    is_metered: NDArray[np.bool_]
    lowest: Singles
    highest: Singles
    speed: Singles
    wave: Singles
    jam: Singles
    own: Singles  # the share of a cell's vehicles that leave in a step, on average over a block
    reserve: Singles  # the share of a fragile cell's capacity that is kept free; 0 for any other cell
    capacity: Singles  # [block, store]
    safe: Singles  # [block, store] the most that a cell may carry, for the sake of the next region
    going_on: Singles  # [block, store] the share of its outflow that is expected to enter the next cell
    trust: Singles  # how far that share is to be moved to the one measured in the last minute


def law_of(network: Network, road: Road, equipment: Equipment, drop: Array, error: float) -> Law:
    """For the expected future, and readings with that relative error."""
    hold, cells, stores = equipment.hold, road.cells, road.stores
    onward = np.full(stores + road.inlets, -1)
    for store, cell in main_road(network)[0].items():
        onward[store] = cell
    is_main, going_on = onward[road.turn_from] == road.turn_to, np.zeros((road.steps, stores))
    going_on[:, road.turn_from[is_main]] = road.split[:, is_main]
    arrays = {name: getattr(road, name)[0] for name in ("speed", "wave", "jam")} | {
        "onward": onward[:stores],
        "is_blind": np.isin(np.arange(cells), road.turn_to[~is_main]),
        "reserve": (drop > 0) * (_RESERVE + _RESERVE_FOR_ERROR * error),
        "safe": np.full_like(road.capacity[::hold], _AMPLE),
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
        ("is_blind", "reserve", "wave", "jam"), (cells,)
    )
    shapes |= dict.fromkeys(("capacity", "safe", "going_on"), (blocks, stores)) | {
        "settings": (blocks, SETTINGS, stores)
    }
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
    kinds: dict[str, Any] = {"onward": np.int64, "is_blind": bool, "is_metered": bool}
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
    """[store, future] what the law sees when it decides."""

    counts: Singles
    demand: Singles
    going_on: Singles


class Sweep(NamedTuple):
    """[store, future] what the law works out on its way down the road."""

    supply: Singles
    ceiling: Singles  # the capacity upstream
    metered: Singles  # what a cell's metered ramps could send; for a source, what it could
    unmetered: Singles
    welcome: Singles  # the most that the mainline may bring to a cell, for the sake of fragile ones
    safe: Singles  # the most that a cell may carry, for the sake of those downstream
    allowed: Singles


@compiled
def new_sweep(stores: int) -> Sweep:
    rows = np.zeros((7, stores, LANES), np.float32)
    return Sweep(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6])


@compiled
def set_rates(law: Law, block: int, settings: Singles, view: View, sweep: Sweep, rates: Singles) -> None:
    """`settings` is [setting, store]. It fills in `rates`, [store, future]."""
    supply, ceiling, metered, unmetered, welcome, safe, allowed = sweep
    cells, share = len(law.order), 1 / law.hold
    capacity, seen, demand, going_on = law.capacity[block], view.counts, view.demand, view.going_on
    for j in range(cells):
        put(supply, j, 0.0)
        put(ceiling, j, 0.0)
        put(metered, j, _TINY)
        put(unmetered, j, 0.0)
        put(welcome, j, 0.0)
    for e in range(cells, len(seen)):
        j, clearing = law.onward[e], get(demand, e) + (get(seen, e) - get(demand, e)) * share
        put(metered, e, lower(clearing, capacity[e]))
        if j >= 0:
            add(metered if law.is_metered[e] else unmetered, j, get(going_on, e) * get(metered, e))
            filling = clearing - _FULL * settings[MOST_QUEUE, e] * share
            slowest = where(filling < law.lowest[e], law.lowest[e] if law.is_metered[e] else _AMPLE, _AMPLE)
            add(welcome, j, 0.0 - get(going_on, e) * lower(get(demand, e), slowest))
    for j in law.order[::-1]:
        k, most = law.onward[j], each(law.safe[block, j])
        if k >= 0:
            most = lower(get(welcome, k) / higher(get(going_on, j), _TINY), most)
        put(safe, j, where(law.speed[j] * get(seen, j) > _QUEUED * capacity[j], _AMPLE, most))  # or too late
        add(welcome, j, lower(get(safe, j), (1 - law.reserve[j]) * capacity[j] if law.reserve[j] else _AMPLE))
    for j in law.order:
        count, ramps = get(seen, j), get(metered, j) + get(unmetered, j)
        if law.is_blind[j]:
            add(supply, j, law.speed[j] * count - ramps)
            add(ceiling, j, capacity[j])
        arriving = lower(get(ceiling, j), get(supply, j))
        room = lower(law.wave[j] * (law.jam[j] - count), capacity[j])
        sure = lower(
            get(ceiling, j) - settings[MARGIN, j] * share, get(supply, j) - settings[BUFFER, j] * share
        )
        put(allowed, j, lower(room - sure, get(safe, j) - arriving) - get(unmetered, j))
        k = law.onward[j]
        if k >= 0:
            sent = law.own[j] * count + (1 - law.own[j] / law.speed[j]) * lower(arriving + ramps, capacity[j])
            add(
                supply,
                k,
                get(going_on, j) * (higher(sent, law.speed[j] * count) if law.reserve[k] else sent),
            )
            add(ceiling, k, get(going_on, j) * capacity[j])
    for e in range(cells, len(seen)):
        rate = each(_AMPLE)
        if law.is_metered[e]:
            clearing = get(demand, e) + (get(seen, e) - get(demand, e)) * share
            wish = _wish(law, e, capacity, seen, clearing - _FULL * settings[MOST_QUEUE, e] * share, sweep)
            rate = lower(wish, clearing - settings[LEAST_QUEUE, e] * share)
            rate = where(get(demand, e) < law.highest[e], lower(rate, law.highest[e]), rate)
            rate = higher(higher(rate, clearing - settings[MOST_QUEUE, e] * share), law.lowest[e])
        put(rates, e, rate)


def rates_for(
    law: Law, block: int, settings: Singles, counts: Array, demand: Array, going_on: Array | Singles
) -> tuple[Singles, Sweep]:
    """[store] `set_rates` for one view of the road. The sweep has the same in every future."""
    seen, sweep = np.array([counts, demand, going_on, counts], np.float32), new_sweep(len(counts))
    *view, rates = np.repeat(seen[:, :, None], LANES, axis=2)
    set_rates(law, block, settings, View(*view), sweep, rates)
    return rates[:, 0], sweep


@compiled
def _wish(law: Law, e: int, capacity: Singles, seen: Singles, filling: Any, sweep: Sweep) -> Any:
    """A ramp's part of what is allowed, or no limit. At the rate `filling` it ends the block full."""
    j = law.onward[e]
    part = get(sweep.metered, e) / get(sweep.metered, j)
    wish = part * get(sweep.allowed, j)
    if not law.reserve[j]:
        return wish
    arriving = lower(get(sweep.ceiling, j), get(sweep.supply, j)) + get(sweep.unmetered, j)
    bearable = part * ((1 + _OVERLOAD) * capacity[j] - arriving)
    bearable = where(law.speed[j] * get(seen, j) > _QUEUED * capacity[j], 0.0, bearable)  # not its own doing
    return where(filling > bearable, where(bearable > law.lowest[e], _AMPLE, wish), wish)


@compiled
def set_rates_back(
    law: Law,
    block: int,
    settings: Singles,
    view: View,
    sweep: Sweep,
    by_rates: Singles,
    by_settings: Singles,
    by_seen: Singles,
) -> None:
    """After `set_rates`. Fills in the derivatives by [setting, store, future] and by the counts."""
    supply, ceiling, metered, unmetered, _, safe, _ = sweep
    by_supply, _, by_metered, by_unmetered, _, _, by_allowed = new_sweep(len(by_seen))
    cells, share = len(law.order), 1 / law.hold
    capacity, seen, demand, going_on = law.capacity[block], view.counts, view.demand, view.going_on
    by_seen[:] = 0.0
    for e in range(cells, len(seen)):
        if law.is_metered[e]:
            j, clearing = law.onward[e], get(demand, e) + (get(seen, e) - get(demand, e)) * share
            part = get(metered, e) / get(metered, j)
            wish = _wish(law, e, capacity, seen, clearing - _FULL * settings[MOST_QUEUE, e] * share, sweep)
            keeping = clearing - settings[LEAST_QUEUE, e] * share
            top = where(get(demand, e) < law.highest[e], law.highest[e], _AMPLE)
            rate, needed = lower(lower(wish, keeping), top), clearing - settings[MOST_QUEUE, e] * share
            by_rate = where(higher(rate, needed) < law.lowest[e], 0.0, get(by_rates, e))
            by_needed = where(needed > rate, by_rate, 0.0)
            by_rate = where(rate < top, by_rate - by_needed, 0.0)
            by_wish = where(wish < keeping, by_rate, 0.0)
            put(by_settings[MOST_QUEUE], e, -share * by_needed)
            put(by_settings[LEAST_QUEUE], e, share * (by_wish - by_rate))
            put(by_seen, e, share * (by_needed + by_rate - by_wish))
            put(by_metered, e, by_wish * get(sweep.allowed, j) / get(metered, j))
            add(by_metered, j, -1.0 * by_wish * wish / get(metered, j))
            add(by_allowed, j, by_wish * part)
    for j in law.order[::-1]:
        count, arriving = get(seen, j), lower(get(ceiling, j), get(supply, j))
        space, at_capacity = law.wave[j] * (law.jam[j] - count), get(ceiling, j) - settings[MARGIN, j] * share
        sure = lower(at_capacity, get(supply, j) - settings[BUFFER, j] * share)
        by = where(lower(space, capacity[j]) - sure < get(safe, j) - arriving, get(by_allowed, j), 0.0)
        by_count, by_ramps = where(space < capacity[j], -law.wave[j] * by, 0.0), each(0.0)
        by_buffer = where(sure < at_capacity, by, 0.0)
        put(by_settings[BUFFER], j, share * by_buffer)
        put(by_settings[MARGIN], j, share * (by - by_buffer))
        k = law.onward[j]
        if k >= 0:
            by_sent, passing = get(going_on, j) * get(by_supply, k), 1 - law.own[j] / law.speed[j]
            inflow = arriving + get(metered, j) + get(unmetered, j)
            if law.reserve[k]:
                by_peak = where(lower(inflow, capacity[j]) < law.speed[j] * count, by_sent, 0.0)
                by_count, by_sent = by_count + law.speed[j] * by_peak, by_sent - by_peak
            by_count += law.own[j] * by_sent
            by_ramps = where(inflow < capacity[j], passing * by_sent, 0.0)
        by_arriving = by_ramps + by - get(by_allowed, j)
        by_own_supply = where(get(supply, j) < get(ceiling, j), by_arriving, 0.0) - by_buffer
        if law.is_blind[j]:
            by_count += law.speed[j] * by_own_supply
            by_ramps -= by_own_supply
        put(by_supply, j, by_own_supply)
        put(by_seen, j, by_count)
        add(by_metered, j, by_ramps)
        put(by_unmetered, j, by_ramps - get(by_allowed, j))
    for e in range(cells, len(seen)):
        j = law.onward[e]
        if j >= 0:
            by = get(by_metered, e) + get(going_on, e) * get(
                by_metered if law.is_metered[e] else by_unmetered, j
            )
            add(by_seen, e, where(get(metered, e) < capacity[e], share * by, 0.0))

"""Which meters earn a run's saving, and its rates as a time-of-day table."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ..dynamics.scenario import Array, LinkKind
from .ramps import waiting_veh
from .record import Recorded

if TYPE_CHECKING:
    from .replay import Replay

PERIOD_S = 900
_RATE_STEP_VEH_H = 10
_MARGINS = (1.0, 1.1, 1.25, 1.5)  # a fixed rate cannot make up for a lean minute, so it needs some slack
_rankings: WeakKeyDictionary[Recorded, list["Meter"]] = WeakKeyDictionary()


class Meter(NamedTuple):
    """Savings are of delay, with every other meter and every sign off; NaN where none was simulated."""

    column: int
    held_veh_h: float  # waiting there, beyond that with no control
    alone_veh_h: float = math.nan
    together_veh_h: float = math.nan  # with those that rank above it


class RateTable(NamedTuple):
    edges_s: Array
    rates_veh_h: Array  # [period, link] NaN where the meter is off
    saved_veh_h: float | None  # by the table alone on the same day; None where that cannot be simulated


@dataclass(frozen=True)
class Earning:
    """The delay that a meter saved on one day, in an order that several days share."""

    link: str
    alone_veh_h: float
    together_veh_h: float  # with those before it


def common_order(days: Iterable[Sequence[Earning]]) -> list[str]:
    """The meters, by what each added in the rankings of these days."""
    added: dict[str, float] = {}
    for ranked in days:
        for meter, more in zip(ranked, added_veh_h([each.together_veh_h for each in ranked]), strict=True):
            added[meter.link] = added.get(meter.link, 0.0) + more
    return sorted(added, key=lambda link: -added[link])


def earnings(result: Recorded, order: Sequence[str] | None = None) -> tuple[Earning, ...]:
    """By default in the day's own order. Empty where the run cannot be replayed."""
    if order is None:
        ranked = (meter for meter in rank_meters(result) if not math.isnan(meter.together_veh_h))
        return tuple(Earning(result.links[m.column].id, m.alone_veh_h, m.together_veh_h) for m in ranked)
    if not order or (replay := _replay(result)) is None:
        return ()
    used = {result.links[at].id: int(at) for at in np.flatnonzero(_holding(result).any(axis=0))}
    found, columns, together = [], [], 0.0
    for link in order:
        alone = 0.0
        if link in used:
            columns.append(used[link])
            alone = replay.saved_veh_h(columns[-1:])
            together = replay.saved_veh_h(columns) if len(columns) > 1 else alone
        found.append(Earning(link, alone, together))
    return tuple(found)


def added_veh_h(together_veh_h: Sequence[float]) -> list[float]:
    """What each meter adds to those before it."""
    return np.diff(together_veh_h, prepend=0.0).tolist()


def rank_meters(result: Recorded) -> list[Meter]:
    """The meters that held anyone back. Each is the one that adds most to the saving of those before it.

    Where the run cannot be replayed they have no savings, and stand in the order of the waiting they added.
    """
    if result not in _rankings:
        held = result.trace.delay_veh_h - result.no_control_trace.delay_veh_h
        used = sorted(np.flatnonzero(_holding(result).any(axis=0)).tolist(), key=lambda column: -held[column])
        meters = [Meter(column, float(held[column])) for column in used]
        replay = _replay(result) if meters else None
        _rankings[result] = meters if replay is None else _by_saving(meters, replay)
    return _rankings[result]


def rate_table(result: Recorded) -> RateTable:
    """A meter is on in each quarter hour for half of which it held a queue, at the flow that then passed.

    Where the run can be replayed, each meter in rank order gets the margin over those flows that saves most,
    and is left out if it saves nothing.
    """
    times_s, holding = result.times_s, _holding(result)
    firsts = np.unique((times_s[:-1] + 1e-6) // PERIOD_S, return_index=True)[1]
    steps = np.diff(firsts, append=len(holding))[:, None]
    is_on = np.add.reduceat(holding.astype(int), firsts) >= steps / 2
    is_on[1:-1] |= is_on[:-2] & is_on[2:]  # drivers should not find it off for one period
    is_on &= [link.kind is LinkKind.ON_RAMP for link in result.links]
    passed = np.add.reduceat(result.trace.flow, firsts) / steps * 3600 / result.dt_s
    lane = result.settings.get("min_rate") or 0.0
    lowest = [max(lane * link.lanes, link.min_rate_veh_h or 0.0) for link in result.links]
    highest = [min(link.max_rate_veh_h or np.inf, link.capacity_veh_h) for link in result.links]

    def rates(margin: float) -> Array:
        wished = np.ceil(np.maximum(margin * passed, lowest) / _RATE_STEP_VEH_H - 1e-6) * _RATE_STEP_VEH_H
        return np.where(is_on, np.minimum(wished, highest), np.nan)

    edges_s = np.append(times_s[firsts], times_s[-1])
    if not is_on.any() or (replay := _replay(result)) is None:
        return RateTable(edges_s, rates(1.0), None)
    best = RateTable(edges_s, np.full(passed.shape, np.nan), 0.0)
    columns = [meter.column for meter in rank_meters(result) if is_on[:, meter.column].any()]
    for column in columns[: replay.affordable // len(_MARGINS)]:
        others = best.rates_veh_h
        for margin in _MARGINS:
            tried = np.where(np.arange(len(lowest)) == column, rates(margin), others)
            saved = replay.saved_by_rates_veh_h(firsts.tolist(), tried)
            if saved > 1.01 * (best.saved_veh_h or 0.0) + 0.05:
                best = RateTable(edges_s, tried, saved)
    return best


def _holding(result: Recorded) -> NDArray[np.bool_]:
    """[step, link] where a meter was on, with at least a vehicle behind it."""
    is_on = ~np.isnan(result.controls) & [link.is_source for link in result.links]
    return is_on & (waiting_veh(result, result.trace) >= 1)


def _replay(result: Recorded) -> "Replay | None":
    from .replay import replay_of  # a run with no meters should not pay for loading compiled code

    return replay_of(result)


def _by_saving(meters: list[Meter], replay: "Replay") -> list[Meter]:
    """Every place is contested while replays are affordable; after that the last contest's order stands."""
    count = min(len(meters), replay.affordable // 2)
    left = [meter._replace(alone_veh_h=replay.saved_veh_h([meter.column])) for meter in meters[:count]]
    left.sort(key=lambda meter: -meter.alone_veh_h)
    ranked, left = [left[0]._replace(together_veh_h=left[0].alone_veh_h)], left[1:]
    spare = replay.affordable - 2 * count
    while left:
        tried = len(left) if spare >= len(left) - 1 else 1
        spare -= tried - 1
        chosen = [meter.column for meter in ranked]
        rivals = [m._replace(together_veh_h=replay.saved_veh_h([*chosen, m.column])) for m in left[:tried]]
        best, *others = sorted(rivals, key=lambda meter: -meter.together_veh_h)
        ranked, left = [*ranked, best], others + left[tried:]
    return ranked + meters[count:]

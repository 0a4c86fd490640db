"""Where the queues of a speed map have their heads, and the spells during which a head stands still."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_closing, find_objects, label, median_filter

from ..dynamics.scenario import Array
from .misfit import SLOW
from .speed_map import SpeedMap

SHORTEST_S = 900.0  # a queue that stands for less is a ripple, and a shorter pause does not end one
_RELEASE = 0.25  # of the free speed: traffic that gains this much, and is over _RELEASED, has left its queue
_RELEASED = 0.55
_WANDER_KM = 1.5  # heads this close to a bottleneck's are its own
_NEXT_DOOR_KM = 2.5  # and so are those of the very next place, up to here


class Queues(NamedTuple):
    """Arrays are [day, period, place]. A queue's length and delay stand at its head, with 0 elsewhere."""

    slow: np.ndarray
    length_km: Array
    delay_veh_h: Array


def find_queues(seen: SpeedMap) -> Queues:
    """A queue is a run of slow places, which one fast reading between two near ones does not break."""
    pace = median_filter(
        seen.filled(seen.pace), (1, round(SHORTEST_S / seen.period_s) | 1, 1), mode="nearest"
    )
    pace[pace == 0] = 1.0  # a route without any reading on that day
    delays, lengths, km = seen.delays_veh_h(), seen.length_km, np.array([p.km for p in seen.places])
    queues = Queues(pace < SLOW, np.zeros_like(pace), np.zeros_like(pace))
    for route in seen.routes:
        slow, near = queues.slow[..., route], km[route][2:] - km[route][:-2] < _NEXT_DOOR_KM
        slow[..., 1:-1] |= slow[..., :-2] & slow[..., 2:] & near
        length, delay = np.zeros((2, *pace.shape[:2]))
        for at in range(route.start, route.stop):
            head = here = queues.slow[..., at]
            length, delay = here * (length + lengths[at]), here * (delay + delays[..., at])
            if at + 1 < route.stop:
                ahead, beyond = pace[..., at + 1], pace[..., min(at + 2, route.stop - 1)]
                released = (np.minimum(ahead, beyond) > _RELEASED) & (ahead > pace[..., at] + _RELEASE)
                head = here & (released | ~queues.slow[..., at + 1])
                queues.slow[..., at + 1] &= ~head
            queues.length_km[..., at], queues.delay_veh_h[..., at] = head * length, head * delay
    return queues


def head_zones(seen: SpeedMap, queues: Queues) -> Iterator[tuple[int, range]]:
    """Each place where heads stand most, with those around it to which they wander.

    The last place of a route is a zone of its own: the heads of its queues were not seen.
    """
    periods, km = (queues.length_km > 0).sum(axis=(0, 1)), np.array([p.km for p in seen.places])
    for route in seen.routes:
        left = {at for at in range(route.start, route.stop - 1) if periods[at]}
        while left:
            head = first = last = max(sorted(left), key=lambda at: periods[at])
            while first - 1 in left and km[head] - km[first - 1] < (_WANDER_KM, _NEXT_DOOR_KM)[first == head]:
                first -= 1
            while last + 1 in left and km[last + 1] - km[head] < _WANDER_KM:
                last += 1
            left -= set(range(first, last + 1))
            yield head, range(first, last + 1)
        yield route.stop - 1, range(route.stop - 1, route.stop)


def spells(active: np.ndarray, period_s: float) -> list[slice]:
    """The runs of active periods that last, with short pauses closed."""
    least = max(round(SHORTEST_S / period_s), 1)
    closed = binary_closing(np.pad(active, least), np.ones(least))[least:-least]
    return [run for (run,) in find_objects(label(closed)[0]) if active[run].sum() >= least]

"""The least rates that a meter may show: so that its queue fits the ramp, and nobody waits too long.

Drivers leave in the order in which they came. So under a longest wait W, all but those who came in the last
W − s steps must be gone s steps from now:

    rate · min(s, hold) + capacity · max(s − hold, 0)  ≥  (queue − arrivals of the last W − s steps) / share

A full merge admits only a share of what a meter offers. It is the share last seen, less an allowance for a
jam that reaches the merge while the rate stands. A rate beyond the meter's highest turns it off.
"""

import numpy as np

from .actuators import SURE_SHARE, Equipment
from .estimation.queue_filter import QueueFilter
from .kernels import kernel
from .scenario import Array

_STORAGE_CAUTION = 1.5  # standard deviations of the predicted queue that are kept free
_WAIT_CAUTION = 2.0  # those of today's queue that are taken to stand at its head
_SURGE = 1.5  # of the demand: who may come within a hold time, if that is longer than the wait


@kernel
def least_rates(
    equipment: Equipment, queues: QueueFilter, arrivals: Array, capacity: Array, admitted: Array
) -> Array:
    """[store] in vehicles a step, for the next hold time.

    `arrivals` is [step, store] up to now; whoever came earlier is taken to have come just before those.
    `admitted` is [store], the share of its offer that has lately entered the mainline.
    """
    hold, least = equipment.hold, np.zeros(len(capacity))
    for e in range(equipment.cells, len(least)):
        own, joint, other = queues.spread[e, 0], queues.spread[e, 1], queues.spread[e, 2]
        doubt = _STORAGE_CAUTION * np.sqrt(max(own + 2 * hold * joint + hold**2 * other, 0.0))
        least[e] = max(queues.demand[e] + (queues.vehicles[e] + doubt - equipment.storage[e]) / hold, 0.0)
        if equipment.wait[e] == np.inf:
            continue
        wait, share = int(equipment.wait[e] + 1e-9), SURE_SHARE * max(admitted[e], 0.05)
        due = queues.vehicles[e] + _WAIT_CAUTION * np.sqrt(max(own, 0.0))
        if wait < hold:
            least[e] = max(least[e], (due + (hold - wait) * _SURGE * queues.demand[e]) / share / hold)
        for ahead in range(wait, 0, -1):
            later = capacity[e] * max(ahead - hold, 0)
            least[e] = max(least[e], (due / share - later) / min(ahead, hold))
            if wait - ahead >= len(arrivals):
                break
            due -= arrivals[len(arrivals) - 1 - (wait - ahead), e]
    return least

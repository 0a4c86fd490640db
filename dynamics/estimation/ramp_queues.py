"""The queue on a ramp, from its loops: a count of cars in and out, which the occupancy keeps from drifting.

It is the Kalman filter of Vigos, Papageorgiou and Wang (2006), with the loops' miscount as a second state:

    queue ← queue + in − out − miscount · (in + out) / 2          occupied ≈ the interval's mean queue

Loops differ in what they see, so one filter runs for each kind, and those that predict best get the weight.
"""

import numpy as np
from numpy.typing import NDArray

from ..scenario import Array

_MEMORY = 0.98  # of the evidence for a kind of loop, from one interval to the next
_MISCOUNT_INTERVALS = 900  # in which a miscount changes by its usual size
_BUSY = (0.8, 1.1)  # outflow over the meter's rate: below, its queue has run out; above, it never did
_HIDDEN_LANE_VEH = 5.0  # a queue that a busy meter usually has, before it reaches a loop
_DOUBT_VEH = 3.0  # of a first guess


class RampQueues:
    """Arrays are [kind of loop, ramp]. Counts are in vehicles, and flows in vehicles an interval."""

    def __init__(self, lanes: Array, noise: float) -> None:
        """`noise` is the relative error that the readings are said to have."""
        kinds = [
            # Relative errors of a count and of the occupancy; the usual miscount; the occupancy's error in
            # vehicles at an idle meter and at a busy one; and whether a short queue goes unseen.
            (noise, noise, 0.0, 0.3, 0.5, 0.0),  # sees the whole ramp
            (max(noise, 0.1), max(noise, 0.2), 0.1, 1.0, 4.0, 1.0),  # sees only what stands on it
        ]
        self._counting, self._occupancy, self._usual, self._idle, self._busy, is_blind = np.array(kinds).T[
            ..., None
        ]
        self._hidden = is_blind * _HIDDEN_LANE_VEH * lanes
        zeros = np.zeros((len(kinds), len(lanes)))
        self._queue, self._miscount, self._score = zeros + np.nan, zeros.copy(), zeros.copy()
        self._covariance = np.array([zeros + _DOUBT_VEH**2, zeros, zeros + self._usual**2])

    def hear(self, arrived: Array, left: Array, occupied: Array, rate: Array) -> tuple[Array, Array]:
        """[ramp] the queue at the end of one more interval, and its variance. NaN where a reading is.

        `occupied` is the occupancy in vehicles, and `rate` what the meter allowed: inf where it was off.
        """
        queue = np.where(np.isnan(self._queue), occupied, self._queue)
        (own, joint, other), flow = self._covariance, (arrived + left) / 2
        change = arrived - left - self._miscount * flow
        error = self._counting**2 * (arrived**2 + left**2) + 0.1 + flow**2 * other
        mean, busy = queue + change / 2, np.interp(left / np.maximum(rate, 1e-9), _BUSY, (0, 1))
        surprise = occupied + busy * np.maximum(self._hidden - occupied, 0.0) - mean
        total = own - flow * joint + error / 4 + (self._idle + busy * (self._busy - self._idle)) ** 2
        total += self._occupancy**2 * (np.maximum(mean, 0.0) ** 2 + occupied**2) / 2
        by_queue, by_miscount = own - 1.5 * flow * joint + error / 2, joint - flow * other / 2
        own = own - 2 * flow * joint + error - by_queue**2 / total
        joint = joint - flow * other - by_queue * by_miscount / total
        other = other - by_miscount**2 / total + self._usual**2 / _MISCOUNT_INTERVALS
        queue = queue + change + by_queue * surprise / total
        miscount = self._miscount + by_miscount * surprise / total - joint / own * np.minimum(queue, 0.0)
        score = _MEMORY * self._score - (surprise**2 / total + np.log(total)) / 2
        for kept, new in (
            (self._queue, np.maximum(queue, 0.0)),
            (self._miscount, miscount),
            (self._score, score),
            (self._covariance, np.array([own, joint, other])),
        ):
            np.copyto(kept, new, where=np.isfinite(queue))
        weight = np.exp(score - score.max(axis=0))
        weight /= weight.sum(axis=0)
        estimate = (weight * self._queue).sum(axis=0)
        return estimate, (weight * (own + (self._queue - estimate) ** 2)).sum(axis=0)

    def assume(self, ramps: NDArray[np.bool_], queue: Array, variance: Array) -> None:
        """Go on from another estimate at these ramps, whose readings did not come."""
        self._queue[:, ramps], self._covariance[0][:, ramps] = queue[ramps], variance[ramps]
        self._covariance[1][:, ramps] = 0.0

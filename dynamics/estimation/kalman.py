"""The update of an ensemble by readings, one after another (Whitaker and Hamill 2002).

    members ← members + taper · cov(members, y) / (var y + R) · (reading − mean y − α·(y − mean y))

y is what each member would have read, R the reading's variance and α = 1 / (1 + √(R / (var y + R))). A
reading moves only what is near it along the road, so the work grows in proportion to the network.
"""

import heapq
from typing import NamedTuple

import numpy as np

from ..kernels import kernel
from ..network import Indices, Network
from ..scenario import Array

_OUTLIER = 3.0  # standard deviations, beyond which a reading is trusted less


class Reach(NamedTuple):
    """Reading k moves the rows `rows[first[k] : first[k + 1]]`, each by its `taper`."""

    first: Indices
    rows: Indices
    taper: Array


def reach_of(network: Network, places: Indices, readings: int, reach_km: float) -> Reach:
    """`places` is [row], the store that each is nearest to. The last so many rows are the readings."""
    lengths = [link.length_km for link in network.cells] + [0.0] * len(network.sources)
    beside: list[list[int]] = [[] for _ in lengths]
    for feeder, fed in zip(network.turn_from.tolist(), network.turn_to.tolist(), strict=True):
        if feeder < len(lengths) and fed < len(network.cells):
            beside[feeder].append(fed)
            beside[fed].append(feeder)
    rows_at: list[list[int]] = [[] for _ in lengths]
    for row, place in enumerate(places.tolist()):
        rows_at[place].append(row)
    first, rows, distances = [0], [], []
    for place in places[len(places) - readings :].tolist():
        ahead, seen = [(0.0, place)], {place}
        while ahead:
            km, store = heapq.heappop(ahead)
            rows += rows_at[store]
            distances += [km] * len(rows_at[store])
            for other in beside[store]:
                if other not in seen and km < 2 * reach_km:
                    seen.add(other)
                    heapq.heappush(
                        ahead, (km + min((lengths[store] + lengths[other]) / 2, reach_km / 2), other)
                    )
        first.append(len(rows))
    return Reach(np.array(first), np.array(rows, np.int64), np.exp(-((np.array(distances) / reach_km) ** 2)))


@kernel(fastmath={"reassoc", "contract"}, error_model="numpy")
def assimilate(members: Array, measured: Array, variance: Array, reach: Reach) -> Array:
    """Moves `members`, [row, member], in place. Returns [reading] each squared surprise over its variance."""
    count, first = members.shape[1], len(members) - len(measured)
    scatter, change = np.empty(count, members.dtype), np.empty(count, members.dtype)
    surprises = np.full(len(measured), np.nan)
    for k in range(len(measured)):
        if np.isnan(measured[k]):
            continue
        mean, own = 0.0, 0.0
        for m in range(count):
            mean += members[first + k, m] / count
        for m in range(count):
            scatter[m] = members[first + k, m] - mean
            own += scatter[m] ** 2 / (count - 1)
        surprise = measured[k] - mean
        surprises[k] = surprise**2 / (own + variance[k])
        total = (own + variance[k]) * max(np.sqrt(surprises[k]) / _OUTLIER, 1.0)
        kept = 1 / (1 + np.sqrt(1 - own / total))
        for m in range(count):
            change[m] = (surprise - kept * scatter[m]) / (total * (count - 1))
        for at in range(reach.first[k], reach.first[k + 1]):
            row, joint = reach.rows[at], np.float32(0.0)
            level = members[row, 0]  # so that the rounding of the mean cannot pass for a covariance
            for m in range(count):
                joint += (members[row, m] - level) * scatter[m]
            joint *= np.float32(reach.taper[at])
            for m in range(count):
                members[row, m] += joint * change[m]
    return surprises

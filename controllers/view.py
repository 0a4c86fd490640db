"""What a baseline's law sees. It runs on many days at once when it is tuned, and on one in a real run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..dynamics.estimation.readings import Readings
from ..dynamics.scenario import Array

FLOW, VEHICLES, ARRIVALS, SHOWN = range(4)  # the series of the loops
_BRIDGED = 3  # a loop counts as missing once so many of its readings in a row are


class View(NamedTuple):
    """In vehicles and steps. Each array's first axis is the day, and its last the store."""

    time_s: float
    vehicles: Array  # as the roadside's filter has them
    demand: Array
    loops: (
        Array | None
    )  # [day, series, store] means of the last minute, NaN where lost; None before the first


Law = Callable[
    [View], Array
]  # gives [day, store] what to show, inf where nothing. It remembers what it needs.


def loops_of(readings: Readings | None, covered: Array, dt_s: float) -> Array | None:
    """`covered` is [store], the counts at an occupancy of 1."""
    if readings is None or not len(readings.flow):
        return None
    hours, end = dt_s / 3600, len(readings.flow) * readings.steps
    read = np.stack(
        [series[-_BRIDGED:] for series in (readings.flow, readings.occupancy, readings.arrivals)], 1
    )
    latest = read[0]
    for newer in read[1:]:
        latest = np.where(np.isnan(newer), latest, newer)
    shown = readings.controls[end - readings.steps : end].mean(axis=0)
    return np.array([[latest[0] * hours, latest[1] * covered, latest[2] * hours, shown]])

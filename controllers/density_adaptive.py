"""Minnesota's density-adaptive metering as a Controller, on the road's loops. The law is in minnesota.py.

Each cell has a station at its middle. Loops report once a minute, so a reading serves two periods of the law.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..dynamics.kernels import kernel
from ..dynamics.network import Network, main_road
from ..dynamics.scenario import Array
from ..settings import Settings
from . import regulators
from .baseline import Baseline, stacked
from .brief import Brief
from .minnesota import PERIOD_S, Meters, Sample, decide, initial_memory, segment_density
from .tuning import Choices
from .view import ARRIVALS, FLOW, SHOWN, VEHICLES, Law, View

_MILE_KM = 1.609344
_BEHIND_MILES, _CLOSE_MILES, _SEGMENT_MILES = 1.0, 500 / 5280, 3.0
_WAIT_S = 240.0  # IRIS's default
_WAITS_S = (_WAIT_S, 480.0, 960.0, 120.0)
_STANDING = 50.0  # the occupancy of a loop under a queue: half of a lane is gaps


class _Units(NamedTuple):
    dt_s: float
    steps: int  # in a period of the law
    lane_miles: Array  # [cell]


class DensityAdaptive(Baseline):
    @classmethod
    def textbook(cls, brief: Brief, ramps: Collection[int] | None = None) -> Meters:
        return as_in_iris(brief.network, brief.settings, brief.start_s + brief.steps * brief.network.dt_s)

    @classmethod
    def choices(cls, plain: Meters, brief: Brief) -> Choices:
        """Each ramp's longest wait, which stays within any that the agency allows."""
        allowed = _allowed_waits_s(brief.network, brief.settings, plain.ramps)
        waits = [plain.wait_s, *(np.minimum(wait_s, allowed) for wait_s in _WAITS_S[1:])]
        return {"wait_s": list({wait.tobytes(): wait for wait in waits}.values())}

    @classmethod
    def period(cls, network: Network, settings: Settings) -> int:
        return _units(network).steps

    @classmethod
    def law(cls, network: Network, settings: Settings, tunings: Sequence[Meters]) -> Law:
        units, days = _units(network), stacked(tunings)
        longest = initial_memory(tunings[0]._replace(wait_s=days.wait_s))
        states, pasts = (np.array([each] * len(tunings)) for each in longest)

        def rates(view: View) -> Array:
            if view.loops is None:
                return np.full(view.vehicles.shape, np.inf)
            return _rates(days, states, pasts, units, view.loops, float(view.time_s))

        return rates


def as_in_iris(network: Network, settings: Settings, end_s: float) -> Meters:
    local = regulators.textbook(network, settings)
    segments = [list(_segment(network, cell)) for cell in local.watched.tolist()]
    shape = len(segments), max(map(len, segments), default=0)
    stations, miles = np.full(shape, -1), np.zeros(shape)
    for ramp, segment in enumerate(segments):
        stations[ramp, : len(segment)], miles[ramp, : len(segment)] = zip(*segment, strict=True)
    allowed = _allowed_waits_s(network, settings, local.ramps)
    wait_s, period_s = np.where(np.isfinite(allowed), allowed, _WAIT_S), _units(network).steps * network.dt_s
    return Meters(
        local.ramps, local.target, wait_s, local.room, stations, miles, float(period_s), float(end_s)
    )


def _allowed_waits_s(network: Network, settings: Settings, ramps: np.ndarray) -> Array:
    own = np.array([network.stores[ramp].max_wait_s or np.inf for ramp in ramps], dtype=float)
    return np.minimum(own, settings.max_wait or np.inf)


def _segment(network: Network, fed: int) -> Iterator[tuple[int, float]]:
    """The stations of the ramp that feeds this cell, each with its miles from the first."""
    onward, backward = main_road(network)
    half = [cell.length_km / _MILE_KM / 2 for cell in network.cells]
    cell: int | None = backward.get(fed)
    if cell is None or half[cell] >= _BEHIND_MILES or half[fed] < min(half[cell], _CLOSE_MILES):
        cell = fed
    miles, after = 0.0, fed if cell != fed else onward.get(fed)
    yield cell, miles
    while after is not None and (miles := miles + half[cell] + half[after]) <= _SEGMENT_MILES:
        yield after, miles
        cell, after = after, onward.get(after)


def _units(network: Network) -> _Units:
    lane_miles = np.array([cell.lanes * cell.length_km / _MILE_KM for cell in network.cells])
    return _Units(float(network.dt_s), max(1, round(PERIOD_S / network.dt_s)), lane_miles)


@kernel
def _rates(days: Any, states: np.ndarray, pasts: Array, units: _Units, read: Array, time_s: float) -> Array:
    """[day, store] vehicles a step, from a View's loops."""
    ramps, target, wait_s, storage, stations, miles, period_s, end_s = days
    rates = np.full((len(read), read.shape[2]), np.inf)
    for day, loops in enumerate(read):
        tuned = (ramps[day], target[day], wait_s[day], storage[day])
        meters = Meters(*tuned, stations[day], miles[day], period_s[day], end_s[day])
        densities, state, past = (
            loops[VEHICLES, : len(units.lane_miles)] / units.lane_miles,
            states[day],
            pasts[day],
        )
        for k, e in enumerate(meters.ramps):
            if np.isfinite(meters.target[k]):
                density = segment_density(densities, meters.stations[k], meters.miles[k])
                passages, arrivals = loops[FLOW, e] * units.steps, loops[ARRIVALS, e] * units.steps
                greens = loops[SHOWN, e] * units.steps if np.isfinite(loops[SHOWN, e]) else passages
                occupancy = _STANDING if loops[VEHICLES, e] >= 0.99 * meters.storage[k] else 0.0
                sample = Sample(density, arrivals, passages, greens, occupancy)
                rates[day, e] = (
                    decide(meters, k, state, past, sample, meters.end_s - time_s) * units.dt_s / 3600
                )
    return rates

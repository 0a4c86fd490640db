"""Futures from earlier days of the same road, corrected by the last half hour of today's readings.

Each of the sixteen futures follows the trend of one earlier day. To that it adds how far today has been from
that trend, which fades slowly; how far the last minutes were from that in turn, which fades quickly; and the
roughness of a nearby hour of that day. All links take their roughness from the same hour, in every region:
demands and splits differ much more than the mainline flows that they add up to, and this keeps that so.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..dynamics.actuators import Rules
from ..dynamics.estimation.online import OnlineEstimates
from ..dynamics.futures import Futures, Series
from ..dynamics.lanes import LANES
from ..dynamics.models.transmission import merging
from ..dynamics.network import Network
from ..dynamics.scenario import Array
from ..protocols import Observation
from ..settings import Settings

_MINUTE_S = 60.0


@dataclass(frozen=True)
class Spread:
    trend_min: int = 20  # a day's trend is its mean over this time, taken twice
    memory_min: float = 15.0  # of today's lasting departure from a trend
    lasting_min: float = 120.0  # in which that fades
    passing_min: float = 8.0  # in which the rest does: real days are rough from one 5 minutes to the next
    nearby_min: int = 60  # roughness is borrowed from within this time
    demand_drift: float = 0.02  # of all demand together, in half an hour: the days that history lacks
    capacity: float = 0.008  # relative, around what today's readings show


class History:
    spread = Spread()

    def __init__(self, network: Network, history: Sequence[Network], settings: Settings) -> None:
        self._network, self._seed = network, settings.seed
        self._hold = Rules.of(settings).hold_steps(network.dt_s)
        self._online = OnlineEstimates(network, merging(network, settings.agents_model).drop)
        self._trends, self._roughness = self._learn(history)

    def _learn(self, history: Sequence[Network]) -> tuple[Array, Array]:
        """Trends and roughness, [day, minute, source or turn]."""
        days = np.array([by_minute(day) for day in history])
        trends = _smoothed(_smoothed(days, self.spread.trend_min), self.spread.trend_min)
        return trends, days - trends

    def forecast(self, seen: Observation, steps: int) -> Futures:
        network, spread, hold = self._network, self.spread, self._hold
        like, sources = network.road(seen.time_s, steps, as_forecast=True), len(network.sources)
        ahead = (np.arange(0, steps, hold) + hold / 2) * network.dt_s / _MINUTE_S
        now = (seen.time_s - network.scenario.start_s) / _MINUTE_S
        random = np.random.default_rng([self._seed, round(seen.time_s)])  # the same draws in every region
        day = np.repeat(np.resize(random.permutation(len(self._trends)), LANES // 2), 2)
        shift = np.repeat(random.integers(-spread.nearby_min, spread.nearby_min + 1, LANES // 2), 2)
        sign = np.resize([1.0, -1.0], LANES)  # futures come in opposite pairs, so that their mean is steady
        drift = np.repeat(random.standard_normal(LANES // 2), 2) * sign

        def at(table: Array, minutes: Any, shifts: Any = 0) -> Array:
            """[minute, series, future]"""
            rows = np.clip(np.floor(minutes)[:, None] + shifts, 0, table.shape[1] - 1).astype(int)
            return table[day, rows].swapaxes(1, 2)

        rough = sign * at(self._roughness, now + np.append(-0.5, ahead), shift)
        passing = np.exp(-ahead / spread.passing_min)[:, None, None]
        series = at(self._trends, now + ahead) + rough[1:]
        blocks = {name: getattr(like, name)[::hold, :, None] for name in Series._fields}
        if seen.readings is not None and len(seen.readings.flow) > 1:
            ago, measured, error = self._online.series(seen.readings, seen.time_s, like)
            departure = measured[:, :, None] - at(self._trends, now - ago)
            lasting = _mean(departure, np.exp(-ago / spread.memory_min))
            usual = at(self._roughness, now + np.arange(-spread.nearby_min, spread.nearby_min)).var(
                axis=(0, 2)
            )
            latest, trust = _latest(departure - lasting, ago, error, usual)
            series += lasting * np.exp(-ahead / spread.lasting_min)[:, None, None]
            series += trust * (latest - rough[0]) * passing
            blocks["capacity"] = blocks["capacity"] * self._online.capacity(seen.readings)[:, None]

        arrivals = np.zeros((len(ahead), like.stores, LANES))
        growth = 1 + spread.demand_drift * np.sqrt(ahead / 30)[:, None, None] * drift
        arrivals[:, like.cells :] = np.maximum(series[:, :sources] * growth, 0.0)
        split = np.where(self._online.can_vary[:, None], np.clip(series[:, sources:], 0, 1), blocks["split"])
        total = np.zeros((len(ahead), like.stores + like.inlets, LANES))
        np.add.at(total.swapaxes(0, 1), like.turn_from, split.swapaxes(0, 1))
        luck = np.repeat(random.standard_normal((like.stores, LANES // 2)), 2, axis=1) * sign
        blocks["capacity"] = blocks["capacity"] * (1 + spread.capacity * luck)
        blocks |= {"arrivals": arrivals, "split": split / np.maximum(total[:, like.turn_from], 1.0)}
        return Futures(like, hold, Series.of(**blocks))


def by_minute(day: Network) -> Array:
    """[minute, source or turn] vehicles a step, and split ratios."""
    minutes = int(np.ceil((day.scenario.end_s - day.scenario.start_s) / _MINUTE_S))
    road = replace(day, dt_s=_MINUTE_S).road(day.scenario.start_s, minutes)
    return np.hstack([road.arrivals[:, road.cells :] * day.dt_s / _MINUTE_S, road.split])


def _smoothed(days: Array, minutes: int) -> Array:
    half = minutes // 2
    sums = np.cumsum(np.pad(days, ((0, 0), (half + 1, half), (0, 0)), mode="edge"), axis=1)
    return (sums[:, 2 * half + 1 :] - sums[:, : -2 * half - 1]) / (2 * half + 1)


def _mean(values: Array, weights: Array) -> Array:
    """Over the first axis, of those that are known. Where few are, it shrinks towards zero."""
    known = np.isfinite(values) * weights.reshape(len(values), -1, 1)
    return (known * np.nan_to_num(values)).sum(axis=0) / np.maximum(known.sum(axis=0), 0.5 * weights.max())


def _latest(departure: Array, ago: Array, error: Array, usual: Array) -> tuple[Array, Array]:
    """The last readings' mean, and how far to trust it. The noisier they are, the more of them it takes."""
    noise = error**2 / np.maximum(usual, 1e-12)
    weights = np.exp(-(ago - ago.min())[:, None] / np.clip(2 * np.sqrt(noise), 0.1, 5.0))
    count = (weights * np.isfinite(departure[:, :, 0])).sum(axis=0)
    return _mean(departure, weights), (count / (count + noise + 1e-9))[:, None]

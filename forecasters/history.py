"""Futures from earlier days of the same road, and from how today departs from them.

Each future is the usual day, which is the mean of all days, plus today's departures as one member of the
filter has them, which fade. As they fade, those of an earlier day take their place: its slow departure, and
the roughness of a nearby hour of it. All links borrow from the same day and hour, in every region: demands
and splits differ much more than the mainline flows that they add up to, and this keeps that so.
"""

from collections.abc import Sequence

import numpy as np

from ..dynamics.actuators import Rules
from ..dynamics.estimation.ensemble import Estimator
from ..dynamics.estimation.past_days import MINUTE_S
from ..dynamics.futures import Futures, Series
from ..dynamics.network import Network
from ..dynamics.scenario import Array
from ..protocols import Observation
from ..settings import Settings

FUTURES = 16  # of a plan
_NEARBY_MIN = 60  # roughness is borrowed from within this time


class History:
    def __init__(
        self,
        network: Network,
        history: Sequence[Network],
        settings: Settings,
        estimator: Estimator | None = None,
    ) -> None:
        self._network, self._seed = network, settings.seed
        self._hold = Rules.of(settings).hold_steps(network.dt_s)
        self.estimator = estimator or Estimator.of(network, history, settings)

    def forecast(self, seen: Observation, steps: int, count: int = FUTURES) -> Futures:
        """With as many futures as the filter has members, each goes on from its own."""
        network, hold, today = self._network, self._hold, self.estimator.today
        if seen.readings is not None:
            self.estimator.hear(seen.readings)
        like, firsts = network.road(seen.time_s, steps, as_forecast=True), np.arange(0, steps, hold)
        ahead = (firsts + hold / 2) * network.dt_s / MINUTE_S
        now = (seen.time_s - network.scenario.start_s) / MINUTE_S
        random = np.random.default_rng([self._seed, round(seen.time_s)])  # the same draws in every region
        fading, parts = today.fading(ahead[:, None, None, None]), today.parts[..., :count]
        items = self._borrowed(now, ahead, fading, random, count)
        items += today.usual(now + ahead)[..., None]
        drift = today.spread.demand_drift * _paired(random.standard_normal(count // 2))
        parts = fading * (parts + (today.parts.mean(axis=2) - parts.mean(axis=2))[..., None])
        luck = _paired(random.standard_normal((2, like.cells, count // 2), np.float32))
        unknown = (
            np.sqrt(1 - fading[:, :, today.capacities] ** 2) * today.own_sizes[:, today.capacities, None]
        )
        parts[:, :, today.capacities] += unknown * luck
        items += parts[:, 0] + parts[:, 1]
        items[:, today.sources] *= 1 + np.sqrt(ahead / 30)[:, None, None] * drift
        blocks = like._replace(**{name: getattr(like, name)[firsts] for name in Series._fields})
        series = Series.of(**today.series(blocks, items, parts[:, 0])._asdict())
        return Futures(
            like, hold, series, self.estimator.model.thresholds(seen.time_s + ahead * MINUTE_S, count)
        )

    def _borrowed(
        self, now: float, ahead: Array, fading: Array, random: np.random.Generator, count: int
    ) -> Array:
        """[block, item, future] what earlier days did that their own past had not foretold. Its mean is 0."""
        today, minutes = self.estimator.today, now + np.append(-0.5, ahead)[:, None]
        past, early_min = today.past, today.spread.early_min
        weights = np.full(len(past.slow), 1 / len(past.slow)) if today.weights is None else today.weights
        days = np.searchsorted(np.cumsum(weights)[:-1], (random.permutation(count) + random.random()) / count)
        rows = past.rows(minutes + early_min * _paired(random.standard_normal(count // 2)))
        slow = (past.usual[rows] + past.slow[days, rows]).swapaxes(1, 2)
        slow -= slow.mean(axis=2, keepdims=True)
        rows = past.rows(minutes + random.integers(-_NEARBY_MIN, _NEARBY_MIN + 1, count // 2))
        rough = _paired(past.rough[days[: count // 2], rows].swapaxes(1, 2))
        return slow[1:] - fading[:, 0] * slow[0] + rough[1:] - fading[:, 1] * rough[0]


def _paired(values: Array) -> Array:
    """Futures come in opposite pairs, so that their mean is steady."""
    return np.stack([values, -values], axis=-1).reshape(*values.shape[:-1], -1)

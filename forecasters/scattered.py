"""The forecast for a plant of single vehicles: the scenario's own day, with arrivals that come at random.

It knows the mean demand as the perfect forecast does. Capacities and split ratios follow today's readings, as
they do with history.
"""

from collections.abc import Sequence

import numpy as np

from ..dynamics.estimation.ensemble import Estimator
from ..dynamics.estimation.online import Spread
from ..dynamics.network import Network
from ..settings import Settings
from .history import History

# One minute's scatter says nothing of the next.
_SPREAD = Spread(trend_min=0, lasting_min=15.0, passing_min=0.1, demand=0.05, split=0.01, demand_drift=0.0)


class Scattered(History):
    def __init__(self, network: Network, history: Sequence[Network], settings: Settings) -> None:
        estimator = Estimator.of(network, (), settings, spread=_SPREAD)
        super().__init__(network, history, settings, estimator)
        past, sources = estimator.today.past, estimator.today.sources
        scatter = np.sqrt(past.usual[:, sources] * network.dt_s / 60)
        past.rough[0, :, sources] = scatter * np.random.default_rng(0).standard_normal(scatter.shape)

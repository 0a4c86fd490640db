"""Simulating the whole road when nobody holds it.

Each agent simulates its stretch from what its neighbours last said, and tells them what it would send
and what it would take, until nothing changes. What happens in a step depends only on earlier steps, so
this ends, and it ends at the trajectory of the undivided road.

Border series are [step, crossing, series], with inlets before outlets, and with one more axis for futures.
"""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from ..dynamics.models import ModelRun
from ..dynamics.network import Indices, Network
from ..dynamics.scenario import Array
from .messages import Payload
from .orders import Figures
from .peer import Stage

_SETTLED = 1e-4  # vehicles a step, or steps of price, on average over the horizon


def crossings_by_neighbour(network: Network) -> dict[str, Indices]:
    """Positions among the inlets and then the outlets, in the order of their ids, as both sides have it."""
    links = network.inlets + network.outlets
    by_id = sorted(range(len(links)), key=lambda index: links[index].id)
    neighbours = sorted({str(link.neighbour) for link in links})
    return {name: np.array([i for i in by_id if links[i].neighbour == name]) for name in neighbours}


class Exchange(Stage):
    """A stage. `simulate` runs the stretch within given borders; `figures` values the result."""

    def __init__(
        self,
        crossings: Mapping[str, Indices],
        border_in: Array,
        simulate: Callable[[Array], ModelRun],
        figures: Callable[[ModelRun], Figures],
        run: ModelRun | None = None,  # within `border_in`, if that is known
    ) -> None:
        self.crossings, self.border_in = crossings, border_in.copy()
        self.run = simulate(self.border_in) if run is None else run
        self._simulate, self._figures = simulate, figures
        self._sent: dict[str, Payload] = {}
        self._due, self._fresh = True, True
        self._valued: Figures | None = None

    def expects(self, neighbour: str) -> Mapping[str, tuple[int, ...]]:
        steps, _, *rest = self.border_in.shape
        return {"series": (steps, len(self.crossings[neighbour]), *rest)}

    def absorb(self, neighbour: str, payload: Payload) -> None:
        rows, self._due = self.crossings[neighbour], True
        if not np.array_equal(self.border_in[:, rows], payload["series"]):
            self.border_in[:, rows], self._fresh = payload["series"], False

    def is_due(self) -> bool:
        return self._due

    def unsettled(self) -> list[str]:
        return list(self.crossings) if self._due else []

    def step(self, partners: Collection[str]) -> dict[str, Payload]:
        if not self._fresh:
            self.run, self._valued = self._simulate(self.border_in), None
        self._due, self._fresh = False, True
        series, news = self.series(), {}
        for neighbour in sorted(self.crossings.keys() & partners):
            payload = {name: values.take(self.crossings[neighbour], 1) for name, values in series.items()}
            sent = self._sent.get(neighbour)
            if sent is None or any(mean_change(payload[name], sent[name]) > _SETTLED for name in payload):
                news[neighbour] = self._sent[neighbour] = payload
        return news

    def series(self) -> Payload:
        """What there is to tell. The second axis of each is the crossing."""
        return {"series": self.run.border_out}

    def figures(self) -> Figures:
        self._valued = self._valued or self._figures(self.run)
        return self._valued


def mean_change(series: Array, before: Array) -> float:
    """Over steps and futures, of all crossings together."""
    futures = series.shape[3] if series.ndim > 3 else 1
    return float(np.abs(series - before).sum()) / (len(series) * futures)

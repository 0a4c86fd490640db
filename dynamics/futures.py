"""Any number of futures of one road, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .network import Road
from .scenario import Array


class Series(NamedTuple):
    """Those of a Road, as [block of steps, element or turn, future]. The last block holds from then on."""

    split: Any
    speed: Any
    capacity: Any
    wave: Any
    jam: Any
    arrivals: Any

    @classmethod
    def of(cls, count: int = 1, **series: Array) -> "Series":
        """In single precision. Each has one future, or all: as many as the others, or `count`."""
        count = max(count, *(each.shape[2] for each in series.values()))
        full = {name: np.broadcast_to(each, (*each.shape[:2], count)) for name, each in series.items()}
        return cls(**{name: np.array(each, np.float32, order="C") for name, each in full.items()})


@dataclass(frozen=True)
class Futures(Sequence[Road]):
    """What a Forecaster returns, in the form that agents plan with."""

    like: Road  # for its turns, and its length unless `length` says otherwise
    hold: int  # steps in a block
    series: Series
    threshold: Array | None = None  # [block, cell, future]
    weights: Array | None = None  # [future] they sum to one; None: all are equally likely
    length: int | None = None  # in steps

    @classmethod
    def of(cls, roads: Sequence[Road], hold: int, count: int | None = None) -> "Futures":
        """Each series is its mean over a block. With `count`, the roads are repeated or thinned to so
        many."""
        if isinstance(roads, Futures) and roads.hold == hold and count in (None, len(roads)):
            return roads
        count = count or len(roads)
        chosen = [roads[future * len(roads) // count] for future in range(count if len(roads) > 1 else 1)]
        firsts = np.arange(0, chosen[0].steps, hold)
        lengths = np.diff(firsts, append=chosen[0].steps)[:, None]

        def blocks(name: str) -> Array:
            return np.stack([np.add.reduceat(getattr(road, name), firsts) / lengths for road in chosen], -1)

        threshold = None if any(road.threshold is None for road in chosen) else blocks("threshold")
        series = Series.of(count, **{name: blocks(name) for name in Series._fields})
        return cls(chosen[0], hold, series, None if threshold is None else threshold.astype(np.float32))

    @property
    def steps(self) -> int:
        return self.like.steps if self.length is None else self.length

    def __len__(self) -> int:
        return max(each.shape[2] for each in self.series)

    def __getitem__(self, future: Any) -> Any:
        if isinstance(future, slice):
            return [self[each] for each in range(len(self))[future]]
        future = range(len(self))[future]
        return self._road(lambda series: series[:, :, min(future, series.shape[2] - 1)])

    def mean(self, values: Array) -> Array:
        """Over the last axis, by the weights."""
        count, kind = values.shape[-1], np.result_type(values, np.float32)
        weights = np.full(count, 1 / count) if self.weights is None or count == 1 else self.weights
        return (values.reshape(-1, count) @ weights.astype(kind)).astype(float).reshape(values.shape[:-1])

    def expected(self) -> Road:
        return self._road(lambda series: self.mean(series.astype(float)))._replace(threshold=None)

    def _road(self, reduced: Callable[[Any], Any]) -> Road:
        blocks = np.arange(self.steps) // self.hold
        series = self.series._asdict() | {"threshold": self.threshold}
        rows = {name: reduced(each).astype(float) for name, each in series.items() if each is not None}
        by_step: dict[str, Any] = {name: each.take(blocks, 0, mode="clip") for name, each in rows.items()}
        return self.like._replace(threshold=None)._replace(**by_step)

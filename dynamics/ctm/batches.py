"""Any number of futures, a few steps at a time, from any step on."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..futures import Futures
from ..network import Indices
from ..scenario import Array
from .kinds import CellModel
from .loop import Inputs, Outputs, run_forward
from .policies import Rule
from .simd import BATCH, Singles, allocate
from .simulate import _workspace, simulate
from .state import State


class Batches:
    """As `simulate` would run them. The road is laid out only once: that costs more than a few steps.

    What it returns is of the last call to `advance`, and ends in [store, future].
    """

    def __init__(self, futures: Futures, vehicles: Array, model: CellModel, step: int, most: int) -> None:
        """From those `vehicles`, they run with no control up to `step`. A call has `most` steps at most."""
        lead = simulate(replace(futures, length=step), State(vehicles), model=model, every=max(step, 1))
        _, self._whole, rules, ends = zip(*lead._batches, strict=True)
        self._count, self._step, self._steps, self._rule = len(futures), step, 0, rules[0]._replace(hold=most)
        batches, (cells, stores, elements, *_) = len(ends), self._whole[0].sizes
        self._vehicles = allocate((batches, most + 1, stores), BATCH)
        self._hidden = allocate((batches, most + 1 if model.settling else 1, cells), BATCH)
        self._vehicles[:, 0], self._hidden[:, 0] = (
            [e.vehicles[-1] for e in ends],
            [e.hidden[-1] for e in ends],
        )
        self._flow = allocate((batches, most, elements), BATCH)
        self._controls = allocate((batches, 1, stores), BATCH)
        self._controls[:] = np.inf
        self._unused = allocate((1, stores), BATCH), allocate((1, stores), BATCH), allocate((most, 0), BATCH)
        self._workspace = _workspace(self._whole[0], 1, BATCH)
        self._rows: list[int] = []
        self._given: list[Inputs] = []  # the batches' roads, cut to those rows

    def advance(self, stores: Indices, controls: Array, steps: int) -> None:
        """Hold the controls, [store, future], at those stores. Others keep theirs."""
        vehicles, hidden = self._vehicles, self._hidden
        vehicles[:, 0], hidden[:, 0] = (
            vehicles[:, self._steps],
            hidden[:, min(self._steps, hidden.shape[1] - 1)],
        )
        padded = np.full((len(stores), len(vehicles), BATCH), np.inf, np.float32)
        padded.reshape(len(stores), -1)[:, : self._count] = controls
        self._controls[:, 0, stores] = padded.swapaxes(0, 1)
        rows = [step // self._whole[0].hold for step in range(self._step, self._step + steps)]
        if rows != self._rows:
            self._rows, self._given = rows, [_during(given, rows) for given in self._whole]
        hold, _, *rest = self._rule
        for given, base, *out in zip(self._given, self._controls, vehicles, hidden, self._flow, strict=True):
            run_forward(given, Rule(hold, base, *rest), Outputs(*out, *self._unused), *self._workspace)
        self._step, self._steps = self._step + steps, steps

    def end(self) -> Singles:
        return self._joined(self._vehicles[:, self._steps, None], np.float32)[0]

    def vehicles(self, stores: Indices) -> Array:
        """At the start of each step, and at the end."""
        return self._joined(self._vehicles[:, : self._steps + 1].take(stores, axis=2), float)

    def flow(self, stores: Indices) -> Array:
        return self._joined(self._flow[:, : self._steps].take(stores, axis=2), float)

    def spent(self) -> Singles:
        """[future] vehicle-steps on the whole road."""
        counts = self._vehicles[:, : self._steps].reshape(len(self._vehicles), -1, BATCH)
        return (np.ones(counts.shape[1], np.float32) @ counts).ravel()[: self._count]

    def _joined(self, batches: Singles, kind: Any) -> Any:
        joined = np.ascontiguousarray(batches.transpose(1, 2, 0, 3), kind)
        return joined.reshape(*joined.shape[:2], -1)[..., : self._count]


def _during(given: Inputs, rows: list[int]) -> Inputs:
    """With a step for each of these rows of its series."""
    if rows[0] == rows[-1]:
        series = [each[min(rows[0], len(each) - 1), None] for each in given.series]
    else:
        series = [each.take(rows, 0, mode="clip") for each in given.series]
    return given._replace(steps=len(rows), every=1, hold=1, series=tuple(series))

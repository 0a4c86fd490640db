"""Futures under a controller written in Python, which decides between short stretches of steps."""

from dataclasses import replace

import numpy as np

from ..futures import Futures
from .kinds import CellModel
from .loop import Inputs, Outputs, run_forward
from .policies import Rule
from .simd import BATCH, allocate
from .simulate import simulate, workspace
from .state import State


class Stepper:
    """`simulate` prepares its arrays at every call, which takes many times as long as a minute's steps.

    Here they are prepared once, and change in place. Each is [batch, row, item, BATCH]. Set `controls` before
    a stretch, and read `vehicles` and `flow` after it, as in a Trajectory. Futures beyond those that were
    given repeat the first of their batch.
    """

    def __init__(self, futures: Futures, state: State, model: CellModel, most: int, start: int = 0) -> None:
        """They run with no control up to step `start`. A stretch has `most` steps at most."""
        lead = simulate(replace(futures, length=start), state, model=model, every=max(start, 1))
        _, self._whole, rules, self._leads = zip(*lead.batches, strict=True)
        batches, (cells, stores, elements, *_) = len(rules), self._whole[0].sizes
        self.vehicles = allocate((batches, most + 1, stores), BATCH)
        self._hidden = allocate((batches, most + 1 if model.settling else 1, cells), BATCH)
        self.flow = allocate((batches, most, elements), BATCH)
        self.controls = allocate((batches, 1, stores), BATCH)
        self._unused = allocate((1, stores), BATCH), allocate((1, stores), BATCH), allocate((most, 0), BATCH)
        self._rule = rules[0]._replace(hold=most)
        self._workspace, self._start = workspace(self._whole[0], 1, BATCH), start
        self._within_a_row: dict[tuple[int, int], list[Inputs]] = {}
        self.restart()

    def restart(self) -> None:
        self.vehicles[:, 0] = [lead.vehicles[-1] for lead in self._leads]
        self._hidden[:, 0] = [lead.hidden[-1] for lead in self._leads]
        self.controls[:] = np.inf
        self._step, self.steps = self._start, 0  # the second is the last stretch's length

    def advance(self, steps: int) -> None:
        self.vehicles[:, 0] = self.vehicles[:, self.steps]
        self._hidden[:, 0] = self._hidden[:, min(self.steps, self._hidden.shape[1] - 1)]
        hold, _, *rest = self._rule  # each batch's views are made anew, or a copy would not own them
        batches = zip(self._roads(steps), self.controls, self.vehicles, self._hidden, self.flow, strict=True)
        for given, base, *kept in batches:
            out = Outputs._make((*kept, *self._unused))
            run_forward(given, Rule(hold, base, *rest), out, *self._workspace)
        self._step, self.steps = self._step + steps, steps

    def _roads(self, steps: int) -> list[Inputs]:
        """Those of the next stretch."""
        hold = self._whole[0].hold
        first, last = self._step // hold, (self._step + steps - 1) // hold
        if first < last:
            return self._cut(np.arange(self._step, self._step + steps) // hold, steps)
        if (first, steps) not in self._within_a_row:
            self._within_a_row[first, steps] = self._cut(first, steps)
        return self._within_a_row[first, steps]

    def _cut(self, rows: int | np.ndarray, steps: int) -> list[Inputs]:
        def of(series: np.ndarray) -> np.ndarray:
            at = np.minimum(rows, len(series) - 1)
            return series[at] if at.ndim else series[at : at + 1]

        return [
            given._replace(steps=steps, every=1, hold=1, series=tuple(map(of, given.series)))
            for given in self._whole
        ]

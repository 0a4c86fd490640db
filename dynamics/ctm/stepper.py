"""A batch of futures under a controller written in Python, which decides between blocks of steps."""

import numpy as np

from ..futures import Futures
from .kinds import CellModel
from .loop import Outputs, run_forward
from .simd import BATCH, allocate
from .simulate import _workspace, simulate
from .state import State


class Stepper:
    """`simulate` prepares its arrays at every call, which takes many times as long as a minute's steps.

    Here they are prepared once, and change in place. All are [..., store, BATCH]; futures beyond those that
    were given repeat the first. A block is the futures' `hold` steps.
    """

    def __init__(self, road: Futures, state: State, model: CellModel) -> None:
        ((_, given, rule, first),) = simulate(road, state, model=model, every=road.steps)._batches
        hold, stores = road.hold, road.like.stores
        self.lengths = [min(hold, road.steps - start) for start in range(0, road.steps, hold)]
        self._blocks = [
            given._replace(
                steps=steps, every=1, series=tuple(s[min(at, len(s) - 1) :][:1] for s in given.series)
            )
            for at, steps in enumerate(self.lengths)
        ]
        self._first, self._rule = first, rule._replace(hold=hold, base=allocate((1, stores), BATCH))
        records = (hold + 1, hold + 1, hold, 1, 1, hold)
        self._out = Outputs(
            *(allocate((n, a.shape[1]), BATCH, zero=True) for n, a in zip(records, first, strict=True))
        )
        self._space = _workspace(given, 1, BATCH)
        self.controls = self._rule.base[0]  # to be set before each block
        self.vehicles, self.flow = self._out.vehicles, self._out.flow  # of the last block, as in a Trajectory
        self._steps = 0

    def restart(self) -> None:
        self._out.vehicles[0], self._out.hidden[0], self._steps = (
            self._first.vehicles[0],
            self._first.hidden[0],
            0,
        )
        self.controls[:] = np.inf

    def advance(self, block: int) -> None:
        out, steps = self._out, self._steps
        out.vehicles[0], out.hidden[0] = out.vehicles[steps], out.hidden[steps]
        run_forward(self._blocks[block], self._rule, out, *self._space)
        self._steps = self.lengths[block]

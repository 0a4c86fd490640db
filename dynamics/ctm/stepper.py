"""Many futures, a few steps at a time, for a policy that is not compiled."""

from dataclasses import replace

import numpy as np

from ..futures import Futures
from ..scenario import Array
from .kinds import CellModel
from .loop import Outputs, run_forward
from .simd import BATCH, Singles, allocate
from .simulate import _workspace, simulate
from .state import State


class Stepper:
    """As `simulate` would run them. The road is laid out only once: that costs more than a few steps."""

    def __init__(self, futures: Futures, vehicles: Array, model: CellModel, step: int = 0) -> None:
        """`vehicles` are those at the futures' start, from where they run with no control up to `step`."""
        lead = simulate(replace(futures, length=step), State(vehicles), model=model, every=max(step, 1))
        self._count, self._step = len(futures), step
        self._batches = [(given, rule) for _, given, rule, _ in lead._batches]
        self._vehicles, self._hidden = (
            np.stack([getattr(out, name)[-1] for *_, out in lead._batches]) for name in ("vehicles", "hidden")
        )

    @property
    def vehicles(self) -> Singles:
        """[store, future]"""
        return self._joined(self._vehicles[:, None])[0]

    def advance(self, controls: Array, steps: int) -> tuple[Singles, Singles]:
        """Hold the controls, [store, future]. Returns vehicles and flow as a Trajectory has them."""
        first, batches = self._batches[0][0], len(self._batches)
        (cells, stores, elements, *_), hold = first.sizes, first.hold
        padded = np.full((stores, batches * BATCH), np.inf, np.float32)
        padded[:, : self._count] = controls
        base = np.ascontiguousarray(padded.reshape(1, stores, batches, BATCH).transpose(2, 0, 1, 3))
        vehicles = allocate((batches, steps + 1, stores), BATCH)
        flow = allocate((batches, steps, elements), BATCH)
        hidden = allocate((batches, steps + 1 if first.settling else 1, cells), BATCH)
        vehicles[:, 0], hidden[:, 0] = self._vehicles, self._hidden
        unused = allocate((1, stores), BATCH), allocate((1, stores), BATCH), allocate((steps, 0), BATCH)
        workspace = _workspace(first, 1, BATCH)
        rows = (self._step + np.arange(steps)) // hold
        is_one_row, row = rows[0] == rows[-1], int(rows[0])
        for batch, (given, rule) in enumerate(self._batches):
            if is_one_row:
                series = [each[row : row + 1] if len(each) > row else each[-1:] for each in given.series]
            else:
                series = [each.take(rows, 0, mode="clip") for each in given.series]
            given = given._replace(steps=steps, every=1, hold=1, series=tuple(series))
            out = Outputs(vehicles[batch], hidden[batch], flow[batch], *unused)
            run_forward(given, rule._replace(hold=steps, base=base[batch]), out, *workspace)
        self._vehicles, self._hidden, self._step = vehicles[:, -1], hidden[:, -1], self._step + steps
        return self._joined(vehicles), self._joined(flow)

    def _joined(self, batches: Singles) -> Singles:
        _, rows, items, _ = batches.shape
        return batches.transpose(1, 2, 0, 3).reshape(rows, items, -1)[..., : self._count]

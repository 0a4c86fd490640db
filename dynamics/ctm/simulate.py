"""The one way to run a cell transmission model, and to differentiate the run.

    run = simulate(road, state, policy, borders, model=cell_model(network, "breakdown"))
    by = gradient(run, Cost(spent=1.0))

A Road is run in double precision. Futures are run side by side in single precision, and every result then has
one more axis, the last, for the future. So may any input, where the futures differ in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..futures import Futures, Series
from ..network import Road
from ..scenario import Array
from .frames import ROWS
from .kinds import CellModel
from .law import NO_LAW, SETTINGS
from .loop import Inputs, Outputs, run_backward, run_forward
from .policies import SCRATCH_ROWS, Feedback, Policy, Rule
from .simd import BATCH, allocate
from .state import State

AMPLE = 1e3  # vehicles a step: what an open border takes
_NO_SETTINGS, _NOTHING = np.zeros((0, 0, 0), np.float32), np.zeros(0)


@dataclass(frozen=True)
class Trajectory:
    """A run, in vehicles and steps. A *record* is `every` steps."""

    vehicles: Array  # [record + 1, store] at the start of each, and at the end
    hidden: Array  # [record + 1, cell] likewise; one row of zeros unless breakdowns last
    flow: Array  # [record, element] vehicles that left each cell, source and inlet
    spent: Array  # [record, store] vehicle-steps, counted at the start of each step
    controls: Array  # [block, store] what the policy came to
    border_out: Array  # [step, crossing, 2] what there is to tell the neighbours (step.py)
    _batches: Sequence[tuple["_Batch", Inputs, Rule, Outputs]] = field(repr=False)

    @property
    def state(self) -> State:
        """At the end."""
        return State(self.vehicles[-1], self.hidden[-1])


class Cost(NamedTuple):
    """The derivatives of a cost by a run.

    Each is one number, or has the shape of that part of the run. One record may stand for all, and the last
    axis is needed only where the futures differ.
    """

    spent: Any = 0.0
    flow: Any = 0.0
    end: Any = 0.0  # by the last row of the vehicles
    border_out: Any = 0.0
    hidden: Any = 0.0  # by its last row


class Gradient(NamedTuple):
    """Each future's own, without its weight."""

    policy: Array  # by a Policy's base, or by a Feedback's settings
    state: State
    borders: Array
    road: Series | None  # if it was asked for. The law is taken to see the demand as it was


class _Batch(NamedTuple):
    """Some of the futures, and how to lay arrays out for them."""

    first: int
    count: int
    width: int
    has_axis: bool

    def laid_out(self, values: Any, shape: tuple[int, ...]) -> Any:
        """[row, item, width], from a number or an array of that shape. Its first axis may be of any
        length."""
        values = np.asarray(values)
        if values.ndim <= len(shape):
            values = values.reshape((1,) * (len(shape) - values.ndim) + values.shape + (1,))
        elif values.shape[-1] > 1:
            values = values[..., self.first : self.first + self.count]
        shape, kind = (len(values), *shape[1:]), np.float64 if self.width == 1 else np.float32
        is_ready = values.dtype == kind and values.flags.c_contiguous and values.flags.writeable
        if not is_ready or values.shape != (*shape, self.width):
            given, values = values, allocate(shape, self.width)
            if 1 < given.shape[-1] < self.width:
                values[..., : self.count], values[..., self.count :] = given, given[..., :1]
            else:
                values[...] = given
        return values if len(shape) == 2 else values.reshape(len(values), shape[1] * shape[2], self.width)


def _joined(batches: Sequence[_Batch], arrays: Sequence[Any]) -> Any:
    if not batches[0].has_axis:
        return arrays[0][..., 0]
    parts = [array[..., : batch.count] for batch, array in zip(batches, arrays, strict=True)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def open_borders(road: Road) -> Array:
    """Nothing comes in, and everything may leave."""
    borders = np.zeros((1, road.inlets + road.outlets, 2))
    borders[:, road.inlets :, 0] = AMPLE
    return borders


def simulate(
    road: Road | Futures,
    state: State | Array,
    policy: Policy | Feedback | None = None,
    borders: Array | None = None,
    *,
    model: CellModel | None = None,
    every: int = 1,
    doubles: bool = False,
) -> Trajectory:
    """Run the road from that state, or from those vehicles.

    With no `policy` all is released, and with no `model` it is link-node. `borders` is [step, crossing, 2],
    what the neighbours told. Results are kept for records of `every` steps, which saves time and memory.
    With `doubles`, futures too are run in double precision, one after another.
    """
    like, hold, series = (road, 1, road) if isinstance(road, Road) else (road.like, road.hold, road.series)
    if isinstance(road, Road):
        batches = [_Batch(0, 1, 1, False)]
    else:
        width, count = 1 if doubles else BATCH, len(road)
        batches = [_Batch(at, min(width, count - at), width, True) for at in range(0, count, width)]
    state = state if isinstance(state, State) else State(state)
    model = CellModel(_NOTHING, np.zeros(like.cells)) if model is None else model
    steps, cells, stores, crossings = road.steps, like.cells, like.stores, like.inlets + like.outlets
    elements, turns, records = stores + like.inlets, len(like.turn_from), -(-steps // every)
    feeders = int(np.bincount(like.turn_to).max()) if len(model.priority) else 0
    sizes = (cells, stores, elements, cells + like.outlets, turns, feeders)
    first_turn = like.turn_from.searchsorted(np.arange(elements + 1))
    graph = (first_turn, like.turn_from, like.turn_to, np.arange(turns) if feeders else like.turn_to)
    threshold = 1.0 if road.threshold is None else road.threshold
    columns = (*(getattr(series, name) for name in Series._fields), threshold)
    lengths = (turns, stores, stores, cells, cells, stores, cells)
    if len(model.drop) != cells or len(model.priority) not in (0, turns):
        raise ValueError("the model is that of another network")
    runs = []
    for batch in batches:
        width, rule = batch.width, _rule(batch, policy, steps, stores)
        rows = tuple(batch.laid_out(each, (0, length)) for each, length in zip(columns, lengths, strict=True))
        border_in = batch.laid_out(open_borders(like) if borders is None else borders, (0, crossings, 2))
        given = Inputs(steps, every, hold, sizes, model.settling, graph, *model[:2], rows, border_in)
        out = Outputs(
            allocate((records + 1, stores), width),
            allocate((records + 1 if model.settling else 1, cells), width, zero=not model.settling),
            allocate((records, elements), width),
            allocate((records if every > 1 else 1, stores), width),
            allocate((-(-steps // rule.hold), stores), width),
            allocate((steps, 2 * crossings), width, zero=True),
        )
        out.vehicles[0] = batch.laid_out(state.vehicles[None], (0, stores))[0]
        if model.settling:
            out.hidden[0] = 0.0 if state.hidden is None else batch.laid_out(state.hidden[None], (0, cells))[0]
        run_forward(given, rule, out, *_workspace(given, 1, width))
        runs.append((batch, given, rule, out))
    vehicles, hidden, flow, spent, controls, told = (
        _joined(batches, arrays) for arrays in zip(*(run[3] for run in runs), strict=True)
    )
    told = told.reshape(steps, crossings, 2, *told.shape[2:])
    return Trajectory(vehicles, hidden, flow, spent if every > 1 else vehicles[:-1], controls, told, runs)


def gradient(run: Trajectory, cost: Cost, *, road: bool = False) -> Gradient:
    """The derivatives of that cost by all that the run was given, by the discrete adjoint."""
    results = []
    for batch, given, rule, out in run._batches:
        (cells, stores, elements, *_), width = given.sizes, batch.width
        crossings = given.border_in.shape[1] // 2
        tape, scratch = _workspace(given, given.every + 2, width)
        by_counts, by_down = tape[-ROWS, :stores], tape[1 - ROWS, :cells]
        by_counts[:] = batch.laid_out(np.asarray(cost.end)[None], (0, stores))[0]
        by_down[:] = batch.laid_out(np.asarray(cost.hidden)[None], (0, cells))[0] if given.settling else 0.0
        weights = (
            batch.laid_out(cost.spent, (0, stores)),
            batch.laid_out(cost.flow, (0, elements)),
            batch.laid_out(cost.border_out, (0, crossings, 2)),
        )
        by_block = allocate((1, stores), width, zero=True)
        by_series = tuple(allocate(s.shape[:2], width, zero=True) if road else by_block for s in given.series)
        by_policy = allocate((len(rule.settings) * SETTINGS or len(rule.base), stores), width, zero=True)
        by_in = allocate((given.steps, 2 * crossings), width, zero=True)
        run_backward(given, rule, out, tape, scratch, weights, (by_series, by_block, by_policy, by_in), road)
        if len(rule.settings):
            by_policy = by_policy.reshape(-1, SETTINGS, stores, width)
        by_in = by_in.reshape(given.steps, crossings, 2, width)
        results.append((by_policy, by_counts, by_down, by_in, *(by_series[:-1] if road else ())))
    batches = [each[0] for each in run._batches]
    by_policy, by_counts, by_down, by_in, *by_road = (_joined(batches, r) for r in zip(*results, strict=True))
    return Gradient(by_policy, State(by_counts, by_down), by_in, Series(*by_road) if road else None)


def _rule(batch: _Batch, policy: Policy | Feedback | None, steps: int, stores: int) -> Rule:
    if policy is None:
        policy = Policy.fixed(np.full((1, stores), np.inf), max(steps, 1))
    if isinstance(policy, Policy):
        if len(policy.gain) != stores or len(policy.lowest) != stores or (steps and not len(policy.base)):
            raise ValueError("the policy is that of another network")
        base = batch.laid_out(policy.base, (0, stores))
        return Rule(policy.hold, base, policy.gain, policy.lowest, NO_LAW, _NO_SETTINGS, base, base)
    law, settings, misread, going_on = policy
    if not -(-steps // law.hold) <= len(settings) <= len(law.capacity) or settings.shape[2] != stores:
        raise ValueError("the law does not cover the run")
    misread = batch.laid_out(1.0 if misread is None else misread, (0, stores))
    going_on = batch.laid_out(law.going_on if going_on is None else going_on, (0, stores))
    return Rule(law.hold, misread, _NOTHING, _NOTHING, law, settings, misread, going_on)


def _workspace(given: Inputs, slots: int, width: int) -> tuple[Any, Any]:
    items = max(given.sizes[:5]) | 1  # odd, so that the rows do not crowd into the same sets of the cache
    return allocate((slots * ROWS, items), width), allocate((SCRATCH_ROWS, items), width)

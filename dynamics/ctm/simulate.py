"""The one way to run a cell transmission model, and to differentiate the run.

    run = simulate(road, state, policy, borders, model=cell_model(network, "breakdown"))
    by = gradient(run, Cost(spent=1.0))

A Road is run in double precision. Futures are run side by side in single precision, and every result then has
one more axis, the last, for the future. So may any input, where the futures differ in it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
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
    batches: Sequence[tuple["_Batch", Inputs, Rule, Outputs]] = field(repr=False)  # for this package alone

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
    size: int
    width: int
    has_axis: bool

    def laid_out(self, values: Any, shape: tuple[int, ...]) -> Any:
        """[row, item, width], from a number or an array of that shape. Its first axis may be of any
        length."""
        if type(values) is float:
            return _filled(values, math.prod(shape[1:]), self.width)
        values = np.asarray(values)
        if (
            self.width == 1
            and values.shape[1:] == shape[1:]
            and values.dtype == float
            and values.flags.carray
        ):
            return values.reshape(len(values), math.prod(shape[1:]), 1)
        if values.ndim <= len(shape):
            values = values.reshape((1,) * (len(shape) - values.ndim) + values.shape + (1,))
        elif values.shape[-1] > 1:
            values = values[..., self.first : self.first + self.size]
        shape, kind = (len(values), *shape[1:]), np.float64 if self.width == 1 else np.float32
        is_ready = values.dtype == kind and values.flags.c_contiguous and values.flags.writeable
        if not is_ready or values.shape != (*shape, self.width):
            given, values = values, allocate(shape, self.width)
            if 1 < given.shape[-1] < self.width:
                values[..., : self.size], values[..., self.size :] = given, given[..., :1]
            else:
                values[...] = given
        return values if len(shape) == 2 else values.reshape(len(values), shape[1] * shape[2], self.width)


@lru_cache(maxsize=256)
def _filled(value: float, items: int, width: int) -> Any:
    """One row, which is only ever read."""
    values = allocate((1, items), width)
    values[:] = value
    return values


def _joined(runs: Sequence[Any], results: Sequence[Sequence[Any]]) -> list[Any]:
    """Each batch has a tuple of arrays; this has the futures of all."""
    if not runs[0][0].has_axis:
        return [array[..., 0] for array in results[0]]
    parts = [[array[..., : run[0].size] for array in each] for run, each in zip(runs, results, strict=True)]
    return parts[0] if len(parts) == 1 else [np.concatenate(each, -1) for each in zip(*parts, strict=True)]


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
    elements, turns = stores + like.inlets, len(like.turn_from)
    feeders = int(np.bincount(like.turn_to).max()) if len(model.priority) else 0
    sizes = (cells, stores, elements, cells + like.outlets, turns, feeders)
    first_turn = like.turn_from.searchsorted(np.arange(elements + 1))
    graph = (first_turn, like.turn_from, like.turn_to, np.arange(turns) if feeders else like.turn_to)
    threshold = 1.0 if road.threshold is None else road.threshold
    columns = (*(getattr(series, name) for name in Series._fields), threshold)
    lengths = (turns, stores, stores, cells, cells, stores, cells)
    if len(model.drop) != cells or len(model.priority) not in (0, turns):
        raise ValueError("the model is that of another network")
    starts = []
    for batch in batches:
        rows = tuple(batch.laid_out(each, (0, length)) for each, length in zip(columns, lengths, strict=True))
        given = Inputs(steps, every, hold, sizes, model.settling, graph, *model[:2], rows, None)
        vehicles = batch.laid_out(state.vehicles[None], (0, stores))[0]
        hidden = batch.laid_out(0.0 if state.hidden is None else state.hidden[None], (0, cells))[0]
        starts.append((batch, given, vehicles, hidden))
    return _run(starts, policy, open_borders(like) if borders is None else borders, crossings)


def rerun(run: Trajectory, policy: Policy | Feedback | None, borders: Array) -> Trajectory:
    """The same road from the same state. On a short road, that saves most of the time of `simulate`."""
    starts = [(batch, given, out.vehicles[0], out.hidden[0]) for batch, given, _, out in run.batches]
    return _run(starts, policy, borders, run.border_out.shape[1])


def _run(
    starts: Sequence[Any], policy: Policy | Feedback | None, borders: Array, crossings: int
) -> Trajectory:
    runs = []
    for batch, given, vehicles, hidden in starts:
        cells, stores, elements = given.sizes[:3]
        steps, every, width = given.steps, given.every, batch.width
        rule, records = _rule(batch, policy, steps, stores), -(-steps // every)
        given = Inputs._make((*given[:-1], batch.laid_out(borders, (0, crossings, 2))))
        out = Outputs(
            allocate((records + 1, stores), width),
            allocate((records + 1 if given.settling else 1, cells), width),
            allocate((records, elements), width),
            allocate((records if every > 1 else 1, stores), width),
            allocate((-(-steps // rule.hold), stores), width),
            allocate((steps, 2 * crossings), width, zero=True),
        )
        out.vehicles[0], out.hidden[0] = vehicles, hidden if given.settling else 0.0
        run_forward(given, rule, out, *workspace(given, 1, width))
        runs.append((batch, given, rule, out))
    vehicles, hidden, flow, spent, controls, told = _joined(runs, [run[3] for run in runs])
    told = told.reshape(steps, crossings, 2, *told.shape[2:])
    return Trajectory(vehicles, hidden, flow, spent if every > 1 else vehicles[:-1], controls, told, runs)


def gradient(run: Trajectory, cost: Cost, *, road: bool = False) -> Gradient:
    """The derivatives of that cost by all that the run was given, by the discrete adjoint."""
    results = []
    for batch, given, rule, out in run.batches:
        (cells, stores, elements, *_), width = given.sizes, batch.width
        crossings = given.border_in.shape[1] // 2
        tape, scratch = workspace(given, given.every + 2, width)
        by_counts, by_down = tape[-ROWS, :stores], tape[1 - ROWS, :cells]
        by_counts[:] = batch.laid_out(np.asarray(cost.end)[None], (0, stores))[0]
        by_down[:] = batch.laid_out(np.asarray(cost.hidden)[None], (0, cells))[0] if given.settling else 0.0
        weights = (
            batch.laid_out(cost.spent, (0, stores)),
            batch.laid_out(cost.flow, (0, elements)),
            batch.laid_out(cost.border_out, (0, crossings, 2)),
        )
        by_block = allocate((1, stores), width, zero=True)
        by_series = (by_block,) * len(given.series)
        if road:
            by_series = tuple(allocate(each.shape[:2], width, zero=True) for each in given.series)
        by_policy = allocate((len(rule.settings) * SETTINGS or len(rule.base), stores), width, zero=True)
        by_in = allocate((given.steps, 2 * crossings), width, zero=True)
        run_backward(given, rule, out, tape, scratch, weights, (by_series, by_block, by_policy, by_in), road)
        if len(rule.settings):
            by_policy = by_policy.reshape(-1, SETTINGS, stores, width)
        by_in = by_in.reshape(given.steps, crossings, 2, width)
        results.append((by_policy, by_counts, by_down, by_in, *(by_series[:-1] if road else ())))
    by_policy, by_counts, by_down, by_in, *by_road = _joined(run.batches, results)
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


def workspace(given: Inputs, slots: int, width: int) -> tuple[Any, Any]:
    items = max(given.sizes[:5]) | 1  # odd, so that the rows do not crowd into the same sets of the cache
    return allocate((slots * ROWS, items), width), allocate((SCRATCH_ROWS, items), width)

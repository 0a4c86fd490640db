"""METANET, the second-order model (Messmer and Papageorgiou 1990), with the speed limits of Hegyi (2004).

For each cell of length L and λ lanes, with density ρ for each lane, speed v and step T:

    q  = λ·ρ·v                                V = min(v_free·exp(−(ρ/ρ_crit)^a / a), (1 + α)·limit)
    ρ ← ρ + T/(L·λ)·(q_in − q)
    v ← v + T/τ·(V − v) + T/L·v·(v_up − v) − η·T/(τ·L)·(ρ_down − ρ)/(ρ + κ) − δ·T·r·v/(L·λ·(ρ + κ))
    r  = min(demand + queue/T, meter rate, C·min(1, (ρ_max − ρ)/(ρ_max − ρ_crit)))         for an on-ramp

An entrance gives, in place of the last term, no more than the diagram's congested flow at the cell's speed.

Convection would carry traffic through an incident, so a cell whose capacity an event lowers lets no more out.
A closed cell takes nothing in either. Traffic in it, and in a cell that feeds it, stands still.

v_up is the mean speed of the mainline flows that come in, and ρ_down = Σρ²/Σρ over the cells that follow.
Where nothing follows it is min(ρ, ρ_crit). ρ_crit is such that the top of the diagram is the link's capacity.
The code counts in vehicles and in cell lengths a step. An outlet tells its flow and speed, and an inlet the
density behind it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..ctm import Cost, Policy, State
from ..ctm.simulate import Gradient
from ..kernels import kernel
from ..network import Network, Road
from ..scenario import Array, LinkKind

_LONGEST_STEP_S = 10.0
_COURANT = 0.5  # waves outrun vehicles in this model, so its steps are shorter than the link-node model's
_TINY = 1e-12
_CLOSED = 0.01  # of a link's own capacity
TOLD_DENSITY = 5.0  # veh/km in a lane for each unit that is told, which makes it about the size of a flow
_LIGHT, _QUEUED = 15.0, 50.0  # veh/km in a lane


class Parameters(NamedTuple):
    """Hegyi's values."""

    tau_s: float = 18.0
    eta_km2_h: float = 60.0
    kappa_veh_km_lane: float = 40.0
    delta: float = 0.0122
    a: float = 1.867
    alpha: float = 0.1  # by how much drivers exceed a limit


class Layout(NamedTuple):
    """What compiled code needs besides the Road."""

    entrance: NDArray[np.bool_]  # [store]
    pace: Array  # [cell] the speed of one cell a step, in the units that are told: 10 km/h
    spacing: Array  # [cell] vehicles at a told density of 1
    relaxation: float  # T/τ
    anticipation: Array  # [cell] η·T²/(τ·L²)
    kappa: Array  # [cell] vehicles
    usual: Array  # [cell] the capacity before any event, in vehicles a step
    delta: float
    a: float
    alpha: float


def substeps(network: Network, parameters: Parameters) -> int:
    """Into how many steps of this model one of the network's must be divided."""
    waves = math.sqrt(parameters.eta_km2_h * 3600 / parameters.tau_s)
    crossing_s = min(3600 * link.length_km / max(link.free_speed_km_h, waves) for link in network.cells)
    return math.ceil(network.dt_s / min(_COURANT * crossing_s, _LONGEST_STEP_S, parameters.tau_s) - 1e-9)


def with_stable_step(network: Network, dt_s: float | None) -> Network:
    """For agents that plan with this model. A step that the user gave is checked, and not changed."""
    parts = substeps(network, Parameters())
    if parts > 1 and dt_s is not None:
        cause = f"METANET is unstable at a step of {dt_s:g} s; {dt_s / parts:g} s will do"
        raise InputError(cause, network.scenario.file or network.scenario.name, "--dt")
    return replace(network, dt_s=network.dt_s / parts)


def lay_out(network: Network, parameters: Parameters) -> Layout:
    length = np.array([link.length_km for link in network.cells])
    lane_km = length * [link.lanes for link in network.cells]
    hours, tau_h = network.dt_s / 3600, parameters.tau_s / 3600
    return Layout(
        entrance=np.array([link.kind is LinkKind.ENTRANCE for link in network.stores]),
        pace=length / hours / 10,
        spacing=lane_km * TOLD_DENSITY,
        relaxation=hours / tau_h,
        anticipation=parameters.eta_km2_h * hours**2 / (tau_h * length**2),
        kappa=parameters.kappa_veh_km_lane * lane_km,
        usual=hours * np.array([link.capacity_veh_h for link in network.cells]),
        delta=float(parameters.delta),
        a=float(parameters.a),
        alpha=float(parameters.alpha),
    )


def speeds(road: Road, layout: Layout, vehicles: Array, km_h: Array | None = None) -> Array:
    """[cell] these speeds in the model's units; where there is none, V(ρ) in the road's first step."""
    free = road.speed[0, : road.cells]
    critical = np.maximum(road.capacity[0, : road.cells], _TINY) / free * math.exp(1 / layout.a)
    settled = free * np.exp(-((np.maximum(vehicles[: road.cells], 0) / critical) ** layout.a) / layout.a)
    return settled if km_h is None else np.where(km_h >= 0, km_h / 10 / layout.pace, settled)


class MetanetRun(NamedTuple):
    vehicles: Array  # [step + 1, store]
    flow: Array  # [step, element] leaving each cell, source and inlet
    controls: Array  # [block, store] what the policy came to
    border_out: Array  # [step, crossing, series]
    tape: Any  # whatever else the backward pass needs

    @property
    def spent(self) -> Array:
        return self.vehicles[:-1]


@dataclass(frozen=True)
class Metanet:
    """A Model. The tape of a run starts with the speeds, [step + 1, cell]."""

    road: Road
    layout: Layout
    vehicles: Array
    speed: Array

    def borders(self, flows: Array) -> Array:
        road = self.road
        offered, admitted = flows[:, : road.inlets, 0], flows[:, road.inlets :, 0]
        heard = np.zeros((road.steps, road.inlets + road.outlets, 2))
        heard[:, : road.inlets, 0] = offered
        heard[:, road.inlets :, 0] = (
            np.where(admitted < 0.7 * road.capacity[:, : road.cells].min(), _QUEUED, _LIGHT) / TOLD_DENSITY
        )
        for feeder, fed in zip(road.turn_from, road.turn_to, strict=True):
            if feeder >= road.stores:
                heard[:, feeder - road.stores, 1] = self.speed[fed] * self.layout.pace[fed]
        return heard

    def forward(self, policy: Policy, heard: Array) -> MetanetRun:
        return MetanetRun(*_forward(self.road, self.layout, self.vehicles, self.speed, policy, heard))

    def simulate(self, policy: Policy | None, borders: Array, every: int = 1) -> MetanetRun:
        policy = policy or Policy.fixed(np.full((1, self.road.stores), np.inf), self.road.steps)
        run = self.forward(policy, borders)
        return run._replace(tape=(*run.tape, policy, borders.copy()))

    def gradient(self, run: MetanetRun, cost: Cost) -> Gradient:
        """By the policy and the borders alone, of a cost of the counts and the border series."""
        by_vehicles, by_out = np.empty_like(run.vehicles), np.empty_like(run.border_out)
        by_vehicles[:-1], by_vehicles[-1], by_out[:] = cost.spent, cost.end, cost.border_out
        recorded = (*run.tape[3:], run.vehicles, run.flow, run.controls, run.tape[:3])
        by_policy, by_in = _backward(self.road, self.layout, *recorded, by_vehicles, by_out)
        return Gradient(by_policy, State(np.zeros(0)), by_in, None)


def metanet(network: Network, road: Road, vehicles: Array, observation: Mapping[str, Any]) -> Metanet:
    layout = lay_out(network, Parameters())
    return Metanet(
        road, layout, np.array(vehicles), speeds(road, layout, vehicles, observation.get("speed_km_h"))
    )


@kernel(inline="always")
def _command(policy: Policy, block: int, vehicles: Array, controls: Array) -> None:
    """For a forward pass, at the first step of a block: fill in `controls[block]`, from the counts now."""
    for e in range(len(policy.gain)):
        controls[block, e] = max(policy.lowest[e], policy.base[block, e] + policy.gain[e] * vehicles[e])


@kernel(inline="always")
def _command_back(policy: Policy, block: int, controls: Array, by_base: Array, by_vehicles: Array) -> None:
    """For a backward pass, on leaving the first step of a block.

    `by_base[block]` holds the derivative by the block's controls, and becomes that by its base. The effect
    of the feedback is added to `by_vehicles`, [store], the derivative by that step's counts.
    """
    for e in range(len(policy.gain)):
        if policy.gain[e] and controls[block, e] <= policy.lowest[e]:
            by_base[block, e] = 0.0
        by_vehicles[e] += policy.gain[e] * by_base[block, e]


# Rows of the sums at junctions: over what enters each target, then over what follows each cell.
_MAIN, _CARRIED, _MERGING, _AHEAD, _AHEAD_SQUARED = range(5)


@kernel(error_model="numpy", inline="always")
def _admitted(
    road: Road, layout: Layout, t: int, turn: int, n: float, v: float
) -> tuple[float, float, float]:
    """The most that a source can send into a cell, and its derivatives by that cell's count and speed."""
    source, cell, a = road.turn_from[turn], road.turn_to[turn], layout.a
    critical = road.capacity[t, cell] / road.speed[t, cell] * math.exp(1 / a)
    if not layout.entrance[source]:
        slope = road.capacity[t, source] / max(road.jam[t, cell] - critical, _TINY)
        return (slope * (road.jam[t, cell] - n), -slope, 0.0) if n < road.jam[t, cell] else (0.0, 0.0, 0.0)
    slowness = -a * math.log(max(v, _TINY) / road.speed[t, cell])
    if slowness <= 1:
        return road.capacity[t, cell] / road.split[t, turn], 0.0, 0.0
    held = critical * slowness ** (1 / a) / road.split[t, turn]
    return held * v, 0.0, held * (1 - 1 / slowness)


@kernel(error_model="numpy", inline="always")
def _find_stopped(road: Road, layout: Layout, t: int, stopped: NDArray[np.bool_]) -> None:
    """Marks the stores that are closed, or some of whose traffic is bound for a closed cell."""
    for e in range(road.stores):
        stopped[e] = e < road.cells and road.capacity[t, e] < _CLOSED * layout.usual[e]
    for m in range(len(road.turn_from)):
        e, j = road.turn_from[m], road.turn_to[m]
        if e < road.stores and j < road.cells and road.split[t, m] > 0:
            stopped[e] |= road.capacity[t, j] < _CLOSED * layout.usual[j]


@kernel(error_model="numpy")
def _forward(
    road: Road, layout: Layout, initial: Array, initial_speed: Array, policy: Policy, heard: Array
) -> tuple[Array, Array, Array, Array, tuple[Array, Array, Array]]:
    steps, cells, stores, inlets, a = len(road.speed), road.cells, road.stores, road.inlets, layout.a
    vehicles, speed = np.empty((steps + 1, stores)), np.empty((steps + 1, cells))
    flow, controls = np.empty((steps, stores + inlets)), np.empty_like(policy.base)
    sums, desired = np.zeros((steps, 5, cells + road.outlets)), np.empty((steps, cells))
    told, peak, stopped = np.zeros_like(heard), math.exp(1 / a), np.empty(stores, np.bool_)
    for e in range(stores):
        vehicles[0, e] = initial[e]
    for i in range(cells):
        speed[0, i] = initial_speed[i]
    for t in range(steps):
        block, n, v, q, s = t // policy.hold, vehicles[t], speed[t], flow[t], sums[t]
        if t == block * policy.hold:
            _command(policy, block, n, controls)
        for i in range(cells):
            q[i] = n[i] * min(v[i], 1.0)
            if road.capacity[t, i] < (1 - _CLOSED) * layout.usual[i]:
                q[i] = min(q[i], road.capacity[t, i])
        for e in range(cells, stores):
            q[e] = min(road.arrivals[t, e] + n[e], controls[block, e], road.capacity[t, e])
        for e in range(inlets):
            q[stores + e] = max(heard[t, e, 0], 0.0)
        for m in range(len(road.turn_from)):
            e, j = road.turn_from[m], road.turn_to[m]
            if cells <= e < stores and j < cells and road.split[t, m] > 0:
                q[e] = min(q[e], _admitted(road, layout, t, m, n[j], v[j])[0])
        _find_stopped(road, layout, t, stopped)
        for e in range(stores):
            q[e] = 0.0 if stopped[e] else q[e]
            vehicles[t + 1, e] = n[e] + road.arrivals[t, e] - q[e]
        for m in range(len(road.turn_from)):
            e, j = road.turn_from[m], road.turn_to[m]
            turning, crossing = road.split[t, m] * q[e], inlets + j - cells
            if j < cells:
                vehicles[t + 1, j] += turning
            else:
                told[t, crossing, 0] += turning
            if cells <= e < stores:
                s[_MERGING, j] += turning
            elif road.split[t, m] > 0:
                s[_MAIN, j] += turning + _TINY
                s[_CARRIED, j] += (turning + _TINY) * (
                    v[e] * layout.pace[e] if e < cells else heard[t, e - stores, 1]
                )
                density = n[j] / layout.spacing[j] if j < cells else max(heard[t, crossing, 0], 0.0)
                if e < cells:
                    s[_AHEAD, e] += density + _TINY
                    s[_AHEAD_SQUARED, e] += (density + _TINY) ** 2
                else:
                    told[t, e - stores, 0] = density
        for j in range(cells, cells + road.outlets):
            if s[_MAIN, j]:
                told[t, inlets + j - cells, 1] = s[_CARRIED, j] / s[_MAIN, j]
        for i in range(cells):
            critical = max(road.capacity[t, i], _TINY) / road.speed[t, i] * peak
            desired[t, i] = road.speed[t, i] * math.exp(-((max(n[i], 0.0) / critical) ** a) / a)
            change = layout.relaxation * (min(desired[t, i], (1 + layout.alpha) * controls[block, i]) - v[i])
            down = min(n[i], critical)
            if s[_AHEAD, i]:
                down = s[_AHEAD_SQUARED, i] / s[_AHEAD, i] * layout.spacing[i]
            change -= layout.anticipation[i] * (down - n[i]) / (n[i] + layout.kappa[i])
            if s[_MAIN, i]:
                change += v[i] * (s[_CARRIED, i] / s[_MAIN, i] / layout.pace[i] - v[i])
                change -= layout.delta * s[_MERGING, i] * v[i] / (n[i] + layout.kappa[i])
            speed[t + 1, i] = 0.0 if stopped[i] else max(v[i] + change, 0.0)
    return vehicles, flow, controls, told, (speed, sums, desired)


@kernel(error_model="numpy")
def _backward(
    road: Road,
    layout: Layout,
    policy: Policy,
    heard: Array,
    vehicles: Array,
    flow: Array,
    controls: Array,
    tape: tuple[Array, Array, Array],
    by_vehicles: Array,
    by_told: Array,
) -> tuple[Array, Array]:
    """The forward pass in reverse. `by_x` is the derivative of the cost by x."""
    steps, cells, stores, inlets, a = len(road.speed), road.cells, road.stores, road.inlets, layout.a
    speed, sums, desired = tape
    by_base, by_heard, peak = np.zeros_like(policy.base), np.zeros_like(heard), math.exp(1 / a)
    by_n, by_next, by_v = by_vehicles[steps].copy(), np.empty(stores), np.zeros(cells)
    by_q, by_s = np.empty(stores + inlets), np.empty((5, cells + road.outlets))
    stopped = np.empty(stores, np.bool_)
    for t in range(steps - 1, -1, -1):
        block, n, v, q, s = t // policy.hold, vehicles[t], speed[t], flow[t], sums[t]
        by_s[:], by_q[:] = 0.0, 0.0
        for e in range(stores):
            by_next[e], by_q[e] = by_n[e], -by_n[e]
            by_n[e] += by_vehicles[t, e]
        for i in range(cells):
            by_change = by_v[i] if speed[t + 1, i] > 0 else 0.0
            critical, crowd = (
                max(road.capacity[t, i], _TINY) / road.speed[t, i] * peak,
                n[i] + layout.kappa[i],
            )
            by_v[i] = by_change * (1 - layout.relaxation)
            if (1 + layout.alpha) * controls[block, i] < desired[t, i]:
                by_base[block, i] += by_change * layout.relaxation * (1 + layout.alpha)
            elif n[i] > 0:
                slope = desired[t, i] * (n[i] / critical) ** (a - 1) / critical
                by_n[i] -= by_change * layout.relaxation * slope
            by_down, down = -by_change * layout.anticipation[i] / crowd, min(n[i], critical)
            if s[_AHEAD, i]:
                down = s[_AHEAD_SQUARED, i] / s[_AHEAD, i] * layout.spacing[i]
                by_s[_AHEAD_SQUARED, i] = by_down * layout.spacing[i] / s[_AHEAD, i]
                by_s[_AHEAD, i] = -by_down * down / s[_AHEAD, i]
            elif n[i] < critical:
                by_n[i] += by_down
            by_n[i] -= by_down * (down + layout.kappa[i]) / crowd
            if s[_MAIN, i]:
                upstream, friction = s[_CARRIED, i] / s[_MAIN, i] / layout.pace[i], layout.delta / crowd
                by_v[i] += by_change * (upstream - 2 * v[i] - friction * s[_MERGING, i])
                by_s[_CARRIED, i] = by_change * v[i] / s[_MAIN, i] / layout.pace[i]
                by_s[_MAIN, i] = -by_change * v[i] * upstream / s[_MAIN, i]
                by_s[_MERGING, i] = -by_change * friction * v[i]
                by_n[i] += by_change * friction * s[_MERGING, i] * v[i] / crowd
        for j in range(cells, cells + road.outlets):
            if s[_MAIN, j]:
                by_s[_CARRIED, j] = by_told[t, inlets + j - cells, 1] / s[_MAIN, j]
                by_s[_MAIN, j] = -by_s[_CARRIED, j] * s[_CARRIED, j] / s[_MAIN, j]
        for m in range(len(road.turn_from)):
            e, j = road.turn_from[m], road.turn_to[m]
            crossing = inlets + j - cells
            by_turning = by_next[j] if j < cells else by_told[t, crossing, 0]
            if cells <= e < stores:
                by_turning += by_s[_MERGING, j]
            elif road.split[t, m] > 0:
                by_carried = by_s[_CARRIED, j] * (road.split[t, m] * q[e] + _TINY)
                if e < cells:
                    by_turning += by_s[_MAIN, j] + by_s[_CARRIED, j] * v[e] * layout.pace[e]
                    by_v[e] += by_carried * layout.pace[e]
                    density = n[j] / layout.spacing[j] if j < cells else max(heard[t, crossing, 0], 0.0)
                    by_density = by_s[_AHEAD, e] + 2 * (density + _TINY) * by_s[_AHEAD_SQUARED, e]
                else:
                    by_turning += by_s[_MAIN, j] + by_s[_CARRIED, j] * heard[t, e - stores, 1]
                    by_heard[t, e - stores, 1] += by_carried
                    by_density = by_told[t, e - stores, 0]
                if j < cells:
                    by_n[j] += by_density / layout.spacing[j]
                elif heard[t, crossing, 0] >= 0:
                    by_heard[t, crossing, 0] += by_density
            by_q[e] += road.split[t, m] * by_turning
        _find_stopped(road, layout, t, stopped)
        for e in range(stores):
            by_q[e] = 0.0 if stopped[e] else by_q[e]
        for m in range(len(road.turn_from)):
            e, j = road.turn_from[m], road.turn_to[m]
            if cells <= e < stores and j < cells and road.split[t, m] > 0:
                most, by_count, by_speed = _admitted(road, layout, t, m, n[j], v[j])
                if q[e] == most:
                    by_n[j] += by_q[e] * by_count
                    by_v[j] += by_q[e] * by_speed
                    by_q[e] = 0.0
        for e in range(inlets):
            by_heard[t, e, 0] = by_q[stores + e] if heard[t, e, 0] >= 0 else 0.0
        for e in range(cells, stores):
            if q[e] == controls[block, e]:
                by_base[block, e] += by_q[e]
            elif q[e] == road.arrivals[t, e] + n[e]:
                by_n[e] += by_q[e]
        for i in range(cells):
            if q[i] == road.capacity[t, i]:
                continue
            by_n[i] += by_q[i] * min(v[i], 1.0)
            by_v[i] += by_q[i] * n[i] if v[i] < 1 else 0.0
        if t == block * policy.hold:
            _command_back(policy, block, controls, by_base, by_n)
    return by_base, by_heard

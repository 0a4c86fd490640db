"""Three cell transmission models with their discrete adjoints. They differ in who gets into a full cell.

With d_m = β·send the demand of each turn m into a cell, and W = Σ d_m above the cell's room:

    link-node        g_m = d_m · room / W                         (Reilly and Bayen 2015; see linknode.py)
    priority merge   g_m = min(d_m, θ·p_m), with Σ g_m = room     (Reilly et al. 2015, eqs 32–34)
    capacity drop    as link-node, with F·(1 − drop·min(1, (W/F − 1) / 0.05)) for F in the room, once W > F

An outlet tells what it would send, and what is withheld because another branch is blocked. An inlet tells
what it could take: the flow that gets in, plus the room that is left over.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..kernels import kernel
from ..network import Indices, Network, Road
from ..scenario import Array
from . import Policy, Run, command, command_back

DEFAULT_DROP = 0.1
ONSET = 0.05  # the overload at which the drop is complete
AMPLE = 1e3  # vehicles a step


class Merging(NamedTuple):
    priority: Array  # [turn]; empty where room is shared in proportion to demand
    drop: Array  # [cell]


class Tape(NamedTuple):
    send: Array  # [step, element]
    wanted: Array  # [step, target]
    room: Array  # [step, target]
    share: Array  # [step, turn] of its demand that the target admits
    binding: Indices  # [step, element] the turn that holds it up, or −1


def merging(network: Network, model: str) -> Merging:
    """A link's priority is its number of lanes, and its drop a tenth, unless the file says otherwise.

    `priority-drop` has both, but no drop where none is stated.
    """
    priority, drop = np.zeros(0), np.zeros(len(network.cells))
    if model in ("priority", "priority-drop"):
        weights = [link.merge_priority or link.lanes for link in network.stores + network.inlets]
        priority = np.array(weights, dtype=float)[network.turn_from]
    if (usual := {"capacity-drop": DEFAULT_DROP, "priority-drop": 0.0}.get(model)) is not None:
        drop[:] = [usual if cell.capacity_drop is None else cell.capacity_drop for cell in network.cells]
    return Merging(priority, drop)


@dataclass(frozen=True)
class Transmission:
    road: Road
    vehicles: Array
    merging: Merging

    def unheard(self, offered: Array, admitted: Array) -> Array:
        heard = np.zeros((self.road.steps, self.road.inlets + self.road.outlets, 2))
        heard[:, :, 0] = np.hstack([offered, np.minimum(admitted, AMPLE)])
        return heard

    def forward(self, policy: Policy, heard: Array) -> Run:
        return Run(*forward(self.road, self.merging, self.vehicles, policy, heard))

    def backward(
        self, policy: Policy, heard: Array, run: Run, by_vehicles: Array, by_told: Array
    ) -> tuple[Array, Array]:
        recorded = (run.vehicles, run.flow, run.controls, run.tape)
        return _backward(self.road, self.merging, policy, heard, *recorded, by_vehicles, by_told)


def link_node(network: Network, road: Road, vehicles: Array, _: Mapping[str, Any]) -> Transmission:
    return Transmission(road, np.array(vehicles), merging(network, "linknode"))


def priority_merge(network: Network, road: Road, vehicles: Array, _: Mapping[str, Any]) -> Transmission:
    return Transmission(road, np.array(vehicles), merging(network, "priority"))


def capacity_drop(network: Network, road: Road, vehicles: Array, _: Mapping[str, Any]) -> Transmission:
    return Transmission(road, np.array(vehicles), merging(network, "capacity-drop"))


def priority_drop(network: Network, road: Road, vehicles: Array, _: Mapping[str, Any]) -> Transmission:
    return Transmission(road, np.array(vehicles), merging(network, "priority-drop"))


@kernel(error_model="numpy")
def forward(
    road: Road, rule: Merging, initial: Array, policy: Policy, heard: Array
) -> tuple[Array, Array, Array, Array, Tape]:
    steps, cells, stores, inlets = len(road.speed), road.cells, road.stores, road.inlets
    source, target = road.turn_from.astype(np.uint32), road.turn_to.astype(np.uint32)  # unsigned is faster
    split, priority = road.split, rule.priority
    elements, targets, turns = stores + inlets, cells + road.outlets, len(source)
    vehicles, controls = np.empty((steps + 1, stores)), np.empty_like(policy.base)
    send, flow = np.empty((steps, elements)), np.empty((steps, elements))
    wanted, room = np.zeros((steps, targets)), np.empty((steps, targets))
    share, binding = np.ones((steps, turns)), np.full((steps, elements), -1)
    told, held = np.zeros_like(heard), np.empty(elements)
    level, left, weight = np.empty(targets), np.empty(targets), np.empty(targets)
    vehicles[0] = initial
    for t in range(steps):
        block = t // policy.hold
        if t == block * policy.hold:
            command(policy, block, vehicles[t], controls)
        for e in range(cells):
            send[t, e] = min(min(road.speed[t, e], controls[block, e]) * vehicles[t, e], road.capacity[t, e])
        for e in range(cells, stores):
            send[t, e] = min(vehicles[t, e], road.capacity[t, e], controls[block, e])
        for e in range(inlets):
            send[t, stores + e] = max(heard[t, e, 0], 0.0)
        for m in range(turns):
            wanted[t, target[m]] += split[t, m] * send[t, source[m]]
        for j in range(cells):
            most = road.capacity[t, j]
            if rule.drop[j] and wanted[t, j] > most:
                most -= rule.drop[j] * min(most, (wanted[t, j] - most) / ONSET)
            room[t, j] = min(max(road.wave[t, j] * (road.jam[t, j] - vehicles[t, j]), 0.0), most)
        for j in range(cells, targets):
            room[t, j] = max(heard[t, inlets + j - cells, 0], 0.0)

        if len(priority):  # θ rises as the turns that need less than their part give up the rest
            level[:] = -1.0
            rising = True
            while rising:
                for j in range(targets):
                    left[j], weight[j] = room[t, j], 0.0
                for m in range(turns):
                    demand = split[t, m] * send[t, source[m]]
                    if demand <= level[target[m]] * priority[m]:
                        left[target[m]] -= demand
                    else:
                        weight[target[m]] += priority[m]
                rising = False
                for j in range(targets):
                    if wanted[t, j] > room[t, j] and weight[j] > 0 and left[j] / weight[j] > level[j]:
                        level[j], rising = left[j] / weight[j], True
        for e in range(elements):
            held[e] = 1.0
        for m in range(turns):
            e, j = source[m], target[m]
            if wanted[t, j] > room[t, j] and split[t, m] > 0:
                if not len(priority):
                    share[t, m] = room[t, j] / wanted[t, j]
                elif split[t, m] * send[t, e] > level[j] * priority[m]:
                    share[t, m] = level[j] * priority[m] / (split[t, m] * send[t, e])
                if share[t, m] < held[e]:
                    held[e], binding[t, e] = share[t, m], m

        for e in range(elements):
            flow[t, e] = send[t, e] * held[e]
        for e in range(inlets):
            told[t, e, 0] = flow[t, stores + e]
            flow[t, stores + e] = max(flow[t, stores + e] - heard[t, e, 1], 0.0)
        for e in range(stores):
            vehicles[t + 1, e] = vehicles[t, e] - flow[t, e] + road.arrivals[t, e]
        for m in range(turns):
            e, j = source[m], target[m]
            if j < cells:
                vehicles[t + 1, j] += split[t, m] * flow[t, e]
                if e >= stores:
                    told[t, e - stores, 0] += max(room[t, j] - wanted[t, j], 0.0)
            else:
                told[t, inlets + j - cells, 0] = wanted[t, j]
                told[t, inlets + j - cells, 1] += split[t, m] * (send[t, e] * share[t, m] - flow[t, e])
    return vehicles, flow, controls, told, Tape(send, wanted, room, share, binding)


@kernel(error_model="numpy")
def _backward(
    road: Road,
    rule: Merging,
    policy: Policy,
    heard: Array,
    vehicles: Array,
    flow: Array,
    controls: Array,
    tape: Tape,
    by_vehicles: Array,
    by_told: Array,
) -> tuple[Array, Array]:
    """The forward pass in reverse. `by_x` is the derivative of the cost by x; `value` is by the counts."""
    steps, cells, stores, inlets = len(road.speed), road.cells, road.stores, road.inlets
    source, target = road.turn_from.astype(np.uint32), road.turn_to.astype(np.uint32)  # unsigned is faster
    split, priority = road.split, rule.priority
    elements, targets, turns = stores + inlets, cells + road.outlets, len(source)
    send, wanted, room, share, binding = tape
    by_base, by_heard = np.zeros_like(policy.base), np.zeros_like(heard)
    by_flow, by_send, by_share = np.empty(elements), np.empty(elements), np.empty(turns)
    by_wanted, by_room, weight = np.empty(targets), np.empty(targets), np.empty(targets)
    by_level = np.empty(targets)
    value = by_vehicles[steps].copy()
    for t in range(steps - 1, -1, -1):
        block = t // policy.hold
        for j in range(targets):
            by_wanted[j] = by_room[j] = by_level[j] = weight[j] = 0.0
        for e in range(elements):
            by_flow[e], by_send[e] = -value[e] if e < stores else 0.0, 0.0
        for m in range(turns):
            e, j, by_share[m] = source[m], target[m], 0.0
            if j < cells:
                by_flow[e] += split[t, m] * value[j]
                if e >= stores and room[t, j] >= wanted[t, j]:
                    by_room[j] += by_told[t, e - stores, 0]
                    by_wanted[j] -= by_told[t, e - stores, 0]
            else:
                by_wanted[j] = by_told[t, inlets + j - cells, 0]
                by_withheld = split[t, m] * by_told[t, inlets + j - cells, 1]
                by_send[e] += by_withheld * share[t, m]
                by_share[m] += by_withheld * send[t, e]
                by_flow[e] -= by_withheld
        for e in range(inlets):
            if flow[t, stores + e] <= 0 and heard[t, e, 1] > 0:
                by_flow[stores + e] = 0.0
            by_heard[t, e, 1] = -by_flow[stores + e]
            by_flow[stores + e] += by_told[t, e, 0]
        for e in range(elements):
            m = binding[t, e]
            if m < 0:
                by_send[e] += by_flow[e]
            else:
                by_send[e] += by_flow[e] * share[t, m]
                by_share[m] += by_flow[e] * send[t, e]

        for m in range(turns):
            e, j = source[m], target[m]
            if share[t, m] < 1 and not len(priority):
                by_room[j] += by_share[m] / wanted[t, j]
                by_wanted[j] -= by_share[m] * share[t, m] / wanted[t, j]
            elif share[t, m] < 1:
                by_level[j] += by_share[m] * priority[m] / (split[t, m] * send[t, e])
                by_send[e] -= by_share[m] * share[t, m] / send[t, e]
                weight[j] += priority[m]
        if len(priority):
            for m in range(turns):
                if weight[target[m]] > 0 and share[t, m] >= 1:
                    by_send[source[m]] -= split[t, m] * by_level[target[m]] / weight[target[m]]
            for j in range(targets):
                if weight[j] > 0:
                    by_room[j] += by_level[j] / weight[j]

        for j in range(cells):
            space, most = road.wave[t, j] * (road.jam[t, j] - vehicles[t, j]), road.capacity[t, j]
            if 0 < space <= room[t, j]:
                value[j] -= road.wave[t, j] * by_room[j]
            elif space > 0 and most < wanted[t, j] < (1 + ONSET) * most:
                by_wanted[j] -= by_room[j] * rule.drop[j] / ONSET
        for j in range(cells, targets):
            by_heard[t, inlets + j - cells, 0] = by_room[j]
        for m in range(turns):
            by_send[source[m]] += split[t, m] * by_wanted[target[m]]
        for e in range(inlets):
            by_heard[t, e, 0] = by_send[stores + e]
        for e in range(cells):
            if send[t, e] < road.capacity[t, e]:
                value[e] += by_send[e] * min(road.speed[t, e], controls[block, e])
                if controls[block, e] <= road.speed[t, e]:
                    by_base[block, e] += by_send[e] * vehicles[t, e]
        for e in range(cells, stores):
            if send[t, e] == controls[block, e]:
                by_base[block, e] += by_send[e]
            elif send[t, e] < road.capacity[t, e]:
                value[e] += by_send[e]
        for e in range(stores):
            value[e] += by_vehicles[t, e]
        if t == block * policy.hold:
            command_back(policy, block, controls, by_base, value)
    return by_base, by_heard

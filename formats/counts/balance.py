"""Flows that are conserved at every node and lie nearest to some targets: weighted least squares."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...dynamics.scenario import Array, Link, LinkKind, Scenario
from ...errors import InputError
from ..scenarios.validation import links_at_nodes, reachable

_UNIT_VEH_H = 1000.0  # which the solver counts in
_LEAST_VEH_H = 10.0  # on a turn, so that every split is defined
_TURN_ERROR = 20.0  # in units. It only decides among turns that the links leave open


class Targets(NamedTuple):
    """Any number for each link."""

    links: np.ndarray  # indices
    flow_veh_h: Array
    error_veh_h: Array


def exit_for(ramp: str) -> str:
    """The id of the exit by which traffic leaves one freeway, to wait at a meter before another."""
    return f"to-{ramp}"


class Balance:
    """Its variables are the flows of the links, those of the turns, and each link's excess over its limit."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, links = scenario, scenario.links
        self.turns = _turns(scenario)
        index = {link.id: place for place, link in enumerate(links)}
        _, leaving = links_at_nodes(links)
        own, columns = sparse.eye_array(len(links), format="csr"), np.arange(len(self.turns))

        def conserved(side: int, rows: list[int]) -> list:
            ends = [index[turn[side]] for turn in self.turns]
            turning = sparse.csr_array((-np.ones(len(ends)), (ends, columns)), (len(links), len(ends)))
            return [own[rows], turning[rows], sparse.csr_array((len(rows), len(links)))]

        ramps = [link.id for link in links if link.is_source and exit_for(link.id) in index]
        paired = own[[index[id_] for id_ in ramps]] - own[[index[exit_for(id_)] for id_ in ramps]]
        blocks = [
            conserved(0, [index[link.id] for link in links if leaving[link.to_node]]),
            conserved(1, [index[link.id] for link in links if link.from_node is not None]),
            [paired, None, None],
        ]
        self._equal = sparse.csc_matrix(sparse.block_array(blocks))
        self._within = sparse.csc_matrix(
            sparse.hstack([own, sparse.csr_array((len(links), len(columns))), -own])
        )

    def solve(self, targets: Targets, limits_veh_h: Array, give: float) -> tuple[Array, Array]:
        """The flows of the links and of the turns.

        Passing a limit by the share `give` costs as much as missing a target by its error.
        """
        import piqp

        links, turns, limits = len(self._scenario.links), len(self.turns), limits_veh_h / _UNIT_VEH_H
        weights = (_UNIT_VEH_H / targets.error_veh_h) ** 2
        curvature = [
            np.bincount(targets.links, weights, links),
            np.full(turns, _TURN_ERROR**-2),
            np.where(np.isfinite(limits), give * np.maximum(limits, 0.1), 1.0) ** -2,
        ]
        pull = np.bincount(targets.links, weights * targets.flow_veh_h / _UNIT_VEH_H, 2 * links + turns)
        least = np.concatenate(
            [np.full(links, -np.inf), np.full(turns, _LEAST_VEH_H / _UNIT_VEH_H), np.zeros(links)]
        )
        bounded = np.flatnonzero(np.isfinite(limits))
        solver = piqp.SparseSolver()
        solver.setup(
            sparse.diags(np.concatenate(curvature), format="csc"),
            -pull,
            self._equal,
            np.zeros(self._equal.shape[0]),
            self._within[bounded].tocsc(),
            None,
            limits[bounded],
            least,
            None,
        )
        if solver.solve() != piqp.PIQP_SOLVED:
            raise InputError("no balanced flows were found", self._scenario.file or self._scenario.name)
        flows = solver.result.x * _UNIT_VEH_H
        return flows[:links], flows[links : links + turns]


def _turns(scenario: Scenario) -> list[tuple[str, str]]:
    """Those that traffic takes and those to exits, as far as traffic can reach them and leave again."""
    entering, leaving = links_at_nodes(scenario.links)
    named = defaultdict(list)
    for feeder, way in scenario.splits:
        named[way].append(feeder)
    turns = dict.fromkeys((feeder, way) for feeder, ways in scenario.turns.items() for way in ways)
    for link in (link for link in scenario.links if link.kind is LinkKind.OFF_RAMP):
        feeders = named[link.id] or [k.id for k in entering[link.from_node] if k.kind is not LinkKind.ON_RAMP]
        turns |= dict.fromkeys((feeder, link.id) for feeder in feeders)
    onward, back = defaultdict[str, list[Link]](list), defaultdict[str, list[Link]](list)
    for feeder, way in turns:
        onward[feeder].append(scenario.link[way])
        back[way].append(scenario.link[feeder])
    fed = reachable((link for link in scenario.links if link.from_node is None), lambda k: onward[k.id])
    drained = reachable((link for link in scenario.links if not leaving[link.to_node]), lambda k: back[k.id])
    used = {link.id for link in fed} & {link.id for link in drained}
    return [turn for turn in turns if used.issuperset(turn)]

"""Simulating the whole road when nobody holds it.

Each agent simulates its stretch from what its neighbours last said, and tells them what it would send
and what it would take, until nothing changes. What happens in a step depends only on earlier steps, so
this ends, and it ends at the trajectory of the undivided road.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ..dynamics.linknode import Borders, Trajectory, crossing_flows
from ..dynamics.network import Indices, Network, Road
from ..dynamics.scenario import Array
from .consensus import Payload

_SETTLED = 1e-4  # vehicles a step, or steps of price
_UNLIMITED = -1.0  # messages hold finite numbers only


def crossings_by_neighbour(network: Network) -> dict[str, Indices]:
    """Positions among the inlets and then the outlets, in the order of their ids, as both sides have it."""
    links = network.inlets + network.outlets
    by_id = sorted(range(len(links)), key=lambda index: links[index].id)
    neighbours = sorted({str(link.neighbour) for link in links})
    return {name: np.array([i for i in by_id if links[i].neighbour == name]) for name in neighbours}


@dataclass
class Surroundings:
    """What the neighbours have said. Each is [crossing, step], with inlets before outlets."""

    offered: Array  # at an inlet: what the neighbour would send
    limit: Array  # the most that crosses, as far as the neighbour is concerned; or −1

    @classmethod
    def unlimited(cls, offered: Array) -> "Surroundings":
        return cls(offered.copy(), np.full_like(offered, _UNLIMITED))

    def copy(self) -> "Surroundings":
        return Surroundings(self.offered.copy(), self.limit.copy())

    def borders(self, inlets: int) -> Borders:
        limit = np.where(self.limit < 0, np.inf, self.limit)
        series = (np.maximum(self.offered[:inlets], 0.0), limit[:inlets], limit[inlets:])
        return Borders(*(np.ascontiguousarray(part.T) for part in series))


class Exchange:
    """A stage. `run` simulates the stretch within given borders; `cost` values the result."""

    def __init__(
        self,
        road: Road,
        crossings: Mapping[str, Indices],
        surroundings: Surroundings,
        run: Callable[[Borders], Trajectory],
        cost: Callable[[Trajectory], float],
    ) -> None:
        self.road, self.crossings, self.surroundings = road, crossings, surroundings
        self.trajectory = run(surroundings.borders(road.inlets))
        self._run, self._cost = run, cost
        self._told: dict[str, Payload] = {}
        self._due, self._fresh = True, True

    def expects(self, neighbour: str) -> Mapping[str, tuple[int, ...]]:
        return dict.fromkeys(("offered", "limit"), (len(self.crossings[neighbour]), self.road.steps))

    def absorb(self, neighbour: str, payload: Payload) -> None:
        rows = self.crossings[neighbour]
        self.surroundings.offered[rows], self.surroundings.limit[rows] = payload["offered"], payload["limit"]
        self._due, self._fresh = True, False

    def is_due(self) -> bool:
        return self._due

    def unsettled(self) -> list[str]:
        return list(self.crossings) if self._due else []

    def step(self, partners: Collection[str]) -> dict[str, Payload]:
        if not self._fresh:
            self.trajectory = self._run(self.surroundings.borders(self.road.inlets))
        self._due, self._fresh = False, True
        series = self.series()
        news = {}
        for neighbour in partners:
            payload = {name: values[self.crossings[neighbour]] for name, values in series.items()}
            told = self._told.get(neighbour)
            if told is None or any(np.abs(payload[name] - told[name]).max() > _SETTLED for name in payload):
                news[neighbour] = self._told[neighbour] = payload
        return news

    def series(self) -> Payload:
        """[crossing, step] what there is to tell."""
        road, trajectory = self.road, self.trajectory
        inlets, cells = road.inlets, road.cells
        offered = np.zeros_like(self.surroundings.offered)
        offered[inlets:] = trajectory.wanted[:, cells:].T
        # A limit counts only where it comes from this side: a full cell here, or a jam on another branch.
        unhindered = offered.copy()
        unhindered[inlets:] *= trajectory.share[:, cells:].T
        unhindered[:inlets] = self.surroundings.offered[:inlets]
        passed = crossing_flows(road, trajectory.flow).T
        for turn in np.flatnonzero(road.turn_from >= road.stores):
            inlet = road.turn_from[turn] - road.stores
            passed[inlet] = unhindered[inlet] * trajectory.share[:, road.turn_to[turn]]
        return {"offered": offered, "limit": np.where(passed < unhindered - _SETTLED, passed, _UNLIMITED)}

    def figures(self) -> Mapping[str, float]:
        return {"cost": self._cost(self.trajectory)}

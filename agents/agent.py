"""The agent of one subnetwork. It holds that part alone, and runs the same in one process or under Ray."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import psutil

from ..dynamics.network import build_network
from ..dynamics.scenario import Scenario
from .belief import Belief
from .exchange import crossings_by_neighbour
from .line import Line
from .messages import PLANT, Message
from .options import AgentOptions
from .peer import Peer, Post, Stage
from .planner import Planner


class Agent:
    def __init__(self, part: Scenario, options: AgentOptions, post: Post) -> None:
        self.name = part.name
        self.network = build_network(part, options.dt_s)
        self._options, self._line = options, Line(self.name, options, post)
        self._process = psutil.Process()
        self._crossings = crossings_by_neighbour(self.network)
        self._belief = Belief(self.network, options)
        self._peer = Peer(self.name, self._crossings, self._line.post, self._open, self._closing)
        self._planner: Planner | None = None
        self._time_s = 0.0

    def take(self, message: Message) -> None:
        if message.sender != PLANT:
            if self._line.lets_through(message):
                self._peer.take(message)
        elif message.update > self._peer.update:
            self._observe(message.body)
            self._peer.begin(message.update)
            self._line.restart_count()

    def work(self) -> bool:
        for message in self._line.due():
            self._peer.take(message)
        return self._peer.work()

    def idle_seconds(self) -> float | None:
        """How long there is nothing to do unless a message comes; None: for ever."""
        return self._line.seconds_to_next()

    def warm_up(self) -> None:
        """Load the compiled code and the solver now, so that the first plan does not pay for it."""
        road = self.network.road(0.0, 2)
        offered = np.zeros((road.inlets + road.outlets, road.steps))
        Planner(road, np.zeros(road.stores), self._crossings, self._options, offered).rehearse()

    def _closing(self) -> dict[str, float]:
        return {**self._line.figures(), "memory_mb": round(self._process.memory_info().rss / 2**20, 1)}

    def _observe(self, observation: Mapping[str, Any]) -> None:
        vehicles, road = self._belief.revise(observation)
        offered = np.zeros((road.inlets + road.outlets, road.steps))
        warm_start = None
        if self._planner is not None:  # until the neighbours speak, their last forecast holds
            elapsed = round((observation["time_s"] - self._time_s) / self.network.dt_s)
            later = np.clip(np.arange(road.steps) + elapsed, 0, road.steps - 1)
            offered = self._planner.uncontrolled.surroundings.offered[:, later]
            warm_start = self._planner.relaxation.leave(elapsed) if self._planner.relaxation else None
        self._time_s = observation["time_s"]
        self._planner = Planner(road, vehicles, self._crossings, self._options, offered)
        self._planner.warm_start = warm_start

    def _open(self, order: Mapping[str, Any]) -> Stage | None:
        assert self._planner is not None  # a peer obeys no order before the update's observation
        if order["stage"] != "apply":
            return self._planner.open(order)
        plan = {
            "time_s": self._time_s,
            "inlets": [link.id for link in self.network.inlets],
            "prices": self._planner.prices(),
            **self._planner.plan(order["choice"]),
        }
        self._line.post(PLANT, Message("plan", self.name, self._peer.update, 0, 1, plan))
        return None

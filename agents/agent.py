"""The agent of one subnetwork. It holds that part alone, and runs the same in one process or under Ray."""

from collections.abc import Sequence

import numpy as np
import psutil
from msgspec.structs import replace

from ..dynamics.actuators import Rules
from ..dynamics.ctm.simd import BATCH
from ..dynamics.ctm.simulate import AMPLE
from ..dynamics.estimation.noise import reconciled
from ..dynamics.futures import Futures
from ..dynamics.network import Network, Road
from ..protocols import Forecaster, Plan
from .absence import guess_borders
from .exchange import crossings_by_neighbour
from .memory import Memory
from .messages import PLANT, Answer, Closing, Decided, Lead, Lost, Message, Observe, Planned, Post, Start
from .options import AgentOptions
from .orders import Apply
from .peer import Peer, Stage
from .planner import Outlook, Planner
from .stages.leader import Leading, StageLeader
from .stages.procedure import lead_update
from .state_estimate import StateEstimate
from .transport import Logged, Lossy


class Agent:
    def __init__(self, network: Network, forecaster: Forecaster, options: AgentOptions, post: Post) -> None:
        """`network` is its part of the road, as it is known before the day."""
        self.name, self.network, self._options = network.scenario.name, network, options
        self._post = Logged(post, self.name, options.settings.message_log)
        self._lossy = Lossy(self.name, options.settings)
        self._process, self._housemates = psutil.Process(), 1
        self._crossings = crossings_by_neighbour(network)
        self._estimate = StateEstimate(network, forecaster, options)
        self._peer = Peer(self.name, self._crossings, self._post, self._open, self._closing)
        self._leading: tuple[int, Leading[Decided]] | None = None  # with the update's number
        self._planner: Planner | None = None
        self._memory = Memory.blank(len(network.inlets + network.outlets), options.horizon_steps)
        self._absent: list[str] = []  # the neighbours that the present plan goes without
        self._attempt = self._update_steps = 0

    def take(self, message: Message) -> None:
        body, is_own = message.body, message.sender == PLANT
        if isinstance(body, Observe) and is_own:
            if message.update > self._peer.update:
                self._observe(body)
                self._peer.begin(message.update, body.leader)
                self._post.messages = self._post.bytes = 0
        elif isinstance(body, Lead) and is_own:
            known = (message.update, self._options.settings.seed, body.absent, body.link_patience_s)
            leader = StageLeader(self.name, body.members, self._post, *known)
            self._leading = message.update, Leading(lead_update(leader, self._options, body.seconds))
        elif isinstance(body, Answer | Lost):
            if self._leading is not None:
                self._leading[1].take(message)
        elif self._lossy.lets_through(message):
            self._peer.take(message)

    def refuse(self) -> None:
        """Count bytes that were no message."""
        self._peer.rejected += 1

    def work(self) -> bool:
        if self._leading is not None:
            update, leading = self._leading
            leading.work()
            if leading.result is not None:
                self._leading = None
                self._post(Message(self.name, PLANT, update, leading.result))
        for message in self._lossy.due():
            self._peer.take(message)
        return self._peer.work()

    def idle_seconds(self) -> float | None:
        pauses = [self._lossy.idle_seconds(), self._peer.idle_seconds()]
        pauses += [self._leading[1].idle_seconds()] if self._leading else []
        return min((pause for pause in pauses if pause is not None), default=None)

    def share(self, housemates: int, processes_a_core: float) -> None:
        """Adapt to a process with so many agents, on a node with so many processes a core."""
        self._housemates = housemates
        self._peer.agents_a_core = processes_a_core * housemates

    def warm_up(self) -> None:
        """Load the compiled code and the solver now, so that the first plan does not pay for it."""
        road = self.network.road(0.0, 2)
        outlook = Outlook(self.network, 0.0, road, np.zeros(road.stores), self._futures([road]))
        Planner(outlook, self._options, guess_borders(road, outlook.vehicles)).rehearse()

    def _futures(self, roads: Sequence[Road]) -> Futures | None:
        """A few roads are repeated to fill a batch, which costs nothing: each copy meets other errors."""
        if self._options.method.problem != "feedback":
            return None
        hold = Rules.of(self._options.settings).hold_steps(self.network.dt_s)
        copies = 1 if isinstance(roads, Futures) else max(BATCH // len(roads), 1)
        return Futures.of(roads, hold, copies * len(roads))

    def _closing(self, closing: Closing) -> Closing:
        solves = self._planner.solves if self._planner else 0
        memory_mb = round(self._process.memory_info().rss / 2**20 / self._housemates, 1)
        sent = {"messages": self._post.messages, "bytes": self._post.bytes}
        residuals = tuple(self._planner.residuals if self._planner else ())
        return replace(closing, **sent, solves=solves, memory_mb=memory_mb, residuals=residuals)

    def _observe(self, observe: Observe) -> None:
        time_s, last = observe.now.time_s, self._planner
        if last is not None and time_s == self._memory.time_s:  # the same plan, under a new leader
            self._attempt = -1
            return
        for earlier in observe.missed:
            self._estimate.revise(earlier)
        if observe.memory is not None:
            self._memory = Memory(*observe.memory.values())
        vehicles, roads = self._estimate.revise(observe.now)
        road = roads.expected() if isinstance(roads, Futures) else roads[0]
        elapsed = round((time_s - self._memory.time_s) / self.network.dt_s)
        carry_over = self._memory.carry_over if elapsed == self._memory.carry_over_steps else {}
        self._update_steps = observe.update_steps
        self._memory = self._memory.at(time_s, self.network.dt_s)
        if "vehicles" in carry_over and observe.now.vehicles is not None:  # what was expected corrects noise
            vehicles = reconciled(vehicles, carry_over["vehicles"], self._options.settings.noise)
        futures, state = self._futures(roads), self._estimate.state
        outlook = Outlook(self.network, time_s, road, vehicles, futures, state, carry_over)
        was_whole, self._absent, self._attempt = not self._absent, [], 0
        self._planner = self._new_planner(outlook)
        if last is not None and last.relaxation is not None and was_whole:
            self._planner.warm_start = last.relaxation.leave(elapsed)

    def _new_planner(self, outlook: Outlook) -> Planner:
        memory, inlets = self._memory, outlook.road.inlets
        guess = guess_borders(outlook.road, outlook.vehicles)
        border_in = guess.copy()  # with no inflow, the first outflow told would be the ramps' own demand
        if memory.uncontrolled[:inlets].any() and self._options.preset.uses_flows:
            border_in[:, :inlets, 0] = memory.uncontrolled[:inlets].T
        for rows in map(self._crossings.__getitem__, self._absent if self._options.preset.uses_flows else ()):
            holds = np.arange(len(guess))[:, None, None] < memory.steps_left[rows, None]
            border_in[:, rows] = np.where(holds, memory.borders(inlets)[:, rows], guess[:, rows])
        return Planner(outlook, self._options, border_in, self._absent)

    def _open(self, start: Start) -> Stage | None:
        planner = self._planner
        assert planner is not None and start.order is not None  # a peer obeys nothing before its observation
        absent = [name for name in self._crossings if name in start.without]
        if start.attempt != self._attempt or absent != self._absent:
            self._attempt, self._absent = start.attempt, absent
            planner = self._planner = self._new_planner(planner.outlook)
        if isinstance(start.order, Apply):
            self._apply(planner, start.order.choice)
            return None
        return planner.open(start.order)

    def _apply(self, planner: Planner, choice: int) -> None:
        predicted = planner.candidates[choice if self._options.method.problem == "relaxed" else 0].prediction
        said, uncontrolled = predicted.border_in[:, :, 0].T, planner.uncontrolled.border_in[:, :, 0].T
        is_inlet = np.arange(len(said))[:, None] < planner.road.inlets
        limit = np.where(is_inlet | (said >= AMPLE), -1.0, said)
        steps_left = np.full(len(said), float(planner.road.steps))
        for neighbour in self._absent:
            steps_left[self._crossings[neighbour]] = self._memory.steps_left[self._crossings[neighbour]]
        time_s, carry_over = self._memory.time_s, planner.carry_over(choice, self._update_steps)
        series = (uncontrolled * is_inlet, said * is_inlet, limit, steps_left)
        self._memory = Memory(time_s, *series, carry_over, self._update_steps)
        inlets = [link.id for link in self.network.inlets] * self._options.preset.uses_prices
        prices, memory = planner.prices()[: len(inlets)], self._memory._asdict()
        plan = Plan(time_s, inlets=inlets, prices=prices, memory=memory, **planner.plan(choice))
        self._post(Message(self.name, PLANT, self._peer.update, Planned(plan)))

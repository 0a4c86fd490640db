"""The leader of a plan's stages: it starts each, and notices when the agents have finished it.

It relays no boundary message: it sees only their sequence numbers, with residuals and costs. Whatever waits
here is a generator, so the agent that leads goes on with its own stage in the same thread.
"""

import math
import random
import time
from collections import Counter
from collections.abc import Collection, Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..messages import (
    PLANT,
    Ask,
    Closing,
    Instruction,
    Lost,
    Message,
    Missing,
    Post,
    Repeat,
    Repeated,
    Report,
    Start,
    Tick,
    Unobserved,
)
from ..orders import Figures, Order

T = TypeVar("T")
Steps = Generator[float, list[Message], T]  # yields for how long it would wait, and is sent what came

_FIRST_PATIENCE_S, _LONGEST_PATIENCE_S = 0.05, 0.25  # of silence, before asking whether messages were lost
_LEAST_REPEATS = 8  # in vain, before a link is taken to be down
HANDOVER_S = 2.0  # past the deadline, for agents to end the step that they are in and send their plans


class Regrouped(Exception):
    """An agent or a link has failed. Costs found so far were sums over another team, and are void."""


class Leading(Generic[T]):
    """Such steps as a member of a team. Once they have ended, `result` is what they returned."""

    def __init__(self, steps: Steps[T]) -> None:
        self._steps: Steps[T] | None = steps
        self._inbox: list[Message] | None = None
        self._wake = -math.inf
        self.result: T | None = None
        self.work()

    def take(self, message: Message) -> None:
        if self._inbox is not None:
            self._inbox.append(message)

    def work(self) -> bool:
        if self._steps is not None and (self._inbox or time.monotonic() >= self._wake):
            inbox, self._inbox = self._inbox, []
            try:
                self._wake = (
                    next(self._steps) if inbox is None else self._steps.send(inbox)
                ) + time.monotonic()
            except StopIteration as end:
                self.result, self._steps, self._inbox = end.value, None, None
        return False

    def idle_seconds(self) -> float | None:
        return None if self._steps is None else max(0.0, self._wake - time.monotonic())


@dataclass(frozen=True)
class StageOutcome:
    finished: bool  # False: the deadline came first
    figures: Sequence[Figures]  # the latest from each agent that has reported

    @property
    def solves(self) -> int:
        return max((each.solves for each in self.figures), default=0)

    @property
    def residual(self) -> float:
        return max((each.residual for each in self.figures), default=0.0)


class StageLeader:
    """For one update. Deadlines are on the clock of time.monotonic."""

    def __init__(
        self,
        name: str,
        members: Sequence[str],
        post: Post,
        update: int = 0,
        seed: int = 0,
        absent: Collection[str] = (),
        link_patience_s: float = math.inf,
    ) -> None:
        self._name, self._members, self._post, self._update = name, members, post, update
        self.names = [name for name in members if name not in absent]
        self.losses: list[Lost] = []
        self.cut: set[tuple[str, str]] = set()  # neighbours that plan without each other
        self._attempt, self._link_patience_s = 0, link_patience_s
        # When each was answered. A busy agent answers late, and that must not count against a link.
        self._repeats: dict[tuple[str, str, int], list[float]] = {}
        self._unobserved: dict[str, list[float]] = {}
        self._random = random.Random(f"{seed} {update}")
        self._stage = 0
        self._orders_sent: Counter[str] = Counter()
        self._heard: dict[str, int] = {}  # the sequence number of each one's latest report
        self._reports: dict[str, Report] = {}
        self._closings: dict[str, Closing] = {}
        self._in_transit: set[tuple[str, str]] = set()  # senders and recipients whose reports disagree

    @property
    def is_whole(self) -> bool:
        """Whether every agent and link takes part."""
        return len(self.names) == len(self._members) and not self.cut

    def run(
        self, order: Order | None, schedule: str, deadline: float, *, in_turns: bool = False
    ) -> Steps[StageOutcome]:
        """Run a stage until no agent has anything left to do."""
        first = tuple(self.names[::2]) if in_turns else ()  # along a corridor, every other agent
        self._start(order, schedule != "async", first)
        finished = yield from (
            self._run_free(deadline) if schedule == "async" else self._run_clocked(schedule, deadline)
        )
        return StageOutcome(
            finished, [self._reports[name].figures for name in self.names if name in self._reports]
        )

    def announce(self, order: Order, deadline: float) -> Steps[dict[str, Closing]]:
        """Give an order that needs no exchange, and wait until all have answered."""
        self._start(order)
        while any(name not in self._closings for name in self.names):
            with suppress(Regrouped):  # the others have their order already
                if not (yield from self._listen(deadline)):
                    break
        return {name: self._closings[name] for name in self.names if name in self._closings}

    def _run_free(self, deadline: float) -> Steps[bool]:
        # Agents report when idle, and only a message wakes one. So all is over when all have arrived.
        while len(self._reports) < len(self.names) or self._in_transit:
            if not (yield from self._listen(deadline)):
                return False
        return True

    def _run_clocked(self, schedule: str, deadline: float) -> Steps[bool]:
        ticks = 0

        def tick(partners: Mapping[str, tuple[str, ...] | None]) -> Steps[bool]:
            nonlocal ticks
            ticks += 1
            absorb: dict[str, dict[str, int]] = {name: {} for name in self._members}
            for other in filter(self._reports.__contains__, self.names):
                for name in self._reports[other].sent.keys() & absorb.keys():
                    absorb[name][other] = self._reports[other].sent[name]
            for name in self.names:
                self._order(name, Tick(absorb[name], partners.get(name, ())))
            while len(self._reports) < len(self.names) or any(
                r.ticks < ticks for r in self._reports.values()
            ):
                if not (yield from self._listen(deadline)):
                    return False
            return True

        everyone = dict.fromkeys(self.names)
        while (yield from tick(everyone if schedule == "sync" or ticks == 0 else self._wake_edges())):
            if schedule == "edge" and not (yield from tick({})):  # absorb alone: both ends know the residual
                return False
            if not self._in_transit and not any(report.due for report in self._reports.values()):
                return True
        return False

    def _wake_edges(self) -> dict[str, tuple[str, ...] | None]:
        """Random edges that are in dispute and have no agent in common."""
        due = sorted(name for name, report in self._reports.items() if report.due)
        edges = [(name, other) for name in due for other in self._reports[name].unsettled]
        self._random.shuffle(edges)
        partners: dict[str, tuple[str, ...] | None] = {}
        for one, other in edges:
            if one not in partners and other not in partners:
                partners[one], partners[other] = (other,), (one,)
        return {name: None for name in due if not self._reports[name].unsettled} | partners

    def _start(self, order: Order | None, clocked: bool = False, first: tuple[str, ...] = ()) -> None:
        self._stage += 1
        self._heard, self._reports, self._repeats, self._in_transit = {}, {}, {}, set()
        absent = sorted(set(self._members).difference(self.names))
        for name in self.names:
            without = absent + [other for pair in self.cut if name in pair for other in pair if other != name]
            self._order(name, Start(order, clocked, tuple(without), self._attempt, first))

    def _order(self, name: str, body: Instruction) -> None:
        self._orders_sent[name] += 1
        self._post(Message(self._name, name, self._update, body, self._stage, self._orders_sent[name]))

    def _listen(self, deadline: float) -> Steps[bool]:
        """Wait for news. False if the deadline comes first."""
        patience = _FIRST_PATIENCE_S
        while (left := deadline - time.monotonic()) > 0:
            messages = yield min(left, patience)
            troubles = len(self.losses) + len(self.cut)
            for message in messages:
                self._note(message)
            if len(self.losses) + len(self.cut) > troubles:
                self._attempt += 1
                raise Regrouped
            if any(isinstance(message.body, Report | Closing) for message in messages):
                return True
            if messages or self._link_patience_s == math.inf:
                continue
            for sender, recipient in sorted(self._in_transit):
                self._order(recipient, Ask(sender, self._reports[sender].sent.get(recipient, 0)))
            patience = min(2 * patience, _LONGEST_PATIENCE_S)
        return False

    def _note(self, message: Message) -> None:
        name, body = message.sender, message.body
        if isinstance(body, Lost) and name == PLANT and body.region in self.names:
            self._lose(body)
        if name not in self.names or (message.update, message.stage) != (self._update, self._stage):
            return
        match body:
            case Report() if message.sequence > self._heard.get(name, 0):
                self._heard[name], self._reports[name] = message.sequence, body
                self._compare_reports(name)
            case Closing():
                self._closings[name] = body
            case Missing(neighbour, sequence) if neighbour in self.names:
                self._repeat(neighbour, name, sequence)
            case Repeated(neighbour, sequence):
                self._repeats.setdefault((name, neighbour, sequence), []).append(time.monotonic())
            case Unobserved():
                self._unobserved.setdefault(name, []).append(time.monotonic())
                if self._is_in_vain(self._unobserved[name], 1.0):
                    self._lose(Lost(name, "silent", "its measurements do not reach it"))

    def _lose(self, loss: Lost) -> None:
        self.names.remove(loss.region)
        self._reports.pop(loss.region, None)
        self._in_transit = {pair for pair in self._in_transit if loss.region not in pair}
        self.losses.append(loss)

    def _repeat(self, sender: str, recipient: str, sequence: int) -> None:
        if not self._is_in_vain(self._repeats.get((sender, recipient, sequence), []), 1.0):
            self._order(sender, Repeat(recipient, sequence))
            return
        # Links tend to fail together, and finding them one by one would take this long for each.
        for (one, other, _), times in self._repeats.items():
            if (one, other) == (sender, recipient) or (
                (one, other) in self._in_transit and self._is_in_vain(times, 0.7)
            ):
                self.cut.add((min(one, other), max(one, other)))

    def _is_in_vain(self, times: list[float], share: float) -> bool:
        return len(times) >= share * _LEAST_REPEATS and times[-1] - times[0] >= share * self._link_patience_s

    def _compare_reports(self, name: str) -> None:
        """Note on which of that agent's links the two ends disagree about the last message."""
        for neighbour in self._reports[name].seen.keys() & self.names:
            for sender, recipient in ((name, neighbour), (neighbour, name)):
                if sender not in self._reports:
                    continue
                seen = self._reports[recipient].seen.get(sender, 0) if recipient in self._reports else 0
                if self._reports[sender].sent.get(recipient, 0) == seen:
                    self._in_transit.discard((sender, recipient))
                else:
                    self._in_transit.add((sender, recipient))

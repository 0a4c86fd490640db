"""Driving one stage of a distributed computation: what to absorb, when to step, and whom to tell.

A peer that runs free steps whenever its stage has news, and waits for nobody. A clocked peer steps when
the leader ticks, having absorbed exactly the messages that the tick names, which makes it deterministic.
"""

import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .messages import (
    Ask,
    Body,
    Closing,
    Instruction,
    Message,
    Missing,
    Payload,
    Post,
    Repeat,
    Repeated,
    Report,
    Start,
    Tick,
    Unobserved,
)
from .orders import Figures
from .turns import Turns

_MOST_WAITING = 16  # messages from one neighbour
_MOST_ORDERS = 4096  # that wait for their turn
_MIDWAY_PATIENCE_S = 0.01


class Stage(Protocol):
    def expects(self, neighbour: str) -> Mapping[str, tuple[int, ...]]:
        """The names and shapes of the arrays in that neighbour's messages."""

    def absorb(self, neighbour: str, payload: Payload) -> None: ...

    def is_due(self) -> bool: ...

    def unsettled(self) -> list[str]:
        """The neighbours with which there is no agreement yet."""

    def answering(self) -> list[str]:
        """The neighbours whose answers are worth a pause, where agents take turns."""
        return []

    def is_midway(self) -> bool:
        """Whether it has steps left for certain. The leader is then told only if it has to wait long."""
        return False

    def step(self, partners: Collection[str]) -> dict[str, Payload]:
        """Compute, and return what to send to those of the partners that need to know."""

    def figures(self) -> Figures:
        """The few numbers that the leader may see."""


# Given the leader's order, returns the stage to run; or None where the order needs no neighbours.
Opener = Callable[[Start], Stage | None]


@dataclass
class _Channel:
    waiting: list[Message] = field(default_factory=list)
    seen: int = 0  # the last sequence number absorbed in this stage
    sent: deque[Message] = field(default_factory=lambda: deque(maxlen=2))  # a clocked peer may lag by one


class Peer:
    def __init__(
        self,
        name: str,
        neighbours: Collection[str],
        post: Post,
        open_stage: Opener,
        closing: Callable[[Closing], Closing] = lambda closing: closing,
    ) -> None:
        """`closing` adds figures to the report that ends an update."""
        self.name, self._closing = name, closing
        self.rejected = 0  # messages that were malformed or came from a stranger
        self.agents_a_core = 0.0  # above zero, it takes turns; peers that share a thread do so anyway
        self._pause_s: float | None = None
        self._patience_end = 0.0
        self._post, self._open_stage = post, open_stage
        self._channels = {neighbour: _Channel() for neighbour in neighbours}
        self._orders: dict[tuple[int, str, int], Message] = {}
        self.begin(-1, name)

    def begin(self, update: int, leader: str) -> None:
        """Start on an update. Its orders may have come already, and wait for this."""
        self.update, self._leader = update, leader
        self._orders = {key: order for key, order in self._orders.items() if key[0] >= update}
        self._stage: Stage | None = None
        self._present = self._channels
        self._index = self._obeyed = self._sequence = self._ticks = 0
        self._clocked = self._changed = False
        self._tick: Tick | None = None
        self._turns: Turns | None = None
        self._busy: list[tuple[float, float]] = []

    def take(self, message: Message) -> None:
        if message.update < self.update:
            return
        if isinstance(message.body, Instruction) and len(self._orders) < _MOST_ORDERS:
            self._orders[message.update, message.sender, message.sequence] = message
            if message.update > self.update and type(message.body) is Ask:
                self._aside(message, Unobserved())
        elif isinstance(message.body, dict) and message.sender in self._channels:
            waiting = self._channels[message.sender].waiting
            waiting.append(message)
            waiting.sort(key=lambda message: (message.update, message.sequence))
            del waiting[:-_MOST_WAITING]
        else:
            self.rejected += 1

    def work(self) -> bool:
        """Do what can be done now, with one step at most. False: there is nothing for `idle_seconds`."""
        self._pause_s = None
        while order := self._orders.pop((self.update, self._leader, self._obeyed + 1), None):
            self._obeyed += 1
            self._obey(order)
        if self._stage is None:
            return False
        if self._clocked:
            return self._work_clocked(self._stage)
        for neighbour in self._present:
            self._absorb(self._stage, neighbour)
        if self._stage.is_due():
            if self._turns and (pause_s := self._turns.pause_s()):
                self._pause_s = pause_s
                return False
            self._step(self._stage, self._present)
            return True
        if self._changed and self._stage.is_midway() and time.monotonic() < self._patience_end:
            self._pause_s = _MIDWAY_PATIENCE_S
        elif self._changed:
            self._report(self._stage)
        return False

    def idle_seconds(self) -> float | None:
        return self._pause_s

    def _obey(self, order: Message) -> None:
        match order.body:
            case Start() as start:
                self._start(start, order.stage)
            case Tick() as tick:
                self._tick = tick
            case Repeat(neighbour, sequence) if neighbour in self._channels:
                for message in self._channels[neighbour].sent:
                    if message.sequence == sequence:
                        self._post(message)
                        self._aside(order, Repeated(neighbour, sequence))
            case Ask(neighbour, sequence) if neighbour in self._channels:
                channel = self._channels[neighbour]
                here = {message.sequence for message in channel.waiting if message.update == self.update}
                if self._clocked:  # only what this tick waits for, and exactly that
                    sequence = self._tick.absorb.get(neighbour, 0) if self._tick else 0
                    here &= {sequence}
                if max([channel.seen, *here]) < sequence:
                    self._aside(order, Missing(neighbour, sequence))

    def _start(self, start: Start, index: int) -> None:
        self._index, self._clocked, self._tick, self._ticks, self._changed = (
            index,
            start.clocked,
            None,
            0,
            True,
        )
        self._present = {
            name: channel for name, channel in self._channels.items() if name not in start.without
        }
        for channel in self._channels.values():
            channel.seen = 0
            channel.sent.clear()
        self._stage, self._turns = self._open_stage(start), None
        if self._stage is None:
            self._send(self._leader, self._closing(Closing(tuple(self._busy), self.rejected)))
        elif self.agents_a_core and start.first:
            ahead = () if self.name in start.first else start.first
            awaited = self._present.keys() & ahead & set(self._stage.answering())
            self._turns = Turns(awaited, self.agents_a_core)

    def _aside(self, order: Message, body: Body) -> None:
        """Answer outside the numbered series, which must not depend on the leader's impatience."""
        self._post(Message(self.name, order.sender, order.update, body, order.stage))

    def _work_clocked(self, stage: Stage) -> bool:
        if self._tick is None:
            return False
        awaited = {name: up_to for name, up_to in self._tick.absorb.items() if name in self._channels}
        for neighbour, sequence in awaited.items():
            self._absorb(stage, neighbour, up_to=sequence)
        if any(self._channels[name].seen < sequence for name, sequence in awaited.items()):
            return False
        partners = self._tick.partners
        if partners or (partners is None and stage.is_due()):
            self._step(stage, [name for name in partners or self._present if name in self._present])
        self._tick, self._ticks = None, self._ticks + 1
        self._report(stage)
        return True

    def _absorb(self, stage: Stage, neighbour: str, up_to: float = np.inf) -> None:
        channel, now = self._channels[neighbour], (self.update, self._index)
        while channel.waiting:
            message = channel.waiting[0]
            belongs_to = (message.update, message.stage)
            if belongs_to > now or (belongs_to == now and message.sequence > up_to):
                return
            del channel.waiting[0]
            if belongs_to < now or message.sequence <= channel.seen:  # late or repeated
                continue
            channel.seen, self._changed = message.sequence, True
            if self._turns:
                self._turns.heard(neighbour)
            if isinstance(message.body, dict) and _is_sound(message.body, stage.expects(neighbour)):
                stage.absorb(neighbour, message.body)
            else:
                self.rejected += 1

    def _step(self, stage: Stage, partners: Collection[str]) -> None:
        started = time.time()
        payloads = stage.step(partners)
        self._busy.append((started, time.time() - started))
        if self._turns:
            self._turns.told(payloads.keys() & stage.answering(), self._busy[-1][1])
        self._changed, self._patience_end = True, time.monotonic() + _MIDWAY_PATIENCE_S
        for neighbour, payload in payloads.items():
            self._channels[neighbour].sent.append(self._send(neighbour, payload))

    def _report(self, stage: Stage) -> None:
        self._changed = False
        sent = {name: channel.sent[-1].sequence for name, channel in self._present.items() if channel.sent}
        seen = {name: channel.seen for name, channel in self._present.items()}
        unsettled = tuple(name for name in stage.unsettled() if name in self._present)
        self._send(self._leader, Report(stage.figures(), sent, seen, self._ticks, stage.is_due(), unsettled))

    def _send(self, recipient: str, body: Body) -> Message:
        self._sequence += 1
        message = Message(self.name, recipient, self.update, body, self._index, self._sequence)
        self._post(message)
        return message


def _is_sound(body: Payload, shapes: Mapping[str, tuple[int, ...]]) -> bool:
    return body.keys() == shapes.keys() and all(
        array.shape == shapes[name] and np.isfinite(array).all() for name, array in body.items()
    )

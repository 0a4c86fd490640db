"""Driving one stage of a distributed computation: what to absorb, when to step, and whom to tell.

A peer that runs free steps whenever its stage has news, and waits for nobody. A clocked peer steps when
the launcher ticks, having absorbed exactly the messages that the tick names, which makes it deterministic.
"""

import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .consensus import Consensus, Payload
from .messages import LAUNCHER, Message
from .turns import Turns

Post = Callable[[str, Message], None]

_MOST_WAITING = 16  # messages from one neighbour


class Stage(Protocol):
    def expects(self, neighbour: str) -> Mapping[str, tuple[int, ...]]:
        """The names and shapes of the arrays in that neighbour's messages."""

    def absorb(self, neighbour: str, payload: Payload) -> None: ...

    def is_due(self) -> bool: ...

    def unsettled(self) -> list[str]:
        """The neighbours with which there is no agreement yet."""

    def step(self, partners: Collection[str]) -> dict[str, Payload]:
        """Compute, and return what to send to those of the partners that need to know."""

    def figures(self) -> Mapping[str, Any]:
        """The few numbers that the launcher may see."""


# Given the launcher's order, returns the stage to run; or None where the order needs no neighbours.
Opener = Callable[[Mapping[str, Any]], Stage | None]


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
        closing: Callable[[], Mapping[str, Any]] = dict,
    ) -> None:
        """`closing` gives further figures for the report that ends an update."""
        self.name, self._closing = name, closing
        self.update = -1
        self.rejected = 0  # messages that were malformed or came from a stranger
        self.agents_a_core = 0.0  # above zero, it takes turns; peers that share a thread do so anyway
        self.pause_s: float | None = None  # after this, there is work even if no message comes
        self._post, self._open_stage = post, open_stage
        self._channels = {neighbour: _Channel() for neighbour in neighbours}
        self._orders: dict[tuple[int, int], Message] = {}
        self._reset()

    def begin(self, update: int) -> None:
        """Start on an update. Its orders may have come already, and wait for this."""
        self.update = update
        self._orders = {key: order for key, order in self._orders.items() if key[0] >= update}
        self._reset()

    def take(self, message: Message) -> None:
        if message.update < self.update:
            return
        if message.sender == LAUNCHER:
            self._orders[message.update, message.sequence] = message
            if message.update > self.update and message.kind == "ask":
                self._aside("unobserved", message, {})
        elif message.sender in self._channels and message.kind == "boundary":
            waiting = self._channels[message.sender].waiting
            waiting.append(message)
            waiting.sort(key=lambda message: (message.update, message.sequence))
            del waiting[:-_MOST_WAITING]
        else:
            self.rejected += 1

    def work(self) -> bool:
        """Do what can be done now, with one step at most. False: there is nothing until a message comes."""
        self.pause_s = None
        while order := self._orders.pop((self.update, self._obeyed + 1), None):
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
                self.pause_s = pause_s
                return False
            self._step(self._stage, self._present)
            return True
        if self._changed:
            self._report(self._stage)
        return False

    def _reset(self) -> None:
        self._stage: Stage | None = None
        self._present = self._channels
        self._index = self._obeyed = self._sequence = self._ticks = self._steps = 0
        self._clocked = self._changed = False
        self._tick: Mapping[str, Any] | None = None
        self._turns: Turns | None = None
        self._busy: list[tuple[float, float]] = []

    def _obey(self, order: Message) -> None:
        if order.kind == "start":
            self._index, self._clocked = order.stage, order.body.get("clocked", False)
            self._tick, self._ticks, self._steps, self._changed = None, 0, 0, True
            absent = order.body.get("without", ())
            self._present = {name: channel for name, channel in self._channels.items() if name not in absent}
            for channel in self._channels.values():
                channel.seen = 0
                channel.sent.clear()
            self._stage, self._turns = self._open_stage(order.body), None
            first = order.body.get("first")
            if isinstance(self._stage, Consensus) and self.agents_a_core and first:
                ahead = () if self.name in first else first
                awaited = self._present.keys() & ahead & set(self._stage.answering())
                self._turns = Turns(awaited, self.agents_a_core)
            if self._stage is None:
                self._send(
                    LAUNCHER, "report", {"busy": self._busy, "rejected": self.rejected, **self._closing()}
                )
        elif order.kind == "tick":
            self._tick = order.body
        elif order.kind == "ask":
            self._say_if_missing(order)
        elif order.kind == "repeat":
            for message in self._channels[order.body["to"]].sent:
                if message.sequence == order.body["sequence"]:
                    self._post(order.body["to"], message)
                    self._aside("repeated", order, order.body)

    def _say_if_missing(self, order: Message) -> None:
        neighbour, sequence = order.body["from"], order.body["sequence"]
        channel = self._channels[neighbour]
        here = {message.sequence for message in channel.waiting if message.update == self.update}
        if self._clocked:  # only what this tick waits for, and exactly that
            sequence = self._tick["absorb"].get(neighbour, 0) if self._tick else 0
            here &= {sequence}
        if max([channel.seen, *here]) < sequence:
            self._aside("missing", order, {"from": neighbour, "sequence": sequence})

    def _aside(self, kind: str, order: Message, body: dict[str, Any]) -> None:
        """Answer outside the numbered series, which must not depend on the launcher's impatience."""
        self._post(LAUNCHER, Message(kind, self.name, order.update, order.stage, 0, body))

    def _work_clocked(self, stage: Stage) -> bool:
        if self._tick is None:
            return False
        for neighbour, sequence in self._tick["absorb"].items():
            self._absorb(stage, neighbour, up_to=sequence)
        if any(self._channels[name].seen < sequence for name, sequence in self._tick["absorb"].items()):
            return False
        partners = self._tick["partners"]
        if partners or (partners is None and stage.is_due()):
            self._step(stage, partners or self._present)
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
            if _is_sound(message.body, stage.expects(neighbour)):
                stage.absorb(neighbour, message.body)
            else:
                self.rejected += 1

    def _step(self, stage: Stage, partners: Collection[str]) -> None:
        started = time.time()
        payloads = stage.step(partners)
        self._busy.append((started, time.time() - started))
        if self._turns and isinstance(stage, Consensus):
            self._turns.told(payloads.keys() & stage.answering(), self._busy[-1][1])
        self._steps += 1
        self._changed = True
        for neighbour, payload in payloads.items():
            self._channels[neighbour].sent.append(self._send(neighbour, "boundary", payload))

    def _report(self, stage: Stage) -> None:
        self._changed = False
        channels = self._present.items()
        report = {
            "sent": {name: channel.sent[-1].sequence for name, channel in channels if channel.sent},
            "seen": {name: channel.seen for name, channel in channels},
            "ticks": self._ticks,
            "steps": self._steps,
            "due": stage.is_due(),
            "unsettled": [name for name in stage.unsettled() if name in self._present],
        }
        self._send(LAUNCHER, "report", report | dict(stage.figures()))

    def _send(self, recipient: str, kind: str, body: dict[str, Any]) -> Message:
        self._sequence += 1
        message = Message(kind, self.name, self.update, self._index, self._sequence, body)
        self._post(recipient, message)
        return message


def _is_sound(body: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]) -> bool:
    return body.keys() == shapes.keys() and all(
        isinstance(array, np.ndarray) and array.shape == shapes[name] and np.isfinite(array).all()
        for name, array in body.items()
    )

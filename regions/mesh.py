"""Who reaches whom, with no centre. A thread greets the neighbours, and relays the leader's messages.

A greeting lists the regions that its sender reaches, each with its path and standing (path-vector routing).
Every envelope has a number that its recipient chose the start of at random, so none is accepted twice, also
after a restart of either end.
"""

import queue
import secrets
import socket
import threading
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Literal

from msgspec import Meta, Struct, structs

from ..agents.messages import (
    Answer,
    Instruction,
    Message,
    MessageError,
    decode,
    decoder,
    encode,
    pack,
    unpack,
)
from .wire import Neighbour, Wire

_WINDOW = 2**40  # of numbers that are taken for the next one, should some have been lost
_EAGER_S = 0.2  # between greetings while a neighbour is away
_CLOSING_S = 5.0
_MOST_REGIONS = 256
_MOST_WAITING = 10_000  # messages for this region's agent

Name = Annotated[str, Meta(pattern=r"^\w[\w-]{0,59}$")]
Names = Annotated[tuple[Name, ...], Meta(max_length=_MOST_REGIONS)]
Count = Annotated[int, Meta(ge=0, le=2**62)]


class Standing(Struct, frozen=True, array_like=True):
    """What a region tells all that it reaches."""

    neighbours: Names = ()
    terms: str = ""  # a digest of the settings that a team must share
    life: Count = 0  # changes when the region restarts, or finds that it has missed a message
    update: Count = 0  # the Unix time of the latest update that it has come to
    is_waiting: bool = False  # for a plan for that update
    round: Count = 0  # the attempt at that plan that it takes part in
    leader: str = ""
    team: Names = ()  # if it leads
    date: str = ""  # of the day that it is in
    learned: Names = ()  # the dates of the days that it has learned and plans with


class Route(Struct, frozen=True, array_like=True):
    path: Names  # the regions on the way, and last the one that it leads to
    standing: Standing


class Greeting(Struct, array_like=True, tag="greeting"):
    hears: bool  # whether the sender hears the recipient
    standing: Standing
    routes: Annotated[tuple[Route, ...], Meta(max_length=_MOST_REGIONS)]


class Parcel(Struct, array_like=True, tag="parcel"):
    hops: Count
    message: bytes


_ENVELOPES = decoder(tuple[Literal[1], Count, Count, Greeting | Parcel])  # version, number, number expected


@dataclass
class _Link:
    expected: int = field(default_factory=lambda: _WINDOW + secrets.randbits(61))
    number: int = 0  # of the next envelope to send; 0 until the neighbour has said what it expects
    heard_at: float = -float("inf")
    dialled_at: float = field(default_factory=time.monotonic)
    greeting: Greeting | None = None
    told: Greeting | None = None


class Mesh:
    def __init__(
        self, name: str, listen: str, secret: bytes, neighbours: Mapping[str, Neighbour], silence_s: float
    ) -> None:
        """A neighbour that is not heard for `silence_s` is out of reach."""
        self.name, self.silence_s, self.started = name, silence_s, time.monotonic()
        self.refused: Counter[tuple[str, str]] = Counter()  # by sender and cause
        self.routes: Mapping[str, Route] = {}  # replaced, and never changed, so any thread may read it
        self.standing = Standing(tuple(neighbours))
        self._life, self._links = secrets.randbits(60), {other: _Link() for other in neighbours}
        self._inbox: queue.Queue[Message | Mapping[str, Route]] = queue.Queue()
        self._outbox: queue.SimpleQueue[Message | Standing | None] = queue.SimpleQueue()
        self._wire = Wire(listen if neighbours else None, secret, neighbours, self.refuse, silence_s)
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._thread = threading.Thread(target=self._run, name=f"mesh of {name}", daemon=True)
        self._thread.start()

    def send(self, item: Message | Standing | None) -> None:
        """A message for another region, or this one's new standing. They leave in this order."""
        self._outbox.put(item)
        with suppress(OSError):  # it has rung enough, or is closed
            self._ringer.send(b"!")

    def receive(self, timeout_s: float) -> list[Message | Mapping[str, Route]]:
        """Messages and changed routes, in the order in which they came."""
        items = []
        with suppress(queue.Empty):
            items.append(self._inbox.get(timeout_s > 0, max(timeout_s, 0.0)))
            items += [self._inbox.get_nowait() for _ in range(self._inbox.qsize())]
        return items

    @property
    def life(self) -> int:
        return self._life

    def refuse(self, sender: str, cause: str) -> None:
        is_known = sender in self._links or (sender, cause) in self.refused or len(self.refused) < 64
        self.refused[sender if is_known else "others", cause] += 1

    def close(self) -> None:
        self.send(None)
        self._thread.join(_CLOSING_S)
        self._bell.close()
        self._ringer.close()

    def _run(self) -> None:
        due = 0.0
        try:
            while True:
                for neighbour, data in self._wire.receive(due - time.monotonic(), self._bell):
                    try:
                        self._open(neighbour, data)
                    except MessageError:
                        self.refuse(neighbour, "malformed")
                with suppress(BlockingIOError):
                    self._bell.recv(4096)
                while not self._outbox.empty():
                    if (item := self._outbox.get()) is None:
                        for neighbour in self._links:  # so that nobody waits for the silence
                            self._post(neighbour, Greeting(False, self.standing, ()))
                        return
                    if isinstance(item, Standing):
                        self.standing = structs.replace(item, neighbours=tuple(self._links))
                        self._greet()
                    else:
                        self._forward(item.recipient, Parcel(0, encode(item)), isinstance(item.body, dict))
                if time.monotonic() >= due:
                    self._reroute()
                    due = time.monotonic() + self._redial()
                    self._greet(again=True)
        finally:
            self._wire.close()

    def _redial(self) -> float:
        """Returns the seconds until the next greeting."""
        now, pause_s = time.monotonic(), self.silence_s / 10
        for neighbour, link in self._links.items():
            if self._is_up(link):
                link.dialled_at = now
                continue
            pause_s = min(pause_s, _EAGER_S)
            if now > link.dialled_at + self.silence_s:
                self._wire.dial(neighbour)
                link.dialled_at = now
        return pause_s

    def _is_up(self, link: _Link) -> bool:
        return bool(link.greeting and link.greeting.hears and self._hears(link))

    def _hears(self, link: _Link) -> bool:
        return time.monotonic() - link.heard_at < self.silence_s

    def _open(self, neighbour: str, data: bytes) -> None:
        _, number, expected, body = unpack(data, _ENVELOPES)
        link = self._links[neighbour]
        is_fresh = 0 <= number - link.expected < _WINDOW
        if (is_fresh or not self._is_up(link)) and not 0 <= link.number - expected < _WINDOW:
            link.number, link.told = expected, None  # the neighbour has started anew
        if not is_fresh:
            if 0 < link.expected - number < _WINDOW:
                self.refuse(neighbour, "replayed")
        else:
            self._life += number > link.expected
            link.expected, link.heard_at = number + 1, time.monotonic()
            if isinstance(body, Parcel):
                self._unwrap(neighbour, body)
                return
            link.greeting = body
            self._reroute()
        self._greet()

    def _unwrap(self, neighbour: str, parcel: Parcel) -> None:
        """Border series come from the neighbour itself. Orders and answers, from one that it reaches."""
        message, greeting = decode(parcel.message), self._links[neighbour].greeting
        if isinstance(message.body, dict):
            is_allowed = (message.sender, message.recipient) == (neighbour, self.name)
        else:
            behind = {name for route in (greeting.routes if greeting else ()) for name in route.path[-1:]}
            is_allowed = isinstance(message.body, Instruction | Answer)
            is_allowed &= message.sender in (behind | {neighbour}) - {self.name}
        if not is_allowed:
            self.refuse(neighbour, "forbidden")
        elif message.recipient == self.name:
            self._deliver(message)
        elif parcel.hops < _MOST_REGIONS:
            self._forward(message.recipient, Parcel(parcel.hops + 1, parcel.message), False)

    def _deliver(self, item: Message | Mapping[str, Route]) -> None:
        if self._inbox.qsize() >= _MOST_WAITING:  # nobody is planning, so the oldest is of no use
            with suppress(queue.Empty):
                self._inbox.get_nowait()
        self._inbox.put(item)

    def _forward(self, recipient: str, parcel: Parcel, direct: bool) -> None:
        if (route := self.routes.get(recipient)) and (len(route.path) == 1 or not direct):
            self._post(route.path[0], parcel)

    def _post(self, neighbour: str, body: Greeting | Parcel) -> None:
        link = self._links[neighbour]
        self._wire.send(neighbour, pack([1, link.number, link.expected, body]))
        link.number += bool(link.number)

    def _reroute(self) -> None:
        offers = [
            Route((neighbour, *path), standing)
            for neighbour, link in self._links.items()
            if link.greeting and self._is_up(link)
            for path, standing in [((), link.greeting.standing), *map(structs.astuple, link.greeting.routes)]
            if self.name not in path and len(path) < _MOST_REGIONS - 1
        ]
        routes: dict[str, Route] = {}
        for route in sorted(offers, key=lambda route: (len(route.path), route.path)):
            if len(routes) < _MOST_REGIONS:
                routes.setdefault(route.path[-1], route)
        if routes != self.routes:
            self.routes = routes
            self._deliver(routes)

    def _greet(self, again: bool = False) -> None:
        standing = structs.replace(self.standing, life=self._life)
        for neighbour, link in self._links.items():
            routes = tuple(route for route in self.routes.values() if neighbour not in route.path)
            if (greeting := Greeting(self._hears(link), standing, routes)) != link.told or again:
                link.told = greeting
                self._post(neighbour, greeting)

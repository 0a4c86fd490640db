"""An agent's line to the others. It counts what leaves, and can lose and delay what neighbours send."""

import heapq
import itertools
import random
import time

from .messages import LAUNCHER, PLANT, Message, encode
from .options import AgentOptions
from .peer import Post


class Line:
    """Messages are lost and held back on arrival, where a sender's long solve cannot add to the delay."""

    def __init__(self, name: str, options: AgentOptions, post: Post) -> None:
        self._post = post
        self._drop, self._delay_s = options.drop, options.delay / 1000
        self._seed = f"{options.seed} {name}"
        self._draws: dict[str, random.Random] = {}  # by sender, so that no race between two changes a draw
        self._held: list[tuple[float, int, Message]] = []
        self._arrivals = itertools.count()
        self._messages = self._bytes = 0

    def post(self, recipient: str, message: Message) -> None:
        if recipient not in (LAUNCHER, PLANT):
            self._messages += 1
            self._bytes += len(encode(message))
        self._post(recipient, message)

    def lets_through(self, message: Message) -> bool:
        """False if the message is lost, or held back for `due` to return."""
        if message.kind != "boundary" or not (self._drop or self._delay_s):
            return True
        if message.sender not in self._draws:
            self._draws[message.sender] = random.Random(f"{self._seed} {message.sender}")
        draw = self._draws[message.sender].random
        if draw() < self._drop:
            return False
        if self._delay_s:
            due = time.monotonic() + draw() * self._delay_s
            heapq.heappush(self._held, (due, next(self._arrivals), message))
        return not self._delay_s

    def due(self) -> list[Message]:
        messages = []
        while self._held and self._held[0][0] <= time.monotonic():
            messages.append(heapq.heappop(self._held)[2])
        return messages

    def seconds_to_next(self) -> float | None:
        return max(0.0, self._held[0][0] - time.monotonic()) if self._held else None

    def restart_count(self) -> None:
        self._messages = self._bytes = 0

    def figures(self) -> dict[str, int]:
        """What has gone to neighbours since the count began."""
        return {"messages": self._messages, "bytes": self._bytes}

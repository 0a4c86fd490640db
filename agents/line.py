"""An agent's line to the others: it counts and logs what leaves, and can lose and delay what comes."""

import heapq
import itertools
import json
import math
import random
import time
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .messages import LAUNCHER, PLANT, Message, decode, encode
from .options import AgentOptions
from .peer import Post

LOG_VERSION = 1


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
        self._log = Path(options.message_log, f"{name}.jsonl") if options.message_log else None
        self._append("")  # so that a log that cannot be written stops the start, and not a plan

    def post(self, recipient: str, message: Message) -> None:
        if self._log:  # first: nothing leaves that is not in the log
            self._append(_log_entry(recipient, encode(message)))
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

    def _append(self, text: str) -> None:
        if self._log is None:
            return
        try:
            self._log.parent.mkdir(parents=True, exist_ok=True)
            with self._log.open("a", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise InputError(f"cannot write the message log: {error.strerror or error}", self._log) from None


def _log_entry(recipient: str, data: bytes) -> str:
    """Made from the bytes that are sent, so that it can hide nothing."""
    message = decode(data)
    entry = {"format_version": LOG_VERSION, "sent_at": time.time(), "to": recipient, "bytes": len(data)}
    return json.dumps(entry | _plain(vars(message)), ensure_ascii=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value

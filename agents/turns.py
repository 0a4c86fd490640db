"""Taking turns without rounds.

A solve on both neighbours' answers does about as much as two solves on one each. So an agent that has news
pauses for the answers that are still to come, but only for the time of a few of its own solves, or of a few
times what the first answer took: with many agents to a core, that is far more. It does not pause again for a
neighbour that missed this, until that one has answered.
"""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

_SOLVES, _ANSWERS, _LEAST_PAUSE_S = 4.0, 2.0, 0.01


@dataclass
class Turns:
    awaited: set[str] = field(default_factory=set)
    _late: set[str] = field(default_factory=set)
    _solve_s: float = 0.0  # a running mean
    _pause_end: float | None = None
    _told_at: float | None = None  # until the first answer comes
    _answer_s: float = 0.0  # a running mean of what the first takes

    def told(self, neighbours: Iterable[str], solve_s: float) -> None:
        """These have been sent something that they will answer."""
        self.awaited, self._pause_end = set(neighbours) - self._late, None
        self._solve_s += 0.3 * (solve_s - self._solve_s)
        self._told_at = time.monotonic()

    def heard(self, neighbour: str) -> None:
        if neighbour in self.awaited and self._told_at is not None:
            self._answer_s += 0.5 * (time.monotonic() - self._told_at - self._answer_s)
            self._told_at = None
        self.awaited.discard(neighbour)
        self._late.discard(neighbour)

    def pause_s(self) -> float:
        """For how long to put off a solve that is due."""
        if not self.awaited:
            return 0.0
        now = time.monotonic()
        if self._pause_end is None:
            self._pause_end = now + max(_SOLVES * self._solve_s, _ANSWERS * self._answer_s, _LEAST_PAUSE_S)
        if now >= self._pause_end:
            self._late, self.awaited = self._late | self.awaited, set()
        return max(0.0, self._pause_end - now)

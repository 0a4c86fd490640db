"""Taking turns without rounds.

A solve on both neighbours' answers does about as much as two solves on one each. So an agent that has news
pauses for the answers that are still to come, but only for the time of a few of its own solves. It does not
pause again for a neighbour that missed this, until that one has answered. Where many agents share a core,
every answer takes longer, and the pause grows with their number.
"""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

_SOLVES, _LEAST_PAUSE_S = 4.0, 0.01


@dataclass
class Turns:
    awaited: set[str] = field(default_factory=set)
    agents_a_core: float = 1.0
    _late: set[str] = field(default_factory=set)
    _solve_s: float = 0.0  # a running mean
    _pause_end: float | None = None

    def told(self, neighbours: Iterable[str], solve_s: float) -> None:
        """These have been sent something that they will answer."""
        self.awaited, self._pause_end = set(neighbours) - self._late, None
        self._solve_s += 0.3 * (solve_s - self._solve_s)

    def heard(self, neighbour: str) -> None:
        self.awaited.discard(neighbour)
        self._late.discard(neighbour)

    def pause_s(self) -> float:
        """For how long to put off a solve that is due."""
        if not self.awaited:
            return 0.0
        now = time.monotonic()
        if self._pause_end is None:
            crowding = max(1.0, self.agents_a_core / 2)
            self._pause_end = now + crowding * max(_SOLVES * self._solve_s, _LEAST_PAUSE_S)
        if now >= self._pause_end:
            self._late, self.awaited = self._late | self.awaited, set()
        return max(0.0, self._pause_end - now)

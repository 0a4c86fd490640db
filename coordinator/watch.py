"""Telling an agent that is merely busy from one that is hung or cut off.

Silence proves nothing: the machine may be overloaded, or a solver may hold Python's lock. So an agent is
given up early only on evidence, and otherwise after a time that no useful step takes.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

Pulse = tuple[float | None, float]  # when the present step began, and the working thread's processor time
Trouble = tuple[str, str]  # the kind of fault, and its description

_LONGEST_GAP_S = 1.0  # between two looks; beyond it the launcher was away, and an answer could not be read


class Limits(NamedTuple):
    """In seconds."""

    silence: float  # of a process or a link, when there is evidence that it has failed
    blocked: float  # for a step that uses no processor time
    step: float  # of processor time for one step; or of silence that nothing explains

    @classmethod
    def of(cls, time_limit: float) -> "Limits":
        """Short enough that the others can still plan within the time limit."""
        half = time_limit / 2
        return cls(min(max(half / 2, 1.0), 10.0), min(max(half, 1.0), 30.0), max(half, 60.0))


class Watch:
    """Takes the pulse of an agent that has been quiet for a while. One that talks is never asked.

    `pulse` asks the agent's process. `examine` asks its node why the process does not answer, and gives None
    if it is running.
    """

    def __init__(
        self, pulse: Callable[[], Future[Pulse]], examine: Callable[[], Future[str | None]], limits: Limits
    ) -> None:
        self._pulse, self._examine, self._limits = pulse, examine, limits
        self.heard = self._looked = time.monotonic()
        self._asked = self._examined = -math.inf
        self._answer: Future[Pulse] | None = None
        self._finding: Future[str | None] | None = None
        self._last: Pulse = None, 0.0
        self._computed_s = self._blocked_s = 0.0

    def trouble(self, now: float) -> Trouble | None:
        gap, self._looked = now - self._looked, now
        if self._answer is None:
            if now - self.heard > self._limits.silence / 4:
                self._asked, self._answer, self._finding = now, self._pulse(), None
            return None
        if self._answer.done() and not self._answer.exception():
            pulse, self._answer, self.heard = self._answer.result(), None, now
            return self._judge(pulse)
        if self._answer.done() and self.heard > self._asked:  # the call failed, and yet the agent talks
            self._answer = None
            return None
        if gap > _LONGEST_GAP_S:
            self._asked += gap
        return self._explain(now, now - max(self._asked, self.heard))

    def _judge(self, pulse: Pulse) -> Trouble | None:
        (step, worked_s), (last_step, last_worked_s), self._last = pulse, self._last, pulse
        if step is None or step != last_step:
            self._computed_s = self._blocked_s = 0.0
            return None
        self._computed_s += worked_s - last_worked_s
        # Counted in pulses, which stop while the whole machine stalls.
        self._blocked_s = self._blocked_s + self._limits.silence / 4 if worked_s == last_worked_s else 0.0
        if self._blocked_s >= self._limits.blocked:
            return "hung", f"it has been blocked within one step for {self._blocked_s:.1f} s"
        if self._computed_s > self._limits.step:
            return "hung", f"one step has taken {self._computed_s:.0f} s of processor time"
        return None

    def _explain(self, now: float, silence_s: float) -> Trouble | None:
        if silence_s > self._limits.step:
            return "silent", f"no answer for {silence_s:.0f} s"
        if self._finding is None:
            if min(silence_s, now - self._examined) > self._limits.silence / 2:
                self._examined, self._finding = now, self._examine()
        elif self._finding.done():
            cause, self._finding = self._finding.result(), None
            if cause and self.heard < self._examined:
                return "silent", f"no answer for {silence_s:.1f} s: {cause}"
        return None

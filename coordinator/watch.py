"""Telling an agent that is merely busy from one that is hung or cut off."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field


@dataclass
class Watch:
    """Takes the pulse of an agent that has been quiet for a while. One that talks is never asked.

    `pulse` asks the agent's process, not its working thread, for how long the present step has lasted.
    """

    pulse: Callable[[], Future[float]]
    patience_s: float = math.inf  # for an answer
    longest_step_s: float = math.inf
    heard: float = field(default_factory=time.monotonic)
    _asked: float = 0.0
    _answer: Future[float] | None = None

    def trouble(self) -> tuple[str, str] | None:
        """The kind of fault and its description, if there is one."""
        now = time.monotonic()
        if self._answer is None:
            if now - self.heard > self.patience_s / 4:
                self._asked, self._answer = now, self.pulse()
        elif self._answer.done() and not self._answer.exception():
            step_s, self._answer, self.heard = self._answer.result(), None, now
            if step_s > self.longest_step_s:
                return "hung", f"one step has lasted {step_s:.1f} s"
        elif self._answer.done() and self.heard > self._asked:  # the call failed, and yet the agent talks
            self._answer = None
        elif (silence := now - max(self._asked, self.heard)) > self.patience_s:
            return "silent", f"no answer for {silence:.1f} s: its process is frozen, or its node is cut off"
        return None

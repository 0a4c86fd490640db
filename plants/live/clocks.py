"""The road's time, in Unix seconds."""

import math
import time
from collections.abc import Callable
from typing import Protocol

from ...errors import InputError
from .web import NoAnswer, Site

_JUMP_S = 30.0  # of this machine's clock, which is more than a time server's correction
_LONGEST_TURN_S = 1800.0  # of wall time, for which a rehearsal's road may wait for another region


class Clock(Protocol):
    speed: float  # of the road's time, over the wall's; inf where the road waits for the region

    def now(self) -> float: ...

    def wait_until(self, moment: float) -> None: ...


class WallClock:
    """This machine's own; or one that shows `start` when that shows `at`, and runs `speed` times as fast."""

    def __init__(self, start: float = 0.0, at: float = 0.0, speed: float = 1.0) -> None:
        self._start, self._at, self.speed = start, at, speed
        self._offset = time.time() - time.monotonic()
        self.on_jump: Callable[[float], None] = lambda seconds: None  # when the machine's has been set

    def now(self) -> float:
        return self._start + (time.time() - self._at) * self.speed

    def wait_until(self, moment: float) -> None:
        while True:
            before, self._offset = self._offset, time.time() - time.monotonic()
            if abs(self._offset - before) > _JUMP_S:
                self.on_jump(self._offset - before)
            if (left := (moment - self.now()) / self.speed) <= 0:
                return
            time.sleep(min(left, 1.0))


class Unpaced:
    """For a replay that goes as fast as it can."""

    speed = math.inf

    def __init__(self, start: float) -> None:
        self._now = start

    def now(self) -> float:
        return self._now

    def wait_until(self, moment: float) -> None:
        self._now = max(self._now, moment)


class Served:
    """A rehearsal's. Its road moves on when every region has asked for a later time."""

    speed = math.inf

    def __init__(self, url: str) -> None:
        self._site, self._now = Site(url), -math.inf
        self.wait_until(0.0)

    def now(self) -> float:
        return self._now

    def wait_until(self, moment: float) -> None:
        if moment > self._now + 1e-6:
            try:
                answer = self._site.call(_LONGEST_TURN_S, below=f"?{moment!r}").answer()
                self._now = float(answer.body if answer.status == 200 else "")
            except (NoAnswer, ValueError):
                raise InputError("the rehearsal has ended", place="field.clock") from None

"""Keeping a run going when agents fail: who takes part in each update, and the record of what went wrong."""

import time
from collections.abc import Collection

from ..agents.messages import Lost, Message, Planned
from ..errors import InputError
from ..protocols import Fault
from .team import Team
from .timetable import Timetable

_LONGEST_WAIT_S = 120.0  # between two updates, for an agent to restart or to catch up


class Restarter:
    def __init__(self, timetable: Timetable, team: Team) -> None:
        self._team, self._realtime = team, timetable.settings.realtime
        # A plant that waits for plans skips the minutes between updates. An agent would have had them.
        self._wait_s = min(_LONGEST_WAIT_S, timetable.wall_seconds(timetable.update_steps))
        self._outages, self._slack_s = timetable.outages(team.names), timetable.dt_s / 2
        self._time_s, self._has_own_forecaster = timetable.start_s, ":" in timetable.settings.forecaster
        self._faults: list[Fault] = []
        self._awaited_until: dict[str, float] = {}
        self.late: set[str] = set()  # those whose last plan is still to come
        self.absent: set[str] = set()

    def resume_without(self, absent: Collection[str]) -> None:
        """These were down when the run was interrupted."""
        self.absent.update(absent)
        for name in absent:
            self._team.kill(name)

    def muster(self, now: float) -> None:
        """Before an update: restart whoever is down, take back whoever is ready, and kill as asked."""
        self.listen(0.0)
        end = time.monotonic() + self._wait_s
        while self.late - self.absent and not self._realtime and time.monotonic() < end:
            self.listen(0.05)
        self.late.clear()
        self._time_s = now
        doomed = {
            o.region
            for o in self._outages
            if abs(o.from_s - now) < self._slack_s or o.from_s < now < o.until_s
        }
        for name in sorted(self.absent - doomed):
            self._team.restart(name)
            until = self._awaited_until.setdefault(name, time.monotonic() + self._wait_s)
            if self._team.rejoin(name, 0.0 if self._realtime else max(until - time.monotonic(), 0.0)):
                self.absent.remove(name)
                del self._awaited_until[name]
                self.note(name, "rejoined", "a new agent has taken over")
        for name in sorted(doomed - self.absent):
            self._team.kill(name)
            self.absent.add(name)
            self.note(name, "killed", "by --kill")

    def receive(self, timeout_s: float) -> list[Message]:
        """The team's messages. Any agent that they report lost is restarted at once."""
        started, messages = time.monotonic(), self._team.receive(max(0.0, min(timeout_s, 0.25)))
        for message in messages:
            if isinstance(message.body, Lost):
                self.lose(message.body)
            elif isinstance(message.body, Planned):
                self.late.discard(message.sender)
        if not messages:  # a team in this process returns at once if nobody has work
            time.sleep(max(0.0, min(timeout_s, 0.01) - (time.monotonic() - started)))
        return messages

    def listen(self, seconds: float) -> None:
        """Pass time between updates."""
        end = time.monotonic() + seconds
        self.receive(seconds)
        while (left := end - time.monotonic()) > 0:
            self.receive(left)

    def lose(self, loss: Lost) -> None:
        if loss.kind == "forecaster" and self._has_own_forecaster:  # no restart mends that
            raise InputError(loss.cause, place="--forecaster")
        if loss.region not in self.absent:
            self.absent.add(loss.region)
            self.note(loss.region, loss.kind, loss.cause)
            self._team.kill(loss.region)
            self._team.restart(loss.region)

    def note(self, region: str, kind: str, detail: str) -> None:
        self._faults.append(Fault(self._time_s, region, kind, detail))

    def new_faults(self) -> list[Fault]:
        faults, self._faults = self._faults, []
        return faults

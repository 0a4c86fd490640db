"""The agents and the plant as the launcher sees them, and the simplest team: all in this process."""

import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from typing import Any, Protocol

from ..agents.messages import LAUNCHER, PLANT, Message, decode, encode
from ..agents.peer import Post
from .site import Site


class Member(Protocol):
    def take(self, message: Message) -> None: ...

    def work(self) -> bool: ...


class Team(Protocol):
    @property
    def names(self) -> Collection[str]: ...

    def send(self, recipient: str, message: Message) -> None: ...

    def receive(self, timeout_s: float) -> list[Message]:
        """Messages for the launcher; none if that much time passes without one."""

    def call_site(self, method: str, *arguments: Any) -> Any: ...


class RenewableTeam(Team, Protocol):
    """A team whose agents can be ended and replaced."""

    def kill(self, name: str) -> None: ...

    def restart(self, name: str) -> None:
        """Begin to start a new agent for a region that has none, unless that has begun."""

    def rejoin(self, name: str, timeout_s: float) -> bool:
        """Take the new agent in, if it is ready within that time."""


def loss(name: str, kind: str, cause: str) -> Message:
    """How a team tells the launcher that it has lost an agent."""
    return Message("lost", name, 0, 0, 0, {"kind": kind, "cause": cause})


class LocalTeam:
    """Members take turns. Their messages are encoded as they would be between processes."""

    def __init__(
        self, members: Mapping[str, Callable[[Post], Member]], site: Callable[[Post], Site] | None = None
    ) -> None:
        self._makers = members
        self.members = {name: make(self.send) for name, make in members.items()}
        self._site = site(self.send) if site else None
        self._mail: dict[str, list[bytes]] = {name: [] for name in [*members, LAUNCHER]}
        self._turns = deque(members)

    @property
    def names(self) -> Collection[str]:
        return self._makers.keys()

    def send(self, recipient: str, message: Message) -> None:
        if recipient != PLANT:
            self._mail[recipient].append(encode(message))
        elif self._site is not None:
            self._site.take(decode(encode(message)))

    def receive(self, timeout_s: float) -> list[Message]:
        end, idle_turns = time.monotonic() + timeout_s, 0
        while not self._mail[LAUNCHER] and idle_turns < len(self._turns):
            name = self._turns[0]
            self._turns.rotate(-1)
            for message in self._empty(name):
                self.members[name].take(message)
            idle_turns = 0 if self.members[name].work() else idle_turns + 1
            if not idle_turns and time.monotonic() > end:
                break
            if idle_turns == len(self._turns) and not self._mail[LAUNCHER] and self._wait_for_delayed(end):
                idle_turns = 0
        return self._empty(LAUNCHER)

    def call_site(self, method: str, *arguments: Any) -> Any:
        return getattr(self._site, method)(*arguments)

    def kill(self, name: str) -> None:
        if self.members.pop(name, None) is not None:
            self._turns.remove(name)

    def restart(self, name: str) -> None:
        """It takes no time worth saving, so `rejoin` does it all."""

    def rejoin(self, name: str, timeout_s: float) -> bool:
        self.members[name], self._mail[name] = self._makers[name](self.send), []
        self._turns.append(name)
        return True

    def _wait_for_delayed(self, end: float) -> bool:
        """True if a message that a member held back has become due before `end`."""
        pauses = [
            member.idle_seconds() for member in self.members.values() if hasattr(member, "idle_seconds")
        ]
        pause = min((pause for pause in pauses if pause is not None), default=None)
        if pause is None:
            return False
        time.sleep(max(0.0, min(pause, end - time.monotonic())))
        return time.monotonic() < end

    def _empty(self, name: str) -> list[Message]:
        mail, self._mail[name] = self._mail[name], []
        return [decode(data) for data in mail]

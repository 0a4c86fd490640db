"""The Ray actor around an agent: a mailbox, and a thread that works whenever there is something to do."""

import os
import queue
import threading
import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import ray

from ..dynamics.scenario import Scenario
from .agent import Agent
from .mailbox import Address, Mailbox
from .messages import LAUNCHER, Message, MessageError, decode, encode
from .options import AgentOptions


@dataclass(frozen=True)
class Contact:
    address: Address
    actor: Any = None  # the launcher has none: it collects its messages


class Correspondent:
    """What agent and plant actors share: a mailbox, and the contacts that they may write to."""

    def __init__(self, shortcut: bool) -> None:
        self._mailbox = Mailbox(ray.get_runtime_context().get_node_id(), shortcut=shortcut)
        self._contacts: dict[str, Contact] = {}
        self._for_launcher: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def address(self) -> Address:
        return self._mailbox.address

    def pid(self) -> int:
        return os.getpid()

    def meet(self, contacts: Mapping[str, Contact]) -> None:
        self._contacts.update(contacts)

    def deliver(self, data: bytes) -> None:
        self._mailbox.deliver(data)

    def collect(self) -> list[bytes]:
        """Wait for messages to the launcher. A pending call also tells it at once if this process dies."""
        messages = [self._for_launcher.get()]
        while not self._for_launcher.empty():
            messages.append(self._for_launcher.get())
        return messages

    def _post(self, recipient: str, message: Message) -> None:
        contact = self._contacts[recipient]
        by_ray = self._for_launcher.put if contact.actor is None else contact.actor.deliver.remote
        self._mailbox.send(contact.address, encode(message), by_ray)

    def _receive(self, timeout_s: float | None) -> list[Message]:
        messages = []
        for data in self._mailbox.receive(timeout_s):
            with suppress(MessageError):
                messages.append(decode(data))
        return messages


class AgentActor(Correspondent):
    def __init__(self, part: Scenario, options: AgentOptions, shortcut: bool = True) -> None:
        super().__init__(shortcut)
        self._agent = Agent(part, options, self._post)

    def start(self) -> None:
        self._agent.warm_up()
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        try:
            busy = False
            while True:
                for message in self._receive(0.0 if busy else self._agent.idle_seconds()):
                    self._agent.take(message)
                busy = self._agent.work()
        except Exception:
            self._post(
                LAUNCHER, Message("lost", self._agent.name, 0, 0, 0, {"cause": traceback.format_exc()})
            )

"""The Ray actor around an agent: a mailbox, and a thread that works whenever there is something to do."""

import os
import queue
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import ray

from ..dynamics.scenario import Scenario
from .agent import Agent
from .mailbox import Address, Mailbox
from .messages import Message, MessageError, decode, encode
from .options import AgentOptions
from .worker import cores, demote_main_thread, settle_in

_CROWDED = 4  # agents a core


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
        for name, known in self._contacts.items():
            if name in contacts and contacts[name].address != known.address:
                self._mailbox.forget(known.address)
        self._contacts.update(contacts)
        for contact in contacts.values():
            if contact.actor is not None and contact.address.node != self._mailbox.address.node:
                contact.actor.pid.remote()  # connects now: on a busy machine that could pass for a lost link

    def deliver(self, data: bytes) -> None:
        self._mailbox.deliver(data)

    def collect(self) -> list[bytes]:
        """Wait for messages to the launcher. A pending call also tells it at once if this process dies."""
        messages = [self._for_launcher.get()]
        while not self._for_launcher.empty():
            messages.append(self._for_launcher.get())
        return messages

    def _post(self, recipient: str, message: Message) -> None:
        if contact := self._contacts.get(recipient):
            by_ray = self._for_launcher.put if contact.actor is None else contact.actor.deliver.remote
            self._mailbox.send(contact.address, encode(message), by_ray)

    def _receive(self, timeout_s: float | None) -> list[Message]:
        messages = []
        for data in self._mailbox.receive(timeout_s):
            try:
                messages.append(decode(data))
            except MessageError:
                self._refuse()
        return messages

    def _refuse(self) -> None:
        """Called for bytes that are no message."""


class AgentActor(Correspondent):
    def __init__(
        self,
        part: Scenario | Callable[[], Scenario],
        options: AgentOptions | Callable[[], AgentOptions],
        shortcut: bool = True,
    ) -> None:
        """Either may be a function, called on this node. A part that is read here never leaves it."""
        super().__init__(shortcut)
        self._part, self._options = part, options
        self._busy_since: float | None = None
        self._worked_s: Callable[[], float] = time.monotonic  # where threads have no clocks of their own

    def start(self) -> Address:
        part = self._part if isinstance(self._part, Scenario) else self._part()
        options = self._options if isinstance(self._options, AgentOptions) else self._options()
        self._agent = Agent(part, options, self._post)
        self._agent.warm_up()
        threading.Thread(target=self._serve, daemon=True).start()
        return self.address()

    def join(self, contacts: Mapping[str, Contact], agents: int) -> None:
        """Meet the contacts, and adapt to a node with this many agents."""
        self.meet(contacts)
        agents_a_core, here = agents / cores(), self._mailbox.address
        self._agent.take_turns(agents_a_core)
        by_socket = here.socket and all(other.address.node == here.node for other in self._contacts.values())
        if by_socket and agents_a_core > _CROWDED:
            demote_main_thread()

    def pulse(self) -> tuple[float | None, float]:
        """When the working thread began its present step, and the processor time that it has had in all."""
        return self._busy_since, self._worked_s()

    def _work(self) -> bool:
        return self._agent.work()

    def _refuse(self) -> None:
        self._agent.refuse()

    def _serve(self) -> None:
        if hasattr(time, "pthread_getcpuclockid"):
            self._worked_s = partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
        try:
            settle_in()
            busy = False
            while True:
                messages = self._receive(0.0 if busy else self._agent.idle_seconds())
                self._busy_since = time.monotonic()
                for message in messages:
                    self._agent.take(message)
                busy, self._busy_since = self._work(), None
        except Exception as error:
            traceback.print_exc()  # to this node's log: an error's text may quote the region's figures
            place = traceback.extract_tb(error.__traceback__)[-1]
            self._agent.give_up(
                f"{type(error).__name__} in {os.path.basename(place.filename)}:{place.lineno}"
            )

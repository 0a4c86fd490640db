"""The Ray actor around one or more agents: a mailbox, and a thread that works whenever there is something to
do.
"""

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

from ..dynamics import kernels
from ..dynamics.footprint import cores
from ..errors import InputError
from .agent import Agent
from .host import Host
from .mailbox import Address, Mailbox
from .messages import PLANT, Lost, Message, MessageError, Post, decode, encode
from .worker import demote_main_thread, settle_in

_CROWDED = 4  # processes a core


@dataclass(frozen=True)
class Contact:
    address: Address
    actor: Any = None  # the launcher has none: it collects its messages


class AgentActor:
    THREADS = 4  # calls that it serves at once

    def __init__(self, shortcut: bool = True) -> None:
        self._mailbox = Mailbox(ray.get_runtime_context().get_node_id(), shortcut=shortcut)
        self._contacts: dict[str, Contact] = {}
        self._for_launcher: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._agents: dict[str, Agent] = {}
        self._host = Host(self._send)
        self._busy_since: float | None = None
        self._worked_s: Callable[[], float] = time.monotonic  # where threads have no clocks of their own
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def start(self, makers: Mapping[str, Callable[[Post], Agent]]) -> Address:
        """Agents are made on this node. A part that is read here never leaves it."""
        for name, make in makers.items():
            self._agents[name] = self._host.members[name] = make(self._host.post)
        if self._thread.ident is None:
            self._thread.start()
        return self._mailbox.address

    def drop(self, names: list[str]) -> None:
        for name in names:
            del self._agents[name], self._host.members[name]
            self._contacts.pop(name, None)

    def retire(self) -> None:
        """Forget a finished run, so as to serve another."""
        self.drop([*self._agents])
        for contact in self._contacts.values():
            self._mailbox.forget(contact.address)
        self._contacts = {}
        self._for_launcher.put(b"")

    def join(self, contacts: Mapping[str, Contact], processes: int) -> None:
        """Learn where the others are, and adapt to a node with this many of our processes."""
        here = self._mailbox.address
        for address in {known.address for known in self._contacts.values()} - {
            c.address for c in contacts.values()
        }:
            self._mailbox.forget(address)
        self._contacts = dict(contacts)
        away = {c.address: c.actor for c in contacts.values() if c.address.node != here.node}
        for actor in filter(None, away.values()):
            actor.pid.remote()  # connects now: on a busy machine that could pass for a lost link
        for agent in self._agents.values():
            agent.share(len(self._agents), processes / cores())
        if here.socket and not away and processes / cores() > _CROWDED:
            demote_main_thread()

    def pid(self) -> int:
        return os.getpid()

    def compiled(self) -> list[str]:
        return kernels.compiled

    def deliver(self, data: bytes) -> None:
        self._mailbox.deliver(data)

    def collect(self) -> list[bytes]:
        """Wait for messages to the launcher. A pending call also tells it at once if this process dies."""
        messages = [self._for_launcher.get()]
        while not self._for_launcher.empty():
            messages.append(self._for_launcher.get())
        return messages

    def pulse(self) -> tuple[float | None, float]:
        """When the working thread began its present step, and the processor time that it has had in all."""
        return self._busy_since, self._worked_s()

    def _send(self, message: Message) -> None:
        contact = self._contacts.get(message.recipient)
        if contact and contact.address != self._mailbox.address:
            by_ray = self._for_launcher.put if contact.actor is None else contact.actor.deliver.remote
            self._mailbox.send(contact.address, encode(message), by_ray)

    def _work(self) -> None:
        self._host.work()

    def _serve(self) -> None:
        if hasattr(time, "pthread_getcpuclockid"):
            self._worked_s = partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
        try:
            settle_in()
            while True:
                for data in self._mailbox.receive(self._host.idle_seconds()):
                    try:
                        self._host.deliver(decode(data))
                    except MessageError:
                        for agent in [*self._agents.values()][:1]:
                            agent.refuse()
                self._busy_since = time.monotonic()
                self._work()
                self._busy_since = None
        except Exception as error:
            traceback.print_exc()  # to this node's log: an error's text may quote the region's figures
            place = traceback.extract_tb(error.__traceback__)[-1]
            kind, cause = (
                "crashed",
                f"{type(error).__name__} in {os.path.basename(place.filename)}:{place.lineno}",
            )
            if isinstance(error, InputError) and error.place == "--forecaster":
                kind, cause = "forecaster", error.cause.partition(":\n")[0]
            for name in self._agents:
                self._send(Message(name, PLANT, 0, Lost(name, kind, cause)))

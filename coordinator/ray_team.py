"""A team of Ray actors: one for each subnetwork, and one for the plant."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import Any

import ray

from ..agents.actor import AgentActor, Contact, Correspondent
from ..agents.mailbox import Mailbox
from ..agents.messages import LAUNCHER, PLANT, Message, decode, encode
from ..agents.options import AgentOptions
from ..agents.peer import Post
from ..dynamics.scenario import Scenario
from ..errors import InputError
from .site import Site

_ACTOR: dict[str, Any] = {
    "num_cpus": 0,
    "max_concurrency": 4,
    "enable_task_events": False,
}  # any number fit on two cores
_PLAN_TRANSIT_S = 10.0


class PlantActor(Correspondent):
    def start(self, make_site: Callable[[Post], Site]) -> None:
        self._site = make_site(self._post)

    def call(self, method: str, *arguments: Any) -> Any:
        if method == "advance":  # plans come straight from the agents, and may be on their way
            end = time.monotonic() + _PLAN_TRANSIT_S
            while self._site.lacks_plans() and (left := end - time.monotonic()) > 0:
                for message in self._receive(left):
                    self._site.take(message)
        return getattr(self._site, method)(*arguments)


class RayTeam:
    def __init__(self, mailbox: Mailbox, contacts: Mapping[str, Contact]) -> None:
        self._mailbox, self.contacts = mailbox, contacts
        self.names = [name for name in contacts if name not in (PLANT, LAUNCHER)]
        self._collecting = {name: self._collect(name) for name in self.names}

    def send(self, recipient: str, message: Message) -> None:
        contact = self.contacts[recipient]
        self._mailbox.send(contact.address, encode(message), contact.actor.deliver.remote)

    def receive(self, timeout_s: float) -> list[Message]:
        messages = [decode(data) for data in self._mailbox.receive(timeout_s) if data]
        for name, call in list(self._collecting.items()):
            if not call.done():
                continue
            if error := call.exception():
                messages.append(Message("lost", name, 0, 0, 0, {"cause": str(error)}))
                del self._collecting[name]
            else:
                messages += map(decode, call.result())
                self._collecting[name] = self._collect(name)
        return messages

    def call_site(self, method: str, *arguments: Any) -> Any:
        return _get(self.contacts[PLANT].actor.call.remote(method, *arguments))

    def _collect(self, name: str) -> Future[list[bytes]]:
        call = self.contacts[name].actor.collect.remote().future()
        call.add_done_callback(lambda _: self._mailbox.deliver(b""))  # only to end the wait in `receive`
        return call


@contextmanager
def ray_team(
    parts: Mapping[str, Scenario],
    options: AgentOptions,
    make_site: Callable[[Post], Site],
    *,
    shortcut: bool = True,
    agent_class: type[AgentActor] = AgentActor,
) -> Iterator[RayTeam]:
    """Start the actors on the running Ray, and end them afterwards.

    Without `shortcut`, every message is a Ray call, as it is between nodes.
    """
    with ExitStack() as stack:
        mailbox = Mailbox(ray.get_runtime_context().get_node_id(), shortcut=shortcut)
        stack.callback(mailbox.close)
        actors: dict[str, Any] = {}
        stack.callback(lambda: [ray.kill(actor) for actor in actors.values()])
        actors[PLANT] = _actor_class(PlantActor).remote(shortcut)
        agent = _actor_class(agent_class)
        for name, part in parts.items():
            actors[name] = agent.remote(part, options, shortcut)
        plant_started = actors[PLANT].start.remote(make_site)
        first, *others = parts
        _get(actors[first].start.remote())  # compiles, if need be, for all of them
        _get([plant_started, *(actors[name].start.remote() for name in others)])

        addresses = _get([actor.address.remote() for actor in actors.values()])
        contacts = {
            name: Contact(address, actors[name]) for name, address in zip(actors, addresses, strict=True)
        }
        contacts[LAUNCHER] = Contact(mailbox.address)
        known: dict[str, Collection[str]] = {PLANT: parts.keys()}
        for name, part in parts.items():
            known[name] = {LAUNCHER, PLANT} | {link.neighbour for link in part.links if link.neighbour}
        _get([actors[name].meet.remote({other: contacts[other] for other in known[name]}) for name in known])
        yield RayTeam(mailbox, contacts)


def _actor_class(kind: type) -> Any:
    return ray.remote(**_ACTOR)(kind)


def _get(calls: Any) -> Any:
    try:
        return ray.get(calls)
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, InputError):
            raise error.cause from None
        raise

"""A team of Ray actors: one for each subnetwork, and one for the plant."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import ray

from ..agents.actor import AgentActor, Contact, Correspondent
from ..agents.mailbox import Mailbox
from ..agents.messages import LAUNCHER, PLANT, Message, MessageError, decode, encode
from ..agents.options import AgentOptions
from ..agents.peer import Post
from ..deployments.layout import node_resource
from ..deployments.probe import examine
from ..dynamics.scenario import Scenario
from ..errors import InputError
from .site import Site
from .team import loss
from .watch import Limits, Watch

# With no processor set aside for each, any number of them fit on two cores.
_ACTOR: dict[str, Any] = {"num_cpus": 0, "max_concurrency": 4, "enable_task_events": False}
_LOOK_EVERY_S = 0.02  # at all agents; with each report, that would cost the square of their number


@dataclass(frozen=True)
class Seat:
    """What it takes to start one region's agent."""

    part: Scenario | Callable[[], Scenario]  # or how the agent reads it, on its own node
    options: AgentOptions | Callable[[], AgentOptions]
    neighbours: Collection[str]
    node: str | None = None
    actor_class: type[AgentActor] = AgentActor


class PlantActor(Correspondent):
    def start(self, make_site: Callable[[Post], Site]) -> None:
        self._site = make_site(self._post)

    def call(self, method: str, *arguments: Any) -> Any:
        if method == "advance":  # plans come straight from the agents, and may be on their way
            handover = arguments[1]
            end = time.monotonic() + handover.transit_s
            while self._site.lacks_plans(handover.planners) and (left := end - time.monotonic()) > 0:
                for message in self._receive(left):
                    self._site.take(message)
        return getattr(self._site, method)(*arguments)


class RayTeam:
    """An agent that fails in any way is ended, and a new one takes its seat."""

    def __init__(self, plant: Any, *, shortcut: bool = True) -> None:
        self._mailbox = Mailbox(ray.get_runtime_context().get_node_id(), shortcut=shortcut)
        self._plant, self._shortcut = plant, shortcut
        self._seats: Mapping[str, Seat] = {}
        self._starting: dict[str, tuple[Any, Any]] = {}  # the actor, and its call to start
        self._collecting: dict[str, Future[list[bytes]]] = {}
        self._collected: deque[tuple[str, Future[list[bytes]]]] = deque()
        self._watches: dict[str, Watch] = {}
        self._next_look = 0.0
        self._losses: list[Message] = []
        self.contacts = {LAUNCHER: Contact(self._mailbox.address)}

    @property
    def names(self) -> Collection[str]:
        return self._seats.keys()

    def assemble(self, seats: Mapping[str, Seat], time_limit: float) -> None:
        """Start the agents. One whose node is missing counts as lost, and joins when the node does."""
        self._seats, self._limits = seats, Limits.of(time_limit)
        present = [name for name, seat in seats.items() if has_node(seat.node)]
        actors = {name: self._new_actor(name) for name in present}
        for name, actor in actors.items():
            self._starting[name] = actor, actor.start.remote()
            if name == present[0]:  # it compiles, if need be, for all of them
                ray.wait([self._starting[name][1]])
        self.contacts[PLANT] = Contact(self.ask_plant("address"), self._plant)
        for name in seats:
            if name not in present:
                self._losses.append(
                    loss(name, "node_missing", f"node {seats[name].node} is not in the cluster")
                )
                continue
            try:
                self._seat(name)
            except ray.exceptions.RayActorError as error:
                self._lose(name, "died", _cause(error))
        self._introduce([PLANT, *self._watches], None)

    def send(self, recipient: str, message: Message) -> None:
        if contact := self.contacts.get(recipient):
            self._mailbox.send(contact.address, encode(message), contact.actor.deliver.remote)

    def receive(self, timeout_s: float) -> list[Message]:
        mail = self._mailbox.receive(0.0 if self._losses else timeout_s)
        while self._collected:
            name, call = self._collected.popleft()
            if call is not self._collecting.get(name):  # from an agent that has been ended
                continue
            if error := call.exception():
                self._lose(name, "died", _cause(error))
            else:
                mail += call.result()
                self._collecting[name] = self._collect(name)
        messages, now = [], time.monotonic()
        for message in _readable(mail):
            if message.sender not in self._watches:
                continue
            self._watches[message.sender].heard = now
            if message.kind == "lost":
                self._lose(message.sender, "crashed", message.body["cause"])
            else:
                messages.append(message)
        if now >= self._next_look:
            self._next_look = now + _LOOK_EVERY_S
            for name, watch in list(self._watches.items()):
                if trouble := watch.trouble(now):
                    self._lose(name, *trouble)
        losses, self._losses = self._losses, []
        return messages + losses

    def call_site(self, method: str, *arguments: Any) -> Any:
        return self.ask_plant("call", method, *arguments)

    def ask_plant(self, method: str, *arguments: Any) -> Any:
        try:
            return _get(getattr(self._plant, method).remote(*arguments))
        except ray.exceptions.RayActorError as error:
            cause = f"the plant is lost: {_cause(error)}; a run with --out can go on with --resume"
            raise InputError(cause) from None

    def kill(self, name: str) -> None:
        self._collecting.pop(name, None)
        self._watches.pop(name, None)
        if name in self._starting:
            ray.kill(self._starting.pop(name)[0])
        if name in self.contacts:
            self._mailbox.forget(self.contacts[name].address)
            ray.kill(self.contacts.pop(name).actor)

    def restart(self, name: str) -> None:
        if name not in self._starting:
            actor = self._new_actor(name)
            self._starting[name] = actor, actor.start.remote()

    def rejoin(self, name: str, timeout_s: float) -> bool:
        end, call = time.monotonic() + timeout_s, self._starting[name][1]
        while not ray.wait([call], timeout=min(timeout_s, 1.0))[0]:
            if time.monotonic() >= end or not has_node(self._seats[name].node):
                return False
        try:
            self._seat(name)
        except (ray.exceptions.RayError, InputError):
            self.kill(name)
            self.restart(name)
            return False
        neighbours = [other for other in self._seats[name].neighbours if other in self._watches]
        self._introduce([PLANT, name, *neighbours], 10 * self._limits.silence)
        return True

    def close(self) -> None:
        for name in self.names:
            self.kill(name)
        self._mailbox.close()

    def _new_actor(self, name: str) -> Any:
        seat = self._seats[name]
        return actor_on(seat.node, seat.actor_class).remote(seat.part, seat.options, self._shortcut)

    def _seat(self, name: str) -> None:
        actor, call = self._starting[name]
        address = _get(call)
        self.contacts[name] = Contact(address, actor)
        del self._starting[name]
        self._collecting[name] = self._collect(name)
        node = next(node for node in ray.nodes() if node["NodeID"] == address.node)
        self._watches[name] = Watch(
            lambda: actor.pulse.remote().future(),
            partial(examine, node, address.pid, self._limits.silence / 2),
            self._limits,
        )

    def _introduce(self, names: Collection[str], timeout_s: float | None) -> None:
        """An agent is told how to reach its neighbours, the plant and the launcher, and nobody else."""
        calls, crowds = [], Counter(self.contacts[name].address.node for name in self._watches)
        for name in names:
            known = self.names if name == PLANT else [LAUNCHER, PLANT, *self._seats[name].neighbours]
            contacts = {other: self.contacts[other] for other in known if other in self.contacts}
            actor, crowd = self.contacts[name].actor, crowds[self.contacts[name].address.node]
            calls.append(actor.meet.remote(contacts) if name == PLANT else actor.join.remote(contacts, crowd))
        ray.wait(calls, num_returns=len(calls), timeout=timeout_s)

    def _lose(self, name: str, kind: str, cause: str) -> None:
        self.kill(name)
        self._losses.append(loss(name, kind, cause))

    def _collect(self, name: str) -> Future[list[bytes]]:
        def note(call: Future[list[bytes]]) -> None:
            self._collected.append((name, call))
            self._mailbox.deliver(b"")  # only to end the wait in `receive`

        call = self.contacts[name].actor.collect.remote().future()
        call.add_done_callback(note)
        return call


@contextmanager
def ray_team(
    parts: Mapping[str, Scenario],
    options: AgentOptions,
    make_site: Callable[[Post], Site],
    *,
    shortcut: bool = True,
    agent_class: type[AgentActor] = AgentActor,
    time_limit: float = math.inf,
) -> Iterator[RayTeam]:
    """Start the actors on the running Ray, and end them afterwards.

    Without `shortcut`, every message is a Ray call, as it is between nodes. `time_limit` is that of a plan,
    and sets how soon a silent agent is given up.
    """
    seats = {
        name: Seat(
            part, options, {link.neighbour for link in part.links if link.neighbour}, None, agent_class
        )
        for name, part in parts.items()
    }
    with ExitStack() as stack:
        plant = plant_on(None, PlantActor).remote(shortcut)
        stack.callback(ray.kill, plant)
        started = plant.start.remote(make_site)
        team = RayTeam(plant, shortcut=shortcut)
        stack.callback(team.close)
        team.assemble(seats, time_limit)
        _get(started)
        yield team


def actor_on(node: str | None, kind: type) -> Any:
    """The actor class, held to the node of that name if one is given."""
    return ray.remote(**_ACTOR, resources={node_resource(node): 0.001} if node else {})(kind)


def plant_on(node: str | None, kind: type) -> Any:
    """By default the plant runs beside the launcher, where the result folder is."""
    if node is not None:
        return actor_on(node, kind)
    here = {"ray.io/node-id": ray.get_runtime_context().get_node_id()}
    return ray.remote(**_ACTOR, label_selector=here)(kind)


def has_node(name: str | None) -> bool:
    return name is None or any(
        node_resource(name) in node["Resources"] for node in ray.nodes() if node["Alive"]
    )


def _readable(mail: list[bytes]) -> Iterator[Message]:
    for data in filter(None, mail):
        with suppress(MessageError):
            yield decode(data)


def _cause(error: BaseException) -> str:
    """Ray's own text runs to paragraphs, with addresses and paths."""
    if isinstance(error, ray.exceptions.ActorUnavailableError):
        return "its process cannot be reached"
    return (
        "its node is lost"
        if "node has died" in str(error) or "node was" in str(error)
        else "its process has ended"
    )


def _get(calls: Any) -> Any:
    try:
        return ray.get(calls)
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, InputError):
            raise error.cause from None
        raise

"""A region's agent among its neighbours. It finds its team and its leader itself, at every update.

The team is the regions that reach each other and wait for the same update, and the first by name leads. When
the team changes before the plan is made, whoever is first then begins another round.

A team plans with the learned days that all of it has. A region that has more gives them up, and starts anew.
"""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from msgspec import structs

from ..agents.host import Host
from ..agents.host import Member as Hosted
from ..agents.messages import PLANT, Closing, Decided, Lead, Lost, Measured, Message, Observe, Planned, Post
from ..agents.stages.decision import LEAST_CHECK_S
from ..agents.stages.leader import HANDOVER_S
from ..agents.stages.procedure import unplanned
from ..coordinator.launcher import is_sound
from ..protocols import Plan, Update
from .guard import Guard
from .mesh import Mesh, Route, Standing

_ROUNDS = 1000  # that one update has numbers for
_LOOK_S = 0.25  # between two looks at the field while a plan is made


class Patience(NamedTuple):
    """Wall time from the start of an update."""

    muster_s: float  # for regions that are in reach, and have not yet come to it
    plan_s: float


class Agreed(NamedTuple):
    plan: Plan | None
    update: Update  # in full only where this region led
    leader: str
    team: tuple[str, ...]


class FewerDays(Exception):
    """Another region lacks some of this one's learned days."""

    def __init__(self, region: str, common: frozenset[str]) -> None:
        self.region, self.common = region, common


class Member:
    def __init__(
        self,
        mesh: Mesh,
        make_agent: Callable[[Post], Hosted],
        guard: Guard,
        terms: str,
        note: Callable[[str, str], None],
        date: str = "",
        learned: tuple[str, ...] = (),
    ) -> None:
        """`note` takes the kind of a fault, and its description."""
        self._mesh, self._make_agent, self._guard = mesh, make_agent, guard
        self._name, self._note = mesh.name, note
        self._standing, self._routes = Standing(terms=terms, date=date, learned=learned), mesh.routes
        self._mail: list[Message] = []
        self._called: dict[str, int] = {}  # the life of each member of the round that this region leads
        self._closed: set[str] = set()  # those of them that have reported their plan
        self._stand()
        self._start_agent()

    def pass_over(self, update: int) -> None:
        """Tell the others not to wait."""
        self._stand(update=update, is_waiting=False, round=0, leader="", team=())

    def plan(
        self,
        update: int,
        now: Measured,
        steps: int,
        stores: int,
        patience: Patience,
        tend: Callable[[], None],
    ) -> Agreed:
        """`update` is its Unix time, and `steps` go by until the next. `tend` is called meanwhile."""
        started, self._patience = time.monotonic(), patience
        self._stand(update=update, is_waiting=True, round=0, leader="", team=())
        self._mail, self._called, self._closed = [], {}, set()
        try:
            plan, decided = self._take_part(Observe(now, "", steps), started, tend)
        except FewerDays:
            raise
        except Exception as error:  # another operator's order may be one that cannot be obeyed
            self._note("crashed", f"its agent failed, and starts anew: {type(error).__name__}: {error}"[:300])
            self._stand(is_waiting=False)
            self._start_agent()
            plan, decided = None, Decided(unplanned("solver_failed"), (), ())
        self._stand(is_waiting=False)
        if plan is not None and not is_sound(plan, stores):
            self._note("rejected", "the roadside refused a malformed plan")
            plan = None
        for one, other in decided.cut if decided else ():
            self._note("link_down", f"messages do not get through between {one} and {other}")
        outcome = decided.update if decided else unplanned("followed" if plan else "time_limit")
        if plan is not None and decided is None:
            outcome = replace(outcome, applied=bool(plan.law or (plan.controls < math.inf).any()))
        outcome = replace(outcome, time_s=now.time_s, solve_seconds=time.monotonic() - started)
        return Agreed(plan, outcome, self._standing.leader, self._standing.team)

    def _start_agent(self) -> None:
        self._host = Host(self._send_away)
        self._host.members[self._name] = self._make_agent(self._host.post)

    def _send_away(self, message: Message) -> None:
        (self._mail.append if message.recipient == PLANT else self._mesh.send)(message)

    def _stand(self, **changes: object) -> None:
        self._standing = structs.replace(self._standing, **changes)
        self._mesh.send(self._standing)

    def _take_part(
        self, observe: Observe, started: float, tend: Callable[[], None]
    ) -> tuple[Plan | None, Decided | None]:
        plan = decided = None
        deadline, looked = started + self._patience.plan_s, started
        # A leader's update may have begun as much later as this region would wait for it.
        end = deadline + self._patience.muster_s + LEAST_CHECK_S + HANDOVER_S
        self._hear(0.0)
        while (now := time.monotonic()) < end:
            if now - looked > _LOOK_S:
                tend()
                looked = time.monotonic()
            is_busy = self._host.work()
            mail, self._mail = self._mail, []
            for message in (each for each in mail if each.update == self._number):
                if isinstance(message.body, Planned):
                    plan = message.body.plan
                elif isinstance(message.body, Decided):
                    decided = message.body
            if decided or (plan and self._standing.leader != self._name):
                break
            if plan is not None:
                self._give_up_on_absentees()
            elif (
                not is_busy or self._standing.leader == self._name
            ):  # orders that came before the news go first
                self._regroup(observe, started, deadline)
            pause = self._host.idle_seconds()
            self._hear(_LOOK_S if pause is None else min(pause, _LOOK_S))
        return plan, decided

    @property
    def _number(self) -> int:
        return self._standing.update * _ROUNDS + self._standing.round

    def _hear(self, timeout_s: float) -> None:
        for item in self._mesh.receive(timeout_s):
            if not isinstance(item, Message):
                self._routes = item
            elif item.update // _ROUNDS == self._standing.update:
                if (message := self._guard.bounded(item)) is not item:
                    self._mesh.refuse(item.sender, "absurd")
                if isinstance(item.body, Closing):
                    self._closed.add(item.sender)
                if message is not None:
                    self._host.deliver(message)

    def _regroup(self, observe: Observe, started: float, deadline: float) -> None:
        own = structs.replace(self._standing, life=self._mesh.life, neighbours=self._mesh.standing.neighbours)
        reached = _standings(self._routes, own.terms) | {self._name: own}
        for name, other in reached.items():
            if other.terms and other.date == own.date and not set(own.learned) <= set(other.learned):
                raise FewerDays(name, frozenset(own.learned).intersection(other.learned))
        team = {
            name: reached[name]
            for name in sorted(reached)
            if reached[name].update == own.update
            and reached[name].is_waiting
            and reached[name].learned == own.learned
        }
        if (first := next(iter(team))) != self._name:
            call = team[first]
            if call.leader == first and self._name in call.team and own.round < call.round < _ROUNDS:
                self._join(observe, call.round, first, call.team)
            return
        if own.leader == self._name:
            strayed = any(each.round >= own.round and each.leader != self._name for each in team.values())
            changed = any(self._called.get(name) != each.life for name, each in team.items())
            gone = any(name not in team for name in self._called)
            if not (strayed or changed or gone) or time.monotonic() >= deadline:
                return
        elif self._is_mustering(reached, started):
            return
        if (round_ := max(each.round for each in team.values()) + 1) < _ROUNDS:
            self._called = {name: each.life for name, each in team.items()}
            self._join(observe, round_, self._name, tuple(team))
            absent = sorted({other for each in team.values() for other in each.neighbours} - team.keys())
            lead = Lead((*team, *absent), tuple(absent), deadline - time.monotonic(), self._mesh.silence_s)
            self._host.deliver(Message(PLANT, self._name, self._number, lead))

    def _give_up_on_absentees(self) -> None:
        """Once the choice is announced, a member that has left without its report is not waited for."""
        for name in self._called.keys() - {self._name}:
            if name not in self._routes or not self._routes[name].standing.is_waiting:
                del self._called[name]
                if name not in self._closed:
                    loss = Lost(name, "silent", "it left before it had handed over its plan")
                    self._host.deliver(Message(PLANT, self._name, self._number, loss))

    def _is_mustering(self, reached: Mapping[str, Standing], started: float) -> bool:
        now, mesh = time.monotonic(), self._mesh
        is_early = now < mesh.started + mesh.silence_s and set(mesh.standing.neighbours) - self._routes.keys()
        is_behind = any(
            each.update < self._standing.update
            or (each.is_waiting and each.learned != self._standing.learned)
            for each in reached.values()
        )
        return now < started + self._patience.muster_s and bool(is_early or is_behind)

    def _join(self, observe: Observe, round_: int, leader: str, team: tuple[str, ...]) -> None:
        self._stand(round=round_, leader=leader, team=team)
        self._host.deliver(Message(PLANT, self._name, self._number, structs.replace(observe, leader=leader)))


def _standings(routes: Mapping[str, Route], terms: str) -> dict[str, Standing]:
    """One that has not yet said its terms is starting, and may still come."""
    return {name: route.standing for name, route in routes.items() if route.standing.terms in (terms, "")}

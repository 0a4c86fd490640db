"""The thin launcher, as a Controller: it deals an observation out by region, and joins the plans that return.

The first region that is up leads the plan. The launcher takes no part in that.
"""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..agents.messages import PLANT, Decided, Lead, Lost, Measured, Message, Observe, Planned
from ..agents.stages import leader as leading
from ..agents.stages.decision import LEAST_CHECK_S
from ..agents.stages.procedure import unplanned
from ..dynamics.ctm.law import unpack
from ..protocols import Command, Handover, Observation, Plan, Translator, Update
from .restarter import Restarter
from .team import Team
from .timetable import Timetable
from .watch import Limits

_MOST_MISSED = 6  # observations kept for an agent that is down
_OVERTIME_S = 3.0  # the last check and the handover may take this long after the agents' deadline


class Launcher:
    def __init__(
        self,
        team: Team,
        links: Translator,
        regions: Mapping[str, Sequence[str]],
        timetable: Timetable,
        *,
        readings: bool,
    ) -> None:
        """`regions` has each one's links, in its agent's order.

        With `readings`, true counts come with those too.
        """
        self._team, self._links, self._timetable, self._readings = team, links, timetable, readings
        self._columns = {name: np.array([links.column[id_] for id_ in ids]) for name, ids in regions.items()}
        self.restarter = Restarter(timetable, team)
        limit = timetable.time_limit
        self._limit = limit - _OVERTIME_S if limit >= 5 * _OVERTIME_S else limit
        self._round = -1  # counts the updates, and the plans that a new leader has begun again
        self._missed: dict[str, list[Measured]] = {name: [] for name in regions}
        self._memories: dict[str, Mapping[str, Any]] = {}
        self._rejected: Counter[str] = Counter()
        self._resumed: Handover | None = None

    def catch_up(self, seen: Observation, handover: Handover) -> None:
        """Hear of an update of the run that this one resumes."""
        self._round, self._resumed = self._round + 1, handover
        for name, missed in self._missed.items():
            missed.append(self._measured(seen, name))
        self._memories |= {name: plan.memory for name, plan in handover.plans.items()}

    def step(self, seen: Observation) -> Command:
        restarter, timetable, due = self.restarter, self._timetable, time.monotonic() - seen.age_s
        resumed, self._resumed = self._resumed, None
        restarter.resume_without(resumed.absent if resumed else ())
        restarter.muster(seen.time_s)
        if resumed:
            restarter.note("launcher", "resumed", f"from the checkpoint of update {self._round + 1}")
        started = due if timetable.settings.realtime else time.monotonic()
        plans: dict[str, Plan] = {}
        update, unseen = None, set(self._columns)
        if timetable.settings.realtime and time.monotonic() >= started + timetable.time_limit:
            restarter.note("launcher", "overrun", "the time for this plan had passed before it could begin")
            update = unplanned("time_limit")
        while update is None:
            self._round += 1
            unseen &= restarter.absent
            plans.clear()
            update = self._plan(seen, started + self._limit, plans)
        for name in unseen:
            self._missed[name] = [*self._missed[name], self._measured(seen, name)][-_MOST_MISSED:]
        update = replace(update, time_s=seen.time_s, solve_seconds=time.monotonic() - started)
        handover = Handover(self._sound(plans), update, restarter.new_faults(), sorted(restarter.absent))
        return Command(hold_s=timetable.update_steps * timetable.dt_s, handover=handover)

    def _plan(self, seen: Observation, deadline: float, plans: dict[str, Plan]) -> Update | None:
        """Fills in `plans`. None if the leader was lost, so that another must begin again."""
        restarter, timetable = self.restarter, self._timetable
        if not (present := [name for name in self._team.names if name not in restarter.absent]):
            return unplanned("no_agents")
        leader = present[0]
        for name in present:
            missed, self._missed[name] = tuple(self._missed[name]), []
            memory = dict(self._memories[name]) if missed and name in self._memories else None
            self._send(
                name, Observe(self._measured(seen, name), leader, timetable.update_steps, missed, memory)
            )
        patience_s = Limits.of(timetable.time_limit).silence + timetable.settings.delay / 1000
        members, absent = tuple(self._team.names), tuple(restarter.absent)
        self._send(leader, Lead(members, absent, deadline - time.monotonic(), patience_s))
        decided: Decided | None = None
        end = max(deadline, time.monotonic()) + LEAST_CHECK_S + leading.HANDOVER_S + timetable.transit_s
        while time.monotonic() < end and (
            decided is None or decided.update.agents.keys() - plans.keys() - restarter.absent
        ):
            for message in restarter.receive(end - time.monotonic()):
                match message.body:
                    case Lost() if decided is None:
                        if leader in restarter.absent:
                            return None
                        self._send(leader, message.body)
                    case Planned(plan) if message.update == self._round:
                        plans[message.sender] = plan
                    case Decided() if message.update == self._round:
                        decided, end = message.body, time.monotonic() + timetable.transit_s
        self._note(decided or Decided(unplanned("time_limit"), (), ()), present, plans)
        return decided.update if decided else unplanned("time_limit")

    def _note(self, decided: Decided, present: Sequence[str], plans: Mapping[str, Plan]) -> None:
        restarter = self.restarter
        for loss in decided.losses:
            restarter.lose(loss)
        for one, other in decided.cut:
            restarter.note(one, "link_down", f"messages do not get through between {one} and {other}")
        for name in restarter.absent:
            del self._rejected[name]
        for name in (name for name in present if name not in restarter.absent):
            if name not in decided.update.agents:
                restarter.late |= {name} - plans.keys()
                restarter.note(name, "late", "did not hand over its plan by the deadline")
            elif (new := decided.update.agents[name]["rejected"] - self._rejected[name]) > 0:
                self._rejected[name] += new
                restarter.note(name, "rejected", f"refused {new} malformed or misaddressed messages")

    def _sound(self, plans: Mapping[str, Plan]) -> dict[str, Plan]:
        sound = {}
        for name in filter(plans.__contains__, self._columns):
            if is_sound(plans[name], len(self._columns[name])):
                sound[name], self._memories[name] = plans[name], plans[name].memory
            else:
                self.restarter.note(name, "rejected", "the roadside refused a malformed plan")
        return sound

    def _measured(self, seen: Observation, region: str) -> Measured:
        """What the region's own sensors show.

        The recent past goes along, for an agent that has missed some.
        """
        stores = self._columns[region]
        readings = (
            seen.readings.of(stores) if seen.readings and (seen.is_estimate or self._readings) else None
        )
        if seen.is_estimate:
            return Measured(seen.time_s, None, None, readings)
        speeds = None if seen.speed_km_h is None else self._links.array(seen.speed_km_h)
        own = None if speeds is None else speeds[stores[stores < len(speeds)]]
        return Measured(seen.time_s, self._links.array(seen.vehicles)[stores], own, readings)

    def _send(self, name: str, body: Observe | Lead | Lost) -> None:
        self._team.send(Message(PLANT, name, self._round, body))


def is_sound(plan: Plan, stores: int) -> bool:
    """Controls are numbers, not negative, and infinite where released. All else is finite."""
    try:
        if plan.law is not None:
            unpack(plan.law, 1, stores)
    except (ValueError, TypeError):
        return False
    steps = len(plan.controls) if plan.controls.ndim else 0
    shapes = ((steps + 1, stores), (steps, stores), (len(plan.inlets), steps))
    series = (plan.vehicles, plan.flow, plan.prices)
    return (
        plan.controls.shape == (steps, stores)
        and bool((plan.controls >= 0).all())
        and all(
            each.shape == shape and np.isfinite(each).all()
            for each, shape in zip(series, shapes, strict=True)
        )
        and bool(np.isfinite(plan.time_s))
    )

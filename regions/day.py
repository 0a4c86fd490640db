"""One day of a region: its Controller, and the record of what it sees and does."""

import datetime
import hashlib
import math
import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..agents.memory import Memory
from ..agents.messages import WIRE_VERSION, Measured
from ..agents.stages.procedure import unplanned
from ..controllers.alinea import Alinea
from ..controllers.regulators import textbook
from ..dynamics.actuators import Rules
from ..dynamics.scenario import Array
from ..forecasters import make_forecaster
from ..formats.files.names import listed
from ..plants.live.field import Live, Period, Wiring
from ..plants.live.locks import TWIN, Setting
from ..plants.roadside.field import Roadside
from ..protocols import Command, Controller, Handover, Observation, Plan, Translator, loop
from ..results.region_log import BLOCK_S, FORMAT_VERSION, Advice, Began, Forecast, Planned, Traffic, Trouble
from ..runs.job import Job
from ..runs.site import law_of
from .config import Config
from .guard import Guard
from .hours import Span
from .journal import Journal
from .member import Member, Patience
from .mesh import Mesh
from .outlook import as_read, in_blocks, simulated, state_of

_PLAN_S = 60.0  # on a road that does not wait, unless `time_limit` says otherwise. Rates stand meanwhile.
_PLANNING_SHARE = 0.6  # of the time between updates, at most
_GRACE_S = 30.0  # by which it may be late for a start, as at midnight, and still make that update
_SCORED_S = 1800.0  # of each forecast
_FAULTS = {"failed": "write_failed", "operator": "operator_lock"}  # by a meter's state
_SHARED = ("controller", "forecaster", "devices", "hold", "agents_model", "seed")


class Footing(NamedTuple):
    """What a region plans with on one date."""

    date: datetime.date
    job: Job
    usual: Mapping[float, Array]
    terms: str
    learned: tuple[str, ...]


class Day:
    """Or a part of one: another takes over when the clocks change, or the days of history do."""

    def __init__(
        self,
        config: Config,
        footing: Footing,
        span: Span,
        wiring: Wiring,
        mesh: Mesh,
        journal: Journal,
        earlier: Iterable[Period],
    ) -> None:
        """From the span's start, or from the next change of the meters if that is past."""
        self._config, self._mesh, self._journal, self._wiring = config, mesh, journal, wiring
        date, job, self._usual, terms, learned = footing
        network, settings, self._job, self._name = job.known, job.settings, job, config.name
        self._network, self._settings, self._midnight = network, settings, span.midnight
        self._links, self._cells = Translator(network), len(network.cells)
        guard = Guard(network, settings.agents_model)
        self._member = Member(mesh, job.agents[self._name], guard, terms, self._note, str(date), learned)
        self._forecaster = make_forecaster(network, job.history, settings)
        self._recent: deque[Array] = deque()  # the readings of the last five minutes
        self._refused, self._patience = Counter(dict(mesh.refused)), self._patience_at(wiring.clock.speed)
        hold = Rules.of(settings).hold_steps(network.dt_s)
        from_s = max(span.start_s, wiring.clock.now() - span.midnight - _GRACE_S)
        late = hold * math.ceil((from_s - job.start_s) / network.dt_s / hold - 1e-9)
        window = job.timetable.time_s(late), self._links.steps(span.end_s - job.start_s) - late
        self.live = Live(network, wiring, span.midnight, window, settings, self, earlier, job.history)
        self._roadside = Roadside(self.live, network, window, settings, law_of(job), job.stores, self._spare)
        mode, days = "control" if wiring.locks else "shadow", [day.scenario.name for day in job.history]
        ids = [link.id for link in network.cells], [link.id for link in network.sources]
        journal.write(
            Began(window[0], FORMAT_VERSION, self._name, str(date), mode, *ids, days, settings.plain())
        )

    def run(self) -> None:
        loop(self._roadside, self)
        self._member.pass_over(
            round(self._midnight + self.live.time_s) - 1
        )  # the next may start with an update

    def release(self) -> None:
        self.live.release()
        self._journal.is_in_hours = False
        if self._wiring.locks is not None and (held := self._wiring.locks.held):
            cause = f"it cannot take off its locks of {', '.join(held)}, which stay until they expire"
            self._note("lock_left", cause[:300])

    def step(self, seen: Observation) -> Command:
        job, dt_s = self._job, self._network.dt_s
        since = self._links.steps(seen.time_s - job.start_s) % job.update_steps
        update, hold_s = round(self._midnight + seen.time_s), (job.update_steps - since) * dt_s
        self._journal.is_in_hours, is_past = True, self._wiring.clock.now() >= update + hold_s
        if not since:
            self._lasting("pace", "overrun", "an update's time had passed before it could begin" * is_past)
        if since or is_past or not self.live.can_plan:
            self._member.pass_over(update)
            outcome = replace(unplanned("overrun" if is_past else "no_readings"), time_s=seen.time_s)
            if not since:
                self._journal.write(Planned(seen.time_s, "", [], outcome, {}))
            return Command(hold_s=hold_s, handover=Handover({}, outcome))
        measured, stores = Measured(seen.time_s, None, None, seen.readings), len(self._links.column)
        plan, outcome, leader, team = self._member.plan(
            update, measured, job.update_steps, stores, self._patience, self.live.tend
        )
        minutes = (plan.prices * dt_s / 60).round(3).tolist() if plan else []
        prices = dict(zip(plan.inlets if plan else (), minutes, strict=True))
        self._journal.write(Planned(seen.time_s, leader, list(team), outcome, prices))
        self._note_neighbours(team)
        cause = f"the update brought no plan: {outcome.status.replace('_', ' ')}"
        self._lasting("plan", "unplanned", cause * (plan is None))
        if plan is not None:
            self._journal.planned_at = update
            self._note_forecast(seen, plan)
        return Command(hold_s=hold_s, handover=Handover({self._name: plan} if plan else {}, outcome))

    def period(self, start_s: float, length_s: float, rows: Array, states: Mapping[str, str]) -> None:
        self._recent = deque([*self._recent, rows], math.ceil(BLOCK_S / length_s))
        self._journal.detectors, cells = states, self._cells
        faulty = {name: state for name, state in states.items() if state != "ok"}
        if "ok" in states.values():
            self._journal.read_at = self._midnight + start_s + length_s
        if self.live.hears_again:
            return
        is_dark = "zero" in states.values()
        if is_dark or "ok" in states.values():
            cause = "every mainline detector counts nothing, which is taken for an outage"
            self._lasting("zeros", "zeros", cause * is_dark, "its detectors count again")
        for block in range(
            int(max(start_s, 0.0) / BLOCK_S + 1e-9), int((start_s + length_s) / BLOCK_S + 1e-9)
        ):
            read, usual = as_read(self._network, np.array(self._recent)), self._usual.get(block * BLOCK_S)
            both = state_of(read, cells), None if usual is None else state_of(usual, cells)
            self._journal.write(Traffic(block * BLOCK_S, *both, self.live.vehicles.round(1).tolist(), faulty))
        if self.live.has_begun:
            cause = "fewer than half of its mainline stations give sound readings"
            if set(states.values()) == {"stale"}:
                cause = "no readings come"
            self._lasting("sight", "blind", "" if self.live.can_plan else cause, "its readings are back")
        self._note_fallback()

    def advice(self, time_s: float, wishes: Mapping[str, float], settings: Mapping[str, Setting]) -> None:
        values = {link: settings[link].rate_veh_h for link in wishes}
        values = {link: wishes[link] if math.isinf(rate) else rate for link, rate in values.items()}
        self._journal.write(Advice(time_s, values, {link: each.state for link, each in settings.items()}))
        causes: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for link, each in settings.items():
            kind = "second_copy" if each.cause == TWIN else _FAULTS.get(each.state, "")
            causes[kind][each.cause].append(link)
        for kind in (*_FAULTS.values(), "second_copy"):
            detail = "; ".join(f"{listed(links, 8)}: {cause}" for cause, links in causes[kind].items())
            self._lasting(kind, kind, detail[:600], "no meter fails any more" * (kind == "write_failed"))

    def gap(self, cause: str) -> None:
        trouble = Trouble(self.live.time_s, "feed", cause)
        self._journal.lasting("feed", trouble, "its feed is back", lambda detail: re.sub(r"\d", "", detail))

    def _patience_at(self, speed: float) -> Patience:
        between_s, limit_s = self._job.update_steps * self._network.dt_s, self._settings.time_limit
        if math.isinf(speed):
            return Patience(self._config.muster_s, limit_s or between_s)
        plan_s = min(limit_s or _PLAN_S, _PLANNING_SHARE * between_s / speed)
        return Patience(min(self._config.muster_s, plan_s / 2), plan_s)

    def _spare(self, _: str) -> Controller:
        """ALINEA at the ramps for which it has been tuned. Untuned, it can add much delay."""
        column, local = self._links.column, self._config.local
        plain = textbook(self._network, self._settings, [column[ramp] for ramp in local])
        tuned = [local[self._network.stores[ramp].id] for ramp in plain.ramps]
        regulators = plain._replace(
            watched=np.array([column[each.watches] for each in tuned], dtype=np.int64),
            target=np.array([each.target for each in tuned], dtype=float),
            gain=np.array([each.gain for each in tuned], dtype=float),
        )
        return Alinea(self._network, None, self._settings, regulators)

    def _note(self, fault: str, detail: str) -> None:
        self._journal.note(self.live.time_s, fault, detail)

    def _lasting(self, subject: str, fault: str, detail: str, over: str = "") -> None:
        self._journal.lasting(subject, Trouble(self.live.time_s, fault, detail), over)

    def _note_fallback(self) -> None:
        for fault in self._roadside.fallback.faults:
            if fault.kind == "alinea" and not self._config.local:
                self._journal.note(fault.time_s, "released", "has no plan: its meters are the agency's")
            else:
                self._journal.note(fault.time_s, fault.kind, fault.detail)
        self._roadside.fallback.faults.clear()

    def _note_neighbours(self, team: tuple[str, ...]) -> None:
        mesh = self._mesh
        for name in self._config.neighbours:
            route, cause = mesh.routes.get(name), "it takes no part in this update"
            if route is None or len(route.path) > 1:
                cause = "it is out of reach"
            elif (terms := route.standing.terms) not in ("", mesh.standing.terms):
                cause = "its step, update, horizon or other shared settings differ"
                if terms.split()[-1:] != mesh.standing.terms.split()[-1:] and " " in terms:
                    cause = "it was given other days of history, or has another history_days"
            detail = "" if name in team else f"{cause}, so plans go without {name}"
            self._lasting(f"neighbour {name}", "link_down", detail, f"plans with {name} again")
        refused = Counter(dict(mesh.refused))
        for (sender, cause), count in (refused - self._refused).items():
            self._note("rejected", f"{cause.replace('_', ' ')}: {count} from {sender}")
        self._refused = refused

    def _note_forecast(self, seen: Observation, plan: Plan) -> None:
        """The mean of its futures: under the plan, or in shadow mode with no control."""
        network, memory = self._network, plan.memory
        steps = min(len(plan.flow), memory["limit"].shape[1], self._links.steps(_SCORED_S))
        futures = self._forecaster.forecast(seen, steps)
        vehicles, flow = plan.vehicles[: steps + 1], plan.flow[:steps]
        if self._wiring.locks is None:
            borders = Memory(*memory.values()).borders(len(network.inlets), uncontrolled=True)[:steps]
            known = network, self._settings.agents_model, self.live.vehicles, borders
            runs = [simulated(road, *known) for road in futures]
            vehicles, flow = (np.mean(series, axis=0) for series in zip(*runs, strict=True))
        arrivals = np.mean([road.arrivals for road in futures], axis=0)
        first_s, blocks = in_blocks(network, seen.time_s, vehicles, flow, arrivals)
        last = state_of(as_read(network, np.array(self._recent)), self._cells)
        self._journal.write(Forecast(seen.time_s, first_s, [state_of(b, self._cells) for b in blocks], last))


def terms_of(job: Job, given: Sequence[str], most_days: int) -> str:
    """Digests of the settings and of the `given` days. Regions plan together only if both are the same."""
    options, phase_s = job.options, job.start_s % (job.update_steps * job.options.dt_s)
    terms = (
        WIRE_VERSION,
        options.dt_s,
        job.update_steps,
        phase_s,
        options.horizon_steps,
        options.method.name,
        options.method.start,
    )
    shared = [str(getattr(job.settings, name)) for name in _SHARED] + [job.settings.law is None]
    parts = (terms, shared), (list(given), most_days)
    return " ".join(hashlib.sha256(repr(part).encode()).hexdigest()[:16] for part in parts)

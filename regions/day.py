"""One day of a region: its Controller, and the record of what it sees and does."""

import datetime
import hashlib
import math
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..agents.exchange import Surroundings
from ..agents.messages import WIRE_VERSION, Measured
from ..agents.stages.procedure import unplanned
from ..controllers.alinea import Alinea
from ..controllers.regulators import textbook
from ..dynamics.actuators import Rules
from ..dynamics.scenario import Array
from ..forecasters import make_forecaster
from ..plants.live.field import Live, Wiring
from ..plants.live.locks import Setting
from ..plants.roadside.field import Roadside
from ..protocols import Command, Controller, Handover, Observation, Plan, Translator, loop
from ..results.region_log import BLOCK_S, FORMAT_VERSION, Advice, Began, Forecast, Planned, Traffic
from ..runs.job import Job
from ..runs.site import law_of
from .config import Config
from .guard import Guard
from .journal import Journal
from .member import Member, Patience
from .mesh import Mesh
from .outlook import as_read, in_blocks, simulated, state_of

_PLAN_S = 60.0  # on a road that does not wait, unless `time_limit` says otherwise. Rates stand meanwhile.
_PLANNING_SHARE = 0.6  # of the time between updates, at most
_SCORED_S = 1800.0  # of each forecast
_SHARED = ("controller", "forecaster", "devices", "hold", "agents_model", "seed")


class Day:
    def __init__(
        self, config: Config, job: Job, usual: Mapping[float, Array], mesh: Mesh, journal: Journal
    ) -> None:
        self._config, self._job, self._usual, self._mesh, self._journal = config, job, usual, mesh, journal
        self._network, self._settings, self._name = job.known, job.settings, config.name
        self._links, self._cells = Translator(job.known), len(job.known.cells)
        guard = Guard(job.known, job.settings.agents_model)
        self._member = Member(mesh, job.agents[self._name], guard, _terms(job), self._note)
        self._forecaster = make_forecaster(job.known, job.history, job.settings)
        self._recent: deque[Array] = deque()  # the readings of the last five minutes
        self._troubles: dict[str, str] = {}  # those that last, by what they concern
        self._refused = Counter(dict(mesh.refused))

    def run(self, date: datetime.date, midnight: float, wiring: Wiring) -> None:
        """From the start of the job, or from the next change of the meters if that is past."""
        job, network, settings, name = self._job, self._network, self._settings, self._name
        hold = Rules.of(settings).hold_steps(network.dt_s)
        late = hold * max(math.ceil((wiring.clock.now() - midnight - job.start_s) / network.dt_s / hold), 0)
        window = job.timetable.time_s(late), job.steps - late
        self._midnight, self._wiring, self._patience = midnight, wiring, self._patience_at(wiring.clock.speed)
        self._live = Live(network, wiring, midnight, window, settings, self)
        self._roadside = Roadside(self._live, network, window, settings, law_of(job), job.stores, self._spare)
        mode, days = "control" if wiring.locks else "shadow", [day.scenario.name for day in job.history]
        ids = [link.id for link in network.cells], [link.id for link in network.sources]
        self._journal.write(
            Began(window[0], FORMAT_VERSION, name, str(date), mode, *ids, days, settings.plain())
        )
        try:
            loop(self._roadside, self)
        finally:
            self._member.pass_over(round(midnight + job.timetable.time_s(job.steps)))
            self._live.release()

    def step(self, seen: Observation) -> Command:
        job, dt_s = self._job, self._network.dt_s
        since = self._links.steps(seen.time_s - job.start_s) % job.update_steps
        update, hold_s = round(self._midnight + seen.time_s), (job.update_steps - since) * dt_s
        if since or not self._live.can_plan:
            self._member.pass_over(update)
            outcome = replace(unplanned("no_readings"), time_s=seen.time_s)
            if not since:
                self._journal.write(Planned(seen.time_s, "", [], outcome, {}))
            return Command(hold_s=hold_s, handover=Handover({}, outcome))
        measured, stores = Measured(seen.time_s, None, None, seen.readings), len(self._links.column)
        plan, outcome, leader, team = self._member.plan(
            update, measured, job.update_steps, stores, self._patience, self._live.tend
        )
        minutes = (plan.prices * dt_s / 60).round(3).tolist() if plan else []
        prices = dict(zip(plan.inlets if plan else (), minutes, strict=True))
        self._journal.write(Planned(seen.time_s, leader, list(team), outcome, prices))
        self._note_neighbours(team)
        if plan is not None:
            self._note_forecast(seen, plan)
        return Command(hold_s=hold_s, handover=Handover({self._name: plan} if plan else {}, outcome))

    def period(self, start_s: float, length_s: float, rows: Array, states: Mapping[str, str]) -> None:
        self._recent = deque([*self._recent, rows], math.ceil(BLOCK_S / length_s))
        self._journal.detectors, cells = states, self._cells
        faulty = {name: state for name, state in states.items() if state != "ok"}
        for block in range(int(start_s / BLOCK_S + 1e-9), int((start_s + length_s) / BLOCK_S + 1e-9)):
            read, usual = as_read(self._network, np.array(self._recent)), self._usual.get(block * BLOCK_S)
            both = state_of(read, cells), None if usual is None else state_of(usual, cells)
            self._journal.write(
                Traffic(block * BLOCK_S, *both, self._live.vehicles.round(1).tolist(), faulty)
            )
        if self._live.has_begun:
            cause = "fewer than half of its mainline stations give sound readings"
            if set(states.values()) == {"stale"}:
                cause = f"no readings come: {self._wiring.feed.trouble or 'they are late'}"
            self._lasting("sight", "blind", "" if self._live.can_plan else cause, "its readings are back")
        self._note_fallback()

    def advice(self, time_s: float, wishes: Mapping[str, float], settings: Mapping[str, Setting]) -> None:
        values = {link: settings[link].rate_veh_h for link in wishes}
        values = {link: wishes[link] if math.isinf(rate) else rate for link, rate in values.items()}
        self._journal.write(Advice(time_s, values, {link: each.state for link, each in settings.items()}))
        for state, kind in (("failed", "write_failed"), ("operator", "operator_lock")):
            causes = sorted(
                {f"{link}: {each.cause}" for link, each in settings.items() if each.state == state}
            )
            self._lasting(
                kind, kind, "; ".join(causes)[:300], "meters can be set again" * (state == "failed")
            )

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
        self._journal.note(self._live.time_s, fault, detail)

    def _lasting(self, subject: str, fault: str, detail: str, over: str) -> None:
        """Note a trouble when it begins or changes, and when it is over. With no `detail` there is none."""
        before, self._troubles[subject] = self._troubles.get(subject, ""), detail
        if detail and detail[:30] != before[:30]:
            self._note(fault, detail)
        elif before and not detail and over:
            self._note("rejoined", over)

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
            elif route.standing.terms not in ("", mesh.standing.terms):
                cause = "its step, update, horizon or other shared settings differ"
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
            borders = Surroundings(memory["uncontrolled"][:, :steps], memory["limit"][:, :steps])
            known = network, self._settings.agents_model, self._live.vehicles, borders
            runs = [simulated(road, *known) for road in futures]
            vehicles, flow = (np.mean(series, axis=0) for series in zip(*runs, strict=True))
        arrivals = np.mean([road.arrivals for road in futures], axis=0)
        first_s, blocks = in_blocks(network, seen.time_s, vehicles, flow, arrivals)
        last = state_of(as_read(network, np.array(self._recent)), self._cells)
        self._journal.write(Forecast(seen.time_s, first_s, [state_of(b, self._cells) for b in blocks], last))


def _terms(job: Job) -> str:
    """Regions plan together only if these are the same."""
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
    shared = [len(job.history), *(str(getattr(job.settings, name)) for name in _SHARED)]
    return hashlib.sha256(repr((terms, shared)).encode()).hexdigest()[:16]

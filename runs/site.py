"""Everything that would be out on the road: the plant, its sensors and the roadside, with their record."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from ..controllers.alinea import Alinea
from ..controllers.regulators import Regulators
from ..dynamics.actuators import Rules, equip
from ..dynamics.scenario import Array
from ..errors import InputError
from ..plants import is_foreign
from ..plants.roadside.feedback import FollowLaws
from ..plants.roadside.field import Roadside
from ..plants.roadside.plans import Law
from ..plants.roadside.tracking import ReleaseSurplus, TrackFlows, TrackQueues
from ..plants.simulated import Outcome, Simulated, uses_detectors
from ..protocols import Command, Fault, Handover, Observation, Translator, Update
from ..results.result import Prices
from .checkpoint import Checkpoints
from .job import Job


class Record(NamedTuple):
    outcome: Outcome
    updates: tuple[Update, ...]
    prices: tuple[Prices, ...]
    faults: tuple[Fault, ...]
    splits: Mapping[tuple[str, str], Array]


class Site:
    """A Field. With `checkpoints` it saves each command, and can replay those of an interrupted run."""

    def __init__(self, job: Job, checkpoints: Checkpoints | None = None) -> None:
        self._checkpoints, self._dt_s = checkpoints, job.network.dt_s
        window, known, settings = (job.start_s, job.steps), job.known, job.settings

        @cache
        def tuned(region: str) -> Regulators:
            """As a cabinet would be beforehand: untuned ALINEA can add much delay."""
            column = Translator(known).column
            return Alinea.tune(job.brief, [column[link] for link in job.stores[region]])

        self._simulated = Simulated(
            job.network, None if job.is_blind else known, window, settings, history=job.history
        )
        self._roadside = Roadside(
            self._simulated,
            known,
            window,
            settings,
            law_of(job),
            job.stores,
            lambda name: Alinea(known, None, settings, tuned(name)),
        )
        self._updates: list[Update] = []
        self._prices: list[Prices] = []
        self._faults: list[Fault] = []

    def read(self) -> Observation | None:
        return self._roadside.read()

    def apply(self, command: Command) -> None:
        self._show(command)
        if self._checkpoints is not None:
            self._checkpoints.save(len(self._updates) - 1, command, self._simulated.plant.vehicles)

    def replay(self) -> list[tuple[Observation, Handover]]:
        """Play again the updates that have checkpoints, which takes no solve."""
        played = []
        for command, vehicles in self._checkpoints.load() if self._checkpoints else ():
            seen = self.read()
            self._show(command)
            assert self._checkpoints is not None and seen is not None and command.handover is not None
            if not np.allclose(self._simulated.plant.vehicles, vehicles, rtol=1e-6, atol=1e-6):
                cause = "the plant does not repeat what it did in the interrupted run; start afresh"
                raise InputError(cause, self._checkpoints.folder, f"update {len(self._updates)}")
            played.append((seen, command.handover))
        return played

    def record(self) -> Record:
        roadside = self._roadside
        faults = sorted(self._faults + roadside.fallback.faults, key=lambda fault: fault.time_s)
        outcome = self._simulated.outcome()
        splits = roadside.signposts.record() if roadside.signposts else {}
        return Record(outcome, tuple(self._updates), tuple(self._prices), tuple(faults), splits)

    def spent_veh_h(self) -> Array:
        return self._simulated.spent_veh_h.copy()

    def last_look(self) -> Observation:
        return self._simulated.look()

    def close(self) -> None:
        self._simulated.plant.close()

    def _show(self, command: Command) -> None:
        self._roadside.apply(command)
        if (handover := command.handover) is not None:
            self._updates.append(handover.update)
            self._faults += handover.faults
            for plan in handover.plans.values():
                minutes = plan.prices * self._dt_s / 60
                self._prices += [
                    Prices(id_, plan.time_s, row) for id_, row in zip(plan.inlets, minutes, strict=True)
                ]


def law_of(job: Job) -> Law | None:
    """How the roadside follows plans. None replays them as they stand."""
    settings, is_field = job.settings, job.settings.actuators == "field"
    is_certain = not is_field and not settings.noise and not uses_detectors(settings)
    if job.is_blind or (job.parts and is_certain):
        return None
    equipment = equip(job.known, Rules.of(settings))
    if job.parts and job.options.method.problem == "feedback":
        return FollowLaws(job.known, equipment.hold)
    if job.parts and is_field and is_foreign(settings) and settings.model != settings.plant:
        return TrackFlows(job.known, equipment)
    return TrackQueues(equipment.hold) if is_field else ReleaseSurplus(job.network.dt_s)

"""ALINEA and HERO as Controllers, and what is tuned in them. The law is in regulators.py."""

from collections.abc import Collection
from itertools import product

import numpy as np

from ..dynamics.actuators import Rules, holding_equipment
from ..dynamics.kernels import kernel
from ..dynamics.network import Indices, Network, main_road
from ..dynamics.scenario import Array
from ..protocols import Command, Forecaster, Observation, Translator
from ..settings import Settings
from . import trials
from .brief import Brief
from .regulators import Regulators, initial_memory, regulate, textbook
from .rehearsal import Rehearsal, Stage, advance
from .tuning import Choices, Search

_GAINS = (1.0, 4.0, 0.25)  # times the textbook's
_SHIFTS = (0, -1, 1, 2)  # of the watched cell, downstream from the merge
_REACHES, _ACTIVATIONS = (1, 2, 4, 6), (0.15, 0.3, 0.6)


class Alinea:
    textbook = staticmethod(textbook)

    def __init__(
        self,
        network: Network,
        forecaster: Forecaster | None,
        settings: Settings,
        tuned: Regulators | None = None,
    ) -> None:
        self._regulators = self.textbook(network, settings) if tuned is None else tuned
        self._equipment, self._links = holding_equipment(network, Rules.of(settings)), Translator(network)
        self._memory = initial_memory(self._regulators)

    def step(self, seen: Observation) -> Command:
        links, equipment = self._links, self._equipment
        gauges = links.array(seen.filtered_vehicles), links.array(seen.demand_veh_h)
        rates = regulate(self._regulators, self._memory, *gauges, equipment.lowest, equipment.hold)
        return links.command(rates, equipment.hold)

    @classmethod
    def tune(cls, brief: Brief, ramps: Collection[int] | None = None) -> Regulators:
        """For the stores in `ramps` (default: every metered ramp). It plays each day some hundred times."""
        plain = cls.textbook(brief.network, brief.settings, ramps)
        choices = cls.choices(plain, brief.network)

        def on_model(brief: Brief) -> Regulators:
            search = Search(plain, Rehearsal(brief, play))
            cls.explore(search, choices)
            return cls.on_trial(search.best) if brief.trial_runs else search.best

        return trials.tuned(plain, choices, brief, on_model)

    @classmethod
    def choices(cls, plain: Regulators, network: Network) -> Choices:
        return {
            "watched": [_shifted(network, plain.watched, shift) for shift in _SHIFTS],
            "gain": [plain.gain * factor for factor in _GAINS],
        }

    @classmethod
    def explore(cls, search: Search, choices: Choices) -> None:
        search.grid(choices)
        search.ramp_by_ramp(choices)

    @classmethod
    def on_trial(cls, best: Regulators) -> Regulators:
        """What the trial runs of a plant start from, given the best on its model."""
        return best


class Hero(Alinea):
    @classmethod
    def explore(cls, search: Search, choices: Choices) -> None:
        super().explore(search, choices)
        local = search.best
        search.attempt(local._replace(reach=n, activation=at) for n, at in product(_REACHES, _ACTIVATIONS))
        search.ramp_by_ramp({})

    @classmethod
    def on_trial(cls, best: Regulators) -> Regulators:
        """Coordination may pay on a plant although it does not on the model, so HERO is tried with it."""
        return best._replace(reach=best.reach or max(_REACHES))


def _shifted(network: Network, cells: Indices, shift: int) -> Indices:
    neighbour = main_road(network)[shift < 0]
    for _ in range(abs(shift)):
        cells = np.array([neighbour.get(cell, cell) for cell in cells.tolist()], dtype=np.int64)
    return cells


def play(stage: Stage, regulators: Regulators) -> None:
    _play(stage, regulators, initial_memory(regulators))


@kernel
def _play(stage: Stage, regulators: Regulators, memory: Array) -> None:
    gauges, hold, no_loops = stage.gauges, stage.equipment.hold, np.empty((0, 0, 0))
    for first in range(0, len(stage.road.speed), hold):
        rates = regulate(regulators, memory, gauges.vehicles, gauges.demand, stage.equipment.lowest, hold)
        advance(stage, first, hold, rates, no_loops, hold)

"""ALINEA and HERO as Controllers, and what is tuned in them. The law is in regulators.py."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from ..dynamics.actuators import Rules, holding_equipment
from ..dynamics.kernels import kernel
from ..dynamics.network import Indices, Network, main_road
from ..dynamics.scenario import Array
from ..settings import Settings
from .baseline import Baseline, stacked
from .brief import Brief
from .regulators import Regulators, initial_memory, regulate, textbook
from .tuning import Choices
from .view import Law

_GAINS = (1.0, 4.0, 0.25)  # times the textbook's
_SHIFTS = (0, -1, 1, 2, 4)  # of the watched cell, downstream from the merge
_REACHES, _ACTIVATIONS = (1, 2, 4, 6, 0), (0.15, 0.3, 0.6)


class Alinea(Baseline):
    @classmethod
    def textbook(cls, brief: Brief, ramps: Collection[int] | None = None) -> Regulators:
        return textbook(brief.network, brief.settings, ramps)

    @classmethod
    def choices(cls, plain: Regulators, brief: Brief) -> Choices:
        return {
            "watched": [shifted(brief.network, plain.watched, shift) for shift in _SHIFTS],
            "gain": [plain.gain * factor for factor in _GAINS],
        }

    @classmethod
    def law(cls, network: Network, settings: Settings, tunings: Sequence[Regulators]) -> Law:
        equipment, days = holding_equipment(network, Rules.of(settings)), stacked(tunings)
        memory = np.array([initial_memory(tuning) for tuning in tunings])
        return lambda view: _each_day(
            days, memory, view.vehicles, view.demand, equipment.lowest, equipment.hold
        )


class Hero(Alinea):
    common: ClassVar[Mapping[str, Sequence[Any]]] = {"reach": _REACHES, "activation": _ACTIVATIONS}

    @classmethod
    def textbook(cls, brief: Brief, ramps: Collection[int] | None = None) -> Regulators:
        return super().textbook(brief, ramps)._replace(reach=2)

    @classmethod
    def on_trial(cls, best: Regulators) -> Regulators:
        """Coordination may pay on a plant although it does not on the model, so HERO is tried with it."""
        return best._replace(reach=best.reach or max(_REACHES))


def shifted(network: Network, cells: Indices, shift: int) -> Indices:
    """So many cells further along the main road, as far as that goes."""
    neighbour = main_road(network)[shift < 0]
    for _ in range(abs(shift)):
        cells = np.array([neighbour.get(cell, cell) for cell in cells.tolist()], dtype=np.int64)
    return cells


@kernel
def _each_day(days: Any, memory: Array, queue: Array, demand: Array, lowest: Array, steps: int) -> Array:
    ramps, watched, target, gain, proportional, critical, capacity, upstream, room, reach, activation = days
    wishes = np.empty(queue.shape)
    for d in range(len(queue)):
        tuned = (ramps[d], watched[d], target[d], gain[d], proportional[d])
        own = Regulators(*tuned, critical[d], capacity[d], upstream[d], room[d], reach[d], activation[d])
        for e, rate in enumerate(regulate(own, memory[d], queue[d], demand[d], lowest, steps)):
            wishes[d, e] = rate
    return wishes

"""What the roadside does in a region that has no fresh plan: it follows the last one, and then a spare."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from ...dynamics.actuators import Rules, holding_equipment
from ...dynamics.network import Indices, Network
from ...dynamics.scenario import Array
from ...protocols import Controller, Fault, Observation, Translator
from ...settings import Settings
from .cabinet import Cabinet
from .plans import InForce


class Fallback:
    def __init__(
        self,
        network: Network,
        columns: Mapping[str, Indices],
        start_s: float,
        settings: Settings,
        spare: Callable[[str], Controller],
    ) -> None:
        self._network, self._columns, self._start_s, self._settings = network, columns, start_s, settings
        self._spare, self._links = spare, Translator(network)
        self._plan_ends: dict[str, int] = {}  # the step at which each unplanned region's last plan runs out
        self._spares: dict[str, tuple[Controller, Cabinet]] = {}
        self.faults: list[Fault] = []

    def review(self, step: int, fresh: Collection[str], plans: Mapping[str, InForce]) -> None:
        """Note which regions an update has brought a plan for."""
        for name in self._columns:
            if name in fresh:
                self._plan_ends.pop(name, None)
                self._spares.pop(name, None)
            elif name not in self._plan_ends:
                self._plan_ends[name] = end = plans[name].end_step if name in plans else step
                if end > step:
                    minutes = (end - step) * self._network.dt_s / 60
                    self._note(
                        step, name, "last_plan", f"follows its last plan, which has {minutes:g} min left"
                    )

    def steps_ahead(self, step: int, wanted: int) -> int:
        """How many of the wanted steps can be decided at once. Starts a spare where a plan has run out."""
        for name, end in self._plan_ends.items():
            if end <= step and name not in self._spares:
                equipment = holding_equipment(self._network, Rules.of(self._settings))
                self._spares[name] = (
                    self._spare(name),
                    Cabinet(self._network, equipment, self._settings.noise),
                )
                self._note(step, name, "alinea", "has no plan: ALINEA sets its meters, and its signs are off")
        return min([wanted, *(max(end - step, 1) for end in self._plan_ends.values())])

    def override(self, step: int, controls: Array, seen: Observation) -> Array:
        if self._spares:
            controls = np.array(controls)
        for name, (spare, cabinet) in self._spares.items():
            cabinet.look(seen)
            if cabinet.is_due(step):
                cabinet.show(self._links.controls(spare.step(cabinet.with_queues(seen)), 1)[0])
            controls[:, self._columns[name]] = cabinet.shown[self._columns[name]]
        return controls

    def _note(self, step: int, region: str, kind: str, detail: str) -> None:
        self.faults.append(Fault(self._start_s + step * self._network.dt_s, region, kind, detail))

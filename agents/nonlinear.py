"""One agent's work on one horizon of a nonlinear model: its starting points, trials and descents."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..dynamics.actuators import Rules, equip
from ..dynamics.models import make_model
from ..dynamics.network import Network
from ..dynamics.relaxation.programme import Objective
from ..dynamics.scenario import Array
from .adjoint import AdjointProblem, SelfishProblem
from .descent import Descent, Trial
from .forecast import Forecast
from .levers import Levers
from .options import AgentOptions
from .orders import Descend
from .search import Search

_SLACK = 0.95  # leaves the programme an interior
_OVERFLOW = 2.0  # vehicle-steps for each vehicle-step beyond storage


class NonlinearPlanner(Search):
    def __init__(
        self,
        network: Network,
        forecast: Forecast,
        vehicles: Array,
        observation: Mapping[str, Any] | None,
        options: AgentOptions,
    ) -> None:
        super().__init__(network.scenario.name, forecast, vehicles, options)
        road = forecast.road
        model = make_model(options.settings.agents_model, network, road, vehicles, observation)
        rules = Rules.of(options.settings)
        equipment = equip(network, rules)
        if not options.method.solves_programme:  # a variable for every step would make the descent far slower
            equipment = equipment._replace(hold=rules.hold_steps(options.dt_s))
        self.levers = Levers(road, equipment, vehicles)
        can_refuse = self._selfish and options.settings.agents_model != "metanet"
        self._problem = (SelfishProblem if can_refuse else AdjointProblem)(
            model, self.levers, self._terminal, self._surcharge
        )
        self._heard = model.unheard(self._offered, self._admitted)
        self._prices = np.zeros_like(self._heard)
        if not self._selfish:  # the first series of every model is the flow, or stands for it
            self._prices[:, road.inlets :, 0] = forecast.prices[road.inlets :, :-1].T

    def relaxed_rules(self, forecast: Forecast) -> tuple[Array, Objective]:
        """The meters' lowest rates and the ramps' storage, in terms that the relaxed programme can meet."""
        equipment, road, uncontrolled = self.levers.equipment, forecast.road, forecast.trajectory
        sources = slice(road.cells, road.stores)
        least_flow = np.zeros_like(uncontrolled.flow)
        least_flow[:, sources] = _SLACK * np.minimum(equipment.lowest[sources], uncontrolled.flow[:, sources])
        storage = np.where(equipment.fitted, equipment.storage, uncontrolled.vehicles.max(axis=0) + 1)
        storage[: road.cells] = np.inf
        return least_flow, replace(forecast.objective, storage=storage, overflow=_OVERFLOW)

    def trial(self, variables: Array | None) -> Trial:
        """One more candidate; None is no control, which comes first."""
        if self.trials:
            self._problem.limit_queues(self.trials[0].run)
        heard = self.descent.heard if self.descent else self.trials[0].heard if self.trials else self._heard
        variables = self.levers.released() if variables is None else self.levers.rounded(variables)
        variables = np.clip(variables, self.levers.lower, self.levers.upper)
        self.trials.append(Trial(self._problem, self._crossings, variables, heard))
        return self.trials[-1]

    def descend(self, order: Descend) -> Descent:
        self._problem.limit_queues(self.trials[0].run)
        return super().descend(order)

    def plan(self, choice: int) -> dict[str, Array]:
        run = self.trials[choice].run
        flow = run.flow[:, : self.levers.road.stores]
        return {"controls": self.levers.controls(run), "vehicles": run.vehicles, "flow": flow}

    def prices(self) -> Array | None:
        return None if self.descent is None else self.descent.by_heard[:, :, 0].T

    def shifted(self, choice: int, steps: int) -> Array:
        """A candidate's variables for a horizon that starts later. The last block but one fills the end."""
        levers = self.levers
        later = np.arange(levers.blocks) + round(steps / levers.equipment.hold)
        return self.trials[choice].variables[np.clip(later, 0, max(levers.blocks - 2, 0))]

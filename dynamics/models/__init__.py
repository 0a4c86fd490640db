"""The one table of the models that agents plan with, and what each can do.

A model stands for one stretch over one horizon. It knows its surroundings only through *border series*,
[step, crossing, series] with inlets before outlets: one side's `border_out` is the other's borders. The first
series of an outlet is the flow that it sends, in vehicles a step; the model decides what the others are, and
scales them to about the same size. They must be finite, and when neighbours repeat the exchange they must
settle at the trajectory of the undivided road.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple, Protocol

from ..ctm import CellModel, Cost, Feedback, State, Trajectory, cell_model, gradient, simulate
from ..ctm import Policy as Policy
from ..ctm.kinds import KINDS
from ..ctm.simulate import Gradient, rerun
from ..futures import Futures
from ..network import Network, Road
from ..scenario import Array


class ModelKind(NamedTuple):
    # Of a function of the network, its road over the horizon, the counts, and the observation. With none, it
    # is a cell transmission model, which has futures, the feedback law, and room at its borders.
    path: str = ""
    breaks_down: bool = False  # a jam costs capacity
    is_relaxable: bool = False  # the relaxed programme is exact for it
    damping: float = 0.0  # the share of its old border series and prices that an agent keeps, at least
    lasts: bool = False  # a breakdown comes by chance, and stays until its queue has gone

    @property
    def is_first_order(self) -> bool:
        return not self.path


MODELS = {
    name: ModelKind(
        "", kind.usual_drop is not None, kind.usual_drop is None and not kind.has_priorities, lasts=kind.lasts
    )
    for name, kind in KINDS.items()
}
# Across a cut, speed and density push each other back so hard that plain exchanges magnify errors tenfold.
MODELS["metanet"] = ModelKind("metanet.metanet", breaks_down=True, damping=0.7)


class ModelRun(Protocol):
    """What agents read of a run. ctm's Trajectory is one, and says what each field holds."""

    @property
    def vehicles(self) -> Array: ...
    @property
    def spent(self) -> Array: ...
    @property
    def flow(self) -> Array: ...
    @property
    def controls(self) -> Array: ...
    @property
    def border_out(self) -> Array: ...


class Model(Protocol):
    def borders(self, flows: Array) -> Array:
        """Its own border series, for neighbours that tell those of a cell transmission model."""

    def simulate(self, policy: Any, borders: Array, every: int = 1) -> ModelRun:
        """No policy is no control."""

    def gradient(self, run: Any, cost: Cost) -> Gradient: ...


@dataclass(frozen=True)
class Cells:
    """ctm/ as a Model."""

    road: Road | Futures
    state: State
    model: CellModel
    _first: dict[int, Trajectory] = field(default_factory=dict, init=False)

    def borders(self, flows: Array) -> Array:
        if isinstance(self.road, Road):
            return flows
        return flows.astype("float32")[..., None].repeat(len(self.road), axis=-1)

    def simulate(self, policy: Policy | Feedback | None, borders: Array, every: int = 1) -> Trajectory:
        if every in self._first:
            return rerun(self._first[every], policy, borders)
        self._first[every] = simulate(self.road, self.state, policy, borders, model=self.model, every=every)
        return self._first[every]

    def gradient(self, run: Trajectory, cost: Cost) -> Gradient:
        return gradient(run, cost)


def make_model(
    name: str,
    network: Network,
    road: Road | Futures,
    vehicles: Array,
    observation: Mapping[str, Any] | None = None,
) -> Model:
    observation = observation or {}
    if MODELS[name].is_first_order:
        return Cells(road, State(vehicles, observation.get("hidden")), cell_model(network, name))
    module, _, maker = MODELS[name].path.partition(".")
    return getattr(import_module(f".{module}", __package__), maker)(network, road, vehicles, observation)

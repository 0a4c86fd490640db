"""The three protocols, what passes between them, and the one loop.

Field ──Observation──▶ Controller ──Command──▶ Field          Forecaster ──futures──▶ Controller
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .dynamics.estimation.readings import Readings, RoadEstimate
from .dynamics.network import Network, Road
from .dynamics.scenario import Array
from .errors import InputError


@dataclass(frozen=True)
class Observation:
    """What is known of the road at `time_s`, in seconds from midnight. Mappings are by link id."""

    time_s: float
    vehicles: Mapping[str, float]  # on each mainline link, and in the queue of each entrance and on-ramp
    readings: Readings | None = None  # what the detectors read, and what was shown, over the last half hour
    is_estimate: bool = False  # whether `vehicles` was estimated from those readings, and not counted
    speed_km_h: Mapping[str, float] | None = None  # where the field knows more of speeds than counts tell
    # From the roadside's own filter, which sees the counts at every step.
    filtered_vehicles: Mapping[str, float] = field(default_factory=dict)
    demand_veh_h: Mapping[str, float] = field(default_factory=dict)  # the rate that keeps a queue as it is
    age_s: float = 0.0  # wall time since it was true; zero where the field waits for the controller
    estimate: RoadEstimate | None = None  # all that the filter found, where `vehicles` is its estimate

    @property
    def flow_veh_h(self) -> dict[str, float]:
        """What left each link in the last minute; NaN where no reading came."""
        return self._latest(self.readings.flow if self.readings else None)

    @property
    def occupancy(self) -> dict[str, float]:
        """The share of the last minute for which each link's loops were covered; NaN likewise."""
        return self._latest(self.readings.occupancy if self.readings else None)

    def _latest(self, series: Array | None) -> dict[str, float]:
        row = series[-1].tolist() if series is not None and len(series) else [np.nan] * len(self.vehicles)
        return dict(zip(self.vehicles, row, strict=True))


@dataclass(frozen=True)
class Fault:
    """Something that failed, or what was done about it. docs/faults.md lists the kinds."""

    time_s: float
    region: str
    kind: str
    detail: str


@dataclass(frozen=True)
class Update:
    """One plan. Predictions are over its horizon, and None where time ran out before they were made."""

    time_s: float
    solve_seconds: float  # from handing the state to running agents until the controls are ready
    iterations: int  # the most solves that any agent made
    residual: float | None
    status: str  # converged, completed, skipped, time_limit, iteration_limit, solver_failed or no_agents
    applied: bool  # False: the plan was not predicted to beat no control, and everything was released
    predicted_veh_h: float | None = None
    predicted_no_control_veh_h: float | None = None
    bound_veh_h: float | None = None  # an estimate, from below, of the best that any plan could do
    solver_failures: int = 0
    history: tuple[Mapping[str, Any], ...] = ()  # at each check: seconds, iterations, residual, cost_veh_h
    agents: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # what each did, by region
    # The next four are empty in results of releases 1 and 2.
    method: str = ""  # the algorithm that ran; docs/method.md lists them
    chosen: str = ""  # the candidate that was applied: none, rule or plan
    primal_residuals: tuple[float, ...] = ()  # after each iteration: how far the copies of a flow disagree
    dual_residuals: tuple[float, ...] = ()  # and their prices. Both are of the worst border.


@dataclass(frozen=True)
class Plan:
    """What one region's agent hands to the roadside. Arrays are [step from `time_s`, the region's store]."""

    time_s: float
    controls: Array  # in the model's units, and inf where released
    vehicles: Array  # as predicted, with one more row for the end
    flow: Array
    inlets: list[str]
    prices: Array  # [inlet, step] vehicle-steps
    memory: Mapping[str, Any]  # the agent's, which the roadside keeps for a restart or a resume
    turns: list[tuple[str, str]] | None = None  # at steered diverges
    splits: Array | None = None  # [step, turn] NaN where drivers get no advice
    law: dict[str, Any] | None = None  # arrays: feedback that sets the meters, in place of `controls`


@dataclass(frozen=True)
class Handover:
    """What a team of agents adds to a command."""

    plans: Mapping[str, Plan]  # by region; one that has none follows its last
    update: Update
    faults: Sequence[Fault] = ()
    absent: Sequence[str] = ()  # the regions whose agents are down


@dataclass(frozen=True)
class Command:
    """What meters and signs should show, by link id: one value, or one for each step. All others go off."""

    rates_veh_h: Mapping[str, Any] = field(default_factory=dict)
    limits_km_h: Mapping[str, Any] = field(default_factory=dict)
    hold_s: float = 60.0  # after which the controller is asked again
    splits: Array | None = None  # [step, turn] advice to drivers; NaN where the scenario's ratio holds
    handover: Handover | None = None
    late_s: float = 0.0  # for so long the last command stays in force, since this one came late


class Field(Protocol):
    """The road: a simulated plant, a replayed file or a live feed."""

    def read(self) -> Observation | None:
        """None once it has ended."""

    def apply(self, command: Command) -> None:
        """Show the command, and let the time that it holds for go by."""


class Controller(Protocol):
    """What decides. It is made as Class(network, forecaster, settings)."""

    def step(self, seen: Observation) -> Command: ...


class Forecaster(Protocol):
    """What is expected. It is made as Class(network, history, settings), and remembers what it has seen."""

    def forecast(self, seen: Observation, steps: int) -> Sequence[Road]:
        """Equally likely futures, each of `steps` steps from `seen.time_s`."""


def turn(field: Field, controller: Controller) -> Command | None:
    """Observe, decide and apply, once. None if the field has ended."""
    if (seen := field.read()) is None:
        return None
    command = controller.step(seen)
    field.apply(command)
    return command


def loop(field: Field, controller: Controller) -> None:
    """Run a controller against a field until that ends."""
    while turn(field, controller) is not None:
        pass


class ByLink(Mapping[str, Any]):
    """An array in the model's units, read by link id in an engineer's.

    Our own code takes the array as it is.
    """

    def __init__(self, column: Mapping[str, int], array: Array, unit: Array | None = None) -> None:
        self._column, self.array, self._unit = column, array, unit

    def __getitem__(self, link: str) -> Any:
        column = self._column[link]
        value = self.array[..., column] * (1.0 if self._unit is None else self._unit[column])
        return value if np.ndim(value) else float(value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._column)

    def __len__(self) -> int:
        return len(self._column)

    def __repr__(self) -> str:
        return repr(dict(self))


class Translator:
    """Between one network's arrays, [step, store] in vehicles and steps, and mappings by link id."""

    def __init__(self, network: Network) -> None:
        self._dt_s, cells = network.dt_s, len(network.cells)
        self.column = {link.id: index for index, link in enumerate(network.stores)}
        self._cells = {link: index for link, index in self.column.items() if index < cells}
        self._sources = {link: index for link, index in self.column.items() if index >= cells}
        lengths = [link.length_km for link in network.cells] + [1.0] * len(network.sources)
        self.unit = np.array(lengths) * 3600 / network.dt_s  # turns a control into km/h or veh/h

    def counts(self, vehicles: Array) -> ByLink:
        return ByLink(self.column, vehicles)

    def speeds(self, km_h: Array | None) -> ByLink | None:
        return None if km_h is None else ByLink(self._cells, km_h)

    def rates(self, vehicles_a_step: Array) -> ByLink:
        return ByLink(self._sources, vehicles_a_step, self.unit)

    def array(self, by_link: Mapping[str, float]) -> Array:
        """Back from any of the three above, or from counts in a plain mapping."""
        if isinstance(by_link, ByLink):
            return by_link.array
        return np.array([by_link[link] for link in self.column if link in by_link], dtype=float)

    def steps(self, seconds: float) -> int:
        return round(seconds / self._dt_s)

    def command(self, controls: Array, steps: int, splits: Array | None = None) -> Command:
        """`controls` is [store] or [step, store], in the model's units, and inf where released."""
        limits = ByLink(self._cells, controls, self.unit)
        return Command(self.rates(controls), limits, steps * self._dt_s, splits)

    def controls(self, command: Command, steps: int) -> Array:
        """[step, store] for so many steps. A series that is shorter holds its last value."""
        rates, limits = command.rates_veh_h, command.limits_km_h
        if isinstance(rates, ByLink) and isinstance(limits, ByLink) and rates.array is limits.array:
            table = np.atleast_2d(rates.array)
            return table[np.minimum(np.arange(steps), len(table) - 1)]
        controls = np.full((steps, len(self.column)), np.inf)
        for name, values, known, what in (
            ("rates_veh_h", rates, self._sources, "entrance or on-ramp"),
            ("limits_km_h", limits, self._cells, "mainline link"),
        ):
            for link, value in values.items():
                if link not in known:
                    raise InputError(f"there is no {what} {link!r}", place=f"Command.{name}")
                series = _series(value, f"Command.{name}[{link!r}]")
                rows = np.minimum(np.arange(steps), len(series) - 1)
                controls[:, known[link]] = series[rows] / self.unit[known[link]]
        return controls


def _series(value: Any, place: str) -> Array:
    try:
        series = np.atleast_1d(np.array(np.inf if value is None else value, dtype=float))
    except (TypeError, ValueError):
        series = np.empty(0)
    if series.ndim != 1 or not len(series) or not (series >= 0).all():
        raise InputError(f"{value!r:.60} is not a number from zero up, a list of such, or None", place=place)
    return series

"""What is kept of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..dynamics.scenario import Array, Link, LinkKind, Scenario
from ..protocols import Fault, Update
from .realism import Realism


class Trace(NamedTuple):
    """What the plant did. Columns are `Result.links`."""

    vehicles: Array  # [step + 1, link] at the start of each step, and at the end
    flow: Array  # [step, link] vehicles that left in each step
    delay_veh_h: Array  # [link]


class Prices(NamedTuple):
    """One plan's price at one crossing: the time that one more vehicle costs from there on."""

    crossing: str  # "REGION>LINK": out of that region, into that link
    time_s: float
    minutes_per_veh: Array  # [step of the horizon]


class Baseline(NamedTuple):
    """What another controller did with the same traffic. `settings["baseline"]` names it."""

    trace: Trace
    controls: Array
    extra_veh_h: Mapping[str, float]


@dataclass(frozen=True)
class Totals:
    total_travel_time_veh_h: float
    delay_veh_h: float
    max_queue_veh: float


@dataclass(frozen=True, eq=False, repr=False)
class Recorded:
    scenario: Scenario
    settings: Mapping[str, Any]
    start_s: float
    dt_s: float
    links: tuple[Link, ...]  # mainline links, then entrances and on-ramps
    regions: Mapping[str, str]  # by link id; empty if there were no agents
    trace: Trace
    no_control_trace: Trace
    controls: Array  # [step, link] km/h on the mainline, veh/h at a source, NaN where released
    updates: tuple[Update, ...] = ()
    splits: Mapping[tuple[str, str], Array] = field(default_factory=dict)  # [step] NaN where not steered
    prices: tuple[Prices, ...] = ()
    faults: tuple[Fault, ...] = ()
    plant_figures: Mapping[str, float] = field(default_factory=dict)  # the plant's own, such as teleports
    no_control_plant_figures: Mapping[str, float] = field(default_factory=dict)
    fitted_diagrams: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by link, if any were
    startup_seconds: float = 0.0  # until the plant and the agents were ready
    forecast: str = "perfect"  # or "history": what controllers knew of the day
    history: tuple[str, ...] = ()  # the names of those days
    extras: Mapping[str, Any] = field(default_factory=dict)  # of a folder read back: the rest of summary.json
    # By link, on SUMO: travel time that the trace does not show, spent after the end or on off-ramps.
    extra_veh_h: Mapping[str, float] = field(default_factory=dict)
    no_control_extra_veh_h: Mapping[str, float] = field(default_factory=dict)
    baseline_run: Baseline | None = None
    realism: Realism | None = None  # on a calibrated road: the run with no control, beside the readings
    objective_veh_h: float | None = None  # what was minimised; None in results of releases 1 and 2
    no_control_objective_veh_h: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.forecast, Mapping):  # release 1 had `extras` in this position
            vars(self).update(extras=self.forecast, forecast="perfect")

    @property
    def times_s(self) -> Array:
        """The start of each step, and the end of the last."""
        return self.start_s + self.dt_s * np.arange(len(self.trace.vehicles))

    @property
    def totals(self) -> Totals:
        return self._totals(self.trace, self.extra_veh_h)

    @property
    def no_control(self) -> Totals:
        return self._totals(self.no_control_trace, self.no_control_extra_veh_h)

    @property
    def baseline(self) -> Totals | None:
        run = self.baseline_run
        return None if run is None else self._totals(run.trace, run.extra_veh_h)

    @property
    def total_travel_time_veh_h(self) -> float:
        return self.totals.total_travel_time_veh_h

    @property
    def delay_veh_h(self) -> float:
        return self.totals.delay_veh_h

    @property
    def max_queue_veh(self) -> float:
        return self.totals.max_queue_veh

    @property
    def has_own_objective(self) -> bool:
        return bool(self.settings.get("objective")) or self.settings.get("ramp_weight", 1) != 1

    def __repr__(self) -> str:
        return f"Result({self.scenario.name!r}, {self.totals}, no_control={self.no_control})"

    def _totals(self, trace: Trace, extra_veh_h: Mapping[str, float]) -> Totals:
        queues = trace.vehicles[:, [link.kind is not LinkKind.MAINLINE for link in self.links]]
        return Totals(
            total_travel_time_veh_h=float(trace.vehicles[:-1].sum() * self.dt_s / 3600)
            + sum(extra_veh_h.values()),
            delay_veh_h=float(trace.delay_veh_h.sum()),
            max_queue_veh=float(queues.max(initial=0.0)),
        )

"""A result over intervals of time, in an engineer's units. Plots and tables are both made from this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..dynamics.network import Indices
from ..dynamics.scenario import Array, LinkKind
from .ramps import waiting_veh
from .record import Recorded, Trace


@dataclass(frozen=True, eq=False)
class Series:
    """Quantities are [interval, link], and NaN for a link that has no such thing."""

    result: Recorded
    trace: Trace  # the result's own, or that with no control
    steps: int = 1  # in an interval; the last may be shorter

    @cached_property
    def edges_s(self) -> Array:
        return self.result.times_s[np.append(self._firsts, len(self.trace.flow))]

    @cached_property
    def vehicles(self) -> Array:
        return self._mean(self.trace.vehicles[:-1])

    @cached_property
    def flow_veh_h(self) -> Array:
        return self._mean(self.trace.flow) * 3600 / self.result.dt_s

    @cached_property
    def speed_km_h(self) -> Array:
        """Distance travelled over time spent. An empty link shows the free speed of that time."""
        occupied = self.vehicles > 1e-6
        speed = self.flow_veh_h * self._of_cells("length_km") / np.where(occupied, self.vehicles, 1.0)
        return np.where(occupied, speed, self.free_speed_km_h)

    @cached_property
    def density_veh_km_lane(self) -> Array:
        return self.vehicles / (self._of_cells("length_km") * self._of_cells("lanes"))

    @cached_property
    def queue_veh(self) -> Array:
        """The most who waited in the interval, so that no peak is averaged away."""
        longest = np.maximum.reduceat(waiting_veh(self.result, self.trace), self._firsts)
        return np.where(np.isnan(self._of_cells("lanes")), longest, np.nan)

    @cached_property
    def metered_flow_veh_h(self) -> Array:
        """The mean flow that passed over the steps in which there was a control."""
        passed = self.trace.flow * 3600 / self.result.dt_s
        return self._mean_while_set(np.where(np.isnan(self.result.controls), np.nan, passed))

    @cached_property
    def control(self) -> Array:
        """The mean limit (km/h) or rate (veh/h) over the steps in which there was one."""
        return self._mean_while_set(self.result.controls)

    @cached_property
    def splits(self) -> dict[tuple[str, str], Array]:
        """By turn, [interval] the mean split ratio over the steps in which traffic was steered."""
        steered = self.result.splits.items()
        return {turn: self._mean_while_set(ratios[:, None])[:, 0] for turn, ratios in steered}

    @property
    def free_speed_km_h(self) -> Array:
        middles_s = (self.edges_s[:-1] + self.edges_s[1:]) / 2
        speed = np.tile(self._of_cells("free_speed_km_h"), (len(middles_s), 1))
        column = {link.id: i for i, link in enumerate(self.result.links) if link.kind is LinkKind.MAINLINE}
        for event in sorted(self.result.scenario.events, key=lambda event: event.time_s):
            if event.free_speed_km_h is not None and event.link in column:
                speed[middles_s >= event.time_s, column[event.link]] = event.free_speed_km_h
        return speed

    def _mean_while_set(self, controls: Array) -> Array:
        active = ~np.isnan(controls)
        if self.trace is not self.result.trace or not active.any():
            return np.full((len(self._firsts), controls.shape[1]), np.nan)
        share = self._mean(active.astype(float))
        return self._mean(np.where(active, controls, 0.0)) / np.where(share > 0, share, np.nan)

    @property
    def _firsts(self) -> Indices:
        return np.arange(0, len(self.trace.flow), self.steps)

    @property
    def _ends(self) -> Indices:
        return np.minimum(self._firsts + self.steps, len(self.trace.flow))

    def _mean(self, table: Array) -> Array:
        return np.add.reduceat(table, self._firsts) / (self._ends - self._firsts)[:, None]

    def _of_cells(self, quantity: str) -> Array:
        links = self.result.links
        return np.array([getattr(k, quantity) if k.kind is LinkKind.MAINLINE else np.nan for k in links])


def prices_in_force(result: Recorded) -> dict[str, Array]:
    """By crossing, [step] minutes a vehicle: each plan's prices until the next plan, and NaN where none."""
    steps = len(result.controls)
    series: dict[str, Array] = {}
    for price in sorted(result.prices, key=lambda price: price.time_s):
        first = min(max(round((price.time_s - result.start_s) / result.dt_s), 0), steps)
        values = price.minutes_per_veh[: steps - first]
        if price.crossing not in series:
            series[price.crossing] = np.full(steps, np.nan)
        series[price.crossing][first : first + len(values)] = values
    order = {link.id: index for index, link in enumerate(result.links)}
    return dict(sorted(series.items(), key=lambda item: order.get(crossing_ends(result, item[0])[1], 0)))


def crossing_ends(result: Recorded, crossing: str) -> tuple[str, str]:
    """The region that a crossing leaves and the link that it enters. Either name may itself hold a >."""
    cuts = [(crossing[:at], crossing[at + 1 :]) for at, char in enumerate(crossing) if char == ">"]
    regions = set(result.regions.values())
    return next((cut for cut in cuts if cut[0] in regions and cut[1] in result.regions), ("", crossing))

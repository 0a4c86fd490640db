"""What a dynamic equilibrium is asked of: paths, when people want to arrive, and the time grid."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..assignment.network import RoadNetwork, Trips

Paths = tuple[tuple[tuple[int, ...], ...], ...]  # for each pair of the trips, its paths as link numbers


@dataclass(frozen=True)
class DueSettings:
    """Departures are chosen in intervals of `interval_s` from `start_s` to `end_s`."""

    start_s: float
    end_s: float
    interval_s: float = 180.0
    early_penalty: float = 0.8  # hours of travel that arriving one hour early is worth; grows with the square
    late_penalty: float = 1.2
    round_times: bool = False  # free-flow times to whole intervals, as Han, Eve and Friesz do

    def __post_init__(self) -> None:
        if not 0 < self.interval_s < math.inf:
            raise InputError(f"the departure interval must be above zero, not {self.interval_s:g} s")
        if not self.start_s < self.end_s < math.inf:
            raise InputError("the departure window must end after it starts")
        if not (0 <= self.early_penalty < math.inf and 0 <= self.late_penalty < math.inf):
            raise InputError("the penalties for arriving early and late must be zero or more")

    @property
    def intervals(self) -> int:
        return math.ceil((self.end_s - self.start_s) / self.interval_s - 1e-9)

    @property
    def times_s(self) -> np.ndarray:
        """The bounds of the intervals."""
        return self.start_s + self.interval_s * np.arange(self.intervals + 1)


@dataclass(frozen=True, eq=False)
class DueProblem:
    """`trips.volume` counts vehicles over the whole window, and `trips.arrival_s` must be set."""

    network: RoadNetwork
    trips: Trips
    paths: Paths
    settings: DueSettings

    def __post_init__(self) -> None:
        arrival = self.trips.arrival_s
        if arrival is None or np.isnan(arrival).any():
            raise InputError("every pair needs a time at which it wants to arrive", self.trips.source)
        if len(self.paths) != len(self.trips.volume) or not all(self.paths):
            raise InputError("every pair needs at least one path", self.trips.source)

    @property
    def first_path(self) -> np.ndarray:
        """Rows first_path[w] : first_path[w + 1] of any array by path belong to pair w."""
        return np.cumsum([0, *map(len, self.paths)])

    @property
    def pair_of_path(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.paths)), np.diff(self.first_path))

    def effective_delay_h(self, travel_time_s: np.ndarray, departure_s: np.ndarray) -> np.ndarray:
        """Travel time + penalty·(arrival − target)², in hours, by path and departure time."""
        assert self.trips.arrival_s is not None
        late_h = (departure_s + travel_time_s - self.trips.arrival_s[self.pair_of_path, None]) / 3600
        penalty = np.where(late_h < 0, self.settings.early_penalty, self.settings.late_penalty)
        return travel_time_s / 3600 + penalty * late_h**2

"""What training leaves: the feedback law's settings for each ramp, and what a vehicle costs through the
peak."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .network import Network
from .scenario import Array


class RampSettings(NamedTuple):
    """In vehicles. The first two are its merge's (ctm/law.py), and so are shared by the ramps there."""

    set_point_veh: float  # the buffer: the queue that is kept on the mainline before the merge
    margin_veh: float
    least_queue_veh: float
    spare_veh: float  # of what the ramp may hold, left unused


@dataclass(frozen=True)
class TrainedLaw:
    """Mappings are by link id. A link that they lack keeps the rule's settings, or has no price."""

    ramps: Mapping[str, RampSettings]
    times_s: tuple[float, ...] = ()
    prices_min: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # of one more vehicle, then
    about: Mapping[str, Any] = field(default_factory=dict)  # how it was trained

    def part(self, links: Collection[str]) -> "TrainedLaw":
        ramps = {id_: self.ramps[id_] for id_ in links if id_ in self.ramps}
        return replace(
            self, ramps=ramps, prices_min={k: self.prices_min[k] for k in links if k in self.prices_min}
        )

    def prices(self, network: Network, time_s: float) -> Array:
        """[store] in vehicle-steps; nothing outside the hours of its training."""
        series = (self.prices_min.get(link.id) for link in network.stores)
        minutes = [np.interp(time_s, self.times_s, each, 0.0, 0.0) if each else 0.0 for each in series]
        return np.array(minutes) * 60 / network.dt_s

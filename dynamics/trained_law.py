"""What training leaves: the feedback law's settings, and what a vehicle costs through the peak."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np


class RampSettings(NamedTuple):
    """In vehicles. The first two are its merge's (ctm/law.py), and so are shared by the ramps there."""

    set_point_veh: float  # the buffer: the queue that is kept on the mainline before the merge
    margin_veh: float
    least_queue_veh: float
    spare_veh: float  # of what the ramp may hold, left unused


class Reserve(NamedTuple):
    """Of a bottleneck (ctm/law.py)."""

    reserve: float  # the share of its capacity that the ramps before it keep free
    rescue_veh: float  # the longest queue there that they try to clear


@dataclass(frozen=True)
class TrainedLaw:
    ramps: Mapping[str, RampSettings]  # by link id; one that it lacks keeps the rule's
    # What a vehicle that is held up costs at each time. Prices by link would be true of the usual day alone:
    # a plan that trusts them holds the wrong ramps in an incident.
    times_s: tuple[float, ...] = ()
    prices_min: tuple[float, ...] = ()
    about: Mapping[str, Any] = field(default_factory=dict)  # how it was trained
    bottlenecks: Mapping[str, Reserve] = field(default_factory=dict)

    def part(self, links: Collection[str]) -> "TrainedLaw":
        return replace(
            self,
            ramps={id_: each for id_, each in self.ramps.items() if id_ in links},
            bottlenecks={id_: each for id_, each in self.bottlenecks.items() if id_ in links},
        )

    def price_s(self, time_s: float) -> float:
        """Nothing outside the hours of its training."""
        return 60 * float(np.interp(time_s, self.times_s, self.prices_min, 0.0, 0.0)) if self.times_s else 0.0

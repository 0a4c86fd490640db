"""A freeway network with its demand: what readers produce and everything else consumes.

Units are kilometres, hours and vehicles, except for clock times, which are seconds from midnight.
Readers validate; code that receives a Scenario trusts it.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .sumo_corridor import SumoCorridor

Array = NDArray[np.floating[Any]]  # doubles, or singles where futures run side by side


class LinkKind(StrEnum):
    MAINLINE = "mainline"  # one cell of the model
    ENTRANCE = "entrance"  # the queue at the upstream end of a freeway
    ON_RAMP = "on_ramp"  # a queue that may have a meter
    OFF_RAMP = "off_ramp"  # takes all that is sent, and holds nothing
    INLET = "inlet"  # in one region's part of a network: traffic from a neighbouring region
    OUTLET = "outlet"  # the same crossing, under the same id, in the part that the traffic leaves


@dataclass(frozen=True)
class Link:
    """A directed link. Capacity and density are for all lanes together.

    Entrances, on-ramps and inlets have no `from_node`; off-ramps and outlets have no `to_node`. Traffic
    leaves the network at the end of a mainline link that has no `to_node`, or whose `to_node` has no
    way out. The diagram of a mainline link is flow = min(free_speed·k, capacity, wave_speed·(jam − k)).
    Of an entrance's or on-ramp's diagram the model uses the capacity alone.
    """

    id: str
    kind: LinkKind
    from_node: str | None = None
    to_node: str | None = None
    length_km: float = 0.0
    lanes: float = 1.0
    capacity_veh_h: float = 0.0
    free_speed_km_h: float = 0.0
    wave_speed_km_h: float = 0.0
    jam_density_veh_km: float = 0.0
    name: str = ""
    initial_veh: float = 0.0
    # Field equipment. None: the file does not say, and the field rules decide.
    meter: bool | None = None
    sign: bool | None = None
    min_rate_veh_h: float | None = None
    max_rate_veh_h: float | None = None
    storage_veh: float | None = None
    # For the models that have them.
    capacity_drop: float | None = None  # share of its capacity that a link loses behind a queue
    merge_priority: float | None = None  # weight of this link where it competes for room
    initial_speed_km_h: float | None = None  # of a second-order model
    neighbour: str | None = None  # of an inlet or outlet: the region on the other side
    max_wait_s: float | None = field(default=None, repr=False)  # the longest wait allowed at the ramp's meter
    geometry: tuple[tuple[float, float], ...] = field(default=(), repr=False)  # (longitude, latitude)
    capacity_spread: float | None = field(default=None, repr=False)  # relative, between days
    postmile: float | None = field(default=None, repr=False)  # at its start; of an on-ramp, where it joins
    corridor: str | None = field(default=None, repr=False)  # in a network, its route and direction

    @property
    def is_source(self) -> bool:
        return self.kind in (LinkKind.ENTRANCE, LinkKind.ON_RAMP)


@dataclass(frozen=True)
class Profile:
    """A step function of time. Each value holds until the next time; the first also holds before."""

    times_s: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def constant(cls, value: float) -> "Profile":
        return cls((0.0,), (value,))

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.times_s[1:], dtype=float), np.array(self.values, dtype=float)

    def at(self, times_s: ArrayLike) -> Array:
        changes, values = self._arrays
        return values[np.searchsorted(changes, np.asarray(times_s, dtype=float), side="right")]


@dataclass(frozen=True)
class Event:
    """From `time_s` on, the given quantities of a link take new values; None leaves one as it is."""

    time_s: float
    link: str
    capacity_veh_h: float | None = None
    free_speed_km_h: float | None = None
    wave_speed_km_h: float | None = None
    jam_density_veh_km: float | None = None
    demand_factor: float | None = None  # multiplies the link's demand profile; 1 before any event
    forecast: bool = True  # False: controllers learn of it only once it has happened
    description: str = ""


@dataclass(frozen=True)
class Scenario:
    """A network, its demand and its timed events, from `start_s` to `end_s`.

    `demands` holds veh/h by entrance or on-ramp id; one that is absent has none. `splits` holds the share
    of a link's outflow by (from link, to link). At a node with several ways out, the shares of each
    incoming link sum to one at all times, and an absent pair has none. A node with one way out needs none.
    """

    name: str
    links: tuple[Link, ...]
    demands: Mapping[str, Profile] = field(default_factory=dict)
    splits: Mapping[tuple[str, str], Profile] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    start_s: float = 0.0
    end_s: float = 86400.0
    dt_s: float | None = None  # the step to use unless the user gives one; None: chosen from the links
    notes: tuple[str, ...] = field(default=(), compare=False)  # what the file held that the model ignores
    file: str = field(default="", compare=False)  # where it came from, for messages
    miles: bool = field(default=False, compare=False, repr=False)  # its file used them, so reports do
    sumo: SumoCorridor | None = field(default=None, compare=False, repr=False)  # if it was read from SUMO
    steered: frozenset[str] = field(default=frozenset(), compare=False, repr=False)  # set by --divert
    luck: int = field(default=0, repr=False)  # with the seed it fixes its breakdowns, so that days differ

    def __post_init__(self) -> None:
        twelfth: object = self.sumo
        if isinstance(self.miles, SumoCorridor) or isinstance(twelfth, frozenset):  # release 1's order
            vars(self).update(miles=False, sumo=self.miles, steered=twelfth or self.steered)

    @cached_property
    def link(self) -> Mapping[str, Link]:
        """The links by id."""
        return {link.id: link for link in self.links}

    @cached_property
    def turns(self) -> Mapping[str, Mapping[str, Profile]]:
        """For each link, the links that its traffic goes on to, with their shares."""
        leaving: dict[str | None, list[str]] = defaultdict(list)
        for link in self.links:
            if link.from_node is not None:
                leaving[link.from_node].append(link.id)
        turns: dict[str, Mapping[str, Profile]] = {}
        for link in self.links:
            ways = leaving.get(link.to_node, [])
            if len(ways) == 1:
                turns[link.id] = {ways[0]: Profile.constant(1.0)}
            else:
                shares = {way: self.splits.get((link.id, way)) for way in ways}
                turns[link.id] = {way: share for way, share in shares.items() if share and any(share.values)}
            if link.id in self.steered:  # drivers may be sent a way that nobody takes otherwise
                roads = [way for way in ways if self.link[way].kind in (LinkKind.MAINLINE, LinkKind.OUTLET)]
                turns[link.id] = dict.fromkeys(roads, Profile.constant(0.0)) | dict(turns[link.id])
        return turns

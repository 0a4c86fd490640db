"""Roads as a map has them, whatever its format."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ..files.wkt import Line
from ..scenarios.draft import Role


@dataclass(frozen=True)
class Way:
    """One direction of a road, from one junction to the next. None: the map does not say."""

    id: str
    label: str  # what the file calls it
    role: Role  # FREEWAY, RAMP or STREET
    length_m: float
    points: tuple[complex, ...]  # east + i·north, to any scale
    geometry: Line
    lanes: int | None
    limit_km_h: float | None  # infinite where there is no limit
    names: tuple[str, ...] = ()  # its route numbers, then its names
    destination: str = ""
    junction: str = ""  # the name of the one at its start
    sign: bool = False  # it has a variable limit
    meter_m: float | None = None  # from its start to a ramp meter
    closed: bool = False  # to cars
    remarks: tuple[str, ...] = ()  # the texts of notes on what is assumed or ignored here
    lesser: bool = False  # of its role: a trunk road that is not built like a motorway, or a service road
    lane_veh_h: float | None = None


class Run(NamedTuple):
    """Ways that follow each other: a carriageway, or a connector, which belongs to no corridor."""

    ways: Sequence[Way]
    corridor: str = ""


def length_km(ways: Sequence[Way]) -> float:
    return sum(way.length_m for way in ways) / 1000


@dataclass(frozen=True)
class RoadMap:
    ways: Mapping[str, Way]
    onward: Mapping[str, list[str]]  # where traffic may go from the end of each way
    keeps_ids: bool = False  # users know the ids of its ways, so links are named after them
    notes: list[str] = field(default_factory=list)

    @cached_property
    def feeders(self) -> Mapping[str, list[str]]:
        feeders = defaultdict(list)
        for id_, ways in self.onward.items():
            for way in ways:
                feeders[way].append(id_)
        return feeders

    @cached_property
    def order(self) -> Mapping[str, int]:
        return {id_: index for index, id_ in enumerate(self.ways)}

    def without(self, turns: Collection[tuple[str, str]]) -> "RoadMap":
        onward = {id_: [way for way in ways if (id_, way) not in turns] for id_, ways in self.onward.items()}
        return replace(self, onward=onward)

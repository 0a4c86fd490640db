"""How a scenario's links lie in a SUMO network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Station(NamedTuple):
    """A loop in every lane of an edge."""

    lanes: tuple[str, ...]
    position_m: float


@dataclass(frozen=True)
class SumoCorridor:
    options: Mapping[str, str]  # of SUMO's command line, with absolute paths
    edges: Mapping[str, tuple[str, ...]]  # in order: a cell's, or a source's before it meets the mainline
    sources: Mapping[tuple[str, str], str]  # by a route's first mainline edge and the one before it, or ""
    signals: Mapping[str, str]  # the traffic light that meters a source
    stations: Mapping[str, Station]  # by cell

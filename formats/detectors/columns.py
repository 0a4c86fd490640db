"""The header of a table of readings: which columns hold flows and speeds, of what, and in which unit."""

import re
from typing import NamedTuple

from ..files.names import FlowUnit, Names, column_name, flow_column
from ..files.timeline import TIME_ALIASES
from ..scenarios.linktable import SPEED_UNITS
from .loops import ID_ALIASES
from .times import TIME_PART_ALIASES

TIMES = ("time", "time_s", "end_time", "date")
PLACES = ("station_id", "detector_id", "link_id")
ALIASES = (
    TIME_ALIASES
    | TIME_PART_ALIASES
    | ID_ALIASES
    | dict.fromkeys(("5_minutes", "15_minutes"), "time")
    | dict.fromkeys(("percent_observed", "pct_observed"), "observed")
)
_FLOWS = ("flow", "volume", "total_flow", "total_volume", "flow_rate", "traffic_volume", "traffic_flow")
_BEFORE_UNIT = (*_FLOWS, "vehicle", "total", "traffic")
_CONTOURS = {"aggflow": "flow_veh_5_min", "aggspeed": "speed_mph"}  # of PeMS's web site
_STATION = re.compile(r"(?i)\b(?:station|site|vds|detector)[\s_#:]+(?=\w)")
_SPEED = re.compile(r"(?:(?:(?:avg|average|mean)_)?speeds?(?:_|$))?(.*)")
_LANE = re.compile(r"(?:^|_)(?:lane_?(\d\d?)|(car|truck|bus|hgv|motorcycle)(?:e?s)?)(?=_|$)")  # or class


class Measure(NamedTuple):
    """A column of flows or of speeds."""

    is_flow: bool
    unit: FlowUnit | None = None  # of a flow; None if the header gives none
    km_h: float = 0.0  # in one unit of a speed; 0 if the header gives none
    lane: str = ""
    place: str = ""  # in a table with columns for each station


def measure(title: str) -> Measure | None:
    """Of a header such as flow_veh_h, Count, Speed (mph) or Lane 2 Flow (Veh/5 Minutes)."""
    name = column_name(title)
    name = _CONTOURS.get(name.replace("_", ""), name)
    lane = match[1] or match[2] if (match := _LANE.search(name)) else ""
    name = _LANE.sub("", name).strip("_")
    if (unit := flow_column(name, _BEFORE_UNIT)) or name.removesuffix("s") in _FLOWS:
        return Measure(True, unit, lane=lane)
    rest = _SPEED.sub(r"\1", name, 1)
    return (
        Measure(False, km_h=SPEED_UNITS.get(rest, 0.0), lane=lane)
        if rest in SPEED_UNITS or (name and not rest)
        else None
    )


def placed_measure(title: str, places: Names, usual: Measure | None) -> Measure | None:
    """Of a header such as 401 (veh/h) or speed_mph_401. A station alone has the `usual` measure."""
    title = title if places.find(title) else _STATION.sub("", title)
    if place := places.find(title):
        return (usual or Measure(True))._replace(place=place)
    for cut in re.finditer(r"[\s_,:(\[]+", title):
        halves = title[: cut.start()], title[cut.end() :]
        for name, rest in (halves, halves[::-1]):
            if (place := places.find(name)) and (found := measure(rest)):
                return found._replace(place=place)
    return None

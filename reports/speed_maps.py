"""What the pages of `measure` and `validate` share: diagrams of the stations, and figures with intervals."""

import datetime
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..calibration.estimates import Estimate
from ..calibration.speed_map import SpeedMap
from ..dynamics.scenario import Array, Scenario
from .charts import SLOW_TO_FAST, Axis, Field, Landmark, Panel, Scale, Table
from .units import KILOMETRES, MILES, Units
from .wording import clock, counted, number

READING = "Traffic moves up the diagram; a queue is a dark patch that grows downwards. White is a gap."


def units_of(road: Scenario, units: str) -> Units:
    return MILES if units == "miles" or (units == "auto" and road.miles) else KILOMETRES


def hours(seen: SpeedMap) -> Axis:
    return Axis(kind="clock", span=(seen.start_s, seen.end_s))


def speed_scale(seen: SpeedMap, units: Units) -> Scale:
    return Scale(
        "Speed", units.speed, 0, 10 * math.ceil(seen.free_speed_km_h.max() / units.km / 10), SLOW_TO_FAST
    )


def edges_km(seen: SpeedMap) -> Array:
    """Between the places. Other routes stand above the main one."""
    return seen.places[0].from_km + np.concatenate([[0.0], np.cumsum(seen.length_km)])


def diagram(title: str, seen: SpeedMap, values: Array, units: Units, marks: Sequence[Landmark] = ()) -> Panel:
    """`values` are [period, place]."""
    edges = edges_km(seen) / units.km
    field = Field(np.append(seen.times_s, seen.end_s), edges, values.T, [place.name for place in seen.places])
    branches = [Landmark("border", float(edges[route.start])) for route in seen.routes[1:]]
    axis = Axis(f"{units.length} along the road", span=(float(edges[0]), float(edges[-1])))
    return Panel(title, hours(seen), axis, [field], [*marks, *branches])


def day_name(date: datetime.date) -> str:
    return f"{['Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat', 'Sun'][date.weekday()]} {date}"


def days_and_hours(dates: Sequence[datetime.date], seen: SpeedMap) -> str:
    span = " to ".join(dict.fromkeys(map(str, (dates[0], dates[-1]))))
    return f"{counted(len(dates), 'day')}, {span} · {clock(seen.start_s)}–{clock(seen.end_s)}"


def percent(share: float) -> str:
    return number(100 * share)


def whole(value: float) -> str:
    return number(value, 0)


def interval(estimate: Estimate, write: Callable[[float], str] = whole, least: float = 0.0) -> str:
    if estimate.low is None or estimate.high is None:
        return "no interval"
    return f"{write(max(estimate.low, least))} to {write(estimate.high)}"


def with_interval(
    estimate: Estimate | None, write: Callable[[float], str] = whole, least: float = 0.0
) -> str:
    if estimate is None or estimate.low is None:
        return write(estimate.value) if estimate else "–"
    return f"{write(estimate.value)} ({interval(estimate, write, least)})"


def notes_table(notes: Sequence[str]) -> list[Table]:
    rows = [[note[:1].upper() + note[1:]] for note in notes]
    return [Table(f"Notes on the input ({len(rows)})", (), rows, folded=True)] if rows else []

"""detector.csv: the single detectors that make up each station, as IRIS lists them."""

from collections.abc import Iterable
from typing import NamedTuple

from ..files.names import PART_ALIASES, column_name, whole_id
from ..files.tables import Source, read_table
from ..files.workbook import Content

LOOP_FILE = "detector.csv"
ID_ALIASES = PART_ALIASES | {
    name: column
    for column, names in {
        "station_id": "station vds vds_id site_id site",
        "detector_id": "detector sensor_id sensor det_id detid loop_id loop",
        "link_id": "link",
    }.items()
    for name in names.split()
}
USUAL_FIELD_FT = 22.0
ROAD = ("mainline", "auxiliary", "hov", "hot")  # the lanes of the freeway itself

_LETTERS = {
    "": "mainline",
    "a": "auxiliary",
    "h": "hov",
    "ht": "hot",
    "m": "merge",  # all that enters from a ramp
    "p": "passage",  # what passes the meter
    "b": "bypass",
    "q": "queue",
    "x": "exit",
    "g": "green",  # counts the meter's greens, not vehicles
    "v": "velocity",  # the second loop of a pair
    "cd": "cd_lane",
    "d": "shoulder",
    "o": "omnibus",
    "r": "reversible",
    "pk": "parking",
}
_HEADER = ("detector_id", "station_id", "category", "lane", "field_ft", "link_id")


class Loop(NamedTuple):
    """Loops with the same station, category and lane see the same vehicles."""

    id: str
    station: str
    category: str = "mainline"
    lane: str = ""
    field_ft: float = USUAL_FIELD_FT  # the length of a vehicle and the loop together
    link: str = ""


def category_of(text: str) -> str:
    """IRIS wrote letters until 2022, and writes words since."""
    name = column_name(text)
    return _LETTERS.get(name, name)


def read_loops(source: Source) -> list[Loop]:
    """A row without a lane is a lane of its own."""
    loops: dict[str, Loop] = {}
    for row in read_table(
        source, ("detector_id", ("station_id", "link_id")), ID_ALIASES | {"field": "field_ft"}
    ):
        id_ = whole_id(row.required("detector_id"))
        station = whole_id(row.text("station_id") or row.text("link_id") or row.required("station_id"))
        category, field_ft = category_of(row.text("category")), row.optional_number("field_ft")
        if not is_known(category):
            raise row.error(
                f"{row.text('category')[:40]!r} is none of {', '.join(_LETTERS.values())}", "category"
            )
        if field_ft is not None and not 1 <= field_ft <= 100:
            raise row.error("a field length is from 1 to 100 ft", "field_ft")
        loop = Loop(
            id_,
            station,
            category,
            whole_id(row.text("lane")) or id_,
            field_ft or USUAL_FIELD_FT,
            row.text("link_id"),
        )
        if loops.setdefault(id_, loop) != loop:
            raise row.error(f"detector {id_} is listed twice")
    return list(loops.values())


def loop_table(loops: Iterable[Loop]) -> Content:
    return _HEADER, list(loops)


def is_known(category: str) -> bool:
    return category in _LETTERS.values()

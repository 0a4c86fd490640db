"""What GMNS says about who may drive where, for freeways and planning networks alike."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from ..files.tables import Row, Table, column_name, read_table, whole_id
from .sources import find_file
from .validation import Findings

CARS = frozenset(
    {"all", "auto", "autos", "car", "cars", "sov", "drive", "passenger", "vehicle", "motor_vehicle"}
)
CARPOOLS = frozenset({"hov", "hov2", "hov3", "hov_2", "hov_3", "carpool"})

_OTHER_TABLES = (
    "lane segment segment_lane movement link_tod segment_tod lane_tod segment_lane_tod movement_tod "
    "signal_controller signal_coordination signal_timing_plan signal_timing_phase signal_phase_mvmt"
)
_NO_TRAFFIC = (
    "name geometry geometry_id parent_link_id jurisdiction row_width bike_facility ped_facility osm_way_id "
    "directed dir_flag allowed_uses facility_type link_type_name"
)
_EMPTY = ("", "0", "0.0", "nan", "none", "no_control")


class Uses:
    """The uses of links, with the groups of use_group.csv spelled out."""

    def __init__(self, folder: Path) -> None:
        path = find_file(folder, "use_group.csv")
        rows = read_table(path, ("use_group", "uses")) if path else ()
        self._groups = {column_name(row.text("use_group")): _listed(row.text("uses")) for row in rows}

    def admit(self, row: Row, wanted: Collection[str]) -> bool:
        """A link that lists no uses is open to all."""
        uses = _listed(row.text("allowed_uses"))
        for use in uses:
            uses += [member for member in self._groups.get(use, ()) if member not in uses]
        return not uses or any(use in wanted for use in uses)


def two_way_lines(table: Table, findings: Findings) -> set[int]:
    """The lines of the links that stand for both directions."""
    ends = {row.line: tuple(whole_id(row.text(f"{end}_node_id")) for end in ("from", "to")) for row in table}
    pairs = set(ends.values())
    # In GMNS dir_flag is about the geometry, but some tools write the direction of travel in it.
    unsaid = [row for row in table if not row.text("directed") and ends[row.line][::-1] not in pairs]
    findings.note(
        "dir_flag is not read as a direction of travel (`directed` is), so these links are one-way",
        (name_of(row) for row in unsaid if row.text("dir_flag").removesuffix(".0") in ("0", "-1", "2")),
    )
    two_way = [row for row in table if row.flag("directed") is False]
    findings.note(
        "links that are not `directed` stand for both directions, though the way back has a row too",
        (name_of(row) for row in two_way if ends[row.line][::-1] in pairs),
    )
    return {row.line for row in two_way}


def name_of(row: Row) -> str:
    return whole_id(row.text("link_id")) or f"line {row.line}"


def note_columns(table: Table, known: Iterable[str], findings: Findings) -> None:
    """All those with a value that nothing reads."""
    quiet = {*known, *_NO_TRAFFIC.split()}
    unread = [
        title
        for index, (column, title) in enumerate(zip(table.columns, table.titles, strict=True))
        if column and column not in quiet and any(row.unread(index).lower() not in _EMPTY for row in table)
    ]
    findings.notes += table.notes
    if unread:
        findings.note(f"columns of {Path(table.file).name} are ignored: {', '.join(unread)}")


def note_tables(folder: Path, findings: Findings) -> None:
    if found := [path.name for name in _OTHER_TABLES.split() if (path := find_file(folder, f"{name}.csv"))]:
        findings.note(f"ignored, with any turn bans, lane changes and closures in them: {', '.join(found)}")


def _listed(text: str) -> list[str]:
    return [use for use in map(column_name, re.split("[,;|]", text)) if use not in ("", "nan")]

"""Readings in a table with a header: a row for each station, lane or class, or columns for each."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...dynamics.scenario import Array
from ..files.names import PARTS, WHOLE, FlowUnit, Names, column_name, listed, whole_id
from ..files.stamps import DAY_S, Spelling, find_spelling
from ..files.tables import MissingColumn, Required, Row, Table
from ..files.timeline import drop_totals, grouped, past_midnight, read_stamp, stamp_texts
from .columns import PLACES, TIMES, Measure, measure, placed_measure
from .loops import Loop
from .times import join_times
from .tracks import LEAST_OBSERVED_PERCENT, Harvest, Track, interval, moment, steps, values, whole

_RARE_CLASS = 0.1  # of a station's traffic
_CHANGED_PERIOD = 6  # so many longer steps in a row are no missing rows


class Plain(NamedTuple):
    table: Table
    labels: tuple[str, ...]  # the names of its sheet, file and folder, which may be a station's or a unit
    lane_type: str = ""  # PeMS's


def find_table(read: Callable[[Required], Table]) -> Table:
    """A title such as "Date:, 5 March" has a time too, so a header with a station is looked for first."""
    try:
        return read((TIMES, PLACES))
    except MissingColumn:
        try:
            return read((TIMES[:-1],))
        except MissingColumn:
            return read((TIMES,))


def add_tables(tables: Sequence[Plain], harvest: Harvest) -> None:
    """The tables are read together, since the 13/02/2024 of one tells the 12/02/2024 of another."""
    for table, *_ in tables:
        harvest.note(f"totals in {table.name} are ignored", drop_totals(table))
        join_times(table)
    texts = [stamp_texts(table) for table, *_ in tables]
    common = find_spelling({text for own in texts for text in own})
    if common.assumed:
        harvest.notes.append(f"{common.assumed} is read as {common.order}")
    for plain, own in zip(tables, texts, strict=True):
        _add_table(plain, own, find_spelling(set(own), common.day_first), harvest)


def _add_table(plain: Plain, texts: list[str], spelling: Spelling, harvest: Harvest) -> None:
    table = plain.table
    where = _place_column(table, harvest)
    measures = _measures(plain, where, harvest)
    parts = [name for name in PARTS if name in table.position]
    if where != "link_id" and any(row.text(where) in harvest.loops for row in table):
        parts = []  # detector.csv gives their lanes
    elif where != "detector_id" and "detector_id" in table.position and "lane" not in parts:
        parts.insert(0, "detector_id")
        harvest.notes.append(f"in {table.name}, the detectors of a station add up, as its lanes")
    others = _other_columns(table, measures, parts, harvest)
    homes, texts = _keep_placed(table, texts, where, measures, harvest)
    table.join_thousands(index for index, found in measures.items() if found.is_flow)
    harvest.notes += table.notes
    rows = list(table)
    labels = [tuple(whole_id(row.text(part)).casefold() for part in parts) for row in rows]
    series = list(zip(homes, labels, strict=True))
    times, lengths = _times(rows, texts, spelling, series, harvest)
    _check_other_parts(rows, homes, list(zip(series, times, strict=True)), others)
    is_counted = any(found.unit and not found.unit.seconds for found in measures.values())
    # A rare class has few rows, so the classes of a station share its period.
    lengths = _periods(table, times, lengths, homes if "vehicle_class" in parts else series, is_counted)
    if "end_time" in table.position and not {"time", "time_s"} & set(table.position):
        times -= np.nan_to_num(lengths)
    tracks, groups, imputed = [], grouped(series), values(table, "observed") < LEAST_OBSERVED_PERCENT
    for (place, lane), (flow, speed, per_lane) in _columns(table, measures, lengths, imputed).items():
        for group in groups:
            home = homes[group[0]] or harvest.find(place) or whole(place)
            loop = _part_of(home, [lane, *labels[group[0]]])
            own_lane = rows[group[0]].text("lane") if "lane" in parts else lane * lane.isdigit()
            own_lane = whole_id(own_lane).casefold() if column_name(own_lane) not in WHOLE else ""
            harvest.lanes_read.setdefault(home.station, set()).add(own_lane)
            if imputed[group].any():
                harvest.imputed[home.station] = None
            if plain.lane_type:
                harvest.lane_types[home.station] = plain.lane_type
            factor = (
                _lanes(table, home, harvest)
                if per_lane and not lane and not {*parts} - {"vehicle_class"}
                else 1
            )
            tracks.append(
                Track(loop, times[group], lengths[group], factor * flow[group], speed[group], table.file)
            )
    harvest.tracks += _with_absent_classes(tracks) if "vehicle_class" in parts else tracks


def _other_columns(table: Table, measures: Collection[int], parts: list[str], harvest: Harvest) -> list[int]:
    """Name the columns that are not used, and return those with so few values that they may sort the rows."""
    used = {*TIMES, *PLACES, "period_s", *parts, "observed"}
    unused = [i for i, name in enumerate(table.columns) if name not in used and i not in measures]
    kinds = {i: len({row.unread(i) for row in table} - {""}) for i in unused}
    names = (table.titles[i] or f"column {i + 1}" for i in unused if kinds[i])
    harvest.note(f"columns of {table.name} are ignored", names)
    return [i for i in unused if 1 < kinds[i] <= 60]


def _check_other_parts(
    rows: list[Row], homes: list[Loop | None], moments: Sequence[Hashable], others: list[int]
) -> None:
    """An unknown column may divide a station's traffic. Adding and averaging could both be wrong."""
    for column in others:
        is_direction = rows and rows[0].table.columns[column] in ("direction", "dir")
        groups = grouped(homes if is_direction else moments)
        texts = [row.unread(column) for row in rows]
        divided = [group for group in groups if len({texts[i] for i in group}) > 1]
        if len(divided) > (0 if is_direction else max(len(groups) / 10, 1)):
            raise rows[divided[0][-1]].error(
                "this column gives a station several rows for one time; if it is a part of the time, "
                "write date and time in one column; if the rows add up, call it lane, detector_id or "
                "vehicle_class; otherwise keep one of them",
                column,
            )


def _keep_placed(
    table: Table, texts: list[str], where: str, measures: Collection[int], harvest: Harvest
) -> tuple[list[Loop | None], list[str]]:
    """Drop the rows of other stations, and remarks below the table. The rest's places and `texts`."""
    places = (
        {text: harvest.find(text) for text in dict.fromkeys(row.text(where) for row in table) if text}
        if where
        else {}
    )
    kept = []
    for index, row in enumerate(table):
        if not where:
            kept += [index] * (len(row.cells) > 1 or row.cells[0][:1].isdigit())
        elif places.get(row.required(where) if any(map(row.text, measures)) else row.text(where)):
            kept.append(index)
    table.records = [table.records[index] for index in kept]
    return [places[row.text(where)] if where else None for row in table], [texts[index] for index in kept]


def _columns(
    table: Table, measures: Mapping[int, Measure], lengths_s: Array, imputed: np.ndarray
) -> dict[tuple[str, str], tuple[Array, Array, bool]]:
    """By place and lane: each row's veh/h and km/h, and whether the flows are for each lane."""
    nothing = np.full(len(table), np.nan)
    columns: dict[tuple[str, str], tuple[Array, Array, bool]] = {}
    for index, found in measures.items():
        flow, speed, per_lane = columns.get((found.place, found.lane), (nothing, nothing, False))
        given = np.where(imputed, np.nan, values(table, index))
        if found.is_flow:
            unit = _flow_unit(table, found, lengths_s)
            flow, per_lane = given * 3600 / (unit.seconds or lengths_s), unit.per_lane
        else:
            speed = given * found.km_h
        columns[found.place, found.lane] = flow, speed, per_lane
    return columns


def _place_column(table: Table, harvest: Harvest) -> str:
    """The first column that places rows on the network; "" if the table has none."""

    def known(column: str) -> bool:
        names = Names((*harvest.stations, *(harvest.loops if column != "link_id" else ())))
        return any(map(names.find, {row.text(column) for row in table}))

    present = [column for column in PLACES if column in table.position]
    return max(present, key=known, default="")


def _measures(plain: Plain, where: str, harvest: Harvest) -> dict[int, Measure]:
    """The columns that are used. Of two that hold the same, that is the one with the clearer unit."""
    table, places = plain.table, Names((*harvest.stations, *harvest.loops))
    usual = next(filter(None, map(measure, plain.labels)), None)
    labels = sorted(plain.labels, key=lambda label: not places.find(label))  # 401 before 1_flow
    own = next(filter(None, (placed_measure(label, places, usual) for label in labels)), None)
    best: dict[tuple[bool, str, str], tuple[int, Measure]] = {}
    for index, (name, title) in enumerate(zip(table.columns, table.titles, strict=True)):
        if name in (*TIMES, *PLACES, *PARTS):
            continue
        group = table.groups[index] if table.groups else ""
        titles = [title, f"{group} {title}"] if group and title else [title]
        above = measure(group) if group else None
        placed = (placed_measure(each, places, above or usual) for each in titles if not where)
        found = next(filter(None, placed), None)
        if found and found.unit == FlowUnit(None) and places.find(title) and not above:
            harvest.notes.append(
                f"by its name, {table.name} holds the vehicles of each period, and not veh/h"
            )
        if found is None and (where or own):
            found = next(filter(None, map(measure, reversed(titles))), None)
            found = found._replace(place=own.place) if found and own and not where else found
        if found:
            key = found.is_flow, found.lane, found.place
            best[key] = max(best.get(key, (index, found)), (index, found), key=lambda pair: _clarity(pair[1]))
    measures = dict(best.values())
    if not measures and not where and not own:
        raise table.error(
            "the header has no column station_id or link_id, and neither a column nor the file is named "
            f"after a station; those of the network are like {listed(harvest.stations, 4)}"
        )
    if not measures:
        has = listed((title[:30] for title in table.titles if title), 12)
        raise table.error(f"the header has no column flow_veh_h or count, nor a speed (it has: {has})")
    for found in measures.values():
        if not found.is_flow and not found.km_h:
            raise table.error("the speed has no unit; call it speed_km_h or speed_mph")
        if found.is_flow and not len(table):
            _flow_unit(table, found, np.zeros(1))
    return measures


def _clarity(found: Measure) -> tuple[bool, bool]:
    return bool(found.unit or found.km_h), bool(found.unit and found.unit.seconds and not found.unit.per_lane)


def _flow_unit(table: Table, found: Measure, lengths_s: Array) -> FlowUnit:
    if found.unit or np.all(lengths_s == 3600):  # the count of an hour is its flow
        return found.unit or FlowUnit(3600.0)
    names = (
        [f"'{found.place} ({unit})'" for unit in ("veh/h", "count")]
        if found.place
        else ["flow_veh_h", "count"]
    )
    raise table.error(
        f"the flow has no unit; call it {names[0]}, or {names[1]} if it is vehicles in each period"
    )


def _lanes(table: Table, loop: Loop, harvest: Harvest) -> float:
    if loop.id in harvest.loops:
        return 1.0
    if loop.station not in harvest.lanes:
        raise table.error(f"the flows are for each lane, but nothing gives the lanes of {loop.station}")
    return harvest.lanes[loop.station]


def _part_of(home: Loop, parts: list[str]) -> Loop:
    part = " ".join(part for part in parts if column_name(part) not in WHOLE)
    if not part:
        return home
    # Rows for each class in all lanes, or for all classes in each lane, are another count of the same.
    level = "".join(str(int(column_name(part) not in WHOLE)) for part in parts)
    return Loop(part, home.station, f"parts {level}", part)


def _times(
    rows: list[Row], texts: list[str], spelling: Spelling, series: Sequence[Hashable], harvest: Harvest
) -> tuple[Array, Array]:
    """Each row's time, and its length if it is an interval."""
    stamps = [read_stamp(row, text, spelling) for row, text in zip(rows, texts, strict=True)]
    times = past_midnight(rows, stamps, series)
    for row, stamp, time in zip(rows, stamps, times, strict=True):
        if not 0 <= min(stamp.time_s, time) <= 2 * DAY_S:
            raise row.error("the time must lie between 00:00 and 48:00; give later days their dates", "time")
    if max(times, default=0) - min(times, default=0) > DAY_S and not any(stamp.day for stamp in stamps):
        times = [stamp.time_s for stamp in stamps]  # several days without their dates, which then clash
    if any(stamp.zone in ("z", "utc", "gmt", "+00:00", "+0000", "+00") for stamp in stamps):
        harvest.notes.append(f"the times of {rows[0].table.name} are in UTC, and are not made local")
    return (
        np.array([moment(stamp.day, time) for stamp, time in zip(stamps, times, strict=True)]),
        np.array([stamp.end_s - stamp.time_s if stamp.end_s else np.nan for stamp in stamps]),
    )


def _periods(
    table: Table, times_s: Array, lengths_s: Array, series: Sequence[Hashable], is_counted: bool
) -> Array:
    """Where a row does not say how long it lasts, the other rows of its series do, or else the table's."""
    usual = np.full(len(table), np.nan)
    for group in grouped(series):
        usual[group] = step = interval(times_s[group])
        # A counter that is set from 5 to 15 minutes would seem to count three times the traffic.
        for other, run in groupby(steps(times_s[group]).tolist() if is_counted else ()):
            if (
                other != step
                and len(list(run)) >= _CHANGED_PERIOD
                and other <= 3600
                and np.isnan(lengths_s[group]).any()
            ):
                raise Row(table, *table.records[group[0]]).error(
                    f"this station's counts come every {step / 60:g} min, and at times every {other / 60:g}; "
                    "write the times as intervals such as 06:00-06:15, or add a column period_min"
                )
    if np.isfinite(usual).any():
        usual = np.nan_to_num(usual, nan=np.nanmedian(usual))
    elif is_counted and len(table) and np.isnan(lengths_s).all():
        raise table.error(
            "no station has a second count, so their period is unknown; "
            "give at least six periods in the file, or add a column period_min"
        )
    return np.where(np.isnan(lengths_s), usual, lengths_s)


def _with_absent_classes(tracks: list[Track]) -> list[Track]:
    """Exports have no row for a class of which no vehicle came. Only for a rare class is that likely."""
    completed = []
    for group in grouped(track.loop.station for track in tracks):
        same = [tracks[index] for index in group]
        times, first = np.unique(np.concatenate([track.times_s for track in same]), return_index=True)
        lengths = np.concatenate([track.lengths_s for track in same])[first]
        for track in same:
            if np.nansum(track.flow_veh_h * track.lengths_s) < _RARE_CLASS * sum(
                np.nansum(other.flow_veh_h * other.lengths_s) for other in same
            ):
                absent = ~np.isin(times, track.times_s)
                nothing = np.zeros(absent.sum())
                completed.append(
                    Track(track.loop, times[absent], lengths[absent], nothing, nothing, track.file)
                )
            completed.append(track)
    return completed

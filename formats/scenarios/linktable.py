"""link.csv: one row a link, under GMNS column names. Capacity and jam density are per lane."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Context, Decimal
from typing import NamedTuple

from ...dynamics.scenario import Link, LinkKind
from ...errors import InputError
from ..files.tables import Row, Source, Table, column_name, read_table
from ..files.timeline import TOTALS
from ..files.wkt import format_line, parse_line
from ..files.workbook import Content
from .draft import DEFAULT_LANE_CAPACITY_VEH_H, KM_PER_MILE, Diagram
from .places import postmile_of
from .validation import Findings, did_you_mean

_KM = {
    name: km
    for km, names in {
        1.0: "km kilometer kilometers kilometre kilometres",
        1e-3: "m meter meters metre metres",
        KM_PER_MILE: "mi mile miles",
        KM_PER_MILE / 5280: "ft foot feet",
    }.items()
    for name in names.split()
}
SPEED_UNITS = dict.fromkeys(("km_h", "kph", "kmh", "kmph", "km_hr", "km_per_h", "km_per_hour"), 1.0) | {
    "mph": KM_PER_MILE,
    "mi_h": KM_PER_MILE,
    "m_s": 3.6,
}
_LANE = ("lane", "ln", "per_lane")
_PER_KM = {f"veh_{unit}_{lane}": 1 / _KM[unit] for unit in ("km", "mi", "mile") for lane in _LANE} | {
    "vpmpl": 1 / KM_PER_MILE
}
_IMPERIAL = (_KM["mi"], _KM["ft"])
# A column may carry its unit in its name, as in length_m.
_SUFFIXES: Mapping[str, Mapping[str, float]] = {
    "length": _KM,
    "free_speed": SPEED_UNITS,
    "wave_speed": SPEED_UNITS,
    "jam_density": _PER_KM,
    "capacity": dict.fromkeys(
        (*(f"{flow}_{lane}" for flow in ("veh_h", "veh_hr", "vph") for lane in _LANE), "per_lane", "vphpl"),
        1.0,
    ),
}
UNIT_ALIASES = {f"{column}_{unit}": column for column, units in _SUFFIXES.items() for unit in units}
_ALIASES = UNIT_ALIASES | {
    "id": "link_id",
    "link": "link_id",
    "from_node": "from_node_id",
    "to_node": "to_node_id",
    "from": "from_node_id",
    "to": "to_node_id",
    "kind": "facility_type",
    "type": "facility_type",
}
_NUMBERS = (
    "min_rate_veh_h",
    "max_rate_veh_h",
    "storage_veh",
    "max_wait_s",
    "capacity_drop",
    "merge_priority",
    "initial_speed_km_h",
    "capacity_spread",
)
_MAIN = ("link_id", "facility_type", "from_node_id", "to_node_id", "length", "lanes")
DIAGRAM_COLUMNS = ("capacity", "free_speed", "wave_speed", "jam_density")
_OPTIONAL = (
    "name",
    "initial_veh",
    "meter",
    "sign",
    *_NUMBERS,
    "neighbour",
    "postmile",
    "corridor",
    "geometry",
)
COLUMNS = (*_MAIN, *DIAGRAM_COLUMNS, *_OPTIONAL)
_EXACT = Context(prec=80)


class Units(NamedTuple):
    """Kilometres, and km/h, in one unit of the tables; None where nothing says."""

    length: float | None = 1.0
    speed: float | None = 1.0

    @classmethod
    def named(cls, length: str, speed: str) -> "Units":
        for name, known, usual in (
            (length, _KM, "km, m, mi or ft"),
            (speed, SPEED_UNITS, "km/h, mph or m/s"),
        ):
            if name and column_name(name) not in known:
                raise InputError(f"unknown unit {name!r}; use {usual}")
        return cls(_KM.get(column_name(length)), SPEED_UNITS.get(column_name(speed)))

    def or_stated(self, table: Table) -> "Units":
        """A unit in the table's header takes precedence."""
        stated = _stated(table)
        return Units(stated.get("length", self.length), stated.get("free_speed", self.speed))

    def of_links(self, table: Table) -> "Units":
        """A scenario's units: those in the header of its links, or else these, or else km and km/h."""
        length, speed = self.or_stated(table)
        if (length in _IMPERIAL and speed is None) or (speed == KM_PER_MILE and length is None):
            other, name = ("lengths", "free_speed") if speed is None else ("speeds", "length")
            if name in table.position:
                raise table.error(
                    f"{other} are in US units, but nothing gives the unit of {name}; put it in the column's "
                    f"name, as in {name}_{'mph' if speed is None else 'mi'}"
                )
        return Units(length or 1.0, speed or 1.0)

    def factors(self, table: Table) -> dict[str, float]:
        """For each of the table's columns that has a unit, the factor to ours."""
        stated = _stated(table)
        length, speed = self.or_stated(table)
        usual = {
            "length": length,
            "free_speed": speed,
            "wave_speed": speed,
            "jam_density": length and (1 / KM_PER_MILE if length in _IMPERIAL else 1.0),
            "capacity": 1.0,
        }
        factors = {}
        for column, title in zip(table.columns, table.titles, strict=True):
            if column in usual:
                factor = stated.get(column, usual[column])
                if factor is None:
                    raise table.error(
                        f"nothing gives the unit of {title!r}; put it in the column's name, as in "
                        f"{column}_{next(iter(_SUFFIXES[column]))}, or add a scenario.toml or a GMNS "
                        "config.csv with long_length and speed"
                    )
                factors[column] = factor
        return factors


def _stated(table: Table) -> dict[str, float]:
    """The factors of the columns that carry their unit."""
    return {
        column: _SUFFIXES[column][unit]
        for column, title in zip(table.columns, table.titles, strict=True)
        if (unit := column_name(title).removeprefix(f"{column}_")) in _SUFFIXES.get(column, ())
    }


def read_link_table(source: Source) -> Table:
    table = read_table(source, ("link_id", "from_node_id", "to_node_id", "length"), _ALIASES)
    _refuse_totals(table)
    for row in list(table)[-1:]:
        if column_name(row.text("link_id")) in TOTALS and not row.text("facility_type"):
            table.records.pop()
            table.notes += (f"totals in {table.name} are ignored: line {row.line}",)
    for column in ("capacity", "min_rate_veh_h", "max_rate_veh_h"):
        table.join_thousands([column])
    if _stated(table).get("length", 1.0) < 0.01:  # metres or feet
        table.join_thousands(["length"])
    if not len(table):
        raise table.error("the table has a header but no links")
    return table


def _refuse_totals(table: Table) -> None:
    for column, title in zip(table.columns, table.titles, strict=True):
        name = column.partition("_v")[0]
        if column.startswith(("capacity_v", "jam_density_v")) and name not in table.position:
            raise table.error(
                f"{title!r} could be for one lane or for all; give the value per lane, and call it {name}"
            )


def check_columns(table: Table, known: Iterable[str], findings: Findings) -> None:
    """Other columns are the user's own business, but a misspelt one must not pass as an empty one."""
    findings.notes += table.notes
    _refuse_totals(table)
    names, unused = set(known), []
    absent = names - set(table.columns) - {"date", "end_time", "period_s", "postmile", "corridor"}
    for index, (column, title) in enumerate(zip(table.columns, table.titles, strict=True)):
        if column in names:
            if table.columns.index(column) != index:
                findings.problems.append(table.error(f"the column {title!r} appears twice"))
        elif hint := did_you_mean(column, absent, 0.75) or did_you_mean(column.split("_")[0], absent, 1.0):
            findings.problems.append(table.error(f"unknown column {title!r}{hint}"))
        elif column or any(row.text(index) for row in table):
            unused.append(title or f"column {index + 1}, which has no header")
    findings.note(f"columns of {table.name} are ignored", unused)


def quantity(row: Row, column: str, factors: Mapping[str, float], lanes: float = 1.0) -> float | None:
    """The cell in our units, times `lanes`. Decimal arithmetic makes this the exact inverse of per_lane."""
    if not row.text(column):
        return None
    return float(_EXACT.multiply(Decimal(row.digits(column)), Decimal(repr(float(lanes))))) * factors[column]


def per_lane(total: float | None, lanes: float) -> Decimal | None:
    """The shortest decimal that gives exactly `total` when multiplied by `lanes`."""
    if total is None:
        return None
    divisor = Decimal(repr(float(lanes)))
    candidates = (Context(prec=digits).divide(Decimal(total), divisor) for digits in range(1, 40))
    return next(value for value in candidates if float(_EXACT.multiply(value, divisor)) == total)


def read_link(row: Row, kind: LinkKind, factors: Mapping[str, float], default: Diagram | None = None) -> Link:
    """A mainline link needs length, lanes, capacity and free speed.

    One lane's `default` stands in for other tools' types of road, but not for a link that is typed mainline.
    """
    cell = kind is LinkKind.MAINLINE
    strict = cell and (default is None or column_name(row.text("facility_type")) == "mainline")
    for column in ("length", "lanes", "capacity", "free_speed") if strict else ():
        row.required(column)
    lanes = row.number("lanes") if row.text("lanes") else 1.0
    scale = lanes if lanes > 0 else 1.0  # the validator names bad lanes, and only them
    capacity, jam = (quantity(row, column, factors, scale) for column in ("capacity", "jam_density"))
    free, wave = (quantity(row, column, factors) for column in ("free_speed", "wave_speed"))
    if default is not None:
        capacity, free = capacity or default.capacity_veh_h * scale, free or default.free_speed_km_h
    elif capacity is None and kind in (LinkKind.ENTRANCE, LinkKind.ON_RAMP):
        capacity = DEFAULT_LANE_CAPACITY_VEH_H * scale
    diagram = Diagram(capacity or 0.0, free or 0.0, wave or 0.0, jam or 0.0)
    link = Link(
        row.required("link_id"),
        kind,
        row.text("from_node_id") or None,
        row.text("to_node_id") or None,
        quantity(row, "length", factors) or 0.0,
        lanes,
        *(Diagram.completed(diagram[0], diagram[1], wave, jam) if cell else diagram),
        name=row.text("name"),
        initial_veh=row.optional_number("initial_veh") or 0.0,
        meter=row.flag("meter"),
        sign=row.flag("sign"),
        neighbour=row.text("neighbour") or None,
        geometry=parse_line(row.text("geometry")),
        postmile=postmile_of(row),
        corridor=row.text("corridor") or None,
    )
    given = (column for column in _NUMBERS if row.text(column))
    numbers = {c: row.ratio(c) if c.startswith("capacity_") else row.number(c) for c in given}
    return replace(link, **numbers)  # type: ignore[arg-type]


def link_table(links: Iterable[Link]) -> Content:
    rows = [
        [
            link.id,
            link.kind.value,
            link.from_node,
            link.to_node,
            link.length_km or None,
            link.lanes,
            per_lane(link.capacity_veh_h or None, link.lanes),
            link.free_speed_km_h or None,
            link.wave_speed_km_h or None,
            per_lane(link.jam_density_veh_km or None, link.lanes),
            link.name or None,
            link.initial_veh or None,
            *(getattr(link, column) for column in _OPTIONAL[2:-1]),
            format_line(link.geometry) if link.geometry else None,
        ]
        for link in links
    ]
    used = [
        i for i, name in enumerate(COLUMNS) if name not in _OPTIONAL or any(r[i] is not None for r in rows)
    ]
    return [COLUMNS[i] for i in used], [[row[i] for i in used] for row in rows]

"""Tables as spreadsheets and people save them, in CSV or in a workbook, and as we write them."""

import csv
import io
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from functools import cached_property, lru_cache
from itertools import islice, zip_longest
from numbers import Integral, Real

from ...errors import InputError
from .cells import Uncalculated
from .clock import format_clock, parse_clock
from .headers import whole_header
from .names import column_name as column_name
from .names import flow_unit
from .names import whole_id as whole_id
from .numbers import PLAIN, decimal_marks, plain_digits, thousands_mark, unmistakable, usual_mark
from .text import File, read_decoded
from .workbook import Sheet, is_workbook, read_sheets

Source = File | Sheet
Aliases = Mapping[str, str] | Callable[[str], str]  # from other names for a column to the caller's
Required = Sequence[str | tuple[str, ...]]  # columns; of those in a tuple, any one will do
Record = tuple[int, list[str]]

MAX_ROWS = 5_000_000
_TITLE_ROWS = 30  # how far down the header may be
_DELIMITERS = ",;\t|"

_UNIT = re.compile(r"km|m|mi|ft|km_h|kph|mph|m_s|s|h|min|hh_mm|hh_mm_ss|veh_(km|mi)_lane|")
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "x", "on", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "off", "falsch", "faux"), False
)


class MissingColumn(InputError):
    """No row is the header that was looked for."""


@dataclass
class Table:
    """Iterating gives the rows that are not empty."""

    file: str
    columns: tuple[str, ...]  # in lower case with underscores: "Length (km)" is length_km
    titles: tuple[str, ...]  # the same, as the file spells them
    header_line: int
    delimiter: str
    notes: tuple[str, ...] = ()
    records: list[Record] = field(default_factory=list, repr=False)
    heading: str = ""  # the text above the header
    groups: tuple[str, ...] = ()  # of that, what stands right above each title
    repeated: Collection[int] = ()  # columns whose title another has too: an error only if they are read
    since_1904: bool = False  # how its workbook counts days

    def __iter__(self) -> Iterator["Row"]:
        return (Row(self, line, cells) for line, cells in self.records)

    def __len__(self) -> int:
        return len(self.records)

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.file, f"line {self.header_line}")

    @property
    def name(self) -> str:
        return os.path.basename(self.file)

    @cached_property
    def position(self) -> Mapping[str, int]:
        return {column: index for index, column in enumerate(self.columns)}

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return decimal_marks({cell for _, cells in self.records for cell in cells})

    def parse_number(self, text: str) -> float:
        """A finite number, with the decimal mark that the rest of the table shows."""
        return float(self._digits(text))

    def _digits(self, text: str) -> str:
        return plain_digits(text, self.delimiter, lambda: self._decimal_marks)

    def join_thousands(self, columns: Iterable[str | int]) -> None:
        """These columns hold amounts such as flows, so 3,800 beside 400 is 3800 and not 3.8."""
        indices = [self.position.get(c, -1) if isinstance(c, str) else c for c in columns]
        places = [(cells, i) for _, cells in self.records for i in indices if 0 <= i < len(cells)]
        if mark := thousands_mark({cells[i] for cells, i in places}):
            marked = [(cells, i) for cells, i in places if re.fullmatch(rf"\d+[{mark}]\d{{3}}", cells[i])]
            if marked and mark == usual_mark(self.delimiter):
                text = marked[0][0][marked[0][1]]
                self.notes += (
                    f"in {self.name}, numbers such as {text} are read as {text.replace(mark, '')}",
                )
            for cells, i in marked:
                cells[i] = cells[i].replace(mark, "")


@dataclass(frozen=True, slots=True)
class Row:
    """Cells are asked for by column name or position. A column that the table lacks is empty."""

    table: Table
    line: int
    cells: list[str]

    def error(self, cause: str, column: str | int | None = None) -> InputError:
        index = self.table.position.get(column) if isinstance(column, str) else column
        title = column if index is None else self.table.titles[index]
        return InputError(cause, self.table.file, f"line {self.line}" + (f", {title}" if title else ""))

    def text(self, column: str | int) -> str:
        index = self.table.position.get(column) if isinstance(column, str) else column
        if index is None:
            return ""
        if index in self.table.repeated:
            raise self.table.error(f"the column {self.table.titles[index]!r} appears twice")
        if type(text := self.cells[index] if index < len(self.cells) else "") is Uncalculated:
            raise _uncalculated(text, self.table.file)
        return text

    def unread(self, index: int) -> str:
        """A cell whose value is not needed."""
        return self.cells[index] if index < len(self.cells) else ""

    def required(self, column: str | int) -> str:
        if text := self.text(column):
            return text
        raise self.error("a value is needed here", column)

    def digits(self, column: str | int, unit: str = "") -> str:
        """The number as Python spells it, without the `unit` that may follow it."""
        text = self.required(column)
        try:
            return self.table._digits(text.removesuffix(unit).rstrip())
        except InputError as error:
            raise self.error(error.cause, column) from None

    def number(self, column: str | int) -> float:
        return float(self.digits(column))

    def ratio(self, column: str) -> float:
        """A number, which is a percentage if it or its header says so."""
        value, title = float(self.digits(column, "%")), self.table.titles[self.table.position[column]]
        return value / 100 if re.search(r"%|percent|pct", title.lower() + self.text(column)) else value

    def share(self, column: str) -> float:
        value = self.ratio(column)
        if not 0 <= value <= 1 + 1e-6:
            raise self.error(f"{self.text(column)!r} is not between 0 and 1, or 0% and 100%", column)
        return value

    def optional_number(self, column: str | int) -> float | None:
        return self.number(column) if self.text(column) else None

    def clock(self, column: str | int) -> float:
        text = self.required(column)
        if text.isdigit() and len(text) != 4 and text.strip("0"):
            raise self.error(f"{text[:40]!r} could be hours, minutes or seconds; write it as HH:MM", column)
        try:
            return _parse_clock(text)
        except InputError as error:
            raise self.error(error.cause, column) from None

    def flag(self, column: str | int) -> bool | None:
        text = self.text(column)
        if text and text.lower() not in _FLAGS:
            raise self.error(f"{text[:40]!r} is neither yes nor no", column)
        return _FLAGS.get(text.lower())


def _uncalculated(cell: Uncalculated, sheet: str) -> InputError:
    return InputError(cell.CAUSE, sheet, cell.place)


def require_results(cells: Iterable[str], sheet: str) -> None:
    """For whoever takes cells of a sheet other than through a Row."""
    for cell in cells:
        if isinstance(cell, Uncalculated):
            raise _uncalculated(cell, sheet)


_parse_clock = lru_cache(maxsize=4096)(parse_clock)


def read_table(source: Source, required: Required, aliases: Aliases | None = None) -> Table:
    """Read the table whose header is the first row that has all `required` columns."""
    if isinstance(source, Sheet):
        table = _find_header({",": source.rows}, str(source), required, aliases)
        table.notes, table.since_1904 = source.notes, source.since_1904
        return _filled(table, ((line, list(cells)) for line, cells in source.rows), aliases)
    if is_workbook(source):
        return _only_table(source, required, aliases)
    text, notes = read_decoded(source)
    return parse_table(text, source, required, aliases, notes)


def _only_table(workbook: File, required: Required, aliases: Aliases | None) -> Table:
    """The table of the one sheet that has the `required` columns."""
    found, errors = [], {}
    for sheet in read_sheets(workbook):
        try:
            found.append((sheet, _find_header({",": sheet.rows}, str(sheet), required, aliases)))
        except MissingColumn as error:
            errors[sheet.name] = error
    if not found:
        raise next(iter(errors.values()), InputError("the workbook is empty", workbook))
    if len(found) > 1:
        names = " and ".join(sheet.name for sheet, _ in found[:2])
        raise InputError(f"the sheets {names} both hold this table; keep one", workbook)
    table = read_table(found[0][0], required, aliases)
    if errors:
        table.notes += (f"sheets of {os.path.basename(workbook)} are ignored: {', '.join(errors)}",)
    return table


def parse_table(
    text: str,
    path: File,
    required: Required,
    aliases: Aliases | None = None,
    notes: tuple[str, ...] = (),
) -> Table:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"the table has more than the limit of {MAX_ROWS:,} rows", path)
    heads = {mark: split_rows(text[:1_000_000], mark, path, strict=False) for mark in _DELIMITERS}
    table = _find_header(heads, str(path), required, aliases)
    table.notes = notes
    return _filled(table, split_rows(text, table.delimiter, path, strict=True), aliases)


def _filled(table: Table, rows: Iterable[Record], aliases: Aliases | None) -> Table:
    titles, units = list(table.titles), None
    header: list[list[str]] = []
    for line, cells in rows:
        if line < table.header_line:
            table.heading += " ".join(cells) + "\n"
        if line <= table.header_line:
            header = [*header[-3:], cells]
            continue
        if cells == units or cells in header:  # files pasted together repeat their header
            continue
        if len(cells) > len(titles):
            if cells[0].startswith("#"):
                continue
            has_commas = table.delimiter == "," and ", sheet " not in table.file
            hint = "; a decimal comma or a comma in a name needs quotes" * has_commas
            cause = f"the row has {len(cells)} values but the header has {len(titles)} columns{hint}"
            raise InputError(cause, table.file, f"line {line}")
        if not table.records and units is None and _are_units(below := _without(titles, cells)):
            units = cells
            table.titles = tuple(
                title if f"_{column_name(title)}".endswith(f"_{name}") or not name else f"{title} ({unit})"
                for title, unit in zip_longest(titles, below, fillvalue="")
                for name in [column_name(unit) or "percent" * (unit.strip("()[]") == "%")]
            )
            table.columns = _columns(table.titles, aliases)
        elif len(cells) > 1 or not cells[0].startswith("#"):
            table.records.append((line, cells))
    return table


def _without(titles: Sequence[str], cells: Sequence[str]) -> list[str]:
    """A title that has no unit may be merged with the cell below it."""
    return ["" if cell == title else cell for title, cell in zip(titles, cells, strict=False)]


def _are_units(cells: Sequence[str]) -> bool:
    names = [column_name(cell) for cell in cells]
    return all(_UNIT.fullmatch(name) or (name[0].isalpha() and flow_unit(name)) for name in names) and (
        not names[0] or any(len(name) > 1 for name in names)
    )


def _columns(titles: Iterable[str], aliases: Aliases | None) -> tuple[str, ...]:
    """Beside link_id, an id is just another column. Beside length, length_m is the same one twice."""
    names = list(map(column_name, titles))
    if callable(aliases):
        return tuple(map(aliases, names))
    aliases = aliases or {}
    taken = {name: name for name in names if name not in aliases}
    for name in (name for name in aliases if name in names):  # the first in `aliases` is the likeliest
        taken.setdefault(aliases[name], name)
    return tuple(
        meant if taken[meant := aliases.get(name, name)] == name or name.startswith(f"{meant}_") else name
        for name in names
    )


def split_rows(text: str, delimiter: str, path: File, *, strict: bool) -> Iterator[Record]:
    """The rows that are not empty, each with its first line, and without its empty last cells."""
    # The extra line ends up inside a cell if a quote is left open, which csv itself would let pass.
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            if record and record[-1].endswith("\0"):
                if strict and record != ["\0"]:
                    raise csv.Error("a quotation mark is never closed")
                return
            cells = [_unguarded(cell) if "'" in cell else cell.strip() for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"not a CSV row: {error}", path, f"line {line}") from None


def _find_header(
    heads: Mapping[str, Iterable[Record]], file: str, required: Required, aliases: Aliases | None
) -> Table:
    """`heads` has the first rows, as each delimiter splits them."""
    first = {delimiter: list(islice(rows, _TITLE_ROWS + 4)) for delimiter, rows in heads.items()}
    candidates = [
        Table(file, _columns(titles, aliases), tuple(titles), line, delimiter)
        for delimiter, rows in first.items()
        for line, titles in rows[:_TITLE_ROWS]
    ]
    if not candidates:
        raise InputError("the file is empty", file)
    choices = [(names,) if isinstance(names, str) else names for names in required]

    def missing(table: Table) -> list[str]:
        return [names[0] for names in choices if not set(names) & set(table.columns)]

    # Of the rows that have the most required columns, the first with several cells: a title has one.
    table = min(candidates, key=lambda t: (len(missing(t)), len(t.columns) < 2, t.header_line))
    if missing(table):
        found = ", ".join(title[:30] for title in table.titles[:20])
        cause = f"the header has no column {', '.join(missing(table))} (it has: {found})"
        raise MissingColumn(cause, file, f"line {table.header_line}")
    known, rows = {name for names in choices for name in names}, first[table.delimiter]
    keys = [index for index, column in enumerate(table.columns) if column in known]
    at = [line for line, _ in rows].index(table.header_line)
    table.titles, table.groups, table.header_line = whole_header(rows, at, keys)
    table.columns = _columns(table.titles, aliases)
    require_results((cell for line, cells in rows[at:] if line <= table.header_line for cell in cells), file)
    pairs = list(zip(table.titles, table.columns, strict=True))
    known |= {column for title, column in pairs if column != column_name(title)}
    # Other columns may be ids, in which case and punctuation count.
    names = [column if column in known else title for title, column in pairs]
    counts = Counter(names)
    table.repeated = {index for index, name in enumerate(names) if name and counts[name] > 1}
    for index in sorted(table.repeated, reverse=True):
        if names[index] in known:
            raise table.error(f"the column {table.titles[index]!r} appears twice")
    return table


def write_table(path: File, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 CSV. Numbers keep every digit; None and NaN are empty."""
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


@lru_cache(maxsize=4096)  # ids and times repeat in every row of a long table
def guarded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Numbers stay as they are."""
    return "'" + text if _FORMULA.match(text) and not PLAIN.fullmatch(text) else text


def _unguarded(cell: str) -> str:
    text = cell.strip()
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _cell(value: object) -> str:
    if isinstance(value, str):
        return guarded(value)
    if value is None:
        return ""
    if isinstance(value, Decimal):
        return unmistakable(f"{value:f}")
    if isinstance(value, timedelta):
        return format_clock(value.total_seconds())
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, Integral)):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return guarded(str(value))

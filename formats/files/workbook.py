"""Excel workbooks as rows of text, which the reader of tables then treats as it does a CSV file's."""

import datetime
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import product
from typing import Any, NamedTuple

from ...errors import InputError
from .cells import Uncalculated, text_of
from .names import listed
from .numbers import PLAIN
from .packing import check_zip
from .text import MAX_BYTES, MEGABYTE, File

MAX_CELLS = 20_000_000
_LONGEST_TEXT, _MOST_ROWS = 32_767, 1_048_576  # Excel's limits
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")

Rows = dict[int, list[str]]
Value = str | float | Decimal | datetime.timedelta | None  # a timedelta is a time of day
Content = tuple[Sequence[str], Sequence[Sequence[Value]]]  # a table's header and rows


class Sheet(NamedTuple):
    file: str
    name: str
    rows: list[tuple[int, list[str]]]  # those that are not empty, each with its number
    notes: tuple[str, ...] = ()
    since_1904: bool = False  # how the workbook counts its days

    def __str__(self) -> str:
        return f"{self.file}, sheet {self.name}"


def is_workbook(path: File) -> bool:
    try:
        if not os.path.isfile(path):  # looking into a pipe would empty it
            return False
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def read_sheets(path: File) -> list[Sheet]:
    """The sheets that are not empty. A formula counts as the result that was saved with it."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_zip(archive, path)
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"its content is larger than the limit of {MAX_BYTES / MEGABYTE:g} MB", path)
            # Given a name, openpyxl would judge the file by its ending. It warns of styles that it drops.
            with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
                return [sheet for sheet in _sheets(archive, file, os.fspath(path)) if sheet.rows]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"the workbook is damaged ({type(error).__name__}: {error})", path) from None


def _sheets(archive: zipfile.ZipFile, file: Any, path: str) -> Iterator[Sheet]:
    from openpyxl import load_workbook
    from openpyxl.reader.workbook import WorkbookParser

    book, as_typed = load_workbook(file, read_only=True, data_only=True), None
    (parser := WorkbookParser(archive, "xl/workbook.xml")).parse()
    parts = {sheet.name: link.target for sheet, link in parser.find_sheets()}
    placeholders, budget = (0, None) if _is_uncalculated(archive) else (), _Budget(path)
    for sheet in book.worksheets:
        source, formulas = archive.read(parts[sheet.title]), {}
        if _FORMULA.search(source):
            as_typed = as_typed or load_workbook(file, read_only=True)
            typed = _cells(as_typed[sheet.title], _Budget(path))
            formulas = {cell.coordinate: cell.value for cell in typed if cell.data_type == "f"}
        rows: Rows = {}
        for cell in _cells(sheet, budget):
            text = "" if cell.value is None else text_of(cell, book.epoch)
            if formulas and cell.coordinate in formulas and _lacks_result(cell, placeholders):
                text = Uncalculated(getattr(formula := formulas[cell.coordinate], "text", formula))
                text.place = f"cell {cell.coordinate}"
            if text:
                budget.spend(0, len(text))
                _put(rows, cell.row, cell.column, text)
        filled = _fill_merged(rows, [found.decode() for found in _MERGED.findall(source)], budget)
        note = f"in sheet {sheet.title}, a merged cell's value holds for each of its cells: {listed(filled)}"
        yield Sheet(path, sheet.title, sorted(rows.items()), (note,) * bool(filled), book.epoch.year == 1904)


def _is_uncalculated(archive: zipfile.ZipFile) -> bool:
    """XlsxWriter and its like save 0 for each formula, and leave the work to the spreadsheet.

    Told not to ask for that, XlsxWriter passes for Excel 2007, which would have saved a calcChain.
    """
    settings = archive.read("xl/workbook.xml")
    as_2007 = b'calcId="124519"' in settings and "xl/calcChain.xml" not in archive.namelist()
    return as_2007 or bool(_TO_CALCULATE.search(settings))


def _lacks_result(cell: Any, placeholders: tuple[object, ...]) -> bool:
    value = 0 if cell.value in (datetime.time(), datetime.timedelta(), "0") else cell.value
    return value in placeholders or (value is None and cell.data_type == "n")


class _Budget:
    """A few bytes can stand for a million empty rows, or for one long text over and over."""

    def __init__(self, path: str) -> None:
        self._path, self._cells, self._letters = path, MAX_CELLS, MAX_BYTES

    def spend(self, cells: int, letters: int = 0) -> None:
        self._cells, self._letters = self._cells - cells, self._letters - letters
        if min(self._cells, self._letters) < 0:
            limit = f"{MAX_CELLS:,} cells" if self._cells < 0 else f"{MAX_BYTES / MEGABYTE:g} MB of text"
            raise InputError(f"the workbook has more than the limit of {limit}", self._path)


def _cells(sheet: Any, budget: _Budget) -> Iterable[Any]:
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()  # some programs state them wrongly
    for number, row in enumerate(sheet.iter_rows()):
        budget.spend(len(row) + 1 if number < _MOST_ROWS else MAX_CELLS)
        yield from (cell for cell in row if cell is not EMPTY_CELL)


def _put(rows: Rows, row: int, column: int, text: str) -> None:
    cells = rows.setdefault(row, [])
    cells += [""] * (column - len(cells))
    cells[column - 1] = text


def _fill_merged(rows: Rows, ranges: list[str], budget: _Budget) -> list[str]:
    """Give each cell of a range the value that it shows. Returns the ranges that spread a number.

    Left as they are: a title or remark across the table, and rows and columns that only give room.
    """
    from openpyxl.utils.cell import range_boundaries

    if not ranges or not rows:
        return []
    spans, last, filled = {name: range_boundaries(name) for name in ranges}, max(rows), []
    shown = {name: rows.get(top, [])[left - 1 : left] for name, (left, top, _, _) in spans.items()}
    own = {row: {n for n, text in enumerate(cells, 1) if text} for row, cells in rows.items()}
    columns = set().union(*own.values())
    first, widest = min(columns), max(columns)
    for name, (left, top, right, bottom) in spans.items():
        if not any(shown[name]) or (left == first < right and own[top] == {left}):
            continue
        across = range(left, min(right, widest) + 1)
        budget.spend((min(bottom, last) - top + 1) * len(across))
        lines = [row for row in range(top, min(bottom, last) + 1) if row in own]
        for cell in product(lines, columns.intersection(across)):
            _put(rows, *cell, shown[name][0])
        filled += [name] * bool(PLAIN.fullmatch(shown[name][0]))
    return filled


def write_workbook(path: File, tables: Mapping[str, Content]) -> None:
    """Text is stored as text, so that none becomes a formula or a date."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheets = {name: [header, *rows] for name, (header, rows) in tables.items()}
    for name, rows in sheets.items():
        longest = max(len(value) for row in rows for value in row if isinstance(value, str))
        if len(rows) > _MOST_ROWS or longest > _LONGEST_TEXT:
            raise InputError(f"the table {name} has more rows, or a longer text, than a sheet holds; use CSV")

    def cell(sheet: Any, value: Value, bold: bool) -> Any:
        if isinstance(value, str):
            made = WriteOnlyCell(sheet, _CONTROL.sub(lambda char: f"_x{ord(char[0]):04X}_", value))
            made.data_type, made.number_format = "s", "@"
        elif isinstance(value, datetime.timedelta):
            made = WriteOnlyCell(sheet, value)
            made.number_format = "[hh]:mm:ss" if value.total_seconds() % 60 else "[hh]:mm"
        elif isinstance(value, bool):
            made = WriteOnlyCell(sheet, value)
        elif value is not None:
            made = WriteOnlyCell(sheet, repr(float(value)).removesuffix(".0"))  # openpyxl would drop a digit
            made.data_type = "n"
        else:
            return None
        if bold:
            made.font = Font(bold=True)
        return made

    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for column, title in enumerate(rows[0], 1):
            sheet.column_dimensions[get_column_letter(column)].width = max(len(str(title)) + 3, 16)
        for index, row in enumerate(rows):
            sheet.append([cell(sheet, value, index == 0) for value in row])
    book.save(os.fspath(path))

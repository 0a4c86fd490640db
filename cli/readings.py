"""What the commands that read detector files share: their flags, and how they print a page's answer."""

import argparse
import sys
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..reports.charts import Document, Table


def add_detectors(parser: argparse.ArgumentParser) -> None:
    help_ = "files or folders of readings: PeMS's, IRIS's, CSV tables or workbooks"
    parser.add_argument("detectors", metavar="DETECTORS", nargs="+", help=help_)
    parser.add_argument("--ignore", nargs="+", default=(), metavar="STATION", help="stations to leave out")


def add_network_and_detectors(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("network", metavar="NETWORK", help="a scenario in any format, or PeMS station metadata")
    add_detectors(parser)
    add("--stations", metavar="FILE", help="a table of station_id and link_id, if the network has none")
    add("--freeway", metavar="210W", help="with metadata: the freeway and its direction")
    add("--postmiles", nargs=2, type=float, metavar=("A", "B"), help="with metadata: the stretch, in Abs_PM")


def add_page(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--from", dest="from_", metavar="HH:MM", help="default: the first reading of the day")
    add("--to", metavar="HH:MM", help="default: the last")
    add(
        "--units",
        choices=("auto", "km", "miles"),
        default="auto",
        help="of the page (default: the network's)",
    )
    add("--out", metavar="DIR", help="the folder for the page and its tables")


def show_page(document: "Document", notes: Iterable[str], out: str | None) -> None:
    """Each section's lead, and the open tables of the first."""
    from ..reports.charts import Table

    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    print(f"{document.title}: {document.subtitle}")
    for section in document.sections:
        if section.lead:
            print(f"\n{textwrap.fill(section.lead, 100)}")
        for finding in section.findings:
            print(f"\n{textwrap.fill(f'{finding.title}: {finding.value.text}', 100)}")
        for block in section.blocks if section is document.sections[0] else ():
            if isinstance(block, Table) and not block.folded:
                _show_table(block)
    if out:
        print(f"\nWrote {out}; open its report.html.")


def _show_table(table: "Table") -> None:
    rows = [
        [cell if isinstance(cell, str) else cell.text for cell in row] for row in (table.header, *table.rows)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{table.title}")
    for row in rows:
        cells = (f"{t:{'<' if i in table.words else '>'}{widths[i]}}" for i, t in enumerate(row))
        print("  ".join(cells).rstrip())

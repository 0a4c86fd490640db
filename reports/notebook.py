"""A result as a notebook shows it: the answer, and one picture. It needs no script and no style sheet."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from html import escape
from typing import Any

from . import static
from .charts import Cell, Document, Table
from .figures import image_tag
from .kinds import figures_of
from .publish import document_of
from .wording import number

_MOST_ROWS = 8


def html_of(result: Any) -> str:
    if (figures := figures_of(result)) is None:
        document = document_of(result)
        parts, figures = _answer(document), static.figures(document.charts)
    else:
        derived = [name for name, member in vars(type(result)).items() if isinstance(member, property)]
        values = {name: getattr(result, name) for name in (*(spec.name for spec in fields(result)), *derived)}
        rows = [(name, _plain(v)) for name, v in values.items() if isinstance(v, str | int | float)]
        parts = [f"<h4>{type(result).__name__}</h4>", _table((), rows)]
    first = next((name for name in ("comparison", "speed") if name in figures), next(iter(figures)))
    more = f"<p><small><code>rampmesh.plots</code> has: {escape(', '.join(figures))}.</small></p>"
    return f"<div>{''.join(parts)}{image_tag(figures[first], first)}{more}</div>"


def _answer(document: Document) -> list[str]:
    first = document.sections[0]
    parts = [
        f"<h4>{escape(document.title)}</h4><p>{escape(document.subtitle)}</p>",
        f"<p>{escape(' '.join(f'{term.title} {term.value.text}.' for term in first.terms))}</p>",
        f"<p><strong>{escape(first.lead)}</strong></p>",
        *(f"<p><strong>{escape(f.title)}.</strong> {escape(f.value.text)}</p>" for f in first.findings),
        _table((), [(card.title, f"{card.figure} {card.unit}", card.remark) for card in first.cards]),
    ]
    parts += [f"<p>{escape(block)}</p>" for block in first.blocks if isinstance(block, str)]
    tables = [block for block in first.blocks if isinstance(block, Table)]
    for section in document.sections:
        if section.title == "Meters":
            tables += [block for block in section.blocks if isinstance(block, Table)][:1]
    for table in tables:
        cut = f": the first {_MOST_ROWS} of {len(table.rows)}" if len(table.rows) > _MOST_ROWS else ""
        parts += [f"<p>{escape(table.title)}{cut}</p>", _table(table.header, table.rows[:_MOST_ROWS])]
    return parts


def _plain(value: str | float) -> str:
    return (
        str(value) if not isinstance(value, float) else number(value) if abs(value) >= 1 else f"{value:.3g}"
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[str | Cell]]) -> str:
    def row(cells: Sequence[str | Cell], tag: str) -> str:
        texts = (cell.text if isinstance(cell, Cell) else cell for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    return (
        f"<table>{row(header, 'th') if header else ''}{''.join(row(cells, 'td') for cells in rows)}</table>"
    )

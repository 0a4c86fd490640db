"""A document as one HTML file that needs nothing else. page.js hands its charts to plotly.js.

Neither pandas, Matplotlib nor Plotly's Python side is imported here: every run pays for this page.
"""

import base64
import csv
import io
import json
import re
from dataclasses import fields, is_dataclass
from html import escape
from importlib import metadata, resources, util
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from ..formats.files.tables import guarded
from .charts import Bars, Card, Cell, Chart, Document, Field, Line, Panel, Roads, Scale, Section, Spans, Table
from .wording import clock, rough

# The browser itself then refuses to fetch anything, whatever a name in the page may hold.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_SHORT_ROWS = 16  # such a table is not divided between printed pages
_SHORT_PX = 700
_MEASURED = {Line: ("y",), Bars: ("values", "low", "high"), Spans: ("starts", "lengths"), Field: ("values",)}


def render(document: Document) -> bytes:
    links = "".join(
        f'<a href="#section-{index}">{escape(section.title)}</a>'
        for index, section in enumerate(document.sections)
    )
    sections = "\n".join(_section(section, index) for index, section in enumerate(document.sections))
    charts = {chart.name: _chart_data(chart) for chart in document.charts}
    data = json.dumps(charts, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    head = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(document.title)} – rampmesh report</title>
<link rel="icon" href="data:,">
<style>{_asset("page.css")}</style>
</head>
<body>
<header><p class="brand">rampmesh report</p><h1>{escape(document.title)}</h1>
<p>{escape(document.subtitle)}</p></header>
<nav aria-label="Sections">{links}</nav>
<main>
<noscript><p>The plots need JavaScript. The figures and tables do not.</p></noscript>
{sections}
</main>
<footer>Made by rampmesh {metadata.version("rampmesh")}.
<span class="on-screen">Drag across a plot to zoom; double-click to go back.</span></footer>
<script type="application/json" id="charts">{data}</script>
<script>"""
    tail = f"</script>\n<script>{_asset('page.js')}</script>\n</body>\n</html>\n"
    return head.encode(errors="replace") + _plotly() + tail.encode()


def pack(values: Any, decimals: int | None = None) -> dict[str, Any]:
    """An array as base64: whole multiples of 10^−decimals in the fewest bytes, or else floats."""
    array = np.asarray(values, dtype=float).ravel()
    finite = np.isfinite(array)
    if decimals is None:
        steps = np.diff(array[:-1])
        if len(steps) > 1 and finite.all() and np.ptp(steps) < 1e-6:  # the edges of equal intervals
            return {"first": array[0], "step": steps[0], "count": len(array), "last": array[-1]}
        return {"type": "f4", "bytes": base64.b64encode(array.astype("<f4").tobytes()).decode()}
    counts = np.rint(np.where(finite, array, 0.0) * 10**decimals)
    least = counts.min(initial=0.0)
    size = next((size for size in (1, 2, 4) if counts.max(initial=0.0) - least < 256**size - 1), None)
    if size is None:
        return pack(array)
    codes = np.where(finite, counts - least, 256**size - 1).astype(f"<u{size}")  # the top code is a gap
    encoded = base64.b64encode(codes.tobytes()).decode()
    return {"type": f"u{size}", "least": least, "decimals": decimals, "bytes": encoded}


def _chart_data(chart: Chart) -> dict[str, Any]:
    panels = [
        _fields(panel) | {"marks": [_mark_data(mark, panel) for mark in panel.marks]}
        for panel in chart.panels
    ]
    scale = chart.scale and _fields(chart.scale)
    return {"panels": panels, "height": chart.height, "scale": scale, "frames": chart.frames}


def _mark_data(mark: Line | Bars | Spans | Field | Roads, panel: Panel) -> dict[str, Any]:
    data: dict[str, Any] = {"mark": type(mark).__name__}
    if isinstance(mark, Roads):
        data |= {"x": pack(mark.x, 3), "y": pack(mark.y, 3), "speeds": pack(mark.speeds, 0)}
        data |= {"free": pack(mark.free, 1), "colours": [line.colour for line in mark.still]}
        return data | {"notes": mark.notes, "unit": mark.unit, "least": mark.least}
    for spec in fields(mark):
        value = getattr(mark, spec.name)
        if spec.name in _MEASURED[type(mark)] and value is not None:
            value = pack(value, None if panel.y.kind == "log" else mark.decimals)
        elif spec.name in ("x", "y"):
            value = pack(value)
        elif spec.name == "rows" and isinstance(mark, Spans):
            value = pack(value, 0)
        data[spec.name] = value
    return data


def _fields(record: Any) -> Any:
    if is_dataclass(record):
        names = [spec.name for spec in fields(record) if spec.name != "marks"]
        return {name: _fields(getattr(record, name)) for name in names}
    return [_fields(item) for item in record] if isinstance(record, list | tuple) else record


def _section(section: Section, index: int) -> str:
    parts = [f'<section id="section-{index}"><h2>{escape(section.title)}</h2>']
    if section.terms:
        terms = (f"<div><dt>{escape(t.title)}</dt> <dd>{_cell(t.value)}</dd></div>" for t in section.terms)
        parts.append(f'<dl class="terms">{"".join(terms)}</dl>')
        if any(term.value.tone for term in section.terms):
            parts.append(
                '<p class="caption">What is marked makes control look better than it would on a road.</p>'
            )
    if section.lead:
        parts.append(f'<p class="{"lead" if index else "verdict"}">{escape(section.lead)}</p>')
    if section.findings:
        findings = (f"<dt>{escape(f.title)}</dt><dd>{_cell(f.value)}</dd>" for f in section.findings)
        parts.append(f'<dl class="findings">{"".join(findings)}</dl>')
    if section.cards:
        parts.append(f'<div class="cards">{"".join(map(_card, section.cards))}</div>')
    for block in section.blocks:
        if isinstance(block, str):
            tone = " caution" * block.startswith("Warning:")
            parts.append(f'<p class="note{tone}">{escape(block)}</p>')
        else:
            parts.append(_figure(block) if isinstance(block, Chart) else _table(block))
    return "\n".join([*parts, "</section>"])


def _card(card: Card) -> str:
    return (
        f'<div class="card"><h3>{escape(card.title)}</h3>'
        f"<p><strong>{escape(card.figure)}</strong> {escape(card.unit)}</p><p>{_cell(card.remark)}</p></div>"
    )


def _cell(cell: str | Cell) -> str:
    if isinstance(cell, str):
        return escape(cell)
    swatch = f'<i class="key bar" style="color:{cell.swatch}"></i>' if cell.swatch else ""
    return f'<span class="{cell.tone}">{swatch}{escape(cell.text)}</span>'


def _table(table: Table) -> str:
    def row(cells: Any, tag: str) -> str:
        kinds = ("" if column in table.words else ' class="number"' for column in range(len(cells)))
        start = f'{tag} scope="col"' if tag == "th" else tag
        return "".join(f"<{start}{kind}>{_cell(c)}</{tag}>" for c, kind in zip(cells, kinds, strict=True))

    rows = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in table.rows)
    body = (
        (f'<p class="caption">{escape(table.caption)}</p>' if table.caption else "")
        + f'<div class="scroll"><table aria-label="{escape(table.title)}">'
        + (f"<thead><tr>{row(table.header, 'th')}</tr></thead>" if table.header else "")
        + f"<tbody>{rows}</tbody></table></div>"
        + (_download(table) if table.header else "")
    )
    kind = "block short" if len(table.rows) <= _SHORT_ROWS else "block"
    if table.folded:
        return f'<details class="{kind}"><summary>{escape(table.title)}</summary>{body}</details>'
    return f'<div class="{kind}"><h3>{escape(table.title)}</h3>{body}</div>'


def _download(table: Table) -> str:
    """A link that holds the table as CSV. A figure with its margin becomes two columns."""
    rows = [[str(cell) for cell in row] for row in table.download]
    if not rows:
        texts = [[cell.text if isinstance(cell, Cell) else cell for cell in row] for row in table.rows]
        columns = []
        for index, title in enumerate(table.header):
            cells = [row[index] if index < len(row) else "" for row in texts]
            if index == 0:  # a name that is shown once for several rows
                for row in range(1, len(cells)):
                    cells[row] = cells[row] or cells[row - 1]
            if index in table.words:
                columns.append([title, *cells])
                continue
            values, _, margins = (
                zip(*(cell.partition("±") for cell in cells), strict=True) if cells else ((),) * 3
            )
            columns.append([title, *map(_plain_number, values)])
            columns += [[f"{title}: ±", *map(_plain_number, margins)]] * any(margins)
        rows = [list(row) for row in zip(*columns, strict=True)]
    csv.writer(text := io.StringIO()).writerows(map(guarded, row) for row in rows)
    name, content = re.sub(r"\W+", "-", table.title.lower()).strip("-"), "\ufeff" + text.getvalue()
    link = f"data:text/csv;charset=utf-8,{quote(content, safe=' ,', errors='replace')}"
    label = escape(f"Download {table.title} as CSV")
    attributes = f'download="{escape(name)}.csv" aria-label="{label}" href="{link}"'
    return f'<a class="download" {attributes}>Download CSV</a>'


def _plain_number(text: str) -> str:
    text = text.strip().replace("−", "-").replace("\xa0", " ")
    if figure := re.fullmatch(r"\+?(-?[\d,]+(?:\.\d+)?) ?(%?)", text):
        return figure[1].replace(",", "") + figure[2]
    return "" if text == "–" else text


def _described(chart: Chart, panel: Panel) -> str:
    """What a screen reader says in place of a plot."""
    if chart.choose:
        return chart.title
    parts = [f"{chart.title}: {panel.title}"]
    for mark in panel.marks if panel.x.kind != "map" else ():
        if isinstance(mark, Bars):
            pairs = zip(panel.y.labels, np.asarray(mark.values, dtype=float), strict=True)
            bars = "; ".join(f"{label} {rough(value)}" for label, value in pairs if np.isfinite(value))
            parts.append(", ".join(filter(None, [mark.name, panel.x.unit])) + f": {bars}")
        elif isinstance(mark, Field) and chart.scale and np.isfinite(values := np.asarray(mark.values)).any():
            parts.append(
                f"By time and place, from {rough(np.nanmin(values))} to {rough(np.nanmax(values))} "
                f"{chart.scale.unit}"
            )
        elif (
            isinstance(mark, Line)
            and panel.y.unit
            and np.isfinite(y := np.asarray(mark.y, dtype=float)).any()
        ):
            when = (
                f", highest at {clock(np.asarray(mark.x)[np.nanargmax(y)])}"
                if panel.x.kind == "clock"
                else ""
            )
            parts.append(
                f"{mark.name}: from {rough(np.nanmin(y))} to {rough(np.nanmax(y))} {panel.y.unit}{when}"
            )
    return ". ".join(parts) + "."


def _figure(chart: Chart) -> str:
    def grid(indices: range) -> str:
        boxes = "".join(
            "<div>"
            + ("" if chart.choose else f"<h4>{escape(chart.panels[index].title)}</h4>")
            + f'<div class="plot" role="img" aria-label="{escape(_described(chart, chart.panels[index]))}" '
            + f'data-panel="{index}" style="height:{chart.height}px"></div></div>'
            for index in indices
        )
        return f'<div class="grid columns-{min(chart.columns, count)}">{boxes}</div>'

    count = len(chart.panels)
    shown = 1 if chart.choose else min(chart.shown or count, count)
    body = grid(range(shown))
    if chart.frames:
        now, last = escape(chart.frames[chart.frame]), len(chart.frames) - 1
        state = f'max="{last}" value="{chart.frame}" aria-valuetext="{now}"'
        slider = f'<input type="range" {state} autocomplete="off">'
        body = f'<label class="slider">Time {slider}<output>{now}</output></label>{body}'
    if chart.choose:
        options = "".join(f"<option>{escape(panel.title)}</option>" for panel in chart.panels)
        body = f'<label class="choice">Show <select autocomplete="off">{options}</select></label>{body}'
    elif shown < count:
        body += f"<details><summary>The other {count - shown}</summary>{grid(range(shown, count))}</details>"
    kind = "block short" if -(-shown // min(chart.columns, 2)) * chart.height < _SHORT_PX else "block"
    return (
        f'<figure class="{kind}" id="{chart.name}"><figcaption><h3>{escape(chart.title)}</h3>'
        f'<p class="caption">{escape(chart.caption)}</p></figcaption>{_legend(chart)}{body}</figure>'
    )


def _legend(chart: Chart) -> str:
    keys = [_colour_bar(chart.scale)] if chart.scale else []
    for name, (colour, style) in chart.legend.items():
        keys.append(f'<span><i class="key {style}" style="color:{colour}"></i>{escape(name)}</span>')
    kinds = {landmark.kind for panel in chart.panels for landmark in panel.landmarks}
    for kind, name in (("on", "on-ramp"), ("off", "off-ramp"), ("border", "region border")):
        keys += [f'<span><i class="key {kind}"></i>{name}</span>'] if kind in kinds else []
    return f'<div class="legend">{"".join(keys)}</div>'


def _colour_bar(scale: Scale) -> str:
    ticks = "".join(f"<span>{value:,g}</span>" for value in np.linspace(scale.low, scale.high, 3))
    gradient = f"background:linear-gradient(to right,{','.join(scale.colours)})"
    return (
        f'<span class="scale"><span class="ramp"><i style="{gradient}"></i><span>{ticks}</span></span>'
        f"{escape(scale.unit)}</span>"
    )


def _asset(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")


def _plotly() -> bytes:
    """plotly.js, as the plotly package ships it. Its licence notice comes with it."""
    spec = util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the report needs the plotly package: pip install plotly", name="plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()

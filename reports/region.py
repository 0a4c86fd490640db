"""A day of a region's log: its forecasts against what came, what it advised, and what went wrong."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..formats.files.clock import format_clock
from ..results.region_log import (
    BLOCK_S,
    QUANTITIES,
    SOURCES,
    Advice,
    Began,
    Forecast,
    Planned,
    Score,
    Scorecard,
    Traffic,
    Trouble,
    by_quantity,
    read_log,
)
from .charts import GREY, INK, PALETTE, Axis, Card, Cell, Chart, Document, Line, Panel, Section, Table

_COLOURS = dict(zip(SOURCES, (PALETTE[0], PALETTE[1], GREY), strict=True))
_MOST_FAULTS = 200


def region_document(path: Path) -> Document:
    lines, scorecard = list(read_log(path)), Scorecard()
    began = [line for line in lines if isinstance(line, Began)][-1]
    road = began.mainline, began.sources
    other_roads = [i for i, x in enumerate(lines) if isinstance(x, Began) and (x.mainline, x.sources) != road]
    if other_roads:  # its links were changed during the day, so only what came since can be shown
        lines = lines[
            next(i for i in range(other_roads[-1] + 1, len(lines)) if isinstance(lines[i], Began)) :
        ]
    for line in lines:
        scorecard.hear(line)
    traffic = sorted({line.time_s: line for line in lines if isinstance(line, Traffic)}.values(), key=_time)
    planned = [line for line in lines if isinstance(line, Planned)]
    end_s = max(map(_time, lines)) + BLOCK_S
    knew = f"history of {', '.join(began.history)}" if began.history else "no history"
    forecasts = [line for line in lines if isinstance(line, Forecast)]
    sections = [
        _forecasts(scorecard.scores(), traffic, forecasts, began),
        _advice([line for line in lines if isinstance(line, Advice)], planned, began, end_s),
        _health(traffic, [line for line in lines if isinstance(line, Trouble)]),
    ]
    span = (
        f"{format_clock(lines[0].time_s)}–{format_clock(traffic[-1].time_s + BLOCK_S if traffic else end_s)}"
    )
    return Document(f"Region {began.region}, {began.date}", f"{span}, {began.mode} mode, {knew}", sections)


def _time(line: Traffic | Began | Forecast | Planned | Advice | Trouble) -> float:
    return line.time_s


def _forecasts(
    scores: Sequence[Score], traffic: Sequence[Traffic], forecasts: Sequence[Forecast], began: Began
) -> Section:
    if not scores:
        return Section("Forecasts", ["No forecast could be set against a reading."])
    cards, panels = [], []
    for quantity, unit in QUANTITIES.items():
        if own := [score for score in scores if score.quantity == quantity]:
            ours, history, persistence = np.average([s.errors for s in own], 0, [s.readings for s in own])
            others = f"history alone {_figure(history)}, persistence {_figure(persistence)}"
            remark = Cell(others, "good" if ours < np.fmin(history, persistence) else "bad")
            cards.append(Card(f"Error in {quantity}", _figure(ours), unit, remark))
            ahead, errors = [score.ahead_min for score in own], np.array([score.errors for score in own])
            marks = [
                Line(name, _COLOURS[name], ahead, errors[:, i], "joined") for i, name in enumerate(SOURCES)
            ]
            axes = Axis("Minutes ahead"), Axis(f"Mean absolute error ({unit})", unit=unit)
            panels.append(Panel(quantity.capitalize(), *axes, marks))
    rows = [
        (
            f"{s.quantity}, {QUANTITIES[s.quantity]}",
            f"{s.ahead_min:g}",
            *map(_figure, (*s.errors, s.mean_read)),
        )
        for s in scores
    ]
    header = ("Of", "Minutes ahead", *map(str.capitalize, SOURCES), "Mean reading")
    best = [card.title.removeprefix("Error in ") for card in cards if card.remark.tone == "good"]
    lead = f"The forecast had the least error in {' and '.join(best) or 'nothing that was read'}."
    method = (
        "Mean absolute errors against five-minute readings, all on the same readings. History alone is the "
        "mean of the earlier days: as they were read if the region learned them, and else as simulated with "
        "no control. Persistence repeats the last five minutes."
    )
    blocks: list[Chart | Table | str] = [
        Chart("forecast-error", "Error by how far ahead", method, panels, columns=len(panels)),
        Table("Mean absolute error", header, rows),
        _against_readings(traffic, forecasts, began),
    ]
    return Section("Forecasts", blocks, lead, cards)


def _against_readings(traffic: Sequence[Traffic], forecasts: Sequence[Forecast], began: Began) -> Chart:
    latest = {f.first_s + i * BLOCK_S: block for f in forecasts for i, block in enumerate(f.blocks)}
    times = [line.time_s + BLOCK_S / 2 for line in traffic]
    gap = [np.full(len(each), np.nan) for each in by_quantity(traffic[0].read)]
    states = [(line.usual, latest.get(line.time_s), line.read) for line in traffic]
    styles = (("history alone", PALETTE[1]), ("forecast", PALETTE[0]), ("read", INK))
    panels = []
    for index, (quantity, unit) in enumerate(QUANTITIES.items()):
        table = np.array([[(by_quantity(s) if s else gap)[index] for s in each] for each in states])
        for column, link in enumerate(began.sources if index == 2 else began.mainline):
            if np.isfinite(table[:, 2, column]).any():
                marks = [
                    Line(name, colour, times, table[:, row, column], "thin" if row == 2 else "line", 0)
                    for row, (name, colour) in enumerate(styles)
                ]
                panels.append(
                    Panel(f"Link {link}: {quantity}", Axis(kind="clock"), Axis(unit, unit=unit), marks)
                )
    caption = "At each time, the last forecast that was made before it."
    return Chart("forecast", "Forecast against what came", caption, panels, columns=1, choose=True)


def _advice(advice: Sequence[Advice], planned: Sequence[Planned], began: Began, end_s: float) -> Section:
    statuses = Counter(line.update.status.replace("_", " ") for line in planned)
    teams = Counter(", ".join(line.team) or "nobody" for line in planned)
    lead = f"{len(planned)} updates: " + ", ".join(f"{count} {status}" for status, count in statuses.items())
    lead += ". Planned by " + "; ".join(f"{team} ({count})" for team, count in teams.items()) + "."
    edges, panels, rows = [*map(_time, advice), end_s], [], []
    for link in began.sources + began.mainline:
        values = np.array([line.values.get(link, np.nan) for line in advice])
        if np.isfinite(values).any():
            unit = "veh/h" if link in began.sources else "km/h"
            mark = Line("advice", PALETTE[0], edges, values, "steps", 0)
            panels.append(Panel(f"Link {link}", Axis(kind="clock"), Axis(unit, unit=unit), [mark]))
            minutes: dict[str | None, float] = defaultdict(float)
            for line, seconds in zip(advice, np.diff(edges), strict=True):
                minutes[line.states.get(link)] += seconds / 60
            rows.append(
                [
                    link,
                    *(
                        f"{minutes[s]:.0f}"
                        for s in ("advised", "set", "sent", "unseen", "operator", "failed")
                    ),
                ]
            )
    if not panels:
        return Section("Advice", ["It advised no metering."], lead)
    header = (
        "Link",
        "Advised only",
        "Set",
        "Sent, not yet running",
        "Withheld: no readings",
        "Operator's lock",
        "Write failed",
    )
    blocks: list[Chart | Table | str] = [
        Table("Minutes with advice", header, rows),
        Chart("advice", "Rates and limits", "A gap is no advice.", panels, shown=6, height=180),
    ]
    return Section("Advice", blocks, lead)


def _health(traffic: Sequence[Traffic], troubles: Sequence[Trouble]) -> Section:
    counts = Counter(pair for line in traffic for pair in line.faulty.items())
    rows = [
        (name, state, f"{100 * count / len(traffic):.0f} %") for (name, state), count in counts.most_common()
    ]
    faults = [(format_clock(each.time_s), each.fault.replace("_", " "), each.detail) for each in troubles]
    caption = f"The first {_MOST_FAULTS} of {len(faults)}." * (len(faults) > _MOST_FAULTS)
    tables = [
        Table("Faults", ("Time", "Kind", "What"), faults[:_MOST_FAULTS], caption, (0, 1, 2)),
        Table("Faulty detectors", ("Detector", "State", "Of the time"), rows, "", (0, 1), len(rows) > 12),
    ]
    return Section(
        "Faults and detectors", [table for table in tables if table.rows] or ["There were no faults."]
    )


def _figure(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:.1f}"

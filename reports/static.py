"""A chart as a Matplotlib figure, for a paper or a notebook."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MultipleLocator

from .charts import INK, Axis, Bars, Chart, Field, Landmark, Line, Panel, Scale, Spans
from .figures import Figures, literal, new_figure
from .wording import clock

_MOST_PANELS = 48
_TICKS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720)
_STYLES: Mapping[str, dict[str, Any]] = {
    "line": {},
    "steps": {},
    "thin": {"linewidth": 0.7, "alpha": 0.5, "marker": ".", "markersize": 3},
    "dashed": {"linestyle": "--"},
    "joined": {"marker": "o", "markersize": 3},
    "dots": {"marker": "o", "markersize": 4, "linestyle": ""},
    "crosses": {
        "marker": "X",
        "markersize": 8,
        "markeredgecolor": "white",
        "linestyle": "",
        "clip_on": False,
    },
    "road": {"linewidth": 4, "solid_capstyle": "round"},
    **{style: {"linestyle": ""} for style in ("tags", "names", "slanted")},
    "bar": {"marker": "s", "markersize": 7, "linestyle": ""},
    "on": {"marker": "<", "markersize": 3.5, "linestyle": ""},
    "off": {
        "marker": ">",
        "markersize": 3.5,
        "linestyle": "",
        "markerfacecolor": "none",
        "markeredgewidth": 0.6,
    },
    "border": {"linestyle": "--", "linewidth": 0.7},
}
_TEXTS: Mapping[str, dict[str, Any]] = {
    "tags": {"xytext": (-4, -4), "ha": "right", "va": "top", "weight": "bold"},
    "names": {"xytext": (7, 0), "va": "center", "fontsize": 7},
    "slanted": {"xytext": (1, 6), "va": "center", "fontsize": 7, "rotation": 60, "rotation_mode": "anchor"},
}
_LANDMARKS = {"on": "on-ramp", "off": "off-ramp", "border": "region border"}


def figures(charts: Sequence[Chart]) -> Figures:
    return Figures({chart.name: partial(draw, chart) for chart in charts})


def draw(chart: Chart) -> Figure:
    panels = chart.panels[: 1 if chart.choose else _MOST_PANELS]
    columns = min(chart.columns + (len(panels) > 12), len(panels))
    rows = math.ceil(len(panels) / columns)
    width = 7.5 if len(panels) == 1 else max(10, 3 * columns)
    figure, axes = new_figure(rows, columns, (width, 0.8 + rows * (0.3 + chart.height / 110)))
    figure.suptitle(literal(chart.title), fontweight="bold")
    for unused in axes[len(panels) :]:
        unused.remove()
    for box, panel in zip(axes, panels, strict=False):
        _panel(box, panel, chart.scale, width / columns)
    if chart.scale is not None:
        label = f"{chart.scale.title.lower()}, {chart.scale.unit}"
        figure.colorbar(axes[0].collections[0], ax=axes[: len(panels)], label=label, aspect=30, pad=0.03)
    kinds = {landmark.kind for panel in panels for landmark in panel.landmarks}
    keys = chart.legend | {name: (INK, kind) for kind, name in _LANDMARKS.items() if kind in kinds}
    if keys:
        handles = [Line2D([], [], color=colour, **_STYLES[style]) for colour, style in keys.values()]
        across = max(1, min(len(keys), int(width * 12 / (6 + max(map(len, keys))))))
        figure.legend(handles, map(literal, keys), loc="outside lower center", ncols=across, frameon=False)
    return figure


def _panel(box: Any, panel: Panel, scale: Scale | None, inches: float) -> None:
    box.set_title(_short(panel.title, 11 * inches), fontsize=10, loc="left")
    bars = [mark for mark in panel.marks if isinstance(mark, Bars)]
    for mark in panel.still:
        if isinstance(mark, Line):
            x, y = np.asarray(mark.x, dtype=float), np.asarray(mark.y, dtype=float)
            if mark.style == "steps":
                x, y = np.repeat(x, 2)[1:-1], np.repeat(y, 2)
            is_crowded = mark.style == "road" and not any(mark is own for own in panel.marks)
            style = {"linewidth": 1.2} | _STYLES[mark.style] | ({"linewidth": 1.6} if is_crowded else {})
            box.plot(x, y, color=mark.colour, **style)
            for tag, *point in zip(mark.notes, x, y, strict=True) if mark.style in _TEXTS else ():
                box.annotate(literal(tag), point, textcoords="offset points", **_TEXTS[mark.style])
        elif isinstance(mark, Spans):
            starts, rows = np.asarray(mark.starts), np.asarray(mark.rows)
            spans = np.column_stack([starts, mark.lengths])
            for row in np.unique(rows):
                box.broken_barh(spans[rows == row], (row - 0.33, 0.66), color=mark.colour, linewidth=0.4)
        elif isinstance(mark, Field) and scale is not None:
            colours = LinearSegmentedColormap.from_list("", list(scale.colours))
            limits = {"vmin": scale.low, "vmax": scale.high}
            box.pcolormesh(mark.x, mark.y, mark.values, cmap=colours, rasterized=True, **limits)
    if panel.x.kind == "map":
        box.set_aspect("equal", "datalim")
        box.set_axis_off()
        return
    _bars(box, bars)
    _landmarks(box, panel.landmarks)
    _axis(box, "x", panel.x, inches)
    _axis(box, "y", panel.y, inches)
    if scale is None:
        box.grid(axis="x" if panel.y.kind == "rows" else "y", color="0.92")


def _bars(box: Any, bars: list[Bars]) -> None:
    table = np.array([bar.values for bar in bars], dtype=float)
    slots = len(bars) if bars and np.isfinite(table).sum(axis=0).max() > 1 else 1
    for index, (bar, values) in enumerate(zip(bars, table, strict=True)):
        rows = np.arange(len(values)) + 0.75 * ((index % slots + 0.5) / slots - 0.5)
        whiskers = None if bar.low is None else np.abs(np.array([bar.low, bar.high], dtype=float) - values)
        box.barh(rows, values, 0.75 / slots, color=bar.colour, xerr=whiskers, error_kw={"linewidth": 0.8})


def _landmarks(box: Any, landmarks: Sequence[Landmark]) -> None:
    across = box.get_yaxis_transform()
    for kind, x in (("on", 1.012), ("off", 1.032)):
        if heights := [landmark.y for landmark in landmarks if landmark.kind == kind]:
            box.plot([x] * len(heights), heights, color=INK, transform=across, clip_on=False, **_STYLES[kind])
    backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
    for landmark in landmarks:
        text = {"s": _short(landmark.label, 48), "transform": across, "fontsize": 7.5}
        if landmark.tag:
            box.text(1.05, landmark.y, va="center", **text | {"s": _short(landmark.tag, 14), "fontsize": 6.5})
        elif landmark.kind == "border":
            box.axhline(landmark.y, color=INK, **_STYLES["border"])
        elif landmark.kind == "region":
            box.text(0.01, landmark.y, va="center", bbox=backing, **text)
        elif landmark.kind == "branch":
            box.text(0.5, landmark.y, va="top", ha="center", **text)


def _axis(box: Any, name: str, axis: Axis, inches: float) -> None:
    ruler = getattr(box, f"{name}axis")
    ruler.set_label_text(literal(axis.title))
    ruler.set_tick_params(labelsize=9)
    if axis.kind == "log":
        box.set(**{f"{name}scale": "log"})
    elif axis.kind == "rows":
        ruler.set_ticks(range(len(axis.labels)), [_short(label, 6 * inches) for label in axis.labels])
        box.set(**{f"{name}lim": (len(axis.labels) - 0.5, -0.5)})
    elif axis.span is None and axis.from_zero:
        low = min(ruler.get_data_interval()[0], 0.0)
        box.set(**{f"{name}lim": (0.0 if low == 0 else None, None)})
    if axis.ticks:
        ruler.set_ticks(axis.ticks, map(literal, axis.labels))
    if axis.span is not None:
        box.set(**{f"{name}lim": axis.span})
        if axis.kind == "clock":
            least = (axis.span[1] - axis.span[0]) / 60 / (1.3 * inches)
            step = next(
                (minutes for minutes in _TICKS_MIN if minutes >= least), 1440 * math.ceil(least / 1440)
            )
            ruler.set_major_locator(MultipleLocator(60 * step))
            ruler.set_major_formatter(FuncFormatter(lambda seconds, _: clock(seconds)))


def _short(text: str, most: float) -> str:
    return literal(text if len(text) <= most else text[: int(most) - 1] + "…")

"""Plots of a scaling study: each measure against one of the quantities that were swept."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from matplotlib.figure import Figure

from .figures import literal, new_figure

Rows = Sequence[Mapping[str, Any]]

AXES = {"agents": "agents", "length_km": "length of the network (km)", "delay": "longest message delay (ms)"}
MEASURES = [
    ("seconds_to_99", "time to 99 % (s)", 1.0),
    ("iterations_to_99", "solves an agent to 99 %", 1.0),
    ("messages", "messages between agents", 1.0),
    ("bytes", "sent between agents (MB)", 1e-6),
    ("memory_mb", "memory of all agents (MB)", 1.0),
    ("projected_seconds", "PROJECTION, a core an agent: whole plan (s)", 1.0),
]
_SERIES = {
    "scenario": "{}",
    "variant": "{}",
    "agents": "{} agents",
    "partition": "{}",
    "schedule": "{}",
    "delay": "{:g} ms",
}


def swept(trials: Rows) -> list[str]:
    """The axes along which the trials differ."""
    varied = [axis for axis in AXES if len({trial[axis] for trial in trials}) > 1]
    if "agents" in varied and "length_km" in varied and not _varies_within_scenario(trials, "agents"):
        varied.remove("agents")
    return varied or ["agents"]


def series_along(trials: Rows, axis: str) -> Mapping[str, Rows]:
    """The trials that differ only along the axis, or in their seed, by label."""
    apart = [name for name in _SERIES if name != axis and _varies_within_scenario(trials, name)]
    if axis != "length_km" and len({trial["scenario"] for trial in trials}) > 1:
        apart.insert(0, "scenario")
    series = defaultdict(list)
    for trial in trials:
        series[", ".join(_SERIES[name].format(trial[name]) for name in apart)].append(trial)
    return series


def sweep_figures(trials: Rows) -> dict[str, Figure]:
    return {f"by_{axis}": plot_sweep(trials, axis) for axis in swept(trials)}


def plot_sweep(trials: Rows, axis: str) -> Figure:
    """Dots are trials; lines join the medians."""
    series = series_along(trials, axis)
    figure, panels = new_figure(2, 3, size=(13, 7))
    for panel, (measure, title, factor) in zip(panels, MEASURES, strict=True):
        for label, members in series.items():
            points = [(t[axis], t[measure] * factor) for t in members if t[measure] is not None]
            xs = sorted({x for x, _ in points})
            medians = [median(y for x, y in points if x == at) for at in xs]
            (line,) = panel.plot(
                xs, medians, "--" if measure == "projected_seconds" else "-", label=literal(label)
            )
            panel.plot([x for x, _ in points], [y for _, y in points], "o", ms=4, color=line.get_color())
        panel.set(title=title, xlabel=AXES[axis], ylim=(0, None))
        panel.xaxis.get_major_locator().set_params(integer=True)
        panel.grid(alpha=0.3)
    if any(series):
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _varies_within_scenario(trials: Rows, name: str) -> bool:
    return len({(t["scenario"], t.get(name)) for t in trials}) > len({t["scenario"] for t in trials})

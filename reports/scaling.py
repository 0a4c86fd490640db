"""The report of a scaling study."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import PurePath
from statistics import median
from typing import Any

from .charts import Axis, Cell, Chart, Document, Line, Panel, Section, Table, colour, settings_table
from .scale_plots import AXES, MEASURES, Rows, series_along, swept
from .wording import clock, counted, number

_GOOD = ("converged", "completed", "skipped")
_AT_THE_END = [
    ("solve_seconds", "whole plan, measured (s)", 1.0),
    ("share_of_saving", "share of saving (%)", 100.0),
]


@dataclass(frozen=True)
class _Labels:
    scenario: str
    agents: int
    partition: str
    schedule: str
    delay: float
    seed: int
    variant: str = field(default="", kw_only=True)


@dataclass(frozen=True)
class Trial(_Labels):
    length_km: float
    status: str
    share_of_saving: float | None
    seconds_to_99: float | None
    iterations_to_99: int | None
    solve_seconds: float
    projected_seconds: float | None
    messages: float
    bytes: float
    memory_mb: float


@dataclass(frozen=True)
class AgentWork(_Labels):
    region: str
    busy_seconds: float


@dataclass(frozen=True)
class Common:
    at_s: float
    settings: Mapping[str, Any]


@dataclass(frozen=True)
class Scaling:
    """What the report needs of the study's summary.json."""

    study: Common
    trials: tuple[Trial, ...]
    agents: tuple[AgentWork, ...]


def scaling_document(scaling: Scaling) -> Document:
    names = {trial.scenario: PurePath(trial.scenario).name for trial in scaling.trials}
    if len(set(names.values())) < len(names):
        names = {name: name for name in names}
    work: dict[tuple[Any, ...], list[AgentWork]] = {}
    for agent in scaling.agents:
        work.setdefault(_key(agent), []).append(agent)
    trials = [
        asdict(trial) | {"scenario": names[trial.scenario], "work": work.get(_key(trial), [])}
        for trial in scaling.trials
    ]
    charts = [_sweep(trials, axis) for axis in swept(trials)] if trials else []
    sections = [
        Section("Result", charts, _verdict(scaling.trials)),
        Section("Trials", [_table(trials), settings_table({"Value": scaling.study.settings})]),
    ]
    subtitle = f"{counted(len(trials), 'trial')} · one plan each, at {clock(scaling.study.at_s)}"
    return Document(f"Scaling: {', '.join(names.values())}", subtitle, sections)


def _key(labels: _Labels) -> tuple[Any, ...]:
    return tuple(getattr(labels, name) for name in _Labels.__dataclass_fields__)


def _verdict(trials: Sequence[Trial]) -> str:
    possible = [trial for trial in trials if trial.share_of_saving is not None]
    if not possible:
        return "There was nothing to save at this time of day, so no trial has a time to 99 %."
    times = sorted(trial.seconds_to_99 for trial in possible if trial.seconds_to_99 is not None)
    text = f"{len(times)} of {counted(len(possible), 'trial')} reached 99 % of the achievable saving"
    if times:
        text += f", in {' to '.join(dict.fromkeys(number(time, 2) for time in (times[0], times[-1])))} s"
    idle = len(trials) - len(possible)
    return f"{text}." + (f" In {idle} more there was nothing to save." if idle else "")


def _sweep(trials: Rows, axis: str) -> Chart:
    series = series_along(trials, axis)
    places = sorted({trial[axis] for trial in trials})
    ticks = places if len(places) <= 8 and axis == "agents" else []
    x_axis = Axis(AXES[axis], ticks=ticks, labels=[f"{tick:g}" for tick in ticks], from_zero=False)
    panels = []
    for measure, title, factor in [*MEASURES, *_AT_THE_END]:
        marks = []
        decimals = 0 if measure in ("iterations_to_99", "messages", "memory_mb") else 3
        for index, (label, members) in enumerate(series.items()):
            points = [(t[axis], t[measure] * factor) for t in members if t[measure] is not None]
            xs = sorted({x for x, _ in points})
            medians = [median(y for x, y in points if x == at) for at in xs]
            marks.append(
                Line(label, colour(index), [p[0] for p in points], [p[1] for p in points], "dots", decimals)
            )
            marks.append(Line(label, colour(index), xs, medians, "line", decimals))
        panels.append(Panel(title[0].upper() + title[1:], x_axis, Axis(), marks))
    dots = []
    for index, (label, members) in enumerate(series.items()):
        agents = [(trial[axis], agent) for trial in members for agent in trial["work"]]
        busy, regions = [agent.busy_seconds for _, agent in agents], [agent.region for _, agent in agents]
        dots.append(Line(label, colour(index), [x for x, _ in agents], busy, "dots", 3, regions))
    panels.append(Panel("Each agent's busy time (s)", x_axis, Axis(unit="s"), dots))
    caption = (
        "Dots are trials, and lines join their medians. Times were measured with the cores that the agents "
        "had. The projection was not: it is worked out from measured solve and message times."
    )
    return Chart(f"by-{axis}", f"By {AXES[axis]}", caption, panels, 3, 230)


def _table(trials: Rows) -> Table:
    header = ["Scenario", "Partition", "Schedule", "Status", "Agents", "Delay, ms", "Seed", "Share of saving"]
    header += [
        "To 99\xa0%, s",
        "To 99\xa0%, solves",
        "Whole plan, s",
        "Projected, s",
        "Messages",
        "Memory, MB",
    ]
    rows: list[list[str | Cell]] = [
        [
            Cell(", ".join(filter(None, (trial["scenario"], trial["variant"])))),
            trial["partition"],
            trial["schedule"],
            Cell(trial["status"].replace("_", " "), "" if trial["status"] in _GOOD else "bad"),
            str(trial["agents"]),
            f"{trial['delay']:g}",
            str(trial["seed"]),
            "–" if trial["share_of_saving"] is None else f"{number(100 * trial['share_of_saving'])} %",
            number(trial["seconds_to_99"], 2),
            number(trial["iterations_to_99"], 0),
            number(trial["solve_seconds"], 2),
            number(trial["projected_seconds"], 2),
            number(trial["messages"], 0),
            number(trial["memory_mb"], 0),
        ]
        for trial in trials
    ]
    return Table("Every trial", header, rows, "scale.csv has these and more.", (0, 1, 2, 3))

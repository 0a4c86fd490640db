"""How the plans came about: convergence by update, each agent's work, and faults."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from ..protocols import Fault, Update
from .charts import (
    ALARM,
    LIGHT_TO_DARK,
    Axis,
    Cell,
    Chart,
    Field,
    Line,
    Panel,
    Scale,
    Section,
    Spans,
    Table,
    height_for,
    rounded_up,
)
from .prices import agreed_prices
from .runs import Group, Run
from .wording import clock, counted, number

_MOST_SPANS = 60_000  # in all timelines of a report
_MOST_FAULT_ROWS = 500
_MOST_RESIDUALS = 4000  # points of one run in a panel
_ENDINGS = {"converged": "converged", "completed": "took all their steps", "skipped": "needed no solves"}
_CANDIDATES = {"plan": "an optimised plan", "rule": "the feedback rule", "none": "no control"}


def solving_sections(group: Group) -> list[Section]:
    runs = [run for run in group.controlled if run.result.updates]
    if not runs:
        return []
    lead = " ".join((f"{run.label}: " if len(group.controlled) > 1 else "") + _outcome(run) for run in runs)
    blocks: list[Chart | Table] = [
        _convergence(group, runs),
        *agreed_prices(group),
        *_timeline(group, runs),
        *_one_plan(group, runs),
        *_faults(runs, len(group.controlled) > 1),
    ]
    return [Section("Plans and agents", blocks, lead)]


def _outcome(run: Run) -> str:
    updates = run.result.updates
    methods = dict.fromkeys(update.method for update in updates if update.method not in ("", "none"))
    text = (
        f"The method was {' and '.join(methods)}. " * bool(methods) + f"Of {counted(len(updates), 'plan')}, "
    )
    text += ", ".join(
        f"{count} " + _ENDINGS.get(status, f"ended with “{status.replace('_', ' ')}”")
        for status, count in Counter(update.status for update in updates).most_common()
    )
    chosen = Counter(update.chosen or ("plan" if update.applied else "none") for update in updates)
    applied = (f"{words} in {chosen[name]}" for name, words in _CANDIDATES.items() if chosen[name])
    text, result = f"{text}. Applied: {', '.join(applied)}.", run.result
    if result.has_own_objective:
        before, after = (
            number(x or 0.0, 1) for x in (result.no_control_objective_veh_h, result.objective_veh_h)
        )
        text += f" Their objective came to {after} veh·h, against {before} with no control."
    return f"{text} {fault_summary(run) or 'There were no faults.'}"


def fault_summary(run: Run) -> str:
    if not (faults := run.result.faults):
        return ""
    regions = list(dict.fromkeys(fault.region for fault in faults if fault.region))
    where = f" in {', '.join(regions) if len(regions) <= 4 else counted(len(regions), 'region')}"
    times = sorted(fault.time_s for fault in faults)
    first, last = clock(times[0]), clock(times[-1])
    when = f"at {first}" if first == last else f"from {first} to {last}"
    return f"Faults were recorded{where if regions else ''}, {when}."


def _saving(update: Update) -> float | None:
    if update.predicted_veh_h is None or update.predicted_no_control_veh_h is None:
        return None
    return update.predicted_no_control_veh_h - update.predicted_veh_h


def _convergence(group: Group, runs: list[Run]) -> Chart:
    def panel(title: str, axis: Axis, decimals: int, figure: Callable[[Update], float | None]) -> Panel:
        marks = []
        for run in runs:
            updates = run.result.updates
            x = np.array([update.time_s for update in updates])
            y = np.array([figure(update) for update in updates], dtype=float)
            notes = [update.status.replace("_", " ") for update in updates]
            marks.append(Line(run.label, run.colour, x, y, "joined", decimals, notes))
            if late := [index for index, update in enumerate(updates) if update.status not in _ENDINGS]:
                why = [notes[index] for index in late]
                marks.append(Line("cut short", ALARM, x[late], y[late], "crosses", decimals, why))
        return Panel(title, group.clock, axis, marks)

    panels = [
        panel("Wall time", Axis("seconds", unit="s"), 3, lambda update: update.solve_seconds),
        panel("Solves of the busiest agent", Axis("solves", unit="solves"), 0, lambda u: u.iterations),
        panel("Expected saving over the horizon", Axis("veh·h", unit="veh·h"), 2, _saving),
    ]
    caption = "One point a plan."
    if all(len(run.result.updates) == 1 and run.result.updates[0].history for run in runs):
        panels, caption = [_progress(runs)], "One point for each time that the plan was checked."
    for part, words in (("primal", "flows"), ("dual", "prices")):
        if paths := [path for run in runs if (path := _by_iteration(run, f"{part}_residuals"))]:
            title = f"{part.capitalize()} residual within each plan"
            panels.append(Panel(title, Axis("iteration"), Axis("residual", "log"), paths))
            caption += f" The {part} residual is how far neighbours disagree on the {words} at their border."
    if paths := [path for run in runs if (path := _residuals(run))]:
        panels.append(Panel("Residual within each plan", Axis("solves"), Axis("residual", "log"), paths))
        caption += " The residual measures how far neighbours still are from agreeing."
    return Chart("convergence", "Convergence by update", caption, panels, 2, 220)


def _progress(runs: list[Run]) -> Panel:
    """For runs of a single plan, which have no course over the day to show."""
    marks = []
    for run in runs:
        update = run.result.updates[0]
        checks = np.array([(c.get("seconds"), c.get("cost_veh_h")) for c in update.history], dtype=float)
        before = np.array(update.predicted_no_control_veh_h, dtype=float)
        marks.append(Line(run.label, run.colour, checks[:, 0], before - checks[:, 1], "joined"))
    return Panel("Expected saving over the horizon", Axis("seconds"), Axis("veh·h", unit="veh·h"), marks)


def _by_iteration(run: Run, name: str) -> Line | None:
    """Of a long run, plans at even intervals."""
    updates = [update for update in run.result.updates if getattr(update, name)]
    every = 1 + sum(len(getattr(update, name)) for update in updates) // _MOST_RESIDUALS
    points: list[tuple[float, float, str]] = []
    for update in updates[::every]:
        note, residuals = f"plan of {clock(update.time_s)}", enumerate(getattr(update, name), start=1)
        points += [(solve, residual, note) for solve, residual in residuals if residual > 0]
        points.append((np.nan, np.nan, ""))
    return _path(run, points)


def _path(run: Run, points: list[tuple[float, float, str]]) -> Line | None:
    if not any(note for _, _, note in points):
        return None
    x, y, notes = zip(*points, strict=True)
    return Line(run.label, run.colour, x, y, "thin", 0, notes)


def _residuals(run: Run) -> Line | None:
    """Results of releases 1 and 2 have one residual, at each check."""
    points: list[tuple[float, float, str]] = []
    for update in (update for update in run.result.updates if not update.method):
        checks = [(check.get("iterations"), check.get("residual")) for check in update.history]
        for solves, residual in checks or [(update.iterations, update.residual)]:
            if solves is not None and residual is not None and residual > 0:
                points.append((solves, residual, f"plan of {clock(update.time_s)}"))
        points.append((np.nan, np.nan, ""))
    return _path(run, points)


def _agents(run: Run) -> list[str]:
    names = [*run.result.regions.values(), *(name for update in run.result.updates for name in update.agents)]
    return list(dict.fromkeys([*names, *(fault.region or "all" for fault in run.result.faults)]))


def _spans(update: Update, agent: str) -> list[list[float]]:
    return update.agents.get(agent, {}).get("busy", [])


def _timeline(group: Group, runs: list[Run]) -> list[Chart]:
    panels, busiest = [], 1.0
    for run in runs:
        updates, names = run.result.updates, _agents(run)
        if not names:
            continue
        busy = np.full((len(names), len(updates)), np.nan)
        for column, update in enumerate(updates):
            for name in update.agents:
                busy[names.index(name), column] = 1000 * sum(length for _, length in _spans(update, name))
        busiest = max(busiest, np.nan_to_num(busy).max())
        edges = [*(update.time_s for update in updates), run.result.times_s[-1]]
        marks: list[Field | Line] = [Field(edges, np.arange(len(names) + 1) - 0.5, busy, names)]
        spots: dict[tuple[float, int], list[str]] = {}  # a fault and its fallback share one cross
        for fault in run.result.faults:
            spot = fault.time_s, names.index(fault.region or "all")
            spots.setdefault(spot, []).append(_told(fault))
        if spots:
            times, rows = map(list, zip(*spots, strict=True))
            notes = ["; ".join(texts) for texts in spots.values()]
            marks.append(Line("fault, fallback or recovery", ALARM, times, rows, "crosses", 0, notes))
        panels.append(Panel(run.label, group.clock, Axis(kind="rows", labels=names), marks))
    if not panels:
        return []
    caption = "How long each agent computed for each plan. Blank: it did not report."
    scale = Scale("Computing", "ms", 0.0, rounded_up(busiest), LIGHT_TO_DARK[1:4])
    height = height_for(max(len(panel.y.labels) for panel in panels))
    return [Chart("timeline", "Agents over the run", caption, panels, 1, height, scale)]


def _one_plan(group: Group, runs: list[Run]) -> list[Chart]:
    plans = [(run, update) for run in runs for update in run.result.updates if update.agents]
    plans.sort(key=lambda plan: -plan[1].solve_seconds)
    panels: list[Panel] = []
    room = _MOST_SPANS * group.share
    for run, update in plans:
        names = _agents(run)
        spans = np.array([(row, *span) for row, name in enumerate(names) for span in _spans(update, name)])
        room -= len(spans) + 100
        if panels and room < 0:
            break
        if not len(spans):
            continue
        title = f"{clock(update.time_s)}, {number(update.solve_seconds, 2)} s"
        axis = Axis("ms since the plan began", span=(0.0, 1000 * update.solve_seconds), unit="ms")
        work = Spans("", run.colour, spans[:, 0], 1000 * spans[:, 1], 1000 * spans[:, 2])
        title = f"{run.label}: {title}" if len(runs) > 1 else title
        panels.append(Panel(title, axis, Axis(kind="rows", labels=names), [work]))
    if not panels:
        return []
    caption = (
        "Each bar is a solve or a simulation; in between, the agent waits for messages or for a core. "
        "The slowest plan comes first."
    )
    if len(panels) < len(plans):
        caption += f" The page holds the {len(panels)} slowest of {len(plans)}."
    height = height_for(max(len(panel.y.labels) for panel in panels))
    return [Chart("solves", "Agents within one plan", caption, panels, 1, height, choose=True)]


def _told(fault: Fault) -> str:
    return f"{fault.kind.replace('_', ' ')}: {fault.detail}"


def _faults(runs: list[Run], several: bool) -> list[Table]:
    rows: list[list[str | Cell]] = [
        [
            clock(fault.time_s),
            *[Cell(run.label, swatch=run.colour)] * several,
            fault.region or "all",
            _told(fault),
        ]
        for run in runs
        for fault in run.result.faults
    ]
    caption = "summary.json lists the rest." if len(rows) > _MOST_FAULT_ROWS else ""
    header = ["Time", *["Run"] * several, "Region", "What happened"]
    table = Table("Faults", header, rows[:_MOST_FAULT_ROWS], caption, (0, 1, 2, 3), len(rows) > 10)
    return [table] if rows else []

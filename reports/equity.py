"""Who gains and who pays: delay by region and by ramp, and what a vehicle costs at each border."""

import numpy as np

from ..dynamics.scenario import Array
from ..results.ramps import storage_veh, wait_limit_s, waiting_veh
from .charts import ALARM, Axis, Bars, Cell, Chart, Line, Panel, Section, Table, height_for
from .entrances import Paired, entrance_blocks, winners_and_losers
from .prices import border_costs
from .runs import Group, Run
from .wording import difference, duration, number, rough

_MOST_BARS = 15
_DELAY = Axis("delay, veh·h", unit="veh·h")


def equity_section(group: Group, has_days: bool = False) -> Section:
    trips = entrance_blocks(group.road, [_paired(group, run) for run in group.rivals], group.reference.label)
    blocks = [*([] if has_days else trips), *_by_ramp(group), *_by_region(group), *border_costs(group)]
    return Section(
        "Who gains and who pays" if group.controlled else "Where the delay is", blocks, _lead(group)
    )


def who_pays(group: Group) -> str:
    """By trip, under the best run."""
    if not group.rivals:
        return ""
    return f"With {group.best.label}: " * (len(group.rivals) > 1) + winners_and_losers(
        group.road, _paired(group, group.best)
    )


def _paired(group: Group, run: Run) -> Paired:
    return Paired(run.label, run.colour, [group.reference.outcome], [run.outcome])


def _lead(group: Group) -> str:
    if len(group.rivals) != 1:
        return ""
    change = group.best.trace.delay_veh_h - group.reference.trace.delay_veh_h
    queues = np.array([link.is_source for link in group.links])

    def moved(hours: float) -> str:
        if abs(hours) < 0.05:
            return "did not change"
        return f"{'rose' if hours > 0 else 'fell'} by {rough(abs(hours))} veh·h"

    return (
        f"Delay on the mainline {moved(change[~queues].sum())}; "
        f"waiting at ramps and entrances {moved(change[queues].sum())}."
    )


def is_too_long(run: Run, column: int, wait_s: float) -> bool:
    """Waits are known to a step."""
    limit_s = wait_limit_s(run.result, run.result.links[column])
    return limit_s is not None and wait_s > limit_s + run.result.dt_s


def wait_cells(run: Run, column: int, wait_s: float) -> list[Cell]:
    """The longest wait and its limit, in minutes."""
    limit_s = wait_limit_s(run.result, run.result.links[column])
    longest = Cell(number(wait_s / 60), "bad" if is_too_long(run, column, wait_s) else "")
    return [longest, Cell(number(limit_s and limit_s / 60))]


def _mean_waits_min(run: Run) -> Array:
    """[link] delay for each vehicle served, and NaN where there was none."""
    served = run.trace.flow.sum(axis=0)
    return 60 * run.trace.delay_veh_h / np.where(served >= 1, served, np.nan)


def _by_region(group: Group) -> list[Chart | Table]:
    regions = group.regions(group.baseline)
    of_link = np.array([regions.get(link.id, "whole network") for link in group.links], dtype=object)
    names = list(dict.fromkeys(regions.values())) or ["whole network"]
    member = np.array(names, dtype=object)[:, None] == of_link
    extents = (group.road.extent({link for link in regions if regions[link] == name}) for name in names)
    names = [": ".join(filter(None, pair)) for pair in zip(names, extents, strict=True)]
    queues = np.array([link.is_source for link in group.links])
    parts = {
        "All delay": member,
        "On the mainline": member & ~queues,
        "At ramps and entrances": member & queues,
    }
    delay = {run: [links @ run.trace.delay_veh_h for links in parts.values()] for run in group.runs}
    low, high = min(np.min(list(delay.values())), 0.0), max(np.max(list(delay.values())), 1.0)
    axis = Axis(_DELAY.title, span=(1.05 * low, 1.05 * high), unit=_DELAY.unit)
    panels = [
        Panel(
            title,
            axis,
            Axis(kind="rows", labels=names),
            [Bars(r.label, r.colour, delay[r][i]) for r in delay],
        )
        for i, title in enumerate(parts)
    ]
    caption = "Delay is counted where it occurs, wherever those drivers came from."
    if group.divided and len(group.controlled) > 1:
        caption += f" The regions are those of {group.divided.label}."
    header, rows = ["Region", group.reference.label], []
    for run in group.rivals:
        header += [run.label, "change"]
    for index, name in enumerate(names):
        before = delay[group.reference][0][index]
        row: list[str | Cell] = [name, rough(before)]
        for run in group.rivals:
            row += [rough(delay[run][0][index]), difference(delay[run][0][index], before)]
        rows.append(row)
    chart = Chart("regions", "Delay by region", caption, panels, 2, height_for(len(names), len(group.runs)))
    return [chart, Table("Delay by region in figures, veh·h", header, rows, folded=True)]


def _by_ramp(group: Group) -> list[Chart | Table]:
    columns = [column for column, link in enumerate(group.links) if link.is_source]
    if not columns:
        return []
    longest = {run: run.longest_waits_s for run in group.runs}
    worst = np.max(list(longest.values()), axis=0)
    columns.sort(key=lambda column: -worst[column])
    delayed = [column for column in columns if worst[column] > 0][:_MOST_BARS]
    served = {run: run.trace.flow.sum(axis=0) for run in group.runs}
    queues = {run: waiting_veh(run.result, run.trace).max(axis=0) for run in group.runs}
    means = {run: _mean_waits_min(run) for run in group.runs}

    def row(column: int, run: Run) -> list[str | Cell]:
        return [
            group.source_label(column) if run is group.baseline else "",
            Cell(run.label, swatch=run.colour),
            rough(served[run][column].round()),
            rough(run.trace.delay_veh_h[column]),
            number(means[run][column]),
            *wait_cells(run, column, longest[run][column]),
            number(queues[run][column], 0),
            number(storage_veh(run.result, group.links[column]), 0),
            Cell(duration(run.spill_back_s[column]), "bad") if run.spill_back_s[column] else "–",
        ]

    header = [
        "Ramp",
        "Run",
        "Served, veh",
        "Delay, veh·h",
        "Mean wait, min",
        "Longest wait, min",
        "Limit, min",
    ]
    header += ["Longest queue, veh", "Storage, veh", "Over storage"]
    rows = [row(column, run) for column in columns for run in group.runs]
    table = Table("Every ramp in figures", header, rows, "", (0, 1), True)
    if not delayed:
        return [table]
    names = Axis(kind="rows", labels=[group.source_label(column) for column in delayed])
    totals = [Bars(run.label, run.colour, run.trace.delay_veh_h[delayed]) for run in group.runs]
    waits: list[Bars | Line] = [Bars(r.label, r.colour, longest[r][delayed] / 60) for r in group.runs]
    limits = np.array([wait_limit_s(group.best.result, group.links[c]) for c in delayed], dtype=float) / 60
    if len(limited := np.flatnonzero(limits > 0)):
        waits.append(Line("limit", ALARM, limits[limited], limited, "crosses", 0))
    panels = [
        Panel("The driver who waited longest", Axis("wait, min", unit="min"), names, waits),
        Panel("All drivers together", _DELAY, names, totals),
    ]
    caption = "Time spent waiting to enter the freeway, first in, first out. A wait ends when the run does."
    if len(delayed) < len(columns):
        caption += " Ramps and entrances with shorter waits, or none, are left out."
    return [
        Chart("ramps", "Waiting at ramps", caption, panels, 2, height_for(len(delayed), len(group.runs))),
        table,
    ]

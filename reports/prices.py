"""One more vehicle across a border between regions: what it cost, and what the agents charged for it."""

import numpy as np

from ..dynamics.network import Indices
from ..results.series import crossing_ends, prices_in_force
from .charts import Axis, Cell, Chart, Line, Panel, Table, colour
from .runs import Group, Run
from .wording import clock, number

_FEW_PLANS = 3
_MOST_BORDERS = 8
_MOST_TIMES = 24


def border_costs(group: Group) -> list[Chart]:
    """Of the first run that has regions."""
    if (run := group.divided) is None:
        return []
    from ..results.replay import replay_of  # only now, since it loads compiled code

    result, regions, turns = run.result, run.result.regions, run.result.scenario.turns
    pairs = [(link, way) for link in regions for way in turns[link] if way in regions]
    borders = {
        way: f"{regions[link]} → {regions[way]}: {group.road.place(result.scenario.link[way])}"
        for link, way in pairs
        if regions[link] != regions[way]
    }
    if not borders or (replay := replay_of(result)) is None:
        return []
    columns = [column for column, link in enumerate(result.links) if link.id in borders][:_MOST_BORDERS]
    count = min(_MOST_TIMES, replay.affordable // len(columns))
    steps = np.arange(0, len(result.controls), -(-len(result.controls) // count))
    marks = []
    for index, column in enumerate(columns):
        costs = [replay.one_more_min(column, step) for step in steps.tolist()]
        marks.append(
            Line(borders[result.links[column].id], colour(index), result.times_s[steps], costs, "joined", 1)
        )
    caption = (
        "The run simulated again with one more vehicle just past a border: the time that this adds for "
        "itself and all others, until the run ends. In free flow it is that vehicle's own trip. Before a "
        "bottleneck it is far more, since everyone is served later until the queue clears; there, "
        "coordination pays."
    )
    caption += f" These are the first {len(columns)} of {len(borders)} borders." * (
        len(columns) < len(borders)
    )
    panel = Panel(run.label, group.clock, Axis("minutes", unit="min"), marks)
    return [Chart("borders", "The cost of one more vehicle", caption, [panel], 1, 280)]


def _price_intervals(group: Group, run: Run) -> Indices:
    """Their first steps. Finer than a plan, a long run's prices would show little but a sawtooth."""
    result, steps = run.result, len(run.result.controls)
    plans = np.unique([round((price.time_s - result.start_s) / result.dt_s) for price in result.prices])
    plans = plans[(plans >= 0) & (plans < steps)]
    return plans if len(plans) > _FEW_PLANS else np.arange(0, steps, group.interval_steps)


def agreed_prices(group: Group) -> list[Chart | Table]:
    panels = []
    rows: list[list[str | Cell]] = []
    for run in group.controlled:
        result, marks = run.result, []
        firsts = _price_intervals(group, run)
        edges = result.times_s[np.append(firsts, len(result.controls))]
        for crossing, price in prices_in_force(result).items():
            if np.isnan(price).all():
                continue
            region, link = crossing_ends(result, crossing)
            place = group.road.place(result.scenario.link[link]) if link in result.scenario.link else link
            name = f"{region} → {result.regions.get(link, '')}: {place}"
            known = np.add.reduceat((~np.isnan(price)).astype(float), firsts)
            mean = np.add.reduceat(np.nan_to_num(price), firsts) / np.where(known > 0, known, np.nan)
            marks.append((name, edges, mean))
            figures = [number(float(figure(price))) for figure in (np.nanmin, np.nanmean, np.nanmax)]
            peak = clock(result.times_s[np.nanargmax(price)])
            rows.append([name, Cell(run.label, swatch=run.colour), *figures, peak])
        if marks:
            panels.append((run.label, marks))
    if not panels:
        return []
    colours = {name: colour(index) for index, name in enumerate(dict.fromkeys(str(row[0]) for row in rows))}
    axis = Axis("minutes per vehicle", unit="min/veh")
    drawn = [
        Panel(label, group.clock, axis, [Line(name, colours[name], x, y, "steps") for name, x, y in marks])
        for label, marks in panels
    ]
    caption = (
        "What each plan charged for one more vehicle across a border: the dual variable that the agents "
        "agree on. It is a signal for planning and no cost to drivers. It counts only the plan's horizon, "
        "and includes the charge on vehicles left at its end, which with field rules is far more than their "
        "time to the exit. Runs of many plans show the mean for each plan."
    )
    header = ["Border", "Run", "Lowest", "Mean", "Highest", "Highest at"]
    return [
        Chart("prices", "Prices that the agents planned with", caption, drawn, 2, 320),
        Table("Prices in figures, minutes per vehicle", header, rows, words=(0, 1), folded=True),
    ]

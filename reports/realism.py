"""How far a calibrated road can be trusted: the model with no control, beside what was measured."""

from collections.abc import Iterable, Sequence
from statistics import stdev

from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..results.realism import (
    Realism,
    agree,
    comparison_of,
    distinct,
    side_by_side,
    typical,
    validation_of,
)
from .charts import Cell, Section, Table
from .roadmap import lay_out
from .units import KILOMETRES, Units
from .wording import clock, counted, number, percent_change, rough

TITLE, MEASURED = "The real road", "Measured bottlenecks"
_FIGURES = {
    "delay_veh_h": ("Delay, veh·h", 0),
    "mean_trip_min": ("Mean trip, min", 1),
    "longest_trip_min": ("Longest trip, min", 1),
}
TODAY = (
    "“No control” is the road as it was measured, with whatever meters were running: detectors count what "
    "passed, and do not record whether a meter held it."
)


def trust_sections(
    scenario: Scenario | None,
    from_s: float,
    to_s: float,
    realisms: Iterable[Realism | None] = (),
    units: Units = KILOMETRES,
) -> list[Section]:
    """The measured bottlenecks are added if the `scenario` was read from its calibrated folder."""
    if not (runs := distinct(realisms)):
        return []
    blocks: list[Table | str] = [validation_of(runs), TODAY]
    if compared := [run for run in runs if run.simulated]:
        blocks += [_figures(compared), *each_day(compared)]
    blocks += _bottlenecks(scenario, from_s, to_s, units) if scenario else []
    return [Section(TITLE, blocks, comparison_of(runs))]


def _figures(runs: Sequence[Realism]) -> Table:
    is_drawn, rows = any(run.drawn for run in runs), list[list[str | Cell]]()
    for figure, (title, decimals) in _FIGURES.items():
        both = side_by_side(runs, figure)
        real, model = (typical(runs, values) for values in both)
        change = Cell(percent_change(model, real).text, "" if agree(runs, figure) else "caution")
        spreads = [number(stdev(values) if len(values) > 1 else None, decimals) for values in both]
        rows.append(
            [title, number(real, decimals), number(model, decimals), change, *spreads[: 2 * is_drawn]]
        )
    header = ["", "Measured", "Model", "Difference", *["Measured spread", "Model's spread"] * is_drawn]
    caption = (
        "Model and readings are measured alike, at the healthy mainline stations. These do not see waits at "
        "entrances and on ramps, so the figures differ from the others in this report."
    )
    if is_drawn:
        days = f"{counted(len(both[0]), 'real day')} and {counted(len(both[1]), 'simulated day')}"
        caption += f" They are the medians of {days}; a spread is a standard deviation."
    return Table("With no control, beside the detectors", header, rows, caption)


def each_day(runs: Sequence[Realism]) -> list[Table]:
    rows: list[list[str | Cell]] = []
    for day in sorted({run.day for run in runs if not run.drawn}):
        own = [run for run in runs if run.day == day]
        real, model = (typical(own, values) for values in side_by_side(own, "delay_veh_h"))
        change = Cell(percent_change(model, real).text, "" if agree(own, "delay_veh_h") else "caution")
        rows.append([day, number(real, 0), number(model, 0), change])
    header = ["Day", "Measured", "Model", "Difference"]
    return [Table("Delay on each day, veh·h", header, rows, folded=len(rows) > 8)] if len(rows) > 1 else []


def _bottlenecks(scenario: Scenario, from_s: float, to_s: float, units: Units) -> list[Table]:
    from ..calibration.bottlenecks import bottlenecks_in  # which loads much of SciPy
    from ..calibration.fitted import source_of
    from ..calibration.speed_map import without_false_speeds

    try:
        if (source := source_of(scenario)) is None:
            return []
        seen = without_false_speeds(source.usual.seen(scenario)).window(from_s, to_s, scenario.file)
    except InputError:  # the run's own figures say what is wrong
        return []
    days, road = len(seen.flow_veh_h), lay_out(scenario, units)
    found = sorted(
        (b for b in bottlenecks_in(seen, scenario).every if b.recurrent), key=lambda b: -b.delay_veh_h
    )
    rows = [
        [
            road.place(scenario.link[b.head.link]) if b.below else "beyond the road's end",
            b.head.name,
            f"{len(b.days)} of {days}",
            clock(start.value) if (start := b.daily("start_s")) else "–",
            rough(b.delay_veh_h / days, digits=2),
        ]
        for b in found
    ]
    header = ["Head of the queue", "Station", "Days", "Usual start", "Delay a day, veh·h"]
    caption = "From the readings alone, in these hours. `rampmesh measure` tells more of them."
    return [Table(MEASURED, header, rows, caption, (0, 1))] if rows else []

"""The report of one or more runs. The answer comes first, and the evidence after it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import mean, stdev

from ..results.ramps import longest_ramp_wait_s, overdue_ramps
from ..results.realism import Realism, in_words
from ..results.result import Result
from ..results.trips import trips
from .charts import (
    INK,
    Axis,
    Bars,
    Card,
    Cell,
    Chart,
    Document,
    Line,
    Panel,
    Section,
    Table,
    Term,
    height_for,
    numbered,
    settings_table,
)
from .equity import equity_section
from .meters import meter_sections
from .realism import trust_sections
from .runs import BASELINES, Group, Run, group_runs
from .solving import fault_summary, solving_sections
from .terms import joined, terms_of, warnings_table
from .traffic import overflow_s, traffic_sections
from .wording import clock, counted, duration, number, percent_change

_MEASURES = {  # title and unit, in the order of `_figures`
    "Delay": "veh·h",
    "Travel time": "veh·h",
    "Mean trip, end to end": "min",
    "Longest wait on a ramp": "min",
}


def runs_document(results: Sequence[Result], labels: Sequence[str]) -> Document:
    groups = group_runs(results, labels)
    names = ", ".join(dict.fromkeys(result.scenario.name for result in results))
    if len(groups) == 1:
        return Document(names, _describe(groups[0]), _sections(groups[0]))
    sections = [_overview(groups)]
    for index, group in enumerate(groups, start=1):
        sections += numbered(_sections(group), "Case", index)
    return Document(names, f"{len(results)} runs of {len(groups)} cases", sections)


def _sections(group: Group) -> list[Section]:
    trust = trust_sections(
        group.result.scenario, *group.result.times_s[[0, -1]], _realisms(group), group.units
    )
    return [_answer(group), *trust, *evidence(group), _settings(group)]


def _realisms(group: Group) -> list[Realism | None]:
    return [run.result.realism for run in group.runs]


def evidence(group: Group) -> list[Section]:
    return [*meter_sections(group), *traffic_sections(group), equity_section(group), *solving_sections(group)]


def _window(result: Result) -> str:
    return f"{clock(result.start_s)}–{clock(result.times_s[-1])}"


def _describe(group: Group) -> str:
    length = sum(link.length_km for link in group.links if not link.is_source)
    ramps = sum(link.kind == "on_ramp" for link in group.links)
    facts = [
        _window(group.result),
        f"{length / group.units.km:,.1f} {group.units.length}",
        counted(ramps, "on-ramp"),
    ]
    if len(group.controlled) == 1:
        settings = group.controlled[0].result.settings
        agents = len(set(group.controlled[0].result.regions.values()))
        facts.append(settings["controller"] + (f" with {agents} agents" if agents > 1 else ""))
    return " · ".join([*facts, f"simulated with {group.result.settings.get('plant')}"])


def _figures(run: Run) -> list[float]:
    result, trace = run.result, run.trace
    totals = result.totals if trace is result.trace else result.no_control
    trip_min, wait_min = (
        trips(result, trace).mean_min or float("nan"),
        longest_ramp_wait_s(result, trace) / 60,
    )
    return [totals.delay_veh_h, totals.total_travel_time_veh_h, trip_min, wait_min]


def _terms(runs: Sequence[Run]) -> list[Term]:
    return joined({r.label: terms_of(r.result.settings, r.result.forecast, r.result.history) for r in runs})


def _answer(group: Group) -> Section:
    before, after = _figures(group.baseline), _figures(group.best)
    cards = []
    for (title, unit), old, new in zip(_MEASURES.items(), before, after, strict=True):
        remark = Cell("with no control")
        if group.controlled:
            change = Cell("–") if "wait" in title else percent_change(new, old)
            prefix = "" if change.text == "–" else f"{change.text} "
            remark = replace(change, text=f"{prefix}against {number(old)} with no control")
        cards += [Card(title, number(new), unit, remark)] if new == new else []
    blocks: list[Chart | Table | str] = [*in_words(_realisms(group))]
    if after[0] >= before[0] + 0.05 and after[1] < before[1]:
        blocks.append(
            "Travel time, which plans minimise, fell all the same: within this window, vehicles covered less "
            "road. A single plan may hold traffic that cannot leave before its horizon ends, at no cost."
        )
    blocks += [f"{run.label}: {text}" for run in group.controlled for text in _troubles(run)]
    if len(group.controlled) > 1:
        blocks.append(Table("All runs", _header("Run"), _rows(group)))
    blocks += [*warnings_table(group.result.scenario), _totals_chart(group), *_trips_chart(group)]
    verdict = _verdict(group, group.best, before[0], after[0]) + _winner(group, before[0], after[0])
    return Section("Result", blocks, verdict, cards, _terms(group.controlled))


def _troubles(run: Run) -> Iterator[str]:
    if full := int((overflow_s(run) > 0).sum()):
        why = " Ideal actuators ignore storage." * (run.result.settings.get("actuators") == "ideal")
        yield f"the queue outgrew the storage of {counted(full, 'ramp')}.{why}"
    causes = [ramp.cause for ramp in overdue_ramps(run.result)]
    if late := causes.count("meter"):
        yield f"drivers waited longer than the limit at {counted(late, 'ramp')}."
    if blocked := causes.count("blocked"):
        where = counted(blocked, "ramp")
        yield f"drivers waited longer than the limit at {where} whose meter was off: the merge held them up."
    if faults := fault_summary(run):
        yield faults[0].lower() + faults[1:]


def _winner(group: Group, before: float, after: float) -> str:
    if after >= before + 0.05:
        return " No control does better."
    is_baseline = [run.result.settings["controller"] in BASELINES for run in (group.best, *group.controlled)]
    return " A baseline wins." if is_baseline[0] and not all(is_baseline) and before - after >= 0.05 else ""


def _verdict(group: Group, best: Run, before: float, after: float) -> str:
    if not group.controlled:
        return f"With no control, drivers lose {number(before)} vehicle-hours."
    who = "Control" if len(group.controlled) == 1 else f"The best run, {best.label},"
    if abs(after - before) < 0.05:
        return f"{who} leaves delay as it is, at {number(before)} vehicle-hours."
    share = f" by {number(abs(100 * (after / before - 1)))} %," if before >= 0.05 else ""
    verb = "cuts" if after < before else "raises"
    return f"{who} {verb} delay{share} from {number(before)} to {number(after)} vehicle-hours."


def _header(*first: str) -> list[str]:
    delay, travel, *others = (f"{title}, {unit}" for title, unit in _MEASURES.items())
    return [*first, delay, "change", travel, "change", *others]


def _rows(group: Group) -> list[list[str | Cell]]:
    rows, before = [], _figures(group.baseline)
    for run in group.runs:
        row: list[str | Cell] = [Cell(run.label, swatch=run.colour)]
        figures = _figures(run)
        for new, old in zip(figures[:2], before, strict=False):
            row += [number(new), "" if run is group.baseline else percent_change(new, old)]
        rows.append([*row, *map(number, figures[2:])])
    return rows


def _trips_chart(group: Group) -> list[Chart]:
    found = {run: trips(run.result, run.trace) for run in group.runs}
    if (free := found[group.baseline]).mean_min is None:
        return []
    marks = [Line(run.label, run.colour, t.departure_s, t.minutes, "line", 1) for run, t in found.items()]
    marks.append(Line("at free speed", INK, group.clock.span or (), [free.free_min] * 2, "dashed", 1))
    longest = ", ".join(f"{number(t.longest_min)} min with {run.label}" for run, t in found.items())
    caption = (
        "From end to end of the main route, with the wait at its entrance. Waits at on-ramps are not in it. "
        f"Trips that the run's end cuts short are left out. The longest took {longest}."
    )
    panel = Panel("By time of departure", group.clock, Axis("minutes", unit="min"), marks)
    return [Chart("trips", "Trip time", caption, [panel], 1, 230)]


def _totals_chart(group: Group) -> Chart:
    rows = Axis(kind="rows", labels=[run.label for run in group.runs])
    bars, lines = [], []
    for run, series in group.series.items():
        delay = [run.trace.delay_veh_h.sum() if other is run else float("nan") for other in group.runs]
        bars.append(Bars(run.label, run.colour, delay))
        lines.append(Line(run.label, run.colour, series.edges_s, series.vehicles.sum(axis=1), "steps", 0))
    panels = [
        Panel("Delay", Axis("veh·h", unit="veh·h"), rows, bars),
        Panel("Vehicles on the road and in queues", group.clock, Axis("vehicles", unit="veh"), lines),
    ]
    caption = (
        "Travel time is all the time that vehicles spend on the freeway and its ramps: the area under the "
        "curve. Delay is the part beyond what the same trips need at free speed, waiting at meters included."
    )
    panels = panels if group.controlled else panels[1:]
    return Chart("totals", "Delay and travel time", caption, panels, 2, max(230, height_for(len(group.runs))))


def _overview(groups: list[Group]) -> Section:
    rows = []
    for index, group in enumerate(groups, start=1):
        case = f"{index}: {group.result.scenario.name}, {_window(group.result)}"
        rows += [[case if not place else "", *row] for place, row in enumerate(_rows(group))]
    lead = (
        "These runs differ in road, demand, window, step or plant, so each case has its own no-control run."
    )
    blocks = [Table("All runs", _header("Case", "Run"), rows, words=(0, 1)), *_over_days(groups)]
    return Section("Overview", blocks, lead, terms=_terms([run for g in groups for run in g.controlled]))


def _over_days(groups: list[Group]) -> list[Table]:
    """Where the cases are days of one road, over the same hours."""
    if len({(_window(group.result), group.road.stretches[0][-1].high) for group in groups}) > 1:
        return []
    days: dict[str, list[float]] = {}
    for run in (run for group in groups for run in group.runs):
        name = run.result.settings["controller"] if run.trace is run.result.trace else run.label
        if (minutes := trips(run.result, run.trace).mean_min) is not None:
            days.setdefault(name, []).append(minutes)
    return trip_spread("runs", days)


def trip_spread(what: str, days: Mapping[str, Sequence[float]]) -> list[Table]:
    """`days` has each controller's mean trip times, in minutes."""
    rows = [
        [name, str(len(means)), *map(number, (mean(means), stdev(means), min(means), max(means)))]
        for name, means in days.items()
        if len(means) > 1
    ]
    header = ["Controller", what.capitalize(), "Mean", "Standard deviation", "Best", "Worst"]
    return [Table(f"Mean trip time over the {what}, min", header, rows)] if rows else []


def _settings(group: Group) -> Section:
    table = settings_table({run.label: run.result.settings for run in group.controlled or group.runs})
    blocks: list[Table | str] = [f"The model's step is {duration(group.result.dt_s)}.", table]
    return Section("Settings", blocks)

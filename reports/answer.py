"""The report of one or more runs. The answer comes first, and the evidence after it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import mean, stdev
from typing import NamedTuple

import numpy as np

from ..results.ramps import longest_ramp_wait_s, overdue_ramps
from ..results.realism import Realism
from ..results.result import Result
from .bottlenecks import in_words, part_of_peak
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
from .equity import equity_section, who_pays
from .meters import meter_sections, meters_finding
from .network import network_section
from .realism import trust_sections
from .runs import BASELINES, Group, Run, group_runs, mainline_of, short_name
from .solving import fault_summary, solving_sections
from .terms import cautions, demand_terms, findings, joined, terms_of, warnings_table
from .traffic import traffic_sections
from .wording import clock, counted, duration, is_tie, listing, number, percent, percent_change, rough

_DELAY, _TRAVEL, _WAIT = "Delay", "Travel time", "Longest wait on a ramp"
_CARDS = (_DELAY, _TRAVEL, "Mean trip, end to end", "95th-percentile trip", _WAIT)


class _Figure(NamedTuple):
    value: float
    unit: str

    @property
    def text(self) -> str:
        return rough(self.value) if self.unit else number(self.value, 2)


def runs_document(results: Sequence[Result], labels: Sequence[str], *, are_own: bool = False) -> Document:
    """`are_own`: the user gave the labels."""
    groups = group_runs(results, labels, are_own=are_own)
    names = ", ".join(dict.fromkeys(result.scenario.name for result in results))
    if len(groups) == 1:
        return Document(names, _describe(groups[0]), _sections(groups[0]))
    sections = [_overview(groups, are_own)]
    for index, group in enumerate(groups, start=1):
        sections += numbered(_sections(group), "Case", index)
    return Document(names, f"{len(results)} runs of {len(groups)} cases", sections)


def _sections(group: Group) -> list[Section]:
    from_s, to_s = group.result.times_s[[0, -1]]
    trust = trust_sections(group.result.scenario, from_s, to_s, _realisms(group), group.units)
    return [_answer(group), *trust, *evidence(group), _settings(group)]


def _realisms(group: Group) -> list[Realism | None]:
    return [run.result.realism for run in group.runs]


def evidence(group: Group, *, has_days: bool = False) -> list[Section]:
    """If the report `has_days`, it ranks the meters and compares the trips over those."""
    return [
        *network_section(group),
        *meter_sections(group, has_days),
        *traffic_sections(group),
        equity_section(group, has_days),
        *solving_sections(group),
    ]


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
    if len(group.rivals) == 1:
        result = group.best.result
        agents = len(set(result.regions.values()))
        facts.append(short_name(result.settings["controller"]) + f" with {agents} agents" * (agents > 1))
    return " · ".join([*facts, f"simulated with {group.result.settings.get('plant')}"])


def _figures(group: Group, run: Run) -> dict[str, _Figure]:
    trips, units, nan = run.trips, group.units, float("nan")
    return {
        _DELAY: _Figure(run.totals.delay_veh_h, "veh·h"),
        _TRAVEL: _Figure(run.totals.total_travel_time_veh_h, "veh·h"),
        "Distance travelled": _Figure(run.outcome.distance_veh_km / units.km, f"veh·{units.length}"),
        "Mean trip, end to end": _Figure(trips.mean_min or nan, "min"),
        "95th-percentile trip": _Figure(trips.p95_min or nan, "min"),
        "Planning-time index": _Figure((trips.p95_min or nan) / trips.free_min, ""),
        _WAIT: _Figure(longest_ramp_wait_s(run.result, run.trace) / 60, "min"),
        "Spill-back from ramps": _Figure(float(run.spill_back_s.sum()) / 3600, "h"),
    }


def _terms(runs: Sequence[Run]) -> list[Term]:
    return joined({r.label: terms_of(r.result.settings, r.result.forecast, r.result.history) for r in runs})


def _answer(group: Group) -> Section:
    before, after = _figures(group, group.reference), _figures(group, group.best)
    blocks: list[Chart | Table | str] = []
    if after[_DELAY].value >= before[_DELAY].value + 0.05 and after[_TRAVEL].value < before[_TRAVEL].value:
        blocks.append(
            "Travel time, which plans minimise, fell all the same: within this window, vehicles covered less "
            "road. A single plan may hold traffic that cannot leave before its horizon ends, at no cost."
        )
    blocks += [_measures(group), _unrounded(group), *warnings_table(group.result.scenario)]
    blocks += [_totals_chart(group), *_trips_chart(group)]
    cards = [_card(group, name, before[name], after[name]) for name in _CARDS if after[name].text != "–"]
    terms = _terms(group.rivals if group.best is not group.baseline else group.controlled)
    terms += demand_terms(group.result.scenario)
    return Section("Result", blocks, _verdict(group), cards, terms, first_findings(group) + _cautions(group))


def _card(group: Group, title: str, before: _Figure, after: _Figure) -> Card:
    remark = Cell("with no control")
    if group.rivals:
        change = Cell("–") if title == _WAIT else percent_change(after.value, before.value)
        prefix, name = "" if change.text == "–" else f"{change.text} ", _reference_name(group)
        remark = replace(change, text=f"{prefix}against {before.text} with {name}")
    if "trip" in title and group.road.corridors:
        title = f"{title.removesuffix(', end to end')} on {_main_route(group)}"
    return Card(title, after.text, after.unit, remark)


def _reference_name(group: Group) -> str:
    return "the baseline" if group.against else "no control"


def first_findings(group: Group) -> list[Term]:
    reference = group.reference.outcome
    where = in_words(group.road, [reference.bottlenecks_veh_h], reference.delay_veh_h)
    return findings(
        {
            "Who pays": who_pays(group),
            "Meters": meters_finding(group),
            "Bottlenecks": where and f"With {_reference_name(group)}, {where}",
        }
    )


def _cautions(group: Group) -> list[Term]:
    troubles = [f"{run.label}: {text}" for run in group.controlled for text in _troubles(group, run)]
    return cautions(_realisms(group), [*troubles, part_of_peak([run.outcome.peak for run in group.runs])])


def _troubles(group: Group, run: Run) -> Iterator[str]:
    if full := [
        group.source_label(column) for column in np.argsort(-run.spill_back_s) if run.spill_back_s[column]
    ]:
        why = " Ideal actuators ignore storage." * (run.result.settings.get("actuators") == "ideal")
        yield f"the queue outgrew the storage of {counted(len(full), 'ramp')}, for longest at {full[0]}.{why}"
    causes = [ramp.cause for ramp in overdue_ramps(run.result)]
    if late := causes.count("meter"):
        yield f"drivers waited longer than the limit at {counted(late, 'ramp')}."
    if blocked := causes.count("blocked"):
        where = counted(blocked, "ramp")
        yield f"drivers waited longer than the limit at {where} whose meter was off: the merge held them up."
    if faults := fault_summary(run):
        yield faults[0].lower() + faults[1:]


def _verdict(group: Group) -> str:
    before, after = group.reference.totals.delay_veh_h, group.best.totals.delay_veh_h
    if not group.rivals:
        return f"With no control, drivers lose {rough(before)} vehicle-hours."
    tied = [run for run in group.rivals if is_tie(run.totals.delay_veh_h, after, before)]
    who = "Control" if len(group.rivals) == 1 else f"The best run, {group.best.label},"
    who = "Switching the meters off" if group.best is group.baseline else who
    who = f"{listing([run.label for run in tied])} tie. The best of them" if len(tied) > 1 else who
    if is_tie(before, after, before):
        return (
            f"{who} ties with {_reference_name(group)}: {rough(after)} vehicle-hours of delay, against "
            f"{rough(before)}."
        )
    share = f" by {percent(abs(100 * (after / before - 1)))}" if before >= 0.05 else ""
    text = f"{who} {'cuts' if after < before else 'raises'} delay{share}" + " against the baseline" * bool(
        group.against
    )
    text += f", from {rough(before)} to {rough(after)} vehicle-hours."
    free = group.baseline.totals.delay_veh_h
    if after > free and not is_tie(after, free, free):
        return f"{text} No control does better."
    laws = [run for run in group.rivals if run.result.settings["controller"] in BASELINES]
    return text + " A baseline wins." * (set(tied) <= set(laws) != set(group.rivals))


def _measures(group: Group) -> Table:
    figures = {run: _figures(group, run) for run in group.runs}
    rows: list[list[str | Cell]] = []
    for title, before in figures[group.reference].items():
        rows.append(
            [", ".join(filter(None, [title, before.unit])), *(f[title].text for f in figures.values())]
        )
        if title == _DELAY and group.rivals:
            changes = (
                "" if run is group.reference else percent_change(f[title].value, before.value)
                for run, f in figures.items()
            )
            rows.append([f"Change in delay against {_reference_name(group)}", *changes])
    caption = (
        "The planning-time index is the 95th-percentile trip over the trip at free speed. Here both "
        "are of this one day's departures; for reliability, compare many days. Spill-back is the "
        "time for which a queue was longer than its ramp, summed over the ramps."
    )
    return Table("All measures", ["Measure", *(run.label for run in group.runs)], rows, caption)


def _unrounded(group: Group) -> Table:
    rows = [
        [run.label, number(run.totals.delay_veh_h), number(run.totals.total_travel_time_veh_h)]
        for run in group.runs
    ]
    caption = "As in summary.json. The model is not true to so many digits."
    return Table(
        "Totals as computed", ["Run", "Delay, veh·h", "Travel time, veh·h"], rows, caption, folded=True
    )


def _trips_chart(group: Group) -> list[Chart]:
    if (free := group.baseline.trips).mean_min is None:
        return []
    marks = [Line(r.label, r.colour, r.trips.departure_s, r.trips.minutes, "line", 1) for r in group.runs]
    marks.append(Line("at free speed", INK, group.clock.span or (), [free.free_min] * 2, "dashed", 1))
    longest = ", ".join(f"{rough(run.trips.longest_min)} min with {run.label}" for run in group.runs)
    caption = (
        f"From end to end of {_main_route(group)}, with the wait at its entrance but none at on-ramps. "
        "The figures of all runs are of the departures until "
        f"{clock(free.departure_s[len(free.counted_min) - 1])}. One that the run's end cuts short is "
        f"not drawn, and is finished at the speeds of the last five minutes. The longest took {longest}."
    )
    panel = Panel("By time of departure", group.clock, Axis("minutes", unit="min"), marks)
    return [Chart("trips", "Trip time", caption, [panel], 1, 230)]


def _main_route(group: Group) -> str:
    return next(iter(group.road.corridors), "the main route")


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


def _overview(groups: list[Group], are_own: bool) -> Section:
    rows: list[list[str | Cell]] = []
    for index, group in enumerate(groups, start=1):
        case, before = (
            f"{index}: {group.result.scenario.name}, {_window(group.result)}",
            group.reference.totals,
        )
        for run in group.runs:
            change = (
                "" if run is group.reference else percent_change(run.totals.delay_veh_h, before.delay_veh_h)
            )
            delay, *others = (_figures(group, run)[name].text for name in _CARDS)
            rows.append(
                [case * (run is group.baseline), Cell(run.label, swatch=run.colour), delay, change, *others]
            )
    figures = _figures(groups[0], groups[0].baseline)
    delay, *others = (f"{name}, {figures[name].unit}" for name in _CARDS)
    lead = (
        "These runs differ in road, demand, window, step or plant, so each case has its own no-control run."
    )
    table = Table("All runs", ["Case", "Run", delay, "change", *others], rows, words=(0, 1))
    terms = _terms([run for group in groups for run in group.controlled])
    return Section("Overview", [table, *([] if are_own else _over_days(groups))], lead, terms=terms)


def _over_days(groups: list[Group]) -> list[Table]:
    """Where the cases are days of one road, with the same hours and settings."""
    first = groups[0]
    if any(
        (_window(g.result), mainline_of(g.result)) != (_window(first.result), mainline_of(first.result))
        for g in groups
    ):
        return []
    demands = [group.result.scenario.demands for group in groups]
    if any(demands.count(each) > 1 for each in demands):  # then it is the road or the plant that differs
        return []
    days: dict[str, list[float]] = {}
    for run in (run for group in groups for run in group.runs):
        if (minutes := run.trips.mean_min) is not None:
            days.setdefault(re.sub(r" \([^()]*\)$", "", run.label), []).append(minutes)  # less its folder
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

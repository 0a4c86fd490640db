"""The report of a study of alternatives: the decision first, and then each step of the case for it."""

from dataclasses import replace
from statistics import fmean

import numpy as np

from ..results.appraisal import Appraisal, Estimate
from ..settings import Settings
from .bottlenecks import bottleneck_table
from .charts import (
    SLOW_TO_FAST,
    Axis,
    Bars,
    Cell,
    Chart,
    Document,
    Field,
    Line,
    Panel,
    Scale,
    Section,
    Table,
    height_for,
    settings_table,
)
from .decision import Case, figure
from .entrances import entrance_blocks
from .geography import Ground
from .measures import measures_table, shown_measures
from .terms import joined, terms_of, warnings_table
from .wording import clock, counted, give_or_take, listing, number, rough

_ALWAYS = ("plant", "seed", "dt", "storage", "min_rate", "hold")  # shown even at their defaults
_PERCENTILES = np.arange(5, 100, 5)


def appraisal_document(appraisal: Appraisal, units: str = "auto") -> Document:
    case = Case(appraisal, units)
    facts = [
        f"{clock(appraisal.from_s)}–{clock(appraisal.to_s)}",
        f"{case.road.top:,.1f} {case.units.length}" * (len(case.road.stretches) == 1),
        f"{counted(len(case.others), 'alternative')} on the same {counted(len(appraisal.days), 'day')}",
        f"simulated with {case.baseline.settings.get('plant')}",
    ]
    sections = [
        _decision(case),
        _bottlenecks(case),
        *_meters(case),
        *_who_pays(case),
        _measures(case),
        *case.trust,
        _record(case),
    ]
    return Document(appraisal.name, " · ".join(filter(None, facts)), sections)


def _decision(case: Case) -> Section:
    history = case.appraisal.history
    controlled = [each for each in case.appraisal.alternatives if each.meters]
    terms = joined(
        {e.name: terms_of(e.settings, "history" if history else "perfect", history) for e in controlled}
    )
    blocks: list[Chart | Table | str] = [_delays(case), *_money(case), _savings(case)]
    return Section("Decision", blocks, case.verdict, terms=terms, findings=case.findings)


def _delays(case: Case) -> Table:
    appraisal = case.appraisal
    rows: list[list[str | Cell]] = []
    for each in appraisal.alternatives:
        row: list[str | Cell] = [Cell(each.name, swatch=case.colour(each)), each.against or ""]
        level = rough(each.level("delay_veh_h"))
        if each.against is None:
            rows.append([*row, "", level, "", "", ""])
            continue
        better = sum(
            a.delay_veh_h < b.delay_veh_h
            for a, b in zip(each.days, appraisal[each.against].days, strict=True)
        )
        changes = appraisal.difference(each.name), appraisal.delay_change_pct(each.name)
        rows.append(
            [
                *row,
                case.judgement(each),
                level,
                *(figure(c, "+") for c in changes),
                f"{better} of {len(each.days)}",
            ]
        )
    header = [
        "Alternative",
        "Against",
        "Verdict",
        "Delay a day, veh·h",
        "Change, veh·h",
        "Change, %",
        "Better days",
    ]
    caption = (
        "Delay includes all waiting at meters. A ± is the 95 % interval of the mean over the days. It covers "
        "their luck, and not what the model gets wrong."
        if len(appraisal.days) > 1
        else "Delay includes all waiting at meters. One day gives no interval."
    )
    return Table("Delay", header, rows, caption, (0, 1, 2))


def _money(case: Case) -> list[Table]:
    if (values := case.appraisal.values) is None:
        return []
    rows: list[list[str | Cell]] = []
    for each in case.others:
        if (worth := case.appraisal.worth(each.name)) is not None:
            yearly, cost = worth.benefit_a_year, worth.cost_a_year
            net = yearly and cost and Estimate(yearly.mean - cost, yearly.margin)
            figures = (
                figure(worth.benefit_a_day),
                figure(yearly),
                rough(cost),
                figure(net or None),
                figure(worth.ratio),
            )
            rows.append([Cell(each.name, swatch=case.colour(each)), case.pays(each), *figures])
    caption = f"With your values: {case.money(values.vehicle_hour, 4)} a vehicle-hour"
    caption += f", {case.money(values.spill_back_hour, 4)} an hour of spill-back" * bool(
        values.spill_back_hour
    )
    caption += f", {values.days_a_year:g} such days a year"
    if values.years:
        caption += (
            f", and first costs spread over {values.years:g} years at {100 * values.discount_rate:g}\xa0%"
        )
    caption += ". Crashes, fuel, emissions and the streets are not counted."
    if left_out := [each.name for each in case.others if case.appraisal.worth(each.name) is None]:
        caption += f" A change in demand, or one beyond the model, is not priced: {listing(left_out)}."
    header = [
        "Alternative",
        "Verdict",
        "Benefit a day",
        "Benefit a year",
        "Cost a year",
        "Net a year",
        "Benefit ÷ cost",
    ]
    title = "Benefit against cost" + f", in {values.currency}" * bool(values.currency)
    return [Table(title, header, rows, caption, (0, 1))] if rows else []


def _savings(case: Case) -> Chart:
    shown = [each for each in case.others if "growth" not in each.kinds] or case.others
    bars = []
    for each in shown:
        saved = case.appraisal.difference(each.name).times(-1)
        row = np.array([saved.mean if other is each else np.nan for other in shown])
        whiskers = () if saved.margin is None else (row - saved.margin, row + saved.margin)
        bars.append(Bars("", case.colour(each), row, *whiskers))
    panel = Panel(
        "Each against its own reference",
        Axis("veh·h a day", unit="veh·h"),
        Axis(kind="rows", labels=[e.name for e in shown]),
        bars,
    )
    caption = "A whisker that reaches zero means that the days do not show a difference."
    return Chart(
        "comparison",
        "Delay saved",
        caption * (len(case.appraisal.days) > 1),
        [panel],
        1,
        height_for(len(shown)),
    )


def _bottlenecks(case: Case) -> Section:
    appraisal, road, (km, _, unit) = case.appraisal, case.road, case.units
    cells = [link for link in appraisal.road.links if link.kind == "mainline"]
    queues = {each.name: [day.bottlenecks_veh_h for day in each.days] for each in case.sound}
    blocks: list[Chart | Table] = [*bottleneck_table(road, queues)]
    if (ground := Ground(road, case.units)).cells:
        slowest = dict(
            zip((link.id for link in cells), np.min(case.baseline.speed_km_h, axis=0), strict=True)
        )
        helping = case.ranking.helping if case.ranking else []
        caption = "Each link at its slowest time of a usual day, as a share of its free speed."
        caption += " Dots are the meters that clearly help, and numbers their order." * bool(helping)
        blocks.append(ground.chart([ground.panel(case.baseline.name, slowest, helping)], caption))
    column, bands = {link.id: index for index, link in enumerate(cells)}, road.bands
    edges, panels = [bands[0].low, *(band.high for band in bands)], []
    for each in appraisal.alternatives:
        speeds = np.array(each.speed_km_h).T / km
        values = [speeds[column[band.link.id]] if band.link else np.nan * speeds[0] for band in bands]
        times_s = np.minimum(
            appraisal.from_s + appraisal.period_s * np.arange(speeds.shape[1] + 1), appraisal.to_s
        )
        field = Field(times_s, edges, np.array(values), [band.label for band in bands])
        landmarks = road.landmarks({}, case.ranking.links if case.ranking else ())
        panels.append(
            Panel(
                each.name,
                Axis(kind="clock", span=(appraisal.from_s, appraisal.to_s)),
                road.axis,
                [field],
                landmarks,
            )
        )
    scale = Scale(
        "Speed", unit, 0.0, 10 * np.ceil(max(link.free_speed_km_h for link in cells) / km / 10), SLOW_TO_FAST
    )
    caption = (
        "The median of the days. Traffic moves up the diagram; a queue is a dark patch that grows downwards."
    )
    return Section(
        "Bottlenecks",
        [*blocks, Chart("speed", "Speed on a usual day", caption, panels, 2, 380, scale)],
        case.where,
    )


def _meters(case: Case) -> list[Section]:
    appraisal = case.appraisal
    if (ranking := case.ranking) is None or appraisal.ranked is None:
        return []
    chosen = "The order was chosen on " + (
        "the days of history." if appraisal.history else "the first of these days."
    )
    whiskers = " Bars are means of the days, and whiskers their 95 % intervals." * (len(appraisal.days) > 1)
    header, more = [], []
    values, yearly = appraisal.values, appraisal[appraisal.ranked].days_a_year
    if values and yearly and (cost := values.a_year(values.meter_cost, values.meter_yearly_cost)):
        header = ["Benefit ÷ cost"]
        more = [
            [figure(Estimate.of(added).times(values.vehicle_hour * yearly / cost))] for added in ranking.added
        ]
    chart = ranking.chart(case.colour(appraisal[appraisal.ranked]), chosen + whiskers)
    lead = f"These are the meters of “{appraisal.ranked}”. {ranking.finding}"
    return [Section("Meters", [chart, ranking.table(header, more)], lead)]


def _who_pays(case: Case) -> list[Section]:
    pairs = [case.paired(each) for each in case.others if "growth" not in each.kinds]
    if not (blocks := entrance_blocks(case.road, pairs)):
        return []
    rows: list[list[str | Cell]] = []
    for link in case.road.sources:
        found = [
            [day.entrances[link.id] for day in each.days if link.id in day.entrances] for each in case.sound
        ]
        hours = [fmean(entrance.spill_back_h for entrance in days) if days else 0.0 for days in found]
        rows += [[case.road.place(link), *(number(h, 2) for h in hours)]] * (max(hours) >= 0.005)
    header = ["Ramp", *(each.name for each in case.sound)]
    caption = "For how long the queue was longer than the ramp, and stood on the street."
    blocks += [Table("Spill-back, hours a day", header, rows, caption)] * bool(rows)
    return [Section("Who gains and who pays", blocks, case.who_pays)]


def _measures(case: Case) -> Section:
    appraisal, everyone = case.appraisal, case.appraisal.alternatives
    changes: list[list[str | Cell]] = []
    for measure, (title, factor, finest) in shown_measures(case.units).items():
        gaps = (appraisal.difference(each.name, measure).times(factor) for each in case.others)
        changes.append([title, *(give_or_take(*gap, "+", finest) for gap in gaps)])
    header, caption = (
        ["Measure", *(e.name for e in case.others)],
        "Each against its own reference, day by day.",
    )
    blocks: list[Chart | Table] = [
        measures_table({each.name: each.days for each in everyone}, case.units),
        Table("Changes", header, changes, caption),
    ]
    trips = {each.name: np.concatenate([day.trip_min for day in each.days]) for each in everyone}
    if all(map(len, trips.values())):
        lines = [
            Line(
                e.name, case.colour(e), _PERCENTILES, np.percentile(trips[e.name], _PERCENTILES), "joined", 1
            )
            for e in case.sound
        ]
        panel = Panel(
            "All departures of all days",
            Axis("percentile", span=(0, 100)),
            Axis("minutes", unit="min"),
            lines,
        )
        blocks.append(
            Chart(
                "trips",
                "Trip time, from end to end",
                "The right-hand end is what a driver must allow for.",
                [panel],
                1,
                260,
            )
        )
    return Section("Reliability and other measures", blocks)


def _record(case: Case) -> Section:
    appraisal, everyone = case.appraisal, case.appraisal.alternatives
    rows = [
        [
            each.name,
            each.against or "",
            "; ".join(each.changes) or "the road as it is",
            rough(each.cost),
            rough(each.yearly_cost),
        ]
        for each in everyone
    ]
    caption = ""
    if (values := appraisal.values) and (values.meter_cost or values.meter_yearly_cost):
        caption = (
            f"Each new meter also costs {case.money(values.meter_cost, 4)}, and "
            f"{case.money(values.meter_yearly_cost, 4)} a year."
        )
    days = [
        [label, *(rough(e.days[index].delay_veh_h) for e in everyone)]
        for index, label in enumerate(appraisal.days)
    ]
    own = {
        name: value
        for name, value in case.baseline.settings.items()
        if name not in ("controller", "agents", "in_one_process")
    }
    given = {
        name: value
        for name, value in own.items()
        if value != getattr(Settings, name, None) or name in _ALWAYS
    }
    blocks: list[Table | str] = [
        Table(
            "The alternatives",
            ["Alternative", "Builds on", "Changes", "First cost", "Yearly cost"],
            rows,
            caption,
            (0, 1, 2),
        ),
        Table(
            "Delay on each day, veh·h", ["Day", *(each.name for each in everyone)], days, folded=len(days) > 8
        ),
        *warnings_table(replace(appraisal.road, notes=appraisal.notes)),
        replace(
            settings_table({"Value": given}),
            title="The baseline's main settings",
            caption="summary.json has all.",
        ),
    ]
    lead = "Nobody in the model changes route, time or mode: not to avoid a meter, and not to use a new lane."
    return Section("The study", blocks, lead)

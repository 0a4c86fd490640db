"""The page of `rampmesh measure`."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..calibration.bottlenecks import Bottleneck
from ..calibration.day_kinds import CHOKED, HEAVY, KINDS, LIGHT
from ..calibration.estimates import Estimate
from ..calibration.measurement import Measurement
from ..calibration.misfit import SLOW
from ..calibration.queues import find_queues
from ..calibration.survey import mean_of
from .charts import (
    ALARM,
    GREY,
    INK,
    LIGHT_TO_DARK,
    PALETTE,
    Axis,
    Bars,
    Card,
    Cell,
    Chart,
    Document,
    Landmark,
    Line,
    Panel,
    Scale,
    Section,
    Table,
    height_for,
)
from .speed_maps import (
    READING,
    day_name,
    days_and_hours,
    diagram,
    edges_km,
    hours,
    interval,
    notes_table,
    percent,
    speed_scale,
    units_of,
    whole,
    with_interval,
)
from .units import Units
from .wording import clock, counted, duration, number

_COLOURS = dict(zip(KINDS, (PALETTE[4], PALETTE[0], PALETTE[1], ALARM), strict=True))
_AROUND_S = (-2700.0, 3600.0)  # of a breakdown
_FEWEST_PERIODS = 5  # in a class of flow that gets a dot

Named = Mapping[str, Bottleneck]


def measurement_document(found: Measurement, units: str = "auto") -> Document:
    unit = units_of(found.road, units)
    ranked = sorted(found.bottlenecks.recurrent, key=lambda bottleneck: -bottleneck.delay_veh_h)
    named = {f"B{rank}": bottleneck for rank, bottleneck in enumerate(ranked, start=1)}
    length = f"{found.seen.length_km.sum() / unit.km:,.1f} {unit.length}"
    subtitle = f"{days_and_hours(found.dates, found.seen)} · {length} · measured, with no model"
    sections = [
        _answer(found, named, unit),
        *([_breakdown(found, named)] if named else []),
        _trips(found),
        _days(found, unit),
        _stations(found),
    ]
    return Document(found.road.name, subtitle, sections)


def verdict(found: Measurement) -> str:
    delay, trips, recurrent = found.mean_delay_veh_h, found.reliability, found.bottlenecks.recurrent
    day = "weekday" if found.dates[found.working_days[0]].weekday() < 5 else "day"
    text = f"Drivers lose {whole(delay.value)} vehicle-hours a {day}. "
    text += (
        f"At the peak a trip takes {whole(trips.mean_min.value)} minutes, against {whole(trips.free_min)} at "
        "free speed. "
    )
    if not recurrent:
        return text + "No bottleneck recurs."
    worst = max(recurrent, key=lambda bottleneck: bottleneck.delay_veh_h)
    share = whole(100 * worst.delay_veh_h / found.delay_veh_h.sum())
    return text + f"The bottleneck after station {worst.head.stations[0]} causes {share} % of all delay."


def drop_in_words(drop: Estimate | None) -> str:
    if drop is None:
        return (
            "No breakdown of free flow was seen at a recurrent bottleneck, so there is no capacity drop to "
            "give."
        )
    way = "falls" if drop.value >= 0 else "rises"
    text = f"After breakdown, flow {way} by {percent(abs(drop.value))} %"
    if drop.low is None or drop.high is None:
        return f"{text}. One day gives no interval."
    if drop.low > 0:
        return f"{text} ({interval(drop, percent)} %, over {drop.days} days)."
    limits = interval(drop, percent, -math.inf)
    return f"{text}. These {drop.days} days do not show that there is a capacity drop: it is {limits} %."


def _answer(found: Measurement, named: Named, units: Units) -> Section:
    delay, trips, drop = found.mean_delay_veh_h, found.reliability, found.bottlenecks.drop
    peak = f"{clock(trips.from_s)}–{clock(trips.to_s)}"
    cards = [
        Card(
            "Delay a day",
            whole(delay.value),
            "veh·h",
            Cell(f"{interval(delay)}, {counted(delay.days, 'day')}"),
        ),
        Card(
            f"Mean trip, {peak}", number(trips.mean_min.value), "min", Cell(interval(trips.mean_min, number))
        ),
        Card(
            "To be on time 19 days in 20", number(trips.percentile_95_min), "min", Cell("the 95th percentile")
        ),
    ]
    if drop:
        cards.append(
            Card("Capacity drop", percent(drop.value), "%", Cell(interval(drop, percent, -math.inf)))
        )
    blocks: list[Chart | Table | str] = [
        "A range is a 95 % interval over days. Detectors do not see the queues on ramps or before the first "
        "station, and the readings include the effect of whatever meters were running.",
        _where(found, named, units),
        *_queue_tables(found, named, units),
    ]
    return Section("Result", blocks, verdict(found), cards)


def _where(found: Measurement, named: Named, units: Units) -> Chart:
    seen, marks = found.seen, []
    for name, bottleneck in named.items():
        y = float(edges_km(seen)[seen.places.index(bottleneck.head) + 1] / units.km)
        marks.append(Landmark("region", y, f"{name} {bottleneck.head.stations[0]}"))
    share = 100 * find_queues(seen).slow[found.working_days].mean(axis=0)
    caption = (
        f"The share of {counted(len(found.working_days), 'day')} on which traffic was under {100 * SLOW:.0f} "
        "% of its free speed. Traffic moves up the diagram, and each dashed line is a bottleneck."
    )
    panel, scale = diagram("", seen, share, units, marks), Scale("Queued", "% of days", 0, 100, LIGHT_TO_DARK)
    lines = [Line("bottleneck", INK, [seen.start_s, seen.end_s], [m.y] * 2, "dashed", 1) for m in marks]
    panel = replace(panel, marks=[*panel.marks, *lines])
    return Chart("queues", "Where and when queues stand", caption, [panel], 1, 420, scale)


def _queue_tables(found: Measurement, named: Named, units: Units) -> Iterator[Table]:
    header = ["", "Between stations", "Link", f"At, {units.length}", "Days", "Start", "Hours"]
    header += [f"Longest queue, {units.length}", "Delay, veh·h", "Of all delay"]
    writers: dict[str, Callable[[float], str]] = {
        "start_s": lambda seconds: clock(min(seconds, found.seen.end_s)),
        "duration_s": lambda seconds: number(seconds / 3600),
        "longest_km": lambda km: number(km / units.km),
        "delay_veh_h": whole,
    }

    def row(name: str, bottleneck: Bottleneck) -> list[str]:
        below = bottleneck.below.name if bottleneck.below else "beyond the end"
        daily = {figure: bottleneck.daily(figure) for figure in writers}
        return [
            name,
            f"{bottleneck.head.name} → {below}",
            bottleneck.link if bottleneck.below else "",
            number(bottleneck.head.km / units.km),
            f"{len(bottleneck.days)} of {len(found.dates)}",
            *(writers[figure](mean.value) if mean else "–" for figure, mean in daily.items()),
            f"{whole(100 * bottleneck.delay_veh_h / found.delay_veh_h.sum())} %",
        ]

    others = sorted(
        (b for b in found.bottlenecks.every if b not in named.values()), key=lambda b: -b.delay_veh_h
    )
    rows = [row(*pair) for pair in named.items()] + [row("", b) for b in others if not b.below]
    caption = (
        "Means of the days with a queue; bottlenecks.csv has their intervals. A queue counts for the "
        "bottleneck at its head, so one that another's queue covers has that time counted there. A queue "
        "from beyond the end has its cause on a road that was not measured."
    )
    if rows:
        yield Table("Recurrent bottlenecks, and queues from beyond the end", header, rows, caption, (0, 1, 2))
    if rare := [row("", bottleneck) for bottleneck in others if bottleneck.below]:
        yield Table(f"Rare or small queues ({len(rare)})", header, rare, "", (0, 1, 2), folded=True)


def _breakdown(found: Measurement, named: Named) -> Section:
    header = ["", "Counted at", "Breakdowns", "Before, veh/h", "After, veh/h", "Drop, %", "Shrunk, %"]
    header += ["Discharge, veh/h"]
    rows = [
        [
            name,
            b.below.name if b.below else "",
            str(len(b.breakdowns)),
            *(with_interval(b.mean(figure)) for figure in ("before_veh_h", "after_veh_h")),
            with_interval(b.measured_drop, percent, -math.inf),
            "–" if b.drop is None else percent(b.drop),
            with_interval(b.mean("discharge_veh_h")),
        ]
        for name, b in named.items()
    ]
    caption = (
        "Flows are counted below the queue: in the quarter hour before breakdown, in the half hour after "
        "it, and through the whole queue. Blockages are left out. Demand that is still rising, or a queue "
        "that is slow to reach a station, makes the drop look smaller; a breakdown that a burst sets off "
        "makes it look larger. The shrunk drop is drawn towards the road's where days are few, and is never "
        "under zero."
    )
    blocks = [Table("Flow before and after breakdown", header, rows, caption, (0, 1))]
    lead = drop_in_words(found.bottlenecks.drop)
    lead += " Stations that are far apart can miss most of a drop." * (found.bottlenecks.drop is not None)
    return Section("Breakdown", [*blocks, *_around(found, named), *_chances(found, named)], lead)


def _around(found: Measurement, named: Named) -> Iterator[Chart]:
    seen, panels = found.seen, []
    first, last = (round(seconds / seen.period_s) for seconds in _AROUND_S)
    minutes = (np.arange(first, last) + 0.5) * seen.period_s / 60
    padded = np.pad(seen.flow_veh_h, ((0, 0), (-first, last), (0, 0)), constant_values=np.nan)
    for name, bottleneck in named.items():
        if bottleneck.below and bottleneck.breakdowns:
            flow = padded[..., seen.places.index(bottleneck.below)]
            starts = [
                (s.day, round((s.start_s - seen.start_s) / seen.period_s)) for s in bottleneck.breakdowns
            ]
            each = [flow[day, start : start + last - first] for day, start in starts]
            marks = [Line("one breakdown", GREY, minutes, values, "thin", 0) for values in each]
            marks.append(Line("their mean", PALETTE[0], minutes, mean_of(each), "joined", 0))
            axes = (
                Axis("minutes after breakdown", from_zero=False),
                Axis("veh/h", unit="veh/h", from_zero=False),
            )
            panels.append(Panel(f"{name}, at {bottleneck.below.name}", *axes, marks))
    if panels:
        yield Chart(
            "breakdowns", "Flow around breakdown", "A capacity drop is a step down at 0.", panels, 3, 230
        )


def _chances(found: Measurement, named: Named) -> Iterator[Chart | Table | str]:
    panels, rows, period = [], [], duration(found.seen.period_s)
    for name, chance in ((name, b.chance) for name, b in named.items() if b.chance):
        flow, periods, broke = np.array([c for c in chance.observed if c[1] >= _FEWEST_PERIODS or c[2]]).T
        line = np.linspace(0.6 * flow.max(), flow.max(), 40)
        shown = flow >= line[0]
        notes = [f"{b:.0f} of {n:.0f} periods" for b, n in zip(broke[shown], periods[shown], strict=True)]
        marks = [
            Line("observed", INK, flow[shown].round(), 100 * (broke / periods)[shown], "dots", 1, notes),
            Line("Weibull's law", PALETTE[0], line.round(), 100 * chance.at(line), "line", 2),
        ]
        panels.append(Panel(name, Axis("veh/h", from_zero=False), Axis("%", unit="%"), marks))
        known = chance.shape.low is not None and chance.shape.low > chance.shape.value / 10
        laws = [(chance.scale_veh_h, whole), (chance.shape, number)]
        texts = [
            with_interval(e, write) if known else f"{write(e.value)} (too few days)" for e, write in laws
        ]
        rows.append([name, str(chance.breakdowns), *texts])
    if not panels:
        yield (
            "No bottleneck has three breakdowns that are likelier at higher flows, so none has a chance "
            "curve."
        )
        return
    caption = f"How often {period} of free flow were followed by breakdown, against their flow."
    yield Chart("chance", "Chance of breakdown", caption, panels, 3, 230)
    caption = "The chance is 1 − exp(−(flow / scale)^shape). It says nothing of flows that were never seen."
    yield Table("Weibull's law", ["", "Breakdowns", "Scale, veh/h", "Shape"], rows, caption)


def _trips(found: Measurement) -> Section:
    seen, trips, minutes = found.seen, found.reliability, found.trip_min[found.working_days]
    times = seen.times_s + seen.period_s / 2
    marks = [Line("one day", "#d3d8de", times, day, "line", 1) for day in minutes]
    for name, colour, share in (("median", PALETTE[0], 0.5), ("95th percentile", ALARM, 0.95)):
        marks.append(Line(name, colour, times, np.quantile(minutes, share, axis=0), "line", 1))
    marks.append(Line("at free speed", INK, [seen.start_s, seen.end_s], [trips.free_min] * 2, "dashed", 1))
    lead = (
        f"From {clock(trips.from_s)} to {clock(trips.to_s)} the median trip takes {number(trips.median_min)} "
        f"minutes. The planning time index is {number(trips.planning_time_index, 2)}, and the buffer index "
        f"{whole(100 * trips.buffer_index)} %."
    )
    caption = (
        "From the first station to the last, at the speeds that a driver meets on the way. Days with "
        "incidents count. The planning time index is the 95th percentile over the trip at free speed; the "
        "buffer index is how far it exceeds the mean."
    )
    if len(minutes) < 20:
        caption += f" With {counted(len(minutes), 'day')}, that percentile is about the worst of them."
    panel = Panel("By time of departure", hours(seen), Axis("minutes", unit="min"), marks)
    return Section("Trips", [Chart("trips", "Trip time", caption, [panel], 1, 300)], lead)


def _days(found: Measurement, units: Units) -> Section:
    seen, names, kinds = found.seen, [day_name(date) for date in found.dates], np.array(found.kinds)
    present = [kind for kind in KINDS if kind in found.kinds]
    rows = Axis(kind="rows", labels=names)

    def bars(title: str, unit: str, values: np.ndarray) -> Panel:
        marks = [Bars(k, _COLOURS[k], np.where(kinds == k, values, np.nan), decimals=0) for k in present]
        return Panel(title, Axis(unit, unit=unit), rows, marks)

    caption = (
        f"A light day has under {LIGHT:g} times the median delay of the ordinary days with queues, and a "
        f"heavy one over {HEAVY:g} times."
    )
    travel = bars("Distance driven", f"veh·{units.length}", seen.travel_veh_km() / units.km)
    panels = [bars("Delay", "veh·h", found.delay_veh_h), travel]
    blocks: list[Chart | Table] = [Chart("days", "Kinds of day", caption, panels, 2, height_for(len(names)))]
    if found.incidents:
        header = ["Day", "After station", "From", "Minutes", "Flow that passed", "Delay meanwhile, veh·h"]
        table = [
            [
                names[i.day],
                i.place.name + ", beyond the end" * i.beyond_end,
                clock(i.start_s),
                whole(i.duration_s / 60),
                f"{whole(100 * i.passed)} %",
                whole(i.delay_veh_h),
            ]
            for i in found.incidents
        ]
        caption = (
            f"Queues that let under {100 * CHOKED:.0f} % of the place's high flow pass. They are told from "
            "the traffic alone: check them against the incident log."
        )
        blocks.append(Table("Likely incidents", header, table, caption, (0, 1)))
    speeds = [
        diagram(f"{name}, {kind}", seen, speed / units.km, units)
        for name, kind, speed in zip(names, found.kinds, seen.speed_km_h, strict=True)
    ]
    blocks.append(Chart("speed", "Speed on each day", READING, speeds, 3, 250, speed_scale(seen, units), 9))
    lead = ", ".join(f"{found.kinds.count(kind)} {kind}" for kind in present)
    return Section("Days", blocks, f"Of {counted(len(names), 'day')}: {lead}.")


def _stations(found: Measurement) -> Section:
    def when(days: tuple[int, ...]) -> str:
        return "all" if len(days) == len(found.dates) else ", ".join(str(found.dates[day]) for day in days)

    rows = [[out.station, when(out.days), out.reason] for out in found.left_out]
    tables = [
        Table("Mainline stations left out", ["Station", "Days", "Why"], rows, "", (0, 1, 2), len(rows) > 8)
    ]
    used = sum(len(place.stations) for place in found.seen.places)
    lead = (
        f"The figures come from {counted(used, 'mainline station')}. Each stands for the road halfway to the "
        "next."
    )
    return Section("Stations", [*(tables if rows else []), *notes_table(found.notes)], lead)

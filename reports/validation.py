"""The page of `rampmesh validate`."""

import math
from collections.abc import Iterator

import numpy as np

from ..calibration.criteria import FEWEST_DAYS, USUAL_SHARE, Check
from ..calibration.forecast_scores import PLAIN, later
from ..calibration.validation import Scatter, Validation, median_of
from ..results.realism import comparison_of, warnings_of
from .charts import GREY, INK, PALETTE, Axis, Card, Cell, Chart, Document, Line, Panel, Section, Table
from .realism import each_day
from .speed_maps import (
    READING,
    day_name,
    days_and_hours,
    diagram,
    hours,
    notes_table,
    percent,
    speed_scale,
    units_of,
    whole,
    with_interval,
)
from .units import Units
from .wording import counted, number

_COLOURS = {"model": PALETTE[0], "history": PALETTE[1], "persistence": PALETTE[3], "regression": PALETTE[2]}
_SHOWN = 4  # diagrams that are open at first


def validation_document(found: Validation, units: str = "auto") -> Document:
    unseen, unit = found.unseen, units_of(found.unseen.road, units)
    fitted = f"fitted to {counted(len(unseen.home.dates), 'other day')}, with {unseen.home.plant}"
    sections = [
        _answer(found, unit),
        *_forecasts(found, unit),
        _criteria(found),
        _delay(found),
        _pictures(found, unit),
    ]
    subtitle = f"{days_and_hours(unseen.dates, found.measured)} · {fitted}"
    return Document(f"Validation: {unseen.road.name}", subtitle, sections)


def _answer(found: Validation, units: Units) -> Section:
    validated, sentences, cards = found.validated, [], []
    if scores := found.scores.get(30):
        errors, gain = scores.error_km_h, scores.gain.value
        better = min(PLAIN, key=lambda name: errors[name].value)
        way = "less" if gain >= 0 else "more"
        sentences.append(
            f"Half an hour ahead, the model's speeds have {whole(100 * abs(gain))} % {way} error than "
            f"{better}."
        )
        remark = Cell(
            f"against {number(errors[better].value / units.km)} for {better}", "good" if gain > 0 else "bad"
        )
        cards.append(
            Card("Error 30 minutes ahead", number(errors["model"].value / units.km), units.speed, remark)
        )
    if validated.criteria:
        sentences.append(f"It meets {validated.criteria_met} of {validated.criteria} FHWA checks.")
        others = sum(sum(each.verdicts["history"].met) for each in found.checks)
        remark = Cell(f"past readings meet {others}")
        cards.append(
            Card("FHWA's checks met", str(validated.criteria_met), f"of {validated.criteria}", remark)
        )
    real, model = (float(np.median(found.delays_veh_h[name])) for name in ("unseen", "simulated"))
    sentences.append(
        f"Its median day loses {whole(model)} vehicle-hours, and the unseen days' {whole(real)}."
    )
    cards.append(
        Card("Delay of the median day", whole(model), "veh·h", Cell(f"against {whole(real)} measured"))
    )
    blocks: list[Table | str] = [f"{n[:1].upper()}{n[1:]}." for n in found.unseen.notes if "fitted to" in n]
    blocks += [*_errors(found, units), *_checks(found), _older(found), *notes_table(found.unseen.notes)]
    return Section("Result", blocks, " ".join(sentences), cards)


def _errors(found: Validation, units: Units) -> Iterator[Table]:
    def speed(km_h: float) -> str:
        return number(km_h / units.km)

    rows = [
        [
            f"{s.ahead_min} min",
            *(speed(e.value) for e in s.error_km_h.values()),
            with_interval(s.gain, percent, -math.inf),
        ]
        for s in found.scores.values()
    ]
    caption = (
        "Root mean square errors at the healthy mainline stations. History is the mean of the fitted days, "
        "with weekdays and weekends apart; persistence is the last reading. The regression is linear, on "
        "how far a station and its six neighbours are from history. The gain is over the better of history "
        "and persistence, with its 95 % interval over days."
    )
    if rows:
        names = [name.capitalize() for name in next(iter(found.scores.values())).error_km_h]
        yield Table(f"Error of forecast speed, {units.speed}", ["Ahead", *names, "Gain, %"], rows, caption)


def _title(check: Check) -> str:
    return f"Flow at {check.station}, veh/h" if check.station else "Trip time, min"


def _marked(text: str, met: bool) -> Cell:
    return Cell(f"{text} {'✓' if met else '✗'}", "good" if met else "bad")


def _checks(found: Validation) -> Iterator[Table | str]:
    rows: list[list[str | Cell]] = []
    for check in found.checks:
        write = whole if check.station else lambda value: number(value, 2)
        for name, v in check.verdicts.items():
            texts = (
                f"{whole(100 * v.within_196)} %",
                f"{whole(100 * v.within_1)} %, {v.critical_within_1} of 2",
                f"{write(v.error)} ({write(check.limit)})",
                f"{write(v.bias)} ({write(check.limit / 3)})",
            )
            rows.append([_title(check) * (name == "model"), name, *map(_marked, texts, v.met)])
    header = [
        "Measure",
        "Of",
        "1. Within 1.96 σ",
        "2. Within σ, critical",
        "3. Error (limit)",
        "4. Bias (limit)",
    ]
    caption = (
        "Of the quarter hours, 95 % must lie within 1.96 σ, and two thirds and the two most critical within "
        "σ. The mean absolute error may be the other days' mean distance from the representative day, and "
        "the bias a third of that. History, the median reading of the fitted days, shows what is within "
        "reach."
    )
    if rows:
        yield Table("FHWA's four criteria", header, rows, caption, (0, 1))
    else:
        yield f"FHWA's criteria need the spread of {FEWEST_DAYS} ordinary days, fitted or unseen."


def _older(found: Validation) -> Table:
    titles = ("Hourly flows with a GEH under 5", "Trips within 15 % or a minute")
    rows: list[list[str | Cell]] = [
        [title, *(_marked(f"{whole(100 * share)} %", share >= USUAL_SHARE) for share in shares.values())]
        for title, shares in zip(titles, found.older_criteria.values(), strict=True)
    ]
    return Table(
        "Older criteria", ["", "Model", "History"], rows, f"Each asks for {100 * USUAL_SHARE:.0f} %."
    )


def _forecasts(found: Validation, units: Units) -> Iterator[Section]:
    if not found.scores:
        return
    seen, panels, last = found.measured, [], found.scores[max(found.scores)]
    for scores in found.scores.values():
        times = seen.times_s + 60 * scores.ahead_min + seen.period_s / 2
        marks = [
            Line(n, _COLOURS[n], times, e[found.within] / units.km, "line", 1)
            for n, e in scores.by_period.items()
        ]
        panels.append(
            Panel(
                f"{scores.ahead_min} minutes ahead", hours(seen), Axis(units.speed, unit=units.speed), marks
            )
        )
    rows = [
        [
            day_name(date),
            found.kinds[day],
            *(number(errors[day] / units.km) for errors in last.by_day.values()),
        ]
        for day, date in enumerate(found.unseen.dates)
    ]
    header = ["Day", "Kind", *(name.capitalize() for name in last.by_day)]
    caption = (
        "A forecast is made from the readings so far, by the estimator, forecaster and model that agents "
        "plan with."
    )
    table = Table(
        f"Error {last.ahead_min} minutes ahead on each day, {units.speed}", header, rows, "", (0, 1)
    )
    yield Section("Forecasts", [Chart("forecast-error", "Error by time of day", caption, panels), table])


def _criteria(found: Validation) -> Section:
    seen, panels = found.measured, []
    for check in found.checks:
        times, day = (
            seen.start_s + found.interval_s * (np.arange(len(check.sigma)) + 0.5),
            check.representative,
        )
        marks = [Line("± σ", GREY, times, day + side * check.sigma, "line", 1) for side in (-1, 1)]
        marks += [
            Line("± 1.96 σ", GREY, times, day + side * check.sigma, "dashed", 1) for side in (-1.96, 1.96)
        ]
        marks.append(Line("representative day", INK, times, day, "joined", 1))
        marks.append(Line("model", _COLOURS["model"], times, check.series["model"], "joined", 1))
        panels.append(Panel(_title(check), hours(seen), Axis(from_zero=False), marks))
    caption = (
        f"The model is the median of its {_simulated(found)} with no control. σ is the standard deviation "
        "between all ordinary days, fitted or unseen. Flows are counted below the main bottlenecks."
    )
    date, kind = day_name(found.unseen.dates[found.representative]), found.kinds[found.representative]
    lead = f"Criteria are checked on {date} ({kind}), the unseen day nearest to the mean."
    charts = [Chart("criteria", "The model and the representative day", caption, panels, 2, 280)]
    return Section("Criteria", charts if panels else [], lead)


def _simulated(found: Validation) -> str:
    return counted(len(found.simulated.flow_veh_h), "drawn day" if found.drawn else "fitted day")


def _delay(found: Validation) -> Section:
    titles = {
        "unseen": "Unseen days, measured",
        "known": "Fitted days, measured",
        "simulated": f"Model: {_simulated(found)}",
    }
    rows, marks = [], []
    for row, (name, delays) in enumerate(found.delays_veh_h.items()):
        scatter = Scatter.of(delays)
        rows.append([titles[name], str(scatter.days), whole(scatter.median), number(scatter.sd, 0)])
        colour = _COLOURS["model"] if name == "simulated" else INK
        marks.append(Line("", colour, delays.round(), [row] * len(delays), "dots", 0))
    panel = Panel("", Axis("veh·h"), Axis(kind="rows", labels=list(titles.values())), marks)
    caption = "Model and readings are measured alike, at the healthy mainline stations. Each dot is a day."
    fitted = [day for day in found.fitted if day.simulated]
    blocks: list[Chart | Table | str] = [
        Chart("days", "Delay of each day", caption, [panel], 1, 170),
        Table("How days scatter, veh·h", ["", "Days", "Median", "Standard deviation"], rows),
        *(f"Warning: {text}" for text in warnings_of(fitted)),
        *each_day(fitted),
    ]
    return Section("Delay", blocks, f"On the fitted days: {comparison_of(fitted)}" if fitted else "")


def _pictures(found: Validation, units: Units) -> Section:
    seen, unseen, scale = found.measured, found.unseen, speed_scale(found.measured, units)
    delays = found.delays_veh_h["simulated"]
    ranked = np.argsort(delays)
    days = {
        f"Measured, {day_name(unseen.dates[found.representative])}": seen.speed_km_h[found.representative],
        "Model, its day of median delay": found.simulated.speed_km_h[ranked[len(ranked) // 2]],
        "Measured, the median of the unseen days": median_of(seen.speed_km_h[found.scored_days]),
        "Model, the median of its days": median_of(found.simulated.speed_km_h),
    }
    panels = [diagram(title, seen, speed / units.km, units) for title, speed in days.items()]
    charts = [Chart("speed", "Measured and simulated speed", READING, panels, 2, 300, scale)]
    if found.scores:
        ahead_min = max(found.scores)
        lead = round(60 * ahead_min / seen.period_s)
        made = unseen.raw._replace(speed_km_h=found.forecasts[ahead_min]).at(seen.places).speed_km_h
        due = later(made[:, found.within][:, ::-1], lead)[:, ::-1]
        panels = [
            diagram(f"{what}, {day_name(date)}", seen, speed[day] / units.km, units)
            for day, date in enumerate(unseen.dates)
            for what, speed in (("Measured", seen.speed_km_h), (f"Forecast {ahead_min} minutes before", due))
        ]
        charts.append(Chart("forecast", "Each day, and its forecast", "", panels, 2, 260, scale, _SHOWN))
    return Section("Pictures", charts)

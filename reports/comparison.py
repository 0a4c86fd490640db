"""The report of a comparison of controllers over noise levels and seeds."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..results.comparison import Comparison, Spread, Standing
from ..results.realism import in_words
from ..results.result import Result
from .answer import evidence, trip_spread
from .charts import (
    GREY,
    Axis,
    Bars,
    Cell,
    Chart,
    Document,
    Panel,
    Section,
    Table,
    colour,
    height_for,
    settings_table,
)
from .realism import trust_sections
from .runs import BASELINES, NO_CONTROL, group_runs
from .terms import joined, terms_of, warnings_table
from .wording import clock, counted, number

_MEASURES = {  # title, unit and decimals
    "delay_veh_h": ("Delay", "veh·h", 1),
    "delay_saved_pct": ("Delay saved", "%", 1),
    "total_travel_time_veh_h": ("Travel time", "veh·h", 1),
    "mean_trip_min": ("Mean trip, end to end", "min", 1),
    "max_queue_veh": ("Longest queue", "veh", 0),
    "max_ramp_wait_min": ("Longest wait on a ramp", "min", 1),
    "solve_seconds": ("Time for a plan", "s", 2),
}
_HEADER = [f"{title}, {unit}" for title, unit, _ in _MEASURES.values()]
_NOT_PLOTTED = ("total_travel_time_veh_h", "max_queue_veh", "solve_seconds")


def comparison_document(comparison: Comparison, kept: Sequence[Result]) -> Document:
    """`kept` are whole results of one noise level and seed, whose traffic is shown."""
    standings = comparison.standings
    controllers = list(dict.fromkeys(standing.label for standing in standings))
    noises = list(dict.fromkeys(standing.noise for standing in standings))
    seeds = max((standing.seeds for standing in standings), default=1)
    facts = [
        f"{clock(comparison.from_s)}–{clock(comparison.to_s)}",
        counted(len(comparison.runs), "run"),
        f"simulated with {comparison.settings.get('plant')}",
    ]
    blocks: list[Chart | Table | str] = (
        [_standings(standings, controllers, seeds, bool(comparison.days))] if standings else []
    )
    blocks += [days_table(comparison), *_trips_over_days(comparison)] if comparison.days else []
    blocks += [*_differences(comparison), *(warnings_table(kept[0].scenario) if kept else [])]
    blocks += [_chart(standings, controllers, noises, seeds)] if standings else []
    known = comparison.history or ("the other days",) * bool(comparison.days)
    common = {**comparison.settings, "noise": min(noises, default=0.0)}
    swept = {run.label.removeprefix(f"{run.controller}, "): run.varied for run in comparison.runs}
    terms = joined(
        {name: terms_of(common | dict(own), comparison.forecast, known) for name, own in swept.items()}
    )
    verdict = _verdict(standings, noises) if standings else "No run has finished all days."
    realisms = [run.realism for run in comparison.runs]
    sections = [
        Section("Result", [*in_words(realisms), *blocks], verdict, terms=terms),
        *trust_sections(None, comparison.from_s, comparison.to_s, realisms),
        *_traffic(kept, len(noises) > 1 or seeds > 1, comparison.runs[0].day),
        Section("Runs", [_runs(comparison), settings_table({"Value": comparison.settings})]),
    ]
    return Document(f"Comparison: {comparison.scenario}", " · ".join(facts), sections)


def days_table(comparison: Comparison) -> Table:
    by_day = [*comparison.by_day.items(), ("sum", comparison.standings)]
    columns = list(dict.fromkeys((run.label, run.noise) for run in comparison.runs))
    by_noise = len({noise for _, noise in columns}) > 1

    def figure(standing: Standing | None) -> str:
        if standing is None or (delay := standing.measures["delay_veh_h"]) is None:
            return "–"
        saved = standing.measures["delay_saved_pct"] if standing.controller != "none" else None
        return number(delay.mean) + (f" ({number(saved.mean)} %)" if saved else "")

    rows = []
    for day, standings in by_day:
        found = {(standing.label, standing.noise): standing for standing in standings}
        rows.append([day, *(figure(found.get(column)) for column in columns)])
    header = ["day", *(_name(name) + f", noise {noise:g}" * by_noise for name, noise in columns)]
    return Table("Day by day", header, rows, "Delay in veh·h, and in brackets the share that was saved.")


def _trips_over_days(comparison: Comparison) -> list[Table]:
    by_noise = len({run.noise for run in comparison.runs}) > 1
    days: dict[str, list[float]] = {}
    for standing in (standing for standings in comparison.by_day.values() for standing in standings):
        if trip := standing.measures["mean_trip_min"]:
            name = _name(standing.label) + f", noise {standing.noise:g}" * by_noise
            days.setdefault(name, []).append(trip.mean)
    return trip_spread("days", days)


def _differences(comparison: Comparison) -> list[Table]:
    rows: list[list[str | Cell]] = [
        [
            d.label,
            _name(d.against),
            _MEASURES[d.measure][0],
            f"{d.noise:g}",
            Cell(number(d.mean), "good" if d.high < 0 else "bad" if d.low > 0 else ""),
            f"{number(d.low)} to {number(d.high)}",
        ]
        for d in comparison.differences
    ]
    header = ["Controller", "Against", "Measure", "Noise", "Difference, veh·h", "95 % interval"]
    how = "Day by day and summed" if len(comparison.days) > 1 else "Seed by seed"
    caption = f"{how}, against no control and the {'best ' * (not comparison.baseline)}baseline."
    caption += " Below zero is better."
    return [Table("Paired differences", header, rows, caption, words=(0, 1, 2))] if rows else []


def _traffic(kept: Sequence[Result], among_others: bool, day: str) -> list[Section]:
    if not kept:
        return []
    labels = [result.settings.get("label") or result.settings["controller"] for result in kept]
    first, *rest = evidence(group_runs(kept, labels)[0])
    noise, seed = kept[0].settings.get("noise"), kept[0].settings.get("seed")
    lead = f"From here on, the plots show the runs with noise {noise or 0:g} and seed {seed}"
    lead += f", on {day}." if day else "."
    return [replace(first, lead=f"{lead} {first.lead}".strip()) if among_others or day else first, *rest]


def _name(controller: str) -> str:
    return NO_CONTROL if controller == "none" else controller


def _colour(controller: str, controllers: Sequence[str]) -> str:
    return GREY if controller == "none" else colour([c for c in controllers if c != "none"].index(controller))


def _verdict(standings: Sequence[Standing], noises: Sequence[float]) -> str:
    sentences = []
    for noise in dict.fromkeys([min(noises), max(noises)]):
        saved = {
            standing.label: spread.mean
            for standing in standings
            if standing.noise == noise and standing.controller != "none"
            if (spread := standing.measures["delay_saved_pct"])
        }
        if not saved:
            continue
        most = number(max(saved.values()))
        best = [controller for controller, share in saved.items() if number(share) == most]
        text = f"{' and '.join(best)} {'cuts' if len(best) == 1 else 'cut'} delay "
        text += f"{'most, ' if len(best) < len(saved) else ''}by {most}\xa0%."
        if set(best) <= set(BASELINES) and not set(saved) <= set(BASELINES):
            text += " A baseline wins."
        if max(saved.values()) < 0.05:
            text = "no controller cuts delay."
        sentences.append(f"{f'With noise {noise:g}' if noise else 'Without noise'}, {text}")
    if all(standing.controller == "none" for standing in standings):
        return "These runs had no control."
    return " ".join(sentences) or "There is no delay to save in this window."


def _standings(
    standings: Sequence[Standing], controllers: Sequence[str], seeds: int, is_summed: bool
) -> Table:
    def figure(spread: Spread | None, measure: str) -> Cell:
        if spread is None:
            return Cell("–")
        decimals = _MEASURES[measure][2]
        text = number(spread.mean, decimals) + (f" ± {number(spread.sd, decimals)}" if spread.sd else "")
        if measure != "delay_saved_pct" or abs(spread.mean) < 0.05:
            return Cell(text)
        return Cell(text, "good" if spread.mean > 0 else "bad")

    by_noise = len({standing.noise for standing in standings}) > 1
    rows: list[list[str | Cell]] = [
        [
            Cell(_name(standing.label), swatch=_colour(standing.label, controllers)),
            *[f"{standing.noise:g}"] * by_noise,
            *(figure(standing.measures[measure], measure) for measure in _MEASURES),
            str(standing.seeds),
        ]
        for standing in standings
    ]
    caption = "Delay saved is against no control with the same noise and seed."
    caption += (
        " Over several days, delay and travel time are sums, and a longest is the longest of all." * is_summed
    )
    if seeds > 1:
        caption += " Figures are the mean over the seeds, ± the standard deviation where they differ."
    return Table("All controllers", ["Controller", *["Noise"] * by_noise, *_HEADER, "Seeds"], rows, caption)


def _chart(
    standings: Sequence[Standing], controllers: Sequence[str], noises: Sequence[float], seeds: int
) -> Chart:
    found = {(standing.label, standing.noise): standing.measures for standing in standings}
    by_noise = len(noises) > 1
    labels = [f"noise {noise:g}" for noise in noises] if by_noise else list(map(_name, controllers))

    def bars(controller: str, measure: str) -> Bars:
        if by_noise:
            spreads = [found.get((controller, noise), {}).get(measure) for noise in noises]
        else:
            own = found[controller, noises[0]][measure]
            spreads = [own if other == controller else None for other in controllers]
        mean, low, high = ([getattr(s, name, math.nan) for s in spreads] for name in ("mean", "min", "max"))
        plain = Bars(
            _name(controller), _colour(controller, controllers), mean, decimals=_MEASURES[measure][2]
        )
        return replace(plain, low=low, high=high) if seeds > 1 else plain

    panels = [
        Panel(
            title,
            Axis(unit, unit=unit),
            Axis(kind="rows", labels=labels),
            [bars(controller, measure) for controller in controllers],
        )
        for measure, (title, unit, _) in _MEASURES.items()
        if measure not in _NOT_PLOTTED
    ]
    caption = "What control saves, and what it asks of the drivers on the ramps."
    caption += " Bars are means; whiskers reach from the lowest seed's figure to the highest." * (seeds > 1)
    height = height_for(len(labels), len(controllers) if by_noise else 2)
    return Chart("comparison", "Gain and cost", caption, panels, 2, height)


def _runs(comparison: Comparison) -> Table:
    incidents = [n for n in ("teleports", "collisions") if getattr(comparison.runs[0], n) is not None]
    rows: list[list[str | Cell]] = [
        [
            Cell(f"{run.day}: " * bool(run.day) + _name(run.label)),
            f"{run.noise:g}",
            str(run.seed),
            *(number(getattr(run, measure), decimals) for measure, (_, _, decimals) in _MEASURES.items()),
            *(number(getattr(run, name), 0) for name in incidents),
        ]
        for run in comparison.runs
    ]
    caption = "compare.csv has these and more."
    header = ["Controller", "Noise", "Seed", *_HEADER, *map(str.capitalize, incidents)]
    return Table("Every run", header, rows, caption, folded=len(rows) > 12)

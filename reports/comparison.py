"""The report of a comparison of controllers over noise levels and seeds."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..results.comparison import Comparison, Difference, Spread, Standing
from .answer import evidence, first_findings, trip_spread
from .bottlenecks import part_of_peak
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
from .kept_days import Loader, kept_days
from .realism import trust_sections
from .runs import BASELINES, NO_CONTROL, Group, group_runs, short_name
from .terms import cautions, demand_terms, joined, terms_of, warnings_table
from .wording import TIE, clock, counted, give_or_take, is_tie, listing, number, percent

_MEASURES = {  # title, unit and decimals
    "delay_veh_h": ("Delay", "veh·h", 1),
    "delay_saved_pct": ("Delay saved", "%", 1),
    "total_travel_time_veh_h": ("Travel time", "veh·h", 1),
    "mean_trip_min": ("Mean trip, end to end", "min", 1),
    "max_queue_veh": ("Longest queue", "veh", 0),
    "max_ramp_wait_min": ("Longest wait on a ramp", "min", 1),
    "spill_back_h": ("Spill-back", "h", 1),
    "solve_seconds": ("Time for a plan", "s", 2),
}
_HEADER = [f"{title}, {unit}" for title, unit, _ in _MEASURES.values()]
_NOT_PLOTTED = ("total_travel_time_veh_h", "max_queue_veh", "solve_seconds")


def comparison_document(comparison: Comparison, load: Loader = lambda _: None) -> Document:
    """`load` gives a run's whole result, if that was kept."""
    kept = list(filter(None, (load(run) for run in comparison.runs if run.day == comparison.runs[0].day)))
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
    terms += demand_terms(kept[0].scenario) if kept else []
    verdict = _verdict(comparison, noises) if standings else "No run has finished all days."
    labels = [result.settings.get("label") or short_name(result.settings["controller"]) for result in kept]
    group = _against(group_runs(kept, labels)[0], comparison.baseline) if kept else None
    days = kept_days(comparison, load, group) if group and len(comparison.days) > 1 else None
    findings = days.findings if days else first_findings(group) if group else []
    realisms = [run.realism for run in comparison.runs]
    findings += cautions(realisms, _troubles(comparison, group))
    sections = [
        Section("Result", blocks, verdict, terms=terms, findings=findings),
        *trust_sections(None, comparison.from_s, comparison.to_s, realisms),
        *(days.sections if days else ()),
        *(_traffic(group, len(noises) > 1 or seeds > 1, comparison.runs[0].day, bool(days)) if group else ()),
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
            Cell("better", "good") if d.high < 0 else Cell("worse", "bad") if d.low > 0 else Cell("a tie"),
            give_or_take(d.mean, d.high - d.mean, "+"),
            "–" if d.pct is None else give_or_take(d.pct, _margin_pct(d), "+"),
        ]
        for d in comparison.differences
    ]
    header = ["Controller", "Against", "Measure", "Noise", "Verdict", "Difference, veh·h", "Difference, %"]
    how = "Day by day and summed" if len(comparison.days) > 1 else "Seed by seed"
    caption = f"{how}, against no control and the {'best ' * (not comparison.baseline)}baseline."
    caption += " Below zero is better, and a ± is the 95 % interval."
    return [Table("Paired differences", header, rows, caption, words=(0, 1, 2, 4))] if rows else []


def _against(group: Group, baseline: str) -> Group:
    named = (run for run in group.controlled if baseline in (run.label, run.result.settings["controller"]))
    return replace(group, against=next(named, None))


def _traffic(group: Group, among_others: bool, day: str, has_days: bool) -> list[Section]:
    first, *rest = evidence(group, has_days=has_days)
    noise, seed = group.result.settings.get("noise"), group.result.settings.get("seed")
    lead = f"From here on, the plots show the runs with noise {noise or 0:g} and seed {seed}"
    lead += f", on {day}." if day else "."
    return [replace(first, lead=f"{lead} {first.lead}".strip()) if among_others or day else first, *rest]


def _troubles(comparison: Comparison, group: Group | None) -> Iterator[str]:
    full = Counter(_name(run.label) for run in comparison.runs if run.spill_back_h)
    of = Counter(_name(run.label) for run in comparison.runs)
    if full:
        runs = [f"{name} in {count} of {counted(of[name], 'run')}" for name, count in full.items()]
        yield f"Queues outgrew a ramp's storage with {listing(runs)}."
    if (limit_s := comparison.settings.get("max_wait")) is not None:
        is_late = (
            run for run in comparison.runs if 60 * run.max_ramp_wait_min > limit_s + comparison.settings["dt"]
        )
        if late := list(dict.fromkeys(_name(run.label) for run in is_late)):
            yield f"Drivers waited longer than the limit with {listing(late)}."
    yield part_of_peak([run.outcome.peak for run in group.runs]) if group else ""


def _name(controller: str) -> str:
    return NO_CONTROL if controller == "none" else short_name(controller)


def _colour(controller: str, controllers: Sequence[str]) -> str:
    return GREY if controller == "none" else colour([c for c in controllers if c != "none"].index(controller))


def _verdict(comparison: Comparison, noises: Sequence[float]) -> str:
    standings, sentences = comparison.standings, []
    differences = [d for d in (*comparison.differences, *comparison.pairs) if d.measure == "delay_veh_h"]
    for noise in dict.fromkeys([min(noises), max(noises)]):
        saved = [
            (standing, spread.mean)
            for standing in standings
            if standing.noise == noise and standing.controller != "none"
            if (spread := standing.measures["delay_saved_pct"])
        ]
        if saved:
            text = _ranking(saved, differences, comparison.baseline)
            sentences.append(f"{f'With noise {noise:g}' if noise else 'Without noise'}, {text}")
    if all(standing.controller == "none" for standing in standings):
        return "These runs had no control."
    return " ".join(sentences) or "There is no delay to save in this window."


def _ranking(
    saved: Sequence[tuple[Standing, float]], differences: Sequence[Difference], baseline: str
) -> str:
    """Two tie if they are close, or if the interval of their difference holds zero."""
    best, most = max(saved, key=lambda pair: pair[1])

    def between(one: Standing, other: str) -> Difference | None:
        found = (d for d in differences if {d.controller, d.against} == {one.controller, other})
        return next((d for d in found if d.conditions == one.conditions), None)

    def is_unclear(gap: Difference | None, points: float) -> bool:
        return is_tie(points, 0, 100) or bool(gap and gap.low <= 0 <= gap.high)

    def ties(other: Standing, share: float) -> bool:
        is_alike = other.conditions == best.conditions
        return is_unclear(between(best, other.controller) if is_alike else None, most - share)

    gap = between(best, "none")
    figure = f"{give_or_take(most, _margin_pct(gap))}\xa0%" if gap and _margin_pct(gap) else percent(most)
    if all(share <= 0 or is_unclear(between(each, "none"), share) for each, share in saved):
        return f"no controller clearly cuts delay. The best, {_name(best.label)}, saves {figure}."
    tied = [each for each, share in saved if ties(each, share)]
    text = f"{_name(best.label)} cuts delay {'most, ' * (len(saved) > 1)}by {figure}."
    if len(tied) > 1:
        text = (
            f"{listing([_name(each.label) for each in tied])} tie. The best of them cuts delay by {figure}."
        )
    if baseline and baseline not in [each.controller for each in tied]:
        theirs = (
            share
            for each, share in saved
            if (each.controller, each.conditions) == (baseline, best.conditions)
        )
        return text + "".join(
            f" The baseline, {_name(baseline)}, saves {percent(share)}." for share in theirs
        )
    are_laws = [each.controller in (*BASELINES, baseline) for each in (*tied, *(each for each, _ in saved))]
    return text + " A baseline wins." * (all(are_laws[: len(tied)]) and not all(are_laws))


def _margin_pct(difference: Difference) -> float | None:
    return (
        None
        if difference.pct is None or difference.pct_high is None
        else difference.pct_high - difference.pct
    )


def _standings(
    standings: Sequence[Standing], controllers: Sequence[str], seeds: int, is_summed: bool
) -> Table:
    def figure(spread: Spread | None, measure: str) -> Cell:
        if spread is None:
            return Cell("–")
        text = give_or_take(spread.mean, spread.sd or None, finest=_MEASURES[measure][2])
        if measure != "delay_saved_pct" or abs(spread.mean) < 100 * TIE:
            return Cell(text)
        return Cell(text, "good" if spread.mean > 0 else "bad")

    by_noise = len({standing.noise for standing in standings}) > 1
    rows: list[list[str | Cell]] = [
        [
            Cell(_name(standing.label), swatch=_colour(standing.label, controllers)),
            *[f"{standing.noise:g}"] * by_noise,
            *(figure(standing.measures.get(measure), measure) for measure in _MEASURES),
            str(standing.seeds),
        ]
        for standing in standings
    ]
    caption = "Delay saved is against no control with the same noise and seed."
    caption += (
        " Over several days, delay, travel time and spill-back are sums, and a longest is the longest of all."
        * is_summed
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
    titles = {"teleports": "Teleports", "collisions": "Collisions", "objective_veh_h": "Objective, veh·h"}
    further = [name for name in titles if any(getattr(run, name) is not None for run in comparison.runs)]
    rows: list[list[str | Cell]] = [
        [
            Cell(f"{run.day}: " * bool(run.day) + _name(run.label)),
            f"{run.noise:g}",
            str(run.seed),
            *(number(getattr(run, measure), decimals) for measure, (_, _, decimals) in _MEASURES.items()),
            *(number(getattr(run, name), 0) for name in further),
        ]
        for run in comparison.runs
    ]
    caption = "compare.csv has these and more."
    header = ["Controller", "Noise", "Seed", *_HEADER, *(titles[name] for name in further)]
    return Table("Every run", header, rows, caption, folded=len(rows) > 12)

"""Alternatives for one road, run on the same days."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..controllers import find_controller
from ..deployments.interrupts import interruptible
from ..dynamics.scenario import Array, Scenario
from ..errors import InputError
from ..formats.alternatives import Proposal, Study, read_study
from ..formats.files.folders import claimed, staged_folder
from ..formats.files.text import File
from ..reports import publish as reporting
from ..reports.roadmap import lay_out
from ..reports.runs import units_of
from ..reports.wording import listing
from ..results.appraisal import KIND, Alternative, Appraisal, write_appraisal
from ..results.meters import Earning, common_order, earnings
from ..results.outcome import DayOutcome, outcome_of
from ..results.realism import Realism
from ..results.result import Result
from ..results.series import Series
from ..runs.api import read_days, settings_from
from ..runs.job import Job, day_labels
from ..settings import is_table
from .compare_reuse import day_fingerprint
from .proposals import Variant
from .sweep import Sweep, Trial

Progress = Callable[[str, int, int], None]  # what has finished, its number from 1, and how many there are

_USUAL = {"controller": "none", "actuators": "field", "devices": "meters"}
_ORDERING_DAYS = 4
_PERIODS = 60  # of a speed diagram, at most


class _Day(NamedTuple):
    """What comes back from a run."""

    outcome: DayOutcome
    speed_km_h: Array
    earned: tuple[Earning, ...]
    realism: Realism | None
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    times_s: tuple[float, float, float]  # its start, its end, and the period of the speeds


@interruptible()
def alternatives(
    study: File,
    *,
    out: File | None = None,
    report: bool = True,
    progress: Progress | None = None,
    **settings: Any,
) -> Appraisal:
    """Run the baseline and each alternative of a study's TOML file on the same days.

    Keywords are as for `run`, and win over the settings at the top of the file.
    """
    read = read_study(study)
    with claimed(out, KIND, read.file, read.days, read.history, report=report):
        appraisal = _Appraiser(read, settings, progress).appraise()
        if out is not None:
            with staged_folder(out, reporting.report_files(out)) as folder:
                write_appraisal(appraisal, folder)
            if report:
                reporting.add_report(out)
    return appraisal


class _Appraiser:
    def __init__(self, study: Study, settings: Mapping[str, Any], progress: Progress | None) -> None:
        self._study, self._progress = study, progress
        with study.at("days"):
            days = read_days(study.days)
        with study.at("history"):
            history = read_days(study.history)
        _check_days(study, days, history)
        keywords = _USUAL | dict(study.settings) | dict(settings)
        yearly = study.values.days_a_year if study.values else None
        self._given = Variant(days, history, keywords, days_a_year=yearly)
        with study.at(""):
            self._settings = settings_from(dict(keywords), history)
        if self._settings.cell_km or self._settings.add_meters:
            cause = 'give `meters = "all"` for add_meters; for cell_km, divide the links in the scenario'
            raise InputError(cause, study.file)
        self._road = lay_out(days[0], units_of(self._settings.units, days[0]))
        self._orders: dict[str, list[str]] = {}
        self._tuned: dict[str, tuple[Job, ...]] = {}

    def appraise(self) -> Appraisal:
        study, given = self._study, self._given
        self._variants(choose=False)  # so that a mistake shows before any run
        variants = self._variants(choose=True)
        plain = [
            name
            for name in variants
            if not {"lane", "work_zone", "growth"} & set(self._kinds(name, variants))
        ]
        ranked = max(plain or variants, key=lambda name: len(variants[name].meters))
        order = self._order(variants[ranked]) if variants[ranked].meters else []
        found = self._run(variants, {ranked: order})
        baseline = found[study.proposals[0].name]
        real = baseline if study.proposals[0].name in plain else self._unchanged()
        earned = tuple(day.earned for day in found[ranked] if day.earned)
        labels = day_labels(given.days)
        return Appraisal(
            study.name or given.days[0].name,
            given.days[0],
            os.path.abspath(given.days[0].file) if given.days[0].file else "",
            *baseline[0].times_s,
            tuple(labels if study.seeds == 1 else (f"{labels[0]}, seed {seed}" for seed in self._seeds)),
            tuple(day_labels(given.history)),
            study.values,
            tuple(_alternative(p, variants[p.name], found[p.name]) for p in study.proposals),
            ranked if earned else None,
            earned,
            tuple(day.realism for day in real),
            tuple(dict.fromkeys(note for days in found.values() for note in days[0].notes)),
        )

    @property
    def _seeds(self) -> range:
        return range(self._settings.seed, self._settings.seed + self._study.seeds)

    def _kinds(self, name: str | None, variants: Mapping[str, Variant]) -> tuple[str, ...]:
        """Of its own changes, and of those that it builds on."""
        against = {proposal.name: proposal.against for proposal in self._study.proposals}
        return () if name is None else variants[name].kinds + self._kinds(against[name], variants)

    def _variants(self, *, choose: bool) -> dict[str, Variant]:
        variants: dict[str, Variant] = {}
        for proposal in self._study.proposals:
            with self._study.at(f"alternative {proposal.name!r}" if proposal.against else "baseline"):
                variant = (variants[proposal.against] if proposal.against else self._given).changed(
                    proposal, self._road
                )
                if not choose:
                    _try_out(self._trials(variant)[0])
                if isinstance(proposal.meters, int) and not variant.history:
                    cause = (
                        "the best meters must be chosen on other days than those reported; give a `history`"
                    )
                    raise InputError(cause, place="meters")
                if isinstance(proposal.meters, int) and choose:
                    variant = self._with_best(variant, proposal.meters)
            variants[proposal.name] = variant
        return variants

    def _with_best(self, variant: Variant, count: int) -> Variant:
        if not (best := self._order(variant)[:count]):
            cause = (
                "none can be ranked: no meter held anyone on the days of history, or the plant has no replay"
            )
            raise InputError(cause, place="meters")
        places = [self._road.place(link) for link in self._road.sources if link.id in best]
        return variant.with_meters(best).said("control", f"meters at {listing(places, count)}")

    def _order(self, variant: Variant) -> list[str]:
        """On the days of history, if there are any."""
        if (key := _key(variant)) not in self._orders:
            if variant.history:  # the reported days need the same tuning
                self._tuned[key] = (self._trials(variant)[0].having(in_one_process=True).job(),)
            trials = self._trials(replace(variant, days=variant.history or variant.days))[:_ORDERING_DAYS]
            ranked = self._results(trials, ["ranking the meters"] * len(trials), [earnings] * len(trials))
            self._orders[key] = [link for link in common_order(ranked) if link in self._road.scenario.link]
        return self._orders[key]

    def _unchanged(self) -> list[_Day]:
        """The road as it is, which alone can be set beside its readings."""
        variant = replace(self._given, keywords={**self._given.keywords, "controller": "none"})
        return self._run({"the road as it is": variant}, {}).popitem()[1]

    def _trials(self, variant: Variant) -> list[Trial]:
        settings, window = settings_from(dict(variant.keywords), variant.history), self._study.window
        like = self._tuned.get(_key(variant), ())
        return [
            Trial(day, variant.history, replace(settings, seed=seed), window, like=like)
            for day in variant.days
            for seed in self._seeds
        ]

    def _run(
        self, variants: Mapping[str, Variant], orders: Mapping[str, Sequence[str]]
    ) -> dict[str, list[_Day]]:
        plan = [(name, trial) for name, variant in variants.items() for trial in self._trials(variant)]
        names = [name for name, _ in plan]
        measures = [partial(_measure, self._road.scenario, orders.get(name, ())) for name in names]
        days = self._results([trial for _, trial in plan], names, measures)
        return {name: [day for day, its in zip(days, names, strict=True) if its == name] for name in variants}

    def _results(self, trials: Sequence[Trial], names: Sequence[str], measures: Sequence[Any]) -> list[Any]:
        values: dict[int, Any] = {}
        with closing(Sweep(trials).run(dict(enumerate(measures)))) as finished:
            for number, values[number] in finished:
                if self._progress is not None:
                    self._progress(names[number], len(values), len(trials))
        return [values[number] for number in range(len(trials))]


def _key(variant: Variant) -> str:
    return repr((day_fingerprint((variant.history or variant.days)[0]), sorted(variant.keywords.items())))


def _try_out(trial: Trial) -> None:
    """All of a run's preparation that takes no tuning."""
    find_controller(trial.settings)
    (trial if is_table(trial.settings.controller) else trial.having(controller="none")).job()


def _check_days(study: Study, days: Sequence[Scenario], history: Sequence[Scenario]) -> None:
    if study.seeds > 1 and len(days) > 1:
        raise InputError(
            "is for a single day; intervals come from the days where there are several", study.file, "seeds"
        )
    marks, known = [day_fingerprint(day) for day in days], set(map(day_fingerprint, history))
    cells = [[(link.id, link.lanes) for link in day.links if link.kind == "mainline"] for day in days]
    for number, (label, mark) in enumerate(zip(day_labels(days), marks, strict=True)):
        if mark in known or marks.index(mark) < number:
            cause = (
                "is also among the history, which would give it away" if mark in known else "is listed twice"
            )
            raise InputError(f"{label} {cause}", study.file, "days")
        if sorted(cells[number]) != sorted(cells[0]):
            raise InputError(
                f"{label} is another road than the first day: their mainlines differ", study.file, "days"
            )


def _measure(road: Scenario, order: Sequence[str], result: Result) -> _Day:
    steps = max(round(300 / result.dt_s), -(-len(result.controls) // _PERIODS))
    column = {link.id: index for index, link in enumerate(result.links)}
    cells = [column[link.id] for link in road.links if link.kind == "mainline"]
    return _Day(
        outcome_of(result, result.trace),
        Series(result, result.trace, steps).speed_km_h[:, cells],
        earnings(result, order),
        result.realism,
        result.settings,
        result.scenario.notes,
        (result.start_s, float(result.times_s[-1]), steps * result.dt_s),
    )


def _alternative(proposal: Proposal, variant: Variant, days: Sequence[_Day]) -> Alternative:
    periods = min(len(day.speed_km_h) for day in days)
    speeds = np.median([day.speed_km_h[:periods] for day in days], axis=0).round()
    return Alternative(
        proposal.name,
        proposal.against,
        variant.changes,
        variant.kinds,
        days[0].settings,
        tuple(variant.meters),
        variant.demand_factor,
        proposal.cost,
        proposal.yearly_cost,
        variant.days_a_year,
        tuple(day.outcome for day in days),
        tuple(map(tuple, speeds.tolist())),
    )

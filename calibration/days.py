"""Many days at once: one road, a scenario for each date, and the errors on days that were not fitted."""

import datetime
import operator
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..deployments.tasks import side_by_side
from ..dynamics.ctm.simd import BATCH
from ..dynamics.scenario import Scenario
from ..formats.files.folders import staged_folder
from ..formats.files.text import File
from ..results.summary import write_summary
from .detector_data import survey_days, usable_days
from .held_out import HeldOut, predict, score
from .refinement import refine
from .result import Calibration
from .road import Fitting, Progress
from .survey import DetectorData, Survey, read_detectors

FORMAT_VERSION = 1
PLANT = "breakdown"
_WORTH_RAY_S = 15.0  # less work is done before Ray has started
HELD_OUT = (
    "The road and its mean day were fitted to other days. The prediction saw the day's counts on ramps and "
    "at the first station of each freeway, and is scored at the other mainline stations. The baseline is the "
    "mean reading of the same other days."
)


@dataclass(frozen=True)
class DailyCalibration:
    """Everything is by date, as YYYY-MM-DD."""

    days: Mapping[str, Calibration]
    held_out: Mapping[str, HeldOut]
    notes: tuple[str, ...]  # those that are true of all days

    @property
    def scenarios(self) -> dict[str, Scenario]:
        return {date: day.scenario for date, day in self.days.items()}

    def summary(self) -> dict[str, object]:
        """What days.json holds."""

        def unseen(date: str) -> dict[str, object] | None:
            if (held := self.held_out.get(date)) is None:
                return None
            return {
                "fitted_days": held.fitted_days,
                **held.predicted.scores(),
                "baseline": held.baseline.scores(),
            }

        days = {date: {"fitted": day.scores(), "held_out": unseen(date)} for date, day in self.days.items()}
        return {
            "format_version": FORMAT_VERSION,
            "plant": PLANT,
            "held_out_method": HELD_OUT,
            "notes": self.notes,
            "days": days,
        }

    def save(self, folder: File) -> None:
        """Write a folder for each date, and days.json."""
        with staged_folder(folder, outdated=[f"{date}/fit.png" for date in self.days]) as stage:
            self.write_files(stage)

    def write_files(self, stage: Path) -> None:
        write_summary(stage, self.summary(), "days.json")
        for date, day in self.days.items():
            (stage / date).mkdir()
            day.write_files(stage / date)


def calibrate_days(
    data: DetectorData,
    notes: Sequence[str],
    iterations: int,
    folds: int,
    progress: Progress,
    drop: float | None = None,
    where: Mapping[str, Any] | None = None,
) -> DailyCalibration:
    """The road is fitted here, with the first group of days. Other groups and the folds are tasks.

    `where` has the options of `side_by_side`.
    """
    data, skipped = usable_days(data)
    dates = [str(day) for day in data.readings.days]
    usual, days = survey_days(data)
    notes = [*notes, *skipped, *(note for note in usual.notes if not note.endswith("interpolated"))]
    folds = min(folds, len(dates)) if len(dates) > 1 else 0
    fitting, began = Fitting.of(usual, days, PLANT, drop), time.perf_counter()
    first, *others = fitting.groups
    scenarios = list(fitting.days.guesses)
    scenarios[first], road, cost = refine(fitting.group(first), iterations, progress)
    calls: list[Callable[[], Any]] = [
        partial(refine, fitting.group(g), iterations, None, road) for g in others
    ]
    calls += [partial(_hold_out, data, days, slice(k, None, folds), iterations, drop) for k in range(folds)]
    where = dict(where or {})
    if not where.get("address") and (time.perf_counter() - began) * len(calls) < _WORTH_RAY_S:
        where["in_one_process"] = True
    told = progress if iterations else None
    tell = (lambda _, done, __: told((1 + done) * iterations, cost)) if told else None
    done = side_by_side(operator.call, calls, progress=tell, **where)
    for group, (fitted, *_) in zip(others, done, strict=False):
        scenarios[group] = fitted
    lucky = (
        replace(s, luck=datetime.date.fromisoformat(d).toordinal())
        for s, d in zip(scenarios, dates, strict=True)
    )
    results = fitting.results(list(lucky), notes)
    held_out = dict(sorted(item for fold in done[len(others) :] for item in fold.items()))
    shared = results[0].scenario.notes[: len(results[0].scenario.notes) - len(days[0].notes)]
    return DailyCalibration(dict(zip(dates, results, strict=True)), held_out, shared)


def _hold_out(
    data: DetectorData, days: Sequence[Survey], hidden: slice, iterations: int, drop: float | None
) -> dict[str, HeldOut]:
    """Stations are judged anew as well, so that nothing of the hidden days is in the fit."""
    dates, numbers = [str(day) for day in data.readings.days], range(len(days))
    others = [day for day in numbers if day not in numbers[hidden]]
    others = others[:: -(-len(others) // BATCH)]
    mean, known = survey_days(data.of_days(others))
    fitted = refine(Fitting.of(mean, known, PLANT, drop).days, iterations)[0]
    scores = (
        (
            day,
            score(
                *predict(mean, fitted, read_detectors(data, [day])),
                mean,
                days[day],
                [dates[k] for k in others],
            ),
        )
        for day in numbers[hidden]
    )
    return {dates[day]: held for day, held in scores if held}

"""Many days at once: one road, a scenario for each date, and the errors on days that were not fitted."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

from ..dynamics.scenario import Scenario
from ..formats.files.folders import staged_folder
from ..formats.files.text import File
from ..results.summary import write_summary
from .detector_data import survey_days, usable_days
from .held_out import HeldOut, predict, score
from .result import Calibration
from .road import Progress, fit_surveys
from .survey import DetectorData, read_detectors

FORMAT_VERSION = 1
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
    data: DetectorData, notes: Sequence[str], iterations: int, folds: int, progress: Progress
) -> DailyCalibration:
    data, skipped = usable_days(data)
    dates = [str(day) for day in data.readings.days]
    usual, days = survey_days(data)
    notes = [*notes, *skipped, *(note for note in usual.notes if not note.endswith("interpolated"))]
    folds = min(folds, len(dates)) if len(dates) > 1 else 0
    stages = _stages(progress, iterations)
    results = fit_surveys(usual, days, notes, iterations, next(stages))
    held_out = {}
    for fold in range(folds):
        # Stations are judged anew as well, so that nothing of the hidden days is in the fit.
        others = [day for day in range(len(dates)) if day % folds != fold]
        mean, known = survey_days(data.of_days(others))
        fitted = [result.scenario for result in fit_surveys(mean, known, (), iterations, next(stages))]
        for day in range(fold, len(dates), folds):
            prediction = predict(mean, fitted, read_detectors(data, [day]))
            if held := score(*prediction, mean, days[day], [dates[other] for other in others]):
                held_out[dates[day]] = held
    shared = results[0].scenario.notes[: len(results[0].scenario.notes) - len(days[0].notes)]
    return DailyCalibration(dict(zip(dates, results, strict=True)), held_out, shared)


def _stages(progress: Progress, iterations: int) -> Iterator[Callable[[int, float], None] | None]:
    """Steps are counted on from one fit to the next."""
    for done in count(step=iterations):
        yield progress and partial(lambda done, step, cost: progress(done + step, cost), done)

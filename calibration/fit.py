"""From a network and its detector files to a scenario that reproduces their day."""

import datetime
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, Literal, overload

from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..formats.detectors.readings import Readings
from ..formats.files.text import File
from .days import PLANT, DailyCalibration, calibrate_days
from .detector_data import as_paths, read_detector_data
from .refinement import refine
from .result import Calibration
from .road import Fitting
from .survey import survey

DEFAULT_ITERATIONS = 150
DEFAULT_FOLDS = 3
LARGEST_DROP = 0.3


@overload
def calibrate(
    network: File | Scenario, detectors: File | Sequence[File], *, each_day: Literal[True], **options: Any
) -> DailyCalibration: ...


@overload
def calibrate(
    network: File | Scenario,
    detectors: File | Sequence[File],
    *,
    each_day: Literal[False] = ...,
    **options: Any,
) -> Calibration: ...


def calibrate(  # type: ignore[misc]  # the overloads do not repeat the options
    network: File | Scenario,
    detectors: File | Sequence[File],
    *,
    stations: File | None = None,
    date: datetime.date | str | None = None,
    freeway: str | None = None,
    postmiles: tuple[float, float] | None = None,
    ignore: Collection[str] = (),
    iterations: int = DEFAULT_ITERATIONS,
    progress: Callable[[int, float], None] | None = None,
    each_day: bool = False,
    folds: int = DEFAULT_FOLDS,
    drop: float | None = None,
    address: str | None = None,
    in_one_process: bool = False,
) -> Calibration | DailyCalibration:
    """Fit a network's demand, splits and diagrams to detector files.

    `network` is a scenario, or PeMS station metadata from which `freeway` ("210W") is built between two
    `postmiles`. `stations` is a table that puts stations on links, and `ignore` names stations to leave
    out. Of several days the mean is reproduced, unless `date` picks one. `progress` is called with the
    number of each of the adjoint's `iterations` and the lowest cost so far.

    With `each_day`, the result has one road and a scenario for each date. The days are also dealt into
    `folds` groups, each of which is predicted from a fit to the others; 0 skips that. The steps that
    `progress` is given count on through these fits, which run on Ray, or on the cluster at `address`.

    Such days are fitted for the plant `breakdown`, with the capacity drops that the readings show, or with
    `drop` everywhere. A single day is fitted for `linknode`, unless it is given a `drop`.
    """
    paths = as_paths(detectors)
    if not paths or not 0 <= iterations <= 100_000:
        raise InputError("calibration needs a detector file, and from 0 to 100,000 iterations")
    if each_day and date is not None:
        raise InputError("--each-day calibrates every date, and --date one; give one of the two")
    if folds < 0 or folds == 1:
        raise InputError("needs 2 or more, or 0 to hold no day out", place="--folds")
    if drop is not None and not 0 <= drop <= LARGEST_DROP:
        raise InputError(f"{drop:g} is not a share from 0 to {LARGEST_DROP:g}; 7 % is 0.07", place="--drop")
    data, notes, loops = read_detector_data(network, paths, stations, freeway, postmiles, ignore)
    files = ", ".join(os.path.basename(path) for path in paths[:3]) + (" and others" if paths[3:] else "")
    notes.insert(0, f"calibrated on {files}")
    if each_day:
        where = {"address": address, "in_one_process": in_one_process}
        daily = calibrate_days(data, notes, iterations, folds, progress, drop, where)
        return replace(
            daily, days={date: replace(day, loops=tuple(loops)) for date, day in daily.days.items()}
        )
    day = survey(data, _days(data.readings, date, notes, paths[0]))
    fitting = Fitting.of(day, [day], "linknode" if drop is None else PLANT, drop)
    fitted = refine(fitting.days, iterations, progress)[0]
    return replace(fitting.results(fitted, [*notes, *day.notes])[0], loops=tuple(loops))


def _days(readings: Readings, date: datetime.date | str | None, notes: list[str], file: File) -> list[int]:
    names = [str(day or "undated") for day in readings.days]
    dates = ", ".join(names if len(names) < 8 else [*names[:3], "…", *names[-3:]])
    if date is not None:
        if str(date) not in names:
            raise InputError(f"there are no readings for {date}, only for {dates}", file)
        return [names.index(str(date))]
    if len(names) > 1:
        notes.append(f"the demand is the mean of {len(names)} days ({dates}); --date picks one")
    return list(range(len(names)))

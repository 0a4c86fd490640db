"""A calibrated road, tried on days that it has not seen."""

import logging
from collections.abc import Collection, Sequence

import numpy as np

from ..calibration.day_kinds import working_days
from ..calibration.detector_data import as_paths
from ..calibration.speed_map import SpeedMap, StationReadings
from ..calibration.unseen import Unseen, read_unseen
from ..calibration.validation import Validation
from ..dynamics.scenario import Array, Scenario
from ..errors import InputError
from ..forecasters.stations import Stations, forecast_speeds
from ..formats.files.clock import Clock
from ..formats.files.folders import claims_out, staged_folder
from ..formats.files.text import File
from ..formats.scenarios import read_scenario
from ..reports.page import render
from ..reports.validation import validation_document
from ..results.result import Result
from ..runs.api import run
from ..settings import Settings

AHEAD_MIN = (15, 30)
DEFAULT_DRAWN = 30
_log = logging.getLogger("rampmesh")


@claims_out("validate", "folder", "detectors")
def validate(
    folder: File,
    detectors: File | Sequence[File],
    *,
    from_: Clock | None = None,
    to: Clock | None = None,
    ignore: Collection[str] = (),
    drawn: int = DEFAULT_DRAWN,
    units: str = "auto",
    out: File | None = None,
) -> Validation:
    """Score the `folder` that `calibrate` wrote with `each_day` against the readings of other days.

    Days that it was fitted to are left out. Its first `drawn` days stand for the model, or with 0 its
    fitted days. The result has `scores` and `forecasts` by minutes ahead, FHWA's `checks`, and `summary()`.
    With `out`, its tables and page are written there, and `folder` gets a validation.json, which later
    reports quote.
    """
    Settings(units=units)  # which checks them
    if not 0 <= drawn <= 1000:
        raise InputError("must be from 0 to 1,000", place="--drawn")
    unseen = read_unseen(folder, as_paths(detectors), ignore)
    home, measured = unseen.home, unseen.healthy.at(unseen.places).window(from_, to, folder)
    days = [read_scenario(home.day(date)) for date in home.dates]
    forecasts = _forecasts(unseen, days, measured)

    def uncontrolled(day: Scenario | str) -> Result:
        return run(day, controller="none", plant=home.plant, from_=measured.start_s, to=measured.end_s)

    def seen_in(result: Result) -> SpeedMap:
        return measured.seen_in_run(result, result.trace)

    _log.info("Simulating the model's days")
    fitted = [(result.realism, seen_in(result)) for result in map(uncontrolled, days)]
    alike = unseen.alike(working_days(unseen.dates)[0])
    is_drawn = drawn > 0 and home.plant == "breakdown" and alike == working_days(home.dates)
    maps = [fitted[day][1] for day in alike]
    if is_drawn:
        maps = [seen_in(uncontrolled(f"{home.folder}:{number}")) for number in range(1, drawn + 1)]
    realisms = tuple(realism for realism, _ in fitted if realism)
    found = Validation(unseen, measured, forecasts, SpeedMap.joined(maps), is_drawn, realisms)
    if out is not None:
        with staged_folder(out) as stage:
            found.write_files(stage)
            (stage / "report.html").write_bytes(render(validation_document(found, units)))
        try:
            with staged_folder(folder, shared=True) as stage:
                found.write_record(stage)
        except InputError as error:
            _log.warning("warning: reports on this road will not know of this validation: %s", error)
    return found


def _forecasts(unseen: Unseen, days: Sequence[Scenario], hours: SpeedMap) -> dict[int, Array]:
    """Each day has the fitted days of its kind as history."""
    if any(60 * minutes % hours.period_s for minutes in AHEAD_MIN):
        cause = f"forecasts need periods that divide 15 minutes, and the readings have {hours.period_s:g} s"
        raise InputError(cause, unseen.home.folder)
    groups: dict[tuple[int, ...], list[int]] = {}
    for day in range(len(unseen.dates)):
        groups.setdefault(tuple(unseen.alike(day)), []).append(day)
    speeds = np.full((len(AHEAD_MIN), *unseen.raw.speed_km_h.shape), np.nan)
    for known, new in groups.items():
        _log.info("Forecasting %d unseen day%s", len(new), "s" * (len(new) > 1))
        readings = _stations(unseen.fitted, list(known)), _stations(unseen.raw, new)
        made = forecast_speeds(
            [days[day] for day in known], *readings, hours.start_s, hours.end_s, AHEAD_MIN, unseen.home.plant
        )
        speeds[:, new] = np.moveaxis(made, 2, 0)
    return dict(zip(AHEAD_MIN, speeds, strict=True))


def _stations(readings: StationReadings, days: list[int]) -> Stations:
    links, start_s, period_s, flow, speed = readings
    return Stations(list(links.values()), start_s, period_s, flow[days], speed[days])

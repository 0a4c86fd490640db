"""Setting a run on a calibrated road beside the readings of its days."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..results.realism import AtStations, Realism
from ..results.record import Recorded, Trace
from .fitted import Source, source_of
from .speed_map import SpeedMap

_CLEARED = 0.1  # of the longest queue
_FEW_VEH = 50.0


def at_stations(seen: SpeedMap) -> tuple[AtStations, ...]:
    days = zip(seen.time_lost_veh_h().tolist(), seen.trip_min(), strict=True)
    return tuple(AtStations(delay, float(trips.mean()), float(trips.max())) for delay, trips in days)


def realism_of(run: Recorded) -> Realism:
    """Readings that are missing or damaged are said to be so, and do not cost the run."""
    source, queued = (
        source_of(run.scenario),
        max(_queued_veh(run, t) for t in (run.trace, run.no_control_trace)),
    )
    name = Path(run.scenario.file).name or run.scenario.name
    plant, end_s = str(run.settings["plant"]), float(run.times_s[-1])
    realism = Realism(name, bool(source and source.drawn), plant, end_s, run.no_control.delay_veh_h, queued)
    if source is None:
        return replace(realism, missing="its readings are only in the folder that `calibrate` wrote")
    try:
        return _compared(realism, run, source)
    except InputError as error:
        return replace(realism, missing=f"its readings could not be read: {error}")


def _compared(realism: Realism, run: Recorded, source: Source) -> Realism:
    home = source.home
    plant, validated = (home.plant, home.validated) if home else ("linknode", None)
    realism = replace(realism, fitted_plant=plant, validated=validated)
    seen = source.seen(run.scenario).between(run.start_s, realism.end_s)
    if np.isnan(seen.speed_km_h).all():
        return replace(realism, missing="these hours hold no whole period of its readings")
    model = seen.seen_in_run(run, run.no_control_trace)
    (simulated,) = at_stations(model if source.drawn else model.with_gaps_of(seen))
    return replace(realism, measured=at_stations(seen), simulated=simulated)


def _queued_veh(run: Recorded, trace: Trace) -> float:
    """The vehicles at the end beyond those that its flows need at free speed."""
    steps = [1.0 if k.is_source else 3600 * k.length_km / k.free_speed_km_h / run.dt_s for k in run.links]
    queued = np.maximum(trace.vehicles[:-1] - trace.flow * steps, 0.0).sum(axis=1)
    return float(queued[-1]) if queued[-1] > max(_CLEARED * queued.max(), _FEW_VEH) else 0.0

"""A road's bottlenecks, trips and kinds of day, from its detectors alone."""

from collections.abc import Collection, Sequence

from ..calibration.detector_data import as_paths, read_detector_data
from ..calibration.measurement import Measurement, measure_days
from ..dynamics.scenario import Scenario
from ..formats.files.clock import Clock
from ..formats.files.folders import claims_out, staged_folder
from ..formats.files.text import File
from ..reports.measurement import measurement_document
from ..reports.page import render
from ..settings import Settings


@claims_out("measure", "network", "detectors", "stations")
def measure(
    network: File | Scenario,
    detectors: File | Sequence[File],
    *,
    from_: Clock | None = None,
    to: Clock | None = None,
    stations: File | None = None,
    freeway: str | None = None,
    postmiles: tuple[float, float] | None = None,
    ignore: Collection[str] = (),
    units: str = "auto",
    out: File | None = None,
) -> Measurement:
    """Measure a road between two times of day, by default all day. No model is fitted or run.

    The network, the detector files and the options that place stations are those of `calibrate`. The result
    has `bottlenecks`, `reliability`, `incidents` and `summary()`, and `kinds` and `delay_veh_h` for each of
    its `dates`. With `out`, its tables and page are written there.
    """
    Settings(units=units)  # which checks them
    data, notes, _ = read_detector_data(network, as_paths(detectors), stations, freeway, postmiles, ignore)
    found = measure_days(data, notes, from_, to)
    if out is not None:
        with staged_folder(out) as stage:
            found.write_files(stage)
            (stage / "report.html").write_bytes(render(measurement_document(found, units)))
    return found

"""The folder of a trained law: law.csv, prices.csv and summary.json."""

from pathlib import Path

from ..dynamics.scenario import Scenario
from ..dynamics.trained_law import RampSettings, TrainedLaw
from ..errors import InputError
from ..formats.files.clock import format_clock
from ..formats.files.tables import read_table, write_table
from ..formats.files.text import File
from .summary import find_summary, read_summary, write_summary

KIND = "train"
_LARGEST = 1e4  # vehicles, or minutes


def write_law(law: TrainedLaw, road: Scenario, folder: Path) -> None:
    """Into an empty folder, such as a staged one."""
    write_summary(folder, {"kind": KIND, **law.about})
    rows = ((id_, road.link[id_].name or None, *settings) for id_, settings in law.ramps.items())
    write_table(folder / "law.csv", ("link_id", "name", *RampSettings._fields), rows)
    clocks = [format_clock(round(time_s)) for time_s in law.times_s]
    write_table(folder / "prices.csv", ("time", "minutes_per_veh"), zip(clocks, law.prices_min, strict=True))


def read_law(folder: File) -> TrainedLaw:
    path = find_summary(folder)
    about = read_summary(path)
    if about.pop("kind", None) != KIND:
        raise InputError("this is no trained law; `rampmesh train` writes one", folder, "--law")
    del about["format_version"]
    ramps: dict[str, RampSettings] = {}
    for row in read_table(path.with_name("law.csv"), ["link_id", *RampSettings._fields]):
        settings = RampSettings(*(row.number(name) for name in RampSettings._fields))
        if row.text("link_id") in ramps:
            raise row.error("this ramp is listed twice", "link_id")
        for name, value in settings._asdict().items():
            if not (0 if name in RampSettings._fields[2:] else -_LARGEST) <= value <= _LARGEST:
                raise row.error(f"{value:g} vehicles cannot be", name)
        ramps[row.text("link_id")] = settings
    rows = read_table(path.with_name("prices.csv"), ["time", "minutes_per_veh"])
    prices = dict(sorted((row.clock("time"), min(row.number("minutes_per_veh"), _LARGEST)) for row in rows))
    return TrainedLaw(ramps, tuple(prices), tuple(prices.values()), about)

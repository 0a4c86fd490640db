"""The folder of a trained law: law.csv, bottlenecks.csv, prices.csv and summary.json."""

from pathlib import Path
from typing import Any

from ..dynamics.scenario import Scenario
from ..dynamics.trained_law import RampSettings, Reserve, TrainedLaw
from ..errors import InputError
from ..formats.files.clock import format_clock
from ..formats.files.tables import read_table, write_table
from ..formats.files.text import File
from .summary import find_summary, read_summary, write_summary

KIND = "train"
_LARGEST = 1e4  # vehicles, or minutes
_RESERVES = "bottlenecks.csv"
_RANGES = dict.fromkeys(("set_point_veh", "margin_veh"), (-_LARGEST, _LARGEST)) | {"reserve": (0.0, 0.5)}


def write_law(law: TrainedLaw, road: Scenario, folder: Path) -> None:
    """Into an empty folder, such as a staged one."""
    write_summary(folder, {"kind": KIND, **law.about})
    for file, kind, by_link in ("law.csv", RampSettings, law.ramps), (_RESERVES, Reserve, law.bottlenecks):
        rows = ((id_, road.link[id_].name or None, *settings) for id_, settings in by_link.items())
        write_table(folder / file, ("link_id", "name", *kind._fields), rows)
    clocks = [format_clock(round(time_s)) for time_s in law.times_s]
    write_table(folder / "prices.csv", ("time", "minutes_per_veh"), zip(clocks, law.prices_min, strict=True))


def read_law(folder: File) -> TrainedLaw:
    path = find_summary(folder)
    about = read_summary(path)
    if about.pop("kind", None) != KIND:
        raise InputError("this is no trained law; `rampmesh train` writes one", folder, "--law")
    del about["format_version"]
    ramps = _by_link(path.with_name("law.csv"), RampSettings)
    bottlenecks = _by_link(path.with_name(_RESERVES), Reserve)
    rows = read_table(path.with_name("prices.csv"), ["time", "minutes_per_veh"])
    prices = dict(sorted((row.clock("time"), min(row.number("minutes_per_veh"), _LARGEST)) for row in rows))
    return TrainedLaw(ramps, tuple(prices), tuple(prices.values()), about, bottlenecks)


def _by_link(file: Path, kind: Any) -> dict[str, Any]:
    found = {}
    for row in read_table(file, ["link_id", *kind._fields]):
        if row.text("link_id") in found:
            raise row.error("this link is listed twice", "link_id")
        for name in kind._fields:
            least, most = _RANGES.get(name, (0.0, _LARGEST))
            if not least <= row.number(name) <= most:
                raise row.error(f"it must be from {least:g} to {most:g}", name)
        found[row.text("link_id")] = kind(*map(row.number, kind._fields))
    return found

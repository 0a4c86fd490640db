"""Which files in a folder rampmesh wrote, and may therefore replace.

A folder's record lists them with their checksums. Release 1 kept none, so its files are told by their looks.
"""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

RECORD = ".rampmesh.json"
FORMAT_VERSION = 1

SCENARIO = ("scenario.toml", "link.csv", "demand.csv", "split.csv", "event.csv")
_RUN = ("summary.json", "controls.csv", "trajectories.npz", *(f"scenario/{name}" for name in SCENARIO))
_PLANNING = ("summary.json", "convergence.csv", "convergence.png")
_FLOWS = (*_PLANNING, "flows.csv", "link_details.csv", "flows.png")
# What each command always writes, so that a file in the way is found before the work and not after it.
WRITES = {
    "run": _RUN,
    "compare": ("summary.json", "compare.csv", "standings.csv"),
    "alternatives": (
        "summary.json",
        "differences.csv",
        "days.csv",
        *(f"scenario/{name}" for name in SCENARIO),
    ),
    "train": ("summary.json", "law.csv", "prices.csv"),
    "scale": ("summary.json", "scale.csv", "agents.csv"),
    "calibrate": (*SCENARIO, "calibration.json", "station.csv", "fit.csv", "fit.png"),
    "measure": ("summary.json", "bottlenecks.csv", "queues.csv", "days.csv", "trips.csv", "report.html"),
    "validate": ("summary.json", "forecast.csv", "criteria.csv", "days.csv", "report.html"),
    "route": (
        "summary.json",
        "splits.csv",
        "flows.csv",
        "routing.png",
        *(f"routed-scenario/{name}" for name in SCENARIO),
    ),
    "assign": (*_FLOWS, "pairs.csv"),
    "signals": (*_FLOWS, "best_design.toml", "timings.csv", "expansions.csv"),
    "due": (
        *_PLANNING,
        "paths.csv",
        "departures.csv",
        "pairs.csv",
        "arrays.npz",
        "gaps.png",
        "departures.png",
    ),
    "reproduce": ("summary.json", "findings.csv"),
}
_SOMETIMES = {
    "run": ("split_controls.csv", "borders.csv"),
    "scale": ("by_*.png",),
    "route": ("vehicles.csv",),
    "signals": ("timings.png",),
    "reproduce": ("*.png",),
}
_KIND_BY_KEY = {"no_control": "run", "given": "route", "findings": "reproduce"}
_ONE_WRITE_S = 30.0  # files that were written together differ by less; one that differs by more was edited
_REPORT_PARTS = (
    "totals speed density queues rates limits splits regions ramps prices convergence timeline solves "
    "entrances map region-map meters timetable trips waits borders days forecast forecast-error advice "
    "corridors breakdowns chance criteria flows "
    "links traffic updates faults by-agents by-length_km by-delay comparison"
)
REPORT_PART = rf"-({'|'.join(_REPORT_PARTS.split())})(-\d+)*\.(png|svg|pdf|csv)"


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_record(folder: Path, files: Mapping[str, str]) -> None:
    content = {"format_version": FORMAT_VERSION, "written_by_rampmesh": dict(sorted(files.items()))}
    (folder / RECORD).write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def written_files(folder: Path) -> dict[str, str]:
    """The checksums that our files had when we wrote them, by their paths from `folder`."""
    for home in (folder, *folder.parents[:2]):  # it may be part of a larger result
        prefix = "".join(f"{part}/" for part in folder.relative_to(home).parts)
        record = _object(home / RECORD).get("written_by_rampmesh")
        entries = record.items() if isinstance(record, dict) else ()
        if files := {name.removeprefix(prefix): mark for name, mark in entries if name.startswith(prefix)}:
            return files
    return {path.relative_to(folder).as_posix(): checksum(path) for path in _unrecorded(folder)}


def is_signed(path: Path) -> bool:
    """Whether a report's file or a checkpoint's header is ours. They may stand in any folder, unrecorded."""
    if path.suffix.lower() in (".html", ".htm"):
        return _holds(path, b'<p class="brand">rampmesh report</p>')
    if re.fullmatch(f".+{REPORT_PART}", path.name):
        return _holds(path, b"label,", 6) if path.suffix == ".csv" else _holds(path, b"Matplotlib")
    if path.parts[-2:] == ("checkpoint", "run.json"):
        return {"format_version", "settings"} <= _object(path).keys() or any(path.parent.glob("update-*.bin"))
    return False


def _unrecorded(folder: Path) -> Iterator[Path]:
    summary = _object(folder / "summary.json")
    kind = summary.get("kind") or summary.get("command")
    kind = str(kind or next((name for key, name in _KIND_BY_KEY.items() if key in summary), ""))
    if "format_version" in summary and kind in WRITES:
        yield from _unedited(folder, *WRITES[kind], *_SOMETIMES.get(kind, ()))
        for kept in folder.glob("runs/*/") if kind == "compare" else ():
            yield from _unrecorded(kept)
    if _holds(folder / "scenario.toml", b"# A rampmesh scenario.", 22):
        is_calibrated = "flow_error" in _object(folder / "calibration.json")
        yield from _unedited(folder, *(WRITES["calibrate"] if is_calibrated else (*SCENARIO, "station.csv")))
    if _holds(folder / "boundary.toml", b"# Where traffic passes", 22):
        heading = (
            ["deployment.toml"] if _holds(folder / "deployment.toml", b"# Who runs which links", 22) else []
        )
        parts = [
            part.parent.name for part in folder.glob("*/scenario.toml") if _holds(part, b"# A rampmesh", 12)
        ]
        yield from _unedited(
            folder, "boundary.toml", *heading, *(f"{p}/{name}" for p in parts for name in SCENARIO)
        )


def _unedited(folder: Path, *patterns: str) -> Iterator[Path]:
    paths = [path for pattern in patterns for path in folder.glob(pattern) if path.is_file()]
    times = {path: path.stat().st_mtime for path in paths if path.suffix != ".png"}  # plots may come later
    usual = sorted(times.values())[len(times) // 2]
    for path in paths:
        is_table = path.suffix == ".csv" and path.name != "findings.csv"
        # A spreadsheet leaves a byte order mark or carriage returns, and a person comments.
        by_hand = is_table and re.search(rb"\A\xef\xbb\xbf|\r|(\A|\n)#", path.read_bytes())
        if abs(times.get(path, usual) - usual) <= _ONE_WRITE_S and not by_hand:
            yield path


def _holds(path: Path, mark: bytes, within: int = 2**26) -> bool:
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return mark in file.read(within)
    return False


def _object(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, RecursionError):
        if path.is_file() and isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}

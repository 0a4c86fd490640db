"""Checkpoints: a file for each update, with the plans that reached the roadside.

No plant has to save its state. A run resumes by playing the same plans to a new plant, which takes no solve.
"""

import hashlib
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.messages import MessageError, decoder, pack, unpack
from ..dynamics.scenario import Array, Scenario
from ..errors import InputError
from ..protocols import Command, Fault, Handover, Plan, Update
from ..settings import flag
from .job import Job

FORMAT_VERSION = 1
FOLDER = "checkpoint"
_HEADER = "run.json"
_FREE_TO_CHANGE = ("address", "message_log", "realtime", "time_limit", "processes", "in_one_process", "units")
_LABELS = ("name", "description", "geometry", "postmile")  # which change no plan
_EARLIER_FIELDS = {
    "Scenario": "name links demands splits events start_s end_s dt_s notes file",
    "Link": "id kind from_node to_node length_km lanes capacity_veh_h free_speed_km_h wave_speed_km_h "
    "jam_density_veh_km name initial_veh meter sign min_rate_veh_h max_rate_veh_h storage_veh capacity_drop "
    "merge_priority initial_speed_km_h neighbour",
    "Event": "time_s link capacity_veh_h free_speed_km_h wave_speed_km_h jam_density_veh_km demand_factor "
    "forecast description",
}


@dataclass(frozen=True)
class _Entry:
    """One update, as it is stored."""

    steps: int
    late_steps: int
    plans: dict[str, Plan]
    vehicles: Array  # in the plant after it
    faults: list[Fault]
    update: Update
    absent: list[str]


_ENTRIES = decoder(_Entry)


class Checkpoints:
    """The checkpoints of one run, in its result folder."""

    def __init__(self, out: Path, job: Job, *, resume: bool) -> None:
        self.folder, self._resume, self._dt_s = out / FOLDER, resume, job.network.dt_s
        self._today, self._days = job.network.scenario, [day.scenario for day in job.history]
        self._header = {
            "format_version": FORMAT_VERSION,
            "scenario": _fingerprint(job.network.scenario),
            "history": [_fingerprint(day.scenario) for day in job.history] or None,
            "objective": _named(job.options.objective) if job.settings.objective else None,
            "window": [job.start_s, job.steps],
            "settings": {
                name: value for name, value in job.settings.plain().items() if name not in _FREE_TO_CHANGE
            },
        }

    @contextmanager
    def kept(self) -> Iterator[None]:
        """They stay if the block fails after the first update, and are removed otherwise."""
        self.open()
        try:
            yield
        except BaseException:
            if not self._file(0).exists():
                self.remove()
            raise
        self.remove()

    def open(self) -> None:
        """Check that those in the folder are of this run. A new run leaves them until its first update."""
        if self._resume:
            self._check(self._stored_header())
        elif not self._file(0).exists():
            self._start_afresh()

    def save(self, number: int, command: Command, vehicles: Array) -> None:
        handover = command.handover
        assert handover is not None
        if number == 0 and self._file(0).exists():
            self._start_afresh()
        steps, late = round(command.hold_s / self._dt_s), round(command.late_s / self._dt_s)
        known = ([*handover.faults], handover.update, [*handover.absent])
        data = pack(_Entry(steps, late, dict(handover.plans), np.asarray(vehicles), *known))
        self._write(self._file(number), zlib.crc32(data).to_bytes(4) + data)

    def load(self) -> Iterator[tuple[Command, Array]]:
        """The commands, each with the plant's counts after it, up to the first that is missing or damaged, as
        after a power cut.
        """
        if not self._resume:
            return
        number = 0
        with suppress(OSError, MessageError):
            while (data := self._file(number).read_bytes())[:4] == zlib.crc32(data[4:]).to_bytes(4):
                entry = unpack(data[4:], _ENTRIES)
                handover = Handover(entry.plans, entry.update, entry.faults, entry.absent)
                times = {"hold_s": entry.steps * self._dt_s, "late_s": entry.late_steps * self._dt_s}
                yield Command(handover=handover, **times), entry.vehicles
                number += 1
        for path in self.folder.glob("update-*.bin"):  # these followed from an update that will be made anew
            if path.name >= self._file(number).name:
                path.unlink()

    def remove(self) -> None:
        """Only our own files: the user may have a folder of the same name."""
        for path in [*self.folder.glob("update-*.bin"), *self.folder.glob(".partial"), self.folder / _HEADER]:
            with suppress(OSError):
                path.unlink()
        with suppress(OSError):
            self.folder.rmdir()

    def _start_afresh(self) -> None:
        self.remove()
        self._write(self.folder / _HEADER, json.dumps(self._header, indent=1).encode())

    def _file(self, number: int) -> Path:
        return self.folder / f"update-{number + 1:06d}.bin"

    def _write(self, path: Path, data: bytes) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / ".partial").write_bytes(data)
            (self.folder / ".partial").replace(path)
        except OSError as error:
            raise InputError(f"cannot write a checkpoint: {error.strerror or error}", self.folder) from None

    def _stored_header(self) -> dict[str, Any]:
        path = self.folder / _HEADER
        if not path.exists():
            finished = "; the run here has finished" if (self.folder.parent / "summary.json").exists() else ""
            raise InputError(f"there is no checkpoint to resume{finished}", self.folder.parent, "--resume")
        with suppress(OSError, ValueError, RecursionError):
            header = json.loads(path.read_bytes())
            if isinstance(header, dict) and isinstance(header.get("settings"), dict):
                return header
        raise InputError("the checkpoint is damaged; run again without --resume", path)

    def _check(self, stored: Mapping[str, Any]) -> None:
        ours: Mapping[str, Any] = self._header
        if stored.get("format_version") != FORMAT_VERSION:
            cause = f"this version of rampmesh reads checkpoints of format {FORMAT_VERSION} only"
            raise InputError(cause, self.folder / _HEADER, "format_version")
        for name, value in ours["settings"].items():
            if (before := stored["settings"].get(name, value)) != value:
                had = f"no {flag(name)}" if before is None else f"{flag(name)} {before}"
                raise InputError(f"the interrupted run had {had}; give the same", self.folder, "--resume")
        earlier = [
            {
                "scenario": _earlier_fingerprint(self._today, named),
                "history": [_earlier_fingerprint(day, named) for day in self._days] or None,
            }
            for named in (True, False)  # releases 1 and 2 read no street names from Aurora's nodes
        ]
        for key, what in (
            ("scenario", "scenario"),
            ("history", "--history"),
            ("objective", "--objective"),
            ("window", "--from or --to"),
        ):
            if stored.get(key) not in (ours[key], *(each.get(key, ours[key]) for each in earlier)):
                raise InputError(f"the interrupted run had another {what}", self.folder, "--resume")


def _fingerprint(scenario: Scenario) -> str:
    return hashlib.sha256(json.dumps(_named(scenario), sort_keys=True).encode()).hexdigest()


def _named(value: Any) -> Any:
    """Fields by name. Those at their default are left out, so a new field leaves old fingerprints valid."""
    if is_dataclass(value):
        return {
            spec.name: _named(getattr(value, spec.name))
            for spec in fields(value)
            if spec.compare
            and spec.name not in _LABELS
            and (spec.default is MISSING or getattr(value, spec.name) != spec.default)
        }
    if isinstance(value, Mapping):
        return {json.dumps(key): _named(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_named(item) for item in value]
    return value if value is None or isinstance(value, str) else float(value)


def _earlier_fingerprint(scenario: Scenario, named: bool = True) -> str:
    """As releases 1 and 2 made it: from the `repr` that their classes had."""

    def shown(value: Any) -> str:
        if isinstance(value, tuple) and value and is_dataclass(value[0]):
            return f"({', '.join(map(shown, value))}{',' * (len(value) == 1)})"
        if (names := _EARLIER_FIELDS.get(kind := type(value).__name__)) is None:
            return repr(value)
        return f"{kind}({', '.join(f'{name}={shown(getattr(value, name))}' for name in names.split())})"

    links = scenario.links if named else tuple(replace(link, name="") for link in scenario.links)
    return hashlib.sha256(
        shown(replace(scenario, links=links, file="", notes=(), name="")).encode()
    ).hexdigest()

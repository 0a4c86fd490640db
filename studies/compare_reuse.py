"""Which runs of a comparison its folder holds already. A run has a fingerprint of all that it came from."""

import hashlib
import inspect
import os
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ..dynamics.scenario import Profile, Scenario
from ..dynamics.sumo_corridor import split_files
from ..errors import InputError
from ..results.comparison import Comparison
from ..results.summary import SUMMARY, read_summary
from ..results.typed_json import revive
from .sweep import Trial
from .variants import own_code

_LIBRARIES = ("numpy", "scipy", "numba", "osqp", "piqp", "eclipse-sumo", "libsumo", "traci")


def stored(out: str | os.PathLike[str] | None) -> Comparison | None:
    """The comparison in a folder, if it has one that can be read."""
    with suppress(InputError):
        if out is not None and (summary := read_summary(Path(out, SUMMARY))).get("kind") == "compare":
            return revive(Comparison, summary, "summary")
    return None


def fingerprint(days: Sequence[str], trial: Trial) -> str:
    """`days` are those of today and its history. Where a run was made is no part of it.

    Of the user's code it has the file that defines each class, but not what that imports or opens.
    """
    settings = {name: value for name, value in trial.settings.plain().items() if name != "address"}
    files = (getattr(inspect.getmodule(code), "__file__", None) or "" for code in own_code(trial.settings))
    own = [_checksum(Path(file)) for file in files if os.path.isfile(file)]
    return _digest([_code(), days, trial.window, settings, own, trial.files])


def day_fingerprint(scenario: Scenario) -> str:
    """Of what it holds, with any SUMO files, whatever its name and place."""
    options = scenario.sumo.options if scenario.sumo else {}
    files = [file for option in options.values() for file in split_files(option) if os.path.isfile(file)]
    return _digest([replace(scenario, name="", file="", notes=()), [_checksum(file) for file in files]])


@cache
def _code() -> str:
    """The source itself, since a version's number stays the same while it is edited."""
    home = Path(__file__).resolve().parents[1]
    versions = []
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions.append((name, version(name)))
    return _digest([[_checksum(file) for file in _sources(home)], versions])


def _sources(package: Path) -> Iterator[Path]:
    yield from sorted(package.glob("*.py"))
    for inner in sorted(package.glob("*/__init__.py")):
        yield from _sources(inner.parent)


def _checksum(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(_whole(value)).encode()).hexdigest()


def _whole(value: Any) -> Any:
    """With the fields that a dataclass leaves out of its own repr."""
    if isinstance(value, Profile):
        return hashlib.sha256(array("d", (*value.times_s, *value.values))).hexdigest()
    if is_dataclass(value):
        return [_whole(getattr(value, spec.name)) for spec in fields(value)]
    if isinstance(value, Mapping):
        return [(key, _whole(item)) for key, item in value.items()]
    if isinstance(value, frozenset):
        return sorted(value)
    return [_whole(item) for item in value] if isinstance(value, list | tuple) else value

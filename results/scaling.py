"""The folder of a scaling study: scale.csv (a row a trial), agents.csv (a row an agent) and summary.json."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..formats.files.tables import write_table
from ..settings import Settings
from .comparison import shown
from .summary import SUMMARY, read_summary, write_summary
from .typed_json import plain

KEY = ("scenario", "agents", "partition", "schedule", "delay", "seed")  # what tells trials apart; delay in ms

Row = dict[str, Any]


@dataclass
class ScaleStudy:
    study: Mapping[str, Any]  # what all trials have in common
    fingerprints: dict[str, str] = field(default_factory=dict)  # by scenario
    optima: dict[str, float] = field(default_factory=dict)  # veh·h, by scenario
    trials: list[Row] = field(default_factory=list)
    agents: list[Row] = field(default_factory=list)
    expected: dict[str, float] = field(default_factory=dict)  # savings, where the day was not known
    swept: list[str] = field(default_factory=list)  # settings beyond the KEY, each a column

    def labelled(self, values: Mapping[str, Any]) -> Row:
        """The columns that tell a trial from the others. `variant` says the swept ones in words."""
        labels = {name: values[name] for name in (*KEY, *self.swept)}
        words = (f"{name} {shown(labels[name])}".removeprefix("controller ") for name in self.swept)
        return labels | ({"variant": ", ".join(words)} if self.swept else {})

    def sweep_too(self, names: Sequence[str]) -> None:
        """The trials so far all had the common value."""
        common = {**Settings().plain(), **self.study["settings"]}
        if new := [name for name in names if name not in self.swept]:
            self.swept += new
            kept = {name: value for name, value in self.study["settings"].items() if name not in new}
            self.study = {**self.study, "settings": kept}
            for row in (*self.trials, *self.agents):
                row |= self.labelled(common | row)


def key_of(row: Row) -> tuple[Any, ...]:
    return (*(row[name] for name in KEY), row.get("variant"))


def fingerprint(scenario: Scenario) -> str:
    return hashlib.sha256(repr(replace(scenario, file="", notes=())).encode()).hexdigest()[:16]


def write_scale(study: ScaleStudy, folder: Path) -> None:
    for name, rows in (("scale.csv", study.trials), ("agents.csv", study.agents)):
        write_table(folder / name, list(rows[0]), ([row[column] for column in rows[0]] for row in rows))
    write_summary(folder, {"kind": "scale", **asdict(study)})


def read_scale(
    folder: Path, study: Mapping[str, Any], fingerprints: Mapping[str, str], swept: Sequence[str] = ()
) -> ScaleStudy:
    """What the folder holds of this study. Trials of another study or network do not mix in."""
    file = folder / SUMMARY
    if not file.exists():
        return ScaleStudy(study, dict(fingerprints), swept=[*swept])
    summary = read_summary(file)
    if summary.get("kind") != "scale":
        raise InputError("this is not a scaling study; choose another --out", file)
    try:
        stored = {"expected": {}, "swept": [], **summary}  # which release 2 did not have
        saved = ScaleStudy(*(stored[spec.name] for spec in fields(ScaleStudy)))
        given, before = (plain({"at": one["at_s"], **one["settings"]}) for one in (study, saved.study))
        if not all(set(KEY) <= row.keys() for row in saved.trials):
            raise KeyError("a trial's labels")
        saved.sweep_too(swept)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"is damaged ({error}); choose another --out", file) from None
    for name in given.keys() & before.keys():
        if given[name] != before[name]:
            cause = f"these trials ran with {name} = {before[name]}, not {given[name]}; choose another --out"
            raise InputError(cause, file)
    for name, mark in fingerprints.items():
        if saved.fingerprints.setdefault(name, mark) != mark:
            raise InputError(f"{name} has changed since these trials ran; choose another --out", file)
    return saved

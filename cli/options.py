"""The flags that the control commands share, made from the fields of Settings."""

import argparse
from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..settings import Settings, flag

_USUAL = ("controller", "actuators", "agents", "plant", "units")  # these come first, beside --from and --out
# A group of the help starts at each of these fields of Settings, and takes in those that follow.
_GROUPS = {
    "forecaster": "how plans are made",
    "actuators": "meters and signs",
    "horizon": "steps in time and space",
    "plant": "the simulated road",
    "sensors": "what controllers see",
    "processes": "where agents run",
    "drop": "faults, real time and logs",
}


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a file, a folder, or the name of an example")


def add_window(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--from", dest="from_", metavar="HH:MM", help="default: the scenario's start")
    parser.add_argument("--to", metavar="HH:MM", help="default: the scenario's end")


def add_history(parser: argparse.ArgumentParser) -> None:
    help_ = "earlier days of the same road: all that controllers know (default: a perfect forecast)"
    parser.add_argument("--history", nargs="+", action="extend", default=[], metavar="DAY", help=help_)


def add_settings(
    parser: argparse.ArgumentParser, without: Collection[str] = (), only: Collection[str] = (), **forms: Any
) -> None:
    """`forms` change what argparse is told of the settings that they name."""
    group: Any = parser
    for spec in fields(Settings):
        group = parser.add_argument_group(_GROUPS[spec.name]) if spec.name in _GROUPS else group
        if spec.name in without or (only and spec.name not in only):
            continue
        kind, help_ = spec.metadata["kind"], spec.metadata["help"]
        form: dict[str, Any] = {"action": "store_true"}
        if kind is not bool:
            form = {"choices": kind} if isinstance(kind, tuple) else {"type": kind}
            form["metavar"] = spec.metadata["metavar"]
            help_ += "" if spec.default is None else f" (default: {spec.default})"
        form = {"default": argparse.SUPPRESS, "help": help_} | form | forms.get(spec.name, {})
        home = parser if spec.name in _USUAL or only else group
        home.add_argument(flag(spec.name), **form)
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the result folder")
    parser.add_argument(
        "--no-report", dest="report", action="store_false", help="leave report.html out of it"
    )


def list_of(kind: type) -> Callable[[str], list[Any]]:
    def comma_separated(text: str) -> list[Any]:
        return [kind(item.strip()) for item in text.split(",")]

    return comma_separated


def as_lists() -> dict[str, dict[str, Any]]:
    """Forms for `add_settings`, with which settings take lists to sweep."""

    def form(kind: Any, metavar: str | None) -> dict[str, Any]:
        is_choice = isinstance(kind, tuple)

        def one_or_more(text: str) -> Any:
            values = list_of(str if is_choice else kind)(text)
            if is_choice and (wrong := [value for value in values if value not in kind]):
                raise argparse.ArgumentTypeError(f"{wrong[0]!r} is not one of {', '.join(kind)}")
            return values if len(values) > 1 else values[0]

        return {"type": one_or_more, "choices": None, "metavar": "|".join(kind) if is_choice else metavar}

    whole = ("seed", "units", "address", "kill", "message_log")
    return {
        spec.name: form(spec.metadata["kind"], spec.metadata["metavar"])
        for spec in fields(Settings)
        if spec.metadata["kind"] is not bool and spec.name not in whole
        if "," not in (spec.metadata["metavar"] or "")  # a list already
    }


def settings_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings that the user gave."""
    return {name: value for name, value in vars(arguments).items() if name in Settings.__dataclass_fields__}

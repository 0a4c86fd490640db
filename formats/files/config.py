"""A command's arguments as TOML: what `--config` reads, and the settings.toml that repeats a result."""

import datetime
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError
from .clock import format_clock
from .text import MEGABYTE, File, read_text

SETTINGS = "settings.toml"
FORMAT_VERSION = 1

# The arguments that name files. In a settings file they count from its own folder.
_INPUTS = {"scenario", "scenarios", "history", "days", "deployment", "network", "trips", "design"}
_INPUTS |= {"detectors", "stations", "data", "folders", "folder", "region", "regions", "study", "names"}
_OUTPUTS = {"out", "message_log", "keep"}
_CLOCKS = {"from", "to", "at"}
_OF_ONE_CALL = {"out", "config", "resume", "progress", "message_log"}
# FILE.py:CLASS, alone or in a list, perhaps with a label before it and parameters behind
_OWN_CODE = re.compile(r"(?<![^,=])\s*([^,=]+\.py)(?=:\w+\s*([,(]|$))")

_CONTROLLERS = {"controller", "controllers", "baseline"}
_TABLE = re.compile(r"(?i)(?<![^,=])\s*([^,=]+\.(csv|xlsx|tsv|txt))(?=\s*([,(]|$))")  # time-of-day rates


class Config(NamedTuple):
    command: str | None
    arguments: Mapping[str, Any]  # by flag or keyword


def key_of(name: str) -> str:
    """Flags, keywords and keys are spelled alike: --time-limit, time_limit; --from, from_, from."""
    return re.sub(r"[\s-]+", "_", name.strip()).strip("_").lower()


def read_toml(path: File) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MEGABYTE).replace("\xa0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cause, _, place = str(error).partition(" (at ")
        hint = 'texts and times need straight quotes, as in from = "07:30", and paths need / for \\'
        raise InputError(f"not valid TOML: {cause}; {hint}", path, place.rstrip(")") or None) from None


def read_config(path: File) -> Config:
    arguments: dict[str, Any] = {}
    for name, value in read_toml(path).items():
        if key_of(name) in arguments:
            raise InputError("is given twice, in different spellings", path, name)
        arguments[key_of(name)] = value
    if (version := arguments.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        cause = f"this version of rampmesh reads format {FORMAT_VERSION}, not {version!r}"
        raise InputError(cause, path, "format_version")
    home = os.path.dirname(path)

    def found(key: str, name: str) -> str:
        """A bare word that is no file here may be the name of an example."""
        beside = os.path.join(home, os.path.expanduser(name))
        is_path = key in _OUTPUTS or os.path.lexists(beside) or re.search(r"[/\\]|\.[a-zA-Z]+$", name)
        return beside if name and is_path else name

    command = arguments.pop("command", None)
    return Config(command, {key: _with_paths(key, value, found) for key, value in arguments.items()})


def write_config(config: Config, folder: Path, home: Path) -> None:
    """Write settings.toml into `folder`, with paths that count from `home`, where it will stand."""
    import tomli_w

    def relative(_: str, name: str) -> str:
        path = Path(os.path.realpath(name))
        if not (os.path.lexists(name) or path == home / "scenario"):  # that one is being written
            return name
        is_near = path.parts[:2] == home.parts[:2]  # then they are likely to be moved together
        return Path(os.path.relpath(path, home) if is_near else path).as_posix()

    entries: dict[str, Any] = {"format_version": FORMAT_VERSION, "command": config.command}
    text = f"# To repeat this result: rampmesh {config.command} --config {SETTINGS} --out DIR\n"
    given = dict(config.arguments)
    if isinstance(seeds := given.get("seeds"), list | tuple | range) and len(seeds) == 1:
        given |= {"seed": seeds[0], "seeds": 1}  # to the command, one number is a count
    for name, value in given.items():
        if (key := key_of(name)) in _OF_ONE_CALL or value is None:
            continue
        try:
            plain = (
                format_clock(value) if key in _CLOCKS and isinstance(value, int | float) else _plain(value)
            )
        except TypeError:
            text += f"# `{key}` was an object in Python, and must be given again.\n"
            continue
        if plain != []:
            entries[key] = _with_paths(key, plain, relative)
    (folder / SETTINGS).write_text(text + tomli_w.dumps(entries), encoding="utf-8", errors="replace")


def _plain(value: Any) -> Any:
    if isinstance(value, bool):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, str | os.PathLike | datetime.time):
        return str(value)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value if item is not None]
    raise TypeError


def _with_paths(key: str, value: Any, moved: Callable[[str, str], str]) -> Any:
    if isinstance(value, list):
        return [_with_paths(key, item, moved) for item in value]
    if not isinstance(value, str):
        return value
    if key in _INPUTS | _OUTPUTS:
        return moved(key, value)
    if key in _CONTROLLERS:
        value = _TABLE.sub(lambda match: moved(key, match[1]), value)
    return _OWN_CODE.sub(lambda match: moved(key, match[1]), value)

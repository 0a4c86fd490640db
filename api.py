"""The commands as functions. Keywords are the command line's flags, in the same units."""

import math
from datetime import time
from os import PathLike
from typing import Any

from .coordinator.job import Job, prepare
from .coordinator.mpc import Progress, execute
from .coordinator.result import Result
from .coordinator.settings import Settings
from .dynamics.scenario import Scenario
from .errors import InputError
from .formats.clock import parse_clock
from .formats.folders import check_writable, staged_folder
from .formats.native import write_scenario
from .formats.results import write_result
from .formats.scenarios import convert_scenario, read_scenario

File = str | PathLike[str]
Clock = str | time | float  # "07:30", or seconds from midnight


def run(
    scenario: Scenario | File,
    *,
    from_: Clock | None = None,
    to: Clock | None = None,
    out: File | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Control a freeway in closed loop, by default over the whole scenario.

    `scenario` is a file, a folder or the name of an example. `settings` are the flags of `rampmesh run`,
    such as agents=5 or time_limit=2. With `out`, the result folder is written. `progress` is called with
    each plan, its number, and the number of plans.
    """
    window = _seconds(from_, "--from"), _seconds(to, "--to")
    return _carry_out(
        prepare(_scenario(scenario), _settings(settings), *window, closed_loop=True), out, progress
    )


def plan(
    scenario: Scenario | File,
    *,
    at: Clock,
    out: File | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Optimise one horizon from `at`, and replay the controls in the plant. Otherwise like `run`."""
    job = prepare(_scenario(scenario), _settings(settings), _seconds(at, "--at"), None, closed_loop=False)
    return _carry_out(job, out, progress)


def convert(scenario: Scenario | File, *, out: File) -> Scenario:
    """Write a scenario in the native format, and return it."""
    if not isinstance(scenario, Scenario):
        return convert_scenario(scenario, out)
    write_scenario(scenario, out)
    return scenario


def _carry_out(job: Job, out: File | None, progress: Progress | None) -> Result:
    if out is not None:
        check_writable(out)
    result = execute(job, progress)
    if out is not None:
        with staged_folder(out) as folder:
            write_result(result, folder)
    return result


def _scenario(source: Scenario | File) -> Scenario:
    return source if isinstance(source, Scenario) else read_scenario(source)


def _settings(keywords: dict[str, Any]) -> Settings:
    if unknown := keywords.keys() - Settings.__dataclass_fields__.keys():
        raise TypeError(
            f"unknown setting {min(unknown)!r}; there are {', '.join(Settings.__dataclass_fields__)}"
        )
    return Settings(**keywords)


def _seconds(clock: Clock | None, flag: str) -> float | None:
    if clock is None:
        return None
    try:
        seconds = parse_clock(str(clock)) if isinstance(clock, str | time) else float(clock)
    except ValueError as error:
        raise InputError(str(error), place=flag) from None
    if not math.isfinite(seconds):
        raise InputError(f"{clock} is not a time", place=flag)
    return seconds

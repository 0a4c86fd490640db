"""Reading a result folder back. Nothing in it is trusted, and nothing is unpickled."""

import math
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ..dynamics.scenario import Array, Link, LinkKind, Scenario
from ..errors import InputError
from ..formats.files.packing import check_zip
from ..formats.files.text import File
from ..formats.scenarios import read_scenario
from ..protocols import Update
from .record import Baseline
from .result import Prices, Result, Trace
from .run_folder import summary_fields
from .summary import find_summary, read_summary
from .typed_json import hints, revive

_LARGEST = 1e12
_RECOMPUTED = (
    "format_version",
    "scenario",
    "from_s",
    "to_s",
    "no_control",
    "baseline",
    "overdue_ramps",
    "notes",
    "regions",
)
# What NumPy and zipfile raise for a file that is cut short, altered or of another kind.
_BROKEN = (OSError, ValueError, EOFError, RuntimeError, MemoryError, OverflowError, SyntaxError, TypeError)


def read_result(folder: File) -> Result:
    """The result that `run` or `plan` wrote into `folder`."""
    path = find_summary(folder)
    summary = read_summary(path)
    if "no_control" not in summary or "updates" not in summary:
        raise InputError("this is not the result of `rampmesh run` or `rampmesh plan`", path)
    for name in ("trajectories.npz", "scenario"):
        if not (path.parent / name).exists():
            raise InputError("missing; a result folder must be kept whole", path.parent / name)
    scenario = read_scenario(path.parent / "scenario")
    try:
        return _assemble(summary, scenario, _Arrays(path.parent / "trajectories.npz"))
    except InputError as error:
        raise InputError(error.cause, error.file or path, error.place) from None


class _Arrays:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                check_zip(zipfile.ZipFile(file), path)
                self._arrays = {name: np.asarray(archive[name]) for name in archive.files}
        except InputError:
            raise
        except (*_BROKEN, zipfile.BadZipFile, zlib.error, TokenError):
            raise InputError("damaged, or not a NumPy archive of plain arrays", path) from None

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def numbers(self, name: str, *shape: int | None, gaps: bool = False) -> Array:
        array = self._shaped(name, "fiu", shape).astype(float, copy=False)
        if (np.abs(array) > _LARGEST).any() or (not gaps and np.isnan(array).any()):
            raise InputError("damaged: it holds impossible values", self.path, name)
        return array

    def texts(self, name: str, count: int | None = None) -> list[str]:
        return self._shaped(name, "U", (count,)).tolist()

    def _shaped(self, name: str, kinds: str, shape: tuple[int | None, ...]) -> Any:
        if (array := self._arrays.get(name)) is None:
            raise InputError("damaged: this array is missing", self.path, name)
        fits = array.ndim == len(shape) and all(
            b in (a, None) for a, b in zip(array.shape, shape, strict=True)
        )
        if array.dtype.kind not in kinds or not fits:
            cause = f"damaged: {array.dtype} of shape {array.shape} does not fit the other arrays"
            raise InputError(cause, self.path, name)
        return array


def _assemble(summary: dict[str, Any], scenario: Scenario, arrays: _Arrays) -> Result:
    known = {
        name: revive(hints(Result)[name], summary.get(name), name)
        for name in summary_fields()
        if name in summary or name == "settings"
    }
    revive(str, known["settings"].get("controller"), "settings.controller")
    _check_updates(known["updates"])
    start_s = revive(float, summary.get("from_s"), "from_s")
    dt_s = revive(float, known["settings"].get("dt"), "settings.dt")
    times, links = arrays.numbers("time_s", None), _links(arrays, scenario)
    steps = len(times) - 1
    if steps < 1 or dt_s < 1e-6 or not np.allclose(times, start_s + dt_s * np.arange(steps + 1), 0, 1e-6):
        raise InputError("its start and step are not those of trajectories.npz; are they from one run?")
    regions = revive(dict[str, list[str]], summary.get("regions", {}), "regions")
    region_of = {link: region for region, members in regions.items() for link in members}
    if region_of and region_of.keys() != {link.id for link in links}:
        raise InputError("damaged: these are not the links of trajectories.npz", place="regions")
    result = Result(
        scenario=replace(scenario, notes=revive(tuple[str, ...], summary.get("notes", []), "notes")),
        start_s=start_s,
        dt_s=dt_s,
        links=links,
        regions=region_of,
        trace=_trace(arrays, "", steps, len(links)),
        no_control_trace=_trace(arrays, "no_control_", steps, len(links)),
        controls=arrays.numbers("controls", steps, len(links), gaps=True),
        splits=_splits(arrays, steps, scenario),
        prices=_prices(arrays),
        baseline_run=_baseline(arrays, steps, links, known["settings"]),
        **known,
    )
    totals = asdict(result.totals)
    for name in ("total_travel_time_veh_h", "delay_veh_h"):
        if not math.isclose(revive(float, summary.get(name), name), totals[name], rel_tol=1e-9, abs_tol=1e-9):
            raise InputError("does not agree with trajectories.npz; are they from one run?", place=name)
    used = {*_RECOMPUTED, *known, *totals}
    return replace(result, extras={key: value for key, value in summary.items() if key not in used})


def _check_updates(updates: tuple[Update, ...]) -> None:
    """The free-form parts that reports draw."""
    for number, update in enumerate(updates):
        place = f"updates[{number}]"
        for index, check in enumerate(update.history):
            for name in ("iterations", "residual", "seconds", "cost_veh_h"):
                revive(float | None, check.get(name), f"{place}.history[{index}].{name}")
        for name, agent in update.agents.items():
            where = f"{place}.agents.{name}.busy"
            if any(len(span) != 2 for span in revive(list[list[float]], agent.get("busy", []), where)):
                raise InputError("damaged: should be pairs of numbers", place=where)


def _links(arrays: _Arrays, scenario: Scenario) -> tuple[Link, ...]:
    ids = arrays.texts("link")
    stores = [link.id for link in scenario.links if link.is_source or link.kind is LinkKind.MAINLINE]
    if sorted(ids) != sorted(stores):
        raise InputError("these are not the links of the scenario beside it", arrays.path, "link")
    return tuple(scenario.link[id_] for id_ in ids)


def _trace(arrays: _Arrays, prefix: str, steps: int, links: int) -> Trace:
    return Trace(
        arrays.numbers(prefix + "vehicles", steps + 1, links),
        arrays.numbers(prefix + "flow", steps, links),
        arrays.numbers(prefix + "delay_veh_h", links),
    )


def _baseline(
    arrays: _Arrays, steps: int, links: tuple[Link, ...], settings: Mapping[str, Any]
) -> Baseline | None:
    if revive(str | None, settings.get("baseline"), "settings.baseline") is None:
        return None
    extra = zip(links, arrays.numbers("baseline_extra_veh_h", len(links)).tolist(), strict=True)
    return Baseline(
        _trace(arrays, "baseline_", steps, len(links)),
        arrays.numbers("baseline_controls", steps, len(links), gaps=True),
        {link.id: hours for link, hours in extra if hours},
    )


def _splits(arrays: _Arrays, steps: int, scenario: Scenario) -> dict[tuple[str, str], Array]:
    if "split_ratio" not in arrays:
        return {}
    ratios = arrays.numbers("split_ratio", steps, None, gaps=True).T
    from_links, to_links = (arrays.texts(name, len(ratios)) for name in ("split_from", "split_to"))
    if not {*from_links, *to_links} <= scenario.link.keys():
        raise InputError("these are not links of the scenario beside it", arrays.path, "split_from")
    return dict(zip(zip(from_links, to_links, strict=True), ratios, strict=True))


def _prices(arrays: _Arrays) -> tuple[Prices, ...]:
    crossings = arrays.texts("price_crossing")
    times = arrays.numbers("price_time_s", len(crossings)).tolist()
    series = arrays.numbers("price_minutes_per_veh", len(crossings), None, gaps=True)
    return tuple(map(Prices, crossings, times, series))

"""The result folder of a run: summary.json, controls.csv, trajectories.npz and the scenario that was run."""

from collections.abc import Iterator
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..dynamics.scenario import Array, LinkKind
from ..formats.files.tables import write_table
from ..formats.scenarios.native import write_files
from .ramps import overdue_ramps
from .result import Result
from .summary import FORMAT_VERSION, versions, write_summary

SPLIT_CONTROLS = "split_controls.csv"  # only where drivers were advised
_PACKAGES = ("ray", "numpy", "numba", "scipy", "osqp", "piqp")
# Every other field of a Result is an entry of summary.json under its own name.
_STORED_OTHERWISE = "scenario start_s dt_s links regions trace no_control_trace controls splits prices extras"
_STORED_OTHERWISE += " baseline_run"


def write_result(result: Result, folder: Path) -> None:
    """Write into an empty folder, such as a staged one."""
    write_summary(folder, summary(result))
    write_table(folder / "controls.csv", ("time_s", "element", "kind", "value"), _changes(result))
    if result.splits:
        write_table(
            folder / SPLIT_CONTROLS, ("time_s", "from_link", "to_link", "split_ratio"), _advice(result)
        )
    prices = [price.minutes_per_veh for price in result.prices]
    np.savez(
        folder / "trajectories.npz",
        format_version=FORMAT_VERSION,
        time_s=result.times_s,
        link=[link.id for link in result.links],
        **result.trace._asdict(),
        **{f"no_control_{name}": series for name, series in result.no_control_trace._asdict().items()},
        controls=result.controls,
        **_split_arrays(result),
        **_baseline_arrays(result),
        price_crossing=np.array([price.crossing for price in result.prices], dtype=str),
        price_time_s=[price.time_s for price in result.prices],
        price_minutes_per_veh=np.array(prices) if prices else np.empty((0, 0)),
    )
    (folder / "scenario").mkdir()
    write_files(result.scenario, folder / "scenario")


def summary(result: Result) -> dict[str, Any]:
    regions: dict[str, list[str]] = {}
    for link, region in result.regions.items():
        regions.setdefault(region, []).append(link)
    entries: dict[str, Any] = {
        "scenario": result.scenario.name,
        "from_s": result.start_s,
        "to_s": float(result.times_s[-1]),
        **asdict(result.totals),
        "no_control": asdict(result.no_control),
        **({"baseline": asdict(baseline)} if (baseline := result.baseline) else {}),
        "versions": versions(*_PACKAGES),
        "notes": list(result.scenario.notes),
        "regions": regions,
        "overdue_ramps": [ramp._asdict() for ramp in overdue_ramps(result)],
        **result.extras,
        **{name: getattr(result, name) for name in summary_fields()},
    }
    entries["updates"] = entries.pop("updates")  # last, since it runs to thousands of lines
    return entries


def summary_fields() -> list[str]:
    return [spec.name for spec in fields(Result) if spec.name not in _STORED_OTHERWISE.split()]


def _changes(result: Result) -> Iterator[tuple[float, str, str, float]]:
    for time_s, column, value in _new_values(result.times_s, result.controls):
        link = result.links[column]
        kind = "speed_km_h" if link.kind is LinkKind.MAINLINE else "rate_veh_h"
        yield time_s, link.id, kind, value


def _advice(result: Result) -> Iterator[tuple[float, str, str, float]]:
    turns = list(result.splits)
    for time_s, column, value in _new_values(result.times_s, _split_arrays(result)["split_ratio"]):
        yield time_s, *turns[column], value


def _baseline_arrays(result: Result) -> dict[str, Any]:
    if (run := result.baseline_run) is None:
        return {}
    extra = [run.extra_veh_h.get(link.id, 0.0) for link in result.links]
    arrays = run.trace._asdict() | {"controls": run.controls, "extra_veh_h": extra}
    return {f"baseline_{name}": array for name, array in arrays.items()}


def _split_arrays(result: Result) -> dict[str, Any]:
    if not result.splits:
        return {}
    from_links, to_links = zip(*result.splits, strict=True)
    ratios = np.column_stack(list(result.splits.values()))
    return {"split_from": from_links, "split_to": to_links, "split_ratio": ratios}


def _new_values(times: Array, table: Array) -> Iterator[tuple[float, int, float]]:
    before = np.vstack([np.full((1, table.shape[1]), np.nan), table[:-1]])
    changed = (table != before) & ~(np.isnan(table) & np.isnan(before))
    for step, column in zip(*np.nonzero(changed), strict=True):
        yield round(float(times[step]), 6), column, float(f"{table[step, column]:.10g}")

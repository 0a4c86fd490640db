"""A result as tidy tables. Columns are plain arrays, so that only a DataFrame needs pandas."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..formats.files.clock import format_clock
from ..protocols import Fault, Update
from .meters import rank_meters, rate_table
from .ramps import longest_waits_s, spill_back_s, wait_limit_s
from .record import Recorded, Trace
from .series import Series, crossing_ends, prices_in_force
from .trips import entrants
from .trips import trips as main_trips

if TYPE_CHECKING:
    from pandas import DataFrame

Columns = dict[str, Any]


def frame(result: Recorded, name: str, interval_min: float | None = None) -> "DataFrame":
    from pandas import DataFrame

    if name not in TABLES:
        raise InputError(f"there is no table {name!r}; there are {', '.join(TABLES)}")
    if interval_min is None:
        return DataFrame(TABLES[name](result))
    if name != "traffic" or not 0 < interval_min < math.inf:
        raise InputError("is for the traffic table, and must be above zero", place="interval_min")
    return DataFrame(traffic(result, interval_min))


def totals(result: Recorded) -> Columns:
    runs = {"no_control": result.no_control, "baseline": result.baseline, "this_run": result.totals}
    rows = {name: asdict(run) for name, run in runs.items() if run is not None}
    return {"run": list(rows)} | {name: [row[name] for row in rows.values()] for name in rows["this_run"]}


def links(result: Recorded) -> Columns:
    queues = np.array([link.is_source for link in result.links])

    def measures(trace: Trace, extra_veh_h: Mapping[str, float]) -> Columns:
        extra = [extra_veh_h.get(link.id, 0.0) for link in result.links]
        return {
            "travel_time_veh_h": trace.vehicles[:-1].sum(axis=0) * result.dt_s / 3600 + extra,
            "delay_veh_h": trace.delay_veh_h,
            "served_veh": trace.flow.sum(axis=0),
            "max_queue_veh": np.where(queues, trace.vehicles.max(axis=0), np.nan),
            "max_wait_min": longest_waits_s(result, trace) / 60,
            "spill_back_h": np.where(queues, spill_back_s(result, trace) / 3600, np.nan),
            "mean_trip_min": np.where(queues, entrants(result, trace).mean_min, np.nan),
        }

    return {
        "link": [link.id for link in result.links],
        "name": [link.name for link in result.links],
        "kind": [link.kind.value for link in result.links],
        "region": [result.regions.get(link.id, "") for link in result.links],
    } | _beside(
        measures(result.trace, result.extra_veh_h),
        measures(result.no_control_trace, result.no_control_extra_veh_h),
    )


def regions(result: Recorded) -> Columns:
    by_link = links(result)
    names = list(dict.fromkeys(by_link["region"]))
    member = np.array(names, dtype=object)[:, None] == np.array(by_link["region"], dtype=object)
    queues = np.array([link.is_source for link in result.links])

    def measures(prefix: str) -> Columns:
        return {
            "travel_time_veh_h": member @ by_link[f"{prefix}travel_time_veh_h"],
            "delay_veh_h": member @ by_link[f"{prefix}delay_veh_h"],
            "queue_delay_veh_h": (member & queues) @ by_link[f"{prefix}delay_veh_h"],
        }

    return {"region": names} | _beside(measures(""), measures("no_control_"))


def traffic(result: Recorded, interval_min: float = 0.0) -> Columns:
    steps = max(1, round(min(interval_min * 60 / result.dt_s, len(result.controls))))
    ours, baseline = Series(result, result.trace, steps), Series(result, result.no_control_trace, steps)
    queues = np.array([link.is_source for link in result.links])

    def measures(series: Series) -> Columns:
        names = ("vehicles", "flow_veh_h", "speed_km_h", "density_veh_km_lane")
        return {name: getattr(series, name).ravel() for name in names}

    return {
        "time_s": np.repeat(ours.edges_s[:-1], len(result.links)),
        "link": [link.id for link in result.links] * len(ours.vehicles),
        "rate_veh_h": np.where(queues, ours.control, np.nan).ravel(),
        "limit_km_h": np.where(queues, np.nan, ours.control).ravel(),
    } | _beside(measures(ours), measures(baseline))


def meters(result: Recorded) -> Columns:
    ranked = rank_meters(result)
    links = [result.links[meter.column] for meter in ranked]
    return {
        "rank": list(range(1, len(ranked) + 1)),
        "link": [link.id for link in links],
        "name": [link.name for link in links],
        "saved_alone_veh_h": [meter.alone_veh_h for meter in ranked],
        "saved_with_those_above_veh_h": [meter.together_veh_h for meter in ranked],
        "added_wait_veh_h": [meter.held_veh_h for meter in ranked],
        "max_wait_min": longest_waits_s(result, result.trace)[[meter.column for meter in ranked]] / 60,
        "wait_limit_min": [(wait_limit_s(result, link) or np.nan) / 60 for link in links],
    }


def timetable(result: Recorded) -> Columns:
    table = rate_table(result)
    columns, periods = np.nonzero(~np.isnan(table.rates_veh_h.T))
    return {
        "link": [result.links[column].id for column in columns],
        "from": [format_clock(table.edges_s[period]) for period in periods],
        "to": [format_clock(table.edges_s[period + 1]) for period in periods],
        "rate_veh_h": table.rates_veh_h[periods, columns],
    }


def trips(result: Recorded) -> Columns:
    ours, baseline = main_trips(result, result.trace), main_trips(result, result.no_control_trace)
    return {"time_s": ours.departure_s} | _beside({"trip_min": ours.minutes}, {"trip_min": baseline.minutes})


def updates(result: Recorded) -> Columns:
    series = ("history", "agents", "primal_residuals", "dual_residuals")
    names = [spec.name for spec in fields(Update) if spec.name not in series]
    columns = {name: [getattr(update, name) for update in result.updates] for name in names}
    return {name: [np.nan if cell is None else cell for cell in cells] for name, cells in columns.items()}


def prices(result: Recorded) -> Columns:
    series, steps = prices_in_force(result), len(result.controls)
    ends = [crossing_ends(result, crossing) for crossing in series]
    return {
        "time_s": np.tile(result.times_s[:-1], len(series)),
        "from_region": np.repeat([region for region, _ in ends], steps),
        "to_region": np.repeat([result.regions.get(link, "") for _, link in ends], steps),
        "link": np.repeat([link for _, link in ends], steps),
        "minutes_per_veh": np.ravel(list(series.values())),
    }


def splits(result: Recorded) -> Columns:
    steps = len(result.controls)
    return {
        "time_s": np.tile(result.times_s[:-1], len(result.splits)),
        "from_link": np.repeat([link for link, _ in result.splits], steps),
        "to_link": np.repeat([way for _, way in result.splits], steps),
        "split_ratio": np.ravel(list(result.splits.values())),
    }


def faults(result: Recorded) -> Columns:
    names = [spec.name for spec in fields(Fault)]
    return {name: [getattr(fault, name) for fault in result.faults] for name in names}


def _beside(ours: Columns, baseline: Columns) -> Columns:
    return ours | {f"no_control_{name}": column for name, column in baseline.items()}


TABLES: Mapping[str, Callable[[Recorded], Columns]] = {
    table.__name__: table
    for table in (totals, links, regions, traffic, meters, timetable, trips, updates, prices, splits, faults)
}

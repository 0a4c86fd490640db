"""The criteria by which agencies accept a traffic model: FHWA's four of 2019, GEH, and trip times."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..dynamics.scenario import Array
from .survey import mean_of

INTERVAL_S = 900.0
FEWEST_DAYS = 3  # for a spread
USUAL_SHARE = 0.85  # of the cases, in the older criteria


class Verdict(NamedTuple):
    """Of one series of intervals against the representative day's."""

    within_196: float  # the share of intervals within 1.96 σ
    within_1: float
    critical_within_1: int  # of two
    error: float  # mean absolute
    bias: float
    met: tuple[bool, bool, bool, bool]


class Check(NamedTuple):
    """One measure. Series have a value for each interval."""

    station: str  # whose flow it is; "" for the trip time
    representative: Array
    sigma: Array  # the standard deviation between days
    limit: float  # the other days' mean absolute difference from the representative one
    series: Mapping[str, Array]  # the model's, and history's
    verdicts: Mapping[str, Verdict]


def in_intervals(values: Array, period_s: float, interval_s: float = INTERVAL_S) -> Array:
    """Means over whole intervals, along the second axis."""
    size = min(max(round(interval_s / period_s), 1), values.shape[1])
    whole = values[:, : values.shape[1] // size * size]
    return mean_of(np.moveaxis(whole.reshape(len(values), -1, size, *values.shape[2:]), 2, 0))


def check(
    station: str, days: Array, representative: int, series: Mapping[str, Array], critical: Sequence[int] = ()
) -> Check | None:
    """`days` is [day, interval]. By default the `critical` intervals are the two highest, apart."""
    day = days[representative]
    sigma = np.sqrt(mean_of((days - mean_of(days)) ** 2))
    limit = float(mean_of(np.abs(np.delete(days, representative, axis=0) - day).ravel()))
    known = np.isfinite(day + sigma + sum(series.values()))
    if not known.any() or np.isnan(limit):
        return None
    if len(critical) < 2 or not known[list(critical)].all():
        order = np.argsort(-np.where(known, day, -np.inf))[: known.sum()].tolist()
        critical = [order[0], next((at for at in order if abs(at - order[0]) > 1), order[0])]

    def verdict(values: Array) -> Verdict:
        off = np.abs(values - day)
        wide, narrow = (off <= 1.96 * sigma)[known], (off <= sigma)[known]
        decisive = int((off <= sigma)[list(critical)].sum())
        error, bias = float(off[known].mean()), float((values - day)[known].mean())
        met = (
            bool((~wide).sum() <= max(0.05 * len(wide), 1)),  # under 20 intervals, one may lie outside
            bool(3 * narrow.sum() >= 2 * len(narrow) and decisive == 2),
            error <= limit,
            abs(bias) <= limit / 3,
        )
        return Verdict(float(wide.mean()), float(narrow.mean()), decisive, error, bias, met)

    return Check(station, day, sigma, limit, series, {name: verdict(each) for name, each in series.items()})


def geh(model_veh_h: Array, measured_veh_h: Array) -> Array:
    return np.asarray(
        np.sqrt(2 * (model_veh_h - measured_veh_h) ** 2 / (model_veh_h + measured_veh_h + 1e-9))
    )


def share_of_good_flows(model_veh_h: Array, measured_veh_h: Array) -> float:
    """Of hourly flows: those with a GEH under 5."""
    values = geh(model_veh_h, measured_veh_h)
    return float(mean_of(np.where(np.isnan(values), np.nan, values < 5).ravel()))


def share_of_good_trips(model_min: Array, measured_min: Array) -> float:
    """Those within 15 % or a minute."""
    return float(np.mean(np.abs(model_min - measured_min) <= np.maximum(0.15 * measured_min, 1.0)))

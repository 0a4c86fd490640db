"""Forecasts of speed that need no traffic model, and the errors of any forecast.

A forecast is [day, period of its last reading, station], for the period that starts `lead` periods later.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..dynamics.scenario import Array
from .estimates import Estimate, jackknife
from .survey import mean_of

PLAIN = ("history", "persistence")
_NEIGHBOURS = 3  # on each side


class Scores(NamedTuple):
    """Root mean square errors in km/h, by method, over the readings that all methods have a forecast for."""

    ahead_min: int
    readings: int
    error_km_h: Mapping[str, Estimate]
    gain: Estimate  # 1 − the model's error / that of the better of history and persistence
    by_day: Mapping[str, Array]
    by_period: Mapping[str, Array]  # of the last reading


def later(values: Array, lead: int) -> Array:
    """What stands `lead` periods later."""
    return np.pad(values[:, lead:], ((0, 0), (0, min(lead, values.shape[1])), (0, 0)), constant_values=np.nan)


def plain_forecasts(known: Array, today: Array, lead: int, within: np.ndarray) -> dict[str, Array]:
    """From the speeds of `known` days, with stations in the road's order.

    The regression is linear, on how far a station and its six neighbours are from their usual speeds. It has
    one set of weights, fitted in the periods `within` to the known days, each against the mean of the others.
    """
    usual = mean_of(known)[None]
    history = later(usual, lead) + np.zeros_like(today)
    forecasts = {"history": history, "persistence": today}
    if len(known) > 1:
        unusual = known - np.array([mean_of(np.delete(known, day, axis=0)) for day in range(len(known))])
        causes, effects = _around(unusual)[:, within], later(unusual, lead)[:, within]
        usable = np.isfinite(effects)
        weights = np.linalg.lstsq(causes[usable], effects[usable])[0]
        forecasts["regression"] = history + _around(today - usual) @ weights
    return forecasts


def _around(unusual: Array) -> Array:
    padded = np.pad(np.nan_to_num(unusual), ((0, 0), (0, 0), (_NEIGHBOURS, _NEIGHBOURS)))
    return sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=2)


def score(forecasts: Mapping[str, Array], truth: Array, ahead_min: int) -> Scores | None:
    """`forecasts` has the "model"'s, and `truth` is laid out like them. None if nothing can be scored."""
    shared = np.isfinite(truth + sum(forecasts.values()))
    if not shared.any():
        return None
    squares = {name: np.where(shared, (each - truth) ** 2, np.nan) for name, each in forecasts.items()}
    sums, counts = {name: np.nansum(s, axis=(1, 2)) for name, s in squares.items()}, shared.sum(axis=(1, 2))
    days = np.flatnonzero(counts).tolist()

    def error(name: str, chosen: list[int]) -> float:
        return float(np.sqrt(sums[name][chosen].sum() / counts[chosen].sum()))

    def along(axis: int) -> dict[str, Array]:
        tables = {name: np.moveaxis(s, axis, -1).reshape(-1, s.shape[axis]) for name, s in squares.items()}
        return {name: np.sqrt(mean_of(table)) for name, table in tables.items()}

    errors = {name: jackknife(partial(error, name), days) for name in forecasts}
    better = min(PLAIN, key=lambda name: errors[name].value)
    gain = jackknife(lambda chosen: 1 - error("model", chosen) / max(error(better, chosen), 1e-9), days)
    return Scores(ahead_min, int(counts.sum()), errors, gain, along(0), along(1))

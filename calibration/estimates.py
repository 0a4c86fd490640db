"""Figures with their 95 % interval over days. Periods of one day are not independent; days nearly are."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from ..dynamics.scenario import Array

_SHAPES = (2.0, 100.0)  # the Weibull shapes that are searched
_FEWEST_BREAKDOWNS = 3
_CLASS = 0.05  # the width of a class of flow, as a share of the mean flow before breakdown


class Estimate(NamedTuple):
    value: float
    low: float | None  # None: one day gives no interval
    high: float | None
    days: int


def jackknife(statistic: Callable[[list[int]], float], days: Sequence[int]) -> Estimate:
    """The statistic of all days, with Student's interval from leaving out each in turn."""
    value, count = statistic(list(days)), len(days)
    if count > 1:
        without = np.array([statistic([day for day in days if day != out]) for out in days])
        if np.isfinite(half := float(stdtrit(count - 1, 0.975) * without.std() * (count - 1) ** 0.5)):
            return Estimate(value, value - half, value + half, count)
    return Estimate(value, None, None, count)


def mean_over_days(samples: Iterable[tuple[int, float | None]]) -> Estimate | None:
    """The mean of each day's mean, from pairs of a day and a value. None if there are no values."""
    by_day: dict[int, list[float]] = {}
    for day, value in samples:
        if value is not None:
            by_day.setdefault(day, []).append(value)
    means = np.array([np.mean(values) for values in by_day.values()])
    return jackknife(lambda days: float(means[days].mean()), range(len(means))) if by_day else None


class Chance(NamedTuple):
    """Breakdown follows a period of flow q with the chance 1 − exp(−(q / scale)^shape)."""

    scale_veh_h: Estimate
    shape: Estimate
    period_s: float
    breakdowns: int
    observed: tuple[
        tuple[float, int, int], ...
    ]  # by class of flow: its mean, its periods and their breakdowns

    def at(self, flow_veh_h: Array | float) -> Array:
        return np.asarray(-np.expm1(-((flow_veh_h / self.scale_veh_h.value) ** self.shape.value)))


def fit_chance(day: np.ndarray, flow_veh_h: Array, broke: np.ndarray, period_s: float) -> Chance | None:
    """The likeliest law, from periods of free flow and whether breakdown followed each.

    A period that held says that capacity was above its flow, and one that did not that it was below: both
    are censored. The usual fit takes the second kind as capacity itself, which gives a law that does not
    predict how often the road breaks down. None if breakdowns are too few, or no likelier at higher flows.
    """

    def fit(days: list[int]) -> tuple[float, float]:
        chosen = np.isin(day, days)
        return _weibull(flow_veh_h[chosen], broke[chosen])

    days = np.unique(day).tolist()
    if broke.sum() < _FEWEST_BREAKDOWNS or np.isnan(fit(days)[0]):
        return None

    def estimate(index: int) -> Estimate:
        *logs, count = jackknife(lambda chosen: float(np.log(fit(chosen)[index])), days)
        return Estimate._make([*(None if v is None else float(np.exp(min(v, 50))) for v in logs), count])

    classes = (flow_veh_h // (_CLASS * flow_veh_h[broke].mean())).astype(int)
    members = (classes == each for each in np.unique(classes))
    observed = tuple((float(flow_veh_h[m].mean()), int(m.sum()), int(broke[m].sum())) for m in members)
    return Chance(estimate(0), estimate(1), period_s, int(broke.sum()), observed)


def _weibull(flow: Array, broke: np.ndarray) -> tuple[float, float]:
    """Scale and shape. The log-likelihood is concave in (level, shape) of the hazard e^level · q^shape."""
    if broke.all() or not broke.any():
        return np.nan, np.nan
    logs = np.log(flow / flow.max())

    def scores(level: float, shape: float) -> Array:
        hazard = np.exp(np.clip(level + shape * logs, -200, 6))
        return np.where(broke, hazard / np.expm1(hazard), -hazard)

    def level(shape: float) -> float:
        return float(brentq(lambda value: scores(value, shape).sum(), -50, 10 - shape * logs.min()))

    def slope(shape: float) -> float:
        return float(scores(level(shape), shape) @ logs)

    if slope(_SHAPES[0]) <= 0:
        return np.nan, np.nan
    shape = _SHAPES[1] if slope(_SHAPES[1]) >= 0 else float(brentq(slope, *_SHAPES, xtol=1e-4))
    return float(flow.max() * np.exp(-level(shape) / shape)), shape

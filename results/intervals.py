"""Student's 95 % intervals, over days or seeds."""

from collections.abc import Sequence
from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Interval(NamedTuple):
    mean: float
    low: float
    high: float


def interval(values: Sequence[float]) -> Interval:
    """For the mean of two or more independent values, such as each day's difference between controllers."""
    from scipy.special import stdtrit  # slow to import

    middle, half = fmean(values), float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / len(values) ** 0.5
    return Interval(middle, middle - half, middle + half)


def margin(values: ArrayLike) -> float | None:
    """Half the interval; None for a single value."""
    if len(days := np.ravel(values).tolist()) < 2:
        return None
    middle, _, high = interval(days)
    return high - middle


def ratio_interval(parts: Sequence[float], wholes: Sequence[float]) -> Interval:
    """For Σ parts / Σ wholes, in which a bad day counts for more, by the delta method."""
    whole = fmean(wholes)
    ratio = fmean(parts) / whole
    return interval([ratio + (part - ratio * each) / whole for part, each in zip(parts, wholes, strict=True)])

"""Errors of measurement and forecast: factors 1 + σ·R, with R uniform on [−½, ½] (Reilly et al. 2015)."""

import zlib
from collections.abc import Sequence

import numpy as np

from .scenario import Array


def noise_factors(
    sigma: float, seed: int, what: str, links: Sequence[str], time_s: float, count: int
) -> Array:
    """[count, link] independent draws.

    They depend on the link and the time, so every controller and every partition meets the same errors.
    """
    draws = np.empty((count, len(links)))
    for column, link in enumerate(links):
        key = [seed, zlib.crc32(f"{what} {link}".encode()), round(abs(time_s) * 1000)]
        draws[:, column] = np.random.default_rng(key).random(count)
    return np.maximum(1 + sigma * (draws - 0.5), 0.0)

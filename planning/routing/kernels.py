"""Smooth stand-ins for |y| (Singh, section 3.4).

Each takes z = α·y and returns α·p(y) − α·p(0) and p′(y). The constant is left out because it does not move
the minimum, and multiplied by a large penalty it would drown the cost in rounding.
"""

from collections.abc import Callable

import numpy as np

from ...dynamics.scenario import Array

Kernel = Callable[[Array], tuple[Array, Array]]


def neural(z: Array) -> tuple[Array, Array]:
    """ln(1 + eᶻ) + ln(1 + e⁻ᶻ), which is 2·ln(2·cosh(z/2))."""
    size = np.abs(z)
    near = np.minimum(size, 40.0)  # beyond, it is a straight line to the last digit
    return 2 * np.log1p(2 * np.sinh(near / 4) ** 2) + (size - near), np.tanh(z / 2)


def chen_harker_kanzow_smale(z: Array) -> tuple[Array, Array]:
    """√(z² + 4)."""
    root = np.hypot(z, 2.0)
    return z**2 / (root + 2), z / root


def pinar_zenios(z: Array) -> tuple[Array, Array]:
    """z²/2 up to |z| = 1, then |z| − 1/2."""
    slope = np.clip(z, -1.0, 1.0)
    return slope * (z - slope / 2), slope


def zang(z: Array) -> tuple[Array, Array]:
    """z² + 1/4 up to |z| = 1/2, then |z|."""
    value, slope = pinar_zenios(2 * z)
    return value / 2, slope


KERNELS: dict[str, Kernel] = {
    "neural": neural,
    "chks": chen_harker_kanzow_smale,
    "pinar-zenios": pinar_zenios,
    "zang": zang,
}

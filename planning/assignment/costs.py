"""Link costs as a table with a row for each link, which compiled code and NumPy both evaluate."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from .network import RoadNetwork

# A plain link costs FIXED + SCALE·X^POWER, where X = flow / CAPACITY.
# A link with GREEN > 0 ends at a signal, and costs FIXED + signal_delay(X, UNIFORM, GREEN, OVERFLOW, RANDOM).
FIXED, SCALE, CAPACITY, POWER, UNIFORM, GREEN, OVERFLOW, RANDOM = range(8)
_ROUNDING = 0.05  # of the corner in min(1, X), so that costs have a derivative everywhere


def cost_table(network: RoadNetwork, marginal: bool = False) -> np.ndarray:
    """What a driver pays on each link or, if `marginal`, what that driver costs everyone."""
    table = np.zeros((len(network.tail), 8))
    scale = network.free_flow_time * network.b
    varies = (network.power > 0) & (scale > 0)
    table[:, FIXED] = network.free_flow_time + network.charge + np.where(varies, 0, scale)
    table[:, SCALE] = np.where(varies, scale * (1 + marginal * network.power), 0)
    table[:, CAPACITY] = np.where(varies, network.capacity, 1)
    table[:, POWER] = np.where(varies, network.power, 1)
    return table


def congestion(table: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """The part of a plain link's cost that its flow causes."""
    return table[:, SCALE] * (flow / table[:, CAPACITY]) ** table[:, POWER]


@register_jitable
def served(saturation: Any) -> tuple[Any, Any]:
    """min(1, X) with its corner rounded, and its slope."""
    root = np.sqrt((1 - saturation) ** 2 + _ROUNDING**2)
    at_zero = np.sqrt(1 + _ROUNDING**2)
    return (at_zero + saturation - root) / (at_zero + 1), (1 + (1 - saturation) / root) / (at_zero + 1)


@register_jitable
def signal_delay(saturation: Any, uniform: Any, green: Any, overflow: Any, random: Any) -> tuple[Any, Any]:
    """uniform / (1 − green·min(1, X)) + overflow·(X − 1 + √((X − 1)² + random·X)), and its slope in X."""
    share, share_slope = served(saturation)
    spare = 1 - green * share
    excess = saturation - 1
    root = np.sqrt(excess**2 + random * saturation)
    delay = uniform / spare + overflow * (excess + root)
    return delay, uniform * green * share_slope / spare**2 + overflow * (1 + (excess + random / 2) / root)


@register_jitable
def link_cost(table: np.ndarray, link: int, flow: float) -> tuple[float, float]:
    """The cost of one link, and its derivative by the link's flow."""
    capacity, power = table[link, CAPACITY], table[link, POWER]
    ratio = max(flow, 0.0) / capacity
    if table[link, GREEN] > 0:
        delay, slope = signal_delay(
            ratio, table[link, UNIFORM], table[link, GREEN], table[link, OVERFLOW], table[link, RANDOM]
        )
        return table[link, FIXED] + delay, slope / capacity
    # The floor keeps the slope finite at zero flow when the power is below 1.
    rise = table[link, SCALE] * (ratio * ratio * ratio if power == 4 else max(ratio, 1e-30) ** (power - 1))
    return table[link, FIXED] + rise * ratio, rise * power / capacity

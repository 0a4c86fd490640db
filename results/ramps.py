"""Queues and waits at ramps and entrances, and the limits that they should keep to."""

from typing import NamedTuple

import numpy as np

from ..dynamics.scenario import Array, Link, LinkKind
from .record import Recorded, Trace

_NOBODY_VEH = 0.5  # the model's traffic is a fluid, and the last drop of it is no driver
_USUAL_STORAGE = 50.0  # a lane, for a result whose settings do not say


def waiting_veh(result: Recorded, trace: Trace) -> Array:
    """[step, link] those who could not leave. A source's count also holds those who just drive through."""
    if result.settings.get("plant") == "metanet":  # whose sources hold only those who wait
        return trace.vehicles[1:]
    return np.maximum(trace.vehicles[:-1] - trace.flow, 0.0)


def left_at_s(result: Recorded, trace: Trace, column: int, times_s: Array) -> Array:
    """When the last who is on a link at each time leaves it, first in, first out; inf if not in this run."""
    clock_s, left = result.times_s, np.append(0.0, np.cumsum(trace.flow[:, column]))
    place = np.interp(times_s, clock_s, left + trace.vehicles[:, column]) - 1e-6
    step = np.clip(np.searchsorted(left, place), 1, len(left) - 1)
    part = (place - left[step - 1]) / np.maximum(left[step] - left[step - 1], 1e-12)
    return np.where(place > left[-1], np.inf, clock_s[step - 1] + part.clip(0, 1) * result.dt_s)


def longest_waits_s(result: Recorded, trace: Trace) -> Array:
    """[link] the longest that a driver waited, first in, first out; NaN on the mainline.

    A wait ends with the run.
    """
    left, waiting = np.cumsum(trace.flow, axis=0), waiting_veh(result, trace)
    longest, steps = np.full(len(result.links), np.nan), np.arange(len(left))
    for column, link in enumerate(result.links):
        if link.is_source:
            served = np.searchsorted(left[:, column], left[:, column] + waiting[:, column] - _NOBODY_VEH)
            longest[column] = max((served - steps).max(), 0) * result.dt_s
    return longest


def longest_ramp_wait_s(result: Recorded, trace: Trace) -> float:
    ramps = [link.kind is LinkKind.ON_RAMP for link in result.links]
    return float(longest_waits_s(result, trace)[ramps].max(initial=0.0))


def spill_back_s(result: Recorded, trace: Trace) -> Array:
    """[link] for how long a ramp's queue was beyond its storage, by a vehicle or more."""
    storage = np.array([storage_veh(result, link) for link in result.links], dtype=float)
    return (waiting_veh(result, trace) >= storage + 1).sum(axis=0) * result.dt_s


class Overdue(NamedTuple):
    """A ramp at which a driver waited longer than the limit."""

    link: str
    longest_wait_s: float
    limit_s: float
    cause: str  # "blocked": the meter was off for all who were overdue, and the merge held them; or "meter"


def overdue_ramps(result: Recorded) -> list[Overdue]:
    """Waits are known to a step."""
    found, trace, dt_s = [], result.trace, result.dt_s
    left, waiting = np.cumsum(trace.flow, axis=0), waiting_veh(result, trace)
    for column, (link, wait_s) in enumerate(zip(result.links, longest_waits_s(result, trace), strict=True)):
        if (limit_s := wait_limit_s(result, link)) is not None and wait_s > limit_s + dt_s:
            steps = int(limit_s / dt_s) + 1
            is_overdue = (left + waiting - _NOBODY_VEH)[:-steps, column] > left[steps:, column]
            is_on = ~np.isnan(result.controls[steps:, column])
            found.append(
                Overdue(link.id, float(wait_s), limit_s, "meter" if is_on[is_overdue].any() else "blocked")
            )
    return found


def wait_limit_s(result: Recorded, link: Link) -> float | None:
    if link.kind is not LinkKind.ON_RAMP:
        return None
    return min(filter(None, (result.settings.get("max_wait"), link.max_wait_s)), default=None)


def storage_veh(result: Recorded, link: Link) -> float | None:
    """What an on-ramp holds under the field rules. An entrance has no such limit."""
    if link.kind is not LinkKind.ON_RAMP:
        return None
    if link.storage_veh is not None:
        return link.storage_veh
    return link.lanes * (result.settings.get("storage") or _USUAL_STORAGE)

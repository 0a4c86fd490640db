"""What controllers minimise. An Objective is by link and clock time; `over` gives its Charges, as arrays.

    cost = Σ_t Σ_e  weight_e(t)·n_e(t) + overflow·max(n_e(t) − storage_e, 0)   +   Σ_e end_e·n_e(T)

The relaxed programme, the adjoints, the starting prices, the checks and the baselines' tuning all read it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .network import Network
from .scenario import Array, Link, LinkKind, Profile

Weight = float | Callable[[float], float] | Profile

_BREACH = 0.25  # vehicle-steps for each squared vehicle beyond what the field rules allow, in each step
_SAMPLED_BEYOND_S = 6 * 3600.0  # the last plans look past the scenario's end


class Charges(NamedTuple):
    """An objective over some steps of one network, in vehicle-steps. Counts may have an axis for futures."""

    weights: Array  # [step, store], or one row for all steps
    terminal: Array  # [store] for each vehicle that is left at the end
    storage: Array  # [store] vehicles that may wait without the charge below; inf where there is no limit
    overflow: float = 0.0  # for each vehicle-step beyond storage
    allowed: Array | None = None  # [step, store] a field rule, enforced by a charge on the squared excess

    @classmethod
    def travel_time(cls, stores: int) -> "Charges":
        return cls(np.ones((1, stores)), np.zeros(stores), np.full(stores, np.inf))

    def in_records(self, every: int) -> "Charges":
        """For runs that are kept as sums over so many steps."""
        if every == 1:
            return self
        allowed = None if self.allowed is None else every * self.allowed[::every]
        return self._replace(weights=self.weights[::every], storage=every * self.storage, allowed=allowed)

    def of(self, spent: Array, left: Array) -> Any:
        """The cost of the counts in each step, [step, store], and at the end. With futures, each one's."""
        weighed = spent.sum(axis=0, dtype=float, keepdims=True) if len(self.weights) == 1 else spent
        cost = np.tensordot(self.weights, weighed, 2) + self.terminal @ left
        if self.overflow:
            cost += self.overflow * _beyond(spent, self.storage[None]).sum(axis=(0, 1))
        if self.allowed is not None:
            cost += _BREACH * np.square(_beyond(spent, self.allowed)).sum(axis=(0, 1))
        return cost

    def on_delay(self, delay: Array, spent: Array) -> float:
        """The cost of a whole run less what free flow would cost anyway. `delay` is by store."""
        least = self.weights.min(axis=0)
        return float(self.of(spent, np.zeros(len(delay))) + least @ (delay - spent.sum(axis=0)))

    def slopes(self, spent: Array) -> Array:
        """Its derivative by `spent`. That by `left` is `terminal`."""
        slopes = self.weights if spent.ndim == 2 else self.weights[..., None]
        if self.overflow:
            slopes = slopes + self.overflow * (_beyond(spent, self.storage[None]) > 0)
        if self.allowed is not None:
            slopes = slopes + 2 * _BREACH * _beyond(spent, self.allowed)
        return slopes


def _beyond(vehicles: Array, most: Array) -> Array:
    return np.maximum(vehicles - (most if vehicles.ndim == 2 else most[..., None]), 0.0)


@dataclass(frozen=True)
class Objective:
    """Total travel time, unless it says otherwise. Mappings are by link id.

    `weights`: an hour on that link counts so many; a number, or a function of the seconds from midnight.
    `ramp_weight` multiplies those of all on-ramps.
    `storage_veh`: each vehicle beyond so many on that link counts `overflow` more.
    `end_min`: charged for each vehicle that is left at the end of a horizon; one number, or by link.
    """

    weights: Mapping[str, Weight] = field(default_factory=dict)
    ramp_weight: float = 1.0
    storage_veh: Mapping[str, float] = field(default_factory=dict)
    overflow: float = 1.0
    end_min: float | Mapping[str, float] = 0.0

    def __call__(self, network: Network) -> "Objective":
        """It may stand wherever a function from the network to an Objective is asked for."""
        return self

    def checked(self, network: Network, *, is_part: bool = False) -> "Objective":
        """As plain data, which can be sent and compared. A part of a road passes over the others' links."""
        scenario, known = network.scenario, {name for link in network.stores for name in _names(link)}
        minutes = np.arange(scenario.start_s // 60 * 60, scenario.end_s + _SAMPLED_BEYOND_S, 60.0).tolist()

        def weight(value: Any, place: str) -> Profile:
            if isinstance(value, Profile):
                return Profile(value.times_s, tuple(_amount(each, place) for each in value.values))
            if not callable(value):
                return Profile.constant(_amount(value, place))
            values = tuple(_amount(value(time_s + 30), place) for time_s in minutes)
            return Profile(tuple(minutes), values) if len(set(values)) > 1 else Profile.constant(values[0])

        def by_link(name: str, check: Callable[[Any, str], Any]) -> dict[str, Any]:
            if not isinstance(given := getattr(self, name), Mapping):
                raise InputError(f"{given!r:.60} is not a mapping by link id", place=f"Objective.{name}")
            if not is_part and (unknown := [link for link in given if link not in known]):
                cause = f"there is no mainline link, entrance or on-ramp {unknown[0]!r}"
                raise InputError(cause, place=f"Objective.{name}")
            return {id_: check(given[id_], f"Objective.{name}[{id_!r}]") for id_ in given if id_ in known}

        is_by_link = isinstance(self.end_min, Mapping)
        return replace(
            self,
            weights=by_link("weights", weight),
            storage_veh=by_link("storage_veh", _amount),
            end_min=by_link("end_min", _amount) if is_by_link else _amount(self.end_min, "Objective.end_min"),
            ramp_weight=_amount(self.ramp_weight, "Objective.ramp_weight"),
            overflow=_amount(self.overflow, "Objective.overflow"),
        )

    def over(self, network: Network, start_s: float, steps: int) -> Charges:
        """Once it is `checked`. The network may be any part of the one that it was checked against."""
        stores, dt_s = network.stores, network.dt_s

        def each(given: Mapping[str, Any], usual: Any) -> list[Any]:
            return [next((given[name] for name in _names(link) if name in given), usual) for link in stores]

        profiles = each(self.weights, Profile.constant(1.0))
        rows = steps if any(len(profile.values) > 1 for profile in profiles) else 1
        weights = np.ones((rows, len(stores)))
        if self.weights:
            times_s = start_s + (np.arange(rows) + 0.5) * dt_s
            weights = np.column_stack([profile.at(times_s) for profile in profiles])
        weights[:, [link.kind is LinkKind.ON_RAMP for link in stores]] *= self.ramp_weight
        end_min = each(self.end_min, 0.0) if isinstance(self.end_min, Mapping) else each({}, self.end_min)
        storage = np.array(each(self.storage_veh if self.overflow else {}, np.inf))
        overflow = self.overflow if np.isfinite(storage).any() else 0.0
        return Charges(weights, 60 / dt_s * np.array(end_min), storage, overflow)


def _names(link: Link) -> tuple[str, ...]:
    """A cell that `--cell-km` has made also answers to the id of its link."""
    whole, _, number = link.id.rpartition("#")
    return (link.id, whole) if whole and number.isdigit() else (link.id,)


def _amount(value: Any, place: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{value!r:.60} is not a finite number from zero up", place=place)
    return float(value)

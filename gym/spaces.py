"""What a policy sees and sets, the same in every environment and in a run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..dynamics.actuators import Rules, holding_equipment
from ..dynamics.network import Network
from ..dynamics.scenario import Array, LinkKind
from ..errors import InputError
from ..protocols import Command, Forecaster, Observation, Translator
from ..settings import Settings

_FULLEST = 4.0  # a queue that has outgrown its ramp reads no higher
_LANE_VEH_H = 1800.0


class Spaces:
    """Arrays may have a first axis, for the copies of an environment."""

    def __init__(self, network: Network, settings: Settings, window: tuple[float, int], signs: bool) -> None:
        """`window` is (start_s, steps)."""
        self.equipment = equipment = holding_equipment(network, Rules.of(settings))
        self._links, self._start_s, self._span_s = Translator(network), window[0], window[1] * network.dt_s
        is_ramp = np.array([link.kind is LinkKind.ON_RAMP for link in network.stores])
        is_sign = (np.arange(len(is_ramp)) < equipment.cells) & (signs or settings.devices == "limits")
        meters, cells = (np.flatnonzero(equipment.fitted & kind) for kind in (is_ramp, is_sign))
        if not len(cells if is_sign.any() else meters):
            cause = f"this road has no {'sign' if is_sign.any() else 'ramp meter'}"
            raise InputError(cause, network.scenario.file or network.scenario.name)
        self.devices = np.concatenate([meters, cells])  # the store of each number of an action
        self.links = [link.id for link in network.stores]
        self.meters, self.signs = ([self.links[store] for store in stores] for stores in (meters, cells))
        lanes = np.array([link.lanes for link in network.stores])
        top = np.where(is_ramp, lanes * _LANE_VEH_H * network.dt_s / 3600, np.inf)
        self._lowest = equipment.lowest[self.devices]
        self._range = np.minimum(equipment.highest, top)[self.devices] - self._lowest
        full = np.where(np.isfinite(equipment.storage), equipment.storage, settings.storage * lanes)
        full[: equipment.cells] = [link.jam_density_veh_km * link.length_km for link in network.cells]
        self._per_vehicle = (1 / np.maximum(full, 1.0)).astype(np.float32)
        self.action, self.observation = actions(len(self.devices)), observations(len(lanes) + 1)

    def wishes(self, action: Any, copies: tuple[int, ...] = ()) -> Array:
        """For the `devices`, in the model's units; inf is off."""
        share = (np.clip(checked(action, (*copies, len(self.devices))), -1, 1) + 1) / 2
        return np.where(share < 1, self._lowest + share * self._range, np.inf)

    def command(self, action: Any) -> Command:
        controls = np.full(len(self.links), np.inf)
        controls[self.devices] = self.wishes(action)
        return self._links.command(controls, self.equipment.hold)

    def observed(self, vehicles: Array, time_s: float) -> Any:
        observation = np.empty((*vehicles.shape[:-1], len(self.links) + 1), np.float32)
        np.clip(vehicles * self._per_vehicle, 0.0, _FULLEST, out=observation[..., :-1])
        observation[..., -1] = (time_s - self._start_s) / self._span_s
        return observation

    def of(self, seen: Observation) -> Any:
        return self.observed(self._links.array(seen.vehicles), seen.time_s)


def actions(count: int) -> Box:
    return Box(-1.0, 1.0, (count,), np.float32)


def observations(count: int) -> Box:
    return Box(0.0, _FULLEST, (count,), np.float32)


def checked(action: Any, shape: tuple[int, ...], place: str = "action") -> Array:
    """One number stands for all."""
    try:
        values = np.asarray(action, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{action!r:.60} is not an array of numbers", place=place) from None
    if values.shape != shape and values.size != 1:
        raise InputError(f"has the shape {values.shape}, and must have {shape}", place=place)
    if np.isnan(values).any():
        raise InputError("holds NaN; has the policy diverged?", place=place)
    return values if values.shape == shape else np.full(shape, values.item())


class PolicyController:
    """A policy as a Controller: `partial(PolicyController, policy=f)`, where f(observation) is an action."""

    def __init__(
        self,
        network: Network,
        forecaster: Forecaster,
        settings: Settings,
        window: tuple[float, int],
        *,
        policy: Callable[[Any], Any],
        signs: bool = False,
    ) -> None:
        self._spaces, self._policy = Spaces(network, settings, window, signs), policy

    @staticmethod
    def tune(brief: Any) -> tuple[float, int]:
        """All that it needs beforehand is the window."""
        return brief.start_s, brief.steps

    def step(self, seen: Observation) -> Command:
        return self._spaces.command(self._policy(self._spaces.of(seen)))

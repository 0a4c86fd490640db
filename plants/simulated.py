"""A plant with its sensors, as a Field. It shows whatever it is told to: the rules are the roadside's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..dynamics.actuators import free_speeds, obeyed
from ..dynamics.estimation.ensemble import Estimator
from ..dynamics.estimation.noise import noise_factors
from ..dynamics.network import Network
from ..dynamics.scenario import Array
from ..errors import InputError
from ..protocols import Command, Observation, Translator
from ..settings import Settings
from . import is_foreign, make_plant
from .detectors import HISTORY_S, INTERVAL_S, Detectors
from .plant import Stretch


class Outcome(NamedTuple):
    """What a plant did. Columns are the stores."""

    vehicles: Array  # [step + 1, store]
    flow: Array
    delay_veh_h: Array  # [store]
    controls: Array  # [step, store] in the model's units
    figures: Mapping[str, float]
    # [2, store] what the plant's `drain` adds to the travel time, and has added to the delay.
    extra_veh_h: Array | None = None

    def undrained(self) -> "Outcome":
        """To set beside a run that has not ended."""
        added = 0.0 if self.extra_veh_h is None else self.extra_veh_h[1]
        return self._replace(delay_veh_h=self.delay_veh_h - added, extra_veh_h=None)


def uses_detectors(settings: Settings) -> bool:
    if settings.sensors == "auto":
        return is_foreign(settings) or settings.dead_loops > 0
    return settings.sensors == "detectors"


class Simulated:
    def __init__(
        self,
        network: Network,
        known: Network | None,
        window: tuple[float, int],
        settings: Settings,
        interval_s: float = INTERVAL_S,
        history: Sequence[Network] = (),
    ) -> None:
        """`known` is the network as controllers take it to be, or None if nobody will look at the sensors.

        `window` is (start_s, steps). The detectors are read every `interval_s`.
        """
        self._network, self._settings, self._links = network, settings, Translator(network)
        (self._start_s, self._steps), self._step = window, 0
        self._free = free_speeds(network)
        self._estimator = self.detectors = None
        if known is not None and uses_detectors(settings):
            self._estimator = Estimator.of(known, history, settings)
        else:
            settings = replace(settings, detector_noise=0.0, detector_gaps=0.0)
        # The detectors were at work before control began.
        lead = 0 if known is None or (is_foreign(settings) and not self._estimator) else self._lead_steps()
        first_s = self._start_s - lead * network.dt_s
        self.plant = make_plant(network, first_s, _earlier_by(settings, lead * network.dt_s))
        if known is not None:
            self.detectors = Detectors(network, self.plant, first_s, settings, interval_s)
            if lead:
                released = np.full((lead, len(network.stores)), np.inf)
                self.detectors.record(self.plant.advance(released), released)
        self._stretches: list[Stretch] = []
        self._controls: list[Array] = []
        self._final: Outcome | None = None
        self.spent_veh_h = np.zeros(len(network.stores))

    def read(self) -> Observation | None:
        return self.look() if self._step < self._steps else None

    def look(self) -> Observation:
        """What the sensors show, even after the last step."""
        time_s, settings, links = self._start_s + self._step * self._network.dt_s, self._settings, self._links
        readings = self.detectors.readings() if self.detectors else None
        if self._estimator is not None and readings is not None:
            found = self._estimator.estimate(readings)
            return Observation(time_s, links.counts(found.vehicles), readings, True, estimate=found)
        vehicles = np.array(self.plant.vehicles)
        if settings.noise:
            vehicles *= noise_factors(settings.noise, settings.seed, "state", [*links.column], time_s, 1)[0]
        speeds = links.speeds(getattr(self.plant, "speed_km_h", None))
        return Observation(time_s, links.counts(vehicles), readings, speed_km_h=speeds)

    def apply(self, command: Command) -> None:
        steps = max(1, self._links.steps(min(command.hold_s, self._steps * self._network.dt_s)))
        if not (steps := min(steps, self._steps - self._step)):
            return
        controls = self._links.controls(command, steps)
        kept = obeyed(controls, self._free, self._settings.sign_compliance)
        stretch = self.plant.advance(kept, *([] if command.splits is None else [command.splits[:steps]]))
        if self.detectors is not None:
            self.detectors.record(stretch, controls)
        self._stretches.append(stretch)
        self._controls.append(controls)
        self._step += steps
        self.spent_veh_h += stretch.vehicles.sum(axis=0) * self._network.dt_s / 3600

    def outcome(self) -> Outcome:
        """Of the steps so far. After the last, a plant of single vehicles runs on until all have arrived."""
        if self._step < self._steps or not hasattr(self.plant, "drain"):
            return self._so_far()
        if self._final is None:
            window, extra = self._so_far(), np.array(self.plant.drain())
            figures = dict(getattr(self.plant, "figures", {}))
            self._final = window._replace(
                delay_veh_h=window.delay_veh_h + extra[1], figures=figures, extra_veh_h=extra
            )
        return self._final

    def _so_far(self) -> Outcome:
        if not self._stretches:
            raise InputError("there is no result before the first step")
        vehicles, flow, delay = (np.vstack(series) for series in zip(*self._stretches, strict=True))
        return Outcome(
            np.vstack([vehicles, self.plant.vehicles]),
            flow,
            delay.sum(axis=0) * self._network.dt_s / 3600,
            np.vstack(self._controls),
            dict(getattr(self.plant, "figures", {})),
        )

    def _lead_steps(self) -> int:
        network, warm_up = self._network, self._settings.warm_up
        each = max(1, round(INTERVAL_S / network.dt_s))
        since_s = self._start_s - network.scenario.start_s
        lead_s = min(HISTORY_S, since_s, np.inf if warm_up is None else 60 * warm_up)
        return round(lead_s / network.dt_s) // each * each


def _earlier_by(settings: Settings, seconds: float) -> Settings:
    """For a plant that is made so much earlier, but must start from cold at the same time."""
    if settings.warm_up is None:
        return settings
    return replace(settings, warm_up=max(settings.warm_up - seconds / 60, 0.0))

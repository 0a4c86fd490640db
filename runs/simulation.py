"""A simulation that the user steps: observe, command, advance."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, Self

from ..dynamics.network import Network, layout_of
from ..dynamics.scenario import Scenario
from ..protocols import Command, Forecaster, Observation
from ..results.result import Result
from ..settings import Settings
from .api import File, Run


class Manual:
    """Whatever the user last commanded."""

    def __init__(self, network: Network, forecaster: Forecaster, settings: Settings) -> None:
        self.forecaster, self.command = forecaster, Command()

    def step(self, seen: Observation) -> Command:
        return self.command


class Simulation:
    """A plant with its sensors and field rules, and no controller but you. Keywords are as for `run`."""

    def __init__(self, scenario: Scenario | File, **keywords: Any) -> None:
        self._run = Run(scenario, controller=Manual, **keywords)
        assert isinstance(self._run.controller, Manual)
        self._manual = self._run.controller
        self._rates: Mapping[str, Any] = {}
        self._limits: Mapping[str, Any] = {}
        self.network = layout_of(self._run.job.known)
        self.forecaster = self._manual.forecaster

    def observe(self) -> Observation | None:
        """What the sensors show now; None once the run has ended."""
        return self._run.field.read()

    def command(
        self, rates_veh_h: Mapping[str, Any] | None = None, limits_km_h: Mapping[str, Any] | None = None
    ) -> None:
        """By link id. It stands until the next command; what it leaves out goes off."""
        self._rates, self._limits = dict(rates_veh_h or {}), dict(limits_km_h or {})

    def advance(self, seconds: float = 60.0) -> Observation | None:
        """Let time go by, and observe."""
        self._manual.command = Command(self._rates, self._limits, seconds)
        self._run.step()
        return self.observe()

    def result(self) -> Result:
        """The time so far, beside the same time with no control."""
        return self._run.result()

    def close(self) -> None:
        self._run.close()

    def __copy__(self) -> Self:
        return deepcopy(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

"""Predictive freeway control, shared among agents.

The names listed here are the public API. They are imported on first use, so that the command starts fast.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .calibration.fit import calibrate as calibrate
    from .coordinator.consensus import Agreement as Agreement
    from .coordinator.consensus import solve_consensus as solve_consensus
    from .dynamics.ctm import gradient as gradient
    from .dynamics.ctm import simulate as simulate
    from .dynamics.objective import Objective as Objective
    from .dynamics.scenario import Scenario as Scenario
    from .errors import InputError as InputError
    from .formats.planning.due_inputs import read_due_problem as read_due_problem
    from .formats.planning.inputs import read_network_and_trips as read_network_and_trips
    from .formats.planning.signal_design import read_design as read_design
    from .formats.scenarios import read_scenario as read_scenario
    from .gym import MeteringEnv as MeteringEnv
    from .planning.assignment import assign as assign
    from .planning.due import solve_due as solve_due
    from .planning.signals import design_signals as design_signals
    from .protocols import Command as Command
    from .protocols import Controller as Controller
    from .protocols import Field as Field
    from .protocols import Forecaster as Forecaster
    from .protocols import Observation as Observation
    from .protocols import loop as loop
    from .reports.publish import plots as plots
    from .reports.publish import report as report
    from .results.reader import read_result as read_result
    from .results.result import Result as Result
    from .runs.api import Run as Run
    from .runs.api import convert as convert
    from .runs.api import plan as plan
    from .runs.api import run as run
    from .runs.api import train as train
    from .runs.regions import DeployedResult as DeployedResult
    from .runs.regions import split_regions as split_regions
    from .runs.run import keep_alive as keep_alive
    from .runs.simulation import Simulation as Simulation
    from .studies.alternatives import alternatives as alternatives
    from .studies.borders import rank_borders as rank_borders
    from .studies.compare import compare as compare
    from .studies.measure import measure as measure
    from .studies.scale import scale as scale
    from .studies.validate import validate as validate

_HOMES = {
    "Agreement": "coordinator.consensus",
    "Command": "protocols",
    "Controller": "protocols",
    "DeployedResult": "runs.regions",
    "Field": "protocols",
    "Forecaster": "protocols",
    "InputError": "errors",
    "MeteringEnv": "gym",
    "Objective": "dynamics.objective",
    "Observation": "protocols",
    "Result": "results.result",
    "Run": "runs.api",
    "Scenario": "dynamics.scenario",
    "Simulation": "runs.simulation",
    "alternatives": "studies.alternatives",
    "assign": "planning.assignment",
    "calibrate": "calibration.fit",
    "compare": "studies.compare",
    "convert": "runs.api",
    "design_signals": "planning.signals",
    "gradient": "dynamics.ctm",
    "keep_alive": "runs.run",
    "loop": "protocols",
    "measure": "studies.measure",
    "plan": "runs.api",
    "plots": "reports.publish",
    "rank_borders": "studies.borders",
    "read_design": "formats.planning.signal_design",
    "read_due_problem": "formats.planning.due_inputs",
    "read_network_and_trips": "formats.planning.inputs",
    "read_result": "results.reader",
    "read_scenario": "formats.scenarios",
    "report": "reports.publish",
    "run": "runs.api",
    "scale": "studies.scale",
    "simulate": "dynamics.ctm",
    "solve_consensus": "coordinator.consensus",
    "solve_due": "planning.due",
    "split_regions": "runs.regions",
    "train": "runs.api",
    "validate": "studies.validate",
}
__all__ = [name for name in _HOMES if name != "MeteringEnv"]  # which needs an extra
# The modules that release 1's manual named, and where they are now.
_MOVED = {
    "coordinator.plants": "plants",
    "coordinator.procedure": "agents.stages.procedure",
    "coordinator.settings": "settings",
    "dynamics.discontinuous": "dynamics.lwr.discontinuous",
    "dynamics.metanet": "dynamics.models.metanet",
    "dynamics.twocell": "dynamics.lwr.twocell",
}


class _Moved:
    """Imports those under their old names."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        is_ours = name.startswith(f"{__name__}.") and name.partition(".")[2] in _MOVED
        return ModuleSpec(name, self) if is_ours else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        sys.modules[module.__name__] = import_module(
            f".{_MOVED[module.__name__.partition('.')[2]]}", __name__
        )


sys.meta_path.insert(0, _Moved())


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("rampmesh")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__

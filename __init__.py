"""Predictive freeway control, shared among agents.

The names listed here are the public API. They are imported on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import convert as convert
    from .api import plan as plan
    from .api import run as run
    from .coordinator.result import Result as Result
    from .dynamics.scenario import Scenario as Scenario
    from .errors import InputError as InputError
    from .formats.calibration import calibrate as calibrate
    from .formats.due_inputs import read_due_problem as read_due_problem
    from .formats.planning_inputs import read_network_and_trips as read_network_and_trips
    from .formats.result_reader import read_result as read_result
    from .formats.scenarios import read_scenario as read_scenario
    from .formats.signal_design import read_design as read_design
    from .planning.assignment import assign as assign
    from .planning.due import solve_due as solve_due
    from .planning.signals import design_signals as design_signals
    from .regions import DeployedResult as DeployedResult
    from .regions import split_regions as split_regions
    from .reporting import plots as plots
    from .reporting import report as report
    from .studies.compare import compare as compare
    from .studies.scale import scale as scale

_HOMES = {
    "DeployedResult": "regions",
    "InputError": "errors",
    "Result": "coordinator.result",
    "Scenario": "dynamics.scenario",
    "calibrate": "formats.calibration",
    "compare": "studies.compare",
    "convert": "api",
    "plan": "api",
    "plots": "reporting",
    "read_result": "formats.result_reader",
    "report": "reporting",
    "read_scenario": "formats.scenarios",
    "run": "api",
    "scale": "studies.scale",
    "split_regions": "regions",
    "assign": "planning.assignment",
    "design_signals": "planning.signals",
    "solve_due": "planning.due",
    "read_network_and_trips": "formats.planning_inputs",
    "read_design": "formats.signal_design",
    "read_due_problem": "formats.due_inputs",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("rampmesh")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__

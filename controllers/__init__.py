"""Controllers: one a file, and one line in the table.

A line names a Controller's class, which runs once for the whole road; or a preset of the agent that runs in
each region.
"""

from importlib import import_module
from typing import Any

from ..settings import Settings, is_table, look_up

CONTROLLERS = {
    "admm": "presets.ADMM",
    "central": "presets.CENTRAL",
    "none": "none.NoControl",
    "rule": "presets.RULE",
    "isolated": "presets.ISOLATED",
    "exchange": "presets.EXCHANGE",
    "alinea": "alinea.Alinea",
    "hero": "alinea.Hero",
    "pi-alinea": "pi_alinea.PiAlinea",
    "density-adaptive": "density_adaptive.DensityAdaptive",
    "mtfc": "mtfc.Mtfc",
    "specialist": "specialist.Specialist",
}


def find_controller(settings: Settings) -> Any:
    if is_table(settings.controller):
        return import_module(".time_of_day", __package__).TimeOfDay
    return look_up(settings.controller, CONTROLLERS, __package__, "--controller")

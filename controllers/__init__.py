"""Controllers: one a file, and one line in the table.

A line names a Controller's class, which runs once for the whole road; or a preset of the agent that runs in
each region.
"""

from typing import Any

from ..settings import Settings, look_up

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
}


def find_controller(settings: Settings) -> Any:
    return look_up(settings.controller, CONTROLLERS, __package__, "--controller")

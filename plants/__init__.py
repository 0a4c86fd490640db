"""Fields: what stands in for the real road, or reads it. A plant is one file, and one line in the table."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ..dynamics.network import Network
from ..settings import Settings, look_up
from .custom import Checked
from .plant import Plant as Plant
from .plant import Stretch as Stretch


class PlantKind(NamedTuple):
    path: str = ""  # of a class that takes the network, the time at which control starts, and the settings
    foreign: bool = True  # anything but a cell transmission model with the scenario's own diagrams
    trial_veh_h: float = 0.0  # the most traffic in a run that is repeated for tuning without being asked for
    steerable: bool = False  # its drivers take advice at diverges
    starts_empty: bool = False  # at --warm-up before the window
    defaults: tuple[tuple[str, Any], ...] = ()  # of settings, under field rules


# Drivers do not obey a limit as a model does, and a minute's traffic is never the forecast one.
_FOR_SINGLE_VEHICLES = (
    ("forecaster", "scattered"),
    ("model", "priority-drop"),
    ("devices", "meters"),
    ("update", 5.0),
)


PLANTS = {
    "linknode": PlantKind("cells.CellPlant", foreign=False, steerable=True),
    "priority": PlantKind("cells.CellPlant", foreign=False),
    "capacity-drop": PlantKind("cells.CellPlant", foreign=False),
    "breakdown": PlantKind("cells.CellPlant", foreign=False),
    "metanet": PlantKind("metanet.MetanetPlant", trial_veh_h=50_000.0),
    "sumo": PlantKind(
        "sumo.plant.SumoPlant", trial_veh_h=500.0, starts_empty=True, defaults=_FOR_SINGLE_VEHICLES
    ),
}


def plant_kind(settings: Settings) -> PlantKind:
    return PLANTS.get(settings.plant, PlantKind())


def is_foreign(settings: Settings) -> bool:
    return plant_kind(settings).foreign


def plant_factory(settings: Settings) -> Callable[[Network, float, Settings], Plant]:
    paths = {name: kind.path for name, kind in PLANTS.items()}
    factory = look_up(settings.plant, paths, __package__, "--plant")
    return factory if settings.plant in PLANTS else partial(Checked, factory)


def make_plant(network: Network, start_s: float, settings: Settings) -> Plant:
    return plant_factory(settings)(network, start_s, settings)

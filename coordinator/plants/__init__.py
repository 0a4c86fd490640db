"""Plants: what stands in for the real road. One a file, and one line in the table."""

from importlib import import_module
from typing import NamedTuple, Protocol

from ...dynamics.network import Network
from ...dynamics.scenario import Array
from ..settings import Settings

# Each takes the network, the time at which control starts, and the settings.
_PLANTS = {"linknode": "linknode.LinkNodePlant"}


class Stretch(NamedTuple):
    """What happened over some steps. Columns are the network's cells, then its sources."""

    vehicles: Array  # [step, store] at the start of each step
    flow: Array  # [step, store] vehicles that left
    delay: Array  # [step, store] vehicle-steps lost


class Plant(Protocol):
    """A new plant has already run, uncontrolled, from the scenario's start to the start of control."""

    @property
    def vehicles(self) -> Array:
        """[store] the true counts now."""

    def advance(self, controls: Array) -> Stretch:
        """Run one step for each row: ν for a cell, vehicles a step for a source, inf where released."""

    def close(self) -> None: ...


def make_plant(network: Network, start_s: float, settings: Settings) -> Plant:
    module, _, kind = _PLANTS[settings.plant].partition(".")
    return getattr(import_module(f".{module}", __package__), kind)(network, start_s, settings)

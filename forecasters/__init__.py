"""Forecasters: one a file, and one line in the table."""

from collections.abc import Callable, Sequence
from functools import partial

from ..dynamics.network import Network
from ..errors import InputError
from ..protocols import Forecaster
from ..settings import Settings, look_up
from .custom import Checked
from .noisy import Noisy

FORECASTERS = {"perfect": "perfect.Perfect", "history": "history.History", "scattered": "scattered.Scattered"}


def find_forecaster(settings: Settings, has_history: bool) -> Callable[..., Forecaster]:
    name = settings.forecaster if settings.forecaster != "auto" else "history" if has_history else "perfect"
    if name in FORECASTERS and has_history != (name == "history"):
        raise InputError(
            f"{name} {'cannot go with' if has_history else 'needs'} --history", place="--forecaster"
        )
    return look_up(name, FORECASTERS, __package__, "--forecaster")


def make_forecaster(network: Network, history: Sequence[Network], settings: Settings) -> Forecaster:
    """`network` is the road on a usual day, or with no history on this very day."""
    make = find_forecaster(settings, bool(history))
    make = make if settings.forecaster in ("auto", *FORECASTERS) else partial(Checked, make)
    forecaster = make(network, history, settings)
    return Noisy(forecaster, network, settings) if settings.noise else forecaster

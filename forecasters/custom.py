"""Checking what a forecaster of the user's own does."""

import os
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..dynamics.network import Network, Road
from ..errors import InputError
from ..protocols import Forecaster, Observation
from ..settings import Settings

_SERIES = ("split", "speed", "capacity", "wave", "jam", "arrivals")


class Checked:
    """Its fault is reported as its own, and not as a failure of the agents that are handed its futures."""

    def __init__(
        self,
        make: Callable[..., Forecaster],
        network: Network,
        history: Sequence[Network],
        settings: Settings,
    ) -> None:
        self._name, self._network, self._when = settings.forecaster, network, "when it was made"
        with self._blamed():
            self._forecaster = make(network, history, settings)
        if not callable(getattr(self._forecaster, "forecast", None)):
            raise InputError(f"{self._name} has no `forecast`", place="--forecaster")
        self._like = network.road(network.scenario.start_s, 0)

    def __getattr__(self, name: str) -> Any:
        """A controller of the user's may ask more of its forecaster."""
        return getattr(super().__getattribute__("_forecaster"), name)

    def forecast(self, seen: Observation, steps: int) -> Sequence[Road]:
        self._when = "at {:02d}:{:02d}".format(*divmod(int(seen.time_s // 60), 60))
        with self._blamed():
            futures = self._forecaster.forecast(seen, steps)
            futures = list(futures) if isinstance(futures, Iterator) else futures
        if not (isinstance(futures, Sequence) and futures and all(isinstance(f, Road) for f in futures)):
            raise self._fault("did not return a list of one or more roads, such as [network.road(…)]")
        checked = [road._replace(**{n: self._series(road, n, steps) for n in _SERIES}) for road in futures]
        return checked if isinstance(futures, list | tuple) else futures

    def _series(self, road: Road, name: str, steps: int) -> Any:
        shape = steps, getattr(self._like, name).shape[1]
        try:
            series = np.array(getattr(road, name), dtype=float, order="C")
        except (TypeError, ValueError):
            raise self._fault(f"gave `{name}` that is not an array of numbers") from None
        if series.shape != shape:
            raise self._fault(f"gave `{name}` the shape {series.shape}, and not {shape}")
        most = 1 + 1e-6 if name in ("split", "speed", "wave") else np.finfo(float).max
        for wrong, what in (
            (np.isnan(series), "NaN"),
            (series < 0, "negative"),
            (series > most, "too large"),
        ):
            if wrong.any():
                column = int(np.argwhere(wrong)[0, 1])
                network = self._network
                link = (network.stores + network.inlets)[
                    road.turn_from[column] if name == "split" else column
                ]
                raise self._fault(f"gave `{name}` that is {what} on link {link.id}")
        return series

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self._name}, {self._when}, {cause}", place="--forecaster")

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """The error's own text follows a line break: it may quote figures, which stay in their region."""
        try:
            yield
        except Exception as error:  # the user's code may raise anything
            frames = traceback.extract_tb(error.__traceback__)
            frame = frames[min(2, len(frames) - 1)]  # below this function and its caller
            place = f"{os.path.basename(frame.filename)}:{frame.lineno}"
            raise self._fault(f"raised {type(error).__name__} in {place}:\n  {error}") from error

"""Bounds on what another operator's messages can do to this region's agent."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import Struct, structs

from ..agents.messages import Message, Start
from ..dynamics.network import Network

_LONGEST_COST_S = 1000 * 3600.0  # of one more vehicle. An honest gradient has spikes of 30 h.
_OVER_CAPACITY = 3.0  # several links may offer their traffic to one
_LARGEST_STATE = 20.0  # of METANET's speeds and densities, which travel in units of about ten
_FLOWS = ("flows", "series")
_MOST_STEPS = 10_000  # or solves, that an order may ask for


class Guard:
    def __init__(self, network: Network, model: str) -> None:
        flow = _OVER_CAPACITY * max(link.capacity_veh_h for link in network.stores) * network.dt_s / 3600
        self._flow = max(flow, _LARGEST_STATE) if model == "metanet" else flow
        self._price = _LONGEST_COST_S / network.dt_s

    def bounded(self, message: Message) -> Message | None:
        """The message itself if it is plausible, one with its series clipped, or None for an absurd order."""
        body = message.body
        if isinstance(body, Start):
            return message if all(map(_is_sane, _numbers(body.order))) else None
        if not isinstance(body, dict):
            return message
        if not all(isinstance(series, np.ndarray) and np.isfinite(series).all() for series in body.values()):
            return None
        most = {name: self._flow if name in _FLOWS else self._price for name in body}
        if all(np.abs(series).max(initial=0.0) <= most[name] for name, series in body.items()):
            return message
        return replace(message, body={name: np.clip(body[name], -most[name], most[name]) for name in body})


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, Struct | tuple | list):
        for each in structs.astuple(value) if isinstance(value, Struct) else value:
            yield from _numbers(each)
    elif isinstance(value, int | float):
        yield value


def _is_sane(number: float) -> bool:
    return abs(number) <= (_MOST_STEPS if isinstance(number, int) else 1e15)

"""What agents and the roadside send each other: typed, versioned msgpack, with nothing in it that can run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from msgspec import MsgspecError, msgpack

from ..dynamics.estimation.readings import Readings
from ..dynamics.scenario import Array
from ..protocols import Plan, Update
from .orders import Figures, Order, Typed

WIRE_VERSION = 3
LARGEST_BYTES = 64 * 2**20
PLANT = "@plant"  # whoever hands an agent its measurements, and takes its plans
_ARRAYS = {1: "<f8", 2: "<f4"}  # by msgpack's extension type

Payload = dict[str, Array]  # all that neighbours tell each other: series at their border, by name


class MessageError(ValueError):
    """The bytes are not a message that this version understands."""


# Between the roadside and an agent.


class Measured(Typed, frozen=True):
    time_s: float
    vehicles: Array | None  # None where the agent must estimate them
    speed_km_h: Array | None = None
    readings: Readings | None = None


class Observe(Typed, frozen=True):
    """It starts an update. After a restart or a resume it has what was missed, and the agent's memory."""

    now: Measured
    leader: str
    update_steps: int = 0
    missed: tuple[Measured, ...] = ()
    memory: dict[str, Any] | None = None


class Lead(Typed, frozen=True):
    members: tuple[str, ...]
    absent: tuple[str, ...]
    seconds: float  # left for this plan
    link_patience_s: float  # for which a message may be repeated in vain; inf: none is ever lost


class Lost(Typed, frozen=True):
    region: str
    kind: str
    cause: str


class Planned(Typed, frozen=True, tag="plan"):
    plan: Plan


class Decided(Typed, frozen=True):
    """From the leader."""

    update: Update
    losses: tuple[Lost, ...]
    cut: tuple[tuple[str, str], ...]  # neighbours that planned without each other


# From the leader to an agent.


class Start(Typed, frozen=True):
    order: Order | None = None
    clocked: bool = False
    without: tuple[str, ...] = ()
    attempt: int = 0
    first: tuple[str, ...] = ()  # where agents take turns, those that begin


class Tick(Typed, frozen=True):
    absorb: dict[str, int]  # up to which sequence number, from each neighbour
    partners: tuple[str, ...] | None  # None: all, if a step is due


class Ask(Typed, frozen=True):
    neighbour: str
    sequence: int


class Repeat(Ask, frozen=True):
    pass


# From an agent to the leader.


class Report(Typed, frozen=True):
    figures: Figures
    sent: dict[str, int]  # the last sequence number, by neighbour
    seen: dict[str, int]
    ticks: int
    due: bool
    unsettled: tuple[str, ...]


class Closing(Typed, frozen=True):
    """The report that ends an update."""

    busy: tuple[tuple[float, float], ...]  # Unix time and length of each step
    rejected: int
    messages: int = 0
    bytes: int = 0
    solves: int = 0
    memory_mb: float = 0.0
    residuals: tuple[tuple[float, float], ...] = ()  # primal and dual after each solve, at its worst border


class Missing(Ask, frozen=True):
    pass


class Repeated(Ask, frozen=True):
    pass


class Unobserved(Typed, frozen=True):
    pass


Instruction = Start | Tick | Ask | Repeat
Answer = Report | Closing | Missing | Repeated | Unobserved
Body = Payload | Observe | Lead | Lost | Planned | Decided | Instruction | Answer


@dataclass(frozen=True)
class Message:
    sender: str
    recipient: str
    update: int  # of the MPC loop
    body: Body
    stage: int = 0  # within the update
    sequence: int = 0  # rises from 1 with each message of an update between the same two parties

    @property
    def kind(self) -> str:
        return "boundary" if isinstance(self.body, dict) else str(self.body.__struct_config__.tag)

    @cached_property
    def _encoded(self) -> bytes:
        return pack(
            [WIRE_VERSION, self.sender, self.recipient, self.update, self.body, self.stage, self.sequence]
        )


Post = Callable[[Message], None]


def encode(message: Message) -> bytes:
    """The bytes are made once: counting or repeating a message costs nothing, and cannot change it."""
    return message._encoded


def decode(data: bytes) -> Message:
    if len(data) > LARGEST_BYTES:
        raise MessageError(f"{len(data)} bytes is more than the {LARGEST_BYTES} allowed")
    return Message(*unpack(data, _MESSAGES)[1:])


def pack(content: Any) -> bytes:
    return msgpack.encode(content, enc_hook=_pack)


def decoder(kind: Any) -> msgpack.Decoder:
    return msgpack.Decoder(kind, ext_hook=_unpack, dec_hook=lambda _, value: value)


def unpack(data: bytes, by: msgpack.Decoder) -> Any:
    try:
        return by.decode(data)
    except (MsgspecError, ValueError, TypeError, RecursionError) as error:
        raise MessageError(f"not a message of version {WIRE_VERSION}: {error}") from error


def _pack(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        code = 2 if value.dtype == np.float32 else 1
        return msgpack.Ext(
            code, msgpack.encode([value.shape, value.astype(_ARRAYS[code], copy=False).tobytes()])
        )
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot send a {type(value).__name__}")


def _unpack(code: int, data: memoryview) -> np.ndarray:
    if code not in _ARRAYS:
        raise ValueError(f"unknown extension type {code}")
    shape, values = msgpack.decode(data, type=tuple[list[int], bytearray])
    return np.frombuffer(values, dtype=_ARRAYS[code]).reshape(shape)


_MESSAGES = decoder(tuple[Literal[3], str, str, int, Body, int, int])

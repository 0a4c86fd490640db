"""What agents, the launcher and the plant send each other: versioned msgpack."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import msgpack
import numpy as np

WIRE_VERSION = 1
LARGEST_BYTES = 64 * 2**20
LAUNCHER, PLANT = "@launcher", "@plant"
_ARRAY = 1


class MessageError(ValueError):
    """The bytes are not a message that this version understands."""


@dataclass(frozen=True)
class Message:
    kind: str
    sender: str
    update: int  # of the MPC loop
    stage: int  # within the update
    sequence: int  # rises from 1 with each message of an update between the same two parties
    body: dict[str, Any] = field(default_factory=dict)  # plain values and arrays of floats

    @cached_property
    def _encoded(self) -> bytes:
        header = (self.kind, self.sender, self.update, self.stage, self.sequence)
        return pack([WIRE_VERSION, *header, self.body])


def encode(message: Message) -> bytes:
    """The bytes are made once: counting or repeating a message costs nothing, and cannot change it."""
    return message._encoded


def decode(data: bytes) -> Message:
    if len(data) > LARGEST_BYTES:
        raise MessageError(f"{len(data)} bytes is more than the {LARGEST_BYTES} allowed")
    content = unpack(data)
    if not isinstance(content, list) or not content:
        raise MessageError("not a message")
    version, *fields = content
    if type(version) is not int or version != WIRE_VERSION:
        raise MessageError(f"wire version {version!r:.20} is not {WIRE_VERSION}")
    if [type(value) for value in fields] != [str, str, int, int, int, dict]:
        raise MessageError("the header is malformed")
    return Message(*fields)


def pack(content: Any) -> bytes:
    return msgpack.packb(content, default=_pack)


def unpack(data: bytes) -> Any:
    """Plain values and arrays of floats, and nothing that can run."""
    try:
        return msgpack.unpackb(data, ext_hook=_unpack)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MessageError(f"not a message: {error}") from error


def _pack(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return msgpack.ExtType(
            _ARRAY, msgpack.packb([value.shape, value.astype("<f8", copy=False).tobytes()])
        )
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot send a {type(value).__name__}")


def _unpack(code: int, data: bytes) -> np.ndarray:
    if code != _ARRAY:
        raise ValueError(f"unknown extension type {code}")
    shape, values = msgpack.unpackb(data)
    return np.frombuffer(values, dtype="<f8").reshape(shape)

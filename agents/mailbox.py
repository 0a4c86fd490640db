"""Carrying messages between processes.

A message travels as a Ray call, which costs over a millisecond of processor time: more than a solve.
Between processes on one Linux node it takes a Unix socket instead, at a fiftieth of that. The socket
cannot be reached from the network, and hangs up on whoever lacks its random key.

Each sender has a connection of its own. A datagram socket for all would hold only ten messages.
"""

import hmac
import os
import secrets
import selectors
import socket
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

_KEY_BYTES = 16
_LARGEST_PACKET = 200_000


@dataclass(frozen=True)
class Address:
    node: str
    socket: str | None
    key: bytes
    pid: int


class Mailbox:
    def __init__(self, node: str, *, shortcut: bool = True) -> None:
        self._delivered: deque[bytes] = deque()
        self._selector = selectors.DefaultSelector()
        self._outgoing: dict[str, socket.socket] = {}
        self._buffer = memoryview(bytearray(_KEY_BYTES + _LARGEST_PACKET))
        bell, self._ringer = socket.socketpair()
        self._ringer.setblocking(False)
        self._watch(bell, lambda end: end.recv(4096))
        name = None
        if shortcut and sys.platform == "linux":
            name = f"\0rampmesh-{secrets.token_hex(12)}"  # abstract: no file, and gone with the process
            door = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            door.bind(name)
            door.listen(socket.SOMAXCONN)
            self._watch(door, self._admit)
        self.address = Address(node, name, secrets.token_bytes(_KEY_BYTES), os.getpid())

    def send(self, to: Address, data: bytes, by_ray: Callable[[bytes], object]) -> None:
        if (
            self.address.socket
            and to.socket
            and to.node == self.address.node
            and len(data) <= _LARGEST_PACKET
        ):
            with suppress(OSError):  # such as a full buffer, or a recipient that is gone
                (self._outgoing.get(to.socket) or self._connect(to.socket)).send(to.key + data)
                return
        by_ray(data)

    def forget(self, address: Address) -> None:
        """Close the connection to a process that has been replaced."""
        if connection := self._outgoing.pop(address.socket or "", None):
            connection.close()

    def deliver(self, data: bytes) -> None:
        """Put in a message that came by Ray. Any thread may call this."""
        self._delivered.append(data)
        with suppress(OSError):
            self._ringer.send(b"!")

    def receive(self, timeout_s: float | None) -> list[bytes]:
        """What has come. If nothing has, wait that long for something."""
        for ready, _ in self._selector.select(timeout_s):
            ready.data(ready.fileobj)
        return [self._delivered.popleft() for _ in range(len(self._delivered))]

    def close(self) -> None:
        incoming = [key.fileobj for key in self._selector.get_map().values()]
        self._selector.close()
        for end in (self._ringer, *incoming, *self._outgoing.values()):
            assert isinstance(end, socket.socket)
            end.close()

    def _watch(self, end: socket.socket, when_ready: Callable[[socket.socket], object]) -> None:
        end.setblocking(False)
        self._selector.register(end, selectors.EVENT_READ, when_ready)

    def _connect(self, name: str) -> socket.socket:
        connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        try:
            connection.setblocking(False)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**21)
            connection.connect(name)
        except OSError:
            connection.close()
            raise
        self._outgoing[name] = connection
        return connection

    def _admit(self, door: socket.socket) -> None:
        with suppress(BlockingIOError):
            while True:
                connection, _ = door.accept()
                self._watch(connection, self._read)
                self._read(connection)

    def _read(self, connection: socket.socket) -> None:
        try:
            while (size := connection.recv_into(self._buffer)) >= _KEY_BYTES and hmac.compare_digest(
                self._buffer[:_KEY_BYTES], self.address.key
            ):
                self._delivered.append(bytes(self._buffer[_KEY_BYTES:size]))
        except BlockingIOError:
            return
        except ConnectionError:
            pass
        self._selector.unregister(connection)
        connection.close()

"""Carrying messages between processes.

A message travels as a Ray call, which costs over a millisecond of processor time: as much as a solve.
Between processes on one Linux node it takes a Unix datagram socket instead, at a fiftieth of that.
The socket cannot be reached from the network, and drops whatever lacks its random key.
"""

import hmac
import os
import secrets
import select
import socket
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

_KEY_BYTES = 16
_LARGEST_DATAGRAM = 200_000


@dataclass(frozen=True)
class Address:
    node: str
    socket: str | None
    key: bytes
    pid: int


class Mailbox:
    def __init__(self, node: str, *, shortcut: bool = True) -> None:
        self._delivered: deque[bytes] = deque()
        self._bell, self._ringer = socket.socketpair()
        self._sockets = [self._bell]
        self._local: socket.socket | None = None
        name = None
        if shortcut and sys.platform == "linux":
            name = f"\0rampmesh-{secrets.token_hex(12)}"  # abstract: no file, and gone with the process
            self._local = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            self._local.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**21)
            self._local.bind(name)
            self._sockets.append(self._local)
        for end in (self._ringer, *self._sockets):
            end.setblocking(False)
        self.address = Address(node, name, secrets.token_bytes(_KEY_BYTES), os.getpid())

    def send(self, to: Address, data: bytes, by_ray: Callable[[bytes], object]) -> None:
        if self._local and to.socket and to.node == self.address.node and len(data) <= _LARGEST_DATAGRAM:
            with suppress(OSError):  # such as a full queue
                self._local.sendto(to.key + data, to.socket)
                return
        by_ray(data)

    def deliver(self, data: bytes) -> None:
        """Put in a message that came by Ray. Any thread may call this."""
        self._delivered.append(data)
        with suppress(OSError):
            self._ringer.send(b"!")

    def receive(self, timeout_s: float | None) -> list[bytes]:
        """Everything that has come. If nothing has, wait that long for something."""
        ready = select.select(self._sockets, [], [], timeout_s)[0]
        if self._bell in ready:
            self._bell.recv(4096)
        received = [self._delivered.popleft() for _ in range(len(self._delivered))]
        if self._local is not None and self._local in ready:
            with suppress(BlockingIOError):
                while True:
                    datagram = self._local.recv(_KEY_BYTES + _LARGEST_DATAGRAM)
                    if hmac.compare_digest(datagram[:_KEY_BYTES], self.address.key):
                        received.append(datagram[_KEY_BYTES:])
        return received

    def close(self) -> None:
        for end in (self._ringer, *self._sockets):
            end.close()

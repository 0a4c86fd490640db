"""Calls to an agency's servers. Each has a deadline for the whole of it, and none shows a password."""

import base64
import http.client
import ipaddress
import math
import re
import socket
import ssl
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from ...errors import InputError

_LARGEST_BYTES = 2**20


class Answer(NamedTuple):
    status: int
    body: bytes
    cookies: str = ""  # as a later request returns them


class NoAnswer(Exception):
    """Its text is the cause."""


class Call:
    """Work in a thread of its own, since a socket's timeout starts anew with each byte that trickles in."""

    def __init__(self, work: Callable[["Call"], Answer], limit_s: float) -> None:
        self._deadline, self._done = time.monotonic() + limit_s, threading.Event()
        self._outcome: Answer | str = "it does not answer in time"
        self._socket: socket.socket | None = None
        self._is_given_up = False
        threading.Thread(target=self._run, args=(work,), daemon=True).start()

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() >= self._deadline

    def wait(self, seconds: float) -> bool:
        """Whether it has ended."""
        return self._done.wait(max(min(seconds, self._deadline - time.monotonic()), 0.0))

    def answer(self) -> Answer:
        """It waits until the deadline."""
        if not self.wait(threading.TIMEOUT_MAX):
            self.give_up()
        if isinstance(self._outcome, str):
            raise NoAnswer(self._outcome)
        return self._outcome

    def give_up(self) -> None:
        self._is_given_up, self._deadline = True, -math.inf
        if self._socket is not None:
            with suppress(OSError):
                socket.socket.shutdown(
                    self._socket, socket.SHUT_RDWR
                )  # beneath TLS, which another thread is in

    def uses(self, connection: socket.socket) -> None:
        self._socket = connection
        if self._is_given_up:  # while its host was looked up. An order must not go out so late.
            raise TimeoutError

    def _run(self, work: Callable[["Call"], Answer]) -> None:
        try:
            outcome: Answer | str = work(self)
        except TimeoutError:
            outcome = self._outcome
        except OSError as error:
            outcome = str(error.strerror or error)[:200]
        except (http.client.HTTPException, ValueError):  # their texts quote the request or the answer
            outcome = "its answer is cut short, or is not HTTP"
        if not self._is_given_up:
            self._outcome = outcome
        self._done.set()


class Site:
    """One address, reached with no proxy and no redirect. A login in it is sent as HTTP's basic one."""

    def __init__(self, url: str) -> None:
        """It connects to nothing. No error quotes the address."""
        try:
            parts = urlsplit(url)
            self._host, self._port = parts.hostname or "", parts.port
            self._path = parts.path + f"?{parts.query}" * bool(parts.query)
            if not self._host or "@" in self._path + parts.fragment or re.search(r"[^!-~]", self._path):
                raise ValueError
        except ValueError:
            cause = "is not a URL; write a space, and any / ? # or @ in a password, as %20 %2F %3F %23 or %40"
            raise InputError(cause) from None
        if parts.scheme not in ("http", "https"):
            raise InputError("must start with https://")
        if parts.scheme == "http" and not _is_loopback(self._host):
            raise InputError(
                "must use https: plain http can be read and changed on its way to another machine"
            )
        self._tls, self._headers = ssl.create_default_context() if parts.scheme == "https" else None, {}
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"

    def call(
        self,
        limit_s: float,
        method: str = "GET",
        below: str = "",
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        most_bytes: int = _LARGEST_BYTES,
    ) -> Call:
        """`below` is added to the address."""
        path = self._path.rstrip("/") + below if below else self._path or "/"

        def work(call: Call) -> Answer:
            with closing(self._connection(limit_s)) as connection:
                connection.connect()
                call.uses(connection.sock)
                connection.request(method, path, body, {**self._headers, **(headers or {})})
                with connection.getresponse() as answer:
                    cookies = (each.partition(";")[0] for each in answer.headers.get_all("Set-Cookie", ()))
                    return Answer(answer.status, answer.read(most_bytes), "; ".join(cookies))

        return Call(work, limit_s)

    def _connection(self, limit_s: float) -> http.client.HTTPConnection:
        if self._tls is None:
            return http.client.HTTPConnection(self._host, self._port or 80, limit_s)
        return http.client.HTTPSConnection(self._host, self._port or 443, timeout=limit_s, context=self._tls)


def is_url(text: str) -> bool:
    return "://" in text


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"

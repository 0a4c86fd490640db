"""A stand-in for IRIS, written from its source's behaviour: the 30-second feed, the login, and meter locks.

Its own plan for a meter, in force without a lock, is to leave it off.
"""

import datetime
import gzip
import hmac
import json
import math
import re
import secrets
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any
from urllib.parse import unquote
from xml.sax.saxutils import quoteattr

from .status import Quiet, Server

PERIOD_S, LAG_S = 30.0, 26.0  # the file of a period comes so long after its end
_EXPIRES = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d")
_DAYS, _MONTHS = "MonTueWedThuFriSatSun", "JanFebMarAprMayJunJulAugSepOctNovDec"

Answer = tuple[int, bytes, dict[str, str]]


class Iris:
    """One agency's. Times are Unix seconds by `now`."""

    def __init__(
        self,
        meters: Collection[str],
        users: Mapping[str, str],
        now: Callable[[], float],
        zone: datetime.tzinfo,
    ) -> None:
        self.locks: dict[str, dict[str, Any] | None] = dict.fromkeys(meters)
        self.users, self._now, self._zone = users, now, zone
        self.bounds = 240, 1714  # veh/h, to which a rate is held without a word. An agency can set them.
        self.sessions: dict[str, tuple[str, str]] = {}  # the user and password of each cookie
        self.refused_logins = 0
        self.faults: dict[str, str] = {}  # meters that ignore locks: offline, manual mode or police panel
        self.delay_s = 0.0  # of wall time, from the answer to a write until it takes effect
        self._coming: deque[tuple[float, str, dict[str, Any] | None]] = deque()
        self._files: deque[tuple[float, bytes]] = deque(maxlen=256)
        self._turn = threading.Lock()

    def publish(self, end: float, samples: Mapping[str, tuple[int, float]]) -> None:
        """Each detector's count, and occupancy from 0 to 1, over the period up to `end`."""
        at = datetime.datetime.fromtimestamp(end, self._zone)
        day, month = _DAYS[3 * at.weekday() :][:3], _MONTHS[3 * at.month - 3 :][:3]
        lines = [f"<traffic_sample time_stamp='{day} {month} {at:%d %H:%M:%S %Z %Y}' period='30'>"]
        lines += [
            f"\t<sample sensor={quoteattr(name)} flow='{120 * count}' occ='{100 * occupancy:.2f}'/>"
            for name, (count, occupancy) in samples.items()
        ]
        text = "\n".join(["<?xml version='1.0' encoding='UTF-8'?>", *lines, "</traffic_sample>\n"])
        with self._turn:
            self._files.append((end + LAG_S, gzip.compress(text.encode(), 1)))

    def rates(self) -> dict[str, int]:
        """Of the meters that are running. Expired locks go at each 30 s."""
        checked = self._now() // PERIOD_S * PERIOD_S
        with self._turn:
            while self._coming and self._coming[0][0] <= time.monotonic():
                _, name, self.locks[name] = self._coming.popleft()
            for name, lock in self.locks.items():
                if lock and "expires" in lock and _moment(lock["expires"]) <= checked:
                    self.locks[name] = None
            return {
                name: min(max(lock["rate"], self.bounds[0]), self.bounds[1])
                for name, lock in self.locks.items()
                if lock and "rate" in lock and name not in self.faults
            }

    def answer(self, method: str, path: str, cookie: str, body: bytes) -> Answer:
        if (method, path) == ("GET", "iris_xml/det_sample.xml.gz"):
            with self._turn:
                files = [data for at, data in self._files if at <= self._now()]
            return (200, files[-1], {}) if files else (404, b"", {})
        try:
            if (method, path) == ("POST", "iris/api/login"):
                return self._log_in(json.loads(body))
            if (login := self.sessions.get(cookie.removeprefix("honeybee="))) is None:
                return 401, b"", {}
            if (name := unquote(path.removeprefix("iris/api/ramp_meter/"))) not in self.locks:
                return 404, b"", {}
            if method == "PATCH":
                if not self._admits(*login):  # it logs in again for each
                    return 403, b"", {}
                lock = self._checked(json.loads(body)["lock"], login[0])
                self._coming.append((time.monotonic() + self.delay_s, name, lock))
                self.rates()
                return 204, b"", {}
        except (ValueError, LookupError, TypeError, AttributeError):
            return 400, b"", {}
        status: dict[str, Any] = {"rate": self.rates().get(name)}
        if self.faults.get(name, "offline") != "offline":  # which shows only in the rate
            status["fault"] = self.faults[name]
        return 200, json.dumps({"name": name, "lock": self.locks[name], "status": status}).encode(), {}

    def _log_in(self, login: Mapping[str, str]) -> Answer:
        if not self._admits(login["username"], login["password"]):
            return 403, b"", {}
        self.sessions[token := secrets.token_hex(16)] = login["username"], login["password"]
        return 200, b"", {"Set_Cookie": f"honeybee={token}; Path=/; HttpOnly; Secure"}

    def _admits(self, user: str, password: str) -> bool:
        is_right = user in self.users and hmac.compare_digest(self.users[user].encode(), password.encode())
        self.refused_logins += not is_right
        return is_right

    def _checked(self, text: str | None, user: str) -> dict[str, Any] | None:
        if text is None:
            return None
        lock = dict(json.loads(text))  # an object in place of the text is refused
        is_sound = lock["user_id"] == user and lock["reason"] and ("rate" in lock) == ("expires" in lock)
        if "rate" in lock:
            is_sound = is_sound and type(lock["rate"]) is int and _EXPIRES.fullmatch(lock["expires"])
        if not is_sound or ("rate" in lock and not 0 < _moment(lock["expires"]) - self._now() <= 3600):
            raise ValueError
        return lock


def serve_agencies(
    address: str,
    agencies: Mapping[str, Iris],
    clock: Callable[[str, float], float] | None = None,
    tls: ssl.SSLContext | None = None,
) -> Server:
    """Each agency under /NAME/. `clock` answers /NAME/clock?TIME, which is no part of IRIS."""

    class Handler(Quiet):
        def respond(self) -> None:
            name, _, path = unquote(self.path[1:].partition("/")[0]), *self.path[1:].partition("/")[1:]
            body = self.rfile.read(min(int(self.headers.get("Content-Length") or 0), 2**16))
            if name not in agencies:
                self.answer(404)
            elif clock is not None and path.startswith("clock?"):
                now = clock(name, float(path.removeprefix("clock?")))
                self.answer(200 if math.isfinite(now) else 410, repr(now).encode())
            else:
                code, data, headers = agencies[name].answer(
                    self.command, path, self.headers["Cookie"] or "", body
                )
                self.answer(code, data, **headers)

        do_GET = do_POST = do_PATCH = respond

    return Server(address, Handler, tls)


def spread(count: int, loops: Sequence[str], turn: int) -> dict[str, int]:
    """A station's count among its loops, which take turns at the remainder."""
    return {name: (count + (turn + lane) % len(loops)) // len(loops) for lane, name in enumerate(loops)}


def _moment(text: str) -> float:
    """IRIS reads only the hours of the offset."""
    return datetime.datetime.fromisoformat(f"{text[:-2]}00").timestamp()

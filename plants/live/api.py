"""IRIS's REST API, with as few logins as will do: refused ones can get a user locked out."""

import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from ...errors import InputError
from .web import Answer, Call, NoAnswer, Site

TIMEOUT_S = 5.0  # of one call
_DOUBT_S = 12.0  # of wall time, in which a write that got no answer may still take effect
_PAUSES_S = (60.0, 120.0, 300.0)  # of the road's time, after the first, second and any later refused login
_REFUSED = (
    "the login was refused; check the user, its password, and this machine's address in its role's domains"
)
_CAUSES = {
    401: "IRIS does not keep the login",
    403: "this user may not operate it",
    404: "IRIS has no such meter",
}


class Refused(Exception):
    """For one meter."""


class Unavailable(Exception):
    """For all of them."""


class Api:
    def __init__(self, url: str, user: str, password: Callable[[], str]) -> None:
        """`password` is asked for at each login, so that it can be changed meanwhile."""
        self._site, self._user, self._password = Site(url), user, password
        self._cookie, self._call = "", Call(lambda _: Answer(204, b""), 0.0)
        self._refusals, self._refused_at, self._refused_password = 0, -math.inf, ""
        self._now, self._deadline, self._has_logged_in = 0.0, 0.0, False
        self._is_writing, self._unanswered_at = False, -math.inf

    @property
    def is_in_doubt(self) -> bool:
        """Whether a lock may yet change by a write of the past."""
        return time.monotonic() < self._unanswered_at + _DOUBT_S

    def end_pause(self) -> None:
        """Try a refused login once more without waiting."""
        self._refused_at = -math.inf

    def begin(self, now: float, limit_s: float) -> None:
        """A round of calls, which takes no longer than this together, and logs in once at most."""
        self._now, self._deadline, self._has_logged_in = now, time.monotonic() + limit_s, False

    def read(self, meter: str) -> tuple[dict[str, Any] | None, dict[str, Any]]:
        """Its lock and its status."""
        body = self._ask("GET", meter, None)
        with suppress(ValueError, AttributeError, RecursionError):
            lock, status = map(json.loads(body).get, ("lock", "status"))
            if isinstance(lock, dict | None) and isinstance(status, dict | None):
                return lock, status or {}
        raise Refused("IRIS's answer is not a ramp meter")

    def lock(self, meter: str, lock: dict[str, Any] | None) -> None:
        self._ask("PATCH", meter, {"lock": lock and json.dumps(lock)})

    def _ask(self, method: str, meter: str, body: object) -> bytes:
        if self._refusals:  # IRIS logs in again at every PATCH, so the old cookie must not be used
            self._log_in()
        path = f"ramp_meter/{quote(meter, safe='')}"
        answer = self._request(method, path, body)
        if answer.status in (401, 403) and not self._has_logged_in:
            self._log_in()
            answer = self._request(method, path, body)
        if answer.status // 100 != 2:
            raise Refused(_CAUSES.get(answer.status, f"IRIS answers {answer.status}"))
        return answer.body

    def _log_in(self) -> None:
        try:
            password = self._password()
        except InputError as error:
            raise Unavailable(f"the password cannot be read: {error.cause}") from None
        pause_s = _PAUSES_S[min(self._refusals, len(_PAUSES_S)) - 1]
        if (
            self._refusals
            and password == self._refused_password
            and 0 <= self._now - self._refused_at < pause_s
        ):
            raise Unavailable(_REFUSED)
        answer = self._request("POST", "login", {"username": self._user, "password": password})
        if answer.status in (401, 403):
            self._refusals, self._refused_at, self._refused_password = self._refusals + 1, self._now, password
            raise Unavailable(_REFUSED)
        if answer.status // 100 != 2:
            raise Unavailable(f"IRIS answers the login with {answer.status}")
        self._cookie, self._refusals, self._has_logged_in = answer.cookies, 0, True

    def _request(self, method: str, path: str, body: object) -> Answer:
        with suppress(NoAnswer):
            self._answer()  # a signal may have left the last one under way, and none may overtake it
        if (left_s := self._deadline - time.monotonic()) <= 0:
            raise Unavailable("IRIS answers too slowly for all meters")
        headers = {"Content-Type": "application/json"} | ({"Cookie": self._cookie} if self._cookie else {})
        data = None if body is None else json.dumps(body).encode()
        self._call = self._site.call(min(TIMEOUT_S, left_s), method, f"/api/{path}", data, headers)
        self._is_writing = method == "PATCH"
        try:
            return self._answer()
        except NoAnswer as error:
            raise Unavailable(f"no answer from IRIS: {error}") from None

    def _answer(self) -> Answer:
        try:
            return self._call.answer()
        except NoAnswer:
            if self._is_writing:
                self._is_writing, self._unanswered_at = False, time.monotonic()
            raise

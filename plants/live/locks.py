"""Meter rates as IRIS's locks: always with an expiry, and never over somebody else's lock."""

import datetime
import math
import re
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .api import Api, Refused, Unavailable

REASONS = ("testing", "incident")  # IRIS's web client shows a meter with any other as unlocked
TWIN = "locked by another copy of this region, or somebody else with its login"
_ROUND_S = 15.0  # of wall time, for all meters together
_LOOKS_S = (0.0, 0.1, 0.2, 0.4)  # pauses before each look for a new rate. Later looks come with the steps.
_TAKES_S = 30.0  # of the road's time, in which a meter must run its rate
_ROUNDING = 0.03  # of a rate, by a cabinet that keeps its red time in tenths of a second
_OVERRIDDEN = re.compile("police|manual|offline", re.IGNORECASE)


class Account(NamedTuple):
    url: str  # up to and with /iris
    user: str
    password: Callable[[], str]
    reason: str = "testing"
    lowest_veh_h: int = 240
    highest_veh_h: int = 1714


class Setting(NamedTuple):
    """What became of a meter."""

    rate_veh_h: float  # that it runs by this region's lock; inf if none
    state: str  # sent, set, released, operator or failed
    cause: str = ""


_RELEASED = Setting(math.inf, "released")


@dataclass
class _Meter:
    setting: Setting = _RELEASED
    written: deque[tuple[Any, Any]] = field(default_factory=lambda: deque(maxlen=4))  # rates and expiries
    is_known: bool = False  # whether its lock has been read as this region left it
    is_held: bool = False  # whether a lock of this region's may be on it
    awaited: tuple[int, float] | None = None  # a rate that its status does not show, and since when none has
    tried_at: float = -math.inf


class Locks:
    """Times are the road's, in Unix seconds."""

    def __init__(self, account: Account) -> None:
        self._account, self._api = account, Api(account.url, account.user, account.password)
        self._meters: dict[str, _Meter] = defaultdict(_Meter)

    @property
    def settings(self) -> dict[str, Setting]:
        return {name: meter.setting for name, meter in self._meters.items()}

    @property
    def held(self) -> list[str]:
        return [name for name, meter in self._meters.items() if meter.is_held]

    def write(self, rates: Mapping[str, float], now: float, expiry: float) -> None:
        """Lock each meter at its rate until `expiry`, or with inf take our lock off."""
        self._api.begin(now, _ROUND_S)
        self._each(rates, lambda name: self._set(name, rates[name], now, expiry))
        for pause_s in _LOOKS_S:
            if sent := [name for name in rates if self._meters[name].setting.state == "sent"]:
                time.sleep(pause_s)
                self._each(sent, lambda name: self._confirm(name, now))

    def confirm(self, now: float) -> None:
        """Look again at the meters that do not yet run their rates."""
        self._api.begin(now, _ROUND_S)
        awaited = [name for name, meter in self._meters.items() if meter.awaited]
        self._each(awaited, lambda name: self._confirm(name, now))

    def release(self, now: float) -> None:
        """Take every lock off, and see that it is gone. Those that may not be stay `held`."""
        deadline = time.monotonic() + _ROUND_S
        self._api.begin(now, _ROUND_S)
        self._api.end_pause()
        for turn in range(100):
            if not self.held or time.monotonic() >= deadline or (turn > 5 and not self._api.is_in_doubt):
                return
            time.sleep(min(0.2 * max(turn - 1, 0), 0.6))
            self._each(self.held, lambda name: self._set(name, math.inf, now, now))

    def _each(self, names: Iterable[str], do: Callable[[str], Setting]) -> None:
        """Whichever has waited longest goes first, so that one that hangs does not keep the others out."""
        down = ""
        for name in sorted(names, key=lambda name: self._meters[name].tried_at):
            meter = self._meters[name]
            try:
                if down:
                    raise Unavailable(down)
                meter.tried_at = time.monotonic()
                meter.setting = do(name)
            except (Refused, Unavailable) as error:
                meter.setting, meter.awaited = Setting(math.inf, "failed", str(error)), None
                down = str(error) if isinstance(error, Unavailable) else ""

    def _set(self, name: str, rate: float, now: float, expiry: float) -> Setting:
        account, meter = self._account, self._meters[name]
        is_wanted = rate <= account.highest_veh_h + 0.5  # IRIS would hold a higher rate down, unasked
        since, meter.awaited = meter.awaited[1] if meter.awaited else now, None
        if not is_wanted and meter.is_known and not meter.is_held:
            return _RELEASED
        lock, _ = self._api.read(name)
        if cause := self._somebody_elses(meter, lock):
            meter.is_known, meter.is_held = True, False
            return Setting(math.inf, "operator", cause)
        if not is_wanted:
            return self._unlock(name, is_locked=lock is not None)
        whole = min(max(math.ceil(rate - 1e-6), account.lowest_veh_h), account.highest_veh_h)
        # IRIS reads only the hours of an offset, so a zone such as Adelaide's would be half an hour out.
        expires = datetime.datetime.fromtimestamp(int(expiry), datetime.UTC).isoformat()
        ours = {"reason": account.reason, "rate": whole, "expires": expires, "user_id": account.user}
        meter.written.append(_mark(ours))
        meter.is_known, meter.is_held = False, True
        self._api.lock(name, ours)
        meter.awaited = whole, since
        if now - since >= _TAKES_S or meter.setting.state == "failed":
            return self._confirm(name, now)
        return Setting(meter.setting.rate_veh_h, "sent")

    def _unlock(self, name: str, *, is_locked: bool) -> Setting:
        meter = self._meters[name]
        if is_locked or (meter.written and not meter.is_known):  # a new lock may not be readable yet
            meter.is_held = True
            self._api.lock(name, None)
            meter.is_known = bool(meter.written)
        else:
            meter.is_known, meter.is_held = True, meter.is_held and self._api.is_in_doubt
        return _RELEASED

    def _somebody_elses(self, meter: _Meter, lock: Mapping[str, Any] | None) -> str:
        """One in our name that is there at first is left from before a restart, and is taken over."""
        if lock is None:
            return ""
        if lock.get("user_id") != self._account.user or not lock.get("expires"):
            return f"locked by {str(lock.get('user_id'))[:60]}"
        return TWIN if meter.is_known and _mark(lock) not in meter.written else ""

    def _confirm(self, name: str, now: float) -> Setting:
        """A stored lock is not a running rate. Only the status shows that."""
        meter = self._meters[name]
        assert meter.awaited is not None
        (wanted, since), (lock, status) = meter.awaited, self._api.read(name)
        is_stored, rate = lock is not None and _mark(lock) == meter.written[-1], status.get("rate")
        meter.is_known |= is_stored
        fault = str(status.get("fault") or "")[:60]
        if _OVERRIDDEN.search(fault):
            return Setting(math.inf, "failed", f"its status shows {fault}")
        if is_stored and isinstance(rate, int | float) and abs(rate - wanted) <= _ROUNDING * wanted:
            meter.awaited = None
            return Setting(rate, "set")
        if now - since < _TAKES_S:
            return Setting(meter.setting.rate_veh_h, "sent")
        if not is_stored:
            return Setting(math.inf, "failed", "IRIS does not show the lock that it accepted")
        shown = fault or ("no rate, as if it were offline" if rate is None else "another rate")
        return Setting(math.inf, "failed", f"its status shows {shown}")


def _mark(lock: Mapping[str, Any]) -> tuple[Any, Any]:
    expires = lock.get("expires")
    with suppress(TypeError, ValueError):
        expires = datetime.datetime.fromisoformat(str(expires))  # however its zone is written
    return lock.get("rate"), expires

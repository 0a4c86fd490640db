"""The Field of a region: it keeps to a clock, estimates the road from a feed, and may set meters.

The clock alone moves it on. Readings that are late or lost leave the estimate to the model.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...dynamics.estimation.ensemble import Estimator
from ...dynamics.estimation.readings import Readings, Recent
from ...dynamics.network import Network
from ...dynamics.scenario import Array
from ...errors import InputError
from ...protocols import Command, Observation, Translator
from ...settings import Settings
from ..detectors import HISTORY_S, INTERVAL_S
from .clocks import Clock
from .health import Detector, Health
from .locks import Locks, Setting

LATE_S = 90.0  # after its period's end, a sample is given up. IRIS's come after 26 s.
BLIND_S = 150.0  # without a sound reading, beyond the one that is awaited, a place counts as unseen
LOCK_S = 180.0  # for which a lock holds. IRIS looks for expired ones every 30 s.
_LOCK_AFTER_SAMPLE_S = 240.0  # the latest expiry by IRIS's own clock, should this machine's be ahead
_RENEWAL_S = 60.0
_LEAST_SIGHT = 0.5  # of the mainline's stations, to plan with

Samples = Mapping[str, Sequence[float]]  # by detector: veh/h, km/h, and occupancy from 0 to 1
Period = tuple[float, Samples]  # with the Unix time of its end


class Feed(Protocol):
    period_s: float
    trouble: str  # why nothing comes, if so

    def poll(self, now: float) -> Sequence[Period]:
        """Those that have come since the last call."""


class Listener(Protocol):
    def period(self, start_s: float, length_s: float, rows: Array, states: Mapping[str, str]) -> None:
        """Readings as in `Health.rows`, and each detector's state."""

    def gap(self, cause: str) -> None:
        """Why a period has brought nothing, or with no `cause` that it has come."""

    def advice(self, time_s: float, wishes: Mapping[str, float], settings: Mapping[str, Setting]) -> None:
        """By link: the veh/h or km/h that the controller wants, and what became of that."""


class Wiring(NamedTuple):
    """How a region is connected to its road."""

    clock: Clock
    feed: Feed
    detectors: Sequence[Detector]
    meters: Mapping[str, str]  # IRIS's name, by link
    locks: Locks | None  # None: it only advises


class Live:
    def __init__(
        self,
        network: Network,
        wiring: Wiring,
        midnight: float,
        window: tuple[float, int],
        settings: Settings,
        listener: Listener,
        earlier: Iterable[Period] = (),
        history: Sequence[Network] = (),
    ) -> None:
        """`midnight` is the Unix time from which this day's seconds count. `window` is (start_s, steps).

        It listens for up to half an hour before the window, so as to know the road when that starts.
        `earlier` is the `recent` of one that has only just ended.
        """
        self._network, self._wiring, self._midnight, self._listener = network, wiring, midnight, listener
        self._links, self._dt_s, stores = Translator(network), network.dt_s, len(network.stores)
        period_s = wiring.feed.period_s
        self._periods = _periods_an_interval(period_s, network.dt_s, min(INTERVAL_S, settings.hold))
        self._interval_s = interval_s = self._periods * period_s
        self._each = self._links.steps(interval_s)
        self._noise = settings.detector_noise * math.sqrt(max(INTERVAL_S / interval_s, 1.0))
        self._health = Health(network, wiring.detectors, wiring.feed.period_s)
        self._estimator = Estimator.of(network, history, settings)
        self._since = wiring.clock.now()
        self.recent = deque(
            (each for each in earlier if each[0] > self._since - HISTORY_S), math.ceil(HISTORY_S / period_s)
        )
        self._told_until = max((end for end, _ in self.recent), default=-math.inf)
        oldest = min([self._since - LATE_S, *(end for end, _ in self.recent)])
        earliest_s = max(window[0] - HISTORY_S, oldest - midnight - interval_s)
        # Intervals end a period before the meters change, so that a whole one has just come when they do.
        phase_s = (window[0] // period_s - (self._periods > 1)) * period_s * _fits(period_s, network.dt_s)
        after_s = max(earliest_s, network.scenario.start_s) - phase_s
        self._first_s = phase_s + math.ceil(after_s / interval_s - 1e-9) * interval_s
        self._step = self._links.steps(window[0] - self._first_s)  # counted from `_first_s`, as is all below
        self._last_step = self._step + window[1]
        self._kept = math.ceil(max(HISTORY_S, 60 * settings.update + 2 * INTERVAL_S) / interval_s)
        self._intervals = Recent(self._kept, (3, stores))
        self._shown = Recent((self._kept + 2) * self._each + self._links.steps(LATE_S), (stores,))
        self._shown.add(np.full((max(self._step, 0), stores), np.inf))
        self._closed = self._heard = 0  # periods so far; and intervals since the first that had a reading
        self._come: dict[int, Samples] = {}
        self._open: list[Array] = []
        self._seen_s = np.full(stores, -np.inf)  # the end of each store's last sound reading
        self._sampled = -math.inf  # Unix time of the latest sample
        self._wishes, self._in_force = np.full(stores, np.inf), np.full(stores, np.inf)
        self._told: tuple[dict[str, float], dict[str, Setting]] | None = None
        self._asked: tuple[dict[str, float], dict[str, float]] | None = None  # wished, and safe to set
        self._written, self._gap_cause = -math.inf, ""
        self.has_begun = False
        self.vehicles = network.initial_vehicles  # the latest estimate
        for period in self.recent:
            self._take(*period)

    @property
    def time_s(self) -> float:
        return self._first_s + self._step * self._dt_s

    @property
    def can_plan(self) -> bool:
        stations = self._is_seen()[: len(self._network.cells)][self._health.has_station]
        return bool(self._heard and len(stations) and stations.mean() >= _LEAST_SIGHT)

    @property
    def hears_again(self) -> bool:
        """Whether the period that has just been closed is one that its predecessor had closed."""
        return self._midnight + self._first_s + self._closed * self._wiring.feed.period_s <= self._told_until

    def read(self) -> Observation | None:
        if not self.has_begun:
            for step in range(min(self._step, 0), self._step + 1):
                self._go_to(self._first_s + step * self._dt_s)
            self.has_begun = True
        if self._step >= self._last_step:
            return None
        series = self._intervals.rows(min(self._heard, self._kept))
        first = self._closed // self._periods - len(series)
        shown = self._shown.rows(max(self._step - first * self._each, 0))
        flow, occupancy, arrivals = series.swapaxes(0, 1)
        start_s = self._first_s + first * self._interval_s
        readings = Readings(start_s, self._each, self._noise, flow, occupancy, arrivals, shown)
        found = self._estimator.estimate(readings) if self._heard else None
        self.vehicles = found.vehicles if found else self.vehicles
        return Observation(self.time_s, self._links.counts(self.vehicles), readings, True, estimate=found)

    def apply(self, command: Command) -> None:
        steps = min(max(1, self._links.steps(command.hold_s)), self._last_step - self._step)
        for wishes in self._links.controls(command, steps):
            self._wishes = wishes
            if self._wiring.clock.now() < self._midnight + self.time_s + max(self._dt_s, _RENEWAL_S / 2):
                self._show()  # a step that a long plan has let go by is past showing
            self._shown.add(self._in_force[None] if self._step >= 0 else np.empty((0, len(self._wishes))))
            self._step += 1
            self._go_to(self.time_s)

    def tend(self) -> None:
        """While a plan is made: miss no sample, and let no lock lapse."""
        self._poll()
        if self._wiring.clock.now() >= self._written + 1.5 * _RENEWAL_S:
            self._show()

    def release(self) -> None:
        self._wishes = np.full(len(self._wishes), np.inf)
        if self._wiring.locks is not None:
            self._wiring.locks.release(self._wiring.clock.now())
        self._tell({}, self._outcome({}))

    def _go_to(self, time_s: float) -> None:
        self._wiring.clock.wait_until(self._midnight + time_s)
        self._poll()
        period_s = self._wiring.feed.period_s
        while (end_s := self._first_s + (self._closed + 1) * period_s) <= time_s + 1e-6:
            if not self._come and time_s < end_s + LATE_S:
                break
            samples = self._come.pop(self._closed, None)
            if samples is not None:
                self._listener.gap("")
            elif self._midnight + end_s > self._since:
                self._listener.gap(self._gap_cause or "a period has not come")
            self._close(self._health.rows(samples), end_s)

    def _poll(self) -> None:
        now, feed = self._wiring.clock.now(), self._wiring.feed
        for end, samples in feed.poll(now):
            own = {d.name: samples[d.name] for d in self._wiring.detectors if d.name in samples}
            if end <= now + LATE_S and self._take(end, own):
                self.recent.append((end, own))
        self._gap_cause = feed.trouble or self._gap_cause

    def _take(self, end: float, samples: Samples) -> bool:
        period = round((end - self._midnight - self._first_s) / self._wiring.feed.period_s) - 1
        if period >= self._closed:
            self._come[period], self._sampled = samples, max(self._sampled, end)
        return period >= self._closed

    def _close(self, rows: Array, end_s: float) -> None:
        cells, period_s = len(self._network.cells), self._wiring.feed.period_s
        is_read = np.isfinite(rows)
        self._seen_s[np.append(is_read[1, :cells], is_read[0, cells:] | is_read[2, cells:])] = end_s
        # With no queue detector, what passes unhindered stands for what arrives.
        rows[2, cells:] = np.where(np.isinf(self._in_force) & ~self._health.has_queue_loop, *rows[::2])[
            cells:
        ]
        self._open.append(rows)
        self._closed += 1
        if len(self._open) == self._periods:
            count = np.isfinite(self._open).sum(axis=0)
            self._intervals.add(np.nansum(self._open, axis=0, keepdims=True) / np.where(count, count, np.nan))
            self._heard, self._open = self._heard + bool(self._heard or count.any()), []
        self._listener.period(end_s - period_s, period_s, rows, self._health.states)

    def _is_seen(self) -> np.ndarray:
        return self._seen_s >= self.time_s - self._wiring.feed.period_s - BLIND_S

    def _show(self) -> None:
        """A meter is set only while its ramp is counted, and the mainline near it too."""
        wiring, links, now = self._wiring, self._links, self._wiring.clock.now()
        is_seen, cells = self._is_seen(), len(self._network.cells)
        is_safe = self._health.surroundings @ is_seen[:cells]
        is_safe[cells:] &= is_seen[cells:]
        wishes = {
            link: round(float(self._wishes[store] * links.unit[store]), 1)
            for link, store in links.column.items()
            if self._wishes[store] < np.inf
        }
        safe = {link: rate for link, rate in wishes.items() if is_safe[links.column[link]]}
        if (wishes, safe) != self._asked or now >= self._written + _RENEWAL_S:
            self._asked, self._written = (wishes, safe), now
            if wiring.locks is not None:
                rates = {name: safe.get(link, math.inf) for link, name in wiring.meters.items()}
                wiring.locks.write(rates, now, min(now + LOCK_S, self._sampled + _LOCK_AFTER_SAMPLE_S))
        elif wiring.locks is not None:
            wiring.locks.confirm(now)
        settings = {link: Setting(math.inf, "advised" if link in safe else "unseen") for link in wishes}
        self._tell(wishes, settings | self._outcome(safe))

    def _outcome(self, rates: Mapping[str, float]) -> dict[str, Setting]:
        """Of the meters that have these rates, or that have failed."""
        locks, links = self._wiring.locks, self._links
        done = locks.settings if locks else {}
        settings = {link: done[name] for link, name in self._wiring.meters.items() if name in done}
        for link, setting in settings.items():
            self._in_force[links.column[link]] = setting.rate_veh_h / links.unit[links.column[link]]
        return {link: each for link, each in settings.items() if link in rates or each.state == "failed"}

    def _tell(self, wishes: dict[str, float], settings: dict[str, Setting]) -> None:
        if self._told != (wishes, settings):
            self._told = wishes, settings
            self._listener.advice(self.time_s, wishes, settings)


def _fits(seconds: float, dt_s: float) -> bool:
    return abs(math.remainder(seconds, dt_s)) < 1e-6


def _periods_an_interval(period_s: float, dt_s: float, least_s: float) -> int:
    """The estimator needs readings that span whole steps, and feedback is tuned to those of a minute."""
    first = max(int(least_s / period_s), 1)
    for count in range(first, max(round(2 * INTERVAL_S / period_s), first) + 1):
        if _fits(count * period_s, dt_s):
            return count
    raise InputError(f"a step of {dt_s:g} s does not fit readings that come every {period_s:g} s", place="dt")

"""A region's record: each line goes to the day's log, and the latest stay at hand for the status page."""

import datetime
import logging
import os
import shutil
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import msgspec

from ..errors import InputError
from ..formats.files.clock import format_clock
from ..results.region_log import Advice, Began, Forecast, Line, Planned, Scorecard, Traffic, Trouble, read_log

_LOG = logging.getLogger("rampmesh.region")


class Journal:
    """Other threads may read it while they hold `lock`."""

    def __init__(self, folder: Path) -> None:
        self.lock, self._folder = threading.Lock(), folder
        self.now: Callable[[], float] = time.time  # the road's
        self.began: Began | None = None
        self.traffic: Traffic | None = None
        self.planned: Planned | None = None
        self.advice: Advice | None = None
        self.forecasts: deque[Forecast] = deque(maxlen=8)
        self.troubles: deque[Trouble] = deque(maxlen=20)
        self.wrong: dict[str, Trouble] = {}  # the troubles that last, by what they concern
        self.scorecard = Scorecard()  # of today
        self.detectors: Mapping[str, str] = {}  # the state of each, by its last sample
        self.counts: Counter[tuple[str, str]] = Counter()  # of updates by status, and of faults by kind
        self.is_in_hours = False
        self.read_at = self.planned_at = 0.0  # when it last had a sound reading and a plan, or else started
        self._today: dict[float, Traffic] = {}
        self._unwritten: deque[Trouble] = deque(maxlen=200)
        self._left: tuple[int, int] | None = None  # the file's identity and size, after the last line

    def keep_to(self, now: Callable[[], float]) -> None:
        self.read_at = self.planned_at = now()
        self.now = now

    @property
    def free_bytes(self) -> int | None:
        with suppress(OSError):
            return shutil.disk_usage(self._folder).free
        return None

    def traffic_of(self, date: datetime.date, links: list[str]) -> list[Traffic]:
        """A day on these links: by its log, and by this process if the log has lost it."""
        blocks, is_ours = {}, False
        with suppress(InputError):
            for line in read_log(self._folder / f"{date}.jsonl"):
                if isinstance(line, Began):
                    is_ours = line.mainline + line.sources == links
                elif is_ours and isinstance(line, Traffic):
                    blocks[line.time_s] = line
        return list((blocks | (self._today if self.began and self.began.date == str(date) else {})).values())

    def note(self, time_s: float, fault: str, detail: str) -> None:
        self.write(Trouble(time_s, fault, detail))

    def lasting(
        self, subject: str, trouble: Trouble, over: str = "", gist: Callable[[str], str] = str
    ) -> None:
        """Note when a trouble begins, its `gist` changes, or it is `over`, which an empty detail says."""
        with self.lock:
            before = self.wrong.pop(subject, None)
            is_new = trouble.detail and (before is None or gist(before.detail) != gist(trouble.detail))
            if trouble.detail:
                self.wrong[subject] = trouble if is_new or before is None else before
        if is_new:
            self.write(trouble)
        elif before and not trouble.detail and over:
            self.note(trouble.time_s, "rejoined", over)

    def write(self, line: Line) -> None:
        with self.lock:
            self._keep(line)
        _say(line)
        if isinstance(line, Trouble):
            self._unwritten.append(line)
        if self.began is not None:
            cause = self._append(self.began, line)
            with self.lock:
                is_new = bool(cause) and "log" not in self.wrong
                if is_new:
                    self.wrong["log"] = failure = Trouble(line.time_s, "log_failed", cause)
                elif not cause:
                    self.wrong.pop("log", None)
            if is_new:
                self.write(failure)

    def _append(self, began: Began, line: Line) -> str:
        """Why it cannot, if so, which must not stop the meters. Faults are kept until it can."""
        path, left, self._left = self._folder / f"{began.date}.jsonl", self._left, None
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                # It may have been moved away or emptied, or a crash or a full disk may have left half a line.
                is_new = line is began or _extent(file.fileno()) != left
                lines = (
                    [began] * is_new + [*self._unwritten] + [line] * (not isinstance(line, Began | Trouble))
                )
                file.write(b"\n" * (is_new and file.tell() > 0) + msgspec.json.Encoder().encode_lines(lines))
                file.flush()
                self._left = _extent(file.fileno())
        except OSError as error:
            return f"cannot write its log: {error.strerror or error}"
        self._unwritten.clear()
        return ""

    def _keep(self, line: Line) -> None:
        match line:
            case Began():
                if self.began is None or self.began.date != line.date:  # each day's log has all its faults
                    self.scorecard, self.traffic, self.advice, self._today = Scorecard(), None, None, {}
                    self.forecasts.clear()
                    self.wrong.clear()
                self.began = line
            case Traffic():
                self.traffic = self._today[line.time_s] = line
            case Forecast():
                self.forecasts.append(line)
            case Advice():
                self.advice = line
            case Planned():
                self.planned = line
                self.counts["update", line.update.status] += 1
            case Trouble():
                self.troubles.append(line)
                self.counts["fault", line.fault] += 1
        self.scorecard.hear(line)


def _extent(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_ino, status.st_size


def _say(line: Line) -> None:
    clock = format_clock(line.time_s)
    match line:
        case Began():
            _LOG.info("%s %s  %s begins in %s mode", line.date, clock, line.region, line.mode)
        case Planned(update=update):
            words = update.status.replace("_", " "), update.solve_seconds, ", ".join(line.team) or "nobody"
            _LOG.info("%s  %s in %.1f s, by %s%s", clock, *words, "" if update.applied else "; all released")
        case Trouble():
            _LOG.warning("%s  %s: %s", clock, line.fault.replace("_", " "), ascii(line.detail)[1:-1])

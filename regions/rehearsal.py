"""`rampmesh region rehearse`: each region's own process, with the plant behind a stand-in for IRIS.

This process is the road and nothing more. It takes no part in a plan, and reads the regions' logs afterwards.
"""

import datetime
import math
import os
import secrets
import socket
import ssl
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from msgspec import structs

from ..dynamics.actuators import Rules, equip
from ..dynamics.estimation.readings import VEHICLE_KM
from ..dynamics.scenario import LinkKind, Scenario
from ..errors import InputError
from ..formats.detectors.loops import Loop
from ..formats.files.clock import Clock
from ..formats.files.folders import check_writable
from ..formats.files.text import File
from ..formats.scenarios import read_scenario
from ..formats.scenarios.native import write_files
from ..plants.live.clocks import WallClock
from ..plants.simulated import Simulated
from ..protocols import Command, Fault, Update
from ..results.region_log import Planned, Trouble, log_files, read_log
from ..results.result import Prices, Result
from ..runs.api import Days, job_of
from ..runs.job import Job
from ..runs.run import Progress, conclude
from ..runs.site import Record
from ..settings import flag
from .config import ON_THE_ROAD, REGION_FILE, FieldTable, IrisTable
from .detectors import KM_PER_FOOT
from .hours import midnight_of
from .keys import make_keys
from .service import serve
from .split import config_text, feed_step, region_settings, write_parts
from .stand_in import PERIOD_S, Iris, serve_agencies, spread

DATE = datetime.date(2026, 1, 5)  # any will do
_USER = "rampmesh"
_START_S = 20.0  # of wall time, for the regions to start before a road that does not wait
_LEAD_S = 120.0  # of wall time, for which they then read such a road before control starts
_MUSTER_S = 120.0  # on a road that waits, a region that is in reach always comes


def rehearsal_job(
    scenario: Scenario | File,
    from_: Clock | None = None,
    to: Clock | None = None,
    history: Days = (),
    **settings: Any,
) -> Job:
    """Keywords are as for `run`."""
    for name in ("actuators", "devices", "sensors"):
        if settings.get(name, "auto") not in ("auto", ON_THE_ROAD[name]):
            cause = f"must be {ON_THE_ROAD[name]}: IRIS has loop detectors and meters"
            raise InputError(cause, place=flag(name))
        settings[name] = ON_THE_ROAD[name]
    for name in ("address", "processes", "divert"):
        if settings.get(name) is not None:
            raise InputError("does not apply to regions that run on their own", place=flag(name))
    if settings.get("kill") and settings.get("in_one_process"):
        raise InputError("a region can be killed only in a process of its own", place="--kill")
    whole = scenario if isinstance(scenario, Scenario) else read_scenario(scenario)
    if settings.get("dt") is None and settings.get("cell_km") is None:
        settings["dt"] = feed_step(whole)
    job = job_of(whole, from_=from_, to=to, history=history, **settings)
    if not job.parts:
        raise InputError(f"{job.settings.controller} has no agents", place="--controller")
    for length_s, unit_s, place in ((PERIOD_S, job.network.dt_s, "--dt"), (job.start_s, PERIOD_S, "--from")):
        if abs(math.remainder(length_s, unit_s)) > 1e-6:
            raise InputError(f"must fit the feed's periods of {PERIOD_S:g} s", place=place)
    job.timetable.outages(job.parts)
    return job


class Rehearsal:
    """A subclass may put the regions elsewhere, and make things happen to them."""

    road_host = "127.0.0.1"
    tls: ssl.SSLContext | None = None  # of the stand-in, which needs it beyond loopback
    pace = 1.0  # under --realtime, the regions' patience and their lead are so many times shorter

    def __init__(self, job: Job, folder: Path | None = None) -> None:
        """The regions' files and logs stay in `folder`, if there is one."""
        if folder is not None and os.path.lexists(folder) and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError("must be a new or empty folder", folder, "--keep")
        self.job, self._kept = job, folder
        self._midnight = midnight_of(DATE, datetime.UTC)
        self._loops, self._carried = _loops(job), np.zeros((2, len(job.network.stores)))
        self._outages = job.timetable.outages(job.parts)
        self._running: dict[str, subprocess.Popen[bytes] | _Threaded] = {}
        self._turn, self._now, self._asked = threading.Condition(), -math.inf, dict.fromkeys(job.parts, 0.0)
        self._clock: WallClock | None = None
        self._faults: list[Fault] = []
        self._published = -math.inf
        self.pages: dict[str, str] = {}  # where each region's status page is

    def address(self, region: str) -> str:
        return f"127.0.0.1:{_free_port()}"

    def command(self, region: str) -> list[str]:
        return [sys.executable, "-m", "rampmesh", "region", "serve", str(self.folder / region / REGION_FILE)]

    def clock_error_s(self, region: str) -> float:
        """By how much of the road's time its clock is ahead, under --realtime."""
        return 0.0

    def happen(self, time_s: float) -> None:
        """Before each step."""
        for name in self.job.parts:
            own = [outage for outage in self._outages if outage.region == name]
            if name in self._running and any(abs(o.from_s - time_s) < self.job.network.dt_s / 2 for o in own):
                self._stop(name, kill=True)
                self._faults.append(Fault(time_s, name, "killed", "as --kill asked"))
            elif name not in self._running and not any(o.from_s <= time_s < o.until_s for o in own):
                self._start(name)

    def play(
        self, progress: Progress | None = None, say: Callable[[str], None] = lambda line: None
    ) -> Result:
        job, began = self.job, time.monotonic()
        network, settings, timetable = job.network, job.settings, job.timetable
        with ExitStack() as stack:
            self.folder = self._kept or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            check_writable(self.folder)
            self.folder.mkdir(parents=True, exist_ok=True)
            noisier = replace(settings, detector_noise=min(settings.detector_noise * math.sqrt(2), 1.0))
            road = Simulated(network, job.known, (job.start_s, job.steps), noisier, PERIOD_S)
            stack.callback(road.plant.close)
            assert road.detectors is not None
            first = round((road.detectors.readings().start_s - job.start_s) / network.dt_s)
            first = max(
                first, -round(min(_LEAD_S * (settings.realtime or math.inf) / self.pace, 1e9) / network.dt_s)
            )
            self._now = self._midnight + timetable.time_s(first)
            self._set_up(stack)
            for name, page in self.pages.items():
                say(f"Region {name} will show its status at http://{page}/")
            startup_s, count, shown = time.monotonic() - began, -(-job.steps // job.update_steps), 0
            for step in range(first, job.steps + 1):
                self._publish(road)
                self.happen(timetable.time_s(step))
                self._move_to(self._midnight + timetable.time_s(step), is_last=step == job.steps)
                if 0 <= step < job.steps:
                    rates = {
                        link: rate for iris in self.agencies.values() for link, rate in iris.rates().items()
                    }
                    road.apply(Command(rates, hold_s=network.dt_s))
                if progress and step > 0 and ((step + 1) % job.update_steps == 0 or step == job.steps):
                    for shown, update in list(enumerate(self._updates(), start=1))[shown:]:  # noqa: B020
                        progress(update, shown, count)
            self._stop_all()
            record = self._record(road)
        return conclude(job, record, startup_s)

    def _set_up(self, stack: ExitStack) -> None:
        job, folder, password = self.job, self.folder, secrets.token_hex(16)
        ramps = {link.id for link in job.network.sources if link.kind is LinkKind.ON_RAMP}
        self.agencies = {
            name: Iris(ramps.intersection(links), {_USER: password}, self.now, datetime.UTC)
            for name, links in job.stores.items()
        }
        bounds = _rate_bounds(job)
        for iris in self.agencies.values():
            iris.bounds = bounds
        server = stack.enter_context(
            closing(serve_agencies(f"{self.road_host}:0", self.agencies, self._wait, self.tls))
        )
        stack.callback(self._stop_all)
        addresses = {name: self.address(name) for name in job.parts}
        detectors = [detector for loops in self._loops.values() for detector in loops]
        configs = write_parts(job, folder, detectors, addresses, tuned=bool(self._outages))
        if speed := job.settings.realtime:
            self._clock = WallClock(self._now, at := time.time() + _START_S, speed)
        for name, config in configs.items():
            url = f"{'https' if self.tls else 'http'}://{self.road_host}:{server.server_address[1]}/{quote(name)}"
            field = FieldTable(feed=f"{url}/iris_xml/det_sample.xml.gz", date=DATE, clock=f"{url}/clock")
            if speed:
                start, when = (
                    datetime.datetime.fromtimestamp(moment, datetime.UTC)
                    for moment in (self._now + self.clock_error_s(name), at)
                )
                field = structs.replace(field, clock=None, speed=speed, start=start, at=when)
            self.pages[name] = self.address(name)
            config = structs.replace(
                config,
                status=self.pages[name],
                history_days=0,  # all of --history, as in `run`
                muster_s=config.muster_s / self.pace if speed else _MUSTER_S,
                silence_s=config.silence_s / self.pace,
                field=field,
                iris=IrisTable(f"{url}/iris", _USER, "iris.password", True, "testing", *bounds),
                settings=region_settings(replace(job.settings, dt=job.network.dt_s)) | config.settings,
            )
            write_files(job.parts[name], folder / name)
            (folder / name / "iris.password").touch(0o600)
            (folder / name / "iris.password").write_text(password, encoding="ascii")
            (folder / name / REGION_FILE).write_text(config_text(config), encoding="utf-8")
        make_keys([folder / name for name in configs])

    def now(self) -> float:
        return self._clock.now() if self._clock else self._now

    def _start(self, name: str) -> None:
        self._asked[name] = 0.0
        if self.job.settings.in_one_process:
            self._running[name] = _Threaded(self.folder / name)
            return
        with (self.folder / name / "console.txt").open("ab") as console:
            self._running[name] = subprocess.Popen(
                self.command(name), stdin=subprocess.DEVNULL, stdout=console, stderr=console
            )

    def _stop(self, name: str, *, kill: bool = False) -> None:
        process = self._running.pop(name)
        if not kill:
            with suppress(subprocess.TimeoutExpired):
                process.terminate()
                process.wait(20)
        process.kill()
        process.wait()

    def _stop_all(self) -> None:
        with self._turn:
            self._now, self._clock = math.inf, None
            self._turn.notify_all()
        for name in list(self._running):
            self._stop(name)

    def _wait(self, region: str, moment: float) -> float:
        """A region's call, which returns once the road has come that far."""
        with self._turn:
            self._asked[region] = moment
            self._turn.notify_all()
            self._turn.wait_for(lambda: self._now >= moment - 1e-6)
            return self._now

    def _move_to(self, moment: float, *, is_last: bool) -> None:
        """Without --realtime, it returns when every region has done all that is due by then."""
        if self._clock is not None:
            self._clock.wait_until(moment)
        with self._turn:
            self._now = moment
            self._turn.notify_all()
            while True:
                ended = {name for name, process in self._running.items() if process.poll() is not None}
                for name in (name for name in ended if self._running[name].poll()):
                    raise InputError(f"it has stopped: {self._last_words(name)}", place=f"region {name}")
                awaited = self._running.keys() - ended
                if self._clock is not None or all(self._asked[name] > moment + 1e-6 for name in awaited):
                    return
                self._turn.wait(0.05 if is_last else 0.5)

    def _last_words(self, name: str) -> str:
        if isinstance(process := self._running[name], _Threaded):
            assert process.error is not None
            raise process.error
        lines = (self.folder / name / "console.txt").read_text("utf-8", "replace").splitlines()
        return lines[-1].removeprefix("rampmesh: error: ") if lines else f"exit status {process.poll()}"

    def _publish(self, road: Simulated) -> None:
        """Loops count whole vehicles. What is left over goes into the next period."""
        assert road.detectors is not None
        readings = road.detectors.readings()
        for index in range(len(readings.flow)):
            if (end_s := readings.start_s + (index + 1) * PERIOD_S) <= self._published + 1:
                continue
            self._published = end_s
            samples: dict[str, dict[str, tuple[int, float]]] = {}
            counted = (
                self._carried + np.array([readings.flow[index], readings.arrivals[index]]) * PERIOD_S / 3600
            )
            self._carried = np.where(np.isnan(counted), self._carried, counted - counted.round())
            for (store, row), loops in self._loops.items():
                if not np.isnan(counted[row, store]):
                    link, occupancy = self.job.network.stores[store], readings.occupancy[index, store]
                    counts = spread(
                        round(counted[row, store]), [d.id for d in loops], round(end_s / PERIOD_S)
                    )
                    if link.is_source and not row:
                        occupancy = min(
                            0.02 * max(counts.values()), 1.0
                        )  # vehicles pass, and none stands here
                    samples[link.id] = samples.get(link.id, {}) | {
                        n: (c, occupancy) for n, c in counts.items()
                    }
            for name, links in self.job.stores.items():
                own = {loop: sample for link in links for loop, sample in samples.get(link, {}).items()}
                self.agencies[name].publish(self._midnight + end_s, own)

    def lines(self, region: str) -> Iterator[Any]:
        for path in log_files(self.folder / region):
            with suppress(InputError):  # it has only just been made
                yield from read_log(path)

    def _updates(self) -> list[Update]:
        """At each time, that of the largest team's leader."""
        best: dict[float, tuple[tuple[bool, int], Update]] = {}
        for name in self.job.parts:
            for line in self.lines(name):
                if isinstance(line, Planned):
                    rank = (line.leader == name, len(line.team))
                    if line.time_s not in best or rank > best[line.time_s][0]:
                        best[line.time_s] = rank, line.update
        return [best[time_s][1] for time_s in sorted(best)]

    def _record(self, road: Simulated) -> Record:
        faults, prices = list(self._faults), []
        for name in self.job.parts:
            for line in self.lines(name):
                if isinstance(line, Trouble):
                    faults.append(Fault(line.time_s, name, line.fault, line.detail))
                elif isinstance(line, Planned):
                    prices += [
                        Prices(inlet, line.time_s, np.array(row)) for inlet, row in line.prices.items()
                    ]
        faults.sort(key=lambda fault: fault.time_s)
        prices.sort(key=lambda price: price.time_s)
        return Record(road.outcome(), tuple(self._updates()), tuple(prices), tuple(faults), {})


class _Threaded:
    """A region in a thread of this process, for --in-one-process. It ends when its clock does."""

    def __init__(self, folder: Path) -> None:
        self.error: Exception | None = None
        self._thread = threading.Thread(target=self._serve, args=(folder,), daemon=True)
        self._thread.start()

    def _serve(self, folder: Path) -> None:
        try:
            serve(folder)
        except Exception as error:
            self.error = error

    def poll(self) -> int | None:
        return None if self._thread.is_alive() else int(self.error is not None)

    def wait(self, timeout_s: float = 0.0) -> None:
        self._thread.join(timeout_s)

    def terminate(self) -> None:
        pass

    kill = terminate


def _loops(job: Job) -> dict[tuple[int, int], list[Loop]]:
    """By store, and 0 for what leaves it or 1 for what joins its queue: a loop in each lane."""
    loops = {}
    for store, link in enumerate(job.network.stores):
        for row, measures in enumerate(("passage", "queue") if link.is_source else ("mainline",)):
            names = (f"{link.id}:{measures[0].upper()}{lane + 1}" for lane in range(math.ceil(link.lanes)))
            loops[store, row] = [
                Loop(name, link.id, measures, name, VEHICLE_KM / KM_PER_FOOT, link.id) for name in names
            ]
    return loops


def _rate_bounds(job: Job) -> tuple[int, int]:
    """IRIS as it would be set up for this run's rules: the lowest and the highest rate of any meter."""
    equipment, sources = equip(job.known, Rules.of(job.settings)), slice(len(job.known.cells), None)
    rates = np.array([equipment.lowest, equipment.highest])[:, sources][:, equipment.fitted[sources]]
    rates = rates * 3600 / job.known.dt_s if rates.size else np.ones(1)
    return max(math.floor(rates.min() + 1e-6), 1), math.ceil(rates.max())


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])

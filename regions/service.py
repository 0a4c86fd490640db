"""`rampmesh region serve`: day after day, loop(Roadside(Live), a region's agent)."""

import datetime
import gc
import itertools
import logging
import math
import os
import signal
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from ..agents.options import Preset
from ..controllers import find_controller
from ..deployments.interrupts import handled, interruptible
from ..dynamics.actuators import with_devices
from ..dynamics.network import build_network
from ..dynamics.scenario import LinkKind, Scenario
from ..errors import InputError
from ..forecasters import FORECASTERS
from ..formats.detectors.loops import read_loops
from ..formats.detectors.readings import read_readings
from ..formats.files.folders import check_writable
from ..formats.files.locks import locked
from ..formats.files.stamps import DAY_S
from ..formats.files.text import File, read_text
from ..formats.scenarios import read_scenario
from ..plants.detectors import HISTORY_S
from ..plants.live.clocks import Clock, Served, Unpaced, WallClock
from ..plants.live.field import Wiring
from ..plants.live.locks import Account, Locks
from ..plants.live.web import is_url
from ..results.region_log import BLOCK_S
from ..runs.job import Job
from ..runs.setup import prepare
from .config import IrisTable, find_config, hours_of, read_config, settings_of
from .day import Day, Footing, terms_of
from .detectors import as_stations, detectors_of
from .feeds import IrisFeed, Replay
from .history import FOLDER, USUAL_DAYS, Earlier, Learned, chosen, given_days, usual_readings
from .hours import Span, midnight_of, spans
from .journal import Journal
from .keys import read_key
from .member import FewerDays
from .mesh import Mesh
from .outlook import read_usual
from .status import Status
from .wire import Neighbour

_OTHER_STOPS = ("SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU", "SIGPWR", "SIGBREAK")
_PATIENCE_S = 5.0  # of the road's time, for which a step waits for the feed
_READY_S = 300.0  # before it starts to listen, a day is made ready


def serve(path: File) -> None:
    """Until a replay has ended, or else until interrupted. Its locks are taken off on the way out."""
    stops = [getattr(signal, name) for name in _OTHER_STOPS if hasattr(signal, name)]
    stops = [number for number in stops if signal.getsignal(number) == signal.SIG_DFL]  # `nohup` still holds
    with interruptible(), handled(lambda *_: signal.raise_signal(signal.SIGTERM), *stops):
        Region(find_config(path)).serve()


class Region:
    """Making one checks all of its files."""

    def __init__(self, path: Path) -> None:
        self._path, self._config = path, read_config(path)
        config, self._folder = self._config, path.parent
        self._settings = settings_of(config, path)
        if not isinstance(find_controller(self._settings), Preset):
            raise InputError("a region's controller is a team of agents", path, "settings.controller")
        road = with_devices(replace(read_scenario(self._folder / config.road), name=config.name))
        self._road = within_bounds(road, config.iris) if config.iris and config.writes else road
        from_s, to_s = hours_of(config, path)
        self._hours = road.start_s if from_s is None else from_s, to_s
        self._learned = Learned(self._folder / FOLDER)
        self._day: Day | None = None  # the latest
        self._read_history()
        known = self._job.known
        if known.sources and not any(any(demand.values) for demand in known.scenario.demands.values()):
            cause = "the road has no demand and no history, so it can forecast nothing"
            if config.writes:
                raise InputError(cause, path, "iris.write_rates")
            logging.getLogger("rampmesh.region").warning("warning: %s", cause)
        self._loops = read_loops(self._folder / config.detectors)
        detectors = detectors_of(self._loops, road, self._folder / config.detectors)
        self._detectors = as_stations(detectors) if config.field.replay else detectors
        self._feed, self._meters = self._open_feed(), self._meter_names()
        self._locks = self._open_locks(config.iris) if config.iris and config.writes else None
        self._check_names()

    def serve(self) -> None:
        config, log = self._config, self._folder / self._config.log
        with ExitStack() as stack:
            self._claim(stack, log)
            self.mesh, self.journal = stack.enter_context(closing(self._open_mesh())), Journal(log)
            if config.status is not None:
                stack.enter_context(
                    closing(Status(self.journal, self.mesh, config.name).serve(config.status))
                )
            self._job.agents[config.name](lambda message: None)  # compiled before a replay's clock starts
            clock = self._open_clock()
            self._wiring = Wiring(clock, self._feed, self._detectors, self._meters, self._locks)
            self.journal.keep_to(clock.now)
            if isinstance(clock, WallClock):
                clock.on_jump = lambda s: self._note(
                    "clock", f"this machine's clock has jumped by {s:+.0f} s"
                )
            stack.callback(self._release)  # again, should a signal have cut the one below short
            try:
                for date in self._dates(clock):
                    self._run(date)
            except Exception as error:
                if not isinstance(error, InputError) or error.place != "field.clock":
                    self._note("stopped", f"{type(error).__name__}: {error}"[:300])
                raise
            finally:
                self._release()

    def _claim(self, stack: ExitStack, log: Path) -> None:
        """Beside its file too, since the log's folder may be moved away."""
        check_writable(log)
        try:
            log.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(log / ".lock", wait=False))
            if os.access(self._folder, os.W_OK):
                stack.enter_context(locked(self._folder / f".{self._config.name}.lock", wait=False))
        except BlockingIOError:
            raise InputError("another process is serving this region", self._path) from None
        except OSError as error:
            raise InputError(f"cannot write here: {error.strerror or error}", error.filename or log) from None

    def _run(self, date: datetime.date) -> None:
        clock, today = self._wiring.clock, self._spans(date)
        later = [*today, *self._spans(date + datetime.timedelta(1))]
        common: frozenset[str] | None = None
        for span in (span for span in today if clock.now() < span.end):
            clock.wait_until(span.start - HISTORY_S - _READY_S)
            notes: list[str] = []
            while True:
                footing, earlier = (
                    self._footing(date, common, notes),
                    self._day.live.recent if self._day else (),
                )
                self._day = Day(self._config, footing, span, self._wiring, self.mesh, self.journal, earlier)
                gc.collect()  # a day's parts point at each other, and so last until the rarest collection
                while notes:
                    self._note("history", notes.pop(0))
                try:
                    self._day.run()
                    break
                except FewerDays as fewer:
                    common, span = fewer.common, span._replace(start_s=self._day.live.time_s)
                    lost = ", ".join(sorted(set(footing.learned) - common))
                    notes.append(f"{fewer.region} plans without {lost}, and so does this region today")
            if not any(abs(each.start - span.end) < 1 for each in later):
                self._release()
        self._learn(date)

    def _spans(self, date: datetime.date) -> list[Span]:
        return spans(date, self._config.zone, self._job.start_s, self._job.timetable.time_s(self._job.steps))

    def _release(self) -> None:
        if self._day is not None and self.journal.is_in_hours:
            self._day.release()

    def _note(self, fault: str, detail: str) -> None:
        self.journal.note(self._day.live.time_s if self._day else 0.0, fault, detail)

    def _read_history(self) -> None:
        config = self._config
        given = given_days(self._folder, config.history, self._road)
        usual = read_usual(self._folder / config.usual, build_network(self._road)) if config.usual else {}
        self._job, self._given, self._usual = self._prepare(given), given, usual
        self._most_days = max(USUAL_DAYS, len(given)) if config.history_days is None else config.history_days
        if self._settings.forecaster in FORECASTERS.keys() - {"history"}:  # these take no history
            self._most_days = 0

    def _footing(self, date: datetime.date, common: frozenset[str] | None, notes: list[str]) -> Footing:
        """History is read anew, so that it can be changed while the region runs. Faults go into `notes`."""
        try:
            if common is None:
                self._read_history()
        except InputError as error:
            notes.append(f"it keeps the days that it had: {error}")
        job, days, labels = self._job, self._given, [day.label for day in self._given]
        if self._most_days:
            learned = self._learned.read(date, job.history or [job.known], labels, notes.append)
            days = [*days, *(day for day in learned if common is None or day.label in common)]
            days = chosen(days, date, self._most_days)
        try:
            job = job if [day.label for day in days] == labels else self._prepare(days)
        except InputError as error:
            notes.append(f"it plans without the days that it has learned: {error}")
            days = self._given
        terms, own = (
            terms_of(self._job, labels, self._most_days),
            tuple(day.label for day in days if day.is_learned),
        )
        return Footing(date, job, usual_readings(days, self._usual), terms, own)

    def _learn(self, date: datetime.date) -> None:
        """Also from the log of a day at whose end the region was down."""
        job = self._job
        if not self._most_days or date in self._learned.dates():
            return
        traffic = self.journal.traffic_of(date, [link.id for link in job.known.stores])
        stations = len({each.link for each in self._detectors if each.measures == "mainline"})
        read = [t for t in traffic if 2 * sum(d is not None for d in t.read.density_veh_km) >= stations]
        try:
            if 2 * len(read) >= max(job.steps * job.known.dt_s // BLOCK_S, 1):
                self._learned.add(date, job.known, read, self._most_days)
            elif traffic:
                self._note("history", f"it does not learn {date}: under half of its hours were read")
        except OSError as error:
            self._note("history", f"it cannot store {date}: {error.strerror or error}")

    def _prepare(self, days: Sequence[Earlier]) -> Job:
        road, settings, history = self._road, self._settings, [day.scenario for day in days]
        if history and settings.forecaster == "auto":
            settings = replace(settings, forecaster="history")
        is_daily = road.end_s - road.start_s >= DAY_S and self._config.field.date is None
        if is_daily and road.start_s <= self._hours[0] < road.start_s + HISTORY_S:
            road = replace(road, start_s=road.start_s - HISTORY_S)  # it reads on through midnight
        try:
            return prepare(road, settings, *self._hours, closed_loop=True, history=history, as_part=True)
        except InputError as error:
            place = error.place.removeprefix("--") if error.place in ("--from", "--to") else error.place
            raise InputError(error.cause, error.file or self._path, place) from None

    def _check_names(self) -> None:
        config, road = self._config, self._road
        if (borders := {link.neighbour for link in road.links} - {None}) != config.neighbours.keys():
            cause = f"the road borders on {', '.join(sorted(map(str, borders))) or 'no region'}"
            raise InputError(f"{cause}, and each of these needs a table", self._path, "neighbours")
        cells = {link.id for link in road.links if link.kind is LinkKind.MAINLINE}
        for ramp, local in config.local.items():
            if ramp not in self._meters or local.watches not in cells:
                cause = "must name a metered on-ramp, and `watches` a mainline link of this road"
                raise InputError(cause, self._path, f"local.{ramp}")

    def _meter_names(self) -> dict[str, str]:
        names = {
            link.id: link.id for link in self._road.links if link.kind is LinkKind.ON_RAMP and link.meter
        }
        given = self._config.iris.meters if self._config.iris else {}
        for link in given.keys() - names.keys():
            raise InputError(
                "the road has no metered on-ramp with this id", self._path, f"iris.meters.{link}"
            )
        if len(set((names | given).values())) < len(names):
            raise InputError("two ramps have the same meter", self._path, "iris.meters")
        return names | given

    def _open_feed(self) -> IrisFeed | Replay:
        field, zone = self._config.field, self._config.zone
        if (field.feed is None) == (not field.replay):
            raise InputError("give either `feed`, or the files to `replay`", self._path, "field")
        if field.feed is not None:
            if field.start is None and (field.speed or field.at):
                raise InputError(
                    "a feed keeps to this machine's clock, unless `start` is given", self._path, "field"
                )
            source = field.feed if is_url(field.feed) else str(self._folder / field.feed)
            return IrisFeed(
                source, zone, _PATIENCE_S if field.clock else min(_PATIENCE_S / (field.speed or 1), 1)
            )
        if self._config.writes:
            raise InputError("a replay cannot set real meters", self._path, "iris.write_rates")
        files, stations = (
            [self._folder / file for file in field.replay],
            [each.name for each in self._detectors],
        )
        lanes = {each.name: self._road.link[each.link].lanes for each in self._detectors}
        loops = [loop for loop in self._loops if loop.id != loop.station]
        replay = Replay(read_readings(files, stations, loops, lanes), zone)
        replay.check(field.date or replay.dates[0], self._path)
        return replay

    def _open_locks(self, iris: IrisTable) -> Locks:
        def password() -> str:
            try:
                return read_text(self._folder / iris.password_file, 4096).strip("\n")
            except InputError as error:  # the file is not named, in case the password was given in its place
                raise InputError(error.cause, self._path, "iris.password_file") from None

        password()
        return Locks(Account(iris.url, iris.user, password, iris.reason, iris.lowest_rate, iris.highest_rate))

    def _open_mesh(self) -> Mesh:
        config, neighbours = self._config, {}
        for name, each in config.neighbours.items():
            neighbours[name] = Neighbour(each.address, read_key(self._folder / each.public_key, "public_key"))
        if len({each.key for each in neighbours.values()}) < len(neighbours):
            raise InputError("two neighbours have the same key", self._path, "neighbours")
        secret = read_key(self._folder / config.key_file, "secret_key") if neighbours else b""
        return Mesh(config.name, config.listen, secret, neighbours, config.silence_s)

    def _open_clock(self) -> Clock:
        field, zone = self._config.field, self._config.zone
        if field.clock is not None:
            return Served(field.clock)
        if field.start is not None:
            start = field.start.replace(tzinfo=field.start.tzinfo or zone).timestamp()
        elif isinstance(self._feed, Replay):
            first_s = max(self._job.start_s - HISTORY_S, self._road.start_s)
            start = midnight_of(field.date or self._feed.dates[0], zone, first_s) + first_s
        else:
            return WallClock()
        if field.speed is None and isinstance(self._feed, Replay):
            return Unpaced(start)
        at = field.at.replace(tzinfo=field.at.tzinfo or zone).timestamp() if field.at else time.time()
        return WallClock(start, at, field.speed or 1.0)

    def _dates(self, clock: Clock) -> Iterable[datetime.date]:
        if self._config.field.date is not None:
            return [self._config.field.date]
        if isinstance(self._feed, Replay):
            return self._feed.dates
        today = datetime.datetime.fromtimestamp(clock.now(), self._config.zone).date()
        return (today + datetime.timedelta(days) for days in itertools.count(-1))  # hours may pass midnight


def within_bounds(road: Scenario, iris: IrisTable) -> Scenario:
    """IRIS would change any other rate without a word, so no plan may count on one."""
    links = (
        replace(
            link,
            min_rate_veh_h=max(link.min_rate_veh_h or 0.0, iris.lowest_rate),
            max_rate_veh_h=min(link.max_rate_veh_h or math.inf, iris.highest_rate),
        )
        if link.kind is LinkKind.ON_RAMP
        else link
        for link in road.links
    )
    return replace(road, links=tuple(links))

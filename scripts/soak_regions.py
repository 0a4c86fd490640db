"""Three regions, each a `region serve`, for 30 days across a change of the clocks, with a fault every day.

    python scripts/soak_regions.py [--days N] [--keep DIR]

The road is `commute`, moved into the night so that the clocks go back in its hours of control. One simulated
day is replayed, scaled and roughened anew each day, behind stand-ins for IRIS on loopback. The clock waits
for the regions, and skips the hours in which they sleep.

It checks that every fault is in that day's log, on the status page and in the metrics, and no other is; that
no lock is left when the hours end or a region is stopped; that all three plan together again, on the same
days of history; and that memory is flat.
"""

import argparse
import datetime
import gzip
import math
import re
import resource
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import zoneinfo
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from msgspec import structs

import rampmesh
from rampmesh.dynamics.estimation.readings import VEHICLE_KM
from rampmesh.dynamics.scenario import Profile
from rampmesh.formats.detectors.loops import Loop
from rampmesh.formats.scenarios import read_scenario
from rampmesh.formats.scenarios.native import write_scenario
from rampmesh.plants.live.web import Site
from rampmesh.regions.config import FieldTable, IrisTable, read_config
from rampmesh.regions.detectors import KM_PER_FOOT, write_loops
from rampmesh.regions.hours import spans
from rampmesh.regions.keys import make_keys
from rampmesh.regions.split import config_text, split_for_operators
from rampmesh.regions.stand_in import LAG_S, PERIOD_S, Iris, serve_agencies
from rampmesh.results.region_log import Advice, Began, Planned, Trouble, read_log

ZONE, CHANGE = zoneinfo.ZoneInfo("America/Chicago"), datetime.date(2026, 11, 1)
SHIFT_S, FROM_S, TO_S = -5.75 * 3600, 6300.0, 7800.0  # 07:30 becomes 01:45, and control ends at 02:10
FAULT_S = 6 * 60, 16 * 60  # from and until, after the start of control
NAMES, HISTORY_DAYS, SECRET = ("r1", "r2", "r3"), 3, "invented-secret"
SETTLED_DAYS, MOST_GROWTH_MB = 7, 8.0  # history is full after a week
FOLLOW = {"rejoined", "released", "last_plan", "alinea", "blind", "link_down", "history"}  # from any fault


class Agency(Iris):
    """`spoil` may change any answer."""

    spoil = None

    def answer(self, method, path, cookie, body):
        answer = super().answer(method, path, cookie, body)
        return self.spoil(path, answer) if self.spoil else answer


class Soak:
    def __init__(self, folder, first):
        self.folder, self.now, self.turn = folder, spans(first, ZONE, 0, 1)[0].start, threading.Condition()
        self.asked, self.running, self.pages, self.published = {}, {}, {}, 0.0
        self.scale, self.random = 1.0, np.random.default_rng(0)

    def set_up(self, stack):
        road = night_road()
        write_scenario(
            replace(road, start_s=FROM_S - 240), self.folder / "road"
        )  # it need not read for longer
        self.day, self.road = rampmesh.run(road, controller="none", dt=15), road
        loops = [
            Loop(link.id, link.id, "mainline", "", VEHICLE_KM / KM_PER_FOOT, link.id)
            for link in self.day.links
        ]
        loops = [
            loop._replace(id=f"{loop.id}:{category}", category=category)
            for loop, link in zip(loops, self.day.links, strict=True)
            for category in (("passage", "queue") if link.is_source else ("mainline",))
        ]
        write_loops(self.folder / "road/detector.csv", loops, road.link)
        split_for_operators(self.folder / "road", self.folder, None, 3, None, [], (FROM_S, TO_S), ZONE.key)
        self.links = {name: read_scenario(self.folder / name).link for name in NAMES}
        self.agencies = {
            name: Agency(
                [i for i, link in links.items() if link.meter], {"us": SECRET}, lambda: self.now, ZONE
            )
            for name, links in self.links.items()
        }
        server = stack.enter_context(closing(serve_agencies("127.0.0.1:0", self.agencies, self.wait)))
        addresses = {name: free_address() for name in NAMES}
        for name in NAMES:
            file, url = self.folder / name / "region.toml", f"127.0.0.1:{server.server_address[1]}/{name}"
            config, self.pages[name] = read_config(file), free_address()
            config = structs.replace(
                config,
                listen=addresses[name],
                status=self.pages[name],
                history_days=HISTORY_DAYS,
                muster_s=120.0,
                neighbours={
                    n: structs.replace(t, address=addresses[n]) for n, t in config.neighbours.items()
                },
                field=FieldTable(
                    f"http://us:{SECRET}@{url}/iris_xml/det_sample.xml.gz", clock=f"http://{url}/clock"
                ),
                iris=IrisTable(f"http://{url}/iris", "us", "password", True),
                settings={"dt": 15.0, "update": 10, "horizon": 10, "max_wait": 240},
                local={},
            )
            file.write_text(config_text(config))
            (file.parent / "password").write_text(SECRET)
        make_keys([self.folder])
        stack.callback(lambda: [self.stop(name, signal.SIGKILL) for name in list(self.running)])
        for name in NAMES:
            self.start(name)

    def command(self, name):
        return [sys.executable, "-m", "rampmesh", "region", "serve", self.folder / name]

    def start(self, name):
        self.asked[name] = 0.0
        self.running[name] = psutil.Popen(self.command(name), stderr=subprocess.PIPE)
        threading.Thread(target=self.copy_console, args=(name, self.running[name]), daemon=True).start()

    def copy_console(self, name, process):
        with (self.folder / f"{name}.console").open("ab", 0) as console:
            console.writelines(process.stderr)

    def stop(self, name, number):
        process = self.running.pop(name)
        if process.poll() is None:
            process.send_signal(number)
        return process.wait(60)

    def wait(self, name, moment):
        with self.turn:
            self.asked[name] = moment
            self.turn.notify_all()
            self.turn.wait_for(lambda: self.now >= moment - 1e-6)
            return self.now

    def run_until(self, moment):
        """It returns when all have done what is due by then."""
        with self.turn:
            while True:
                while (soonest := min(self.asked[name] for name in self.running)) <= self.now + 1e-6:
                    if not self.turn.wait(1):
                        self.check_running()
                if self.now >= moment:
                    return
                self.now = min(soonest, moment)
                self.publish()
                self.turn.notify_all()

    def check_running(self):
        for name, process in self.running.items():
            if process.poll() is not None:
                sys.exit(f"{name} has ended: {(self.folder / f'{name}.console').read_text()[-2000:]}")

    def publish(self):
        if (end := (self.now - LAG_S) // PERIOD_S * PERIOD_S) == self.published:
            return
        self.published, local = end, datetime.datetime.fromtimestamp(end, ZONE)
        step = round(
            (3600 * local.hour + 60 * local.minute + local.second - self.road.start_s) / self.day.dt_s
        )
        step, trace, samples = min(max(step, 2), len(self.day.trace.flow)), self.day.trace, {}
        for column, link in enumerate(self.day.links):
            rough = self.scale * self.random.normal(1, 0.03)
            count = round(rough * trace.flow[step - 2 : step, column].sum())
            if link.is_source:
                own = dict.fromkeys(("passage", "queue"), (count, 0.02 * rough))
            else:
                covered = rough * trace.vehicles[step, column] * VEHICLE_KM / link.length_km / link.lanes
                own = {"mainline": (count, covered)}
            samples[link.id] = {f"{link.id}:{category}": sample for category, sample in own.items()}
        for name, agency in self.agencies.items():
            agency.publish(end, {k: v for link in self.links[name] for k, v in samples.get(link, {}).items()})

    def page(self, name):
        site = Site(f"http://{self.pages[name]}")
        return "".join(site.call(60, below=path).answer().body.decode() for path in ("/", "/metrics"))

    def locks(self, name):
        """As stored: expiry must not be what removed them."""
        return [
            meter for meter, lock in self.agencies[name].locks.items() if lock and lock["user_id"] == "us"
        ]


def night_road():
    road = read_scenario("commute")

    def moved(profiles):
        return {
            key: Profile(tuple(max(t + SHIFT_S, 0.0) for t in p.times_s), p.values)
            for key, p in profiles.items()
        }

    return replace(
        road,
        demands=moved(road.demands),
        splits=moved(road.splits),
        events=tuple(replace(event, time_s=event.time_s + SHIFT_S) for event in road.events),
        start_s=road.start_s + SHIFT_S,
        end_s=road.end_s + SHIFT_S,
        dt_s=15.0,
    )


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def spoiling(part, change):
    @contextmanager
    def fault(soak, name):
        soak.agencies[name].spoil = lambda path, answer: change(soak, answer) if part in path else answer
        yield
        soak.agencies[name].spoil = None

    return fault


def rewriting(change):
    return spoiling(
        "det_sample", lambda soak, answer: (200, change(gzip.decompress(answer[1]).decode()).encode(), {})
    )


def hang(soak, answer):
    """Once, for longer than any call may take."""
    if not soak.has_hung:
        soak.has_hung = True
        time.sleep(25)
    return 503, b"", {}


@contextmanager
def new_password(soak, name):
    agency = soak.agencies[name]
    agency.users["us"] = password = f"{SECRET}-{soak.now}"
    before = agency.refused_logins
    yield
    (soak.folder / name / "password").write_text(password)
    soak.check(agency.refused_logins - before <= 5, f"{agency.refused_logins - before} refused logins")


@contextmanager
def police_panel(soak, name):
    soak.agencies[name].faults = dict.fromkeys(soak.agencies[name].locks, "police panel")
    yield
    soak.agencies[name].faults = {}


@contextmanager
def operators_locks(soak, name):
    locks, theirs = soak.agencies[name].locks, {"reason": "maintenance", "user_id": "operator"}
    locks.update(dict.fromkeys(locks, theirs))
    yield
    soak.check(all(lock == theirs for lock in locks.values()), "an operator's lock was touched")
    locks.update(dict.fromkeys(locks))


@contextmanager
def full_disk(soak, name):
    """Its process may write no file beyond its first byte."""
    soak.running[name].rlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    yield
    soak.running[name].rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


@contextmanager
def log_emptied(soak, name):
    yield
    max((soak.folder / name / "log").glob("*.jsonl")).write_text("")


@contextmanager
def second_copy(soak, name):
    done = subprocess.run(soak.command(name), capture_output=True, text=True, timeout=300, check=False)
    soak.check(done.returncode == 2 and "another process" in done.stderr, "a second copy was not refused")
    yield


@contextmanager
def day_lost(soak, name):
    yield
    shutil.rmtree(max((soak.folder / name / "history").iterdir()))


def stopping(number):
    @contextmanager
    def fault(soak, name):
        soak.check(soak.locks(name), "it held no lock when it was stopped")
        soak.stop(name, number)
        soak.check(number == signal.SIGKILL or not soak.locks(name), "a stop left locks")
        yield
        soak.agencies[name].rates()
        soak.check(not soak.locks(name), "a lock did not expire")
        soak.start(name)

    return fault


# Each with what the region must report; or for one that is stopped, its neighbour.
FAULTS = {
    "feed down": (spoiling("det_sample", lambda *_: (503, b"", {})), "feed"),
    "SIGKILL": (stopping(signal.SIGKILL), "link_down"),
    "SIGHUP": (stopping(signal.SIGHUP), "link_down"),
    "zeros": (rewriting(lambda text: re.sub(r"(flow|occ)='[^']*'", r"\1='0'", text)), "zeros"),
    "API down": (spoiling("api", lambda *_: (500, b"", {})), "write_failed"),
    "feed cut short": (rewriting(lambda text: text[: len(text) // 2]), "feed"),
    "new password": (new_password, "write_failed"),
    "full disk": (full_disk, "log_failed"),
    "police panel": (police_panel, "write_failed"),
    "foreign sample": (
        rewriting(lambda text: text.replace("</t", "<sample sensor='x' flow='N/A'/>\n</t")),
        None,
    ),
    "operator's locks": (operators_locks, "operator_lock"),
    "wrong year": (rewriting(lambda text: text.replace(" 2026'", " 2062'")), "feed"),
    "log emptied": (log_emptied, None),
    "feed hangs": (spoiling("det_sample", hang), "feed"),
    "API hangs": (spoiling("api", hang), "write_failed"),
    "second copy": (second_copy, None),
    "learned day lost": (day_lost, None),
}
ONCE = ("SIGKILL", "SIGHUP")  # early, since memory is judged over a process's life


def soak_day(soak, date, title, number):
    fault, kind = FAULTS[title]
    problems, hours = [], spans(date, ZONE, FROM_S, TO_S)
    soak.check = lambda holds, problem: holds or problems.append(problem)
    soak.scale, soak.has_hung = soak.random.uniform(0.98, 1.02), False
    soak.run_until(hours[0].start + FAULT_S[0])
    locking = [name for name in NAMES if soak.locks(name)]
    needs_locks = kind in ("write_failed", "operator_lock") or title in ONCE
    if needs_locks and not locking:
        soak.run_until(hours[-1].end + 60)
        return None, ["no region held a lock, so the fault could not be made"]
    name = (locking if needs_locks else NAMES)[number % len(locking if needs_locks else NAMES)]
    witness = name if title not in ONCE else "r1" if name == "r2" else "r2"
    with fault(soak, name):
        soak.run_until(hours[0].start + FAULT_S[1])
        page = soak.page(witness)
    soak.run_until(hours[-1].end)
    soak.check(not any(map(soak.locks, NAMES)), "locks were left at the end of the hours")
    logs = {each: list(read_log(soak.folder / each / f"log/{date}.jsonl")) for each in NAMES}
    kinds = {each: {line.fault for line in logs[each] if isinstance(line, Trouble)} for each in NAMES}
    if kind is not None:
        soak.check(kind in kinds[witness], f"{kind} is not in the log")
        soak.check(f"<td>{kind}</td>" in page, f"{kind} is not on the page")
        soak.check(f'rampmesh_faults_total{{kind="{kind}"}}' in page, f"{kind} is not in the metrics")
    others = set().union(*kinds.values()) - ({kind} | FOLLOW if kind else {"history"})
    soak.check(not others, f"false alarms: {sorted(others)}")
    soak.check(SECRET not in page + repr(logs), "the password shows")
    last = [[line for line in logs[each] if isinstance(line, Planned)][-1] for each in NAMES]
    soak.check(all(line.team == [*NAMES] for line in last), "the last plan was not made by all three")
    days = {tuple([line for line in logs[each] if isinstance(line, Began)][-1].history) for each in NAMES}
    soak.check(len(days) == 1 and (min(days) or number == 0), f"their days of history are {days}")
    sets = sum(
        "set" in line.states.values() for each in NAMES for line in logs[each] if isinstance(line, Advice)
    )
    return f"{name}, {len(min(days))} days of history, {sets} rates set", problems


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--keep", type=Path, help="leave the regions' files and logs in this new folder")
    arguments, failures, memory = parser.parse_args(), 0, []
    first, started = CHANGE - datetime.timedelta(arguments.days // 2), time.monotonic()
    titles = [*FAULTS, *[title for title in FAULTS if title not in ONCE] * math.ceil(arguments.days / 10)]
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under `nohup` the regions would rightly ignore it
    with ExitStack() as stack:
        soak = Soak(arguments.keep or Path(stack.enter_context(tempfile.TemporaryDirectory())), first)
        soak.set_up(stack)
        for number, title in enumerate(titles[: arguments.days]):
            date = first + datetime.timedelta(number)
            what, problems = soak_day(soak, date, title, number)
            memory.append([soak.running[name].memory_info().rss / 2**20 for name in NAMES])
            failures += len(problems)
            sizes = " ".join(f"{size:.1f}" for size in memory[-1])
            print(f"{date} {title:17}{what}; {sizes} MB; {'; '.join(problems) or 'ok'}", flush=True)
        seconds = sum(sum(process.cpu_times()[:2]) for process in soak.running.values())
        failures += sum(soak.stop(name, signal.SIGTERM) != 0 for name in NAMES)
        failures += sum(SECRET in path.read_text() for path in soak.folder.glob("*.console"))
    settled = np.array(memory[min(SETTLED_DAYS, len(memory)) - 1 :])
    growth = (settled - settled[0]).max(axis=0)
    print(f"Most growth of memory after day {SETTLED_DAYS}: {', '.join(f'{size:.1f}' for size in growth)} MB")
    print(f"{failures} problems, in {time.monotonic() - started:.0f} s; the regions used {seconds:.0f} s")
    sys.exit(bool(failures or growth.max() > MOST_GROWTH_MB))


if __name__ == "__main__":
    main()

"""A region day after day: its hours, its history, its log and its ways of stopping."""

import datetime
import logging
import math
import os
import re
import shutil
import signal
import tomllib
import zoneinfo
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("prometheus_client")
pytest.importorskip("zmq")

import tomli_w
from prometheus_client import generate_latest

import rampmesh
from rampmesh.cli.main import main
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Profile
from rampmesh.dynamics.trained_law import RampSettings, TrainedLaw
from rampmesh.formats.scenarios import read_scenario
from rampmesh.plants.live.clocks import WallClock
from rampmesh.regions.config import hours_of, read_config, settings_of
from rampmesh.regions.console import console
from rampmesh.regions.day import Day
from rampmesh.regions.history import Earlier, chosen
from rampmesh.regions.hours import spans
from rampmesh.regions.journal import Journal
from rampmesh.regions.learning import learned_day
from rampmesh.regions.service import Region, serve
from rampmesh.regions.stand_in import Iris, serve_agencies
from rampmesh.regions.status import Status
from rampmesh.results import region_log as log
from rampmesh.results.law import read_law, write_law

ZONE = zoneinfo.ZoneInfo("America/Chicago")
ROAD = {
    "scenario.toml": 'start = "00:00"\nend = "24:00"\ndt_s = 30\n[units]\nlength = "km"\nspeed = "km/h"',
    "link.csv": """link_id,facility_type,from_node_id,to_node_id,length,lanes,capacity,free_speed,meter
in,entrance,,a,,2,2000,,
m1,mainline,a,b,1,2,2000,100,
off,off_ramp,b,,,1,,,
m2,mainline,b,c,1,2,2000,100,
on,on_ramp,,c,,1,1800,,yes
m3,mainline,c,d,1,2,2000,100,""",
    "demand.csv": "link_id,time,flow_veh_h\nin,00:00,2000\non,00:00,300",
    "split.csv": "from_link_id,to_link_id,time,split_ratio\nm1,off,00:00,0.1",
    "detector.csv": "detector_id,link_id,category\nm1,m1,\nm2,m2,\nm3,m3,\non,on,passage\nq,on,queue",
}
LAW = TrainedLaw({"on": RampSettings(*[1.0] * len(RampSettings._fields))})
COUNTS = {"m1": 25, "m2": 20, "m3": 25, "on": 5, "q": 5}  # in 30 s


def write_road(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in ROAD.items():
        (folder / name).write_text(text)
    return folder


def moment(text):
    return datetime.datetime.fromisoformat(text).replace(tzinfo=ZONE).timestamp()


class Agency:
    """Steady traffic behind a stand-in, on a clock that waits for the region."""

    def __init__(self, folder, start, end, **top):
        self.folder, self.now, self.end, self.scale = folder, moment(start), moment(end), 1
        self.iris, self.hook = Iris(["on"], {"us": "secret"}, lambda: self.now, ZONE), lambda: None
        self.server = serve_agencies("127.0.0.1:0", {"a": self.iris}, self.move_to)
        url, self.file = f"http://127.0.0.1:{self.server.server_address[1]}/a", folder / "region.toml"
        config = tomllib.loads(self.file.read_text()) if self.file.exists() else {"name": "r1"}
        config |= {"timezone": ZONE.key, "settings": {"update": 5, "horizon": 5, "controller": "rule"}, **top}
        config["field"] = {"feed": f"{url}/iris_xml/det_sample.xml.gz", "clock": f"{url}/clock"}
        config["iris"] = {"url": f"{url}/iris", "user": "us", "password_file": "p", "write_rates": True}
        config.pop("status", None)
        (folder / "p").write_text("secret\r\n")
        self.file.write_text(tomli_w.dumps(config))

    def move_to(self, _, asked):
        self.now = max(self.now, asked)
        end = (self.now - 26) // 30 * 30
        counts = {name: self.scale * (count + int(end / 30) % 3 - 1) for name, count in COUNTS.items()}
        self.iris.publish(end, {name: (count, count / 250) for name, count in counts.items()})
        self.hook()
        return self.now if self.now < self.end else math.inf

    def run(self):
        self.region = Region(self.file)
        with pytest.raises(rampmesh.InputError, match="rehearsal has ended"):
            self.region.serve()

    def lines(self, kind):
        return [x for path in log.log_files(self.folder) for x in log.read_log(path) if isinstance(x, kind)]

    def close(self):
        self.server.close()


@pytest.fixture
def agency(tmp_path):
    with ExitStack() as stack:

        def make(start, end, from_="07:00", to="07:10", folder=None, **top):
            made = Agency(folder or write_road(tmp_path), start, end, **{"from": from_, "to": to}, **top)
            return stack.enter_context(closing(made))

        yield make


@pytest.fixture
def metering(monkeypatch):
    step = Day.step
    monkeypatch.setattr(Day, "step", lambda day, seen: replace(step(day, seen), rates_veh_h={"on": 700.0}))


@pytest.mark.parametrize(("date", "hours"), [("2026-03-08", 23), ("2026-11-01", 25), ("2026-11-02", 24)])
def test_days_meet_and_keep_to_the_clock_when_it_changes(date, hours):
    date = datetime.date.fromisoformat(date)
    today, [tomorrow] = (spans(date + datetime.timedelta(days), ZONE, 0, 86400) for days in (0, 1))
    assert sum(span.end - span.start for span in today) == 3600 * hours
    assert (today[0].start, today[-1].end) == (moment(str(date)), tomorrow.start)
    assert [span.start for span in spans(date, ZONE, 5 * 3600, 9 * 3600)] == [moment(f"{date} 05:00")]


@pytest.mark.parametrize(
    ("start", "end", "times"),
    [
        ("2026-01-05 23:46", "2026-01-06 00:07", ["23:50", "23:55", "00:00", "00:05"]),
        ("2026-03-08 01:46", "2026-03-08 03:07", ["01:50", "01:55", "03:00", "03:05"]),
    ],
)
def test_no_plan_is_missed_and_no_meter_let_go_at_midnight_or_a_change(agency, metering, start, end, times):
    road, locked = agency(start, end, "00:00", "24:00", history_days=0), []
    road.hook = lambda: locked.append(bool(road.iris.rates()))
    road.run()
    planned = [line for line in road.lines(log.Planned) if line.team]
    assert [f"{line.time_s // 3600:02.0f}:{line.time_s % 3600 / 60:02.0f}" for line in planned] == times
    assert [line.fault for line in road.lines(log.Trouble)] == ["released"]  # until its first update
    assert all(locked[locked.index(True) :]) and not road.iris.rates()


@pytest.mark.parametrize("name", ["SIGHUP", "SIGQUIT", "SIGTERM", "SIGINT"])
def test_every_way_of_stopping_takes_the_locks_off_even_in_mid_write(agency, metering, name):
    number = getattr(signal, name)
    road, usual = agency("2026-01-05 06:56", "2026-01-05 08:00"), signal.signal(number, signal.SIG_DFL)
    answer, sent = road.iris.answer, []
    if name == "SIGINT":
        signal.signal(number, signal.default_int_handler)

    def stop_at_first_lock(method, *rest):
        if method == "PATCH" and not sent:
            sent.append(os.kill(os.getpid(), number))
        return answer(method, *rest)

    road.iris.answer = stop_at_first_lock
    try:
        with pytest.raises(KeyboardInterrupt):
            serve(road.file)
    finally:
        signal.signal(number, usual)
    assert sent and road.iris.locks == {"on": None}


def test_an_error_takes_the_locks_off_and_is_logged(agency, metering, monkeypatch):
    road = agency("2026-01-05 06:56", "2026-01-05 08:00")
    monkeypatch.setattr(Day, "_note_fallback", lambda day: 1 / (not road.iris.rates()))
    with pytest.raises(ZeroDivisionError):
        serve(road.file)
    assert [line.fault for line in road.lines(log.Trouble)] == ["stopped"] and not road.iris.rates()


def test_zeros_a_lost_log_and_the_ages_show_on_the_page_and_in_the_metrics(agency):
    road, seen = agency("2026-01-05 06:56", "2026-01-05 07:30", to="07:25"), {}
    path = road.folder / "log/2026-01-05.jsonl"

    def happen():
        if road.now == moment("2026-01-05 07:04"):
            road.scale = 0
            path.unlink()
            path.mkdir()
        elif road.now == moment("2026-01-05 07:14"):
            status = Status(road.region.journal, road.region.mesh, "r1")
            seen.update(page=status.page(), metrics=generate_latest(status._registry).decode())
            path.rmdir()
            with pytest.raises(rampmesh.InputError, match="another process"):
                shutil.rmtree(path.parent)
                serve(road.file)
            seen["refused"] = True

    road.hook = happen
    road.run()
    metrics = dict(re.findall(r"^rampmesh_(\S+) (\S+)$", seen["metrics"], re.MULTILINE))
    assert (metrics["reading_age_seconds"], metrics["plan_age_seconds"]) == ("600.0", "510.0")
    for kind in ("zeros", "blind", "log_failed"):
        assert metrics[f'wrong{{kind="{kind}"}}'] == "1.0" and kind in seen["page"].partition("Signs of")[0]
        assert kind in [line.fault for line in road.lines(log.Trouble)]  # once it could be written
    assert seen["refused"] and metrics['detectors{state="ok"}'] == "0.0"


@pytest.mark.parametrize("rotate", [lambda path: path.write_text(""), lambda path: path.unlink()])
def test_a_log_that_is_rotated_can_still_be_read(tmp_path, rotate):
    journal, path = Journal(tmp_path), tmp_path / "2026-01-05.jsonl"
    journal.write(log.Began(0, 1, "r1", "2026-01-05", "shadow", [], [], [], {}))
    rotate(path)
    journal.note(1, "feed", "lost")
    assert [type(line) for line in log.read_log(path)] == [log.Began, log.Trouble]


def test_a_jump_of_the_machines_clock_is_noticed():
    clock, jumps = WallClock(), []
    clock.on_jump, clock._offset = jumps.append, clock._offset + 3600
    clock.wait_until(0)
    assert jumps == [pytest.approx(-3600, abs=1)]


def test_it_learns_each_day_and_keeps_the_latest(agency):
    road = agency("2026-01-05 06:29", "2026-01-08 07:01", history_days=2)
    road.run()
    days = [[], ["2026-01-05"], ["2026-01-05", "2026-01-06"], ["2026-01-06", "2026-01-07"]]
    assert [line.history for line in road.lines(log.Began)] == days and not road.lines(log.Trouble)
    assert sorted(os.listdir(road.folder / "history")) == [f"learned-{day}" for day in days[-1]]
    day, times = read_scenario(road.folder / "history/learned-2026-01-07"), [7 * 3600, 12 * 3600]
    assert day.demands["in"].at(times) == pytest.approx([3000, 2000], rel=0.05)
    assert day.demands["on"].at(times) == pytest.approx([600, 300], rel=0.05)
    assert road.lines(log.Traffic)[-1].usual.flow_veh_h[0] == pytest.approx(3000, rel=0.02)


def test_a_learned_day_is_nearer_to_the_truth_than_the_usual_one():
    usual = read_scenario("commute-monday")
    today = rampmesh.run("commute-wednesday", controller="none")
    network, steps = build_network(usual, today.dt_s), round(300 / today.dt_s)

    def blocks(result):
        order = [[link.id for link in result.links].index(link.id) for link in network.stores]
        flow = result.trace.flow[: len(result.trace.flow) // steps * steps, order] * 3600 / today.dt_s
        return flow.reshape(-1, steps, len(order)).mean(axis=1), result.trace.vehicles[steps::steps, order]

    flow, vehicles = blocks(today)
    read = np.where(
        [link.kind == "on_ramp" or i % 2 == 0 for i, link in enumerate(network.stores)], flow, np.nan
    )
    density = vehicles[:, : len(network.cells)] / [link.length_km for link in network.cells]
    density[np.isnan(read[:, : len(network.cells)])] = np.nan
    traffic = [
        log.Traffic(
            usual.start_s + 300 * i,
            log.State(row.tolist(), density[i].tolist()),
            None,
            vehicles[i].tolist(),
            {},
        )
        for i, row in enumerate(read)
    ]
    days = usual, learned_day(network, traffic)
    errors = [np.abs(blocks(rampmesh.run(day, controller="none"))[0] - flow).mean() for day in days]
    assert errors[1] < 0.5 * errors[0]


def test_a_weekend_is_forecast_from_weekends_if_there_are_any():
    days = [Earlier(label, Profile.constant(0)) for label in ("monday", "2026-01-09", "2026-01-10")]
    sunday, monday = datetime.date(2026, 1, 11), datetime.date(2026, 1, 12)
    assert chosen(days, sunday, 5) == days[2:] and chosen(days[:2], sunday, 5) == days[:2]
    assert chosen(days, monday, 5) == days[:2] and chosen(days, monday, 1) == days[1:2]


def split(tmp_path, *days, status=0, more=()):
    history = [str(write_road(tmp_path / day)) for day in days]
    flags = ["--cuts", "m2", "--from", "07:00", "--to", "07:10", "--out", str(tmp_path / "split")]
    road, flags = str(write_road(tmp_path / "road")), [*flags, *more]
    assert main(["region", "split", road, *flags, *(["--history", *history] if days else [])]) == status
    return tmp_path / "split"


@pytest.fixture
def untuned(monkeypatch):
    monkeypatch.setattr("rampmesh.regions.split._local", lambda job, name: {})


@pytest.mark.parametrize("lacks", ["learned", "given"])
def test_neighbours_plan_with_the_days_that_both_have_or_apart(
    agency, untuned, tmp_path, free_address, lacks
):
    out, addresses = split(tmp_path, "2025-12-01"), {"r1": free_address(), "r2": free_address()}
    assert main(["region", "keys", str(out)]) == 0
    roads = []
    for name, other in (("r1", "r2"), ("r2", "r1")):
        neighbours = {other: {"address": addresses[other], "public_key": f"{other}.pub"}}
        top = {"listen": addresses[name], "neighbours": neighbours, "silence_s": 100}
        top["muster_s"] = 100 if lacks == "learned" else 1  # apart, one may have left when the other plans
        roads.append(agency("2026-01-07 06:56", "2026-01-07 07:06", folder=out / name, **top))
        for date in ("2026-01-05", "2026-01-06")[name == "r2" and lacks == "learned" :]:
            day = shutil.copytree(out / name / "history/1-2025-12-01", out / name / f"history/learned-{date}")
            shutil.copy(out / name / "usual.csv", day / "read.csv")
    if lacks == "given":
        (out / "r2/history/1-2025-12-01").rename(out / "r2/history/1-2025-12-02")
        for road, other in zip(roads, roads[::-1], strict=True):  # nobody musters, so each is made to wait
            road.hook = lambda road=road, other=other: meet(road, other)
    with ThreadPoolExecutor() as pool:
        list(pool.map(Agency.run, roads))
    faults = [line.detail for line in roads[0].lines(log.Trouble)]
    if lacks == "given":
        assert roads[0].lines(log.Planned)[0].team == ["r1"] and "other days of history" in faults[0]
    else:
        assert [line.team for road in roads for line in road.lines(log.Planned)] == [["r1", "r2"]] * 4
        assert [road.lines(log.Began)[-1].history for road in roads] == [["2025-12-01", "2026-01-06"]] * 2
        assert faults == ["r2 plans without 2026-01-05, and so does this region today"]


def meet(road, other):
    """Each knows the other's terms before its first update, and stays until that one is made."""
    clock = WallClock()
    end = clock.now() + 100
    while clock.now() < end:
        with suppress(AttributeError):
            if road.now == moment("2026-01-07 06:59"):
                if any(route.standing.terms for route in road.region.mesh.routes.values()):
                    return
            elif road.now != moment("2026-01-07 07:01") or other.region.journal.planned:
                return
        clock.wait_until(clock.now() + 0.01)


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_splitting_again_changes_all_or_nothing_and_leaves_no_stale_day(tmp_path, untuned, capsys):
    out = split(tmp_path)
    split(tmp_path, "2025-03-03", "2025-03-04")
    assert read_config(out / "r1/region.toml").history == ("history",)
    (tmp_path / "law").mkdir()
    write_law(LAW, read_scenario(tmp_path / "road"), tmp_path / "law")
    split(tmp_path, "2025-03-04", "2025-03-05", more=["--law", str(tmp_path / "law")])
    assert sorted(os.listdir(out / "r2/history")) == ["1-2025-03-04", "2-2025-03-05"]
    laws = [read_law(settings_of(read_config(file), file).law) for file in sorted(out.glob("r?/region.toml"))]
    assert [law.ramps for law in laws] == [{}, LAW.ramps]
    before = files(out)
    flags = ["--cuts", "m3", "--history", "commute", "--out", str(out)]  # another road's
    assert main(["region", "split", str(tmp_path / "road"), *flags]) == 2 and files(out) == before
    (out / "r2/history/1-2025-03-04/demand.csv").write_text("edited")
    before = files(out)
    assert files(split(tmp_path, "2025-03-05", status=2)) == before and "move it" in capsys.readouterr().err


@pytest.mark.parametrize(("text", "hour"), [("1500", 15), ("7", 7), ('"3 pm"', 15), ("15:00:00", 15)])
def test_hours_read_as_in_a_config_file(tmp_path, text, hour):
    (path := tmp_path / "region.toml").write_text(f'name = "r1"\nfrom = {text}')
    assert hours_of(read_config(path), path) == (3600 * hour, None)


IRIS = '[iris]\nuser = "us"\npassword_file = "p"\nwrite_rates = true\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from = 25200", "from: '25200' is not a time"),
        ('[field]\nfeed = "http://jo:hunter2@iris.invalid/feed"', "field.feed: must use https"),
        ('[field]\nfeed = "https://jo:hun/ter2@iris.invalid/feed"', "field.feed: is not a URL"),
        ('[field]\nfeed = "ftp://jo:hunter2@iris.invalid/feed"', "field.feed: must start with https"),
        (f'{IRIS}url = "http://127.0.0.1.invalid/iris"', "iris.url: must use https"),
        (f'{IRIS}url = "https://iris.invalid"\nreason = "ours"', "must be testing or incident"),
    ],
)
def test_what_is_unsafe_is_refused_when_the_file_is_read_with_no_password_shown(tmp_path, text, message):
    (path := tmp_path / "region.toml").write_text(f'name = "r1"\n{text}')
    with pytest.raises(rampmesh.InputError, match=message) as error:
        hours_of(read_config(path), path)
    assert "ter2" not in str(error.value)


def test_a_console_that_nobody_reads_holds_nothing_up(monkeypatch):
    monkeypatch.setattr("rampmesh.regions.console._LAST_LINES_S", 0.1)
    reading, writing = os.pipe()
    with console(writing):
        for _ in range(300):
            logging.getLogger("rampmesh.region").info("x" * 999)
    with open(reading, "rb") as pipe:
        assert pipe.read(300_000).count(b"\n") == 300
    os.close(writing)

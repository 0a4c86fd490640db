"""The live field: its feed, the health of its detectors, and its locks on a stand-in for IRIS."""

import datetime
import gzip
import json
import math
import threading
import zoneinfo
from contextlib import closing, suppress

import numpy as np
import pytest

pytest.importorskip("prometheus_client")
pytest.importorskip("zmq")

from rampmesh.dynamics.estimation.readings import VEHICLE_KM
from rampmesh.dynamics.network import build_network
from rampmesh.formats.detectors.loops import Loop
from rampmesh.formats.detectors.readings import read_readings
from rampmesh.formats.scenarios import read_scenario
from rampmesh.plants.live.clocks import Unpaced
from rampmesh.plants.live.field import Live, Wiring
from rampmesh.plants.live.health import Detector, Health
from rampmesh.plants.live.locks import Account, Locks
from rampmesh.plants.live.web import NoAnswer, Site
from rampmesh.protocols import Command
from rampmesh.regions.detectors import detectors_of
from rampmesh.regions.feeds import IrisFeed
from rampmesh.regions.hours import midnight_of
from rampmesh.regions.stand_in import Iris, serve_agencies
from rampmesh.regions.status import Quiet, Server
from rampmesh.settings import Settings

ZONE = zoneinfo.ZoneInfo("America/Chicago")
MIDNIGHT, START_S = midnight_of(datetime.date(2026, 1, 5), ZONE), 7 * 3600.0
NETWORK = build_network(read_scenario("commute"))
CELL, LANES = NETWORK.cells[0].id, NETWORK.cells[0].lanes
LOOPS = [Detector(link.id, link.id, "mainline") for link in NETWORK.cells]
LOOPS += [Detector(link.id, link.id, "passage") for link in NETWORK.sources]


class Road:
    """A Live on steady traffic, whose meters are on-1 and on-2."""

    def __init__(self, writes=True, password="secret", ahead_s=0.0):
        self.password, self.gaps, self.causes = password, [], {}
        self.clock, self.dead, self.advised = Unpaced(MIDNIGHT + START_S - 180), set(), {}
        self.iris = Iris(["M 1/a", "on-2"], {"us": "secret"}, lambda: self.clock.now() - ahead_s, ZONE)
        self.server = serve_agencies("127.0.0.1:0", {"a": self.iris})
        url = f"http://127.0.0.1:{self.server.server_address[1]}/a"
        self.feed, self.published = IrisFeed(f"{url}/iris_xml/det_sample.xml.gz", ZONE), 0.0
        locks = Locks(Account(f"{url}/iris", "us", lambda: self.password)) if writes else None
        wiring = Wiring(self.clock, self, LOOPS, {"on-1": "M 1/a", "on-2": "on-2"}, locks)
        self.locks, self.url = locks, url
        self.ahead_s, self.period_s = ahead_s, 30.0
        self.live = Live(NETWORK, wiring, MIDNIGHT, (START_S, 1000), Settings(), self)
        self.live.read()

    def poll(self, now):
        if (end := (now - self.ahead_s - 26) // 30 * 30) > self.published and "feed" not in self.dead:
            self.published, wobble = end, int(end / 30) % 3
            self.iris.publish(end, {d.name: (8 + wobble, 0.05) for d in LOOPS if d.name not in self.dead})
        return self.feed.poll(now)

    @property
    def trouble(self):
        return self.feed.trouble

    def gap(self, cause):
        self.gaps += [cause] * bool(cause)

    def period(self, *_):
        pass

    def advice(self, time_s, wishes, settings):
        self.advised = {link: setting.state for link, setting in settings.items()}
        self.causes = {link: setting.cause for link, setting in settings.items()}

    def show(self, seconds, **rates):
        self.live.apply(
            Command({name.replace("_", "-"): rate for name, rate in rates.items()}, hold_s=seconds)
        )
        return self.iris.rates()

    def close(self):
        self.server.close()


@pytest.fixture
def road():
    with closing(Road()) as road:
        yield road


def test_rates_are_whole_bounded_and_taken_off(road):
    assert road.show(60, on_1=600.2, on_2=100) == {"M 1/a": 601, "on-2": 240}
    assert road.iris.locks["on-2"] == {
        "reason": "testing",
        "rate": 240,
        "expires": "2026-01-05T13:03:00+00:00",
        "user_id": "us",
    }
    assert road.live.read().readings.controls[-1].min() * 3600 / NETWORK.dt_s == pytest.approx(240)
    road.iris.sessions.clear()  # the login lapses
    assert road.show(600, on_1=700, on_2=1800) == {"M 1/a": 700}  # IRIS would hold 1800 down to 1714
    road.live.release()
    assert not any(road.iris.locks.values())


def test_shadow_mode_never_calls_the_api():
    with closing(Road(writes=False)) as road:
        assert road.show(120, on_1=600) == {} and not road.iris.sessions
        assert road.advised == {"on-1": "advised"}
        assert np.isinf(road.live.read().readings.controls).all()


@pytest.mark.parametrize("ahead_s", [0, 5, 45])
def test_the_meters_of_a_dead_region_are_the_agencys_within_five_minutes(ahead_s):
    with closing(Road(ahead_s=ahead_s)) as road:
        assert road.show(75, on_1=600)
        road.clock.wait_until(road.clock.now() + 240)
        assert road.iris.rates() == {}


@pytest.mark.parametrize("user", ["jo", "us"])
def test_an_operators_lock_is_neither_replaced_nor_removed(road, user):
    road.show(60, on_1=600, on_2=600)
    road.iris.locks["on-2"] = theirs = {"reason": "maintenance", "user_id": user}
    assert road.show(120, on_1=500, on_2=500) == {"M 1/a": 500}
    assert road.advised == {"on-1": "set", "on-2": "operator"}
    road.live.release()
    assert road.iris.locks == {"M 1/a": None, "on-2": theirs}
    road.iris.locks["on-2"] = None
    assert road.show(60, on_2=500) == {"on-2": 500}


def test_a_refused_login_and_a_lost_server_stop_nothing(road):
    with closing(Road(password="wrong")) as other:
        assert other.show(60, on_1=600) == {} and other.advised["on-1"] == "failed"
    road.server.close()
    road.show(60, on_1=600)
    assert road.advised["on-1"] == "failed" and road.live.read() is not None


def test_meters_are_released_where_nothing_is_seen(road):
    road.dead = {"on-1"}
    assert road.show(300, on_1=600, on_2=600) == {"on-2": 600}
    assert road.advised["on-1"] == "unseen" and road.live.can_plan
    road.dead = {"feed"}
    assert road.show(240, on_1=600, on_2=600) == {} and not road.live.can_plan
    assert np.isfinite(list(road.live.read().vehicles.values())).all()
    road.dead = set()
    assert len(road.show(120, on_1=600, on_2=600)) == 2 and road.live.can_plan
    road.dead = {link.id for link in NETWORK.cells}
    assert road.show(300, on_1=600, on_2=600) == {} and not road.live.can_plan


def test_the_stand_in_refuses_what_iris_does():
    iris = Iris(["m"], {"us": "secret"}, lambda: MIDNIGHT, ZONE)
    cookie = iris.answer("POST", "iris/api/login", "", b'{"username": "us", "password": "secret"}')[2]
    cookie = cookie["Set_Cookie"].partition(";")[0]
    good = {"reason": "testing", "rate": 5000, "expires": "2026-01-05T00:05:00-06:00", "user_id": "us"}

    def patch(lock, cookie=cookie, meter="m"):
        return iris.answer(
            "PATCH", f"iris/api/ramp_meter/{meter}", cookie, json.dumps({"lock": lock}).encode()
        )[0]

    changes = [{"expires": "2026-01-05T01:05:00-06:00"}, {"expires": "2026-01-05T00:05:00.5-06:00"}]
    changes += [{"rate": 600.5}, {"user_id": "jo"}]
    assert {patch(good), *(patch(json.dumps(good | change)) for change in changes)} == {400}
    assert [patch(json.dumps(good), **other) for other in ({"cookie": ""}, {"meter": "x"}, {})] == [
        401,
        404,
        204,
    ]
    assert iris.rates() == {"m": 1714}


def test_lanes_add_up_and_faulty_ones_are_left_out():
    health = Health(NETWORK, [Detector(name, CELL, "mainline", "s", 0.005) for name in "abc"], 30.0)
    lane, gap = (1200.0, 100.0, 0.2), (math.nan,) * 3

    def read(**lanes):
        return health.rows(dict.fromkeys("abc", lane) | lanes)[:2, 0]

    assert read() == pytest.approx([3600, 36 * VEHICLE_KM / LANES])
    for wrong in ((40_000.0, 100.0, 0.1), (1200.0, 400.0, 0.1), (1200.0, 100.0, 1.5), (-120.0, 100.0, 0.1)):
        assert read(a=wrong)[0] == 3600 and health.states["a"] == "impossible"
    assert np.isnan(read(a=gap, b=gap)).all() and health.states == {"a": "missing", "b": "missing", "c": "ok"}
    assert read(**dict.fromkeys("abc", (0.0, math.nan, 0.5))) == pytest.approx([0, 100 * VEHICLE_KM])
    assert np.isnan(health.rows(None)).all() and set(health.states.values()) == {"stale"}


@pytest.mark.parametrize(
    ("reading", "others_veh_h", "state"), [(1200, 1500, "stuck"), (0, 1500, "stuck"), (0, 120, "ok")]
)
def test_a_reading_that_never_changes_is_stuck_unless_the_road_is_empty(reading, others_veh_h, state):
    health, states = Health(NETWORK, [Detector(name, CELL, "mainline") for name in "abc"], 30.0), []
    for period in range(25):
        moving = (others_veh_h + 120.0 * (period % 2), 100.0, 0.1)
        health.rows({"a": (reading, math.nan, reading / 12000), "b": moving, "c": moving})
        states.append(health.states["a"])
    assert states == ["ok"] * 20 + [state] * 5 and health.states["b"] == "ok"


def test_a_real_file_is_read_once_and_only_at_its_time(data, tmp_path):
    path = tmp_path / "det_sample.xml.gz"
    feed, now = IrisFeed(str(path), ZONE), datetime.datetime(2018, 10, 7, 21, 23, tzinfo=ZONE).timestamp()
    assert feed.poll(now - 60) == [] and "No such file" in feed.trouble
    packed = gzip.compress((data / "iris/det_sample_2018-10-07.xml").read_bytes())
    path.write_bytes(packed[:500])  # while it is being written
    assert feed.poll(now - 30) == [] and feed.trouble
    path.write_bytes(packed)
    [(end, samples)] = feed.poll(now)
    assert end == now - 30 and samples["2374"] == pytest.approx((480, 112.654, 0.0339), rel=1e-4)
    assert feed.poll(now + 60) == []
    elsewhere = IrisFeed(str(path), datetime.UTC)
    assert elsewhere.poll(now) == [] and "timezone" in elsewhere.trouble


@pytest.mark.parametrize(
    ("fault", "cause"), [("offline", "no rate"), ("police panel", "police panel"), ("manual mode", "manual")]
)
def test_a_rate_is_set_only_when_the_status_shows_it(road, monkeypatch, fault, cause):
    monkeypatch.setattr("rampmesh.plants.live.locks._LOOKS_S", (0.0,))
    road.iris.faults["on-2"] = fault
    road.show(60, on_1=600, on_2=600)
    assert road.advised == {"on-1": "set", "on-2": "failed"} and cause in road.causes["on-2"]
    assert np.isfinite(road.live.read().readings.controls[-1]).sum() == 1
    road.iris.faults.clear()
    road.show(15, on_1=600, on_2=600)
    assert road.advised["on-2"] == "set"


def test_a_lock_that_cannot_be_read_yet_is_no_failure_and_is_taken_off(road, monkeypatch, until):
    monkeypatch.setattr("rampmesh.plants.live.locks._LOOKS_S", ())
    road.iris.delay_s = 0.3
    road.show(NETWORK.dt_s, on_1=600)
    assert road.advised == {"on-1": "sent"}
    road.live.release()
    until(lambda: road.iris.rates() == {} and not road.iris._coming)
    assert not any(road.iris.locks.values())


def test_a_refused_login_is_tried_seldom_and_a_new_password_at_once(road):
    road.show(60, on_1=600, on_2=600)
    road.iris.users["us"] = "changed"
    road.show(60, on_1=500, on_2=500)
    assert road.iris.refused_logins == 2  # the write, and one login
    assert all("login was refused" in cause for cause in road.causes.values())
    road.show(1200, on_1=500, on_2=500)
    assert road.iris.refused_logins <= 7
    road.password = "changed"
    assert road.show(60, on_1=400, on_2=400) == {"M 1/a": 400, "on-2": 400}


def test_a_second_copys_locks_are_reported_and_left_but_a_predecessors_are_taken_over(road):
    road.show(60, on_1=600)
    other, now = Locks(Account(f"{road.url}/iris", "us", lambda: "secret")), road.clock.now()
    other.write({"M 1/a": 900}, now, now + 170)
    assert road.show(60, on_1=600) == {"M 1/a": 900} and "another copy" in road.causes["on-1"]
    road.live.release()
    assert road.iris.rates() == {"M 1/a": 900}


def test_a_write_that_takes_effect_after_its_deadline_is_still_taken_off(road, monkeypatch):
    road.show(60, on_1=600)
    monkeypatch.setattr("rampmesh.plants.live.api.TIMEOUT_S", 0.1)
    monkeypatch.setattr("rampmesh.plants.live.api._DOUBT_S", 2.0)
    answer, unlocked, landed = road.iris.answer, threading.Event(), threading.Event()

    def slow(method, path, cookie, body):
        if b"700" in body:
            unlocked.wait(60)
        result = answer(method, path, cookie, body)
        if method == "PATCH":
            (landed if b"700" in body else unlocked).set()
        return result

    road.iris.answer = slow
    road.show(NETWORK.dt_s, on_1=700)
    monkeypatch.setattr("rampmesh.plants.live.api.TIMEOUT_S", 60.0)
    road.live.release()
    assert landed.wait(60) and not any(road.iris.locks.values())


def test_the_stand_in_reads_only_the_hours_of_an_offset_and_refuses_a_login_with_403():
    iris = Iris(["m"], {"us": "secret"}, lambda: MIDNIGHT, ZONE)  # 06:00 UTC
    assert iris.answer("POST", "iris/api/login", "", b'{"username": "us", "password": "x"}')[0] == 403
    iris.sessions["token"] = "us", "secret"
    lock = {"reason": "testing", "rate": 600, "expires": "2026-01-05T16:20:00+10:30", "user_id": "us"}
    body = json.dumps({"lock": json.dumps(lock)}).encode()  # which has truly expired
    assert iris.answer("PATCH", "iris/api/ramp_meter/m", "honeybee=token", body)[0] == 204


def test_detectors_with_no_lane_add_up_and_a_lanes_second_counts(tmp_path):
    loops = [Loop(name, "s", "mainline", lane, link=CELL) for name, lane in zip("abcd", "0011", strict=True)]
    health = Health(NETWORK, detectors_of(loops, NETWORK.scenario, "detector.csv"), 30.0)

    def flow(**flows):
        return health.rows({name: (flow, 100.0, 0.1) for name, flow in flows.items()})[0, 0]

    assert flow(a=600, b=720, c=1200, d=1440) == 600 + 720 + 1320
    assert flow(a=600, b=720, d=1440) == 600 + 720 + 1440
    (archive := tmp_path / "20240305").mkdir()  # and so they do in calibration and in a replay
    for name, count in zip("abcd", (5, 6, 10, 16), strict=True):
        np.full(2880, count, "i1").tofile(archive / f"{name}.v30")
    assert read_readings([archive], ["s"], loops).flow_veh_h[0, 0, 0] == 600 + 720 + 1560


@pytest.mark.parametrize(("before_veh_h", "periods"), [(1500, 1), (120, 7), (None, 20)])
def test_a_road_that_empties_everywhere_at_once_is_an_outage(before_veh_h, periods):
    health = Health(NETWORK, [Detector(name, CELL, "mainline") for name in "abc"], 30.0)
    if before_veh_h:
        health.rows(dict.fromkeys("abc", (before_veh_h, 100.0, 0.1)))
    flows = [health.rows(dict.fromkeys("abc", (0.0, math.nan, 0.0)))[0, 0] for _ in range(periods)]
    assert not any(flows[:-1]) and np.isnan(flows[-1]) and set(health.states.values()) == {"zero"}
    assert health.rows(dict.fromkeys("abc", (600.0, 100.0, 0.1)))[0, 0] == 1800


def sample_file(end, *samples):
    stamp = datetime.datetime.fromtimestamp(end, ZONE).strftime("%a %b %d %H:%M:%S %Z %Y")
    lines = [f"<traffic_sample time_stamp='{stamp}' period='30'>", "<sample sensor='a&amp;b' flow='600'/>"]
    return "\n".join([*lines, *samples, "</traffic_sample>"]).encode("latin-1")


@pytest.mark.parametrize(
    "odd",
    ["sensor='x' flow='N/A'", "flow='120'", "sensor='R&D' flow='0'", "sensor='\x01'", "sensor='x' occ=5"],
)
def test_a_bad_sample_costs_only_itself(tmp_path, odd):
    (tmp_path / "feed").write_bytes(
        sample_file(MIDNIGHT, f"<sample {odd}/>", '<sample sensor="c" occ="1.5"/>')
    )
    [(_, samples)] = IrisFeed(str(tmp_path / "feed"), ZONE).poll(MIDNIGHT + 26)
    assert samples["a&b"][0] == 600 and samples["c"][2] == 0.015


@pytest.mark.parametrize("error_s", [-3600, 60, 120, 86400 * 365])
def test_a_bad_stamp_costs_only_its_period(tmp_path, error_s):
    feed, ends = IrisFeed(str(tmp_path / "feed"), ZONE), []
    for period in range(5):
        (tmp_path / "feed").write_bytes(sample_file(MIDNIGHT + 30 * period + error_s * (period == 2)))
        ends += [end - MIDNIGHT for end, _ in feed.poll(MIDNIGHT + 30 * period + 30)]
    assert ends == [0, 30, 90, 120]


@pytest.mark.parametrize(
    "start", [b"HTTP/1.1 200 OK\r\nX: ", b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\n"]
)
def test_an_answer_that_trickles_is_given_up(start):
    hung_up = threading.Event()

    class Trickle(Quiet):
        def do_GET(self):
            self.wfile.write(start)
            with suppress(OSError):
                while not hung_up.wait(0.02):
                    self.wfile.write(b"x")
            hung_up.set()

    with closing(Server("127.0.0.1:0", Trickle)) as server:
        with pytest.raises(NoAnswer, match="in time"):
            Site(f"http://127.0.0.1:{server.server_address[1]}").call(0.5).answer()
        assert hung_up.wait(60)


def test_a_login_in_the_feeds_address_is_sent_and_never_shown():
    heard = []

    class Guarded(Quiet):
        def do_GET(self):
            heard.append(self.headers["Authorization"])
            self.answer(401)

    with closing(Server("127.0.0.1:0", Guarded)) as server:
        feed = IrisFeed(f"http://jo:se%2Fcret@127.0.0.1:{server.server_address[1]}/feed", ZONE, 60)
        assert feed.poll(MIDNIGHT) == [] and feed.trouble == "its server answers 401, and wants a login"
    assert heard == ["Basic am86c2UvY3JldA=="]

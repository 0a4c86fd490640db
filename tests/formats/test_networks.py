"""Networks from IRIS, TNTP and GMNS, and the manual's way from a map to a report."""

import gzip
import re
import shlex
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import rampmesh
from rampmesh.cli.main import main
from rampmesh.dynamics.network import longest_stable_step
from rampmesh.errors import InputError
from rampmesh.formats.maps import read_map


def node(name, east_km, north_km, more="", inside=""):
    place = f"lon='{-93 + east_km / 78.63:.6f}' lat='{45 + north_km / 111.195:.6f}'"
    return f"<r_node name='{name}' {place} {more}>{inside}</r_node>"


def station(name, east_km, north_km):
    loops = "".join(f"<detector name='{name}{lane}' lane='{lane}'/>" for lane in (1, 2))
    return node(name, east_km, north_km, f"station_id='{name}' lanes='2'", loops)


ON, OFF = "n_type='Entrance' lanes='1' ", "n_type='Exit' lanes='1' "
COMMON = "transition='Common' "
CORRIDORS = {
    "route='Side St' dir=''": [node("sign", 9, 9)],
    "route='I-1' dir='NB'": [
        station("S1", 0, 0),
        node("a", 0, 1, OFF + "forks='b'"),
        node("c", 0, 2, ON),
        node("d", 0, 2.5, OFF + "label='I-2 EB' forks='e'"),
        node("f", 0, 3, "n_type='Entrance' lanes='2'"),
        node("g", 0, 4, "n_type='Exit' lanes='2' forks='h'"),
        station("S2", 0, 5),
    ],
    "route='I-1 CD' dir='NB'": [
        node("b", 0, 1, ON + COMMON),
        node("i", 0.1, 1.5, ON, "<meter name='M1'/>"),
        node("j", 0.1, 1.7, OFF + "label='E Jct I-2 EB'"),
        node("k", 0, 2, OFF + COMMON + "forks='c'"),
    ],
    "route='I-2' dir='EB'": [
        station("S3", -2, 2.6),
        node("l", -0.6, 2.2, ON + "label='I-1 NB'"),
        node("e", -0.2, 2.8, ON, "<meter name='M2' storage='528'/>"),
        node("m", 0, 3, "n_type='Exit' lanes='2' forks='f' " + COMMON),
        node("h", 0, 4, "n_type='Entrance' lanes='2' " + COMMON),
        station("S4", 2, 4),
    ],
    "route='I-3' dir='EB'": [station("S5", 50, 0), station("S6", 50.5, 0)],
}


@pytest.fixture
def iris(tmp_path):
    corridors = (f"<corridor {name}>{''.join(nodes)}</corridor>" for name, nodes in CORRIDORS.items())
    (tmp_path / "city.xml").write_text(f"<tms_config>{''.join(corridors)}</tms_config>")
    return tmp_path / "city.xml"


def graph_of(road):
    return nx.DiGraph((link, way) for link, ways in road.turns.items() for way in ways)


def test_iris_corridors_are_joined_at_forks_labels_and_shared_roads(iris):
    road, _, stations, _ = read_map(iris, "all", None)
    assert {link.corridor for link in road.links} == {"I-1 NB", "I-1 CD NB", "I-2 EB", None}
    assert "are left out: I-3 EB (0.5 km)" in " ".join(road.notes)
    assert {link.id for link in road.links if link.is_source} == {
        "I1-NB-entrance",
        "I2-EB-entrance",
        "M1",
        "M2",
    }
    assert (road.link["to-M2"].corridor, road.link["M2"].storage_veh) == ("I-1 NB", 28)

    def passed(start, end):
        path = nx.shortest_path(graph_of(road), start, end)
        return list(dict.fromkeys(road.link[id_].corridor for id_ in path))

    assert passed(stations["S3"], stations["S4"]) == ["I-2 EB", "I-1 NB"]
    assert passed("M1", stations["S2"]) == ["I-1 CD NB", "I-1 NB"]
    [connector] = [link for link in road.links if not link.corridor]
    assert passed("M1", connector.id) == ["I-1 CD NB", None]
    assert [road.link[way].corridor for way in road.turns[connector.id]] == ["I-2 EB"]


def test_a_list_of_iris_routes_brings_their_collectors(iris):
    road = read_map(iris, "I-1,I-3", None).scenario
    assert {link.corridor for link in road.links} == {"I-1 NB", "I-1 CD NB", "I-3 EB"}
    assert read_map(iris, "I-1", "north").scenario.name == "I-1 NB"


@pytest.mark.parametrize(
    "samples",
    [
        {"S1": 1500, "S3": 600},
        {"S11": 1000, "S12": 2000, "S31": 600, "S32": 600, "S21": 100},
    ],
)
def test_a_reading_of_stations_or_of_loops_counts_all_lanes(iris, tmp_path, samples):
    rows = "".join(f"<sample sensor='{name}' flow='{flow}'/>" for name, flow in samples.items())
    stamp = "time_stamp='Tue Mar 05 17:00:30 CST 2024'"
    (tmp_path / "sample.xml").write_text(f"<traffic_sample {stamp} period='30'>{rows}</traffic_sample>")
    rampmesh.convert(iris, freeway="all", counts=tmp_path / "sample.xml", out=tmp_path / "out")
    lines = (tmp_path / "out" / "balance.csv").read_text().splitlines()[1:]
    assert [line.split(",")[1:4] for line in lines] == [["17:00", "0.5", "3000"], ["17:00", "0.5", "1200"]]


def test_the_twin_cities_are_one_piece_with_every_meter(data):
    file = data / "iris" / "twin-cities" / "metro_config.xml.gz"
    road = read_map(file, "all", None).scenario
    meters = set(re.findall(r"<meter name='(\w+)'", gzip.decompress(file.read_bytes()).decode()))
    assert {link.id for link in road.links if link.meter} == meters and len(meters) == 477
    graph = graph_of(road)
    assert nx.is_weakly_connected(graph) and longest_stable_step(road)[0] >= 6
    round_trip = max(nx.strongly_connected_components(graph), key=len)
    assert {"I-494 EB", "I-694 WB"} < {road.link[id_].corridor for id_ in round_trip}


# Zones 1 to 3. The freeway runs 4, 5, 6 and back, with a branch from 5 to 7; streets join 4, 8 and 6.
ROADS = [(4, 5, 2), (5, 6, 2), (6, 5, 2), (5, 4, 2), (5, 7, 2), (4, 8, 1), (8, 6, 1)]
ROADS += [(a, b, 3) for zone, at in ((1, 4), (2, 6), (3, 7)) for a, b in ((zone, at), (at, zone))]
TRIPS = (1, 2, 2000), (1, 3, 500), (2, 1, 900), (2, 3, 300)


def tntp(folder):
    rows = (f"{a} {b} 4000 2 {2 if kind == 2 else 6} 0.15 4 0 0 {kind} ;" for a, b, kind in ROADS)
    head = "<NUMBER OF ZONES> 3\n<FIRST THRU NODE> 4\n<END OF METADATA>\n"
    (folder / "town_net.tntp").write_text(head + "\n".join(rows))
    trips = (
        f"Origin {zone}\n" + " ".join(f"{b} : {n};" for a, b, n in TRIPS if a == zone) for zone in (1, 2)
    )
    (folder / "town_trips.tntp").write_text("<NUMBER OF ZONES> 3\n<END OF METADATA>\n" + "\n".join(trips))
    return folder / "town_net.tntp"


def gmns(folder):
    kinds = {1: "arterial,20", 2: "freeway,60", 3: "centroid_connector,20"}
    tables = {
        "config": ["long_length,speed", "mile,mph"],
        "node": [
            "node_id,x_coord,y_coord,zone_id",
            *(f"{n},{n / 50},0,{n if n < 4 else ''}" for n in range(1, 9)),
        ],
        "link": ["link_id,from_node_id,to_node_id,length,lanes,capacity,facility_type,free_speed"],
        "demand": ["o_zone_id,d_zone_id,volume", *(",".join(map(str, trip)) for trip in TRIPS)],
    }
    tables["link"] += [f"{a}-{b},{a},{b},2,2,2000,{kinds[kind]}" for a, b, kind in ROADS]
    (folder / "town").mkdir()
    for name, rows in tables.items():
        (folder / "town" / f"{name}.csv").write_text("\n".join(rows))
    return folder / "town"


def peak_flows(road):
    """By link, in the busiest hour, if nothing queued."""
    flow = dict.fromkeys(road.link, 0.0)
    flow |= {
        id_: demand.at(np.arange(16.4, 17.4, 0.25) * 3600).mean() for id_, demand in road.demands.items()
    }
    for link in nx.topological_sort(graph_of(road)):
        for way, share in road.turns[link].items():
            flow[way] += flow[link] * share.values[0]
    return flow


@pytest.mark.parametrize("write", [tntp, gmns])
def test_a_planning_network_gives_its_freeways_with_their_trips(tmp_path, write):
    road = rampmesh.convert(source := write(tmp_path), freeway="all", out=tmp_path / "out")
    flow = peak_flows(road)
    expected = {"4-5": 2500, "5-6": 2000, "6-5": 1200, "5-4": 900, "5-7": 800}
    assert {id_: flow[id_] for id_ in expected} == pytest.approx(expected, rel=0.01)
    cells = [link for link in road.links if link.kind == "mainline"]
    assert sum(link.length_km for link in cells) == pytest.approx(10 * 1.609344, rel=1e-3)
    assert {(link.lanes, link.capacity_veh_h, link.free_speed_km_h) for link in cells} == {(2, 4000, 96.6)}
    assert not nx.has_path(graph_of(road), "4-5", "5-4") and road.notes[0].startswith("the demand is assumed")
    assert bool(cells[0].geometry) == (write is gmns)
    flow = peak_flows(rampmesh.convert(source, freeway="all", load=0.9, out=tmp_path / "full"))
    assert np.mean([flow[id_] for id_ in expected]) == pytest.approx(3600, rel=0.01)


def test_link_types_choose_the_freeways_of_a_tntp_file(tmp_path):
    source = tntp(tmp_path)
    assert "4-8" in rampmesh.convert(source, freeway="1,2", out=tmp_path / "out").link
    with pytest.raises(InputError, match="no road has the link type 7; the types are 1, 2"):
        rampmesh.convert(source, freeway="7", out=tmp_path / "out")
    with pytest.raises(InputError, match="--trips: only a TNTP or GMNS network"):
        rampmesh.convert("commute", trips=source, out=tmp_path / "out")


def test_the_manual_leads_from_braunschweig_to_a_report(data, tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "networks.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    shutil.copy(data / "osm" / "braunschweig.osm.gz", tmp_path)
    section = page.split("\n## ")[1]
    for name, block in re.findall(r"(?:`(\S+)`\n\n)?```(?:csv|sh)\n(.*?)```", section, re.DOTALL):
        if name:
            Path(name).write_text(block)
        for line in () if name else block.splitlines():
            assert not main(shlex.split(line)[1:])
    assert "not on the network" not in capsys.readouterr().out
    result = rampmesh.read_result("city-alinea")
    km = sum(link.length_km for link in result.links if not link.is_source)
    assert f"{km:.0f} km" in section and result.no_control.delay_veh_h > 50
    report = Path("city-alinea", "report.html").read_text("utf-8")
    assert all(text in report for text in ('type="range"', "By corridor", "A 391 north", "The demand was"))

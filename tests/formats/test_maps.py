"""Corridors from OpenStreetMap and from SUMO networks."""

import bz2
import csv
import gzip
import math
import re
import shlex
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

import rampmesh
from rampmesh.cli.main import main
from rampmesh.dynamics.network import longest_stable_step
from rampmesh.errors import InputError
from rampmesh.formats.maps import read_map

NORTH_M, EAST_M = 110574.3, 111319.5  # a degree, at the equator


def way(points, tags):
    """Points are metres east and north, and ways that share one are joined."""
    pairs = (tag.split("=") for tag in f"highway={tags}".split(", "))
    return [tuple(map(float, point.split(","))) for point in points.split()], dict(pairs)


def osm(*ways):
    ids = {point: n for n, point in enumerate(dict.fromkeys(p for points, _ in ways for p in points), 1)}
    meter = '<tag k="highway" v="traffic_signals"/><tag k="traffic_signals" v="ramp_meter"/>'
    special = {
        (50, 1400): meter,
        (0, 600): '<tag k="highway" v="motorway_junction"/><tag k="ref" v="7"/><tag k="name" v="Cañada"/>',
    }
    lines = [
        f'<node id="{n}" lon="{x / EAST_M:.7f}" lat="{y / NORTH_M:.7f}">{special.get((x, y), "")}</node>'
        for (x, y), n in ids.items()
    ]
    for n, (points, tags) in enumerate(ways, 101):
        nodes = "".join(f'<nd ref="{ids[point]}"/>' for point in points)
        described = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        lines.append(f'<way id="{n}">{nodes}{described}</way>')
    return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">', *lines, "</osm>"])


MAIN = "motorway, ref=I 5;CA 1, lanes=3, maxspeed=65 mph"
ROAD = (
    way("0,0 0,600 0,1500", MAIN),
    way("0,1500 0,2400", "motorway, ref=I 5, lanes=2, maxspeed=none, maxspeed:variable=yes"),
    way("-30,0 -30,2400", MAIN + ", oneway=-1"),
    way("0,600 50,800", "motorway_link, destination=Port;Mill"),
    way("50,1100 50,1400 0,1500", "motorway_link, lanes=2"),
)


@pytest.fixture
def corridor(tmp_path):
    def read(*ways, freeway="i-5", direction="NB"):
        (tmp_path / "map.osm").write_text(osm(*ways), encoding="utf-8")
        return read_map(tmp_path / "map.osm", freeway, direction).scenario

    return read


def cells(scenario):
    return [link for link in scenario.links if link.kind == "mainline"]


def km(scenario):
    return pytest.approx(sum(link.length_km for link in cells(scenario)), abs=0.002)


def test_a_corridor_has_the_lanes_limits_ramps_and_names_of_its_map(corridor):
    road = corridor(*ROAD)
    assert [link.id for link in road.links] == ["entrance", "main1", "off1", "main2", "on1", "main3"]
    assert [(k.length_km, k.lanes, k.free_speed_km_h, k.sign) for k in cells(road)] == [
        (0.6, 3, 104.6, None),
        (0.9, 3, 104.6, None),
        (0.9, 2, 130, True),
    ]
    assert (road.name, road.link["off1"].name) == ("I 5 north", "Cañada (exit 7) to Port, Mill")
    assert (road.link["on1"].meter, road.link["on1"].storage_veh) == (True, 2 * 300 / 7.5)
    assert [round(y * NORTH_M) for _, y in road.link["main2"].geometry] == [600, 1500]
    assert road.link["on1"].geometry[-1] == pytest.approx(road.link["main3"].geometry[0], abs=1e-5)
    south = corridor(*ROAD, direction="south")
    assert km(south) == 2.4 and len(south.links) == 4 and south.links[1].geometry[0][1] > 0.02


def test_every_value_is_on_the_map_or_listed(tmp_path):
    bare = way("0,0 0,600 0,1500 0,2400", "motorway"), way("50,1100 0,1500", "motorway_link"), ROAD[3]
    (tmp_path / "map.osm").write_text(osm(*bare), encoding="utf-8")
    road = rampmesh.convert(tmp_path / "map.osm", out=tmp_path / "out")

    def rows(name):
        return list(csv.DictReader((tmp_path / "out" / name).read_text("utf-8").splitlines()))

    listed = {(row["link_id"], row["column"]): float(row["value"] or 0) for row in rows("assumed.csv")}
    columns = ("lanes", "capacity", "free_speed", "wave_speed", "jam_density", "storage_veh")
    written = {(row["link_id"], c): float(row[c]) for row in rows("link.csv") for c in columns if row[c]}
    assert len(written) == 21 and written == pytest.approx({key: listed[key] for key in written}, abs=0.1)
    again = rampmesh.read_scenario(tmp_path / "out")
    assert (again.links, again.splits, again.notes) == (road.links, road.splits, road.notes)


@pytest.mark.parametrize(
    ("tags", "lanes", "told"),
    [
        ("motorway, lanes=4, hov:lanes=designated|||", 3, "carpools"),
        ("motorway, lanes=3, lanes:psv=1", 2, "buses"),
        ("motorway, lanes=3;2, maxspeed:conditional=80 @ wet", 2, "maxspeed:conditional is ignored"),
        ("motorway, maxspeed=fast", 2, "maxspeed=fast is not understood"),
        ("trunk, lanes=4", 2, "half of its lanes"),
        ("trunk, lanes=3, lanes:backward=1, toll=yes", 2, "toll"),
        ("trunk, lanes=5, lanes:forward=3, lanes:backward=2", 3, "ODbL"),
    ],
)
def test_lanes_are_those_of_one_direction_that_any_car_may_use(corridor, tags, lanes, told):
    road = corridor(way("0,0 0,500 0,900", f"{tags}, ref=I 5"))
    assert [link.lanes for link in road.links] == [lanes, lanes] and told in " ".join(road.notes)


@pytest.mark.parametrize(
    "tags", ["access=no", "motor_vehicle=private", "hov=designated", "oneway=reversible"]
)
def test_a_closed_ramp_is_left_out_and_named(corridor, tags):
    road = corridor(*ROAD[:3], way("50,1100 0,1500", f"motorway_link, {tags}"))
    assert "on1" not in road.link and "left out: way 104" in " ".join(road.notes)


def test_the_corridor_crosses_gaps_but_never_turns_round(corridor):
    pieces = [
        way("0,0 0,1000", MAIN),
        way("0,1000 0,1200", "motorway"),
        way("0,1200 0,2000", MAIN),
        way("0,2000 0,2500", "motorway, ref=I 9"),
        way("0,2000 300,2400", "motorway_link"),
        way("300,2400 1300,2400", MAIN),
        way("1300,2400 1400,2400 1400,2500 1300,2450", "motorway_link"),
        way("1300,2450 -50,2450 -50,0", MAIN),
        way("0,5000 0,5700", MAIN),
    ]
    road = corridor(*pieces)
    assert km(road) == 3.5 and road.link["off1"].name == "to I 9"
    assert "not marked as i-5: way 102, way 105" in " ".join(road.notes)
    assert "0.7 km from way 109" in " ".join(road.notes)


def test_of_two_parallel_roads_the_wider_is_the_freeway(corridor):
    road = corridor(
        way("0,0 0,500 0,1500 0,2000", MAIN), way("0,500 60,1000 0,1500", "motorway, ref=I 5, lanes=1")
    )
    assert (
        km(road) == 2 and {link.lanes for link in cells(road)} == {3} and {"on1", "off1"} < road.link.keys()
    )


def test_a_ring_is_cut_open(corridor):
    corners = [(round(math.cos(k * math.pi / 6), 9), round(math.sin(k * math.pi / 6), 9)) for k in range(12)]
    outer, inner = (
        [f"{r * x},{r * y}" for x, y in [*corners, corners[0]][::turn]] for r, turn in ((2000, 1), (1900, -1))
    )
    ring = [way(f"{a} {b}", MAIN) for points in (outer, inner) for a, b in pairwise(points)]
    for direction, radius in (("anticlockwise", 2), ("clockwise", 1.9)):
        road = corridor(*ring, direction=direction)
        assert km(road) == 24 * radius * math.sin(math.pi / 12) and "cut open" in " ".join(road.notes)


def test_close_ramps_keep_their_order_and_a_usable_step(corridor):
    ramps = way("50,300 0,500", "motorway_link"), way("0,520 50,700", "motorway_link")
    road = corridor(way("0,0 0,500 0,520 0,1000", MAIN), *ramps)
    assert [link.id for link in road.links] == ["entrance", "main1", "on1", "main2", "off1", "main3"]
    assert km(road) == 1 and longest_stable_step(road)[0] >= 6


def test_a_ramp_from_another_freeway_has_no_meter(corridor):
    cross, link = "-900,1000 80,1000 900,1000", way("80,1000 0,1500", "motorway_link")
    ramp = corridor(*ROAD[:2], way(cross, "motorway, ref=I 9"), link).link["on1"]
    assert (ramp.meter, ramp.name) == (False, "from I 9")
    assert corridor(*ROAD[:2], way(cross, "primary"), link).link["on1"].meter is None


def overpass(text):
    lines = text.splitlines()
    return "\n".join([*lines[:2], *reversed(lines[2:-1]), lines[-1]]).encode()


SAVED = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "utf-16": lambda text: text.replace("UTF-8", "UTF-16").replace("\n", "\r\n").encode("utf-16"),
    "latin-1": lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "capitals": lambda text: re.sub(
        r"</?\w+| \w+=", lambda m: m[0].upper(), text.partition("\n")[2]
    ).encode(),
    "ways first": overpass,
    "cut at the border": lambda text: text.replace('"101">', '"101"><nd ref="999"/>').encode(),
    "deleted in JOSM": lambda text: text.replace('"103"', '"103" action="delete"').encode(),
}


@pytest.mark.parametrize("form", [*SAVED, "bzip2", "pbf"])
def test_a_map_reads_the_same_however_it_was_saved(corridor, tmp_path, monkeypatch, form):
    clean, path = corridor(*ROAD, way("0,1500 900,1500", "residential")), tmp_path / "export"
    text = (tmp_path / "map.osm").read_text("utf-8")
    if form in SAVED:
        monkeypatch.setitem(sys.modules, "osmium", None)
        path.write_bytes(SAVED[form](text))
    elif osmium := pytest.importorskip("osmium"):
        with osmium.SimpleWriter(osmium.io.File(str(path), "pbf")) as writer:
            for each in osmium.FileProcessor(tmp_path / "map.osm"):
                writer.add(each)
        path.write_bytes(path.read_bytes() if form == "pbf" else bz2.compress(text.encode()))
    assert rampmesh.convert(path, out=tmp_path / "out", freeway="i-5", direction="north") == clean
    path.write_bytes(path.read_bytes()[:-21])
    with pytest.raises(InputError, match="damaged"):
        rampmesh.convert(path, out=tmp_path / "out", freeway="i-5", direction="north")


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("convert map.osm", "choose one with --freeway: I 5, I 9"),
        ("convert map.osm --freeway I6", "no freeway 'I6'; it has I 5, I 9"),
        ("convert map.osm --freeway I5", "runs south and north; choose one with --direction"),
        ("convert map.osm --freeway I5 --direction east", "does not run east, but south or north"),
        ("convert map.osm --freeway I5 --direction up", "'up' is none of north"),
        ("convert map.pbf", r"pip install 'rampmesh[osm]'"),
        ("convert commute --freeway I5", "only a map"),
        ("run map.osm", "rampmesh convert FILE --freeway"),
    ],
)
def test_what_cannot_be_done_is_refused_with_a_way_on(
    corridor, tmp_path, monkeypatch, capsys, arguments, told
):
    corridor(*ROAD, way("500,0 900,0", "motorway, ref=I 9"))
    (tmp_path / "map.pbf").write_bytes(b"\0\0\0\r\n\tOSMHeader")
    monkeypatch.setitem(sys.modules, "osmium", None)
    monkeypatch.chdir(tmp_path)
    assert main([*arguments.split(), "--out", "out"]) == 2
    assert told in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_workbook_to_fill_in(corridor, tmp_path):
    road = corridor(*ROAD)
    rampmesh.convert(tmp_path / "map.osm", out=tmp_path / "i5.xlsx", freeway="i-5", direction="north")
    again = rampmesh.read_scenario(tmp_path / "i5.xlsx")
    assert (again.links, again.notes) == (road.links, road.notes)


def test_a_sumo_configuration_without_vehicles_is_its_network(data, tmp_path):
    net = data / "tiny-sumo" / "road.net.xml"
    (tmp_path / "a.sumocfg").write_text(f'<configuration><net-file value="{net}"/></configuration>')
    road = rampmesh.convert(tmp_path / "a.sumocfg", out=tmp_path / "out", freeway="bc")
    lanes = {"entrance": 2, "ab": 2, "off": 1, "bc": 2, "on": 1, "cd": 3, "de": 2}
    assert {link.id: link.lanes for link in road.links} == lanes and km(road) == 2.4


def test_netconvert_finds_the_same_corridor(data, tmp_path):
    sumo = pytest.importorskip("sumo")
    source, net = data / "osm" / "braunschweig.osm.gz", tmp_path / "map.net.xml"
    command = [Path(sumo.SUMO_HOME, "bin", "netconvert"), "--osm-files", source, "-o", net]
    subprocess.run(command, check=True, capture_output=True)
    ours, theirs = (read_map(path, "A 39", "south").scenario for path in (source, net))
    assert km(ours).expected == pytest.approx(km(theirs).expected, rel=0.005)
    ramps = [[link.kind for link in road.links if link.kind.endswith("ramp")] for road in (ours, theirs)]
    assert ramps[0] == ramps[1] and len(ramps[0]) == 18
    assert ours.links[-1].geometry[-1] == pytest.approx(theirs.links[-1].geometry[-1], abs=1e-3)


def test_the_manual_leads_from_each_map_to_a_report(data, tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "maps.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for file in ("osm/braunschweig.osm.gz", "sumo-four-ramps/multiRamp.net.xml"):
        shutil.copy(data / file, tmp_path)
    for name, block in re.findall(r"(?:`(\S+)`\n\n)?```(?:csv|sh)\n(.*?)```", page, re.DOTALL):
        if name:
            assert Path(name).read_text().splitlines()[0] == block.splitlines()[0]
            Path(name).write_text(block)
        for line in () if name else block.splitlines():
            assert not main(shlex.split(line)[1:])
    printed = capsys.readouterr().out
    assert "11.9 km" in page and "11.9 km" in printed and "07:00 to 07:45" in printed
    assert "warning" not in printed
    for folder in ("a391-alinea", "ramps-none"):
        assert rampmesh.read_result(folder).delay_veh_h > 0
        assert "values that the map does not give" in Path(folder, "report.html").read_text("utf-8")
    filled = Path("a391/demand.csv").read_text()
    assert main(["convert", "multiRamp.net.xml", "--out", "a391"]) == 2
    assert Path("a391/demand.csv").read_text() == filled


def told(road):
    return " | ".join(road.notes)


SIDE = "trunk, ref=I 5, lanes=2, oneway=yes"
DUAL = way("0,0 0,3000", MAIN), way("-15,3000 -15,0", MAIN)
TOWN = way("0,3000 300,3000 300,5000", "trunk, ref=I 5, lanes=2")
MEETINGS = {
    "a street": ((way("0,3000 -15,3000", "trunk, ref=I 5"), TOWN), 5.3),
    "a street, at both ends": ((way("0,3000 -15,3000", SIDE), way("-15,0 0,0", SIDE)), 3.0),
    "a street of two ways": ((way("0,3000 -7,3000", SIDE), way("-7,3000 -15,3000", SIDE), TOWN), 5.3),
    "a roundabout": (
        (
            way("0,3000 10,3020 0,3040 -25,3020 -15,3000 0,3000", "trunk, ref=I 5, junction=roundabout"),
            way("0,3040 0,5000", "trunk, ref=I 5, lanes=2"),
        ),
        5.005,
    ),
}


@pytest.mark.parametrize("meeting", MEETINGS)
def test_carriageways_that_meet_stay_apart(corridor, meeting):
    ways, length = MEETINGS[meeting]
    north, south = (corridor(*DUAL, *ways, direction=direction) for direction in ("north", "south"))
    assert km(north).expected == pytest.approx(length, abs=0.02)
    assert km(south).expected == pytest.approx(length, abs=0.03)
    assert north.links[1].geometry[0][1] == 0 == pytest.approx(south.links[-1].geometry[-1][1], abs=1e-5)


ENDS = way("0,0 0,500", MAIN), way("0,500 0,2500", MAIN), way("0,2500 0,3000", MAIN)


@pytest.mark.parametrize(
    "parallel",
    [
        [way("0,500 20,600 20,2400 0,2500", "motorway, ref=I 5, lanes=2, tunnel=yes")],
        [way("0,500 20,600 20,2400 0,2500", "motorway, lanes=2")],
        [way("0,500 20,600 20,2400 0,2500", "motorway_link, ref=I 5, lanes=2")],
        [
            way("20,600 20,2400", "motorway, ref=I 5, name=Express Lanes, lanes=2"),
            way("0,500 20,600", "motorway_link"),
            way("20,2400 0,2500", "motorway_link"),
        ],
    ],
)
def test_a_part_of_the_freeway_that_rejoins_is_named_and_has_no_meter(corridor, parallel):
    road = corridor(*ENDS, *parallel)
    assert km(road) == 3 and road.link["on1"].meter is False and "way 104" in told(road)


@pytest.mark.parametrize(
    ("tags", "lanes"),
    [
        ("lanes=4, hov=designated, hov:lanes=designated|yes|yes|yes", 3),
        ("lanes=4, hov=designated, lanes:hov=1", 3),
        ("hov=designated, hov:lanes=designated||", 2),
        ("lanes=3, access:lanes=hov|yes|yes", 2),
        ("lanes=3, access=no, access:lanes=no|yes|yes", 2),
        ("lanes=3, access:lanes=no|no|no, motor_vehicle=yes", 3),
        ("lanes=2, vehicle:lanes=yes|yes|no, bicycle:lanes=no|no|designated", 2),
        ("lanes=3, access:lanes=yes|yes|no|no, bus:lanes=||designated|, bicycle:lanes=|||designated", 2),
    ],
)
def test_what_is_said_of_one_lane_holds_for_that_lane_alone(corridor, tags, lanes):
    road = corridor(ENDS[0], way("0,500 0,1400", f"motorway, ref=I 5, {tags}"))
    assert km(road) == 1.4 and cells(road)[-1].lanes == lanes


@pytest.mark.parametrize(
    "tags",
    [
        "construction, construction=motorway",
        "motorway, access=hov",
        "motorway, hov=designated, lanes=2, hov:lanes=designated|designated",
        "motorway, oneway=reversible",
    ],
)
def test_closed_parts_of_the_freeway_are_named_wherever_they_lie(corridor, tags):
    shut = [way(line, f"{tags}, ref=I 5") for line in ("0,500 0,900", "0,900 0,1300", "0,1300 0,2500")]
    road = corridor(ENDS[0], *shut, way("0,2500 0,2800", MAIN), way("50,300 0,500", "motorway_link"))
    assert km(road) == 0.5 and all(f"way {number}" in told(road) for number in range(102, 107))


def test_a_piece_that_runs_another_way_and_a_street_are_named(corridor):
    street, far = way("0,500 0,900", "primary, ref=I 5"), way("0,900 400,900", MAIN)
    road = corridor(ENDS[0], street, far)
    assert "as a street, it is left out: way 102" in told(road) and "0.4 km from way 103" in told(road)


CROSSING = (
    way("0,0 0,1000 0,1400 0,2000 0,2600 0,4000", MAIN),
    way("-30,4000 -30,0", MAIN),
    way("-2000,1700 1000,1700 3000,1700", "motorway, ref=I 9, lanes=2"),
    way("0,1000 200,1500 1000,1700", "motorway_link, lanes=2"),
)


def joins(road):
    """The pairs of corridors between which traffic can pass, over connectors or none."""
    pairs = set()
    for first in (link for link in cells(road) if link.corridor):
        reached = list(road.turns[first.id])
        for link in map(road.link.get, reached):
            reached += [] if link.corridor else [way for way in road.turns[link.id] if way not in reached]
            pairs |= (
                {(first.corridor, link.corridor)} if link.corridor not in (None, first.corridor) else set()
            )
    return pairs


def test_freeways_are_joined_by_their_connectors(corridor):
    road = corridor(*CROSSING, way("0,5000 0,6000", "trunk, ref=B 1"), freeway="all", direction=None)
    assert {link.corridor for link in road.links} == {"I 5 north", "I 5 south", "I 9 east", None}
    assert joins(road) == {("I 5 north", "I 9 east")} and "names them too: B 1 (" in told(road)
    connector = [link for link in cells(road) if not link.corridor]
    assert {(link.lanes, link.capacity_veh_h) for link in connector} == {(2, 3600)}
    assert km(road) == 13 + (math.hypot(200, 500) + math.hypot(800, 200)) / 1000
    assert [link.id for link in road.links if link.is_source] == [
        "I5-north-entrance",
        "I5-south-entrance",
        "I9-east-entrance",
    ]


def test_a_motorway_that_ends_as_a_trunk_road_is_joined_and_a_separate_one_is_named(corridor):
    stub = way("0,4000 0,4200 0,6000", "trunk, ref=B 1, oneway=yes")
    other = way("-2000,4500 500,4500 2000,4500", "motorway, ref=I 9"), way("0,4200 500,4500", "trunk_link")
    road = corridor(*CROSSING[:2], stub, *other, freeway="all", direction=None)
    assert joins(road) == {("I 5 north", "I 9 east")} and "the network to: I 5 south" in told(road)


def test_counts_find_their_links_by_place_and_direction(corridor, tmp_path):
    corridor(*ROAD)
    places = (-25, 1000, "northbound,"), (5, 300, "SB,"), (40, 1250, ",on_ramp"), (500, 1000, "N,")
    rows = (f"{x / EAST_M},{y / NORTH_M},{more},9000" for x, y, more in places)
    (tmp_path / "counts.csv").write_text("\n".join(["lon,lat,direction,facility_type,aadt", *rows]))
    road = rampmesh.convert(
        tmp_path / "map.osm", freeway="all", counts=tmp_path / "counts.csv", out=tmp_path / "out"
    )
    links = [line.split(",")[0] for line in (tmp_path / "out" / "balance.csv").read_text().splitlines()[1:]]
    assert links == ["I5-north-main2", "I5-south-main3", "I5-north-on1"] and "network: line 5" in told(road)


def test_a_list_of_routes_leaves_the_others_as_ramps(corridor):
    road = corridor(*CROSSING, freeway="i5 south, I 9", direction=None)
    assert {link.corridor for link in road.links} == {"I 5 south", "I 9 east"}
    assert (road.link["I9-east-on1"].name, road.link["I9-east-on1"].meter) == ("from I 5", False)
    assert corridor(*CROSSING, freeway=["I 5"], direction=None).link["I5-north-off1"]


def test_a_metered_connector_keeps_its_meter_and_its_traffic(corridor, tmp_path):
    corridor(*CROSSING[:3], way("0,1000 50,1400 1000,1700", "motorway_link"))
    road = rampmesh.convert(tmp_path / "map.osm", freeway="all", load=0.7, out=tmp_path / "out")
    assert road.link["I9-east-on1"].meter and road.link["to-I9-east-on1"].corridor == "I 5 north"
    [share] = [share.values[0] for (_, way), share in road.splits.items() if way == "to-I9-east-on1"]
    leaving = share * max(road.demands["I5-north-entrance"].values)
    assert leaving == pytest.approx(max(road.demands["I9-east-on1"].values), abs=2) and leaving > 100


def test_a_collector_road_is_cells_with_its_own_ramps_but_a_street_junction_is_not(corridor):
    collector = way("0,1000 40,1200 40,1800 0,2000", "motorway_link")
    ramps = way("40,1800 300,1900", "motorway_link"), way("300,1100 40,1200", "motorway_link")
    road = corridor(CROSSING[0], collector, *ramps, freeway="all", direction=None)
    kinds = [link.kind for link in road.links if not link.corridor]
    assert kinds == ["mainline", "on_ramp", "mainline", "off_ramp", "mainline"]
    street = way("-300,1200 40,1200 300,1200", "primary")
    for others in ([street], []):
        road = corridor(CROSSING[0], collector, *others, freeway="all", direction=None)
        assert all(link.corridor for link in road.links) and {"I5-north-on1", "I5-north-off1"} < set(
            road.link
        )


def test_routes_that_share_a_road_have_it_once(corridor):
    other = "motorway, ref=I 9, lanes=2"
    ways = (
        way("0,0 0,2000", MAIN),
        way("0,2000 0,3000", "motorway, ref=I 5;I 9, lanes=4"),
        way("0,3000 0,5000", MAIN),
        way("-1000,1000 0,2000", other),
        way("0,3000 1000,4000", other),
    )
    for freeway in ("all", "I 5,I 9"):
        road = corridor(*ways, freeway=freeway, direction=None)
        assert km(road) == 5 + 2 * math.sqrt(2) and len(joins(road)) == 2
        assert {link.kind for link in road.links} == {"entrance", "mainline"}


def test_a_ring_road_is_closed(corridor):
    corners = [
        f"{2000 * math.cos(k * math.pi / 6):.3f},{2000 * math.sin(k * math.pi / 6):.3f}" for k in range(12)
    ]
    ring = [way(f"{a} {b}", MAIN) for a, b in pairwise([*corners, corners[0]])]
    ramps = way(f"2300,-400 {corners[0]}", "motorway_link"), way(f"{corners[3]} -400,2300", "motorway_link")
    road = corridor(*ring, *ramps, freeway="all", direction=None)
    assert {link.from_node for link in cells(road)} == {link.to_node for link in cells(road)}
    assert [link.kind for link in road.links if link.is_source] == ["on_ramp"]
    assert "cut open" in told(corridor(*ring, freeway="all", direction=None))

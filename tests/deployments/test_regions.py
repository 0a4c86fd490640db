"""Deployment files, the files that `region split` writes, and what a region gives away."""

import json
import shutil
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import rampmesh
from rampmesh.agents.messages import LARGEST_BYTES, MessageError, decode
from rampmesh.cli.main import main
from rampmesh.dynamics.scenario import LinkKind
from rampmesh.runs.regions import read_boundary, read_deployment, read_part

DEPLOYMENT = """
format_version = 1

[regions.west]
links = ["mile-1", "mile-2", "mile-3", "mile-4"]
message_log = "logs"

[regions.middle]
links = ["mile-5", "mile-6", "mile-7", "mile-8"]
node = "county"
solver = "piqp"
message_log = "logs"

[regions.east]
links = ["mile-9", "mile-10", "mile-11", "mile-12"]
solver = "osqp"
message_log = "logs"
"""
DIAGRAM = ("capacity_veh_h", "free_speed_km_h", "wave_speed_km_h")
WINDOW = {"from_": "07:30", "to": "08:00"}


def marked():
    """Every demand and diagram is a number that nothing else would come to."""
    scenario, draw = rampmesh.read_scenario("twelve-mile"), np.random.default_rng(0).uniform

    def mark(link):
        if link.kind is not LinkKind.MAINLINE:
            return link
        return replace(link, **{name: getattr(link, name) * draw(0.97, 0.99) for name in DIAGRAM})

    demands = {
        source: replace(demand, values=tuple(value * draw(0.98, 1.0) for value in demand.values))
        for source, demand in scenario.demands.items()
    }
    return replace(scenario, links=tuple(map(mark, scenario.links)), demands=demands)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "deployment.toml").write_text(DEPLOYMENT)
    rampmesh.split_regions(marked(), deployment=tmp_path / "deployment.toml", out=tmp_path)
    return tmp_path


def test_each_file_holds_its_own_region_and_no_other(folder):
    whole = rampmesh.read_scenario(folder / "plant")
    parts = [rampmesh.read_scenario(folder / name) for name in ("west", "middle", "east")]
    own = [link for part in parts for link in part.links if link.neighbour is None]
    assert sorted(link.id for link in own) == sorted(whole.link)
    assert [sorted(part.demands) for part in parts] == [["entrance", "on-1"], ["on-2"], ["on-3"]]
    assert tomllib.loads((folder / "boundary.toml").read_text()) == {
        "format_version": 1,
        "crossings": [
            {"link": "mile-5", "from": "west", "to": "middle"},
            {"link": "mile-9", "from": "middle", "to": "east"},
        ],
    }
    assert (folder / "deployment.toml").read_text() == DEPLOYMENT


def test_split_chooses_regions_by_itself(tmp_path):
    assert main(["region", "split", "interchange", "--agents", "3", "--out", str(tmp_path)]) == 0
    deployment = read_deployment(tmp_path)
    assert [region.node for region in deployment.regions.values()] == ["r1", "r2", "r3"]
    assert sum(len(region.links) for region in deployment.regions.values()) == 19
    assert len(read_boundary(deployment)) >= 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_deployment_file_from_windows_reads_the_same(folder, encoding):
    clean = read_deployment(folder)
    (folder / "deployment.toml").write_bytes(DEPLOYMENT.replace("\n", "\r\n").encode(encoding))
    assert read_deployment(folder) == clean


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("version = 1", "version = 2", "format_version: this version of rampmesh reads format 1, not 2"),
        ('node = "county"', "node = county", "line 10, column 8: not valid TOML"),
        ("node =", "host =", "regions.middle.host: unknown key"),
        ('"county"', '""', "regions.middle.node: needs a value"),
        ('"county"', "7", "regions.middle.node: must be text in quotes"),
        ('"piqp"', '"gurobi"', "regions.middle.solver: 'gurobi' is not one of"),
        ("regions.east", 'regions."../east"', "'../east' is not a name"),
        ("regions.east", "regions.plant", "regions.plant: this name is taken"),
        ('"mile-9"', '"mile-8"', "regions.east.links: link mile-8 is in region middle too"),
        ('"mile-9"', '"mile9"', "regions.east.links: twelve-mile has no link 'mile9'"),
        ('"mile-9", ', "", "every mainline link needs a region, and these have none: mile-9"),
        ('"mile-9"', '"mile-9", "on-1"', "ramp on-1 goes with the mainline link that it joins"),
    ],
)
def test_a_mistake_in_a_deployment_file_is_named(tmp_path, capsys, old, new, expected):
    file = tmp_path / "ours.toml"
    file.write_text(DEPLOYMENT.replace(old, new))
    out = tmp_path / "out"
    assert main(["region", "split", "twelve-mile", "--deployment", str(file), "--out", str(out)]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert f"{file}: " in message
    assert expected in message
    assert not out.exists()


def test_a_mistake_in_a_regions_file_is_reported_without_quoting_it(folder):
    table = folder / "east" / "link.csv"
    speed = repr(rampmesh.read_scenario(folder / "east").link["mile-10"].free_speed_km_h)[:6]
    table.write_text(table.read_text().replace(speed, f"-{speed}"))
    with pytest.raises(rampmesh.InputError, match=speed[:4]):
        rampmesh.read_scenario(folder / "east")
    with pytest.raises(rampmesh.InputError, match="region east: it has mistakes") as caught:
        read_part("east", "east", folder, [], [], 60.0)
    assert speed[:4] not in caught.value.cause


def test_a_message_that_is_too_large_is_not_read():
    with pytest.raises(MessageError, match="more than"):
        decode(bytes(LARGEST_BYTES + 1))


def numbers_in(thing):
    if isinstance(thing, np.ndarray):
        return thing.ravel().tolist()
    if isinstance(thing, float | int):
        return [thing]
    if isinstance(thing, dict):
        thing = list(thing.values())
    elif hasattr(thing, "__dict__"):
        thing = list(vars(thing).values())
    return [x for item in thing for x in numbers_in(item)] if isinstance(thing, list | tuple | set) else []


def secrets_of(result, region):
    """Its demands, diagrams and counts, in the units of the files and of the model."""
    hours, values = result.dt_s / 3600, []
    links = [link for link in result.links if result.regions[link.id] == region]
    first = next(link for link in links if link.kind is LinkKind.MAINLINE)
    last = [link for link in links if link.kind is LinkKind.MAINLINE][-1]
    for link in links:
        if link.kind is LinkKind.MAINLINE:
            speeds = link.free_speed_km_h, link.wave_speed_km_h
            counts = result.trace.vehicles[:, result.links.index(link)]
            values += [link.capacity_veh_h, *speeds, *(speed * hours / link.length_km for speed in speeds)]
            values += [*counts, *counts / link.length_km]
            if link not in (first, last):  # a border flow at capacity shows that capacity
                values.append(link.capacity_veh_h * hours)
        else:
            demand = np.array(result.scenario.demands[link.id].values)
            values += [*demand, *demand * hours]
    return np.array([value for value in values if value > 0])


def leaked(secrets, thing):
    numbers = np.unique(np.abs(numbers_in(thing)))
    return [secret for secret in secrets if (np.abs(numbers - secret) < 1e-11 * secret).any()]


@pytest.mark.usefixtures("ray_running")
def test_neither_a_neighbour_nor_the_launcher_receives_what_is_inside_a_region(folder, monkeypatch):
    from ray._private.serialization import SerializationContext

    by_ray, opened = [], []

    def overhear(owner, method, heard):
        original = getattr(owner, method)
        monkeypatch.setattr(owner, method, lambda *a, **k: heard.extend(got := original(*a, **k)) or got)

    overhear(SerializationContext, "deserialize_objects", by_ray)
    listening = [True]
    sys.addaudithook(lambda event, details: listening and event == "open" and opened.append(str(details[0])))
    answer = rampmesh.run(deployment=folder, out=folder / "out", report=False, **WINDOW)
    listening.clear()

    result = rampmesh.read_result(folder / "out")
    assert {update.status for update in answer.updates} == {"converged"}
    central = rampmesh.run(marked(), controller="central", **WINDOW)
    assert answer.totals.delay_veh_h == pytest.approx(central.delay_veh_h, rel=0.01)  # with three solvers
    assert {path for path in opened if path.startswith(str(folder))} == {
        str(folder / "deployment.toml"),
        str(folder / "boundary.toml"),
    }
    assert answer.totals.delay_veh_h in numbers_in(by_ray)

    led = {"west": {"middle", "east"}, "middle": {"west"}, "east": {"west"}}  # the first region leads
    for region, neighbours in {"west": {"middle"}, "middle": {"west", "east"}, "east": {"middle"}}.items():
        log = [json.loads(line) for line in (folder / "logs" / f"{region}.jsonl").read_text().splitlines()]
        assert {entry["to"] for entry in log} == {*neighbours, "@plant", *led[region]}
        assert {entry["format_version"] for entry in log} == {1}
        to_neighbours = [entry for entry in log if entry["kind"] == "boundary"]
        assert {entry["to"] for entry in to_neighbours} == neighbours
        assert len(to_neighbours) >= sum(update.agents[region]["messages"] for update in answer.updates) > 0
        bodies = [entry["body"] for entry in to_neighbours]
        assert {name for body in bodies for name in body} == {"series", "flows", "prices"}
        assert all(1 in np.shape(series)[:2] for body in bodies for series in body.values())  # one crossing
        secrets = secrets_of(result, region)
        assert leaked(secrets, bodies) == []
        assert leaked(secrets, by_ray) == []
        assert leaked(secrets, [entry for entry in log if entry["to"] != "@plant"]) == []
        assert leaked(secrets, [entry for entry in log if entry["to"] == "@plant"])  # the search does work


@pytest.mark.usefixtures("ray_running")
def test_a_region_whose_file_is_missing_is_named(folder):
    shutil.rmtree(folder / "west")
    with pytest.raises(rampmesh.InputError, match="region west: no such file or folder on the region's node"):
        rampmesh.run(deployment=folder, **WINDOW)

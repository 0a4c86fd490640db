"""Files of every kind that a release wrote open whole. `write.sh` tells how they were made."""

import csv
import json
import runpy
import shutil
import socket
import tomllib
from itertools import product
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest
import tomli_w

import rampmesh
from rampmesh.cli.config import parse
from rampmesh.cli.main import build_parser, main
from rampmesh.formats.detectors.stations import find_stations
from rampmesh.results.region_log import read_log
from rampmesh.results.run_folder import summary
from rampmesh.results.typed_json import plain
from rampmesh.runs.regions import crossings_of, parts_of, read_boundary, read_deployment, read_part

HERE = Path(__file__).parent
RELEASES = ["1", "2"]
SCENARIOS = {release: json.loads((HERE / release / "scenarios.json").read_bytes()) for release in RELEASES}
TODAY, INTERRUPTED = (runpy.run_path(str(HERE / name)) for name in ("describe.py", "interrupt.py"))
since_release_2 = pytest.mark.parametrize("release", RELEASES[1:], indirect=True)


@pytest.fixture(autouse=True, params=RELEASES)
def release(request, tmp_path, monkeypatch):
    """Work on a copy. Files that were written together have the same time, as a checkout's need not."""
    for folder in (HERE / "given", HERE / request.param / "stored"):
        shutil.copytree(folder, tmp_path / folder.name, copy_function=shutil.copy)
    monkeypatch.chdir(tmp_path)
    return request.param


def stored(folder, name="summary.json"):
    return json.loads(Path("stored", folder, name).read_bytes())


def table(file):
    with open(file, encoding="utf-8", newline="") as lines:
        return list(csv.DictReader(lines))


def assert_holds(now, then, place=""):
    """There may be more today, but nothing is missing or changed."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), place
        for key in then:
            assert_holds(now[key], then[key], f"{place}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert now == (pytest.approx(then, rel=1e-12) if isinstance(then, float) else then), place


def test_a_scenario_reads_as_it_did(release):
    for folder, then in SCENARIOS[release].items():
        assert_holds(TODAY["scenario"](f"stored/{folder}"), then, folder)


@pytest.mark.parametrize(
    ("release", "folder"),
    [*product(RELEASES, ["run", "plan", "comparison/runs/central"]), ("2", "history")],
    indirect=["release"],
)
def test_a_result_keeps_every_entry_and_array(folder):
    result = rampmesh.read_result(f"stored/{folder}")
    assert_holds(plain({"format_version": 1, **summary(result)}), stored(folder))
    with np.load(f"stored/{folder}/trajectories.npz") as arrays:
        np.testing.assert_equal(result.controls, arrays["controls"])
        for prefix, trace in (("", result.trace), ("no_control_", result.no_control_trace)):
            for name in ("vehicles", "flow", "delay_veh_h"):
                np.testing.assert_equal(getattr(trace, name), arrays[prefix + name])
        assert [p.minutes_per_veh.tolist() for p in result.prices] == arrays["price_minutes_per_veh"].tolist()


@pytest.mark.parametrize(
    ("release", "folder"),
    [*product(RELEASES, ["run", "comparison", "scale"]), ("2", "day-by-day"), ("2", "regions/r1")],
    indirect=["release"],
)
def test_a_report_is_made_of_it(folder):
    (page,) = rampmesh.report(f"stored/{folder}")
    text = page.read_text(encoding="utf-8")
    assert {"scale": "1 trial", "regions/r1": "2026-01-05"}.get(folder, "Hill Road") in text
    for run in {"run": [stored("run")], "comparison": stored("comparison")["runs"]}.get(folder, ()):
        assert f"{run['delay_veh_h']:.1f}" in text


def test_a_scaling_study_goes_on_in_its_folder(ray_running):
    made, before = [], table("stored/scale/scale.csv")
    study = {"at": "07:05", "agents": [2], "horizon": 10, "report": False, "out": "stored/scale"}
    (old,) = stored("scale")["trials"]
    rows = rampmesh.scale(
        ["given/road"], schedule=["sync", "async"], progress=lambda row, *_: made.append(row), **study
    )
    assert [row["schedule"] for row in made] == ["async"]
    assert rows == [old, *made]
    assert_holds(table("stored/scale/scale.csv")[:1], before)
    with pytest.raises(rampmesh.InputError, match="these trials ran with horizon"):
        rampmesh.scale(["given/road"], **study | {"horizon": 15})


def test_a_deployment_fits_todays_plant_and_agents():
    deployment = read_deployment("stored/deployment")
    parts = parts_of(rampmesh.read_scenario("stored/deployment/plant"), deployment)
    crossings = crossings_of(parts.values())
    assert read_boundary(deployment) == crossings
    assert (list(parts), len(crossings)) == (["r1", "r2"], 1)
    for name, region in deployment.regions.items():
        kinds = ("mainline", "entrance", "on_ramp")
        stores = sorted(link.id for link in parts[name].links if link.kind in kinds)
        part = read_part(name, region.file, deployment.path.parent, stores, crossings, 20.0)
        assert part.link == parts[name].link


def test_a_calibration_still_places_its_stations():
    placed = {row["station_id"]: row["link_id"] for row in table("stored/calibration/station.csv")}
    assert find_stations("stored/calibration", rampmesh.read_scenario("stored/calibration")) == placed != {}


def test_a_signal_design_has_the_index_that_it_had():
    words = "signals town --design stored/signals/best_design.toml --method none --out now"
    assert main(words.split()) == 0
    now, then = json.loads(Path("now/summary.json").read_bytes())["best"], stored("signals")["best"]
    assert {name: now[name] for name in then} == pytest.approx(then, rel=1e-6, abs=1e-8)
    old = pd.read_csv("stored/signals/timings.csv")
    pd.testing.assert_frame_equal(pd.read_csv("now/timings.csv")[old.columns], old, atol=1e-6)


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("scenario", "convert given/road"),
        ("deployment", "region split given/road --agents 2"),
        ("plan", "plan given/road --at 07:05 --controller central --horizon 10 --no-report"),
        ("comparison", "compare given/road --controllers central,alinea --horizon 10 --no-report"),
        ("calibration", "calibrate given/road given/readings.csv --iterations 3"),
        ("routing", "route ladder --static"),
        ("assignment", "assign bridges"),
        ("due", "due bridges --max-iterations 2"),
    ],
)
def test_the_same_command_takes_its_old_folder_and_keeps_every_file_column_and_key(release, folder, words):
    def names(home):
        found = {}
        for path in home.rglob("*.*"):
            names = []
            if path.suffix == ".json":
                names = json.loads(path.read_bytes())
            elif path.suffix == ".csv":
                names = next(csv.reader(path.read_text(encoding="utf-8").splitlines()))
            found[path.relative_to(home)] = set(names)
        return found

    assert main([*words.split(), "--out", f"stored/{folder}"]) == 0
    then, now = names(HERE / release / "stored" / folder), names(Path("stored", folder))
    assert {file: lost for file in then if (lost := then[file] - now[file])} == {}


@since_release_2
def test_every_settings_file_gives_its_command_the_same_arguments():
    files = sorted(Path("stored").glob("*/settings.toml"))
    assert len(files) == 12
    for file in files:
        then = tomllib.loads(file.read_text(encoding="utf-8"))
        command = then.pop("command").split()
        now = parse(build_parser(command[:1]), [*command, "--config", str(file), "--out", "new"]).config
        for key in then.keys() - {"format_version"}:
            value = now.arguments[key]
            if key in ("scenario", "scenarios", "network", "detectors", "days", "history"):
                for old, new in zip(*(np.atleast_1d(each) for each in (then[key], value)), strict=True):
                    assert new == old or Path(new).samefile(file.parent / old), (file, key)
            else:
                assert np.ravel(value).tolist() == np.ravel(then[key]).tolist(), (file, key)


@since_release_2
@pytest.mark.parametrize("name", INTERRUPTED["RUNS"])
def test_an_interrupted_run_keeps_what_it_had_done_and_goes_on(name):
    made, options = [], INTERRUPTED["RUNS"][name] | {"out": f"stored/interrupted/{name}", "resume": True}
    result = rampmesh.run("given/road", progress=lambda _, number, __: made.append(number), **options)
    assert (made, len(result.updates)) == ([3, 4], 4)
    with np.load(f"stored/interrupted/{name}.npz") as then:
        done = len(then["flow"]) // 2
        np.testing.assert_allclose(result.controls[:done], then["controls"][:done], rtol=1e-4)
        np.testing.assert_allclose(result.trace.flow[:done], then["flow"][:done], rtol=1e-4, atol=1e-6)


@since_release_2
def test_calibrated_days_serve_as_history_and_can_be_calibrated_again():
    today, other = (f"stored/days/2025-03-0{day}" for day in (4, 5))
    result = rampmesh.run(today, history=[other], controller="central", to="06:10", horizon=10)
    assert (result.forecast, len(result.history)) == ("history", 1)
    then = stored("days", "days.json")
    assert main(["calibrate", "--config", "stored/days/settings.toml", "--out", "stored/days"]) == 0
    now = stored("days", "days.json")
    assert then.keys() <= now.keys() and then["days"].keys() == now["days"].keys()


@since_release_2
@pytest.mark.parametrize("region", ["r1", "r2"])
def test_a_regions_log_keeps_every_line(region):
    (log,) = Path("stored/regions", region, "log").glob("*.jsonl")
    then = [json.loads(line) for line in log.read_bytes().splitlines()]
    assert_holds([json.loads(msgspec.json.encode(line)) for line in read_log(log)], then)


@since_release_2
def test_a_regions_folder_is_served_again():
    pytest.importorskip("zmq")
    from rampmesh.regions.config import read_config

    home = Path("stored/regions/r2")
    then = tomllib.loads((home / "region.toml").read_text(encoding="utf-8"))
    now = json.loads(msgspec.json.encode(read_config(home / "region.toml")))
    assert_holds({"format_version": 1} | now, then)
    # The same, on a replay in place of the feed, and with no neighbour up.
    ids = [row["detector_id"] for row in table(home / "detector.csv")]
    rows = [
        f"2026-01-06 {6 + n // 12}:{n % 12 * 5:02},{id_},{900 + n},90" for n in range(6, 17) for id_ in ids
    ]
    (home / "day.csv").write_text("\n".join(["time,detector_id,flow_veh_h,speed_km_h", *rows]))
    with socket.socket() as ours, socket.socket() as theirs:
        for each in (ours, theirs):
            each.bind(("127.0.0.1", 0))
        listen, then["neighbours"]["r1"]["address"] = (
            f"127.0.0.1:{s.getsockname()[1]}" for s in (ours, theirs)
        )
    then |= {"field": {"replay": ["day.csv"]}, "listen": listen, "muster_s": 0.1, "silence_s": 1.0}
    del then["iris"], then["status"]
    (home / "region.toml").write_text(tomli_w.dumps(then), encoding="utf-8")
    (home / "r2.pub").unlink()  # its secret key is not kept here
    for action in ("keys", "serve"):
        assert main(["region", action, str(home / "region.toml")]) == 0
    kinds = [type(line).__name__ for line in read_log(home / "log/2026-01-06.jsonl")]
    assert "Planned" in kinds and "Traffic" in kinds

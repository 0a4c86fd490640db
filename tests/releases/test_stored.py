"""Files that release 1 wrote, of every kind, open whole. `write.sh` tells how they were made."""

import csv
import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rampmesh
from rampmesh.cli.main import main
from rampmesh.formats.detectors.stations import find_stations
from rampmesh.results.run_folder import summary
from rampmesh.results.typed_json import plain
from rampmesh.runs.regions import crossings_of, parts_of, read_boundary, read_deployment, read_part

HERE = Path(__file__).parent / "1"
SCENARIOS = json.loads((HERE / "scenarios.json").read_bytes())


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    """Files that were written together have the same time, as a checkout's need not."""
    for name in ("given", "stored"):
        shutil.copytree(
            (HERE.parent if name == "given" else HERE) / name, tmp_path / name, copy_function=shutil.copy
        )
    monkeypatch.chdir(tmp_path)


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


@pytest.mark.parametrize("folder", SCENARIOS)
def test_a_scenario_reads_as_it_did(folder):
    now = asdict(rampmesh.read_scenario(f"stored/{folder}"))
    now |= {"splits": {">".join(turn): shares for turn, shares in now["splits"].items()}, "file": None}
    assert_holds(json.loads(json.dumps(now, default=list)), SCENARIOS[folder])


@pytest.mark.parametrize("folder", ["run", "plan", "comparison/runs/central"])
def test_a_result_keeps_every_entry_and_array(folder):
    result = rampmesh.read_result(f"stored/{folder}")
    assert_holds(plain({"format_version": 1, **summary(result)}), stored(folder))
    with np.load(f"stored/{folder}/trajectories.npz") as arrays:
        np.testing.assert_equal(result.controls, arrays["controls"])
        for prefix, trace in (("", result.trace), ("no_control_", result.no_control_trace)):
            for name, series in trace._asdict().items():
                np.testing.assert_equal(series, arrays[prefix + name])
        assert [p.minutes_per_veh.tolist() for p in result.prices] == arrays["price_minutes_per_veh"].tolist()


@pytest.mark.parametrize("folder", ["run", "comparison", "scale"])
def test_a_report_is_made_of_it(folder):
    (page,) = rampmesh.report(f"stored/{folder}")
    text, entries = page.read_text(encoding="utf-8"), stored(folder)
    assert ("1 trial · one plan each, at 07:05" if folder == "scale" else "Hill Road") in text
    for run in [entries] if folder == "run" else entries.get("runs", ()):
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
def test_the_same_command_takes_its_old_folder_and_keeps_every_file_column_and_key(folder, words):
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
    then, now = names(HERE / "stored" / folder), names(Path("stored", folder))
    assert {file: lost for file in then if (lost := then[file] - now[file])} == {}

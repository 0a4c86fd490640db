import csv
import json
import subprocess
import sys

import numpy as np
import pytest

import rampmesh
from rampmesh.cli.main import COMMANDS, main
from rampmesh.dynamics.ctm import Policy, simulate
from rampmesh.dynamics.network import build_network


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "out"
    assert (
        main(
            [
                "run",
                "commute",
                "--from",
                "07:00",
                "--to",
                "08:05",
                "--controller",
                "central",
                "--out",
                str(folder),
            ]
        )
        == 0
    )
    return folder


def test_the_summary_has_the_documented_fields(out):
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    totals = {"total_travel_time_veh_h", "delay_veh_h", "max_queue_veh"}
    assert totals | {"format_version", "settings", "versions"} <= summary.keys()
    assert summary["no_control"].keys() == totals
    assert summary["delay_veh_h"] < 0.9 * summary["no_control"]["delay_veh_h"]
    assert [update["time_s"] for update in summary["updates"]] == list(range(25200, 29100, 600))
    assert {"solve_seconds", "iterations", "residual", "status"} <= summary["updates"][0].keys()


def test_replaying_the_controls_file_gives_the_reported_travel_time(out):
    network = build_network(rampmesh.read_scenario("commute"))
    start, dt = network.scenario.start_s, network.dt_s
    road = network.road(start, round((29100 - start) / dt))
    column = {link.id: index for index, link in enumerate(network.stores)}
    controls = np.full((road.steps, road.stores), np.inf)
    with (out / "controls.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            link = network.scenario.link[row["element"]]
            per_step = dt / 3600 / {"speed_km_h": link.length_km, "rate_veh_h": 1}[row["kind"]]
            controls[round((float(row["time_s"]) - start) / dt) :, column[link.id]] = (
                float(row["value"] or "inf") * per_step
            )
    replay = simulate(road, network.initial_vehicles, Policy.fixed(controls))
    window = replay.vehicles[round((25200 - start) / dt) :]
    reported = json.loads((out / "summary.json").read_text(encoding="utf-8"))["total_travel_time_veh_h"]
    assert window[:-1].sum() * dt / 3600 == pytest.approx(reported, rel=1e-8)
    assert np.load(out / "trajectories.npz")["vehicles"] == pytest.approx(window, abs=1e-4)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("run commute --agents 21", ["commute", "--agents", "there are 20"]),
        ("run commute --agents 0", ["--agents", "above zero"]),
        ("run commute --dt 30", ["commute", "link km-0", "at most 18"]),
        ("run commute --from 05:00", ["commute", "--from", "06:30 to 09:00"]),
        ("run commute --from 08:00 --to 07:00", ["--to", "not after"]),
        ("run commute --from soon", ["--from", "soon"]),
        ("run commute --update 30", ["--update", "run out"]),
        ("run commute --horizon nan", ["--horizon", "not finite"]),
        ("run commute --cuts nowhere", ["commute", "--cuts", "nowhere"]),
        ("plan commute --at 23:00", ["commute", "--at", "outside"]),
        ("plan missing.xml --at 07:00", ["missing.xml", "no such file"]),
    ],
)
def test_bad_input_gets_one_message_and_leaves_results_intact(out, capsys, words, expected):
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    capsys.readouterr()
    assert main([*words.split(), "--out", str(out)]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert all(part in message for part in expected), message
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before


def test_a_file_in_the_way_of_the_results_is_noticed_and_kept(tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    assert main(["run", "commute", "--out", str(tmp_path / "notes")]) == 2
    assert "not a folder" in capsys.readouterr().err
    assert (tmp_path / "notes").read_text() == "mine"


def test_an_unknown_keyword_is_an_error():
    with pytest.raises(TypeError, match="agnets"):
        rampmesh.run("commute", agnets=3)


def test_help_loads_no_numerical_library():
    program = "import sys; from rampmesh.cli.main import main; main([]); print('numpy' in sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-P", "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert printed.endswith("False\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"rampmesh {command}" in capsys.readouterr().out

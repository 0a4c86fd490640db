"""Interrupted runs, with the agents in this process."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rampmesh

RUN = {
    "from_": "07:20",
    "to": "08:00",
    "agents": 2,
    "schedule": "sync",
    "report": False,
    "in_one_process": True,
}


def run(out, scenario="twelve-mile", **options):
    """The result, and the numbers of the plans that were made."""
    made = []
    result = rampmesh.run(scenario, out=out, progress=lambda _, n, __: made.append(n), **RUN | options)
    return result, made


def interrupt(out, after, scenario="twelve-mile", **options):
    def stop(update, number, count):
        if number == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rampmesh.run(scenario, out=out, progress=stop, **RUN | options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": 0.1, "seed": 3},
        {"actuators": "field", "noise": 0.1, "scenario": "commute"},
        {"sensors": "detectors"},
        {"kill": "r2@07:30"},
        {"kill": "r2@07:20-07:50"},
    ],
    ids=str,
)
def test_a_resumed_run_is_identical_under_sync(tmp_path, options):
    whole, _ = run(tmp_path / "whole", **options)
    interrupt(tmp_path / "out", 2, **options)
    resumed, made = run(tmp_path / "out", resume=True, **options)
    assert made == [3, 4]
    assert np.isfinite(whole.controls).any()
    assert (tmp_path / "out/controls.csv").read_bytes() == (tmp_path / "whole/controls.csv").read_bytes()
    assert np.array_equal(resumed.trace.vehicles, whole.trace.vehicles)
    assert [(u.time_s, u.iterations) for u in resumed.updates] == [
        (u.time_s, u.iterations) for u in whole.updates
    ]
    assert [fault for fault in resumed.faults if fault.kind != "resumed"] == list(whole.faults)
    assert len(resumed.faults) == len(whole.faults) + 1
    assert not (tmp_path / "out/checkpoint").exists()


@pytest.mark.parametrize(
    ("name", "options", "delay"),
    [
        ("ideal", {"noise": 0.1}, 109.278833),
        ("field", {"actuators": "field", "kill": "r2@07:30"}, 115.541906),
    ],
)
def test_a_run_that_release_1_left_resumes_to_the_result_that_it_would_have_had(
    tmp_path, name, options, delay
):
    shutil.copytree(Path(__file__).parent / "release_1" / name, tmp_path / "out")
    result, made = run(tmp_path / "out", resume=True, horizon=15, **options)
    assert (made, len(result.updates)) == ([3, 4], 4)
    assert result.delay_veh_h == pytest.approx(delay, rel=1e-6)


def test_a_run_that_was_interrupted_after_its_last_update_only_writes_its_result(tmp_path):
    interrupt(tmp_path, 4)
    result, made = run(tmp_path, resume=True)
    assert (made, len(result.updates)) == ([], 4)


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:-1] + b"?"])
def test_an_update_whose_checkpoint_is_damaged_is_made_again(tmp_path, damage):
    interrupt(tmp_path, 3)
    second = tmp_path / "checkpoint/update-000002.bin"
    second.write_bytes(damage(second.read_bytes()))
    result, made = run(tmp_path, resume=True)
    assert made == [2, 3, 4]
    assert result.totals == run(None)[0].totals


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"horizon": 20}, "the interrupted run had --horizon 25.0; give the same"),
        ({"to": "08:30"}, "another --from or --to"),
        ({"scenario": "commute"}, "another scenario"),
    ],
)
def test_another_run_is_refused_and_the_checkpoints_stay(tmp_path, change, expected):
    interrupt(tmp_path, 1)
    with pytest.raises(rampmesh.InputError, match=expected):
        run(tmp_path, resume=True, **change)
    assert run(tmp_path, resume=True, time_limit=100)[1] == [2, 3, 4]


def test_a_run_that_forgets_resume_and_fails_to_start_keeps_the_checkpoints(tmp_path):
    interrupt(tmp_path, 2)
    with pytest.raises(rampmesh.InputError, match="there is no region"):
        run(tmp_path, kill="r9@07:30")
    assert run(tmp_path, resume=True)[1] == [3, 4]


def test_a_new_run_replaces_the_checkpoints_of_an_old_one(tmp_path):
    interrupt(tmp_path, 3)
    interrupt(tmp_path, 1, horizon=20)
    assert run(tmp_path, resume=True, horizon=20)[1] == [2, 3, 4]


def test_a_checkpoint_of_a_later_format_is_refused(tmp_path):
    interrupt(tmp_path, 1)
    header = tmp_path / "checkpoint/run.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"format_version": 2}))
    with pytest.raises(rampmesh.InputError, match=r"run\.json: format_version"):
        run(tmp_path, resume=True)


def test_there_must_be_something_to_resume(tmp_path):
    with pytest.raises(rampmesh.InputError, match="--resume: needs --out"):
        run(None, resume=True)
    run(tmp_path)
    with pytest.raises(rampmesh.InputError, match="no checkpoint to resume; the run here has finished"):
        run(tmp_path, resume=True)


def test_a_second_run_cannot_touch_the_folder_or_the_checkpoints_of_one_under_way(tmp_path):
    def intrude(update, number, count):
        before = {path: path.read_bytes() for path in tmp_path.glob("checkpoint/*")}
        for options in ({}, {"resume": True}, {"controller": "none"}):
            with pytest.raises(rampmesh.InputError, match="another rampmesh command is writing here"):
                run(tmp_path, **options)
        assert len(before) == number + 1
        assert {path: path.read_bytes() for path in tmp_path.glob("checkpoint/*")} == before

    rampmesh.run("twelve-mile", out=tmp_path, progress=intrude, **RUN | {"to": "07:30"})
    assert len(rampmesh.read_result(tmp_path).updates) == 1


def test_a_day_of_history_is_not_written_over(tmp_path):
    run(tmp_path, controller="none")
    with pytest.raises(rampmesh.InputError, match="this is an input"):
        run(tmp_path, controller="none", history=[tmp_path / "scenario"])


def test_a_ramps_longest_wait_is_part_of_the_fingerprint(tmp_path):
    scenario = rampmesh.read_scenario("twelve-mile")
    interrupt(tmp_path, 1, scenario)
    links = tuple(replace(link, max_wait_s=240.0) if link.is_source else link for link in scenario.links)
    with pytest.raises(rampmesh.InputError, match="another scenario"):
        run(tmp_path, replace(scenario, links=links), resume=True)

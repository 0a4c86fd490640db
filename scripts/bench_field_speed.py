"""Speed under field rules. Needs the `bench` extra, a C compiler, the real data, and a quiet machine.

python scripts/bench_field_speed.py [--data DIR] [--earlier FOLDER] [ipopt] [futures] [command] [long]

FOLDER holds a checkout of an earlier release, named rampmesh, whose whole command is timed beside this one.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from bench_speed import HORIZONS, end_to_end, spread, undisturbed

import rampmesh

FIELD = {"actuators": "field", "devices": "meters"}


def horizons(data):
    for name, hour in HORIZONS:
        yield name, rampmesh.read_scenario(data / "aurora" / f"{name}.xml"), 3600 * hour


def seconds_of(plan, repeats):
    results = [plan() for _ in range(repeats + 1)][1:]
    return [result.updates[0].solve_seconds for result in results], results[-1]


def ipopt(given):
    """One plan with a perfect forecast, against the time in which IPOPT first saves as much."""
    from ipopt_field import PATIENCE_S, savings_over_time

    for name, scenario, at in horizons(given.data):
        with rampmesh.keep_alive():
            ours = {
                label: seconds_of(
                    lambda s=scenario, at=at, team=team: rampmesh.plan(s, at=at, **FIELD, **team),
                    given.repeats,
                )
                for label, team in (("5 agents", {"agents": 5}), ("central", {"controller": "central"}))
            }
        points = [
            point for curve in savings_over_time(scenario, ours["central"][1]).values() for point in curve
        ]
        print(f"{name}: IPOPT's best in {PATIENCE_S:g} s is {max(saved for _, saved in points):.2f} veh·h")
        for label, (seconds, result) in ours.items():
            saved = result.no_control.total_travel_time_veh_h - result.total_travel_time_veh_h
            print(f"  {label}: {spread(seconds, 3)} s, {saved:.2f} veh·h", flush=True)
            for share in (1.0, 0.99, 0.9):
                theirs = min((at for at, reached in points if reached >= share * saved), default=None)
                words = (
                    "never" if theirs is None else f"{theirs:.2f} s, {theirs / median(seconds):.1f} × as long"
                )
                print(f"    IPOPT to {100 * share:g} % of that: {words}")


def futures(given):
    """The median plan of an hour in closed loop, with 5 agents: over 16 futures, and over one."""
    for name, scenario, at in horizons(given.data):
        seconds = {"16 futures": [], "one": []}
        with rampmesh.keep_alive():
            for _ in range(given.repeats):
                for label, history in (("16 futures", [scenario]), ("one", ())):
                    result = rampmesh.run(
                        scenario, history=history, from_=at, to=at + 3600, agents=5, **FIELD
                    )
                    seconds[label].append(median(update.solve_seconds for update in result.updates))
        ratio = median(seconds["16 futures"]) / median(seconds["one"])
        print(
            f"{name}:",
            *(f"{label} {spread(each, 3)} s;" for label, each in seconds.items()),
            f"× {ratio:.2f}",
        )


def command(given):
    """Six hours of I-80E, start-up and report included, after a short run that compiles."""
    file = str(given.data.resolve() / "aurora" / "I80E_080922.xml")
    words = ["run", file, "--from", "14:00", "--agents", "5", "--actuators", "field"]
    cases = {"this release": ([], {}), "a process each": (["--processes", "5"], {})}
    cases |= {"with itself as history": (["--history", file], {})}
    if given.earlier:
        cases["the earlier release"] = [], {"PYTHONPATH": str(given.earlier.resolve())}

    def once(more, variables, end="20:00"):
        with tempfile.TemporaryDirectory() as out:
            line = [sys.executable, "-m", "rampmesh", *words, *more, "--to", end, "--out", "out"]
            started = time.perf_counter()
            subprocess.run(line, cwd=out, env=os.environ | variables, capture_output=True, check=True)
            seconds = time.perf_counter() - started
            summary = json.loads(Path(out, "out/summary.json").read_text())
        return seconds, 100 - 100 * summary["delay_veh_h"] / summary["no_control"]["delay_veh_h"]

    for case in cases.values():
        once(*case, end="14:10")
    rounds = np.array([[once(*case) for case in cases.values()] for _ in range(given.repeats)])
    for label, figures in zip(cases, rounds.swapaxes(0, 1), strict=True):
        (seconds, saved), ratios = figures.T, figures[:, 0] / rounds[:, 0, 0]
        print(
            f"{label}: {spread(seconds, 1)} s, × {spread(ratios, 2)}, saves {spread(saved, 1)} %", flush=True
        )


def long(given):
    """I-210W against a hundred of it, for three plans in closed loop with the other day as history."""
    days = [rampmesh.read_scenario(given.data / "aurora" / f"I210W_200905{day}.xml") for day in (26, 27)]
    first, me = None, psutil.Process()
    for copies in (1, 100):
        today, earlier = (end_to_end(day, copies, like_for_like=True) for day in days)
        peak = 0

        def note_memory(*_):
            nonlocal peak
            peak = max(peak, sum(each.memory_full_info().pss for each in [me, *me.children(recursive=True)]))

        window = {"from_": "07:00", "to": "07:30", "time_limit": 3600, "progress": note_memory}
        result = rampmesh.run(today, history=[earlier], agents=2 * copies, **window, **FIELD)
        seconds = median(update.solve_seconds for update in result.updates)
        first = first or seconds
        print(
            f"{copies} × I-210W, {2 * copies} agents: a plan {seconds:.2f} s (× {seconds / first:.0f}); "
            f"{peak / 2**30:.2f} GB in all; start {result.startup_seconds:.0f} s; "
            f"saves {100 - 100 * result.delay_veh_h / result.no_control.delay_veh_h:.1f} %",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ipopt, futures, command, long)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"default: all of {', '.join(parts)}")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--earlier", type=Path, metavar="FOLDER")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    for part in arguments.parts or parts:
        with undisturbed():
            parts[part](arguments)

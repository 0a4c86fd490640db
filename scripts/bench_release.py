"""Figures of docs/benchmarks.md, "Savings and time in each mode". Needs the real data.

python scripts/bench_release.py [--data DIR] [--earlier FOLDER] [--rho RHO] [CASE…]

FOLDER holds a checkout of an earlier release, named rampmesh. Each case is six hours in closed loop with five
agents, in one process and under `sync`, so that it repeats exactly. The time is processor time.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

ROADS = {"I-210W": ("I210W_20090526", 5), "I-80E": ("I80E_080922", 14)}
MODES = {"ideal": {}, "field": {"actuators": "field"}, "history": {}}
CASES = [f"{road}:{mode}" for road, mode in product(ROADS, MODES)]


def measure(data, case, **settings):
    """The saving in veh·h, and the seconds. It uses nothing that release 2 lacks."""
    import rampmesh
    from rampmesh.dynamics.scenario import Profile

    road, mode = case.split(":")
    name, hour = ROADS[road]
    day, history = rampmesh.read_scenario(Path(data, "aurora", f"{name}.xml")), []
    if mode == "history" and road == "I-210W":
        history = [Path(data, "aurora", "I210W_20090527.xml")]
    elif mode == "history":  # there is no other day of I-80E
        for factor in (0.95, 1.05):
            scaled = {
                link: Profile(demand.times_s, tuple(factor * value for value in demand.values))
                for link, demand in day.demands.items()
            }
            history.append(replace(day, demands=scaled))
    settings = {"agents": 5, "schedule": "sync", "in_one_process": True} | MODES[mode] | settings
    rampmesh.run(day, from_=3600 * (hour + 2), to=3600 * (hour + 2) + 600, history=history, **settings)
    started = time.process_time()
    result = rampmesh.run(day, from_=3600 * hour, to=3600 * (hour + 6), history=history, **settings)
    return result.no_control.delay_veh_h - result.delay_veh_h, time.process_time() - started


def measure_earlier(folder, data, case):
    code = f"import bench_release; print(list(bench_release.measure({str(data)!r}, {case!r})))"
    path = os.pathsep.join([str(folder.resolve()), str(Path(__file__).resolve().parent)])
    line = [sys.executable, "-P", "-c", code]
    return json.loads(subprocess.check_output(line, env=os.environ | {"PYTHONPATH": path}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"default: all of {', '.join(CASES)}")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--earlier", type=Path, metavar="FOLDER")
    parser.add_argument("--rho", type=float, help="one penalty for both sides of every border")
    given = parser.parse_args()
    for case in given.cases or CASES:
        before = measure_earlier(given.earlier, given.data, case) if given.earlier else None
        if before:
            print(f"{case}, earlier release: {before[0]:.1f} veh·h in {before[1]:.2f} s", flush=True)
        saved, seconds = measure(given.data, case, rho=given.rho)
        ratios = f", {100 * saved / before[0]:.1f} % in × {seconds / before[1]:.2f}" if before else ""
        print(f"{case}: {saved:.1f} veh·h in {seconds:.2f} s{ratios}", flush=True)

"""Figures of docs/benchmarks.md, "Real roads". Needs the real data.

python scripts/bench_real_roads.py [--roads I-405N …] [--earlier FOLDER] [TABLE…]

FOLDER holds an earlier release as rampmesh/, for the table `time`. Calibrated days are kept in --out.
"""

import argparse
import datetime
import gzip
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import stdev

import numpy as np
from real_roads import CORRIDORS, DATA
from scipy.stats import linregress

import rampmesh
from rampmesh.agents.policy import LawVariables
from rampmesh.calibration.days import calibrate_days
from rampmesh.calibration.detector_data import read_detector_data
from rampmesh.dynamics.actuators import Rules, equip
from rampmesh.dynamics.ctm import State, cell_model, road_of_day, simulate, state_at
from rampmesh.dynamics.futures import Futures
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Profile

DRAWN = 30


def calibrated(given, road, drop=None, error=0.0, dates=None):
    """All its days, or those dates. Each reading may be changed by a random relative `error`."""
    folder = given.out / f"{road}-{drop or 'measured'}{'-changed' * bool(error)}{'-known' * bool(dates)}"
    if not folder.exists():
        data, notes, _ = read_detector_data(*CORRIDORS[road].files(given.data, dates))
        random, readings = np.random.default_rng(0), data.readings
        changed = {
            name: getattr(readings, name) * random.normal(1, error, readings.flow_veh_h.shape)
            for name in ("flow_veh_h", "speed_km_h")
        }
        data = replace(data, readings=replace(readings, **changed))
        calibrate_days(data, ["calibrated on PeMS readings", *notes], 150, 0, None, drop).save(folder)
    return folder


def uncontrolled(day, road):
    from_, to = CORRIDORS[road].window
    return rampmesh.run(day, controller="none", plant="breakdown", from_=from_, to=to, seed=11)


def busier(day):
    demands = {id_: Profile(d.times_s, tuple(1.02 * q for q in d.values)) for id_, d in day.demands.items()}
    return replace(day, demands=demands)


def fit(given):
    print(
        "| Road, drop | Measured, veh·h | Fitted / measured | Single days | Whole model / measured |", end=""
    )
    print(" Drawn: median | Drawn: spread | Delay with 2 % more demand |\n|---|" + "--:|" * 7)
    for road, drop in ((road, drop) for road in given.roads for drop in (None, 0.07)):
        folder = calibrated(given, road, drop)
        days = [rampmesh.read_scenario(day) for day in sorted(folder.glob("20*"))]
        fitted = [uncontrolled(day, road).realism for day in days]
        real, model = np.array([(r.measured[0].delay_veh_h, r.simulated.delay_veh_h) for r in fitted]).T
        drawn = [uncontrolled(f"{folder}:{n + 1}", road).realism.simulated.delay_veh_h for n in range(DRAWN)]
        whole, more = (
            sum(r.delay_veh_h for r in fitted),
            sum(uncontrolled(busier(d), road).delay_veh_h for d in days),
        )
        single = (model / real)[real > 0.05 * real.mean()]  # a day with no queue has no ratio to speak of
        print(
            f"| {road}, {drop or 'measured'} | {real.mean():,.0f} | {model.sum() / real.sum():.2f} "
            f"| {single.min():.2f}–{single.max():.2f} | {whole / real.sum():.2f} "
            f"| {np.median(drawn) / np.median(real):.2f} | {stdev(drawn) / stdev(real):.2f} "
            f"| × {more / whole:.2f} |",
            flush=True,
        )


def avoiding(given):
    """If nobody avoided a queue, each vehicle that a day's bottleneck failed to pass would be in it."""
    seen = rampmesh.measure(*CORRIDORS["I-405N"].files(given.data), from_="12:00", to="18:00").seen
    passed = np.nanmean(seen.flow_veh_h[..., -1], axis=1) * 6
    density = (seen.flow_veh_h / seen.speed_km_h)[:, -6:]
    present = np.where(np.isnan(density), np.nanmean(density, axis=0), density).mean(axis=1) @ seen.length_km
    fit = linregress(passed, present)
    print(f"I-405N: from 12:00 to 18:00 the days pass {passed.mean():,.0f} ± {stdev(passed):,.0f} vehicles.")
    print(f"Then the road holds {present.mean():,.0f} ± {stdev(present):,.0f}.", end=" ")
    print(f"For each that did not pass, {-fit.slope:.2f} more (standard error {fit.stderr:.2f}).")


def rules_saving(folder, road):
    """In %, over the drawn days side by side, with true counts and waits of at most four minutes."""
    days = [build_network(rampmesh.read_scenario(f"{folder}:{number + 1}")) for number in range(DRAWN)]
    (from_s, to_s), saved = CORRIDORS[road].window_s, np.zeros(2)
    model, equipment = (
        cell_model(days[0], "breakdown"),
        equip(days[0], Rules("field", "meters", max_wait=240)),
    )
    steps = round((to_s - from_s) / days[0].dt_s)
    futures = Futures.of([road_of_day(day, model, from_s, steps, 11) for day in days], equipment.hold)
    start = State(
        *(
            np.transpose(each)
            for each in zip(*(state_at(day, model, from_s, 11) for day in days), strict=True)
        )
    )
    law = LawVariables.of(days[0], futures.expected(), futures, equipment, "breakdown", 0.0, True)
    for index, policy in enumerate((None, law.policy(law.initial))):
        run = simulate(futures, start, policy, model=model, every=equipment.hold)
        saved[index] = (run.spent - run.flow / futures.series.speed).sum(dtype=float)
    return 100 * (1 - saved[1] / saved[0])


def repeat(given):
    print("| Road | The rule saves, % | With readings changed by 0.1 % |\n|---|--:|--:|")
    for road in given.roads:
        first, second = (rules_saving(calibrated(given, road, error=error), road) for error in (0.0, 0.001))
        print(f"| {road} | {first:.2f} | {second:.2f} |", flush=True)


def forecast(given):
    for road in given.roads:
        corridor = CORRIDORS[road]
        folder, (from_, to) = calibrated(given, road, dates=corridor.known), corridor.window
        files = [str(file) for file in corridor.files(given.data, corridor.unseen)[1]]
        print(f"\n{road}", flush=True)
        command = ["validate", folder, *files, "--from", from_, "--to", to, "--out", f"{folder}-validated"]
        subprocess.run([sys.executable, "-m", "rampmesh", *command], check=True)


def seconds(given):
    """The whole command, folds included. Sixty days are the fifteen, repeated under later dates."""
    network, files = CORRIDORS["I-405N"].files(given.data.resolve())
    with tempfile.TemporaryDirectory() as scratch:
        later = []
        for file, weeks in ((file, weeks) for file in files for weeks in (3, 6, 9)):
            text = gzip.decompress(file.read_bytes()).decode()
            date = datetime.datetime.strptime(text[:10], "%m/%d/%Y") + datetime.timedelta(weeks=weeks)
            later.append(Path(scratch, f"{date:%Y_%m_%d}.txt"))
            later[-1].write_text(text.replace(text[:10], f"{date:%m/%d/%Y}"))

        def timed(readings, home=None):
            began, out = time.perf_counter(), tempfile.mkdtemp(dir=scratch)
            command = [sys.executable, "-m", "rampmesh", "calibrate", network, *readings]
            command += ["--each-day", "--out", out]
            environment = os.environ | ({"PYTHONPATH": str(home.resolve())} if home else {})
            subprocess.run(command, check=True, capture_output=True, cwd=scratch, env=environment)
            return time.perf_counter() - began

        if given.earlier:
            timed(files[:2], given.earlier)  # it compiles
            print(f"15 days, the earlier release: {timed(files, given.earlier):.0f} s")
        print(f"15 days: {timed(files):.0f} s\n60 days: {timed(files + later):.0f} s")


TABLES = {"fit": fit, "avoiding": avoiding, "repeat": repeat, "forecast": forecast, "time": seconds}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--out", type=Path, default=Path("out-real-roads"))
    parser.add_argument("--roads", nargs="+", default=[*CORRIDORS], choices=[*CORRIDORS])
    parser.add_argument("--earlier", type=Path, metavar="FOLDER")
    parser.add_argument("tables", nargs="*", metavar="TABLE", default=[*TABLES], help=", ".join(TABLES))
    given = parser.parse_args()
    for table in given.tables:
        print()
        TABLES[table](given)

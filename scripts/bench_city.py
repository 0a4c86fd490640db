"""Figures of docs/benchmarks.md, "A whole city". Needs the real data, and Linux for the memory.

python scripts/bench_city.py [--data ../shared/data] [--from 15:00] [--to 19:00] [--days 1] [RUN…]

A RUN is a number of agents or a controller. The demand is assumed from two readings of 30 s, and the
history and the days that are controlled are random variations of it. Each run has a process of its own.
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

import rampmesh
from rampmesh.dynamics.examples.days import another_day
from rampmesh.formats.files.clock import parse_clock
from rampmesh.reports.publish import save

HISTORY_SEEDS, FIRST_DAY_SEED = range(1, 6), 101
WARM_UP_S = 3600
HEADER = "run", "day", "agents", "no control, veh·h", "saved, %", "wall, s", "processor, s", "× real time"
HEADER += "longest plan, s", "messages", "sent, MB", "memory, MB"


def days_of(city, window, day):
    usual = replace(city, start_s=window[0] - WARM_UP_S, end_s=window[1] + WARM_UP_S)
    history = [another_day(usual, f"day {seed}", seed) for seed in HISTORY_SEEDS]
    return another_day(usual, "Twin Cities", FIRST_DAY_SEED + day), history


def control(city, run, day, arguments):
    window = parse_clock(arguments.start), parse_clock(arguments.to)
    today, history = days_of(city, window, day)
    settings = {"agents": int(run)} if run.isdigit() else {"controller": run}
    settings |= {"plant": arguments.plant, "devices": "meters", "in_one_process": arguments.in_one_process}
    started = time.perf_counter()
    result = rampmesh.run(today, history=history, from_=arguments.start, to=arguments.to, **settings)
    wall_s = time.perf_counter() - started
    if arguments.out:
        save(result, arguments.out / f"{run}-{day}", with_report=False)
    agents = [agent for update in result.updates for agent in update.agents.values()]
    return {
        "agents": len(set(result.regions.values())),
        "no control, veh·h": result.no_control.delay_veh_h,
        "saved, %": 100 * (1 - result.delay_veh_h / result.no_control.delay_veh_h),
        "wall, s": wall_s,
        "× real time": (window[1] - window[0]) / wall_s,
        "longest plan, s": max((update.solve_seconds for update in result.updates), default=0.0),
        "messages": sum(agent.get("messages", 0) for agent in agents),
        "sent, MB": sum(agent.get("bytes", 0) for agent in agents) / 1e6,
    }


def measured(*arguments):
    """With the processor time and the peak memory of the run's process and all that it starts."""
    seconds, peak = {}, 0
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        future = pool.submit(control, *arguments)
        while not wait([future], 2.0).done:
            used = 0
            for child in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    used += child.memory_full_info().pss
                    seconds[child.pid] = sum(child.cpu_times()[:2])
            peak = max(peak, used)
    return future.result() | {"processor, s": sum(seconds.values()), "memory, MB": peak / 2**20}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=["central", "4", "16", "admm"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    parser.add_argument("--from", dest="start", default="15:00")
    parser.add_argument("--to", default="19:00")
    parser.add_argument("--days", type=int, default=1)
    parser.add_argument("--plant", default="linknode")
    parser.add_argument("--in-one-process", action="store_true")
    parser.add_argument("--out", type=Path, help="keep each result here")
    arguments = parser.parse_args()
    files = arguments.data / "iris" / "twin-cities"
    with tempfile.TemporaryDirectory() as folder:
        counts = sorted(files.glob("stat_sample*"))
        city = rampmesh.convert(files / "metro_config.xml.gz", freeway="all", counts=counts, out=folder)
    cells, meters = sum(k.kind == "mainline" for k in city.links), sum(bool(k.meter) for k in city.links)
    print(
        f"{cells:,} cells, {meters} meters\n\n| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|", flush=True
    )
    for day in range(arguments.days):
        for run in arguments.runs:
            row = measured(city, run, day, arguments)
            figures = (
                f"{row[name]:,.{int(abs(row[name]) < 100 and isinstance(row[name], float))}f}"
                for name in HEADER[2:]
            )
            print(f"| {run} | {day + 1} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()

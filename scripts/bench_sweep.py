"""A sweep of 200 runs: on three Ray nodes of which one is killed, and on two cores. Linux only.

    python scripts/bench_sweep.py [nodes] [cores] [--to HH:MM] [--sensors exact]

`nodes` checks that all three take part, and that the table is that of one process. Like three_nodes.py, it
stays in network namespaces of its own. `cores` times the whole command, with Ray's start.
"""

import argparse
import csv
import os
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
from three_nodes import HEAD, NODES, RAMPMESH, Cluster, build_network, check, leave_the_machines_network

RUNS = 200
SWEEP = (
    "compare --days commute-tuesday commute-wednesday --history commute-monday --from 07:00 --no-report "
    "--controllers alinea,admm,slow=own.py:Fixed(rate=400),fast=own.py:Fixed(rate=600) "
    "--storage 20,30,40,50,60 --seeds 5"
)
OWN = """
import os
import rampmesh

LOG = os.path.abspath("nodes.log")

class Fixed:
    def __init__(self, network, forecaster, settings, rate):
        self.command = rampmesh.Command(rates_veh_h={"on-5": rate}, hold_s=600)
        with open(LOG, "a") as log:
            print(os.readlink("/proc/self/ns/net"), file=log)

    def step(self, seen):
        return self.command
"""


def table(folder):
    """Without the times that plans took."""
    with Path(folder, "compare.csv").open(encoding="utf-8") as file:
        return [{k: v for k, v in row.items() if "solve_seconds" not in k} for row in csv.DictReader(file)]


def timed(cores, *arguments):
    started = time.monotonic()
    pinned = ["taskset", "--cpu-list", ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))]
    subprocess.run([*pinned, *RAMPMESH, *arguments], check=True, capture_output=True)
    return time.monotonic() - started


def on_three_nodes(sweep):
    with ExitStack() as stack:
        cluster, nodes = Cluster(stack, tls=False), {}
        for node in NODES:
            role = "head" if node == "r1" else "join"
            nodes[node] = cluster.start(node, "region", role, "--address", HEAD, "--name", node)
            line = nodes[node].stdout.readline()
            check("is up" in line, line.strip())
        process, said = cluster.start("r1", *sweep, "--address", HEAD, "--out", "cluster"), []
        for line in process.stdout:
            said.append(line)
            if line.startswith(f"[{RUNS // 2}/{RUNS}]"):
                doomed = psutil.Process(nodes["r2"].pid)
                for each in [doomed, *doomed.children(recursive=True)]:
                    with suppress(psutil.Error):
                        each.kill()
        check(process.wait() == 0, "the sweep ended well" if process.returncode == 0 else "".join(said[-30:]))
        check(nodes["r2"].poll() is not None, f"r2 was killed after {RUNS // 2} runs")
    counts = sorted(Counter(Path("nodes.log").read_text().split()).values())
    check(len(counts) == len(NODES), f"runs with the user's code, by node: {counts}")
    check(len(table("cluster")) == RUNS, f"{len(table('cluster'))} of {RUNS} runs are there")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["nodes", "cores"])
    parser.add_argument("--to", default="08:30")
    parser.add_argument("--sensors", default="detectors")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    sweep = [*SWEEP.split(), "--to", arguments.to, "--sensors", arguments.sensors]
    if "nodes" in arguments.parts:
        leave_the_machines_network(arguments.inside)
        build_network()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("own.py").write_text(OWN)
        if "cores" in arguments.parts:
            timed(1, *sweep, "--storage", "20", "--seeds", "1", "--to", "07:10")  # compiles
        one = timed(1, *sweep, "--in-one-process", "--out", "alone")
        print(f"        one process on one core: {one:.1f} s", flush=True)
        if "cores" in arguments.parts:
            two = timed(2, *sweep, "--out", "two")
            print(f"        two cores: {two:.1f} s, which is {one / two:.2f} times faster")
            check(table("two") == table("alone"), "two cores give the same table")
        if "nodes" in arguments.parts:
            Path("nodes.log").unlink()
            on_three_nodes(sweep)
            check(table("cluster") == table("alone"), "three nodes give the same table as one process")


if __name__ == "__main__":
    main()

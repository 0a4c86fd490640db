"""Three regions, each a `region serve` in a network namespace of its own, with no Ray and no launcher.

    python scripts/three_regions.py saving SCENARIO [--history DAY…] [--from HH:MM --to HH:MM] [--seeds N]
    python scripts/three_regions.py faults [--speed FACTOR]
    python scripts/three_regions.py locks

`saving` sets their saving beside that of the same run under the launcher. `faults` runs 26 minutes of
`commute` on a clock that waits for nobody: it kills each region and cuts each link in turn. All times of the
road go --speed times as fast, with the 5 s between the regions' clocks and their patience. Computing and
starting a process do not, so a higher speed is the harder check. `locks` times the return of a dead region's
meters to the agency.

This process is the road, behind a stand-in for IRIS. It first moves into namespaces of its own, so it has no
route to any real network. It needs Linux, `unshare`, `ip` and `openssl`.
"""

import argparse
import os
import ssl
import sys
import tempfile
from pathlib import Path

import numpy as np
from three_nodes import NODES, build_network, leave_the_machines_network, shell

import rampmesh
from rampmesh.formats.files.clock import format_clock
from rampmesh.regions.rehearsal import Rehearsal, rehearsal_job
from rampmesh.results.region_log import Planned

FIELD = {"agents": 3, "actuators": "field", "devices": "meters", "sensors": "detectors"}
START_S = 7 * 3600 + 25 * 60
KILLS = {"r2": (3, 8), "r1": (10, 12), "r3": (14, 16)}  # from and until, in minutes
CUTS = {("r1", "r2"): (18, 20), ("r2", "r3"): (22, 24)}
PLANNED = ("converged", "completed", "skipped", "followed", "iteration_limit")
CLOCK_ERRORS_S = {"r1": 2.5, "r2": -2.5, "r3": 2.5}


class InNamespaces(Rehearsal):
    road_host = "10.77.0.254"
    ports = iter(range(7400, 65536))

    def address(self, region):
        return f"{NODES[region]}:{next(self.ports)}"

    def command(self, region):
        return ["ip", "netns", "exec", region, *super().command(region)]


class WithFaults(InNamespaces):
    def __init__(self, job, folder):
        super().__init__(job, folder)
        self.pace = job.settings.realtime
        self.teams = {name: {} for name in NODES}  # of each plan, by its minute

    def clock_error_s(self, region):
        return CLOCK_ERRORS_S[region]

    def happen(self, time_s):
        super().happen(time_s)
        minute = (time_s - START_S) / 60
        for pair, (first, last) in CUTS.items():
            for one, other in (pair, pair[::-1]):
                if minute == first:  # packets go to nobody, and nobody is told
                    shell(f"ip -n {one} neigh replace {NODES[other]} lladdr 02:00:00:00:00:99 dev eth0")
                elif minute == last:
                    shell(f"ip -n {one} neigh del {NODES[other]} dev eth0")

    def lines(self, region):
        for line in super().lines(region):
            if isinstance(line, Planned) and line.update.status in PLANNED:
                self.teams[region][round((line.time_s - START_S) / 60)] = line.team
            yield line


def saving(arguments):
    keywords = FIELD | {name: getattr(arguments, name) for name in ("from_", "to", "history", "max_wait")}
    saved = []
    for seed in range(arguments.seeds):
        job = rehearsal_job(arguments.scenario, seed=seed, schedule="sync", **keywords)
        same = {"seed": seed, "schedule": "sync", "dt": job.network.dt_s, "in_one_process": True}
        results = rampmesh.run(arguments.scenario, **keywords, **same), InNamespaces(job).play()
        saved.append([result.no_control.delay_veh_h - result.delay_veh_h for result in results])
        queues = " and ".join(f"{result.max_queue_veh:.0f}" for result in results)
        print(
            f"seed {seed}: of {results[0].no_control.delay_veh_h:.1f} veh·h, the launcher's run saves "
            f"{saved[-1][0]:.1f} and the regions' {saved[-1][1]:.1f}; longest queues {queues}; "
            f"faults {sorted({fault.kind for fault in results[1].faults})}",
            flush=True,
        )
    launcher, regions = map(sum, zip(*saved, strict=True))
    print(f"The regions keep {100 * regions / launcher:.1f} % of the saving")
    return regions >= 0.95 * launcher


def faults(arguments):
    def clock(minute):
        return format_clock(START_S + 60 * minute)

    kill = ",".join(f"{name}@{clock(first)}-{clock(last)}" for name, (first, last) in KILLS.items())
    job = rehearsal_job(
        "commute", clock(0), clock(26), update=1, horizon=15, kill=kill, realtime=arguments.speed, **FIELD
    )
    rehearsal = WithFaults(job, arguments.keep)
    rehearsal.play()
    teams, missed, apart = rehearsal.teams, [], []
    for minute in range(26):
        print(clock(minute), *(f"{'+'.join(teams[name].get(minute, ['–'])):10}" for name in NODES))
        down = {name for name, (first, last) in KILLS.items() if first <= minute <= last}  # with its start
        missed += [(name, minute) for name in NODES.keys() - down if minute not in teams[name]]
        if not any(first <= minute <= last for first, last in (*KILLS.values(), *CUTS.values())):
            apart += [(name, minute) for name in NODES if teams[name].get(minute) != [*NODES]]
    print(f"Updates that a running region missed: {missed or 'none'}")
    print(f"Plans not made by all three, from a minute after each fault's end: {apart or 'none'}")
    return not missed and not apart


def locks(arguments):
    job = rehearsal_job("commute", "07:30", "07:50", kill="r2@07:40-07:50", **FIELD)
    result = InNamespaces(job).play()
    own = [result.regions[link.id] == "r2" for link in result.links]
    is_locked = np.isfinite(result.controls[:, own]).any(axis=1)
    seconds = result.times_s[1:][is_locked].max() - (7 * 3600 + 40 * 60)
    print(f"r2's last lock went {seconds:.0f} s after its process was killed")
    return 0 < seconds < 300


def certified(folder):
    """Regions refuse plain http beyond loopback, so the stand-in gets a certificate that they trust."""
    key, certificate, host = folder / "key.pem", folder / "certificate.pem", InNamespaces.road_host
    shell(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 "
        f"-subj /CN={host} -addext subjectAltName=IP:{host} -keyout {key} -out {certificate}"
    )
    os.environ["SSL_CERT_FILE"] = str(certificate)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("check", choices=("saving", "faults", "locks"))
    parser.add_argument("scenario", nargs="?", default="commute")
    parser.add_argument("--history", nargs="+", default=[])
    parser.add_argument("--from", dest="from_")
    parser.add_argument("--to")
    parser.add_argument("--max-wait", type=float)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--speed", type=float, default=6.0, help="of the road, in `faults`")
    parser.add_argument("--keep", type=Path, help="leave the regions' logs here")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    leave_the_machines_network(arguments.inside)
    build_network()
    shell(f"ip address add {InNamespaces.road_host}/24 dev switch")
    with tempfile.TemporaryDirectory() as folder:
        InNamespaces.tls = certified(Path(folder))
        sys.exit(0 if {"saving": saving, "faults": faults, "locks": locks}[arguments.check](arguments) else 1)


if __name__ == "__main__":
    main()

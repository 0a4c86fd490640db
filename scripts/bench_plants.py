"""Hegyi's benchmark, and dead loops. Needs the `bench` extra.

python scripts/bench_plants.py [hegyi] [detectors] [--seeds N]
"""

import argparse
from pathlib import Path
from statistics import mean, stdev

from scipy.stats import t as student

import rampmesh
from rampmesh.runs.run import played
from rampmesh.runs.setup import prepare
from rampmesh.settings import Settings

HOUR = 3600.0


class Runs:
    """Runs in this process that share their trials of the plant. Under Ray, sync gives the same figures."""

    def __init__(self, scenario, window=(None, None), **common):
        self.scenario, self.window, self.common = rampmesh.read_scenario(scenario), window, common
        self.jobs = []

    def __call__(self, **settings):
        """Delay, travel time and longest on-ramp queue, and the plant's own figures."""
        chosen = Settings(schedule="sync", in_one_process=True, **self.common | settings)
        job = prepare(self.scenario, chosen, *self.window, closed_loop=True, like=self.jobs)
        self.jobs.append(job)
        record = played(job)
        vehicles, ramps = record.vehicles, [link.kind == "on_ramp" for link in job.network.stores]
        return {
            "delay": record.delay_veh_h.sum(),
            "travel time": vehicles[:-1].sum() * job.network.dt_s / HOUR,
            "ramp queue": vehicles[:, ramps].max(),
            **record.figures,
        }


def show(label, figures):
    print(
        f"  {label:32}" + ", ".join(f"{name} {round(value, 1):g}" for name, value in figures.items()),
        flush=True,
    )


def interval(values):
    """The mean, with its 95 % confidence interval."""
    if len(values) < 2:
        return f"{values[0]:.1f}"
    return (
        f"{mean(values):.1f} ± {student.ppf(0.975, len(values) - 1) * stdev(values) / len(values) ** 0.5:.1f}"
    )


def hegyi(arguments):
    import hegyi_reference

    def line(label, veh_h, seconds):
        times = (
            f"{len(seconds)} plans, {mean(seconds):.3f} s each, {sum(seconds):.1f} s in all"
            if seconds
            else ""
        )
        print(f"  {label:32}{veh_h:9.2f}   {times}", flush=True)

    def at_ends(trace, dt_s):
        return trace.vehicles[1:].sum() * dt_s / HOUR

    print("Hegyi's benchmark: travel time in veh·h, counted at the end of each step as sym-metanet does")
    line("sym-metanet, no control", *hegyi_reference.run(metered=False))
    line("sym-metanet, MPC by IPOPT", *hegyi_reference.run(metered=True))
    rules = {"plant": "metanet", "actuators": "field", "devices": "meters", "min_rate": 0, "agents": 2}
    exact = {"model": "metanet", "sensors": "exact"}
    for label, settings in [
        ("admm on METANET, true state", exact),
        ("admm on METANET, detectors", {"model": "metanet"}),
        ("admm on link-node, detectors", {}),
        ("alinea, detectors", {"controller": "alinea", "tuning_runs": 36}),
        ("admm on METANET, with signs", exact | {"devices": "both"}),
    ]:
        result = rampmesh.run("hegyi", schedule="sync", **rules | settings)
        if settings is exact:
            line("no control", at_ends(result.no_control_trace, result.dt_s), [])
        line(label, at_ends(result.trace, result.dt_s), [update.solve_seconds for update in result.updates])


def detectors(arguments):
    print("I-80E, 14:00 to 20:00, 4 agents: delay saved in veh·h")
    for actuators in arguments.actuators.split(","):
        run = Runs(
            arguments.data / "aurora/I80E_080922.xml", (14 * HOUR, 20 * HOUR), actuators=actuators, agents=4
        )
        uncontrolled = run(controller="none")["delay"]
        most = uncontrolled - run()["delay"]
        show(f"{actuators}, true state", {"saved": most})
        kept = []
        for seed in range(arguments.seeds):
            saved = uncontrolled - run(sensors="detectors", dead_loops=0.2, seed=seed)["delay"]
            kept.append(100 * saved / most)
            show(f"{actuators}, a fifth dead, seed {seed}", {"saved": saved, "% kept": kept[-1]})
        print(f"  {actuators}: {interval(kept)} % kept")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (hegyi, detectors)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared/data")
    parser.add_argument("--actuators", default="ideal,field", help="for detectors")
    parser.add_argument("--seeds", type=int, default=5, help="for detectors")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no benchmark called {min(unknown)}")
    for name in given.parts or ("hegyi", "detectors"):
        parts[name](given)

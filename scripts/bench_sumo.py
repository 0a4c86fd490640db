"""The SUMO figures of docs/benchmarks.md, and its plots of predicted against observed traffic.

python scripts/bench_sumo.py [merge] [three-bottlenecks] [four-ramps] [i210] --out DIR [--controllers A,B]

It needs the `sumo` extra. Runs that DIR holds already are not repeated.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from statistics import mean, stdev

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import t as student

import rampmesh
from rampmesh.dynamics.models import make_model
from rampmesh.dynamics.network import build_network, main_road
from rampmesh.results.reader import read_result

ROADS = {
    "merge": ("merge", {}),
    "three-bottlenecks": ("three-bottlenecks", {}),
    "four-ramps": ("{}/sumo-four-ramps", {}),
    "i210": ("{}/sumo", {"from_": "03:30", "to": "04:30", "warm_up": 20}),
}
CONTROLLERS = "none,admm,alinea,hero,pi-alinea,density-adaptive"
# Under Ray, the sync schedule gives the same figures.
SETTINGS = {"plant": "sumo", "schedule": "sync", "in_one_process": True, "report": False}


def interval(values):
    """The mean, with its 95 % confidence interval."""
    if len(values) < 2:
        return f"{values[0]:+.1f}"
    half = student.ppf(0.975, len(values) - 1) * stdev(values) / len(values) ** 0.5
    return f"{mean(values):+.1f} ± {half:.1f}"


def table(comparison, seeds):
    hours = {}
    for run in comparison.runs:
        if run.seed <= seeds:
            hours.setdefault(run.controller, []).append(run.total_travel_time_veh_h)
    print(f"\nSeeds 1 to {seeds}\n")
    print("| Controller | Total time, veh·h | Less no control | % | Less `admm` |\n|---|---|---|---|---|")
    for name, own in hours.items():
        less = [
            "" if name == other else interval(np.subtract(own, hours[other])) for other in ("none", "admm")
        ]
        change = "" if name == "none" else f"{100 * (mean(own) / mean(hours['none']) - 1):+.1f}"
        print(f"| `{name}` | {mean(own):.1f} | {less[0]} | {change} | {less[1]} |".replace(" -", " −"))


def predicted(result, diagrams):
    """[step, store] vehicles with no control, from the first state and the mean demand."""
    links = tuple(replace(link, **diagrams.get(link.id, {})) for link in result.scenario.links)
    network = build_network(replace(result.scenario, links=links), result.dt_s)
    road = network.road(result.start_s, len(result.controls))
    model = make_model(result.settings["model"], network, road, result.no_control_trace.vehicles[0])
    return model.simulate(None, np.zeros((road.steps, 0, 2))).vehicles


def plot(result, file):
    network = build_network(result.scenario, result.dt_s)
    onward, paths = main_road(network)[0], [[cell] for cell in range(len(network.cells))]
    for path in paths:
        while path[-1] in onward and onward[path[-1]] not in path:
            path.append(onward[path[-1]])
    cells = max(paths, key=len)
    length_km, lanes = np.array(
        [(result.links[cell].length_km, result.links[cell].lanes) for cell in cells]
    ).T
    minutes, km = (result.times_s - result.start_s) / 60, np.append(0, np.cumsum(length_km))
    series = {
        "SUMO": result.no_control_trace.vehicles,
        "identified model": predicted(result, result.fitted_diagrams),
        "stated diagrams": predicted(result, {}),
    }
    figure = Figure(figsize=(12, 2.8), layout="constrained")
    *maps, totals = figure.subplots(1, 4)
    for panel, (label, vehicles) in zip(maps, series.items(), strict=True):
        density = (vehicles[:-1, cells] / length_km / lanes).T
        mesh = panel.pcolormesh(minutes, km, density, vmin=0, vmax=90, cmap="magma_r")
        panel.set(title=label, xlabel="minutes")
        totals.plot(minutes, vehicles.sum(axis=1), label=label)
        print(f"{label}: {vehicles[:-1].sum() * result.dt_s / 3600:.0f} veh·h within the window")
    maps[0].set_ylabel(f"km along {result.scenario.name}")
    figure.colorbar(mesh, ax=maps, label="veh/km in a lane")
    totals.set(title="vehicles, queues included", xlabel="minutes")
    totals.legend(frameon=False, fontsize="small")
    figure.savefig(file, dpi=80)


def note(run, number, count):
    print(
        f"{number}/{count} {run.controller}, seed {run.seed}: {run.total_travel_time_veh_h:.1f}", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("roads", nargs="+", choices=ROADS)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared/data")
    parser.add_argument("--controllers", default=CONTROLLERS, help="none and admm must be among them")
    parser.add_argument("--seeds", type=int, default=5, help="how many, from 1 up")
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    for road in given.roads:
        scenario, window = ROADS[road]
        out, chosen = given.out / road, {"controllers": given.controllers, "seeds": given.seeds, "seed": 1}
        comparison = rampmesh.compare(
            scenario.format(given.data), out=out, progress=note, **chosen, **SETTINGS, **window
        )
        for seeds in sorted({min(5, given.seeds), given.seeds}):
            table(comparison, seeds)
        first = read_result(out / "runs/admm")
        print("Seed 1 with admm:", first.plant_figures, "and with none:", first.no_control_plant_figures)
        plot(first, given.out / f"sumo-{road}.png")

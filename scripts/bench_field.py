"""Controllers under field rules. Needs the real data. The agents take turns in this process.

python scripts/bench_field.py [--data ../shared/data] [saving] [gradient] [noise] [corridors] [start]

The default is the first two. All five take about ten minutes.
"""

import argparse
from pathlib import Path

import rampmesh
from rampmesh.dynamics.actuators import Rules, equip
from rampmesh.dynamics.ctm.kinds import KINDS
from rampmesh.dynamics.network import build_network
from rampmesh.studies.adjoint import gradient_cost
from rampmesh.studies.corridors import delay_saved_pct, in_one_process

HOUR = 3600
MAIN = [("aurora/I210W_20090526.xml", 5, 11), ("aurora/I80E_080922.xml", 14, 20)]
OTHERS = [
    ("aurora/I210W_20090527.xml", 5, 11),
    ("beats/15sc.xml", 5, 9.75),
    ("beats/15S_20131002_db.xml", 6, 10),
    ("corridor:20:1", 6, 10),
    ("commute", 6.5, 9),
    ("incident", 6.5, 9),
    ("interchange", 7, 9),
]


def read(data, name):
    return rampmesh.read_scenario(data / name if name.endswith(".xml") else name)


def run(data, case, **settings):
    name, from_h, to_h = case
    scenario, chosen = read(data, name), {"actuators": "field", "agents": 5} | settings
    result = in_one_process(scenario, from_h * HOUR, to_h * HOUR, **chosen)
    storage = equip(build_network(scenario), Rules(actuators="field")).storage
    fullest, statuses = (result.trace.vehicles / storage).max(), [update.status for update in result.updates]
    print(
        f"{Path(name).stem:16}{' '.join(f'{key}={value}' for key, value in settings.items()):52}"
        f"saves {result.no_control.delay_veh_h - result.delay_veh_h:6.1f} veh·h, "
        f"{delay_saved_pct(result):5.1f} %; fullest ramp {100 * fullest:.0f} %; "
        f"{statuses.count('converged')} of {len(statuses)} plans converged",
        flush=True,
    )


def saving(data):
    for controller in ("central", "admm", "alinea", "hero", "isolated", "exchange"):
        for case in MAIN:
            run(data, case, controller=controller)


def noise(data):
    for case in MAIN:
        for controller in ("alinea", "admm"):
            run(data, case, controller=controller, noise=0.1)
        for seed in range(3):
            run(data, case, controller="alinea", noise=0.4, seed=seed)
            for actuators in ("field", "ideal"):
                run(data, case, controller="admm", noise=0.4, seed=seed, actuators=actuators)


def corridors(data):
    for case in OTHERS:
        for controller in ("alinea", "central", "admm"):
            run(data, case, controller=controller)
        run(data, case, solver="adjoint")


def start(data):
    """Travel time that one central plan saves, without the relaxed start and with it."""
    cases = [
        {"actuators": "field"},
        {"actuators": "field", "horizon": 60},
        {"actuators": "ideal", "plant": "priority"},
        {"actuators": "ideal", "plant": "capacity-drop"},
    ]
    for (name, *_), hour in zip(MAIN, (7.5, 16.5), strict=True):
        for settings in cases:
            plans = [
                in_one_process(read(data, name), hour * HOUR, controller="central", solver=solver, **settings)
                for solver in ("adjoint", "riccati")
            ]
            cold, warm = (p.no_control.total_travel_time_veh_h - p.total_travel_time_veh_h for p in plans)
            print(f"{Path(name).stem:16}{settings!s:52}{cold:7.1f} and {warm:.1f} veh·h", flush=True)


def gradient(data):
    network = build_network(read(data, MAIN[0][0]))
    for model in KINDS:
        cost = gradient_cost(network, 7.5 * HOUR, 200, model, repeats=100)
        ratio = cost.gradient_s / cost.simulation_s
        print(f"{model:16}a gradient takes {1000 * cost.gradient_s:.2f} ms, {ratio:.1f} simulations")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (saving, gradient, noise, corridors, start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=["saving", "gradient"])
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"there is no part {min(unknown)!r}")
    for name in arguments.parts:
        parts[name](arguments.data)

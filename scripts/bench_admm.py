"""Figures of docs/benchmarks.md, "Accelerated ADMM" and "Strongly coupled borders". Needs the real data.

python scripts/bench_admm.py [--data DIR] [accelerated] [borders]

All are counts and savings under `sync`, so they do not depend on the machine.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

import rampmesh

HORIZONS = (("I210W_20090526", "07:30"), ("I80E_080922", "16:30"))


def chain(count):
    """Agents in a row that agree on a weighted mean: smooth and strongly convex, as Nesterov's rate needs."""
    random = np.random.default_rng(0)

    def problem(wish, cost):
        def solve(targets, weights):
            pulls = sum(weights[other] * targets[other] for other in targets)
            return dict.fromkeys(targets, (cost * wish + pulls) / (cost + sum(weights.values())))

        return solve

    problems = {f"a{k}": problem(random.normal(size=4), random.uniform(0.02, 0.2)) for k in range(count)}
    return problems, {(f"a{k}", f"a{k + 1}"): 4 for k in range(count - 1)}


def accelerated(data):
    for rho in (0.01, 0.3, 3.0):
        options = {"schedule": "sync", "adaptive": False, "rho": rho}
        ways = ({"relaxation": 0.5}, {}, {"accelerate": True})
        solves = [rampmesh.solve_consensus(*chain(5), **options, **way).solves for way in ways]
        print(f"quadratic chain, ρ = {rho:g}: solves with α = 0.5, α = 0.85, and accelerated: {solves}")
    for name, at in HORIZONS:
        scenario = rampmesh.read_scenario(data / "aurora" / f"{name}.xml")
        for accelerate in (False, True):
            options = {"agents": 5, "schedule": "sync", "in_one_process": True, "accelerate": accelerate}
            result = rampmesh.plan(scenario, at=at, **options)
            saved, (update,) = result.no_control_objective_veh_h - result.objective_veh_h, result.updates
            print(f"{name}, {accelerate=}: {update.status} in {update.iterations} solves, {saved:.2f} veh·h")


def borders(data):
    found = []
    for name, at in HORIZONS:
        for border in rampmesh.rank_borders(data / "aurora" / f"{name}.xml", at=at, agents=6):
            found.append((border.rent_veh_h, border.worth_veh_h))
            print(name, *border.regions, *(f"{x:.1f}" for x in (border.congestion_price_min, *found[-1])))
    print(f"rank correlation of rent and worth: {spearmanr(found).statistic:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accelerated, borders)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"default: all of {', '.join(parts)}")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    arguments = parser.parse_args()
    for part in arguments.parts or parts:
        parts[part](arguments.data)

"""How near the filter comes to a plant's true state, beside the raw readings.

    python scripts/bench_estimates.py 06:00 09:00 days/2014-02-05 days/2014-02-03 days/2014-02-04

The first day is today, on the plant `breakdown` with no control and the default detectors. The others are its
history. The filter's first 20 minutes are not scored.
"""

import sys

import numpy as np

import rampmesh
from rampmesh.dynamics.estimation.ensemble import Estimator
from rampmesh.dynamics.estimation.readings import vehicles_when_covered
from rampmesh.dynamics.estimation.sensors import critical_counts
from rampmesh.dynamics.history import matched, usual
from rampmesh.dynamics.network import build_network
from rampmesh.plants import make_plant
from rampmesh.plants.detectors import Detectors
from rampmesh.settings import Settings


def main(start: str, end: str, today: str, *others: str) -> None:
    from_s, to_s = (3600 * int(clock[:-3]) + 60 * int(clock[-2:]) for clock in (start, end))
    day, history = matched(rampmesh.read_scenario(today), [rampmesh.read_scenario(each) for each in others])
    network, settings = build_network(day), Settings(plant="breakdown")
    known, *past = (build_network(each, network.dt_s) for each in (usual(history), *history))
    plant, estimator = make_plant(network, from_s, settings), Estimator.of(known, past, settings)
    detectors, cells = Detectors(network, plant, from_s, settings), len(network.cells)
    released, rows = np.full((round(60 / network.dt_s), len(network.stores)), np.inf), []
    for _ in range(from_s, to_s, 60):
        detectors.record(plant.advance(released), released)
        found = estimator.estimate(readings := detectors.readings())
        read = readings.occupancy[-1] * vehicles_when_covered(network)
        own = (each[:cells] for each in (plant.vehicles, found.vehicles, read))
        rows.append([*own, plant.state.hidden, found.broken_down])
    true, filtered, read, down, chance = np.array(rows[20:]).swapaxes(0, 1)
    is_free = true < critical_counts(network)
    for name, where in (("free flow", is_free), ("queues", ~is_free)):
        for source, counts in (("filtered", filtered), ("as read", read)):
            errors = np.abs(counts / true - 1)[where]
            typical, rms = np.nanmedian(errors), np.sqrt(np.nanmean(errors**2))
            print(f"error of a count in {name}, {source}: median {typical:.1%}, root mean square {rms:.1%}")
    is_down, is_wrong = down > 0.5, (down > 0.5) != (chance > 0.5)
    print(f"cell-minutes broken down: {is_down.mean():.1%}; misjudged: {is_wrong.mean():.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])

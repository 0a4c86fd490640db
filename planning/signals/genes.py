"""A design as numbers between 0 and 1, any of which decode to a design within the limits."""

import numpy as np

from .problem import Design, SignalProblem


def encode(problem: SignalProblem, design: Design) -> np.ndarray:
    shortest, settings = problem.shortest_cycle_s, problem.settings
    spare = [green - settings.min_green_s + 1e-9 for green in design.green_s]
    return np.concatenate(
        [
            [(design.cycle_s - shortest) / (settings.max_cycle_s - shortest or 1)],
            design.offset_s / design.cycle_s,
            design.added_veh_h / [expansion.max_veh_h for expansion in problem.expansions],
            *(green / green.sum() for green in spare),
        ]
    )


def decode(problem: SignalProblem, genes: np.ndarray) -> Design:
    shortest, settings = problem.shortest_cycle_s, problem.settings
    sizes = [
        1,
        len(problem.signals),
        len(problem.expansions),
        *(len(signal.stages) for signal in problem.signals),
    ]
    cycle, offsets, added, *weights, _ = np.split(genes, np.cumsum(sizes))
    cycle_s = shortest + cycle[0] * (settings.max_cycle_s - shortest)
    greens = []
    for weight in weights:
        spare_s = cycle_s - len(weight) * (settings.min_green_s + settings.clearance_s)
        greens.append(settings.min_green_s + spare_s * (weight + 1e-9) / (weight + 1e-9).sum())
    limits = np.array([expansion.max_veh_h for expansion in problem.expansions])
    return Design(cycle_s, offsets * cycle_s, tuple(greens), added * limits)

"""A design as one vector x, whose limits are linear: A·x ≤ b."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from .problem import Design, SignalProblem

REFERENCE_CYCLE_S = 100.0  # keeps the reciprocal of the cycle near 1, like the other entries


class Variables:
    """x = (100 s / cycle, offsets, greens, expansions), offsets and greens as parts of the cycle and
    expansions as parts of their limits. A signal's last green is what the cycle leaves, and has no entry.
    """

    def __init__(self, problem: SignalProblem) -> None:
        settings, counts = problem.settings, [len(signal.stages) for signal in problem.signals]
        ends = np.cumsum([1, len(counts), sum(counts) - len(counts), len(problem.expansions)])
        self.size = int(ends[-1])
        self.offsets, self.greens, self.expansions = (np.arange(ends[k], ends[k + 1]) for k in range(3))
        self.first_stage = np.cumsum([0, *counts])
        self.max_added = np.array([expansion.max_veh_h for expansion in problem.expansions])

        # Each stage's green and start are affine in x; the last column is the constant.
        unit = np.eye(self.size + 1)
        second, free = unit[0] / REFERENCE_CYCLE_S, iter(self.greens)
        green, start = [], []
        for offset, count in zip(self.offsets, counts, strict=True):
            elapsed = np.zeros(self.size + 1)
            for stage in range(count):
                rest = unit[-1] - elapsed - settings.clearance_s * second
                green.append(unit[next(free)] if stage < count - 1 else rest)
                start.append(unit[offset] + elapsed)
                elapsed = elapsed + green[-1] + settings.clearance_s * second
        self._green, self._start = (np.reshape(rows, (-1, self.size + 1)) for rows in (green, start))
        at_most_zero = np.vstack(
            [
                problem.shortest_cycle_s * second - unit[-1],
                unit[-1] - settings.max_cycle_s * second,
                settings.min_green_s * second - self._green,
                -unit[self.expansions],
                unit[self.expansions] - unit[-1],
            ]
        )
        self.rows, self.bounds = at_most_zero[:, :-1], -at_most_zero[:, -1]
        self._problem = problem

    def stages(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start and the length of every stage's green, as parts of the cycle."""
        start, green = (x @ rows[:, :-1].T + rows[:, -1] for rows in (self._start, self._green))
        return start, green

    def vector(self, design: Design) -> np.ndarray:
        times = np.concatenate(
            [[REFERENCE_CYCLE_S], design.offset_s, *(green[:-1] for green in design.green_s)]
        )
        return np.concatenate([times / design.cycle_s, design.added_veh_h / self.max_added])

    def design(self, x: np.ndarray) -> Design:
        # The clipping only removes rounding errors, so that a limit never looks broken.
        settings = self._problem.settings
        cycle_s = float(
            np.clip(REFERENCE_CYCLE_S / x[0], self._problem.shortest_cycle_s, settings.max_cycle_s)
        )
        green_s = np.maximum(self.stages(x)[1] * cycle_s, settings.min_green_s)
        return Design(
            cycle_s=cycle_s,
            offset_s=x[self.offsets] % 1 % 1 * cycle_s,  # −1e-20 % 1 is 1
            green_s=tuple(np.split(green_s, self.first_stage[1:])[:-1]),
            added_veh_h=x[self.expansions].clip(0, 1) * self.max_added,
        )

    def best_step(
        self, x: np.ndarray, gradient: np.ndarray, hessian: np.ndarray, free: np.ndarray
    ) -> np.ndarray:
        """The d in the `free` entries that minimises gᵀd + ½·dᵀBd with x + d within the limits.

        This projects the quasi-Newton step onto the limits that bind, and releases those whose multipliers
        would be negative. It is solved as Lawson and Hanson's least-distance problem.
        """
        lower = np.linalg.cholesky(hessian[np.ix_(free, free)])
        binds = self.rows[:, free].any(axis=1)
        slack = np.maximum(self.bounds - self.rows @ x, 0)[binds]
        rows = solve_triangular(lower, self.rows[np.ix_(binds, free)].T, lower=True)
        scaled = -solve_triangular(lower, gradient[free], lower=True)
        violation, size = scaled @ rows - slack, np.linalg.norm(scaled)
        if size > 0 and (violation > 0).any():
            system = np.vstack([-rows, violation / size]) / np.linalg.norm(rows, axis=0)
            target = np.eye(len(system))[-1]
            residual = system @ nnls(system, target, maxiter=50 * system.size)[0] - target
            scaled = scaled - size * residual[:-1] / residual[-1]
        step = np.zeros(self.size)
        step[free] = solve_triangular(lower.T, scaled)
        return step

    def reach(self, x: np.ndarray, direction: np.ndarray) -> float:
        """How many times `direction` can be added to x within the limits."""
        rate = self.rows @ direction
        slack = np.maximum(self.bounds - self.rows @ x, 0)
        return float(np.min((slack[rate > 1e-10] + 1e-12) / rate[rate > 1e-10], initial=np.inf))

"""The public ADMM core, on a chain of agents that agree on a weighted mean."""

import numpy as np
import pytest

import rampmesh


def chain(count):
    """The problems, their edges, and the optimum."""
    random = np.random.default_rng(0)
    wishes, costs = random.normal(size=(count, 2)), random.uniform(0.02, 0.2, count)

    def problem(wish, cost):
        def solve(targets, weights):
            pulls = sum(weights[other] * targets[other] for other in targets)
            return dict.fromkeys(targets, (cost * wish + pulls) / (cost + sum(weights.values())))

        return solve

    problems = {f"a{k}": problem(wishes[k], costs[k]) for k in range(count)}
    return problems, {(f"a{k}", f"a{k + 1}"): 2 for k in range(count - 1)}, costs @ wishes / costs.sum()


def solved(count=4, **options):
    problems, edges, best = chain(count)
    agreed = rampmesh.solve_consensus(problems, edges, **options)
    assert agreed.converged
    assert agreed.values["a0", "a1"] == pytest.approx(best, abs=200 * options.get("tolerance", 1e-6))
    return agreed


def test_the_callback_sees_every_iteration_and_can_stop():
    seen = []
    agreed = solved(schedule="sync", callback=seen.append)
    assert [each.solves for each in seen] == list(range(1, agreed.solves + 1))
    assert seen[-1].primal_residual < 1e-4 * seen[0].primal_residual
    stopped = rampmesh.solve_consensus(*chain(4)[:2], callback=lambda so_far: so_far.solves == 5)
    assert (stopped.solves, stopped.converged) == (5, False)


def test_less_relaxation_and_lost_messages_cost_solves_but_not_the_optimum():
    plain = solved(adaptive=False, tolerance=1e-4).solves
    assert solved(adaptive=False, tolerance=1e-4, relaxation=0.2).solves > 1.5 * plain
    assert solved(adaptive=False, tolerance=1e-4, drop=0.2).solves != plain
    with pytest.raises(rampmesh.InputError, match="relaxation"):
        solved(relaxation=1.5)


def test_momentum_saves_solves_where_the_weight_is_too_small():
    options = {"schedule": "sync", "adaptive": False, "rho": 0.01}
    assert solved(accelerate=True, **options).solves < 0.6 * solved(**options).solves


def test_ray_actors_come_to_the_same(ray_running):
    options = {"schedule": "sync", "tolerance": 1e-3}
    here, there = solved(**options), solved(processes=2, **options)
    assert (there.solves, there.values["a1", "a2"].tolist()) == (
        here.solves,
        here.values["a1", "a2"].tolist(),
    )

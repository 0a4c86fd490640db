"""Hegyi's benchmark on the sym-metanet package, with the metering MPC of its example solved by IPOPT."""

import time

import casadi
import numpy as np
import sym_metanet as metanet

STEP_H, STEPS = 10 / 3600, 900
HOLD, FREE_MOVES, HORIZON = 6, 3, 42  # steps, moves, steps
START = [22, 22, 22.5, 24, 30, 32, 80, 80, 78, 72.5, 66, 62, 0, 0]  # densities, speeds, queues
WEIGHTS = np.array([2] * 6 + [0] * 6 + [1, 1])  # vehicles for each unit of the state


def dynamics():
    """(state, the ramp's share, both demands) → the next state."""
    metanet.engines.use("casadi", sym_type="SX")
    nodes = [metanet.Node(name=name) for name in "abc"]
    upper, lower = (metanet.Link(n, 2, 1.0, 180, 33.5, 102, 1.867, name=f"link{n}") for n in (4, 2))
    entrance, ramp = metanet.MainstreamOrigin(name="entrance"), metanet.MeteredOnRamp(2000, name="ramp")
    path = (nodes[0], upper, nodes[1], lower, nodes[2])
    net = metanet.Network().add_path(path, entrance, metanet.Destination()).add_origin(ramp, nodes[1])
    parameters = {"T": STEP_H, "tau": 18 / 3600, "eta": 60, "kappa": 40, "delta": 0.0122}
    net.step(init_conditions={entrance: {"v_ctrl": np.inf}}, **parameters)
    return metanet.engine.to_function(net=net, compact=2, T=STEP_H)


def planner(step):
    """(state, demands, last share) → the shares, by multiple shooting from the last solution."""
    states, shares = casadi.SX.sym("x", len(START), HORIZON), casadi.SX.sym("r", FREE_MOVES)
    now, demands, last = casadi.SX.sym("x0", len(START)), casadi.SX.sym("d", 2, HORIZON), casadi.SX.sym("r0")
    before = casadi.horzcat(now, states)
    gaps = [
        states[:, k] - step(before[:, k], shares[min(k // HOLD, FREE_MOVES - 1)], demands[:, k])
        for k in range(HORIZON)
    ]
    changes = casadi.diff(casadi.vertcat(last, shares))
    problem = {
        "x": casadi.veccat(shares, states),
        "p": casadi.veccat(now, demands, last),
        "f": STEP_H * casadi.sum2(WEIGHTS[None] @ before) + 0.4 * casadi.sumsqr(changes),
        "g": casadi.vertcat(*gaps),
    }
    options = {"print_time": False, "ipopt": {"max_iter": 500, "sb": "yes", "print_level": 0}}
    solver = casadi.nlpsol("mpc", "ipopt", problem, options | {"show_eval_warnings": False})
    upper = [1] * FREE_MOVES + ([np.inf] * 13 + [100]) * HORIZON
    guess = [1] * FREE_MOVES + START * HORIZON

    def plan(state, ahead, share):
        nonlocal guess
        known = np.concatenate([state, ahead.ravel(), [share]])
        guess = solver(x0=guess, p=known, lbx=0, ubx=upper, lbg=0, ubg=0)["x"]
        return float(guess[0])

    return plan


def run(metered):
    """Total travel time in veh·h, counted at the end of each step, and the seconds of each plan."""
    hours = np.arange(STEPS + HORIZON) * STEP_H
    demands = np.column_stack(
        [
            np.interp(hours, (2, 2.25), (3500, 1000)),
            np.interp(hours, (0, 0.15, 0.35, 0.5), (500, 1500, 1500, 500)),
        ]
    )
    step = dynamics()
    plan = planner(step) if metered else None
    state, share, total, seconds = np.array(START, dtype=float), 1.0, 0.0, []
    for k in range(STEPS):
        if plan and k % HOLD == 0:
            started = time.perf_counter()
            share = plan(state, demands[k : k + HORIZON], share)
            seconds.append(time.perf_counter() - started)
        state = np.array(step(state, share, demands[k])).ravel()
        total += STEP_H * WEIGHTS @ state
    return total, seconds

"""Train a metering policy on drawn days, and score it beside ALINEA on other days.

    python scripts/train_policy.py [--train DAY… --score DAY… --from HH:MM --to HH:MM] [--out DIR]

Each meter closes as the fullest of the next few cells passes its set point. The cross-entropy method finds
the set points and one gain. It needs pip install ".[gym]".
"""

import argparse
from functools import partial

import gymnasium
import numpy as np

import rampmesh
from rampmesh.gym import PolicyController

REACH = 3  # cells that a meter watches
CANDIDATES, BEST, DAYS = 32, 6, 8  # in a round


def watched_cells(env, road):
    """[meter, reach] places in an observation."""
    onward = {link.from_node: link for link in road.links if link.kind == "mainline"}
    watched = []
    for meter in env.meters:
        links = [road.link[meter]]
        for _ in range(REACH):
            links.append(onward.get(links[-1].to_node, links[-1]))
        watched.append([env.links.index(link.id) for link in links[1:]])
    return np.array(watched)


def act(numbers, watched, observation):
    """`numbers` are the logarithms of the gain and the set points, or a row of these for each copy."""
    gain, set_points = np.exp(numbers[..., :1]), np.exp(numbers[..., 1:])
    return gain * (1 - observation[..., watched].max(axis=-1) / set_points)


def train(days, rounds, **settings):
    env = gymnasium.make_vec(
        "rampmesh.gym:Metering-v0", num_envs=CANDIDATES * DAYS, scenario=days, draw=True, **settings
    )
    watched, random = watched_cells(env, rampmesh.read_scenario(days[0])), np.random.default_rng(0)
    mean = np.log([4.0, *[0.25] * len(watched)])
    spread = np.full(len(mean), 0.4)
    for number in range(rounds):
        candidates = mean + spread * random.standard_normal((CANDIDATES, len(mean)))
        # All candidates meet the same days, so that luck does not choose among them.
        observation, _ = env.reset(seed=[*range(number * DAYS, (number + 1) * DAYS)] * CANDIDATES)
        numbers, returns, ended = np.repeat(candidates, DAYS, axis=0), 0.0, [False]
        while not ended[0]:
            observation, reward, _, ended, _ = env.step(act(numbers, watched, observation))
            returns += reward
        best = candidates[np.argsort(returns.reshape(CANDIDATES, DAYS).mean(axis=1))[-BEST:]]
        mean, spread = best.mean(axis=0), 0.7 * spread + 0.3 * best.std(axis=0)
    return partial(act, mean, watched)


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--train", nargs="+", default=["commute-monday", "commute-tuesday"], metavar="DAY")
    parser.add_argument("--score", nargs="+", default=["commute-wednesday", "commute"], metavar="DAY")
    parser.add_argument("--from", dest="from_", default="06:30")
    parser.add_argument("--to", default="10:00")
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--out")
    given = parser.parse_args(words)
    settings = {"from_": given.from_, "to": given.to, "plant": "breakdown", "max_wait": 240}
    policy = train(given.train, given.rounds, **settings)
    controllers = {"alinea": "alinea", "learned": partial(PolicyController, policy=policy)}
    study = rampmesh.compare(
        days=given.score, history=given.train, controllers=controllers, out=given.out, **settings
    )
    for d in study.differences:
        if d.measure == "delay_veh_h" and d.pct is not None:
            figures = f"{d.pct:+.1f} % ({d.pct_low:+.1f} to {d.pct_high:+.1f} over {d.days} days)"
            print(f"delay of {d.controller} against {d.against}: {figures}")
    return study


if __name__ == "__main__":
    main()

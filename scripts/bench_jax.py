"""A gradient over sixteen futures, against the same model in JAX. Needs the real data and the extra `bench`.

python scripts/bench_jax.py [--data ../shared/data]

Both run I-210W for 25 minutes from 07:30 in single precision, and differentiate travel time by each future's
rates and limits. JAX gets a jitted scan in which the futures are the last axis, and the fastest of its
set-ups.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import rampmesh
from rampmesh.dynamics.ctm import Cost, Policy, cell_model, state_at
from rampmesh.dynamics.futures import Futures
from rampmesh.dynamics.network import build_network

START_S, BLOCKS, HOLD, FUTURES = 7.5 * 3600, 25, 8, 16


def in_jax(days, vehicles, unroll, remat):
    """Each element of this road has one way on, so a product with a matrix, or a gather, takes the turns."""
    road, cells = days.like, days.like.cells
    assert len(set(road.turn_from)) == len(road.turn_from)
    onward, feeders = (
        np.full(road.stores, cells),
        np.full((np.bincount(road.turn_to).max(), cells), road.stores),
    )
    onward[road.turn_from] = road.turn_to
    for source, target in zip(road.turn_from, road.turn_to, strict=True):
        feeders[np.argmax(feeders[:, target] == road.stores), target] = source
    split = np.zeros_like(days.series.speed)
    split[:, road.turn_from] = days.series.split
    series = tuple(map(jnp.asarray, (split, *days.series[1:])))

    def into_cells(flows):
        padded = jnp.pad(flows, ((0, 1), (0, 0)))
        return sum(padded[row] for row in feeders)

    def block(counts, given):
        controls, split, speed, capacity, wave, jam, arrivals = given
        pace = jnp.concatenate([jnp.minimum(speed[:cells], controls[:cells]), speed[cells:]])
        most = jnp.concatenate([capacity[:cells], jnp.minimum(capacity[cells:], controls[cells:])])

        def step(counts, _):
            send = jnp.minimum(pace * counts, most)
            room = jnp.clip(wave * (jam - counts[:cells]), 0.0, capacity[:cells])
            wanted = into_cells(split * send)
            share = jnp.minimum(room / (wanted + 1e-9), 1.0)
            flow = send * jnp.pad(share, ((0, 1), (0, 0)), constant_values=1.0)[onward]
            inflow = jnp.pad(share * wanted, ((0, road.stores - cells), (0, 0)))
            return counts - flow + inflow + arrivals, counts.sum()

        counts, spent = jax.lax.scan(step, counts, length=HOLD, unroll=unroll)
        return counts, spent.sum()

    def cost(controls):
        start = jnp.asarray(np.repeat(vehicles[:, None], FUTURES, axis=1), jnp.float32)
        return jax.lax.scan(jax.checkpoint(block) if remat else block, start, (controls, *series))[1].sum()

    return jax.jit(jax.grad(cost))


def main(data):
    network = build_network(rampmesh.read_scenario(data / "aurora" / "I210W_20090526.xml"))
    road, random = network.road(START_S, BLOCKS * HOLD), np.random.default_rng(0)
    roads = [road._replace(arrivals=road.arrivals * random.uniform(0.95, 1.05)) for _ in range(FUTURES)]
    days, vehicles = (
        Futures.of(roads, HOLD),
        state_at(network, cell_model(network, "linknode"), START_S).vehicles,
    )
    highest = np.where(np.arange(road.stores) < road.cells, road.speed[0], road.arrivals[0] + 0.1)
    controls = np.float32(highest[:, None] * random.uniform(0.8, 1.2, (BLOCKS, road.stores, FUTURES)))
    policy = Policy.fixed(controls, HOLD)

    def ours():
        return rampmesh.gradient(
            rampmesh.simulate(days, vehicles, policy, every=HOLD), Cost(spent=1.0)
        ).policy

    contenders = {"rampmesh": ours}
    for unroll, remat in ((1, False), (HOLD, False), (1, True), (HOLD, True)):
        slope = partial(in_jax(days, vehicles, unroll, remat), jnp.asarray(controls))
        contenders[f"JAX, unroll {unroll}, checkpoints {remat}"] = lambda slope=slope: (
            slope().block_until_ready()
        )
    reference, seconds = ours(), {name: [] for name in contenders}
    apart = {
        name: np.abs(each() - reference).sum() / np.abs(reference).sum() for name, each in contenders.items()
    }
    for _ in range(10):
        for name, each in contenders.items():
            for _ in range(10):
                began = time.perf_counter()
                each()
                seconds[name].append(time.perf_counter() - began)
    for name, each in seconds.items():
        ratio = np.median(each) / np.median(seconds["rampmesh"])
        print(
            f"{name:<36}{1e3 * np.median(each):6.2f} ms {ratio:5.1f} times; they differ by {apart[name]:.0e}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    main(parser.parse_args().data)

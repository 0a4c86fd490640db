import numpy as np
import pytest

from rampmesh.dynamics.scenario import Link, LinkKind, Profile, Scenario


def _random_network(seed, nodes=7, demand=900.0, cycles=False):
    """A chain with shortcuts, ramps and junctions of any degree; with `cycles`, also roads that lead back."""
    rng = np.random.default_rng(seed)
    ends = [(n, n + 1) for n in range(nodes - 1)]
    for _ in range(nodes):
        tail, head = sorted(rng.choice(nodes - 1, 2, replace=False))
        ends.append((head, tail) if cycles and rng.random() < 0.4 else (tail, head + rng.integers(2)))
    links = []
    for number, (tail, head) in enumerate(ends):
        lanes, speed = int(rng.integers(1, 3)), rng.uniform(50, 100)
        diagram = (lanes * rng.uniform(1500, 2000), speed, 25.0, lanes * 140.0)
        length = rng.uniform(0.4, 1.2)
        links.append(Link(f"r{number}", LinkKind.MAINLINE, f"n{tail}", f"n{head}", length, lanes, *diagram))
    for n in (0, nodes // 3, nodes // 2):
        links.append(Link(f"in{n}", LinkKind.ON_RAMP, to_node=f"n{n}", capacity_veh_h=4000.0))
    links += [Link(f"out{n}", LinkKind.OFF_RAMP, from_node=f"n{n}") for n in (nodes // 3, nodes - 2)]
    splits = {}
    for link in links:
        ways = [way.id for way in links if link.to_node and way.from_node == link.to_node]
        if len(ways) > 1:
            for way, share in zip(ways, rng.dirichlet([2] * len(ways)), strict=True):
                splits[link.id, way] = Profile.constant(share)
    demands = {
        link.id: Profile((0.0, 600.0), (demand * rng.uniform(0.5, 1.5), 0.0))
        for link in links
        if link.is_source
    }
    return Scenario(f"random {seed}", tuple(links), demands, splits, end_s=1800.0)


@pytest.fixture(scope="session")
def random_network():
    return _random_network

import re
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from hypothesis import settings

import rampmesh
from rampmesh.deployments.embedded import is_running
from rampmesh.dynamics.ctm import simulate
from rampmesh.dynamics.network import build_network

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real networks, which are other people's and not part of this repository."""
    if not DATA.is_dir():
        pytest.skip("the real data is not in ../shared/data")
    return DATA


@pytest.fixture(scope="session")
def shared_ray():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def ray_running(shared_ray):
    """One embedded Ray, with its idle actors, serves every test that comes after the first to ask."""
    if not is_running():
        shared_ray.enter_context(rampmesh.keep_alive())


@pytest.fixture
def no_ray(shared_ray):
    shared_ray.close()


@pytest.fixture(scope="session")
def uncontrolled():
    """uncontrolled(scenario) gives its travel time and delay in veh·h."""

    def run(scenario):
        network = build_network(scenario)
        road = network.road(scenario.start_s, round((scenario.end_s - scenario.start_s) / network.dt_s))
        trajectory, hours = simulate(road, network.initial_vehicles), network.dt_s / 3600
        return trajectory.spent.sum() * hours, (trajectory.spent - trajectory.flow / road.speed).sum() * hours

    return run


_WRONG = ["0", "-1", "1", "2", "11", "-2", "nan", "inf", "1e308", "1e-320", "1e14", "9" * 22]
_WRONG += ["x", "99:99", "1,5", "1:2", "((", "<", '"', ";", "=", "é"]


@pytest.fixture(scope="session")
def damaged():
    """`with damaged(path, chance)`: the file has one or two random faults."""

    @contextmanager
    def damage(path, chance):
        data = original = path.read_bytes()
        for _ in range(chance.randint(1, 2)):
            lines, at = data.split(b"\n"), chance.randrange(len(data) + 1)
            values = list(re.finditer(rb"-?\d[\d.]*", data)) * 3 + list(re.finditer(rb"\w+", data))
            line, fault = chance.randrange(len(lines)), chance.random()
            if fault < 0.7 and values:
                value = chance.choice(values)
                data = data[: value.start()] + chance.choice([*_WRONG, ""]).encode() + data[value.end() :]
            elif fault < 0.9:
                data = b"\n".join(lines[:line] + [lines[line]] * chance.choice((0, 2)) + lines[line + 1 :])
            else:
                data = data[:at] + chance.choice((b"", chance.randbytes(2) + data[at:]))
        path.write_bytes(data)
        yield
        path.write_bytes(original)

    return damage

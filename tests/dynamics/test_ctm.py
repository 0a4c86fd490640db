from dataclasses import replace

import numpy as np
import pytest

import rampmesh
from rampmesh.dynamics.actuators import Rules, equip
from rampmesh.dynamics.ctm import Cost, Feedback, Policy, State, cell_model, gradient, road_of_day, simulate
from rampmesh.dynamics.ctm.kinds import KINDS
from rampmesh.dynamics.ctm.law import BUFFER, LEAST_QUEUE, LIMIT, MOST_QUEUE, SETTINGS, law_of
from rampmesh.dynamics.examples import EXAMPLES
from rampmesh.dynamics.futures import Futures, Series
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.regions import split
from rampmesh.dynamics.scenario import Link, LinkKind, Profile, Scenario

START_S, STEPS, HOLD = 7.6 * 3600, 42, 4
WHOLE = build_network(EXAMPLES["interchange"]())
PARTS = [
    build_network(part)
    for part in split(WHOLE.scenario, {link.id: link.id.split("-")[0] for link in WHOLE.cells}).values()
]


def heavy(network, name):
    """Heavy traffic under random controls, the same on each link whatever part it is in."""
    random, whole = np.random.default_rng(1), WHOLE.road(START_S, STEPS)
    cells, sources = whole.cells, whole.stores - whole.cells
    vehicles = np.append(whole.jam[0] * random.uniform(0.08, 0.4, cells), random.uniform(0, 30, sources))
    base = whole.speed[::HOLD] * random.uniform(0.6, 1.3, whole.speed[::HOLD].shape)
    base[:, cells:] = random.uniform(-4, 4, (len(base), sources))
    columns = [WHOLE.stores.index(link) for link in network.stores]
    model, is_source = cell_model(network, name), np.array([link.is_source for link in network.stores])
    state = State(vehicles[columns], random.uniform(0.1, 0.9, cells)[columns[: len(network.cells)]])
    policy = Policy(HOLD, base[:, columns], is_source / HOLD, is_source * 0.7)
    return model, road_of_day(network, model, START_S, STEPS, 3), state, policy, columns


def settled(name):
    members = [heavy(part, name) for part in PARTS]
    borders = [np.zeros((STEPS, len(part.inlets + part.outlets), 2)) for part in PARTS]
    for _ in range(2 * STEPS):
        for part, (model, road, state, policy, _), own in zip(PARTS, members, borders, strict=True):
            told = simulate(road, state, policy, own, model=model).border_out
            for other, theirs in zip(PARTS, borders, strict=True):
                ids = [link.id for link in other.inlets + other.outlets]
                for row, link in enumerate(part.inlets + part.outlets):
                    if other is not part and link.id in ids:
                        theirs[:, ids.index(link.id)] = told[:, row]
    return zip(members, borders, strict=True)


@pytest.mark.parametrize("name", KINDS)
def test_the_divided_road_settles_on_the_trajectory_of_the_whole(name):
    model, road, state, policy, _ = heavy(WHOLE, name)
    whole = simulate(road, state, policy, model=model).vehicles
    for (model, road, state, policy, columns), borders in settled(name):
        part = simulate(road, state, policy, borders, model=model)
        assert part.vehicles == pytest.approx(whole[:, columns], abs=1e-7)


@pytest.mark.parametrize("every", [1, 5])
@pytest.mark.parametrize("name", KINDS)
def test_every_derivative_agrees_with_finite_differences(name, every):
    random = np.random.default_rng(2)
    for (model, road, state, policy, _), borders in settled(name):
        borders = borders * random.uniform(0.9, 1.1, borders.shape) + random.uniform(0.01, 0.1, borders.shape)
        road = road._replace(capacity=road.capacity * random.uniform(0.97, 1.03, road.capacity.shape))
        given = {"base": policy.base, "vehicles": state[0], "hidden": state[1], "borders": borders}
        given |= {series: getattr(road, series) for series in Series._fields}

        def run_with(g, road=road, policy=policy, model=model):
            changed = road._replace(**{series: g[series] for series in Series._fields})
            start, controls = State(g["vehicles"], g["hidden"]), policy._replace(base=g["base"])
            return simulate(changed, start, controls, g["borders"], model=model, every=every)

        def outputs(run):
            return run.spent, run.flow, run.vehicles[-1], run.border_out, run.hidden[-1]

        run = run_with(given)
        cost = Cost(*(random.normal(size=each.shape) for each in outputs(run)))
        by = gradient(run, cost, road=True)
        slopes = dict(zip(given, (by.policy, *by.state, by.borders, *by.road), strict=True))
        for key, value in given.items():
            nudge = 1e-8 * random.normal(size=value.shape)
            up, down = (outputs(run_with(given | {key: value + sign * nudge})) for sign in (1, -1))
            change = sum(np.vdot(weight, a - b) for weight, a, b in zip(cost, up, down, strict=True)) / 2
            assert np.vdot(slopes[key], nudge) == pytest.approx(change, rel=2e-4, abs=1e-11), key


def under_the_law(name, count):
    network, random = build_network(EXAMPLES["commute"]()), np.random.default_rng(0)
    model, road = cell_model(network, name), network.road(START_S, 120)
    roads = [road._replace(arrivals=road.arrivals * random.uniform(0.9, 1.2)) for _ in range(count)]
    law = law_of(network, road, equip(network, Rules("field")), model.drop, 0.02)
    settings = np.zeros((len(law.capacity), SETTINGS, road.stores), np.float32)
    for setting, low, high in ((BUFFER, 0, 9), (LEAST_QUEUE, 0, 5), (MOST_QUEUE, 20, 40), (LIMIT, 0.2, 1)):
        settings[:, setting] = random.uniform(low, high, settings[:, setting].shape)
    vehicles = np.append(road.jam[0] * random.uniform(0.1, 0.2, road.cells), np.full(len(network.sources), 9))
    return Futures.of(roads, law.hold), vehicles, Feedback(law, settings), model


@pytest.mark.parametrize(("name", "rescue"), [("linknode", 0), ("breakdown", 0), ("linknode", 60)])
def test_the_derivatives_by_the_laws_settings_agree_with_finite_differences(name, rescue):
    futures, vehicles, policy, model = under_the_law(name, 2)
    if rescue:
        policy.law.reserve[3::4], policy.law.rescue[3::4] = 0.03, rescue
    by = gradient(simulate(futures, vehicles, policy, model=model, doubles=True), Cost(spent=1.0)).policy
    for setting in (BUFFER, LEAST_QUEUE, MOST_QUEUE, LIMIT):
        up, down = policy.settings.copy(), policy.settings.copy()
        up[:, setting] += 4e-6
        down[:, setting] -= 4e-6
        more, less = (
            simulate(futures, vehicles, policy._replace(settings=each), model=model, doubles=True).spent
            for each in (up, down)
        )
        change = (more - less).sum(axis=(0, 1))
        assert np.abs(change).max() > 0
        assert np.tensordot(up - down, by, 3) == pytest.approx(change, rel=0.02, abs=1e-9)


@pytest.mark.parametrize("count", [3, 16, 21])
@pytest.mark.parametrize("name", ["priority", "breakdown"])
def test_any_number_of_futures_gives_what_each_gives_alone(name, count):
    futures, vehicles, policy, model = under_the_law(name, count)
    run = simulate(futures, vehicles, policy, model=model, every=8)
    by = gradient(run, Cost(spent=1.0))
    assert run.vehicles.shape[-1] == by.policy.shape[-1] == count
    for future in (0, count - 1):
        alone = simulate(futures[future], vehicles, policy, model=model)
        assert run.vehicles[..., future] == pytest.approx(alone.vehicles[::8], abs=0.01)
        slope = gradient(alone, Cost(spent=1.0)).state.vehicles
        assert by.state.vehicles[:, future] == pytest.approx(slope, rel=0.02, abs=0.5)


def merge(ramp_veh_h, **changes):
    """4,000 veh/h meet a ramp's, which changes each half hour, where 5,000 can pass."""
    diagram = {
        "capacity_veh_h": 5000,
        "free_speed_km_h": 100,
        "wave_speed_km_h": 20,
        "jam_density_veh_km": 300,
    }
    diagram |= {"length_km": 0.5, "capacity_drop": 0.1, "capacity_spread": 0.0, **changes}
    links = [Link(f"m{i}", LinkKind.MAINLINE, str(i), str(i + 1), **diagram) for i in range(12)]
    links.append(Link("in", LinkKind.ENTRANCE, None, "0", capacity_veh_h=5000))
    links.append(Link("ramp", LinkKind.ON_RAMP, None, "9", capacity_veh_h=2000))
    ramp = Profile(tuple(1800.0 * i for i in range(len(ramp_veh_h))), ramp_veh_h)
    demands = {"in": Profile.constant(4000.0), "ramp": ramp}
    return Scenario("merge", tuple(links), demands, end_s=1800.0 * len(ramp_veh_h))


def outflow(scenario, seed):
    """[five minutes] veh/h at the end of the road."""
    result = rampmesh.run(scenario, controller="none", plant="breakdown", seed=seed, in_one_process=True)
    return result.trace.flow[:, 11].reshape(-1, 40).sum(axis=1) * 12


def test_a_bottleneck_discharges_less_until_its_queue_has_gone():
    flow = outflow(merge((1200, 800, 800, 0, 0, 0, 600)), seed=0)
    assert flow[4:24] == pytest.approx(4500, abs=5)  # though demand has fallen well below capacity
    assert flow[-1] == pytest.approx(4600, abs=5)  # and only afterwards does it carry more again


def test_breakdown_comes_by_chance_and_sooner_at_a_higher_flow():
    def first(ramp_veh_h, seed):
        network = build_network(merge((ramp_veh_h,) * 4))
        model = cell_model(network, "breakdown")
        run = simulate(road_of_day(network, model, 0.0, 960, seed), network.initial_vehicles, model=model)
        return np.append(run.hidden.max(axis=1) > 0.9, True).argmax()

    safe, risky, full = (np.array([first(ramp, seed) for seed in range(12)]) for ramp in (450, 800, 980))
    assert (safe > 960).all()
    assert len(set(risky)) > 5 and risky.mean() > 2 * full.mean()


def test_a_seed_is_one_day_whenever_and_wherever_it_is_drawn():
    network = build_network(merge((900,) * 4, capacity_spread=0.03))
    model = cell_model(network, "breakdown")
    whole, later, other = (
        road_of_day(network, model, *window) for window in ((0.0, 400, 1), (750.0, 300, 1), (0.0, 400, 2))
    )
    assert np.array_equal(whole.threshold[100:], later.threshold)
    assert np.array_equal(whole.capacity[100:], later.capacity)
    assert (whole.capacity[0, :12] != other.capacity[0, :12]).all()
    lucky = build_network(replace(network.scenario, luck=5))
    assert (road_of_day(lucky, model, 0.0, 400, 1).threshold != whole.threshold).all()

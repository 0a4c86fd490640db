from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampmesh.dynamics.cells import subdivide
from rampmesh.dynamics.ctm import Policy, simulate
from rampmesh.dynamics.examples import EXAMPLES
from rampmesh.dynamics.examples.builder import Builder
from rampmesh.dynamics.examples.generator import generate
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Event, Profile
from rampmesh.errors import InputError
from rampmesh.formats.scenarios.validation import validate

PEAK = 7.5 * 3600


def delay(road, run):
    return run.spent - run.flow / road.speed


def random_controls(road, random):
    controls = random.uniform(0, 1, (road.steps, road.stores)) * road.speed
    controls[:, road.cells :] *= 6
    return np.where(random.random(controls.shape) < 0.3, controls, np.inf)


@given(st.sampled_from(["corridor:12", "mesh:2x2", "mesh:1x2"]), st.integers(0, 10_000))
def test_vehicles_are_conserved_and_stay_within_bounds(name, seed):
    random = np.random.default_rng(seed)
    road = build_network(generate(f"{name}:{seed}")).road(PEAK, 60)
    start = random.uniform(0, 20, road.stores)
    start[: road.cells] = random.uniform(0, 1, road.cells) * road.jam[0]
    run = simulate(road, start, Policy.fixed(random_controls(road, random)))

    staying = (road.split * run.flow[:, road.turn_from]).sum()
    left = run.flow.sum() - staying
    assert run.vehicles[-1].sum() == pytest.approx(start.sum() + road.arrivals.sum() - left)
    assert run.vehicles.min() >= -1e-9
    assert (run.vehicles[1:, : road.cells] <= road.jam + 1e-9).all()
    assert (run.flow <= road.capacity + 1e-9).all()


def test_a_chain_follows_the_equations_written_out():
    road = build_network(EXAMPLES["twelve-mile"]()).road(7 * 3600, 120)
    controls = random_controls(road, np.random.default_rng(0))
    controls[:, 12:] *= 10
    feeds, beta = [0, 2, 6, 10], np.zeros(12)
    beta[[4, 8]] = 0.2
    n, q, total = np.zeros(12), np.zeros(4), 0.0
    for t in range(road.steps):
        total += n.sum() + q.sum()
        capacity = road.capacity[t, :12]
        send = np.minimum(np.minimum(road.speed[t, :12], controls[t, :12]) * n, capacity)
        offer = np.minimum(np.minimum(q, road.capacity[t, 12:]), controls[t, 12:])
        room = np.minimum(road.wave[t] * (road.jam[t] - n), capacity)
        wanted = np.r_[0, ((1 - beta) * send)[:-1]] + np.bincount(feeds, offer, 12)
        share = np.r_[np.minimum(1, room / np.maximum(wanted, 1e-300)), 1]
        f, r = share[1:] * send, share[feeds] * offer
        n = n - f + np.r_[0, ((1 - beta) * f)[:-1]] + np.bincount(feeds, r, 12)
        q = q - r + road.arrivals[t, 12:]
    assert simulate(road, np.zeros(16), Policy.fixed(controls)).spent.sum() == pytest.approx(total, rel=1e-12)


def test_a_blocked_branch_holds_up_the_other():
    fork = Builder()
    fork.mainline("trunk", "a", "b", 1, 3)
    fork.mainline("narrow", "b", None, 1, 0.25)
    fork.mainline("wide", "b", None, 1, 3)
    fork.turn("trunk", "narrow", 0.5)
    fork.entrance("in", "a", 3, Profile.constant(4000))
    network = build_network(fork.scenario("fork", 0, 1))
    flow = simulate(network.road(0, 480), network.initial_vehicles).flow[-1] * 3600 / network.dt_s
    assert flow[:3] == pytest.approx([1000, 500, 500])


def test_free_flow_has_no_delay():
    network = build_network(EXAMPLES["commute"]())
    road = network.road(0, 200)
    assert delay(road, simulate(road, network.initial_vehicles)).sum() == pytest.approx(0, abs=1e-9)


def test_a_forecast_knows_an_unforeseen_event_only_once_it_has_happened():
    scenario = replace(
        EXAMPLES["commute"](), events=(Event(PEAK, "km-0", capacity_veh_h=1200, forecast=False),)
    )
    network = build_network(scenario)
    assert network.road(PEAK - 60, 8).capacity[-1, 0] == pytest.approx(5)
    assert network.road(PEAK - 60, 8, as_forecast=True).capacity[-1, 0] == pytest.approx(8000 / 240)
    assert network.road(PEAK, 8, as_forecast=True).capacity[-1, 0] == pytest.approx(5)


def test_shorter_cells_keep_the_free_flow_travel_time():
    hours = []
    for scenario in (EXAMPLES["twelve-mile"](), subdivide(EXAMPLES["twelve-mile"](), 0.5)):
        network = build_network(scenario, 7.5)
        hours.append(simulate(network.road(0, 900), network.initial_vehicles).vehicles[-1].sum())
    assert len(network.cells) == 36
    assert hours[1] == pytest.approx(hours[0], rel=1e-6)


@pytest.mark.parametrize("name", ["corridor:1", "corridor:200:3", "mesh:1x1", "mesh:3x2:5"])
def test_generated_networks_are_valid_and_repeatable(name):
    validate(generate(name))
    assert generate(name) == generate(name)


def test_a_generated_corridor_has_its_length_and_congests():
    network = build_network(generate("corridor:60"))
    road = network.road(5 * 3600, 1800)
    run = simulate(road, network.initial_vehicles)
    assert sum(link.length_km for link in network.cells) == pytest.approx(60, abs=0.05)
    assert 0.05 < delay(road, run).sum() / run.spent.sum() < 0.5


@pytest.mark.parametrize("name", ["corridor:0", "corridor:long", "mesh:3"])
def test_a_misnamed_generated_network_is_explained(name):
    with pytest.raises(InputError, match="corridor:40"):
        generate(name)

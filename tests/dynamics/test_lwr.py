from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from rampmesh.dynamics import ctm
from rampmesh.dynamics.examples.ladders import ladder, road
from rampmesh.dynamics.lwr import godunov as lwr
from rampmesh.dynamics.lwr import twocell
from rampmesh.dynamics.lwr.grid import build_grid, cut
from rampmesh.dynamics.lwr.junctions import build_junctions
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Event, Link, LinkKind, Profile, Scenario
from rampmesh.errors import InputError


def discretised(scenario, dt_s, form="auto", model="godunov"):
    junctions = build_junctions(scenario)
    cells, dt_s = cut(junctions, model, form, dt_s)
    middles = np.arange(scenario.start_s + dt_s / 2, scenario.end_s, dt_s)
    grid, times = build_grid(junctions, cells, form, middles, dt_s, np.empty(0))
    initial = np.repeat([link.initial_veh for link in junctions.links] / cells, cells)[:, None]
    mix = np.ones((len(times), len(cells), 1))
    return grid, lwr.Traffic(initial, mix, junctions.given_splits(times)[:, :, None])


def sine(link, density):
    return link.capacity_veh_h * np.sin(np.pi * density / link.jam_density_veh_km)


@pytest.mark.parametrize(
    ("form", "density_at_speed"),
    [
        ("auto", lambda speed: 50 * (1 - speed / 80)),
        (sine, lambda speed: 100 / np.pi * np.arccos(np.clip(speed / (20 * np.pi), -1, 1))),
    ],
)
def test_a_released_queue_converges_to_the_exact_rarefaction(form, density_at_speed):
    links = (replace(road("queue", "a", "b"), initial_veh=100.0), road("empty", "b", None))
    errors = []
    for dt_s in (0.4, 0.1):
        grid, traffic = discretised(Scenario("fan", links, end_s=20.0), dt_s, form)
        final = lwr.simulate(grid, traffic).final[:, 0]
        x = (np.arange(len(final)) + 0.5) * 2 / len(final) - 1
        exact = np.clip(density_at_speed(x / (20 / 3600)), 0, 100)
        errors.append(np.abs(final * len(final) / 2 - exact)[x > -0.6].mean())
    assert errors[1] < min(0.3, errors[0] / 2.5)


def test_a_queue_grows_at_the_rankine_hugoniot_speed():
    links = (
        Link("in", LinkKind.ENTRANCE, to_node="a", capacity_veh_h=2000.0),
        replace(road("wide", "a", "b"), initial_veh=25.0),
        road("narrow", "b", None, size=0.25),
    )
    grid, traffic = discretised(Scenario("shock", links, {"in": Profile.constant(1500.0)}, end_s=90.0), 0.45)
    density = lwr.simulate(grid, traffic).final[1:101, 0] * 100
    queued = brentq(lambda k: 80 * k * (1 - k / 100) - 500, 50, 100)
    assert density[-1] == pytest.approx(queued)
    assert (density > 60).mean() == pytest.approx(1000 / (queued - 25) * 90 / 3600, abs=0.01)


@pytest.mark.parametrize(
    ("demands", "priorities", "expected"),
    [
        ((600, 900), (None, None), (600, 900)),
        ((1800, 1500), (None, None), (1000, 1000)),
        ((1900, 300), (None, None), (1700, 300)),
        ((1800, 1500), (0.75, 0.25), (1500, 500)),
    ],
)
def test_merging_queues_take_turns_and_waste_no_room(demands, priorities, expected):
    ramps = [
        Link(id_, LinkKind.ON_RAMP, to_node="m", capacity_veh_h=2000.0, merge_priority=priority)
        for id_, priority in zip("ab", priorities, strict=True)
    ]
    profiles = dict(zip("ab", map(Profile.constant, demands), strict=True))
    grid, traffic = discretised(Scenario("merge", (*ramps, road("on", "m", None)), profiles, end_s=60.0), 5.0)
    assert lwr.simulate(grid, traffic).flow[-1, :2] * 720 == pytest.approx(expected)


def test_a_full_branch_holds_back_the_whole_diverge():
    grid, traffic = discretised(ladder(1, 0.9, 20.0, sizes={3: 0.15}), 5.0)
    assert lwr.simulate(grid, traffic).flow[-1, 1:3] * 720 == pytest.approx([700, 300])


def test_vehicles_are_conserved_through_a_closure():
    events = (Event(300.0, "4", capacity_veh_h=0.0), Event(400.0, "2", jam_density_veh_km=30.0))
    grid, traffic = discretised(replace(ladder(2, 0.9, 5.0), events=events), 5.0)
    run = lwr.simulate(grid, traffic)
    assert run.vehicles.min() > -1e-12
    assert run.vehicles[-1].sum() + run.flow[:, -1].sum() == pytest.approx(1800 * 900 / 3600)


def test_one_cell_a_link_is_the_link_node_model():
    links = [
        replace(road(str(n), f"n{n}", f"n{n + 1}", size), wave_speed_km_h=30.0, initial_veh=count)
        for n, (size, count) in enumerate([(2, 150.0), (2, 90.0), (0.5, 10.0), (1, 0.0)])
    ]
    scenario = Scenario(
        "chain",
        (*links, Link("off", LinkKind.OFF_RAMP, from_node="n2")),
        splits={("1", "2"): Profile.constant(0.7), ("1", "off"): Profile.constant(0.3)},
        end_s=900.0,
    )
    network = build_network(scenario, 30.0)
    expected = ctm.simulate(network.road(0.0, 30), network.initial_vehicles).vehicles
    assert lwr.simulate(*discretised(scenario, 30.0)).vehicles == pytest.approx(expected)


def test_a_long_run_recomputed_in_stretches_gives_the_same(monkeypatch):
    grid, traffic = discretised(ladder(1, 0.96, 5.0, sizes={5: 0.1}), 5.0)
    value, gradient = lwr.travel_time_and_gradient(grid, traffic)
    monkeypatch.setattr(lwr, "_MOST_STORED", 1)
    assert lwr.simulate(grid, traffic).vehicles[:-1].sum() == pytest.approx(value)
    again = lwr.travel_time_and_gradient(grid, traffic)
    assert again[0] == pytest.approx(value)
    assert again[1] == pytest.approx(gradient)


def test_two_cell_forms_follow_their_equations_and_share_a_steady_state():
    grid, traffic = discretised(ladder(0, 0.36, 10.0), 18.0, model="two-cell")  # a density of 0.1 comes in
    midpoint, lax_friedrichs = (twocell.simulate(grid, traffic, form) / 50 for form in twocell.FORMS[:2])
    godunov = lwr.simulate(grid, traffic)
    assert midpoint[1, 1:3] == pytest.approx([0.2 * 0.36, 0])
    assert lax_friedrichs[1, 1:3] == pytest.approx([0.1 / 2 + 0.1 * 0.36, 0])
    assert midpoint[:, 1].max() > 0.11
    assert lax_friedrichs[:, 1].max() <= 0.1 + 1e-9
    assert godunov.vehicles[:, 1].max() <= 10 + 1e-9
    for states in (midpoint, lax_friedrichs):
        assert states[-1] == pytest.approx(godunov.final[:, 0] / 50, abs=1e-4)


@pytest.mark.parametrize("flux", [lambda link, k: sine(link, k) ** 3, lambda link, k: k, lambda link, k: 1.0])
def test_a_flux_that_is_no_concave_diagram_is_refused(flux):
    with pytest.raises(InputError, match="link 1: the flux must"):
        discretised(ladder(1), None, flux)

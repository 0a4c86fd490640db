"""Detectors, the filter and the demand forecast, against the plant's true state."""

from dataclasses import replace

import numpy as np
import pytest

import rampmesh
from rampmesh.agents.messages import Observe
from rampmesh.dynamics.ctm import simulate
from rampmesh.dynamics.estimation.ensemble import Estimator
from rampmesh.dynamics.estimation.readings import vehicles_when_covered
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.regions import split
from rampmesh.dynamics.scenario import Event
from rampmesh.forecasters.perfect import Perfect
from rampmesh.plants import make_plant
from rampmesh.plants.detectors import Detectors
from rampmesh.settings import Settings
from rampmesh.studies.corridors import in_one_process

COMMUTE = rampmesh.read_scenario("commute")


def watched(scenario, minutes, **settings):
    """The network, the plant and its detectors, after each minute with no control."""
    network, settings = build_network(scenario), Settings(**settings)
    plant = make_plant(network, scenario.start_s, settings)
    detectors = Detectors(network, plant, scenario.start_s, settings)
    released = np.full((round(60 / network.dt_s), len(network.stores)), np.inf)
    for _ in range(minutes):
        detectors.record(plant.advance(released), released)
        yield network, plant, detectors


def surging(link, factor):
    return replace(COMMUTE, events=(Event(COMMUTE.start_s, link, demand_factor=factor, forecast=False),))


def test_readings_have_the_stated_noise_gaps_and_dead_loops():
    *_, (network, _, detectors) = watched(COMMUTE, 30, detector_noise=0.1, detector_gaps=0.2, dead_loops=0.25)
    readings, truth = (
        detectors.readings(),
        simulate(network.road(COMMUTE.start_s, 120), network.initial_vehicles),
    )
    dead = np.isnan(readings.flow).all(axis=0)
    assert dead.sum() == round(0.25 * 26)
    assert np.isnan(readings.occupancy[:, ~dead]).mean() == pytest.approx(0.2, abs=0.05)
    flow = truth.flow.reshape(30, 4, -1).sum(axis=1) * 60
    occupancy = truth.vehicles[:-1].reshape(30, 4, -1).mean(axis=1) / vehicles_when_covered(network)
    for read, true in ((readings.flow, flow), (readings.occupancy, occupancy)):
        errors = read[10:] / true[10:] - 1
        assert (np.nanmean(errors), np.nanstd(errors)) == pytest.approx((0, 0.1), abs=0.015)


@pytest.mark.parametrize(("plant", "model"), [("linknode", "linknode"), ("metanet", "metanet")])
def test_the_filter_beats_both_its_readings_and_its_model(plant, model):
    """Demand is 15 % above its history, so the model alone misses much of the queue."""
    scenario = replace(surging("entrance", 1.15), dt_s=7.5)
    usual = watched(replace(COMMUTE, dt_s=7.5), 70, plant=plant)
    actual = watched(scenario, 70, plant=plant, detector_noise=0.15, dead_loops=0.2)
    estimator, errors = Estimator(build_network(scenario), model), []
    for (network, truth, detectors), (_, unaided, _) in zip(actual, usual, strict=True):
        readings = detectors.readings()
        guesses = (
            estimator.estimate(readings).vehicles,
            readings.occupancy[-1] * vehicles_when_covered(network),
        )
        errors.append((np.array([*guesses, unaided.vehicles]) - truth.vehicles)[:, :20])
    filtered, read, modelled = np.sqrt(np.nanmean(np.square(errors[20:]), axis=(0, 2)))
    assert filtered < 0.8 * read and filtered < 0.5 * modelled


def test_a_region_finds_a_queue_that_comes_from_beyond_its_border():
    regions = {f"km-{cell / 2:g}": "upper" if cell < 15 else "lower" for cell in range(20)}
    part = build_network(split(COMMUTE, regions)["upper"], 15)
    estimator, errors, counts = Estimator(part), [], []
    for network, plant, detectors in watched(COMMUTE, 90):
        own = np.array([[link.id for link in network.stores].index(link.id) for link in part.stores])
        errors.append((estimator.estimate(detectors.readings().of(own)).vehicles - plant.vehicles[own])[:15])
        counts.append(plant.vehicles[own][:15])
    assert np.max(counts) > 80  # twice the critical count
    assert np.abs(errors[10:]).sum() < 0.06 * np.sum(counts[10:])


@pytest.mark.parametrize("factor", [0.6, 1.0, 1.4])
def test_recent_counts_correct_the_historical_demand(factor):
    *_, (network, _, detectors) = watched(surging("on-2", factor), 25)
    seen = rampmesh.Observation(COMMUTE.start_s + 1500, {}, detectors.readings(), is_estimate=True)
    (road,) = Perfect(network, (), Settings()).forecast(seen, 100)
    ratio = road.arrivals[:, 20:] / build_network(COMMUTE).road(seen.time_s, 100).arrivals[:, 20:]
    assert ratio[0] == pytest.approx([1, 1, factor, 1, 1, 1], abs=0.03)
    assert abs(ratio[-1, 2] - 1) <= 0.7 * abs(ratio[0, 2] - 1)


def test_agents_are_sent_their_own_readings_and_no_true_state():
    with rampmesh.Run(COMMUTE, from_="07:00", sensors="detectors", agents=3, in_one_process=True) as run:
        sent, send = [], run.team.send
        run.team.send = lambda message: sent.append(message) or send(message)
        run.step()
    seen = {message.recipient: message.body.now for message in sent if isinstance(message.body, Observe)}
    for name, links in run.job.stores.items():
        assert seen[name].vehicles is None
        assert seen[name].readings.occupancy.shape == (30, len(links))


def test_with_every_loop_dead_control_goes_on_from_history():
    result = in_one_process(COMMUTE, 7 * 3600, 7.5 * 3600, dead_loops=1, controller="central")
    assert result.delay_veh_h < result.no_control.delay_veh_h


def test_a_fifth_of_the_loops_dead_keeps_most_of_the_saving_on_i80(data):
    scenario, window = rampmesh.read_scenario(data / "aurora/I80E_080922.xml"), (15 * 3600, 17 * 3600)
    exact, blind = (
        in_one_process(scenario, *window, agents=4, schedule="sync", dead_loops=dead) for dead in (0, 0.2)
    )
    uncontrolled = exact.no_control.delay_veh_h
    assert uncontrolled - blind.delay_veh_h >= 0.8 * (uncontrolled - exact.delay_veh_h) > 0


def test_exact_sensors_cannot_be_dead():
    with pytest.raises(rampmesh.InputError, match="--dead-loops"):
        rampmesh.run("commute", controller="central", sensors="exact", dead_loops=0.2)

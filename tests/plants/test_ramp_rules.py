"""Ramp queues from loops, the wait rule, and drivers' compliance with limits."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rampmesh
from rampmesh.dynamics.estimation.ramp_queues import RampQueues
from rampmesh.dynamics.scenario import Event
from rampmesh.results.ramps import longest_ramp_wait_s, overdue_ramps

COMMUTE = rampmesh.read_scenario("commute")


def showing(rates=None, limits=None):
    class Stubborn:
        def __init__(self, network, forecaster, settings):
            self.rates = {link.id: rates for link in network.sources}

        def step(self, seen):
            return rampmesh.Command(self.rates, limits or {})

    return Stubborn


def run(scenario=COMMUTE, **settings):
    return rampmesh.run(scenario, actuators="field", in_one_process=True, **settings)


def test_a_loop_that_miscounts_does_not_make_the_queue_drift():
    random, queues = np.random.default_rng(0), RampQueues(np.ones(1), 0.05)
    queue, errors = 20.0, []
    for arrived in random.poisson(10, 200):
        left = min(queue + arrived, 10 + (queue - 20) / 10)
        occupied = (queue + (arrived - left) / 2) * random.lognormal(0, 0.25)
        queue += arrived - left
        estimate, _ = queues.hear(*np.array([[arrived], [0.88 * left], [occupied], [np.inf]]))
        errors.append((estimate[0] - queue, occupied - queue))
    filtered, read = np.sqrt(np.square(errors[30:]).mean(axis=0))
    assert filtered < 0.5 * read


def test_on_counted_ramps_the_estimator_beats_each_plain_method(data):
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts/bench_ramp_queues.py"))
    errors = script["scores"](data / "utah-ramps").loc["cars in and out":]
    assert (errors.loc["estimator"] < 0.8 * errors.drop("estimator").min()).all()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"plant": "capacity-drop"},
        {"noise": 0.4},
        {"sensors": "detectors"},
        {"dead_loops": 0.3},
        {"max_wait": 45},
    ],
)
def test_nobody_waits_beyond_the_limit_at_a_meter_that_is_asked_to_stay_shut(settings):
    """One ramp's demand falls away, which strands its queue under a rule on the queue's length alone."""
    lull = Event(COMMUTE.start_s + 2400, "on-2", demand_factor=0.2, forecast=False)
    settings = {"max_wait": 240, "min_rate": 60} | settings
    result = run(replace(COMMUTE, events=(lull,)), controller=showing(rates=0.0), **settings)
    assert settings["max_wait"] - 60 < longest_ramp_wait_s(result, result.trace) <= settings["max_wait"]
    assert not overdue_ramps(result)


def test_a_ramp_that_the_mainline_blocks_has_its_meter_off_and_the_result_says_so():
    closure = Event(COMMUTE.start_s + 1800, "km-9.5", capacity_veh_h=300.0, forecast=False)
    result = run(replace(COMMUTE, events=(closure,)), controller=showing(rates=0.0), max_wait=120)
    assert {ramp.cause for ramp in overdue_ramps(result)} == {"blocked"}


@pytest.mark.parametrize("plant", ["linknode", "capacity-drop"])
def test_those_who_ignore_a_limit_raise_the_mean_speed(plant):
    free = COMMUTE.link["km-0"].free_speed_km_h
    for share in (1.0, 0.8, 0.0):
        posted = showing(limits={"km-0": 80})
        result = run(controller=posted, plant=plant, sign_compliance=share, to=COMMUTE.start_s + 300)
        speed = result.trace.flow[-1, 0] / result.trace.vehicles[-2, 0] * 0.5 * 3600 / result.dt_s
        assert (result.controls[-1, 0], speed) == pytest.approx((80, share * 80 + (1 - share) * free))

"""The baselines' laws, and their tuning."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import rampmesh
from rampmesh.controllers import alinea, density_adaptive, find_controller, minnesota, trials
from rampmesh.controllers.brief import Brief
from rampmesh.controllers.pi_alinea import PiAlinea
from rampmesh.controllers.regulators import initial_memory, regulate
from rampmesh.controllers.rehearsal import rehearsals
from rampmesh.controllers.tuning import Search, unmetered
from rampmesh.dynamics.examples import EXAMPLES
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Profile
from rampmesh.runs.api import job_of
from rampmesh.runs.run import played
from rampmesh.settings import Settings

ROAD = EXAMPLES["commute"]()
BASELINES = ("alinea", "hero", "pi-alinea", "density-adaptive")
FIELD = {"actuators": "field", "to": "08:00"}


def day(level):
    demands = {k: Profile(d.times_s, tuple(level * q for q in d.values)) for k, d in ROAD.demands.items()}
    return replace(ROAD, demands=demands, name=f"commute × {level}")


def stages_of(kind, brief):
    network, settings = brief.network, brief.settings
    return rehearsals(brief, partial(kind.law, network, settings), kind.period(network, settings))


@pytest.mark.parametrize(("name", "plant"), [*zip(BASELINES, ["linknode", "capacity-drop"] * 2, strict=True)])
def test_a_rehearsal_has_the_delay_of_the_real_run(name, plant):
    job = job_of(ROAD, controller=name, plant=plant, **FIELD)
    delay, ((stage,), _) = played(job).delay_veh_h.sum(), stages_of(find_controller(job.settings), job.brief)
    assert stage([job.tuned]).item() * job.network.dt_s / 3600 == pytest.approx(delay, rel=0.01)
    assert delay < 0.98 * played(job.uncontrolled()).delay_veh_h.sum()


def test_tuning_sums_the_days_of_history():
    days = [build_network(day(level)) for level in (0.8, 1.05)]
    both = Brief(build_network(day(0.925)), days, ROAD.start_s, 480, Settings(actuators="field"))
    tunings = [alinea.Alinea.tune(brief) for brief in (both, replace(both, history=()))]  # or the mean day
    each = [stages_of(alinea.Alinea, replace(both, history=[one]))[0][0](tunings) for one in days]
    costs = stages_of(alinea.Alinea, both)[0][0](tunings)
    assert costs == pytest.approx(np.hstack(each), rel=1e-4)
    assert costs[0].sum() < costs[1].sum()


class Costs:
    """A stage of sixteen days that counts its simulations."""

    together = 1

    def __init__(self, cost):
        self.cost, self.played = cost, 0

    def __call__(self, tunings):
        self.played += len(tunings)
        return np.array([np.broadcast_to(self.cost(tuning), 16) for tuning in tunings])


def searched(kind, stages, unseen=None):
    brief = Brief(build_network(ROAD), (), ROAD.start_s, 480, Settings(actuators="field"))
    plain = kind.textbook(brief)
    return Search(plain, stages, 300).run(kind.choices(plain, brief), kind.common, unseen)


@pytest.mark.parametrize("name", BASELINES)
def test_every_baseline_gets_the_same_simulations_and_finds_each_ramps_target(name):
    wanted = np.array([0.8, 1.0, np.inf, 1.3, 1.1])
    stages = [Costs(lambda tuning: 100 + 100 * np.abs(1 / tuning.target - 1 / wanted).sum()) for _ in "ab"]
    assert searched(find_controller(Settings(controller=name)), stages).target == pytest.approx(
        wanted, rel=0.1
    )
    assert sum(stage.played for stage in stages) == 300


def test_a_gain_that_may_be_luck_or_that_further_days_lack_is_not_kept():
    def gaining(days):
        return Costs(lambda tuning: 100 - np.isfinite(tuning.target).any() * np.array(days))

    assert np.isfinite(searched(alinea.Alinea, [gaining(1.0)], gaining(1.0)).target).any()
    assert np.isinf(searched(alinea.Alinea, [gaining([21, -19] * 8)]).target).all()
    assert np.isinf(searched(alinea.Alinea, [gaining(1.0)], gaining(-1.0)).target).all()


def test_where_breakdowns_last_tuning_meets_many_different_days():
    job = job_of(ROAD, controller="none", plant="breakdown", history=[day(1.0)], **FIELD)
    stages, unseen = stages_of(alinea.Alinea, job.brief)
    off = unmetered(alinea.Alinea.textbook(job.brief))
    assert len(np.unique([stage([off]) for stage in (*stages, unseen)])) == 48


@pytest.mark.parametrize("name", BASELINES)
def test_no_meter_runs_where_metering_cannot_help(name):
    assert np.isnan(rampmesh.run(day(0.5), controller=name, **FIELD).controls).all()


def test_trials_do_not_meter_if_that_was_lucky_on_one_day_only():
    network, days = build_network(ROAD), []

    def trial(tuning, number):
        days.append(number)
        return 100.0 if np.isinf(tuning.target).all() else (90.0, 105.0, 120.0)[number]

    brief = Brief(network, [network] * 3, ROAD.start_s, 8, Settings(), trial_runs=12, trial=trial)
    plain = alinea.textbook(network, brief.settings)
    assert np.isinf(
        trials.tuned(plain, alinea.Alinea.choices(plain, brief), brief, lambda _: plain).target
    ).all()
    assert len(days) == 12


def test_pi_alinea_answers_a_rise_in_density_below_its_target():
    network = build_network(ROAD)
    law = PiAlinea.textbook(Brief(network, (), 0.0, 1, Settings()))
    ramp, cell, stores = law.ramps[0], law.watched[0], len(network.stores)
    memory, rates = initial_memory(law), []
    memory[0] = 5.0
    for load in (0.6, 0.95):
        counts = np.zeros(stores)
        counts[cell] = load * law.critical[cell]
        rates.append(regulate(law, memory, counts, np.full(stores, 9.0), np.zeros(stores), 8)[ramp])
    assert rates[1] - rates[0] == pytest.approx(law.capacity[cell] * (0.2 * 0.05 - 0.35 * 0.35))


def minnesota_meter(wait_s=240.0):
    """step(density, …) gives the rate of a ramp that stores 40 vehicles, and to which 600 veh/h come."""
    one = np.ones(1)
    meters = minnesota.Meters(one.astype(int), one, wait_s * one, 40 * one, *np.zeros((2, 1, 1)), 30.0, 0.0)
    meters = meters._replace(stations=np.zeros((1, 1), int))
    memory = minnesota.initial_memory(meters)

    def step(density, passages=5.0, arrivals=5.0, greens=None, occupancy=0.0, left_s=7200.0):
        greens = passages if greens is None else greens
        sample = minnesota.Sample(float(density), arrivals, passages, greens, occupancy)
        return minnesota.decide(meters, 0, *memory, sample, left_s)

    return step


def test_minnesotas_rate_moves_between_its_limits_with_the_density():
    step = minnesota_meter()
    assert [step(30) for _ in range(4)] + [step(40)] == [np.inf] * 5  # the mean of two minutes is 32.5
    first = 600 - (600 - 450) * (40 - 33.3) / 146.7  # from the passage flow, towards 0.75 of the demand
    assert step(40) == pytest.approx(first)
    assert step(30) == pytest.approx(750 - (750 - first) * 30 / 33.3)
    assert step(180) == pytest.approx(450)


def test_minnesotas_least_rate_protects_the_queue():
    def least(steps, wait_s=240.0, **sample):
        step = minnesota_meter(wait_s)
        return [step(180) for _ in range(10)] and [step(180, **sample) for _ in range(steps)][-1]

    assert least(5, passages=0.0) == pytest.approx((25 + 30 - 30) * 120 / 6)  # storage: 25 wait, 30 will come
    assert least(2, wait_s=80.0, passages=0.0) == pytest.approx(5 * 120)  # the first five must go at once
    demand = 600 + 40 / 3 * 120 / 10  # a covered loop adds a third of the free storage to the count
    assert least(1, occupancy=50.0) == pytest.approx(0.75 * demand)
    assert least(1, passages=np.nan) == pytest.approx(600)
    assert least(10, arrivals=np.nan) == pytest.approx(1714)


def test_a_minnesota_meter_forgets_a_queue_when_greens_go_unused():
    step = minnesota_meter()
    assert max(step(180, passages=4.0, greens=8.0) for _ in range(60)) < 600  # 60 would seem to wait by now


def test_a_minnesota_meter_flushes_stops_and_starts_again():
    step = minnesota_meter()
    rates = [step(40) for _ in range(20)] + [step(40, passages=3.0)] + [step(20) for _ in range(13)]
    assert max(rates[:-1]) <= 750 and rates[-1] == 900  # the mean of ten minutes has fallen below 27.75
    assert step(20, passages=7.0) == np.inf
    assert [np.isfinite(step(50)) for _ in range(5)] == [False] * 4 + [True]
    assert step(50, left_s=120.0) == 900


def test_a_segment_is_as_dense_as_its_densest_stretch_from_the_start():
    densities, miles = np.array([20.0, 40.0, 60.0, np.nan]), np.array([0.0, 0.5, 1.5, 3.0])
    assert minnesota.segment_density(densities, np.arange(4), miles) == pytest.approx((15 + 50) / 1.5)
    meters = density_adaptive.as_in_iris(network := build_network(ROAD), Settings(), ROAD.end_s)
    assert network.cells[meters.stations[0, 0]].to_node == network.stores[meters.ramps[0]].to_node
    assert 2 < meters.miles.max() <= 3


@pytest.mark.parametrize("name", BASELINES[2:])
def test_a_baseline_saves_delay_from_faulty_detectors(name):
    result = rampmesh.run(ROAD, controller=name, sensors="detectors", plant="capacity-drop", **FIELD)
    assert result.delay_veh_h < 0.98 * result.no_control.delay_veh_h


def test_hero_recruits_ramps_where_one_is_too_short():
    job = job_of(ROAD, controller="none", plant="capacity-drop", **FIELD)
    local = alinea.Alinea.textbook(job.brief)
    local = local._replace(target=np.array([np.inf] * 4 + [0.9]), watched=local.watched + 1)
    (stage,), _ = stages_of(alinea.Hero, job.brief)
    alone, helped = stage([local, local._replace(reach=4)])
    assert helped < 0.97 * alone

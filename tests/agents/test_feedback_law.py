"""The simple rule before a merge that can break down, on one region and on two."""

import numpy as np
import pytest

import rampmesh
from rampmesh.agents.policy import LawVariables
from rampmesh.dynamics.actuators import Rules, equip
from rampmesh.dynamics.ctm.law import View, rates_for
from rampmesh.dynamics.examples.builder import Builder
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Profile
from rampmesh.settings import Settings

CAPACITY, RAMP, STORAGE = 6000, 700, 50


def two_ramps(mainline):
    road = Builder()
    for cell in range(8):
        road.mainline(f"c{cell}", f"n{cell}", f"n{cell + 1}", 0.5, 3)
    road.entrance("entrance", "n0", 3, Profile.constant(mainline))
    road.on_ramp("far", "n2", Profile.constant(RAMP))
    road.on_ramp("near", "n6", Profile.constant(RAMP))
    return road.scenario("two-ramps", 7, 8, dt_s=15)


def rates(mainline, near_queue, drop=0.1):
    """Veh/h at the far and the near ramp, in free flow."""
    network = build_network(two_ramps(mainline))
    road, ids = network.road(7 * 3600, 8), [link.id for link in network.stores]
    equipment = equip(network, Rules.of(Settings(actuators="field")))
    policy = LawVariables(network, road, equipment, np.full(road.cells, drop), 0.0, frees_queues=True)
    counts, per_step = road.arrivals[0].copy(), network.dt_s / 3600
    counts[: road.cells] = (mainline + RAMP * (np.arange(8) >= 2)) * per_step / road.speed[0, : road.cells]
    counts[ids.index("near")] += near_queue
    settings = policy.settings(policy.initial)[0]
    view = View(counts, road.arrivals[0], policy.law.going_on[0], policy.law.safe[0])
    result, _ = rates_for(policy.law, 0, settings, view)
    return [result[ids.index(ramp)] / per_step for ramp in ("far", "near")]


def test_the_nearest_ramp_holds_first_and_keeps_the_merge_just_below_capacity():
    far, near = rates(4800, near_queue=0)
    assert far == pytest.approx(RAMP, abs=1)
    assert 0.97 * CAPACITY < 4800 + far + near < CAPACITY


def test_the_next_ramp_takes_over_when_the_nearest_is_full():
    far, _ = rates(4700, near_queue=0.9 * STORAGE)
    assert 0.97 * CAPACITY < 4700 + far + RAMP < CAPACITY
    assert rates(4700, near_queue=0.9 * STORAGE, drop=0.0)[0] == pytest.approx(RAMP, abs=1)


@pytest.mark.parametrize("mainline", [4900, CAPACITY - RAMP])
def test_a_full_ramp_is_not_let_go(mainline):
    assert rates(mainline, near_queue=0.9 * STORAGE)[1] < RAMP


def test_a_region_holds_its_ramp_for_a_merge_of_the_next_unless_it_is_selfish():
    day = two_ramps(4800)

    def longest_far_queue(**team):
        usual = {"plant": "capacity-drop", "devices": "meters", "in_one_process": True, "schedule": "sync"}
        result = rampmesh.run(day, history=[day], update=2, to="07:20", **usual, **team)
        return result.trace.vehicles[:, [link.id for link in result.links].index("far")].max()

    heeding, selfish = (longest_far_queue(cuts="c4", controller=name) for name in ("admm", "exchange"))
    assert heeding > 0.5 * longest_far_queue(controller="central")
    assert heeding > 3 * selfish

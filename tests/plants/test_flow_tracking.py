import numpy as np
import pytest

import rampmesh
from rampmesh.dynamics.actuators import Rules, equip
from rampmesh.dynamics.estimation.queue_filter import make_queue_filter
from rampmesh.dynamics.network import build_network
from rampmesh.plants.roadside.plans import InForce
from rampmesh.plants.roadside.tracking import TrackFlows
from rampmesh.protocols import Plan

NETWORK = build_network(rampmesh.read_scenario("merge"))
MERGE, RAMP = 4, 8


def wish(rates, surplus_at=MERGE, surplus=0.0):
    """The second ramp's rate, under a plan in which it holds 40 vehicles and lets in 3 a step."""
    controls, vehicles = np.full((12, 9), np.inf), np.full((13, 9), 40.0)
    controls[:, RAMP] = np.repeat(rates, 6)
    queues = make_queue_filter(NETWORK, 0.0)
    queues.vehicles[:], queues.spread[:] = 40.0, 0.0
    queues.vehicles[surplus_at] += surplus
    plan = InForce(
        Plan(0.0, controls, vehicles, np.full((12, 9), 3.0), [], np.empty((0, 12)), {}), np.arange(9), 0
    )
    wishes = TrackFlows(NETWORK, equip(NETWORK, Rules("field")))(0, [plan], queues)
    assert np.isinf(wishes[:RAMP]).all()
    return wishes[RAMP]


def test_a_meter_gives_the_planned_flow_and_stays_off_where_no_plan_uses_it():
    assert wish([5.0, 5.0]) == wish([np.inf, 5.0]) == 3
    assert wish([np.inf, np.inf], surplus=12) == np.inf


@pytest.mark.parametrize(("store", "rate"), [(MERGE, 2), (MERGE - 1, 2), (0, 3), (RAMP, 5)])
def test_a_surplus_at_the_merge_holds_back_and_one_on_the_ramp_is_let_go(store, rate):
    assert wish([5.0, 5.0], store, 12) == pytest.approx(rate)

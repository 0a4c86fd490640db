import numpy as np
import pytest

import rampmesh
from rampmesh.dynamics.ctm import Cost, Policy
from rampmesh.dynamics.models import make_model
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Event, Link, LinkKind, Profile, Scenario


def road(*events, speeds=(100, 100, 100, 100), demand=3000.0):
    links = [
        Link(a + b, LinkKind.MAINLINE, a, b, 1.0, 2, 4000, speed, 20, 4000 / speed + 200)
        for a, b, speed in zip("abcd", "bcde", speeds, strict=True)
    ]
    links += [
        Link("in", LinkKind.ENTRANCE, None, "a", lanes=2, capacity_veh_h=4000),
        Link("ramp", LinkKind.ON_RAMP, None, "c", capacity_veh_h=1800),
    ]
    demands = {"in": Profile.constant(demand), "ramp": Profile.constant(demand / 10)}
    return Scenario("road", tuple(links), demands, events=events, end_s=1200.0)


CLOSURE = Event(240.0, "cd", capacity_veh_h=0.0), Event(900.0, "cd", capacity_veh_h=4000.0)


@pytest.mark.parametrize("plant", ["linknode", "priority", "capacity-drop", "metanet"])
def test_nothing_enters_or_leaves_a_closed_road_until_it_opens(plant):
    result = rampmesh.run(road(*CLOSURE), controller="none", plant=plant)
    column, starts = [link.id for link in result.links].index, result.times_s[:-1]
    flow = result.trace.flow[:, [column("bc"), column("ramp"), column("cd")]]
    assert not flow[(starts >= 240) & (starts < 900)].any()
    assert flow[starts >= 900, 2].sum() > 200
    assert result.trace.vehicles[:, column("bc")].max() < 1.2 * 240
    assert result.trace.vehicles[:, column("ab")].max() > 100  # the queue spills back


def test_in_sumo_a_closed_road_carries_nothing_once_its_drivers_have_braked():
    pytest.importorskip("libsumo")
    result = rampmesh.run(road(*CLOSURE, demand=1200.0), controller="none", plant="sumo")
    flow, starts = result.trace.flow[:, [link.id for link in result.links].index("cd")], result.times_s[:-1]
    assert not flow[(starts >= 255) & (starts < 900)].any() and flow[starts >= 900].sum() > 150


def test_metanet_lets_no_more_through_an_incident_than_its_capacity():
    result = rampmesh.run(road(Event(240.0, "cd", capacity_veh_h=1e3)), controller="none", plant="metanet")
    cell = [link.id for link in result.links].index("cd")
    assert result.trace.flow[result.times_s[:-1] >= 480, cell].sum() == pytest.approx(1000 / 5)
    assert result.trace.vehicles[:, cell].max() < 1.2 * 240


def test_metanets_gradient_knows_of_the_closure():
    network = build_network(
        road(Event(60.0, "cd", capacity_veh_h=0.0), Event(150.0, "cd", capacity_veh_h=1e3))
    )
    model = make_model("metanet", network, network.road(0, 40), np.full(6, 25.0))
    random, heard = np.random.default_rng(0), np.zeros((40, 0, 2))
    base = np.hstack([random.uniform(0.05, 0.15, (40, 4)), random.uniform(0.2, 3, (40, 2))])
    weights, way = random.uniform(size=(41, 6)), 1e-7 * random.normal(size=base.shape)
    policy = Policy.fixed(base)
    slope = model.gradient(model.simulate(policy, heard), Cost(weights[:-1], end=weights[-1])).policy
    up, down = (
        (model.simulate(Policy.fixed(base + s * way), heard).vehicles * weights).sum() for s in (1, -1)
    )
    assert (slope * way).sum() == pytest.approx((up - down) / 2, rel=1e-4)


def test_slowing_down_to_a_lower_free_speed_is_no_negative_delay():
    result = rampmesh.run(road(speeds=(120, 120, 60, 60), demand=600.0), controller="none", plant="metanet")
    assert result.trace.delay_veh_h.min() >= 0


def test_an_empty_link_shows_the_free_speed_of_the_time():
    result = rampmesh.run(road(Event(600.0, "bc", free_speed_km_h=60.0), demand=0.0), controller="none")
    speeds = result.frame("traffic").query("link == 'bc'").set_index("time_s").speed_km_h
    assert (set(speeds[:599.0]), set(speeds[600.0:])) == ({100}, {60})

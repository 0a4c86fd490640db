import numpy as np
import pytest

from rampmesh.dynamics.ctm import Cost, Policy
from rampmesh.dynamics.ctm.simulate import open_borders
from rampmesh.dynamics.examples import EXAMPLES
from rampmesh.dynamics.examples.builder import Builder
from rampmesh.dynamics.models import make_model
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.regions import split
from rampmesh.dynamics.scenario import Profile

START_S, STEPS, HOLD = 7.6 * 3600, 60, 4


class Divided:
    """The interchange, cut at its diverge and its merge, in heavy traffic and under random controls."""

    def __init__(self, name):
        scenario = EXAMPLES["interchange"]()
        self.network = network = build_network(scenario)
        self.random = random = np.random.default_rng(1)
        road, cells = network.road(START_S, STEPS), len(network.cells)
        self.vehicles = np.concatenate(
            [road.jam[0] * random.uniform(0.08, 0.5, cells), random.uniform(0, 30, road.stores - cells)]
        )
        self.base = road.speed[::HOLD] * random.uniform(0.5, 1.2, (STEPS // HOLD, road.stores))
        self.base[:, cells:] = random.uniform(-4, 4, (STEPS // HOLD, road.stores - cells))
        self.name, self.column = name, {link.id: i for i, link in enumerate(network.stores)}
        parts = split(scenario, {link.id: link.id.split("-")[0] for link in network.cells})
        self.parts = [build_network(part) for part in parts.values()]

    def columns(self, network):
        return [self.column[link.id] for link in network.stores]

    def model(self, network):
        road, columns = network.road(START_S, STEPS), self.columns(network)
        source = np.arange(road.stores) >= road.cells
        policy = Policy(HOLD, np.ascontiguousarray(self.base[:, columns]), source / HOLD, source * 0.7)
        model = make_model(self.name, network, road, self.vehicles[columns])
        return model, policy, model.borders(open_borders(road).repeat(STEPS, axis=0))

    def settled(self):
        """Each part's model, policy and boundary series, once the parts have exchanged for long enough."""
        members = [self.model(part) for part in self.parts]
        for _ in range(3 * STEPS):
            for part, (model, policy, heard) in zip(self.parts, members, strict=True):
                told = model.simulate(policy, heard).border_out
                for other, (_, _, theirs) in zip(self.parts, members, strict=True):
                    ids = [link.id for link in other.inlets + other.outlets]
                    for row, link in enumerate(part.inlets + part.outlets):
                        if other is not part and link.id in ids:
                            theirs[:, ids.index(link.id)] = told[:, row]
        return members


@pytest.mark.parametrize("name", ["linknode", "metanet"])  # test_ctm.py has the others
def test_gradients_match_finite_differences_boundary_terms_included(name):
    case = Divided(name)
    random, felt = case.random, [0, 0]
    for model, policy, heard in [case.model(case.network), *case.settled()]:
        heard = heard * random.uniform(0.97, 1.03, heard.shape) + 0.01  # off the kinks where they settle
        run = model.simulate(policy, heard)
        weights = random.normal(size=run.vehicles.shape), random.normal(size=run.border_out.shape)
        by = model.gradient(run, Cost(weights[0][:-1], end=weights[0][-1], border_out=weights[1]))
        gradients = by.policy, by.borders
        for moved in (0, 0, 0, 1, 1, 1):
            direction = [(i == moved) * random.normal(size=g.shape) for i, g in enumerate(gradients)]
            costs = []
            for step in (1e-7, -1e-7):
                run = model.simulate(
                    policy._replace(base=policy.base + step * direction[0]), heard + step * direction[1]
                )
                costs.append(np.vdot(weights[0], run.vehicles) + np.vdot(weights[1], run.border_out))
            slope = np.vdot(gradients[moved], direction[moved])
            assert slope == pytest.approx((costs[0] - costs[1]) / 2e-7, rel=1e-4, abs=1e-3)
            felt[moved] += slope != 0
    assert min(felt) >= 9


@pytest.mark.parametrize("name", ["linknode", "metanet"])  # test_ctm.py has the others
def test_parts_settle_at_the_trajectory_of_the_whole(name):
    case = Divided(name)
    model, policy, heard = case.model(case.network)
    whole = model.simulate(policy, heard).vehicles
    for part, (model, policy, heard) in zip(case.parts, case.settled(), strict=True):
        assert model.simulate(policy, heard).vehicles == pytest.approx(whole[:, case.columns(part)], abs=1e-4)


def merge_flows(name, mainline_veh_h, ramp_veh_h):
    """The steady flows in veh/h where three lanes and a ramp of one lane meet a capacity of 6000."""
    road = Builder()
    road.mainline("before", "a", "b", 0.5, 3)
    road.mainline("after", "b", "c", 0.5, 3)
    road.entrance("entrance", "a", 3, Profile.constant(mainline_veh_h))
    road.on_ramp("ramp", "b", Profile.constant(ramp_veh_h))
    network = build_network(road.scenario("merge", 0, 1, dt_s=15))
    model = make_model(name, network, network.road(0, 240), network.initial_vehicles)
    run = model.simulate(None, np.zeros((240, 0, 2)))
    return run.flow[-1, [0, 3]] * 240


@pytest.mark.parametrize(
    ("demands", "flows"),
    [((4300, 1800), (4300, 1700)), ((5800, 600), (5400, 600)), ((5800, 1800), (4500, 1500))],
)
def test_the_three_cases_of_the_priority_merge(demands, flows):
    assert merge_flows("priority", *demands) == pytest.approx(flows)


def test_capacity_drops_only_behind_a_queue():
    assert merge_flows("capacity-drop", 5000, 990).sum() == pytest.approx(5990)
    assert merge_flows("capacity-drop", 5000, 1200).sum() == pytest.approx(5400)
    assert merge_flows("linknode", 5000, 1200).sum() == pytest.approx(6000)

"""Planning over sixteen futures: against the plant's own model, and against finite differences."""

import numpy as np
import pytest

from rampmesh.agents.adjoint import Terms
from rampmesh.agents.method import Knowledge
from rampmesh.agents.options import AgentOptions
from rampmesh.agents.orders import Try
from rampmesh.agents.planner import Planner
from rampmesh.dynamics.examples import commute, interchange
from rampmesh.dynamics.feedback import BUFFER, LEAST_QUEUE, LIMIT, MARGIN, MOST_QUEUE, pack, unpack
from rampmesh.dynamics.models import Policy, make_model
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.regions import split
from rampmesh.forecasters.history import History
from rampmesh.protocols import Observation
from rampmesh.settings import Settings


def problem_on(scenario, model, time_s):
    """With counts from free to jammed, and borders that bind at times."""
    network, random = build_network(scenario), np.random.default_rng(2)
    settings = Settings(forecaster="own.py:Mine", actuators="field", model=model)
    futures = History(network, [network], settings).forecast(Observation(time_s, {}), 72)
    road = futures.expected()
    critical = road.capacity[0] / road.speed[0]
    vehicles = critical * np.linspace(0.9, 1.3, road.stores) * random.uniform(0.9, 1.1, road.stores)
    vehicles[road.cells :] = 30
    offered = np.zeros((road.inlets + road.outlets, road.steps))
    options = AgentOptions(settings, network.dt_s, road.steps, knowledge=Knowledge(is_exact=False))
    trial = Planner(road, vehicles, {}, options, offered, network, futures=futures).open(Try("none"))
    heard = (random.uniform(0.75, 1.0, trial.heard.shape) * road.capacity[0, 0]).astype(np.float32)
    return network, futures, trial.problem, heard


def middle_of_the_commute():
    cells = build_network(commute()).cells
    return split(commute(), {link.id: "abc"[(i >= 4) + (i >= 15)] for i, link in enumerate(cells)})["b"]


@pytest.mark.parametrize("model", ["linknode", "capacity-drop"])
@pytest.mark.parametrize("scenario", [middle_of_the_commute, interchange])
def test_each_future_is_what_the_plants_model_makes_of_the_same_rates(scenario, model):
    network, futures, problem, heard = problem_on(scenario(), model, 7.4 * 3600)
    run, cells = problem.simulate(problem.policy.rule, heard), len(network.cells)
    assert (run.rates[:, cells:] < problem.vehicles[: -1 : futures.hold, cells:]).any()
    for lane in (0, 7, 15):
        plain = make_model(model, network, futures[lane], problem.vehicles[0, :, lane].astype(float))
        controls = run.rates[:, :, lane].astype(float)
        controls[:, :cells] = np.inf
        borders = np.stack([heard[:, :, lane], 0 * heard[:, :, lane]], axis=-1).astype(float)
        expected = plain.forward(Policy.fixed(controls, futures.hold), borders)
        assert problem.vehicles[:, :, lane] == pytest.approx(expected.vehicles, abs=0.02)
        assert run.told[:, :, lane] == pytest.approx(expected.told[:, :, 0], abs=0.02)


@pytest.mark.parametrize("model", ["linknode", "capacity-drop"])
@pytest.mark.parametrize("moved", [MARGIN, BUFFER, LEAST_QUEUE, MOST_QUEUE, LIMIT, "heard"])
def test_gradients_agree_with_finite_differences(model, moved):
    _, _, problem, heard = problem_on(middle_of_the_commute(), model, 7.4 * 3600)
    policy, random = problem.policy, np.random.default_rng(0)
    variables = policy.rule.copy()
    variables[:, LIMIT] = 0.1 * policy.lower[:, LIMIT] + 0.9 * policy.upper[:, LIMIT]
    variables[:, LEAST_QUEUE] += 25 if moved == LEAST_QUEUE else 2
    variables[:, MOST_QUEUE] = 32 if moved == MOST_QUEUE else 90
    variables[:, MARGIN] = 15 if moved == MARGIN else 0
    variables[:, BUFFER] = (
        -99 if moved == MARGIN else -8 if (moved, model) == (BUFFER, "capacity-drop") else 3
    )
    prices = random.normal(300, 30, heard.shape).astype(np.float32)
    way, news = np.zeros_like(variables), np.zeros_like(heard)
    if moved == "heard":
        news[:] = 0.1
    else:
        way[:, moved] = (policy.upper > policy.lower)[:, moved] * random.uniform(0.5, 1, way[:, moved].shape)

    def cost(step):
        run = problem.simulate(variables + step * way, heard + np.float32(step) * news)
        ending = problem.stretch.terminal.astype(float) @ run.left
        return (
            run.spent.sum(axis=0, dtype=float) + ending + (prices.astype(float) * run.told).sum(axis=(0, 1))
        )

    gradients, by_heard, _ = problem.gradients(variables, Terms(heard, prices, heard, 0.0))
    slopes = np.tensordot(way, gradients, 3) + (by_heard * news).sum(axis=(0, 1))
    errors = np.abs((cost(0.02) - cost(-0.02)) / 0.04 - slopes)
    assert np.abs(slopes).mean() > 5
    assert np.median(errors) < 0.03 * np.abs(slopes).mean() + 1  # a few futures straddle a kink


@pytest.mark.parametrize(
    "damage", [{"onward": 99}, {"onward": -5}, {"capacity": np.nan}, {"settings": None}, {"jam": None}]
)
def test_the_roadside_refuses_a_law_that_it_cannot_run(damage):
    network, _, problem, _ = problem_on(commute(), "linknode", 7.4 * 3600)
    packed = pack(problem.policy.law, problem.policy.settings(problem.policy.rule))
    assert np.array_equal(unpack(packed, 8, len(network.stores))[0].order, np.arange(len(network.cells)))
    for name, value in damage.items():
        packed[name] = packed[name][..., :3] if value is None else np.full_like(packed[name], value)
    with pytest.raises(ValueError, match="the law"):
        unpack(packed, 8, len(network.stores))

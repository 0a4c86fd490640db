from rampmesh.agents import turns
from rampmesh.agents.turns import Turns


def test_a_slow_neighbour_costs_one_short_pause_for_each_of_its_answers(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(turns.time, "monotonic", lambda: now[0])
    agent = Turns()
    agent.told(["quick", "slow"], solve_s=0.001)
    agent.heard("quick")
    assert 0 < agent.pause_s() <= 0.01
    now[0] += 0.01
    assert agent.pause_s() == 0

    agent.told(["quick", "slow"], solve_s=0.001)
    agent.heard("quick")
    assert agent.pause_s() == 0

    agent.heard("slow")
    agent.told(["quick", "slow"], solve_s=0.001)
    agent.heard("quick")
    assert agent.pause_s() > 0
    agent.heard("slow")
    assert agent.pause_s() == 0


def test_the_pause_grows_with_the_agents_that_share_a_core(monkeypatch):
    monkeypatch.setattr(turns.time, "monotonic", lambda: 0.0)
    pauses = [Turns({"neighbour"}, agents_a_core).pause_s() for agents_a_core in (0.1, 2, 20)]
    assert pauses[0] == pauses[1] < pauses[2] / 5

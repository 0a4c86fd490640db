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


def test_the_pause_grows_where_even_the_first_answer_is_slow(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(turns.time, "monotonic", lambda: now[0])
    agent = Turns()
    agent.told(["one", "other"], solve_s=0.001)
    now[0] += 0.1
    agent.heard("one")
    assert 0.05 < agent.pause_s() <= 0.2

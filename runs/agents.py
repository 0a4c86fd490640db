"""Putting one region's agent together. This runs where the agent does."""

from collections.abc import Sequence

from ..agents.agent import Agent
from ..agents.messages import Post
from ..agents.options import AgentOptions
from ..dynamics.network import build_network
from ..dynamics.scenario import Scenario
from ..forecasters import make_forecaster
from ..forecasters.drawn import DrawnDays


def make_agent(part: Scenario, history: Sequence[Scenario], options: AgentOptions, post: Post) -> Agent:
    network, days = build_network(part, options.dt_s), [build_network(day, options.dt_s) for day in history]
    if options.training:
        return Agent(network, DrawnDays(network, days, options.settings), options, post)
    agent = Agent(network, make_forecaster(network, days, options.settings), options, post)
    agent.warm_up()
    return agent

"""The controllers that are teams of agents."""

from ..agents.method import Preset

ADMM = Preset()
CENTRAL = Preset(divided=False)
EXCHANGE = Preset(uses_prices=False)
ISOLATED = Preset(uses_prices=False, uses_flows=False)
RULE = Preset(optimises=False)

"""Static traffic assignment: user equilibrium and system optimum."""

from .equilibrium import Assignment, assign
from .network import RoadNetwork, Trips

__all__ = ["Assignment", "RoadNetwork", "Trips", "assign"]

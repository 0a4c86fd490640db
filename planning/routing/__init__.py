"""Split ratios that minimise travel time, while every vehicle keeps its destination."""

from .dynamic import route
from .result import Routing, Split
from .settings import RouteSettings
from .static import route_static

__all__ = ["RouteSettings", "Routing", "Split", "route", "route_static"]

"""The queues of a run: which bottlenecks caused its delay, and whether the window held the whole peak."""

from dataclasses import dataclass

import numpy as np

from ..dynamics.scenario import Array
from .record import Recorded, Trace
from .series import Series
from .trips import routes

_QUEUED = 0.7  # of the free speed
_PERIOD_S = 300
_CLEAR = 0.2  # of the peak
_FEW_VEH = 10.0


@dataclass(frozen=True)
class Peak:
    """Vehicles beyond those that the traffic needs at free speed: at the start, at most, and at the end."""

    first_veh: float
    most_veh: float
    last_veh: float

    @property
    def starts_late(self) -> bool:
        return self.first_veh > max(_CLEAR * self.most_veh, _FEW_VEH)

    @property
    def ends_early(self) -> bool:
        return self.last_veh > max(_CLEAR * self.most_veh, _FEW_VEH)


def peak_of(result: Recorded, trace: Trace) -> Peak:
    queued = _queued_veh(Series(result, trace, max(1, round(60 / result.dt_s)))).sum(axis=1)
    return Peak(float(queued[0]), float(queued.max()), float(queued[-1]))


def bottlenecks(result: Recorded, trace: Trace) -> dict[str, float]:
    """The delay in each queue and on its ramps, in veh·h, by the link just beyond its head."""
    series = Series(result, trace, max(1, round(_PERIOD_S / result.dt_s)))
    column, delay = {link.id: i for i, link in enumerate(result.links)}, np.zeros(len(result.links))
    lost_veh_h = _queued_veh(series) * np.diff(series.edges_s)[:, None] / 3600
    heads: dict[str | None, Array] = {}  # by node, [period]: of the queue there; −1 where there is none
    nowhere = np.full(len(lost_veh_h), -1)
    for route in routes(result.scenario):
        beyond = route[-1]
        for link in reversed(route):
            is_slow = series.speed_km_h[:, column[link.id]] < _QUEUED * link.free_speed_km_h
            ahead = heads.get(link.to_node, nowhere)
            head = np.where(is_slow, np.where(ahead < 0, column[beyond.id], ahead), -1)
            heads.setdefault(link.from_node, head)
            np.add.at(delay, head[is_slow], lost_veh_h[is_slow, column[link.id]])
            beyond = link
    for link in (link for link in result.links if link.is_source):
        fed = next((column[way] for way in result.scenario.turns[link.id] if way in column), column[link.id])
        head = heads.get(link.to_node, nowhere)
        np.add.at(delay, np.where(head < 0, fed, head), lost_veh_h[:, column[link.id]])
    return {result.links[index].id: float(delay[index]) for index in np.flatnonzero(delay >= 0.05)}


def _queued_veh(series: Series) -> Array:
    """[interval, link]"""
    links, step_h = series.result.links, series.result.dt_s / 3600
    free_h = np.nan_to_num([link.length_km for link in links] / series.free_speed_km_h, nan=step_h)
    return (series.vehicles - series.flow_veh_h * free_h).clip(0)

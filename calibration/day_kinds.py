"""Kinds of day: those with an incident apart, and the others by their delay."""

import datetime
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..dynamics.scenario import Array
from .queues import find_queues, spells
from .speed_map import Place, SpeedMap
from .survey import mean_of

KINDS = ("light", "usual", "heavy", "incident")
LIGHT, HEAVY = 0.5, 1.25  # of the median delay of the days with queues and without an incident
CHOKED = 0.75  # of a place's high flow: a queue that lets less than this pass stands behind an incident
_LEAST_LOSS_S = 600.0  # and counts once the vehicles that it has held back are this much of the high flow
_LEAST_SHARE = 0.03  # of a day's delay: incidents that cause less do not set the day apart


class Incident(NamedTuple):
    """Told from the traffic alone: no log of crashes or closures is read."""

    day: int
    start_s: float
    duration_s: float
    place: Place  # the last in its queue
    beyond_end: bool
    passed: float  # as a share of the high flow
    delay_veh_h: float  # in its queue, while it lasted


def find_incidents(seen: SpeedMap) -> list[Incident]:
    return sorted(_incidents(seen), key=lambda incident: (incident.day, incident.start_s))


def _incidents(seen: SpeedMap) -> Iterator[Incident]:
    queues, flow = find_queues(seen), seen.filled(seen.flow_veh_h)
    share = flow / np.maximum(np.quantile(flow, 0.95, axis=(0, 1)), 1.0)
    for route in seen.routes:
        for at in range(route.start + 1, route.stop):
            # Traffic that leaves by a ramp lowers one of the two flows, and a blockage both.
            passed = share[..., at : min(at + 2, route.stop)].max(axis=2)
            heads = (queues.length_km[..., at] > 0) & queues.slow[..., at - 1] & (passed < CHOKED)
            for day, choked in enumerate(heads):
                for run in spells(choked, seen.period_s):
                    if (1 - passed[day, run]).sum() * seen.period_s >= _LEAST_LOSS_S:
                        when = float(seen.times_s[run.start]), (run.stop - run.start) * seen.period_s
                        last = at + 1 == route.stop
                        cost = float(passed[day, run].mean()), float(queues.delay_veh_h[day, run, at].sum())
                        yield Incident(day, *when, seen.places[at], last, *cost)


def day_kinds(seen: SpeedMap, incidents: Sequence[Incident]) -> list[str]:
    """One of KINDS for each day."""
    delay, queued = seen.time_lost_veh_h(), find_queues(seen).slow.any(axis=2).sum(axis=1) * seen.period_s
    caused, least_s = np.zeros(len(delay)), min(1800.0, (seen.end_s - seen.start_s) / 2)
    for incident in incidents:
        caused[incident.day] += incident.delay_veh_h
    struck = np.flatnonzero(caused > _LEAST_SHARE * delay).tolist()
    ordinary = [delay[day] for day in np.flatnonzero(queued >= least_s) if day not in struck]
    usual = float(np.median(ordinary)) if ordinary else np.inf
    return [
        "incident" if day in struck else KINDS[int(lost >= LIGHT * usual) + int(lost > HEAVY * usual)]
        for day, lost in enumerate(delay)
    ]


def working_days(dates: Sequence[datetime.date]) -> list[int]:
    """Monday to Friday, or all days if there is none of these."""
    return [day for day, date in enumerate(dates) if date.weekday() < 5] or list(range(len(dates)))


def representative_day(series: Sequence[Array], candidates: int) -> int:
    """Of the first days, the one that differs least from the mean of all. Each series is [day, period]."""
    gaps = [np.abs(each - mean_of(each)) / np.maximum(mean_of(each), 1e-9) for each in series]
    return int(np.nan_to_num(mean_of(np.concatenate(gaps, axis=1).T), nan=np.inf)[:candidates].argmin())

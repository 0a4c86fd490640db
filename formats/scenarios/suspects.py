"""What a valid scenario may hold that is seldom meant. `check` and the report both warn of it."""

from collections.abc import Iterator

import numpy as np

from ...dynamics.scenario import Link, LinkKind, Scenario
from .validation import links_at_nodes, reachable


def demand_table(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """The times at which any demand changes, and [time, source] the demands, without events."""
    changes = {time for demand in scenario.demands.values() for time in demand.times_s}
    times = np.array(
        sorted({scenario.start_s} | {t for t in changes if scenario.start_s < t < scenario.end_s})
    )
    return times, np.array([d.at(times) for d in scenario.demands.values()] or [0 * times]).T


def warnings_of(scenario: Scenario) -> Iterator[str]:
    _, rates = demand_table(scenario)
    peaks = dict(zip(scenario.demands, rates.max(axis=0), strict=False))
    sources = [link for link in scenario.links if link.is_source]
    cells = [link for link in scenario.links if link.kind is LinkKind.MAINLINE]
    _, leaving = links_at_nodes(scenario.links)
    arriving = [link for link in scenario.links if link.from_node is None]
    used = {
        link.id for link in reachable(arriving, lambda k: (scenario.link[w] for w in scenario.turns[k.id]))
    }
    ends = [cell for cell in cells if not leaving[cell.to_node] and not cell.corridor]
    suspects: dict[str, list[Link]] = {
        "sources without demand": [link for link in sources if not peaks.get(link.id)],
        "sources whose demand exceeds their capacity": [
            link for link in sources if peaks.get(link.id, 0) > link.capacity_veh_h * 1.001
        ],
        "sources whose demand is for other hours than the scenario's, so that one value holds": [
            scenario.link[id_]
            for id_, (first, *later) in ((id_, demand.times_s) for id_, demand in scenario.demands.items())
            if later and (first >= scenario.end_s or later[-1] + (later[0] - first) <= scenario.start_s)
        ],
        "links that no traffic reaches": [link for link in scenario.links if link.id not in used],
        "cells with over 3,000 or under 300 veh/h a lane (capacity is per lane)": [
            cell for cell in cells if not 300 <= cell.capacity_veh_h / cell.lanes <= 3000
        ],
        "cells with a free speed over 160 km/h": [cell for cell in cells if cell.free_speed_km_h > 160],
        "cells longer than 10 km": [cell for cell in cells if cell.length_km > 10],
        "the mainline ends in several places, after the cells": ends if len(ends) > 1 else [],
    }
    for text, links in suspects.items():
        if links:
            more = f" and {len(links) - 8} more" if len(links) > 8 else ""
            yield f"{text}: {', '.join(link.id for link in links[:8])}{more}"
    if late := sum(event.time_s >= scenario.end_s for event in scenario.events):
        yield f"{late} event{'' if late == 1 else 's'} at or after the end"

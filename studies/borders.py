"""Which borders are strongly coupled, by ADMM's duals; and what coordinating each is worth, by doing without.

In free flow a border's price is the trip that lies beyond it. What it has above that is the *congestion
price*: the delay that one more vehicle causes downstream. A plan lets vehicles cross earlier or later
than they would with no control. Valued at the congestion prices, that shift is the border's *rent*: what one
side would owe the other. A border with next to no rent needs no coordination.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..dynamics.ctm import Cost, gradient, simulate
from ..dynamics.network import build_network
from ..dynamics.scenario import Array, Scenario
from ..errors import InputError
from ..formats.files.clock import Clock
from ..formats.files.tables import write_table
from ..results.result import Result
from ..results.series import crossing_ends
from ..runs.api import File, plan, settings_from
from ..runs.objective import objective_for


@dataclass(frozen=True)
class Border:
    regions: tuple[str, str]
    links: tuple[str, ...]  # into which traffic crosses
    congestion_price_min: float  # a vehicle, on average over those that cross
    shifted_veh: float  # the most that the plan has moved across it, or held back, at any time
    rent_veh_h: float
    worth_veh_h: float | None = None  # of the saving, which is lost if these two regions do not negotiate


def rank_borders(
    scenario: Scenario | File,
    *,
    at: Clock,
    check: bool = True,
    out: File | None = None,
    report: bool = True,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> list[Border]:
    """The borders of one plan, the highest rent first. Keywords are as for `plan`.

    With `check`, the plan is made once more for each border, with none of ADMM's messages across it.
    `out` gets the result of the plan with all messages, and borders.csv.
    """
    settings.setdefault("schedule", "sync")
    settings.setdefault("in_one_process", True)
    whole = plan(scenario, at=at, out=out, report=report, **settings)
    if not whole.prices:
        raise InputError("there are no border prices: that takes admm and two agents", place="--controller")
    borders = sorted(_from_duals(whole, settings), key=lambda border: -border.rent_veh_h)
    for number, border in enumerate(borders if check else ()):
        settings["uncoordinated"] = ":".join(border.regions)
        apart = plan(scenario, at=at, **settings)
        lost = (apart.objective_veh_h or 0.0) - (whole.objective_veh_h or 0.0)
        borders[number] = replace(border, worth_veh_h=lost)
        if progress is not None:
            progress(number + 1, len(borders))
    if out is not None:
        rows = [(*each.regions, " ".join(each.links), *astuple(each)[2:]) for each in borders]
        header = ("region", "neighbour", *(spec.name for spec in fields(Border)[1:]))
        write_table(Path(out, "borders.csv"), header, rows)
    return borders


def _from_duals(result: Result, settings: dict[str, Any]) -> list[Border]:
    network, steps = build_network(result.scenario, result.dt_s), len(result.controls)
    road, ids = network.road(result.start_s, steps), [link.id for link in network.stores]
    given: dict[str, Any] = {
        name: settings[name] for name in ("objective", "ramp_weight") if name in settings
    }
    charges = objective_for(network, settings_from(given)).over(network, result.start_s, steps)
    empty = simulate(road._replace(arrivals=0 * road.arrivals), np.zeros(road.stores))
    by_road = gradient(empty, Cost(spent=charges.weights, end=charges.terminal), road=True).road
    assert by_road is not None
    region = np.array([result.regions[id_] for id_ in ids])
    crossings: dict[tuple[str, str], list[tuple[str, Array, Array, Array]]] = {}
    for price in result.prices:
        origin, link = crossing_ends(result, price.crossing)
        turns = (road.turn_to == ids.index(link)) & (region[road.turn_from] == origin)
        planned, usual = (
            (road.split[:, turns] * trace.flow[:, road.turn_from[turns]]).sum(axis=1)
            for trace in (result.trace, result.no_control_trace)
        )
        congestion = price.minutes_per_veh[:steps] - by_road.arrivals[:, ids.index(link)] * result.dt_s / 60
        one, other = sorted((origin, result.regions[link]))
        crossings.setdefault((one, other), []).append((link, congestion, planned, usual))
    borders = []
    for regions, found in crossings.items():
        links, *series = zip(*found, strict=True)
        congestion, planned, usual = map(np.array, series)
        mean = float(np.vdot(congestion, planned) / max(planned.sum(), 1e-9))
        shifted = float(np.abs(np.cumsum(usual - planned, axis=1)).max(axis=1).sum())
        rent = float(np.abs((congestion * (planned - usual)).sum(axis=1)).sum()) / 60
        borders.append(Border(regions, links, mean, shifted, rent))
    return borders

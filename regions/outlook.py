"""What a region expects its detectors to read: by its forecast, and by history alone."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..dynamics.estimation.readings import VEHICLE_KM
from ..dynamics.models import make_model
from ..dynamics.network import Network, Road
from ..dynamics.scenario import Array
from ..formats.files.clock import format_clock
from ..formats.files.tables import read_table, write_table
from ..results.region_log import BLOCK_S, State

_COLUMNS = ("time", "link_id", "flow_veh_h", "density_veh_km")


def state_of(values: Array, cells: int) -> State:
    """`values` is [flow or density, store]."""
    flow, density = ([None if math.isnan(v) else v for v in row] for row in values.round(1).tolist())
    return State(flow, density[:cells])


def as_read(network: Network, rows: Array) -> Array:
    """[flow or density, store] the mean of [interval, flow or occupancy or arrivals, store]."""
    count, cells = np.isfinite(rows).sum(axis=0), len(network.cells)
    flow, occupancy, arrivals = np.nansum(rows, axis=0) / np.where(
        2 * count >= max(len(rows), 1), count, np.nan
    )
    lanes = np.array([link.lanes for link in network.stores])
    return np.array([np.append(flow[:cells], arrivals[cells:]), occupancy * lanes / VEHICLE_KM])


def simulated(
    road: Road, network: Network, model: str, vehicles: Array, borders: Array
) -> tuple[Array, Array]:
    """The counts and flows with no control."""
    made = make_model(model, network, road, vehicles)
    run = made.simulate(None, made.borders(borders))
    return run.vehicles, run.flow


def in_blocks(
    network: Network, start_s: float, vehicles: Array, flow: Array, arrivals: Array
) -> tuple[float, Array]:
    """From series by step: the start of the first whole block, and [block, flow or density, store]."""
    cells = len(network.cells)
    flow = np.hstack([flow[:, :cells], arrivals[:, cells:]]) * 3600 / network.dt_s
    lengths = [link.length_km for link in network.cells] + [np.nan] * len(network.sources)
    series = np.stack([flow, vehicles[:-1] / lengths], axis=1)
    first, end = (
        math.ceil(start_s / BLOCK_S - 1e-9),
        int((start_s + len(flow) * network.dt_s) / BLOCK_S + 1e-9),
    )
    edges = np.rint((np.arange(first, max(end, first) + 1) * BLOCK_S - start_s) / network.dt_s).astype(int)
    blocks = [series[a:b].mean(axis=0) for a, b in pairwise(edges)]
    return first * BLOCK_S, np.reshape(blocks, (-1, 2, len(lengths)))


def usual_traffic(days: Sequence[Network], model: str) -> list[tuple[str, str, float, float]]:
    """The mean of these days of the whole road, each simulated with no control, as rows of usual.csv."""
    network, runs = days[0], []
    start_s, end_s = network.scenario.start_s, network.scenario.end_s
    for day in days:
        road = day.road(start_s, round((end_s - start_s) / day.dt_s))
        run = simulated(road, day, model, day.initial_vehicles, np.zeros((road.steps, 0, 2)))
        first_s, blocks = in_blocks(day, start_s, *run, road.arrivals)
        runs.append(blocks)
    return [
        (format_clock(first_s + index * BLOCK_S), link.id, flow, density)
        for index, block in enumerate(np.mean(runs, axis=0).round(1).tolist())
        for link, flow, density in zip(network.stores, *block, strict=True)
    ]


def write_usual(path: Path, rows: Sequence[tuple[str, str, float, float]], links: Collection[str]) -> None:
    write_table(path, _COLUMNS, (row for row in rows if row[1] in links))


def read_usual(path: Path, network: Network) -> dict[float, Array]:
    """[flow or density, store] by the start of each block."""
    column, usual = {link.id: index for index, link in enumerate(network.stores)}, {}
    for row in read_table(path, _COLUMNS):
        if (link := row.required("link_id")) not in column:
            raise row.error(f"the road has no mainline link, entrance or on-ramp {link}", "link_id")
        if (time_s := row.clock("time")) not in usual:
            usual[time_s] = np.full((2, len(column)), np.nan)
        usual[time_s][:, column[link]] = [row.optional_number(name) for name in _COLUMNS[2:]]
    return usual

"""A model of a road from what its detectors read in a few runs: diagrams, bottlenecks and merges.

Every figure is a mean over the minutes that show it, and never a highest flow. A minute's count scatters by
more than the capacity that a breakdown costs, so the highest would promise a gain that is not there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..network import Network, build_network, main_road
from ..scenario import Array, Link, LinkKind
from .diagram_fit import WAVE_SPEEDS_KM_H

Mask = NDArray[np.bool_]

_SMOOTHED, _SUSTAINED, _FEWEST, _NEIGHBOURS = 3, 30, 5, 12  # intervals
_SLOW = 0.7  # of the speed of heavy traffic that flows freely
_LEAST_PACE = 0.55  # that speed, over the stated one
_AS_LOADED = 0.95
_LARGEST_DROP = 0.2  # discharge in stop-and-go can be far less
_SMALLEST_DROP = 0.05  # against a smaller one, staying below breakdown costs more than it saves
_CAUTION = 1.5  # standard errors, which is about what taking the best of several means adds
_NEARLY = 0.97  # of capacity
_QUEUE_VEH = 6.0  # in each lane of a ramp
_SHORT = 0.9  # of the rate shown


class Survey(NamedTuple):
    """Arrays are [run, interval of about a minute, store]. NaN is an interval that says nothing."""

    flow_veh_h: Array
    vehicles: Array  # as the occupancy implies
    rate_veh_h: Array  # that a meter showed; inf where it was off


def identify(network: Network, survey: Survey, *, with_drop: bool) -> Network:
    """The same road with the diagrams, drops, ramp capacities and merge priorities that were seen."""
    cells, (onward, backward) = len(network.cells), main_road(network)
    flow, vehicles = _smoothed(survey.flow_veh_h), _smoothed(survey.vehicles)
    length_km = np.array([link.length_km for link in network.cells])
    density = np.where(vehicles > 0, vehicles, np.nan)[..., :cells] / length_km
    load = flow[..., :cells] / np.array([max(link.capacity_veh_h, 1.0) for link in network.cells])
    pace = flow[..., :cells] / density / np.array([link.free_speed_km_h for link in network.cells])
    load[~(pace > 0)] = np.nan  # nobody passed the loops, or nobody left
    slow = pace < _SLOW * _heavy_pace(pace, load)
    (discharges, heads), links = _discharging(network, slow, load), dict(network.scenario.link)
    capacities, breakdowns = {}, {}
    for cell, link in enumerate(network.cells):
        seen = flow[..., cell][np.isfinite(load[..., cell])]
        capacity = discharge = max(link.capacity_veh_h, np.quantile(seen, 0.99) if len(seen) else 0.0)
        if discharges[..., cell].sum() >= _FEWEST:
            discharge = max(
                flow[(discharges | heads)[..., cell], cell].mean(),
                (1 - _LARGEST_DROP) * np.quantile(seen, 0.99),
            )
            capacity = lasting = max(discharge, _sustained(flow[..., cell]))
            if cell in backward:
                served = np.where(slow[..., cell], np.nan, survey.flow_veh_h[..., cell])
                capacity, breakdowns[backward[cell]] = _best(served, density[..., backward[cell]], lasting)
            if not with_drop or discharge > (1 - _SMALLEST_DROP) * capacity:
                capacity = discharge = lasting
        capacities[cell] = float(capacity), float(discharge)
    for cell, link in enumerate(network.cells):
        samples = flow[..., cell], density[..., cell], slow[..., cell]
        fastest = 3600 * link.length_km / network.dt_s
        links[link.id] = _cell(link, *samples, *capacities[cell], breakdowns.get(cell, np.inf), fastest)
    for store, link in enumerate(network.stores):
        if link.kind is LinkKind.ON_RAMP and (before := backward.get(onward.get(store, -1))) is not None:
            merge, rate = onward[store], _smoothed(survey.rate_veh_h[..., store])
            queued = vehicles[..., store] - flow[..., store] * network.dt_s / 3600 > _QUEUE_VEH * link.lanes
            link = _ramp(link, flow[..., store], rate, queued & ~slow[..., merge] & ~slow[..., before])
            shares = np.where(slow[..., before], flow[..., store] / np.maximum(flow[..., merge], 1), np.nan)
            links[link.id] = _with_priority(link, network.cells[before], shares, queued & np.isinf(rate))
    return build_network(replace(network.scenario, links=tuple(links.values()), sumo=None), network.dt_s)


def _smoothed(series: Array) -> Array:
    """Centred means, along the intervals."""
    padded = np.concatenate([series[:, :1], series, series[:, -1:]], axis=1)
    return sliding_window_view(padded, _SMOOTHED, axis=1).mean(axis=-1)


def _heavy_pace(pace: Array, load: Array) -> float:
    """Speed over the stated one, near the highest flows. Some drivers carry those at 60 km/h, in no queue."""
    if not (known := np.isfinite(load)).any():
        return 1.0
    heavy = known & (load >= 0.85 * np.quantile(load[known], 0.98))
    return float(np.clip(np.quantile(pace[heavy], 0.75), _LEAST_PACE, 1.0))


def _discharging(network: Network, slow: Mask, load: Array) -> tuple[Mask, Mask]:
    """Where a cell is a bottleneck, and where it heads a queue. `load` is the flow over the stated capacity.

    A queue ends at a bottleneck. That is the next cell, unless it is clearly less loaded than the queue's
    head, as after an off-ramp. Were it always the head, metering the next merge could gain nothing.
    """
    cells, head = len(network.cells), slow.copy()
    turns = [(a, b) for a, b in zip(network.turn_from, network.turn_to, strict=True) if a < cells]
    for feeder, fed in turns:
        head[..., feeder] &= ~slow[..., fed] & np.isfinite(load[..., fed])
    discharges = head.copy()
    for feeder, fed in turns:
        beyond = head[..., feeder] & (load[..., fed] > _AS_LOADED * load[..., feeder])
        discharges[..., fed] |= beyond
        discharges[..., feeder] &= ~beyond
    return discharges, head


def _sustained(flow: Array) -> float:
    """What a run's best half hour carries. With less, the model would queue where the road did not."""
    means = sliding_window_view(np.nan_to_num(flow), min(_SUSTAINED, flow.shape[1]), axis=1).mean(axis=-1)
    return float(means.max(axis=1).mean())


def _best(flow: Array, density: Array, least: float) -> tuple[float, float]:
    """A bottleneck's capacity before breakdown, and the speed at which the cell before it first feeds that.

    Intervals are sorted by that cell's density, and each is averaged with its neighbours.
    """
    known = np.isfinite(flow + density)
    if known.sum() < _NEIGHBOURS:
        return least, np.inf
    order = np.argsort(density[known])
    flows, densities = (sliding_window_view(each[known][order], _NEIGHBOURS) for each in (flow, density))
    means = flows.mean(axis=1)
    capacity = max(least, (means - _CAUTION * flows.std(axis=1, ddof=1) / _NEIGHBOURS**0.5).max())
    return capacity, capacity / densities[np.argmax(means >= min(_NEARLY * capacity, means.max()))].mean()


def _cell(
    link: Link,
    flow: Array,
    density: Array,
    slow: Mask,
    capacity: float,
    discharge: float,
    breakdown_km_h: float,
    fastest_km_h: float,
) -> Link:
    """The free speed is that of heavy traffic, so that the critical density is where queues begin."""
    free, wave, jam = link.free_speed_km_h, link.wave_speed_km_h, 0.0
    if (flowing := np.isfinite(flow + density) & ~slow).sum() >= _FEWEST:
        free = float(flow[flowing] @ density[flowing] / (density[flowing] @ density[flowing]))
    if not capacity or not free:
        return link
    free = min(max(min(free, float(breakdown_km_h)), _SLOW * free), fastest_km_h)
    if slow.sum() >= _FEWEST:  # a dense queue can flow at capacity, which makes the top flat
        queue_flow, queue_density = float(flow[slow].mean()), float(density[slow].mean())
        slope = (capacity - queue_flow) / max(queue_density - capacity / free, 1e-9)
        wave = min(float(np.clip(slope, *WAVE_SPEEDS_KM_H)), fastest_km_h)
        jam = queue_density + queue_flow / wave
    return replace(
        link,
        capacity_veh_h=capacity,
        free_speed_km_h=free,
        wave_speed_km_h=wave,
        jam_density_veh_km=max(jam, capacity / free + capacity / wave),
        capacity_drop=1 - discharge / capacity,
    )


def _ramp(link: Link, flow: Array, rate: Array, unhindered: Mask) -> Link:
    """What a queue delivers to a free merge: with the meter off, and with a rate that it cannot reach."""
    for name, kind in (("capacity_veh_h", np.isinf(rate)), ("max_rate_veh_h", np.isfinite(rate))):
        if (short := unhindered & kind & (flow < _SHORT * rate)).sum() >= _FEWEST:
            most = max(flow[short].mean(), np.nanquantile(flow[kind], 0.95))
            link = replace(link, **{name: min(float(most), getattr(link, name) or np.inf)})  # type: ignore[arg-type]
    return link


def _with_priority(link: Link, mainline: Link, shares: Array, pressing: Mask) -> Link:
    """Against a queue on the mainline, a ramp with a queue gets its share; one with none, no more."""
    own, known = mainline.merge_priority or mainline.lanes, np.isfinite(shares)
    if known.sum() < _FEWEST:
        return link
    weights = own * shares / np.maximum(1 - shares, 0.1)
    if (known & pressing).sum() >= _FEWEST:
        return replace(link, merge_priority=float(weights[known & pressing].mean()))
    return replace(link, merge_priority=max(link.merge_priority or link.lanes, float(weights[known].mean())))

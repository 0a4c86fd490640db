"""The controllers' fundamental diagrams, from what the detectors read in an uncontrolled run of the plant."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from ...dynamics.diagram_fit import fit_diagram
from ...dynamics.network import Network, build_network
from ...dynamics.readings import vehicles_when_covered
from ...dynamics.scenario import Array
from ..detectors import occupancy_of
from ..settings import Settings
from . import is_foreign, make_plant, plant_factory

_ANOTHER_DAY = 104_729  # the seed of the survey, so that controllers do not learn the day that they will meet
_SAMPLE_S, _SHORTEST_S = 180.0, 1800.0
_SLOW = 0.7  # of the free speed
_FEWEST_SAMPLES = 3
_LARGEST_DROP = 0.3


def controllers_model(network: Network, start_s: float, steps: int, settings: Settings) -> Network | None:
    """None if the scenario's own diagrams are to be used."""
    plant_factory(settings)  # a plant that is not to be had is reported before anything starts
    is_modelled = not is_foreign(settings) or getattr(settings, "model", None) == settings.plant
    if (
        settings.controller == "none"
        or settings.diagrams == "given"
        or (settings.diagrams == "auto" and is_modelled)
    ):
        return None
    return fitted(network, start_s, *survey(network, start_s, steps, settings))


def survey(network: Network, start_s: float, steps: int, settings: Settings) -> tuple[Array, Array]:
    """[sample, cell] flow in veh/h and density in veh/km. Every loop works."""
    each, cells = max(1, round(_SAMPLE_S / network.dt_s)), len(network.cells)
    samples = -(-max(steps, round(_SHORTEST_S / network.dt_s)) // each)
    released, covered = np.full((each, len(network.stores)), np.inf), vehicles_when_covered(network)
    flow, vehicles = np.empty((samples, cells)), np.empty((samples, cells))
    with closing(make_plant(network, start_s, replace(settings, seed=_ANOTHER_DAY))) as plant:
        for sample in range(samples):
            stretch = plant.advance(released)
            flow[sample] = stretch.flow.mean(axis=0)[:cells] * 3600 / network.dt_s
            vehicles[sample] = (occupancy_of(plant, stretch, covered).mean(axis=0) * covered)[:cells]
    return flow, vehicles / [link.length_km for link in network.cells]


def fitted(network: Network, start_s: float, flow: Array, density: Array) -> Network:
    """Only an active bottleneck shows its capacity. Any other cell is given the more of seen and stated."""
    cells, each = len(network.cells), max(1, round(_SAMPLE_S / network.dt_s))
    road = network.road(start_s, len(flow) * each)
    stated = np.array([link.capacity_veh_h for link in network.cells]) * network.dt_s / 3600
    usual = np.isclose(road.capacity[:, :cells], stated).reshape(len(flow), each, cells).all(axis=1)
    flow = np.where(usual & (density > 0), flow, np.nan)  # an incident is not part of a diagram
    speed = flow / np.where(density > 0, density, np.nan)
    slow = speed < _SLOW * np.array([link.free_speed_km_h for link in network.cells])
    queue_ahead = np.zeros_like(slow)
    queue_behind = np.zeros_like(slow)
    for feeder, fed in zip(network.turn_from, network.turn_to, strict=True):
        if feeder < cells:
            queue_ahead[:, feeder] |= slow[:, fed] | ~usual[:, fed]
            queue_behind[:, fed] |= slow[:, feeder]
    active = slow & ~queue_ahead
    links = dict(network.scenario.link)
    for cell, link in enumerate(network.cells):
        if (fit := fit_diagram(flow[:, cell], speed[:, cell])) is None:
            continue
        capacity, drop = max(fit.capacity_veh_h, link.capacity_veh_h), 0.0
        if active[:, cell].sum() >= _FEWEST_SAMPLES:
            capacity = discharge = float(flow[active[:, cell], cell].mean())
            if True:
                capacity = min(max(fit.capacity_veh_h, discharge), discharge / (1 - _LARGEST_DROP))
            drop = 1 - discharge / capacity
        fit = fit_diagram(flow[:, cell], speed[:, cell], capacity) or fit
        fastest = 3600 * link.length_km / network.dt_s
        free = fit.free_speed_km_h if (~slow[:, cell]).sum() >= _FEWEST_SAMPLES else link.free_speed_km_h
        free, wave = (
            min(free, fastest),
            min(fit.wave_speed_km_h if fit.congested else link.wave_speed_km_h, fastest),
        )
        links[link.id] = replace(
            link,
            capacity_veh_h=capacity,
            free_speed_km_h=free,
            wave_speed_km_h=wave,
            jam_density_veh_km=capacity / free + capacity / wave,
            capacity_drop=drop,
        )
    return build_network(replace(network.scenario, links=tuple(links.values()), sumo=None), network.dt_s)

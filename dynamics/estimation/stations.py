"""Real mainline stations as the filter's sensors, learned from the days that a road was fitted to.

A cell is uniform, and a station is one spot on it with loops of its own. So a station reads

    speed = curve(the cell's density) + usual error + offset          flow = bias · the cell's flow

Its curve is the mean speed that it read when the fitted days had that density. The usual error is what those
days then still missed at this hour. The offset is today's: the filter estimates it, and it fades.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..ctm import cell_model, simulate, state_at
from ..network import Indices, Network
from ..scenario import Array, Link
from .online import centred
from .sensors import Traffic, critical_counts

_LOADS = np.geomspace(0.1, 8.0, 60)  # counts over the critical one, at which a curve is kept
_SLOWEST_KM_H = 3.0
_UNLIKE_KM_H = 15.0  # how far a day is taken to be from today, while it has no readings to compare


class Stations(NamedTuple):
    """Series are [day, period, station], with NaN for a gap."""

    links: Sequence[str]  # of each station
    start_s: float
    period_s: float
    flow_veh_h: Array
    speed_km_h: Array


@dataclass(frozen=True)
class StationErrors:
    """Standard deviations, for periods of five minutes."""

    speed_km_h: float = 2.0
    offset_km_h: float = 7.0
    offset_min: float = 80.0  # in which an offset fades
    flow: float = 0.2  # of a busy period's. Counts disagree with the model in the same way for hours on end
    model: float = 0.02  # of a cell's count
    curve_width: float = 0.1  # of the density, over which a curve averages
    diagram_periods: float = 3.0  # the readings that the cell's own diagram counts for
    hour_min: float = 20.0  # over which the usual error is averaged
    alike_km_h: float = 5.0  # days that differ by less count as equally like today
    memory_min: float = 20.0  # of how like today a day has been


class StationSensors:
    """A row of readings is each station's flow in veh/h, then each one's speed in km/h."""

    burst = 0.0
    finds_heads, reach_km = False, 4.5

    def __init__(
        self,
        network: Network,
        days: Sequence[Network],
        fitted: Stations,
        model: str,
        errors: StationErrors | None = None,
    ) -> None:
        self._errors = errors = errors or StationErrors()
        column = {link.id: index for index, link in enumerate(network.cells)}
        cells = np.array([column[link] for link in fitted.links])
        self.offset_place: Indices = cells
        self.place: Indices = np.tile(cells, 2)
        self.offsets: Array = np.zeros((len(cells), 0))
        self.doubt: Array = np.array([errors.model])
        self._stores, self._per_step = len(network.stores), network.dt_s / 3600
        self._period_min, self._critical = fitted.period_s / 60, critical_counts(network)[cells]
        self._length_km = np.array([network.cells[cell].length_km for cell in cells])
        flow, vehicles = np.stack([_simulated(day, fitted, model)[..., cells] for day in days], axis=1)
        counted, known = np.nan_to_num(fitted.flow_veh_h), np.isfinite(fitted.flow_veh_h)
        self._bias = (counted.sum(axis=(0, 1)) + 1) / ((flow * known).sum(axis=(0, 1)) / self._per_step + 1)
        busy = self._bias * np.quantile(flow, 0.75, axis=(0, 1)) / self._per_step
        self._variance = np.append(errors.flow * busy + 1, np.full(len(cells), errors.speed_km_h)) ** 2
        self._curves = [
            _curve(
                network.cells[cell], (vehicles / self._critical)[..., k], fitted.speed_km_h[..., k], errors
            )
            for k, cell in enumerate(cells)
        ]
        self._fitted, self._period = fitted, 0
        self._weights = np.full(len(days), 1 / len(days), np.float32)
        missed = np.nan_to_num(fitted.speed_km_h - self._on_curves((vehicles / self._critical).T).T)
        self._missed = gaussian_filter1d(missed, errors.hour_min / self._period_min, axis=1, mode="nearest")

    def turn_to(self, time_s: float, recent_km_h: Array) -> Array:
        """Expect the period that starts then. Returns [fitted day] weights, by how like today each has been.

        `recent_km_h` is [period, station], today's speeds up to and including that period.
        """
        fitted, errors, ago = self._fitted, self._errors, np.arange(len(recent_km_h))[::-1]
        self._period = round((time_s - fitted.start_s) / fitted.period_s)
        apart = fitted.speed_km_h.take(self._period - ago, axis=1, mode="clip") - recent_km_h
        counts = np.isfinite(apart) * np.exp(-ago * self._period_min / errors.memory_min)[:, None]
        squares = (counts * np.nan_to_num(apart) ** 2).sum(axis=(1, 2)) + _UNLIKE_KM_H**2
        likeness = 1 / (squares / (counts.sum(axis=(1, 2)) + 1) + errors.alike_km_h**2)
        self._weights = (likeness / likeness.sum()).astype(np.float32)
        return self._weights

    def speeds(self, vehicles: Array, ahead: int = 0) -> Array:
        """[station, member] in km/h, given [store, member] the counts so many periods later."""
        usual = self._weights @ self._missed.take(self._period + ahead, axis=1, mode="clip")
        offsets = self.offsets * np.exp(-ahead * self._period_min / self._errors.offset_min)
        return (
            self._on_curves(vehicles[self.offset_place] / self._critical[:, None]) + usual[:, None] + offsets
        )

    def unexplained(self, vehicles: Array, speed_km_h: Array, ahead: Array) -> Array:
        """[lead, station] what the corrected members still miss of these readings. It fades as offsets do.

        The update is linear and distrusts a large surprise, so it is slow to follow a new queue.
        """
        missed = np.nan_to_num(speed_km_h - self.speeds(vehicles).mean(axis=1))
        return np.outer(np.exp(-ahead * self._period_min / self._errors.offset_min), missed)

    def _on_curves(self, loads: Array) -> Array:
        """The first axis is the station."""
        return np.array(
            [np.interp(own, _LOADS, curve) for own, curve in zip(loads, self._curves, strict=True)]
        )

    def traffic(self, measured: Array) -> Traffic:
        flow, speed = measured.reshape(2, -1)
        flow, known, seen = flow / self._bias, np.isfinite(flow + speed), np.full((3, self._stores), np.nan)
        vehicles = flow / np.maximum(speed, _SLOWEST_KM_H) * self._length_km
        seen[:2, self.offset_place[known]] = flow[known] * self._per_step, vehicles[known]
        return Traffic(*seen)

    def expect(self, traffic: Traffic, measured: Array, random: np.random.Generator) -> tuple[Array, Array]:
        draws = self._errors.offset_km_h * centred(random, len(self.offsets), traffic.flow.shape[1])
        kept = np.exp(-self._period_min / self._errors.offset_min)
        self.offsets = kept * self.offsets + np.sqrt(1 - kept**2) * draws if self.offsets.size else draws
        flow = traffic.flow[self.offset_place] * (self._bias / self._per_step)[:, None]
        return np.vstack([flow, self.speeds(traffic.vehicles)]), self._variance

    def learn(self, surprises: Array) -> None:
        """Nothing: a real road always surprises, and the offsets take that up."""


def _simulated(day: Network, fitted: Stations, name: str) -> Array:
    """[flow or vehicles, period, store] the means of a fitted day's own run."""
    model, steps = cell_model(day, name), round(fitted.period_s / day.dt_s)
    road = day.road(fitted.start_s, steps * fitted.speed_km_h.shape[1])
    run = simulate(road, state_at(day, model, fitted.start_s), model=model, every=steps)
    return np.array([run.flow[:, : road.stores], run.spent]) / steps


def _curve(link: Link, load: Array, speed_km_h: Array, errors: StationErrors) -> Array:
    """The speed at each of the loads. Where the station has few readings, the cell's diagram stands in."""
    density = _LOADS * link.capacity_veh_h / link.free_speed_km_h
    flow = np.minimum(link.capacity_veh_h, link.wave_speed_km_h * (link.jam_density_veh_km - density))
    diagram = np.clip(flow / density, _SLOWEST_KM_H, link.free_speed_km_h)
    known = np.isfinite(speed_km_h)
    distance = np.log(np.maximum(load[known], _LOADS[0]) / _LOADS[:, None]) / errors.curve_width
    weights, prior = np.exp(-(distance**2) / 2), errors.diagram_periods
    return (weights @ speed_km_h[known] + prior * diagram) / (weights.sum(axis=1) + prior)

"""What calibration adjusts: factors on a first guess, so that nothing can turn negative.

All days share the diagrams. Each has its own demand and splits. Where capacity may vary, each also has its
own capacities, *losses* of capacity for some half hours (an incident, a shower), and the slow traffic at the
end of the road where a queue has come from beyond it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..dynamics.estimation.diagram_fit import WAVE_SPEEDS_KM_H
from ..dynamics.futures import Series
from ..dynamics.network import Network
from ..dynamics.scenario import Array, Event, Profile, Scenario
from .first_guess import sections

KNOT_S = 900.0  # factors on demand and splits are linear between knots, so they cannot chase noise
SPELL_S = 1800.0  # for which a loss holds
LOSS, BEYOND = "capacity fitted to the day", "queue from beyond the end"  # descriptions of events


class Factors(NamedTuple):
    """Logarithms. Their gradient has the same form."""

    demand: Array  # [day, knot, source]
    share: Array  # [day, knot, way] on the traffic that takes a way out of a diverge
    capacity: Array  # [section]
    wave: Array  # [section]
    whole_day: Array  # [day, 1] on all its capacities
    own_day: Array  # [day, section]
    loss: Array  # [day, spell, section] none is positive
    beyond: Array  # [day, spell, last cell] on the speed; likewise


class Unknowns:
    """Turns factors into the model's series, [day, period, item], and takes a gradient the other way."""

    def __init__(
        self, network: Network, guesses: Sequence[Scenario], period_s: float, stations: set[str], drop: Array
    ) -> None:
        """The guesses have what each cell discharges as its capacity."""
        self.network, self.guesses, self.drop, scenario = network, guesses, drop, guesses[0]
        self.hours, periods = network.dt_s / 3600, round((scenario.end_s - scenario.start_s) / period_s)
        self.times_s = times_s = scenario.start_s + period_s * np.arange(periods)
        knots = np.linspace(0, periods - 1, min(max(round(periods * period_s / KNOT_S), 1) + 1, periods))
        self.spread = np.array([np.interp(np.arange(periods), knots, row) for row in np.eye(len(knots))]).T
        _, self.spell_firsts, self.spell = np.unique(
            times_s // SPELL_S, return_index=True, return_inverse=True
        )
        self.length, self.free, discharge, wave = (
            np.array([getattr(cell, name) for cell in network.cells])
            for name in ("length_km", "free_speed_km_h", "capacity_veh_h", "wave_speed_km_h")
        )
        self.capacity = discharge / (1 - drop)
        self.fastest_wave = np.minimum(WAVE_SPEEDS_KM_H[1], self.free)  # so that the step stays stable
        self.wave = np.clip(wave, 1.01 * WAVE_SPEEDS_KM_H[0], 0.99 * self.fastest_wave)  # free to move
        number = sections(scenario, stations)
        self.section = np.array([number[cell.id] for cell in network.cells])
        self.in_section = np.eye(self.section.max() + 1)[self.section]
        self.last = np.setdiff1d(np.arange(len(network.cells)), network.turn_from)
        demand = [[g.demands[s.id].at(times_s) for s in network.sources] for g in guesses]
        self.demand = np.swapaxes(demand, 1, 2)

        # The pairs of a diverging link and its way on, off-ramps included; some are turns of the network.
        diverging = [link.id for link in network.stores if len(scenario.turns[link.id]) > 1]
        self.pairs = [(link, way) for link in diverging for way in scenario.turns[link]]
        nobody = Profile.constant(0.0)
        shares = [[g.turns[link].get(way, nobody).at(times_s) for link, way in self.pairs] for g in guesses]
        self.shares = np.reshape(shares, (len(guesses), len(self.pairs), periods)).swapaxes(1, 2)
        ends = zip(network.turn_from, network.turn_to, strict=True)
        turns = {
            (network.stores[feeder].id, network.cells[fed].id): m for m, (feeder, fed) in enumerate(ends)
        }
        self.is_turn = np.array([pair in turns for pair in self.pairs], dtype=bool)
        self.turn = np.array([turns[pair] for pair in self.pairs if pair in turns], dtype=int)
        # One way out of each diverge, that with the most traffic, takes what the others leave.
        usual = dict(zip(self.pairs, self.shares.mean(axis=(0, 1)), strict=True))
        main = {max(scenario.turns[k], key=lambda way: usual[k, way]) for k in diverging}
        self.ways = sorted({way for _, way in self.pairs} - main)
        self.of_way = _members([way for _, way in self.pairs], self.ways)
        origin = _members([link for link, _ in self.pairs], diverging)
        self.siblings = origin @ origin.T

    def start(self) -> Factors:
        days, knots, spells = len(self.guesses), self.spread.shape[1], len(self.spell_firsts)
        count, sources = self.in_section.shape[1], len(self.network.sources)
        shapes = (days, knots, sources), (days, knots, len(self.ways)), count, count, (days, 1), (days, count)
        return Factors(*map(np.zeros, (*shapes, (days, spells, count), (days, spells, len(self.last)))))

    def _traffic(self, factors: Factors) -> tuple[Array, Array]:
        """Demand in veh/h, and shares."""
        weight = self.shares * np.exp(_times(self.spread @ factors.share, self.of_way.T))
        return self.demand * np.exp(self.spread @ factors.demand), weight / _times(weight, self.siblings)

    def _diagrams(self, factors: Factors) -> tuple[Array, Array, Array]:
        """[day, cell] capacity, wave speed and jam density."""
        capacity = (
            self.capacity * np.exp(factors.capacity + factors.whole_day + factors.own_day)[:, self.section]
        )
        wave = np.clip(self.wave * np.exp(factors.wave)[self.section], WAVE_SPEEDS_KM_H[0], self.fastest_wave)
        return capacity, np.broadcast_to(wave, capacity.shape), capacity / self.free + capacity / wave

    def series(self, factors: Factors) -> Series:
        (demand, shares), (capacity, wave, jam) = self._traffic(factors), self._diagrams(factors)
        network, hours, cells = self.network, self.hours, len(self.length)
        split = np.ones((*demand.shape[:2], len(network.turn_from)))
        split[..., self.turn] = shares[..., self.is_turn]
        speed, most, arrivals = np.zeros((3, *demand.shape[:2], len(network.stores)))
        speed[:] = np.append(np.minimum(self.free * hours / self.length, 1.0), np.ones(demand.shape[2]))
        speed[..., self.last] *= np.exp(factors.beyond)[:, self.spell]
        most[..., :cells] = (capacity[:, None] * np.exp(factors.loss)[..., self.section] * hours)[
            :, self.spell
        ]
        most[..., cells:] = [source.capacity_veh_h * hours for source in network.sources]
        arrivals[..., cells:] = demand * hours
        self._shares = shares
        return Series(
            split, speed, most, (wave * hours / self.length)[:, None], (jam * self.length)[:, None], arrivals
        )

    def gradient(self, factors: Factors, series: Series, by: Series, by_log_capacity: Array) -> Factors:
        """After `series`, from the derivatives by them."""
        cells, shares, (capacity, wave, _) = len(self.length), self._shares, self._diagrams(factors)
        by_share = np.zeros_like(shares)
        by_share[..., self.is_turn] = by.split[..., self.turn]
        by_share -= _times(by_share * shares, self.siblings)
        by_most = by.capacity[..., :cells] * series.capacity[..., :cells] + by_log_capacity
        by_loss = np.add.reduceat(by_most, self.spell_firsts, axis=1) @ self.in_section
        by_day = by_loss.sum(axis=1) + (by.jam * series.jam)[:, 0] @ self.in_section
        by_wave = (by.wave * series.wave)[:, 0] - by.jam[:, 0] * self.length * capacity / wave
        by_wave *= (wave > WAVE_SPEEDS_KM_H[0]) & (wave < self.fastest_wave)
        return Factors(
            demand=self.spread.T @ (by.arrivals[..., cells:] * series.arrivals[..., cells:]),
            share=self.spread.T @ _times(shares * by_share, self.of_way),
            capacity=by_day.sum(axis=0),
            wave=by_wave.sum(axis=0) @ self.in_section,
            whole_day=by_day.sum(axis=1, keepdims=True),
            own_day=by_day,
            loss=by_loss,
            beyond=np.add.reduceat(
                by.speed[..., self.last] * series.speed[..., self.last], self.spell_firsts, 1
            ),
        )

    def exits(self, flows: Array) -> Array:
        """The part of the stores' flows that takes each way, with the first guess's shares."""
        store = {link.id: index for index, link in enumerate(self.network.stores)}
        return _times(flows[..., [store[link] for link, _ in self.pairs]] * self.shares, self.of_way)

    def scenarios(self, factors: Factors) -> list[Scenario]:
        (demand, shares), diagrams = self._traffic(factors), np.stack(self._diagrams(factors), axis=-1)
        network, times, days = self.network, tuple(self.times_s.tolist()), []
        for day, guess in enumerate(self.guesses):
            fitted = {
                cell.id: replace(
                    guess.link[cell.id], capacity_veh_h=c, wave_speed_km_h=w, jam_density_veh_km=j
                )
                for cell, (c, w, j) in zip(network.cells, diagrams[day].tolist(), strict=True)
            }
            demands = {
                s.id: Profile(times, tuple(d))
                for s, d in zip(network.sources, demand[day].T.tolist(), strict=True)
            }
            splits = {
                pair: Profile(times, tuple(s))
                for pair, s in zip(self.pairs, shares[day].T.tolist(), strict=True)
            }
            changes = (
                (range(len(fitted)), factors.loss[day][:, self.section], "capacity_veh_h", LOSS),
                (self.last, factors.beyond[day], "free_speed_km_h", BEYOND),
            )
            events = [
                Event(
                    times[self.spell_firsts[spell]],
                    link.id,
                    description=words,
                    **{name: getattr(link, name) * factor},
                )
                for cells, logarithms, name, words in changes
                for spell, item, factor in _changes(logarithms)
                for link in [fitted[network.cells[cells[item]].id]]
            ]
            links = tuple(fitted.get(link.id, link) for link in guess.links)
            demands = {id_: demands[id_] for id_ in guess.demands}
            timed = tuple(sorted(events, key=lambda event: event.time_s))
            days.append(
                replace(guess, links=links, demands=demands, splits={**guess.splits, **splits}, events=timed)
            )
        return days


def _changes(logarithms: Array) -> list[tuple[int, int, float]]:
    """The spell, the item and the new factor, wherever that changes by a two-hundredth."""
    factors = np.round(200 * np.exp(logarithms)) / 200
    spells, items = np.nonzero(np.diff(factors, axis=0, prepend=1.0))
    return list(zip(spells.tolist(), items.tolist(), factors[spells, items].tolist(), strict=True))


def _times(values: Array, matrix: sparse.csr_array) -> Array:
    rows = values.reshape(values.shape[0] * values.shape[1], values.shape[2])
    return np.asarray(rows @ matrix).reshape(*values.shape[:2], matrix.shape[1])


def _members(keys: Sequence[str], groups: Sequence[str]) -> sparse.csr_array:
    """[key, group] one where they are the same."""
    same = np.array([[key == group for group in groups] for key in keys], dtype=float)
    return sparse.csr_array(same.reshape(len(keys), len(groups)))

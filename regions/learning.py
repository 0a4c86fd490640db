"""A finished day as a day of history: the demands and split ratios that explain what was read.

Stations are fewer than ramps, and no exit is counted. So in each five minutes the usual day is changed as
little as will make vehicles add up at the stations, by weighted least squares.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..dynamics.network import Network
from ..dynamics.scenario import Array, LinkKind, Profile, Scenario
from ..results.region_log import BLOCK_S, Traffic

_COUNTED, _GUESSED = 0.03, 0.3  # relative errors of a flow that was read, and of one that is only usual
_LEAST_ERROR_VEH_H = 30.0
_THIN_VEH_H = 100.0  # a flow below this says nothing of a split ratio


def learned_day(usual: Network, traffic: Sequence[Traffic]) -> Scenario:
    """Times that were not read stay as on the `usual` day."""
    scenario, cells, stores = usual.scenario, len(usual.cells), len(usual.stores)
    first = max(int(scenario.start_s // BLOCK_S), 0)
    starts = np.arange(first, np.ceil(scenario.end_s / BLOCK_S)) * BLOCK_S
    middles, nobody = starts + BLOCK_S / 2, Profile.constant(0.0)
    demands = np.array([scenario.demands.get(link.id, nobody).at(middles) for link in usual.sources])
    demands, surges = demands.reshape(-1, len(starts)).T, _surges(usual, starts)
    shares = {turn: share.at(middles) for turn, share in scenario.splits.items()}
    balance, lines = _Balance(usual), {line.time_s: line for line in traffic}
    for block, start_s in enumerate(starts):
        if (line := lines.get(start_s)) is None:
            continue
        flow = np.array(line.read.flow_veh_h, dtype=float)
        arrivals = np.where(np.isfinite(flow[cells:stores]), flow[cells:], demands[block] * surges[block])
        stored = _stored(usual, lines.get(start_s - BLOCK_S, line), line, lines.get(start_s + BLOCK_S, line))
        arrivals, turned = balance.fit(middles[block], flow, arrivals, stored)
        demands[block] = np.divide(arrivals, surges[block], demands[block].copy(), where=surges[block] > 0)
        for turn, share in turned.items():
            shares.setdefault(turn, np.zeros(len(starts)))[block] = share
    times = tuple(starts.tolist())
    return replace(
        scenario,
        demands={
            link.id: Profile(times, tuple(demand.round(1).tolist()))
            for link, demand in zip(usual.sources, demands.T, strict=True)
        },
        splits={turn: Profile(times, tuple(share.tolist())) for turn, share in shares.items()},
        start_s=max(scenario.start_s, 0.0),
        events=tuple(event for event in scenario.events if event.demand_factor is not None),
        notes=(),
    )


def _stored(usual: Network, before: Traffic, line: Traffic, after: Traffic) -> Array:
    """[store] veh/h by which each fills. A cell with no station follows those around it."""
    density = np.array([before.read.density_veh_km, after.read.density_veh_km], dtype=float)
    rise = (density[1] - density[0]) / max(after.time_s - before.time_s, BLOCK_S)
    read, cells = np.flatnonzero(np.isfinite(rise)), len(usual.cells)
    rise = np.interp(np.arange(cells), read, rise[read]) if len(read) else np.zeros(cells)
    queues = np.array([before.vehicles, line.vehicles], dtype=float)[:, cells:]
    is_ramp = [link.kind is LinkKind.ON_RAMP for link in usual.sources]  # nothing sees an entrance's queue
    lengths = [link.length_km for link in usual.cells]
    return 3600 * np.append(rise * lengths, np.nan_to_num(queues[1] - queues[0]) * is_ramp / BLOCK_S)


def _surges(usual: Network, starts: Array) -> Array:
    """[block, source] the factors by which the road's events raise demand. The readings include them."""
    factors, column = np.ones((len(starts), len(usual.sources))), [link.id for link in usual.sources]
    for event in sorted(usual.scenario.events, key=lambda event: event.time_s):
        if event.demand_factor is not None and event.link in column:
            factors[starts + BLOCK_S / 2 >= event.time_s, column.index(event.link)] = event.demand_factor
    return factors


class _Balance:
    """Each element sends what it gets, less what it stores. Flows are in veh/h."""

    def __init__(self, network: Network) -> None:
        self._network, self._elements = network, network.stores + network.inlets
        self._index = {link.id: index for index, link in enumerate(self._elements)}
        self._choices = []  # feeder, way, and the main way, which loses what the other gains
        for feeder in self._elements:
            ways = [network.scenario.link[way] for way in network.scenario.turns[feeder.id]]
            if len(ways) > 1:
                main = max(ways, key=lambda way: (way.kind is not LinkKind.OFF_RAMP, way.lanes))
                self._choices += [(feeder.id, way.id, main.id) for way in ways if way is not main]
        # The unknowns are what enters at each source and inlet, and then what takes each side way.
        count, cells = len(self._elements), len(network.cells)
        self._gains = sparse.lil_array((count, count - cells + len(self._choices)))
        self._gains.setdiag(1.0, -cells)
        for column, (_, gains, loses) in enumerate(self._choices, start=count - cells):
            for link, sign in ((gains, 1.0), (loses, -1.0)):
                if link in self._index:
                    self._gains[self._index[link], column] = sign
        self._gains = self._gains.tocsr()
        self._feeders = np.array([self._index[feeder] for feeder, *_ in self._choices], dtype=int)

    def fit(
        self, time_s: float, flow: Array, arrivals: Array, stored: Array
    ) -> tuple[Array, dict[tuple[str, str], float]]:
        """The sources' arrivals and the shares, from the `flow` that was read and a first guess."""
        network, feeders, count = self._network, self._feeders, len(self._elements)
        cells, stores = len(network.cells), len(network.stores)
        read, onward = np.flatnonzero(np.isfinite(flow[:cells])), self._onward(time_s)
        sent = guess = onward.solve(
            np.pad(np.append(np.zeros(cells), arrivals) - stored, (0, count - stores))
        )
        stations = sparse.eye(count, format="csc")[:, read].toarray()
        effects = (self._gains.T @ onward.solve(stations, "T")).T  # [station, unknown]
        noise = np.diag((_COUNTED * flow[read] + _LEAST_ERROR_VEH_H) ** 2)
        usual = np.array([network.scenario.turns[feeder][way].at(time_s) for feeder, way, _ in self._choices])
        widest = max(link.capacity_veh_h for link in network.cells)
        entering = np.where(np.isfinite(flow[cells:]), _COUNTED, _GUESSED) * arrivals
        is_entrance = np.array([link.kind is LinkKind.ENTRANCE for link in network.sources], dtype=bool)
        entering[is_entrance & np.isnan(flow[cells:])] = widest  # the first station is all that tells
        for _ in range(2):  # an exit's error is relative to a flow that the first turn finds
            sides = _GUESSED * usual * np.maximum(sent[feeders], 0.0)
            doubt = np.concatenate([entering, np.full(count - stores, widest), sides]) + _LEAST_ERROR_VEH_H
            weighed = effects * doubt**2
            change = weighed.T @ np.linalg.solve(weighed @ effects.T + noise, flow[read] - guess[read])
            sent = guess + onward.solve(self._gains @ change)
        more = change[count - cells :] / np.where(sent[feeders] > _THIN_VEH_H, sent[feeders], np.inf)
        return np.maximum(arrivals + change[: stores - cells], 0.0), self._shares(np.clip(usual + more, 0, 1))

    def _onward(self, time_s: float) -> SuperLU:
        """It solves for what each element sends, from what each gains."""
        network, count = self._network, len(self._elements)
        inner, shares = network.turn_to < len(network.cells), np.array([s.at(time_s) for s in network.shares])
        turns = sparse.csc_matrix(
            (shares[inner], (network.turn_to[inner], network.turn_from[inner])), (count, count)
        )
        return splu(sparse.identity(count, format="csc") * (1 + 1e-9) - turns)  # a ring may have no exit

    def _shares(self, sides: Array) -> dict[tuple[str, str], float]:
        taken: dict[str, float] = {}
        for (feeder, *_), share in zip(self._choices, sides, strict=True):
            taken[feeder] = taken.get(feeder, 0.0) + float(share)
        shares = {}
        for (feeder, way, main), share in zip(self._choices, sides, strict=True):
            shares[feeder, way] = float(share) / max(taken[feeder], 1.0)
            shares[feeder, main] = max(1 - taken[feeder], 0.0)
        return shares

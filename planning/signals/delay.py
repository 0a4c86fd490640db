"""Link costs, delay and stops under a design.

A signalled approach costs its free-flow time plus the Highway Capacity Manual's control delay,

    d = ½·C·(1 − λ)·(1 − P) / (1 − λ·min(1, X)) + 900·T·(X − 1 + √((X − 1)² + 4·X / (c·T))),

with cycle C, green share λ, capacity c = s·λ, X = flow / c, and P the share that arrives on green. Offsets
act through P. Everything here accepts complex designs, stacked in rows, which gives exact derivatives.
"""

from typing import NamedTuple

import numpy as np

from ..assignment import costs
from .problem import SATURATION_PER_CAPACITY, SignalProblem, headings
from .variables import REFERENCE_CYCLE_S, Variables

_DISPERSION = 0.35 * 0.8  # Robertson's α·β: the smoothing time of a platoon, over the travel time
_FULL_STOPS = 0.9  # Akçelik's allowance for vehicles that only slow down


class Effects(NamedTuple):
    """For the links that a design touches: approaches first, then other links that can be expanded."""

    delay: np.ndarray  # a vehicle's, in the network's unit of time
    stops: np.ndarray  # a vehicle's
    capacity: np.ndarray
    on_green: np.ndarray  # approaches only


class DelayModel:
    def __init__(self, problem: SignalProblem, variables: Variables) -> None:
        network, self.settings, self.variables = problem.network, problem.settings, variables
        stages = [(signal, stage) for signal in problem.signals for stage in signal.stages]
        stage_of = {link: index for index, (_, stage) in enumerate(stages) for link in stage}
        saturation = {
            link: signal.saturation_veh_h.get(link, SATURATION_PER_CAPACITY * network.capacity[link])
            for signal, stage in stages
            for link in stage
        }
        expanded = [expansion.link for expansion in problem.expansions]
        self.approaches = len(stage_of)
        self.links = np.array([*stage_of, *(link for link in expanded if link not in stage_of)])
        self.stage = np.array(list(stage_of.values()), int)
        self.saturation = np.array(list(saturation.values()))
        feeders = [_feeder(problem, link, saturation) for link in stage_of]
        self._fed = np.array([feeder is not None for feeder in feeders])
        self._feeding_stage = np.array([0 if feeder is None else stage_of[feeder] for feeder in feeders], int)
        self._travel_s = network.free_flow_time[list(stage_of)] * network.time_unit_s
        self._growth = (
            np.equal.outer(expanded, self.links) * (variables.max_added / network.capacity[expanded])[:, None]
        )
        self._unit_s, self._charge = network.time_unit_s, network.charge
        self._plain = costs.cost_table(network)
        self._plain[list(stage_of), costs.FIXED] = (network.free_flow_time + network.charge)[list(stage_of)]

    @property
    def running_time(self) -> np.ndarray:
        """The part of each link's time that no flow or design changes."""
        return self._plain[:, costs.FIXED] - self._charge

    def _terms(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, ...]]:
        """Capacities, P, and the parameters of `costs.signal_delay`."""
        start, green = self.variables.stages(x)
        frequency = x[..., :1] / REFERENCE_CYCLE_S
        middle, own, upstream = start + green / 2, green[..., self.stage], green[..., self._feeding_stage]
        # A platoon leaves the last signal as 1 + sinc(λ)·cos(2π·t / C) about the middle of its green:
        # the first harmonic, weighted after Fejér so that it is never negative. Robertson's recurrence
        # delays it by 0.8 of the travel time, and smooths it as a first-order lag.
        lag = 2 * np.pi * frequency * _DISPERSION * self._travel_s
        phase = (
            2
            * np.pi
            * (middle[..., self.stage] - middle[..., self._feeding_stage] - 0.8 * self._travel_s * frequency)
        )
        wave = (
            (np.cos(phase) + lag * np.sin(phase))
            / (1 + lag**2)
            * np.sin(np.pi * upstream)
            / (np.pi * upstream)
        )
        on_green = own + self._fed * self.settings.platoon_share * wave * np.sin(np.pi * own) / np.pi

        growth = 1 + x[..., self.variables.expansions] @ self._growth
        signalled = growth[..., : self.approaches] * self.saturation * own
        plain = growth[..., self.approaches :] * self._plain[self.links[self.approaches :], costs.CAPACITY]
        uniform = (1 - own) * (1 - on_green) / (2 * frequency * self._unit_s)
        overflow = np.full(self.approaches, 900 * self.settings.period_h / self._unit_s)
        random = 4 / (signalled * self.settings.period_h)
        return np.concatenate([signalled, plain], axis=-1), on_green, (uniform, own, overflow, random)

    def cost_table(self, x: np.ndarray) -> np.ndarray:
        capacity, _, parameters = self._terms(x)
        table, approaches = self._plain.copy(), self.links[: self.approaches]
        table[self.links, costs.CAPACITY] = capacity
        table[approaches, costs.SCALE] = 0
        table[approaches, costs.UNIFORM :] = np.stack(parameters, axis=1)
        return table

    def effects(self, x: np.ndarray, flow: np.ndarray) -> Effects:
        """`flow` is that of `self.links`."""
        capacity, on_green, parameters = self._terms(x)
        signalled, plain = np.split(flow / capacity, [self.approaches], axis=-1)
        rows = self._plain[self.links[self.approaches :]]
        delays = (
            costs.signal_delay(signalled, *parameters)[0],
            rows[:, costs.SCALE] * plain ** rows[:, costs.POWER],
        )
        stops = _FULL_STOPS * (1 - on_green) / (1 - parameters[1] * costs.served(signalled)[0])
        return Effects(
            delay=np.concatenate(delays, axis=-1),
            stops=np.concatenate([stops, 0 * plain], axis=-1),
            capacity=capacity,
            on_green=on_green,
        )


def _feeder(problem: SignalProblem, link: int, saturation: dict[int, float]) -> int | None:
    """The signalled approach from which a link is reached straight on or, without coordinates, the widest."""
    network = problem.network
    before = [
        other
        for other in saturation
        if network.head[other] == network.tail[link] and network.tail[other] != network.head[link]
    ]
    if not before:
        return None
    heading = headings(network, [*before, link])
    if heading is None:
        return max(before, key=saturation.__getitem__)
    return before[int((heading[:-1] * heading[-1].conj()).real.argmax())]

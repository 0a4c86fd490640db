"""A finished run simulated again with a change, to learn what a meter earned or what a vehicle cost."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..dynamics.actuators import SURE_SHARE, free_speeds, obeyed
from ..dynamics.ctm import Policy, State, Trajectory, cell_model, road_of_day, simulate, state_at
from ..dynamics.ctm.kinds import KINDS
from ..dynamics.network import build_network
from ..dynamics.scenario import Array
from ..protocols import Translator
from .ramps import storage_veh, wait_limit_s
from .record import Recorded

_RESPONSE_S = 60.0  # in which a meter lets go of a surplus
_WORK = 8e7  # links × steps in all replays for one question: about a second
_FEWEST_REPLAYS = 24


def replay_of(result: Recorded) -> "Replay | None":
    """None unless the plant is a cell transmission model, and a replay gives the delay that it gave."""
    if result.settings.get("plant") not in KINDS or result.splits:
        return None
    replay = Replay(result)
    return replay if abs(replay.saved_veh_h(())) <= 1e-3 * max(result.no_control.delay_veh_h, 1.0) else None


class Replay:
    """Each meter shows the rate of the run, changed as far as it takes to keep the queue of the run.

    So a meter that is left alone asks no more of its ramp than it did among the others.
    """

    def __init__(self, result: Recorded) -> None:
        network = build_network(result.scenario, result.dt_s)
        self._result, seed = result, result.settings.get("seed", 0)
        self._model = model = cell_model(network, result.settings["plant"])
        self._road = road_of_day(network, model, result.start_s, len(result.controls), seed)
        hidden = state_at(network, model, result.start_s, seed).hidden if model.settling else None
        self._start = State(result.trace.vehicles[0], hidden)
        self._slowness, self._baseline = 1 / self._road.speed, result.no_control.delay_veh_h
        shown = np.nan_to_num(result.controls / Translator(network).unit, nan=np.inf)
        shown = obeyed(shown, free_speeds(network), result.settings.get("sign_compliance", 1.0))
        self._gain = min(1.0, result.dt_s / _RESPONSE_S) * np.array([k.is_source for k in result.links])
        self._base = shown - self._gain * result.trace.vehicles[:-1]
        self._lowest = np.where(np.isfinite(shown).any(axis=0), shown.min(axis=0), 0.0)
        self.affordable = max(int(_WORK / shown.size), _FEWEST_REPLAYS)

    def saved_veh_h(self, columns: Sequence[int]) -> float:
        """The delay saved with the controls of these links, and all others off."""
        base = np.full_like(self._base, np.inf)
        base[:, list(columns)] = self._base[:, list(columns)]
        run = self._run(0, self._start, Policy(1, base, self._gain, self._lowest))
        return self._baseline - self._delay_veh_h(0, run)

    def saved_by_rates_veh_h(self, firsts: Sequence[int], rates_veh_h: Array) -> float:
        """With fixed rates, [period, link] from those steps on.

        They rise only to keep a queue within its storage and its longest wait.
        """
        state, delay, ends = self._start, 0.0, [*firsts[1:], len(self._base)]
        for first, end, rates in zip(firsts, ends, rates_veh_h * self._result.dt_s / 3600, strict=True):
            base = np.where(np.isnan(rates), np.inf, self._override[first:end])
            run = self._run(first, state, Policy(1, base, np.ones(len(rates)), np.nan_to_num(rates)))
            state, delay = run.state, delay + self._delay_veh_h(first, run)
        return self._baseline - delay

    @cached_property
    def _override(self) -> Array:
        """[step, link] with the queue added, the least rate: that which leaves no more than it may hold."""
        result, arrivals = self._result, self._road.arrivals
        longest = np.tile([storage_veh(result, link) or 0.0 for link in result.links], (len(self._base), 1))
        steps, hold_s = np.arange(len(longest)), result.settings.get("hold", 0.0)
        for column, link in enumerate(result.links):
            if (limit_s := wait_limit_s(result, link)) is not None:
                came = np.cumsum(np.broadcast_to(arrivals[:, column], len(steps)))
                window = max(round((limit_s - (1 - SURE_SHARE) * hold_s) / result.dt_s), 1)
                recent = came - np.where(steps >= window, came[(steps - window).clip(0)], 0.0)
                longest[:, column] = np.minimum(longest[:, column], recent)
        return arrivals - longest

    def one_more_min(self, column: int, step: int) -> float:
        """The travel time that one more vehicle on a link adds, from that step to the end of the run."""
        state, before = self._result.trace.vehicles[step].copy(), self._result.trace.vehicles[step:-1]
        state[column] += 1.0
        policy = Policy(1, self._base[step:], self._gain, self._lowest)
        run = self._run(step, State(state, self._hidden[min(step, len(self._hidden) - 1)]), policy)
        return math.fsum((run.spent - before).sum(axis=1)) * self._result.dt_s / 60

    @cached_property
    def _hidden(self) -> Array:
        """[step, cell] of the run itself."""
        return self._run(0, self._start, Policy(1, self._base, self._gain, self._lowest)).hidden

    def _run(self, first: int, state: State, policy: Policy) -> Trajectory:
        return simulate(self._road.during(first, len(policy.base)), state, policy, model=self._model)

    def _delay_veh_h(self, first: int, run: Trajectory) -> float:
        free = np.vdot(run.flow, self._slowness[first : first + len(run.flow)])
        return float(run.spent.sum() - free) * self._result.dt_s / 3600

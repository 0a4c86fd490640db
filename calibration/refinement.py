"""Adjusting the unknowns until uncontrolled runs match the days.

The cost is the misfit, plus a price on each departure from the first guess. Every step meets other
breakdowns, so the result suits the model's luck on average, and not one draw of it. The result is the mean of
the last steps: the lowest cost that was met would be a matter of chance.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..dynamics.ctm import Cost, Trajectory, cell_model, gradient, simulate
from ..dynamics.ctm.day import thresholds
from ..dynamics.descent import Adam
from ..dynamics.futures import Futures, Series
from ..dynamics.network import build_network, main_road
from ..dynamics.scenario import Array, Scenario
from .misfit import Measurements, Misfit, soft_abs
from .unknowns import Factors, Unknowns

_MEASURED_WEIGHT = 0.7  # of a vehicle's change on a measured ramp, against one at a mainline station
_UNMEASURED_WEIGHT = 0.05
_ROUGHNESS_WEIGHT = 0.1
_ODD_DAY_WEIGHT = 0.1  # of a change that the other days do not share
_DIAGRAM_WEIGHT = 0.02
_DAY_WEIGHTS = (3.0, 3.0)  # of a day's capacities: all together, and each section's
_LOSS_WEIGHT = 1.0
_LARGEST_FACTOR = 5.0
_PULL_ENDS = 0.7  # the share of the iterations after which only the cost itself is followed
_AVERAGED = 0.15  # the share of the iterations whose mean is the result
_FEW_DAYS = 2  # so many run sooner one by one than as a batch
_STEEPEST, _RECENT = 1.5, 15  # times the median slope of so many steps
_RATES = Factors(0.05, 0.05, 0.006, 0.02, 0.002, 0.002, 0.01, 0.03)  # type: ignore[arg-type]


class Days(NamedTuple):
    """At most a batch of them, on one road."""

    guesses: Sequence[Scenario]  # each cell's capacity is what it discharges
    measured: Sequence[Measurements]
    stations: set[str]  # the links that have one on any day, of these or others
    reach_km: Mapping[str, float]
    plant: str  # capacity varies between days and within them only on one that breaks down by chance


def refine(
    days: Days,
    iterations: int,
    progress: Callable[[int, float], None] | None = None,
    road: Factors | None = None,
) -> tuple[list[Scenario], Factors, float]:
    """The days, their factors and the lowest cost. With the factors of another fit as `road`, its diagrams
    stand.
    """
    problem = _Problem(days)
    factors, reach = problem.unknowns.start(), problem.reach
    factors = factors._replace(beyond=problem.slowness)
    if road is not None:
        factors = factors._replace(capacity=road.capacity, wave=road.wave)
        reach = reach._replace(capacity=0 * reach.capacity, wave=0 * reach.wave)
    adams, mean, averaged, lowest = [Adam(5, 20) for _ in factors], factors, 0, np.inf
    sizes = deque[Array](maxlen=_RECENT)
    for step in range(1, iterations + 1):
        cost, slopes = problem.cost(factors, step, pull=max(1 - step / (_PULL_ENDS * iterations), 0.0))
        lowest, slopes = min(lowest, cost), _without_spikes(slopes, sizes)
        if progress:
            progress(step, lowest)
        pace = min(step / 5, 0.52 + 0.48 * np.cos(np.pi * step / iterations))
        parts = zip(adams, factors, slopes, reach, problem.bounds, strict=True)
        factors = Factors(*(adam.step(x, slope, pace * far, bounds) for adam, x, slope, far, bounds in parts))
        if step > (1 - _AVERAGED) * iterations:
            averaged += 1
            mean = Factors(*(old + (new - old) / averaged for old, new in zip(mean, factors, strict=True)))
    return problem.unknowns.scenarios(mean), mean, lowest


def _without_spikes(slopes: Factors, sizes: deque[Array]) -> Factors:
    """A day on the verge of a breakdown has a huge slope, which Adam would follow for many steps."""
    sizes.append(np.sqrt(sum(np.square(each).sum(axis=(1, 2)) for each in (slopes.demand, slopes.share))))
    kept = np.minimum(_STEEPEST * np.median(sizes, axis=0) / np.maximum(sizes[-1], 1e-12), 1.0)
    daily = ("demand", "share", "whole_day", "own_day", "loss")
    cut = slopes._replace(**{name: (getattr(slopes, name).T * kept).T for name in daily})
    return cut._replace(capacity=slopes.capacity + (cut.own_day - slopes.own_day).sum(axis=0))


class _Problem:
    def __init__(self, days: Days) -> None:
        network, period_s = build_network(days.guesses[0]), days.measured[0].period_s
        self._model = model = cell_model(network, days.plant)
        self.unknowns = unknowns = Unknowns(network, days.guesses, period_s, days.stations, model.drop)
        periods, self._steps = len(unknowns.times_s), round(period_s / network.dt_s)
        self._misfit = misfit = Misfit(network, days.measured, periods, days.reach_km)
        initial = np.array([[g.link[link.id].initial_veh for link in network.stores] for g in days.guesses])
        self._initial = initial.T
        flows = _by_day(self._run(unknowns.series(unknowns.start()), 0).flow)
        # Flows at the knots, as a share of a station's: what a factor there moves.
        weights = (unknowns.spread / unknowns.spread.sum(axis=0)).T / misfit.usual_flow
        self._volumes = [weights @ unknowns.demand, weights @ unknowns.exits(flows) * 3600 / period_s]
        self._trust = [
            np.where(
                [[[id_ in day.flow_veh_h for id_ in ids]] for day in days.measured],
                _MEASURED_WEIGHT,
                _UNMEASURED_WEIGHT,
            )
            for ids in ([source.id for source in network.sources], unknowns.ways)
        ]
        # A step moves a large flow by a smaller factor than a small one.
        varies = float(model.settling > 0)
        reach = [*(0.12 / np.maximum(volume, 0.12) for volume in self._volumes), 1.0, 1.0, *[varies] * 4]
        self.reach = Factors(*(rate * far for rate, far in zip(_RATES, reach, strict=True)))
        self.slowness = varies * self._slowness()
        most = np.log(_LARGEST_FACTOR)
        self.bounds: list[Any] = [
            *[(-most, most)] * 2,
            np.log([0.6, 1.4]),
            np.log([0.4, 2.0]),
            *[np.log([0.8, 1.2])] * 2,
            (np.log(0.3), 0.0),
            (2 * self.slowness, 0.0),
        ]

    def _slowness(self) -> Array:
        """[day, spell, last cell] the logarithm of the pace at the last station before it, if that is
        slow."""
        unknowns, misfit, network = self.unknowns, self._misfit, self.unknowns.network
        before = main_road(network)[1]
        slowness = unknowns.start().beyond
        for column, cell in enumerate(unknowns.last.tolist()):
            for _ in network.cells:
                cell = cell if cell in misfit.at else before.get(cell, cell)
            for station in np.flatnonzero(misfit.at == cell):
                pace = misfit.speed[..., station] / misfit.free[station]
                slow = np.log(np.where(misfit.is_slow[..., station], np.maximum(pace, 0.1), 1.0))
                slowness[..., column] = np.add.reduceat(slow, unknowns.spell_firsts, 1) / np.bincount(
                    unknowns.spell
                )
        return slowness

    def _luck(self, step: int) -> Array:
        """[day, period, cell] Each day is taken to follow the one before."""
        unknowns, days = self.unknowns, len(self.unknowns.guesses)
        if not self._model.drop.any():
            return np.ones((days, 1, len(self._model.drop)))
        times_s = (unknowns.times_s + 2 * 86400.0 * np.arange(days)[:, None]).ravel()
        drawn = thresholds([cell.id for cell in unknowns.network.cells], self._model.drop, times_s, step)
        return drawn.reshape(days, len(unknowns.times_s), -1)

    def _run(self, series: Series, step: int) -> Trajectory:
        """Each whole day is a future. Cut into hours that ran side by side, they would never settle."""
        *columns, luck = (each.transpose(1, 2, 0) for each in (*series, self._luck(step)))
        like, steps = self.unknowns.network.road(0.0, 0), self._steps
        days = Futures(like, steps, Series(*columns), luck, length=len(self.unknowns.times_s) * steps)
        return simulate(days, self._initial, model=self._model, every=steps, doubles=len(days) <= _FEW_DAYS)

    def cost(self, factors: Factors, step: int, pull: float = 0.0) -> tuple[float, Factors]:
        series, drop = self.unknowns.series(factors), self._model.drop
        run = self._run(series, step)
        flows, spent = _by_day(run.flow), _by_day(run.spent)
        error, direct = self._misfit(flows, spent, series.capacity[..., : len(drop)] * self._steps, pull)
        by = gradient(
            run, Cost(direct.spent.transpose(1, 2, 0), direct.flow.transpose(1, 2, 0)), road=True
        ).road
        assert by is not None
        slopes = self.unknowns.gradient(factors, series, Series(*map(_by_day, by)), direct.capacity)
        price, by_price = self._departure(factors)
        return (error + price) / self._misfit.samples, Factors(*map(np.add, slopes, by_price))

    def _departure(self, factors: Factors) -> tuple[float, Factors]:
        """The price of leaving the first guess, and its slopes."""
        cost, slopes, periods = 0.0, [], len(self.unknowns.times_s)
        for factor, volume, trust in zip(factors, self._volumes, self._trust, strict=False):
            change, weight = volume * np.expm1(factor), periods / factor.shape[1]
            size, by_size = soft_abs(change)
            rough, by_rough = soft_abs(np.diff(change, axis=1))
            odd, by_odd = soft_abs(change - change.mean(axis=0))
            cost += weight * ((trust * size + _ODD_DAY_WEIGHT * odd).sum() + _ROUGHNESS_WEIGHT * rough.sum())
            by_change = trust * by_size + _ODD_DAY_WEIGHT * (by_odd - by_odd.mean(axis=0))
            by_change -= _ROUGHNESS_WEIGHT * np.diff(by_rough, axis=1, prepend=0, append=0)
            slopes.append(weight * by_change * (change + volume))
        weights = (*[_DIAGRAM_WEIGHT * len(factors.demand)] * 2, *_DAY_WEIGHTS)
        for factor, weight in zip(factors[2:], weights, strict=False):
            cost += weight * periods * float(np.square(factor).sum())
            slopes.append(weight * periods * 2 * factor)
        by_loss = -_LOSS_WEIGHT * np.bincount(self.unknowns.spell)[:, None] * np.ones_like(factors.loss)
        slopes += [by_loss, 0 * factors.beyond]
        return cost + float(np.vdot(by_loss, factors.loss)), Factors(*slopes)


def _by_day(futures: Array) -> Array:
    """[day, period, item]"""
    return futures.transpose(2, 0, 1).astype(float)

"""The search that tunes every baseline, with the same number of simulations.

First settings common to all sites, then site by site, as in Reilly et al. (2015), until the budget is spent.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice, product
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..dynamics.scenario import Array
from .brief import Brief

Choices = Mapping[str, Sequence[np.ndarray]]  # by a tuning's field: [site] values, the most promising first

_TARGETS = (0.8, 0.9, 0.98, 1.06, 1.17, 1.45, 2.0)
_WIDER = 2
_STEPS = (1.3, 1.07)  # by which a target is moved in the first round; later rounds draw theirs
_NEGLIGIBLE = 1e-4  # of the cost
_ENOUGH_DAYS = 8  # to tell a gain from luck
_COMMON_TRIALS, _SITE_TRIALS = 220, 16
_FEWEST_TRIALS = 30
_MOST_WORK = 1e9  # trials · stores · steps, which keeps a large network's tuning to minutes


class Score(Protocol):
    together: int  # how many tunings it plays in the time of one

    def __call__(self, tunings: Sequence[Any]) -> Array:
        """[tuning, day] costs."""


def budget(brief: Brief, sites: int) -> int:
    """How often a batch of days may be played."""
    affordable = _MOST_WORK / (len(brief.network.stores) * brief.steps)
    return int(max(min(_COMMON_TRIALS + _SITE_TRIALS * sites, affordable), _FEWEST_TRIALS))


def unmetered(tuning: Any) -> Any:
    return tuning._replace(target=np.full(len(tuning.target), np.inf))


def is_better(costs: Array, before: Array) -> bool:
    """Day by day. Over enough days, the mean gain must exceed its standard error."""
    gains = before - costs
    doubt = gains.std(ddof=1) / len(gains) ** 0.5 if len(gains) >= _ENOUGH_DAYS else 0.0
    return bool(gains.mean() > max(doubt, _NEGLIGIBLE * before.mean(), 1e-3))


class Change(NamedTuple):
    """To one of a tuning's fields, at one site or at all. A target is multiplied, and any other replaced."""

    name: str
    value: Any
    site: int | None = None

    def made(self, tuning: Any, plain: Any) -> Any:
        """None if it makes no difference."""
        old, new = getattr(tuning, self.name), self.value
        if self.site is None:
            new = old * new if self.name == "target" else new
        else:
            is_off = np.isinf(tuning.target[self.site])
            if self.name == "target":  # one that is off is tried around the textbook's, in wider steps
                new = plain.target[self.site] * new**_WIDER if is_off else old[self.site] * new
            elif is_off:
                return None
            new = np.where(np.arange(len(old)) == self.site, new, old)
        return None if np.array_equal(new, old) else tuning._replace(**{self.name: new})


class Search:
    def __init__(self, plain: Any, stages: Sequence[Score], trials: int) -> None:
        """A candidate goes on to the next of the `stages` only while it leads. Each costs one trial."""
        self._plain, self._stages, self._left = plain, stages, trials

    def run(self, choices: Choices, common: Mapping[str, Sequence[Any]], unseen: Score | None = None) -> Any:
        """The best tuning, if it beats having none; and again on the `unseen` days, if there are some."""
        plain, off = self._plain, unmetered(self._plain)
        uncontrolled = np.concatenate(self._costs(off))
        if uncontrolled.max() < 1.0:
            return off
        grid = [
            plain._replace(target=plain.target * target, **dict(zip(choices, values, strict=False)))
            for *values, target in islice(product(*list(choices.values())[:2], _TARGETS), self._left // 2)
        ]
        self._left -= len(grid)
        self._best = simple = grid[int(self._stages[0](grid).mean(axis=1).argmin())]
        self._least = self._costs(simple)
        changes, again = _changes(len(plain.target), choices, common), list[Change]()
        while self._left > 0:
            made = ((change, change.made(self._best, plain)) for change in chain(again, changes))
            size = min(self._stages[0].together, self._left)
            again = self._attempt(list(islice((pair for pair in made if pair[1] is not None), size)))
        if not is_better(np.concatenate(self._least), uncontrolled):
            return off
        if unseen is None:
            return self._best
        without, *costs = unseen([off, self._best, simple]).sum(axis=1)
        return self._best if costs[0] < without else simple if costs[1] < without else off

    def _costs(self, tuning: Any) -> list[Array]:
        self._left -= len(self._stages)
        return [stage([tuning])[0] for stage in self._stages]

    def _attempt(self, candidates: Sequence[tuple[Change, Any]]) -> list[Change]:
        """Keep the leader if it is better. The other changes that gained are then worth trying on it."""
        self._left -= len(candidates)
        first, before = self._stages[0]([tuning for _, tuning in candidates]), self._least[0]
        leader, *others = first.mean(axis=1).argsort(kind="stable")
        costs = [first[leader]]
        for stage, least in zip(self._stages[1:], self._least, strict=False):
            if self._left <= 0 or costs[-1].sum() >= least.sum():
                return []
            self._left -= 1
            costs.append(stage([candidates[leader][1]])[0])
        if not is_better(np.concatenate(costs), np.concatenate(self._least)):
            return []
        self._best, self._least = candidates[leader][1], costs
        return [candidates[at][0] for at in others if is_better(first[at], before)]


def _changes(sites: int, choices: Choices, common: Mapping[str, Sequence[Any]]) -> Iterator[Change]:
    """Round after round, without end."""
    chance, steps = np.random.default_rng(0), np.array(_STEPS)
    for name, options in list(choices.items())[2:]:  # which the grid has not tried
        yield from (Change(name, option) for option in options)
    while True:
        factors = [*steps, *1 / steps]
        for name, values in (*common.items(), ("target", factors)):
            yield from (Change(name, value) for value in values)
        for site in chance.permutation(sites).tolist():
            yield from (Change("target", factor, site) for factor in (np.inf, *factors))
        for site in chance.permutation(sites).tolist():
            yield from (
                Change(name, each[site], site) for name, options in choices.items() for each in options
            )
        steps = np.exp(chance.uniform(0.01, (0.5, 0.1)))

"""One agent's side of the search for bottlenecks that are worth a reserve (stages/reserves.py)."""

from collections.abc import Mapping
from functools import partial

from msgspec.structs import replace

from ..dynamics.ctm import Trajectory
from ..dynamics.models import ModelRun
from ..dynamics.network import Indices
from ..dynamics.scenario import Array
from .exchange import Exchange
from .orders import Figures, TryReserve
from .policy import LawVariables
from .problem import LocalProblem


class ReserveSearch:
    """The law of the problem's variables is that of the last trial."""

    def __init__(
        self, name: str, problem: LocalProblem, crossings: Mapping[str, Indices], rule: Exchange, drop: Array
    ) -> None:
        assert isinstance(problem.variables, LawVariables)
        self._name, self._problem, self._variables = name, problem, problem.variables
        self._crossings, self._drop = crossings, drop
        self._kept = self._last = (self._variables.law, rule)
        self._cell, self._is_open = 0, drop > 0

    def trial(self, order: TryReserve) -> Exchange:
        variables = self._variables
        self._kept = self._last if order.keeps_last else self._kept
        variables.law, kept = self._kept
        run: ModelRun | None = kept.run
        if order.region == self._name:
            if order.moves_on:
                self._cell = int(self._queue_heads().argmax())
                self._is_open[self._cell] = False
            passing = variables.law.hold * float(variables.law.capacity[0, self._cell])
            variables.reserve(self._cell, order.reserve * self._drop[self._cell], order.rescue * passing)
            run = None
        simulate = partial(self._problem.simulate, variables.initial)
        figures = partial(_figures, self._problem, float(self._queue_heads().max(initial=0.0)))
        self._last = (variables.law, Exchange(self._crossings, kept.border_in, simulate, figures, run))
        return self._last[1]

    def _queue_heads(self) -> Array:
        """[cell] the share of the time for which one not yet tried is down, and the next is not."""
        run, onward = self._kept[1].run, self._variables.law.onward[: len(self._drop)]
        assert isinstance(run, Trajectory)
        is_down = run.hidden > 0.5
        return (is_down & ~is_down[:, onward]).mean(axis=(0, 2)) * self._is_open * (onward >= 0)


def _figures(problem: LocalProblem, queued: float, run: ModelRun) -> Figures:
    return replace(problem.figures(run), queued=queued)

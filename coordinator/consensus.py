"""The ADMM core for problems that are not traffic. It runs the agents' own code, here or on Ray."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..agents.consensus import Consensus, Edge, Penalty, Solution, relaxation_for
from ..agents.messages import PLANT, Lost, Message, Post, Start
from ..agents.orders import Apply, Relax
from ..agents.peer import Peer, Stage
from ..agents.stages.leader import Leading, StageLeader, Steps
from ..agents.transport import Lossy
from ..dynamics.footprint import cores
from ..dynamics.scenario import Array
from ..errors import InputError
from ..settings import Settings
from .team import LocalTeam, Team

ByNeighbour = Mapping[str, Array]
Proximal = Callable[[ByNeighbour, ByNeighbour], ByNeighbour]
Edges = Mapping[tuple[str, str], int]

_HANDOVER_S = 60.0
_PROGRESS = "@progress"  # beside the neighbours' names in what a member shows: its solves and its residuals


@dataclass(frozen=True)
class Agreement:
    """What `solve_consensus` came to. Mappings have the keys of its `edges`."""

    values: Mapping[tuple[str, str], Array]  # the mean of the two copies
    prices: Mapping[tuple[str, str], Array]  # what one more unit costs the second of the pair
    residual: float  # the largest, over the edges, of the root mean square of the two below
    solves: int  # the most that any agent made
    converged: bool
    primal_residual: float = 0.0  # how far the two copies disagree
    dual_residual: float = 0.0  # how far the two prices do


def solve_consensus(
    problems: Mapping[str, Proximal],
    edges: Edges,
    *,
    schedule: str = "async",
    rho: float = 1.0,
    tolerance: float = 1e-6,
    most_solves: int = 10_000,
    time_limit: float = 600.0,
    callback: Callable[[Agreement], Any] | None = None,
    relaxation: float | None = None,
    adaptive: bool = True,
    accelerate: bool = False,
    drop: float = 0.0,
    seed: int = 0,
    processes: int | None = None,
    address: str | None = None,
) -> Agreement:
    """Minimise the sum of the agents' costs, where the two ends of each edge share a vector of that length.

    An agent is a function of `targets` and `weights`, both by neighbour. It returns, by neighbour, the copies
    x that minimise its own cost + ½·Σ weights·(x − targets)². `rho` is the weight, which moves if `adaptive`.

    `callback` gets the Agreement so far after each iteration, and stops the solve by returning True.
    `relaxation` is the share of a message that is taken in, and `drop` that of the messages that are lost.
    With `processes` or an `address`, the agents run in Ray actors.
    """
    settings = Settings(
        schedule=schedule, rho=rho, drop=drop, seed=seed, processes=processes, address=address
    )
    if relaxation is not None and not 0 < relaxation <= 1:
        raise InputError(f"{relaxation!r} is not above 0 and at most 1", place="relaxation")
    relaxation = relaxation or relaxation_for(schedule, accelerated=accelerate)
    order = Relax(float(tolerance), int(most_solves), float(relaxation), accelerated=bool(accelerate))
    makers = {
        name: partial(_Member, name, problems[name], sizes, settings, adaptive, callback is not None)
        for name, sizes in _sizes(problems, edges).items()
    }
    with ExitStack() as stack:
        team = stack.enter_context(closing(_team(stack, makers, settings, time_limit)))
        leader = StageLeader(PLANT, [*problems], team.send, 0, seed, (), time_limit if drop else np.inf)

        def steps() -> Steps[bool]:
            outcome = yield from leader.run(order, schedule, time.monotonic() + time_limit)
            yield from leader.announce(Apply(0), time.monotonic() + _HANDOVER_S)
            return outcome.finished

        return _follow(team, Leading(steps()), edges, tolerance, callback)


def _sizes(problems: Mapping[str, Proximal], edges: Edges) -> dict[str, dict[str, int]]:
    sizes: dict[str, dict[str, int]] = {name: {} for name in problems}
    for (one, other), size in edges.items():
        if not {one, other} <= sizes.keys() or one == other or other in sizes[one] or size < 1:
            cause = "an edge joins two of the problems, once, and shares at least one number"
            raise InputError(cause, place=f"edges[{one!r}, {other!r}]")
        sizes[one][other] = sizes[other][one] = size
    return sizes


def _team(stack: ExitStack, makers: Mapping[str, Any], settings: Settings, time_limit: float) -> Team:
    if settings.processes is None and settings.address is None:
        return LocalTeam(makers)
    from ..deployments.cluster import ray_at

    processes = min(len(makers), settings.processes or max(cores(), len(makers)))
    stack.enter_context(ray_at(settings.address, processes))
    from .ray_team import AgentSpec, RayTeam  # Ray must be imported with the embedded settings in place

    team = RayTeam({name: AgentSpec(make) for name, make in makers.items()}, time_limit, processes)
    with ExitStack() as failing:
        failing.callback(team.close)
        team.assemble()
        failing.pop_all()
    return team


def _follow(
    team: Team,
    leading: Leading[bool],
    edges: Edges,
    tolerance: float,
    callback: Callable[[Agreement], Any] | None,
) -> Agreement:
    shown: dict[str, Mapping[str, Array]] = {}
    solves = 0

    def agreement(is_over: bool) -> Agreement:
        most, primal, dual, residual = np.max([each[_PROGRESS] for each in shown.values()], axis=0).tolist()
        values, prices = ({pair: shown[pair[0]][pair[1]][part] for pair in edges} for part in (0, 1))
        return Agreement(values, prices, residual, int(most), is_over and residual <= tolerance, primal, dual)

    while leading.result is None:
        if not (mail := team.receive(leading.idle_seconds() or 0.0)):
            time.sleep(
                min(leading.idle_seconds() or 0.0, 0.001)
            )  # a local team does not wait when it is idle
        for message in mail:
            if isinstance(message.body, Lost):
                raise InputError(f"failed: {message.body.cause}", place=f"problems[{message.body.region!r}]")
            if not isinstance(message.body, dict):
                leading.take(message)
                continue
            shown[message.sender] = message.body
            if callback and len(shown) == len(team.names) and (so_far := agreement(False)).solves > solves:
                solves = so_far.solves
                if callback(so_far) is True:
                    return so_far
        leading.work()
    if silent := [name for name in team.names if name not in shown]:
        raise InputError("did not answer within the time limit", place=f"problems[{silent[0]!r}]")
    return agreement(leading.result)


class _Member:
    """One of the problems, as a team holds it."""

    def __init__(
        self,
        name: str,
        problem: Proximal,
        sizes: Mapping[str, int],
        settings: Settings,
        adaptive: bool,
        is_watched: bool,
        post: Post,
    ) -> None:
        self._name, self._problem, self._post, self._is_watched = name, problem, post, is_watched
        ends = np.cumsum([*sizes.values()], dtype=np.int64)
        self._rows = {
            other: np.arange(end - sizes[other], end) for other, end in zip(sizes, ends, strict=True)
        }
        edges = {}
        for other, rows in self._rows.items():
            zero = np.zeros((len(rows), 1))
            edges[other] = Edge.start(rows, zero, zero, np.ones((2, len(rows), 1)), settings.rho or 1.0)
        self._stage = Consensus(self, edges, (sum(sizes.values()), 1), adaptive=adaptive)
        self._lossy, self._peer = Lossy(name, settings), Peer(name, sizes, post, self._open)
        self._peer.begin(0, PLANT)
        self.idle_seconds = self._peer.idle_seconds

    def take(self, message: Message) -> None:
        if self._lossy.lets_through(message):
            self._peer.take(message)

    def work(self) -> bool:
        solves, has_worked = self._stage.solves, self._peer.work()
        if self._is_watched and self._stage.solves > solves:
            self._show()
        return has_worked

    def refuse(self) -> None:
        self._peer.rejected += 1

    def share(self, housemates: int, processes_a_core: float) -> None:
        """It never pauses for a neighbour, so it need not know how crowded its node is."""

    def solve(self, penalty: Penalty, accuracy: float, deadline: float) -> Solution:
        targets = {other: (penalty.z / penalty.rho)[rows, 0] for other, rows in self._rows.items()}
        copies = self._problem(targets, {other: penalty.rho[rows, 0] for other, rows in self._rows.items()})
        shared = np.empty_like(penalty.z)
        for other, rows in self._rows.items():
            copy = np.ravel(copies[other]) if other in copies else np.empty(0)
            if len(copy) != len(rows) or not np.isfinite(copy).all():
                cause = f"must return {len(rows)} finite numbers for {other!r}"
                raise InputError(cause, place=f"problems[{self._name!r}]")
            shared[rows, 0] = copy
        return Solution("solved", shared, shared, 0.0)

    def _open(self, start: Start) -> Stage | None:
        if isinstance(start.order, Relax):
            self._stage.resume(start.order, np.inf)
            return self._stage
        self._show()
        return None

    def _show(self) -> None:
        edges = self._stage.edges
        residuals = np.max([(0.0,) * 3, *((e.primal, e.dual, e.residual) for e in edges.values())], axis=0)
        shown = {other: np.array(edge.agreed())[..., 0] for other, edge in edges.items()}
        self._post(
            Message(self._name, PLANT, 0, shown | {_PROGRESS: np.append(self._stage.solves, residuals)})
        )

"""The stages that a leader can order, and the few numbers that it hears back."""

from typing import Literal

from msgspec import Struct


class Typed(Struct, frozen=True, array_like=True, tag=str.lower):
    """Whatever travels in a message. Its fields are checked against their types on arrival."""


class SimulateNoControl(Typed, frozen=True):
    """Simulate the horizon with no control, and price a vehicle in free flow."""


class Relax(Typed, frozen=True):
    """ADMM on the relaxed programme. Ordered again, it goes on to a tighter tolerance."""

    tolerance: float
    most_solves: int
    relaxation: float = 1.0
    seconds: float = 60.0
    warm: bool = False  # start from the last update's solution
    accelerated: bool = False


class Check(Typed, frozen=True):
    """Make controls of the latest relaxed solution, and replay them in the nonlinear model."""


class Try(Typed, frozen=True):
    """One more candidate on the model itself."""

    of: Literal["none", "rule", "draining", "last", "relaxed", "descent"]


class TryReserve(Typed, frozen=True):
    """In training: the rule with the reserves kept so far, and with one more if a region is named."""

    keeps_last: bool = False  # that of the last such order
    region: str = ""
    moves_on: bool = False  # to its next bottleneck
    reserve: float = 0.0  # of the capacity drop
    rescue: float = 0.0  # of what the bottleneck passes in a hold time


class Descend(Typed, frozen=True):
    """Improve a candidate by ADMM, with adjoint steps for its solves."""

    solves: int
    meters: float  # vehicles that a meter's variable moves in a step at first; it falls to nothing by the end
    signs: float = 0.0
    steps: int = 2  # of the gradient, in each solve
    memory: float = 2.5  # steps, over which Adam averages
    smoothing: float = 0.0  # hold times, over which the meters' gradient is spread
    slow: bool = False  # the signs start from their lowest limits
    start: int | None = None  # a candidate; None goes on from where the last descent ended
    lead: int = 0  # solves that an agent may be ahead of a neighbour; with 0 they take turns, by name
    relaxation: float = 1.0
    seconds: float = 60.0
    listening: int = 0  # solves at the start that only pass prices on
    stiffness: float = 1.0  # a factor on the copies' ρ


class Price(Typed, frozen=True):
    """Find the border prices of a candidate on the model itself."""

    choice: int


class Apply(Typed, frozen=True):
    """Hand a candidate to the roadside. The first is no control."""

    choice: int


Order = SimulateNoControl | Relax | Check | Try | TryReserve | Descend | Price | Apply


class Figures(Typed, frozen=True):
    """Costs are in vehicle-steps."""

    cost: float = 0.0
    surcharge: float = 0.0  # in that cost, but no time on the road
    delay: float = 0.0
    status: str = ""  # of the last solve
    solves: int = 0
    failures: int = 0
    residual: float = 0.0
    bound: float | None = None  # summed over the agents, it estimates the optimum from below
    can_break_down: bool = False  # one of its cells, against which its law keeps a reserve
    pays_to_wait: bool = False  # its weights change with the time
    queued: float = 0.0  # the share of the time for which its worst bottleneck not yet tried is down

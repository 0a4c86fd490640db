"""Solvers of a subnetwork's local problem, one a file."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from ...dynamics.relaxation.programme import Statement
from ...dynamics.relaxation.staged import Programme
from ...dynamics.scenario import Array
from ..consensus import LocalSolver

# Each takes the programme, a guess of its inputs, and the size of a typical flow.
_RELAXED = {
    "riccati": "interior.InteriorPoint",
    "piqp": "piqp.Piqp",
    "osqp": "osqp.Osqp",
    "cvxpy": "reference.Cvxpy",  # it takes the statement before those
}
# Riccati's work grows with the cube of the states. PIQP's grows slowly along a chain, but fast where roads
# cross, and it starts every solve cold. So it wins only from these sizes on: one solve of a chain, and else.
_MOST_RICCATI_STATES = {True: 200, False: 600}


def relaxed_solver(name: str, statement: Statement) -> Callable[[Programme, Array, float], LocalSolver]:
    """The solver of that name; for any other name, the fastest one for such a road."""
    if name not in _RELAXED:
        road = statement.road
        onward = road.turn_from[(road.turn_from < road.cells) & (road.turn_to < road.cells)]
        is_lone_chain = not road.inlets + road.outlets and len(set(onward)) == len(onward)
        name = "riccati" if road.stores <= _MOST_RICCATI_STATES[is_lone_chain] else "piqp"
    module, _, kind = _RELAXED[name].partition(".")
    solver = getattr(import_module(f".{module}", __package__), kind)
    return partial(solver, statement) if name == "cvxpy" else solver

"""The launcher's side of planning on a nonlinear model: where to start, and which descents to order."""

import time
from typing import Any

from .decision import Planning

_LEAD = 2  # solves that an agent may be ahead of a neighbour
_ROUGH = {"stage": "relaxed", "tolerance": 0.002, "most_solves": 60, "warm": False}

# See agents/descent.py. Each descent but the first is followed by a trial.
_DESCENTS: list[dict[str, Any]] = [
    {"method": "momentum", "solves": 36, "steps": 4, "meters": 6.0, "signs": 2.0, "rho": 0.0},
    {"method": "momentum", "solves": 16, "steps": 4, "meters": 2.0, "signs": 0.0, "rho": 0.0},
    {"method": "quasi-newton", "solves": 3, "steps": 8, "meters": 1.0, "signs": 0.0, "rho": 1.0},
]


def solve_adjoint(planning: Planning) -> None:
    conductor, settings, decision = planning.conductor, planning.settings, planning.decision
    selfish = settings.controller in ("isolated", "exchange")
    if settings.controller != "isolated":
        conductor.run({"stage": "forecast"}, planning.exchange_schedule, planning.deadline)
    if planning.predict("trial", of="none") is None:
        return
    now = time.monotonic()
    stop = planning.deadline - min(4 * (now - planning.started), 0.3 * (planning.deadline - now))
    if not selfish:
        planning.predict("trial", of="last")
        if settings.starts_relaxed:
            order = _ROUGH | {"relaxation": 0.5 if settings.schedule == "edge" else 0.85}
            conductor.run(order | {"seconds": (stop - now) / 2}, settings.schedule, (now + stop) / 2)
            planning.predict("trial", of="relaxed")
    start: int | None = decision.choice
    for number, descent in enumerate(_DESCENTS):
        lead = descent["solves"] if settings.schedule == "edge" else _LEAD
        order = descent | {"stage": "descend", "start": start, "lead": lead}
        outcome = conductor.run(order | {"seconds": stop - time.monotonic()}, settings.schedule, stop)
        decision.iterations += int(outcome.most("solves"))
        decision.residual, start = outcome.most("residual"), None
        late = not outcome.finished or time.monotonic() >= stop
        if number or late:
            cost = planning.predict("trial", of="descent")
            seconds = time.monotonic() - planning.started
            figures = {"iterations": decision.iterations, "residual": decision.residual, "bound": None}
            decision.history.append({"seconds": seconds, "cost": cost, **figures})
            if selfish and cost is not None:  # nobody adds up the costs, so nobody can prefer no control
                decision.imposed = len(decision.costs) - 1
        if late:
            return
    decision.status = "converged"

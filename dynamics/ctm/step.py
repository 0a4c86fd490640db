"""One step of the link-node cell transmission model (Reilly and Bayen 2015, eqs 21–27), and its adjoint.

In vehicles, with n_e in element e and β_ej the share of e's outflow that turns into j:

    send_e   = min(ν_e·n_e, F_e)              a cell; ν is the free speed or the limit, whichever is lower
    send_e   = min(n_e, F_e, c_e)             a source; c is the meter rate
    room_j   = min(w_j·(N_j − n_j), F_j)
    s_j      = min(1, room_j / Σ_e β_ej·send_e)
    f_e      = send_e · min of s_j over the turns that e uses          (first in, first out)
    n_e     ← n_e − f_e + Σ_d β_de·f_d + arrivals_e

merges.py has another s, and capacity.py other F. Each crossing of a border has two series. An outlet tells
what it would send, and what it withholds because another branch is blocked. An inlet tells what it could
take: the flow that gets in, plus the room that is left over; and under the feedback law a limit (limits.py).
"""

from .capacity import break_down, break_down_back, intake, intake_back
from .frames import Graph, Now, Step
from .merges import share_by_priority, share_by_priority_back
from .simd import Number, Row, compiled, higher, like, lower, some, where


@compiled
def _most(graph: Graph, now: Now, step: Step, e: int) -> Number:
    return now.capacity[e] * (1.0 - graph.drop[e] * step.down[e]) if graph.settling else now.capacity[e]


@compiled
def forward(graph: Graph, now: Now, controls: Row, border_in: Row, step: Step, later: Step) -> None:
    """Fills in the step, and moves the state in `later` on. That starts as the step's, and may be the
    same."""
    cells, stores, first, target = graph.cells, graph.stores, graph.first_turn, graph.target
    counts, send, wanted, room, share = step.counts, step.send, step.wanted, step.room, step.share
    split, inlets = now.split, graph.elements - stores
    for j in range(graph.targets):
        wanted[j] = 0.0
    for e in range(cells):
        send[e] = lower(lower(now.speed[e], controls[e]) * counts[e], _most(graph, now, step, e))
    for e in range(cells, stores):
        send[e] = lower(lower(counts[e], now.capacity[e]), controls[e])
    for k in range(inlets):
        send[stores + k] = higher(border_in[2 * k], 0.0)
    for m in range(graph.turns):
        wanted[target[m]] += split[m] * send[graph.source[m]]
    for j in range(graph.targets):
        if j < cells:
            most = now.capacity[j]
            if not graph.settling and graph.drop[j]:
                most = intake(most, wanted[j], graph.drop[j])
            # An incident may leave a cell fuller than its new jam count.
            space = lower(higher(now.wave[j] * (now.jam[j] - counts[j]), 0.0), most)
        else:
            space = higher(border_in[2 * (inlets + j - cells)], 0.0)
        room[j], share[j] = space, where(wanted[j] > space, space / wanted[j], 1.0)
    if graph.feeders:
        share_by_priority(graph, now, step)
    if graph.settling:
        break_down(graph, now, controls, step, later.down)
    for e in range(graph.elements):
        held = like(send, 1.0)
        for m in range(first[e], first[e + 1]):
            held = where(split[m] > 0.0, lower(share[graph.slot[m]], held), held)
        flow = send[e] * held
        if e < stores:
            later.counts[e] += now.arrivals[e] - flow
        else:
            flow = higher(flow - border_in[2 * (e - stores) + 1], 0.0)
        step.held[e], step.flow[e] = held, flow
        for m in range(first[e], first[e + 1]):
            if target[m] < cells:
                later.counts[target[m]] += split[m] * flow


@compiled
def tell(graph: Graph, now: Now, step: Step, border_out: Row) -> None:
    """Adds the step's border series."""
    cells, stores, inlets = graph.cells, graph.stores, graph.elements - graph.stores
    for k in range(inlets):
        border_out[2 * k] = step.send[stores + k] * step.held[stores + k]
    for m in range(graph.turns):
        e, j = graph.source[m], graph.target[m]
        if j >= cells:
            at = 2 * (inlets + j - cells)
            border_out[at] = step.wanted[j]
            border_out[at + 1] += now.split[m] * (step.send[e] * step.share[graph.slot[m]] - step.flow[e])
        elif e >= stores:
            border_out[2 * (e - stores)] += higher(step.room[j] - step.wanted[j], 0.0)


@compiled
def backward(
    graph: Graph,
    now: Now,
    controls: Row,
    border_in: Row,
    step: Step,
    cost: tuple[Row, Row, Row],
    by: Step,
    by_given: tuple[Now, Row, Row],
    wants_road: bool,
) -> None:
    """The same in reverse. `by.counts` and `by.down` go from the step's end back to its start.

    `cost` has the derivatives by the step's counts, flows and border series. It adds to those by the road,
    the controls and the border that it was given.
    """
    cells, stores, first, target = graph.cells, graph.stores, graph.first_turn, graph.target
    counts, send, wanted, room, share = step.counts, step.send, step.wanted, step.room, step.share
    split, inlets, value = now.split, graph.elements - stores, by.counts
    (by_spent, by_flow, by_out), (by_now, by_controls, by_in) = cost, by_given
    for j in range(graph.targets):
        by.wanted[j], by.room[j], by.share[j] = 0.0, 0.0, 0.0
    for m in range(graph.turns if graph.feeders else 0):
        by.share[m] = 0.0
    for e in range(graph.elements):
        by_sent, by_left = like(send, 0.0), by_flow[e] - value[e] if e < stores else by_flow[e]
        for m in range(first[e], first[e + 1]):
            j = target[m]
            if j < cells:
                by_left += split[m] * value[j]
                if wants_road:
                    by_now.split[m] += step.flow[e] * value[j]
                if e >= stores:
                    by_spare = where(room[j] < wanted[j], 0.0, by_out[2 * (e - stores)])
                    by.room[j] += by_spare
                    by.wanted[j] -= by_spare
            else:
                at, admitted = 2 * (inlets + j - cells), share[graph.slot[m]]
                by.wanted[j], by_withheld = by_out[at], split[m] * by_out[at + 1]
                by_sent += by_withheld * admitted
                by.share[graph.slot[m]] += by_withheld * send[e]
                by_left -= by_withheld
                if wants_road:
                    by_now.split[m] += by_out[at + 1] * (send[e] * admitted - step.flow[e])
        if e >= stores:
            at = 2 * (e - stores)
            by_left = where(step.flow[e] > 0.0, by_left, where(border_in[at + 1] > 0.0, 0.0, by_left))
            by_in[at + 1] = 0.0 - by_left
            by_left += by_out[at]
        elif wants_road:
            by_now.arrivals[e] += value[e]
        held = step.held[e]
        by.send[e] = by_sent + by_left * held
        if some(held < 1.0):
            by_held = by_left * send[e]
            for m in range(first[e], first[e + 1]):  # the first of the turns that hold it up most
                binding = where(split[m] > 0.0, where(share[graph.slot[m]] <= held, by_held, 0.0), 0.0)
                by.share[graph.slot[m]] += binding
                by_held -= binding

    if graph.feeders:
        share_by_priority_back(graph, now, step, by)
    if graph.settling:
        break_down_back(graph, now, controls, step, by, by_now, wants_road)
    for j in range(graph.targets):
        by_room = by.room[j]
        if not graph.feeders and some(share[j] < 1.0):
            by_share = where(share[j] < 1.0, by.share[j] / wanted[j], 0.0)
            by_room += by_share
            by.wanted[j] -= by_share * share[j]
        if j >= cells:
            by_in[2 * (inlets + j - cells)] = by_room
        elif some(by_room * by_room > 0.0):
            gap = now.jam[j] - counts[j]
            by_room = where(now.wave[j] * gap > 0.0, by_room, 0.0)
            by_space = where(now.wave[j] * gap <= room[j], by_room, 0.0)
            value[j] -= now.wave[j] * by_space
            by_most = by_room - by_space
            if not graph.settling and graph.drop[j]:
                by_most, by_overload = intake_back(now.capacity[j], wanted[j], graph.drop[j], by_most)
                by.wanted[j] += by_overload
            if wants_road:
                by_now.capacity[j] += by_most
                by_now.wave[j] += by_space * gap
                by_now.jam[j] += by_space * now.wave[j]

    for m in range(graph.turns):
        e, by_demand = graph.source[m], by.wanted[target[m]]
        if graph.feeders:
            by_demand += by.share[m]
        by.send[e] += split[m] * by_demand
        if wants_road:
            by_now.split[m] += send[e] * by_demand
    for k in range(inlets):
        by_in[2 * k] = by.send[stores + k]
    for e in range(cells):
        by_free = where(send[e] < _most(graph, now, step, e), by.send[e], 0.0)
        by_most = by.send[e] - by_free
        if graph.settling:
            by.down[e] -= by_most * graph.drop[e] * now.capacity[e]
            by_most *= 1.0 - graph.drop[e] * step.down[e]
            by_free += by.left[e]
        value[e] += by_free * lower(now.speed[e], controls[e]) + by_spent[e]
        by_limit = where(controls[e] <= now.speed[e], by_free * counts[e], 0.0)
        by_controls[e] += by_limit
        if wants_road:
            by_now.capacity[e] += by_most
            by_now.speed[e] += by_free * counts[e] - by_limit
    for e in range(cells, stores):
        by_rate = where(controls[e] <= send[e], by.send[e], 0.0)
        by_queue = where(send[e] < now.capacity[e], by.send[e] - by_rate, 0.0)
        by_controls[e] += by_rate
        value[e] += by_queue + by_spent[e]
        if wants_road:
            by_now.capacity[e] += by.send[e] - by_rate - by_queue

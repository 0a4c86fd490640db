"""Who gets into a full cell. With d_m the demand of each turn m into it, and W = Σ d_m above its room:

in proportion    g_m = d_m · room / W                         (Reilly and Bayen 2015)
by priority      g_m = min(d_m, θ·p_m), with Σ g_m = room     (Reilly et al. 2015, eqs 32–34)
"""

from .frames import Graph, Now, Step
from .simd import compiled, higher, where


@compiled
def share_by_priority(graph: Graph, now: Now, step: Step) -> None:
    """Fills in `step.share` by turn. θ rises as the turns that need less than their part give up the rest."""
    source, target, priority, split = graph.source, graph.target, graph.priority, now.split
    level, left, weight = step.level, step.left, step.weight
    for j in range(graph.targets):
        level[j] = -1.0
    for _ in range(graph.feeders):
        for j in range(graph.targets):
            left[j], weight[j] = step.room[j], 0.0
        for m in range(graph.turns):
            j, demand = target[m], split[m] * step.send[source[m]]
            is_served = demand <= level[j] * priority[m]
            left[j] -= where(is_served, demand, 0.0)
            weight[j] += where(is_served, 0.0, priority[m])
        for j in range(graph.targets):
            level[j] = where(weight[j] > 0.0, higher(left[j] / weight[j], level[j]), level[j])
    for m in range(graph.turns):
        j, demand = target[m], split[m] * step.send[source[m]]
        part = level[j] * priority[m]
        step.share[m] = where(step.wanted[j] > step.room[j], where(demand > part, part / demand, 1.0), 1.0)


@compiled
def share_by_priority_back(graph: Graph, now: Now, step: Step, by: Step) -> None:
    """Adds to `by.room`. `by.share` becomes the derivative by each turn's demand."""
    source, target, priority, split = graph.source, graph.target, graph.priority, now.split
    for j in range(graph.targets):
        by.level[j], by.weight[j] = 0.0, 0.0
    for m in range(graph.turns):
        j, is_held = target[m], step.share[m] < 1.0
        by.share[m] = where(is_held, by.share[m] / (split[m] * step.send[source[m]]), 0.0)
        by.level[j] += by.share[m] * priority[m]
        by.weight[j] += where(is_held, priority[m], 0.0)
    for j in range(graph.targets):
        by.level[j] = where(by.weight[j] > 0.0, by.level[j] / by.weight[j], 0.0)
        by.room[j] += by.level[j]
    for m in range(graph.turns):
        by.share[m] = 0.0 - where(step.share[m] < 1.0, by.share[m] * step.share[m], by.level[target[m]])

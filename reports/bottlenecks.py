"""Where the simulated queues start, and what each costs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..dynamics.scenario import Array, Link
from ..results.queues import Peak
from .charts import Table
from .roadmap import RoadMap
from .wording import listing, percent, rough

_SAME_PLACE_KM = 0.8  # a queue's head wanders by this much
_WORTH_NAMING = 0.03  # of the delay
_MOST_ROWS = 8


class Bottleneck(NamedTuple):
    link: Link
    members: frozenset[str]
    name: str

    def delays_veh_h(self, days: Sequence[Mapping[str, float]]) -> Array:
        return np.array([sum(day.get(link, 0.0) for link in self.members) for day in days])


def worst_places(road: RoadMap, days: Sequence[Mapping[str, float]]) -> list[Bottleneck]:
    """`days` have the delay behind each link, as `results.queues.bottlenecks` gives it."""
    total = {link: sum(day.get(link, 0.0) for day in days) for link in {link for day in days for link in day}}
    placed = {b.link.id: (n, b.low) for n, stretch in enumerate(road.stretches) for b in stretch if b.link}
    left = sorted(placed, key=lambda link: (-total.get(link, 0.0), link))
    found = []
    while left and left[0] in total:
        (stretch, place), reach = placed[left[0]], _SAME_PLACE_KM / road.km
        near = frozenset(k for k in left if placed[k][0] == stretch and abs(placed[k][1] - place) <= reach)
        found.append(
            Bottleneck(
                head := road.scenario.link[left[0]],
                near,
                road.place(head) if road.scenario.turns[head.id] else "at or beyond the road's end",
            )
        )
        left = [link for link in left if link not in near]
    found.sort(key=lambda place: -place.delays_veh_h(days).sum())
    return [p for p in found if p.delays_veh_h(days).sum() >= _WORTH_NAMING * sum(total.values())][
        :_MOST_ROWS
    ]


def in_words(road: RoadMap, days: Sequence[Mapping[str, float]], delay_veh_h: float) -> str:
    if not (places := worst_places(road, days)[:3]) or delay_veh_h < 0.05:
        return ""
    costs = [float(place.delays_veh_h(days).mean()) for place in places]
    each = [f"{p.name} ({rough(cost, digits=2)} veh·h)" for p, cost in zip(places, costs, strict=True)]
    share = percent(min(100 * sum(costs) / delay_veh_h, 100))
    return f"{share} of the delay is in queues that start here: {listing(each)}."


def part_of_peak(peaks: Sequence[Peak], least: float = 0.0) -> str:
    """A warning, if more than that share of these runs begin or end in a queue."""
    late, early = (
        np.mean([getattr(p, name) for p in peaks]) > least for name in ("starts_late", "ends_early")
    )
    if not (late or early):
        return ""
    cuts = ["begins after the queues have formed"] * bool(late) + ["ends before they have cleared"] * bool(
        early
    )
    cut = " and ".join(cuts) if late else "ends before the queues have cleared"
    return f"The window {cut}, so savings and rankings rest on part of a peak. Widen it."


def bottleneck_table(road: RoadMap, runs: Mapping[str, Sequence[Mapping[str, float]]]) -> list[Table]:
    """`runs` has the days of each, by label. The costliest places in the first come first."""
    first = next(iter(runs.values()))
    places: list[Bottleneck] = []
    for place in (place for days in runs.values() for place in worst_places(road, days)):
        if place.link.id not in (taken := frozenset().union(*(each.members for each in places))):
            places.append(place._replace(members=place.members - taken))
    rows = [
        [
            p.name,
            p.link.id,
            *(rough(p.delays_veh_h(days).mean(), digits=2) for days in runs.values()),
        ]
        for p in places
    ]
    caption = (
        "The delay in the queue behind each, with the waiting on the ramps that join it. A queue that grows "
        "back over another bottleneck takes over that one's delay."
    )
    title = "Bottlenecks in the model, veh·h" + " a day" * (len(first) > 1)
    return [Table(title, ["Where", "Link", *runs], rows, caption, (0, 1))] if rows else []

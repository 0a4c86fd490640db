"""Who gains and who pays, by trip from each entrance, on one day or on many."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ..results.intervals import margin
from ..results.outcome import DayOutcome
from .charts import Axis, Bars, Cell, Chart, Panel, Table, height_for
from .roadmap import RoadMap
from .wording import counted, give_or_take, number, percent, rough

_MOST_BARS = 36
_NOTICED_MIN = 0.1


class Paired(NamedTuple):
    """The same days, without a change and with it."""

    label: str
    colour: str
    before: Sequence[DayOutcome]
    after: Sequence[DayOutcome]


class TripChange(NamedTuple):
    """For those who use one entrance."""

    place: str
    trips: float  # a day
    before_min: float
    longer_min: float
    margin_min: float | None
    longest_wait_min: float

    @property
    def loses(self) -> bool:
        return self.longer_min >= max(_NOTICED_MIN, self.margin_min or 0.0)

    @property
    def gains(self) -> bool:
        return -self.longer_min >= max(_NOTICED_MIN, self.margin_min or 0.0)

    @property
    def cell(self) -> Cell:
        text = give_or_take(self.longer_min, self.margin_min, "+")
        return Cell(text, "bad" if self.loses else "good" if self.gains else "")


def trip_changes(road: RoadMap, pair: Paired) -> dict[str, TripChange]:
    """By entrance, in the order of travel."""
    changes = {}
    for link in road.sources:
        both = (
            (a.entrances.get(link.id), b.entrances.get(link.id))
            for a, b in zip(pair.before, pair.after, strict=True)
        )
        if days := [(before, after) for before, after in both if before and after and before.trips >= 1]:
            longer = [after.mean_trip_min - before.mean_trip_min for before, after in days]
            changes[link.id] = TripChange(
                road.place(link),
                sum(before.trips for before, _ in days) / len(pair.before),
                fmean(before.mean_trip_min for before, _ in days),
                fmean(longer),
                margin(longer),
                max(after.longest_wait_min for _, after in days),
            )
    return changes


def winners_and_losers(road: RoadMap, pair: Paired) -> str:
    changes = trip_changes(road, pair).values()
    losers = sorted((change for change in changes if change.loses), key=lambda change: -change.longer_min)
    winners = sorted((change for change in changes if change.gains), key=lambda change: change.longer_min)
    text = "There is no entrance whose drivers clearly lose, with their wait counted."
    if losers:
        worst, share = losers[0], 100 * sum(c.trips for c in losers) / sum(c.trips for c in changes)
        text = (
            f"Those who enter at {worst.place} lose most, "
            f"{give_or_take(worst.longer_min, worst.margin_min)} min a trip; they wait up to "
            f"{rough(worst.longest_wait_min)} min. Drivers lose at "
            f"{counted(len(losers), 'entrance')}, where {percent(share)} of the trips start."
        )
    if winners:
        gain = give_or_take(-winners[0].longer_min, winners[0].margin_min)
        text += f" Those from {winners[0].place} gain most, {gain} min."
    return text


def entrance_blocks(road: RoadMap, pairs: Sequence[Paired], against: str = "") -> list[Chart | Table]:
    """`against` names what all the pairs are compared with, if that is one thing."""
    changes = [trip_changes(road, pair) for pair in pairs]
    links = [link for link in (changes[0] if changes else ()) if all(link in each for each in changes)]
    if not links:
        return []
    first, are_days = changes[0], len(pairs[0].before) > 1
    rows: list[list[str | Cell]] = [
        [
            first[link].place,
            link,
            rough(first[link].trips) if first[link].trips >= 100 else number(first[link].trips, 0),
            rough(first[link].before_min),
            *(each[link].cell for each in changes),
        ]
        for link in links
    ]
    header = ["Entrance", "Link", "Trips" + " a day" * are_days, "Mean trip before, min"]
    header += [f"Change with {pair.label}, min" for pair in pairs]
    largest = set(sorted(links, key=lambda k: -max(abs(each[k].longer_min) for each in changes))[:_MOST_BARS])
    shown = [link for link in links if link in largest]
    names = Axis(kind="rows", labels=[first[link].place for link in shown])
    bars = [_bars(pair, [each[link] for link in shown]) for pair, each in zip(pairs, changes, strict=True)]
    ends = np.concatenate(
        [np.ravel(end) for b in bars for end in (b.values, b.low, b.high) if end is not None]
    )
    span = 1.05 * min(ends.min(), -_NOTICED_MIN), 1.05 * max(ends.max(), _NOTICED_MIN)
    axis = Axis("change in trip, min", span=span, unit="min")
    panels = [
        Panel(each.name + f", against {against}" * bool(against), axis, names, [replace(each, name="")])
        for each in bars
    ]
    caption = (
        "From coming to the entrance until leaving the freeway, with the wait to enter. Drivers take "
        "each exit in the shares that all traffic does. A bar to the right is a loss. Entrances "
        "stand in the order of travel."
    )
    caption += " Whiskers are 95 % intervals over the days." * are_days
    caption += " Those with the least change are left out." * (len(shown) < len(links))
    return [
        Chart(
            "entrances",
            "Trips from each entrance",
            caption,
            panels,
            2,
            min(height_for(len(shown)), 70 + 15 * max(len(shown), 14)),
        ),
        Table("Trips from each entrance in figures", header, rows, "", (0, 1), folded=True),
    ]


def _bars(pair: Paired, changes: Sequence[TripChange]) -> Bars:
    means = np.array([change.longer_min for change in changes])
    if len(pair.before) < 2:
        return Bars(pair.label, pair.colour, means, decimals=2)
    margins = np.array([change.margin_min or 0.0 for change in changes])
    return Bars(pair.label, pair.colour, means, means - margins, means + margins, 2)

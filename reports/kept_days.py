"""A comparison's best controller over its days: which meters earn the saving, and who pays."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from ..results.comparison import Comparison, Contender, kept_folder
from ..results.meters import Earning, common_order, earnings
from ..results.outcome import outcome_of
from ..results.result import Result
from .bottlenecks import bottleneck_table, in_words
from .charts import Chart, Section, Table, Term
from .entrances import Paired, entrance_blocks, winners_and_losers
from .measures import measures_table
from .meters import Ranking
from .runs import Group, short_name
from .terms import findings

Loader = Callable[[Contender], Result | None]
Item = TypeVar("Item")

_ORDERING_DAYS, _MOST_DAYS = 5, 20  # each takes about a second


class KeptDays(NamedTuple):
    findings: list[Term]
    sections: list[Section]


def kept_days(comparison: Comparison, load: Loader, first: Group) -> KeptDays | None:
    """`first` has the runs of the first day. One day's results are in memory at a time."""
    kept: dict[str, dict[str, Contender]] = {}
    for run in (run for run in comparison.runs if kept_folder(comparison, run)):
        kept.setdefault(run.controller, {})[run.day] = run
    whole = [name for name in kept if len(kept[name]) == len(comparison.days) and name != "none"]
    if not (rivals := [name for name in whole if name != comparison.baseline] or whole):
        return None
    best = min(rivals, key=lambda name: sum(run.delay_veh_h for run in kept[name].values()))
    against = (
        kept.get(comparison.baseline)
        if comparison.baseline in whole and comparison.baseline != best
        else None
    )
    days = _evenly(comparison.days, _MOST_DAYS)
    ordering = (load(kept[best][day]) for day in _evenly(days, _ORDERING_DAYS))
    order = common_order(earnings(result) for result in ordering if result)
    order = [link for link in order if link in first.result.scenario.link]
    before, after, earned = [], [], list[Sequence[Earning]]()
    for day in days:
        result = load(kept[best][day])
        if result is None or (other := load(against[day]) if against else result) is None:
            continue
        before.append(outcome_of(other, other.trace if against else other.no_control_trace))
        after.append(outcome_of(result, result.trace))
        earned += filter(None, [earnings(result, order)])
    if len(after) < 2:
        return None
    road, name = first.road, first.reference.label
    label = short_name(best)
    colour = next((run.colour for run in first.runs if run.label == label), first.best.colour)
    pair, queues = Paired(label, colour, before, after), [day.bottlenecks_veh_h for day in before]
    blocks: list[Chart | Table] = [measures_table({name: before, label: after}, first.units)]
    texts = {"Who pays": f"With {label}: {winners_and_losers(road, pair)}"}
    if earned:
        ranking = Ranking(road, earned)
        caption = "Bars are means over the days, and whiskers their 95 % intervals. The order was chosen on "
        blocks += [ranking.chart(colour, f"{caption}some of the same days."), ranking.table()]
        texts["Meters"] = ranking.finding
    where = in_words(road, queues, sum(day.delay_veh_h for day in before) / len(before))
    texts["Bottlenecks"] = where and f"With {name}, {where}"
    blocks += entrance_blocks(road, [pair], name)
    blocks += bottleneck_table(road, {name: queues, label: [day.bottlenecks_veh_h for day in after]})
    lead = f"These are of {label}, on {len(after)} of the {len(comparison.days)} days."
    return KeptDays(findings(texts), [Section("Meters and trips over the days", blocks, lead)])


def _evenly(items: Sequence[Item], most: int) -> list[Item]:
    count = min(most, len(items))
    return [items[index * len(items) // count] for index in range(count)]

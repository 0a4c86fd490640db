"""What an agency decides with: which meters earn the saving, where they are, and rates for a cabinet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from ..dynamics.scenario import Array, Link
from ..formats.files.clock import format_clock
from ..formats.scenarios.rates import COLUMNS
from ..results.intervals import margin
from ..results.meters import Earning, earnings, rank_meters, rate_table
from ..results.ramps import wait_limit_s
from .charts import GREY, Axis, Bars, Cell, Chart, Panel, Section, Table, height_for
from .equity import wait_cells
from .geography import map_chart
from .roadmap import RoadMap
from .runs import Group, Run
from .wording import TIE, counted, give_or_take, listing, number, rough

_MOST_BARS = 15
_MOST_OF_IT = 0.8  # of the meters' saving


@dataclass(frozen=True, eq=False)
class Ranking:
    """Meters in one order, with what they saved on each of some days."""

    road: RoadMap
    days: Sequence[Sequence[Earning]]

    @cached_property
    def links(self) -> list[Link]:
        return [self.road.scenario.link[meter.link] for meter in self.days[0]]

    @cached_property
    def together(self) -> Array:
        """[meter, day]"""
        return np.array([[meter.together_veh_h for meter in day] for day in self.days]).T

    @cached_property
    def alone(self) -> Array:
        return np.array([[meter.alone_veh_h for meter in day] for day in self.days]).T

    @cached_property
    def added(self) -> Array:
        return np.diff(self.together, axis=0, prepend=0.0)

    def effect(self, rank: int) -> int:
        """1 if the meter at this index clearly adds to the saving, −1 if it clearly takes from it."""
        added = self.added[rank]
        least = max(TIE * np.abs(self.together.mean(axis=1)).max(), 0.05, margin(added) or 0.0)
        return int(np.sign(added.mean())) if abs(added.mean()) >= least else 0

    @property
    def helping(self) -> list[Link]:
        return [link for rank, link in enumerate(self.links) if self.effect(rank) > 0]

    @property
    def harm(self) -> str:
        harmful = [self.road.place(link) for rank, link in enumerate(self.links) if self.effect(rank) < 0]
        verb = "does" if len(harmful) == 1 else "do"
        return f" {counted(len(harmful), 'meter')} {verb} harm: {listing(harmful)}." * bool(harmful)

    @property
    def finding(self) -> str:
        means, places = self.together.mean(axis=1), [self.road.place(link) for link in self.links]
        harm, are_days = self.harm, len(self.days) > 1
        best = int(np.argmax(means))
        if means[best] < max(0.05, margin(self.together[best]) or 0.0):
            return (
                f"With these rates and no speed limits, no meter{' clearly' * are_days} saves any "
                f"delay.{harm}"
            )
        few = 1 + int(np.argmax(means >= _MOST_OF_IT * means[best]))
        who = "The best meter alone saves" if few == 1 else f"The best {few} meters alone save"
        text = (
            f"{who} {_figure(self.together[few - 1])} veh·h{' a day' * are_days}: {listing(places[:few], 9)}."
        )
        return (
            text
            + f" All {len(places)} that hold traffic save {_figure(self.together[-1])}." * (few < len(places))
            + harm
        )

    def chart(self, colour: str, caption: str = "") -> Chart:
        names = [
            f"{rank}. {self.road.place(link)}" for rank, link in enumerate(self.links[:_MOST_BARS], start=1)
        ]
        bars = [
            whiskered("", tint, table[:_MOST_BARS])
            for tint, table in ((colour, self.together), (GREY, self.alone))
        ]
        ends = np.concatenate(
            [np.ravel(end) for b in bars for end in (b.values, b.low, b.high) if end is not None]
        )
        axis = Axis(
            "delay saved, veh·h",
            span=(1.05 * min(0.0, ends.min()), 1.05 * max(0.1, ends.max())),
            unit="veh·h",
        )
        rows = Axis(kind="rows", labels=names)
        panels = [
            Panel("With the meters above it", axis, rows, bars[:1]),
            Panel("Alone", axis, rows, bars[1:]),
        ]
        caption = (
            f"{'Each' if len(self.days) > 1 else 'The'} day simulated again with only these meters "
            "on, and no signs, against no control. Each meter holds the queue that it held in the "
            "run; none is "
            "planned or tuned again. "
            f"{caption or 'Each rank goes to the meter that adds most to those above it.'}"
        )
        return Chart("meters", "Which meters earn the saving", caption, panels, 2, height_for(len(names)))

    def table(self, more_header: Sequence[str] = (), more: Sequence[Sequence[str | Cell]] = ()) -> Table:
        """`more` has further cells for each meter."""
        words = {1: Cell("helps", "good"), 0: Cell("no clear effect"), -1: Cell("does harm", "bad")}
        rows: list[list[str | Cell]] = [
            [
                f"{rank + 1}. {self.road.place(link)}",
                link.id,
                words[self.effect(rank)],
                *(_figure(table[rank]) for table in (self.added, self.together, self.alone)),
                *(more[rank] if more else ()),
            ]
            for rank, link in enumerate(self.links)
        ]
        header = [
            "Meter",
            "Link",
            "Verdict",
            "Adds, veh·h",
            "Saved with those above, veh·h",
            "Saved alone, veh·h",
        ]
        return Table(
            "The meters, ranked", [*header, *more_header], rows, "", (0, 1, 2), len(rows) > _MOST_BARS + 5
        )


def whiskered(name: str, colour: str, table: Array) -> Bars:
    """`table` is [row, day]. Bars are the means, and whiskers their 95 % intervals."""
    means = table.mean(axis=1)
    if table.shape[1] < 2:
        return Bars(name, colour, means)
    margins = np.array([margin(row) for row in table])
    return Bars(name, colour, means, means - margins, means + margins)


def meter_sections(group: Group, has_days: bool = False) -> list[Section]:
    """Of the run with the least delay."""
    run = group.best
    ranked = rank_meters(run.result) if run is not group.baseline and not has_days else []
    places = map_chart(group, [meter.column for meter in ranked])
    if not ranked:
        return [Section("Map", places)] if places else []
    header = ["Waiting added, veh·h", "Longest wait, min", "Limit, min"]
    cells: list[list[str | Cell]] = [
        [rough(m.held_veh_h), *wait_cells(run, m.column, run.longest_waits_s[m.column])] for m in ranked
    ]
    lead, blocks = (
        f"These are the meters of {run.label}. " * (len(group.controlled) > 1),
        list[Chart | Table](),
    )
    if priced := earnings(run.result):
        ranking = Ranking(group.road, [priced])
        blocks += [ranking.chart(run.colour), ranking.table(header, cells)]
        lead += ranking.finding + _signs(run)
    else:
        lead += (
            "This run cannot be replayed, so its meters stand in the order of the waiting that they added. "
            "For each one's saving, run with --plant linknode or breakdown, and no --divert."
        )
    rows: list[list[str | Cell]] = [
        [group.source_label(m.column), *row] for m, row in zip(ranked, cells, strict=True)
    ]
    if rest := rows[len(priced) :]:
        blocks.append(Table("Meters with no figure", ["Meter", *header], rest, folded=len(rest) > _MOST_BARS))
    return [Section("Meters", [*blocks, *places, *_timetable(group, run)], lead)]


def meters_finding(group: Group) -> str:
    priced = earnings(group.best.result) if group.best is not group.baseline else ()
    return Ranking(group.road, [priced]).finding if priced else ""


def _figure(days: Array) -> str:
    return give_or_take(float(days.mean()), margin(days))


def _signs(run: Run) -> str:
    if np.isnan(run.result.controls[:, [not link.is_source for link in run.result.links]]).all():
        return ""
    whole = run.result.no_control.delay_veh_h - run.result.delay_veh_h
    return (
        f" The whole run, with the signs, {'saved' if whole >= 0 else 'lost'} {rough(abs(whole))}. "
        "Rates that were planned together with speed limits may do less without them."
    )


def _timetable(group: Group, run: Run) -> list[Table | str]:
    edges_s, rates, saved = rate_table(run.result)
    if np.isnan(rates).all():
        return ["There is no time-of-day table: no fixed rate was found that saves delay."]
    rows, download = [], list[Sequence[object]]([COLUMNS])
    for column in np.flatnonzero(~np.isnan(rates).all(axis=0)).tolist():
        link, periods = group.links[column], []
        for rate, alike in groupby(range(len(rates)), np.nan_to_num(rates[:, column], nan=-1.0).__getitem__):
            first, *others = alike
            start, end = format_clock(edges_s[first]), format_clock(edges_s[first + len(others) + 1])
            if rate >= 0:
                periods.append(f"{start}–\u2060{end}\xa0{number(rate, 0)}")
                download.append((link.id, start, end, rate))
        rows.append([group.source_label(column), link.id, " · ".join(periods)])
    caption = "For a cabinet with no link: veh/h over all lanes, and off at all other times. "
    if saved is None:
        caption += "They are the flows that passed in this run, and have not been simulated as fixed rates."
    else:
        is_limited = any(wait_limit_s(run.result, link) for link in group.links)
        caption += (
            "On this same day, with an override at each ramp's "
            f"storage{' and longest wait' * is_limited}, the table saves about "
            f"{rough(saved, digits=2)} veh·h. It is fitted to this day, and on another it may save "
            "less, or do harm."
        )
    caption += " To try it, download it and give it to --controller."
    header = ["Meter", "Link", "Times and rates"]
    return [Table("Time-of-day rates", header, rows, caption, (0, 1, 2), len(rows) > _MOST_BARS, download)]

"""What a study of alternatives comes to, in words that do not overstate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..results.appraisal import LONGEST_WAIT_MIN, OFTEN, Alternative, Appraisal, Estimate
from .bottlenecks import in_words, part_of_peak
from .charts import GREY, Cell, Section, Table, Term, colour
from .entrances import Paired, winners_and_losers
from .meters import Ranking
from .realism import MEASURED, TODAY, trust_sections
from .roadmap import RoadMap, lay_out
from .runs import units_of
from .terms import cautions, findings
from .units import Units
from .wording import TIE, counted, give_or_take, listing, rough

_FEW_DAYS = 10
_CONDITIONS = {"growth", "work_zone"}  # which nobody chooses in order to save delay


def figure(estimate: Estimate | None, sign: str = "") -> str:
    return "–" if estimate is None else give_or_take(*estimate, sign)


@dataclass(frozen=True, eq=False)
class Case:
    appraisal: Appraisal
    units_setting: str = "auto"

    @property
    def baseline(self) -> Alternative:
        return self.appraisal.alternatives[0]

    @property
    def others(self) -> Sequence[Alternative]:
        return self.appraisal.alternatives[1:]

    @cached_property
    def units(self) -> Units:
        own = self.baseline.settings.get("units") if self.units_setting == "auto" else self.units_setting
        return units_of(own, self.appraisal.road)

    @cached_property
    def road(self) -> RoadMap:
        return lay_out(self.appraisal.road, self.units)

    @cached_property
    def ranking(self) -> Ranking | None:
        return Ranking(self.road, self.appraisal.earnings) if self.appraisal.earnings else None

    @cached_property
    def sound(self) -> list[Alternative]:
        """The baseline, and the others that the model can tell of. The rest would dwarf them in a plot."""
        return [self.baseline, *(each for each in self.others if not each.is_beyond_model)]

    @cached_property
    def trust(self) -> list[Section]:
        appraisal = self.appraisal
        return trust_sections(
            appraisal.road, appraisal.from_s, appraisal.to_s, appraisal.realisms, self.units
        )

    def colour(self, alternative: Alternative) -> str:
        names = [each.name for each in self.others]
        return colour(names.index(alternative.name)) if alternative.name in names else GREY

    def money(self, amount: float, digits: int = 2) -> str:
        currency = self.appraisal.values.currency if self.appraisal.values else ""
        text = f"{amount:,.2f}".removesuffix(".00") if digits > 3 else rough(amount, digits=digits)
        return f"{currency}{text}" if len(currency) <= 1 else f"{text}\xa0{currency}"

    def paired(self, alternative: Alternative) -> Paired:
        before = self.appraisal[alternative.against or alternative.name]
        label = alternative.name + f", against {before.name}" * (before is not self.baseline)
        return Paired(label, self.colour(alternative), before.days, alternative.days)

    def effect(self, one: Alternative, other: str | None = None) -> int:
        """−1 if it clearly has less delay than the other, 1 if more, and 0 for a tie."""
        gap, half = self.appraisal.difference(one.name, against=other)
        least = max(half or 0.0, TIE * self.appraisal[one.against or one.name].level("delay_veh_h"), 0.05)
        return 0 if abs(gap) < least else 1 if gap > 0 else -1

    def is_doubtful(self, alternative: Alternative) -> bool:
        return (
            alternative.is_beyond_model
            or self.appraisal[alternative.against or alternative.name].is_beyond_model
        )

    def judgement(self, alternative: Alternative) -> Cell:
        if self.is_doubtful(alternative):
            return Cell("beyond the model", "caution")
        return (Cell("a tie"), Cell("worse", "bad"), Cell("better", "good"))[self.effect(alternative)]

    def pays(self, alternative: Alternative) -> Cell:
        worth = self.appraisal.worth(alternative.name)
        if worth is None or (ratio := worth.ratio) is None:
            return Cell("")
        if abs(ratio.mean - 1) <= (ratio.margin or 0.0) or (ratio.mean > 1 and self.effect(alternative) >= 0):
            return Cell("may or may not pay")
        return Cell("pays", "good") if ratio.mean > 1 else Cell("does not pay", "bad")

    @cached_property
    def _choices(self) -> list[Alternative]:
        """What could be built on the baseline, the greatest saving first."""
        fit = (e for e in self.others if e.against == self.baseline.name and not _CONDITIONS & set(e.kinds))
        return sorted(fit, key=lambda each: each.level("delay_veh_h"))

    @cached_property
    def _metering(self) -> Alternative | None:
        """Of the choices that only meter: the most worthwhile, or else the one that saves most."""
        metering = [e for e in self._choices if e.meters and set(e.kinds) <= {"control", "storage"}]
        return max(metering, key=self._net, default=None)

    def _net(self, alternative: Alternative) -> float:
        worth = self.appraisal.worth(alternative.name)
        return (
            worth.benefit_a_year.mean - worth.cost_a_year
            if worth and worth.benefit_a_year and worth.cost_a_year
            else -1e30
        )

    def _result(self, alternative: Alternative) -> str:
        """Its change in delay, and whether it pays."""
        gap, share = (
            self.appraisal.difference(alternative.name),
            self.appraisal.delay_change_pct(alternative.name),
        )
        if (effect := self.effect(alternative)) == 0:
            text = f"ties with {alternative.against}: delay changes by {figure(gap, '+')} vehicle-hours a day"
        else:
            size = f"{figure(share.times(effect))}\xa0%, or " if share else ""
            text = (
                f"{'cuts' if effect < 0 else 'raises'} delay by {size}{figure(gap.times(effect))} "
                "vehicle-hours a day"
            )
        worth = self.appraisal.worth(alternative.name)
        if worth and worth.ratio:
            text += f". It {self.pays(alternative).text}: the benefit is {figure(worth.ratio)} times the cost"
        return f"{text}."

    @cached_property
    def _foremost(self) -> Alternative:
        """What the verdict speaks of."""
        sound = [each for each in self._choices if not self.is_doubtful(each)] or self._choices
        paying = [each for each in sound if self.pays(each).tone == "good"]
        better = [each for each in sound if self.effect(each) < 0]
        return max(paying, key=self._net) if paying else (better or sound or self.others)[0]

    @property
    def verdict(self) -> str:
        best = self._foremost
        if self.is_doubtful(best):
            return f"The model cannot tell what “{best.name}” would do: demand has outgrown it."
        text = f"“{best.name}” {self._result(best)}"
        if best not in self._choices or len(self._choices) == 1:
            return text
        if self.effect(best) >= 0:
            return f"No alternative clearly cuts delay. At best, {text}"
        tied = [f"“{e.name}”" for e in self._choices if e is not best and self.effect(e, best.name) == 0]
        return text + f" In delay it ties with {listing(tied)}." * bool(tied)

    @property
    def where(self) -> str:
        days = [day.bottlenecks_veh_h for day in self.baseline.days]
        delay = self.baseline.level("delay_veh_h")
        text = (
            f"With “{self.baseline.name}”, the model's drivers lose {rough(delay, digits=2)} "
            "vehicle-hours a day"
        )
        if (values := self.appraisal.values) and self.baseline.days_a_year:
            text += f", worth {self.money(delay * values.vehicle_hour * self.baseline.days_a_year)} a year"
        text = f"{text}. {in_words(self.road, days, delay)}".strip()
        for block in (block for section in self.trust for block in section.blocks):
            if isinstance(block, Table) and block.title == MEASURED:
                worst = [f"{row[0]} ({row[-1]} veh·h)" for row in block.rows[:2]]
                text += f" The detectors put the worst {listing(worst)}."
        return text

    @property
    def who_pays(self) -> str:
        named = dict.fromkeys(
            each.name for each in (self._foremost, self._metering) if each and "growth" not in each.kinds
        )
        return " ".join(
            f"With “{name}”: {winners_and_losers(self.road, self.paired(self.appraisal[name]))}"
            for name in named
        )

    @property
    def findings(self) -> list[Term]:
        texts, metering = {"Bottlenecks": self.where}, self._metering
        if metering and metering is not self._foremost and not self.is_doubtful(metering):
            texts["Metering"] = f"“{metering.name}” {self._result(metering)}"
        if metering and self.ranking and metering.name != self.appraisal.ranked:
            places = [self.road.place(link) for link in self.road.sources if link.id in metering.meters]
            texts["Which ramps"] = f"“{metering.name}” has meters at {listing(places, 8)}.{self.ranking.harm}"
        elif self.ranking:
            texts["Which ramps"] = self.ranking.finding
        texts["Who pays"] = self.who_pays
        return findings(texts) + cautions(self.appraisal.realisms, self._troubles())

    def _troubles(self) -> Iterator[str]:
        everyone, days = self.appraisal.alternatives, len(self.appraisal.days)
        for each in (each for each in everyone if each.is_beyond_model):
            yield (
                f"With “{each.name}”, demand has outgrown what the model can tell: on "
                f"{each.overloaded_days} of {counted(days, 'day')} drivers wait over "
                f"{LONGEST_WAIT_MIN:g} minutes to get on the "
                f"road{', or queues outlast the window' * (each.demand_factor > 1)}. Real ones would "
                "go another way."
            )
        yield TODAY * bool(any(self.appraisal.realisms) and self._metering)
        yield part_of_peak([day.peak for day in self.baseline.days], OFTEN)
        for each in self._choices:
            if (more := self.appraisal.difference(each.name, "spill_back_h").mean) >= 0.05:
                yield f"“{each.name}” adds {rough(more)} hours a day of queues beyond the ramps."
        if real := max(
            (len(each.measured) for each in self.appraisal.realisms if each and each.drawn), default=0
        ):
            yield f"The days are drawn from {counted(real, 'real one')}, and the intervals know no others."
        if days < _FEW_DAYS:
            yield f"With only {counted(days, 'day')}, " + (
                "the intervals are rough." if days > 1 else "there is no interval."
            )

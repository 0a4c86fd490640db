"""An alternative as roads and settings that can be run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..dynamics.actuators import with_devices
from ..dynamics.scenario import Link, LinkKind, Scenario
from ..dynamics.works import with_growth, with_lanes, with_work_zone
from ..errors import InputError
from ..formats.alternatives import Proposal, Stretch
from ..formats.files.clock import format_clock
from ..formats.files.stamps import DAY_S
from ..formats.scenarios.places import find_link, links_between
from ..reports.roadmap import RoadMap
from ..reports.runs import short_name
from ..reports.wording import counted, listing

_USUAL_LAW = "alinea"


@dataclass(frozen=True)
class Variant:
    """The days and the history, with all the changes of an alternative and of those that it builds on."""

    days: Sequence[Scenario]
    history: Sequence[Scenario]
    keywords: Mapping[str, Any]
    unmetered: frozenset[str] = frozenset()
    demand_factor: float = 1.0
    days_a_year: float | None = None
    changes: tuple[str, ...] = ()  # its own, in words
    kinds: tuple[str, ...] = ()

    @property
    def ramps(self) -> list[str]:
        """Those that may have a meter."""
        links = self.days[0].links
        return [link.id for link in links if link.kind is LinkKind.ON_RAMP and link.id not in self.unmetered]

    @property
    def meters(self) -> list[str]:
        if self.keywords["controller"] == "none":
            return []
        fitted = with_devices(self.days[0]).link
        return [ramp for ramp in self.ramps if fitted[ramp].meter]

    def with_meters(self, ramps: Sequence[str]) -> "Variant":
        return self._links(
            {k.id: {"meter": k.id in ramps} for k in self.days[0].links if k.kind is LinkKind.ON_RAMP}
        )

    def said(self, kind: str, words: str) -> "Variant":
        return replace(self, changes=(*self.changes, words), kinds=tuple(dict.fromkeys((*self.kinds, kind))))

    def each(self, change: Any, *arguments: Any) -> "Variant":
        days, history = ([change(day, *arguments) for day in part] for part in (self.days, self.history))
        return replace(self, days=days, history=history)

    def _links(self, changes: Mapping[str, Mapping[str, Any]]) -> "Variant":
        def changed(day: Scenario) -> Scenario:
            return replace(
                day, links=tuple(replace(k, **changes[k.id]) if k.id in changes else k for k in day.links)
            )

        return self.each(changed)

    def changed(self, proposal: Proposal, road: RoadMap) -> "Variant":
        """Where the best meters are still to be chosen, every ramp has one."""
        variant = replace(self, changes=(), kinds=())._controlled(proposal, road)
        if storage := {_ramp(road, name, "storage").id: veh for name, veh in proposal.storage_veh.items()}:
            variant = variant._links({ramp: {"storage_veh": veh} for ramp, veh in storage.items()})
            rooms = [
                f"{veh:g} vehicles at {road.place(road.scenario.link[ramp])}" for ramp, veh in storage.items()
            ]
            variant = variant.said("storage", f"room for {listing(rooms, len(rooms))}")
        for stretch in proposal.works:
            variant = variant._with_works(stretch, road)
        if proposal.growth:
            variant = variant.each(with_growth, 1 + proposal.growth)
            variant = replace(variant, demand_factor=self.demand_factor * (1 + proposal.growth))
            more = "more" if proposal.growth > 0 else "less"
            variant = variant.said(
                "growth", f"{100 * abs(proposal.growth):g}\xa0% {more} traffic at every entrance"
            )
        return variant if proposal.days_a_year is None else replace(variant, days_a_year=proposal.days_a_year)

    def _controlled(self, proposal: Proposal, road: RoadMap) -> "Variant":
        own, meters = dict(proposal.settings), proposal.meters
        if meters == ():
            own.setdefault("controller", "none")
        elif meters and self.keywords["controller"] == "none":
            own.setdefault("controller", _USUAL_LAW)
        spared = {_ramp(road, name, "unmetered").id for name in proposal.unmetered}
        variant = replace(self, keywords={**self.keywords, **own}, unmetered=self.unmetered | spared)
        if isinstance(meters, tuple) and meters:
            ramps = [_ramp(road, name, "meters") for name in meters]
            variant = replace(variant, unmetered=variant.unmetered - {ramp.id for ramp in ramps})
            variant = variant.with_meters([ramp.id for ramp in ramps])
            variant = variant.said(
                "control", f"meters at {listing([road.place(k) for k in ramps], len(ramps))}"
            )
        elif meters:
            variant = variant.with_meters(variant.ramps)
            variant = (
                variant.said("control", f"meters at {counted(len(variant.ramps), 'ramp')}")
                if meters == "all"
                else variant
            )
        elif spared:
            fitted = with_devices(self.days[0]).link
            variant = variant.with_meters([ramp for ramp in variant.ramps if fitted[ramp].meter])
        if spared:
            places = [road.place(link) for link in road.sources if link.id in spared]
            variant = variant.said("control", f"never a meter at {listing(places, len(places))}")
        for name, value in own.items():
            words = (
                "no control"
                if (name, value) == ("controller", "none")
                else f"{name.replace('_', ' ')} {short_name(str(value))}"
            )
            variant = variant.said("storage" if name == "storage" else "control", words)
        return variant

    def _with_works(self, stretch: Stretch, road: RoadMap) -> "Variant":
        first, zone = self.days[0], stretch.zone
        key = "lane" if zone is None else "work_zone"
        try:
            links = [find_link(first, name, LinkKind.MAINLINE) for name in stretch.links]
            links = links or links_between(first, *stretch.ends)
        except InputError as error:
            raise InputError(error.cause, place=key) from None
        if first.sumo is not None and self.keywords.get("plant") == "sumo":
            raise InputError("SUMO runs its own network file, which this would not change", place=key)
        ids = {link.id for link in links}
        where, lanes = (
            road.extent(ids) or listing(sorted(ids)),
            f"{stretch.lanes:g} lane{'s' * (stretch.lanes != 1)}",
        )
        if zone is None:
            return self.each(with_lanes, ids, stretch.lanes, stretch.capacity_veh_h).said(
                key, f"{lanes} more: {where}"
            )
        if (narrow := min(links, key=lambda link: link.lanes)).lanes <= zone.lanes:
            raise InputError(
                f"link {narrow.id} has only {narrow.lanes:g} lanes, and one must stay open", place=key
            )
        hours = f" from {format_clock(zone.start_s)}" * (zone.start_s > 0)
        hours += f" until {format_clock(zone.end_s)}" * (zone.end_s < 2 * DAY_S)
        variant = replace(self.each(with_work_zone, ids, zone), days_a_year=None)
        return variant.said(key, f"{lanes} closed{hours}: {where}")


def _ramp(road: RoadMap, name: str, key: str) -> Link:
    try:
        return find_link(road.scenario, name, LinkKind.ON_RAMP)
    except InputError as error:
        raise InputError(error.cause, place=key) from None

"""Runs of ways as cells, ramps and nodes. A corridor is one run; a network is many that are joined."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import networkx as nx

from ...dynamics.scenario import Link, LinkKind
from ..counts.balance import exit_for
from ..files.wkt import Line
from ..files.workbook import Value
from ..scenarios.draft import Role
from ..scenarios.validation import Findings
from .chains import turns_back
from .roads import RoadMap, Run, Way, length_km
from .stretch import RAMP_LANE_VEH_H, Assumption, Stretch

Place = tuple[int, int]  # a run, and the index of the way that starts there

_LONGEST_RAMP_M = 1500.0
_QUEUED_M = 7.5  # of a lane, for each vehicle


class Layout:
    """`links` are in the order of travel, run by run. Runs are joined if the first has a corridor's name."""

    def __init__(self, roads: RoadMap, runs: Sequence[Run], findings: Findings) -> None:
        self._roads, self._runs, self._is_network = roads, runs, bool(runs[0].corridor)
        self._place = {way.id: (r, i) for r, run in enumerate(runs) for i, way in enumerate(run.ways)}
        self._counts: Counter[str] = Counter()
        self._remarks: dict[str, list[str]] = defaultdict(list)
        self._run, self._prefix = runs[0], ""
        self.links: list[Link] = []
        self.assumed: list[Assumption] = []
        self.link_of: dict[str, str] = {}  # for each way, the link that its start lies on
        self.link_at_end: dict[str, str] = {}
        self.turns: dict[str, list[str]] = defaultdict(list)  # where traffic may go, straight on first
        self._metered: dict[str, str] = {}  # the way by which traffic leaves for each metered connector
        joins = list(self._joins()) if self._is_network else []
        graph: nx.Graph = nx.Graph((self._end_of(before), self._place[after]) for before, after in joins)
        self._junction = {place: min(part) for part in nx.connected_components(graph) for place in part}
        self._nodes: dict[Place, str] = {}
        self._fed, self._feeding = {after for _, after in joins}, {before for before, _ in joins}
        for index, run in enumerate(runs):
            self._run, self._prefix = run, _prefix(run) if self._is_network else ""
            self._lay_out(index)
        for before, after in joins:
            self.turns[self.link_at_end[before]].append(self.link_of[after])
        for text, ids in self._remarks.items():
            findings.note(text, ids)
        exits = {self.link_of[way]: on for on, way in self._metered.items()}
        self.rename({off: exit_for(on) for off, on in exits.items() if off != on})

    def rename(self, ids: dict[str, str]) -> None:
        def new(id_: str) -> str:
            return ids.get(id_, id_)

        self.links = [replace(link, id=new(link.id)) for link in self.links]
        self.assumed = [each._replace(link_id=new(each.link_id)) for each in self.assumed]
        self.link_of = {way: new(link) for way, link in self.link_of.items()}
        self.turns = {new(link): list(map(new, ways)) for link, ways in self.turns.items()}

    def _end_of(self, way: str) -> Place:
        run, index = self._place[way]
        return run, index + 1

    def _joins(self) -> Iterable[tuple[str, str]]:
        """The turns from one run to another, and those that close a ring with a way in and a way out."""
        for before, (run, _) in self._place.items():
            for after in self._roads.onward[before]:
                if self._place.get(after, self._end_of(before)) == self._end_of(before):
                    continue
                if self._place[after][0] != run or self._is_open(self._runs[run]):
                    yield before, after
                else:
                    self._remarks["rings without an exit and an entry are cut open, before"].append(
                        self._roads.ways[after].label
                    )

    def _is_open(self, run: Run) -> bool:
        own, roads = {way.id for way in run.ways}, self._roads
        sides = ([other for id_ in own for other in side[id_]] for side in (roads.onward, roads.feeders))
        return all(any(id_ not in own and not roads.ways[id_].closed for id_ in ids) for ids in sides)

    def _lay_out(self, run: int) -> None:
        ways = self._run.ways
        ramps = {index: self._ramps_at(index) for index in range(len(ways) + 1)}
        junctions = [i for i in ramps if any(ramps[i]) or (run, i) in self._junction]
        stretch = Stretch(ways, junctions, may_grow=self._is_network)
        index_at = {float(stretch.bounds[index]): index for index in junctions}
        nodes = [self._node(run, index_at.get(at)) for at in stretch.cuts]
        cells = [stretch.cell(index) for index in range(len(nodes) - 1)]
        arriving = [] if ways[0].id in self._fed else [self._add_entrance(cells[0][0], nodes[0])]
        junction, junction_m = "", 0.0
        for i, (at, node) in enumerate(zip(stretch.cuts, nodes, strict=True)):
            exits, entries = ramps[index_at[at]] if at in index_at else ([], [])
            before = arriving[:1]
            for way in exits:
                self._add_exit(way, node, before)
                self._note_move("from_node_id", node, stretch.places[i] - at)
                junction, junction_m = way.junction, at
            for way in entries:  # maps name a junction at its exit
                arriving.append(self._add_entry(way, node, junction * (at - junction_m < _LONGEST_RAMP_M)))
                self._note_move("to_node_id", node, stretch.places[i] - at)
            if i < len(cells):
                cell, own, assumed = cells[i]
                id_ = self._id("main", own[0])
                self._add(replace(cell, id=id_, from_node=node, to_node=nodes[i + 1]), own)
                self.assumed += [each._replace(link_id=id_) for each in assumed]
                self.link_at_end |= {way.id: id_ for way in own}
                for feeder in arriving:
                    self.turns[feeder].insert(0, id_)
                arriving = [id_]

    def _node(self, run: int, index: int | None) -> str:
        place = None if index is None else self._junction.get((run, index))
        if place in self._nodes:
            return self._nodes[place]
        node = f"n{self._counts[' nodes']}"
        self._counts[" nodes"] += 1
        return self._nodes.setdefault(place, node) if place else node

    def _note_move(self, column: str, node: str, metres: float) -> None:
        if abs(metres) > 1:
            side = "downstream" if metres > 0 else "upstream"
            self._assume(column, node, f"moved {abs(metres):.0f} m {side}, to keep cells long enough")

    def _ramps_at(self, index: int) -> tuple[list[Way], list[Way]]:
        """The roads that leave and those that join before a way. An end that joins no run has none."""
        roads, run = self._roads, self._run.ways
        exits, entries = list[Way](), list[Way]()
        # The other carriageway meets this one where a divided road ends.
        if index and (index < len(run) or run[-1].id in self._feeding):
            exits = self._off_runs(roads.onward[run[index - 1].id])
            exits = [
                way for way in exits if way.role is not Role.FREEWAY or not turns_back(run[index - 1], way)
            ]
        elif index:
            late = {id_ for after in roads.onward[run[-1].id] for id_ in roads.feeders[after]}
            self._remarks["ramps that join where the road ends are left out"] += [
                way.label for way in self._off_runs(sorted(late)) if way.role is Role.RAMP
            ]
        if index < len(run) and (index or run[0].id in self._fed):
            entries = self._off_runs(roads.feeders[run[index].id])
            entries = [
                way for way in entries if way.role is not Role.FREEWAY or not turns_back(way, run[index])
            ]
        for way in (*exits, *entries):
            if way.closed:
                self._remarks["ramps that are not open to all cars, all day, are left out"].append(way.label)
            elif way.role is Role.STREET and self._run.ways[0].role is Role.FREEWAY:
                self._remarks["streets that meet the freeway itself are read as ramps"].append(way.label)
        return [way for way in exits if not way.closed], [way for way in entries if not way.closed]

    def _off_runs(self, ids: Iterable[str]) -> list[Way]:
        return [self._roads.ways[id_] for id_ in ids if id_ not in self._place]

    def _add_entrance(self, cell: Link, node: str) -> str:
        first = self._run.ways[0]
        id_ = self._id("entrance", first) if self._is_network else "entrance"
        link = Link(id_, LinkKind.ENTRANCE, None, node, 0.0, cell.lanes, cell.capacity_veh_h)
        self._add(replace(link, name="upstream end"), [])
        self.link_of |= {way.id: id_ for way in self._off_runs(self._roads.feeders[first.id])}
        self._assume("lanes", cell.lanes, "as in the first cell")
        why = "as in the first cell" if self._is_network else "a usual freeway lane"
        self._assume("capacity", cell.capacity_veh_h / cell.lanes, why)
        return id_

    def _add_exit(self, first: Way, node: str, feeders: list[str]) -> None:
        ways = [first]
        while len(onward := self._roads.onward[ways[-1].id]) == 1 and self._extends(onward[0], ways):
            if len(self._roads.feeders[onward[0]]) > 1:
                break
            ways.append(self._roads.ways[onward[0]])
        target = next((way.destination for way in ways if way.destination), "") or "".join(first.names[:1])
        name = " ".join(filter(None, (first.junction, target and f"to {target}")))
        id_, km = self._id("off", first), round(length_km(ways), 3)
        link = Link(id_, LinkKind.OFF_RAMP, node, None, km, first.lanes or 1.0)
        self._add(replace(link, name=name, geometry=_joined(ways)), ways[:1])
        self.link_of[first.id] = id_
        for feeder in feeders:
            self.turns[feeder].append(id_)
        if first.lanes is None:
            self._assume("lanes", 1, "not on the map")

    def _add_entry(self, last: Way, node: str, junction: str) -> str:
        """The ramp is all the road that leads nowhere else, so its queue blocks nobody."""
        roads, ways, line = self._roads, [last], [last]
        for way in ways:
            for id_ in roads.feeders[way.id] if way.role is Role.RAMP else ():
                if len(roads.onward[id_]) == 1 and self._extends(id_, ways):
                    ways.append(roads.ways[id_])
                    line += [ways[-1]] if way is line[-1] else []
        meters = [way for way in ways if way.meter_m is not None]
        queue_m = {way.id: way.meter_m or 0.0 for way in meters} or {last.id: last.length_m}
        for way in ways[1:]:  # each comes after the one that it leads to
            if roads.onward[way.id][0] in queue_m:
                queue_m[way.id] = way.length_m
        lane_m = sum(min(m, _LONGEST_RAMP_M) * (roads.ways[id_].lanes or 1) for id_, m in queue_m.items())
        storage, lanes = max(round(lane_m / _QUEUED_M), 1), sum(way.lanes or 1 for way in meters or [last])
        origins, own = self._origins(last), {way.names[:1] for way in self._run.ways}
        connector = all(way and (way.role is Role.FREEWAY or way.id in self._place) for way in origins)
        # A ramp that only comes from the freeway itself may serve a street that the map lacks.
        returns = all(way in self._run.ways for way in origins)
        connector &= not returns or last.names[:1] in own - {()}
        names = " and ".join(
            dict.fromkeys(k.names[0] for k in origins if k and k.names and k.names[:1] not in own)
        )
        link = replace(
            Link(self._id("on", last), LinkKind.ON_RAMP, None, node, round(length_km(line), 3), lanes),
            capacity_veh_h=lanes * RAMP_LANE_VEH_H,
            name=" ".join(filter(None, (junction, names and f"from {names}"))),
            meter=bool(meters) if meters or connector else None,
            storage_veh=storage,
            geometry=_joined(line[::-1]),
        )
        self._add(link, ways)
        if meters and self._is_network and line == ways and all(k and k.id in self._place for k in origins):
            self._metered[link.id] = line[-1].id
        elif (returns or self._is_tube(last)) and not meters:
            meter = "has no meter" if connector else "may get a meter"
            text = f"a road that leaves the freeway and joins it again is an exit, and an entry that {meter}"
            self._remarks[text].append(last.label)
        if any(way.lanes is None for way in meters or [last]):
            self._assume("lanes", lanes, "not on the map")
        self._assume("capacity", RAMP_LANE_VEH_H, "a usual ramp lane")
        self._assume("storage_veh", storage, f"{lane_m:.0f} m of lane, at {_QUEUED_M:g} m a vehicle")
        if meters and roads.keeps_ids:
            self._assume("meter", True, "it has a traffic light that controls no other road")
        elif not meters:
            why = "it comes from freeways alone" if connector else "the map shows none, but it could have one"
            self._assume("meter", link.meter, why)
        return link.id

    def _is_tube(self, last: Way) -> bool:
        """Whether it is a freeway with no name that has come from this one."""
        ways = [last]
        for way in ways:
            if way.role is not Role.FREEWAY or way.names:
                return False
            feeders = [self._roads.ways[id_] for id_ in self._roads.feeders[way.id]]
            if any(feeder in self._run.ways for feeder in feeders):
                return True
            ways += [feeder for feeder in feeders if feeder not in ways]
        return False

    def _extends(self, id_: str, ramp: list[Way]) -> bool:
        way = self._roads.ways[id_]
        free = way.role is Role.RAMP and not way.closed and id_ not in self._place and way not in ramp
        return free and length_km(ramp) < _LONGEST_RAMP_M / 1000

    def _origins(self, last: Way) -> list[Way | None]:
        """The roads whose traffic can reach a ramp over ramps. None stands for one that the map lacks."""
        found, seen, origins = [last], {last.id}, list[Way | None]()
        for way in found:
            if way.role is not Role.RAMP or way.id in self._place:
                origins.append(way)
                continue
            feeders = [self._roads.ways[id_] for id_ in self._roads.feeders[way.id]]
            found += [each for each in feeders if each.id not in seen and not each.closed]
            seen.update(each.id for each in feeders)
            origins += [] if feeders else [None]
        return origins or [None]

    def _id(self, kind: str, way: Way) -> str:
        if not self._roads.keeps_ids or kind == "entrance":
            self._counts[stem := self._prefix + kind] += 1
            return stem if kind == "entrance" and self._counts[stem] == 1 else f"{stem}{self._counts[stem]}"
        stem = way.id
        self._counts[stem] += 1
        id_ = stem if self._counts[stem] == 1 else f"{stem}.{self._counts[stem]}"
        taken = id_ == "entrance" or (id_ != stem and id_ in self._roads.ways)
        return self._id(kind, way) if taken else id_

    def _add(self, link: Link, ways: Sequence[Way]) -> None:
        self.links.append(replace(link, corridor=self._run.corridor or None))
        for way in ways:
            self.link_of.setdefault(way.id, link.id)
        for text in (text for way in ways for text in way.remarks):
            self._remarks[f"{text}, on links"].append(link.id)

    def _assume(self, column: str, value: Value, reason: str) -> None:
        """Of the last link."""
        self.assumed.append(Assumption(self.links[-1].id, column, value, reason))


def _prefix(run: Run) -> str:
    """Of the ids on A 391 north, A391-north-."""
    route, _, direction = run.corridor.rpartition(" ")
    return "-".join(filter(None, (re.sub(r"[\W_]", "", route), direction or "connector", ""))) + "-"


def _joined(ways: Sequence[Way]) -> Line:
    return tuple(dict.fromkeys(point for way in ways for point in way.geometry))

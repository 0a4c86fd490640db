"""Finding a freeway by its name and direction among the ways of a map."""

import cmath
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

from ...errors import InputError
from ..scenarios.draft import Role
from ..scenarios.validation import Findings
from .chains import carriageways
from .roads import RoadMap, Way, length_km

COMPASS = {"north": 1j, "south": -1j, "east": 1 + 0j, "west": -1 + 0j}
_ROUND = ("clockwise", "anticlockwise")
OPPOSITE = {a: b for pair in (("north", "south"), ("east", "west"), _ROUND) for a, b in (pair, pair[::-1])}
_SPELLINGS = {"counterclockwise": "anticlockwise", "cw": "clockwise", "ccw": "anticlockwise"} | {
    spelling: name for name in COMPASS for spelling in (name[0], f"{name[0]}b", f"{name}bound")
}
_WIDEST_ANGLE = math.radians(70)  # between a carriageway and a direction that names it
_RING = 0.3  # the distance between the ends of a ring road is below this share of its length


def find_carriageway(
    roads: RoadMap, freeway: str | None, direction: str | None, findings: Findings
) -> tuple[RoadMap, list[Way]]:
    """The longest run of ways with that name and direction. Either may be None if there is no doubt.

    The map comes back without the turns that lead on to the other carriageway.
    """
    wanted, named = direction_of(direction), named_ways(roads, freeway)
    runs, u_turns = carriageways(roads, named)
    roads, title = roads.without(u_turns), freeway or "the freeway"
    fitting = runs
    if freeway in roads.ways and roads.keeps_ids:
        fitting = [run for run in runs if any(way.id == freeway for way in run)] or runs
    fitting = heading(fitting, wanted, title)
    best = fitting[0]
    others = [run for run in fitting[1:] if length_km(run) > 0.1 * length_km(best)]
    others = [run for run in others if not _is_beside(run, best, roads)]
    if wanted is None and (back := [run for run in others if directions(run)[0] not in directions(best)]):
        found = f"{directions(best)[0]} and {directions(back[0])[0]}"
        raise InputError(f"{title} runs {found}; choose one with --direction")
    backwards = OPPOSITE[wanted or directions(best)[0]]
    rest = [run for run in runs if run is not best and backwards not in directions(run)]
    findings.note(
        f"where {title} divides and joins again, the narrower road is an exit and an entry with no meter",
        (described(run) for run in rest if _is_beside(run, best, roads)),
    )
    findings.note(
        f"pieces of {title} that branch off the longest, or do not join it, are left out",
        (described(run) for run in rest if not _is_beside(run, best, roads)),
    )
    findings.note(
        f"the corridor follows roads that are not marked as {title}",
        (way.label for way in best if way.id not in named),
    )
    note_missing(roads, named, [best], findings)
    if best[0].id in roads.onward[best[-1].id]:
        findings.note(f"the ring is cut open before {best[0].label}, where all traffic enters and leaves")
    return roads, best


def heading(runs: list[list[Way]], wanted: str | None, title: str) -> list[list[Way]]:
    if fitting := [run for run in runs if wanted is None or wanted in directions(run)]:
        return fitting
    found = " or ".join(dict.fromkeys(directions(run)[0] for run in runs[:2]))
    raise InputError(f"on this map {title} does not run {wanted}, but {found}", place="--direction")


def note_missing(
    roads: RoadMap, named: Collection[str], runs: Iterable[Sequence[Way]], findings: Findings
) -> None:
    """The parts of the named freeways that are no open freeway on the map."""
    routes = {roads.ways[id_].names[:1] for id_ in named}
    ends = [id_ for run in runs for id_ in (*roads.feeders[run[0].id], *roads.onward[run[-1].id])]
    at_ends = [roads.ways[id_] for id_ in ends]
    own = [way for way in roads.ways.values() if _is_of(way, routes) and way.role is Role.FREEWAY]
    findings.note(
        "roadworks, and roads that are not open to all cars, all day, are left out",
        (way.label for way in (*at_ends, *own) if way.closed),
    )
    findings.note(
        "where the route goes on as a street, it is left out",
        (way.label for way in at_ends if way.role is Role.STREET and way.names and _is_of(way, routes)),
    )


def _is_of(way: Way, routes: Collection[tuple[str, ...]]) -> bool:
    return any((name,) in routes for name in way.names) or way.names[:1] in routes


def _is_beside(run: Sequence[Way], best: Sequence[Way], roads: RoadMap) -> bool:
    main = {way.id for way in best}
    return not main.isdisjoint(roads.feeders[run[0].id]) and not main.isdisjoint(roads.onward[run[-1].id])


def described(run: Sequence[Way]) -> str:
    return f"{length_km(run):.1f} km from {run[0].label}"


def route_of(ways: Iterable[Way], freeway: str | None, otherwise: str) -> str:
    """In the map's own spelling."""
    names = (name for way in ways for name in way.names if freeway is None or plain(name) == plain(freeway))
    return next(names, otherwise)


def directions(run: Sequence[Way]) -> list[str]:
    """Those that can name a carriageway, the best first."""
    points = [point for way in run for point in way.points]
    chord = points[-1] - points[0]
    if abs(chord) < _RING * sum(abs(b - a) for a, b in pairwise(points)):
        area = sum((a.conjugate() * b).imag for a, b in pairwise([*points, points[0]]))
        return [_ROUND[area > 0]]
    angles = {name: abs(cmath.phase(chord / arrow)) for name, arrow in COMPASS.items()}
    return sorted((name for name in angles if angles[name] < _WIDEST_ANGLE), key=angles.__getitem__)


def is_direction(text: str) -> bool:
    return plain(text) in (*_SPELLINGS, *OPPOSITE)


def direction_of(text: str | None) -> str | None:
    if text is not None and not is_direction(text):
        raise InputError(f"{text!r} is none of {', '.join(OPPOSITE)}", place="--direction")
    return text and _SPELLINGS.get(plain(text), plain(text))


def plain(name: str) -> str:
    """A 391, a391 and A-391 are one road."""
    return re.sub(r"[\W_]", "", name.casefold())


def open_freeways(roads: RoadMap) -> list[Way]:
    if main := [way for way in roads.ways.values() if way.role is Role.FREEWAY and not way.closed]:
        return main
    raise InputError("this map has no motorway or trunk road that is open to cars")


def km_by_route(ways: Iterable[Way]) -> Counter[str]:
    km: Counter[str] = Counter()
    for way in ways:
        km.update(dict.fromkeys(way.names[:1], way.length_m / 1000))
    return km


def named_ways(roads: RoadMap, freeway: str | None) -> set[str]:
    main = open_freeways(roads)
    km = km_by_route(main)
    listed = ", ".join(name for name, _ in km.most_common(30))
    if freeway is None and len(km) > 1:
        raise InputError(f"this map has several freeways; choose one with --freeway: {listed}; or all")
    if freeway is None:
        return {way.id for way in main}
    if named := {way.id for way in main if plain(freeway) in map(plain, way.names)}:
        return named
    if roads.keeps_ids and (chosen := roads.ways.get(freeway)) and chosen.role is Role.FREEWAY:
        return {way.id for way in main if way.names[:1] == chosen.names[:1]}
    hint = f"it has {listed}" if km else "its roads have no names, so give the id of an edge, or no --freeway"
    raise InputError(f"this map has no freeway {freeway!r}; {hint}", place="--freeway")

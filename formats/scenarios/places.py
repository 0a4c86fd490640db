"""Links in the road's own words: street names and postmiles."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from string import ascii_letters

from ...dynamics.scenario import Link, LinkKind, Scenario
from ...errors import InputError
from ..files.names import Names, listed
from ..files.tables import Row, read_table
from ..files.text import File
from .validation import did_you_mean

_ALIASES = {"link": "link_id", "station": "station_id", "id": "station_id", "street": "name"} | dict.fromkeys(
    ("abs_pm", "pm", "milepost"), "postmile"
)


def find_link(scenario: Scenario, text: str, *kinds: LinkKind) -> Link:
    """The link of one of these kinds that has this id, or else this name."""
    wanted = " or ".join(kind.value.replace("_", "-") for kind in kinds) + " link" * (
        LinkKind.MAINLINE in kinds
    )
    links = [link for link in scenario.links if link.kind in kinds]
    if (link := scenario.link.get(Names(scenario.link).spelt(text))) and link.kind in kinds:
        return link
    named = [each for each in links if each.name.casefold().split() == text.casefold().split()]
    if len(named) > 1:
        raise InputError(f"{text!r} is the name of links {listed(k.id for k in named)}; give the id")
    if named:
        return named[0]
    if link:
        raise InputError(f"link {link.id} is no {wanted}, but of type {link.kind.value}")
    hint = did_you_mean(text, [word for each in links for word in (each.id, each.name) if word])
    raise InputError(f"the road has no {wanted} {text!r}{hint}")


def postmile_of(row: Row, column: str = "postmile") -> float | None:
    """Caltrans writes R24.96 for a realigned stretch. A postmile moves no traffic, so none is an error."""
    try:
        return row.table.parse_number(row.text(column).strip(ascii_letters + " "))
    except InputError:
        return None


def with_names(scenario: Scenario, file: File, stations: Mapping[str, str]) -> Scenario:
    """From a table of links or of stations, such as PeMS's metadata. `stations` has the link of each."""
    table = read_table(file, [("link_id", "station_id"), ("name", "postmile")], _ALIASES)
    by_link = "link_id" in table.position
    known = {id_: id_ for id_ in scenario.link} | ({} if by_link else dict(stations))
    ids, links, strays = Names(known), dict(scenario.link), []
    for row in table:
        if (id_ := ids.find(text := row.text("link_id" if by_link else "station_id"))) is None:
            strays.append(text)
            continue
        link, postmile = links[known[id_]], postmile_of(row)
        postmile = link.postmile if postmile is None else postmile
        links[link.id] = replace(link, name=row.text("name") or link.name, postmile=postmile)
    if len(strays) == len(table):
        raise table.error(f"none of these {'links' if by_link else 'stations'} is on {scenario.name}")
    notes = [f"{table.name} names links that the road lacks: {listed(strays)}"] if by_link and strays else []
    return replace(scenario, links=tuple(links.values()), notes=(*scenario.notes, *notes))


def links_between(scenario: Scenario, first: str, last: str) -> list[Link]:
    """The mainline from one ramp or link to another, by the fewest links.

    Where both ramps of a street have its name, this runs from its on-ramp and to its off-ramp.
    """

    def find(text: str, *kinds: LinkKind) -> Link:
        for kind in kinds:
            if any(k.kind is kind and k.name.casefold() == text.casefold() for k in scenario.links):
                return find_link(scenario, text, kind)
        return find_link(scenario, text, *kinds)

    start = find(first, LinkKind.ON_RAMP, LinkKind.OFF_RAMP, LinkKind.ENTRANCE, LinkKind.MAINLINE)
    end = find(last, LinkKind.OFF_RAMP, LinkKind.ON_RAMP, LinkKind.MAINLINE)
    cells = [link for link in scenario.links if link.kind is LinkKind.MAINLINE]
    node, goal = start.from_node or start.to_node, end.to_node or end.from_node
    paths = deque([link] for link in cells if (link is start if start in cells else link.from_node == node))
    seen = {path[0].id for path in paths}
    while paths:
        path = paths.popleft()
        if path[-1] is end if end.kind is LinkKind.MAINLINE else path[-1].to_node == goal:
            return path
        ways = [link for link in cells if link.from_node == path[-1].to_node and link.id not in seen]
        seen.update(link.id for link in ways)
        paths.extend([*path, link] for link in ways)
    raise InputError(f"no mainline leads from {first!r} to {last!r}; give them in the order of travel")

"""Dividing long links into several cells."""

from dataclasses import replace

from .scenario import Link, LinkKind, Scenario


def subdivide(scenario: Scenario, cell_km: float) -> Scenario:
    """Replace each mainline link by as many equal links of at least `cell_km` as fit: ID#1, ID#2, …"""
    pieces = {link.id: _pieces(link, cell_km) for link in scenario.links}
    return replace(
        scenario,
        links=tuple(piece for row in pieces.values() for piece in row),
        splits={(pieces[a][-1].id, pieces[b][0].id): share for (a, b), share in scenario.splits.items()},
        events=tuple(
            replace(event, link=piece.id) for event in scenario.events for piece in pieces[event.link]
        ),
        dt_s=None,
    )


def _pieces(link: Link, cell_km: float) -> list[Link]:
    count = int(link.length_km / cell_km + 1e-9) if link.kind is LinkKind.MAINLINE else 1
    if count <= 1:
        return [link]
    nodes = [link.from_node, *(f"{link.id}#{number}" for number in range(1, count)), link.to_node]
    return [
        replace(
            link,
            id=f"{link.id}#{index + 1}",
            from_node=nodes[index],
            to_node=nodes[index + 1],
            length_km=link.length_km / count,
            initial_veh=link.initial_veh / count,
        )
        for index in range(count)
    ]

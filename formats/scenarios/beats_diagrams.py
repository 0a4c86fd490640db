"""The diagram of a BeATS link over time, from its profile and the events that change it or its lanes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...dynamics.scenario import Link
from .draft import DEFAULT_FREE_SPEED_KM_H, DEFAULT_LANE_CAPACITY_VEH_H, Diagram, Draft


@dataclass(frozen=True)
class Change:
    """One entry in a link's history. Values are per lane, in our units, by their names in the file."""

    time_s: float
    kind: str  # "profile", "fundamental_diagram" or "link_lanes"
    values: Mapping[str, float]
    reset: bool = False
    description: str = ""


def with_diagram(link: Link, changes: list[Change], draft: Draft) -> Link:
    """The link with its first diagram; each later change of diagram or lanes becomes an event."""
    history = sorted(changes, key=lambda change: change.time_s)
    first = next((change for change in history if change.kind == "profile"), None)
    nominal = first.values if first else {}
    if first is None and link.id in draft.demands and link.lanes > 0:
        # A default must not become a bottleneck that the file does not have.
        peak = draft.demands[link.id].values.sum(axis=1).max() / link.lanes
        nominal = {"capacity": max(DEFAULT_LANE_CAPACITY_VEH_H, float(peak))}
    diagram = current = _diagram(nominal, link.lanes)
    drop = nominal.get("capacity_drop", 0.0) * link.lanes
    share = min(drop / diagram.capacity_veh_h, 1.0) if drop and diagram.capacity_veh_h > 0 else None
    link = replace(link, capacity_drop=share, **diagram._asdict())
    lanes, override = link.lanes, dict[str, float]()
    for change in history:
        if change.kind == "profile":
            nominal = change.values
        elif change.kind == "link_lanes":
            lanes = (link.lanes if change.reset else lanes) + change.values["lanes"]
        else:
            override = {} if change.reset else {**override, **change.values}
        shape = _diagram(nominal, 1.0)  # an event keeps what it does not mention
        kept = {"congestion_speed": shape.wave_speed_km_h, "jam_density": shape.jam_density_veh_km}
        if (changed := _diagram({**nominal, **kept, **override} if override else nominal, lanes)) != current:
            draft.events.append(changed.event(change.time_s, link.id, change.description))
            current = changed
        if changed.capacity_veh_h > 0:
            later = {**nominal, **override}.get("capacity_drop", 0.0) * lanes
            draft.note_drop(link, min(later / changed.capacity_veh_h, 1.0))
    return link


def _diagram(lane: Mapping[str, float], lanes: float) -> Diagram:
    free, wave, jam = (
        lane.get("free_flow_speed", DEFAULT_FREE_SPEED_KM_H),
        lane.get("congestion_speed"),
        lane.get("jam_density"),
    )
    peak = jam * free * wave / (free + wave) if jam and wave and free + wave else DEFAULT_LANE_CAPACITY_VEH_H
    one = Diagram.completed(lane.get("capacity", peak), free, wave, jam)
    return one._replace(
        capacity_veh_h=one.capacity_veh_h * lanes, jam_density_veh_km=one.jam_density_veh_km * lanes
    )

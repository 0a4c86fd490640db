"""Demand from sparse counts: balanced over the network, and spread over the day by a profile."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...dynamics.scenario import Array, Link, LinkKind, Scenario
from ...errors import InputError
from ..detectors.loops import Loop
from ..files.clock import format_clock
from ..files.names import listed
from ..files.stamps import DAY_S
from ..files.text import File
from ..files.workbook import Content
from ..scenarios.validation import Findings
from .balance import Balance, Targets
from .profile import SLOT_S, Day, with_flows
from .reading import Count, read_counts

_RAMP_VEH_H = 650.0  # on one lane of a usual ramp, where the freeway is full
_CONNECTOR_LOAD = 0.6  # of the freeways'
_COUNT_ERROR, _LEAST_ERROR_VEH_H = 0.03, 10.0
_FIRM, _LOOSE = 0.03, 0.25  # how far capacity gives way to rough readings, and to true counts
_DOUBTFUL = 3.0  # errors from the balanced flow
_MISSED, _DISAGREE = "the balanced flows differ from the counts", "counts that disagree with their neighbours"
_HEADER = ("link_id", "time", "minutes", "counted_veh_h", "balanced_veh_h")


def with_counts(
    scenario: Scenario,
    files: Sequence[File],
    load: float | None,
    day: Day,
    stations: Mapping[str, str],
    loops: Sequence[Loop],
) -> tuple[Scenario, Content]:
    """With the table of each count beside its balanced flow.

    `load` is the flow in the busiest hour, as a share of capacity, of freeways far from any count.
    """
    findings = Findings(scenario.file or scenario.name)
    counts = read_counts(files, scenario, stations, loops, findings)
    counts, weights = _on_day(counts, day, findings)
    index = {link.id: place for place, link in enumerate(scenario.links)}
    places = np.array([index[count.link] for count in counts], dtype=int)
    counted, seconds = np.array([(count.flow_veh_h, count.seconds) for count in counts]).reshape(-1, 2).T
    levels = weights.sum(axis=1)  # of each count's time, where the busiest hour is 1
    # Vehicles arrive at random, so a short count is a rough one.
    errors = np.sqrt((_COUNT_ERROR * counted) ** 2 + np.maximum(counted, 3600 / seconds) * 3600 / seconds)
    seen = Targets(places, counted / levels, np.maximum(errors, _LEAST_ERROR_VEH_H) / levels)
    capacity = np.array([k.capacity_veh_h if k.kind is not LinkKind.OFF_RAMP else 0 for k in scenario.links])
    is_road = np.array(
        [k.kind is LinkKind.MAINLINE and not _is_connector(k, scenario) for k in scenario.links]
    )
    if load is None:
        loads = (seen.flow_veh_h / np.maximum(capacity[places], 1))[is_road[places]]
        load = max(float(np.median(loads)), 0.01) if len(loads) else 0.7
    balance, usual = Balance(scenario), _usual(scenario, load)
    limits = _limits(scenario, capacity, seen, levels, seconds, load)
    give = _FIRM if counts and seconds.max() < SLOT_S else _LOOSE
    links, turns = (
        np.tile(f[:, None], len(day.share)) for f in balance.solve(_joined(usual, seen), limits, give)
    )
    # A count of a quarter hour or more also has a say in its own time, beyond the profile's.
    timed = np.array([k.start_s is not None and SLOT_S <= k.seconds < DAY_S for k in counts], dtype=bool)
    covering, around = (weights > 0) & timed[:, None], links[:, 0].copy()
    for members in np.unique(covering.T, axis=0) if timed.any() else ():
        if members.any():
            slots, mine = (members == covering.T).all(axis=1), Targets(*(each[members] for each in seen))
            near = usual._replace(
                flow_veh_h=around, error_veh_h=usual.error_veh_h * around / usual.flow_veh_h + 1
            )
            flows = balance.solve(_joined(near, mine), np.full(len(limits), np.inf), give)
            links[:, slots], turns[:, slots] = (flow[:, None] for flow in flows)
    balanced = (links[places] * weights).sum(axis=1)
    _describe(counts, balanced, seen.error_veh_h * levels, findings)
    origin = f"freeways are loaded to {100 * load:.0f} % of capacity in the busiest hour"
    if counts:
        where = f"{len(set(places.tolist()))} of {len(index):,} links"
        origin = f"counts of {where} ({listed((Path(file).name for file in files), 3)}) were balanced"
    lasting = (note for note in scenario.notes if not note.startswith((_MISSED, _DISAGREE)))
    scenario = replace(scenario, notes=tuple(dict.fromkeys((*findings.notes, *lasting))))
    rows = [
        (
            k.link,
            None if k.start_s is None else format_clock(k.start_s),
            k.seconds / 60,
            round(k.flow_veh_h),
            round(flow),
        )
        for k, flow in zip(counts, balanced.tolist(), strict=True)
    ]
    return with_flows(scenario, dict(zip(balance.turns, turns, strict=True)), day, origin), (_HEADER, rows)


def _on_day(counts: Sequence[Count], day: Day, findings: Findings) -> tuple[list[Count], Array]:
    """[count, slot] what each slot's flow, at the level of the busiest hour, adds to a count."""
    weights = np.zeros((len(counts), len(day.share)))
    for row, count in zip(weights, counts, strict=True):
        if count.start_s is None:
            row[day.share.argmax()] = 1.0
        elif count.seconds == DAY_S:
            row[:] = day.share / day.share.sum() / 24 / day.peak
        elif (inside := day.within(count.start_s, count.start_s + count.seconds)).any():
            row[:] = inside / inside.sum() * day.share / day.peak
    kept = weights.sum(axis=1) > 0
    outside = [format_clock(k.start_s or 0) for k, has in zip(counts, kept, strict=True) if not has]
    if counts and not kept.any():
        raise InputError(
            f"it has no traffic at the times of the counts: {listed(outside)}", place="--profile"
        )
    findings.note("counts at times for which the profile has no traffic are left out", outside)
    return [count for count, has in zip(counts, kept, strict=True) if has], weights[kept]


def _is_connector(link: Link, scenario: Scenario) -> bool:
    return bool(scenario.links[0].corridor) and not link.corridor


def _usual(scenario: Scenario, load: float) -> Targets:
    """Loose targets for every link, which decide what the counts leave open."""
    flows, errors = [], []
    for link in scenario.links:
        if link.kind in (LinkKind.ON_RAMP, LinkKind.OFF_RAMP):
            flows.append(load * _RAMP_VEH_H * link.lanes)
            errors.append(0.6 * flows[-1])
        else:
            flows.append(
                load * link.capacity_veh_h * (_CONNECTOR_LOAD if _is_connector(link, scenario) else 1)
            )
            errors.append(0.6 * flows[-1] / min(link.length_km or 0.5, 1.0) ** 0.5)
    return Targets(np.arange(len(flows)), np.array(flows), np.array(errors))


def _limits(
    scenario: Scenario, capacity: Array, seen: Targets, levels: Array, seconds: Array, load: float
) -> Array:
    """What was counted has passed, so no link was beyond its capacity then, unless a long count says so."""
    loads = seen.flow_veh_h / np.where(capacity[seen.links] > 0, capacity[seen.links], np.inf)
    most = max(load, 1 / levels.max(initial=0.0) if len(levels) else 1.0, *loads[seconds >= SLOT_S])
    limits = capacity * np.array([1.0 if link.kind is LinkKind.ON_RAMP else most for link in scenario.links])
    np.maximum.at(limits, seen.links[seconds >= SLOT_S], seen.flow_veh_h[seconds >= SLOT_S])
    return np.where(capacity > 0, limits, np.inf)


def _joined(*targets: Targets) -> Targets:
    return Targets(*map(np.concatenate, zip(*targets, strict=True)))


def _describe(counts: Sequence[Count], balanced: Array, errors: Array, findings: Findings) -> None:
    if not counts:
        return
    counted = np.array([count.flow_veh_h for count in counts])
    missed = np.abs(balanced - counted)
    share = missed.sum() / max(counted.sum(), 1.0)
    findings.note(f"{_MISSED} by {100 * share:.1f} %; the table balance has each")
    findings.note(
        f"{_DISAGREE} or with the capacity, on links",
        (counts[i].link for i in np.argsort(-missed / errors) if missed[i] > _DOUBTFUL * errors[i]),
    )

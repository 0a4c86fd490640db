"""A day that was not fitted, predicted from its counts at the road's boundary.

The road, and the demand and splits of the mean day, come from a fit to other days. Of the day itself the
prediction sees the counts on ramps and at the first station of each freeway: no other count, and no speed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..dynamics.history import usual as usual_day
from ..dynamics.scenario import Array, LinkKind, Profile, Scenario
from .balance import balance_series
from .first_guess import Neighbourhood, with_traffic
from .health import Detector, check_alone
from .result import Calibration, assess
from .survey import Survey, mean_of


@dataclass(frozen=True)
class HeldOut:
    """Both results are at the day's healthy mainline stations, less those that drove the prediction."""

    predicted: Calibration
    baseline: Calibration  # the mean readings of the fitted days stand for the model
    fitted_days: tuple[str, ...]


def predict(
    usual: Survey, fitted: Sequence[Scenario], detectors: list[Detector]
) -> tuple[Scenario, set[str]]:
    """The mean fitted day, changed as boundary counts differ from the `usual` day's; and their stations."""
    road, period_s = usual_day(fitted), usual.measured.period_s
    times = np.arange(road.start_s, road.end_s - 1, period_s)
    check_alone(detectors, road)
    today, boundary = {d.station: d.flow_veh_h for d in detectors if d.healthy}, _boundary(usual)
    changes: dict[str, list[Array]] = {}
    for d in (d for d in boundary if d.station in today):
        changes.setdefault(d.link, []).append(today[d.station] - d.flow_veh_h)
    counts = {d.link: usual.flows[d.link] for d in boundary}
    for link, change in changes.items():
        counts[link] = np.maximum(counts[link] + np.nan_to_num(mean_of(change)), 0.0)
    before = with_traffic(road, usual.flows, times)
    after = with_traffic(road, balance_series(road.links, counts, usual.flows), times)

    def moved(profiles: Sequence[Profile], old: Profile, new: Profile) -> Array:
        mean = np.mean([profile.at(times) for profile in profiles], axis=0)
        return np.asarray(np.maximum(mean + new.at(times) - old.at(times), 0.0))

    demands = {
        k: moved([s.demands[k] for s in fitted], before.demands[k], after.demands[k]) for k in road.demands
    }
    splits: dict[tuple[str, str], Array] = {}
    for link, ways in road.turns.items():
        if pairs := [(link, way) for way in ways if (link, way) in before.splits]:
            shares = 1e-9 + np.array(
                [moved([s.splits[k] for s in fitted], before.splits[k], after.splits[k]) for k in pairs]
            )
            splits |= dict(zip(pairs, shares / shares.sum(axis=0), strict=True))
    clock = tuple(times.tolist())
    scenario = replace(
        road,
        demands={id_: Profile(clock, tuple(values.tolist())) for id_, values in demands.items()},
        splits={pair: Profile(clock, tuple(values.tolist())) for pair, values in splits.items()},
    )
    return scenario, {d.station for d in boundary}


def _boundary(usual: Survey) -> list[Detector]:
    """The healthy stations on ramps, and the nearest on the mainline to each entrance."""
    road, around = usual.road, Neighbourhood(usual.road.links, usual.mainline)
    entrances = [link for link in road.links if link.kind is LinkKind.ENTRANCE]
    cells = [cell for entrance in entrances for cell in around.leaving[entrance.to_node]]
    first = {detector.link for cell in cells if (detector := next(around.nearest(cell.id), None))}
    return [
        d
        for d in usual.detectors
        if d.healthy and (d.link in first or road.link[d.link].kind is not LinkKind.MAINLINE)
    ]


def score(
    scenario: Scenario, seen: set[str], usual: Survey, day: Survey, fitted_days: Sequence[str]
) -> HeldOut | None:
    """Set a prediction beside the stations that it has not `seen`. None if there are none."""
    others: Mapping[str, Detector] = {d.station: d for d in usual.detectors if d.status != "dead"}
    hidden = [d for d in day.mainline if d.station not in seen and d.station in others]
    if not hidden:
        return None
    predicted = assess(scenario, None, hidden, day.measured.period_s, "breakdown")
    means = (
        s._replace(
            model_flow_veh_h=others[s.station].flow_veh_h, model_speed_km_h=others[s.station].speed_km_h
        )
        for s in predicted.stations
    )
    return HeldOut(predicted, replace(predicted, stations=tuple(means)), tuple(fitted_days))

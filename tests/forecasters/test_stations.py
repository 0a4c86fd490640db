"""Speeds forecast at stations, on made-up days whose readings come from the plant."""

from dataclasses import replace

import numpy as np
import pytest

from rampmesh.dynamics.ctm import cell_model, simulate
from rampmesh.dynamics.examples import commute
from rampmesh.dynamics.examples.days import another_day
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Profile
from rampmesh.forecasters.stations import Stations, forecast_speeds

PAST = [another_day(commute(), "day", seed) for seed in range(3)]
HOURS = (7.5 * 3600, 8.5 * 3600)


def read(days):
    """At every other cell."""
    series = []
    for network in map(build_network, days):
        steps, start_s = round(300 / network.dt_s), network.scenario.start_s
        road = network.road(start_s, round((network.scenario.end_s - start_s) / network.dt_s))
        run = simulate(road, network.initial_vehicles, model=cell_model(network, "breakdown"), every=steps)
        flow, spent = run.flow[:, :20:2], run.spent[:, :20:2]
        series.append((12 * flow, 0.5 * 3600 / network.dt_s * flow / np.maximum(spent, 1e-9)))
    return Stations([link.id for link in network.cells[::2]], start_s, 300.0, *np.stack(series, axis=1))


@pytest.fixture(scope="module")
def busy_day():
    demands = {k: Profile(d.times_s, tuple(1.07 * v for v in d.values)) for k, d in commute().demands.items()}
    today = read([replace(commute(), demands=demands)])
    return today, forecast_speeds(PAST, read(PAST), today, *HOURS)


def test_a_growing_queue_is_forecast_better_than_by_history_or_persistence(busy_day):
    today, forecast = busy_day
    speeds = today.speed_km_h[0]
    guesses = np.array([forecast[0, :-6, 1], read(PAST).speed_km_h.mean(axis=0)[6:], speeds[:-6]])
    made = np.isfinite(guesses[0])
    ours, history, persistence = np.sqrt(((guesses - speeds[6:])[:, made] ** 2).mean(axis=1))
    assert ours < 0.85 * min(history, persistence)


def test_later_readings_change_no_earlier_forecast_and_gaps_leave_none_out(busy_day):
    today, forecast = busy_day
    period, speeds = round((8 * 3600 - today.start_s) / 300), today.speed_km_h.copy()
    speeds[:, period:, :5], speeds[:, period:, 5:] = 90.0, np.nan
    changed = forecast_speeds(PAST, read(PAST), today._replace(speed_km_h=speeds), *HOURS)
    assert np.array_equal(changed[:, :period], forecast[:, :period], equal_nan=True)
    assert np.isfinite(changed[:, period : period + 6]).all()
    assert changed[0, period, 0, :5].mean() > forecast[0, period, 0, :5].mean() + 10

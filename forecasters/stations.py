"""Speeds at real stations, forecast by the filter, the forecaster and the model that agents plan with."""

from collections.abc import Sequence

import numpy as np

from ..dynamics.ctm import State, simulate
from ..dynamics.estimation.ensemble import Estimator
from ..dynamics.estimation.online import Spread
from ..dynamics.estimation.stations import StationErrors, StationSensors
from ..dynamics.estimation.stations import Stations as Stations
from ..dynamics.history import matched, usual
from ..dynamics.network import build_network, choose_step
from ..dynamics.scenario import Array, Scenario
from ..errors import InputError
from ..protocols import Observation
from ..settings import Settings
from .history import History

_LEAD_S = 3600.0  # for which the filter runs before its first forecast
_SLOWEST_KM_H = 3.0
_MEMBERS = 128  # more than a plan can afford


def forecast_speeds(
    days: Sequence[Scenario],
    fitted: Stations,
    unseen: Stations,
    from_s: float,
    to_s: float,
    ahead_min: Sequence[int] = (15, 30),
    model: str = "breakdown",
    spread: Spread | None = None,
    errors: StationErrors | None = None,
) -> Array:
    """[unseen day, period, lead, station] the futures' mean km/h, in the period that starts so much later.

    Each is made from that day's periods up to and including its own. Those far from the hours between
    `from_s` and `to_s` are NaN. `days` are the history, and `fitted` has their readings at the same stations.
    """
    period_s, dt_s = unseen.period_s, min(map(choose_step, days))
    steps, leads = round(period_s / dt_s), [round(60 * minutes / period_s) for minutes in ahead_min]
    if abs(steps * dt_s - period_s) > 1e-6:
        raise InputError(f"its step of {dt_s:g} s does not divide the readings' {period_s:g} s", days[0].file)
    history = matched(days[0], days)[1]
    network, past = build_network(usual(history), dt_s), [build_network(day, dt_s) for day in history]
    sensors = StationSensors(network, [build_network(day, dt_s) for day in days], fitted, model, errors)
    estimator = Estimator(network, model, past, spread=spread or Spread(members=_MEMBERS), sensors=sensors)
    forecaster = History(network, past, Settings(hold=period_s), estimator)
    count, periods, stations = unseen.speed_km_h.shape
    times_s, origin_s = unseen.start_s + period_s * np.arange(periods), network.scenario.start_s
    first_s, released = from_s - 60 * max(ahead_min), np.full((steps, len(network.stores)), np.inf)
    heard = np.flatnonzero((times_s >= max(first_s - _LEAD_S, origin_s)) & (times_s < to_s))
    speeds = np.full((count, periods, len(leads), stations), np.nan)
    for day, rows in enumerate(np.concatenate([unseen.flow_veh_h, unseen.speed_km_h], axis=2)):
        for period in heard:
            estimator.today.weights = sensors.turn_to(times_s[period], unseen.speed_km_h[day, : period + 1])
            if period == heard[0]:
                estimator.begin(round((times_s[period] - origin_s) / dt_s), rows[period])
            estimator.advance(rows[period], released)
            if times_s[period] >= first_s:
                vehicles, hidden = estimator.members
                now, state = (
                    Observation(times_s[period] + period_s, {}),
                    State(vehicles, hidden if len(hidden) else None),
                )
                futures = forecaster.forecast(now, max(leads) * steps, vehicles.shape[1])
                spent = simulate(futures, state, model=estimator.model.cells, every=steps).spent
                speeds[day, period] = [sensors.speeds(spent[k - 1] / steps, k).mean(axis=1) for k in leads]
                speeds[day, period] += sensors.unexplained(
                    vehicles, unseen.speed_km_h[day, period], np.array(leads)
                )
    return np.maximum(speeds, _SLOWEST_KM_H)

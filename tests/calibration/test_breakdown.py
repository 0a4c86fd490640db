"""Calibration of the breakdown model and drawn days, on detectors simulated from a road that breaks down."""

from dataclasses import replace

import numpy as np
import pytest

import rampmesh
from rampmesh.calibration import road as fitting
from rampmesh.calibration.result import detector_series
from rampmesh.dynamics.drawn_days import TUNING, draw_day
from rampmesh.dynamics.examples import EXAMPLES
from rampmesh.dynamics.scenario import Event, LinkKind
from rampmesh.formats.files.clock import format_clock
from rampmesh.runs.api import read_days

ROAD = EXAMPLES["commute"]()
CELLS = [link for link in ROAD.links if link.kind is LinkKind.MAINLINE]


def day(capacity, events=()):
    def changed(link):
        wider = {name: capacity * getattr(link, name) for name in ("capacity_veh_h", "jam_density_veh_km")}
        return replace(link, **wider, capacity_drop=0.06, capacity_spread=0.0) if link in CELLS else link

    return replace(ROAD, links=tuple(map(changed, ROAD.links)), events=events)


CRASH = (
    Event(7 * 3600, CELLS[3].id, 0.6 * CELLS[3].capacity_veh_h),
    Event(7.5 * 3600, CELLS[3].id, 1.1 * CELLS[3].capacity_veh_h),
)
BEYOND = (
    Event(7.5 * 3600, CELLS[-1].id, free_speed_km_h=25.0),
    Event(8 * 3600, CELLS[-1].id, free_speed_km_h=CELLS[-1].free_speed_km_h),
)
TRUTH = {
    "2025-03-03": day(1.07),
    "2025-03-04": day(1.1),
    "2025-03-05": day(1.1, CRASH),
    "2025-03-06": day(1.1, BEYOND),
}


def time_lost(scenario, seed=0):
    flow, speed = detector_series(scenario, 300, "breakdown", seed)
    return (
        sum((flow[c.id] * c.length_km * (1 / speed[c.id] - 1 / c.free_speed_km_h)).sum() for c in CELLS) / 12
    )


@pytest.fixture(scope="module")
def readings(tmp_path_factory):
    """On the mainline alone."""
    chance, lines = np.random.default_rng(0), ["time,link_id,flow_veh_h,speed_km_h"]
    for date, truth in TRUTH.items():
        flows, speeds = detector_series(truth, 300, "breakdown", 9)
        for cell in CELLS:
            for period, pair in enumerate(zip(flows[cell.id], speeds[cell.id], strict=True)):
                flow, speed = pair * chance.normal(1, 0.02, 2)
                lines.append(
                    f"{date} {format_clock(ROAD.start_s + 300 * period)},{cell.id},{flow:.0f},{speed:.1f}"
                )
    (path := tmp_path_factory.mktemp("readings") / "d.csv").write_text("\n".join(lines))
    return path


@pytest.fixture(scope="module")
def folder(readings):
    rampmesh.calibrate(ROAD, readings, each_day=True, folds=0, drop=0.06).save(readings.parent / "days")
    return readings.parent / "days"


def test_fitted_days_lose_the_time_that_was_measured_with_any_luck(folder):
    for date, truth in TRUTH.items():
        fitted = rampmesh.read_scenario(folder / date)
        assert {fitted.link[cell.id].capacity_drop for cell in CELLS} == {0.06}
        lost = np.mean([time_lost(fitted, seed) for seed in range(3)])
        assert lost == pytest.approx(time_lost(truth, 9), rel=0.15)


def test_a_day_has_its_own_capacity_its_incident_and_its_queue_from_beyond(folder):
    poor, good, crash, beyond = (rampmesh.read_scenario(folder / date) for date in TRUTH)
    assert min(poor.link[c.id].capacity_veh_h / good.link[c.id].capacity_veh_h for c in CELLS) < 0.99
    lowest = min((e for e in crash.events if e.capacity_veh_h), key=lambda event: event.capacity_veh_h)
    assert lowest.link in (CELLS[3].id, CELLS[4].id) and lowest.time_s == 7 * 3600  # between two stations
    assert lowest.capacity_veh_h < 0.8 * crash.link[lowest.link].capacity_veh_h
    assert min(e.free_speed_km_h or 999 for e in beyond.events) == pytest.approx(25, rel=0.3)
    assert not any(event.free_speed_km_h for event in good.events)


def test_days_beyond_the_first_group_are_fitted_to_its_road(readings, monkeypatch):
    monkeypatch.setattr(fitting, "BATCH", 2)
    days = rampmesh.calibrate(
        ROAD, readings, each_day=True, folds=0, drop=0.06, iterations=40, in_one_process=True
    ).days
    assert len({tuple(link.wave_speed_km_h for link in each.scenario.links) for each in days.values()}) == 1
    assert all(each.errors().speed < each.unrefined.speed for each in days.values())


def test_drawn_days_scatter_as_the_fitted_ones_do(folder):
    real = [time_lost(truth, 9) for truth in TRUTH.values()]
    days = read_days(f"{folder}:1-12")
    drawn = [time_lost(each) for each in days]
    assert len(set(np.round(drawn))) == 12
    assert np.median(drawn) == pytest.approx(np.median(real), rel=0.2)
    assert 0.5 < np.std(drawn) / np.std(real) < 2
    assert days[4] == rampmesh.read_scenario(f"{folder}:5")
    assert days[4] != draw_day(read_days([folder / date for date in TRUTH]), 5, TUNING)


def test_a_drawn_day_can_be_stored(folder, tmp_path):
    rampmesh.convert(f"{folder}:3", out=tmp_path / "day")
    stored, drawn = map(rampmesh.read_scenario, (tmp_path / "day", f"{folder}:3"))
    assert time_lost(stored, 1) == pytest.approx(time_lost(drawn, 1), rel=1e-6)


@pytest.mark.parametrize(
    ("suffix", "message"),
    [
        ("", "name one, as"),
        (":0", "count from 1"),
        (":1-3", "one is needed"),
        ("/2025-03-03:1", "--each-day"),
    ],
)
def test_what_is_no_drawn_day(folder, suffix, message):
    with pytest.raises(rampmesh.InputError, match=message):
        rampmesh.read_scenario(f"{folder}{suffix}")


def test_a_drop_is_a_share(readings):
    with pytest.raises(rampmesh.InputError, match=r"7 % is 0\.07"):
        rampmesh.calibrate(ROAD, readings, each_day=True, drop=7)

"""Scoring a calibrated road on days that it has not seen."""

import json

import numpy as np
import pandas as pd
import pytest

import rampmesh
from rampmesh.calibration.criteria import check, geh
from rampmesh.calibration.forecast_scores import later, plain_forecasts, score
from rampmesh.cli.main import main

from .simulated_days import CELLS, FITTED, write

UNSEEN = {"2025-03-06": (4750.0,)}
HOURS = {"from_": "07:00", "to": "09:00", "drawn": 2}


def test_the_command_scores_the_forecasts_that_it_writes(calibrated, tmp_path, capsys):
    file, out = write(tmp_path / "d.csv", {"2025-03-05": FITTED["2025-03-05"]} | UNSEEN), tmp_path / "out"
    hours = ["--from", "07:00", "--to", "09:00", "--drawn", "2"]
    assert main(["validate", str(calibrated), file, *hours, "--out", str(out)]) == 0
    assert "fitted to are left out: 2025-03-05" in capsys.readouterr().err
    rows, summary = pd.read_csv(out / "forecast.csv"), json.loads((out / "summary.json").read_text())
    assert list(rows) == ["date", "time", "ahead_min", "station_id", "speed_km_h"]
    assert len(rows) == 24 * 2 * len(CELLS) and set(rows.date) == set(UNSEEN)
    rows = rows[(rows.ahead_min == 30) & (rows.time < "08:30")]
    due = pd.to_datetime(rows.date + " " + rows.time) + pd.Timedelta(minutes=30)
    read = pd.read_csv(file, parse_dates=["time"]).set_index(["time", "link_id"]).speed_km_h
    missed = rows.speed_km_h.to_numpy() - read[list(zip(due, rows.station_id, strict=True))].to_numpy()
    errors = {name: each["value"] for name, each in summary["forecasts"][1]["error_km_h"].items()}
    assert errors["model"] == pytest.approx(np.sqrt(np.mean(missed**2)), abs=0.01)
    assert errors["model"] < errors["persistence"]
    assert len(pd.read_csv(out / "criteria.csv")) == 4  # trip and flow, of the model and of history

    def validated():
        return rampmesh.run(f"{calibrated}:1", controller="none", plant="breakdown").realism.validated

    assert validated().model_km_h == errors["model"]
    (calibrated / "days.json").write_text((calibrated / "days.json").read_text() + " ")  # calibrated again
    assert validated() is None


def test_a_forecast_sees_no_later_reading(calibrated, tmp_path):
    def slower(date, cell, period, flow, speed):
        return (0.5 * flow, 0.5 * speed) if period > 20 and cell < "c5" else (flow, speed)

    plain, changed = (
        rampmesh.validate(calibrated, write(tmp_path / "d.csv", UNSEEN, *change), **HOURS).forecasts[30][0]
        for change in ((), (slower,))
    )
    np.testing.assert_array_equal(plain[:21], changed[:21])
    assert np.isfinite(plain[20]).all() and (plain[21] != changed[21]).any()


def test_what_cannot_be_validated(calibrated, tmp_path):
    with pytest.raises(rampmesh.InputError, match="was fitted to these days"):
        rampmesh.validate(calibrated, write(tmp_path / "d.csv", FITTED))
    with pytest.raises(rampmesh.InputError, match="give the folder that"):
        rampmesh.validate(calibrated / "2025-03-04", write(tmp_path / "d.csv", UNSEEN))


def test_the_regression_learns_that_a_queue_moves_upstream():
    noise = np.random.default_rng(0).normal(0, 10, (9, 80))
    speeds = 80 + noise[:, np.arange(60)[:, None] + np.arange(12)]  # a station gets its neighbour's speed
    forecasts = plain_forecasts(speeds[:8], speeds[8:], 2, np.ones(60, dtype=bool))
    scores = score({"model": forecasts["regression"], **forecasts}, later(speeds[8:], 2), 10)
    errors = {name: each.value for name, each in scores.error_km_h.items()}
    assert errors["regression"] < 0.5 * errors["history"] < 0.5 * errors["persistence"]
    assert scores.gain.value == pytest.approx(1 - errors["model"] / errors["history"])


@pytest.mark.parametrize(
    ("off", "met"),
    [
        ([0.1, -0.1] * 6, [1, 1, 1, 1]),
        ([1.7, -1.7] + [0] * 10, [0, 1, 1, 1]),  # σ is 0.82, and the other days are 1 away
        ([0] * 11 + [0.9], [1, 0, 1, 1]),  # in the longest trip
        ([1.1, -1.1] * 6, [1, 0, 0, 1]),
        ([0.4] * 12, [1, 1, 1, 0]),
    ],
)
def test_each_of_fhwas_criteria(off, met):
    days = np.arange(12.0) + np.array([[-1.0], [0.0], [1.0]])
    assert list(check("", days, 1, {"model": days[1] + off}).verdicts["model"].met) == met


def test_geh():
    assert geh(np.array([1100.0]), np.array([900.0])) == pytest.approx(200 / 1000**0.5)

"""What a run on a calibrated road says of the real one."""

import json
import shutil
from dataclasses import replace

import pytest

import rampmesh
from rampmesh.cli.main import main
from rampmesh.results.realism import AtStations, Realism, in_words

from .simulated_days import FITTED, day, simulated

DATE = "2025-03-04"


def run(scenario, **settings):
    return rampmesh.run(scenario, controller="none", **settings)


def test_a_fitted_day_stands_beside_its_readings_even_once_they_are_gone(calibrated, tmp_path):
    plant = json.loads((calibrated / "days.json").read_text()).get("plant", "linknode")
    result = run(calibrated / DATE, plant=plant, out=tmp_path / "out")
    (measured,) = result.realism.measured
    assert measured.delay_veh_h == pytest.approx(simulated(*FITTED[DATE])[0].delay_veh_h, rel=0.05)
    assert result.realism.simulated.delay_veh_h == pytest.approx(result.delay_veh_h, rel=0.05)
    page = (tmp_path / "out/report.html").read_text()
    assert all(
        words in page for words in ("Measured bottlenecks", "not been validated", "meters were running")
    )
    shutil.rmtree(calibrated)
    assert rampmesh.read_result(tmp_path / "out").realism == result.realism
    assert f"against {measured.delay_veh_h:,.0f} measured" in rampmesh.report(tmp_path / "out")[0].read_text()
    assert "only in the folder" in in_words([run(tmp_path / "out/scenario").realism])[0]


def test_the_drop_that_counts_twice_is_warned_of(calibrated, capsys):
    assert main(["run", str(calibrated / DATE), "--controller", "none", "--plant", "capacity-drop"]) == 0
    assert "counts twice" in capsys.readouterr().err
    assert run(day(), plant="capacity-drop").realism is None


def test_a_model_that_disagrees_and_queues_that_remain_are_warned_of(calibrated):
    fitted = rampmesh.read_scenario(calibrated / DATE)
    busier = {k: replace(d, values=tuple(1.1 * q for q in d.values)) for k, d in fitted.demands.items()}
    words = " ".join(in_words([run(replace(fitted, demands=busier, notes=()), to="08:00").realism]))
    assert "disagrees with the detectors on delay" in words and "Queues remain at 08:00" in words
    assert not run(fitted).realism.queued_veh


def test_damaged_readings_do_not_cost_the_run(calibrated):
    (calibrated / DATE / "fit.csv").write_text("time,station_id,flow_veh_h,speed_km_h\n06:00,c1,many,3\n")
    assert "fit.csv" in run(calibrated / DATE).realism.missing


@pytest.mark.parametrize(
    ("delays", "warned"),
    [([1450], False), ([2000], True), ([1450] * 10, True), ([300, 1100, 3000] * 4, False)],
)
def test_one_drawn_day_must_lie_among_the_real_ones_and_many_must_have_their_median(delays, warned):
    real = tuple(AtStations(delay, 10.0, 20.0) for delay in (600.0, 1000.0, 1500.0))
    runs = [
        Realism(f"road:{n}", True, "breakdown", 0.0, delay, 0.0, real, replace(real[0], delay_veh_h=delay))
        for n, delay in enumerate(delays)
    ]
    assert any("disagrees" in text for text in in_words(runs)) == warned


def test_a_comparison_stands_beside_each_days_readings(calibrated, tmp_path):
    days = [calibrated / date for date in FITTED]
    rampmesh.compare(days=days, controllers=["none"], out=tmp_path / "out", in_one_process=True)
    page = rampmesh.report(tmp_path / "out")[0].read_text()
    assert "vehicle-hours a day at the stations" in page and "Delay on each day" in page

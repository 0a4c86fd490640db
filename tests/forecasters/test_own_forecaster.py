import re
from pathlib import Path

import numpy as np
import pytest

import rampmesh


def forecaster(spoil):
    class Spoilt:
        def __init__(self, network, history, settings):
            self.network = network

        def forecast(self, seen, steps):
            return spoil(self.network.road(seen.time_s, steps))

    return Spoilt


def run(kind, **settings):
    return rampmesh.run("commute", from_="07:00", to="07:10", agents=2, forecaster=kind, **settings)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda road: [road._replace(arrivals=road.arrivals * np.nan)], "`arrivals` that is NaN on link"),
        (lambda road: [road._replace(capacity=-road.capacity)], "`capacity` that is negative"),
        (lambda road: [road._replace(split=road.split * 100)], "`split` that is too large"),
        (lambda road: [road.during(0, 3)], "the shape (3,"),
        (lambda road: road, "did not return a list"),
        (lambda road: [], "did not return a list"),
        (lambda road: None, "did not return a list"),
        (lambda road: road.demand, "AttributeError in test_own_forecaster.py"),
    ],
)
def test_its_fault_is_blamed_on_it(spoil, message):
    with pytest.raises(
        rampmesh.InputError, match=f"--forecaster: .*Spoilt, at 07:00, .*{re.escape(message)}"
    ):
        run(forecaster(spoil), in_one_process=True)


def test_also_in_an_agents_own_process(ray_running):
    with pytest.raises(rampmesh.InputError, match="Spoilt, at 07:00, gave `arrivals` that is NaN"):
        run(forecaster(lambda road: [road._replace(arrivals=road.arrivals * float("nan"))]))


def test_lists_do_as_well_as_arrays():
    def loose(road):
        yield road._replace(arrivals=road.arrivals.tolist(), split=np.asfortranarray(road.split))

    plain, other = (run(forecaster(f), in_one_process=True).delay_veh_h for f in (lambda road: [road], loose))
    assert other == plain


@pytest.mark.parametrize("sensors", ["exact", "detectors"])
def test_the_manuals_example_runs_from_a_scenarios_start_and_with_lost_readings(sensors):
    page, names = (Path(__file__).parents[2] / "docs/own-controller.md").read_text("utf-8"), {}
    exec(re.search(r"class Persistence.*?return \[road\]", page, re.S)[0], names)
    start_s = rampmesh.read_scenario("commute").start_s
    settings = {"controller": "central", "sensors": sensors, "detector_gaps": 0.5, "to": start_s + 1200}
    result = rampmesh.run("commute", forecaster=names["Persistence"], **settings)
    assert len(result.updates) == 2 and not result.faults

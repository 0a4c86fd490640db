"""The baselines that set speed limits, on the example with a jam wave."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rampmesh
from rampmesh.controllers.mtfc import Mtfc
from rampmesh.controllers.specialist import Specialist
from rampmesh.controllers.view import View
from rampmesh.dynamics.actuators import Rules, equip, lawful
from rampmesh.runs.api import job_of
from rampmesh.runs.run import played

ON_METANET = {"plant": "metanet", "actuators": "field"}


@cache
def job():
    return job_of("jam-wave", controller="none", sensors="exact", **ON_METANET)


def delay(name, tuned=None):
    return played(
        replace(job(), settings=replace(job().settings, controller=name), tuned=tuned)
    ).delay_veh_h.sum()


def test_both_save_delay_on_the_jam_wave():
    sites = Mtfc.textbook(job().brief)
    sites = sites._replace(target=1.7 * sites.target)  # METANET's critical density is so much higher
    assert max(delay("mtfc", sites), delay("specialist", Specialist.textbook(job().brief))) < 0.92 * delay(
        "none"
    )


@pytest.mark.study
@pytest.mark.parametrize("name", ["mtfc", "specialist"])
def test_they_do_so_from_detectors_once_they_have_tuned_themselves(name):
    result = rampmesh.run("jam-wave", controller=name, **ON_METANET)
    assert result.delay_veh_h < 0.95 * result.no_control.delay_veh_h


def specialists_limits(jammed_km, minutes=1):
    """[minute, cell] km/h, after a jam is seen in traffic of 3,600 veh/h."""
    network, settings = job().network, job().settings
    loops, equipment = np.zeros((1, 4, len(network.stores))), equip(network, Rules.of(settings))
    loops[0, 0], loops[0, 1] = 3600 / 360, 36.0
    loops[0, :2, jammed_km] = 2000 / 360, 120.0
    law = Specialist.law(network, settings, [Specialist.textbook(job().brief)])
    wishes = np.vstack([law(View(60.0 * m, loops[:, 1], loops[:, 2], loops)) for m in range(minutes)])
    np.testing.assert_allclose(lawful(equipment, wishes), wishes)
    return wishes[:, :20] * equipment.km_h


def test_specialist_limits_the_traffic_that_would_reach_the_jam_and_steps_drivers_down():
    # The tail moves at (60·18 − 1000) / (18 − 60) km/h, so 1.5 km close in 5.6 minutes, at km 14.3.
    # Traffic that gets there in that time at 60 km/h is now at km 8.7.
    limits = specialists_limits([15], 8)
    assert limits[0, 5:17] == pytest.approx([np.inf, 120, 100, 80, *[60] * 7, np.inf])
    assert np.isinf(limits[7, 14:]).all() and limits[7, 10] == pytest.approx(60)


def test_specialist_shows_nothing_without_a_jam_or_the_road_to_starve_it():
    assert np.isinf(specialists_limits([])).all() and np.isinf(specialists_limits([4])).all()

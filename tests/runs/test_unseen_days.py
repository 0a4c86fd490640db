"""Control with history: it knows nothing of the future, it keeps the agency's rules, and it saves delay."""

import json
from dataclasses import replace

import numpy as np
import pytest

import rampmesh
from rampmesh.controllers import CONTROLLERS
from rampmesh.dynamics.scenario import Event, LinkKind, Profile
from rampmesh.errors import InputError
from rampmesh.results.ramps import longest_ramp_wait_s

HOUR = 3600
TODAY, *HISTORY = (rampmesh.read_scenario(f"commute-{day}") for day in ("wednesday", "monday", "tuesday"))


def run(today=TODAY, history=HISTORY, **settings):
    usual = {"agents": 3, "schedule": "sync", "devices": "meters", "in_one_process": True}
    return rampmesh.run(today, history=history, **usual | settings)


def saved(result):
    return 1 - result.delay_veh_h / result.no_control.delay_veh_h


def changed_after(scenario, time_s):
    def later(profile, change):
        pairs = zip(profile.times_s, profile.values, strict=True)
        return Profile(
            profile.times_s, tuple(change(value) if at >= time_s else value for at, value in pairs)
        )

    leaving = {link.id for link in scenario.links if link.kind is LinkKind.OFF_RAMP}
    return replace(
        scenario,
        demands={id_: later(demand, lambda value: 1.6 * value) for id_, demand in scenario.demands.items()},
        splits={
            turn: later(share, lambda _, turn=turn: 0.03 if turn[1] in leaving else 0.97)
            for turn, share in scenario.splits.items()
        },
        events=(Event(time_s, "km-6", capacity_veh_h=3000),),  # announced in the file, but not to controllers
    )


@pytest.mark.parametrize(
    "settings",
    [{"controller": name} for name in CONTROLLERS if name != "none"]
    + [{"sensors": "detectors", "plant": "capacity-drop", "devices": "both"}, {"actuators": "ideal"}],
    ids=str,
)
def test_changing_the_day_after_a_time_changes_no_command_before_it(settings):
    time_s, window = 7.75 * HOUR, {"from_": "07:20", "to": "08:00"}
    today = TODAY
    if settings.get("controller") in ("mtfc", "specialist"):  # they need signs, and a jam wave
        today = rampmesh.read_scenario("jam-wave")
        settings = settings | {"history": [today], "plant": "metanet", "devices": "both"}
    usual, other = (run(day, **window, **settings) for day in (today, changed_after(today, time_s)))
    before = round((time_s - usual.start_s) / usual.dt_s)
    assert np.isfinite(usual.controls[:before]).any()
    assert np.array_equal(usual.controls[:before], other.controls[:before], equal_nan=True)
    assert not np.array_equal(usual.trace.vehicles[-1], other.trace.vehicles[-1])


@pytest.mark.parametrize("plant", ["linknode", "capacity-drop"])
def test_agents_save_what_one_planner_does_on_a_day_they_have_not_seen(plant):
    agents, central = (run(plant=plant, controller=name) for name in ("admm", "central"))
    assert saved(agents) > 0.95 * saved(central) > 0.05


@pytest.mark.parametrize("sensors", ["exact", "detectors"])
def test_wrong_history_and_an_incident_do_no_harm(sensors):
    def scaled(day, factor):
        demands = day.demands.items()
        return replace(
            day, demands={i: Profile(d.times_s, tuple(factor * v for v in d.values)) for i, d in demands}
        )

    for today, factor in ((TODAY, 1.2), (TODAY, 0.8), (rampmesh.read_scenario("incident"), 1.0)):
        assert saved(run(today, [scaled(HISTORY[0], factor)], sensors=sensors, controller="central")) > 0


@pytest.mark.parametrize("controller", ["central", "hero"])
def test_agency_rules_bind_every_controller(controller):
    rules = {"max_rate": 700, "max_wait": 120, "sign_hold": 300}
    free, bound = (run(controller=controller, **each) for each in ({}, rules))

    def extremes(result):
        return np.nanmax(result.controls[:, 20:]), longest_ramp_wait_s(result, result.trace)

    assert extremes(bound)[0] <= 2 * 700 + 1e-6 < extremes(free)[0]  # the ramps have two lanes
    assert extremes(bound)[1] <= 1.15 * 120 < 300 < extremes(free)[1]


def test_a_sign_stands_for_the_least_time_whatever_a_controller_asks():
    class Restless:
        def __init__(self, network, forecaster, settings):
            self.limit = 80

        def step(self, seen):
            self.limit = 170 - self.limit
            return rampmesh.Command(limits_km_h={"km-2": self.limit})

    result = run(controller=Restless, devices="both", sign_hold=170, to="07:00")
    changes = np.flatnonzero(np.diff(result.controls[:, 4]))
    assert len(changes) > 5 and np.diff(changes).min() * result.dt_s == 180


def test_the_summary_says_what_was_known(tmp_path):
    for name, history in (("history", HISTORY), ("perfect", ())):
        run(history=history, controller="alinea", to="06:40", out=tmp_path / name, report=False)
        assert json.loads((tmp_path / name / "summary.json").read_text())["forecast"] == name


def test_a_day_of_another_road_is_refused_with_the_links_that_differ():
    with pytest.raises(
        InputError, match=r"not the road of commute-wednesday: it lacks links km-0, .*it has links"
    ):
        run(history=["twelve-mile"])


def test_ramps_that_history_lacks_or_has_elsewhere_get_a_warning():
    day = HISTORY[0]
    links = [
        replace(link, to_node="n5") if link.id == "on-1" else link for link in day.links if link.id != "on-2"
    ]
    day = replace(day, links=tuple(links), demands={i: d for i, d in day.demands.items() if i != "on-2"})
    warnings = " ".join(run(history=[day], controller="central", to="06:40").scenario.notes)
    assert "lacks link on-2" in warnings and "has link on-1 in another place" in warnings

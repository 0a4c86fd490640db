"""What is learned from trial runs of a plant: the controllers' diagrams, and ALINEA's settings."""

from dataclasses import replace

import pytest

import rampmesh
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Profile
from rampmesh.plants.cells import CellPlant
from rampmesh.runs import fitting
from rampmesh.runs.setup import prepare
from rampmesh.settings import Settings

MERGE = rampmesh.read_scenario("merge")


def slower(network, start_s, settings):
    """The scenario says 100 km/h and 4000 veh/h; this road has 85 and 3600."""
    diagram = {"free_speed_km_h": 85, "capacity_veh_h": 3600, "jam_density_veh_km": 3600 / 85 + 3600 / 20}
    links = tuple(replace(link, **diagram) if link.kind == "mainline" else link for link in MERGE.links)
    return CellPlant(build_network(replace(MERGE, links=links)), start_s, replace(settings, plant="linknode"))


def model_of(day=MERGE, **settings):
    job = prepare(day, Settings(**settings), None, None, closed_loop=True)
    return job.is_fitted and job.known.scenario.link


def test_the_plants_true_diagram_is_found():
    links = model_of(plant=slower)
    assert links["main-5"].capacity_veh_h == pytest.approx(3600, rel=0.01)
    assert links["main-4"].capacity_veh_h >= 3600  # it heads the queue, but the merge is the bottleneck
    assert links["main-6"].free_speed_km_h == pytest.approx(85, rel=0.01)
    queued = links["main-4"].jam_density_veh_km - 2000 / links["main-4"].wave_speed_km_h  # at 2000 veh/h
    assert queued == pytest.approx(3600 / 85 + 1600 / 20, rel=0.05)


def test_a_bottlenecks_capacity_is_what_its_queue_discharges():
    def dropping(network, start_s, settings):
        return CellPlant(network, start_s, replace(settings, plant="capacity-drop"))

    assert model_of(plant=dropping)["main-5"].capacity_veh_h == pytest.approx(0.9 * 4000, rel=0.02)
    steady = {"entrance": Profile.constant(2800), "on-1": Profile.constant(200)}
    day = replace(MERGE, demands=steady | {"on-2": Profile((0, 7.5 * 3600), (1800, 2100))})
    link = model_of(day, plant=dropping, model="capacity-drop")["main-5"]
    assert link.capacity_veh_h == pytest.approx(3900, rel=0.01)  # all that it was seen to carry
    assert link.capacity_veh_h * (1 - link.capacity_drop) == pytest.approx(0.9 * 4000, rel=0.02)


def test_diagrams_are_fitted_only_where_the_agents_model_is_not_the_plant():
    assert model_of(plant="metanet") and model_of(diagrams="fitted")
    assert not model_of() and not model_of(plant="metanet", model="metanet")
    assert not model_of(plant="metanet", diagrams="given")


def test_a_comparison_shares_its_surveys_and_makes_none_on_a_day_that_it_controls(monkeypatch):
    seeds, surveys, survey = [], [], fitting.survey
    monkeypatch.setattr(fitting, "survey", lambda *given: surveys.append(1) or survey(*given))

    def noting(network, start_s, settings):
        seeds.append(settings.seed)
        return slower(network, start_s, settings)

    rampmesh.compare(MERGE, controllers="alinea", seeds=2, plant=noting, to="07:10", tuning_runs=3)
    assert len(surveys) == 3
    assert min(seeds[:6]) > 1 and seeds[6:] == [0, 0, 1, 1]  # each run, and the same with no control


def test_trials_on_the_plant_find_what_the_model_cannot_show():
    """Metering pays on Hegyi's road only through the breakdown that METANET has."""
    settings = {"plant": "metanet", "controller": "alinea", "actuators": "field", "sensors": "exact"}
    on_model, on_plant = (rampmesh.run("hegyi", tuning_runs=runs, **settings) for runs in (0, None))
    assert on_plant.delay_veh_h <= on_model.delay_veh_h
    assert on_plant.delay_veh_h < on_plant.no_control.delay_veh_h - 10

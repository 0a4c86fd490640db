"""A report claims no more than is known, and compares like with like."""

import csv
import io
import re
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
import pytest

import rampmesh
from rampmesh.dynamics.examples.builder import Builder
from rampmesh.dynamics.scenario import Profile
from rampmesh.reports.comparison import comparison_document
from rampmesh.reports.publish import document_of
from rampmesh.reports.roadmap import lay_out
from rampmesh.reports.wording import give_or_take
from rampmesh.results.comparison import Comparison, Contender
from rampmesh.results.meters import rate_table
from rampmesh.results.ramps import longest_ramp_wait_s
from rampmesh.results.trips import entrants, trips

RULES = {"actuators": "field", "devices": "meters", "max_wait": 120, "storage": 200}


def first_screen(document):
    section = document.sections[0]
    text = " ".join([section.lead, *(f"{each.title}: {each.value.text}" for each in section.findings)])
    return text.replace("\xa0", " ")


def page_of(*results, folder, **options):
    return (
        rampmesh.report(*results, out=folder, **options)[0]
        .read_text(encoding="utf-8")
        .partition("<script")[0]
    )


def narrows(lanes=2, end_h=8.5):
    """For half an hour 5,400 veh/h come, a fifth of them leave, and 900 join where the road narrows."""
    road = Builder()
    for cell, width in enumerate((3, 3, 3, lanes)):
        road.mainline(f"cell-{cell}", f"n{cell}", f"n{cell + 1}", 1.0, width)
    road.entrance("in", "n0", 3, Profile((0.0, 7.5 * 3600), (5400.0, 0.0)))
    road.off_ramp("off", "cell-1", 0.2)
    road.on_ramp("on", "n3", Profile((0.0, 7.5 * 3600), (900.0, 0.0)))
    return road.scenario("narrows", 7, end_h)


@pytest.fixture(scope="module")
def alinea():
    return rampmesh.run("commute", controller="alinea", **RULES)


@pytest.mark.parametrize(
    ("figure", "text"),
    [
        ((1966.74, None), "1,970"),
        ((412.3, 87.0), "410 ± 90"),
        ((10.653, 1.24), "10.7 ± 1.2"),
        ((5.0, 0.001), "5.0 ± 0.1"),
    ],
)
def test_figures_are_rounded_to_what_is_known(figure, text):
    assert give_or_take(*figure).replace("\xa0", " ") == text


@pytest.mark.parametrize(
    ("ours", "theirs", "verdict"),
    [
        ([10.653], [10.638], "admm and alinea tie"),
        ([14.0], [10.0], "admm cuts delay most, by 14 %"),
        ([20.0, 5.0, 17.0], [10.0, 10.0, 10.0], "admm and alinea tie"),
        ([14.0, 14.5, 13.5], [10.0, 10.0, 10.0], "admm cuts delay most, by 14.0 ± 1.2 %"),
        ([9.0, -5.0, 5.0], [0.0, 0.0, 0.0], "no controller clearly cuts delay"),
    ],
)
def test_a_tie_is_called_a_tie(ours, theirs, verdict):
    runs = tuple(
        Contender(name, 0.0, seed, 100 - saved, saved, 1000, 0, 0, None, None, 100, 1000)
        for name, shares in (("admm", ours), ("alinea", theirs))
        for seed, saved in enumerate(shares)
    )
    assert verdict in first_screen(comparison_document(Comparison("road", 0, 3600, {}, runs)))


def test_runs_that_differ_by_a_hair_tie(alinea, tmp_path):
    hair = replace(alinea, trace=alinea.trace._replace(delay_veh_h=0.999 * alinea.trace.delay_veh_h))
    assert "a and b tie." in page_of(alinea, hair, labels="ab", folder=tmp_path)


def test_the_trips_from_all_entrances_add_up_to_the_travel_time():
    result = rampmesh.run(narrows(), controller="none")
    count, minutes = entrants(result, result.trace)
    assert count[-2:] == pytest.approx([2700, 450])
    assert count @ minutes / 60 == pytest.approx(result.total_travel_time_veh_h, rel=0.02)


def test_trips_that_the_end_cuts_short_still_count():
    """Or else the run with the longer queue would lose its slowest trips."""
    whole, cut, free = (
        rampmesh.run(road, controller="none") for road in (narrows(), narrows(2, 7.5), narrows(3, 7.5))
    )
    true, ours = trips(whole, whole.trace), trips(cut, cut.trace)
    assert len(ours.counted_min) == len(trips(free, free.trace).counted_min) > np.isfinite(ours.minutes).sum()
    expected = np.interp(ours.departure_s[: len(ours.counted_min)], true.departure_s, true.minutes).mean()
    assert abs(ours.mean_min - expected) < abs(np.nanmean(ours.minutes) - expected) / 3
    assert "rest on part of a peak" in first_screen(document_of(cut))
    assert "part of a peak" not in first_screen(document_of(whole))


def test_two_roads_keep_their_labels_and_are_not_averaged(tmp_path):
    results = [rampmesh.run(narrows(lanes), controller="none") for lanes in (2, 3)]
    overview = page_of(*results, labels=["as built", "widened"], folder=tmp_path).partition("</section>")[0]
    assert "as built" in overview
    assert "widened" in overview
    assert "Mean trip time over" not in page_of(*results, folder=tmp_path)
    days = [rampmesh.run(f"commute-{day}", controller="none") for day in ("monday", "tuesday")]
    assert "Mean trip time over" in page_of(*days, folder=tmp_path)


def test_the_downloaded_table_runs_keeps_the_wait_and_saves_what_it_says(alinea, tmp_path):
    link = re.search(
        r'download="time-of-day-rates.csv".*?href="data:.*?,(.*?)"', page_of(alinea, folder=tmp_path)
    )
    (tmp_path / "plan.csv").write_text(unquote(link[1]), encoding="utf-8", newline="")
    fixed = rampmesh.run("commute", controller=tmp_path / "plan.csv", **RULES)
    assert longest_ramp_wait_s(fixed, fixed.trace) <= 120 + fixed.dt_s
    saved = fixed.no_control.delay_veh_h - fixed.delay_veh_h
    assert rate_table(alinea).saved_veh_h == pytest.approx(saved, rel=0.35)

    assert first_screen(document_of(alinea.beside(fixed))).startswith("Control ties with the baseline")
    worse = replace(fixed, trace=fixed.trace._replace(delay_veh_h=2 * alinea.trace.delay_veh_h))
    assert "cuts delay by 50 % against the baseline" in first_screen(document_of(alinea.beside(worse)))


def test_a_comparison_ranks_meters_over_its_days_and_owns_up_to_overflows(tmp_path):
    days = ["commute-monday", "commute-tuesday"]
    options = {"history": "commute", "actuators": "ideal", "storage": 5, "from_": "07:00", "to": "08:00"}
    rampmesh.compare(
        days=days, controllers="alinea", in_one_process=True, report=False, out=tmp_path, **options
    )
    document = document_of(tmp_path)
    assert "outgrew a ramp's storage with alinea in 2 of 2 runs" in first_screen(document)
    bars = next(chart for chart in document.charts if chart.name == "meters").panels[0].marks[0]
    saved = [
        r.no_control.delay_veh_h - r.delay_veh_h for r in map(rampmesh.read_result, tmp_path.glob("runs/*"))
    ]
    assert abs(saved[0] / saved[1] - 1) > 0.1
    assert bars.values[-1] == pytest.approx(np.mean(saved), rel=0.02)

    link = re.search(
        r'download="the-meters-ranked.csv".*?href="data:.*?,(.*?)"', page_of(tmp_path, folder=tmp_path)
    )
    rows = list(csv.DictReader(io.StringIO(unquote(link[1]))))
    assert float(rows[-1]["Saved with those above, veh·h: ±"]) == pytest.approx(
        bars.high[-1] - bars.values[-1], rel=0.3
    )


def test_places_are_told_by_street_and_postmile():
    road = narrows()
    words = {"on": {"name": "Oak St", "postmile": 20.0}, "off": {"name": "Elm St", "postmile": 21.0}}
    named = lay_out(replace(road, links=tuple(replace(k, **words.get(k.id, {})) for k in road.links)))
    places = [named.place(named.scenario.link[link]) for link in ("cell-0", "cell-2", "on")]
    assert places == ["before Elm St, PM 23.0", "after Elm St, PM 21.0", "Oak St, PM 20.0"]
    assert named.extent({"cell-2", "cell-3"}) == "Elm St to Oak St, PM 21.0–19.0"
    assert dict(zip(named.axis.labels, named.axis.ticks, strict=True))["20"] == pytest.approx(3.0)

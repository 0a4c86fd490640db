"""What the report says first, and what an agency decides with."""

import re
from dataclasses import replace

import numpy as np
import pytest

import rampmesh
from rampmesh.cli.main import main
from rampmesh.dynamics.examples.builder import Builder
from rampmesh.dynamics.scenario import Profile
from rampmesh.reports.publish import document_of
from rampmesh.results.meters import rate_table
from rampmesh.results.replay import replay_of

WINDOW = {"from_": "07:00", "to": "08:30"}


def words(*results, tmp_path, **options):
    page = rampmesh.report(*results, out=tmp_path, **options)[0].read_text(encoding="utf-8")
    return re.sub(r"\s+", " ", re.sub("<.*?>", " ", page.partition("<main>")[2].partition("<script")[0]))


def chart(result, name):
    return next(chart for chart in document_of(result).charts if chart.name == name)


def with_links(result, **changes):
    """Each change is a function of the link."""
    links = {k.id: replace(k, **{n: f(k) for n, f in changes.items()}) for k in result.scenario.links}
    scenario = replace(result.scenario, links=tuple(links.values()))
    return replace(result, scenario=scenario, links=tuple(links[link.id] for link in result.links))


def constant(rates_veh_h):
    class Constant:
        def __init__(self, *_):
            pass

        def step(self, seen):
            return rampmesh.Command(rates_veh_h)

    return Constant


@pytest.fixture(scope="module")
def alinea():
    return rampmesh.run("commute", controller="alinea", actuators="field", **WINDOW)


@pytest.fixture(scope="module")
def throttled():
    """900 veh/h come to a meter that lets 600 through for half an hour, beside an empty mainline of 3 km."""
    road = Builder()
    for cell in range(3):
        road.mainline(f"cell-{cell}", f"n{cell}", f"n{cell + 1}", 1.0, 3)
    road.on_ramp("held", "n1", Profile.constant(900))
    road.on_ramp("free", "n2", Profile.constant(900))
    return rampmesh.run(road.scenario("plain", 7, 7.5), controller=constant({"held": 600, "free": 1500}))


def test_the_first_words_are_what_the_controller_knew(alinea, tmp_path):
    first = words(alinea, tmp_path=tmp_path).partition("Control cuts")[0]
    assert all(term in first for term in ("perfect forecast", "true counts", "field rules", "own model"))
    settings = {**alinea.settings, "plant": "metanet", "actuators": "ideal"}
    unseen = replace(alinea, forecast="history", history=("monday",), settings=settings)
    text = words(unseen, tmp_path=tmp_path)
    assert all(term in text for term in ("history only: monday", "saw detectors", "ideal meters"))
    assert "perfect forecast" not in text
    assert "perfect forecast of the day (a)" in words(alinea, unseen, labels="ab", tmp_path=tmp_path)


def test_warnings_stand_before_the_plots(alinea, tmp_path):
    doubtful = with_links(alinea, length_km=lambda link: 11.0 if link.id == "km-7" else link.length_km)
    doubtful = replace(doubtful, scenario=replace(doubtful.scenario, notes=("ignored: tolls",)))
    first = words(doubtful, tmp_path=tmp_path).partition("Delay and travel time")[0]
    assert "Cells longer than 10 km: km-7" in first
    assert "Ignored: tolls" in first


def test_a_baseline_that_wins_is_said_to(alinea, tmp_path):
    idle = replace(alinea, trace=alinea.no_control_trace, settings={**alinea.settings, "controller": "admm"})
    assert "A baseline wins." in words(alinea, idle, tmp_path=tmp_path)
    assert "A baseline wins." not in words(alinea, tmp_path=tmp_path)


def test_waits_queues_and_flows_are_those_worked_out_by_hand(throttled):
    links = throttled.frame("links").set_index("link")
    assert links.max_wait_min["held"] == pytest.approx(10, abs=0.3)  # whoever came at 07:20 leaves at 07:30
    assert links.max_wait_min["free"] == 0
    queues, flows = (
        {p.title[:4]: p.marks[1].y for p in chart(throttled, n).panels} for n in ("queues", "rates")
    )
    assert (queues["held"].max(), queues["free"].max()) == (pytest.approx(150, abs=1.5), 0)
    assert (np.nanmax(flows["held"]), np.nanmax(flows["free"])) == pytest.approx((600, 900))


def test_a_wait_beyond_its_limit_is_on_the_first_screen(throttled, tmp_path):
    for limit_s, is_over in ((240, True), (900, False)):
        limited = with_links(throttled, max_wait_s=lambda _, limit_s=limit_s: limit_s)
        assert ("longer than the limit at 1 ramp" in words(limited, tmp_path=tmp_path)) == is_over
        assert list(chart(limited, "ramps").panels[0].marks[-1].x) == [limit_s / 60]


def test_trips_add_up_to_the_time_on_the_road():
    """Little's law, on a road with one way in and one way out."""
    road = Builder()
    for cell, lanes in enumerate((3, 3, 3, 2)):
        road.mainline(f"cell-{cell}", f"n{cell}", f"n{cell + 1}", 1.0, lanes)
    demand = Profile((0.0, 7.5 * 3600), (5400.0, 0.0))
    road.entrance("in", "n0", 3, demand)
    result = rampmesh.run(road.scenario("drop", 7, 8.5), controller="none")
    trips = result.frame("trips")
    assert trips.trip_min.max() > 4 * trips.trip_min.min()
    mean_min = trips.trip_min[trips.time_s < 7.5 * 3600].mean()
    assert mean_min * 2700 / 60 == pytest.approx(result.total_travel_time_veh_h, rel=0.03)


def test_the_best_meter_saves_what_a_run_with_it_alone_does(alinea):
    meters = alinea.frame("meters")
    whole = alinea.no_control.delay_veh_h - alinea.delay_veh_h
    assert meters.saved_with_those_above_veh_h.iloc[-1] == pytest.approx(whole, rel=0.01)
    assert meters.saved_alone_veh_h.idxmax() == 0
    scenario = with_links(alinea, meter=lambda link: link.id == meters.link[0] if link.is_source else None)
    alone = rampmesh.run(scenario.scenario, controller="alinea", actuators="field", **WINDOW)
    saved = alone.no_control.delay_veh_h - alone.delay_veh_h
    assert meters.saved_alone_veh_h[0] == pytest.approx(saved, rel=0.15)


def test_a_meter_that_only_holds_drivers_up_is_given_no_saving(throttled, tmp_path):
    meters = throttled.frame("meters")
    assert list(meters.link) == ["held"]
    assert meters.saved_alone_veh_h[0] == pytest.approx(-150 * 0.5 / 2, rel=0.02)
    assert throttled.frame("timetable").empty
    assert "no meter saves any delay" in words(throttled, tmp_path=tmp_path)


def test_another_plant_gets_no_saving_from_our_model(alinea, tmp_path):
    foreign = replace(alinea, settings={**alinea.settings, "plant": "sumo"})
    assert foreign.frame("meters").saved_alone_veh_h.isna().all()
    assert "cannot be replayed" in words(foreign, tmp_path=tmp_path)
    assert replay_of(with_links(alinea, capacity_veh_h=lambda link: 0.9 * link.capacity_veh_h)) is None


def test_the_time_of_day_table_saves_what_it_says_at_the_roadside(alinea, tmp_path):
    rampmesh.report(alinea, out=tmp_path, format="csv")
    run = rampmesh.run("commute", controller=tmp_path / "report-timetable.csv", actuators="field", **WINDOW)
    saved = run.no_control.delay_veh_h - run.delay_veh_h
    assert saved > 0
    assert rate_table(alinea).saved_veh_h == pytest.approx(saved, rel=0.2)


def test_in_free_flow_one_more_vehicle_costs_its_own_trip(throttled):
    divided = replace(throttled, regions={k.id: "a" if k.id == "cell-0" else "b" for k in throttled.links})
    (line,) = chart(divided, "borders").panels[0].marks
    assert line.name == "a → b: cell-1, km 1.0"
    assert line.y[0] == pytest.approx(60 * 2 / throttled.links[0].free_speed_km_h, rel=1e-3)


def test_the_ramps_are_named_beside_the_diagrams(alinea):
    assert alinea.frame("meters").link[0] in [
        text.get_text() for text in rampmesh.plots(alinea)["speed"].axes[0].texts
    ]


def test_a_road_in_miles_is_reported_in_miles(tmp_path):
    rows = ["link_id,facility_type,from_node_id,to_node_id,length_mi,lanes,capacity,free_speed_mph"]
    (tmp_path / "link.csv").write_text(
        "\n".join([*rows, "in,entrance,,A,,2,2000,", "AB,mainline,A,B,2,2,2000,60"])
    )
    (tmp_path / "demand.csv").write_text("time,in\n07:00,1200\n07:15,1200")
    out = tmp_path / "out"
    assert main(["run", str(tmp_path), "--controller", "none", "--out", str(out)]) == 0
    speed, density = (chart(out, name) for name in ("speed", "density"))
    assert (speed.scale.unit, speed.panels[0].y.span) == ("mph", pytest.approx((0, 2)))
    assert speed.panels[0].marks[0].values[0, -1] == pytest.approx(60)
    assert density.panels[0].marks[0].values[0, -1] == pytest.approx(10, rel=1e-3)
    assert main(["report", str(out), "--units", "km"]) == 0
    assert "3.2 km" in (out / "report.html").read_text(encoding="utf-8")


def test_the_map_keeps_the_roads_shape_and_marks_the_best_meter(alinea):
    cells = [link.id for link in alinea.links if not link.is_source]

    def north_east(link):  # at 60° north, where a degree of longitude is half as long
        steps = (cells.index(link.id), cells.index(link.id) + 1) if link.id in cells else ()
        return tuple((10 + 0.006 * step, 60 + 0.003 * step) for step in steps)

    assert "map" not in rampmesh.plots(alinea)
    before, after = chart(with_links(alinea, geometry=north_east), "map").panels
    roads = [mark for mark in before.marks if mark.style == "road"]
    x, y = (np.concatenate([getattr(mark, axis) for mark in roads]) for axis in "xy")
    bar, label, arrow, names = before.marks[len(roads) :]
    assert np.ptp(bar.x) == float(label.notes[0].removesuffix(" km"))
    assert np.nanmax(y) - np.nanmin(y) == pytest.approx(0.003 * len(cells) * 111.2)
    assert np.diff(arrow.x)[0] == pytest.approx(np.diff(arrow.y)[0], rel=0.01)
    assert arrow.x[1] > arrow.x[0]
    assert len(names.notes) == sum(link.kind.value == "on_ramp" for link in alinea.links)
    assert np.nanmax(x) - np.nanmin(x) == pytest.approx(np.nanmax(y) - np.nanmin(y), rel=0.01)
    assert np.isfinite(x).sum() == 2 * len(cells)
    assert after.marks[-2].notes[0].startswith(f"1. {alinea.frame('meters').link[0]}")


def test_every_kind_of_result_has_plots_and_shows_itself(metered):
    from rampmesh.planning.routing import route_static

    comparison = rampmesh.compare("commute", controllers="none", to="06:40")
    assignment = rampmesh.assign(*rampmesh.read_network_and_trips("town"), gap=1e-2)
    routing = route_static(rampmesh.read_scenario("detour"))
    for result, plot in [
        (metered, "speed"),
        (comparison, "comparison"),
        (assignment, "flows"),
        (routing, "routing"),
    ]:
        assert rampmesh.plots(result)[plot].axes
        assert "data:image/png;base64,iVBOR" in (html := result._repr_html_())
        assert "<script" not in html
        assert "<i>" not in html
    assert f"{metered.delay_veh_h:,.1f}" in metered._repr_html_()
    with pytest.raises(rampmesh.InputError, match="Assignment"):
        rampmesh.report(assignment)

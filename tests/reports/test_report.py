import base64
import csv
import json
import re
import subprocess
import sys
from dataclasses import replace
from html import escape
from xml.etree import ElementTree

import numpy as np
import pytest

import rampmesh
from rampmesh.cli.main import main
from rampmesh.dynamics.examples.builder import Builder, peak
from rampmesh.reports.answer import runs_document
from rampmesh.reports.charts import Table
from rampmesh.reports.page import pack
from rampmesh.reports.publish import report_files, save
from rampmesh.reports.roadmap import lay_out
from rampmesh.reports.runs import default_labels
from rampmesh.reports.wording import rough

PLOTS = "totals trips meters speed density queues rates limits entrances ramps regions borders"
PLOTS += " convergence prices timeline solves"
QUIET = ["twelve-mile", "--controller", "none"]


def charts_of(*results):
    document = runs_document(results, default_labels(results, [None] * len(results)))
    return {chart.name: chart for chart in document.charts}


def own_text(page):
    return page.read_text(encoding="utf-8").partition("<script")[0]


def data_of(page):
    return json.loads(re.search(r'id="charts">(.*?)</script>', page.read_text(encoding="utf-8"))[1])


def test_the_answer_comes_first(controlled, metered, tmp_path):
    (page,) = rampmesh.report(controlled, metered, out=tmp_path / "both.html")
    first = own_text(page).partition("<figure")[0]
    for totals in (controlled.totals, metered.totals, controlled.no_control):
        assert f"{totals.delay_veh_h:,.1f}" in first
        assert f"{totals.total_travel_time_veh_h:,.1f}" in first
    assert "admm, actuators ideal" in first
    assert "alinea, actuators field" in first
    assert list(data_of(page)) == PLOTS.split()


def test_a_run_that_does_harm_says_so(controlled, tmp_path):
    swapped = replace(controlled, trace=controlled.no_control_trace, no_control_trace=controlled.trace)
    assert re.search(
        "Control raises delay by.*No control does better", own_text(rampmesh.report(swapped, out=tmp_path)[0])
    )


def test_the_diagrams_hold_all_the_traffic(controlled):
    """Density times lane-kilometres and hours is the time on the mainline; times speed, the distance."""
    charts, cells = charts_of(controlled), [not link.is_source for link in controlled.links]
    density, speed = (charts[name].panels[1].marks[0] for name in ("density", "speed"))
    bands = lay_out(controlled.scenario).bands
    lane_km = np.array([band.link.lanes if band.link else 0 for band in bands]) * np.diff(density.y)
    hours = density.values * np.outer(lane_km, np.diff(density.x) / 3600)
    assert np.nansum(hours) == pytest.approx(controlled.trace.vehicles[:-1, cells].sum() * 15 / 3600)
    assert np.nansum(hours * speed.values) == pytest.approx(0.6 * controlled.trace.flow[:, cells].sum())


def test_delay_by_region_adds_up(controlled):
    everywhere, mainline, ramps = (panel.marks for panel in charts_of(controlled)["regions"].panels)
    assert [sum(bars.values) for bars in everywhere] == pytest.approx(
        [controlled.no_control.delay_veh_h, controlled.delay_veh_h]
    )
    assert mainline[1].values + ramps[1].values == pytest.approx(everywhere[1].values)


def test_queues_keep_their_peak_and_stand_against_storage(metered):
    queues = {panel.title: panel.marks for panel in charts_of(metered)["queues"].panels}
    longest = max(np.max(marks[1].y) for marks in queues.values())
    assert metered.max_queue_veh - 8 < longest < metered.max_queue_veh  # less one step's arrivals
    assert queues["=1+1, km 4.8"][-1].y == [100, 100]  # two lanes of 50
    assert [mark.name for mark in queues["entrance"]] == ["no control", "alinea"]


def test_faults_are_on_the_timeline_of_their_agent(controlled):
    panel = charts_of(controlled)["timeline"].panels[0]
    assert (panel.marks[1].x, [panel.y.labels[row] for row in panel.marks[1].y]) == ([28800], ["r2"])


def test_the_first_screen_tells_of_faults_and_of_who_pays(controlled, tmp_path):
    text = own_text(rampmesh.report(controlled, out=tmp_path)[0])
    first = text.partition('class="cards"')[0]
    assert "faults were recorded in r2, at 08:00." in first
    links = controlled.frame("links").query("kind != 'mainline'")
    payer = (links.mean_trip_min - links.no_control_mean_trip_min).idxmax()
    wait = links.max_wait_min[payer]
    assert re.search(
        f"enter at {re.escape(escape(links.link[payer]))}.*they wait up to {wait:.1f} min", first
    )


def test_a_single_plan_shows_its_progress(controlled):
    update = controlled.updates[1]
    progress = charts_of(replace(controlled, updates=(update,)))["convergence"].panels[0].marks[0]
    assert list(progress.x) == [check["seconds"] for check in update.history]
    assert max(progress.y) == pytest.approx(update.predicted_no_control_veh_h - update.predicted_veh_h)


def test_diversions_stand_against_the_usual_split(metered):
    turn, usual = next((turn, p) for turn, p in metered.scenario.splits.items() if turn[1] == "south-1")
    ratios = np.where(np.arange(len(metered.controls)) < 20, 0.9, np.nan)
    steered = replace(metered, splits={turn: ratios})
    before, after = charts_of(steered)["splits"].panels[0].marks
    np.testing.assert_allclose(before.y, 100 * usual.values[0])
    np.testing.assert_allclose(after.y, 100 * ratios)
    assert steered.frame("splits").dropna().values[-1].tolist() == [27600 + 19 * 15, *turn, 0.9]


def test_events_are_marked_where_they_happen():
    result = rampmesh.run("incident", controller="none")
    _, events = charts_of(result)["speed"].panels[0].marks
    assert (events.x, events.y, events.notes[0]) == ([25200, 26400], [7.25, 7.25], "a crash on km-7")


def test_a_branch_counts_its_distance_from_where_it_leaves():
    road = lay_out(rampmesh.read_scenario("interchange"))
    main_route, branch = road.stretches
    assert [band.link.id.split("-")[0] for band in main_route] == ["west"] * 4 + ["north"] * 5 + ["east"] * 4
    assert [band.start for band in branch] == pytest.approx([2.4, 3.0, 3.6, 4.2, 4.8, 5.4])
    marks = {mark.label: mark.y for mark in road.landmarks({})}
    assert marks["on-ramp on-north"] == pytest.approx(4.8)
    assert marks["off-ramp off-south"] == branch[3].high
    assert "south-1 to south-6, joins at km 5.4" in marks


def ring():
    road = Builder()
    for cell in range(4):
        road.mainline(f"ring-{cell}", f"n{cell}", f"n{(cell + 1) % 4}", 1.0, 2)
    road.on_ramp("on", "n0", peak(300, 900, 7, 8))
    road.off_ramp("off", "ring-2", 0.5)
    return road.scenario("ring", 7, 8)


@pytest.mark.parametrize("scenario", ["ladder", "seven-roads", "detour", ring()])
def test_every_link_of_any_network_is_in_the_diagram_once(scenario):
    result = rampmesh.run(scenario, controller="none")
    field = charts_of(result)["speed"].panels[0].marks[0]
    shown = [label.partition(", km")[0] for label in field.rows if label]
    assert sorted(shown) == sorted(link.id for link in result.links if not link.is_source)
    assert (np.diff(field.y) > 0).all()


def test_runs_of_different_traffic_each_get_their_own_baseline(controlled, tmp_path):
    other = rampmesh.run("twelve-mile", controller="none")
    document = runs_document([controlled, other], ["a", "b"])
    table, *_ = document.sections[0].blocks
    assert isinstance(table, Table)
    baselines = [row[2] for row in table.rows if row[1].text == "no control"]
    assert baselines == [rough(result.no_control.delay_veh_h) for result in (controlled, other)]
    assert {"speed-1", "speed-2"} <= data_of(rampmesh.report(controlled, other, out=tmp_path)[0]).keys()


def test_runs_are_named_by_what_tells_them_apart(controlled):
    noisy = replace(controlled, settings={**controlled.settings, "noise": 0.1})
    assert default_labels([controlled, noisy], ["a", "b"]) == ["admm, noise 0", "admm, noise 0.1"]
    assert default_labels([noisy, noisy], ["a", "b"]) == ["admm (a)", "admm (b)"]
    assert default_labels([noisy, noisy], [None, None]) == ["admm (1)", "admm (2)"]


@pytest.mark.parametrize(("top", "size"), [(25.0, 1), (25.5, 2), (7e3, 4)])
def test_arrays_are_packed_to_their_decimals(top, size):
    values = np.array([-0.31, np.nan, 3.14, top])
    packed = pack(values, 1)
    codes = np.frombuffer(base64.b64decode(packed["bytes"]), f"<u{size}")
    unpacked = np.where(codes == 256**size - 1, np.nan, (codes + packed["least"]) / 10)
    np.testing.assert_allclose(unpacked, values.round(1))


def test_plots_and_tables_as_files(controlled, tmp_path):
    written = rampmesh.report(controlled, out=tmp_path, format="svg, csv", labels=["=label"])
    assert {path.name for path in written if path.suffix == ".svg"} == {
        f"report-{n}.svg" for n in PLOTS.split()
    }
    assert ElementTree.parse(tmp_path / "report-speed.svg").getroot().tag.endswith("svg")
    cells = [cell for path in tmp_path.glob("*.csv") for row in csv.reader(path.open()) for cell in row]
    assert {"'=1+1", "'=label", "<b>x</b>"} <= set(cells)
    assert not any(cell.startswith("=") for cell in cells)
    assert sorted(report_files(tmp_path)) == sorted(path.name for path in written)


def test_plots_from_python(controlled, metered):
    plots = rampmesh.plots(controlled, metered, labels=["$ours", "_theirs"])
    assert list(plots) == PLOTS.split()
    meshes = [axes.collections[0] for axes in plots["speed"].axes[:3]]
    assert {mesh.get_clim() for mesh in meshes} == {(0, 100)}
    assert plots["totals"]._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(KeyError, match="there are totals, trips"):
        plots["sped"]


def test_run_writes_a_report_and_leaves_no_stale_one(tmp_path, capsys):
    assert main(["run", *QUIET, "--out", str(tmp_path)]) == 0
    assert str(tmp_path / "report.html") in capsys.readouterr().out
    page = (tmp_path / "report.html").read_bytes()
    assert main(["report", str(tmp_path), "--format", "html,png", "--format", "pdf"]) == 0
    assert (tmp_path / "report.html").read_bytes() == page
    assert (tmp_path / "report-speed.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "report-speed.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "report-final.pdf").write_text("the user's own")
    assert main(["plan", *QUIET, "--at", "07:30", "--no-report", "--out", str(tmp_path)]) == 0
    assert [path.name for path in tmp_path.glob("report*")] == ["report-final.pdf"]


def test_a_result_outlives_a_failure_of_its_report(controlled, tmp_path, monkeypatch):
    save(controlled, tmp_path, with_report=True)
    monkeypatch.setattr("rampmesh.reports.publish.render", lambda document: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        save(controlled, tmp_path, with_report=True)
    assert rampmesh.read_result(tmp_path).totals == controlled.totals
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent"], "absent: no such folder"),
        (["."], "not a result folder"),
        (["run", "--format", "docx"], "--format: 'docx' is not one of html"),
        (["run", "--out", "paper.pdf"], "--format pdf"),
        (["run", "run", "--label", "one"], "--label: give one for each"),
        (["run", "--out", "run/controls.csv/page.html"], "is not a folder"),
    ],
)
def test_mistakes_get_one_message(arguments, message, metered, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save(metered, "run", with_report=False)
    assert main(["report", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_the_page_needs_no_heavy_library(tmp_path):
    save(rampmesh.run("twelve-mile", controller="none"), tmp_path, with_report=False)
    code = "import sys, rampmesh; rampmesh.report(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code, tmp_path], capture_output=True, text=True, check=True
    )
    assert not {"pandas", "matplotlib", "plotly", "numba", "scipy", "ray"} & set(loaded.stdout.split())


def test_a_run_with_no_control_loads_no_solver():
    code = "import sys, rampmesh; rampmesh.run('commute', controller='none'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"scipy.optimize", "networkx", "pandas", "ray"} & set(loaded.stdout.split())


def test_a_whole_day_stays_under_ten_megabytes(data, controlled, tmp_path):
    """With more to show than a real run has: every control on all day, and twelve very busy agents."""
    day = rampmesh.run(data / "aurora" / "I210W_20090526.xml", controller="none")
    names, random = [f"r{number}" for number in range(12)], np.random.default_rng(0)
    busy = {name: {"busy": random.random((400, 2)).tolist()} for name in names}
    times = 600.0 * np.arange(144)
    full = replace(
        day,
        settings=controlled.settings,
        regions={link.id: names[index % 12] for index, link in enumerate(day.links)},
        controls=2000 * random.random(day.controls.shape),
        updates=tuple(replace(controlled.updates[0], time_s=time, agents=busy) for time in times),
        prices=tuple(
            controlled.prices[0]._replace(crossing=f"r0>{link.id}", time_s=time)
            for time in times
            for link in day.links[:11]
        ),
    )
    for runs in (1, 6):
        assert rampmesh.report(*[full] * runs, out=tmp_path)[0].stat().st_size < 10e6

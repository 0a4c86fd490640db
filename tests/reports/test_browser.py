"""The page in Chromium, opened from a file as a reader would."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config
from playwright.sync_api import expect

import rampmesh
from rampmesh.reports.wording import rough

PATIENCE_MS = 180_000
expect.set_options(timeout=PATIENCE_MS / 6)


@pytest.fixture(scope="module")
def file(controlled, metered, tmp_path_factory):
    links = {
        link.id: replace(link, geometry=((8 + index / 100, 50.0), (8.01 + index / 100, 50.01)))
        for index, link in enumerate(controlled.scenario.links)
    }
    scenario = replace(controlled.scenario, links=tuple(links.values()))
    mapped = replace(controlled, scenario=scenario, links=tuple(links[link.id] for link in controlled.links))
    return rampmesh.report(mapped, metered, out=tmp_path_factory.mktemp("page"))[0]


@pytest.fixture(scope="module")
def desktop(opened, file):
    with opened(file, viewport={"width": 1280, "height": 900}) as page:
        yield page


@pytest.fixture(scope="module")
def phone(opened, file):
    with opened(file, viewport={"width": 375, "height": 740}, is_mobile=True, has_touch=True) as page:
        yield page


def pixel(plot, clock, y):
    """Where a time and a height of a plot are on the screen."""
    plot.evaluate("plot => plot.scrollIntoView({block: 'center'})")
    return plot.evaluate(
        """(plot, [clock, y]) => {
            const {xaxis, yaxis} = plot._fullLayout, corner = plot.getBoundingClientRect();
            return [corner.x + xaxis._offset + xaxis.d2p(xaxis.range[0].slice(0, 11) + clock),
                    corner.y + yaxis._offset + yaxis.d2p(y)];
        }""",
        [clock, y],
    )


@pytest.mark.parametrize(("device", "width"), [("desktop", 1280), ("phone", 375)])
def test_every_plot_is_drawn_and_fits_the_screen(request, device, width, controlled):
    page = request.getfixturevalue(device)
    plots = page.locator(".plot:visible").evaluate_all(
        "plots => plots.map(plot => [plot.querySelector('svg').getBoundingClientRect().right, "
        "plot.querySelectorAll('.trace, .hm image').length])"
    )
    assert len(plots) > 20
    assert all(right <= width and marks for right, marks in plots)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    expect(page.locator(".terms").get_by_text("perfect forecast")).to_be_in_viewport()
    expect(page.locator(".verdict")).to_be_in_viewport()
    expect(page.locator(".verdict")).to_contain_text(rough(controlled.no_control.delay_veh_h))
    first, second = (plot.bounding_box() for plot in page.locator("#speed .plot").all()[:2])
    assert (first["y"] == second["y"]) == (device == "desktop")


def test_hover_shows_the_simulated_speed_and_the_link_as_text(desktop, controlled):
    # The link is the eighth of 0.6 km. A minute's worth of pixels is aimed at, so the page says which step.
    desktop.mouse.move(*pixel(desktop.locator("#speed .plot").first, "08:05:30", 4.5))
    expect(desktop.locator("#speed .hovertext")).to_contain_text("<b>x</b>, km 4.2–4.8")
    speed, clock = re.match(
        r"(\d+) km/h(\d\d:\d\d)", desktop.locator("#speed .hovertext").text_content()
    ).groups()
    assert clock == "08:05"
    column, step = [link.id for link in controlled.links].index("<b>x</b>"), 25 * 4 + 2
    trace = controlled.no_control_trace
    true = trace.flow[step, column] / trace.vehicles[step, column] * 0.6 * 3600 / 15
    assert true < 50
    assert int(speed) == pytest.approx(true, abs=1)


def test_a_tap_shows_a_value_on_a_phone(phone):
    phone.touchscreen.tap(*pixel(phone.locator("#density .plot").first, "08:05:30", 4.5))
    expect(phone.locator("#density .hovertext")).to_contain_text("veh/km a lane08:05")


def test_names_stay_text(desktop):
    expect(desktop.locator("h1")).to_have_text("Pré <i>Sud</i>")
    expect(desktop.locator("#queues h4", has_text="</script><img src=a onerror=alert(1)>")).to_be_visible()
    expect(desktop.locator("#ramps .ytick", has_text="</script><img").first).to_be_visible()
    expect(desktop.locator("td", has_text="it said <b>no</b>")).to_be_visible()
    assert desktop.locator("main b, main img").count() == 0
    marker = desktop.locator("#speed .plot").first.locator(".subplot.x2y .trace").last.locator(".point").first
    marker.hover(force=True)
    expect(desktop.locator("#speed .hovertext")).to_have_text("off-ramp %{y} &amp; $x^$")


def test_the_map_is_to_scale_and_ramps_are_named(desktop):
    scales = desktop.locator("#map .plot").last.evaluate(
        "p => [p._fullLayout.xaxis._m, p._fullLayout.yaxis._m]"
    )
    assert abs(scales[0]) == pytest.approx(abs(scales[1]), rel=1e-3)
    expect(desktop.locator("#map .textpoint").first).to_have_text("1")
    expect(desktop.locator("#speed .annotation-text", has_text="=1+1").first).to_be_visible()


def test_the_manual_opens_offline_and_leads_to_the_how_to(browser, tmp_path):
    build(load_config(str(Path(__file__).parents[2] / "mkdocs.yml"), site_dir=str(tmp_path)))
    page, requests = browser.new_page(offline=True), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "index.html").as_uri(), timeout=PATIENCE_MS)
    assert page.locator("article img").evaluate("picture => picture.naturalWidth") > 0
    page.locator("article").get_by_role("link", name="start from a workbook").click(timeout=PATIENCE_MS)
    expect(page.locator("h1")).to_contain_text("Rank the meters of your road")
    page.close()
    assert [url for url in requests if not re.match("file|data|blob", url)] == []


def test_zooming_one_diagram_zooms_the_others(desktop):
    plots = desktop.locator("#density .plot")
    desktop.mouse.move(*pixel(plots.first, "07:50", 2))
    desktop.mouse.down()
    desktop.mouse.move(*pixel(plots.first, "08:10", 7), steps=4)
    desktop.mouse.up()
    expect(plots.last.locator("g.xtick").first).to_have_text(re.compile("07:5|08:00"))
    ranges = plots.evaluate_all(
        "plots => plots.map(p => String([p.layout.xaxis.range, p.layout.yaxis.range]))"
    )
    assert len(set(ranges)) == 1
    plots.last.hover()
    plots.last.get_by_role("button", name="Reset axes").click()
    expect(plots.first.locator("g.xtick").first).to_have_text("07:40")


def test_another_plan_can_be_chosen(desktop, controlled):
    fastest = min(controlled.updates, key=lambda update: update.solve_seconds)
    desktop.select_option("#solves select", index=len(controlled.updates) - 1)
    desktop.wait_for_selector("body[data-state=ready]")
    bars = desktop.locator("#solves .plot").evaluate("plot => plot.data[0].x.length")
    assert bars == sum(len(agent["busy"]) for agent in fastest.agents.values())


def test_the_slider_moves_a_networks_maps_through_time(opened, networked, tmp_path):
    with opened(rampmesh.report(networked, out=tmp_path)[0]) as page:
        shown = []
        for frame, time in (("0", "07:40–07:45"), ("7", "08:15–08:20")):
            page.locator("#map input").fill(frame)
            expect(page.locator("#map output")).to_have_text(time)
            page.wait_for_function("!document.querySelector('#map').wanted")
            notes = "plots => plots.map(plot => plot.data.slice(0, 4).flatMap(trace => trace.text).join())"
            shown.append(page.locator("#map .plot").evaluate_all(notes))
        assert all(before != after for before, after in zip(*shown, strict=True))
        assert "&lt;i&gt;North" in shown[0][0]


def test_a_keyboard_passes_the_plots_and_a_screen_reader_is_told_of_them(desktop, controlled):
    assert desktop.locator(".plot button").count() > 80
    assert (
        desktop.locator(".plot *").evaluate_all("all => all.filter(each => each.tabIndex >= 0).length") == 0
    )
    assert desktop.locator(".plot:not([role=img][aria-label])").count() == 0
    said = desktop.locator("#totals .plot").first.get_attribute("aria-label")
    assert f"no control {rough(controlled.no_control.delay_veh_h)}" in said


def test_a_toolbar_covers_no_bar(desktop):
    plot = desktop.locator("#meters .plot").first
    plot.hover()
    toolbar, area = (plot.locator(part).first.bounding_box() for part in (".modebar", ".nsewdrag"))
    assert toolbar["y"] + toolbar["height"] <= area["y"] + 1


def test_a_table_downloads_as_numbers_and_names_stay_text(desktop):
    with desktop.expect_download() as download:
        desktop.get_by_role("link", name="Download The meters, ranked").click()
    table = pd.read_csv(download.value.path(), encoding="utf-8-sig")
    assert "'=1+1" in set(table.Link)
    assert table["Saved alone, veh·h"].dtype.kind in "fi"


def test_it_prints_upright_with_every_column_and_every_folded_table(desktop, printed, tmp_path):
    text = printed(desktop, tmp_path / "report.pdf")
    for words in ("Every ramp in figures", "Over storage", "--horizon"):
        assert all(word in text for word in words.split())
    desktop.wait_for_selector("body[data-state=ready]:not(.printing)")
    assert desktop.locator("details[open]").count() == 0

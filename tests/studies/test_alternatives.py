"""Alternatives on a road whose queues can be worked out by hand."""

import json
import re
from dataclasses import replace

import pandas as pd
import pytest
from scipy import stats

import rampmesh
from rampmesh.cli.main import main
from rampmesh.dynamics.examples.builder import Builder
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Event, Profile
from rampmesh.dynamics.works import WorkZone, with_lanes, with_work_zone
from rampmesh.formats.scenarios.native import write_scenario
from rampmesh.reports.publish import document_of

SURPLUS_VEH_H = (300, 400, 500, 600, 700)
STUDY = """
days = ["day-*"]
[values]
currency = "$"
vehicle_hour = 20
days_a_year = 250
years = 10
discount_rate = "5 %"

[[alternative]]
name = "Third <lane>"
lane = { from = "Oak Street", to = "last" }
cost = 1_000_000
yearly_cost = 5000

[[alternative]]
name = "Resurfacing"
against = "Third <lane>"
work_zone = { links = ["narrow"], start = "07:00", end = "07:30" }

[[alternative]]
name = "Boom"
growth = "60 %"

[[alternative]]
name = "Fixed plan"
controller = "plan.csv"
storage = { "Oak Street" = 20 }
"""


def day(surplus_veh_h):
    """For half an hour, so many more come than two lanes carry. Then 3,000 veh/h, with 1,000 to spare."""
    road = Builder()
    for index, (name, lanes) in enumerate({"first": 3, "wide": 3, "narrow": 2, "last": 2}.items()):
        road.mainline(name, f"n{index}", f"n{index + 1}", 0.25, lanes)
    road.entrance("in", "n0", 3, Profile((0.0, 7.5 * 3600), (3500.0 + surplus_veh_h, 2500.0)))
    road.on_ramp("oak", "n2", Profile.constant(500))
    scenario = road.scenario("narrows", 7, 8.25)
    assert scenario.link["narrow"].capacity_veh_h == 4000
    links = (replace(link, name="Oak Street") if link.id == "oak" else link for link in scenario.links)
    return replace(scenario, links=tuple(links))


def delay_veh_h(surplus_veh_h):
    queue = surplus_veh_h / 2
    return queue * (0.5 + queue / 1000) / 2


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for surplus in SURPLUS_VEH_H:
        write_scenario(day(surplus), folder / f"day-{surplus}")
    (folder / "plan.csv").write_text("link,from,to,rate_veh_h\nOak Street,07:50,08:10,240\n")
    (folder / "study.toml").write_text(STUDY)
    return folder


@pytest.fixture(scope="module")
def appraisal(home):
    return rampmesh.alternatives(home / "study.toml", out=home / "out", in_one_process=True)


def first_screen(source):
    section = document_of(source).sections[0]
    text = " ".join([section.lead, *(f"{each.title}: {each.value.text}" for each in section.findings)])
    return text.replace("\xa0", " ")


def test_a_lane_saves_the_queue_with_students_interval(appraisal):
    before, after = ([d.delay_veh_h for d in appraisal[name].days] for name in ("Baseline", "Third <lane>"))
    assert before == pytest.approx(list(map(delay_veh_h, SURPLUS_VEH_H)), rel=0.06)
    assert max(after) < 0.01
    expected, gap = stats.ttest_rel(after, before).confidence_interval(), appraisal.difference("Third <lane>")
    assert (gap.mean - gap.margin, gap.mean + gap.margin) == pytest.approx(tuple(expected))


def test_reliability_is_of_all_days_departures(appraisal):
    base, wide = appraisal["Baseline"], appraisal["Third <lane>"]
    assert wide.level("planning_time_index") == pytest.approx(1, abs=0.01)
    longest = [max(each.trip_min) for each in base.days]
    assert longest[2] < base.level("p95_trip_min") < longest[4]
    gap = appraisal.difference("Third <lane>", "p95_trip_min")
    assert 0 < gap.margin < -gap.mean


def test_a_work_zone_builds_on_what_it_stands_against_and_has_no_yearly_worth(appraisal):
    """Closing the new lane through the peak brings the queue back, though it clears sooner."""
    queues = [surplus / 2 for surplus in SURPLUS_VEH_H]
    expected = [queue * (0.5 + queue / 3000) / 2 for queue in queues]
    assert [each.delay_veh_h for each in appraisal["Resurfacing"].days] == pytest.approx(expected, rel=0.15)
    worth = appraisal.worth("Resurfacing")
    assert worth.benefit_a_day.mean == pytest.approx(
        -20 * appraisal["Resurfacing"].level("delay_veh_h"), rel=0.01
    )
    assert worth.benefit_a_year is None


def test_works_scale_the_capacity_that_a_day_has_at_the_time():
    dip = replace(
        day(300), events=(Event(7.25 * 3600, "narrow", 3000.0), Event(7.75 * 3600, "narrow", 4000.0))
    )
    changed = with_work_zone(
        with_lanes(dip, ["narrow"], 2, None), ["narrow"], WorkZone(7.1 * 3600, 7.5 * 3600, 1)
    )
    network = build_network(changed, 7.5)
    capacity = network.road(7 * 3600, 480).capacity[[0, 80, 160, 280, 400], 2] * 480
    assert capacity == pytest.approx([8000, 6000, 4500, 6000, 8000])


def test_benefit_stands_against_the_annuity(appraisal, home):
    worth = appraisal.worth("Third <lane>")
    assert worth.cost_a_year == pytest.approx(129_504.57 + 5000)  # a million over ten years at 5 %
    assert worth.benefit_a_year.mean == pytest.approx(20 * 250 * appraisal["Baseline"].level("delay_veh_h"))
    table = pd.read_csv(home / "out" / "differences.csv").set_index(["alternative", "measure"])
    assert table.difference["Third <lane>", "benefit_cost_ratio"] == pytest.approx(worth.ratio.mean)
    assert re.match(
        r"“Third <lane>” cuts delay by 100.*It pays: the benefit is \S+ ± \S+ times", first_screen(appraisal)
    )


def test_demand_that_outgrows_the_model_is_said_to_and_not_priced(appraisal):
    assert appraisal.worth("Boom") is None
    assert re.findall("With “([^”]*)”, demand has outgrown", first_screen(appraisal)) == ["Boom"]


def test_a_plan_that_only_holds_drivers_up_is_shown_to(appraisal):
    plan = appraisal["Fixed plan"]
    assert (
        1 < plan.level("max_wait_min") - appraisal["Third <lane>"].level("max_wait_min") < 4
    )  # 20 at 500 veh/h
    text = first_screen(appraisal)
    assert "Metering: “Fixed plan” raises delay" in text
    assert "1 meter does harm: Oak Street" in text
    assert "With “Fixed plan”: Those who enter at Oak Street, km 0.5 lose most" in text
    assert "queues that start here: after Oak Street, km 0.5" in text


def test_the_folder_gives_the_same_report_and_damage_is_named(appraisal, home, tmp_path):
    assert first_screen(home / "out") == first_screen(appraisal)
    page = (home / "out" / "report.html").read_text(encoding="utf-8")
    assert "Third &lt;lane&gt;" in page
    assert "Third <lane>" not in page
    assert rampmesh.plots(appraisal)["comparison"].axes
    summary = json.loads((home / "out" / "summary.json").read_text())
    summary["alternatives"][1]["days"].pop()
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    (tmp_path / "scenario").symlink_to(home / "out" / "scenario")
    with pytest.raises(rampmesh.InputError, match=r"summary\.json.*damaged"):
        rampmesh.report(tmp_path)


def test_the_best_meters_are_chosen_on_history_and_then_run_as_a_user_would(tmp_path):
    window = {"from_": "07:00", "to": "08:30"}
    (tmp_path / "study.toml").write_text(
        'days = "commute-monday"\nhistory = "commute"\nfrom = "07:00"\nto = "08:30"\n'
        '[[alternative]]\nname = "One"\nmeters = 1\n'
    )
    one = rampmesh.alternatives(tmp_path / "study.toml", in_one_process=True)["One"]
    settings = {"controller": "alinea", "history": "commute", "devices": "meters", **window}
    assert one.meters == (rampmesh.run("commute", **settings).frame("meters").link[0],)
    today = rampmesh.read_scenario("commute-monday")
    today = replace(
        today, links=tuple(replace(k, meter=True) if k.id in one.meters else k for k in today.links)
    )
    assert one.level("delay_veh_h") == pytest.approx(rampmesh.run(today, **settings).delay_veh_h)


@pytest.mark.parametrize(
    ("top", "own", "message"),
    [
        ("", "growht = 0.1", "alternative 'A', growht: unknown key; did you mean 'growth'"),
        ("", "growth = 10", "growth: '10' is not a share"),
        ("", 'plant = "breakdown"', "plant: unknown key; it holds for all alternatives"),
        ("", "", "alternative 'A': it changes nothing"),
        (
            "",
            'meters = ["Oak Stret"]',
            "meters: the road has no on-ramp 'Oak Stret'; did you mean 'Oak Street'",
        ),
        ("", "meters = 1", "meters: the best meters must be chosen on other days"),
        ("", 'lane = { from = "last", to = "first" }', "lane: no mainline leads from 'last' to 'first'"),
        ("", 'work_zone = { links = ["last"], lanes = 2 }', "work_zone: link last has only 2 lanes"),
        ("", "growth = 0.1\ncost = 5", "values, vehicle_hour: is needed"),
        ("", 'growth = 0.1\nagainst = "B"', "against: no alternative above this one is called 'B'"),
        ("", "max_wait = -1", "alternative 'A', max_wait: -1 must be above zero"),
        ("", 'controller = "gone.csv"', "gone.csv"),
        ('history = "day-300"', "growth = 0.1", "days: day-300 is also among the history"),
    ],
)
def test_a_mistake_is_named_with_its_place(home, top, own, message, capsys):
    (home / "wrong.toml").write_text(
        f'days = ["day-300", "day-400"]\n{top}\n[[alternative]]\nname = "A"\n{own}\n'
    )
    assert main(["alternatives", str(home / "wrong.toml")]) == 2
    assert message in capsys.readouterr().err

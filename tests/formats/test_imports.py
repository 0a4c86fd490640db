"""Aurora, BeATS and GMNS, against values worked out by hand and the reference runs of real corridors."""

import numpy as np
import pytest

from rampmesh.errors import InputError
from rampmesh.formats.scenarios import read_scenario
from rampmesh.formats.scenarios.native import write_scenario

MILE = 1.609344


def kinds(scenario):
    return {link.id: link.kind.value for link in scenario.links}


def test_aurora(sample):
    scenario = read_scenario(sample("aurora"))
    assert list(kinds(scenario).values()) == ["entrance", "mainline", "mainline", "on_ramp", "off_ramp"]
    cell, ramp = scenario.link["11"], scenario.link["20"]
    assert (cell.length_km, cell.free_speed_km_h, cell.wave_speed_km_h) == pytest.approx(
        np.array([0.5, 60, 15]) * MILE
    )
    assert (cell.initial_veh, cell.jam_density_veh_km * MILE) == pytest.approx((10, 500))
    assert (ramp.meter, ramp.min_rate_veh_h, ramp.max_rate_veh_h, ramp.storage_veh) == (True, 300, 1500, 70)
    assert (ramp.lanes, scenario.link["10"].lanes, scenario.end_s) == (2, 3, 7200)
    assert (scenario.demands["10"].times_s, scenario.demands["10"].values) == ((0, 300), (3000, 4000))
    assert scenario.splits["11", "12"].at([0, 1800, 5400]) == pytest.approx([0.9, 0.8, 0.5])
    assert [(e.time_s, e.link, e.capacity_veh_h, e.demand_factor) for e in scenario.events] == [
        (3600, "12", 3000, None),
        (4500, "10", None, 0.5),  # the event's knob of 1 replaces the link's 2
    ]
    assert all(word in " ".join(scenario.notes) for word in ("ALINEA", "queuemax", "disabled"))


TWO_CLASSES = (
    "<settings>",
    '<settings><VehicleTypes><vtype weight="1"/><vtype weight="2"/></VehicleTypes>',
)


def test_aurora_classes_are_summed_by_weight(sample):
    scenario = read_scenario(
        sample(
            "aurora",
            TWO_CLASSES,
            ("1500, 2000", "1000(50):250"),
            ("<srm>0.1, 0.9; 0, 1</srm>", "<srm>0.1:0.4, -1:-1; 0:0, 1:1</srm>"),
        )
    )
    assert scenario.demands["10"].values == (2 * (1000 + 2 * 250),)
    assert scenario.splits["11", "30"].at(0) == pytest.approx((0.1 * 1000 + 0.4 * 500) / 1500)
    assert any("2 vehicle classes are summed by weight" in note for note in scenario.notes)


@pytest.mark.parametrize(("carpools", "share"), [(100, 200 / 1700), (1000, 0.25)])
def test_an_hov_lane_takes_those_who_may_use_it_until_it_is_as_full_as_the_rest(
    sample, uncontrolled, carpools, share
):
    lane = (
        '<link type="HOV" id="40" length="0.5" lanes="1"><begin id="1"/><end id="2"/>'
        '<fd densityCritical="30" densityJam="150" flowMax="2000"/></link></LinkList>'
    )
    scenario = read_scenario(
        sample(
            "aurora",
            TWO_CLASSES,
            ("1500, 2000", f"1500:{carpools}"),
            ("</LinkList>", lane),
            ('<output id="11"/></outputs>', '<output id="11"/><output id="40"/></outputs>'),
            ('<input id="10"/>', '<input id="10"><splitratios>-1:-1, 0:-1</splitratios></input>'),
        )
    )
    assert scenario.splits["10", "40"].at(0) == pytest.approx(share)
    assert any("HOV links" in note for note in scenario.notes)
    assert uncontrolled(scenario)[0] > 0


def test_aurora_arterials_and_separate_profiles(sample, uncontrolled):
    street = (
        '<link class="aurora.hwc.LinkStreet" id="50" length="0.2" lanes="1"><begin id="3"/>'
        '<fd densityCritical="30" densityJam="30" flowMax="900"/></link></LinkList>'
    )
    profiles = (
        '<DemandProfile><demand id="20" tp="300" knob="1">77</demand></DemandProfile>'
        '<CapacityProfile><capacity id="12" tp="1800">9000, 4000</capacity></CapacityProfile></AuroraRNM>'
    )
    scenario = read_scenario(
        sample(
            "aurora",
            ("</LinkList>", street),
            ("</NodeList>", '<node id="3"/></NodeList>'),
            ('id="30" length="0.2" lanes="1">', 'id="30" length="0.2" lanes="1"><end id="3"/>'),
            ("</AuroraRNM>", "<Weather/>" + profiles),
            ('flowMax="1800"', 'flowMax="7000"'),
        )
    )
    assert kinds(scenario)["30"] == kinds(scenario)["50"] == "mainline"
    assert scenario.demands["20"].values == (77,)
    limits = [(e.time_s, e.capacity_veh_h) for e in scenario.events if e.capacity_veh_h]
    assert limits == [(0, 6000), (1800, 4000), (3600, 3000)]
    assert scenario.link["30"].free_speed_km_h == 105  # not the 375 km/h of its placeholder diagram
    assert all(word in " ".join(scenario.notes) for word in ("arterial", "<weather>"))
    assert uncontrolled(scenario)[1] > 0


def test_beats(sample):
    scenario = read_scenario(sample("beats"))
    assert kinds(scenario) == {
        "-1": "entrance",
        "-2": "mainline",
        "-3": "mainline",
        "-5": "on_ramp",
        "-6": "off_ramp",
    }
    cell, ramp = scenario.link["-3"], scenario.link["-5"]
    assert (cell.capacity_veh_h, cell.free_speed_km_h, cell.jam_density_veh_km) == pytest.approx(
        (4500, 90, 300)
    )
    assert (ramp.meter, ramp.min_rate_veh_h, ramp.max_rate_veh_h) == (True, 400, 1800)
    assert (scenario.link["-2"].initial_veh, scenario.end_s) == pytest.approx((10, 7200))
    assert {id_: demand.values for id_, demand in scenario.demands.items()} == {
        "-1": (3600, 1800),
        "-5": (0, 360),
    }
    assert scenario.splits["-2", "-3"].at([0, 3000, 3700, 4000]) == pytest.approx([0.9, 0.4, 0.4, 0.8])
    assert scenario.splits["-5", "-3"].values == (1,)
    capacities = [event.capacity_veh_h for event in scenario.events if event.link == "-2"]
    assert capacities == pytest.approx([3600, 2880, 4320, 5400])
    factors = [(e.time_s, e.link, e.demand_factor) for e in scenario.events if e.demand_factor]
    assert factors == [(2000, "-5", 3), (2100, "-1", 0.5), (2100, "-5", 1.5)]
    assert all(word in " ".join(scenario.notes) for word in ("global_control_toggle", "not sources"))


def test_beats_in_us_units(sample):
    changes = (">SI<", ">US<"), ('"500"', '"0.5"'), ('capacity="0.5"', 'capacity="1800"')
    cell = read_scenario(sample("beats", *changes)).link["-2"]
    assert (cell.length_km, cell.capacity_veh_h, cell.free_speed_km_h) == pytest.approx(
        (MILE / 2, 5400, 25 * MILE)
    )


def test_gmns(sample):
    scenario = read_scenario(sample("gmns"))
    assert kinds(scenario) == dict.fromkeys(("10", "11", "12"), "mainline") | {
        "20": "off_ramp",
        "24": "on_ramp",
        "10_entrance": "entrance",
    }
    cell = scenario.link["10"]
    assert (cell.length_km, cell.capacity_veh_h, cell.free_speed_km_h) == pytest.approx(
        (MILE, 6000, 60 * MILE)
    )
    assert {id_: d.values for id_, d in scenario.demands.items()} == {
        "10_entrance": (3000, 4000),
        "24": (500, 700),
    }
    assert (scenario.name, scenario.start_s, scenario.end_s) == ("Bypass", 6 * 3600, 8 * 3600)
    assert scenario.splits["10", "11"].values == (0.9,)


def test_gmns_as_pandas_and_people_save_it(sample):
    edits = ("11,2,3,", "11,2.0,3.0,"), ("time,10,23", "time,10,23,Notes"), ("3000,500", "3000,500,dry")
    assert read_scenario(sample("gmns", *edits)) == read_scenario(sample("gmns"))


def test_gmns_units_are_never_guessed(sample):
    folder = sample("gmns")
    (folder / "config.csv").unlink()
    with pytest.raises(InputError, match=r"link\.csv: line 1: nothing gives the unit of 'length'"):
        read_scenario(folder)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("aurora", 'flowMax="6000"', 'flowMax="-6000"', "link 11: the capacity is negative"),
        ("aurora", "0.1, 0.9;", "0.4, 0.9;", "node 2, link 11: the split ratios sum to 1.3 at 00:00"),
        ("aurora", '<begin id="1"/>', '<begin id="7"/>', "link 11: dangling link: there is no node 7"),
        ("aurora", "400, 1000", "400, NaN", "link 20: demand: 'NaN' is not a number"),
        ("aurora", "400, 1000", "400, -1", "demand of link 20: the demand at 00:30 is negative"),
        ("aurora", 'neid="12"', 'neid="99"', "event 1: there is no link 99"),
        ("aurora", "</LinkList>", "", "line 22, column 2: damaged XML"),
        ("aurora", "<AuroraRNM>", '<!DOCTYPE a [<!ENTITY b "c">]><AuroraRNM>', "entity declarations"),
        ("aurora", "<EventList>", "<a>" * 100, "nested deeper than the limit of 64"),
        ("beats", ">SI<", "><", "units must be SI, US or Metric"),
        ("beats", 'capacity="0.5"', 'capacity="-0.5"', "link -1: the capacity is negative"),
        ("beats", "0.1,0.2", "0.1,x", "split ratio: 'x' is not a number"),
        ("gmns", "12,3,4,", "12,3,44,", "link.csv: line 4: dangling link 12"),
        ("gmns", "time,10,23", "time,10,99", "demand.csv: line 2: there is no link 99"),
    ],
)
def test_bad_files_name_place_and_cause(sample, name, old, new, message):
    with pytest.raises(InputError, match=message):
        read_scenario(sample(name, (old, new)))


@pytest.mark.parametrize(
    ("file", "reference"),
    [
        ("aurora/I210W_20090526.xml", (49257.8, 3327.4)),
        ("aurora/I210W_20090527.xml", (50175.5, 5128.1)),
        ("aurora/I80E_080922.xml", (30177.4, 1966.7)),
        ("aurora/I880N_ALINEA.xml", None),
        ("beats/15sc.xml", None),
        ("beats/15S_20131002_db.xml", None),
        ("detectors/210W_v8.xml", None),
    ],
)
def test_real_corridors_run_and_convert(data, tmp_path, uncontrolled, file, reference):
    scenario = read_scenario(data / file)
    write_scenario(scenario, tmp_path)
    converted = read_scenario(tmp_path)
    assert (converted, converted.notes) == (scenario, scenario.notes)
    travel_time, delay = uncontrolled(converted)
    assert travel_time > delay > 0
    assert reference is None or (travel_time, delay) == pytest.approx(reference, rel=1e-4)


def test_real_meters_and_events(data):
    scenario = read_scenario(data / "aurora/I880N_ALINEA.xml")
    assert (sum(bool(link.meter) for link in scenario.links), len(scenario.events)) == (39, 7)


def test_a_beats_event_starts_from_the_diagram_in_force(sample):
    first = '<parameter name="capacity" value="0.4"/></parameters></event>'
    second = (
        '<event tstamp="1150" type="fundamental_diagram"><targetElements><scenarioElement id="-2"/>'
        '</targetElements><parameters><parameter name="free_flow_speed" value="20"/></parameters></event>'
    )
    events = {event.time_s: event for event in read_scenario(sample("beats", (first, first + second))).events}
    assert events[1150].free_speed_km_h == pytest.approx(72)
    assert events[1150].capacity_veh_h == events[1100].capacity_veh_h

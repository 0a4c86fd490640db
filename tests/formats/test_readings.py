"""Detector files in all their forms give the same flows and speeds."""

import gzip
import random

import numpy as np
import openpyxl
import pytest

from rampmesh.errors import InputError
from rampmesh.formats.detectors.readings import read_readings
from rampmesh.formats.detectors.stations import build_freeway, read_metadata
from rampmesh.formats.files.clock import format_clock

MILE = 1.609344
STATIONS = ("401", "402")
FLOWS = [2400 + 120 * n for n in range(8)]  # by quarter hour from 06:00
HEADER = "time,station_id,flow_veh_h,speed_km_h"


def at(minute):
    return format_clock(60 * minute)


def table(header, row, stations=STATIONS):
    """`row(minute, station, flow)` gives one line or several."""
    return "\n".join([header, *(row(360 + 15 * n, s, q) for n, q in enumerate(FLOWS) for s in stations)])


@pytest.fixture
def read(tmp_path):
    def read(*texts, name="d.csv", **more):
        paths = [tmp_path / f"{'x' * index}{name}" for index in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text + "\n", encoding="utf-8")
        return read_readings(paths, STATIONS, **more)

    return read


def assert_usual(found):
    assert (found.stations, found.start_s, found.period_s) == (STATIONS, 6 * 3600, 900)
    np.testing.assert_allclose(found.flow_veh_h, [np.transpose([FLOWS, FLOWS])])
    np.testing.assert_allclose(found.speed_km_h, 100, rtol=1e-4)


FORMS = {
    "lanes": (
        "time,station,lane,flow_veh_h,speed_km_h",
        lambda t, s, q: "\n".join(f"{at(t)},{s},{n},{q * p},100" for n, p in ((1, 0.5), (2, 0.3), (3, 0.2))),
    ),
    "lanes and their total": (
        "time,station,lane,flow_veh_h,speed_km_h",
        lambda t, s, q: "\n".join(
            f"{at(t)},{s},{n},{q * p},100" for n, p in ((1, 0.6), (2, 0.4), ("All", 1))
        ),
    ),
    "a total called lane 0": (
        "time,station,lane,flow_veh_h,speed_km_h",
        lambda t, s, q: "\n".join(f"{at(t)},{s},{n},{q * p},100" for n, p in ((0, 1), (1, 0.6), (2, 0.4))),
    ),
    "detectors of a station": (
        "time,station,detector,count,speed_km_h",
        lambda t, s, q: f"{at(t)},{s},{s}a,{q / 8},75\n{at(t)},{s},{s}b,{q / 8},150",
    ),
    "classes, of which one is rare": (
        "time,station,vehicle_class,count,speed_km_h",
        lambda t, s, q: (
            f"{at(t)},{s},car,{q / 4 - 9 * (t % 45 == 0)},100" + f"\n{at(t)},{s},bus,9,100" * (t % 45 == 0)
        ),
    ),
    "columns for lanes": (
        "Time,Station,Lane 1 Flow (Veh/15 Minutes),Lane 2 Flow (Veh/15 Minutes),Lane 1 Speed (km/h)",
        lambda t, s, q: f"{at(t)},{s},{q / 8},{q / 8},100",
    ),
    "intervals": (
        "Interval,Site,Count,Avg Speed (kph)",
        lambda t, s, q: f"{at(t)}-{at(t + 15)},{s},{q / 4},100",
    ),
    "ends": ("Period ending,station,count,speed_km_h", lambda t, s, q: f"{at(t + 15)},{s},{q / 4},100"),
    "thousands and float ids": (HEADER, lambda t, s, q: f'{at(t)},{s}.0,"{q:,}",100'),
    "a row of units": (
        "Counts\nDate:,5 March\n\ntime,station,flow,speed\n,,veh/h,mph",
        lambda t, s, q: f"{at(t)} am,{s},{q},62.137",
    ),
    "an hour beside the stamp": (
        "hour,timestamp,station,flow_vph,speed_km_h",
        lambda t, s, q: f"{t // 60},2024-03-05T{at(t)}:00-06:00,{s},{q},100",
    ),
    "days as a spreadsheet counts them": (HEADER, lambda t, s, q: f"{45356 + t / 1440:.8f},{s},{q},100"),
    "columns for classes": (
        "time,station,Cars (count),count_trucks,speed_kph",
        lambda t, s, q: f"{at(t)},{s},{q / 4 - 9},9,100",
    ),
    "for each lane": ("time,station,flow_vphpl,speed_km_h", lambda t, s, q: f"{at(t)},{s},{q / 3},100"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_table(read, form):
    assert_usual(read(table(*FORMS[form]), lanes=dict.fromkeys(STATIONS, 3)))


def test_columns_for_each_station(read):
    header = "Time,401 (veh/h),401 (km/h),flow_veh_h_402,402 speed (km/h),Weather"
    found = read(table(header, lambda t, s, q: f"{at(t)},{q},100,{q},100,dry", "x") + "\nTotal,1,,1")
    assert_usual(found)
    assert found.notes == ("totals in d.csv are ignored: line 10", "columns of d.csv are ignored: Weather")


@pytest.mark.parametrize("by", ["quantity", "station"])
def test_a_workbook_with_a_sheet_for_each(tmp_path, by):
    texts = {
        "Counts": table("Time,401,402", lambda t, s, q: f"{at(t)},{q / 4},{q / 4}", "x"),
        "Speed (mph)": table("Time,401,402", lambda t, s, q: f"{at(t)},62.137,62.137", "x"),
    }
    if by == "station":
        texts = dict.fromkeys(
            STATIONS, table("Time,Count,Speed (km/h)", lambda t, s, q: f"{at(t)},{q / 4},100", "x")
        )
    book = openpyxl.Workbook()
    book.active.append(["Counted in the rain"])
    for name, text in texts.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(
                [float(cell) if cell[-1].isdigit() and ":" not in cell else cell for cell in line.split(",")]
            )
    book.save(tmp_path / "d.xlsx")
    found = read_readings([tmp_path / "d.xlsx"], STATIONS)
    assert_usual(found)
    assert "sheets of d.xlsx are ignored: Sheet" in found.notes


def test_each_station_has_its_own_period(read):
    rows = [f"{at(360 + 15 * n)},401,600,100" for n in range(8)]
    late = read(
        "\n".join(
            ["time,station,count,speed_km_h", *rows, *(f"{at(367 + 15 * n)},402,600,100" for n in range(8))]
        )
    )
    np.testing.assert_allclose(late.flow_veh_h, np.full((1, 8, 2), 2400))
    hourly = read("\n".join(["time,station,count,speed_km_h", *rows, "06:00,402,500,", "07:00,402,700,"]))
    np.testing.assert_allclose(hourly.flow_veh_h[0].T, [[2400] * 8, [500] * 4 + [700] * 4])
    assert "spread evenly, at stations: 402" in hourly.notes[0]


@pytest.mark.parametrize("nights", [0, 1, 2])
def test_a_night_is_one_stretch(read, nights):
    rows = [
        f"{f'2024-03-0{5 + night + minute // 1440} ' * bool(nights)}{at(minute % 1440)},401,{minute},100"
        for night in range(nights or 1)
        for minute in range(21 * 60, 27 * 60, 5)
    ]
    found = read("\n".join([HEADER, *rows]))
    assert [str(day) for day in found.days] == (["2024-03-05", "2024-03-06"][:nights] or ["None"])
    assert found.start_s == 21 * 3600
    np.testing.assert_allclose(found.flow_veh_h[-1, :, 0], range(21 * 60, 27 * 60, 5))


def test_one_file_shows_the_order_of_anothers_dates(read):
    found = read(
        *(table(HEADER, lambda t, s, q, d=day: f"{d}/02/2024 {at(t)},{s},{q},100") for day in (12, 13))
    )
    assert ([str(day) for day in found.days], found.notes) == (["2024-02-12", "2024-02-13"], ())


def test_what_is_missing_is_a_gap_and_is_named(read):
    outage = read(table(HEADER, lambda t, s, q: f"{at(t)},{s},{'0,0' if 390 <= t < 420 else f'{q},100'}"))
    assert np.isnan(outage.flow_veh_h[0]).all(axis=1).tolist() == [0, 0, 1, 1, 0, 0, 0, 0]
    assert outage.notes[0].endswith("from: 06:30 to 07:00")
    lane = read(table(*FORMS["lanes"]).replace("06:15,402,2,756.0", "06:15,402,2,"))
    assert np.argwhere(np.isnan(lane.flow_veh_h)).tolist() == [[0, 1, 1]]
    assert lane.notes == ("periods in which a lane or class has no reading are gaps, at stations: 402",)
    stopped = read(table(*FORMS["lanes"]).replace("06:15,402,2,756.0,100", "06:15,402,2,0,0"))
    np.testing.assert_equal(stopped.flow_veh_h, lane.flow_veh_h)
    assert stopped.notes[0].endswith("between busy periods, at stations: 402 (06:15)")
    extra = read(table(HEADER, lambda t, s, q: f"{at(t)},{s},{q},100", (*STATIONS, "K17")))
    assert extra.notes == ("readings of stations that are not on the network are left out: K17",)


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        (
            f"{HEADER},Direction",
            lambda t, s, q: f"{at(t)},{s},{q},100,N\n{at(t)},{s},900,100,S",
            "Direction: this column gives a station several rows",
        ),
        (
            f"{HEADER},Track",
            lambda t, s, q: f"{at(t)},{s},{q},100,a\n{at(t)},{s},{q},100,b",
            "Track: this column",
        ),
        (HEADER, lambda t, s, q: f"{at(t)},{s},{q},100\n{at(t)},{s},900,100", "different readings for 06:00"),
        (
            "hour,station,count,speed_mph",
            lambda t, s, q: f"{1 if t == 360 else 24},{s},{q},60",
            "hour_ending",
        ),
        (HEADER, lambda t, s, q: f"{(t // 15 - 15) % 12 + 1}:00,{s},{q},100", "as on a 12-hour clock"),
        ("time,station,volume,speed_mph", lambda t, s, q: f"{at(t)},{s},{q},60", "the flow has no unit"),
        ("time,station,vphpl,speed_mph", lambda t, s, q: f"{at(t)},{s},{q},60", "nothing gives the lanes"),
        ("time,station,count", lambda t, s, q: f"{at(t)},{s},{q}", "no speeds"),
        (
            HEADER,
            lambda t, s, q: f"{at(t)},{s * (t == 360)},{q},100",
            "line 4, station_id: a value is needed",
        ),
        ("", lambda t, s, q: f"2024-03-05 {at(t)},{s},{q},7.5,100", "no header"),
        (
            "time,station,count,speed_mph",
            lambda t, s, q: f"{at(t)},{s},{q / 4},60\n{at(t // 3 + 360)},{s},{q / 12},60",
            "every 5 min, and at times every 15",
        ),
    ],
)
def test_what_is_ambiguous_is_refused(read, header, row, cause):
    with pytest.raises(InputError, match=cause):
        read(table(header, row))


@pytest.mark.filterwarnings("error")
def test_damaged_tables_are_refused_or_read(tmp_path, damaged):
    chance, path, refused = random.Random(0), tmp_path / "d.csv", 0
    for form in list(FORMS.values()) * 12:
        path.write_text(table(*form))
        with damaged(path, chance):
            try:
                found = read_readings([path], STATIONS, lanes={"401": 3, "402": 3})
                assert (found.flow_veh_h > 0).any() or found.notes
            except InputError as error:
                assert error.file
                refused += 1
    assert 0 < refused < 12 * len(FORMS)


def test_pems_hours_are_not_five_minutes(read):
    text = "\n".join(
        f"03/05/2024 0{hour}:00:00,401,7,210,W,ML,.62,360,100,{300 + hour},.01,62" for hour in range(6)
    )
    np.testing.assert_allclose(read(text).flow_veh_h.ravel(), range(300, 306))
    np.testing.assert_allclose(read(text.replace(",305,", ',"1,305",')).flow_veh_h[0, -1], 1305)
    np.testing.assert_allclose(read(text, name="5min.txt").flow_veh_h.ravel(), range(3600, 3672, 12))


def test_pems_30_second_files(tmp_path, read):
    stamps = [f"06:{n // 2:02}:{n % 2 * 30 + n % 3:02}" for n in range(60)]
    lanes = {401: "10,.1,60,5,.05,30,,,", 402: "8,.1,,4,.05,,3,.0375,", 999: "1,.1,1,,,,,,"}
    text = "\n".join(
        f"03/05/2024 {t},{station},{cells}" + "," * 15 for t in stamps for station, cells in lanes.items()
    )
    (tmp_path / "raw.txt.gz").write_bytes(gzip.compress(text.replace("10,.1,60", ",,", 1).encode()))
    found = read_readings([tmp_path / "raw.txt.gz"], STATIONS)
    np.testing.assert_allclose(found.flow_veh_h, np.full((1, 6, 2), 1800))
    # 15 vehicles spend 10/60 + 5/30 hours on a mile. 960 veh/h at 24 veh/mile go at 40 mph.
    np.testing.assert_allclose(found.speed_km_h[0] / MILE, [[45, 40]] * 6)
    assert "estimated from occupancy" in found.notes[0] and found.notes[0].endswith(": 402")
    feed = read("\n".join(f"401,2,10,60,100,5,30,50,2024-03-05 {t}" for t in stamps))
    np.testing.assert_allclose(feed.speed_km_h[..., 0], found.speed_km_h[..., 0])


def test_a_station_in_two_places_is_refused(tmp_path):
    rows = [
        "ID,Fwy,Dir,Abs_PM,Type,Lanes",
        *(f"{n},210,E,{pm},ML,3" for n, pm in ((1, 1), (1, 1), (3, 2.2), (3, 5.2))),
    ]
    (tmp_path / "meta.txt").write_text("\n".join(rows))
    with pytest.raises(InputError, match=r"station 3 is listed twice, .* 2.2 .* 5.2"):
        build_freeway(read_metadata(tmp_path / "meta.txt"), {"1", "3"}, "meta.txt")


def test_a_counters_running_total_is_not_taken_for_counts(tmp_path):
    rows = [f"A,07:{5 * slot:02d},{400 * (slot + 1)},90" for slot in range(12)]
    (tmp_path / "counts.csv").write_text("\n".join(["station_id,time,count,speed_km_h", *rows]))
    with pytest.raises(InputError, match=r"station A.*running total"):
        read_readings([tmp_path / "counts.csv"], ["A"])

"""Readings as databases, spreadsheets, IRIS and PeMS's web site lay them out."""

import csv
import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from rampmesh.calibration.detector_data import read_detector_data
from rampmesh.errors import InputError
from rampmesh.formats.detectors.loops import Loop
from rampmesh.formats.detectors.readings import read_readings

MILE = 1.609344
STATIONS = ("401", "402")
DAY = datetime.date(2024, 3, 5)
PERIODS = [(11 + n // 4, n % 4 * 15, 600 + 20 * n) for n in range(12)]  # hour, minute and count


def assert_usual(found, days=(DAY,)):
    assert (found.stations, found.days, found.start_s, found.period_s) == (STATIONS, days, 11 * 3600, 900)
    np.testing.assert_allclose(found.flow_veh_h, [[[4 * count] * 2 for *_, count in PERIODS]])
    np.testing.assert_allclose(found.speed_km_h, 100)


def save(path, rows, merged=(), formats=None, epoch=CALENDAR_WINDOWS_1900):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in rows:
        book.active.append(row)
    for column, form in (formats or {}).items():
        for cell in book.active[column][1:]:
            cell.number_format = form
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


TIMES = {
    "date,hour,minute": "2024-03-05,{h},{m}",
    "Year,Month,Day,Hour,Minute": "2024,3,5,{h},{m}",
    "yr,mon,dd,hr,min,sec": "24,Mar,05,{h}.0,{m}.0,0",
    "year,month,day,time": "2024,03,05,{h}:{m:02}",
    "day,time": "5 March 2024,{h}:{m:02}",
    "date,day,hour,minute,time": "2024-03-05,Tue,{h},{m},{h}:{m:02}",
    "date,time,AM/PM": "3/5/2024,{twelve}:{m:02},{half}",
    "date,hour,minute,ampm": "2024-03-05,{twelve},{m},{half}",
    "date,hour,minute ": "2024-03-05,{hour_once},{m}",
    "date,time": "2024-03-05T00:00:00.000Z,{h}:{m:02}",
    "date,time ": "3/5/2024 12:00:00 AM,12/30/1899 {twelve}:{m:02}:00 {half}",
    "date,timestamp": "3/5/2024,2024-03-05 {h}:{m:02}",
    "Start Date,Start Time": "2024-03-05 00:00:00-07,1900-01-01 {h}:{m:02}:00",
    "date,time  ": "2024-03-05,{h}:{m:02}:00-07",
    **{
        "time" + " " * index: "2024-03-05" + form
        for index, form in enumerate(
            [
                " {h}:{m:02}:00-07",
                " {h}:{m:02}-08",
                "T{h}:{m:02}:00.000-05",
                " {h}:{m:02}:00 -7",
                " {h}:{m:02}+1",
                " {twelve}:{m:02} {half} -07",
                " {h}:{m:02} UTC-7",
                " {h}:{m:02}:00+5:30",
            ]
        )
    },
}


@pytest.mark.parametrize("header", TIMES, ids=TIMES.values())
def test_times_in_several_columns_or_with_offsets(header, tmp_path):
    lines = [f"{header},station,count,speed_km_h"]
    for station in STATIONS:
        for h, m, count in PERIODS:
            parts = {"twelve": (h - 1) % 12 + 1, "half": "AP"[h >= 12] + "M", "hour_once": "" if m else h}
            lines.append(f"{TIMES[header].format(h=h, m=m, **parts)},{station},{count},100")
    lines += ["Total,150,270,,9000"] * (header == "date,hour,minute")
    (tmp_path / "d.csv").write_text("\n".join(lines))
    assert_usual(read_readings([tmp_path / "d.csv"], STATIONS))


HEADERS = {
    "station above": (["time", 401, None, 402], [None, *["count", "speed (km/h)"] * 2]),
    "time below": ([None, "Station 401", None, "Station 402"], ["time", *["count", "speed (km/h)"] * 2]),
    "with a title and units": (["Counts"], ["time", 401, None, 402], [None, *["count", "km/h"] * 2]),
    "three rows": (
        ["time", 401, None, 402],
        [None, *["flow", "speed"] * 2],
        [None, *["veh/15 min", "km/h"] * 2],
    ),
    "measure above": (["time", "Count", None, "Speed (km/h)"], [None, 401, 402, 401, 402]),
}


@pytest.mark.parametrize("as_csv", [False, True])
@pytest.mark.parametrize("name", HEADERS)
def test_a_header_of_several_rows(name, as_csv, tmp_path):
    order = [0, 0, 1, 1] if name == "measure above" else [0, 1, 0, 1]
    rows = [*HEADERS[name], *([f"{h}:{m:02}", *((n, 100)[i] for i in order)] for h, m, n in PERIODS)]
    top = 1 + ("title" in name)
    merged = [f"B{top}:C{top}", f"D{top}:E{top}", *["A1:E1"] * (top - 1)]
    merged += [f"A{top}:A{len(HEADERS[name])}"] * (name != "time below")
    path = save(tmp_path / "d.xlsx", rows, merged)
    if as_csv:
        csv.writer(text := io.StringIO()).writerows(rows)
        (path := tmp_path / "d.csv").write_text(text.getvalue())
    assert_usual(read_readings([path], STATIONS), (None,))


def test_merged_stations_and_dates_hold_for_their_rows_and_a_merged_remark_does_not(tmp_path):
    rows = [["station", "date", "time", "count", "speed_km_h"]]
    rows += [[station, DAY, f"{h}:{m:02}", n, 100] for station in STATIONS for h, m, n in PERIODS]
    path = save(
        tmp_path / "d.xlsx", [*rows, ["Source: our loops"]], ["A2:A13", "A14:A25", "B2:B25", "A26:E26"]
    )
    assert_usual(read_readings([path], STATIONS))


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize(
    ("form", "first"), [("hh:mm", 0), ("h:mm AM/PM", 0), ("[h]:mm", 0), ("hh:mm", 40000), ("h:mm:ss", 700)]
)
def test_times_filled_down_beside_dates_are_read_as_shown(form, first, epoch, tmp_path):
    rows = [["date", "time", "station", "count", "speed_km_h"]]
    for hour in range(72):
        rows.append([DAY + datetime.timedelta(hour // 24), first + hour * 0.04166666, 401, 1000 + hour, 100])
    found = read_readings([save(tmp_path / "d.xlsx", rows, formats={"B": form}, epoch=epoch)], STATIONS)
    assert [day.day for day in found.days] == [5, 6, 7]
    np.testing.assert_allclose(found.flow_veh_h.ravel(), 1000 + np.arange(72), rtol=1e-4)


@pytest.mark.parametrize("dated", [False, True])
def test_starts_and_ends_filled_down_past_midnight(dated, tmp_path):
    rows = [["start", "end", "station", "count", "speed_km_h", "date"][: 5 + dated]]
    for n in range(92, 100):
        rows.append([n / 96, (n + 1) / 96, 401, n, 100, DAY + datetime.timedelta(n // 96)][: 5 + dated])
    found = read_readings([save(tmp_path / "d.xlsx", rows, formats=dict.fromkeys("AB", "hh:mm"))], STATIONS)
    assert (found.start_s, found.period_s) == (23 * 3600, 900)
    np.testing.assert_allclose(found.flow_veh_h.ravel(), 4 * np.arange(92, 100))


def test_days_that_lost_their_format_count_from_the_workbooks_first_day(tmp_path):
    days = (DAY - datetime.date(1904, 1, 1)).days
    rows = [[days + (h + m / 60) / 24, station, n, 100] for station in STATIONS for h, m, n in PERIODS]
    path = save(
        tmp_path / "d.xlsx", [["time", "station", "count", "speed_km_h"], *rows], epoch=CALENDAR_MAC_1904
    )
    assert_usual(read_readings([path], STATIONS))


def test_a_workbook_or_a_folder_may_be_named_after_its_station(tmp_path):
    rows = [["time", "count", "speed_km_h"], *([f"{h}:{m:02}", n, 100] for h, m, n in PERIODS)]
    (tmp_path / "402").mkdir()
    save(tmp_path / "401.xlsx", rows), save(tmp_path / "402/march.xlsx", rows)
    assert_usual(read_readings([tmp_path], STATIONS), (None,))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("401.csv", "time,throughput\n06:00,5", "no column flow_veh_h or count.*it has: time, throughput"),
        ("K9.csv", "time,count\n06:00,5", "neither a column nor the file is named after a station"),
        ("d.csv", "time,station,count,speed_mph", "there are no readings to use"),
        (
            "d.csv",
            "time,station,count,speed_mph,% observed\n06:00,401,5,60,0\n06:05,401,5,60,0",
            "under 50 % observed",
        ),
        ("d.csv", "time,station,count,speed_mph\n06:00,401,5,\n06:05,401,5,-1", "every speed .* is empty"),
        ("d.csv", "time,station,count,speed_mph\n06:00,401,5,60\n06:05,401,5,60", "fill 2 of 5 min"),
        ("d.csv", "date,station,count,speed_mph\n2024-03-05,401,5,60\n2024-03-06,401,5,60", "24 h apart"),
        (
            "d.csv",
            "hour,minute,station,count,speed_mph\n6,75,401,5,60",
            "line 2, minute: '75' is not a minute",
        ),
        ("20240305/401.vlog", "296,9930,17:49:36", r"single vehicles \(.vlog\) are not read"),
    ],
)
def test_a_refusal_names_the_true_cause(name, text, cause, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_readings([tmp_path / name.partition("/")[0]], STATIONS)


@pytest.mark.parametrize(
    ("places", "ids"),
    [
        ("detector_id,link_id,lane\nL1,ab,1\nL2,ab,2", "detector\nL{}"),
        ("detector_id,link_id\nL1,ab\nL2,ab", "detector,lane\nL{0},{0}"),
        ("station_id,link_id,Lane No\nL1,ab,1\nL2,ab,2", "station_id,lane\nL{0},{0}"),
        ("station,loop,link\n401,L1,ab\n401,L2,ab", "loop_id\nL{}"),
        ("station_id,link_id\n401,ab", "station,loop\n401,L{}"),
    ],
)
@pytest.mark.parametrize("beside", [False, True])
def test_the_loops_of_a_link_add_up(places, ids, beside, sample, tmp_path):
    header, row = ids.split("\n")
    rows = [f"{h}:{m:02},{row.format(lane)},{n * lane / 3},100" for h, m, n in PERIODS for lane in (1, 2)]
    (tmp_path / "d.csv").write_text("\n".join([f"time,{header},count,speed_km_h", *rows]))
    road = sample("native")
    (table := road / ("station.csv" if beside else "places.csv")).write_text(places)
    data, *_ = read_detector_data(road, [tmp_path / "d.csv"], None if beside else table)
    assert [data.links[station] for station in data.readings.stations] == ["ab"]
    np.testing.assert_allclose(data.readings.flow_veh_h.ravel(), [4 * n for *_, n in PERIODS])


@pytest.mark.parametrize(
    "files",
    [
        {"v20": (20, 6), "s20": (20, 30)},
        {"v10": (10, 3), "c10": (10, 90)},
        {"v30": (30, 9), "op30": (30, 1500)},
        {"V60": (60, 18), "O60": (60, 1500)},
        {"v60": (30, 9), "c60": (30, 270)},  # a long period, spread on bins of 30 s
        {"v300": (300, 90), "op20": (20, 1500), "vmc300": (300, 7)},
    ],
    ids=str,
)
def test_iris_archives_of_any_period(files, tmp_path):
    """1,080 veh/h that cover 22 ft for 15 % of the time drive at 30 mph."""
    with zipfile.ZipFile(path := tmp_path / "20240305.traffic", "w") as archive:
        for ending, (period, value) in files.items():
            bins = np.where(np.arange(0, 86400, period) // 3600 == 6, value, -1)
            archive.writestr(f"11.{ending}", bins.astype("i1" if ending[0] in "vVs" else ">i2").tobytes())
    found = read_readings([path], ["S1"], [Loop("11", "S1")])
    assert (found.start_s, found.flow_veh_h.shape) == (6 * 3600, (1, 12, 1))
    np.testing.assert_allclose(found.flow_veh_h, 1080)
    np.testing.assert_allclose(found.speed_km_h, 30 * MILE)


def test_contours_from_the_pems_site_are_the_clearinghouses_day_and_place_their_stations(data):
    folder = data / "pems/contours"
    found, *_ = read_detector_data(folder / "Flow_0402.xlsx", [folder])
    ours, (day,) = found.readings, (data / "i405n").glob("*2019_04_02*")
    theirs = read_readings([day], ours.stations)
    order = [theirs.stations.index(station) for station in ours.stations]
    assert (ours.days, ours.start_s, len(order)) == ((datetime.date(2019, 4, 2),), 10 * 3600, 22)
    np.testing.assert_allclose(ours.flow_veh_h, theirs.flow_veh_h[..., order])
    np.testing.assert_allclose(ours.speed_km_h, theirs.speed_km_h[..., order])
    assert found.road.name == "405N"
    assert 10 < sum(link.length_km for link in found.road.links) < 12


def test_time_series_from_the_pems_site_name_their_station_in_the_description(data, tmp_path):
    for name in ("flow", "speed"):
        (tmp_path / f"{name}.xlsx").write_bytes(
            (data / f"pems/time-series/1205088/1_{name}.xlsx").read_bytes()
        )
    found = read_readings([tmp_path], ["1205088"])
    assert (len(found.days), found.days[0], found.lane_types) == (
        7,
        datetime.date(2022, 1, 1),
        {"1205088": "ML"},
    )
    np.testing.assert_allclose(found.flow_veh_h[0, :3, 0], [12 * 85, 12 * 94, 12 * 112])
    np.testing.assert_allclose(found.speed_km_h[0, :3, 0], MILE * np.array([71, 69.7, 70.1]))


def site_report(path, title, value, segment="Mainline VDS 401 - MILL LANE"):
    book = openpyxl.Workbook()
    book.active.title = "Report Data"
    book.active.append(["Hour", title, "# Lane Points", "% Observed"])
    for hour in range(6):
        book.active.append([datetime.datetime(2024, 3, 5, hour), value, 36, 100 if hour else 0])
    book.create_sheet("PeMS Report Description").append([None, "Segment Name", segment])
    book.save(path)
    return path


def test_of_the_sites_reports_only_a_stations_flows_and_speeds_are_read(tmp_path):
    for title, value in (("Flow (Veh/Hour)", 3000), ("Truck Flow (Veh/Hour)", 200), ("Occupancy (%)", 9)):
        site_report(tmp_path / f"{value}.xlsx", title, value)
    with pytest.raises(InputError, match="no speeds; export the same report for it too"):
        read_readings([tmp_path], STATIONS)
    site_report(tmp_path / "speed.xlsx", "Speed (mph)", 60)
    found = read_readings([tmp_path], STATIONS)
    np.testing.assert_allclose(found.flow_veh_h.ravel(), [np.nan, *[3000] * 5])
    assert sum("neither flow nor speed" in note or "observed" in note for note in found.notes) == 3
    with pytest.raises(InputError, match="it is of I405-N as a whole"):
        read_readings([site_report(tmp_path / "road.xlsx", "Speed (mph)", 60, "I405-N")], STATIONS)

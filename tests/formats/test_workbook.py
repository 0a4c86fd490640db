"""One Excel workbook as a scenario."""

import datetime
import re
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import rampmesh
from rampmesh.cli.main import main
from rampmesh.dynamics.scenario import Profile
from rampmesh.errors import InputError
from rampmesh.formats.detectors.stations import find_stations
from rampmesh.formats.maps import NO_TRAFFIC
from rampmesh.formats.scenarios import read_scenario

LINKS = [
    ["Valley Road, northbound"],
    [],
    ["Link ID", "Type", "From", "To", "Length (mi)", "Lanes", "Capacity", "Free speed (mph)"],
    [10, "Entrance", None, "A", None, 3],
    [11, "Mainline", "A", "B", 1.125, 3, 2000, 65],
    [12, "Mainline", "B", None, 0.5, 3, 2000, 65],
    [13, "Off-ramp", "B"],
]
DEMAND = [["Time", 10], [datetime.time(23), 3800], [datetime.time(0), 400]]


def book(path, **sheets):
    made = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for row in made["Splits"] if "Splits" in sheets else ():
        row[1].number_format = "0%"
    made.save(path)
    return path


def test_a_workbook_as_an_engineer_keeps_it(tmp_path):
    splits, sketch = [["Link", "Share"], [13, 0.15]], [["to do"]]
    path = book(tmp_path / "Valley.xlsx", Links=LINKS, Demand=DEMAND, Splits=splits, Sketch=sketch)
    road = read_scenario(path)
    assert (road.name, road.start_s, road.end_s) == ("Valley", 23 * 3600, 25 * 3600)
    assert road.link["11"].length_km == pytest.approx(1.125 * 1.609344)
    assert road.demands["10"] == Profile((23 * 3600, 24 * 3600), (3800, 400))
    assert road.splits["11", "13"].values == (0.15,)
    assert "sheets that are not read: Sketch" in road.notes
    assert read_scenario(tmp_path) == road


def test_errors_name_the_sheet(tmp_path):
    with pytest.raises(InputError, match=r"sheet demand: line 2, 10: 'many' is not a number"):
        read_scenario(book(tmp_path / "a.xlsx", link=LINKS, demand=[DEMAND[0], ["06:00", "many"]]))
    with pytest.raises(InputError, match="sheet demand: cell B2: its formula has no saved result"):
        read_scenario(book(tmp_path / "b.xlsx", link=LINKS, demand=[DEMAND[0], ["06:00", "=2*900"]]))
    with pytest.raises(InputError, match="there is no sheet named link"):
        read_scenario(book(tmp_path / "c.xlsx", demand=DEMAND))


def test_convert_gives_a_workbook_that_reads_the_same(sample, tmp_path):
    folder = sample("native", ("crash", "=1+1"), ("ramp,on", "007,on"), (",ramp,", ",007,"))
    (folder / "station.csv").write_text("station_id,link_id\n401,ab\n")
    assert main(["convert", str(folder), "--to", "xlsx", "--out", str(tmp_path)]) == 0
    path = tmp_path / "scenario.xlsx"
    assert read_scenario(path) == read_scenario(folder)
    assert find_stations(path, read_scenario(path)) == {"401": "ab"}
    sheets = openpyxl.load_workbook(path)
    assert [cell.value for cell in sheets["demand"][2]] == [datetime.timedelta(hours=6), "in", 3000]
    assert not any(cell.data_type == "f" for sheet in sheets for row in sheet for cell in row)


def test_an_edited_workbook_is_never_replaced(tmp_path):
    path = tmp_path / "road.xlsx"
    rampmesh.convert("commute", out=path)
    rampmesh.convert("commute", out=path)
    edited = openpyxl.load_workbook(path)
    edited["demand"]["C2"] = 1234
    edited.save(path)
    with pytest.raises(InputError, match="was changed after rampmesh wrote it"):
        rampmesh.convert("commute", out=path)
    assert any(demand.values[0] == 1234 for demand in read_scenario(path).demands.values())


def edited(path, edit):
    made = openpyxl.load_workbook(path)
    edit(made)
    made.save(path)
    return read_scenario(path)


def test_merged_cells_hold_what_they_show(tmp_path):
    def merge(made):
        made["link"].insert_rows(4)
        made["link"].insert_cols(3)  # only to make the types wider
        for cells in ("A1:I1", "A3:A4", "D3:D4", "E3:E4", "G3:G4", "H3:H4", "G5:G7", "H6:H7", "I6:I7"):
            made["link"].merge_cells(cells)
        for cells in ("B3:C4", "B5:C5", "B6:C7"):
            made["link"].merge_cells(cells)
        made["link"]["F3"], made["link"]["F4"] = "Length", "mi"

    twin = read_scenario(path := book(tmp_path / "a.xlsx", link=LINKS[:-1], demand=DEMAND))
    road = edited(path, merge)
    assert road == twin
    assert any("merged" in note and "G5:G7" in note for note in road.notes)


def test_a_night_filled_down_in_a_workbook_of_1904(tmp_path):
    def fill(made):
        made.epoch = CALENDAR_MAC_1904
        for row in (2, 3):
            made["demand"].cell(row, 1, (21 + row) / 24).number_format = "hh:mm"

    twin = read_scenario(path := book(tmp_path / "a.xlsx", link=LINKS[:-1], demand=DEMAND))
    assert edited(path, fill) == twin


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_xlsxwriters_placeholder_is_no_result_but_matters_only_where_it_is_needed(mode, tmp_path):
    xlsxwriter = pytest.importorskip("xlsxwriter")

    def written(*result):
        with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as made:
            made.set_calc_mode(mode)
            demand = [["Time", "10"], ["06:00", 900], ["07:00", 0], ["Total", "=SUM(B2:B3)"]]
            for name, rows in {"link": LINKS[:-1], "sums": [["=1+1"]], "demand": demand}.items():
                sheet = made.add_worksheet(name)
                for index, row in enumerate(rows):
                    sheet.write_row(index, 0, row)
            sheet.write_formula("B2", "=2*900", None, *result)
        return path

    with pytest.raises(InputError, match="sheet demand: cell B2: its formula has no saved result"):
        read_scenario(written())
    assert read_scenario(written(1800)).demands["10"].values == (1800, 0)


def test_a_formula_that_a_spreadsheet_found_to_be_zero_is_zero(tmp_path):
    path = book(tmp_path / "a.xlsx", link=LINKS[:-1], demand=[DEMAND[0], ["06:00", 900], ["07:00", "=1-1"]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            text = re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", old.read(name))
            new.writestr(name, re.sub(rb"<calcPr[^>]*>", b'<calcPr calcId="191029"/>', text))
    assert read_scenario(tmp_path / "b.xlsx").demands["10"].values == (900, 0)


def test_the_note_on_a_blank_road_goes_as_its_tables_are_filled(tmp_path):
    def notes(flow, share):
        stored = [["key", "value"], ["note", NO_TRAFFIC], ["note", "ours"]]
        demand, split = [["time", 10], ["06:00", flow]], [["link", "share"], [13, share]]
        path = book(tmp_path / "a.xlsx", scenario=stored, link=LINKS, demand=demand, split=split)
        return [note for note in read_scenario(path).notes if note in (NO_TRAFFIC, "ours") or "still" in note]

    assert notes(0, 0) == [NO_TRAFFIC, "ours"]
    assert notes(900, 0) == ["ours", "the table split is still empty, so nobody takes an off-ramp"]
    assert notes(900, 0.1) == ["ours"]

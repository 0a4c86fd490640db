import pytest

from rampmesh.errors import InputError
from rampmesh.formats.files.tables import parse_table, read_table, write_table


@pytest.mark.parametrize(
    "text",
    [
        "id,length_km,flow\na,0.5,1800\n",
        "My road, 2024\n\n ID , Length (km) ,FLOW,\n,,\na , 0.5 ,1800,\n\n",
        "sep=;\nid;length_km;flow\na;0,5;1.800\n",
        'id,length_km,flow\n"a",0.5,"1,800"\n',
        "id\tlength_km\tflow\na\t0,5\t1 800\n",
        "id,length_km,flow\nid,length_km,flow\na,5e-1,1.8E+03\n# checked\n",
    ],
)
def test_tables_as_people_save_them(text):
    rows = parse_table(text, "t.csv", ["id", "flow"])
    assert [(r.text("id"), r.number("length_km"), r.number("flow")) for r in rows] == [("a", 0.5, 1800)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id,flow\n\na,"1,800"', "line 3, flow: '1,800' is ambiguous"),
        ("id;flow\na;1.800", "ambiguous"),
        ("id,flow\na,nan", "line 2, flow: 'nan' is not a number"),
        ("id,flow\na,1e999", "not a number"),
        ("id,flow\na,", "a value is needed"),
        ("id,flow\na,0,5", "3 values but the header has 2"),
        ('id,flow\n"a,1\nb,2', "line 2.*never closed"),
        ("id,flwo\na,1", "no column flow"),
        ("id,flow,Flow\na,1,2", "twice"),
        ("\n\n", "empty"),
    ],
)
def test_messages_name_line_and_cause(text, message):
    with pytest.raises(InputError, match=message):
        [row.number("flow") for row in parse_table(text, "t.csv", ["id", "flow"])]


def test_text_stays_text_and_reads_back(tmp_path):
    names = ["=1+1", "-12", "@a", "-x", "'=b", "'plain", 'a,"b"', "+3"]
    write_table(tmp_path / "t.csv", ["id", "flow"], [(name, -0.1) for name in names])
    lines = (tmp_path / "t.csv").read_text().splitlines()
    assert lines[1:4] == ["'=1+1,-0.1", "-12,-0.1", "'@a,-0.1"]
    assert [row.text("id") for row in read_table(tmp_path / "t.csv", ["id"])] == names


def test_a_repeated_column_matters_only_if_it_is_read(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,notes,lanes,notes\n7,a,2,b\n")
    (row,) = read_table(path, ("id",))
    assert row.number("lanes") == 2
    for read in (lambda: row.text("notes"), lambda: row.text(1), lambda: read_table(path, ("notes",))):
        with pytest.raises(InputError, match="line 1: the column 'notes' appears twice"):
            read()

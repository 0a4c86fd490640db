"""A small file that expands without end is refused by every reader."""

import bz2
import gzip
import signal
import struct
import subprocess
import sys
import time
import zipfile
import zlib

import numpy as np
import openpyxl
import psutil
import pytest
import scipy.io

import rampmesh
from rampmesh.errors import InputError
from rampmesh.formats.detectors.readings import read_readings
from rampmesh.formats.files.workbook import read_sheets
from rampmesh.formats.maps.osm_files import read_osm_file
from rampmesh.formats.scenarios.sumo_files import read_xml
from rampmesh.results.reader import _Arrays

MEGABYTE = 2**20
TOO_LARGE = "larger than the limit of 100 times its packed size"
PEMS = b"03/05/2024 06:00:00,401,7,210,W,ML,.6,30,100,200,.05,62\n"
READERS = {
    "d.txt.gz": (PEMS, lambda path: read_readings([path], ["401"])),
    "det_sample.xml.gz": (b"<traffic_sample>", lambda path: read_readings([path], ["401"])),
    "road.xml.gz": (b"<scenario>", rampmesh.read_scenario),
    "a.rou.xml.gz": (b"<routes>", read_xml),
    "map.osm.gz": (b"<osm>", read_osm_file),
    "map.osm.bz2": (b"<osm>", read_osm_file),
}


@pytest.mark.parametrize("name", READERS)
def test_ten_gigabytes_in_one_stream(name, tmp_path):
    pack, (head, read) = bz2.compress if name.endswith("bz2") else gzip.compress, READERS[name]
    (tmp_path / name).write_bytes(pack(head) + pack(b"\n" * MEGABYTE) * 10_000)
    with pytest.raises(InputError, match=TOO_LARGE):
        read(tmp_path / name)


def test_a_map_in_blocks(tmp_path):
    def number(value):
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + number(value >> 7)

    def block(kind, content):
        packed = zlib.compress(content)
        blob = b"\x10" + number(len(content)) + b"\x1a" + number(len(packed)) + packed
        header = b"\x0a" + number(len(kind)) + kind + b"\x18" + number(len(blob))
        return struct.pack(">I", len(header)) + header + blob

    (tmp_path / "map.pbf").write_bytes(block(b"OSMHeader", b"") + block(b"OSMData", bytes(MEGABYTE)) * 100)
    with pytest.raises(InputError, match=TOO_LARGE):
        read_osm_file(tmp_path / "map.pbf")


def test_arrays(tmp_path):
    nothing = np.zeros((5 * MEGABYTE, 1))
    np.savez_compressed(tmp_path / "a.npz", flow=nothing)
    scipy.io.savemat(tmp_path / "a.mat", {"other": [1], "linkData": nothing}, do_compression=True)
    for read, path in ((_Arrays, tmp_path / "a.npz"), (rampmesh.read_due_problem, tmp_path)):
        with pytest.raises(InputError, match=TOO_LARGE):
            read(path)


@pytest.mark.parametrize(
    ("rows", "method", "cause"),
    [
        (lambda: b" " * (40 * MEGABYTE), zipfile.ZIP_DEFLATED, TOO_LARGE),
        (lambda: b"", zipfile.ZIP_BZIP2, "sets no limit on its size"),
        (lambda: b'<row r="2000000000"><c><v>1</v></c></row>', zipfile.ZIP_DEFLATED, "more than the limit"),
    ],
    ids=["spaces", "bzip2", "rows"],
)
def test_a_workbook(rows, method, cause, tmp_path):
    openpyxl.Workbook().save(tmp_path / "a.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w", method) as new,
    ):
        for name in old.namelist():
            filled = b"<sheetData>" + rows() + b"</sheetData>" if "sheet1" in name else b""
            new.writestr(
                name,
                old.read(name).replace(b"<sheetData></sheetData>", filled).replace(b"<sheetData/>", filled),
            )
    with pytest.raises(InputError, match=cause):
        read_sheets(tmp_path / "b.xlsx")


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGTERM")
def test_sigterm_ends_the_reading_of_a_large_map(tmp_path):
    pytest.importorskip("osmium")
    nodes = "".join(f'<node id="{n}" lat="1.{n * n}" lon="2"/>' for n in range(20_000))
    (tmp_path / "map.osm.gz").write_bytes(gzip.compress(b"<osm>") + gzip.compress(nodes.encode()) * 100)
    words = [sys.executable, "-P", "-m", "rampmesh", "convert", "map.osm.gz", "--out", "out"]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as command:
        while command.poll() is None and not (readers := psutil.Process(command.pid).children()):
            time.sleep(0.02)
        command.send_signal(signal.SIGTERM)
        assert (command.communicate()[1], command.returncode) == ("rampmesh: interrupted\n", 143)
    assert psutil.wait_procs(readers, timeout=30)[1] == []
    assert not (tmp_path / "out").exists()

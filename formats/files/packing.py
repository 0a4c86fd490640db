"""Compressed files, and how far they may expand."""

import bz2
import gzip
import os
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from ...errors import InputError

File = str | os.PathLike[str]

MEGABYTE = 2**20
MOST_RATIO = 100  # real files shrink about tenfold
_EXEMPT_BYTES = 32 * MEGABYTE
GZIP, _BZIP2 = b"\x1f\x8b", b"BZh"


def check_ratio(unpacked: int, packed: int, source: File) -> None:
    if unpacked > max(_EXEMPT_BYTES, MOST_RATIO * packed):
        cause = f"its content is larger than the limit of {MOST_RATIO} times its packed size"
        raise InputError(cause, source)


def unpacking(file: BinaryIO, source: File) -> Iterator[bytes]:
    """A gzip or bzip2 file's content, piece by piece. It is refused as soon as it has expanded too far."""
    kind = "bzip2" if file.read(3) == _BZIP2 else "gzip"
    file.seek(size := 0)
    try:
        with bz2.BZ2File(file) if kind == "bzip2" else gzip.GzipFile(fileobj=file) as stream:
            while piece := stream.read(MEGABYTE):
                check_ratio(size := size + len(piece), file.tell(), source)
                yield piece
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the {kind} file is damaged or cut short ({error})", source) from None


def check_file(path: File) -> None:
    """Before a reader that sets no limit, or that is slow. A file that is not compressed passes."""
    with open(path, "rb") as file:
        head = file.read(128)
        file.seek(0)
        if head.startswith((GZIP, _BZIP2)):
            sum(1 for _ in unpacking(file, path))
        elif b"OSMHeader" in head[:32]:
            check_ratio(sum(_pbf_sizes(file)), os.path.getsize(path), path)


def check_zip(archive: zipfile.ZipFile, path: File, *, whole: bool = True) -> None:
    """Unless the `whole` is read, the caller must limit what it reads of each member."""
    members = archive.infolist()
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError("it is packed by a method that sets no limit on its size; zip it as usual", path)
    if whole:  # zipfile gives no more than the size that a member declares
        check_ratio(sum(member.file_size for member in members), os.path.getsize(path), path)


def check_matlab(path: File, wanted: list[bool]) -> None:
    """`wanted` tells, for each variable of the file in turn, whether it will be read."""
    with open(path, "rb") as file:
        order, size = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:]), 0
        for is_wanted in wanted if order else ():  # version 4 is never compressed
            kind, length = struct.unpack(f"{order}II", file.read(8))
            data, stream = file.read(length), zlib.decompressobj()
            while is_wanted and kind == 15 and (piece := stream.decompress(data, MEGABYTE)):
                check_ratio(size := size + len(piece), os.path.getsize(path), path)
                data = stream.unconsumed_tail


def _pbf_sizes(file: BinaryIO) -> Iterator[int]:
    """What each block of an OpenStreetMap PBF file unpacks to. osmium holds it to that, and names damage."""
    while len(length := file.read(4)) == 4 and (header := file.read(min(int.from_bytes(length), MEGABYTE))):
        yield _number_in(file.read(min(_number_in(header, 3), 64 * MEGABYTE)), 2)


def _number_in(message: bytes, field: int) -> int:
    """Of a protocol buffer that has only numbers and strings; 0 if it has no such field."""

    def number(at: int) -> tuple[int, int]:
        digits = message[at : at + 10]
        count = next((n + 1 for n, byte in enumerate(digits) if byte < 128), 10)
        return sum((byte & 127) << 7 * n for n, byte in enumerate(digits[:count])), at + count

    at = found = 0
    while at < len(message):
        key, at = number(at)
        value, at = number(at)
        at += value if key & 7 == 2 else 0
        found = value if key == field << 3 else found
    return found

"""The one place where input files are read and decoded."""

import codecs
import gzip
import locale
import os
import re
import stat
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from functools import partial
from io import BytesIO, TextIOWrapper
from typing import NamedTuple

from ...errors import InputError
from .packing import GZIP, check_file, unpacking
from .packing import MEGABYTE as MEGABYTE
from .packing import File as File

MAX_BYTES = 256 * MEGABYTE

_BYTE_ORDER_MARKS = (  # UTF-32 first, since its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY = {
    b"PK\x03\x04": "this is a zip archive, or an Excel workbook out of place; unpack it, or save it as CSV",
    b"\xfd7zXZ": "this file is packed with xz; unpack it, or pack it with gzip",
    b"7z\xbc\xaf": "this is a 7-Zip archive; unpack it",
    b"\xd0\xcf\x11\xe0": "this is an Excel workbook of the old kind, or has a password; save it as .xlsx",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)["']""")


class Decoded(NamedTuple):
    text: str
    notes: tuple[str, ...]  # says so if the encoding had to be assumed


def read_text(path: File, max_bytes: int = MAX_BYTES) -> str:
    """The text of a plain or gzipped file in any usual encoding, with lines that end in a line feed."""
    return read_decoded(path, max_bytes).text


def read_decoded(path: File, max_bytes: int = MAX_BYTES) -> Decoded:
    return decoded(read_bytes(path, max_bytes), path)


def stream_lines(path: File) -> Iterator[str]:
    """The lines of a plain or gzipped file of ASCII, which may be too large to hold."""
    try:
        check_file(path)
        with open(path, "rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == GZIP else file
            text = TextIOWrapper(stream, "utf-8-sig", errors="replace")
            while lines := text.read(MEGABYTE) + text.readline(MEGABYTE):
                yield from lines.removesuffix("\n").split("\n")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", path) from None


def unpacked(data: bytes, source: File, max_bytes: int = MAX_BYTES) -> bytes:
    """Data that may be gzipped, from a file or from a server."""
    return _at_most(unpacking(BytesIO(data), source), max_bytes, source) if data[:2] == GZIP else data


def decoded(data: bytes, path: File) -> Decoded:
    for magic, cause in _BINARY.items():
        if data.startswith(magic):
            raise InputError(cause, path)
    if data[:3] + data[4:10] == b"BZh1AY&SY":
        raise InputError("this file is packed with bzip2; unpack it, or pack it with gzip", path)
    text, notes = _decode(data, path)
    if "\0" in text:
        raise InputError("this is not a text file, or it is damaged: it holds null bytes", path)
    return Decoded(normalised(text.lstrip("\ufeff").rstrip("\x1a")), notes)


def normalised(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # An accented id must match itself across files, however the accent was typed.
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def read_bytes(path: File, max_bytes: int = MAX_BYTES) -> bytes:
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise InputError("this is a folder, but a file is needed", path)
        if status.st_size > max_bytes:
            raise InputError(f"the file is larger than the limit of {max_bytes / MEGABYTE:g} MB", path)
        with open(path, "rb") as file:
            data = _at_most(iter(partial(file.read, MEGABYTE), b""), max_bytes, path)
        return unpacked(data, path, max_bytes)
    except FileNotFoundError:
        raise InputError("no such file", path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", path) from None


def _at_most(pieces: Iterable[bytes], limit: int, path: File) -> bytes:
    chunks, size = [], 0
    for chunk in pieces:
        chunks.append(chunk)
        size += len(chunk)
        if size > limit:
            raise InputError(f"its content is larger than the limit of {limit / MEGABYTE:.3g} MB", path)
    return b"".join(chunks)


def _decode(data: bytes, path: File) -> Decoded:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if marked := marked or _unmarked_utf16(data[:400]):
        try:
            return Decoded(data.decode(marked), ())
        except UnicodeError:
            raise InputError(f"the file starts as {marked.upper()} but is damaged", path) from None
    # UTF-8 comes before a declared encoding: editors change the one and leave the other.
    declared = _DECLARATION.match(data[:200])
    for encoding in ("utf-8", declared[1].decode() if declared else "ascii"):
        try:
            return Decoded(data.decode(encoding), ())
        except (ValueError, LookupError):
            continue
    # Nothing in a file marks its code page. On Windows the machine's own is the likeliest.
    page = locale.getencoding() if sys.platform == "win32" else "cp1252"
    text = data.decode("utf-8", "surrogateescape")
    mostly_utf8 = len(data) - len(text) > len(_STRAY_BYTE.findall(text))
    try:
        if mostly_utf8:
            text = _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode(page), text)
        else:
            text = data.decode(page)
    except UnicodeDecodeError as error:
        place = None if mostly_utf8 else f"line {len(data[: error.start + 1].splitlines())}"
        raise InputError(f"the text is neither Unicode nor {page}; save it as UTF-8", path, place) from None
    note = f"has text that is not Unicode, which was read as {page}; if names look wrong, save it as UTF-8"
    return Decoded(text, (f"{os.path.basename(path)} {note}",))


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None

"""A region's log: a file of JSON lines for each day, and what its forecasts come to against the readings."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ..dynamics.scenario import Array
from ..errors import InputError
from ..formats.files.text import File
from ..protocols import Update

FORMAT_VERSION = 1
BLOCK_S = 300.0  # over which readings and forecasts are averaged
SOURCES = ("forecast", "history alone", "persistence")
QUANTITIES = {"mainline flow": "veh/h", "mainline density": "veh/km", "ramp demand": "veh/h"}
_PATTERN = "????-??-??.jsonl"

Values = list[float | None]  # by link, as in `Began`


class Entry(msgspec.Struct, tag_field="kind", tag=str.lower):
    time_s: float  # from midnight


class Began(Entry):
    """The first line, and again after each restart."""

    format_version: int
    region: str
    date: str
    mode: str  # shadow or control
    mainline: list[str]
    sources: list[str]
    history: list[str]
    settings: dict[str, Any]


class State(msgspec.Struct):
    flow_veh_h: Values  # out of each mainline link, and then into each entrance or on-ramp
    density_veh_km: Values  # of each mainline link, over all lanes


class Traffic(Entry):
    """The block that starts at `time_s`."""

    read: State
    usual: State | None  # by history alone
    vehicles: Values  # as estimated when its readings had come
    faulty: dict[str, str]  # the detectors that were not in order at its end


class Forecast(Entry):
    first_s: float
    blocks: list[State]
    last: State  # what was read in the five minutes before


class Planned(Entry):
    leader: str
    team: list[str]
    update: Update
    prices: dict[str, list[float]]  # minutes a vehicle, by inlet and step


class Advice(Entry):
    """It holds until the next. A link that is not named is released."""

    values: dict[str, float]  # veh/h or km/h
    states: dict[str, str]  # advised, unseen, sent, set, released, operator or failed


class Trouble(Entry):
    fault: str
    detail: str


Line = Began | Traffic | Forecast | Planned | Advice | Trouble


def log_files(path: File) -> list[Path]:
    """The days of a log, given one of them, their folder, or the region's. Empty if this is no log."""
    if os.path.isfile(path):
        return [Path(path)] if Path(path).suffix == ".jsonl" else []
    return sorted(Path(path).glob(_PATTERN)) or sorted(Path(path, "log").glob(_PATTERN))


def read_log(path: Path) -> Iterator[Line]:
    """A line that a crash or a full disk has cut short is passed over.

    So are lines before the first `began`, where a file was emptied just as they were written.
    """
    decoder, began = msgspec.json.Decoder(Line), None
    try:
        with path.open("rb") as file:
            for number, text in enumerate(file, start=1):
                try:
                    line = decoder.decode(text.removeprefix(b"\xef\xbb\xbf"))
                except msgspec.ValidationError as error:
                    cause = f"not a line of a region's log in format {FORMAT_VERSION}: {error}"
                    raise InputError(cause, path, f"line {number}") from None
                except (ValueError, msgspec.DecodeError):
                    continue
                began = line if isinstance(line, Began) else began
                if began is None:
                    continue
                if began.format_version != FORMAT_VERSION or not _fits(line, began):
                    cause = (
                        f"it does not follow a line of kind `began` in format {FORMAT_VERSION} that fits it"
                    )
                    raise InputError(cause, path, f"line {number}")
                yield line
    except OSError as error:
        raise InputError(f"cannot read the log: {error.strerror or error}", path) from None
    if began is None:
        raise InputError("this is not a region's log", path)


def _fits(line: Line, began: Began) -> bool:
    cells, stores = len(began.mainline), len(began.mainline) + len(began.sources)
    states = [line.last, *line.blocks] if isinstance(line, Forecast) else []
    if isinstance(line, Traffic):
        states = [line.read, line.usual or line.read]
    return len(getattr(line, "vehicles", range(stores))) == stores and all(
        (len(state.flow_veh_h), len(state.density_veh_km)) == (stores, cells) for state in states
    )


def by_quantity(state: State) -> list[Array]:
    flow, cells = np.array(state.flow_veh_h, dtype=float), len(state.density_veh_km)
    return [flow[:cells], np.array(state.density_veh_km, dtype=float), flow[cells:]]


class Score(NamedTuple):
    quantity: str
    ahead_min: float  # to the end of the block
    readings: int
    mean_read: float
    errors: tuple[float, ...]  # mean absolute, by SOURCES; NaN where there is no history


class Scorecard:
    """All three sources are scored on the same readings: those for which each has a value."""

    def __init__(self) -> None:
        self._open: list[Forecast] = []
        self._sums: dict[tuple[str, int], Array] = {}

    def hear(self, line: Line) -> None:
        if isinstance(line, Began | Forecast):
            self._open = [*self._open, line] if isinstance(line, Forecast) else []
        if not isinstance(line, Traffic):
            return
        self._open = [each for each in self._open if line.time_s < each.first_s + len(each.blocks) * BLOCK_S]
        for forecast in self._open:
            if (block := round((line.time_s - forecast.first_s) / BLOCK_S)) < 0:
                continue
            states = (line.read, forecast.blocks[block], line.usual or line.read, forecast.last)
            for quantity, *series in zip(QUANTITIES, *map(by_quantity, states), strict=True):
                read, *guesses = np.array(series)[:, np.isfinite(series).all(axis=0)]
                errors = np.abs(guesses - read).sum(axis=1) * [1, 1 if line.usual else np.nan, 1]
                sums = self._sums.setdefault((quantity, block), np.zeros(5))
                sums += [len(read), read.sum(), *errors]

    def scores(self) -> list[Score]:
        order = sorted(self._sums.items(), key=lambda item: (list(QUANTITIES).index(item[0][0]), item[0][1]))
        return [
            Score(quantity, (block + 1) * BLOCK_S / 60, int(count), read / count, tuple(errors / count))
            for (quantity, block), sums in order
            for count, read, errors in [(sums[0], sums[1], sums[2:])]
            if count
        ]

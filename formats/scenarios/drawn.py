"""DIR:N, the Nth day drawn from a folder of calibrated days; and DIR:N-M, in a list of days."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from ...dynamics.drawn_days import draw_day
from ...dynamics.scenario import Scenario
from ...errors import InputError

Day = TypeVar("Day")

_DRAWN = re.compile(r"(.+):(\d{1,9})(?:-(\d{1,9}))?")
_MOST = 10_000  # in one range


def _match(source: Any) -> re.Match[str] | None:
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    found = _DRAWN.fullmatch(name)
    return found if found and not os.path.lexists(name) and os.path.isdir(found[1]) else None


def is_drawn(source: Any) -> bool:
    return _match(source) is not None


def expanded(days: Iterable[Day]) -> list[Day | str]:
    """With each range spelled out."""
    spelled: list[Day | str] = []
    for day in days:
        if (found := _match(day)) is None or not found[3]:
            spelled.append(day)
        elif 0 <= int(found[3]) - int(found[2]) < _MOST:
            spelled += [f"{found[1]}:{number}" for number in range(int(found[2]), int(found[3]) + 1)]
        else:
            raise InputError(f"a range of drawn days runs upwards, over at most {_MOST:,} days", found[0])
    return spelled


def fitted_days(folder: Path) -> list[Path]:
    """The folders of its dates, in their order."""
    return sorted(
        path.parent for path in folder.glob("[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]/scenario.toml")
    )


def read_drawn(source: str, read: Callable[[Path], Scenario]) -> Scenario:
    found = _match(source)
    assert found is not None
    if found[3]:
        raise InputError(
            f"this is a range of days, and one is needed here, such as {found[1]}:{found[2]}", source
        )
    if not (folders := fitted_days(Path(found[1]))):
        raise InputError("days are drawn from a folder that `rampmesh calibrate --each-day` wrote", source)
    if not (number := int(found[2])):
        raise InputError("drawn days count from 1", source)
    day = draw_day(_Days(folders, read), number)
    note = f"day {number} drawn from {len(folders)} fitted days; most like {Path(day.file).name}"
    return replace(day, notes=(*day.notes, note), file=source)


@dataclass(frozen=True)
class _Days(Sequence[Scenario]):
    """Each is read when it is asked for."""

    folders: Sequence[Path]
    read: Callable[[Path], Scenario]

    def __len__(self) -> int:
        return len(self.folders)

    def __getitem__(self, index: Any) -> Any:
        folder = self.folders[index].resolve()
        stamps = sorted(
            (file.name, file.stat().st_mtime_ns, file.stat().st_size) for file in folder.iterdir()
        )
        return _remembered(self.read, folder, tuple(stamps))


@lru_cache(maxsize=32)
def _remembered(read: Callable[[Path], Scenario], folder: Path, _stamps: object) -> Scenario:
    return read(folder)

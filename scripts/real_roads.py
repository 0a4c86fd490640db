"""The three corridors with real readings, as the benchmarks use them."""

from pathlib import Path
from typing import NamedTuple


class Corridor(NamedTuple):
    network: str
    window: tuple[str, str]
    known: tuple[str, ...]  # the days that serve as history; the defaults were chosen on these
    unseen: tuple[str, ...]

    def files(self, data, dates=None):
        """The network, and the readings of those dates or of all."""
        network = data / self.network
        readings = sorted(network.parent.glob("*5min*"))
        return network, [
            f for f in readings if not dates or any(d.replace("-", "_") in f.name for d in dates)
        ]

    @property
    def window_s(self):
        return tuple(3600.0 * int(clock[:2]) for clock in self.window)


def _dates(month, *days):
    return tuple(f"{month}-{day:02d}" for day in days)


DATA = Path("../shared/data")
CORRIDORS = {
    "I-210W": Corridor(
        "detectors/210W_v8.xml", ("05:00", "11:00"), _dates("2014-02", 3, 4), _dates("2014-02", 5)
    ),
    "I-210E": Corridor(
        "i210e/210E.xml", ("13:00", "20:00"), _dates("2014-10", 2, 3, 6), _dates("2014-10", 1, 7)
    ),
    "I-405N": Corridor(
        "i405n/d12_text_meta.txt",
        ("12:00", "20:00"),
        _dates("2019-04", 1, 2, 3, 4, 5, 8, 9, 10, 11, 12),
        _dates("2019-04", 15, 16, 17, 18, 19),
    ),
}

"""The link that a count is of, from its place on the map."""

import cmath
import math

import numpy as np

from ...dynamics.scenario import LinkKind, Scenario
from ..files.names import column_name
from ..files.tables import Row

_M_A_DEGREE = 111_195.0
_NEAR_M = 100.0
_WIDEST_ANGLE = math.radians(80)
_COMPASS = {"n": 1j, "s": -1j, "e": 1 + 0j, "w": -1 + 0j}


class Places:
    def __init__(self, scenario: Scenario) -> None:
        self._links = [link for link in scenario.links for _ in link.geometry[1:]]
        lines = [np.array(link.geometry) @ (1, 1j) for link in scenario.links if len(link.geometry) > 1]
        self._starts = np.concatenate([line[:-1] for line in lines] or [np.zeros(0, complex)])
        self._ends = np.concatenate([line[1:] for line in lines] or [np.zeros(0, complex)])

    def link_of(self, row: Row) -> str | None:
        """The nearest of the row's facility_type and direction: its corridor's, or else its own there."""
        place = complex(row.number("longitude"), row.number("latitude"))
        east = math.cos(math.radians(place.imag))
        start, end = (
            _M_A_DEGREE * (east * z.real + 1j * z.imag) for z in (self._starts - place, self._ends - place)
        )
        along = np.where(end == start, 1e-9, end - start)
        distances = np.abs(start + along * np.clip(-(start / along).real, 0, 1))
        kind = column_name(row.text("facility_type")) or LinkKind.MAINLINE
        letter = row.text("direction")[:1].lower() or (
            row.required("direction") if kind == LinkKind.MAINLINE else ""
        )
        if letter and letter not in _COMPASS:
            raise row.error("must be north, south, east or west", "direction")
        near = [
            i for i in np.argsort(distances)[:200] if distances[i] <= _NEAR_M and self._links[i].kind == kind
        ]
        signed = [i for i in near if _signed(self._links[i].corridor) == letter]
        heading = [
            i for i in near if not letter or abs(cmath.phase(along[i] / _COMPASS[letter])) < _WIDEST_ANGLE
        ]
        return next((self._links[i].id for i in (signed if letter else []) or heading), None)


def _signed(corridor: str | None) -> str:
    """The first letter of its direction."""
    return (corridor or "").rpartition(" ")[2][:1].lower()

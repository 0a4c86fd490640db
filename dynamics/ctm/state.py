"""All that the future depends on."""

from typing import Any, NamedTuple

from ..scenario import Array


class State(NamedTuple):
    """Either may have one more axis, for futures that start differently."""

    vehicles: Array  # [store]
    hidden: Any = None  # [cell] how far each has broken down, from 0 to 1; in METANET, its speed

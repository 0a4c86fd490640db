"""PI-ALINEA (Wang et al. 2014): ALINEA with a proportional term, which steadies it on a distant bottleneck.

r ← r − proportional·F·(load − load before) + gain·F·(target − load)        see regulators.py
"""

from collections.abc import Collection

import numpy as np

from .alinea import Alinea
from .brief import Brief
from .regulators import Regulators
from .tuning import Choices

_PROPORTIONAL = (0.35, 1.0, 0.1, 0.0)  # on three lanes the first is about 100 veh/h for each veh/km a lane


class PiAlinea(Alinea):
    @classmethod
    def textbook(cls, brief: Brief, ramps: Collection[int] | None = None) -> Regulators:
        plain = super().textbook(brief, ramps)
        return plain._replace(proportional=np.full(len(plain.ramps), _PROPORTIONAL[0]))

    @classmethod
    def choices(cls, plain: Regulators, brief: Brief) -> Choices:
        terms = [np.full(len(plain.ramps), value) for value in _PROPORTIONAL]
        return {**super().choices(plain, brief), "proportional": terms}

"""Projected steps of Adam (Kingma and Ba 2015), for plans, training and calibration.

The model is full of kinks, and the best plans lie on them. A line search stops at the first kink; averaged
gradients slide along it.
"""

from typing import Any

import numpy as np

from .scenario import Array


class Adam:
    def __init__(self, memory: float, size_memory: float, slight: Any = 1e-12) -> None:
        """Both memories are in steps. Below a gradient of `slight`, steps shrink with it."""
        self._memory, self._size_memory, self._slight = memory, size_memory, slight
        self._mean: Any = 0.0
        self._square: Any = 0.0
        self.count = 0

    def step(
        self,
        variables: Array,
        gradient: Array,
        reach: Any,
        bounds: tuple[Any, Any],
        size: Array | None = None,
    ) -> Array:
        """Each variable moves by up to about its `reach`.

        With the mean absolute gradient of single futures as `size`, it moves only as far as they agree.
        """
        self.count += 1
        self._mean += (gradient - self._mean) / min(self._memory, self.count)
        square = np.square(gradient if size is None else size)
        self._square += (square - self._square) / min(self._size_memory, self.count)
        moved = variables - reach * self._mean / (np.sqrt(self._square) + self._slight)
        return np.asarray(np.minimum(np.maximum(moved, bounds[0]), bounds[1]))

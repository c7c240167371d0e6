"""A series on which several tests are run, so that what they all fit is fitted once."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from bayeslm.data.series import check_noisy, standardise
from bayeslm.memory.estimate import check_has_power
from bayeslm.runtime.batches import run


class Prepared:
    """A checked series. The rivals share its fits when they are given it as ``y``."""

    def __init__(self, y: Any, min_length: int) -> None:
        self.series = check_noisy(y, min_length)
        self.z, self.size = standardise(self.series)[0], self.series.size
        check_has_power(self.z)
        self._lock = threading.Lock()
        self._fits: dict[Callable, np.ndarray] = {}

    def fitted(self, function: Callable) -> np.ndarray:
        """``function`` of the standardised series, computed once however many threads ask."""
        with self._lock:
            if function not in self._fits:
                self._fits[function] = run(function, self.z)
            return self._fits[function]

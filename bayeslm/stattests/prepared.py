"""A series on which several tests are run, so that what they all fit is fitted once."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from bayeslm.data.series import check_noisy, standardise
from bayeslm.memory.checks import ZERO_POWER, check_power
from bayeslm.memory.estimators import detrended_periodogram
from bayeslm.runtime.batches import run


class Prepared:
    """A checked series. The rivals share its fits when they are given it as ``y``."""

    def __init__(self, y: Any, min_length: int) -> None:
        self.series = check_noisy(y, min_length)
        self.z, self.size = standardise(self.series)[0], self.series.size
        power = run(detrended_periodogram, self.z, trend="constant")[: self.size // 4]
        check_power(np.mean(power > ZERO_POWER), power.size)
        self._lock = threading.Lock()
        self._fits: dict[Callable, np.ndarray] = {}

    def fitted(self, function: Callable) -> np.ndarray:
        """``function`` of the standardised series, computed once however many threads ask."""
        with self._lock:
            if function not in self._fits:
                self._fits[function] = run(function, self.z)
            return self._fits[function]

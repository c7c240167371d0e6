"""Open a saved fit of any model."""

import os
from collections.abc import Callable
from typing import Any

from bayeslm.changepoint import model as changepoint
from bayeslm.changepoint.fit import ChangePointFit
from bayeslm.mcmc.storage import SavedFit, read_fit
from bayeslm.randombreak import model as randombreak
from bayeslm.randombreak.fit import RandomBreakFit

_BY_FORMAT: dict[int, Callable[[SavedFit], Any]] = {
    1: changepoint.restore,
    2: changepoint.restore,
    3: randombreak.restore,
    4: changepoint.restore,
}


def load(path: str | os.PathLike[str]) -> ChangePointFit | RandomBreakFit:
    """Open a fit that its ``save`` wrote. No code in the file is run."""
    return read_fit(path, lambda saved: _BY_FORMAT[saved.version](saved))

"""Open a saved fit of any model, or a saved comparison."""

import os
from collections.abc import Callable
from typing import Any

from bayeslm.changepoint import model as changepoint
from bayeslm.mcmc.storage import SavedFit, read_fit
from bayeslm.mle import restoring
from bayeslm.randombreak import model as randombreak
from bayeslm.studies.breaks import BreakComparison
from bayeslm.studies.comparison import Comparison
from bayeslm.studies.grid import BreakingComparison

_COMPARISONS = {x.__name__: x for x in (Comparison, BreakComparison, BreakingComparison)}
_BY_FORMAT: dict[int, Callable[[SavedFit], Any]] = {
    1: changepoint.restore,
    2: changepoint.restore,
    3: randombreak.restore,
    4: changepoint.restore,
    5: restoring.restore,
    6: lambda saved: _COMPARISONS[saved.description["kind"]]._restore(saved),
    7: randombreak.restore,
}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit, or a comparison of fits, that its ``save`` wrote. No code in the file is run."""
    return read_fit(path, lambda saved: _BY_FORMAT[saved.version](saved))

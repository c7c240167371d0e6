"""Long memory, structural breaks, or both? Bayesian change-point ARFIMA in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayeslm._version import __version__
from bayeslm.errors import BayeslmWarning, BoundaryWarning, ConvergenceWarning

if TYPE_CHECKING:
    from bayeslm import datasets
    from bayeslm.changepoint.fit import ChangePointFit
    from bayeslm.changepoint.model import ChangePointARFIMA, load
    from bayeslm.changepoint.prior import Prior
    from bayeslm.data.reading import read_series
    from bayeslm.data.simulation import simulate_changepoint
    from bayeslm.evidence.breaks import compare_breaks
    from bayeslm.evidence.comparison import bayes_factor, compare

# Imported on first use, so that `bayeslm --help` does not wait for JAX and pandas.
_HOMES = {
    "ChangePointARFIMA": "changepoint.model",
    "ChangePointFit": "changepoint.fit",
    "Prior": "changepoint.prior",
    "bayes_factor": "evidence.comparison",
    "compare": "evidence.comparison",
    "compare_breaks": "evidence.breaks",
    "load": "changepoint.model",
    "read_series": "data.reading",
    "simulate_changepoint": "data.simulation",
}

__all__ = [
    "BayeslmWarning",
    "BoundaryWarning",
    "ChangePointARFIMA",
    "ChangePointFit",
    "ConvergenceWarning",
    "Prior",
    "__version__",
    "bayes_factor",
    "compare",
    "compare_breaks",
    "datasets",
    "load",
    "read_series",
    "simulate_changepoint",
]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("bayeslm.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayeslm' has no attribute {name!r}")
    return getattr(import_module(f"bayeslm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

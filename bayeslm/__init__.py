"""Long memory, structural breaks, or both? Bayesian change-point ARFIMA in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayeslm._version import __version__
from bayeslm.errors import BayeslmWarning, BoundaryWarning, ConvergenceWarning, DataWarning

if TYPE_CHECKING:
    from bayeslm import datasets
    from bayeslm.changepoint.fit import ChangePointFit
    from bayeslm.changepoint.model import ChangePointARFIMA, load
    from bayeslm.changepoint.prior import Prior
    from bayeslm.data.arfima_simulation import simulate_arfima
    from bayeslm.data.contamination import simulate_contamination
    from bayeslm.data.differencing import fracdiff
    from bayeslm.data.intraday import intraday_returns
    from bayeslm.data.reading import read_series
    from bayeslm.data.realized import realized_measures
    from bayeslm.data.simulation import simulate_changepoint
    from bayeslm.data.switching_simulation import simulate_markov_switching
    from bayeslm.data.turnover import turnover
    from bayeslm.evidence.breaks import compare_breaks
    from bayeslm.evidence.comparison import bayes_factor, compare
    from bayeslm.evidence.evaluation import evaluate_forecasts
    from bayeslm.evidence.grid import compare_breaking
    from bayeslm.evidence.robustness import sensitivity
    from bayeslm.evidence.study import fit_many
    from bayeslm.inference.battery import spurious_memory_tests
    from bayeslm.inference.level_shift import level_shift_test
    from bayeslm.inference.memory import MemoryEstimate, estimate_memory, estimate_memory_many
    from bayeslm.inference.memory_comparison import compare_memory
    from bayeslm.inference.perron_yabu import perron_yabu_test
    from bayeslm.inference.result import HypothesisTest
    from bayeslm.inference.spurious import (
        aggregation_test,
        differenced_kpss_test,
        differenced_pp_test,
        perron_qu_test,
        qu_test,
        sample_split_test,
    )
    from bayeslm.inference.trend import trend_test
    from bayeslm.inference.trend_break import trend_break_test
    from bayeslm.inference.unit_root import fractional_unit_root_test
    from bayeslm.likelihood.arfima import ARFIMA
    from bayeslm.likelihood.level_shift import LevelShiftARFIMA
    from bayeslm.likelihood.switching import MarkovSwitchingARFIMA
    from bayeslm.report.document import make_report

# Imported on first use, so that `bayeslm --help` does not wait for JAX and pandas.
_HOMES = {
    "ARFIMA": "likelihood.arfima",
    "ChangePointARFIMA": "changepoint.model",
    "ChangePointFit": "changepoint.fit",
    "HypothesisTest": "inference.result",
    "LevelShiftARFIMA": "likelihood.level_shift",
    "MarkovSwitchingARFIMA": "likelihood.switching",
    "MemoryEstimate": "inference.memory",
    "Prior": "changepoint.prior",
    "aggregation_test": "inference.spurious",
    "bayes_factor": "evidence.comparison",
    "compare": "evidence.comparison",
    "compare_breaking": "evidence.grid",
    "compare_breaks": "evidence.breaks",
    "compare_memory": "inference.memory_comparison",
    "differenced_kpss_test": "inference.spurious",
    "differenced_pp_test": "inference.spurious",
    "estimate_memory": "inference.memory",
    "estimate_memory_many": "inference.memory",
    "evaluate_forecasts": "evidence.evaluation",
    "fit_many": "evidence.study",
    "fracdiff": "data.differencing",
    "fractional_unit_root_test": "inference.unit_root",
    "intraday_returns": "data.intraday",
    "level_shift_test": "inference.level_shift",
    "load": "changepoint.model",
    "make_report": "report.document",
    "perron_qu_test": "inference.spurious",
    "perron_yabu_test": "inference.perron_yabu",
    "qu_test": "inference.spurious",
    "read_series": "data.reading",
    "realized_measures": "data.realized",
    "sample_split_test": "inference.spurious",
    "sensitivity": "evidence.robustness",
    "simulate_arfima": "data.arfima_simulation",
    "simulate_changepoint": "data.simulation",
    "simulate_contamination": "data.contamination",
    "simulate_markov_switching": "data.switching_simulation",
    "spurious_memory_tests": "inference.battery",
    "trend_break_test": "inference.trend_break",
    "trend_test": "inference.trend",
    "turnover": "data.turnover",
}

__all__ = [
    "ARFIMA",
    "BayeslmWarning",
    "BoundaryWarning",
    "ChangePointARFIMA",
    "ChangePointFit",
    "ConvergenceWarning",
    "DataWarning",
    "HypothesisTest",
    "LevelShiftARFIMA",
    "MarkovSwitchingARFIMA",
    "MemoryEstimate",
    "Prior",
    "__version__",
    "aggregation_test",
    "bayes_factor",
    "compare",
    "compare_breaking",
    "compare_breaks",
    "compare_memory",
    "datasets",
    "differenced_kpss_test",
    "differenced_pp_test",
    "estimate_memory",
    "estimate_memory_many",
    "evaluate_forecasts",
    "fit_many",
    "fracdiff",
    "fractional_unit_root_test",
    "intraday_returns",
    "level_shift_test",
    "load",
    "make_report",
    "perron_qu_test",
    "perron_yabu_test",
    "qu_test",
    "read_series",
    "realized_measures",
    "sample_split_test",
    "sensitivity",
    "simulate_arfima",
    "simulate_changepoint",
    "simulate_contamination",
    "simulate_markov_switching",
    "spurious_memory_tests",
    "trend_break_test",
    "trend_test",
    "turnover",
]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("bayeslm.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayeslm' has no attribute {name!r}")
    return getattr(import_module(f"bayeslm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

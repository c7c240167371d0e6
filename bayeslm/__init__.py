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
    from bayeslm.data.differencing import fracdiff
    from bayeslm.memory.comparison import compare_memory
    from bayeslm.memory.estimate import MemoryEstimate, estimate_memory, estimate_memory_many
    from bayeslm.mle.arfima import ARFIMA
    from bayeslm.mle.level_shift import LevelShiftARFIMA
    from bayeslm.mle.switching import MarkovSwitchingARFIMA
    from bayeslm.reading import read_series
    from bayeslm.realized.intraday import intraday_returns
    from bayeslm.realized.measures import realized_measures
    from bayeslm.realized.turnover import turnover
    from bayeslm.report.document import make_report
    from bayeslm.simulation.arfima import simulate_arfima
    from bayeslm.simulation.changepoint import simulate_changepoint
    from bayeslm.simulation.contamination import simulate_contamination
    from bayeslm.simulation.switching import simulate_markov_switching
    from bayeslm.stattests.battery import spurious_memory_tests
    from bayeslm.stattests.level_shift import level_shift_test
    from bayeslm.stattests.perron_yabu import perron_yabu_test
    from bayeslm.stattests.result import HypothesisTest
    from bayeslm.stattests.spurious import (
        aggregation_test,
        differenced_kpss_test,
        differenced_pp_test,
        perron_qu_test,
        qu_test,
        sample_split_test,
    )
    from bayeslm.stattests.trend import trend_test
    from bayeslm.stattests.trend_break import trend_break_test
    from bayeslm.stattests.unit_root import fractional_unit_root_test
    from bayeslm.studies.breaks import compare_breaks
    from bayeslm.studies.comparison import bayes_factor, compare
    from bayeslm.studies.evaluation import evaluate_forecasts
    from bayeslm.studies.grid import compare_breaking
    from bayeslm.studies.sensitivity import sensitivity
    from bayeslm.studies.study import fit_many

# Imported on first use, so that `bayeslm --help` does not wait for JAX and pandas.
_HOMES = {
    "ARFIMA": "mle.arfima",
    "ChangePointARFIMA": "changepoint.model",
    "ChangePointFit": "changepoint.fit",
    "HypothesisTest": "stattests.result",
    "LevelShiftARFIMA": "mle.level_shift",
    "MarkovSwitchingARFIMA": "mle.switching",
    "MemoryEstimate": "memory.estimate",
    "Prior": "changepoint.prior",
    "aggregation_test": "stattests.spurious",
    "bayes_factor": "studies.comparison",
    "compare": "studies.comparison",
    "compare_breaking": "studies.grid",
    "compare_breaks": "studies.breaks",
    "compare_memory": "memory.comparison",
    "differenced_kpss_test": "stattests.spurious",
    "differenced_pp_test": "stattests.spurious",
    "estimate_memory": "memory.estimate",
    "estimate_memory_many": "memory.estimate",
    "evaluate_forecasts": "studies.evaluation",
    "fit_many": "studies.study",
    "fracdiff": "data.differencing",
    "fractional_unit_root_test": "stattests.unit_root",
    "intraday_returns": "realized.intraday",
    "level_shift_test": "stattests.level_shift",
    "load": "changepoint.model",
    "make_report": "report.document",
    "perron_qu_test": "stattests.spurious",
    "perron_yabu_test": "stattests.perron_yabu",
    "qu_test": "stattests.spurious",
    "read_series": "reading",
    "realized_measures": "realized.measures",
    "sample_split_test": "stattests.spurious",
    "sensitivity": "studies.sensitivity",
    "simulate_arfima": "simulation.arfima",
    "simulate_changepoint": "simulation.changepoint",
    "simulate_contamination": "simulation.contamination",
    "simulate_markov_switching": "simulation.switching",
    "spurious_memory_tests": "stattests.battery",
    "trend_break_test": "stattests.trend_break",
    "trend_test": "stattests.trend",
    "turnover": "realized.turnover",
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

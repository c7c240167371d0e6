"""Keep each released name importable, and its pickles loadable, from the module that defined it."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A released path, and the present one, both without "bayeslm.". A name that the package exports
# points to that export, so its line stays right when it moves again.
ALIASES = {
    "changepoint.model.load": "load",
    "data.arfima_simulation.simulate_arfima": "simulate_arfima",
    "data.contamination.simulate_contamination": "simulate_contamination",
    "data.intraday.intraday_returns": "intraday_returns",
    "data.reading.DATE_ORDERS": "reading.dates.DATE_ORDERS",
    "data.reading.TRANSFORMS": "reading.transforms.TRANSFORMS",
    "data.reading.read_series": "read_series",
    "data.realized.realized_measures": "realized_measures",
    "data.simulation.simulate_changepoint": "simulate_changepoint",
    "data.switching_simulation.simulate_markov_switching": "simulate_markov_switching",
    "data.turnover.turnover": "turnover",
    "evidence.breaks.BreakComparison": "studies.breaks.BreakComparison",
    "evidence.breaks.compare_breaks": "compare_breaks",
    "evidence.comparison.BayesFactor": "evidence.bayes_factors.BayesFactor",
    "evidence.comparison.Comparison": "studies.comparison.Comparison",
    "evidence.comparison.bayes_factor": "bayes_factor",
    "evidence.comparison.compare": "compare",
    "evidence.evaluation.ForecastEvaluation": "studies.evaluation.ForecastEvaluation",
    "evidence.evaluation.evaluate_forecasts": "evaluate_forecasts",
    "evidence.grid.BreakingComparison": "studies.grid.BreakingComparison",
    "evidence.grid.compare_breaking": "compare_breaking",
    "evidence.robustness.Sensitivity": "studies.sensitivity.Sensitivity",
    "evidence.robustness.sensitivity": "sensitivity",
    "evidence.study.Study": "studies.study.Study",
    "evidence.study.fit_many": "fit_many",
    "inference.battery.SpuriousMemoryTests": "stattests.battery.SpuriousMemoryTests",
    "inference.battery.spurious_memory_tests": "spurious_memory_tests",
    "inference.level_shift.level_shift_test": "level_shift_test",
    "inference.memory.MemoryEstimate": "MemoryEstimate",
    "inference.memory.estimate_memory": "estimate_memory",
    "inference.memory.estimate_memory_many": "estimate_memory_many",
    "inference.memory_comparison.MemoryComparison": "memory.comparison.MemoryComparison",
    "inference.memory_comparison.compare_memory": "compare_memory",
    "inference.perron_yabu.perron_yabu_test": "perron_yabu_test",
    "inference.result.HypothesisTest": "HypothesisTest",
    "inference.spurious.aggregation_test": "aggregation_test",
    "inference.spurious.differenced_kpss_test": "differenced_kpss_test",
    "inference.spurious.differenced_pp_test": "differenced_pp_test",
    "inference.spurious.perron_qu_test": "perron_qu_test",
    "inference.spurious.qu_test": "qu_test",
    "inference.spurious.sample_split_test": "sample_split_test",
    "inference.trend.trend_test": "trend_test",
    "inference.trend_break.trend_break_test": "trend_break_test",
    "inference.unit_root.fractional_unit_root_test": "fractional_unit_root_test",
    "likelihood.arfima.ARFIMA": "ARFIMA",
    "likelihood.arfima_fit.ARFIMAFit": "mle.arfima_fit.ARFIMAFit",
    "likelihood.level_shift.LevelShiftARFIMA": "LevelShiftARFIMA",
    "likelihood.level_shift_fit.LevelShiftFit": "mle.level_shift_fit.LevelShiftFit",
    "likelihood.result.LikelihoodFit": "mle.result.LikelihoodFit",
    "likelihood.result.OrderSelection": "mle.result.OrderSelection",
    "likelihood.switching.MarkovSwitchingARFIMA": "MarkovSwitchingARFIMA",
    "likelihood.switching_fit.MarkovSwitchingFit": "mle.switching_fit.MarkovSwitchingFit",
    # Not public, but named in the pickles of public results.
    "evidence.ratios.Weighed": "evidence.ratios.LogRatios",
    "evidence.weighing.Weighing": "report.classification.Classification",
    "inference.laws.Bootstrap": "stattests.null_distributions.Bootstrap",
    "inference.laws.ChiSquare": "stattests.null_distributions.ChiSquare",
    "inference.laws.Normal": "stattests.null_distributions.Normal",
    "inference.laws.Student": "stattests.null_distributions.Student",
    "inference.laws.Tabulated": "stattests.null_distributions.Tabulated",
    "likelihood.switching_search.Layout": "mle.switching_search.Layout",
}


class _AliasFinder:
    """Serves the modules of `ALIASES`, and their packages, whether or not they still exist."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not fullname.startswith("bayeslm."):
            return None
        prefix = fullname.removeprefix("bayeslm.") + "."
        inside = {
            old.removeprefix(prefix): new for old, new in ALIASES.items() if old.startswith(prefix)
        }
        if not inside:
            return None
        names = {name: new for name, new in inside.items() if "." not in name}
        others = (finder for finder in sys.meta_path if not isinstance(finder, _AliasFinder))
        specs = (finder.find_spec(fullname, path, target) for finder in others)
        # A folder with nothing left but __pycache__ has a spec, but no loader.
        spec = next((spec for spec in specs if spec and spec.loader), None)
        spec = spec or ModuleSpec(fullname, None, is_package=len(names) < len(inside))
        if names or spec.loader is None:
            spec.loader = _AliasLoader(spec.loader, names)  # type: ignore[assignment]
        return spec


class _AliasLoader:
    """Runs a module's own loader, if it has one, and lets the module look up the names it lost."""

    def __init__(self, loader: Any, names: dict[str, str]) -> None:
        self.loader, self.names = loader, names

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self.loader.create_module(spec) if self.loader else None

    def exec_module(self, module: Any) -> None:
        def look_up(name: str) -> Any:
            if name not in self.names:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            home, _, attribute = f"bayeslm.{self.names[name]}".rpartition(".")
            return getattr(import_module(home), attribute)

        module.__getattr__ = look_up
        if self.loader is None:
            module.__all__ = [name for name in self.names if not name.startswith("_")]
        else:  # tracebacks and package data need the real loader
            module.__loader__ = module.__spec__.loader = self.loader
            self.loader.exec_module(module)


def install() -> None:
    """Put the finder first, so that it also sees the modules that still exist."""
    if not any(isinstance(finder, _AliasFinder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _AliasFinder())

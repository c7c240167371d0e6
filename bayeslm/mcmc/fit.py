"""What every Bayesian fit offers: summaries of its draws, diagnostics, and data for ArviZ."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, fields
from functools import cache, cached_property
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from bayeslm._version import __version__
from bayeslm.components.parameters import Draws, Parameter
from bayeslm.data.arguments import check_count, check_seed
from bayeslm.data.display import Table
from bayeslm.errors import BayeslmWarning, warn
from bayeslm.mcmc import diagnostics
from bayeslm.mcmc.settings import Settings
from bayeslm.results.fit import Fit, Model
from bayeslm.results.storage import Contents, describe_series
from bayeslm.runtime.machine import check_memory

if TYPE_CHECKING:
    import xarray as xr

_BYTES_A_VALUE = 100  # of each draw's series, in ArviZ's groups and their work arrays


class BayesianModel(Model, Protocol):
    """What a Bayesian fit and its file need of a model."""

    prior: Any  # a dataclass
    _saved_settings: tuple[str, ...]  # the names of those that its files hold

    @property
    def _parameters(self) -> Mapping[str, Parameter]:
        """The declarations of what is reported."""


SomeModel = TypeVar("SomeModel", bound=BayesianModel)


class BayesianFit(Fit[SomeModel]):
    """Posterior draws by chain, and the statistics of each draw.

    Attributes
    ----------
    settings
        The ``draws``, ``tune``, ``chains``, ``seed`` and ``sampler`` that were used.
    """

    def __init__(self, model: SomeModel, settings: Settings, draws: Draws, stats: Draws) -> None:
        self.model = model
        self.settings = settings
        self._draws = draws
        self._stats = stats

    @property
    def params(self) -> pd.Series:
        """The posterior mean of each parameter."""
        return self.summary()["mean"].rename("params")

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        """The text of each warning that this fit deserves. It is empty when all is well."""
        return tuple(map(str, self.problems))

    def draws(self, name: str) -> np.ndarray:
        """The draws of one parameter: a row a draw, chain after chain, and a column a value."""
        if name not in self._draws:
            raise ValueError(f"name must be one of {', '.join(self._draws)}; got {name!r}.")
        return self._pooled(name)

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: ``posterior``, ``sample_stats`` and ``observed_data``."""
        return _for_arviz(self._groups(self._draws, self._stats))

    def to_arviz(self, draws: int = 250, seed: int | None = 0) -> Any:
        """``idata`` with all that ``az.loo``, ``az.compare`` and predictive plots need.

        It adds the groups ``log_likelihood``, ``posterior_predictive``, ``prior`` and
        ``prior_predictive``. The series is ``y``, by ``date``, without its missing values.

        Parameters
        ----------
        draws : int
            The most draws to take from each chain, evenly spaced. The prior gets as many in all.
        seed : int or None
            For the simulated series and the prior.
        """
        run, rng = self.settings, np.random.default_rng(check_seed(seed))
        count = min(check_count("draws", draws, 1), run.draws)
        needed = _BYTES_A_VALUE * run.chains * count * self.n_obs
        check_memory(needed, f"{run.chains} x {count:,} series", "Ask for fewer draws.")
        kept, seen = np.arange(count) * run.draws // count, self.y.notna().to_numpy()
        rows, y = (run.draws * np.arange(run.chains)[:, None] + kept).ravel(), self.y[seen]
        loglike, series = (
            x[:, seen].reshape(run.chains, count, -1) for x in self._by_date(rows, rng)
        )
        prior, from_prior = self._from_prior(rows.size, rng)
        posterior, stats = (
            {k: x[:, kept] for k, x in one.items()} for one in (self._draws, self._stats)
        )
        groups = self._groups(posterior, stats | {"loglike": loglike.sum(axis=2)}) | {
            "prior": self._parameter_group(prior),
            "observed_data": _dated_group(y.to_numpy(), y.index),
            "log_likelihood": _dated_group(loglike, y.index),
            "posterior_predictive": _dated_group(series, y.index),
            "prior_predictive": _dated_group(from_prior[None, :, seen], y.index),
        }
        return _for_arviz(groups)

    @property
    def acceptance(self) -> pd.Series:
        """The acceptance rate of each Metropolis step, after tuning."""
        rates = {
            name.removeprefix("acceptance_"): values.mean()
            for name, values in self._stats.items()
            if name.startswith("acceptance_")
        }
        return pd.Series(rates, name="acceptance", dtype=float)

    @property
    @abstractmethod
    def problems(self) -> list[BayeslmWarning]:
        """The warnings of ``notes`` as objects: each has a class, a cause and a remedy."""

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """The ``lower`` and ``upper`` end of each parameter's central posterior interval."""
        return self.summary(level)[["lower", "upper"]]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row a parameter: mean, sd, central interval, bulk ESS, R-hat and acceptance rate."""
        own = self.acceptance.to_dict()
        rates = {name: own[step] for step in own for name in self._moved_by(step)} | own
        rows = {
            name: diagnostics.summarise(x, level)
            for name, x in diagnostics.scalars(self._draws).items()
        }
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["mean", "sd", "lower", "upper"]
        )
        acceptance = [rates.get(name.partition("[")[0], 1.0) for name in rows]
        return Table(table.join(self._convergence).assign(acceptance=acceptance))

    def diagnostics(self, bandwidth: int = 100) -> pd.DataFrame:
        """A row a parameter: ``ess``, ``r_hat``, ``inefficiency``, ``geweke_z``, ``geweke_pvalue``.

        The inefficiency factor is the number of draws that are worth one independent draw, by a
        Parzen window of this ``bandwidth``. Geweke's z sets the first tenth of a chain against its
        last half. It is that of the worst chain, and the p-value allows for the number of chains.
        """
        from bayeslm.mcmc.geweke import geweke_table  # needs JAX, which a fit alone does not

        geweke = geweke_table(diagnostics.scalars(self._draws), bandwidth)
        return Table(self._convergence.join(geweke))

    def warn(self) -> None:
        """Give each of ``problems`` as a Python warning."""
        warn(*self.problems)

    @property
    @abstractmethod
    def _format(self) -> int:
        """The oldest format of saved fits that can hold it."""

    @abstractmethod
    def _by_date(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """For these of the pooled draws: each value's log density, and a simulated series."""

    @abstractmethod
    def _from_prior(self, count: int, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
        """Draws from the prior as one chain, and a simulated series for each."""

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return diagnostics.convergence_table(self._draws)

    def _groups(self, draws: Draws, stats: Draws) -> dict[str, "xr.Dataset"]:
        """ArviZ's groups, over copies of the arrays."""
        return {
            "posterior": self._parameter_group(draws),
            "sample_stats": _group({k: (("chain", "draw"), x.copy()) for k, x in stats.items()}),
            "observed_data": _group({"y": ("position", self.y.to_numpy().copy())}),
        }

    def _parameter_group(self, draws: Draws) -> "xr.Dataset":
        dims = {name: ("chain", "draw", one.dim) for name, one in self.model._parameters.items()}
        return _group({name: (dims[name][: x.ndim], x.copy()) for name, x in draws.items()})

    def _contents(self) -> Contents:
        groups = self._groups(self._draws, self._stats)
        return Contents(
            self._format, self.y, self.exog, describe(self.model, self.settings), groups
        )

    def _moved_by(self, _step: str, /) -> list[str]:
        """The parameters that a Metropolis step moves, besides any of its own name."""
        return []

    def _pooled(self, name: str) -> np.ndarray:
        """As `draws`, with no columns for a parameter that the model lacks."""
        size = self.settings.chains * self.settings.draws
        return self._draws.get(name, np.empty(0, np.int64)).reshape(size, -1).copy()

    def __getstate__(self) -> dict[str, Any]:
        # ArviZ data differ between its versions, and are rebuilt on demand.
        return {name: value for name, value in vars(self).items() if name != "idata"}


def describe(model: BayesianModel, settings: Settings) -> dict[str, Any]:
    """All that a fit was made from, except the values and labels of its series, for JSON."""
    # A study's files are named by a digest of this, so a later part of a prior counts only if set.
    prior = asdict(model.prior)
    for part in fields(model.prior):
        if part.metadata.get("optional") and not prior[part.name]:
            del prior[part.name]
    return describe_series(model.y) | {
        "model": getattr(model, "_saved_keywords", model.keywords),
        "prior": prior,
        "settings": {name: getattr(settings, name) for name in model._saved_settings},
    }


def saved_draws(saved: Contents, model: BayesianModel, settings: Settings) -> tuple[Draws, Draws]:
    """A file's draws and their statistics, if they are all that this model and run should have."""
    draws, stats = saved.arrays("posterior"), saved.arrays("sample_stats")
    expected = list(model._parameters.values())
    if settings.sampler != "laplace":
        expected.append(Parameter("loglike"))
    for one in expected:
        size = np.size((draws | stats).get(one.name, ()))
        if size != settings.chains * settings.draws * one.size:
            raise ValueError(f"draws of {one.name} are missing")
    return {name: draws[name] for name in model._parameters}, stats


@cache
def arviz() -> ModuleType:
    """ArviZ, imported on first use. Version 0.23 announces its successor as it loads."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return import_module("arviz")


def _for_arviz(groups: Mapping[str, "xr.Dataset"]) -> Any:
    """As the installed ArviZ wants them: a ``DataTree`` for 1.x, and ``InferenceData`` before."""
    import xarray as xr

    tree = xr.DataTree.from_dict(groups)
    return arviz().from_datatree(tree) if arviz().__version__.startswith("0.") else tree


def _dated_group(values: np.ndarray, index: pd.Index) -> "xr.Dataset":
    """A series, or one for each chain and draw.

    netCDF has no periods and no time zones, so a period is dated by its start, and a time in UTC.
    """
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.to_flat_index()
    if getattr(dates, "tz", None) is not None:
        dates = dates.tz_convert(None)
    data = _group({"y": (("chain", "draw", "date")[-values.ndim :], values)})
    return data.assign_coords(date=dates.rename("date"))


def _group(variables: dict[str, tuple]) -> "xr.Dataset":
    """Every coordinate counts from 0."""
    import xarray as xr

    attrs = {"inference_library": "bayeslm", "inference_library_version": __version__}
    data = xr.Dataset(variables, attrs=attrs)
    return data.assign_coords({name: np.arange(size) for name, size in data.sizes.items()})

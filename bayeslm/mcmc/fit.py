"""What every sampled model offers: summaries, diagnostics and ArviZ data."""

import os
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from functools import cache, cached_property
from importlib import import_module
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
import pandas as pd
import platformdirs

from bayeslm._version import __version__
from bayeslm.components.parameters import Draws, Parameter
from bayeslm.data.arguments import check_count, check_seed, check_share
from bayeslm.data.display import Printable
from bayeslm.errors import BayeslmWarning, warn
from bayeslm.mcmc import diagnostics
from bayeslm.mcmc.storage import SomeModel, SomeSettings, describe, with_series, write_tree
from bayeslm.runtime.machine import check_memory

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@cache
def arviz() -> ModuleType:
    """ArviZ, imported on first use. Version 0.23 announces its successor as it loads."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return import_module("arviz")
        except OSError:  # it notes the day of that in the cache folder, which may be unwritable
            usual = platformdirs.user_cache_dir
            with TemporaryDirectory() as spare:
                platformdirs.user_cache_dir = lambda *_, **__: spare
                try:
                    return import_module("arviz")
                finally:
                    platformdirs.user_cache_dir = usual


def to_tree(
    y: np.ndarray, parameters: Mapping[str, Parameter], draws: Draws, stats: Draws
) -> "xr.DataTree":
    """ArviZ's groups, over copies of the arrays. Every coordinate counts from 0."""
    import xarray as xr

    return xr.DataTree.from_dict(
        {
            "posterior": parameter_group(parameters, draws),
            "sample_stats": _dataset({k: (("chain", "draw"), x.copy()) for k, x in stats.items()}),
            "observed_data": _dataset({"y": ("position", y.copy())}),
        }
    )


def parameter_group(parameters: Mapping[str, Parameter], draws: Draws) -> "xr.Dataset":
    """Draws by chain."""
    dims = {name: ("chain", "draw", one.dim) for name, one in parameters.items()}
    return _dataset({name: (dims[name][: x.ndim], x.copy()) for name, x in draws.items()})


def dated_group(values: np.ndarray, index: pd.Index) -> "xr.Dataset":
    """A series, or one for each chain and draw. A period is dated by its start."""
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.to_flat_index()
    data = _dataset({"y": (("chain", "draw", "date")[-values.ndim :], values)})
    return data.assign_coords(date=dates.rename("date"))


def _dataset(variables: dict[str, tuple]) -> "xr.Dataset":
    import xarray as xr

    attrs = {"inference_library": "bayeslm", "inference_library_version": __version__}
    data = xr.Dataset(variables, attrs=attrs)
    return data.assign_coords({name: np.arange(size) for name, size in data.sizes.items()})


def to_arviz(tree: "xr.DataTree") -> Any:
    """The tree as the installed ArviZ wants it: itself for 1.x, ``InferenceData`` before."""
    return arviz().from_datatree(tree) if arviz().__version__.startswith("0.") else tree


_BYTES_A_VALUE = 100  # of each draw's series, in the groups and their work arrays


class MCMCFit(Printable, Generic[SomeModel, SomeSettings]):
    """Posterior draws by chain, and the statistics of each draw."""

    def __init__(
        self, model: SomeModel, settings: SomeSettings, draws: Draws, stats: Draws
    ) -> None:
        self.model = model
        self.settings = settings
        self._draws = draws
        self._stats = stats

    @property
    def y(self) -> pd.Series:
        """The series."""
        return self.model.y

    @property
    def n_obs(self) -> int:
        """The number of observations."""
        return self.model.y.size

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: ``posterior``, ``sample_stats`` and ``observed_data``."""
        return to_arviz(self._tree())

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
        declared = self.model._parameters
        tree = to_tree(y.to_numpy(), declared, posterior, stats | {"loglike": loglike.sum(axis=2)})
        tree["prior"] = parameter_group(declared, prior)
        for name, values in (
            ("observed_data", y.to_numpy()),
            ("log_likelihood", loglike),
            ("posterior_predictive", series),
            ("prior_predictive", from_prior[None, :, seen]),
        ):
            tree[name] = dated_group(values, y.index)
        return to_arviz(tree)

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
        """The warnings that this fit deserves. It is empty when all is well."""

    @property
    def params(self) -> pd.Series:
        """The posterior mean of each parameter."""
        return self.summary()["mean"].rename("params")

    @property
    @abstractmethod
    def resid(self) -> pd.Series:
        """The posterior mean of each one-step error."""

    @property
    def fittedvalues(self) -> pd.Series:
        """The series less ``resid``: the one-step predictions, at parameters from all the data."""
        return (self.y - self.resid).rename("fitted")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """The ``lower`` and ``upper`` end of each parameter's central posterior interval."""
        return self.summary(level)[["lower", "upper"]]

    def plot_fitted(self, level: float = 0.95) -> "Figure":
        """The series and its fitted values, above the residuals and their autocorrelations."""
        from bayeslm.plots.fitted import fit_axes, plot_fitted, plot_residuals

        resid, level = self.resid, check_share("level", level)
        figure, (main, *below) = fit_axes(f"{self.model}", below=2)
        plot_fitted(main, self.y, self.y - resid, None, level)
        plot_residuals(below, resid.dropna() / resid.std(), level)
        return figure

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row a parameter: mean, sd, central interval, bulk ESS, R-hat and acceptance rate."""
        tails = diagnostics.tails(level)
        own = self.acceptance.to_dict()
        rates = {name: own[step] for step in own for name in self._moved_by(step)} | own
        rows = {
            name: (x.mean(), x.std(), *np.quantile(x, tails, method="inverted_cdf").astype(float))
            for name, x in diagnostics.scalars(self._draws).items()
        }
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["mean", "sd", "lower", "upper"]
        )
        acceptance = [rates.get(name.partition("[")[0], 1.0) for name in rows]
        return table.join(self._convergence).assign(acceptance=acceptance)

    def diagnostics(self, bandwidth: int = 100) -> pd.DataFrame:
        """A row a parameter: ``ess``, ``r_hat``, ``inefficiency``, ``geweke_z``, ``geweke_pvalue``.

        The inefficiency factor is the number of draws that are worth one independent draw, by a
        Parzen window of this ``bandwidth``. Geweke's z sets the first tenth of a chain against its
        last half. It is that of the worst chain, and the p-value allows for the number of chains.
        """
        from bayeslm.mcmc.geweke import geweke_table  # needs JAX, which a fit alone does not

        return self._convergence.join(geweke_table(diagnostics.scalars(self._draws), bandwidth))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a netCDF file, which `load` opens in this and every later version."""
        write_tree(path, self._as_file())

    def warn(self) -> None:
        """Give each of ``problems`` as a Python warning."""
        for problem in self.problems:
            warn(problem)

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

    def _tree(self) -> "xr.DataTree":
        return to_tree(self.y.to_numpy(), self.model._parameters, self._draws, self._stats)

    def _as_file(self) -> "xr.DataTree":
        import xarray as xr

        tree, model = self._tree(), self.model
        for name, variables in self._extras().items():
            tree[name] = xr.Dataset(variables)
        return with_series(tree, model.y, model.exog, self._description(), self._format)

    def _description(self) -> dict[str, Any]:
        """What its file says of how it was made."""
        return describe(self.model, self.settings)

    def _extras(self) -> dict[str, dict[str, tuple]]:
        """Any further groups of its file, as the dimensions and the values of each variable."""
        return {}

    def _moved_by(self, _step: str, /) -> list[str]:
        """The parameters that a Metropolis step moves, besides any of its own name."""
        return []

    def _pooled(self, name: str) -> np.ndarray:
        size = self.settings.chains * self.settings.draws
        return self._draws.get(name, np.empty(0, np.int64)).reshape(size, -1).copy()

    def __getstate__(self) -> dict[str, Any]:
        # ArviZ data differ between its versions, and are rebuilt on demand.
        return {name: value for name, value in vars(self).items() if name != "idata"}

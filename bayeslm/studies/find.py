"""`find_breaks`, for one series or for many."""

from collections.abc import Iterable, Mapping
from typing import Any

from bayeslm.data.series import is_table
from bayeslm.randombreak.kinds import KINDS
from bayeslm.randombreak.model import RandomBreakARFIMA, fit_model, fitting_settings
from bayeslm.randombreak.prior import RandomBreakPrior


def find_breaks(
    y: Any,
    period: float | Iterable[float] | str | None = "auto",
    exog: Any = None,
    seed: int | None = 0,
    *,
    method: str = "auto",
    kinds: str | Iterable[str] = KINDS,
    outliers: bool = True,
    dist: str = "t",
    volatility: bool = True,
    prior: RandomBreakPrior | None = None,
    transform: str | None = "auto",
    known: Mapping[str, Any] | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    progress: bool | None = None,
    chain_method: str | None = None,
    device: Any = None,
    executor: Any = None,
    folder: Any = None,
) -> Any:
    """Find the breaks of a series and its memory, allowing for trends, seasons, outliers and gaps.

    Parameters
    ----------
    y : list, array, pandas.Series, pandas.DataFrame or xarray.DataArray
        One series, a table with a column for each series, or a cube with a dimension of time.
    period, exog, kinds, outliers, dist, volatility, prior, transform, known
        As in `RandomBreakARFIMA`.
    method : {"auto", "laplace", "mcmc"}
        ``"laplace"`` searches the posterior and integrates it by Laplace's approximation, which
        takes a fraction of a second. ``"mcmc"`` samples it exactly. ``"auto"`` approximates, and
        samples only where that cannot be trusted. The fit's ``method`` is the one that ran.
    seed : int or None
        It fixes the sampler's draws. Of the approximation's it sets the order alone, so that no
        answer depends on it.
    draws, tune, chains, chain_method, device
        As in `RandomBreakARFIMA.sample`. To give any of them is to choose ``"mcmc"``.
    progress : bool, optional
        As in `RandomBreakARFIMA.sample`.
    executor, folder
        For many series, as in `fit_many`. A cube in Dask's chunks runs on your current cluster, if
        you have one.

    Returns
    -------
    RandomBreakFit or PanelStudy
        The second for many series.

    Examples
    --------
    >>> fit = bayeslm.find_breaks(bayeslm.simulate_random_breaks(96, level={40: 3}))
    >>> fit.break_dates()
    """
    settings = fitting_settings(method, draws, tune, chains, seed, progress, chain_method, device)
    keywords = {"kinds": kinds, "period": period, "exog": exog, "outliers": outliers, "dist": dist}
    keywords |= {"volatility": volatility, "prior": prior, "transform": transform, "known": known}
    if _is_panel(y):
        # One series needs none of these.
        from bayeslm.studies.jobs import Runner
        from bayeslm.studies.panel_study import study_panel
        from bayeslm.studies.study import reusable

        return study_panel(y, reusable(keywords), settings, Runner(executor, folder, seed))
    if executor is not None or folder is not None:
        raise ValueError("executor and folder serve many series. For one, leave them out.")
    fit = fit_model(RandomBreakARFIMA(y, **keywords), settings)
    fit.warn()
    return fit


def _is_panel(y: Any) -> bool:
    """A cube with one series is that series."""
    if hasattr(y, "dims") and not is_table(y):
        return isinstance(y, Mapping) or sum(size > 1 for size in y.shape) > 1
    return is_table(y) or isinstance(y, Mapping)

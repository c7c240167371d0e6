"""The change-point ARFIMA model, as users meet it."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bayeslm.changepoint.fit import ChangePointFit
from bayeslm.changepoint.prior import Prior
from bayeslm.changepoint.sampler import sample_models
from bayeslm.changepoint.specification import BREAKABLE, Specification, count_breaks
from bayeslm.changepoint.standardised import Standardised
from bayeslm.components.parameters import Parameter
from bayeslm.data import arguments
from bayeslm.mcmc.fit import saved_draws
from bayeslm.mcmc.settings import Settings
from bayeslm.results.storage import Contents


class ChangePointARFIMA(Specification):
    """Fractionally integrated noise whose mean, memory or variance changes at unknown dates.

    With s(t) the regime of observation t, the fractional difference of ``y - mu[s]`` of order
    ``d[s(t)]`` is independent N(0, ``sigma2[s(t)]``). Memory runs through a break.

    Parameters
    ----------
    y : list, array or pandas.Series
        The series. The index of a Series labels every date that comes back.
    n_breaks : int
        The number of breaks. `compare_breaks` chooses it.
    breaking : str or sequence of str
        Which of ``"mu"``, ``"d"`` and ``"sigma2"`` change at a break. The rest are shared.
    min_duration : int, optional
        The fewest observations in a regime. Default: 2.5% of the series, and at least 10.
    truncation : None, int or (int, int)
        The lag at which the moving average is cut, or a range to sample it from. The default
        cuts nothing, because a cut removes long memory and breaks then stand in for it.
    order : (int, int)
        The numbers of AR and MA terms, which the regimes share. They are kept stationary and
        invertible. Without them, short-run dynamics leak into d and into breaks.
    garch : bool
        Give the errors GARCH(1, 1) variances. ``sigma2`` is then a regime's unconditional variance.
    prior : Prior, optional
        By default one that scales with the data. The attribute ``prior`` has all of its numbers.
    dist : str
        The distribution of the shocks: ``"normal"``, or ``"t"`` for heavy tails and outliers.
    trend : bool
        Add a straight line, which the regimes share. ``mu`` is then the level at mid-sample.
    period : float, sequence of float or "auto", optional
        Add a season of each length, in observations, with up to six harmonics.
    exog : array, Series or DataFrame, optional
        Regressors, with a row for each row of ``y``. They enter less their means.
    missing : {"raise", "keep"}
        With ``"keep"`` a NaN is a gap, and is integrated out. Many gaps make sampling slow.

    Examples
    --------
    >>> y = bayeslm.datasets.real_interest_rate()
    >>> fit = bayeslm.ChangePointARFIMA(y, n_breaks=2).sample()
    >>> fit.break_dates()
    """

    def loglike(
        self,
        mu: ArrayLike,
        d: ArrayLike,
        sigma2: ArrayLike,
        breaks: ArrayLike = (),
        *,
        truncation: int | None = None,
        ar: ArrayLike = (),
        ma: ArrayLike = (),
        garch: ArrayLike | None = None,
        method: str = "fft",
        **shape: ArrayLike,
    ) -> float:
        """The log-likelihood of these parameters and dates.

        Parameters
        ----------
        mu, d, sigma2 : float or sequence of float
            One number, or one a regime for a parameter that breaks.
        breaks : sequence of int
            The position, from 0, of the first observation of each new regime.
        truncation : int, optional
            The lag M, in place of the model's. Needed if the model samples it.
        ar, ma : sequence of float
            As many coefficients as the model's ``order`` says.
        garch : (alpha, beta)
            Needed if the model has GARCH.
        method : {"fft", "sparse"}
            ``"sparse"`` factorises the banded covariance matrix. It needs a common d, a
            truncation and the ``[sparse]`` extra.
        **shape
            The model's other parameters, under their names in a fit: ``nu``, ``trend``, ``season``,
            ``regression`` and ``imputed``. Terms of the missing values are left out of the sum.
        """
        arguments.check_choice("method", method, ("fft", "sparse"))
        breaks = arguments.check_breaks(breaks, self.n_obs)
        if breaks.size != self.n_breaks:
            raise ValueError(
                f"The model has {count_breaks(self.n_breaks)}, but breaks has {breaks.size} "
                "positions. Give one for each break."
            )
        mu, d, sigma2 = (
            arguments.check_by_regime(name, value, self.n_values(name))
            for name, value in zip(BREAKABLE, (mu, d, sigma2), strict=True)
        )
        lags = self.truncation if truncation is None else truncation
        if isinstance(lags, tuple):
            raise ValueError(f"Give the lag to use, such as truncation={lags[0]}, not a range.")
        if lags is not None:
            lags = arguments.check_count("truncation", lags, 1)
            arguments.check_invertible(d)
        ar, ma = arguments.check_invertible_arma(ar, ma, self.order)
        if self.garch != (garch is not None):
            raise ValueError(
                "Give garch=(alpha, beta) if the model has garch=True, and only then; "
                f"the model has garch={self.garch}, and got garch={garch!r}."
            )
        parts = self._components()
        own = [one for one in parts.mean.shared + parts.shocks.shared if one.reported]
        if set(shape) != {one.name for one in own}:
            names = [one.name for one in own]
            raise TypeError(f"The model's other parameters are {names}; got {list(shape)}.")
        shape = {x.name: _check_value(x, shape[x.name]) for x in own}
        if garch is not None:
            shape |= dict(zip(("alpha", "beta"), arguments.check_garch(garch), strict=True))

        y = self.y.to_numpy()
        if method == "sparse":
            if self.family != "ARFIMA" or self.n_missing:
                raise ValueError(
                    "method='sparse' has no ARMA or GARCH terms, no trend, season, regressors or "
                    "gaps, and only normal shocks. Use method='fft'."
                )
            if lags is None or np.ptp(d) > 0:
                raise ValueError(
                    "method='sparse' needs a common d and a truncation, or the covariance matrix "
                    "is not banded. Give them, or use method='fft'."
                )
            lengths = np.diff(breaks, prepend=0, append=y.size)
            level, variances = (np.resize(x, lengths.size).repeat(lengths) for x in (mu, sigma2))
            return _sparse_loglike(y - level, d[0], variances, lags)
        model = copy(self)
        model.truncation = lags
        point = {"mu": mu, "d": d, "sigma2": sigma2, "ar": ar, "ma": ma, "breaks": breaks, **shape}
        value = Standardised(model).loglike(point | {"stay": np.zeros(breaks.size)})
        if np.isnan(value):
            raise ValueError(f"The filter overflowed with d = {d.tolist()}. Use a d nearer zero.")
        return value

    def sample(
        self,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: int | None = 0,
        sampler: str = "collapsed",
        progress: bool | None = None,
        *,
        chain_method: str | None = None,
        device: Any = None,
    ) -> ChangePointFit:
        """Draw from the posterior, and warn if the chains disagree or d piles against a bound.

        Parameters
        ----------
        draws : int
            The sweeps kept from each chain.
        tune : int
            The sweeps before those, in which the step sizes adapt.
        chains : int
            Each starts from its own random dates and parameters.
        seed : int or None
            The same seed gives the same draws. ``None`` takes a fresh one, kept in ``settings``.
        sampler : {"collapsed", "chib"}
            Both target the same posterior. ``"chib"``, the sampler of Nonejad (2013), can stay
            at poor dates for thousands of sweeps on a long series.
        progress : bool, optional
            Show a progress bar on standard error. By default only in a terminal or a notebook.
        chain_method : {"parallel", "sequential", "vectorized"}, optional
            A thread on each core, one chain after another, or all chains as one batch that is
            split over the devices. Default: the first on a CPU, the last on an accelerator.
        device : str, jax.Device or a list of them, optional
            ``"cpu"`` or ``"gpu"`` takes all of that kind. Default: the CPU.
        """
        settings = Settings(draws, tune, chains, seed, sampler, progress, chain_method, device)
        (fit,) = fit_models([self], settings)
        fit.warn()
        return fit


def fit_models(models: Sequence[ChangePointARFIMA], settings: Settings) -> list[ChangePointFit]:
    """Sample them side by side. It gives no warnings: each fit has its ``problems``."""
    results = zip(models, sample_models(models, settings), strict=True)
    return [ChangePointFit(model, settings, draws, stats) for model, (draws, stats) in results]


def _check_value(parameter: Parameter, value: ArrayLike) -> np.ndarray:
    vector = arguments.check_vector(parameter.name, value, parameter.size)
    with np.errstate(divide="ignore", invalid="ignore"):
        if not np.isfinite(parameter.constraint.unconstrain(vector)).all():
            raise ValueError(f"{parameter.name} is outside its range; got {value!r}.")
    return vector


def restore(saved: Contents) -> ChangePointFit:
    """The fit that a file holds."""
    facts = saved.description
    prior = Prior(**facts["prior"])
    model = ChangePointARFIMA(saved.y, **facts["model"], exog=saved.exog, prior=prior)
    settings = Settings(**facts["settings"])
    return ChangePointFit(model, settings, *saved_draws(saved, model, settings))


def _sparse_loglike(x: np.ndarray, d: float, variances: np.ndarray, truncation: int) -> float:
    """The log density of ``x ~ N(0, H S H')``, where S holds the variance of each shock."""
    try:
        from sksparse.cholmod import cholesky
    except ImportError as error:
        raise ImportError(
            "method='sparse' needs scikit-sparse. Install SuiteSparse (libsuitesparse-dev on "
            "Debian), then bayeslm with its [sparse] extra; or use the default method."
        ) from error
    lags = np.arange(min(truncation, x.size - 1) + 1)
    weights = np.cumprod(np.append(1.0, (lags[:-1] + d) / lags[1:]))
    band = scipy.sparse.diags(weights, -lags, shape=(x.size, x.size))
    covariance = (band @ scipy.sparse.diags(variances) @ band.T).tocsc()
    factor = cholesky(covariance, ordering_method="natural")  # any other order spoils the band
    return float(-0.5 * (x.size * np.log(2 * np.pi) + factor.logdet() + x @ factor(x)))

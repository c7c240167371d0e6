"""The random-break model, as users meet it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayeslm.data.arguments import check_choice
from bayeslm.data.display import listed
from bayeslm.errors import notice
from bayeslm.mcmc.fit import saved_draws
from bayeslm.mcmc.settings import Settings, sampler_keywords
from bayeslm.randombreak.draws import LATENT_DIMS, to_draws
from bayeslm.randombreak.fit import RandomBreakFit
from bayeslm.randombreak.laplace.posterior import Approximation
from bayeslm.randombreak.prior import RandomBreakPrior
from bayeslm.randombreak.specification import Specification, Standardised
from bayeslm.results.storage import Contents

METHODS = ("auto", "laplace", "mcmc")
TUNE, CHAINS = 100, 4
_LONGEST_HANDED_OVER = 20_000  # dates: beyond, the sampler would take many minutes unasked


class RandomBreakARFIMA(Specification):
    """Breaks of unknown number, date and kind, in noise that may have long memory.

    The series is a trend, seasons, a regression, steps, changes of slope and outliers, plus ARFIMA
    noise whose Student-t shocks have a changing variance. Each part may be absent, and the data
    decide. `find_breaks` makes the model and fits it in one call.

    Parameters
    ----------
    y : list, array or pandas.Series
        The series. NaN is a gap, and so is a date that a regular index skips. The index of a Series
        labels every date that comes back.
    kinds : str or sequence of str
        Which of ``"level"``, ``"slope"`` and ``"variance"`` may break.
    period : "auto", float, sequence of float or None
        The lengths of the seasons, in observations. ``"auto"`` takes them from the dates or, if
        there are none, from sharp peaks of the periodogram. The attribute ``periods`` has them.
    exog : array, Series or DataFrame, optional
        Regressors, with a row for each row of ``y``.
    outliers : bool
        Allow single values that are off, and leave no trace in later ones.
    dist : {"t", "normal"}
        The distribution of the shocks.
    volatility : bool
        Allow stochastic volatility: calm and wild spells.
    prior : RandomBreakPrior, optional
        By default one that scales with the data. The attribute ``prior`` has all of its numbers.
    """

    def sample(
        self,
        draws: int | None = None,
        tune: int = TUNE,
        chains: int = CHAINS,
        seed: int | None = 0,
        progress: bool | None = None,
        *,
        chain_method: str | None = None,
        device: Any = None,
    ) -> RandomBreakFit:
        """Draw from the exact posterior by MCMC, and warn if the chains disagree.

        Parameters
        ----------
        draws : int, optional
            The sweeps kept from each chain. By default 150, and then more until the chains agree
            closely, up to a number that falls with the cost of a sweep, and 4000 at most. The
            fit's ``settings`` have the number.
        tune : int
            The sweeps before those. With the default ``draws`` it grows if the chains are slow to
            meet.
        chains : int
            They start from the modes that the approximation finds, in turn.
        seed : int or None
            The same seed gives the same draws. ``None`` takes a fresh one, kept in ``settings``.
        progress : bool, optional
            Show a progress bar on standard error. By default only in a terminal or a notebook.
        chain_method, device
            As in `ChangePointARFIMA.sample`.
        """
        settings = fitting_settings(
            "mcmc", draws, tune, chains, seed, progress, chain_method, device
        )
        fit = fit_model(self, settings)
        fit.warn()
        return fit


def find_breaks(
    y: Any,
    period: float | Iterable[float] | str | None = "auto",
    exog: Any = None,
    seed: int | None = 0,
    *,
    method: str = "auto",
    kinds: str | Iterable[str] = ("level", "slope", "variance"),
    outliers: bool = True,
    dist: str = "t",
    volatility: bool = True,
    prior: RandomBreakPrior | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    progress: bool | None = None,
    chain_method: str | None = None,
    device: Any = None,
) -> RandomBreakFit:
    """Find the breaks of a series and its memory, allowing for trends, seasons, outliers and gaps.

    Parameters
    ----------
    y, period, exog, kinds, outliers, dist, volatility, prior
        As in `RandomBreakARFIMA`. Only the series ``y`` is needed.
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

    Examples
    --------
    >>> fit = bayeslm.find_breaks(bayeslm.simulate_random_breaks(96, level={40: 3}))
    >>> fit.break_dates()
    """
    settings = fitting_settings(method, draws, tune, chains, seed, progress, chain_method, device)
    model = RandomBreakARFIMA(y, kinds, period, exog, outliers, dist, volatility, prior)
    fit = fit_model(model, settings)
    fit.warn()
    return fit


def fitting_settings(
    method: str = "auto",
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    seed: int | None = 0,
    progress: bool | None = None,
    chain_method: str | None = None,
    device: Any = None,
) -> Settings:
    """From the keywords of `find_breaks` that say how to fit. None is a keyword not given."""
    check_choice("method", method, METHODS)
    given = sampler_keywords(draws, tune, chains, chain_method, device)
    if given and method == "laplace":
        raise ValueError(
            f"The method 'laplace' runs no sampler, so it has no use for {listed(list(given))}. "
            "Leave that out, or choose the method 'mcmc'."
        )
    usual = Settings(1, TUNE, CHAINS, seed, method, progress, adaptive=draws is None)
    return replace(usual, sampler="mcmc", **given) if given else usual


def fit_model(model: RandomBreakARFIMA, settings: Settings) -> RandomBreakFit:
    """By the method that the settings name. It gives no warnings: the fit has its ``problems``."""
    problem = Standardised(model)
    if settings.sampler == "mcmc":
        return _sample(model, problem, settings)
    approximation = Approximation(problem)
    doubts = approximation.doubts
    if doubts and settings.sampler == "auto" and problem.length <= _LONGEST_HANDED_OVER:
        if settings.progress is not False:
            notice(f"Sampling, as the approximation cannot be trusted: {listed(doubts)}.")
        return _sample(model, problem, replace(settings, sampler="mcmc"), approximation)
    count = len(approximation.sample.kind)
    order = np.random.default_rng(settings.seed).permutation(count)
    draws, latent = to_draws(problem, approximation.sample.rows(order[None]))
    return RandomBreakFit(
        model, Settings(count, 0, 1, settings.seed, "laplace"), draws, {}, latent, doubts
    )


def _sample(
    model: RandomBreakARFIMA,
    problem: Standardised,
    settings: Settings,
    doubted: Approximation | None = None,
) -> RandomBreakFit:
    # Only the sampler needs JAX, which takes longer to load than the approximation to run.
    from bayeslm.randombreak.sampler import check_run_size, sample_model

    check_run_size(problem, settings)
    make_fit = partial(RandomBreakFit, model, doubts=doubted.doubts if doubted else ())
    return sample_model(doubted or Approximation(problem), settings, make_fit)


def restore(saved: Contents) -> RandomBreakFit:
    """The fit that a file holds."""
    facts = saved.description
    prior = RandomBreakPrior(**facts["prior"])
    model = RandomBreakARFIMA(saved.y, exog=saved.exog, prior=prior, **facts["model"])
    settings = Settings(**facts["settings"], sampler=facts.get("method", "mcmc"))
    draws, stats = saved_draws(saved, model, settings)
    latent = saved.arrays("latent")
    latent = {name: latent[name] for name in LATENT_DIMS}
    return RandomBreakFit(model, settings, draws, stats, latent, tuple(facts.get("doubts", ())))

"""The random-break model, as users meet it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayeslm.data.arguments import check_choice, check_seed
from bayeslm.data.display import listed
from bayeslm.errors import notice
from bayeslm.mcmc.settings import CHAIN_METHODS, Settings
from bayeslm.mcmc.storage import SavedFit
from bayeslm.randombreak.draws import LATENT_DIMS, to_draws
from bayeslm.randombreak.fit import RandomBreakFit
from bayeslm.randombreak.laplace.posterior import Approximation
from bayeslm.randombreak.prior import RandomBreakPrior
from bayeslm.randombreak.specification import Specification, Standardised

METHODS = ("auto", "laplace", "mcmc")
TUNE, CHAINS = 100, 4
_LONGEST_HANDED_OVER = 20_000  # dates: beyond, the sampler would take many minutes unasked


@dataclass
class Options:
    """The checked keywords of `find_breaks` that say how to fit. None is a keyword not given."""

    method: str = "auto"
    draws: int | None = None
    tune: int | None = None
    chains: int | None = None
    seed: int | None = 0
    chain_method: str | None = None
    device: Any = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        names = "draws", "tune", "chains", "chain_method", "device"
        if given := [name for name in names if getattr(self, name) is not None]:
            if self.method == "laplace":
                raise ValueError(
                    f"The method 'laplace' runs no sampler, so it has no use for {listed(given)}. "
                    "Leave that out, or choose the method 'mcmc'."
                )
            self.method = "mcmc"
        if self.chain_method is not None:
            check_choice("chain_method", self.chain_method, CHAIN_METHODS)
        self.seed = check_seed(self.seed)
        self.settings = Settings(
            1 if self.draws is None else self.draws,
            TUNE if self.tune is None else self.tune,
            CHAINS if self.chains is None else self.chains,
            self.seed,
        )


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
        fit = fit_model(
            self, Options("mcmc", draws, tune, chains, seed, chain_method, device), progress
        )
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
    options = Options(method, draws, tune, chains, seed, chain_method, device)
    model = RandomBreakARFIMA(y, kinds, period, exog, outliers, dist, volatility, prior)
    fit = fit_model(model, options, progress)
    fit.warn()
    return fit


def fit_model(model: RandomBreakARFIMA, options: Options, progress: bool | None) -> RandomBreakFit:
    """By the method that the options choose. It gives no warnings: the fit has its ``problems``."""
    if options.method == "mcmc":
        return _sample(model, None, options, progress)
    problem = Standardised(model)
    approximation = Approximation(problem)
    if approximation.doubts and options.method == "auto" and problem.length <= _LONGEST_HANDED_OVER:
        if progress is not False:
            notice(
                f"Sampling, as the approximation cannot be trusted: {listed(approximation.doubts)}."
            )
        return _sample(model, approximation, options, progress)
    count = len(approximation.sample.kind)
    order = np.random.default_rng(options.seed).permutation(count)
    draws, latent = to_draws(problem, approximation.sample.rows(order[None]))
    settings = Settings(count, 0, 1, options.settings.seed)
    return RandomBreakFit(model, settings, draws, {}, latent, "laplace", approximation.doubts)


def _sample(
    model: RandomBreakARFIMA, doubted: Approximation | None, options: Options, progress: bool | None
) -> RandomBreakFit:
    # Only the sampler needs JAX, which takes longer to load than the approximation to run.
    from bayeslm.mcmc.devices import place
    from bayeslm.randombreak.sampler import check_size, sample_model

    problem = doubted.problem if doubted else Standardised(model)
    placement = place(options.chain_method, options.device)
    check_size(problem, options.settings, placement)
    make_fit = partial(RandomBreakFit, model, doubts=doubted.doubts if doubted else ())
    approximation, adaptive = doubted or Approximation(problem), options.draws is None
    return sample_model(approximation, options.settings, progress, placement, make_fit, adaptive)


def restore(saved: SavedFit) -> RandomBreakFit:
    """The fit that a file holds."""
    facts = saved.description
    prior = RandomBreakPrior(**facts["prior"])
    model = RandomBreakARFIMA(saved.y, exog=saved.regressors(), prior=prior, **facts["model"])
    settings, latent = Settings(**facts["settings"]), saved.group("latent")
    method, doubts = facts.get("method", "mcmc"), tuple(facts.get("doubts", ()))
    draws, stats = saved.draws(model, settings, sampled=method == "mcmc")
    return RandomBreakFit(
        model, settings, draws, stats, {x: latent[x] for x in LATENT_DIMS}, method, doubts
    )

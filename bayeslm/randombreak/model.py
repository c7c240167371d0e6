"""The random-break model, as users meet it."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from bayeslm.data.arguments import check_seed
from bayeslm.mcmc.chain import Settings
from bayeslm.mcmc.devices import place
from bayeslm.mcmc.storage import SavedFit
from bayeslm.randombreak.draws import LATENT_DIMS
from bayeslm.randombreak.fit import RandomBreakFit
from bayeslm.randombreak.prior import RandomBreakPrior
from bayeslm.randombreak.sampler import sample_model
from bayeslm.randombreak.specification import Specification

_MOST_DRAWS, _MOST_WORK = (4000, 20_000), 7_000_000  # a chain's draws, and those times the dates
TUNE = 100
# Where one keyword serves both models: what this one takes of the other's tuning and draws.
TUNE_SHARE, _DRAWS_FACTOR = 0.1, 4


class RandomBreakARFIMA(Specification):
    """Breaks of unknown number, date and kind, in noise that may have long memory.

    The series is a trend, seasons, a regression, steps, changes of slope and outliers, plus ARFIMA
    noise whose Student-t shocks have a changing variance. Each part may be absent, and the data
    decide. `find_breaks` makes the model and samples it in one call.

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
        chains: int = 4,
        seed: int | None = 0,
        progress: bool = True,
        *,
        chain_method: str | None = None,
        device: Any = None,
    ) -> RandomBreakFit:
        """Draw from the posterior, and warn if the chains disagree.

        Parameters
        ----------
        draws : int, optional
            The sweeps kept from each chain. By default 150, and then more until the chains agree
            closely: up to 4000 for a long series, and 20,000 for a short one. The fit's
            ``settings`` have the number.
        tune : int
            The sweeps before those, in which the proposals adapt. With the default ``draws`` it
            grows if the chains are slow to meet.
        chains : int
            Half of them start from a random d, and half from many breaks and no memory.
        seed : int or None
            The same seed gives the same draws. ``None`` takes a fresh one, kept in ``settings``.
        progress : bool
            Show a progress bar on standard error.
        chain_method, device
            As in `ChangePointARFIMA.sample`.
        """
        most = int(np.clip(round(_MOST_WORK / self._calendar.times[-1], -3), *_MOST_DRAWS))
        settings = Settings(most if draws is None else draws, tune, chains, check_seed(seed))
        placement, make_fit = place(chain_method, device), partial(RandomBreakFit, self)
        fit = sample_model(self, settings, progress, placement, make_fit, adaptive=draws is None)
        fit.warn()
        return fit


def find_breaks(
    y: Any,
    period: float | Iterable[float] | str | None = "auto",
    exog: Any = None,
    seed: int | None = 0,
    *,
    kinds: str | Iterable[str] = ("level", "slope", "variance"),
    outliers: bool = True,
    dist: str = "t",
    volatility: bool = True,
    prior: RandomBreakPrior | None = None,
    draws: int | None = None,
    tune: int = TUNE,
    chains: int = 4,
    progress: bool = True,
    chain_method: str | None = None,
    device: Any = None,
) -> RandomBreakFit:
    """Find the breaks of a series and its memory, allowing for trends, seasons, outliers and gaps.

    Parameters
    ----------
    y, period, exog, kinds, outliers, dist, volatility, prior
        As in `RandomBreakARFIMA`. Only the series ``y`` is needed.
    seed, draws, tune, chains, progress, chain_method, device
        As in `RandomBreakARFIMA.sample`.

    Examples
    --------
    >>> fit = bayeslm.find_breaks(bayeslm.simulate_random_breaks(96, level={40: 3}))
    >>> fit.break_dates()
    """
    model = RandomBreakARFIMA(y, kinds, period, exog, outliers, dist, volatility, prior)
    return model.sample(
        draws, tune, chains, seed, progress, chain_method=chain_method, device=device
    )


def sample_beside(
    model: RandomBreakARFIMA, other: Settings, progress: bool, device: Any
) -> RandomBreakFit:
    """The default run, scaled as the ``other`` settings of a change-point model are."""
    tune, most = int(TUNE_SHARE * other.tune), _DRAWS_FACTOR * other.draws
    settings, make_fit = (
        Settings(most, tune, other.chains, other.seed),
        partial(RandomBreakFit, model),
    )
    return sample_model(model, settings, progress, place(device=device), make_fit, adaptive=True)


def restore(saved: SavedFit) -> RandomBreakFit:
    """The fit that a file holds."""
    facts = saved.description
    prior = RandomBreakPrior(**facts["prior"])
    model = RandomBreakARFIMA(saved.y, exog=saved.regressors(), prior=prior, **facts["model"])
    settings, latent = Settings(**facts["settings"]), saved.group("latent")
    return RandomBreakFit(
        model, settings, *saved.draws(model, settings), {x: latent[x] for x in LATENT_DIMS}
    )

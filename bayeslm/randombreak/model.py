"""The random-break model, as users meet it."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeslm.components.parameters import Draws
from bayeslm.data.arguments import check_choice
from bayeslm.data.display import listed
from bayeslm.errors import notice
from bayeslm.mcmc.fit import describe, saved_draws
from bayeslm.mcmc.settings import Settings, sampler_keywords
from bayeslm.randombreak.draws import LATENT_DIMS, to_draws
from bayeslm.randombreak.fit import RandomBreakFit
from bayeslm.randombreak.kinds import KINDS, OUTLIER
from bayeslm.randombreak.known import log_bayes_factors
from bayeslm.randombreak.laplace.modes import Start
from bayeslm.randombreak.laplace.posterior import Approximation
from bayeslm.randombreak.prior import RandomBreakPrior
from bayeslm.randombreak.specification import IN_UNITS, Specification
from bayeslm.randombreak.standardised import Standardised
from bayeslm.randombreak.untidy import Treatment, gain_of_logs
from bayeslm.results.storage import Contents

METHODS = ("auto", "laplace", "mcmc")
TUNE, CHAINS = 100, 4
_LONGEST_HANDED_OVER = 20_000  # dates: beyond, the sampler would take many minutes unasked
_WORTH_TRYING = 4.0  # a rough log Bayes factor of logs
_STRONG, _OVERWHELMING = 0.02, 0.5  # the same, for each value
_DECISIVE = np.log(100)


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
        Which of ``"level"``, ``"slope"``, ``"variance"``, ``"season"`` and ``"coefficient"`` may
        break. The attribute ``kinds`` has those that apply to this series.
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
    transform : "auto", "log" or None
        ``"auto"`` fits the logarithms if the evidence for them is decisive. It also treats counts
        and other values that pile up at a bound, and noise with two modes. Breaks, components and
        forecasts stay in the series' units.
    known : dict, optional
        Dates by kind, such as ``{"level": ["1983-02"]}``: each is the first of a new regime. Those
        breaks are always in the model, beside any that it finds, and each gets a Bayes factor.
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

    def _fit(self, settings: Settings, start: Start | None) -> RandomBreakFit:
        return fit_model(self, settings, start)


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


def fit_model(
    model: RandomBreakARFIMA, settings: Settings, start: Start | None = None
) -> RandomBreakFit:
    """By the method that the settings name. It gives no warnings: the fit has its ``problems``."""
    if settings.sampler == "mcmc":
        # Only the sampler needs JAX, which takes longer to load than the approximation to run.
        from bayeslm.randombreak.sampler import check_run_size

        check_run_size(Standardised(model), settings)
    asked = settings
    approximation = (
        Approximation(Standardised(model._decided()), start) if start else _approximate(model)
    )
    problem, known = approximation.problem, {"log_bayes_factors": log_bayes_factors(approximation)}
    chosen: Any = problem.model
    doubts = approximation.doubts if settings.sampler != "mcmc" else ()

    def make_fit(settings: Settings, draws: Draws, stats: Draws, latent: Draws) -> RandomBreakFit:
        return RandomBreakFit(chosen, settings, draws, stats, latent | known, doubts, asked)

    if doubts and settings.sampler == "auto" and problem.length <= _LONGEST_HANDED_OVER:
        if settings.progress is not False:
            notice(f"Sampling, as the approximation cannot be trusted: {listed(doubts)}.")
        settings = replace(settings, sampler="mcmc")
    if settings.sampler == "mcmc":
        from bayeslm.randombreak.sampler import sample_model

        return sample_model(approximation, settings, make_fit)
    count = len(approximation.sample.kind)
    order = np.random.default_rng(settings.seed).permutation(count)
    draws, latent = to_draws(problem, approximation.sample.rows(order[None]))
    return make_fit(Settings(count, 0, 1, settings.seed, "laplace"), draws, {}, latent)


def _approximate(model: RandomBreakARFIMA) -> Approximation:
    """That of the series or, if the choice is open and the evidence decisive, of its logs."""
    seen = model._terms.y.dropna().to_numpy()
    gain = gain_of_logs(seen) if model._chooses and model.transform is None else -np.inf
    if gain < _WORTH_TRYING:
        return Approximation(Standardised(model._decided()))
    logs = Approximation(Standardised(model._in_logs()))
    # The plain model is slowest to fit where it is most wrong.
    steady = not (logs.doubts or all(_count_breaks(logs)))
    if gain > 2 * _DECISIVE + (_STRONG if steady else _OVERWHELMING) * seen.size:
        return logs
    plain = Approximation(Standardised(model._decided()))
    # Logs also suit skewed noise, but then give a shift a change of variance that is not there.
    simpler = sum(_count_breaks(logs)) <= sum(_count_breaks(plain)) or plain.doubts
    return logs if simpler and logs.log_evidence > plain.log_evidence + _DECISIVE else plain


def _count_breaks(approximation: Approximation) -> tuple[int, int]:
    """Those of its best mode: in the mean, and in the variance."""
    modes = approximation.modes
    design, events = modes.design, modes.modes[0].events
    in_mean = sum(design.kind(x) != OUTLIER and x % design.length > 0 for x in events)
    return in_mean, len(modes.weighting.shocks.best.steps)


def restore(saved: Contents) -> RandomBreakFit:
    """The fit that a file holds."""
    facts, latent = saved.description, saved.arrays("latent")
    if saved.format < 9:
        facts = facts | {"prior": facts["prior"] | {"gradual": 0.0}}
        latent |= {"term": np.zeros_like(latent["date"]), "duration": np.ones_like(latent["date"])}
        latent["log_bayes_factors"] = np.zeros(0)
    keywords = facts["model"] | {"transform": None, "prior": RandomBreakPrior(**facts["prior"])}
    keywords["known"] = {
        kind: saved.y.index[rows] for kind, rows in keywords.get("known", {}).items()
    }
    treatment = Treatment.from_json(keywords.pop("treatment")) if saved.format >= 9 else Treatment()
    model = RandomBreakARFIMA(saved.y, exog=saved.exog, **keywords)._treated(treatment)
    stated = facts.get("stated", {"units": dict.fromkeys(IN_UNITS)})
    model._prior = replace(model.prior, **stated["units"])
    for name in stated.keys() - {"units"}:
        setattr(model, f"_{name}", stated[name])
    asked = Settings(**facts["asked"]) if "asked" in facts else None
    settings = Settings(**facts["settings"], sampler=facts.get("method", "mcmc"))
    draws, stats = saved_draws(saved, model, settings)
    latent = {name: latent[name] for name in LATENT_DIMS}
    return RandomBreakFit(
        model, settings, draws, stats, latent, tuple(facts.get("doubts", ())), asked
    )


def described_before_format_9(model: RandomBreakARFIMA, settings: Settings) -> dict[str, Any]:
    """What named this call's file in a study's folder then. A ValueError if none could have."""
    facts = describe(model._treated(Treatment()), settings)
    keywords, prior, usual = facts["model"], facts["prior"], RandomBreakPrior()
    stated = [prior.pop(x) != getattr(usual, x) for x in ("gradual", "coefficient_size")]
    newer = model._kinds != KINDS and not set(model._kinds) <= set(KINDS[:3])
    if any(stated) or newer or model._known or model.transform == "log":
        raise ValueError
    names = "kinds", "outliers", "dist", "volatility", "period"
    keywords["kinds"] = [x for x in model._kinds if x in KINDS[:3]]
    return facts | {"model": {name: keywords[name] for name in names}}

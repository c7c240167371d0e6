"""The season, trend, outliers, tails and ARMA order of one series.

A method passes on its caller's keywords, and `choose` settles each that is ``"auto"``. `Spectra`
looks first. Only a series that shows a sign of more than noise, or has gaps, goes to the quick
posterior of `find_breaks`. That allows for breaks and for long memory, so it takes neither for a
trend or for ARMA terms.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslm.choosing.spectra import Belief, Spectra
from bayeslm.components.terms import Seasons, calendar_periods, check_periods
from bayeslm.data import arguments
from bayeslm.data.calendar import Calendar, regular_calendar, with_gaps
from bayeslm.data.display import join_names, listed, plural
from bayeslm.data.labels import label_text
from bayeslm.data.regressors import check_regressors
from bayeslm.data.series import MIN_LENGTH, check_noisy, check_series

if TYPE_CHECKING:
    from bayeslm.randombreak.fit import RandomBreakFit

Period = float | Iterable[float] | str | None

MOST_MISSING = 0.1
_SURE = 0.95  # the probability from which a costly term is chosen


def is_auto(value: Any) -> bool:
    """Whether a keyword leaves the choice to the data."""
    return isinstance(value, str) and value == "auto"


def check_switch(name: str, value: Any) -> bool | str:
    """True, False or ``"auto"``."""
    if is_auto(value):
        return value
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True, False or 'auto'; got {value!r}.")
    return bool(value)


def adjustments(period: Period, outliers: bool | None, published: bool) -> dict[str, Any]:
    """The keywords of `choose`. A method as it was ``published`` takes the series as it is."""
    return {
        "period": None if published and is_auto(period) else period,
        "outliers": not published if outliers is None else outliers,
    }


def check_gappy(y: Any, min_length: int = MIN_LENGTH, remedy: str = "use find_breaks") -> pd.Series:
    """The series from its first value to its last, with NaN at each date that has none.

    More than a tenth of those is refused.
    """
    y = check_noisy(y, min_length, missing=True)
    seen = np.flatnonzero(~np.isnan(y.to_numpy()))
    if seen.size < y.size:
        y = y.iloc[seen[0] : seen[-1] + 1]
    y = on_calendar(y)
    if y.size - seen.size > MOST_MISSING * y.size:
        raise ValueError(
            f"The series has no value at {y.size - seen.size:,} of its {y.size:,} dates, and this "
            "method takes gaps at up to a tenth. Take a part of the series or a lower frequency, "
            f"or {remedy}. If the values do follow each other, pass y.dropna().to_numpy()."
        )
    return y


def regressors_on(y: pd.Series, exog: Any, given: Any) -> pd.DataFrame:
    """The checked regressors of the ``given`` series, at the dates of ``y``, which came from it."""
    if exog is None:
        return check_regressors(None, y.index, True)
    index = check_series(given, missing=True).index
    table = check_regressors(exog, index, isinstance(given, pd.Series))
    # A date that was added has no value, so any regressors will do there.
    return table.reindex(y.index).ffill()


def on_calendar(y: pd.Series) -> pd.Series:
    """With NaN at each date that a regular index skips."""
    return y if (full := with_gaps(y)) is None else full


@dataclass(frozen=True, eq=False)
class Choice:
    """What a series holds beside its memory, as stated or chosen."""

    y: pd.Series
    calendar: Calendar
    filled: np.ndarray  # the values, with draws in place of the gaps and the outliers
    spectra: Any = None  # the `Spectra` of the noise, if anything was chosen
    order: tuple[int, int] = (0, 0)
    trend: bool = False
    periods: tuple[float, ...] = ()
    dist: str = "normal"
    garch: bool = False
    outliers: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # their positions
    breaks: tuple[Any, ...] = ()  # their dates, if the posterior was needed
    shifts: tuple[Any, ...] = ()  # those of them that are in the level
    slope: float = 0.0
    season: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of `Seasons.term`
    echo: np.ndarray | float = 0.0  # what a seasonal autoregression adds to the noise
    unsaid: tuple[str, ...] = ()  # the keywords that were left to the data
    fills_gaps: bool = True  # or the method's likelihood leaves them out

    @property
    def adjusted(self) -> np.ndarray:
        """The filled values without their season. Any trend and any breaks are still in them."""
        if not self.periods:
            return self.filled
        columns = Seasons(self.periods).term(self.calendar.times).columns
        return self.filled - self.season @ columns - self.echo

    @property
    def text(self) -> str:
        """One line on what was chosen, and on what became of any outliers and gaps."""
        seasons = listed([f"{x:.5g}" for x in self.periods])
        dates = (
            join_names(map(label_text, self.y.index[self.outliers]), 3)
            if self.outliers.size
            else ""
        )
        count = self.outliers.size
        phrases = {
            "trend": "a trend" if self.trend else "no trend",
            "period": f"a season of period {seasons}" if seasons else "no season",
            "outliers": f"{plural(count, 'outlier')} ({dates})" if count else "no outliers",
            "order": f"the ARMA order {self.order}" if any(self.order) else "no ARMA terms",
            "dist": "heavy tails" if self.dist == "t" else "normal shocks",
            "garch": "GARCH" if self.garch else "no GARCH",
        }
        sentences = (
            [f"Chosen from the data: {listed([phrases[x] for x in self.unsaid])}."]
            if self.unsaid
            else []
        )
        gaps = int(np.isnan(self.y.to_numpy()).sum())
        sizes = {"missing value": gaps, "outlier": count}
        if replaced := listed([plural(size, name) for name, size in sizes.items() if size]):
            if self.fills_gaps:
                sentences.append(f"Draws from a fitted model stand in for {replaced}.")
            else:
                sentences.append(f"The likelihood leaves out {replaced}, and closes up no gap.")
        return " ".join(sentences)


def choose(y: pd.Series, **keywords: Any) -> Choice:
    """For a checked series, and the ``keywords`` of `stated`."""
    return settle(stated(y, **keywords))


def settle(
    choice: Choice,
    exog: pd.DataFrame | None = None,
    belief: Belief | None = None,
    seeks_breaks: bool = False,
) -> Choice:
    """Choose what is unsaid, estimate any season, and fill the gaps.

    A method that ``seeks_breaks`` always gets the posterior, as a break too small to show in
    `Spectra` would pass for an ARMA term.
    """
    unsaid = choice.unsaid
    gaps = np.isnan(choice.filled).any()
    needs_posterior = bool(
        choice.periods or (gaps and choice.fills_gaps) or (choice.trend and seeks_breaks)
    )
    if unsaid and not needs_posterior:
        needs_posterior = seeks_breaks or gaps
    if unsaid and not needs_posterior:
        choice = replace(choice, spectra=Spectra(net_of(exog, choice.filled)[None], belief))
        (needs_posterior,) = shows_signs(choice.spectra, choice)
    if needs_posterior:
        choice = _by_posterior(choice, exog, belief)
    if "order" in unsaid:
        choice = replace(choice, order=tuple(choice.spectra.order[0].tolist()))
    return choice


def stated(
    y: pd.Series,
    *,
    trend: bool | str = False,
    period: Period = None,
    outliers: bool = False,
    order: Any = (0, 0),
    dist: str = "normal",
    garch: bool | str = False,
) -> Choice:
    """What these keywords state, with the names of those that they leave to the data."""
    calendar = regular_calendar(y.index)
    given: dict[str, Any] = {
        "trend": check_switch("trend", trend),
        "period": period,
        "outliers": "auto" if arguments.check_flag("outliers", outliers) else False,
        "order": order if is_auto(order) else arguments.check_order(order, y.size),
        "dist": dist,
        "garch": check_switch("garch", garch),
    }
    unsaid = tuple(name for name, value in given.items() if is_auto(value))
    fields = {x: given[x] for x in ("trend", "order", "dist", "garch") if x not in unsaid}
    if period is not None and not is_auto(period):
        fields["periods"] = check_periods(period, np.empty(calendar.times[-1] + 1), None)
    return Choice(y, calendar, y.to_numpy(), unsaid=unsaid, **fields)


def shows_signs(spectra: Spectra, choice: Choice) -> np.ndarray:
    """Which rows need the posterior, for what this choice leaves unsaid."""
    signs = spectra.signs(calendar_periods(choice.calendar.periods or (), spectra.length))
    # Each of the others can pass for an ARMA term, and a shift for a trend.
    wanted = {"trend": ["trend", "shift"], "period": ["season"], "outliers": ["outlier"]}
    names = {sign for name in choice.unsaid for sign in wanted.get(name, signs)}
    return np.any([signs[name] for name in names], axis=0)


def net_of(exog: pd.DataFrame | None, values: np.ndarray) -> np.ndarray:
    """Less what any regressors explain of the changes, in which the noise is never persistent."""
    if exog is None or not exog.size:
        return values
    x = exog.to_numpy() / exog.to_numpy().std(axis=0)
    return values - x @ np.linalg.lstsq(np.diff(x, axis=0), np.diff(values))[0]


def _by_posterior(choice: Choice, exog: pd.DataFrame | None, belief: Belief | None) -> Choice:
    from bayeslm.randombreak.extracts import noise_with_draws

    fit = _quick_fit(choice, exog)
    chances, parts, breaks = fit.probabilities, fit.components(), fit.break_dates()
    outliers = fit.outliers()["position"].to_numpy()
    telling = (
        outliers.size > 0
        and (Spectra((parts["noise"] + parts["outliers"]).to_numpy()[None]).signs(())["outlier"][0])
    )
    found: dict[str, Any] = {
        "trend": bool(chances["trend"] > 0.5),
        "dist": "t" if outliers.size or chances["heavy_tails"] > 0.5 else "normal",
        "garch": bool(chances["clustering"] > _SURE),
        "outliers": outliers if telling else outliers[:0],
    }
    choice = replace(choice, **{name: found[name] for name in choice.unsaid if name in found})

    redrawn = np.union1d(choice.outliers, np.flatnonzero(choice.y.isna()))
    noise, filled = noise_with_draws(fit, redrawn), choice.filled.copy()
    filled[redrawn] = (noise + parts[["trend", "season", "regression"]].sum(axis=1)).iloc[redrawn]
    echo: np.ndarray = np.zeros(noise.size)
    periods = fit.model.periods
    if periods:
        roots, lag = fit.draws("seasonal_ar"), round(periods[0])
        if np.mean(roots != 0) > _SURE:
            # Over one less the root, so that the slow movements keep their size.
            echo[lag:] = (noise[:-lag] - noise[lag:]) * roots.mean() / (1 - roots.mean())
        present = (fit.draws("harmonics").reshape(-1, len(periods)) > 0).mean(axis=0) > 0.5
        present[0] |= echo.any()
        periods = choice.periods or tuple(np.array(periods)[present].tolist())
    times = choice.calendar.times
    if "period" in choice.unsaid:
        periods = tuple(x for x in periods if _adds(Seasons([x]).term(times).columns, exog))
    if "trend" in choice.unsaid and not _adds(times[None], exog):
        choice = replace(choice, trend=False)
    columns = Seasons(periods).term(times).columns
    slopes = fit.draws("trend")
    return replace(
        choice,
        filled=filled,
        spectra=Spectra((noise - echo)[None], belief),
        periods=periods,
        breaks=tuple(choice.y.index[breaks["position"]]),
        shifts=tuple(choice.y.index[breaks["position"][breaks["kind"] == "level"]]),
        slope=float(slopes[slopes != 0].mean()) if choice.trend else 0.0,
        season=np.linalg.lstsq(columns.T, parts["season"])[0],
        echo=echo,
    )


def _adds(columns: np.ndarray, exog: pd.DataFrame | None) -> bool:
    """Whether the regressors hold none of these columns, as seasonal dummies would."""
    if exog is None or not exog.size:
        return True
    both = np.vstack([columns, exog.to_numpy().T])
    both = both - both.mean(axis=1, keepdims=True)
    return np.linalg.matrix_rank(both / np.linalg.norm(both, axis=1)[:, None], 1e-6) == len(both)


def _quick_fit(choice: Choice, exog: pd.DataFrame | None) -> "RandomBreakFit":
    """Without changes of slope: no method here has a term for one, and a few mimic many shifts."""
    from bayeslm.randombreak.model import RandomBreakARFIMA, fit_model, fitting_settings
    from bayeslm.randombreak.prior import RandomBreakPrior

    prior = RandomBreakPrior(
        trend=1.0 if choice.trend else 0.5, season=1.0 if choice.periods else 0.5, gradual=0
    )
    period = "auto" if "period" in choice.unsaid else choice.periods or None
    # The other methods take irregular times as equally spaced.
    y = choice.y if choice.calendar.regular else choice.y.reset_index(drop=True)
    values = exog.to_numpy() if exog is not None and exog.size else None
    model = RandomBreakARFIMA(y, ("level", "variance"), period, values, prior=prior, transform=None)
    return fit_model(model, fitting_settings("laplace"))

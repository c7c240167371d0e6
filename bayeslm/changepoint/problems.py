"""What may be wrong with a change-point fit: its chains, its bounds, and what it leaves out.

What a model leaves out would pass for breaks or for memory, so its residuals are searched for it.
That is done at one point estimate, in NumPy. The tests are strict, as there are several.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy
from scipy import special

from bayeslm.changepoint.specification import Specification, count_breaks
from bayeslm.components.component import Params
from bayeslm.components.parameters import Draws
from bayeslm.components.terms import sharp_peaks
from bayeslm.core.host import host_convolve, host_difference_weights
from bayeslm.data.display import listed
from bayeslm.data.labels import label_text
from bayeslm.errors import BayeslmWarning, BoundaryWarning, ConvergenceWarning, SpecificationWarning
from bayeslm.mcmc.diagnostics import convergence_trouble, piled_against, ranks, scalars

_LEVEL = 0.004  # of each test
_LEAST_LENGTH, _LEAST_REGIME = 30, 6
_LAGS = 10
_MEMORIES = np.linspace(-0.6, 0.6, 25)  # changes of d
_TREND_LEVEL = 0.002
_SHIFT_OVER_OUTLIER = 4.0  # twice the log of their likelihood ratio
_PRESSED = 0.25  # the share of the draws in which a regime is as short as it may be


def sampling_problems(
    model: Specification, sampler: str, d: np.ndarray, convergence: pd.DataFrame
) -> Iterator[BayeslmWarning]:
    """Those that bear on any model of a comparison."""
    lead, prior = f"With {count_breaks(model.n_breaks)},", model._parameters["d"].prior
    if trouble := convergence_trouble(convergence):
        remedy = "Run longer, with more draws and tune"
        if sampler == "chib":
            remedy += ", or use sampler='collapsed'"
        elif model.n_breaks:
            remedy += "; if that does not help, try another number of breaks with compare_breaks"
        yield ConvergenceWarning(f"{lead} {trouble}.", f"{remedy}.")
    for name, values in scalars({"d": d}).items():
        if (bound := piled_against(values, *prior)) is not None:
            side, cause = "upper", "difference or detrend the series"
            if bound == prior.low:
                side, cause = "lower", "check whether the series is over-differenced"
            yield BoundaryWarning(
                f"{lead} {name} piles against the {side} bound of its prior, {bound:g}.",
                f"Widen the range with Prior(d=(low, high)) or --d-range, or {cause}.",
            )


def specification_problems(
    model: Specification, point: Draws, breaks: np.ndarray
) -> Iterator[BayeslmWarning]:
    """Those that matter only for the model that is chosen. ``breaks`` has a row a draw."""
    lead = f"With {count_breaks(model.n_breaks)},"
    if found := list(left_out(model, point)):
        seen, keywords = zip(*found, strict=True)
        yield SpecificationWarning(
            f"{lead} the residuals show {listed(seen)}. The breaks and d may then be wrong.",
            f"Add {listed(keywords)}, or use find_breaks.",
        )
    lengths = np.diff(breaks, prepend=0, append=model.n_obs)
    shares = np.mean(lengths == model.min_duration, axis=0)
    if model.n_breaks and model.min_duration > 1 and shares.max() > _PRESSED:
        date = label_text(model.y.index[point["breaks"][max(shares.argmax() - 1, 0)]])
        yield SpecificationWarning(
            f"{lead} the break at {date} is pressed against min_duration={model.min_duration}, so "
            "its date may be wrong.",
            "Lower min_duration, or use find_breaks.",
        )


class Residuals:
    """The errors at ``point``, and the weights that standardise them. A gap has no weight."""

    def __init__(self, model: Specification, point: Draws) -> None:
        self.model, self.point, self.breaks = model, point, point["breaks"]
        self.regime = np.searchsorted(self.breaks, np.arange(model.n_obs), side="right")
        self.seen, y = model.y.notna().to_numpy(), model.y.to_numpy().copy()
        y[~self.seen] = point.get("imputed", ())
        self.net = y - sum(point[x.name] @ x.columns for x in model._terms.within())
        self.errors = self.filtered(self.net - self._by_date("mu"))
        sigma2 = self._by_date("sigma2")
        self.weights = self.seen / np.sqrt(sigma2 * self._factors(self.errors**2 / sigma2))
        self.z = self.errors * self.weights

    def filtered(self, x: np.ndarray, change: float = 0.0) -> np.ndarray:
        """Rows of deviations from the mean as errors, with d moved by ``change``."""
        point, result = self.point, np.empty_like(x)
        ar, ma = np.append(1, -point.get("ar", np.empty(0))), np.append(1, point.get("ma", ()))
        edges = np.r_[0, self.breaks[: point["d"].size - 1], self.model.n_obs]
        for d, start, end in zip(point["d"], edges, edges[1:], strict=False):
            errors = self._difference(x, d + change)
            if ar.size + ma.size > 2:
                errors = scipy.signal.lfilter(ar, ma, errors)
            result[..., start:end] = errors[..., start:end]
        return result

    def _difference(self, x: np.ndarray, d: float) -> np.ndarray:
        n_obs, given = self.model.n_obs, self.point.get("truncation", self.model.truncation)
        if given is not None and (lags := int(np.asarray(given).item())) < n_obs:
            response = host_difference_weights(-np.clip(d, -1, 1), lags + 1)
            return scipy.signal.lfilter([1], response, x)
        return host_convolve(host_difference_weights(d, n_obs), x)

    def _by_date(self, name: str) -> np.ndarray:
        return self.point[name].take(self.regime, mode="clip")

    def _factors(self, squares: np.ndarray) -> np.ndarray:
        shocks, factors = self.model._components().shocks, [1.0]
        if not shocks.independent:
            values = Params(
                **{name: x[0] for name, x in shocks.recover(self.point).items() if x.size}
            )
            for square in squares[:-1]:
                factors.append(shocks.next_factor(factors[-1], square, values))
        return np.array(factors)


def left_out(model: Specification, point: Draws) -> Iterator[tuple[str, str]]:
    """What the residuals show, and the keyword that answers it."""
    if model.n_obs - model.n_missing < _LEAST_LENGTH:
        return
    residuals = Residuals(model, point)
    z = residuals.z[residuals.seen]
    if not model.trend and _has_trend(residuals):
        yield "a trend", "trend=True"
    if periods := sharp_peaks(residuals.z):
        wanted = [f"{x:.5g}" for x in sorted({*model.periods, *periods})]
        keyword = wanted[0] if len(wanted) == 1 else f"({', '.join(wanted)})"
        yield f"a season of period {periods[0]:.5g}", f"period={keyword}"
    elif _ljung_box(z, sum(model.order)) < _LEVEL:
        yield "autocorrelation", f"order=({model.order[0] + 1}, {model.order[1]})"
    position, is_shift = _largest_event(residuals)
    if position is not None and is_shift:
        yield _unmodelled_shift(residuals, position)
    elif position is not None and model.dist == "normal":
        yield f"an outlier at {label_text(model.y.index[position])}", "dist='t'"
    elif model.dist == "normal" and _kurtosis_test(z) < _LEVEL:
        yield "heavy tails", "dist='t'"
    if not model.garch and not periods and _ljung_box(ranks(np.abs(z)), 0) < _LEVEL:
        yield "clustered volatility", "garch=True"


def _has_trend(residuals: Residuals) -> bool:
    """Whether a line is significant beside the breaks in the mean, or in their place.

    Breaks that were chosen to fit a trend leave little of it. So the line also counts if it beats
    them by the Bayesian information criterion, in which a break has a size and a date.
    """
    n_obs, count = residuals.model.n_obs, residuals.point["mu"].size - 1
    times = np.arange(n_obs)
    steps = times >= np.array([0, *residuals.breaks[:count]])[:, None]
    rows = np.vstack([residuals.net - residuals.net.mean(), times / n_obs, steps])
    choices = [[2], [1, 2], range(2, len(rows)), range(1, len(rows))]
    squares = [
        [_unexplained(x[0], x[list(columns)]) for columns in choices]
        for x in (residuals.filtered(rows, change) * residuals.weights for change in _MEMORIES)
    ]
    flat, line, breaks, both = residuals.seen.sum() * np.log(np.min(squares, axis=0))
    critical, penalty = special.chdtri(1, _TREND_LEVEL), (2 * count - 1) * np.log(n_obs)
    in_their_place = count and flat - line > critical and line < breaks + penalty
    return bool(breaks - both > critical or in_their_place)


def _largest_event(residuals: Residuals) -> tuple[int | None, bool]:
    """The position of a significant outlier or shift, and whether it is a shift.

    It is judged within its own regime, which may have been made for it.
    """
    count, found = residuals.point["sigma2"].size, []
    for k in range(count):
        own = np.flatnonzero(residuals.seen & ((residuals.regime == k) | (count == 1)))
        if own.size < _LEAST_REGIME:
            continue
        z, times = residuals.z[own], np.arange(residuals.z.size)
        position = own[np.argmax(np.abs(z - np.median(z)))]
        effects = 1.0 * np.stack([times >= own[0], times == position, times >= position])
        columns = (residuals.filtered(effects) * residuals.weights)[:, own]
        without, outlier, shift = (_unexplained(z, columns[x]) for x in ([0], [0, 1], [0, 2]))
        gain = without / min(outlier, shift) - 1
        pvalue = special.fdtrc(1, own.size - 2, max(gain, 0) * (own.size - 2))
        clearly_shift = own.size * np.log(outlier / shift) > _SHIFT_OVER_OUTLIER
        found.append((pvalue * own.size * count, position, clearly_shift))
    pvalue, position, is_shift = min(found, default=(1, None, False))
    return position if pvalue < _LEVEL else None, is_shift


def _unmodelled_shift(residuals: Residuals, position: int) -> tuple[str, str]:
    model = residuals.model
    what = f"a shift at {label_text(model.y.index[position])}"
    distances = np.abs(np.r_[0, residuals.breaks, model.n_obs] - position)
    if "mu" not in model.breaking:
        return what, "'mu' to breaking"
    if (nearest := distances[distances > 0].min()) < model.min_duration:
        return f"{what} that min_duration={model.min_duration} rules out", f"min_duration={nearest}"
    return what, "another break"


def _ljung_box(x: np.ndarray, fitted: int) -> float:
    x, lags = x - x.mean(), np.arange(1, min(_LAGS + fitted, x.size // 2) + 1)
    correlations = np.array([x[lag:] @ x[:-lag] for lag in lags]) / (x @ x + 1e-300)
    statistic = x.size * (x.size + 2) * np.sum(correlations**2 / (x.size - lags))
    return special.chdtrc(max(lags.size - fitted, 1), statistic)


def _kurtosis_test(x: np.ndarray) -> float:
    """Anscombe and Glynn's (1983) p-value against tails heavier than normal."""
    n, squares = float(x.size), (x - x.mean()) ** 2
    excess = np.mean(squares**2) / (squares.mean() ** 2 + 1e-300) - 3 * (n - 1) / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    skewness = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9))
    skewness *= np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    degrees = 6 + 8 / skewness * (2 / skewness + np.sqrt(1 + 4 / skewness**2))
    scaled = max(1 + excess * np.sqrt(2 / (degrees - 4) / variance), 1e-9)
    spread = 2 / (9 * degrees)
    return special.ndtr((np.cbrt((1 - 2 / degrees) / scaled) - 1 + spread) / np.sqrt(spread))


def _unexplained(y: np.ndarray, columns: np.ndarray) -> float:
    left = y - np.linalg.lstsq(columns.T, y)[0] @ columns
    return left @ left + 1e-12

"""Do a fit's residuals look like independent shocks?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from bayeslm.data.display import Summary, listed

_FAILING = 0.0025  # a p-value: a right model fails one of the four checks once in a hundred
_USUAL_LAGS, _VOLATILITY_LAGS = 24, 5


def check_residuals(scores: np.ndarray) -> Summary:
    """For residuals that are standard normal if the model holds. NaN is a gap.

    The checks of clustering and of tails are one-sided, as a fitted volatility evens out the sizes.
    """
    count = int(np.isfinite(scores).sum())
    z = (scores - np.nanmean(scores)) / (np.nanstd(scores) or 1)
    lags = np.arange(1, max(min(_USUAL_LAGS, count // 5), 1) + 1)
    correlations, pairs = _autocorrelations(z, lags)
    ljung_box = (pairs * (count + 2) / count) @ correlations**2
    worst = np.abs(correlations).argmax()
    sizes, pairs = (x[:_VOLATILITY_LAGS] for x in _autocorrelations(np.abs(z), lags))
    skewness, kurtosis = np.nanmean(z**3), np.nanmean(z**4)
    # The roots make these two statistics nearly normal in short samples too.
    skewed = 2 * special.ndtr(-np.arcsinh(abs(skewness)) * np.sqrt(count / 6))
    heavy = special.ndtr(-3 * (1 - np.sqrt(3 / max(kurtosis, 1))) * np.sqrt(count / 6))
    rows = {
        "autocorrelation": (correlations[worst], special.chdtrc(lags.size, ljung_box)),
        "clustering": (sizes.mean(), special.ndtr(-np.sqrt(pairs) @ sizes / sizes.size**0.5)),
        "skewness": (skewness, skewed),
        "kurtosis": (kurtosis, heavy),
    }
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="check"), ["value", "pvalue"])
    table["passed"] = table["pvalue"] >= _FAILING
    text = "The residuals pass every check."
    if not table["passed"].all():
        text = f"The model does not explain {listed([*_failures(table, lags[worst])])}."
    return Summary.of(table, text)


def unexplained(check: pd.DataFrame) -> str:
    """For a printout: the sentence of `check_residuals` if a check failed, and else nothing."""
    return "" if check["passed"].all() else check.text


def normal_scores(z: np.ndarray, nu: float) -> np.ndarray:
    """The normal values with the same tail probabilities as these from Student's t."""
    return np.copysign(special.ndtri(special.stdtr(nu, -np.abs(z)).clip(1e-300)), z)


def _autocorrelations(x: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each lag, and the number of pairs behind it."""
    seen = 1.0 * np.isfinite(x)
    z = np.nan_to_num((x - np.nanmean(x)) / (np.nanstd(x) or 1))
    products, pairs = (np.array([v[lag:] @ v[:-lag] for lag in lags]) for v in (z, seen))
    return products / np.maximum(pairs, 1), pairs


def _failures(table: pd.DataFrame, lag: int) -> Iterator[str]:
    texts = {
        "autocorrelation": f"some autocorrelation of the residuals (most at lag {lag}: {{:.2f}})",
        "clustering": "calm and wild spells (the residuals' sizes are correlated by {:.2f})",
        "skewness": "the skewness of the residuals ({:.2f})",
        "kurtosis": "the heavy tails of the residuals (a kurtosis of {:.1f}, where 3 is expected)",
    }
    for name, value in table["value"][~table["passed"]].items():
        yield texts[name].format(value)

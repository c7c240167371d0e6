"""The prior of the change-point model."""

from dataclasses import dataclass, field, fields

import numpy as np

Pair = tuple[float, float]

_MEANINGS = {
    "mu": "(mean, variance) with a positive variance",
    "sigma2": "(shape, scale), both positive",
    "d": "(low, high) with low below high",
    "stay": "(a, b), both positive",
    "arma": "(a, b), both positive",
    "garch": "(a, b), both positive",
    "terms": "(mean, variance) with a positive variance",
}
_D_LIMITS = (-1.0, 2.0)  # beyond them the filters lose their precision on long series
_LEAST_SHAPE = 0.25  # of the beta priors of the ARMA and GARCH terms
_MEDIAN_CHI2 = 0.4549  # the median of a chi-square with one degree of freedom


@dataclass(frozen=True)
class Prior:
    """The prior of every regime. A part left out gets a default that scales with the data.

    Parameters
    ----------
    mu : (mean, variance), optional
        Normal. Default: the mean of the series, and nine times its variance.
    sigma2 : (shape, scale), optional
        Inverse gamma. Default: shape 1, and half of a robust estimate of the short-run variance.
    d : (low, high), optional
        Uniform. Default: (-0.5, 1).
    stay : (a, b), optional
        Beta, for the probability of staying in a regime one more step. Default: (8, 0.1).
    arma : (a, b), optional
        Beta, stretched to (-1, 1), for each partial autocorrelation of the AR and of the MA
        polynomial. Default: (1, 1), uniform.
    garch : (a, b), optional
        Beta, for the persistence alpha + beta, of which alpha takes a uniform share. Default:
        (2, 1), which makes (alpha, beta) uniform where the variance is stationary.
    terms : (mean, variance), optional
        Normal, for the trend's rise over the series, each coefficient of a season, and each
        regressor's effect over one standard deviation. Default: 0, and nine times the variance.
    """

    mu: Pair | None = None
    sigma2: Pair | None = None
    d: Pair | None = None
    stay: Pair | None = None
    arma: Pair | None = None
    garch: Pair | None = None
    terms: Pair | None = field(default=None, metadata={"optional": True})

    def __post_init__(self) -> None:
        for part in fields(self):
            if (pair := getattr(self, part.name)) is not None:
                object.__setattr__(self, part.name, _check_pair(part.name, pair))

    @classmethod
    def nonejad(cls) -> "Prior":
        """The prior of Nonejad (2013), which suits data of about unit scale.

        His N(0, 100) for d, cut to (0, 0.5), is uniform to 0.13%.
        """
        return cls(mu=(0, 100), sigma2=(2, 0.01), d=(0, 0.5), stay=(8, 0.1))

    def for_series(
        self, y: np.ndarray, arma: bool = False, garch: bool = False, terms: bool = False
    ) -> "Prior":
        """This prior with its missing parts filled in, for a model of ``y`` with these terms."""
        return Prior(
            mu=self.mu or (y.mean(), 9 * y.var()),
            sigma2=self.sigma2 or (1.0, short_run_variance(y) / 2),
            d=self.d or (-0.5, 1.0),
            stay=self.stay or (8.0, 0.1),
            arma=self.arma or ((1.0, 1.0) if arma else None),
            garch=self.garch or ((2.0, 1.0) if garch else None),
            terms=self.terms or ((0.0, 9 * y.var()) if terms else None),
        )


def short_run_variance(y: np.ndarray) -> float:
    """A robust estimate of the variance of the shocks, were the series white noise."""
    # Changes, not levels, so that breaks and memory do not inflate it. Their median ignores
    # outliers, and leaving out what is zero up to rounding keeps it positive on a flat stretch.
    changes = np.abs(np.diff(y))
    changes = changes[changes >= min(4 * np.spacing(np.abs(y).max()), changes.max())]
    return float(np.median(changes**2) / _MEDIAN_CHI2 / 2)


def _check_pair(name: str, pair: Pair) -> Pair:
    try:
        first, second = map(float, np.asarray(pair, dtype=object))
    except (TypeError, ValueError):
        raise ValueError(
            f"The prior of {name} must be a pair of numbers, {_MEANINGS[name]}; got {pair!r}."
        ) from None
    if name in ("mu", "terms"):
        proper = second > 0
    elif name == "d":
        proper = first < second
    else:
        proper = first > 0 and second > 0
    if not (proper and np.isfinite([first, second]).all()):
        raise ValueError(
            f"The prior {name}={pair!r} is improper, and Bayes factors need a proper one. "
            f"Give finite numbers {_MEANINGS[name]}."
        )
    if name == "d" and not (_D_LIMITS[0] <= first and second <= _D_LIMITS[1]):
        raise ValueError(
            f"The prior of d must lie within {_D_LIMITS}; got {pair!r}. "
            "For a larger d, difference the series."
        )
    if name in ("arma", "garch") and min(first, second) < _LEAST_SHAPE:
        raise ValueError(
            f"The prior {name}={pair!r} puts its mass so near a unit root that rounding cannot "
            f"tell them apart. Give shapes of {_LEAST_SHAPE} or more."
        )
    return first, second

"""The prior of the random-break model."""

from dataclasses import dataclass, fields, replace
from numbers import Real

import numpy as np

from bayeslm.data.arguments import check_number, check_range
from bayeslm.randombreak import scaling

_PROBABILITIES = (
    "trend",
    "season",
    "short_memory",
    "unit_root",
    "arma",
    "heavy_tails",
    "clustering",
)
_RATES = ("breaks", "outliers")


@dataclass(frozen=True)
class RandomBreakPrior:
    """What is believed before the data are seen. The defaults scale with the series.

    Parameters
    ----------
    breaks, outliers : float
        The probability of at least one break of each kind, and of at least one outlier. The numbers
        are geometric: each further one is this many times as likely.
    level_size, outlier_size, season_size : float
        The scale of the Cauchy prior of a step, an outlier and a season's harmonics, in units of
        ``scale``.
    slope_size : float
        The same for a slope or its change, in units of ``spread`` over the length of the series.
    variance_size : float
        The scale of a step in the log variance. Its density is a normal's times the step's square,
        so that a wild spell is not taken for two small breaks (Johnson and Rossell, 2010).
    trend, season : float
        The probability of a trend, and of a season at each period.
    d : (float, float)
        The range over which d is uniform, unless it is exactly 0 or 1.
    short_memory, unit_root : float
        The probabilities that d is exactly 0, and exactly 1.
    arma : float
        The probability of each autoregressive and moving-average term.
    heavy_tails, clustering : float
        The probability of 50 degrees of freedom or fewer, and of stochastic volatility.
    centre, scale, spread : float, optional
        In the units of the series: its middle, the size of a shock, and how far it ranges. By
        default its median, a robust standard deviation of its changes over the square root of 2,
        and its standard deviation.
    rounding : float, optional
        The standard deviation of the errors of rounding, which no fit can get below. By default it
        is judged from the ties in the series.
    """

    breaks: float = 0.5
    outliers: float = 0.5
    level_size: float = 2.0
    outlier_size: float = 4.0
    season_size: float = 2.0
    slope_size: float = 4.0
    variance_size: float = 1.5
    trend: float = 0.5
    season: float = 0.5
    d: tuple[float, float] = (-0.5, 1.5)
    short_memory: float = 0.5
    unit_root: float = 0.125
    arma: float = 0.5
    heavy_tails: float = 0.5
    clustering: float = 0.5
    centre: float | None = None
    scale: float | None = None
    spread: float | None = None
    rounding: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "d":
                object.__setattr__(self, name, check_range(name, value))
            elif value is not None or field.default is not None:
                object.__setattr__(self, name, _checked(name, value))
        if self.d[0] < -1 or self.d[1] > 2.5:
            raise ValueError(f"d must lie within -1 and 2.5; got {self.d}. Difference the series.")
        if self.short_memory + self.unit_root > 1:
            raise ValueError(
                "short_memory and unit_root are the probabilities of d = 0 and of d = 1, so they "
                f"must sum to 1 or less; got {self.short_memory} and {self.unit_root}."
            )

    def for_series(self, y: np.ndarray) -> "RandomBreakPrior":
        """With every default filled in from these values, of which the missing ones are NaN."""
        seen = y[~np.isnan(y)]
        scale = self.scale or scaling.shock_scale(y)
        return replace(
            self,
            centre=float(np.median(seen)) if self.centre is None else self.centre,
            scale=scale,
            spread=self.spread or max(float(seen.std()), scale),
            rounding=self.rounding or scaling.rounding(seen, scale),
        )


def variance_steps(scale: float, sides: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Steps in the log variance from their prior, with the signs of ``sides``."""
    return scale * np.copysign(np.sqrt(rng.chisquare(3, sides.shape)), sides)


def _checked(name: str, value: Real) -> float:
    number = check_number(name, value)
    if name in _RATES and not 0 <= number < 1:
        raise ValueError(f"{name} is a probability, from 0 and below 1; got {value!r}.")
    if name in _PROBABILITIES and not 0 <= number <= 1:
        raise ValueError(f"{name} is a probability, from 0 to 1; got {value!r}.")
    if name not in (*_RATES, *_PROBABILITIES, "centre") and number <= 0:
        raise ValueError(f"{name} must be positive; got {value!r}.")
    return number

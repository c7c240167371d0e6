"""The model in standard units and fixed shapes, for the kernels, and the way there and back."""

import numpy as np
from scipy import special

from bayeslm.changepoint import short_run
from bayeslm.changepoint.prior import log_duration_weights, log_total_weight
from bayeslm.changepoint.specification import PARAMETERS, Specification
from bayeslm.changepoint.state import Parameters, PriorArrays, Target
from bayeslm.core.fractional import fft_length

Draws = dict[str, np.ndarray]

_LEAST_SIZE = 96
_LEAST_SLOTS = 7
_LONG = 20_000  # observations, past which spare regimes cost more than compiling does


def padded_size(n_obs: int) -> int:
    """The length that serves a series and those near it: at most a quarter longer."""
    unit = 2 ** max(int(n_obs).bit_length() - 3, 0)
    return max(-(-int(n_obs) // unit) * unit, _LEAST_SIZE)


def padded_slots(n_breaks: int, n_obs: int) -> int:
    """The number of breaks that serves this one and those near it."""
    if n_breaks == 0 or n_obs > _LONG:
        return n_breaks
    return max(2 ** n_breaks.bit_length() - 1, _LEAST_SLOTS)


class Standardised:
    """A model whose series has mean 0 and variance 1, with the prior carried along.

    Its arrays have room for ``size`` observations, and with ``spare`` for more breaks too.
    """

    def __init__(self, model: Specification, size: int | None = None, spare: bool = True) -> None:
        self.model = model
        self.size = padded_size(max(size or 0, model.n_obs))
        self.slots = padded_slots(model.n_breaks, model.n_obs) if spare else model.n_breaks
        y = model.y.to_numpy()
        self.centre = y.mean()
        # The sign makes -y the same problem as y, draw for draw.
        self.scale = np.copysign(y.std(), y[np.argmax(np.abs(y - self.centre))] - self.centre)
        self.y = (y - self.centre) / self.scale
        self.log_jacobian = -y.size * np.log(abs(self.scale))

        mu, sigma2, d, stay = (
            np.array(getattr(model.prior, name)) for name in ("mu", "sigma2", "d", "stay")
        )
        self.prior = PriorArrays(
            mu=(mu - [self.centre, 0]) / [self.scale, self.scale**2],
            sigma2=sigma2 / [1, self.scale**2],
            d=d,
            stay=stay,
            min_duration=np.int32(model.min_duration),
            log_duration=log_duration_weights(tuple(stay), self.size),
            log_gamma=special.gammaln(sigma2[0] + np.arange(self.size + 1) / 2),
            truncation=np.array(model.truncation) if isinstance(model.truncation, tuple) else None,
            arma=np.reshape([model.prior.arma] * sum(model.order), (-1, 2)).astype(float),
            garch=np.array([model.prior.garch, (1.0, 1.0)]) if model.garch else None,
        )

    @property
    def shape(self) -> tuple:
        """What compiled code depends on."""
        model, kind_of_cut = self.model, type(self.model.truncation)
        return (
            self.size,
            self.slots,
            model.breaking * bool(self.slots),
            model.order,
            model.garch,
            kind_of_cut,
        )

    def target(self) -> Target:
        """The series and the prior, without the tables for proposals."""
        y = np.pad(self.y, (0, self.size - self.y.size))
        counts = np.int32(self.model.n_obs), np.int32(self.model.n_breaks)
        return Target(y, np.fft.rfft(y, fft_length(self.size)), *counts, self.prior)

    def pad(self, params: Parameters) -> Parameters:
        """Parameters, or stacked ones, with the unused breaks and regimes that the kernels take."""

        def widen(name: str, **how: object) -> np.ndarray:
            x = getattr(params, name)
            spare = (self.slots - self.model.n_breaks) * (
                name in ("breaks", "stay") or x.shape[-1] > 1
            )
            return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, spare)], **how)  # type: ignore[call-overload]

        return params._replace(
            **{name: widen(name, mode="edge") for name in PARAMETERS},
            breaks=widen("breaks", constant_values=self.model.n_obs).astype(np.int32),
            stay=widen("stay", constant_values=0.5),
        )

    def trim(self, params: Parameters) -> Parameters:
        """The inverse of `pad`."""
        n_breaks = self.model.n_breaks
        return params._replace(
            **{name: getattr(params, name)[..., : n_breaks + 1] for name in PARAMETERS},
            breaks=params.breaks[..., :n_breaks],
            stay=params.stay[..., :n_breaks],
        )

    def to_draws(self, params: Parameters) -> Draws:
        """Stacked parameters in the user's units, without what the model does not sample."""
        params = self.trim(params)
        sigma2 = self.scale**2 * params.sigma2
        values = {"mu": self.centre + self.scale * params.mu, "d": params.d, "sigma2": sigma2}
        draws = {name: x if x.shape[-1] > 1 else x[..., 0] for name, x in values.items()}
        terms = zip(("ar", "ma"), short_run.arma_coefficients(params.ar, params.ma), strict=True)
        draws |= {name: x for name, x in terms if x.shape[-1]}
        if self.model.garch:
            alpha, beta = short_run.garch_coefficients(params.garch)
            draws |= {"omega": sigma2[..., 0] * (1 - alpha - beta), "alpha": alpha, "beta": beta}
            if sigma2.shape[-1] > 1:
                draws["gamma"] = np.sqrt(sigma2 / sigma2[..., :1])
        if self.model.n_breaks:
            draws |= {"breaks": params.breaks.astype(np.int64), "stay": params.stay}
        if self.prior.truncation is not None:
            draws["truncation"] = params.truncation
        return draws

    def from_draws(self, draws: Draws) -> Parameters:
        """The inverse of `to_draws`, with one row a draw and the chains end to end. Not padded."""
        count = draws["d"].shape[0] * draws["d"].shape[1]
        mu, d, sigma2, breaks, stay, ar, ma = (
            draws[name].reshape(count, -1) if name in draws else np.empty((count, 0))
            for name in (*PARAMETERS, "breaks", "stay", "ar", "ma")
        )
        lags, garch = draws.get("truncation", self.model.truncation), None
        if self.model.garch:
            garch = short_run.garch_logits(draws["alpha"].ravel(), draws["beta"].ravel())
        return Parameters(
            (mu - self.centre) / self.scale,
            d,
            sigma2 / self.scale**2,
            breaks.astype(np.int32),
            stay,
            None if lags is None else np.broadcast_to(np.ravel(lags), count),
            *short_run.arma_logits(ar, ma),
            garch,
        )

    def log_constant(self) -> float:
        """What turns `collapsed_log_density` into likelihood times prior, in the user's units."""
        model, prior = self.model, self.prior
        shape, scale = prior.sigma2
        total = self.log_jacobian - model.n_values("d") * np.log(np.ptp(prior.d))
        total += model.n_values("sigma2") * (shape * np.log(scale) - special.gammaln(shape))
        log_duration = prior.log_duration[: model.n_obs + 1]
        total -= log_total_weight(log_duration, model.n_breaks, model.min_duration)
        total -= special.betaln(*prior.arma.T).sum()
        if model.garch:
            total -= special.betaln(*prior.garch.T).sum()
        if prior.truncation is not None:
            lags = np.arange(prior.truncation[0], prior.truncation[1] + 1)
            total -= special.logsumexp(lags * np.log(lags.mean()) - special.gammaln(lags + 1))
        return float(total)

"""The model in standard units, where the kernels work, and the way there and back."""

import numpy as np
from scipy import special

from bayeslm.changepoint.prior import log_duration_weights, log_total_weight
from bayeslm.changepoint.proposals.segments import make_target
from bayeslm.changepoint.specification import PARAMETERS, Specification
from bayeslm.changepoint.state import Parameters, PriorArrays, Target

Draws = dict[str, np.ndarray]


class Standardised:
    """A model whose series has mean 0 and variance 1, with the prior carried along."""

    def __init__(self, model: Specification) -> None:
        self.model = model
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
            log_duration=log_duration_weights(tuple(stay), y.size),
            log_gamma=special.gammaln(sigma2[0] + np.arange(y.size + 1) / 2),
            truncation=np.array(model.truncation) if isinstance(model.truncation, tuple) else None,
        )

    def target(self, level: np.ndarray | None = None) -> Target:
        """The series and the prior on the device. Call it in float64.

        ``level`` is a guess of the mean at each date, for the pilot fit that guides proposals.
        """
        return make_target(self.y, self.prior, np.zeros(self.y.size) if level is None else level)

    def to_draws(self, params: Parameters) -> Draws:
        """Stacked parameters in the user's units, without what the model does not sample."""
        values = {
            "mu": self.centre + self.scale * params.mu,
            "d": params.d,
            "sigma2": self.scale**2 * params.sigma2,
        }
        draws = {name: x if x.shape[-1] > 1 else x[..., 0] for name, x in values.items()}
        if self.model.n_breaks:
            draws |= {"breaks": params.breaks.astype(np.int64), "stay": params.stay}
        if self.prior.truncation is not None:
            draws["truncation"] = params.truncation
        return draws

    def from_draws(self, draws: Draws) -> Parameters:
        """The inverse of `to_draws`, with one row a draw and the chains end to end."""
        size = draws["d"].shape[0] * draws["d"].shape[1]
        mu, d, sigma2 = (draws[name].reshape(size, -1) for name in PARAMETERS)
        breaks, stay = (
            draws.get(name, np.empty(0)).reshape(size, self.model.n_breaks)
            for name in ("breaks", "stay")
        )
        lags = draws.get("truncation", self.model.truncation)
        return Parameters(
            (mu - self.centre) / self.scale,
            d,
            sigma2 / self.scale**2,
            breaks.astype(np.int32),
            stay,
            None if lags is None else np.broadcast_to(np.ravel(lags), size),
        )

    def log_constant(self) -> float:
        """What turns `density.collapsed_log_density` into likelihood times prior, in user units."""
        model, prior = self.model, self.prior
        shape, scale = prior.sigma2
        total = self.log_jacobian - model.n_values("d") * np.log(np.ptp(prior.d))
        total += model.n_values("sigma2") * (shape * np.log(scale) - special.gammaln(shape))
        total -= log_total_weight(prior.log_duration, model.n_breaks, model.min_duration)
        if prior.truncation is not None:
            lags = np.arange(prior.truncation[0], prior.truncation[1] + 1)
            total -= special.logsumexp(lags * np.log(lags.mean()) - special.gammaln(lags + 1))
        return float(total)

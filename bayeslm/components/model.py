"""A model as a mean, a memory filter and shocks, and the way between its state and its draws."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.components.component import Component, Params, flatten
from bayeslm.components.parameters import REGIME, Draws, Integer, Invertible, Parameter, Stationary
from bayeslm.components.priors import Flat, LogitBeta, Normal, TruncatedPoisson, Uniform
from bayeslm.components.shocks import Shocks
from bayeslm.components.terms import Term
from bayeslm.core.arrays import by_regime
from bayeslm.core.filters import filter_weights, impulse_response


class LinearMean(Component):
    """A level mu that is constant within a regime, plus terms that the regimes share.

    The errors are linear in all of its parameters. They are also linear in the missing values, at
    the dates ``gaps``. So those are parameters of the mean too, and come last, as ``imputed``.
    """

    name = "mu"

    def __init__(
        self, prior: Normal, terms: Sequence[Term], effect: Normal, gaps: np.ndarray, size: int
    ) -> None:
        self.parameters = [Parameter("mu", prior, may_break=True, units="level")]
        self.parameters += [term.parameter(effect) for term in terms]
        self.columns: Any = None
        self.gaps: Any = None
        if terms:
            columns = np.vstack([term.columns for term in terms])
            self.columns = np.pad(columns, ((0, 0), (0, size - columns.shape[1])))
        if gaps.size:
            self.gaps = gaps.astype(np.int32)
            self.parameters.append(
                Parameter("imputed", Flat(), size=gaps.size, dim="gap", units="level")
            )

    @property
    def terms(self) -> list[Parameter]:
        """The coefficients of ``columns``."""
        return [one for one in self.shared if one.name != "imputed"]

    def all_columns(self, size: int) -> np.ndarray:
        """What each number of `shared` takes off a series that has zeros in its gaps."""
        rows = [np.empty((0, size)) if self.columns is None else self.columns]
        if self.gaps is not None:
            rows.append(-1.0 * (self.gaps[:, None] == np.arange(size)))
        return np.vstack(rows)

    def of_terms(self, params: Params) -> Array | float:
        """The sum of the shared terms at each date."""
        return flatten(self.terms, params) @ self.columns if self.terms else 0.0

    def path(self, params: Params, regime: Array) -> Array:
        """The mean of each observation, given its regime."""
        return by_regime(params.mu, regime) + self.of_terms(params)

    def filled(self, params: Params, y: Array) -> Array:
        """The series, with the imputed values in its gaps."""
        return y if self.gaps is None else jnp.asarray(y).at[self.gaps].set(params.imputed)

    def normal_prior(self) -> tuple[Array, Array, Array]:
        """The prior of the flattened parameters: its centres, its precisions and its log scale.

        The scale is the normalising constant, less the root of 2 pi that integrating a number out
        gives back.
        """
        rows = []
        for one in self.parameters:
            if isinstance(one.prior, Flat):
                values = 0.0, 0.0, jnp.log(1 / (2 * np.pi)) / 2
            else:
                values = one.prior.mean, 1 / one.prior.variance, jnp.log(one.prior.variance) / 2
            rows.append(jnp.stack([jnp.broadcast_to(x, one.size) for x in values]))
        centres, precisions, log_scales = jnp.hstack(rows)
        return centres, precisions, log_scales.sum()


class ARFIMAFilter(Component):
    """Fractional differencing of order d, with ARMA terms.

    ``truncation`` is the lag at which the fractional moving average is cut, a range to sample that
    lag from, or None.
    """

    name = "dynamics"

    def __init__(
        self,
        d_prior: Uniform,
        order: tuple[int, int],
        arma_prior: LogitBeta,
        truncation: int | tuple[int, int] | None,
    ) -> None:
        self.parameters = [
            Parameter("d", d_prior, may_break=True),
            Parameter("ar", arma_prior, Stationary(), order[0], "ar_term"),
            Parameter("ma", arma_prior, Invertible(), order[1], "ma_term"),
        ]
        if isinstance(truncation, tuple):
            self.parameters += [Parameter("truncation", TruncatedPoisson(*truncation), Integer())]
        self.fixed_truncation = np.int64(truncation) if isinstance(truncation, int) else None

    @property
    def n_terms(self) -> int:
        """The number of AR and MA terms."""
        return sum(one.size for one in self.shared)

    def terms(self, params: Params) -> tuple[Array, Array, Any]:
        """The AR and the MA coefficients, and the truncation lag or None."""
        values = self.values(params)
        return values.ar, values.ma, getattr(values, "truncation", self.fixed_truncation)

    def weights(self, params: Params, d: Array, length: int) -> Array:
        """What turns deviations from the mean into errors, in a regime with this d."""
        return filter_weights(d, *self.terms(params), length)

    def impulse_response(self, params: Params, d: Array, length: int) -> Array:
        """The inverse of `weights`: what one error adds to the values from its own date on."""
        return impulse_response(d, *self.terms(params), length)


class Components(NamedTuple):
    """The parts of a model. ``breaks`` declares the dates of the breaks and their prior."""

    mean: LinearMean
    memory: ARFIMAFilter
    shocks: Shocks
    breaks: Component

    @property
    def parameters(self) -> dict[str, Parameter]:
        """What is sampled, by name."""
        return self._in_order([one for part in self for one in part.parameters])

    @property
    def reported(self) -> dict[str, Parameter]:
        """What users see, by name."""
        return self._in_order([one for part in self for one in part.reported])

    def with_regimes(self, breaking: Collection[str], n_regimes: int) -> "Components":
        """The model in which each of the named parameters has a value for each regime."""
        names = breaking if n_regimes > 1 else ()
        return self._map(lambda x: replace(x, size=n_regimes, dim=REGIME) if x.name in names else x)

    def standardised(self, centre: float, scale: float) -> "Components":
        """The same model for ``(y - centre) / scale``."""
        return self._map(
            lambda x: replace(x, prior=x.prior.rescaled(*x.affine(centre, scale))) if x.units else x
        )

    def to_draws(self, params: Params, centre: float, scale: float) -> Draws:
        """The states of chains of the `standardised` model, in the units of the series."""
        values = {k: x for part in self for k, x in part.derive(part.values(params)).items()}
        draws = {}
        for name, one in self.reported.items():
            offset, factor = one.affine(centre, scale)
            x = values[name].astype(np.int64) if one.discrete else offset + factor * values[name]
            draws[name] = x if one.dim else x.reshape(x.shape[:2])
        return draws

    def from_draws(self, draws: Draws, centre: float, scale: float) -> Params:
        """The inverse of `to_draws`, with one row a draw and the chains end to end."""
        count = int(np.prod(next(iter(draws.values())).shape[:2]))
        for part in self:
            draws = part.recover(draws)
        params = {}
        for name, one in self.parameters.items():
            x = np.reshape(draws[name] if one.size else (), (count, *one.shape))
            offset, factor = one.affine(centre, scale)
            if one.discrete:
                params[one.key] = x.astype(np.int32)
            else:
                params[one.key] = one.constraint.unconstrain((x - offset) / factor)
        return Params(**params)

    def point_estimate(self, draws: Draws) -> Draws:
        """One value of each reported parameter that stands for its draws, which are in rows."""
        return {name: x for part in self for name, x in part.point_estimate(draws).items()}

    def _map(self, change: Callable[[Parameter], Parameter]) -> "Components":
        parts: list = [part.with_parameters(list(map(change, part.parameters))) for part in self]
        return Components(*parts)

    def _in_order(self, parameters: list[Parameter]) -> dict[str, Parameter]:
        """Those that may break, the other continuous ones, the dates, and other whole numbers."""
        dates = {one.name for one in self.breaks.parameters}

        def rank(one: Parameter) -> int:
            if one.may_break:
                return 0
            if one.name in dates:
                return 2
            return 3 if one.discrete else 1

        return {one.name: one for one in sorted(parameters, key=rank)}

"""Tsay and Härdle's (2007) survivor recursions for ARFIMA with Markov switching.

For each regime, the best path that ends in it survives each date, with its own past. With
``stationary``, d is common: the ARMA terms are removed, and Durbin and Levinson's predictor runs
along each survivor. Otherwise ``y[t] = mu[s] + sum over j of psi_j(d[s]) u[t - j]``, where s is
the regime at t and u, the survivor's own, is ARMA and starts from zero.

Dates are taken in blocks: the past before a block reaches it by one matrix product, so a single
date touches only short vectors, and memory is linear in the length.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core import filters, linear
from bayeslm.core.filters import convolve, difference, difference_weights, ma_weights
from bayeslm.core.stationary import noise_predictors

_BLOCK = 8  # dates


class Regimes(NamedTuple):
    """mu and sigma2 have a value for each regime; d has that, or one for all.

    The ARMA terms are vectors, or both have a row for each regime. All are JAX arrays inside
    compiled code, and NumPy arrays outside.
    """

    mu: Any
    d: Any
    sigma2: Any
    transition: Any  # from the row's regime to the column's
    ar: Any
    ma: Any

    def arma_along(self, path: Array) -> tuple[Array, Array]:
        """The ARMA terms at each date of a path, as `filters.colour` takes them."""
        return (self.ar, self.ma) if self.ar.ndim == 1 else (self.ar[path].T, self.ma[path].T)


def ergodic(transition: Array) -> Array:
    """The long-run probabilities of the regimes."""
    count = len(transition)
    # Against ones, the tiny probabilities of leaving would lose their digits.
    leaving = transition * (1 - jnp.eye(count))
    balance = leaving.T - jnp.diag(leaving.sum(1))
    return linear.solve(balance.at[-1].set(1), jnp.eye(count)[-1])


def _in_blocks(x: Array) -> Array:
    padded = jnp.pad(x, [(0, -len(x) % _BLOCK)] + [(0, 0)] * (x.ndim - 1), "edge")
    return padded.reshape(-1, _BLOCK, *x.shape[1:])


def _lag_matrices(weights: Array) -> tuple[Array, Array]:
    """The weights of a value on the next dates, and of the past (latest first) on a block."""
    length, padded = weights.shape[-1], jnp.pad(weights, [(0, 0), (0, _BLOCK)])
    far = jnp.stack([padded[:, k + 1 : k + 1 + length] for k in range(_BLOCK)], axis=1)
    return padded[:, 1 : _BLOCK + 1], far


def _prepended(values: Array, row: Array) -> Array:
    """Each row with its value in front, and its last element dropped."""
    return jnp.concatenate([values[..., None], row], axis=-1)[..., : row.shape[-1]]


def _shifted(effects: Array) -> Array:
    return jnp.pad(effects[..., 1:], [(0, 0)] * (effects.ndim - 1) + [(0, 1)])


def best_path(y: Array, regimes: Regimes, *, stationary: bool) -> tuple[Array, Array]:
    """The best survivor's joint log-likelihood with the series, and its regimes."""
    mu, d, sigma2, transition, ar, ma = regimes
    count, own = mu.size, jnp.arange(mu.size)
    scales, variances = noise_predictors(d[0], y.size) if stationary else jnp.ones((2, y.size))
    weights = difference_weights(d, y.size) if stationary else ma_weights(d, y.size)
    near, far = _lag_matrices(weights)
    constants = -jnp.log(2 * jnp.pi * sigma2) / 2
    onward, entering = jnp.log(transition) + constants, jnp.log(ergodic(transition)) + constants

    def step(state: tuple, now: Array) -> tuple:
        """Axis 0 is the survivor and axis 1 the next regime."""
        (scores, effects, recent, inputs, outputs, origin), (value, scale, variance, t) = state, now
        moves = jnp.where(t == 0, entering, onward)
        before = jnp.broadcast_to(value - mu - (0 if stationary else effects[..., 0]), moves.shape)
        after = before - ((inputs[:, None] * ar).sum(2) + (outputs[:, None] * ma).sum(2))
        errors = after + effects[..., 0] / scale if stationary else after
        candidates = scores[:, None] + moves - errors**2 / (2 * variance * sigma2)
        # Comparing in turn compiles to one small kernel, where argmax and indexing take several.
        best, *others = jnp.stack([candidates, before, after, jnp.outer(own, jnp.ones(count))], 1)
        for other in others:
            best = jnp.where(other[0] > best[0], other, best)
        scores, before, after, parent = best
        parent = parent.astype(int)
        new = scale * after if stationary else before
        effects = _shifted(effects[parent]) + new[:, None, None] * near
        pasts = (
            _prepended(new, recent[parent]),
            _prepended(before, inputs[parent]),
            _prepended(after, outputs[parent]),
        )
        return (scores, effects, *pasts, origin[parent]), best

    def block(state: tuple, dates: Array) -> tuple:
        scores, past, inputs, outputs = state
        effects = jnp.einsum("il,kbl->ikb", past, far)
        first = scores, effects, jnp.zeros((count, _BLOCK)), inputs, outputs, own
        scanned: tuple = lax.scan(step, first, dates)
        (scores, _, recent, inputs, outputs, origin), history = scanned
        return (scores, jnp.hstack([recent, past[origin]])[:, : y.size], inputs, outputs), history

    pasts = [jnp.zeros((count, size)) for size in (y.size, ar.shape[-1], ma.shape[-1])]
    blocks = _in_blocks(jnp.stack([y, scales, variances, jnp.arange(y.size)], 1))
    scanned: tuple = lax.scan(block, (jnp.zeros(count), *pasts), blocks)
    history = scanned[1].reshape(-1, 4, count)[: y.size]
    scores, parents = history[:, 0], history[:, 3].astype(int)
    _, path = lax.scan(
        lambda at, parent: (parent[at], at), scores[-1].argmax(), parents, reverse=True
    )
    return scores[-1].max() - jnp.log(variances).sum() / 2, path


def _substitute(weights: Array, row_weights: Array, column_weights: Array, x: Array) -> Array:
    """Solve for u, where ``x[t]`` is ``u[t]`` plus the sum over k and j > 0 of
    ``row_weights[t, k] * weights[k, j] * column_weights[t - j, k] * u[t - j]``."""
    near, far = _lag_matrices(weights)

    def step(effects: Array, now: tuple) -> tuple[Array, Array]:
        value, row, column = now
        solved = value - (row * effects[:, 0]).sum()
        return _shifted(effects) + (solved * column)[:, None] * near, solved

    def block(past: Array, dates: tuple) -> tuple[Array, Array]:
        effects = jnp.stack([own @ row for own, row in zip(far, past, strict=True)])
        solved = lax.scan(step, effects, dates)[1]
        return jnp.hstack([(solved * dates[2].T)[:, ::-1], past])[:, : x.size], solved

    dates = tuple(map(_in_blocks, (x, row_weights, column_weights)))
    return lax.scan(block, jnp.zeros_like(weights), dates)[1].ravel()[: x.size]


def moving_average(u: Array, d: Array, path: Array) -> Array:
    """Each date's own regime weighs the whole past of u."""
    in_regime = path == np.arange(d.size)[:, None] if d.size > 1 else 1
    return (convolve(ma_weights(d, u.size), u) * in_regime).sum(0)


def _undo_moving_average(x: Array, d: Array, path: Array) -> Array:
    """The inverse of `moving_average`. Its derivative is one more such solve, in linear memory."""
    if d.size == 1:
        return difference(x, d[0])
    weights, within = ma_weights(d, x.size), jnp.where(path[:, None] == np.arange(d.size), 1.0, 0.0)
    everywhere = jnp.ones_like(within)
    return lax.custom_linear_solve(
        lambda u: (convolve(weights, u) * within.T).sum(0),
        x,
        lambda _, right: _substitute(weights, within, everywhere, right),
        lambda _, right: _substitute(weights, everywhere, within[::-1], right[::-1])[::-1],
    )


def path_errors(
    y: Array, regimes: Regimes, path: Array, *, stationary: bool
) -> tuple[Array, Array]:
    """The one-step errors along a path, and their variances."""
    (mu, d, sigma2, *_), (ar, ma) = regimes, regimes.arma_along(path)
    if not stationary:
        return filters.whiten(ar, ma, _undo_moving_average(y - mu[path], d, path)), sigma2[path]
    scales, variances = noise_predictors(d[0], y.size)
    errors = difference(scales * filters.whiten(ar, ma, y - mu[path]), d[0]) / scales
    return errors, sigma2[path] * variances


def series_from_errors(errors: Array, regimes: Regimes, path: Array, *, stationary: bool) -> Array:
    """The inverse of `path_errors`."""
    (mu, d, *_), (ar, ma) = regimes, regimes.arma_along(path)
    if not stationary:
        return mu[path] + moving_average(filters.colour(ar, ma, errors), d, path)
    scales, _ = noise_predictors(d[0], errors.size)
    return mu[path] + filters.colour(ar, ma, difference(scales * errors, -d[0]) / scales)


def path_loglike(y: Array, regimes: Regimes, path: Array, *, stationary: bool) -> Array:
    """The joint log-likelihood of the series and a path. It is smooth in the parameters."""
    errors, variances = path_errors(y, regimes, path, stationary=stationary)
    visits = jnp.where(path == np.arange(regimes.mu.size)[:, None], 1.0, 0.0)
    chain = jnp.sum(visits[:, :-1] @ visits[:, 1:].T * jnp.log(regimes.transition))
    first = jnp.log(ergodic(regimes.transition) @ visits[:, 0])
    return first + chain - jnp.sum(jnp.log(2 * jnp.pi * variances) + errors**2 / variances) / 2

"""Kim's (1994) filter for an autoregression plus a level that shifts at random.

The state of the companion form is replaced by its effect on each of the next m filtered values,
which is a linear map of it and so gives the same filter. The transition is then a mere shift. It
moves nothing: the first m elements are a ring buffer, and the ``slot`` is the one that is due now.
A step so costs O(m^2). The last element of the state is the effect of the level; the others are
what the past adds to that. Case 0 is no shift, and case 1 a shift.

The first value must be observed. It fixes the level, whose prior is diffuse.

A step reads only two rows of each case's covariance matrix, and changes the matrices by a term of
low rank. `_scan` uses that. Its reverse pass is written out, as the automatic one costs ten
evaluations or more, and keeps the matrices of only one block of steps at a time. There, ``by_x`` is
the derivative with respect to x.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core import linear
from bayeslm.core.arrays import running_sum
from bayeslm.core.filters import convolve

_BLOCK_VALUES = 2**19  # of the covariance matrices that the reverse pass keeps at one time

_TINY = 1e-70  # keeps the weights of an impossible case, and their derivatives, defined
_VECTOR_WIDTH = 8  # rows of a multiple of this length need no scalar remainder


class StateSpace(NamedTuple):
    """``weights(L) (y - level)`` is white noise. The shifts' parameters may differ by date."""

    weights: Array  # m + 1 of them, from 1
    autocovariances: Array  # m of them, for the start
    sigma2: Array
    probability: Array
    shift_variance: Array


class Filtered(NamedTuple):
    """The log-likelihood of the later values given the first, and moments for each of them."""

    loglike: Array
    predicted: Array
    predicted_variance: Array
    shift_probability: Array  # this and the level are given the values up to that date
    level: Array
    level_variance: Array


class _Change(NamedTuple):
    """New matrix j is the sum over i of ``mix[i, j] * matrix[i]``, plus the sum over k of
    ``factors[j, k] * outer(vectors[j, k], vectors[j, k])``. Each column of ``mix`` sums to 1.
    """

    mix: Array
    vectors: Array
    factors: Array


def forward(y: Array, system: StateSpace) -> Filtered:
    """The whole filter."""
    (value, outputs), scale = _run(y, system, True), system.weights.sum()
    (errors, variances), (level, spread) = outputs["error"].T, outputs["level"].T
    predicted = jnp.where(jnp.isnan(y), y[0], y)[1:] - errors
    return Filtered(
        value, predicted, variances, outputs["shift"], y[0] + level / scale, spread / scale**2
    )


def last_state(y: Array, system: StateSpace) -> tuple[Array, Array]:
    """The mean and covariance of the state given all of y, with the next date's effect first."""
    shared, state, matrices, inputs = _start(y, system, True)
    m = matrices.shape[-1] - 1
    last, _ = _block(_step, shared, (state, matrices), inputs, jnp.arange(y.size - 1) % m)
    (probabilities, means), matrices = last
    gap, order = means[0] - means[1], np.append(np.roll(np.arange(m), 1 - y.size), m)
    covariance = jnp.tensordot(probabilities, matrices, 1)
    covariance += probabilities.prod() * jnp.outer(gap, gap)
    return (probabilities @ means)[order], covariance[np.ix_(order, order)]


def loglike(y: Array, system: StateSpace, gaps: bool) -> Array:
    """The log-likelihood alone. Without ``gaps`` it is faster, and y must have no NaN."""
    return _run(y, system, gaps)[0]


def rough_loglike(y: Array, system: StateSpace, lags: int) -> Array:
    """`loglike` without gaps, as if a shift had its whole effect after so many lags.

    The noise keeps all of its weights, but a step costs only the square of ``lags``.
    """
    weights = jnp.append(system.weights[:lags], system.weights[lags:].sum())
    short = system._replace(weights=weights, autocovariances=system.autocovariances[:lags])
    return _run(y, short, False, filtered=filtered_values(y, system.weights))[0]


def loglike_without_shifts(y: Array, system: StateSpace) -> Array:
    """`loglike` without gaps, in closed form for a level that never moves.

    After m dates only the level's effect is left, so the later values inform by their mean alone.
    """
    m = system.autocovariances.size
    early, late = jnp.split(filtered_values(y, system.weights)[1:], [m])
    loading = jnp.eye(m + 1).at[:, -1].set(1)
    covariance = loading @ first_covariance(system.weights, system.autocovariances) @ loading.T
    covariance += system.sigma2 * np.diag(np.append(np.ones(m), 1 / late.size))
    around_mean = (late.size - 1) * jnp.log(2 * jnp.pi * system.sigma2) + np.log(late.size)
    around_mean += late.size * late.var() / system.sigma2
    return linear.normal_log_density(jnp.append(early, late.mean()), covariance) - around_mean / 2


def smooth_gaussian(y: Array, system: StateSpace, step_variances: Array) -> tuple[Array, Array]:
    """Given all of y, the mean and variance of a level that takes a Gaussian step at each date.

    They are derivatives of the log-likelihood by a weight on each date's level, so one reverse
    pass gives them all, and no covariance matrices are kept.
    """
    y = jnp.append(y, jnp.nan)  # a step weighs the level of the date before
    system = system._replace(
        probability=jnp.ones(()), shift_variance=jnp.pad(step_variances, (0, 1))
    )
    moments = jax.grad(lambda tilt: _run(y, system, True, tilt=tilt)[0])(jnp.zeros((y.size, 2)))
    (first, second), scale = moments[1:].T, system.weights.sum()
    return y[0] + first / scale, (second - first**2) / scale**2


def first_covariance(weights: Array, autocovariances: Array) -> Array:
    """The covariance of the state after the first value."""
    lag = np.arange(autocovariances.size)
    # What the noise at each lag adds to each element of the state, up to the sign.
    loading = jnp.pad(weights, (0, lag.size))[lag[:, None] + lag + 1] * (lag > 0)
    loading = jnp.vstack([loading.at[:, 0].add(-loading.sum(1)), weights.sum() * (lag == 0)])
    return loading @ autocovariances[np.abs(lag[:, None] - lag)] @ loading.T


def filtered_values(y: Array, weights: Array) -> Array:
    """``weights(L) (y - y[0])``, with zeros for values that are missing or before the sample."""
    return convolve(jnp.pad(weights, (0, y.size))[: y.size], jnp.where(jnp.isnan(y), 0.0, y - y[0]))


def _run(y: Array, system: StateSpace, gaps: bool, **extra: Array) -> tuple[Array, dict]:
    """The log-likelihood, and each date's outputs of `_step`. ``extra`` adds to its inputs."""
    outputs = _scan(_step, *_start(y, system, gaps, **extra))
    return (jnp.log(outputs["total"]) + outputs["largest"]).sum(), outputs


def _start(y: Array, system: StateSpace, gaps: bool, **extra: Array) -> tuple:
    """What the steps share, the state and its matrices after the first value, and the inputs."""
    spare = -system.weights.size % _VECTOR_WIDTH
    if gaps and not spare:  # a missing value's last weight would fall on the slot that is cleared
        spare = _VECTOR_WIDTH
    weights, gamma = (jnp.pad(x, (0, spare)) for x in (system.weights, system.autocovariances))
    shift_variance = system.shift_variance * (system.probability > 0)
    inputs = {"filtered": filtered_values(y, weights)} | extra
    inputs |= {
        "probability": jnp.broadcast_to(system.probability, y.shape),
        "shift_variance": jnp.broadcast_to(shift_variance, y.shape),
    }
    if gaps:
        inputs["missing"] = jnp.where(jnp.isnan(y), 1.0, 0.0)
    response, first = running_sum(weights), first_covariance(weights, gamma)
    of_shift = jnp.append(jnp.tile(response[:-1] - response[-1], 2), response[-1])
    return (
        (system.sigma2, of_shift, jnp.tile(weights[:-1], 2)),
        (jnp.array([0.5, 0.5]), jnp.zeros((2, weights.size))),
        jnp.stack([first, first]),
        jax.tree.map(lambda x: x[1:], inputs),
    )


def _step(shared: tuple, state: tuple, rows: Array, now: dict, slot: Array) -> tuple:
    """One date. Axis 0 is the last date's case and axis 1 this date's, until they collapse."""
    (sigma2, of_shift, of_value), (probabilities, means) = shared, state
    m = means.shape[-1] - 1
    kept = jnp.where(jnp.arange(m + 1) == slot, 0.0, 1.0)

    def rotated(doubled: Array, last: Array) -> Array:
        return kept * jnp.append(lax.dynamic_slice(doubled, (m - slot,), (m,)), last)

    def observed(x: Array) -> Array:
        return lax.dynamic_index_in_dim(x, slot, -1, False) + x[..., -1]

    with_value, with_level = rows[0] + rows[1], rows[1]
    if "tilt" in now:
        # To first order, weigh the state by exp(slope * level + square * level**2).
        (slope, square), level = now["tilt"], means[:, -1]
        probabilities *= 1 + slope * level + square * (level**2 + with_level[:, -1])
        means += with_level * (slope + 2 * square * level)[:, None]
        with_value += 2 * square * observed(with_level)[:, None] * with_level

    shift, added = rotated(of_shift[:-1], of_shift[-1]), jnp.stack([0.0, now["shift_variance"]])
    errors = now["filtered"] - observed(means)
    variances = (observed(with_value) + sigma2)[:, None] + added
    of_case = jnp.stack([1 - now["probability"], now["probability"]]) + _TINY
    prior = probabilities[:, None] * of_case
    exponents = -(errors[:, None] ** 2) / (2 * variances)
    normalisers = lax.rsqrt(2 * jnp.pi * variances)
    used = gains = (kept * with_value[:, None] + added[:, None] * shift) / variances[..., None]
    if "missing" in now:
        # The unknown value joins the state, by a gain that is not the optimal one.
        missing = now["missing"] > 0
        used = jnp.where(missing, rotated(of_value, jnp.zeros(())), gains)
        exponents = jnp.where(missing, 0.0, exponents)
        normalisers = jnp.where(missing, 1.0, normalisers)
    largest = lax.stop_gradient(exponents.max())
    joint = prior * normalisers * (jnp.exp(exponents - largest) + _TINY)
    by_case = joint[0] + joint[1]
    total, mix = by_case[0] + by_case[1], joint / by_case
    updated = means[:, None] * kept + used * errors[:, None, None]

    vectors = [gains[0], gains[1], updated[0] - updated[1], jnp.stack([shift, shift])]
    factors = [*(-mix * variances), mix[0] * mix[1], added]
    output = {"total": total, "largest": largest}
    if "missing" in now:
        vectors, factors = [*vectors, *(used - gains)], [*factors, *(mix * variances)]
        spread = with_level[:, -1:] + added * shift[-1] ** 2
        spread += variances * ((used - gains)[..., -1] ** 2 - gains[..., -1] ** 2)
        output["error"] = _moments(prior, errors[:, None], variances)
        output["level"] = _moments(joint / total, updated[..., -1], spread)
        output["shift"] = by_case[1] / total
    if "tilt" in now:
        vectors += [jnp.stack([row * kept] * 2) for row in with_level]
        factors += list(2 * square * mix)
    change = _Change(mix, jnp.stack(vectors, 1), jnp.stack(factors, 1))
    collapsed = mix[0, :, None] * updated[0] + mix[1, :, None] * updated[1]
    return (by_case / total, collapsed), change, output


def _moments(weights: Array, means: Array, variances: Array) -> Array:
    """The mean and the variance of a mixture."""
    mean = (weights * means).sum()
    return jnp.stack([mean, (weights * (variances + (means - mean) ** 2)).sum()])


def _scan(step: Callable, shared: Any, state: Any, matrices: Array, inputs: Any) -> Any:
    """The outputs of ``step(shared, state, rows, input, slot) -> (state, _Change, output)``.

    The slot cycles through all rows but the last. ``rows`` holds its row of both matrices,
    then their last rows. After the step the slot's row and column are cleared.
    """
    length, size = len(jax.tree.leaves(inputs)[0]), matrices.shape[-1]
    n_blocks = min(-(-length * size**2 // _BLOCK_VALUES), int(length**0.5) + 1)
    if n_blocks == 1:
        return _block(step, shared, (state, matrices), inputs, jnp.arange(length) % (size - 1))[1]
    position = jnp.arange(n_blocks * -(-length // n_blocks)).reshape(n_blocks, -1)
    blocks = jax.tree.map(lambda x: x[jnp.minimum(position, length - 1)], inputs)
    again = jax.checkpoint(
        lambda carry, block: _block(step, shared, carry, *block), prevent_cse=False
    )
    outputs = lax.scan(again, (state, matrices), (blocks, position % (size - 1)))[1]
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:length], outputs)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _block(step: Callable, shared: Any, first: tuple, inputs: Any, slots: Array) -> tuple:
    """`_scan` over one block of steps: the last state and matrices, and the outputs."""
    return _block_forward(step, shared, first, inputs, slots)[0]


def _block_forward(step: Callable, shared: Any, first: tuple, inputs: Any, slots: Array) -> tuple:
    def advance(carry: tuple, now: tuple) -> tuple:
        (state, matrices), (x, slot) = carry, now
        rows = _rows(matrices, slot)
        new, change, output = step(shared, state, rows, x, slot)
        saved = state, rows, matrices[0] - matrices[1]
        return (new, _changed(matrices, change, slot)), (output, saved)

    scanned: tuple = lax.scan(advance, first, (inputs, slots))
    last, (outputs, saved) = scanned
    return (last, outputs), (shared, inputs, slots, saved)


def _block_backward(step: Callable, residuals: tuple, cotangents: tuple) -> tuple:
    shared, inputs, slots, saved = residuals
    (by_state, by_matrices), by_outputs = cotangents
    size = by_matrices.shape[-1]
    is_last = jnp.where(jnp.arange(size) == size - 1, 1.0, 0.0)

    def retreat(carry: tuple, now: tuple) -> tuple:
        (by_shared, by_state, by_matrices), (x, slot, (state, rows, gap), by_output) = carry, now
        (_, (mix, vectors, factors), _), pull = jax.vjp(
            partial(step, slot=slot), shared, state, rows, x
        )
        is_slot = jnp.where(jnp.arange(size) == slot, 1.0, 0.0)
        kept = (1 - is_slot)[:, None] * (1 - is_slot)
        pushed = jnp.stack([vectors[j] @ by_matrices[j] for j in range(2)])
        by_share = by_matrices.reshape(2, -1) @ (gap * kept).ravel()
        by_mix = jnp.stack([by_share, jnp.zeros(2)])
        by_change = _Change(by_mix, 2 * factors[..., None] * pushed, (pushed * vectors).sum(-1))
        more, by_state, by_rows, by_x = pull((by_state, by_change, by_output))
        mixed = mix[:, 0, None, None] * by_matrices[0] + mix[:, 1, None, None] * by_matrices[1]
        by_matrices = mixed * kept
        for which, by_row in zip((is_slot, is_last), by_rows / 2, strict=True):
            by_matrices += which[:, None] * by_row[:, None, :] + by_row[:, :, None] * which
        return (jax.tree.map(jnp.add, by_shared, more), by_state, by_matrices), by_x

    last = jax.tree.map(jnp.zeros_like, shared), by_state, (by_matrices + by_matrices.mT) / 2
    scanned: tuple = lax.scan(retreat, last, (inputs, slots, saved, by_outputs), reverse=True)
    (by_shared, *by_first), by_inputs = scanned
    return by_shared, tuple(by_first), by_inputs, None


_block.defvjp(_block_forward, _block_backward)


def _rows(matrices: Array, slot: Array) -> Array:
    return jnp.stack([lax.dynamic_index_in_dim(matrices, slot, 1, False), matrices[:, -1]])


def _changed(matrices: Array, change: _Change, slot: Array) -> Array:
    mix, vectors, factors = lax.optimization_barrier(change)  # or XLA recomputes them often
    kept = jnp.where(jnp.arange(matrices.shape[-1]) == slot, 0.0, 1.0)
    new = matrices[1] + mix[0, :, None, None] * (matrices[0] - matrices[1])
    new *= kept[:, None] * kept
    for k in range(vectors.shape[1]):
        new += (factors[:, k, None] * vectors[:, k])[:, :, None] * vectors[:, k, None, :]
    return new

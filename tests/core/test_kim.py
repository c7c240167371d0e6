import jax
import numpy as np
import pytest

from bayeslm.core import kim
from bayeslm.mle.level_shift_search import forward, state_space
from bayeslm.runtime.batches import run
from tests import plain_kim
from tests.plain_kim import shifted

AR, MA, NONE = np.array([0.4]), np.array([-0.2]), np.zeros(0)


@pytest.mark.parametrize("gaps", [(), (1, 20, 21, 22, 39)])
@pytest.mark.parametrize(("d", "probability"), [(0.3, 0.05), (-0.3, 0.6), (0.49, 0.001)])
def test_the_filter_equals_a_dense_one(d, probability, gaps):
    y = shifted(40, gaps=gaps)
    found = run(forward, y, d, 1.3, AR, MA, (probability, 9.0), truncation=6)
    for ours, dense in zip(
        found, plain_kim.kim_filter(y, d, 1.3, probability, 9, 6, AR, MA), strict=False
    ):
        np.testing.assert_allclose(ours, dense, rtol=0, atol=1e-8)


def test_a_gap_has_its_last_lag_where_the_state_needs_no_padding():
    y = shifted(40, gaps=(1, 20, 21, 22, 39))
    found = run(forward, y, 0.3, 1.3, NONE, NONE, (0.05, 9.0), truncation=7)
    assert found.loglike == pytest.approx(
        plain_kim.kim_filter(y, 0.3, 1.3, 0.05, 9, 7)[0], abs=1e-8
    )


@pytest.mark.parametrize("probability", [0.0, 1.0])
def test_with_certain_cases_it_is_the_kalman_filter(probability):
    y = shifted(40, gaps=(5,))
    y[10] += 40  # a shift would explain this far better
    found = run(forward, y, 0.3, 1.3, AR, MA, (probability, 9.0), truncation=6)
    loglike, mean, variance = plain_kim.given_patterns(
        y, 0.3, 1.3, 9, 6, [np.full(39, probability)], AR, MA
    )
    assert found.loglike == pytest.approx(loglike[0], abs=1e-8)
    assert (found.level[-1], found.level_variance[-1]) == pytest.approx(
        (mean[0, -1], variance[0, -1])
    )


def without_shifts(params, y):
    def loglike(params):
        system = state_space(params[0], params[1], params[2:3], params[3:], (0.0, 0.0), 6)
        return kim.loglike_without_shifts(y, system)

    return jax.value_and_grad(loglike)(params)


@pytest.mark.parametrize("d", [-0.3, 0.3, 0.49])
def test_the_closed_form_without_shifts_is_the_dense_likelihood(d):
    y, params = shifted(40), np.array([d, 1.3, 0.4, -0.2])

    def dense(x):
        return plain_kim.given_patterns(y, x[0], x[1], 9, 6, [np.zeros(39)], x[2:3], x[3:])[0][0]

    value, gradient = run(without_shifts, params, y)
    assert value == pytest.approx(dense(params), abs=1e-8)
    slopes = [(dense(params + step) - dense(params - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5)


def test_it_is_close_to_the_sum_over_all_patterns(record):
    for seed in range(3):
        y = shifted(10, seed)
        found = run(forward, y, 0.2, 1.0, NONE, NONE, (0.1, 9.0), truncation=3)
        loglike, probability, mean, _ = plain_kim.enumerated(y, 0.2, 1, 0.1, 9, 3)
        record("loglike error", abs(found.loglike - loglike))
        assert abs(found.loglike - loglike) < 0.05
        assert (found.shift_probability[-1], found.level[-1]) == pytest.approx(
            (probability[-1], mean[-1]), abs=0.03
        )


def value_and_gradient(params, y):
    def loglike(params):
        return kim.loglike(y, state_space(*params[:2], NONE, NONE, params[2:], 6), gaps=True)

    return jax.value_and_grad(loglike)(params)


def test_the_reverse_pass_over_blocks_is_the_dense_filters_gradient(monkeypatch):
    monkeypatch.setattr(kim, "_BLOCK_VALUES", 700)
    y, params = shifted(40, gaps=(7, 8)), np.array([0.3, 1.3, 0.05, 9.0])
    value, gradient = run(value_and_gradient, params, y)
    dense = np.array(
        [
            [plain_kim.kim_filter(y, *(params + step * x), 6)[0] for step in (1e-6, -1e-6)]
            for x in np.eye(4)
        ]
    )
    assert value == pytest.approx(dense.mean(), abs=1e-7)
    np.testing.assert_allclose(gradient, dense @ [1, -1] / 2e-6, rtol=1e-6, atol=1e-6)


def test_the_gaussian_smoother_equals_dense_conditioning():
    y, steps = shifted(10, gaps=(3, 9)), np.linspace(0, 2, 10) ** 2
    model = run(state_space, 0.2, 1.3, NONE, NONE, (0.5, 1.0), truncation=3)
    dense = plain_kim.given_patterns(y, 0.2, 1.3, 1, 3, [steps[1:]])[1:]
    np.testing.assert_allclose(run(kim.smooth_gaussian, y, model, steps), np.concatenate(dense))

"""Each recursion over time has one form for the CPU and one for a GPU. Here the CPU runs both."""

import jax
import numpy as np
import pytest
from scipy import linalg, signal

from bayeslm.core import arrays, filters, linear

pytestmark = pytest.mark.usefixtures("x64", "either_form")


@pytest.fixture(params=["cpu", "default"])
def either_form(request, monkeypatch):
    def chosen(*arguments, **forms):
        return forms[request.param](*arguments)

    monkeypatch.setattr(jax.lax, "platform_dependent", chosen)


def run(function, *arguments):
    return jax.jit(lambda *x: function(*x))(
        *arguments
    )  # a new function, so that JAX traces it again


@pytest.mark.parametrize(("ar", "length"), [([1.0], 1), ([1.2, -0.5, 0.29], 300)])
def test_an_autoregression_goes_on_from_its_past(ar, length):
    rng, polynomial = np.random.default_rng(0), np.append(1, np.negative(ar))
    x, past = rng.normal(size=(2, length)), rng.normal(size=(len(ar), 2))
    state = [signal.lfiltic([1], polynomial, one) for one in past.T]
    expected = signal.lfilter([1], polynomial, x, zi=state)[0]
    np.testing.assert_allclose(
        run(filters.autoregress, np.array(ar), x, past), expected, atol=1e-10
    )


def test_terms_that_change_by_date_solve_a_banded_system():
    first, second, x = np.random.default_rng(0).uniform(-0.6, 0.6, size=(3, 33))
    one_lag = np.eye(33) - np.diag(first[1:], -1)
    found = run(filters.autoregress, np.stack([first, second]), x)
    np.testing.assert_allclose((one_lag - np.diag(second[2:], -2)) @ found, x, atol=1e-13)
    np.testing.assert_allclose(one_lag @ run(arrays.running_recurrence, first, x), x, atol=1e-13)
    decayed = run(arrays.running_decay, 0.9, np.stack([x, first]))
    np.testing.assert_allclose(decayed, signal.lfilter([1], [1, -0.9], [x, first]), atol=1e-13)


@pytest.mark.parametrize("root", [0.5, 0.999])
def test_a_tridiagonal_matrix_is_factorised_and_solved(root):
    rng = np.random.default_rng(0)
    diagonal = (1 + root**2) / (1 - root**2) + rng.exponential(0.01, 700)
    off, x = np.append(0, np.full(699, -root / (1 - root**2))), rng.normal(size=700)
    factors = run(linear.factorise, diagonal, off)
    roots = linalg.cholesky_banded([off, diagonal])[1]
    np.testing.assert_allclose(factors.pivots, roots**2, rtol=1e-11)
    solved = linalg.solveh_banded([off, diagonal], x)
    np.testing.assert_allclose(run(linear.Tridiagonal.solve, factors, x), solved, atol=1e-9)

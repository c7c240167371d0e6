import jax
import numpy as np
import pytest

from bayeslm.core import stationary
from bayeslm.runtime.batches import run
from tests import plain
from tests.support import PEERS


def everything(d, ar, ma, x, identity):
    return (
        stationary.autocovariances(d, ar, ma, x.size),
        stationary.cross_products(stationary.whiten(d, ar, ma, x[None])),
        stationary.innovations(d, ar, ma, x),
        stationary.predict(d, ar, ma, x, 3),
        jax.vmap(lambda normal: stationary.draw(d, ar, ma, normal))(identity),
    )


@pytest.mark.parametrize(
    ("d", "ar", "ma"),
    [
        (0.45, [], []),
        (0.0, [], []),
        (0.3, [0.5, -0.3], [0.4]),
        (-0.45, [0.998, 0.0], [-0.9]),
        (0.49, [0.0, 0.99], [0.99]),
        (0.2, [0.0, 0.0], [0.0]),
        (-0.2, [], [0.4, 0.3]),
    ],
)
def test_against_the_dense_covariance(d, ar, ma):
    x, full = plain.noise(0.3, n_obs=30), plain.covariance(d, ar, ma, 33)
    dense, identity = full[:30, :30], np.eye(30 + max(len(ar), len(ma)))
    gamma, (gram, log_det), (errors, variances), (mean, spread), draws = run(
        everything, d, np.array(ar, float), np.array(ma, float), x, identity
    )
    # The dense solution itself loses as many digits as the matrix is ill-conditioned.
    close = {"rtol": 1e-9, "atol": 1e-12 + 1e-15 * np.linalg.cond(dense)}
    root, gain = np.linalg.cholesky(dense), np.linalg.solve(dense, full[:30, 30:])
    np.testing.assert_allclose(gamma, dense[0], **close)
    np.testing.assert_allclose(gram[0, 0], x @ np.linalg.solve(dense, x), **close)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(dense)[1], **close)
    np.testing.assert_allclose(variances, np.diag(root) ** 2, **close)
    np.testing.assert_allclose(errors, np.diag(root) * np.linalg.solve(root, x), **close)
    np.testing.assert_allclose(mean, x @ gain, **close)
    np.testing.assert_allclose(spread, np.diag(full[30:, 30:] - full[30:, :30] @ gain), **close)
    # A draw is linear in its normals, so this is its exact covariance.
    np.testing.assert_allclose(draws.T @ draws, dense, **close)


def test_autocovariances_match_the_peer():
    case = PEERS["autocovariances"]
    terms = np.array(case["phi"]), np.array(case["theta"])
    gamma = run(stationary.autocovariances, case["d"], *terms, length=5)
    np.testing.assert_allclose(gamma, case["lags_0_to_4"], atol=1e-11)

import numpy as np
import pandas as pd

from bayeslm.mle.search import covariance


def test_covariance_of_curved_held_and_flat_coordinates():
    def loglike(x):
        return -(50 * x[0] ** 2 + 40 * x[0] * x[1] + 20 * x[1] ** 2 + 9 * (x[3] + x[4]) ** 2) / 2

    distance = np.array([9, 9, 0, 9, 9])
    cov = covariance(
        loglike, lambda x: pd.Series(x * [2, 1, 1, 1, 1]), np.zeros(5), distance
    ).to_numpy()
    np.testing.assert_allclose(cov[:2, :2], np.linalg.inv([[12.5, 10], [10, 20]]))
    assert np.isinf(np.diag(cov)[2:]).all()

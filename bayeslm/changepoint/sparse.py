"""The likelihood by sparse Cholesky factorisation, as in the appendix of Nonejad (2013)."""

import numpy as np
import scipy


def sparse_loglike(x: np.ndarray, d: float, variances: np.ndarray, truncation: int) -> float:
    """The log density of ``x ~ N(0, H S H')``, where S holds the variance of each shock."""
    try:
        from sksparse.cholmod import cholesky
    except ImportError as error:
        raise ImportError(
            "method='sparse' needs scikit-sparse. Install SuiteSparse (libsuitesparse-dev on "
            "Debian), then bayeslm with its [sparse] extra; or use the default method."
        ) from error
    lags = np.arange(min(truncation, x.size - 1) + 1)
    weights = np.cumprod(np.append(1.0, (lags[:-1] + d) / lags[1:]))
    band = scipy.sparse.diags(weights, -lags, shape=(x.size, x.size))
    covariance = (band @ scipy.sparse.diags(variances) @ band.T).tocsc()
    factor = cholesky(covariance, ordering_method="natural")  # any other order spoils the band
    return float(-0.5 * (x.size * np.log(2 * np.pi) + factor.logdet() + x @ factor(x)))

"""The driver and the evidence on a model that the package has never heard of."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayeslm.core.random import normals, split, uniforms
from bayeslm.evidence.marginal import METHODS, estimate
from bayeslm.evidence.ratios import Points, Posterior, importance_ratios
from bayeslm.mcmc.chain import Chain, Sampler, Tuning
from bayeslm.mcmc.devices import placed
from bayeslm.mcmc.runner import collect, progress_bar, run_chains
from bayeslm.mcmc.settings import Settings

# Two groups, each normal with variance 1 around a mean of its own that is N(0, 1).
Y = np.random.default_rng(0).normal([[1.0], [-2.0]], size=(2, 9))
SETTINGS = Settings(draws=2000, tune=500, chains=4, seed=0)


def loglike(y, means):
    return jax.scipy.stats.norm.logpdf(y, jnp.stack([means["a"], means["b"]])[:, None]).sum()


def draw_a(key, means, y, _):
    return means | {"a": y[0].sum() / 10 + normals(key, 1)[0] / np.sqrt(10)}, {}


def walk_b(key, means, y, tuning):
    noise, test = split(key)
    new = means | {"b": means["b"] + jnp.exp(tuning.log_step["b"]) * normals(noise, 1)[0]}
    gain = loglike(y, new) - loglike(y, means) - (new["b"] ** 2 - means["b"] ** 2) / 2
    rate = jnp.minimum(jnp.exp(gain), 1)
    b = jnp.where(uniforms(test) < rate, new["b"], means["b"])
    return means | {"b": b}, {"b": rate}


SAMPLER = Sampler((draw_a, walk_b), lambda _, means: means, lambda y, x: (x, loglike(y, x)))


def run(method):
    def start(rng):
        return dict(zip("ab", rng.normal(0, 3, 2), strict=True))

    tuning = Tuning({"b": np.float64(3)})
    chains = [Chain(SAMPLER, Y, tuning, start, SETTINGS, k, Y.size) for k in range(4)]
    with progress_bar(1, SETTINGS) as bar:
        run_chains([chains], placed(Settings(chain_method=method)), bar)
    return collect(chains, 0.0)


@pytest.fixture(scope="module")
def result():
    return run("parallel")


def test_any_kernels_run_on_any_state_and_their_steps_adapt(result):
    draws, statistics = result
    for name, row in zip("ab", Y, strict=True):
        exact = stats.norm(row.sum() / 10, 10**-0.5)
        assert stats.kstest(draws[name][:, ::20].ravel(), exact.cdf).pvalue > 1e-3
    assert statistics["acceptance_b"].mean() == pytest.approx(0.3, abs=0.06)
    np.testing.assert_allclose(run("vectorized")[0]["b"], draws["b"])


@pytest.mark.parametrize("method", METHODS)
def test_the_evidence_needs_only_draws_and_a_log_density(result, method):
    def log_density(points):
        means = points.continuous
        return stats.norm.logpdf(Y, means[..., None]).sum((1, 2)) + stats.norm.logpdf(means).sum(1)

    draws, statistics = result
    points = Points(np.column_stack([draws["a"].ravel(), draws["b"].ravel()]))
    posterior = Posterior(points, log_density, statistics["loglike"])
    found = estimate(
        importance_ratios(posterior, 0, method == "sims-waggoner-zha"), method, None, ""
    )
    exact = stats.multivariate_normal(cov=np.eye(9) + 1).logpdf(Y).sum()
    assert abs(found.log_ml - exact) < min(0.05, 4 * found.se)

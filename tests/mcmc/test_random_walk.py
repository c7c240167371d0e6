import jax
import numpy as np
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.mcmc import proposals
from bayeslm.mcmc.proposals import FittedNormal, fit_normal, propose


@pytest.mark.parametrize(("centre", "spread"), [(0.0, 1.0), (0.8, 0.3), (-1.0, 2.5)])
@pytest.mark.usefixtures("x64")
def test_proposals_keep_a_distribution_however_badly_the_normal_fits_it(centre, spread):
    rng, law = np.random.default_rng(0), stats.logistic(scale=0.6)
    start, normal = law.rvs(100_000, rng), FittedNormal(centre, spread, 0.95)

    def after_steps(correction):
        d = start
        for draws in rng.uniform(size=(5, 4, d.size)):
            new, log_ratio = jax.device_get(jax.jit(propose)(draws[1:], d, 2.0, normal))
            gain = law.logpdf(new) - law.logpdf(d) + correction * log_ratio
            d = np.where(np.log(draws[0]) < gain, new, d)
        assert np.mean(d != start) > 0.5
        return stats.kstest(d, law.cdf).pvalue

    assert after_steps(correction=1) > 1e-3
    assert after_steps(correction=0) < 1e-6


def test_a_normal_is_not_used_for_a_walk_that_is_slow_or_stuck():
    noise = np.random.default_rng(0).normal(size=500)
    normal = fit_normal(np.column_stack([noise, noise.cumsum(), noise[:5].repeat(100), 0 * noise]))
    assert (normal.share > 0).tolist() == [True, False, False, False]
    assert (normal.spread > 0).all()


def test_d_mixes_faster_than_by_the_walk_alone(monkeypatch):
    # Long and without breaks, so that nothing but its own step holds d back.
    model = blm.ChangePointARFIMA(blm.simulate_changepoint(500, d=0.2), 0)
    fitted = model.sample(progress=False).summary().loc["d", "ess"]
    monkeypatch.setattr(proposals, "_FITTED_SHARE", 0.0)
    assert fitted > 1.5 * model.sample(progress=False).summary().loc["d", "ess"]

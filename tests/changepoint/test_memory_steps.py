import jax
import numpy as np
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.changepoint.kernels import memory
from bayeslm.changepoint.kernels.memory import propose, settle
from bayeslm.changepoint.state import Settled


@pytest.mark.parametrize(("centre", "spread"), [(0.0, 1.0), (0.8, 0.3), (-1.0, 2.5)])
@pytest.mark.usefixtures("x64")
def test_proposals_keep_a_distribution_however_badly_the_normal_fits_it(centre, spread):
    rng, law = np.random.default_rng(0), stats.logistic(scale=0.6)
    start, settled = law.rvs(100_000, rng), Settled(centre, spread, 0.95)

    def after_steps(correction):
        d = start
        for draws in rng.uniform(size=(5, 4, d.size)):
            new, log_ratio = jax.device_get(jax.jit(propose)(draws[1:], d, 2.0, settled))
            gain = law.logpdf(new) - law.logpdf(d) + correction * log_ratio
            d = np.where(np.log(draws[0]) < gain, new, d)
        assert np.mean(d != start) > 0.5
        return stats.kstest(d, law.cdf).pvalue

    assert after_steps(correction=1) > 1e-3
    assert after_steps(correction=0) < 1e-6


def test_a_normal_is_not_used_for_a_walk_that_creeps_or_sticks():
    noise = np.random.default_rng(0).normal(size=500)
    settled = settle(np.column_stack([noise, noise.cumsum(), noise[:5].repeat(100), 0 * noise]))
    assert (settled.share > 0).tolist() == [True, False, False, False]
    assert (settled.spread > 0).all()


def test_d_mixes_faster_than_by_the_walk_alone(monkeypatch):
    # Long and without breaks, so that nothing but its own step holds d back.
    model = blm.ChangePointARFIMA(blm.simulate_changepoint(500, d=0.2), 0)
    fitted = model.sample(progress=False).summary().loc["d", "ess"]
    monkeypatch.setattr(memory, "_SHARE", 0.0)
    assert fitted > 1.5 * model.sample(progress=False).summary().loc["d", "ess"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")  # the first d is near its bound
def test_d_and_the_means_mix_after_a_spell_of_long_memory():
    truth = {"mu": [0, -1], "d": [0.95, -0.3], "sigma2": [3, 0.4], "breaks": [125]}
    for seed in range(6):
        y = blm.simulate_changepoint(250, **truth, seed=seed)
        fit = blm.ChangePointARFIMA(y, 1, ("mu", "d", "sigma2")).sample(chains=2, progress=False)
        table = fit.summary()
        assert table["r_hat"].max() < 1.05 and table["ess"].min() > 100

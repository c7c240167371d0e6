"""Posteriors on which simpler samplers mix badly."""

import pytest

import bayeslm as blm


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")  # the first d is near its bound
def test_d_and_the_means_mix_after_a_spell_of_long_memory():
    truth = {"mu": [0, -1], "d": [0.95, -0.3], "sigma2": [3, 0.4], "breaks": [125]}
    for seed in range(6):
        y = blm.simulate_changepoint(250, **truth, seed=seed)
        fit = blm.ChangePointARFIMA(y, 1, ("mu", "d", "sigma2")).sample(chains=2, progress=False)
        table = fit.summary()
        assert table["r_hat"].max() < 1.05 and table["ess"].min() > 100


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")  # d is near its bound
def test_dates_mix_when_a_strong_memory_is_cut_short():
    truth = {"mu": [0, 1, 0], "d": 0.85, "sigma2": [1, 1.3, 1], "breaks": [60, 200]}
    for seed in range(4):
        y = blm.simulate_changepoint(500, **truth, truncation=30, seed=seed)
        fit = blm.ChangePointARFIMA(y, 2, truncation=(10, 50)).sample(chains=2, progress=False)
        assert fit.summary().filter(like="breaks", axis=0)["ess"].min() > 200

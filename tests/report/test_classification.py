import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayeslm as blm
from bayeslm.mcmc.settings import Settings
from bayeslm.report.classification import _density_at_zero, classify, kind_probabilities
from tests import plain
from tests.report.support import QUICK


@pytest.mark.parametrize("sd", [0.1, 1e-9, 0.0])
def test_the_density_at_zero_has_silvermans_bandwidth_even_if_the_chains_never_moved(sd):
    d = sd * np.random.default_rng(0).standard_t(3, 500) + 1e-6
    bandwidth = max(0.9 * min(d.std(), stats.iqr(d) / 1.34) * 500**-0.2, 1e-6)
    assert _density_at_zero(d) == pytest.approx(stats.norm.pdf(d, scale=bandwidth).mean())


@pytest.mark.slow
def test_the_probabilities_equal_those_from_fitting_d_at_zero(monthly):
    """Savage and Dickey's ratio, against separate marginal likelihoods."""
    choice, *others = (
        blm.compare_breaks(monthly, 2, prior=blm.Prior(d=d), draws=2000, progress=False)
        for d in ((-0.5, 1), (-1e-6, 1e-6))
    )
    free, zero = choice.table["log_ml"], others[0].table["log_ml"]
    weights = special.softmax(np.array([free, zero]) + np.log([2, 1, 1]))
    positive = [np.mean(fit.memory_draws() > 0) for fit in choice.fits.values()]
    expected = (weights[0] * positive)[1:].sum()
    assert 0.1 < expected < 0.9
    assert kind_probabilities(choice)["both"] == pytest.approx(expected, abs=0.04)


@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")
@pytest.mark.slow
def test_more_breaks_are_tried_when_the_most_fit_best():
    y = pd.Series(plain.noise(0.0) + 6 * (np.arange(plain.N_OBS) // 34 % 2))
    found = classify(y, Settings(**QUICK), None, order=(0, 0))
    assert (found.kind, found.fit.n_breaks, max(found.comparison.fits)) == ("breaks", 5, 7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")
def test_an_autoregression_does_not_pass_for_long_memory():
    found = classify(pd.Series(plain.noise(0.0, ar=[0.5], n_obs=2500)), Settings(**QUICK), 1)
    assert (found.kind, found.fit.model.order) == ("neither", (1, 0))

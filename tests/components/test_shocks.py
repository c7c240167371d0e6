import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from scipy import stats

import bayeslm as blm
from bayeslm.components.component import Params
from bayeslm.components.parameters import Parameter, Positive
from bayeslm.components.priors import LogInverseGamma, LogitBeta, Normal
from bayeslm.components.shocks import DISTRIBUTIONS, GARCHShocks, Shocks
from tests.support import dense_errors, posterior


@pytest.mark.parametrize("dist", DISTRIBUTIONS)
@pytest.mark.usefixtures("x64")
def test_the_written_scores_of_garch_equal_automatic_differentiation(dist):
    shocks = GARCHShocks(DISTRIBUTIONS[dist](LogInverseGamma(2.0, 1.0)), LogitBeta(3.0, 1.0))
    params = Params(log_sigma2=np.array([0.3]), log_nu=1.0, logit_persistence=1.5, logit_share=-1.0)
    observed = np.arange(96) < 90
    u = np.random.default_rng(0).normal(size=96) * observed

    @jax.jit
    def both(u, params):
        return [
            (
                kind.error_score(shocks, u, shocks.values(params), observed)[0],
                kind.parameter_score(shocks, u, params, observed[None] * 1.0, 1)[0],
            )
            for kind in (GARCHShocks, Shocks)
        ]

    for written, automatic in zip(*both(u, params), strict=True):
        np.testing.assert_allclose(written, automatic, atol=1e-10)


class GeneralisedNormal(Shocks):
    """The density is proportional to exp(-|z / width| ** power): normal at 2, Laplace at 1."""

    def __init__(self, prior):
        super().__init__(prior)
        self.parameters += [Parameter("power", Normal(0.5, 0.1), Positive(), initial=2.0)]

    def log_density(self, z, values):
        power = values.power
        log_width = (gammaln(1 / power) - gammaln(3 / power)) / 2
        size = (z**2 + 1e-300) ** (power / 2) * jnp.exp(-power * log_width)
        return jnp.log(power / 2) - log_width - gammaln(1 / power) - size

    def from_normal(self, normal, values):
        shape = stats.gennorm(values.power)
        return shape.ppf(stats.norm.cdf(normal)) / shape.std()


@pytest.mark.slow
def test_a_distribution_from_outside_the_package_works_everywhere(monkeypatch, tmp_path):
    monkeypatch.setitem(DISTRIBUTIONS, "gennorm", GeneralisedNormal)
    noise = stats.gennorm(1.2).rvs(600, random_state=0) / stats.gennorm(1.2).std()
    y = blm.fracdiff(noise, -0.2) + 4 * (np.arange(600) >= 250)
    model = blm.ChangePointARFIMA(y, 1, "mu", dist="gennorm")
    fit = model.sample(500, 300, 2, progress=False)

    table = fit.summary(0.999)
    for name, truth in {"power": 1.2, "d": 0.2, "sigma2": 1, "breaks[0]": 250}.items():
        assert table.loc[name, "lower"] <= truth <= table.loc[name, "upper"]
    assert table.loc["power", "upper"] < 2

    names = "mu", "d", "sigma2", "breaks", "power"
    mu, d, sigma2, breaks, power = (posterior(fit, name)[1, 7] for name in names)
    shape = stats.gennorm(power, scale=np.sqrt(sigma2) / stats.gennorm(power).std())
    expected = shape.logpdf(dense_errors(y, mu, d, breaks)[0]).sum()
    assert float(fit.idata.sample_stats["loglike"][1, 7]) == pytest.approx(expected)
    assert model.loglike(mu, d, sigma2, breaks, power=power[0]) == pytest.approx(expected)

    fit.save(tmp_path / "fit.nc")
    loaded = blm.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit) and "ARFIMA-gennorm" in repr(fit)
    assert loaded.idata.posterior.identical(fit.idata.posterior)
    normal = blm.ChangePointARFIMA(y, 1, "mu").sample(500, 300, 2, progress=False)
    assert blm.bayes_factor(loaded, normal).log_bf > 5 and loaded.dic() < normal.dic()
    # At one variance, heavier tails leave the middle half narrower.
    widths = [np.ptp(x.forecast(1, 0.5)[["lower", "upper"]].to_numpy()) for x in (loaded, normal)]
    ratio = shape.ppf(0.75) / shape.std() / stats.norm.ppf(0.75)
    assert widths[0] / widths[1] == pytest.approx(ratio, abs=0.06)

    monkeypatch.delitem(DISTRIBUTIONS, "gennorm")
    with pytest.raises(ValueError, match=r"got 'gennorm'.*first run the code"):
        blm.load(tmp_path / "fit.nc")

import numpy as np
import pytest

from tests import plain


def test_those_of_a_change_point_fit_are_the_mean_errors(fit):
    draws = {name: x.to_numpy()[0] for name, x in fit.idata.posterior.items()}
    after = np.arange(fit.n_obs) >= draws["breaks"]
    deviations = fit.y.to_numpy() - np.where(after, draws["mu"][:, 1:], draws["mu"][:, :1])
    errors = np.array(
        [plain.difference(*pair) for pair in zip(deviations, draws["d"], strict=True)]
    )
    # Two samples of the posterior, of 200 and 1000 draws.
    assert (np.abs(fit.resid - errors.mean(axis=0)) < 4.5 * errors.std(axis=0) / 150**0.5).all()


def test_those_of_a_random_break_fit_are_near_its_white_noise(found):
    noise = found.components()["noise"].where(found.y.notna())
    assert found.resid.isna().equals(found.y.isna()) and (found.resid - noise).abs().max() < 0.5
    assert found.resid.abs().max() < 4  # the outlier of 12 is not among them


@pytest.mark.parametrize("name", ["fit", "found"])
def test_the_names_of_statsmodels(name, request):
    fit = request.getfixturevalue(name)
    d, interval = fit.idata.posterior["d"].to_numpy(), fit.conf_int(0.5)
    assert fit.params["d"] == pytest.approx(d.mean()) and interval.index.equals(fit.params.index)
    assert interval.loc["d"].tolist() == pytest.approx(np.quantile(d, [0.25, 0.75]), abs=0.01)
    np.testing.assert_allclose(fit.fittedvalues + fit.resid, fit.y)
    np.testing.assert_allclose(fit.plot_fitted().axes[0].lines[1].get_ydata(), fit.fittedvalues)

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from tests.plain import N_OBS, noise
from tests.support import REFERENCE_FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")

MONTHS = pd.period_range("1990-01", periods=N_OBS, freq="M")
Y = pd.Series(noise(0.2) + 5 * (np.arange(N_OBS) >= 120), MONTHS, name="rate")
MODELS = {
    "arfima": lambda: blm.ARFIMA(Y, (1, 0), pd.DataFrame({"x": noise(0, 1)}, MONTHS)),
    "level-shift": lambda: blm.LevelShiftARFIMA(Y.mask(MONTHS.month == 3)),
    "switching": lambda: blm.MarkovSwitchingARFIMA(Y),
}

# These have the shapes of the models' own tests, and so share their compiled programs.
FRESH = MODELS | {
    "arfima": lambda: blm.ARFIMA(Y, (1, 1), np.column_stack([noise(0, 1), noise(0, 2)])),
    "switching": lambda: blm.MarkovSwitchingARFIMA(blm.datasets.real_interest_rate()),
}


def pixels(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_a_loaded_fit_is_like_the_fresh_one(name, tmp_path):
    fit, later = FRESH[name]().fit(), {"exog": np.eye(3, 2)} if name == "arfima" else {}
    fit.save(tmp_path / "fit.nc")
    loaded = blm.load(tmp_path / "fit.nc")
    assert (type(loaded), repr(loaded), loaded.notes) == (type(fit), repr(fit), fit.notes)
    assert len(fit.check_residuals()) == 4 and len(fit.plot_residuals().axes) == 3
    for table in (lambda x: x.summary(), lambda x: x.modes, lambda x: x.forecast(3, **later)):
        pd.testing.assert_frame_equal(table(loaded), table(fit), check_exact=True)
    assert np.array_equal(pixels(loaded.plot(steps=3, **later)), pixels(fit.plot(steps=3, **later)))


@pytest.mark.parametrize("name", MODELS)
def test_the_samples_of_format_5_open(name):
    fit = blm.load(REFERENCE_FOLDER / f"fit-format-5-{name}.nc")
    assert fit.y.index.equals(MONTHS) and repr(fit.model) == repr(MODELS[name]())
    assert 0.8 < fit.standardised_resid.std() < 1.3


def test_the_sample_of_format_8_opens_with_its_terms():
    fit = blm.load(REFERENCE_FOLDER / "fit-format-8.nc")
    assert fit.y.index.equals(MONTHS) and fit.y.isna().sum() == 2
    assert "a trend, a season of period 12" in fit.chosen and 0.8 < fit.resid.std() < 1.2
    # It was made with a slope of 0.05, and a sine of amplitude 3 that is 0 in January.
    later = np.arange(N_OBS, N_OBS + 12)
    expected = 0.05 * later + 3 * np.sin(np.pi * later / 6)
    assert np.abs(fit.forecast(12)["mean"] - expected).max() < 1
    sums = fit.forecast(12, cumulative=True)
    np.testing.assert_allclose(sums["mean"], fit.forecast(12)["mean"].cumsum())
    assert (sums["lower"] < sums["mean"]).all() and (sums["mean"] < sums["upper"]).all()

"""What a fit says of its own residuals. Most tests take the truth for its point estimate."""

import numpy as np
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.changepoint.problems import Residuals, _kurtosis_test, left_out, specification_problems
from tests import plain_terms

TIMES = np.arange(600)
POINT = {"mu": [0.0, 4], "d": [0.3], "sigma2": [1.0, 2], "breaks": [250]}


def arrays(point):
    return {name: np.array(x) for name, x in point.items()}


def findings(y, point=POINT, **keywords):
    return dict(left_out(blm.ChangePointARFIMA(y, len(point["breaks"]), **keywords), arrays(point)))


@pytest.mark.parametrize("n_obs", [30, 600, 100_000])
@pytest.mark.parametrize("nu", [5, 300])
def test_the_test_of_the_kurtosis_equals_scipys(n_obs, nu):
    x = np.random.default_rng(0).standard_t(nu, n_obs)
    assert _kurtosis_test(x) == pytest.approx(stats.kurtosistest(x, alternative="greater").pvalue)


@pytest.mark.parametrize("truncation", [None, 9])
def test_the_errors_equal_the_dense_computation(truncation):
    point, terms = POINT | {"d": [0.3, 0.6]}, {"ar": [0.4], "ma": [-0.2]}
    y = blm.simulate_changepoint(300, **POINT)
    model = blm.ChangePointARFIMA(y, 1, ("mu", "d", "sigma2"), None, truncation, (1, 1), True)
    ours = Residuals(model, arrays(point | terms | {"alpha": [0.2], "beta": [0.7]}))
    mean, variance = plain_terms.moments(
        y, *point.values(), **terms, garch=(0.2, 0.7), truncation=truncation
    )
    np.testing.assert_allclose(ours.z, (y - mean) / np.sqrt(variance), atol=1e-9)


@pytest.mark.parametrize(
    ("terms", "what", "keyword"),
    [
        ({"trend": 0.02}, "a trend", "trend=True"),
        ({"period": 12, "season": [2, 0]}, "a season of period 12", "period=12"),
        ({"ar": [0.4]}, "autocorrelation", "order=(1, 0)"),
        ({"dist": "t", "nu": 4}, "", "dist='t'"),
        ({"garch": (0.15, 0.83)}, "clustered volatility", "garch=True"),
    ],
)
def test_it_names_what_is_left_out_and_its_keyword(terms, what, keyword):
    found = findings(blm.simulate_changepoint(600, **POINT, **terms))
    assert any(seen.startswith(what) and remedy == keyword for seen, remedy in found.items())


def test_it_sees_an_outlier_that_has_a_regime_made_for_it():
    y = blm.simulate_changepoint(600, d=0.3) + 8 * (TIMES == 300)
    point = {"mu": [0, 0.5, 0], "d": [0.3], "sigma2": [1.0, 6, 1], "breaks": [292, 307]}
    assert findings(y, point) == {"an outlier at 300": "dist='t'"}


def test_it_sees_a_shift_that_is_too_near_the_end():
    y = blm.simulate_changepoint(600, d=0.2, mu=[0, 6], breaks=[595])
    point = {"mu": [0, 2.0], "d": [0.2], "sigma2": [1.0, 7], "breaks": [585]}
    assert findings(y, point) == {"a shift at 595 that min_duration=15 rules out": "min_duration=5"}


def test_it_sees_a_trend_that_breaks_have_taken_up():
    y = blm.simulate_changepoint(600, d=0.3, trend=0.01)
    point = {"mu": [-2, 0, 2.0], "d": [0.35], "sigma2": [1.0] * 3, "breaks": [200, 400]}
    assert "a trend" in findings(y, point)


def test_series_from_the_model_itself_seldom_get_a_warning():
    warned = [bool(findings(blm.simulate_changepoint(600, **POINT, seed=k))) for k in range(100)]
    assert np.mean(warned) <= 0.05


@pytest.mark.parametrize(("dates", "warns"), [([585, 585, 584, 583], True), ([250] * 4, False)])
def test_a_date_that_is_pressed_against_the_minimum_duration(dates, warns):
    point = POINT | {"breaks": dates[:1]}
    model = blm.ChangePointARFIMA(blm.simulate_changepoint(600, **point))
    texts = map(str, specification_problems(model, arrays(point), np.array(dates)[:, None]))
    assert any("break at 585 is pressed against min_duration=15" in x for x in texts) == warns


def test_a_comparison_warns_of_its_best_model_alone():
    y = blm.simulate_changepoint(90, mu=[0, 8], breaks=[85], period=6, season=[1.5, 0])
    with pytest.warns(blm.SpecificationWarning) as caught:
        choice = blm.compare_breaks(y, 1, period=None, order=(0, 0), progress=False)
    texts = tuple(str(x.message) for x in caught)
    assert texts == choice.notes and not any("no breaks" in x for x in texts)
    for words in ("period=6", "min_duration=5", "most that were tried"):
        assert any(words in x for x in texts)

"""The parts of the approximation, against dense matrices and plain quadrature."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from arch.data import vix
from scipy import special, stats
from statsmodels.datasets import co2
from threadpoolctl import threadpool_info, threadpool_limits

import bayeslm as blm
from bayeslm.randombreak.draws import mean_paths
from bayeslm.randombreak.laplace import search, sets
from bayeslm.randombreak.laplace.design import Design
from bayeslm.randombreak.laplace.filters import _TOLERANCE, Filters, Kernels
from bayeslm.randombreak.laplace.modes import Modes
from bayeslm.randombreak.laplace.regression import Regression, Weighting
from bayeslm.randombreak.laplace.scan import log_cauchy_factor
from bayeslm.randombreak.laplace.seasons import SeasonProposal
from bayeslm.randombreak.laplace.sets import Sets
from bayeslm.randombreak.laplace.variance import Variance, process_edges
from bayeslm.randombreak.standardised import Standardised
from tests.plain_breaks import DEGREES, event_column, filter_matrix

N_OBS, POINT = 150, np.array([0.3, 0.4, -0.2, 0.3, -0.5])
Y = blm.simulate_random_breaks(N_OBS, d=0.3, level={60: 5}, outliers={20: 9}, season={4: 2})
EVENTS = (20, N_OBS + 60, 2 * N_OBS)


def design_of(y, **keywords):
    problem = Standardised(blm.RandomBreakARFIMA(y, **keywords))
    return Design(problem, problem.families[:3])


@pytest.fixture(scope="module")
def mode():
    return Modes(design_of(Y, period=4)).modes[0]


def dense_columns(design, point, events):
    own = [event_column(*divmod(x, N_OBS), N_OBS) for x in events]
    return np.vstack([design.columns, *own]) @ filter_matrix(point, design.memory.lag, N_OBS).T


def test_the_weights_and_the_transfer_function_are_those_of_the_filter(mode):
    memory, z = mode.regression.design.memory, 0.8 * np.exp(-1j * np.arange(4))
    (weights,) = memory.weights(POINT[None], N_OBS)
    np.testing.assert_allclose(weights, filter_matrix(POINT, 4, N_OBS)[:, 0], atol=1e-12)
    np.testing.assert_allclose(memory.transfer(POINT[None], z)[0], np.polyval(weights[::-1], z))


def test_the_cauchy_factor_is_near_the_voigt_profile():
    z, ratio = np.meshgrid(np.linspace(0, 12, 97), np.geomspace(1e-3, 1e3, 61))
    exact = np.log(special.voigt_profile(z, 1, ratio)) - stats.norm.logpdf(z)
    assert np.abs(log_cauchy_factor(z**2, ratio) - exact).max() < 0.07


def test_the_odds_of_one_more_event_or_another_are_those_of_fitting_it(mode):
    regression = mode.regression.replace(point=POINT)
    scan, base = regression.scan(EVENTS), regression.fit(EVENTS).log_evidence
    rest = EVENTS[0], EVENTS[2]
    for event in (7, 149, N_OBS + 3, N_OBS + 100, 2 * N_OBS + 40, 3 * N_OBS - 4):
        more, other = (regression.fit(tuple(sorted((*x, event)))) for x in (EVENTS, rest))
        assert scan.additions.flat[event] == pytest.approx(more.log_evidence - base, abs=0.2)
        gain = other.log_evidence - regression.fit(rest).log_evidence
        assert scan.replacements(1).flat[event] == pytest.approx(gain, abs=0.2)
    assert scan.additions[1, 61] == scan.additions[2, 0] == scan.additions[1, 149] == -np.inf


def test_the_reduced_basis_gives_each_filters_evidence():
    # With a season, each point's weight would also hold the chance of its proposed harmonics.
    mode = Modes(design_of(Y, period=4, prior=blm.RandomBreakPrior(season=0))).modes[0]
    design, weighting = mode.regression.design, mode.weighting
    ridges = dict(zip(EVENTS, np.array([[0.02], [0.05], [30.0]]), strict=True))
    reference = mode.regression.fit(EVENTS)
    seasons = SeasonProposal(design, weighting, mode.regression.season_sd, [(POINT, EVENTS)])
    proposals = [(mode.proposals[0], 60)]
    filters = Filters(design, weighting, proposals, seasons, ridges, EVENTS[:1], [reference])
    ours = filters.log_likelihood(filters.log_evidence(EVENTS[:2])) - filters.corrections
    unit, exact = N_OBS / weighting.count, []
    for point, season_sd in zip(filters.points, filters.season_sd, strict=True):
        columns = dense_columns(design, point, EVENTS[:2])
        variances = np.append(1 / unit / design.precisions(season_sd), [50, 20])
        covariance = np.diag(1 / weighting.weights) + columns.T * variances @ columns
        errors = filter_matrix(point, 4, N_OBS) @ design.y
        squares = errors @ np.linalg.solve(covariance, errors)
        log_det = np.linalg.slogdet(covariance)[1] + np.log(weighting.weights).sum()
        # The trace of the hat matrix counts the coefficients that the data fix.
        n_fitted = N_OBS - np.trace(np.linalg.inv(covariance) / weighting.weights)
        exact.append(
            design.ridge_correction(n_fitted, squares)
            - (log_det + weighting.count * np.log(squares)) / 2
        )
    errors = np.abs(ours - exact)  # the basis grows until they are about _TOLERANCE
    assert np.quantile(errors, 0.9) < _TOLERANCE and errors.max() < 3 * _TOLERANCE < np.ptp(exact)


def test_a_proposals_density_is_that_of_its_points(mode):
    """Weighing by the ratio of two densities must give the other proposal's means."""
    design, whittle = mode.regression.design, mode.proposals[0]
    points = whittle.propose(20_000)
    kernels = Kernels(design, points[::200], np.zeros(100))
    others = kernels.propose(20_000)
    pooled = np.vstack([points, others])
    densities = whittle.density(pooled), kernels.density(pooled)
    for density, own in zip(densities, (points, others), strict=True):
        weights = density / sum(densities) / 20_000
        assert weights.sum() == pytest.approx(len(own) / 20_000, abs=0.02)
        np.testing.assert_allclose(weights @ pooled, own.sum(axis=0) / 20_000, atol=0.01)


@pytest.mark.parametrize("point", [[0, 0.8, 0, 0, 0], [1, 0, 0, 0, 0], [0.3, 0, 0, 0, 0]])
def test_the_determinant_of_the_gaps_and_their_imputed_values(point):
    y, point = Y.copy(), np.array(point, float)
    y[np.r_[10:60:5, 70:95, 100:140:10, 147:150]] = np.nan
    design, matrix = design_of(y, period=None), filter_matrix(point, 0, N_OBS)
    gaps = matrix[:, design.missing]
    ours = design.gap_log_det(design.memory.weights(point[None], design.gap_lags))
    assert ours[0] == pytest.approx(
        np.linalg.slogdet(gaps.T @ gaps)[1], abs=0.25 if point[0] % 1 else 1e-9
    )

    weighting = Modes(design_of(y, period=None)).weighting
    regression = Regression(design, point, weighting, np.zeros(0))
    fit = regression.fit(())
    design.impute(regression.filter_weights, weighting.weights, fit)
    pull = gaps.T * weighting.weights @ matrix @ (design.y - fit.coefficients[-1])
    assert np.abs(pull).max() < 0.02 and design.n_gaps < design.missing.size


@pytest.mark.parametrize(("sd", "nu"), [(0, None), (0.9, None), (0, 4)])
def test_the_evidence_for_clustering_is_that_of_a_filter_on_a_grid(sd, nu, record):
    rng, n_obs, grid = np.random.default_rng(0), 100, np.linspace(-4, 4, 33)
    path = np.convolve(rng.normal(size=n_obs + 59), 0.9 ** np.arange(60), "valid") * 0.19**0.5
    errors = np.exp(sd * path / 2) * rng.standard_t(nu or 1e6, n_obs)
    sds, levels = (np.arange(12) + 0.5) / 6, np.linspace(-2, 2, 17)
    scales = np.exp((levels[:, None] + sds[:, None, None] * grid) / 2)
    densities = stats.t.pdf(
        errors[:, None, None, None, None], DEGREES[:, None, None, None], 0, scales
    )
    logs = []
    for root in 0.8 + 0.195 * (np.arange(5) + 0.5) / 5:
        moves = special.softmax(-((grid - root * grid[:, None]) ** 2) / (2 - 2 * root**2), axis=1)
        chances, total = special.softmax(-(grid**2) / 2), 0
        for density in densities:
            joint = chances * density + 1e-300
            total, chances = total + np.log(joint.sum(-1)), joint / joint.sum(-1)[..., None] @ moves
        logs.append(total)
    tails = np.log(np.append(np.array([1, 1, 8, 8, 8, 8, 8, 8]) / 100, 0.5))[:, None, None]
    exact = special.logsumexp(np.array(logs) + tails + stats.norm.logpdf(levels, 0, 4)) + np.log(
        0.25 / 60
    )

    prior = blm.RandomBreakPrior(clustering=1)
    problem = Standardised(blm.RandomBreakARFIMA(errors, (), None, prior=prior))
    error = Variance(problem, errors**2).log_evidence - exact
    record("error", error)
    assert abs(error) < 0.75


def grid_log_likelihood(errors, level, sd, root):
    """Of each row, as normal shocks whose log variance is an AR(1) process."""
    grid = np.linspace(-4, 4, 41)
    moves = special.softmax(-((grid - root * grid[:, None]) ** 2) / (2 - 2 * root**2), axis=1)
    chances, total = special.softmax(-(grid**2) / 2), 0
    for density in stats.norm.pdf(errors.T[..., None], 0, np.exp((level + sd * grid) / 2)):
        joint = chances * density + 1e-300
        total, chances = total + np.log(joint.sum(-1)), joint / joint.sum(-1)[:, None] @ moves
    return total


def test_a_step_in_a_wild_spell_has_the_odds_that_a_filter_on_a_grid_gives_it():
    """Without its error the variance there falls, which must not count in the step's favour."""
    n_obs, missed = 400, []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        path = np.convolve(rng.normal(size=n_obs + 59), 0.85 ** np.arange(60), "valid") * 0.53
        shocks = np.exp(path / 2) * rng.normal(size=n_obs)
        shocks[200] = 6 * np.exp(path[200] / 2)
        design = design_of(shocks.cumsum(), period=None, dist="normal", outliers=False)
        walk = Regression(design, np.eye(5)[0], Weighting.equal(design), np.zeros(0))
        walk = walk.replace(weighting=Weighting.learnt_from(walk, walk.fit(())))
        step, model = (n_obs + 200,), walk.weighting.shocks.best
        cells = np.unravel_index(model.process.argmax(), model.process.shape)
        process = (x[k : k + 2].mean() for x, k in zip(process_edges(n_obs), cells, strict=True))
        errors = walk.fit(()).errors
        sizes = errors[200] * np.linspace(0, 2, 161)
        rows = errors - np.outer(sizes, np.arange(n_obs) == 200)
        logs = grid_log_likelihood(rows, model.levels[0], *process)
        prior = stats.cauchy.logpdf(sizes, 0, design.scales[1]) + np.log(abs(sizes[1]))
        exact = special.logsumexp(logs + prior) - logs[0] + design.log_prior(step)
        ours = walk.robust_fit(step).log_evidence - walk.robust_fit(()).log_evidence
        missed.append(ours - exact)
    assert np.median(np.abs(missed)) < 0.5


@pytest.mark.slow
def test_the_jumps_of_the_vix_are_no_breaks():
    """Long chains give no break more than 0.32, and long memory 0.6."""
    fit = blm.find_breaks(np.log(vix.load()["vix"]), transform="log")
    assert fit.method == "laplace" and fit.break_dates().empty
    assert fit.probabilities["long_memory"] > 0.5


@pytest.mark.slow
def test_steps_are_found_where_a_bend_would_keep_them_out():
    """Long chains date the real rate's shifts so, and give long memory a probability of 0.48."""
    fit = blm.find_breaks(blm.datasets.real_interest_rate())
    months = fit.break_dates(threshold=0.3).query("kind == 'level'")["position"]
    assert fit.method == "laplace" and list(months) == pytest.approx([236, 338, 400], abs=5)
    assert fit.probabilities["long_memory"] == pytest.approx(0.48, abs=0.15)


@pytest.mark.slow
def test_one_large_move_of_a_walk_is_no_evidence_for_a_step(real_data):
    """The yield fell by 0.51 on 2009-03-18. By a filter on a grid, a step has probability 0.18."""
    fit = blm.find_breaks(blm.read_series(real_data / "raw/fred_DGS10.csv", missing="keep"))
    assert fit.method == "laplace" and fit.probabilities["level"] < 0.5
    assert fit.break_dates(threshold=0.2).query("kind == 'level'").empty


def test_a_long_path_of_the_variance_settles_before_a_step_is_weighed(real_data):
    """Long chains list no break in Central England's temperatures."""
    y = blm.read_series(real_data / "events/central_england_temperature.csv")
    assert blm.find_breaks(y, method="laplace").break_dates(threshold=0.4).empty


def test_a_misplaced_bend_is_not_counted_again_as_further_breaks(real_data):
    """Long chains give US inflation long memory with probability 0.97, and no shift or bend."""
    prices = pd.read_csv(real_data / "g7_cpi_bis.csv", index_col=0, parse_dates=True)["USA"]
    y = 400 * np.log(prices.resample("QS").mean()).diff()["1960":"2019"]
    fit = blm.find_breaks(y, method="laplace")
    assert fit.probabilities["long_memory"] > 0.82
    assert not {"level", "slope"} & set(fit.break_dates()["kind"])


def test_blas_has_one_thread_during_the_search_and_its_own_number_afterwards(monkeypatch):
    def threads():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    during, explore = [], Sets._explore
    monkeypatch.setattr(Sets, "_explore", lambda *x: during.append(threads()) or explore(*x))
    with threadpool_limits(2, "blas"):
        before = threads()
        blm.find_breaks(blm.datasets.nile_flow())
        assert threads() == before and during[0] <= {1}


@pytest.mark.slow
def test_a_bend_keeps_the_dates_that_lie_nearer_to_those_of_a_hopeless_mode():
    """Long chains give it 0.15 about 1968, 0.19 about 1972 and 0.19 about 1976."""
    y = co2.load().data["co2"].resample("MS").mean().to_period()
    y = y.mask(y.index.year.isin([1975, 1976])) + 3 * (y.index >= "1985-06")
    breaks = blm.find_breaks(y, method="laplace").break_dates(threshold=0.1).set_index("kind")
    np.testing.assert_allclose(
        breaks.loc["slope", "probability"][:3], [0.15, 0.19, 0.19], atol=0.07
    )


def test_a_step_that_heavy_tails_would_excuse_is_counted_once():
    y = blm.simulate_random_breaks(250, d=1, nu=4, level={47: 51.2}, seed=124)
    (row,) = blm.find_breaks(y, method="laplace").break_dates(threshold=0.9).itertuples()
    assert row.position == 47 and row.size_lower < 51.2 < row.size_upper < 60


@pytest.mark.parametrize("shares", [[0.25], [0.5], [0.15, 0.7], [0.2, 0.4, 0.6, 0.8]])
@pytest.mark.parametrize("size", [30, 100])
def test_a_large_shift_that_is_caught_part_way_is_one_break(shares, size):
    path = np.concatenate([np.zeros(150), shares, np.ones(150 - len(shares))])
    y = size * path + np.random.default_rng(0).normal(size=300)
    (row,) = blm.find_breaks(y, method="laplace").break_dates().itertuples()
    assert 150 <= row.lower <= row.upper <= 152 and row.size == pytest.approx(size, abs=1)


def test_the_sum_over_several_vague_dates_allows_for_their_dependence(monkeypatch):
    monkeypatch.setattr(sets, "_VAGUE_DATE", 1.5)
    bends, errors = (135, 150, 165), []
    for seed in range(3):
        y = blm.simulate_random_breaks(60, slope={15: 0.15, 30: -0.3, 45: 0.3}, seed=seed)
        regression = Modes(design_of(y, period=None)).modes[0].regression.replace(np.zeros(5))
        dates = list(search.spreads(regression, bends, bends))
        every = product(*(part.tolist() for part, _ in dates))
        exact = special.logsumexp([regression.fit(x).log_evidence for x in every])
        apart = regression.fit(bends).log_evidence + sum(special.logsumexp(x) for _, x in dates)
        errors.append([exact - apart, exact - apart - sets._dependence(regression, bends, dates)])
    without, with_it = np.abs(errors).mean(axis=0)
    assert with_it < without / 2


def test_the_draws_fit_the_end_when_a_further_break_lies_beside_a_vague_one():
    shifts = {"level": {17: -5.3, 53: 13}, "durations": {53: 3}, "slope": {170: 0.315}}
    y = blm.simulate_random_breaks(250, ar=[0.6], variance={206: 0.2}, seed=31, **shifts)
    parts = blm.find_breaks(y, method="laplace", transform=None)._parts
    ends = mean_paths(parts.problem, parts.draws, parts.problem.timeline)[:, -20:]
    # The mean of those values has a standard error of 0.11.
    assert np.quantile(np.abs((ends - y[-20:]).mean(axis=1)), 0.95) < 0.25

"""The event move against enumeration, and its tables against dense matrices."""

from itertools import combinations, product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import bayeslm as blm
from bayeslm.core.filters import spectrum
from bayeslm.core.random import make_key, split
from bayeslm.mcmc.chain import Tuning, sweep
from bayeslm.randombreak import regression
from bayeslm.randombreak.prior import date_prior, date_weights
from bayeslm.randombreak.standardised import Standardised
from bayeslm.randombreak.state import Capacity, make_target
from bayeslm.runtime.compiling import quick_jit
from tests.plain_breaks import event_column, filter_matrix
from tests.random_chains import first_chain

Y = np.array([0.3, -0.9, 0.4, 0.2, 3.1, 2.2, 6.5, 2.9, 3.3, 4.9])
PULSE = np.array([0.3, -0.9, 0.4, 0.2, 7.6, 4.1, 0.1, -0.5, 0.6, 0.2])
POINT, WEIGHTS = np.array([0.3, 0.2, 0, 0, -0.1]), np.linspace(0.6, 1.5, 12)
PRIOR = blm.RandomBreakPrior(outliers=0.1, centre=0, scale=1, spread=2)
GIVEN_THE_REST = {
    "free_a_gap",
    "update_filter",
    "swap_pulse",
    "update_events",
    "draw_coefficients",
    "impute",
    "draw_prior_variances",
}


def sets_of_dates(allowed, distance, rate, stands_for, most=9):
    """Every admissible set, and its log prior."""
    for count in range(most + 1):
        sets = [x for x in combinations(allowed, count) if (np.diff(x) >= distance).all()]
        weights = np.array([stands_for[list(x)].prod() for x in sets])
        yield from zip(sets, count * np.log(rate) + np.log(weights / weights.sum()), strict=True)


def enumerated(y):
    """The probability of each kind at each date. Only the sizes' variances are simulated."""
    n_obs, seen, rng = y.size, np.flatnonzero(~np.isnan(y)), np.random.default_rng(0)
    stands_for, ones = np.ones(n_obs), np.ones(n_obs)
    stands_for[seen] = np.diff(seen, prepend=-1)
    colour = np.linalg.inv(filter_matrix(POINT, 0, n_obs))
    base = (colour / WEIGHTS[:n_obs] @ colour.T + 8**2)[np.ix_(seen, seen)]
    whiten = np.linalg.inv(np.linalg.cholesky(base))
    kinds = [
        sets_of_dates(seen, 1, 0.1, ones, most=3),
        sets_of_dates(seen[2:-1], 2, 0.5, stands_for),
        sets_of_dates(range(seen[2] + 1, seen[-3] + 1), 3, 0.5, ones),
        [((), 0), ((0,), 0)],
    ]
    white = whiten @ y[seen]
    scaled = {
        (k, date): scale * whiten @ event_column(k, date, n_obs)[seen]
        for (k, scale), date in product(enumerate([4, 2, 8 / n_obs]), range(n_obs))
    }

    def log_weight(events, log_prior, draws):
        columns = np.array([scaled[x] for x in events]).reshape(-1, seen.size)
        precisions = rng.normal(size=(draws, len(events))) ** 2
        matrices = columns @ columns.T + precisions[:, None] * np.eye(len(events))
        pull = columns @ white
        log_ratio = np.linalg.solve(matrices, pull) @ pull + np.log(precisions).sum(axis=1)
        return np.log(np.exp((log_ratio - np.linalg.slogdet(matrices)[1]) / 2).mean()) + log_prior

    models, log_priors = [], []
    for parts in product(*kinds):
        models.append([(min(k, 2), date) for k, (dates, _) in enumerate(parts) for date in dates])
        log_priors.append(sum(x for _, x in parts))
    # Few events are likely to weigh most. A second round goes by the weights of the first.
    pairs = list(zip(models, log_priors, strict=True))
    log_weights = np.array([log_weight(*x, max(40_000 // 4 ** len(x[0]), 20)) for x in pairs])
    shares = special.softmax(log_weights)
    for k in np.flatnonzero(shares > 5e-5):
        log_weights[k] = log_weight(*pairs[k], 40_000 if shares[k] > 0.002 else 4000)
    table = np.zeros((3, n_obs))
    for events, probability in zip(models, special.softmax(log_weights), strict=True):
        for event in events:
            table[event] += probability
    return table


@pytest.mark.slow
@pytest.mark.parametrize(
    "y", [Y, np.insert(Y, 4, [np.nan] * 2), PULSE], ids=["whole", "gap", "pulse"]
)
@pytest.mark.usefixtures("x64")
def test_the_event_move_matches_enumeration(y, record):
    problem, capacity = (
        Standardised(blm.RandomBreakARFIMA(y, period=None, prior=PRIOR)),
        Capacity(18, 2),
    )
    chain = first_chain(problem, capacity)
    target, whole, start = chain.target, chain.sampler, chain.position
    sampler = whole._replace(
        kernels=tuple(x for x in whole.kernels if x.__name__ in GIVEN_THE_REST)
    )
    tuning = Tuning({}, chain.tuning.proposals._replace(n_filter_moves=0, event_moves=4))
    start = start._replace(
        filter=POINT, weights=np.pad(WEIGHTS[: y.size], (0, problem.size - y.size))
    )

    @quick_jit
    def sweeps(target, start, tuning):
        def step(state, key):
            state = sweep(sampler, key, state, target, tuning)[0]
            return state, state.terms

        # A pulse has two modes: 60,000 sweeps would leave a standard error of 0.007.
        keys = split(make_key(jnp.zeros(2, jnp.uint32)), 240_000 if y is PULSE else 60_000)
        return jax.lax.scan(step, sampler.init(target, start), keys)[1]

    terms = jax.device_get(sweeps(target, start, tuning))
    slot, sampled = np.arange(terms.sd.shape[1]), np.zeros((3, y.size))
    used = (slot >= target.first_event) & (slot < terms.count[:, None])
    np.add.at(sampled, (terms.source[used], terms.date[used]), 1 / len(used))
    error = np.abs(sampled - enumerated(y)).max()
    record("largest error", error)
    assert error < 0.01 and np.sum((sampled > 0.05) & (sampled < 0.95)) > 5


@pytest.mark.parametrize("in_gaps", [False, True])
def test_the_prior_of_the_dates_is_that_of_enumeration(in_gaps):
    observed = np.array([1, 1, 0, 1, 1, 0, 0, 1, 1, 1, 0, 1, 1], bool)
    weights = date_weights(observed, 2, in_gaps)
    prior = date_prior(weights, 3, 0.4, 8)
    expected = (
        [0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0]
        if in_gaps
        else [0, 0, 0, 2, 1, 0, 0, 3, 1, 1, 0, 2, 0]
    )
    assert weights.tolist() == expected
    for dates, log_prior in sets_of_dates(np.flatnonzero(weights), 3, 0.4, weights):
        assert prior.log_count[len(dates)] + prior.log_date[list(dates)].sum() == pytest.approx(
            log_prior
        )
    assert np.isneginf(prior.log_count[5:]).all()


@pytest.mark.parametrize("n_obs", [100, pytest.param(60_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("d", [0.0, 1.4])
@pytest.mark.usefixtures("x64")
def test_a_slope_beside_another_keeps_its_weight_in_spite_of_cancellation(n_obs, d, record):
    """What a candidate has left once the model's columns are out, against a QR factorisation."""
    problem = Standardised(
        blm.RandomBreakARFIMA(blm.simulate_random_breaks(n_obs, d=d), period=None)
    )
    target, middle = make_target(problem, Capacity()), n_obs // 2
    filtered = regression.apply_filter(target, d * jnp.eye(5)[0], spectrum(target.data.y)[None])
    weights, variance = np.asarray(target.inside(1.0)), (10 * problem.event_scales[2]) ** 2
    ramp = np.cumprod(np.append(1, (np.arange(n_obs - 1) + 2 - d) / np.arange(1, n_obs)))
    columns = {k: np.append(np.zeros(k), ramp[: n_obs - k]) for k in (0, 3, middle, middle + 3)}
    design = np.column_stack([columns[0], columns[middle]])
    basis = np.linalg.qr(np.vstack([design, np.eye(2) / np.sqrt(variance)]))[0][:n_obs]
    ours = regression.candidate_norms(filtered, weights)[2]
    for direction in basis.T:
        padded = np.pad(direction, (0, problem.size - n_obs))
        ours -= regression.candidate_products(filtered, padded[None]).reshape(3, -1)[2] ** 2
    for date in (3, middle + 3):
        exact = np.linalg.qr(
            np.vstack([np.column_stack([design, columns[date]]), np.eye(3) / np.sqrt(variance)]),
            "r",
        )[2, 2]
        error = abs((ours[date] + 1 / variance) / exact**2 - 1)
        record(f"relative error at {date}", error)
        assert error < 1e-4

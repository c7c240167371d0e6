"""Geweke's (2004) joint-distribution test, of each kernel and of the whole sweep.

Parameters from the prior and a series drawn given them are a draw from that series' posterior. A
kernel must keep that joint distribution, so no function of the two may change on average.
"""

from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.core.random import fold_in, make_key, split
from bayeslm.mcmc import mixtures
from bayeslm.mcmc.chain import Tuning
from bayeslm.randombreak.chain import Proposals
from bayeslm.randombreak.kernels import coefficients, variance
from bayeslm.randombreak.kernels.filter import JOINT
from bayeslm.randombreak.kinds import EVENT_KINDS
from bayeslm.randombreak.standardised import Standardised
from bayeslm.randombreak.starting import Points
from bayeslm.randombreak.state import (
    Capacity,
    Shaped,
    State,
    Terms,
    Variance,
    count_terms,
    make_target,
)
from bayeslm.runtime.compiling import float64, quick_jit
from tests import plain_breaks
from tests.random_chains import first_chain

N_OBS, PERIOD, SERIES, SWEEPS, CAPACITY = 40, 4, 6000, 3, Capacity(22, 12, 18)
OBSERVED = ~np.isin(np.arange(N_OBS), [7, 15, 16, 17, 18, 19, 30, 31, 39])
REGRESSOR = stats.zscore(np.random.default_rng(1).normal(size=N_OBS).cumsum())
PRIOR = blm.RandomBreakPrior(
    breaks=0.4,
    outliers=0.3,
    gradual=0.7,
    heavy_tails=0.7,
    centre=0,
    scale=1,
    spread=2,
    rounding=1e-9,
)
COLLAPSED = {"free_a_gap", "draw_coefficients"}
STEADY = {"n_filter_moves": np.int32(0)}
ALL_VARIANCE_MOVES = {
    "n_variance_moves": np.int32(Proposals._field_defaults["variance_moves"].size)
}
FILTER_MOVES = {x: getattr(mixtures, x) for x in ("INDEPENDENT", "LOCAL", "SINGLE")}


def moves_of(name, move):
    return {name: np.full(Proposals._field_defaults[name].size, move)}


# By name: the kernels to run, the moves that they make, and what they must move.
CASES = {
    **{
        f"filter {name}": (COLLAPSED, moves_of("filter_moves", move), "filter")
        for name, move in FILTER_MOVES.items()
    },
    "harmonics": (COLLAPSED | {"update_harmonics"}, STEADY, "harmonics"),
    "events": (COLLAPSED | {"update_events"}, STEADY, "events"),
    "shaped": (COLLAPSED | {"update_shaped"}, STEADY | {"shaped_moves": np.int32(8)}, "shaped"),
    "coefficients": (COLLAPSED, STEADY, "imputed"),
    "imputation": ({"impute"}, STEADY, "imputed"),
    "large errors": (
        {"explain_large_errors", "draw_prior_variances", "draw_weights"},
        STEADY,
        "events",
    ),
    "prior variances": ({"draw_prior_variances"}, STEADY, "season_sd"),
    **{
        f"variance {name}": (
            {"update_variance", "draw_weights"},
            STEADY | ALL_VARIANCE_MOVES | moves_of("variance_moves", getattr(variance, name)),
            moved,
        )
        for name, moved in {
            "STAY": "path",
            "STEPS": "steps",
            "SHIFT": "steps",
            "LEVEL": "levels",
            "PROCESS": "process",
            "TAILS": "tails",
        }.items()
    },
    "levels": ({"draw_levels"}, STEADY, "levels"),
    "sweep": (None, {}, "events"),
}


def problem_with(prior):
    y = np.where(OBSERVED, np.random.default_rng(0).normal(size=N_OBS), np.nan)
    return Standardised(blm.RandomBreakARFIMA(y, period=PERIOD, exog=REGRESSOR, prior=prior))


@cache
def catalogue():
    return make_target(problem_with(PRIOR), CAPACITY).catalogue


def as_shaped(events):
    shape, date = np.zeros((2, CAPACITY.shaped), np.int32)
    sd, size = np.zeros((2, CAPACITY.shaped, catalogue().scales.shape[1]))
    for k, x in enumerate(events):
        same = (catalogue().kind == EVENT_KINDS.index(x.kind)) & (
            catalogue().duration == x.duration
        )
        shape[k], date[k] = np.flatnonzero(same)[max(x.harmonic - 1, 0)], x.date
        sd[k, : x.sd.size], size[k, : x.sd.size] = x.sd, x.size
    return Shaped(shape, date, sd, size, np.int32(len(events)))


def as_state(x, problem):
    def padded(values, size, fill=0):
        return np.append(values, np.full(size - len(values), fill)).astype(np.asarray(fill).dtype)

    size, capacity, n_fixed = problem.size, count_terms(problem, CAPACITY), len(x.fixed_sd)
    kinds, dates = np.reshape(x.events, (-1, 2)).T
    terms = Terms(
        padded([3, 1, *range(4, 5 + n_fixed), *kinds], capacity, np.int32(0)),
        padded([0] * (n_fixed + 3) + list(dates), capacity, np.int32(0)),
        padded([1, *x.fixed_sd, 1, 1, *x.event_sd], capacity, 1.0),
        padded(np.insert(x.coefficients, [0, n_fixed, n_fixed], 0), capacity, 0.0),
        np.int32(n_fixed + 3 + len(x.events)),
    )
    steps = (
        padded(x.steps, CAPACITY.steps, np.int32(size)),
        padded(x.levels, CAPACITY.steps + 1, 0.0),
    )
    paths = (padded(v, size, 0.0) for v in (x.weights, x.errors, x.y * ~OBSERVED))
    return padded(x.y * OBSERVED, size, 0.0), State(
        x.filter,
        terms,
        as_shaped(x.shaped),
        np.array([x.harmonics], np.int32),
        np.array([x.season_sd]),
        Variance(*steps, np.int32(x.steps.size), np.int32(x.tails), x.sd, x.root),
        x.path[:size],
        *paths,
        np.zeros((2, size)),
        False,
    )


def statistics(state):
    """By group: bounded or light-tailed functions, a column each."""
    terms, v, slot = state.terms, state.variance, np.arange(state.terms.sd.shape[1])
    used = (slot >= 9) & (slot < terms.count[:, None])
    of_kind = [used & (terms.source == k) & ((terms.date > 0) | (k < 2)) for k in range(3)]
    of_kind.append(used & (terms.source == 2) & (terms.date == 0))
    values = [
        1,
        terms.date,
        np.log(terms.sd + 1e-300),
        np.arctan(np.abs(terms.coefficient)),
        terms.date == 20,
    ]
    steps = np.arange(CAPACITY.steps) < v.count[:, None]
    segment = (v.dates[:, :, None] <= np.arange(N_OBS)).sum(axis=1)
    h = np.take_along_axis(v.levels, segment, 1) + v.sd[:, None] * state.path[:, :N_OBS]
    errors, weights, on = state.errors[:, :N_OBS], state.weights[:, :N_OBS], v.sd > 0
    squares, path = errors**2 * weights, state.path[:, :N_OBS] * on[:, None]
    shaped = state.shaped
    kept = np.arange(CAPACITY.shaped) < shaped.count[:, None]
    of_shape = [kept & (shaped.shape == k) for k in range(1, 9)]
    sizes = np.arctan(np.abs(shaped.size)).sum(axis=2), np.arctan(shaped.sd).sum(axis=2)
    groups = {
        "shaped": [(own * x).sum(axis=1) for own in of_shape for x in (1, shaped.date, *sizes)],
        "filter": [
            *state.filter.T,
            *state.filter.T**2,
            *(state.filter.T == 0),
            state.filter[:, 0] == 1,
        ],
        "harmonics": [state.harmonics[:, 0] == k for k in range(3)],
        "season_sd": [np.log(state.season_sd[:, 0])],
        "events": [(own * x).sum(axis=1) for own in of_kind for x in values],
        "coefficients": [*np.arctan(np.abs(terms.coefficient[:, 1:7])).T],
        "imputed": [np.arctan(np.abs(state.imputed[:, k])) for k in (7, 17, 39)],
        "errors": [
            squares.mean(axis=1),
            squares[:, 15:21].mean(axis=1),
            np.log(squares).mean(axis=1),
        ],
        "steps": [v.count, (v.dates * steps).sum(axis=1), (v.dates == 20).sum(axis=1)],
        "levels": [
            v.levels[:, 0],
            (np.diff(v.levels) ** 2 * steps).sum(axis=1),
            h.mean(axis=1),
            h.var(axis=1),
        ],
        "process": [on, v.sd, v.root * on, v.root],
        "path": [
            (path**2).mean(axis=1),
            (np.diff(path) ** 2).mean(axis=1) / (1 - v.root),
            (np.log(errors**2) - h).var(axis=1),
        ],
        "tails": [v.tails, v.tails == 8, (np.log(weights) + h).mean(axis=1)],
    }
    return {name: np.array(columns, float).T for name, columns in groups.items()}


def draw_joint(count, seed):
    rng, problem = np.random.default_rng(seed), problem_with(PRIOR)
    draws = [
        plain_breaks.draw_from_prior(rng, PRIOR, OBSERVED, PERIOD, [REGRESSOR], shaped=True)
        for _ in range(count)
    ]
    y, states = jax.tree.map(lambda *rows: np.stack(rows), *(as_state(x, problem) for x in draws))
    return y, states, rng.integers(2**32, size=(count, 2), dtype=np.uint32)


@pytest.fixture(scope="module")
def joint():
    return draw_joint(SERIES, seed=0)


@pytest.fixture(scope="module")
def run(joint):
    # Any earlier draws will do for the proposals, if they are not among those tested.
    earlier = draw_joint(160, seed=1)[1]
    chain = first_chain(problem_with(PRIOR), CAPACITY, Points(earlier.filter, earlier.terms))
    sampler = chain.sampler

    @quick_jit
    def sweep_rows(rows, fixed, tuning, chosen):
        def one(row):
            y, position, seed = row
            target = fixed._replace(data=fixed.data._replace(y=y))

            def sweep(number, state):
                keys = split(fold_in(make_key(seed), number), len(chosen))
                for kernel, key, runs in zip(sampler.kernels, keys, chosen, strict=True):
                    moved = lambda x, kernel=kernel, key=key: kernel(key, x, target, tuning)[0]  # noqa: E731
                    state = jax.lax.cond(runs, moved, lambda x: x, state)
                return state

            return sampler.position(
                jax.lax.fori_loop(0, SWEEPS, sweep, sampler.init(target, position))
            )

        return jax.lax.map(one, rows)

    def run_case(case, prior=PRIOR, rows=joint):
        (names, moves, _), problem = case, problem_with(prior)
        # `update_filter` also makes what the other kernels read.
        chosen = [names is None or x.__name__ in names | {"update_filter"} for x in sampler.kernels]
        tuning = Tuning({}, chain.tuning.proposals._replace(**moves))
        with float64():
            return jax.device_get(
                sweep_rows(rows, make_target(problem, CAPACITY), tuning, jnp.array(chosen))
            )

    # Imputation is to be exact however roughly its equations are solved.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(coefficients, "_MOST_ITERATIONS", 2)
        yield run_case


@pytest.fixture(scope="module")
def end_of(run):
    """Where the chains end in each case. Two tests read the whole sweep's."""
    return cache(lambda case: run(CASES[case]))


def z_scores(before, after):
    start = statistics(before)
    changes = {name: x - start[name] for name, x in statistics(after).items()}
    return {name: x.mean(axis=0) / (stats.sem(x) + 1e-12) for name, x in changes.items()}, changes


@pytest.mark.parametrize(
    "case", [x if x == "sweep" else pytest.param(x, marks=pytest.mark.slow) for x in CASES]
)
def test_each_kernel_keeps_the_joint_distribution(case, joint, end_of, record):
    end = end_of(case)
    z, changes = z_scores(joint[1], end)
    largest = {name: np.abs(x).max() for name, x in z.items()}
    record("largest z", max(largest.values()))
    assert max(largest.values()) < 4, largest
    assert changes[CASES[case][2]].any(axis=1).mean() > 0.03  # standing still would pass too
    assert not end.full.any()


@pytest.mark.slow
def test_joint_moves_keep_the_prior_when_the_data_have_no_weight(joint, run):
    """Proposals made from other series are too seldom accepted for the test above to judge."""
    (y, start, seeds), rng, only_d = joint, np.random.default_rng(2), np.eye(5)[0]
    start = start._replace(filter=np.outer(rng.uniform(*PRIOR.d, SERIES), only_d))
    centres, free = np.outer(rng.uniform(*PRIOR.d, 240), only_d), np.tile(only_d > 0, (240, 1))
    information = np.tile(np.diag(1 + 3 * only_d), (240, 1, 1))
    mixture = mixtures.make_mixture(centres, free, information, rng.uniform(1, 3, 240))
    end = run(
        ({"draw_coefficients"}, moves_of("filter_moves", JOINT) | {"mixture": mixture}, None),
        replace(PRIOR, arma=0, short_memory=0, unit_root=0),
        (y, start._replace(weights=0 * start.weights), seeds),
    )
    z, changes = z_scores(start, end._replace(weights=start.weights))
    assert max(np.abs(z[name]).max() for name in ("filter", "events")) < 4
    assert changes["filter"].any(axis=1).mean() > 0.3


def test_the_errors_that_a_sweep_carries_along_are_those_of_its_parameters(joint, end_of):
    end, times = end_of("sweep"), np.arange(N_OBS)
    waves = [f(2 * np.pi * k * times / PERIOD) for k in (1, 2) for f in (np.cos, np.sin)]
    for k in range(200):
        source, date, _, coefficient, count = (x[k] for x in end.terms)
        events = [
            plain_breaks.event_column(*x, N_OBS)
            for x in zip(source[9:count], date[9:count], strict=True)
        ]
        mean = np.r_[coefficient[1:7], coefficient[9:count]] @ [
            times**0,
            *waves,
            REGRESSOR,
            *events,
        ]
        for shape, date, _, size in zip(
            *(x[k, : end.shaped.count[k]] for x in end.shaped[:-1]), strict=True
        ):
            step = np.clip((times - date + 1) / catalogue().duration[shape], 0, 1)
            mean += size @ catalogue().bases[catalogue().terms[shape], :N_OBS] * step
        y = (joint[0][k] + end.imputed[k])[:N_OBS]
        expected = plain_breaks.filter_matrix(end.filter[k], PERIOD, N_OBS) @ (y - mean)
        np.testing.assert_allclose(end.errors[k, :N_OBS], expected, atol=1e-9 * np.abs(y).max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "change"),
    [
        ("events", {"breaks": 0.5}),
        ("shaped", {"breaks": 0.5}),
        ("variance STEPS", {"breaks": 0.5}),
        ("variance PROCESS", {"clustering": 0.6}),
        ("filter INDEPENDENT", {"short_memory": 0.7}),
    ],
)
def test_it_would_show_a_wrong_prior(case, change, joint, run):
    z, _ = z_scores(joint[1], run(CASES[case], replace(PRIOR, **change)))
    assert np.abs(z[CASES[case][2]]).max() > 4

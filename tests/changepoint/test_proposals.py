import jax
import numpy as np
import pytest
from scipy import special, stats

import bayeslm as blm
from bayeslm.changepoint.kernels import regimes
from bayeslm.changepoint.proposals.dates import (
    propose_from_partition,
    propose_nearby,
    propose_one_from_partition,
)
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.starting import make_proposals, random_start
from bayeslm.runtime.compiling import quick_jit
from tests.support import admissible_sets

COUNT = 6000


@pytest.mark.parametrize(
    ("propose", "garch"),
    [
        (propose_from_partition, False),
        (propose_nearby, False),
        (propose_one_from_partition, False),
        pytest.param(propose_one_from_partition, True, marks=pytest.mark.slow),
    ],
)
@pytest.mark.usefixtures("x64")
def test_a_proposal_is_the_mirror_image_of_its_reverse(propose, garch):
    """The ratio must invert, and be that of how often each way is proposed.

    A small error of balance biases the posterior too slightly for a test of that to see.
    """
    rng = np.random.default_rng(0)
    problem = Standardised(
        blm.ChangePointARFIMA(rng.normal(size=20), 3, min_duration=3, garch=garch)
    )
    target, partition = jax.device_put(problem.target()), make_proposals(problem, True).partition
    propose_many = quick_jit(
        lambda draws, breaks: jax.lax.map(
            lambda row: propose(row, breaks, target, partition), draws
        )
    )

    def draws():
        fresh = rng.random((COUNT, 3 + 2 * problem.slots))
        # One table, and one pair: the kernel picks them blindly.
        if propose is propose_from_partition:
            fresh[:, :3] = 0.9, 0.2, 0.9
        if propose is propose_one_from_partition:
            fresh[:, 0] = 0.9
        return fresh

    start = random_start(problem, rng).breaks
    forth = jax.device_get(propose_many(draws(), start))
    sets, firsts, counts = np.unique(forth.breaks, axis=0, return_index=True, return_counts=True)
    checked = 0
    for k in np.argsort(-counts)[:8]:
        back = jax.device_get(propose_many(draws(), sets[k]))
        returned = np.flatnonzero((back.breaks == start).all(axis=1))
        if returned.size and not np.array_equal(sets[k], start):
            log_ratio = forth.log_ratio[firsts[k]]
            assert back.log_ratio[returned[0]] == pytest.approx(-log_ratio, abs=1e-9)
            share_back = 1 / (1 + np.exp(-log_ratio))
            both = returned.size + counts[k]
            assert stats.binomtest(returned.size, both, share_back).pvalue > 1e-4
            checked += 1
    assert checked >= 3


@pytest.mark.parametrize(("n_breaks", "min_duration"), [(1, 1), (2, 3), (3, 2)])
@pytest.mark.usefixtures("x64")
def test_hamiltons_filter_and_the_backward_draw_match_every_path(n_breaks, min_duration):
    rng, times = np.random.default_rng(0), np.arange(11)
    emission, entry = (0.5 * rng.normal(size=(rows, 11)) for rows in (n_breaks + 1, n_breaks))
    sets = admissible_sets(11, n_breaks, min_duration)
    log_weights = [
        emission[np.searchsorted(one, times, "right"), times].sum()
        + entry[np.arange(n_breaks), one].sum()
        for one in sets
    ]

    @jax.jit
    def filter_and_draw(emission, entry, uniforms):
        scores = regimes.break_scores(emission, entry)
        filtered, log_total = regimes.forward_filter(scores, min_duration)
        draw = jax.vmap(lambda row: regimes.backward_draw(row, filtered, min_duration))
        return log_total, draw(uniforms)

    uniforms = rng.random((20_000, n_breaks))
    log_total, drawn = jax.device_get(filter_and_draw(emission, entry, uniforms))
    assert log_total + emission[-1].sum() == pytest.approx(special.logsumexp(log_weights))
    counts = (drawn[:, None] == sets).all(axis=2).sum(axis=0)
    assert counts.sum() == len(drawn)
    assert stats.chisquare(counts, len(drawn) * special.softmax(log_weights)).pvalue > 1e-3

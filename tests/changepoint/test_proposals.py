import jax
import numpy as np
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.changepoint.proposals.dates import (
    propose_from_partition,
    propose_nearby,
    propose_one_from_partition,
)
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.starting import make_proposals, random_start
from bayeslm.runtime.compiling import quick_jit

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
            assert (
                stats.binomtest(
                    returned.size, returned.size + counts[k], 1 / (1 + np.exp(-log_ratio))
                ).pvalue
                > 1e-4
            )
            checked += 1
    assert checked >= 3

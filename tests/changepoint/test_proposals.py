import jax
import numpy as np
import pytest

import bayeslm as blm
from bayeslm.changepoint.proposals.one_break import propose_relocation
from bayeslm.changepoint.proposals.several_breaks import propose_from_atlas
from bayeslm.changepoint.sampler import prepare, random_start
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.state import State, apply_filter
from bayeslm.core.compiling import quick_jit


@pytest.mark.parametrize("propose", [propose_relocation, propose_from_atlas])
@pytest.mark.usefixtures("x64")
def test_a_proposal_is_the_mirror_image_of_its_reverse(propose):
    """The ratio must invert and the fits swap, whatever parameters the new regimes were given.

    A proposal that peeks at a parameter which the move replaces is biased too slightly for a test
    of the posterior to see.
    """
    rng = np.random.default_rng(0)
    model = blm.ChangePointARFIMA(rng.normal(size=20), 3, ("mu", "d", "sigma2"), 3)
    problem = Standardised(model)
    target = prepare(problem, "collapsed")

    @quick_jit
    def propose_many(draws, params):
        state = State(params, apply_filter(target, params.d, None), {})
        return jax.lax.map(lambda row: propose(row, state, target), draws)

    params, draws = random_start(problem, rng), rng.random((3000, 9))
    if propose is propose_from_atlas:
        draws[:, :3] = 0.9, 0.2, 0.9  # one table and one pair: the kernel picks them blindly
    forth = jax.device_get(propose_many(draws, params))
    _, firsts = np.unique(forth.breaks, axis=0, return_index=True)
    checked = 0
    for k in firsts[np.isfinite(forth.log_ratio[firsts])][:6]:
        moved = random_start(problem, rng)._replace(breaks=forth.breaks[k])
        back = jax.device_get(propose_many(draws, moved))
        returned = np.flatnonzero((back.breaks == params.breaks).all(axis=1))
        if returned.size and not np.array_equal(moved.breaks, params.breaks):
            assert back.log_ratio[returned[0]] == pytest.approx(-forth.log_ratio[k], abs=1e-9)
            for there, here in zip(back.fits, forth.fits, strict=True):
                np.testing.assert_allclose(there[returned[0]], here[k, ::-1], atol=1e-9)
            checked += 1
    assert checked >= 3

import jax
import numpy as np
import pytest
from scipy import special, stats

from bayeslm.changepoint.kernels import regimes
from tests.support import admissible_sets


@pytest.mark.parametrize(("n_breaks", "min_duration"), [(1, 1), (2, 3), (3, 2)])
@pytest.mark.usefixtures("x64")
def test_filter_and_draw_match_every_path(n_breaks, min_duration):
    rng, times = np.random.default_rng(0), np.arange(11)
    emission, entry = (0.5 * rng.normal(size=(rows, 11)) for rows in (n_breaks + 1, n_breaks))
    sets = admissible_sets(11, n_breaks, min_duration)
    log_weights = [
        emission[np.searchsorted(one, times, "right"), times].sum()
        + entry[np.arange(n_breaks), one].sum()
        for one in sets
    ]

    filtered, log_total = regimes.forward_filter(
        regimes.break_scores(emission, entry), min_duration
    )
    assert log_total + emission[-1].sum() == pytest.approx(special.logsumexp(log_weights))

    draw = jax.vmap(lambda uniform: regimes.backward_draw(uniform, filtered, min_duration))
    drawn = np.asarray(draw(rng.random((20_000, n_breaks))))
    counts = (drawn[:, None] == sets).all(axis=2).sum(axis=0)
    assert counts.sum() == len(drawn)
    assert stats.chisquare(counts, len(drawn) * special.softmax(log_weights)).pvalue > 1e-3

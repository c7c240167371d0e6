from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

import bayeslm as blm
from bayeslm.changepoint.evidence import summed_loglike
from bayeslm.changepoint.standardised import Standardised, as_one_draw
from tests import plain

Y = plain.noise(0.2, n_obs=24) + np.repeat([0.0, 3.0, 1.0], 8)


def enumerated(y, point, n_breaks, least, keep=len):
    terms, stay = [], np.array(point["stay"])
    for breaks in combinations(range(y.size), n_breaks):
        lengths = np.diff([0, *breaks, y.size])
        if lengths.min() >= least and keep(breaks):
            mu, sigma2 = (
                np.resize(point[x], lengths.size).repeat(lengths) for x in ("mu", "sigma2")
            )
            loglike = stats.norm.logpdf(plain.difference(y - mu, point["d"]), 0, sigma2**0.5).sum()
            terms.append(loglike + (lengths[:-1] - 1) @ np.log(stay) + np.log(1 - stay).sum())
    return special.logsumexp(terms)


@pytest.mark.parametrize("breaks", [[8, 16], [4, 20]])
def test_the_summed_likelihood_is_the_sum_over_all_dates_whichever_are_given(breaks):
    point = {"mu": 1.0, "d": 0.3, "sigma2": [1, 4, 2], "stay": [0.9, 0.8], "breaks": breaks}
    problem = Standardised(blm.ChangePointARFIMA(Y, 2, "sigma2", 3), spare=False)
    assert summed_loglike(problem, as_one_draw(point)) == pytest.approx(
        [enumerated(Y, point, 2, 3)]
    )


def test_with_two_breaks_in_the_mean_each_is_summed_given_the_other():
    point = {"mu": [0, 3, 1], "d": 0.2, "sigma2": [1, 1, 1], "stay": [0.9, 0.8], "breaks": [8, 16]}
    problem = Standardised(blm.ChangePointARFIMA(Y, 2, min_duration=3), spare=False)
    found = summed_loglike(problem, as_one_draw(point))
    rules = lambda x: x[0] == 8, lambda x: x[1] == 16, lambda x: x == (8, 16)
    first, second, both = (enumerated(Y, point, 2, 3, keep) for keep in rules)
    assert found == pytest.approx([first + second - both])


def test_the_mean_deviance_with_one_break_in_the_mean(fit):
    draws = {name: x.to_numpy()[0, :3] for name, x in fit.idata.posterior.items()}
    ours = summed_loglike(
        Standardised(fit.model, spare=False), {k: x[None] for k, x in draws.items()}
    )
    points = [{name: x[k] for name, x in draws.items()} for k in range(3)]
    assert ours == pytest.approx([enumerated(fit.y.to_numpy(), x, 1, 10) for x in points])
    summed, given = fit.dic("summed"), fit.dic()
    assert summed.mean_deviance > given.mean_deviance and 3 < summed.p_d < 8
    with pytest.raises(ValueError, match="dates must be"):
        fit.dic("sum")

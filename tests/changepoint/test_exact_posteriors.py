"""Both samplers against posteriors found by enumeration and quadrature."""

import numpy as np
import pytest

import bayeslm as blm
from bayeslm.changepoint import sampler as pooling
from bayeslm.mcmc.diagnostics import effective_size
from tests.support import REFERENCE, posterior, reference_model

ROUNDING = 5e-4  # of the reference values


def describe(case):
    model = case["model"]
    parts = case["series"], model["n_breaks"], *model["breaking"], model["truncation"]
    return "-".join(map(str, parts))


@pytest.mark.parametrize("case", REFERENCE["loglike"])
def test_loglike(case, record):
    model = blm.ChangePointARFIMA(
        REFERENCE["series"][case["series"]], 2, ("mu", "d", "sigma2"), truncation=case["truncation"]
    )
    value = model.loglike(**{name: case[name] for name in ("mu", "d", "sigma2", "breaks")})
    record("loglike error", abs(value - case["loglike"]))
    assert value == pytest.approx(case["loglike"], abs=1e-8)


def with_samplers(case):
    """Each shape of model compiles for many seconds, so `make test` takes only the usual ones."""
    model = case["model"]
    usual = model["truncation"] is None and model["breaking"] in ([], ["mu"], ["mu", "sigma2"])
    simplest = describe(case) == "one_break-1-mu-sigma2-None"
    for sampler in ("collapsed", "chib"):
        quick = usual and model["n_breaks"] < 2 if sampler == "collapsed" else simplest
        marks = [] if quick else [pytest.mark.slow]
        yield pytest.param(case, sampler, marks=marks, id=f"{describe(case)}-{sampler}")


@pytest.mark.parametrize(
    ("case", "sampler"), [pair for case in REFERENCE["posteriors"] for pair in with_samplers(case)]
)
def test_posterior(case, sampler, record):
    # With two breaks, Chib's sampler needs tens of sweeps for one effective draw of the dates.
    draws = 15_000 if (sampler, case["model"]["n_breaks"]) == ("chib", 2) else 4000
    check(reference_model(case).sample(draws, sampler=sampler, progress=False), case, record)


@pytest.mark.slow
def test_posterior_with_pooled_proposals(monkeypatch, record):
    """A limit of 0 on R-hat makes the chains run again."""
    case = next(x for x in REFERENCE["posteriors"] if describe(x) == "two_breaks-2-mu-sigma2-None")
    first = reference_model(case).sample(4000, progress=False)
    monkeypatch.setattr(pooling, "MAX_R_HAT", 0)
    fit = reference_model(case).sample(4000, progress=False)
    assert (posterior(fit, "d") != posterior(first, "d")).all()
    check(fit, case, record)


def check(fit, case, record):
    for method in ("gelfand-dey", "bridge", "sims-waggoner-zha"):
        estimate = fit.marginal_likelihood(method)
        record(f"{method} error", abs(estimate.log_ml - case["log_ml"]))
        assert abs(estimate.log_ml - case["log_ml"]) < min(0.1, 4 * estimate.se + ROUNDING)

    for name in ("d", "sigma2", "truncation"):
        for k, exact in enumerate(np.atleast_1d(case.get(f"mean_{name}", []))):
            draws = posterior(fit, name)[..., k]
            error = draws.std() / np.sqrt(effective_size(draws, "mean"))
            record("error of a mean, in se", abs(draws.mean() - exact) / error)
            assert abs(draws.mean() - exact) < 4 * error + ROUNDING

    for k, exact in enumerate(case["break_pmf"]):
        draws = posterior(fit, "breaks")[..., k].ravel()
        pmf = np.bincount(draws, minlength=len(exact)) / draws.size
        distance = np.abs(pmf - exact).sum() / 2
        record("total variation", distance)
        assert distance < 0.05

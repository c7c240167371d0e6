"""The Bayes factor of each break at a stated date."""

import numpy as np

from bayeslm.randombreak.kinds import LEVEL, Family
from bayeslm.randombreak.laplace.posterior import Approximation
from bayeslm.randombreak.laplace.search import REACH
from bayeslm.randombreak.standardised import Standardised


def log_bayes_factors(approximation: Approximation) -> np.ndarray:
    """Each against the same model with no break of its kind near that date.

    Without that bar, the rival would put an unknown break in its place.
    """
    model, factors = approximation.problem.model, []
    for number, date in model._stated:
        families, near = list(model._families), _near(approximation, number, date)
        own = families[number]
        for k, family in enumerate(families):
            if k == number or own.kind == family.kind == LEVEL:
                known = tuple(x for x in family.known if x != date)
                families[k] = family._replace(weights=family.weights * ~near, known=known)
        rival = Approximation(Standardised(model, families))
        factors.append(approximation.log_evidence - rival.log_evidence)
    return np.array(factors)


def _near(approximation: Approximation, number: int, date: int) -> np.ndarray:
    """The dates within reach that are nearer to this break than to any other of its kind."""
    problem, design = approximation.problem, approximation.modes.design
    family: Family = problem.model._families[number]
    events = approximation.modes.modes[0].events
    others = {x % problem.length for x in events if design.kind(x) == family.kind}
    if family is problem.variance:
        others = set(design.seen[list(approximation.modes.weighting.shocks.best.steps)])
    times = np.arange(problem.length)
    near = np.abs(times - date) <= REACH.get(family.kind, REACH[LEVEL]) * problem.length
    for other in others - {0, date}:
        near &= np.abs(times - date) < np.abs(times - other)
    return near

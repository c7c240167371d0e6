"""Chains of the random-break model, for tests that run its kernels themselves."""

from bayeslm.mcmc.settings import Settings
from bayeslm.randombreak.chain import PARTS, WIDE_PARTS, RandomBreakChain, make_proposals
from bayeslm.randombreak.laplace.posterior import Approximation
from bayeslm.randombreak.starting import approximate_points, expected_shapes
from bayeslm.randombreak.state import make_target


def first_chain(problem, capacity, points=None):
    """With proposals around these points, or else around the approximation's."""
    approximation, target = Approximation(problem), make_target(problem, capacity)
    points = points or approximate_points(approximation, target, capacity, PARTS)
    wide, shapes = points.filter[:WIDE_PARTS], expected_shapes(approximation, target)
    proposals = make_proposals(target, points, wide, shapes, varies=True, hard=True)
    return RandomBreakChain(approximation, target, capacity, proposals, Settings(1, 1, 1, 0), 0)

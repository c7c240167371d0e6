"""A chain of the random-break model, and the proposals that it takes from earlier draws."""

from functools import partial

import numpy as np

from bayeslm.mcmc.chain import Chain
from bayeslm.mcmc.mixtures import make_mixture
from bayeslm.mcmc.settings import Settings
from bayeslm.mcmc.sweep import Tuning
from bayeslm.randombreak import starting
from bayeslm.randombreak.joint_moves import earlier_breaks
from bayeslm.randombreak.laplace.posterior import Approximation
from bayeslm.randombreak.standardised import MANY_EVENTS
from bayeslm.randombreak.state import Room, Target
from bayeslm.randombreak.sweep import Proposals, make_sampler

PARTS = 200  # of the mixture that proposes filters and breaks
_LEAST_EVENT_MOVES = 3
_FEW_VARIANCE_MOVES = np.int32(3)
_PRIOR_PRECISION = 6.0
_NARROWING = 2.0  # of each part's precision, as the parts' centres are spread out already


class NoRoomError(Exception):
    """A chain has filled one of its lists, so the run must start again with more room."""


class RandomBreakChain(Chain):
    """Chain ``number`` of a model. It starts at a mode of the approximation."""

    def __init__(
        self,
        approximation: Approximation,
        target: Target,
        room: Room,
        proposals: Proposals,
        settings: Settings,
        number: int,
    ) -> None:
        start = partial(starting.start, approximation, target, room, number)
        super().__init__(
            make_sampler(target),
            target,
            Tuning({}, proposals),
            start,
            settings,
            number,
            10 * target.size,
        )
        self.window_ends = {settings.tune}

    def absorb(self, first: int, last: int, outcome: tuple) -> None:
        if outcome[0].full:
            raise NoRoomError
        super().absorb(first, last, outcome)

    def forget(self, settings: Settings) -> None:
        """Let a finished chain go on, with its draws so far counted as tuning."""
        self.settings = settings
        self.position = self.position._replace(totals=0 * self.position.totals)


def make_proposals(target: Target, points: starting.Points, varies: bool, hard: bool) -> Proposals:
    """Around these points. A variance that ``varies`` gets more moves, as all do if it is ``hard``."""
    prior, count = target.memory.prior, len(points.filter)
    free = ~np.asarray(prior.on_atom(points.filter))
    information = _information(points.filter, free, int(target.data.n_obs), int(target.memory.lag))
    # More events need more moves, for each to be looked at as often, but make each one dearer.
    events = points.terms.count.mean() - target.first_event
    moves = _LEAST_EVENT_MOVES + min(events, MANY_EVENTS**2 / max(events, 1))
    proposals = Proposals(
        make_mixture(points.filter, free, information, np.full(count, 1 / count)),
        earlier_breaks(target, points.terms),
        np.int32(moves * (1 + hard)),
    )
    if not hard:
        return proposals if varies else proposals._replace(n_variance_moves=_FEW_VARIANCE_MOVES)
    return proposals._replace(
        n_variance_moves=np.int32(proposals.variance_moves.size),
        n_filter_moves=np.int32(proposals.filter_moves.size),
    )


def _information(points: np.ndarray, free: np.ndarray, length: int, lag: int) -> np.ndarray:
    """Whittle's, in the ``free`` numbers of each filter: from the slopes of its log gain."""
    even = np.linspace(1, length // 2 + 1, int(np.clip(4 * lag, 12, 256)))
    edges = np.unique(np.append(np.geomspace(1, length // 2 + 1, 24), even).round())
    counts, frequency = np.diff(edges), np.pi * (edges[:-1] + edges[1:] - 1) / length
    (_, first, second, seasonal, ma), (one, two, season) = (
        points.T[..., None],
        np.cos(np.outer([1, 2, lag], frequency)),
    )
    rest = 1 - second
    ar_gain = np.maximum(
        1 + second**2 + rest**2 * first * (first - 2 * one) - 2 * second * two, 1e-12
    )
    slopes = np.stack(
        [
            np.broadcast_to(np.log(2 - 2 * one), ar_gain.shape),
            2 * rest**2 * (first - one) / ar_gain,
            2 * (second - two - rest * first * (first - 2 * one)) / ar_gain,
            2 * (seasonal - season) / (1 + seasonal * (seasonal - 2 * season)),
            -2 * (ma + one) / (1 + ma * (ma + 2 * one)),
        ],
        axis=1,
    )
    slopes = (slopes - (slopes @ counts / counts.sum())[..., None]) * free[..., None]
    own = np.eye(free.shape[1]) * np.where(free, _NARROWING * _PRIOR_PRECISION, 1.0)[:, None]
    return _NARROWING * (slopes * counts) @ slopes.swapaxes(1, 2) + own

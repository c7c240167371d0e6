"""Choose the ARMA order of the unit root test, whose null must not swallow a d below 1."""

import numpy as np
from scipy.special import logsumexp, softmax

from bayeslm.choosing.spectra import Belief, Spectra
from bayeslm.core.host import host_convolve, host_difference_weights

# A missed term gives a false rejection, but one that is negative also mimics the usual alternative.
_UNIT_ROOT = Belief(short_memory=0.1, unit_root=0.5, positive=1.0, negative=0.08)
_SUGGESTS_LOW_D = -1.5  # a statistic with no ARMA terms
_LONGEST_IN_DOUBT = 2000  # values: beyond, Whittle's likelihood tells a low d from a negative term
_LOW_D, _NEGATIVE = np.arange(0.325, 1, 0.05), -np.arange(0.025, 0.9, 0.05)
# Of a low d, a negative MA term and a negative AR term. They keep the power against a low d.
_RIVALS = {(0, 0): 0.46, (0, 1): 0.39, (1, 0): 0.15}
_CLOSE = 0.25  # the probability of the other two


def choose_order(
    changes: np.ndarray, stat: float, kink: int | None
) -> tuple[tuple[int, int], list[str]]:
    """From the test with no ARMA terms, and the date of any bend in its trend. Also any note.

    The ``changes`` are those around that trend, as a break that is left in would pass for terms.
    """
    walk = np.append(0, changes.cumsum())
    p, q = Spectra(walk[None], _UNIT_ROOT).order[0].tolist()
    if p + q > 1 or stat > _SUGGESTS_LOW_D or walk.size > _LONGEST_IN_DOUBT:
        return (p, q), []
    chances = _chances_of_rivals(walk, kink)
    order = list(_RIVALS)[chances.argmax()]
    if any(order) or chances[1:].sum() < _CLOSE:
        return order, []
    return order, [
        "A unit root with a negative MA term fits nearly as well as a d below 1. If you expect "
        "such a term, as in inflation or a noisy measurement, give order=(0, 1)."
    ]


def _chances_of_rivals(walk: np.ndarray, kink: int | None) -> np.ndarray:
    """The posterior probabilities of the `_RIVALS`, with the trend integrated out.

    They differ most at the lowest frequencies, which a fitted trend distorts.
    """
    t, terms = np.arange(walk.size), _NEGATIVE[:, None]
    bends = [] if kink is None else [np.maximum(t - np.clip(kink, 2, walk.size - 3), 0)]
    rows = np.stack([np.ones(walk.size), t, *bends, walk])
    of_term = terms[:, 0] ** 2 * (1 + terms[:, 0])  # a small one is hardly a rival
    rivals = [
        (host_difference_weights(_LOW_D, walk.size), np.ones(_LOW_D.size)),
        (np.diff((-terms) ** t, prepend=0), of_term),
        (np.diff((t == 0) - terms * (t == 1), prepend=0), of_term),
    ]
    logs = []
    for weights, prior in rivals:
        filtered = host_convolve(weights[:, None], rows).swapaxes(1, 2)
        pivots = np.log(np.abs(np.einsum("nii->ni", np.linalg.qr(filtered, "r"))))
        loglike = -(walk.size - len(rows) + 1) * pivots[:, -1] - pivots[:, :-1].sum(axis=1)
        logs.append(logsumexp(loglike, b=prior / prior.sum()))
    return softmax(logs + np.log([*_RIVALS.values()]))

"""The breaks that most draws agree on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayeslm.components.parameters import Draws
from bayeslm.components.terms import Seasons
from bayeslm.core.host import host_convolve
from bayeslm.randombreak.kinds import (
    COEFFICIENT,
    DRIFT,
    EVENT_KINDS,
    LEVEL,
    OUTLIER,
    SEASON,
    VARIANCE,
    Family,
)
from bayeslm.randombreak.standardised import Standardised

REACH = 0.05  # of the series: two draws have the same break if its dates are so near
_SHARP = 0.15  # the share of a break's draws at one date, from which that date is reported
_MOST_MISSES = 3  # dates with too few draws around them, after which the search for breaks ends
_BEYOND_ROUNDING = 0.99  # the probability from which a break at a change of rounding is listed
_PHASES = 120  # at which the patterns of a season are compared
_EXPLAINED = 0.75  # of a change of pattern, by the simpler account
_LEAST_TURN = 0.02  # of a period: a change of phase that is worth the name
_SLIGHT = 0.2  # of another pattern or shift: one that is as good as absent


class Break(NamedTuple):
    """The draws that have one break, with the date, the size and the duration that each gives it.

    Sizes are in the model's units, and that of a season is half the range of its change.
    """

    family: Family
    rows: np.ndarray
    dates: np.ndarray
    sizes: np.ndarray
    durations: np.ndarray
    probability: float
    log_bayes_factor: float  # NaN unless it is a known break
    change: str  # how a season's pattern changes

    @property
    def kind(self) -> str:
        return EVENT_KINDS[self.family.kind]

    def believers(self, n_draws: int) -> np.ndarray:
        """Evenly spaced rows, as many as its probability. A known break is in all of them."""
        share = self.probability * n_draws / self.rows.size
        return self.rows[np.diff(np.round(share * np.arange(self.rows.size + 1))) > 0]


def likely_breaks(
    problem: Standardised, draws: Draws, latent: Draws, threshold: float
) -> list[Break]:
    """The known ones, and those that at least this share of the draws have. Draws are in rows."""
    n_draws, model, found = len(draws["kind"]), problem.model, []
    factors = dict(zip(model._stated, latent["log_bayes_factors"], strict=True))
    for number, family in enumerate(model._families):
        if family.kind in (OUTLIER, DRIFT) or family.shapes[0].duration > 1:
            continue
        firsts = [shape.terms[0] for shape in family.shapes]
        places = np.nonzero((draws["kind"] == family.kind) & np.isin(draws["term"], firsts))
        every = places[0], *(draws[x][places] for x in ("date", "size", "duration"))
        if family.kind == LEVEL:
            every = _whole_shifts(family.known, *every)
        rows, dates, _, durations = every
        free = ~np.isin(dates, family.known) | (durations > 1)
        middles = dates[free] + (durations[free] - 1) // 2
        for claimed in claim_breaks(rows[free], middles, n_draws, problem.length, threshold):
            own = (x[free][claimed] for x in every)
            found.append(Break._make([family, *own, claimed.size / n_draws, np.nan, ""]))
        for date in family.known:
            own = (x[~free & (dates == date)] for x in every)
            one = Break._make([family, *own, 1.0, np.nan, ""])
            if (factor := factors.get((number, date))) is not None:
                chance = (1 + np.tanh(factor / 2)) / 2
                found.append(one._replace(probability=chance, log_bayes_factor=factor))
            elif _is_beyond_rounding(problem, one, latent["scale"]):
                found.append(one)
    return [_in_own_terms(problem, draws, x) for x in found]


def _whole_shifts(
    known: tuple, rows: np.ndarray, dates: np.ndarray, sizes: np.ndarray, durations: np.ndarray
) -> tuple[np.ndarray, ...]:
    """A shift that no duration fits is made of two that start or end together, or follow on.

    This makes them one. Each draw's events are in order of date.
    """
    if not rows.size:
        return rows, dates, sizes, durations
    ends, stated = dates + durations, np.isin(dates, known) & (durations == 1)
    together = (dates[1:] < ends[:-1]) & ((np.diff(dates) <= 1) | (np.abs(np.diff(ends)) <= 1))
    alike, (small, large) = sizes[1:] * sizes[:-1] > 0, np.sort(np.abs([sizes[1:], sizes[:-1]]), 0)
    together &= alike | (small < _SLIGHT * large)  # a rise and a like fall are two findings
    follows = (dates[1:] == ends[:-1]) & alike
    apart = ~(together | follows) | (np.diff(rows) > 0) | stated[1:] | stated[:-1]
    firsts = np.flatnonzero(np.append(True, apart))
    spans = np.maximum.reduceat(ends, firsts) - dates[firsts]
    return rows[firsts], dates[firsts], np.add.reduceat(sizes, firsts), spans


def _is_beyond_rounding(problem: Standardised, one: Break, scale: np.ndarray) -> bool:
    """Rounding moves a mean by half a step at most, and a variance by a third of its square."""
    around = slice(one.dates[0] - 1, one.dates[0] + 1)
    step = problem.scale * np.sqrt(12 * problem.floor[around].max())
    most = (
        np.log1p(step**2 / 3 / scale[around].min() ** 2)
        if one.family.kind == VARIANCE
        else step / 2
    )
    return bool(np.mean(np.abs(one.sizes) > most) >= _BEYOND_ROUNDING)


def _in_own_terms(problem: Standardised, draws: Draws, one: Break) -> Break:
    """A coefficient's size for one unit of its regressor, and a season's from all its columns."""
    terms = one.family.shapes[0].terms
    if one.family.kind == COEFFICIENT:
        unit = problem.parts.regression.scale[problem.bases.regressor(terms[0])]
        return one._replace(sizes=one.sizes / unit)
    if one.family.kind != SEASON:
        return one
    kind, date, size, term = (draws[x][one.rows] for x in ("kind", "date", "size", "term"))

    def by_column(own: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [size.sum(axis=1, where=own & (kind == SEASON) & (term == x)) for x in terms]
        )

    rows = np.array(terms) - 1
    waves = Seasons([_PHASES]).columns(np.arange(_PHASES))[: rows.size]
    changes = by_column(date == one.dates[:, None]) @ waves
    before = draws["season"][one.rows][:, rows] + by_column(date < one.dates[:, None])
    old = before.mean(axis=0) @ waves
    period = problem.bases.seasons.periods[problem.bases.period[rows[0]]]
    change, sign = _change_of_pattern(old, old + changes.mean(axis=0), period)
    return one._replace(sizes=sign * np.ptp(changes, axis=1) / 2, change=change)


def _change_of_pattern(old: np.ndarray, new: np.ndarray, period: float) -> tuple[str, int]:
    """In words, by the simplest account that fits. Then -1 if the pattern shrinks, and else 1."""
    ratio = new.std() / (old.std() + 1e-300)
    if ratio > 1 / _SLIGHT:
        return "changes in size, from next to nothing", 1
    if ratio < _SLIGHT:
        return "changes in size, to next to nothing", -1
    delayed = np.array([np.roll(old, k) for k in range(_PHASES)])
    factors = delayed @ new / (old @ old)
    misfits = ((new - factors[:, None] * delayed) ** 2).sum(axis=1)
    fits = (misfits < (1 - _EXPLAINED) * np.sum((new - old) ** 2)) & (factors > 0)
    best = int(factors.argmax())
    turn = (best / _PHASES + 0.5) % 1 - 0.5
    if fits[0] or (fits[best] and abs(turn) < _LEAST_TURN):
        return f"changes in size, to {factors[0]:.2g} times what it was", 1 if ratio > 1 else -1
    if not fits[best]:
        return "changes in shape", 1
    delay = period * turn
    when = "later" if delay > 0 else "earlier"
    text = f"changes in phase, and comes {abs(delay):.2g} observations {when}"
    if abs(np.log(ratio)) > np.log(1.3):
        text += f" at {ratio:.2g} times its size"
    return text, 1


def claim_breaks(
    draw: np.ndarray, date: np.ndarray, n_draws: int, length: int, threshold: float
) -> Iterator[np.ndarray]:
    """For each break of one kind, which of the given ones it claims: at most one of each draw.

    The date with the most breaks around it claims the nearest of every draw that has one within
    reach. Those are set aside, and the next date claims from the rest.
    """
    reach, free, misses = max(round(REACH * length), 1), np.ones(date.size, bool), 0
    # With a cusp, so that two sharp breaks close together are not taken for one between them.
    kernel = np.exp(-2 * np.abs(np.arange(-reach, reach + 1)) / reach)
    while misses < _MOST_MISSES and free.sum() >= threshold * n_draws:
        counts = np.bincount(date[free], minlength=length + reach)
        distance = np.abs(date - host_convolve(kernel, counts)[reach:].round(6).argmax())
        near = np.flatnonzero(free & (distance <= reach))
        near = near[np.argsort(distance[near], kind="stable")]
        claimed = near[np.unique(draw[near], return_index=True)[1]]
        free[claimed] = False
        if claimed.size >= threshold * n_draws:
            yield claimed
        else:
            misses += 1


def likeliest_date(dates: np.ndarray) -> int:
    """The commonest, or the median if no date stands out from the noise of sampling."""
    counts = np.bincount(dates)
    sharp = counts.max() >= _SHARP * dates.size
    return int(counts.argmax() if sharp else np.quantile(dates, 0.5, method="inverted_cdf"))

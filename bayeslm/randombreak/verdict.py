"""The breaks that most draws agree on, and the answer: long memory, breaks, both or neither."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslm.components.parameters import Draws
from bayeslm.core.host import host_convolve
from bayeslm.data.display import Block, Printable, percent
from bayeslm.randombreak.specification import EVENT_KINDS, KINDS

REACH = 0.05  # of the series: two draws have the same break if its dates are so near
_SHARP = 0.15  # the share of a break's draws at one date, from which that date is reported
_MOST_MISSES = 3  # dates with too few draws around them, after which the search for breaks ends
UNDATED = 0.9  # the probability from which a kind of break is mentioned though it has no date
APART = 0.25  # the probabilities that chains give one answer, from which they disagree
_FAINT = 0.1  # the least probability of a break that counts as the likeliest
_KINDS = (("neither", "long memory"), ("breaks", "both"))  # by breaks, and by memory
_SURENESS = ((0.99, "very sure"), (0.9, "fairly sure"), (0.7, "leaning"), (0.0, "unsure"))
_OPEN = 0.15  # a question is open while its probability is this near to a half
_NEAR_ONE = 0.15  # a d so near to 1 is called a unit root
_NEARLY_UNIT = 0.95  # the sum of the coefficients of an autoregression
_SLOW = 0.5  # the sum of the coefficients of a slow autoregression, at least
_WORTH_NAMING = 0.5  # of the draws without long memory: the share that makes something its rival
_COLUMNS = (
    {"kind": str}
    | dict.fromkeys(["position", "lower", "upper"], int)
    | dict.fromkeys(["probability", "size", "size_lower", "size_upper"], float)
)


class Break(NamedTuple):
    """The draws that have one break, with the date and the size that each gives it."""

    kind: str
    rows: np.ndarray
    dates: np.ndarray
    sizes: np.ndarray


def likely_breaks(draws: Draws, length: int, threshold: float) -> list[Break]:
    """Those that at least this share of the draws have. The draws are in rows."""
    found = []
    for kind in KINDS:
        own = np.nonzero(draws["kind"] == EVENT_KINDS.index(kind))
        rows, dates, sizes = own[0], draws["date"][own], draws["size"][own]
        claims = claim_breaks(rows, dates, len(draws["kind"]), length, threshold)
        found += [Break(kind, rows[x], dates[x], sizes[x]) for x in claims]
    return found


def break_table(
    breaks: Sequence[Break], n_draws: int, position: Callable[[Any], Any], tails: Sequence[float]
) -> pd.DataFrame:
    """A row a break, in order. ``position`` takes dates of the calendar to rows of the series."""
    rows = []
    for kind, _, dates, sizes in breaks:
        date = likeliest_date(dates)
        lower, upper = np.quantile(dates, tails, method="inverted_cdf")
        size = np.quantile(np.exp(sizes / 2) if kind == "variance" else sizes, [0.5, *tails])
        positions = position([date, min(lower, date), max(upper, date)])
        rows.append((kind, *positions, dates.size / n_draws, *size))
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    return table.sort_values("position", kind="stable", ignore_index=True).rename_axis("break")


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


@dataclass(frozen=True, repr=False)
class Verdict(Printable):
    """The answer in plain words, from the draws of `find_breaks`.

    Attributes
    ----------
    kind : {"long memory", "breaks", "both", "neither", "undecided"}
        The most probable answer. It is "undecided" if the data cannot tell, if the chains disagree
        on it, or if the model could not be fitted. A unit root counts as long memory.
    headline : str
        The kind in words.
    probability : float or None
        The posterior probability of that answer. None if undecided.
    sureness : {"very sure", "fairly sure", "leaning", "unsure"}
        The probability in words, and one step lower if there are cautions.
    explanation : str
        What the series has, a finding a line, or why there is no verdict.
    disagreements : tuple of str
        In a report: where the other methods differ, each with the assumption that explains it.
    cautions : tuple of str
        Reasons to doubt the fit itself, each with its remedy.
    forecasts : str
        What the findings mean for forecasts.
    break_probability, long_memory_probability : float or None
        That of one or more of the dated breaks, or else of the likeliest, and that of d above 0.
    d : float or None
        The posterior median of the memory parameter. None if the series has no noise.
    has_long_memory : bool or None
        The answer on the memory alone. None if that question is open.
    has_unit_root : bool
        Whether d, where it is above 0, is near 1.
    """

    kind: str
    headline: str
    probability: float | None
    sureness: str
    explanation: str
    disagreements: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    forecasts: str = ""
    break_probability: float | None = None
    long_memory_probability: float | None = None
    d: float | None = None
    has_long_memory: bool | None = None
    has_unit_root: bool = False

    @property
    def confidence(self) -> str:
        """How sure, as a sentence."""
        if self.probability is None:
            return "No answer is chosen."
        lowered = ", but see the cautions" if self.cautions else ""
        return (
            f"How sure: {self.sureness}. Within the model its probability is "
            f"{percent(self.probability)}{lowered}."
        )

    def _findings(self) -> list[Block]:
        answer = f"{self.headline}."
        if self.probability is not None:
            answer += f" {self.confidence}"
        return [answer, *filter(None, [self.explanation, self.forecasts])]

    def _blocks(self) -> list[Block]:
        return [
            *self._findings(),
            *(f"Second opinion: {text}" for text in self.disagreements),
            *(f"Caution: {text}" for text in self.cautions),
        ]


class Answers(NamedTuple):
    """What each draw says of the two questions. A property is None while its question is open."""

    has_break: np.ndarray
    d: np.ndarray
    ar: np.ndarray  # the sum of the autoregressive coefficients
    n_shifts: np.ndarray  # changes of level or slope
    undated: bool  # whether some kind of break is nearly sure, though no date is
    chains: int  # the draws are theirs, end to end

    @classmethod
    def of(
        cls, draws: Draws, breaks: Callable[[float], list[Break]], noiseless: bool, chains: int
    ) -> "Answers":
        """A draw has a break if it has a dated one or, where there is none, the likeliest.

        ``breaks`` gives those that have at least some probability.
        """
        has_break = np.zeros(len(draws["d"]), bool)
        others = [x.rows for x in breaks(_FAINT) if 2 * x.rows.size < has_break.size]
        for rows in [x.rows for x in breaks(0.5)] or sorted(others, key=len)[-1:]:
            has_break[rows] = True
        return cls(
            has_break,
            np.zeros_like(draws["d"]) if noiseless else draws["d"],
            draws["ar"].sum(axis=1),
            draws["n_level"] + draws["n_slope"],
            undated=any(np.mean(draws[f"n_{kind}"] > 0) > UNDATED for kind in KINDS),
            chains=chains,
        )

    @property
    def disputed(self) -> tuple[bool, bool]:
        """Whether the chains give other answers on the breaks, and on long memory."""

        def differ(answers: np.ndarray) -> bool:
            shares = answers.reshape(self.chains, -1).mean(axis=1)
            return bool(np.ptp(shares) > APART and len(set(map(_decided, shares))) > 1)

        return differ(self.has_break), differ(self.d > 0)

    @property
    def breaks(self) -> bool | None:
        """Whether there are breaks."""
        found = _decided(self.has_break.mean())
        return None if self.disputed[0] or (self.undated and not found) else found

    @property
    def long_memory(self) -> bool | None:
        """Whether d is above 0. Draws that imitate long memory are no evidence against it."""
        found = _decided((self.d > 0).mean())
        imitated = not found and imitates_memory(self.d, self.ar).mean() > _OPEN
        return None if self.disputed[1] or imitated else found

    @property
    def unit_root(self) -> bool:
        """Whether d, if it is above 0, is near 1."""
        return bool((self.d > 0).any() and abs(np.median(self._memory) - 1) < _NEAR_ONE)

    @property
    def beyond_unit_root(self) -> bool:
        """Whether d, if it is above 0, is clearly above 1."""
        return bool((self.d > 0).any() and np.median(self._memory) >= 1 + _NEAR_ONE)

    @property
    def rival(self) -> str | None:
        """What stands in for long memory in the draws that lack it."""
        short = self.d <= 0
        if not short.any():
            return None
        others = self.n_shifts if short.all() else self.n_shifts[~short]
        shares = {
            "small breaks": self.n_shifts[short].mean() - others.mean(),
            "a slow autoregression": np.mean(self.ar[short] > _SLOW),
        }
        return " or ".join(name for name in sorted(shares) if shares[name] > _WORTH_NAMING) or None

    @property
    def kind(self) -> str:
        """That of the `Verdict`."""
        if self.breaks is None or self.long_memory is None:
            return "undecided"
        return _KINDS[self.breaks][self.long_memory]

    @property
    def probability(self) -> float | None:
        """The share of the draws that give that answer."""
        if self.kind == "undecided":
            return None
        return float(np.mean((self.has_break == self.breaks) & ((self.d > 0) == self.long_memory)))

    def sureness(self, cautious: bool) -> str:
        """The probability in words."""
        rank = next(k for k, (least, _) in enumerate(_SURENESS) if (self.probability or 0) >= least)
        return _SURENESS[min(rank + cautious, len(_SURENESS) - 1)][1]

    @property
    def _memory(self) -> np.ndarray:
        # Where long memory is the answer, the median is the d that the verdict quotes.
        return self.d if self.long_memory else self.d[self.d > 0]


def imitates_memory(d: np.ndarray, ar: np.ndarray) -> np.ndarray:
    """Where an autoregressive root near 1 makes a negative d act as d + 1, but on long spans."""
    return (d < -_NEAR_ONE) & (ar > _NEARLY_UNIT)


def _decided(probability: float) -> bool | None:
    return None if abs(probability - 0.5) < _OPEN else bool(probability > 0.5)

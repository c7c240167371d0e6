"""The answer: long memory, breaks, both or neither."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayeslm.components.parameters import Draws
from bayeslm.data.display import Block, Printable, percent
from bayeslm.randombreak.breaks import Break
from bayeslm.randombreak.kinds import KINDS

UNDATED = 0.9  # the probability from which a kind of break is mentioned though it has no date
APART = 0.25  # the probabilities that chains give one answer, from which they disagree
_FAINT = 0.1  # the least probability of a break that counts as the likeliest
_KINDS = (("neither", "long memory"), ("breaks", "both"))  # by breaks, and by memory
_SURENESS = ((0.99, "very sure"), (0.9, "fairly sure"), (0.7, "leaning"), (0.0, "unsure"))
_OPEN = 0.15  # a question is open while its probability is this near to a half
_BELOW_ZERO = -0.15  # a d that is clearly negative
_NEARLY_UNIT = 0.95  # the sum of the coefficients of an autoregression
_SLOW = 0.5  # the sum of the coefficients of a slow autoregression, at least
_WORTH_NAMING = 0.5  # of the draws without long memory: the share that makes something its rival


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
        The posterior probability of the ``claim``. None if undecided.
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
        The posterior mean of the memory parameter. None if the series has no noise.
    has_long_memory : bool or None
        The answer on the memory alone. None if that question is open.
    has_unit_root : bool
        Whether d is probably 1 exactly. The headline and the claim then say so.
    claim : str
        What the headline means, in terms that each draw bears out or not.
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
    claim: str = ""

    @property
    def confidence(self) -> str:
        """How sure, as a sentence."""
        if self.probability is None:
            return "No answer is chosen."
        lowered = ", but see the cautions" if self.cautions else ""
        return (
            f"How sure: {self.sureness}{lowered}. Within the model, the probability is "
            f"{percent(self.probability)} that {self.claim}."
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
    likeliest: list[Break]  # the one that stands in for them if no break is dated, or none
    any_break: float  # the probability of one of any kind, anywhere

    @classmethod
    def of(
        cls, draws: Draws, breaks: Callable[[float], list[Break]], noiseless: bool, chains: int
    ) -> "Answers":
        """A draw has a break if it has a dated one or, where there is none, the likeliest.

        ``breaks`` gives those that have at least some probability.
        """
        has_break = np.zeros(len(draws["d"]), bool)
        dated = [x for x in breaks(0.5) if x.probability >= 0.5]
        faint = [x for x in breaks(_FAINT) if x.probability < 0.5]
        likeliest = [] if dated else sorted(faint, key=lambda x: x.probability)[-1:]
        for one in dated + likeliest:
            has_break[one.believers(has_break.size)] = True
        return cls(
            has_break,
            np.zeros_like(draws["d"]) if noiseless else draws["d"],
            draws["ar"].sum(axis=1),
            draws["n_level"] + draws["n_slope"],
            undated=any(np.mean(draws.get(f"n_{x}", 0) > 0) > UNDATED for x in KINDS),
            chains=chains,
            likeliest=likeliest,
            any_break=float(np.mean(has_break | (sum(draws.get(f"n_{x}", 0) for x in KINDS) > 0))),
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
        """Whether d is 1 exactly."""
        return bool(self.long_memory and _decided(np.mean(self.d == 1)))

    @property
    def readings(self) -> list[np.ndarray]:
        """The draws for and against, on the question that is open. There are none if neither is."""
        if self.long_memory is None:
            answers = self.d > 0
        elif self.breaks is None:
            answers = self.has_break
        else:
            return []
        return [np.flatnonzero(answers), np.flatnonzero(~answers)] if np.ptp(1 * answers) else []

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
        memory = self.d == 1 if self.unit_root else (self.d > 0) == self.long_memory
        return float(np.mean((self.has_break == self.breaks) & memory))

    def sureness(self, cautious: bool) -> str:
        """The probability in words."""
        rank = next(k for k, (least, _) in enumerate(_SURENESS) if (self.probability or 0) >= least)
        return _SURENESS[min(rank + cautious, len(_SURENESS) - 1)][1]


def imitates_memory(d: np.ndarray, ar: np.ndarray) -> np.ndarray:
    """Where an autoregressive root near 1 makes a negative d act as d + 1, but on long spans."""
    return (d < _BELOW_ZERO) & (ar > _NEARLY_UNIT)


def _decided(probability: float) -> bool | None:
    return None if abs(probability - 0.5) < _OPEN else bool(probability > 0.5)

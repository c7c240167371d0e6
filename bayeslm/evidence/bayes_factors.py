"""Bayes factors, and the words for their strength."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_KASS_RAFTERY = ((150, "very strong"), (20, "strong"), (3, "positive"))


def kass_raftery(log_bf: float) -> str:
    """The words of Kass and Raftery (1995) for the strength of a Bayes factor, either way."""
    for threshold, words in _KASS_RAFTERY:
        if abs(log_bf) >= np.log(threshold):
            return words
    return "not worth more than a bare mention"


@dataclass(frozen=True, repr=False)
class BayesFactor:
    """The natural log of p(y | first) / p(y | second), and its Monte Carlo standard error."""

    log_bf: float
    se: float

    @property
    def bf(self) -> float:
        """The Bayes factor itself. It is infinite where a float cannot hold it."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_bf))

    @property
    def favours(self) -> str:
        """``"first"`` or ``"second"``."""
        return "first" if self.log_bf >= 0 else "second"

    @property
    def evidence(self) -> str:
        """How strongly, in the words of Kass and Raftery (1995)."""
        return kass_raftery(self.log_bf)

    def summary(self) -> pd.Series:
        """The attributes as a Series."""
        names = ("log_bf", "se", "bf", "favours", "evidence")
        return pd.Series({name: getattr(self, name) for name in names})

    def __repr__(self) -> str:
        return (
            f"Log Bayes factor {self.log_bf:.2f} (se {self.se:.2f}): the evidence for the "
            f"{self.favours} model is {self.evidence}."
        )

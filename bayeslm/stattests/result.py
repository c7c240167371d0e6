"""The result of a hypothesis test."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_share
from bayeslm.data.display import Block, Printable
from bayeslm.data.labels import label_text
from bayeslm.stattests.null_distributions import NullDistribution, upper_tail

_LEVELS = {"10%": 0.1, "5%": 0.05, "1%": 0.01}


@dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest(Printable):
    """The outcome of a test.

    Attributes
    ----------
    name : str
    null : str
        The null hypothesis, in words.
    alternative : str
        The alternative, in words.
    stat : float
        The test statistic.
    tail : {"two-sided", "less", "greater"}
        Whether large absolute values, small values or large values reject.
    null_distribution : NullDistribution
        It gives the p-value and the critical values. Its ``source`` says in words what it is.
    n_obs : int
        The length of the series.
    details : dict
        What else the test found, such as ``d`` or ``break_date``. Each is an attribute too.
    notes : tuple of str
        Reasons to doubt this result.
    chosen : str
        One line on what was chosen from the data, and on any gaps.
    """

    name: str
    null: str
    alternative: str
    stat: float
    tail: str
    null_distribution: NullDistribution
    n_obs: int
    details: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    chosen: str = ""

    def __post_init__(self) -> None:
        if not np.isfinite(self.stat):
            raise ValueError(
                f"The {self.name} is undefined here: the series has no noise that it can measure. "
                "Check that you passed observed data, not an exact trend or cycle."
            )

    def __getattr__(self, name: str) -> Any:
        details = self.__dict__.get("details", {})  # there are none yet while it is unpickled
        if name not in details:
            raise AttributeError(f"The result has no {name!r}. Its details: {', '.join(details)}.")
        return details[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.details]

    @property
    def pvalue(self) -> float:
        """The probability, under the null, of a statistic at least this extreme."""
        return self.null_distribution.pvalue(float(upper_tail(self.stat, self.tail)))

    @property
    def critical_values(self) -> dict[str, float]:
        """At ``"10%"``, ``"5%"`` and ``"1%"``. A two-sided test compares ``abs(stat)``."""
        sign = -1 if self.tail == "less" else 1
        return {name: sign * self.null_distribution.critical(x) for name, x in _LEVELS.items()}

    def rejects(self, level: float = 0.05) -> bool:
        """Whether the null is rejected at this significance ``level``, of at most 0.5."""
        if check_share("level", level, 0.05) > 0.5:
            raise ValueError(
                f"level is that of significance: for {level:g} confidence, pass {1 - level:g}."
            )
        return self.pvalue <= level

    @property
    def verdict(self) -> str:
        """The conclusion at the 5% level, in plain words."""
        if self.rejects():
            return f"Rejected at the 5% level: the evidence is that {self.alternative}."
        return (
            f"Not rejected at the 5% level: the data are consistent with the null that {self.null}."
        )

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The confidence interval at this ``level``: the values that the test would not reject.

        It is one-sided if the test is.
        """
        if "se" not in self.details:
            raise ValueError(f"The {self.name} estimates no parameter, so it has no interval.")
        margin = self.null_distribution.critical(1 - check_share("level", level)) * self.se
        lower = -np.inf if self.tail == "less" else self.estimate - margin
        return lower, np.inf if self.tail == "greater" else self.estimate + margin

    def summary(self) -> pd.Series:
        """The statistic, its p-value and critical values, and the details."""
        critical = {f"critical {name}": value for name, value in self.critical_values.items()}
        plain = {name: x for name, x in self.details.items() if not isinstance(x, Printable)}
        found = {"stat": self.stat, "pvalue": self.pvalue, **critical, **plain}
        if "se" in self.details:
            found["lower"], found["upper"] = self.conf_int()
        return pd.Series(found | {"n_obs": self.n_obs}, name=self.name, dtype=object)

    def _blocks(self) -> list[Block]:
        def text(value: Any) -> str:
            if isinstance(value, tuple):
                return f"({', '.join(map(text, value))})"
            return f"{value:.4g}" if isinstance(value, float) else label_text(value)

        shown = self.summary().dropna().map(text)
        source = f"The p-value is from {self.null_distribution.source}."
        return [
            f"{self.name}\nNull: {self.null}.\nAlternative: {self.alternative}.",
            shown.rename({"lower": "95% lower", "upper": "95% upper"}).to_frame(""),
            "\n".join(filter(None, [self.verdict, source, self.chosen, *self.notes])),
        ]


def hypotheses(subject: str, value: float, alternative: str) -> tuple[str, str]:
    """The null and the alternative about one number, in words."""
    relation = {"two-sided": "not", "less": "below", "greater": "above"}[alternative]
    return f"{subject} is {value:g}", f"{subject} is {relation} {value:g}"

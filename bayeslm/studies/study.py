"""What a study of many fits gives, and what it asks of a family of models.

`fit_many`, `evaluate_forecasts` and `sensitivity` never ask which model they have. They look up its
`Family`, which checks its keywords, makes its jobs and its table, fits it to a growing window, and
varies its prior.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslm.data.display import Block, Printable, formatted
from bayeslm.errors import BayeslmWarning, ConvergenceWarning, warn
from bayeslm.mcmc.settings import Settings
from bayeslm.studies.jobs import Job, Results, Runner

BASE = "as given"  # the name of the setting from which `sensitivity` starts
_MOST_LISTED = 10  # of the series that could not be fitted

# From the names of a series and a model, and the series: its jobs, by keys that begin with those.
MakeJobs = Callable[[Hashable, Hashable, Any], dict[tuple, Job]]


@dataclass(frozen=True, repr=False, eq=False)
class Study(Printable):
    """The result of `fit_many`.

    Attributes
    ----------
    fits : dict
        By (series, model, n_breaks).
    table : pandas.DataFrame
        A row for each: ``log_ml``, ``se``, ``dic``, the mean ``d``, the largest ``r_hat``, any
        ``warnings``, and the ``probability`` among the fits of its series.
    errors : dict
        Why a fit is missing, by the same keys. n_breaks is None if a series or model was refused.
    resumed : int
        How many fits came from the folder.
    """

    fits: Mapping[Any, Any]
    table: pd.DataFrame
    errors: dict[Any, str]
    resumed: int

    @property
    def notes(self) -> tuple[str, ...]:
        """Which series could not be fitted, and the warnings of each fit that has some."""
        warned = self.table["warnings"][self.table["warnings"] != ""]
        return (*self._failures(), *(f"{self._name(key)}: {text}" for key, text in warned.items()))

    def summary(self) -> pd.DataFrame:
        """A row a series: its best fit."""
        return self.table.iloc[best_rows(self.table)].reset_index(["model", "n_breaks"])

    def _blocks(self) -> list[Block]:
        best = self.summary().drop(columns="warnings").astype({"model": str})
        shown = formatted(best, ".3f", n_breaks=".0f")
        return [f"{len(self.fits)} fits. The best of each series:", shown, *self._failures()]

    def _name(self, key: Any) -> str:
        return f"{key[0]!r}, {key[1]!r}"

    def _failures(self) -> list[str]:
        """One paragraph, or none."""
        if not self.errors:
            return []
        lines = [f"{self._name(key)}: {text}" for key, text in self.errors.items()]
        if len(lines) > _MOST_LISTED:
            lines[_MOST_LISTED:] = [f"All {len(lines)} are in `errors`."]
        return ["\n".join(["These could not be fitted:", *lines])]

    def _warn(self) -> None:
        warn(*map(BayeslmWarning, self._failures()))
        if count := int((self.table["warnings"] != "").sum()):
            text = f"{count} of {len(self.table)} fits have warnings: see the table's last column."
            warn(ConvergenceWarning(text))


class Schedule(NamedTuple):
    """The checked arguments of `evaluate_forecasts` that every model shares."""

    y: pd.Series
    origins: range  # the position of the first value after each window
    steps: int
    level: float
    settings: Settings
    sampling_asked: bool  # whether the user gave any keyword of the sampler
    runner: Runner

    def end(self, origin: int) -> int:
        """The position after the last value that is forecast from this window."""
        return min(origin + self.origins.step + self.steps - 1, self.y.size)


class Window(NamedTuple):
    """The forecasts from one fit, and what is recorded of that fit."""

    forecasts: pd.DataFrame
    n_breaks: int
    r_hat: float
    method: str


class Family(ABC):
    """How the models of one class take part in a study."""

    independent_windows: bool  # whether its fits to a growing window can run as jobs

    @abstractmethod
    def plan(self, shared: Mapping[str, Any], own: Mapping[str, Any]) -> MakeJobs:
        """Check a model's keywords: those that the whole study shares, and its own."""

    @abstractmethod
    def study(self, results: Results, refused: dict[tuple, str], named: bool) -> Study:
        """The result, whose warnings have been given.

        ``refused`` says why a model could not be made of a series, by the names of the two.
        ``named`` is whether the user named the models.
        """

    @abstractmethod
    def windows(
        self, name: str, keywords: Mapping[str, Any], schedule: Schedule
    ) -> Iterator[Window]:
        """Check the model on the first window at once. The fits run as the result is read."""

    @abstractmethod
    def sensitivity(
        self, y: Any, max_breaks: int | None, priors: Any, min_durations: Any, keywords: dict
    ) -> Any:
        """The result of `sensitivity`, for its arguments."""


def prior_changes(
    priors: Any, usual: Any, example: str, text: Callable[[Any], str] = str
) -> dict[str, dict[str, Any]]:
    """By name, the parts in which each of a user's priors differs from the ``usual`` one.

    Priors that have no names are named by those parts, with the ``text`` of each value.
    """
    named, kind = isinstance(priors, Mapping), type(usual)
    each = [*priors.values()] if named else [*priors] if np.iterable(priors) else [priors]
    if not all(isinstance(prior, kind) and prior != usual for prior in each):
        raise ValueError(
            f"priors must be {kind.__name__}s that each change a part, such as "
            f"[{kind.__name__}({example})]; got {priors!r}."
        )
    if named and BASE in priors:
        raise ValueError(f"{BASE!r} names the unchanged setting. Call that prior something else.")
    changes = [{k: x for k, x in asdict(one).items() if x != getattr(usual, k)} for one in each]
    if not named:
        priors = [" ".join(f"{k}={text(x)}" for k, x in parts.items()) for parts in changes]
    return dict(zip(map(str, priors), changes, strict=True))


def best_rows(table: pd.DataFrame) -> pd.Series:
    """The position of each series' most probable fit."""
    chances = pd.Series(table["probability"].to_numpy())
    return chances.groupby(table.index.codes[0], sort=False).idxmax()


def reusable(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """With each iterator made a tuple, for keywords that are read many times."""
    return {name: tuple(x) if isinstance(x, Iterator) else x for name, x in keywords.items()}


def rows_of_keywords(keywords: Mapping[str, Any], y: Any, rows: slice) -> dict[str, Any]:
    """Those for some rows of the series, with the same rows of any regressors."""
    exog = keywords.get("exog")
    if exog is None or len(exog) != len(y):
        return dict(keywords)
    return {
        **keywords,
        "exog": exog.iloc[rows] if hasattr(exog, "iloc") else np.asarray(exog)[rows],
    }

"""What the maximum-likelihood models share: the terms that are stated, or chosen when they fit."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayeslm.choosing.choice import Choice, Period, settle, stated
from bayeslm.choosing.spectra import Belief
from bayeslm.components.terms import Seasons
from bayeslm.results.storage import Contents

# The keywords that leave a model nothing to choose but its order.
AS_IT_IS: dict[str, Any] = {"trend": False, "period": None, "outliers": False}


@dataclass(frozen=True, eq=False)
class Terms:
    """A model's trend and seasons, and the values that its likelihood is of."""

    values: np.ndarray  # with draws, or NaN, in place of the gaps and the outliers
    times: np.ndarray  # of the rows, on their calendar
    trend: bool = False
    periods: tuple[float, ...] = ()
    coefficients: tuple[float, ...] = ()  # of the columns, unless the model estimates them
    chosen: str = ""

    def columns(self, steps: int | None = None) -> pd.DataFrame:
        """At the dates of the series, or at so many after it. The trend is 0 at mid-sample."""
        times = self.times if steps is None else self.times[-1] + 1 + np.arange(steps)
        columns = {"trend": times - self.times.mean()} if self.trend else {}
        if self.periods:
            seasons = Seasons(self.periods).term(times).columns
            columns |= {f"season[{k}]": x for k, x in enumerate(seasons)}
        return pd.DataFrame(columns, pd.RangeIndex(times.size))

    def offset(self, steps: int | None = None) -> np.ndarray:
        """The columns times the ``coefficients``, if there are any."""
        if not self.coefficients:
            return np.zeros(self.times.size if steps is None else steps)
        return self.columns(steps).to_numpy() @ self.coefficients


class LikelihoodModel(ABC):
    """A model as its keywords state it. A fit's model also has what was chosen from the data."""

    y: pd.Series
    exog: pd.DataFrame
    order: tuple[int, int]
    terms: Terms
    _belief: ClassVar[Belief] = Belief()
    _has_breaks: ClassVar[bool] = True  # and so no coefficients of its own for the terms
    _has_gaps: ClassVar[bool] = False  # in its likelihood

    def _state(self, order: Any, trend: bool | str, period: Period, outliers: bool) -> None:
        keywords = {"order": order, "trend": trend, "period": period, "outliers": outliers}
        self._stated = stated(self.y, **keywords)
        self._adopt(replace(self._stated, unsaid=()))

    def _chosen(self) -> Self:
        """The model that a fit is of."""
        if not self._stated.unsaid:
            return self
        model = copy(self)
        model._adopt(self._stated)
        model._stated = replace(self._stated, unsaid=())
        return model

    def _adopt(self, choice: Choice) -> None:
        choice = replace(choice, fills_gaps=not self._has_gaps)
        choice = settle(choice, self.exog, self._belief, self._has_breaks)
        values = choice.filled
        if self._has_gaps:
            values = self.y.to_numpy(copy=True)
            values[choice.outliers] = np.nan
        times, coefficients = choice.calendar.times, []
        if self._has_breaks:
            coefficients = [choice.slope, *choice.season] if choice.trend else [*choice.season]
        facts = choice.trend, choice.periods, tuple(coefficients), choice.text
        self.order, self.terms = choice.order, Terms(values, times, *facts)
        self._prepare()

    def _without_arma(self) -> Self:
        """The chosen model, had no ARMA terms been chosen."""
        model = self._with_order((0, 0))
        said = self.terms.chosen.replace(f"the ARMA order {self.order}", "no ARMA terms")
        model.terms = replace(self.terms, chosen=said)
        model._prepare()
        return model

    def _with_order(self, order: tuple[int, int]) -> Self:
        model = copy(self)
        model.order = order
        return model

    @property
    def n_obs(self) -> int:
        """The length of the series."""
        return self.y.size

    @property
    @abstractmethod
    def keywords(self) -> dict[str, Any]:
        """Those of its structure, without the terms."""

    @abstractmethod
    def _prepare(self) -> None:
        """Set all that depends on ``terms`` and ``order``."""

    def _saved_terms(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The facts and the arrays of a file. It needs no arrays if the series is as it is."""
        terms = self.terms
        changed = not np.array_equal(terms.values, self.y.to_numpy(), equal_nan=True)
        if not (changed or terms.trend or terms.periods):
            return {"chosen": terms.chosen}, {}
        facts = {x: getattr(terms, x) for x in ("chosen", "trend", "periods", "coefficients")}
        return facts, {"values": terms.values, "times": terms.times}

    @classmethod
    def _restore(cls, saved: Contents) -> Self:
        """Nothing is chosen again, and no date is added that the saved series skips."""
        facts, arrays = saved.description, saved.arrays("estimates")
        values = arrays.get("values", saved.y.to_numpy())
        model = cls(values, **facts["model"], **AS_IT_IS)  # type: ignore[call-arg]
        model.y = saved.y
        model.exog = model.exog.set_axis(saved.y.index) if saved.exog is None else saved.exog
        model.terms = Terms(
            values,
            arrays.get("times", model.terms.times),
            facts.get("trend", False),
            tuple(facts.get("periods", ())),
            tuple(facts.get("coefficients", ())),
            facts.get("chosen", ""),
        )
        model._prepare()
        return model

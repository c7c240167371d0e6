"""Which parameters break? Every choice of them, with every number of breaks."""

from collections.abc import Iterable
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslm.changepoint.model import fit_models
from bayeslm.changepoint.specification import BREAKABLE, count_breaks
from bayeslm.data.arguments import check_choice
from bayeslm.data.display import Block, Table, formatted
from bayeslm.data.labels import label_text
from bayeslm.errors import BayeslmWarning
from bayeslm.mcmc.devices import on_its_device
from bayeslm.studies.breaks import at_the_limit, choose_terms, log_break_prior, split_keywords
from bayeslm.studies.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NONE = "none"
_EVERY_CHOICE = [names for size in (1, 2, 3) for names in combinations(BREAKABLE, size)]


class BreakingComparison(Comparison):
    """Fits by what breaks and how often: ``fits["mu+sigma2", 2]``, and ``fits["none", 0]``."""

    def grid(self, column: str = "log_ml") -> pd.DataFrame:
        """A column of ``table``, with a row a number of breaks and a column a choice of parameters.

        The fit without breaks fills the first row.
        """
        values = self.table[check_choice("column", column, list(self.table))]
        choices = values.index.unique("breaking").drop(_NONE)
        grid = values.unstack("breaking").reindex(columns=choices)
        grid.loc[0] = values[_NONE, 0]
        return Table(grid).holding(column)

    def plot(self) -> "Figure":
        """Draw the evidence against the number of breaks, a line for each choice of parameters."""
        from bayeslm.plots.breaks import plot_evidence_lines

        return plot_evidence_lines(self.grid())

    def _index(self) -> pd.Index:
        return pd.MultiIndex.from_tuples(list(self.fits), names=["breaking", "n_breaks"])

    def _name(self, key: Any) -> str:
        breaking, n_breaks = key
        if not n_breaks:
            return count_breaks(0)
        return f"{count_breaks(n_breaks)} in {breaking.replace('+', ' and ')}"

    def _problems_of_best(self) -> list[BayeslmWarning]:
        return super()._problems_of_best() + at_the_limit(self.best, max(n for _, n in self.fits))

    def _findings(self) -> list[Block]:
        blocks: list[Block] = [
            "Log marginal likelihood:",
            formatted(self.grid(), ".2f"),
            self._verdict(),
        ]
        if self.best.n_breaks:
            blocks.append(self.best.break_dates().map(label_text))
        return blocks + self._memory_by_regime()


@on_its_device
def compare_breaking(
    y: Any,
    max_breaks: int | None = None,
    choices: Iterable[str | Iterable[str]] | None = None,
    **keywords: Any,
) -> BreakingComparison:
    """Weigh which parameters break, and how often, as in Table 9 of Nonejad (2013).

    Parameters
    ----------
    y, max_breaks
        As in `compare_breaks`.
    choices : sequence, optional
        Values of ``breaking``, such as ``["mu", ("mu", "sigma2")]``. Default: all seven.
    **keywords
        The other keywords of `compare_breaks`.

    Examples
    --------
    >>> y = bayeslm.datasets.nile_flow()
    >>> grid = bayeslm.compare_breaking(y, 3, choices=["sigma2", ("mu", "sigma2")])
    >>> grid.grid("log_ml")
    """
    if "breaking" in keywords:
        raise ValueError("compare_breaking varies breaking. List the values to try in choices.")
    break_prior = keywords.pop("break_prior", "uniform")
    of_model, settings, estimator = split_keywords(keywords)
    if choices is None:
        choices = _EVERY_CHOICE
    terms, models, log_prior = choose_terms(y, **of_model), {}, {}
    for choice in [choices] if isinstance(choices, str) else choices:
        group = terms.models(max_breaks, breaking=choice)
        for model, weight in zip(group, log_break_prior(break_prior, group), strict=True):
            key = "+".join(model.breaking) if model.n_breaks else _NONE, model.n_breaks
            models[key], log_prior[key] = model, weight
    if len(models) < 2:
        raise ValueError(
            "There is nothing to compare. Give some choices, and max_breaks of 1 or more."
        )
    fits = dict(zip(models, fit_models(list(models.values()), settings), strict=True))
    weights = np.array(list(log_prior.values()))
    return BreakingComparison(fits, **estimator, log_prior=weights, chosen=terms.chosen)._warned()

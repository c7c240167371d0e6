"""Bayes factors between fits of one series."""

import os
from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayeslm.changepoint.fit import ChangePointFit, estimate_ahead
from bayeslm.changepoint.forecasts import ChangePointForecasts
from bayeslm.changepoint.specification import count_breaks
from bayeslm.data.display import Block, Printable, Table, formatted
from bayeslm.data.labels import label_text
from bayeslm.errors import BayeslmWarning, ConvergenceWarning, warn
from bayeslm.evidence.marginal import (
    LARGE_ERROR,
    BayesFactor,
    MarginalLikelihood,
    NoOverlapError,
    check_estimator,
    kass_raftery,
)
from bayeslm.results.fit import contents_of
from bayeslm.results.residuals import unexplained
from bayeslm.results.storage import Contents, decode_name, encode_name, save

_FORMAT = 6  # of a saved comparison


class Comparison(Printable, ChangePointForecasts):
    """Fits of one series, weighed against each other. Its forecasts average over them.

    Attributes
    ----------
    fits : dict
        The fits, by name.
    table : pandas.DataFrame
        A row a fit: ``log_ml``, its ``se``, ``dic``, and the posterior ``probability``. Unless
        a ``break_prior`` was given, all the models are equally likely beforehand. A fit whose
        ``log_ml`` cannot be estimated is kept, with a warning: it has NaN there, and probability 0.
    chosen : str
        One line on what was chosen from the data, and on any gaps.
    """

    _index_name = "model"

    def __init__(
        self,
        fits: Mapping[Any, ChangePointFit],
        method: str = "gelfand-dey",
        alpha: float | None = None,
        log_prior: Any = 0.0,
        chosen: str = "",
    ) -> None:
        self.fits, self._log_prior, self.chosen = dict(fits), log_prior, chosen
        _prepare(list(fits.values()), method, alpha)
        estimates = [_estimate_or_warn(fit, method, alpha) for fit in fits.values()]
        log_ml = np.array([one.log_ml for one in estimates])
        if not np.isfinite(log_ml + log_prior).any():
            raise NoOverlapError(
                "No marginal likelihood could be estimated. Sample with more draws."
            )
        columns = {
            "log_ml": log_ml,
            "se": [one.se for one in estimates],
            "dic": [float(fit.dic()) for fit in fits.values()],
            "probability": special.softmax(np.where(np.isnan(log_ml), -np.inf, log_ml + log_prior)),
        }
        self.table = Table(columns, index=self._index())

    @property
    def y(self) -> pd.Series:
        """The series."""
        return next(iter(self.fits.values())).y

    @property
    def exog(self) -> pd.DataFrame:
        """The regressors that any of the fits has, a column each."""
        first, *others = (fit.exog for fit in self.fits.values())
        return first.assign(**{name: x.to_numpy() for one in others for name, x in one.items()})

    @property
    def best(self) -> ChangePointFit:
        """The fit with the highest probability."""
        return self.fits[(self.table["log_ml"] + self._log_prior).idxmax()]

    def summary(self) -> pd.DataFrame:
        """The table, with each log Bayes factor against the highest, and its strength in words."""
        log_bf = self.table["log_ml"] - self.table["log_ml"].max()
        against = log_bf.map(kass_raftery).where(log_bf < 0, "")
        return self.table.assign(log_bf=log_bf, evidence_against=against)

    @property
    def notes(self) -> tuple[str, ...]:
        """The texts of the warnings: on sampling, the marginal likelihoods and the best model."""
        return (*self.sampling_notes, *map(str, self._problems_of_best()))

    @property
    def sampling_notes(self) -> tuple[str, ...]:
        """Those of the ``notes`` that are on sampling and the marginal likelihoods."""
        notes = [
            self._in_context(key, str(problem))
            for key, fit in self.fits.items()
            for problem in fit.sampling_problems
        ]
        unsure = [self._name(key) for key, se in self.table["se"].items() if not se <= LARGE_ERROR]
        if unsure:
            notes.append(f"log_ml is unreliable for {', '.join(unsure)}. Sample with more draws.")
        return tuple(notes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table and all the fits to one netCDF file, which `load` opens."""
        names = [encode_name(key) for key in self.fits]
        if list(map(decode_name, names)) != list(self.fits):
            raise ValueError(
                "To be saved, the fits must be named by text, numbers or tuples of those."
            )
        columns = {name: ("fit", x.to_numpy()) for name, x in self.table.items()}
        columns["log_prior"] = "fit", np.zeros(len(names)) + self._log_prior
        fits = {f"fit_{k}": one for k, one in enumerate(contents_of(self.fits.values()))}
        description = {"kind": type(self).__name__, "fits": names, "chosen": self.chosen}
        groups = {"table": xr.Dataset(columns)}
        save(path, Contents(_FORMAT, self.best.y, None, description, groups, fits))

    @classmethod
    def _restore(cls, saved: Contents) -> Self:
        """With the saved table, so that no evidence is estimated again."""
        comparison, columns = cls.__new__(cls), saved.arrays("table")
        comparison.fits = {
            decode_name(name): saved.fits[f"fit_{k}"].restore()
            for k, name in enumerate(saved.description["fits"])
        }
        comparison.chosen = saved.description.get("chosen", "")
        comparison._log_prior = columns.pop("log_prior")
        comparison.table = Table(columns, index=comparison._index())
        return comparison

    def _warned(self) -> Self:
        warn(*self._problems_of_best())
        return self

    def _problems_of_best(self) -> list[BayeslmWarning]:
        """The other models are expected to fit badly."""
        return self.best.specification_problems

    def _in_context(self, key: Hashable, note: str) -> str:
        """A fit's warning, which names only its number of breaks, under the fit's name."""
        return note.replace(
            f"With {count_breaks(self.fits[key].n_breaks)},", f"With {self._name(key)},", 1
        )

    def _index(self) -> pd.Index:
        return pd.Index(list(self.fits), name=self._index_name, tupleize_cols=False)

    def _weighted_fits(self) -> list[tuple[float, ChangePointFit]]:
        return list(zip(self.table["probability"], self.fits.values(), strict=True))

    def _name(self, key: Hashable) -> str:
        return repr(key)

    def _verdict(self) -> str:
        odds = (self.table["log_ml"] + self._log_prior).dropna().sort_values(ascending=False)
        verdict = f"Best: {self._name(odds.index[0])}"
        verdict += f" (probability {self.table['probability'].max():.2f})."
        if len(odds) > 1:
            strength, prior = kass_raftery(odds.iloc[0] - odds.iloc[1]), np.any(self._log_prior)
            subject = "the evidence with the prior" if prior else "the evidence"
            verdict += f" Against {self._name(odds.index[1])}, {subject} is {strength}."
        return verdict

    def _findings(self) -> list[Block]:
        return [formatted(self.summary(), ".2f", dic=".1f", probability=".3f"), self._verdict()]

    def _memory_by_regime(self) -> list[Block]:
        """Nothing, unless d breaks in the best fit."""
        if self.best.model.n_values("d") == 1:
            return []
        heading = "In the best model, d by regime and its change at each break, with 95% intervals:"
        return [heading, formatted(self.best.memory_by_regime().rename(label_text), ".3f")]

    def _blocks(self) -> list[Block]:
        warnings = [f"Warning: {note}" for note in self.notes]
        remarks = self.chosen, unexplained(self.best.check_residuals())
        return [*self._findings(), *filter(None, remarks), *warnings]


def compare(
    fits: Mapping[Any, ChangePointFit], method: str = "gelfand-dey", alpha: float | None = None
) -> Comparison:
    """Compare named fits of one series, such as ``{"mean": fit_a, "variance": fit_b}``.

    ``method`` and ``alpha`` are those of `ChangePointFit.marginal_likelihood`.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise ValueError("compare takes a dict of named fits, such as {'a': fit_a, 'b': fit_b}.")
    return Comparison(fits, method, alpha)._warned()


def bayes_factor(
    fit_a: ChangePointFit,
    fit_b: ChangePointFit,
    method: str = "gelfand-dey",
    alpha: float | None = None,
) -> BayesFactor:
    """The Bayes factor for ``fit_a`` against ``fit_b``, two fits of one series.

    ``method`` and ``alpha`` are those of `ChangePointFit.marginal_likelihood`.
    """
    _prepare([fit_a, fit_b], method, alpha)
    first, second = (fit.marginal_likelihood(method, alpha) for fit in (fit_a, fit_b))
    return BayesFactor(first.log_ml - second.log_ml, float(np.hypot(first.se, second.se)))


def _prepare(fits: list[ChangePointFit], method: str, alpha: float | None) -> None:
    check_estimator(method, alpha)
    for fit in fits:
        if not isinstance(fit, ChangePointFit):
            raise ValueError(
                f"Only fits of a ChangePointARFIMA can be compared, not a {type(fit).__name__}. "
                "Use its sample()."
            )
        if not np.array_equal(fit.model.y, fits[0].model.y, equal_nan=True):
            raise ValueError(
                "The fits are of different data, so their marginal likelihoods cannot be "
                "compared. Fit every model to the same series, in the same units."
            )
    for fit in fits:
        warn(*fit.sampling_problems)  # a loaded fit has not yet
    estimate_ahead(fits, method)


def _estimate_or_warn(fit: ChangePointFit, method: str, alpha: float | None) -> MarginalLikelihood:
    try:
        return fit.marginal_likelihood(method, alpha)
    except NoOverlapError as error:
        warn(ConvergenceWarning(f"{error} That model is left out of the probabilities."))
        return MarginalLikelihood(np.nan, np.nan, method)

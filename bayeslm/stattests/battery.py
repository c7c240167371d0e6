"""Every test of true against spurious long memory, on one series or on each of a panel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from bayeslm.choosing.choice import Period
from bayeslm.core.optimiser import MAX_EVALUATIONS
from bayeslm.data.display import Block, Printable, Table, formatted, join_names, shows_progress
from bayeslm.data.series import panel_columns
from bayeslm.errors import DataWarning, held_warnings, warn
from bayeslm.memory.checks import check_bandwidth
from bayeslm.memory.estimate import estimate_memory
from bayeslm.runtime.batches import map_in_threads
from bayeslm.stattests import shimotsu
from bayeslm.stattests.level_shift import level_shift_test
from bayeslm.stattests.qu import aggregation_test, perron_qu_test, qu_test
from bayeslm.stattests.result import HypothesisTest
from bayeslm.stattests.spurious import TRUE_MEMORY, PreparedSeries

# By the names that Delle Monache, Grassi and Santucci de Magistris give them.
SEMIPARAMETRIC_TESTS: dict[str, Callable[..., HypothesisTest]] = {
    "QU_2%": partial(qu_test, trim=0.02),
    "QU_5%": partial(qu_test, trim=0.05),
    "ORT": aggregation_test,
    "PQ": perron_qu_test,
    "SH_k": shimotsu.differenced_kpss_test,
    "SH_p": shimotsu.differenced_pp_test,
    "SH_s": shimotsu.sample_split_test,
}

_MIN_LENGTH = 60  # four blocks need four frequencies each
_PANEL_COLUMNS = ["n_obs", "d_whittle", "d_level_shift", "SSF_k", *SEMIPARAMETRIC_TESTS]


@dataclass(frozen=True, repr=False, eq=False)
class SpuriousMemoryTests(Printable):
    """Eight tests, and two estimates of d.

    Attributes
    ----------
    tests : dict of HypothesisTest
        Those that could be computed, by their short names.
    d_whittle : float
        The local Whittle estimate, which shifts push up.
    d_level_shift : float
        The estimate of the level-shift model, which allows for them.
    failures : dict of str
        Why each of the other tests could not be computed.
    """

    tests: dict[str, HypothesisTest]
    d_whittle: float
    d_level_shift: float
    failures: dict[str, str]

    @property
    def notes(self) -> tuple[str, ...]:
        """Why any test failed, then the notes of the others, each under its test's name."""
        failed = (_failure(name, reason) for name, reason in self.failures.items())
        others = (f"{name}: {note}" for name, x in self.tests.items() for note in x.notes)
        return (*failed, *others)

    @property
    def chosen(self) -> str:
        """One line on what was chosen from the data, and on any gaps."""
        return self.tests["SSF_k"].chosen

    @property
    def table(self) -> pd.DataFrame:
        """By test: ``stat``, ``critical_5%``, ``pvalue``, ``rejects`` at 5%, and ``name``.

        A test that failed comes last, has NaN for its numbers, and does not reject.
        """
        rows = [
            (x.stat, x.critical_values["5%"], x.pvalue, x.rejects(), x.name)
            for x in self.tests.values()
        ]
        rows += [(np.nan, np.nan, np.nan, False, "failed")] * len(self.failures)
        columns = ["stat", "critical_5%", "pvalue", "rejects", "name"]
        return pd.DataFrame(rows, pd.Index([*self.tests, *self.failures], name="test"), columns)

    def summary(self) -> pd.DataFrame:
        """The table."""
        return Table(self.table)

    def _blocks(self) -> list[Block]:
        table = self.table
        shown = formatted(table.assign(rejects=table["rejects"].map({True: "*", False: ""})), ".3f")
        return [
            f"Null: {TRUE_MEMORY}.",
            shown,
            f"{table['rejects'].sum()} of {len(self.tests)} tests reject it at the 5% level.\n"
            f"d is {self.d_whittle:.3f} by local Whittle, "
            f"and {self.d_level_shift:.3f} allowing for shifts.",
            *filter(None, [self.chosen]),
            *self.notes,
        ]


def spurious_memory_tests(
    y: Any,
    order: tuple[int, int] | str = "auto",
    truncation: int | None = None,
    *,
    period: Period = "auto",
    outliers: bool | None = None,
    max_evaluations: int = MAX_EVALUATIONS,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> SpuriousMemoryTests:
    """Run `level_shift_test`, and seven semiparametric tests at their defaults.

    The null of each is that the long memory is true. If one of the seven cannot be computed on this
    series, it gives a `DataWarning`, and the others still run.

    Parameters
    ----------
    y, order, truncation, period, outliers, max_evaluations
        As in `level_shift_test`.
    bootstrap : int, optional
        Take each of the eight p-values from this many simulated series.
    seed : int or None
        Of the simulated series.
    """
    prepared = PreparedSeries(y, _MIN_LENGTH, period, outliers, small_sample=True)
    options: dict[str, Any] = {"bootstrap": bootstrap, "seed": seed}
    # This goes first and unguarded, so a bad argument is raised, not taken for a failed test.
    first = level_shift_test(
        y,
        order,
        truncation,
        period=period,
        outliers=outliers,
        max_evaluations=max_evaluations,
        **options,
    )

    def attempt(test: Callable[..., HypothesisTest]) -> HypothesisTest | str:
        try:
            return test(prepared, **options)
        except ValueError as error:
            return str(error)

    outcomes = map_in_threads(attempt, SEMIPARAMETRIC_TESTS.values())
    tests, failures = {"SSF_k": first}, {}
    for name, outcome in zip(SEMIPARAMETRIC_TESTS, outcomes, strict=True):
        if isinstance(outcome, str):
            failures[name] = outcome
            warn(DataWarning(_failure(name, outcome)))
        else:
            tests[name] = outcome
    with held_warnings():
        m = check_bandwidth(None, prepared.size, "local-whittle")
        whittle = estimate_memory(prepared.values, "local-whittle", m)
    return SpuriousMemoryTests(tests, whittle.d, first.d, failures)


def _failure(name: str, reason: str) -> str:
    return f"The test {name} failed. {reason}"


def spurious_memory_tests_many(
    series: Any,
    order: tuple[int, int] | str = "auto",
    truncation: int | None = None,
    *,
    period: Period = "auto",
    outliers: bool | None = None,
    max_evaluations: int = MAX_EVALUATIONS,
    bootstrap: int | None = None,
    seed: int | None = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """`spurious_memory_tests` for each series of a panel, as one table.

    Parameters
    ----------
    series : DataFrame, 2-D array or dict of series by name
        A column for each series. Missing values at either end of one are left out.
    order, truncation, period, outliers, max_evaluations, bootstrap, seed
        As in `spurious_memory_tests`.
    progress : bool, optional
        Show a progress bar on standard error. By default only in a terminal or a notebook.

    Returns
    -------
    DataFrame
        A row a series: ``n_obs``, the two estimates of d, each test's p-value, ``n_rejected`` at
        5%, any ``note``, and what was ``chosen``. A series that cannot be tested has NaN, and the
        reason as its note.

    Raises
    ------
    ValueError
        If no series can be tested.
    """
    if not isinstance(series, Mapping):
        series = panel_columns(series)
    if not (named := list(series.items())):
        raise ValueError(
            "series must be a DataFrame, a 2-D array or a dict, with a series in each column. For "
            "one series, use spurious_memory_tests."
        )
    options: dict = {"max_evaluations": max_evaluations, "bootstrap": bootstrap, "seed": seed}
    options |= {"period": period, "outliers": outliers}
    rows, failed = [], []
    for name, y in tqdm(named, desc="Testing", unit="series", disable=not shows_progress(progress)):
        try:
            with held_warnings():  # the notes have them
                rows.append(_panel_row(spurious_memory_tests(y, order, truncation, **options)))
        except ValueError as error:
            failed.append(name)
            rows.append({"note": str(error)})
    if len(failed) == len(rows):
        raise ValueError(f"No series could be tested. {failed[0]!r}: {rows[0]['note']}")
    if failed:
        cause = f"{len(failed)} of {len(rows)} series could not be tested: {join_names(failed)}."
        warn(DataWarning(cause, "See their note."))
    index = pd.Index([name for name, _ in named], name="series", tupleize_cols=False)
    table = pd.DataFrame(rows, index, [*_PANEL_COLUMNS, "n_rejected", "note", "chosen"])
    return table.astype({"n_obs": "Int64", "n_rejected": "Int64"})


def _panel_row(found: SpuriousMemoryTests) -> dict[str, Any]:
    table = found.table
    return {
        "n_obs": found.tests["SSF_k"].n_obs,
        "d_whittle": found.d_whittle,
        "d_level_shift": found.d_level_shift,
        **table["pvalue"],
        "n_rejected": table["rejects"].sum(),
        "note": " ".join(found.notes),
        "chosen": found.chosen,
    }

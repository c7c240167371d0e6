"""Every test of true against spurious long memory, on one series."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from bayeslm.core.threads import run_in_threads
from bayeslm.data.display import Block, Printable, formatted
from bayeslm.data.series import check_noisy
from bayeslm.inference import spurious
from bayeslm.inference.level_shift import level_shift_test
from bayeslm.inference.memory import estimate_quietly
from bayeslm.inference.result import HypothesisTest

# By the names that Delle Monache, Grassi and Santucci de Magistris give them.
RIVALS: dict[str, Callable[..., HypothesisTest]] = {
    "QU_2%": partial(spurious.qu_test, trim=0.02),
    "QU_5%": partial(spurious.qu_test, trim=0.05),
    "ORT": spurious.aggregation_test,
    "PQ": spurious.perron_qu_test,
    "SH_k": spurious.differenced_kpss_test,
    "SH_p": spurious.differenced_pp_test,
    "SH_s": spurious.sample_split_test,
}

_MIN_LENGTH = 60  # four blocks need four frequencies each


@dataclass(frozen=True, repr=False, eq=False)
class SpuriousMemoryTests(Printable):
    """Eight tests, and two estimates of d.

    Attributes
    ----------
    tests : dict of HypothesisTest
    d_whittle : float
        The local Whittle estimate, which shifts push up.
    d_level_shift : float
        That of the level-shift model.
    """

    tests: dict[str, HypothesisTest]
    d_whittle: float
    d_level_shift: float

    @property
    def table(self) -> pd.DataFrame:
        """By test: ``stat``, ``critical_5%``, ``pvalue``, ``rejects`` at 5%, and ``name``."""
        rows = [
            (x.stat, x.critical_values["5%"], x.pvalue, x.rejects(), x.name)
            for x in self.tests.values()
        ]
        columns = ["stat", "critical_5%", "pvalue", "rejects", "name"]
        return pd.DataFrame(rows, pd.Index(self.tests, name="test"), columns)

    def summary(self) -> pd.DataFrame:
        """The table."""
        return self.table

    def _blocks(self) -> list[Block]:
        table = self.table
        shown = formatted(table.assign(rejects=table["rejects"].map({True: "*", False: ""})), ".3f")
        return [
            f"Null: {spurious.TRUE_MEMORY}.",
            shown,
            f"{table['rejects'].sum()} of {len(table)} tests reject it at the 5% level.\n"
            f"d is {self.d_whittle:.3f} by local Whittle, "
            f"and {self.d_level_shift:.3f} allowing for shifts.",
            *(note for test in self.tests.values() for note in test.notes),
        ]


def spurious_memory_tests(
    y: Any,
    order: tuple[int, int] | str = (0, 0),
    truncation: int | None = None,
    *,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> SpuriousMemoryTests:
    """`level_shift_test`, with these arguments, and its seven rivals at their defaults.

    ``bootstrap`` applies to all eight.
    """
    y = check_noisy(y, _MIN_LENGTH)
    options: dict[str, Any] = {"bootstrap": bootstrap, "seed": seed}
    first = level_shift_test(y, order, truncation, **options)
    others = run_in_threads([partial(test, y, **options) for test in RIVALS.values()])
    whittle, _ = estimate_quietly(y, "local-whittle", None, "constant")
    return SpuriousMemoryTests(
        {"SSF_k": first} | dict(zip(RIVALS, others, strict=True)), whittle.d, first.d
    )

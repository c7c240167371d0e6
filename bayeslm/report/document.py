"""One call from a series to an answer."""

import os
import platform
from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property, partial
from html import escape
from importlib.metadata import version
from typing import Any

import pandas as pd

from bayeslm._version import __version__
from bayeslm.changepoint.model import ChangePointARFIMA
from bayeslm.changepoint.sampler import check_run_size
from bayeslm.data import arguments
from bayeslm.data.display import to_json_values
from bayeslm.data.labels import label_text
from bayeslm.data.series import check_noisy
from bayeslm.mcmc.devices import on_its_device, placed
from bayeslm.mcmc.settings import Settings
from bayeslm.randombreak.fit import RandomBreakFit
from bayeslm.randombreak.model import RandomBreakARFIMA, fit_model, fitting_settings
from bayeslm.report import sections
from bayeslm.report.analyses import Outcomes, analyse
from bayeslm.report.classification import classify
from bayeslm.report.differences import make_verdict
from bayeslm.report.page import Code, Section, render
from bayeslm.runtime.compiling import run_once_on
from bayeslm.runtime.files import atomic_write
from bayeslm.studies.breaks import BreakComparison, check_run

MAX_REPORT_LENGTH = 500_000
_LIBRARIES = ("jax", "numpy", "scipy", "pandas", "arviz")


class Report:
    """The result of `make_report`. A notebook shows its page, and a terminal its verdict.

    Attributes
    ----------
    verdict : Verdict
        With ``kind``, ``probability``, ``sureness``, ``explanation`` and more.
    y : pandas.Series
        The series that was analysed.
    """

    def __init__(
        self, y: pd.Series, outcomes: Outcomes, keywords: dict[str, Any], source: str | None
    ) -> None:
        self.y, self.verdict = y, make_verdict(outcomes)
        self._found, self._keywords, self._source = outcomes, keywords, source

    @property
    def fit(self) -> RandomBreakFit | None:
        """The fit behind the verdict, as from `find_breaks`. None if it failed."""
        return self._found["find_breaks"].result

    @property
    def comparison(self) -> BreakComparison | None:
        """The change-point fits, as from `compare_breaks`. None if they failed."""
        result = self._found["breaks"].result
        return None if result is None else result.comparison

    @property
    def notes(self) -> tuple[str, ...]:
        """The verdict's cautions, and the warnings and remarks of every section."""
        found = (note for section in self._sections for note in section.findings.get("notes", []))
        return (*self.verdict.cautions, *found)

    @property
    def findings(self) -> dict[str, Any]:
        """All that the page says, by section, as values that JSON can hold."""
        parts = {section.key: section.findings for section in self._sections}
        return to_json_values({"verdict": asdict(self.verdict), **parts})

    @cached_property
    def html(self) -> str:
        """The page. It holds its own plots, and opens offline."""
        span = " to ".join(map(label_text, self.y.index[[0, -1]]))
        name = "The series" if self.y.name is None else str(self.y.name)
        subtitle = f"Long memory, breaks, or both? {self.y.count():,} observations, {span}."
        with run_once_on(self.y.size):
            return render(name, subtitle, self.verdict, self._sections)

    def summary(self) -> pd.Series:
        """The fields of the verdict."""
        return pd.Series(asdict(self.verdict), name="verdict")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page.

        Parameters
        ----------
        path : str or path
            The file. An existing one is replaced only once the new one is whole.
        """
        with atomic_write(path) as scratch:
            scratch.write_text(self.html, "utf-8", errors="replace")

    def __repr__(self) -> str:
        return repr(self.verdict)

    def _repr_html_(self) -> str:
        # A frame keeps the page's style and the notebook's apart. Its links need their own base.
        page = self.html.replace("<head>", '<head><base href="about:srcdoc">', 1)
        style = "width:100%;height:48rem;border:0"
        return f'<iframe title="bayeslm report" style="{style}" srcdoc="{escape(page)}"></iframe>'

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "_sections"}

    @cached_property
    def _sections(self) -> list[Section]:
        outcomes, fit = self._found, self.fit
        return [
            sections.series_section(self.y, outcomes),
            *([sections.components_section(fit), sections.forecast_section(fit)] if fit else []),
            sections.opinions_section(self.verdict, outcomes),
            sections.memory_section(outcomes),
            sections.evidence_section(outcomes),
            sections.spurious_section(outcomes),
            sections.trend_section(outcomes),
            sections.convergence_section(outcomes),
            self._reproduction(),
        ]

    def _reproduction(self) -> Section:
        given = "".join(f", {name}={value!r}" for name, value in self._keywords.items())
        reading = "# y is the series that this report was given"
        if self._source:
            reading = f"y = {self._source}"
        if self.fit is not None and (names := list(self.fit.model.exog)):
            reading, given = f"{reading}\n# exog has the columns {names!r}", f"{given}, exog=exog"
        code = f"import bayeslm as blm\n\n{reading}\nreport = blm.make_report(y{given})"
        versions = {"bayeslm": __version__, "python": platform.python_version()}
        versions |= {name: version(name) for name in _LIBRARIES}
        listed = ", ".join(f"{name} {number}" for name, number in versions.items())
        blocks = [
            Code(code),
            f"The seed fixes every figure on one kind of machine, with {listed}.",
        ]
        findings = {"code": code, "seed": self._keywords["seed"], "versions": versions}
        return Section("reproduce", "To reproduce this", blocks, findings)


@on_its_device
def make_report(
    y: Any,
    *,
    period: float | Iterable[float] | str | None = "auto",
    exog: Any = None,
    max_breaks: int | None = None,
    min_duration: int | None = None,
    order: tuple[int, int] | None = None,
    garch: bool = False,
    draws: int = 1000,
    tune: int = 1000,
    seed: int | None = 0,
    progress: bool | None = None,
    device: Any = None,
    source: str | None = None,
) -> Report:
    """Is this long memory, breaks, or both? Run every method, and give a verdict.

    The verdict is that of `find_breaks`. The comparison by Bayes factors and the tests follow it.
    Warnings are not raised: each is shown in its section of the report.

    Parameters
    ----------
    y : list, array or pandas.Series
        The series, of 10 to 500,000 values. NaN is a gap. With more than a tenth missing, the
        verdict has no second opinions.
    period, exog
        As in `find_breaks`. The tests and the estimators of d take no regressors.
    max_breaks : int, optional
        The most breaks that the comparison tries. Default: 4, and more if the most fit best.
    order : (int, int), optional
        Its numbers of AR and MA terms. By default they are chosen from the data.
    min_duration, garch
        For the comparison, as in `ChangePointARFIMA`.
    draws, tune, seed, progress, device
        As in `ChangePointARFIMA.sample`. ``draws`` and ``tune`` are the comparison's: the verdict
        has the defaults of `find_breaks`.
    source : str, optional
        The Python expression that gives ``y``, shown in the code that reproduces the report.

    Returns
    -------
    Report
        A method that fails, or does not apply, says why in its section and stops no other.

    Examples
    --------
    >>> report = bayeslm.make_report(bayeslm.simulate_random_breaks(450, level={200: 3}))
    >>> kind = report.verdict.kind
    >>> report.save("report.html")
    """
    notes, given_y = list(getattr(y, "attrs", {}).get("notes", [])), y
    y = check_noisy(y, missing=True)
    if y.size > MAX_REPORT_LENGTH:
        raise ValueError(
            f"The series has {y.size:,} values, and a report takes at most {MAX_REPORT_LENGTH:,}. "
            "Aggregate it, or choose a part with --start and --end."
        )
    settings = Settings(draws, tune, seed=seed, progress=progress, device=device)
    check_run(placed(settings))
    structure: dict[str, Any] = {
        "min_duration": min_duration,
        "garch": arguments.check_flag("garch", garch),
    }
    if max_breaks is not None:
        arguments.check_count("max_breaks", max_breaks, 0)
    # A bad request is an error. Only a method that fails on this series is a failed section.
    if max_breaks is not None or min_duration is not None or order is not None:
        ChangePointARFIMA(y.dropna(), max_breaks or 0, order=order or (0, 0), **structure)
    check_run_size(range(1 + (4 if max_breaks is None else max_breaks)), y.size, settings)
    make_model = partial(RandomBreakARFIMA, given_y, period=period, exog=exog)
    model = None if exog is None and isinstance(period, str) and period == "auto" else make_model()

    def find() -> RandomBreakFit:
        return fit_model(
            model or make_model(), fitting_settings(seed=settings.seed, progress=progress)
        )

    seasons = period if model is None or isinstance(period, str) else model.periods or None
    terms: dict = {"order": order or "auto", "period": seasons, "exog": model and model.exog}
    compare = partial(classify, y, settings, max_breaks, **terms, **structure)
    outcomes = analyse(y, seasons, find, compare, settings)

    given = {"max_breaks": max_breaks, "order": order, **structure}
    keywords = {name: x for name, x in given.items() if x is not None and x is not False}
    if model is not None and not isinstance(period, str):
        keywords["period"] = model.periods or None
    keywords |= {"draws": settings.draws, "tune": settings.tune, "seed": settings.seed}
    y.attrs["notes"] = notes
    return Report(y, outcomes, keywords, source)

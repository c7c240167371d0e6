"""The parts of the report: what each shows, and the same findings as plain data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from bayeslm.data.display import formatted
from bayeslm.data.labels import label_text
from bayeslm.report.analyses import SPURIOUS_TESTS, TREND_TESTS, Outcomes
from bayeslm.report.classification import Classification
from bayeslm.report.verdict import format_probability

_TITLES = {
    "trend": "Trend",
    "trend_break": "Break in the trend",
    "unit_root": "Unit root",
    "memory": "The estimators of d",
    "check": "The predictive check",
    "breaks": "The change-point model",
    "garch": "The comparison with GARCH",
    "SSF_k": "The level-shift model",
}


class Note(str):
    """A paragraph that stands out."""


class Code(str):
    """Text to be typed."""


class Plot(NamedTuple):
    """A figure that is drawn only if the page is."""

    draw: Callable[[], Any]
    description: str


@dataclass
class Section:
    """A heading, what stands under it, and its findings by name."""

    key: str
    title: str
    blocks: list[Any] = field(default_factory=list)
    findings: dict[str, Any] = field(default_factory=dict)

    def add_status(self, outcomes: Outcomes, name: str, title: str | None = None) -> bool:
        """Record how a method ended, say why if it has no result, and return whether it has one."""
        outcome, methods = outcomes[name], self.findings.setdefault("methods", {})
        methods[name] = {"status": outcome.status, "reason": outcome.reason}
        if outcome.status != "done":
            what = "does not apply" if outcome.status == "skipped" else "failed"
            self.blocks.append(Note(f"{title or _TITLES[name]} {what}. {outcome.reason}"))
        return outcome.status == "done"

    def add_plot(self, draw: Callable[[], Any], description: str) -> None:
        self.blocks.append(Plot(draw, description))

    def add_table(self, name: str, table: pd.DataFrame, default: str = ".3f", **specs: str) -> None:
        """Show a table, and keep its rows."""
        self.findings[name] = table.reset_index().to_dict("records")
        self.blocks.append(formatted(table.map(_yes_or_no), default, **specs))

    def add_notes(self, texts: Sequence[str]) -> None:
        """Show warnings, and keep them."""
        known = self.findings.setdefault("notes", [])
        fresh = [text for text in dict.fromkeys(texts) if text not in known]
        known += fresh
        self.blocks += map(Note, fresh)


def _yes_or_no(value: Any) -> Any:
    return ("yes" if value else "no") if isinstance(value, bool) else value


def series_section(y: pd.Series, outcomes: Outcomes) -> Section:
    """The series with its breaks."""
    section = Section("series", "The series and its breaks")
    section.findings = {"name": y.name, "n_obs": y.size, "first": y.index[0], "last": y.index[-1]}
    section.add_notes(y.attrs.get("notes", []))
    if not section.add_status(outcomes, "breaks"):
        from bayeslm.plots.breaks import plot_series

        section.add_plot(lambda: plot_series(y), "The series")
        return section
    fit = outcomes["breaks"].result.fit
    section.add_plot(fit.plot, "The series, the mean of each regime, and the breaks")
    section.findings["breaks"] = fit.break_dates().to_dict("records")
    if fit.n_breaks:
        dates = fit.break_dates().drop(columns="position").map(label_text)
        section.blocks += [
            "The first date of each new regime, with a 95% interval:",
            dates.set_axis(pd.RangeIndex(1, fit.n_breaks + 1, name="break")),
        ]
    return section


def memory_section(outcomes: Outcomes) -> Section:
    """d with and without breaks."""
    section = Section("memory", "Memory, with and without breaks")
    section.blocks.append(
        "d is 0 when shocks fade fast, between 0 and 1 when they fade slowly, and 1 for a random "
        "walk. From 0.5 a series is not stationary. Breaks that are ignored push d up. Intervals "
        "hold 95%."
    )
    if section.add_status(outcomes, "breaks"):
        section.add_table("by_breaks", outcomes["breaks"].result.comparison.memory())
    if section.add_status(outcomes, "memory"):
        memory = outcomes["memory"].result
        section.blocks.append(
            "These estimators read the low frequencies alone. Only Hou and Perron's allows for "
            "shifts."
        )
        section.add_table("estimators", memory.summary()[["d", "se", "lower", "upper"]])
        section.add_plot(memory.plot, "The periodogram, and d by bandwidth and by estimator")
        section.add_notes(memory.notes)
    return section


def evidence_section(outcomes: Outcomes) -> Section:
    """The Bayes factors."""
    section = Section("bayes_factors", "Bayes factors")
    if not section.add_status(outcomes, "breaks"):
        return section
    result: Classification = outcomes["breaks"].result
    model = result.fit.model
    section.blocks.append(
        f"The model is {model.family}, with breaks in the mean and the variance at least "
        f"{model.min_duration} observations apart. log_ml is the log marginal likelihood, and "
        "log_bf the log Bayes factor against the best row. Here every row is equally likely "
        "beforehand."
    )
    section.add_table("by_breaks", result.comparison.summary(), ".2f", dic=".1f", probability=".3f")
    section.blocks += [
        "For the verdict, breaks are beforehand as likely as none, and d = 0 as likely as a free "
        "d:",
        result.probabilities.map(format_probability).to_frame(),
        *result.notes,
    ]
    section.findings |= {
        "model": model.family,
        "min_duration": model.min_duration,
        "probabilities": result.probabilities.to_dict(),
        "notes": list(result.notes),
    }
    if outcomes["garch"].status != "skipped" and section.add_status(outcomes, "garch"):
        log_bf = section.findings["garch_log_bf"] = outcomes["garch"].result
        section.blocks.append(
            "The residuals' volatility comes in clusters. GARCH with no break has a log Bayes "
            f"factor of {log_bf:.1f} against the best row, so it fits "
            f"{'better' if log_bf > 0 else 'worse'}."
        )
        section.add_notes(outcomes["garch"].warnings)
    return section


def spurious_section(outcomes: Outcomes) -> Section:
    """The level-shift model, and the tests against spurious memory."""
    section = Section("level_shifts", "Random level shifts, and tests against spurious memory")
    if section.add_status(outcomes, "SSF_k"):
        fit = outcomes["SSF_k"].result.fit
        section.blocks.append(
            "This model lets the level take a random step at any date, and keeps d below 0.5."
        )
        section.add_table("parameters", fit.summary().rename_axis("parameter"), ".4g")
        section.add_plot(fit.plot, "The series, its shifting level, and the chance of a shift")
    reasons = {outcomes["SSF_k"].reason}
    for name in SPURIOUS_TESTS[1:]:
        section.add_status(outcomes, name, f"The test {name}")
        if outcomes[name].reason and outcomes[name].reason in reasons:
            section.blocks.pop()  # once is enough
        reasons.add(outcomes[name].reason)
    lead = "The null of each test is true long memory, with no shifts."
    _add_tests(section, outcomes, SPURIOUS_TESTS, lead)
    return section


def trend_section(outcomes: Outcomes) -> Section:
    """Trend and unit-root tests."""
    section = Section("trends", "Trends and unit roots")
    for name in TREND_TESTS:
        if section.add_status(outcomes, name, f"The test of a {_TITLES[name].lower()}"):
            section.blocks.append(f"{_TITLES[name]}. {outcomes[name].result.verdict}")
    lead = "The two tests of the trend hold whatever the memory."
    _add_tests(section, outcomes, TREND_TESTS, lead)
    return section


def _add_tests(section: Section, outcomes: Outcomes, names: Sequence[str], lead: str) -> None:
    tests = {name: outcomes[name].result for name in names if outcomes[name].status == "done"}
    if tests:
        rows = [
            (x.name, x.stat, x.critical_values["5%"], x.pvalue, bool(x.rejects()))
            for x in tests.values()
        ]
        columns = ["name", "stat", "critical_5%", "pvalue", "rejects"]
        section.blocks.append(lead)
        section.add_table("tests", pd.DataFrame(rows, pd.Index(tests, name="test"), columns))
        for name, test in tests.items():
            notes = (*test.notes, *outcomes[name].warnings)
            section.add_notes([f"{test.name}: {note}" for note in notes])


def convergence_section(outcomes: Outcomes) -> Section:
    """Whether the samples can be trusted, and whether the model fits."""
    section = Section("convergence", "Convergence and fit")
    if not section.add_status(outcomes, "breaks"):
        return section
    comparison = outcomes["breaks"].result.comparison
    summaries = [fit.summary() for fit in comparison.fits.values()]
    table = {
        "largest_r_hat": [one["r_hat"].max() for one in summaries],
        "smallest_ess": [one["ess"].min() for one in summaries],
        "se_of_log_ml": comparison.table["se"],
    }
    section.blocks.append(
        "Chains start from random dates. They agree when R-hat is under 1.05, and the effective "
        "sample size should be over 100."
    )
    section.add_table("by_breaks", pd.DataFrame(table, comparison.table.index), smallest_ess=".0f")
    section.add_notes(comparison.notes)
    if section.add_status(outcomes, "check"):
        check = outcomes["check"].result
        section.findings["check_pvalues"] = check.pvalues.to_dict()
        section.blocks += [
            "The autocorrelations of the data, beside those of series drawn from the best model. "
            "A p under 0.05 shows something that the model lacks.",
            Plot(check.plot, "Observed and replicated autocorrelations"),
        ]
    return section

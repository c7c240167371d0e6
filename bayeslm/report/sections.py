"""The parts of the report: what each shows, and the same findings as plain data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from bayeslm.data.display import formatted
from bayeslm.data.labels import label_text
from bayeslm.report.analyses import SPURIOUS_TESTS, TREND_TESTS, Outcome
from bayeslm.report.verdict import chance
from bayeslm.report.weighing import Weighing

_TITLES = {
    "trend": "Trend",
    "trend_break": "Break in the trend",
    "unit_root": "Unit root",
    "memory": "The estimators of d",
    "check": "The predictive check",
    "breaks": "The change-point model",
}


class Note(str):
    """A paragraph that stands out."""


class Code(str):
    """Text to be typed."""


class Picture(NamedTuple):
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

    def has(self, found: dict[str, Outcome], name: str, title: str | None = None) -> bool:
        """Whether a method has a result. If not, the section says why."""
        outcome = found[name]
        self.findings.setdefault("methods", {})[name] = {
            "status": outcome.status,
            "reason": outcome.reason,
        }
        if outcome.status != "done":
            what = "does not apply" if outcome.status == "skipped" else "failed"
            self.blocks.append(Note(f"{title or _TITLES.get(name, name)} {what}. {outcome.reason}"))
        return outcome.status == "done"

    def table(self, name: str, table: pd.DataFrame, default: str = ".3f", **specs: str) -> None:
        """Show a table, and keep its rows."""
        self.findings[name] = table.reset_index().to_dict("records")
        self.blocks.append(formatted(table.map(_word), default, **specs))

    def notes(self, texts: Sequence[str]) -> None:
        """Show warnings, and keep them."""
        known = self.findings.setdefault("notes", [])
        fresh = [text for text in dict.fromkeys(texts) if text not in known]
        known += fresh
        self.blocks += map(Note, fresh)


def _word(value: Any) -> Any:
    return ("yes" if value else "no") if isinstance(value, bool) else value


def series_section(y: pd.Series, found: dict[str, Outcome]) -> Section:
    """The series with its breaks."""
    section = Section("series", "The series and its breaks")
    section.findings = {"name": y.name, "n_obs": y.size, "first": y.index[0], "last": y.index[-1]}
    section.notes(y.attrs.get("notes", []))
    if not section.has(found, "breaks"):
        from bayeslm.plots.breaks import plot_series

        section.blocks.append(Picture(lambda: plot_series(y), "The series"))
        return section
    fit = found["breaks"].result.fit
    section.blocks.append(Picture(fit.plot, "The series, the mean of each regime, and the breaks"))
    section.findings["breaks"] = fit.break_dates().to_dict("records")
    if fit.n_breaks:
        dates = fit.break_dates().drop(columns="position").map(label_text)
        section.blocks += [
            "The first date of each new regime, with a 95% interval:",
            dates.set_axis(pd.RangeIndex(1, fit.n_breaks + 1, name="break")),
        ]
    return section


def memory_section(found: dict[str, Outcome]) -> Section:
    """d with and without breaks."""
    section = Section("memory", "Memory, with and without breaks")
    section.blocks.append(
        "d is 0 when shocks fade fast, between 0 and 1 when they fade slowly, and 1 for a random "
        "walk. From 0.5 a series is not stationary. Breaks that are ignored push d up. Intervals "
        "hold 95%."
    )
    if section.has(found, "breaks"):
        section.table("by_breaks", found["breaks"].result.choice.memory())
    if section.has(found, "memory"):
        memory = found["memory"].result
        section.blocks.append(
            "These estimators read the low frequencies alone. Only Hou and Perron's allows for "
            "shifts."
        )
        section.table("estimators", memory.summary()[["d", "se", "lower", "upper"]])
        section.blocks.append(
            Picture(memory.plot, "The periodogram, and d by bandwidth and by estimator")
        )
        section.notes(memory.notes)
    return section


def evidence_section(found: dict[str, Outcome]) -> Section:
    """The Bayes factors."""
    section = Section("bayes_factors", "Bayes factors")
    if not section.has(found, "breaks"):
        return section
    weighing: Weighing = found["breaks"].result
    model = weighing.fit.model
    section.blocks.append(
        f"The model is {model.family}, with breaks in the mean and the variance at least "
        f"{model.min_duration} observations apart. log_ml is the log marginal likelihood, and "
        "log_bf the log Bayes factor against the best row. Here every row is equally likely "
        "beforehand."
    )
    section.table("by_breaks", weighing.choice.summary(), ".2f", dic=".1f", probability=".3f")
    section.blocks += [
        "For the verdict, breaks are beforehand as likely as none, and d = 0 as likely as a free "
        "d:",
        weighing.probabilities.map(chance).to_frame(),
        *weighing.notes,
    ]
    section.findings |= {
        "model": model.family,
        "min_duration": model.min_duration,
        "probabilities": weighing.probabilities.to_dict(),
        "notes": list(weighing.notes),
    }
    if found["garch"].status != "skipped" and section.has(
        found, "garch", "The comparison with GARCH"
    ):
        log_bf = section.findings["garch_log_bf"] = found["garch"].result
        section.blocks.append(
            "The residuals' volatility comes in clusters. GARCH with no break has a log Bayes "
            f"factor of {log_bf:.1f} against the best row, so it fits "
            f"{'better' if log_bf > 0 else 'worse'}."
        )
        section.notes(found["garch"].warnings)
    return section


def spurious_section(found: dict[str, Outcome]) -> Section:
    """The level-shift model, and the tests against spurious memory."""
    section = Section("level_shifts", "Random level shifts, and tests against spurious memory")
    if section.has(found, "SSF_k", "The level-shift model"):
        fit = found["SSF_k"].result.fit
        section.blocks.append(
            "This model lets the level take a random step at any date, and keeps d below 0.5."
        )
        section.table("parameters", fit.summary().rename_axis("parameter"), ".4g")
        section.blocks.append(
            Picture(fit.plot, "The series, its shifting level, and the chance of a shift")
        )
    said = {found["SSF_k"].reason}
    for name in SPURIOUS_TESTS[1:]:
        section.has(found, name, f"The test {name}")
        if found[name].reason and found[name].reason in said:
            section.blocks.pop()  # once is enough
        said.add(found[name].reason)
    _tests(
        section, found, SPURIOUS_TESTS, "The null of each test is true long memory, with no shifts."
    )
    return section


def trend_section(found: dict[str, Outcome]) -> Section:
    """Trend and unit-root tests."""
    section = Section("trends", "Trends and unit roots")
    for name in TREND_TESTS:
        if section.has(found, name, f"The test of a {_TITLES[name].lower()}"):
            section.blocks.append(f"{_TITLES[name]}. {found[name].result.verdict}")
    _tests(section, found, TREND_TESTS, "The two tests of the trend hold whatever the memory.")
    return section


def _tests(section: Section, found: dict[str, Outcome], names: Sequence[str], lead: str) -> None:
    tests = {name: found[name].result for name in names if found[name].status == "done"}
    if tests:
        rows = [
            (x.name, x.stat, x.critical_values["5%"], x.pvalue, bool(x.rejects()))
            for x in tests.values()
        ]
        columns = ["name", "stat", "critical_5%", "pvalue", "rejects"]
        section.blocks.append(lead)
        section.table("tests", pd.DataFrame(rows, pd.Index(tests, name="test"), columns))
        for name, test in tests.items():
            section.notes([f"{test.name}: {x}" for x in (*test.notes, *found[name].warnings)])


def convergence_section(found: dict[str, Outcome]) -> Section:
    """Whether the samples can be trusted, and whether the model fits."""
    section = Section("convergence", "Convergence and fit")
    if not section.has(found, "breaks"):
        return section
    choice = found["breaks"].result.choice
    summaries = [fit.summary() for fit in choice.fits.values()]
    table = {
        "largest_r_hat": [one["r_hat"].max() for one in summaries],
        "smallest_ess": [one["ess"].min() for one in summaries],
        "se_of_log_ml": choice.table["se"],
    }
    section.blocks.append(
        "Chains start from random dates. They agree when R-hat is under 1.05, and the effective "
        "sample size should be over 100."
    )
    section.table("by_breaks", pd.DataFrame(table, choice.table.index), smallest_ess=".0f")
    section.notes(choice.notes)
    if section.has(found, "check"):
        check = found["check"].result
        section.findings["check_pvalues"] = check.pvalues.to_dict()
        section.blocks += [
            "The autocorrelations of the data, beside those of series drawn from the best model. "
            "A p under 0.05 shows something that the model lacks.",
            Picture(check.plot, "Observed and replicated autocorrelations"),
        ]
    return section

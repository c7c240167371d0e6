"""The second opinions of the report: what each section shows, and its findings as plain data."""

from collections.abc import Iterator, Sequence

import pandas as pd

from bayeslm.data.display import percent, plural
from bayeslm.data.labels import label_text
from bayeslm.randombreak.verdict import Verdict
from bayeslm.report.analyses import SPURIOUS_TESTS, TREND_TESTS, Outcomes
from bayeslm.report.blocks import TITLES, Items, Plot, Section
from bayeslm.report.classification import Classification
from bayeslm.studies.breaks import at_the_limit


def opinions_section(verdict: Verdict, outcomes: Outcomes) -> Section:
    """Where the methods of the later sections differ from the verdict."""
    section = Section("opinions", "Second opinions")
    lead = "The rest of this page asks the same question by other methods, which assume more."
    if "find_breaks" not in outcomes or outcomes["find_breaks"].result is None:
        section.blocks += [lead, Items(verdict.disagreements)]
        return section
    if outcomes["find_breaks"].result.model.n_missing:
        lead += " They close up the gaps."
    lead += (
        " They differ here:" if verdict.disagreements else " None of them contradicts the verdict."
    )
    section.blocks += [lead, Items(verdict.disagreements)]
    return section


def memory_section(outcomes: Outcomes) -> Section:
    """d with and without breaks."""
    section = Section("memory", "Other estimates of the memory")
    section.blocks.append(
        "Breaks, trends and seasons that are ignored push d up. First is the change-point model's "
        "d for each number of breaks. Intervals hold 95%."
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
    section = Section("bayes_factors", "The comparison by Bayes factors")
    if not section.add_status(outcomes, "breaks"):
        return section
    result: Classification = outcomes["breaks"].result
    model = result.fit.model
    section.blocks.append(
        f"This is Nonejad's (2013) method. Its model is {model.family}, with normal shocks around "
        f"a flat mean, and breaks in the mean and the variance at least {model.min_duration} "
        "observations apart. --max-breaks, --min-duration, --order and --garch govern this "
        "comparison, and not the verdict. log_ml is the log marginal likelihood, and log_bf the "
        "log Bayes factor against the best row. Every row is equally likely beforehand."
    )
    section.add_table("by_breaks", result.comparison.summary(), ".2f", dic=".1f", probability=".3f")
    dates = result.fit.break_dates()
    if result.fit.n_breaks:
        section.blocks += [
            "The first date of each new regime, with a 95% interval:",
            dates.drop(columns="position")
            .map(label_text)
            .set_axis(pd.RangeIndex(1, len(dates) + 1, name="break")),
        ]
    section.blocks += [
        "If breaks are beforehand as likely as none, and d = 0 as likely as a free d, this model "
        "answers:",
        result.probabilities.map(percent).to_frame(),
        *result.notes,
    ]
    section.findings |= {
        "model": model.family,
        "min_duration": model.min_duration,
        "probabilities": result.probabilities.to_dict(),
        "notes": list(result.notes),
        "breaks": dates.to_dict("records"),
    }
    section.add_notes(list(_limits(result)))
    if outcomes["garch"].status != "skipped" and section.add_status(outcomes, "garch"):
        log_bf = section.findings["garch_log_bf"] = outcomes["garch"].result
        section.blocks.append(
            "The residuals' volatility comes in clusters. GARCH with no break has a log Bayes "
            f"factor of {log_bf:.1f} against the best row, so it fits "
            f"{'better' if log_bf > 0 else 'worse'}."
        )
        section.add_notes(outcomes["garch"].warnings)
    return section


def _limits(result: Classification) -> Iterator[str]:
    fit = result.fit
    if at_the_limit(fit, result.max_breaks):
        yield (
            f"More than {plural(fit.n_breaks, 'break')} were not tried, and may fit better: raise "
            "--max-breaks."
        )
    if result.max_breaks == 0:
        yield "Breaks can pass for memory, and none was allowed: raise --max-breaks."
    if result.comparison._sampling_notes():
        yield "Some of these fits have warnings: see Convergence and fit."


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
        if section.add_status(outcomes, name, f"The test of a {TITLES[name].lower()}"):
            section.blocks.append(f"{TITLES[name]}. {outcomes[name].result.verdict}")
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
    section.blocks.append(
        "Chains start far apart. They agree when R-hat is under 1.05, and the effective sample "
        "size (ess) should be over 100."
    )
    if "find_breaks" in outcomes and (fit := outcomes["find_breaks"].result) is not None:
        section.blocks.append(f"The verdict's fit. {fit._how_it_ran()}")
        section.findings["method"] = fit.method
        if fit.method == "mcmc":
            section.add_table("verdict", fit._agreement.table.rename_axis("parameter"), ess=".0f")
    if not section.add_status(outcomes, "breaks"):
        return section
    comparison = outcomes["breaks"].result.comparison
    summaries = [fit.summary() for fit in comparison.fits.values()]
    table = {
        "largest_r_hat": [one["r_hat"].max() for one in summaries],
        "smallest_ess": [one["ess"].min() for one in summaries],
        "se_of_log_ml": comparison.table["se"],
    }
    section.blocks.append("The comparison by Bayes factors:")
    section.add_table("by_breaks", pd.DataFrame(table, comparison.table.index), smallest_ess=".0f")
    section.add_notes(comparison._sampling_notes())
    if section.add_status(outcomes, "check"):
        check = outcomes["check"].result
        section.findings["check_pvalues"] = check.pvalues.to_dict()
        section.blocks += [
            "The autocorrelations of the data, beside those of series drawn from its best model. "
            "A p under 0.05 shows something that this model lacks.",
            Plot(check.plot, "Observed and replicated autocorrelations"),
        ]
    return section

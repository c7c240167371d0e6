"""The sections of the report: what each shows, and its findings as plain data."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayeslm.data.display import formatted, join_names, listed, percent, plural, three_digits
from bayeslm.data.labels import label_text
from bayeslm.randombreak.fit import RandomBreakFit
from bayeslm.randombreak.verdict import Verdict
from bayeslm.report.analyses import SPURIOUS_TESTS, TREND_TESTS, Outcomes, attempt
from bayeslm.report.classification import Classification
from bayeslm.report.page import TITLES, Items, Note, Plot, Section
from bayeslm.studies.breaks import at_the_limit

_LEAST_STEPS, _MOST_STEPS = 12, 60
_FORECAST_LEVEL = 0.9  # that of the fan chart's widest band
_PARTS = {
    "long_memory": "long memory (d above 0)",
    "unit_root": "d exactly 1",
    "trend": "a trend from the start",
    "season": "a season",
    "heavy_tails": "heavy tails",
    "clustering": "clustered volatility",
}


def series_section(y: pd.Series, outcomes: Outcomes) -> Section:
    """The series with its local level and its breaks."""
    from bayeslm.plots.breaks import plot_series

    section = Section("series", "The series and its breaks")
    section.findings = {
        "name": y.name,
        "n_obs": y.count(),
        "first": y.index[0],
        "last": y.index[-1],
    }
    other = outcomes["breaks"]
    section.findings["methods"] = {"breaks": {"status": other.status, "reason": other.reason}}
    if section.add_status(outcomes, "find_breaks"):
        fit = outcomes["find_breaks"].result
        section.add_plot(
            partial(fit.plot, components=False),
            "The series, its local level and its breaks",
        )
        _add_events(section, fit)
    else:
        section.add_plot(lambda: plot_series(y), "The series")
    section.add_notes(y.attrs.get("notes", []))
    return section


def _add_events(section: Section, fit: RandomBreakFit) -> None:
    breaks, outliers = fit.break_dates(), fit.outliers()
    section.findings |= {
        "n_missing": fit.model.n_missing,
        "breaks": breaks.to_dict("records"),
        "outliers": outliers.to_dict("records"),
    }
    if len(breaks):
        dates = breaks[["date", "lower", "upper"]].map(label_text)
        sizes = breaks[["size", "size_lower", "size_upper"]].map(three_digits)
        shown = {
            "break in": breaks["kind"] + (", " + breaks["term"]).where(breaks["term"] != "", ""),
            "from": dates["date"],
            "probability": breaks["probability"].map(percent),
            "size": sizes["size"],
            "date, 95% interval": dates["lower"] + " to " + dates["upper"],
            "size, 95% interval": sizes["size_lower"] + " to " + sizes["size_upper"],
        }
        section.blocks += [
            pd.DataFrame(shown).set_index("break in"),
            "A break's date is the first of its new regime. The size of a change of slope is per "
            "observation, that of a coefficient is per unit of its regressor, and that of a change "
            "of variance is the new standard deviation over the old.",
        ]
    if len(outliers):
        dates = join_names(map(label_text, outliers["date"]))
        section.blocks.append(f"{plural(len(outliers), 'outlier')}: {dates}.")


def components_section(fit: RandomBreakFit) -> Section:
    """The parts of the series, and the probability of each."""
    section, model = Section("components", "What the series is made of"), fit.model
    section.add_plot(fit.plot_components, "The components by date")
    parts, summary = fit.probabilities, pd.DataFrame(fit.summary())
    shown = [name for name in _PARTS if name != "season" or model.periods]
    periods = listed([f"{x:.5g}" for x in model.periods])
    section.blocks += [
        "The memory d is that of the noise. It is 0 when shocks fade fast, between 0 and 1 when "
        "they fade slowly, and 1 for a random walk. "
        + (f"Seasons of {periods} observations were tried." if periods else "No season was tried.")
        + " --period and --exog govern this model.",
        parts[shown].rename(_PARTS).map(percent).rename_axis("part").to_frame(),
    ]
    section.findings = {
        "probabilities": parts.to_dict(),
        "periods": model.periods,
        "parameters": summary.to_dict("index"),
    }
    if model.exog.size:
        effects = summary.loc[[f"beta[{x}]" for x in model.exog], ["mean", "lower", "upper"]]
        section.blocks.append("The effect of one unit of each regressor, with a 95% interval:")
        section.add_table(
            "regressors", effects.set_axis(model.exog.columns.rename("regressor")), ".3g"
        )
    return section


def forecast_section(fit: RandomBreakFit) -> Section:
    """A fan chart: over a season if that is short, or else a twentieth of the series."""
    section, model = Section("forecast", "A forecast"), fit.model
    reach = max([fit.n_obs / 20, *(x for x in model.periods if x <= _MOST_STEPS)])
    steps = int(np.clip(np.ceil(reach), _LEAST_STEPS, _MOST_STEPS))
    exog = model.exog.to_numpy()[[-1] * steps] if model.exog.size else None
    made = attempt(partial(fit.forecast, steps, _FORECAST_LEVEL, exog))
    if made.result is None:
        section.blocks.append(Note(f"No forecast could be made. {made.reason}"))
        return section
    section.add_plot(partial(fit.plot_forecast, steps, exog=exog), "A fan chart of the forecast")
    table = made.result.rename_axis("date")
    section.findings = {"level": _FORECAST_LEVEL, "values": table.reset_index().to_dict("records")}
    shown = table.iloc[[0, steps // 2 - 1, -1]]
    digits = max(2 - int(np.floor(np.log10(shown["upper"].iloc[0] - shown["lower"].iloc[0]))), 0)
    text = "The intervals allow for new breaks, outliers and changing volatility. These hold 90%."
    if exog is not None:
        text += " The regressors are held at their last values."
    section.blocks += [text, formatted(shown.rename(label_text), f"z,.{digits}f")]
    return section


def opinions_section(verdict: Verdict, outcomes: Outcomes) -> Section:
    """Where the methods of the later sections differ from the verdict."""
    section = Section("opinions", "Second opinions")
    lead = "The rest of this page asks the same question by other methods, which assume more."
    if verdict.disagreements:
        lead += " They differ here:"
    elif outcomes["find_breaks"].result is not None:
        lead += " None of them contradicts the verdict."
    section.blocks += [lead, Items(verdict.disagreements)]
    return section


def memory_section(outcomes: Outcomes) -> Section:
    """d with and without breaks."""
    section = Section("memory", "Other estimates of the memory")
    section.blocks.append(
        "Breaks that are ignored push d up. First is the change-point model's "
        "d for each number of breaks. Intervals hold 95%."
    )
    if section.add_status(outcomes, "breaks"):
        section.add_table("by_breaks", outcomes["breaks"].result.comparison.memory())
    if section.add_status(outcomes, "memory"):
        memory = outcomes["memory"].result
        section.blocks.append(
            "These estimators read the low frequencies alone. Only Hou and Perron's allows for "
            f"shifts. {memory.chosen}"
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
        f"This is Nonejad's (2013) method. Its model is {model.family}, with breaks in "
        f"the mean and the variance at least {model.min_duration} observations apart. "
        f"{result.comparison.chosen} --max-breaks, --min-duration, --order and --garch govern this "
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
    ]
    section.findings |= {
        "model": model.family,
        "min_duration": model.min_duration,
        "probabilities": result.probabilities.to_dict(),
        "chosen": result.comparison.chosen,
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
    if result.comparison.sampling_notes:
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
        for chosen in dict.fromkeys(x.chosen for x in tests.values()):
            own = [name for name, x in tests.items() if x.chosen == chosen]
            section.blocks.append(f"For {listed(own)}. {chosen}")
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
    if (fit := outcomes["find_breaks"].result) is not None:
        section.blocks.append(f"The verdict's fit. {fit.provenance}")
        section.findings["method"] = fit.method
        if fit.method == "mcmc":
            section.add_table("verdict", fit.convergence.rename_axis("parameter"), ess=".0f")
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
    section.add_notes(comparison.sampling_notes)
    if section.add_status(outcomes, "check"):
        check = outcomes["check"].result
        section.findings["check_pvalues"] = check.pvalues.to_dict()
        section.blocks += [
            "The autocorrelations of the data, beside those of series drawn from its best model. "
            "A p under 0.05 shows something that this model lacks.",
            Plot(check.plot, "Observed and replicated autocorrelations"),
        ]
    return section

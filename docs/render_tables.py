"""The manual's tables, made from benchmarks/results/ when it is built.

A page that starts with "render_macros: true" shows one by, for example, ``{{ calibration() }}``.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

RESULTS = Path(__file__).resolve().parents[1] / "benchmarks" / "results"
MACROS: list[Callable[..., str]] = []

DESIGNS = {
    "M1": "M1: mean",
    "M2": "M2: d",
    "M3": "M3: variance",
    "M4": "M4: mean and d",
    "M5": "M5: mean and variance",
    "M6": "M6: all three",
}
CONTAMINATIONS = {
    1: "1: no shifts",
    2: "2: level shifts",
    3: "3: stationary shifts",
    4: "4: monotonic trend",
    5: "5: sine wave",
    6: "6: Markov switching",
    7: "7: switching GARCH",
}


def define_env(env: Any) -> None:
    """Offer the macros to the pages. Zensical calls this."""
    for function in MACROS:
        env.macro(function)


def macro(function: Callable[..., str]) -> Callable[..., str]:
    """Let the pages call this function."""
    MACROS.append(function)
    return function


def read(name: str) -> pd.DataFrame:
    """What a benchmark wrote."""
    return pd.read_csv(RESULTS / f"{name}.csv")


def markdown(rows: pd.DataFrame, columns: dict[str, str]) -> str:
    """A table. ``columns`` maps each heading to a format string, which a row fills in."""
    if rows.empty:
        raise ValueError(f"The table of {', '.join(columns)} has no rows.")
    body = [[cell.format_map(row) for cell in columns.values()] for row in rows.to_dict("records")]
    lines = [list(columns), ["---"] * len(columns), *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def listed(form: str) -> Callable[[pd.Series], str]:
    """Join the values of a group of rows in one cell."""
    return lambda values: ", ".join(format(x, form) for x in values)


def span(values: pd.Series) -> str:
    """The range of some rates."""
    return f"{values.min():.3f} to {values.max():.3f}"


def with_commas(words: pd.Series) -> pd.Series:
    """Lists that a benchmark wrote with spaces."""
    return words.fillna("").str.replace(" ", ", ")


@macro
def figure(name: str, column: str, form: str, where: str | None = None) -> str:
    """One number for a sentence: that of the only row, or of the only one that ``where`` picks."""
    rows = read(name)
    return format((rows.query(where) if where else rows)[column].item(), form)


@macro
def agreeing(name: str) -> str:
    """How many cells of a study agree with the paper's."""
    missed = read(name)["missed"]
    return f"{(~missed).sum()} of the {missed.size}"


@macro
def designs() -> str:
    rows = read("random_breaks_designs")
    memory = rows["d"].map("{:z.2f}".format) + rows["true d"].map(" ({:g})".format)
    columns = {
        "Design": "{design}",
        "`find_breaks`": "{ours:.0%}",
        "Rbeast": "{Rbeast:.0%}",
        "ruptures": "{ruptures:.0%}",
        "Mean d (true)": "{memory}",
        "Coverage at 1 and 12 steps": "{covered 1:.0%}, {covered 12:.0%}",
        "Sampled": "{sampled:.0%}",
        "Seconds, and Rbeast's": "{seconds:.3f}, {Rbeast seconds:.3f}",
    }
    return markdown(rows.assign(memory=memory.mask(rows["design"] == "All", "")), columns)


def by_source(name: str) -> pd.DataFrame:
    """The results on the designs, and then those on series from the prior."""
    sources = {"designs": "The designs", "prior": "The prior"}
    return pd.concat(read(f"{name}_{x}").assign(source=text) for x, text in sources.items())


@macro
def reliability() -> str:
    columns = {
        "Series from": "{source}",
        "Breaks": "{breaks}",
        "Mean probability": "{stated:.2f}",
        "Share that is real": "{real:.2f}",
    }
    return markdown(by_source("random_breaks_reliability"), columns)


@macro
def intervals() -> str:
    columns = {
        "Series from": "{source}",
        "Series": "{series}",
        "Sampled": "{sampled:.0%}",
        "Dates covered": "{date:.0%}",
        "Sizes covered": "{size:.0%}",
        "d covered": "{d:.0%}",
    }
    return markdown(by_source("random_breaks_intervals"), columns)


@macro
def least_rank_pvalue() -> str:
    rows = read("random_breaks_ranks")
    return f"The smallest of the {len(rows)} p-values is {rows['pvalue'].min():.3f}"


@macro
def turing() -> str:
    rows = read("random_breaks_turing")
    means, sampled = rows.mean(numeric_only=True), (rows["method"] == "mcmc").sum()
    return (
        f"On {len(rows)} of its series, of which {sampled} go to the sampler, the mean cover is "
        "{cover:.3f} ({release cover:.3f}) and the mean F1 score {f1:.3f} ({release f1:.3f})"
    ).format_map(means)


@macro
def random_break_speed() -> str:
    columns = {
        "T": "{T:,}",
        "Seconds": "{seconds:.2f}",
        "Megabytes": "{MB:.0f}",
        "The shift alone is found in": "{found} of {series}",
    }
    return markdown(read("random_breaks_speed"), columns)


@macro
def longest_calls() -> str:
    columns = {"Series": "{series}", "Method": "`{method}`", "Seconds": "{seconds:.1f}"}
    return markdown(read("random_breaks_longest"), columns)


@macro
def waiting() -> str:
    rows = read("waiting")
    spread = rows.apply(" ({0[min]:.2f} to {0[max]:.2f})".format, axis=1).where(
        rows["rounds"] > 1, ""
    )
    columns = {
        "Work": "{work}",
        "Seconds": "{ours:.3g}",
        "Beside": "{beside}",
        "Its seconds": "{theirs:.3g}",
        "Its time over ours": "{median:.2f}{spread}",
        "Rounds": "{rounds}",
    }
    return markdown(rows.assign(spread=spread), columns)


@macro
def waiting_tests() -> str:
    columns = {
        "Test": "`{test}`",
        "First call, in seconds": "{first:.1f} ({first before:.1f})",
        "Later calls, in seconds": "{later:.3f} ({later before:.3f})",
    }
    return markdown(read("waiting_tests"), columns)


@macro
def waiting_stages() -> str:
    names = {"comparison": "`compare_breaks`, T = 456", "finding": "`find_breaks` by MCMC, T = 600"}
    stages = {
        x.capitalize(): f"{{{x}:.1f}}" for x in ("imports", "tracing", "compiling", "running")
    }
    rows = read("waiting_stages").replace({"work": names})
    return markdown(rows, {"Work": "{work}", **stages, "Programs": "{programs}"})


@macro
def waiting_sweeps() -> str:
    columns = {
        "Sampler": "{model}",
        "Milliseconds": "{ms:.2f}",
        "Calls of the transform": "{ffts:.0f}",
        "Milliseconds to transform one row": "{fft ms:.3f}",
        "All operations": "{operations:,.0f}",
    }
    return markdown(read("waiting_sweeps"), columns)


@macro
def real_breaks() -> str:
    columns = {
        "Series": "{series}",
        "Breaks, with their probabilities": "{breaks} ({release breaks})",
        "d": "{d:z.2f}",
        "Probability of long memory": "{long_memory:.2f} ({release long_memory:.2f})",
        "Seconds": "{seconds:.2f} ({release seconds:.0f})",
    }
    rows = read("random_breaks_real").fillna({"breaks": "None", "release breaks": "None"})
    return markdown(rows, columns)


@macro
def calibration() -> str:
    names = {
        "mean-variance": "Three breaks in the mean and variance, T = 1000",
        "all": "Two in all parameters, T = 250",
        "truncation": "Two, with a sampled truncation lag, T = 500",
        "arma": "Two, with ARMA(1, 1) terms, T = 250",
        "garch": "Two, with GARCH, T = 125",
    }
    rows = pd.concat([read("calibration"), read("calibration_truncation")])
    rows = rows.rename(columns={"r_hat_over_1.05": "unconverged"}).replace({"model": names})
    columns = {
        "Model": "{model}",
        "Series": "{replications}",
        "Quantities ranked": "{quantities}",
        "Smallest p-value (adjusted)": "{least_pvalue:.3f} ({bonferroni:.2f})",
        "Coverage of the dates' 90% intervals": "{dates_covered:.1%}",
        "Fits with R-hat over 1.05": "{unconverged}",
    }
    return markdown(rows, columns)


@macro
def nonejad_selection() -> str:
    defaults = read("nonejad_defaults")
    rows = read("nonejad_table3").merge(defaults, on=["model", "n_breaks"], suffixes=("", "_own"))
    rates = {
        "Paper": "printed",
        "Paper's settings": "ours",
        'The same, with `break_prior="nonejad"`': "unnormalised",
        "The same, by DIC": "dic",
        "Our defaults": "ours_own",
        "Our defaults, by DIC": "dic_own",
    }
    percent = 100 * rows.set_index("model")[list(rates.values())]
    table = percent.groupby("model").agg(listed(".0f")).rename(DESIGNS)
    table.loc["Average"] = percent.mean().map("{:.1f}".format)
    cells = {heading: f"{{{name}}}" for heading, name in rates.items()}
    return markdown(table.reset_index(), {"What breaks": "{model}"} | cells)


@macro
def nonejad_dic() -> str:
    percent = 100 * read("nonejad_table6").set_index("model")[["printed", "summed", "given"]]
    table = percent.groupby("model").agg(listed(".0f")).rename(DESIGNS)
    table["printed"] = table["printed"].str.replace("nan", "?")
    columns = {
        "What breaks": "{model}",
        "Paper": "{printed}",
        '`dic("summed")`': "{summed}",
        "`dic()`": "{given}",
    }
    return markdown(table.reset_index(), columns)


@macro
def nonejad_lengths() -> str:
    rows = read("nonejad_table8").replace({"model": DESIGNS}).set_index(["model", "n_breaks"])
    percent = 100 * rows[["printed", "ours", "unnormalised", "dic"]]
    columns = {
        "What breaks": "{model}",
        "Breaks": "{n_breaks}",
        "Paper": "{printed}",
        "Ours": "{ours}",
        '`break_prior="nonejad"`': "{unnormalised}",
        "By DIC": "{dic}",
    }
    return markdown(percent.groupby(level=[0, 1]).agg(listed(".0f")).reset_index(), columns)


@macro
def nonejad_estimates() -> str:
    rows = read("nonejad_table5").query("n_obs == 1000")
    rows[["parameter", "measure"]] = rows["quantity"].str.split(expand=True)
    means, errors = rows.query("measure == 'mean'"), rows.query("measure == 'rmse'")
    columns = {
        "Parameter": "`{parameter}`",
        "Mean, paper": "{printed:.3f}",
        "Mean, ours": "{ours:.3f}",
        "RMSE, paper": "{printed_rmse:.3f}",
        "RMSE, ours": "{ours_rmse:.3f}",
    }
    return markdown(means.merge(errors, on="parameter", suffixes=("", "_rmse")), columns)


@macro
def nonejad_dates() -> str:
    table = read("nonejad_table7").groupby("model")[["printed", "ours"]].agg(listed(".2f"))
    # The fourth break is the same change of regime as the second.
    known = read("departures_dating").query("filter == 'ours'").groupby("model")["mean_error"]
    table["known"] = known.agg(lambda errors: listed(".2f")(errors.iloc[[0, 1, 2, 1]]))
    columns = {
        "What breaks": "{model}",
        "Paper": "{printed}",
        "Ours": "{ours}",
        "With all parameters known": "{known}",
    }
    return markdown(table.rename(DESIGNS).reset_index(), columns)


@macro
def sizes() -> str:
    rows = read("sizes")
    text = (100 * rows["size"]).map("{:.1f}".format)
    marked = "**" + text + "**" + (100 * rows["noted"]).map(" ({:.0f})".format)
    past = rows["test"].eq("Trend") & ~rows["noise"].str.contains("zero")
    rows = rows.assign(
        cell=text.mask(rows["missed"], marked),
        d=rows["noise"].str.extract(r"d=(\S+)")[0]
        + past.map({True: ", long past", False: ""})
        + rows["effect"].map({"none": "", "broken trend": ", with a break"}),
        shocks=rows["noise"].str.extract(r"(ar|t\(5\))")[0].fillna("plain"),
    )
    table = rows.pivot_table("cell", ["test", "d"], "shocks", ", ".join, "", sort=False)
    order = rows[["test", "d"]].drop_duplicates()
    order = order.sort_values("test", key=lambda x: pd.Series(pd.factorize(x)[0]), kind="stable")
    columns = {
        "Test": "{test}",
        "d": "{d}",
        "Gaussian": "{plain}",
        "With AR(0.5)": "{ar}",
        "t(5) shocks": "{t(5)}",
    }
    return markdown(order.join(table, on=["test", "d"]), columns)


@macro
def powers() -> str:
    rows = read("powers")
    pairs = (100 * rows["before"]).map("{:.0f} to ".format) + (100 * rows["now"]).map(
        "{:.0f}".format
    )
    rows = rows.assign(
        pair=pairs.mask(rows["missed"], "**" + pairs + "**") + rows["series"].map(" ({})".format),
        noise=rows["noise"].str.removesuffix(" zero").str.replace(" ", ", "),
        effect=rows["effect"].replace("none", "d below 1"),
    )
    keys = ["test", "noise", "effect"]
    table = rows.pivot(index=keys, columns="T", values="pair").fillna("Not run").add_prefix("T")
    columns = {
        "Test": "{test}",
        "Noise": "{noise}",
        "Alternative": "{effect}",
        "T = 250, in %": "{T250}",
        "T = 1000, in %": "{T1000}",
    }
    return markdown(rows[keys].drop_duplicates().join(table, on=keys), columns)


@macro
def xu_perron_sizes() -> str:
    rows = read("xu_perron").query("table == 1 and test == 'ELW'")
    table = rows.groupby("T")[["paper", "ours", "normal limit"]].agg(span)
    table["bootstrap"] = read("xu_perron_bootstrap").groupby("T")["ours"].agg(span)
    columns = {
        "T": "{T}",
        "Paper": "{paper}",
        "Ours": "{ours}",
        "Ours, with the paper's normal critical values": "{normal limit}",
        "Ours, with `bootstrap=99`": "{bootstrap}",
    }
    return markdown(table.fillna("Not run").reset_index(), columns)


@macro
def xu_perron_cause() -> str:
    sizes = read("xu_perron_cause").drop(columns="d").agg(span)
    return (
        f"With the true d, the size is {sizes['known']}. With an unbiased error in d as large as "
        f"the estimator's, it is {sizes['unrelated, unbiased']}."
    )


@macro
def xu_perron_gaps() -> str:
    rows = read("xu_perron").query("missed")
    rows["test"] = rows["test"].map({"ELW": "Xu-Perron", "MU": "Perron-Yabu", "UB": "Perron-Yabu"})
    groups = rows.groupby(["test", "noise"])
    table = groups[["paper", "ours"]].agg(lambda x: span(x) if x.size > 1 else f"{x.item():.3f}")
    columns = {
        "Test": "{test}",
        "Noise": "{noise}",
        "Results": "{cells}",
        "Paper": "{paper}",
        "Ours": "{ours}",
    }
    return markdown(table.assign(cells=groups.size()).reset_index(), columns)


@macro
def chang_perron_gaps() -> str:
    rows = read("chang_perron").query("missed")
    columns = {
        "Table": "{table}",
        "T": "{T}",
        "AR coefficient": "{ar}",
        "`dating`": "{dating}",
        "True d": "{d:g}",
        "Paper": "{paper:.3f}",
        "Ours": "{ours:.3f} ({error:.3f})",
    }
    return markdown(rows.astype({"ar": object}).fillna({"ar": "No AR term"}), columns)


@macro
def chang_perron_dates() -> str:
    columns = {"Country": "{country}", "Paper": "{paper}", "Ours": "{ours}"}
    return markdown(read("chang_perron_dates"), columns)


@macro
def chang_perron_bootstrap() -> str:
    rows = read("chang_perron_bootstrap")
    columns = {
        "Test": "`{test}`",
        "Trend as in the paper's table": "{trend of table}",
        "d": "{d:g}",
        "AR coefficient": "{ar:g}",
        "Arguments": "{settings}",
        "With the limit": "{limit:.2f}",
        "With `bootstrap=99`": "{ours:.2f}",
    }
    settings = rows["settings"].fillna("").str.replace(r" (?=\w+=)", ", ", regex=True)
    return markdown(rows.assign(settings=settings), columns)


@macro
def delle_monache() -> str:
    rows = read("delle_monache").query("column in ('SSF_k', 'd')")
    pairs = rows["paper"].map("{:.3f}, ".format) + rows["ours"].map("{:.3f}".format)
    rows["pair"] = pairs.mask(rows["missed"], "**" + pairs + "**")
    rows["column"] += rows["noise"].str.contains("ar=").map({True: " ar", False: ""})
    table = rows.pivot(index=["table", "T"], columns="column", values="pair").fillna("Not run")
    columns = {
        "Table": "{table}",
        "T": "{T}",
        "Rejection rate": "{SSF_k}",
        "Mean estimate of d": "{d}",
        "Rejection rate, AR 0.5": "{SSF_k ar}",
        "Mean estimate of d, AR 0.5": "{d ar}",
    }
    return markdown(table.rename(CONTAMINATIONS, level="table").reset_index(), columns)


@macro
def delle_monache_bias() -> str:
    columns = {
        "Noise": "{noise}",
        "T": "{T}",
        "Bias (standard error)": "{bias:z.3f} ({error:.3f})",
        "With `min_gain=0`": "{plain:z.3f}",
        "With shifts ruled out": "{calm:z.3f}",
        "Series given shifts": "{shifts:.0%}",
    }
    return markdown(read("delle_monache_bias"), columns)


@macro
def delle_monache_other_tests() -> str:
    rows = read("delle_monache").query("column not in ('SSF_k', 'd', 'VR', 'converged')")
    return f"{(~rows['missed']).sum()} of the {len(rows)}"


@macro
def delle_monache_sp500() -> str:
    columns = {"Test": "`{test}`", "Statistic": "{stat:.3f}", "p-value": "{pvalue:.3f}"}
    return markdown(read("delle_monache_sp500"), columns)


@macro
def tsay_haerdle_fits() -> str:
    rows = read("tsay_haerdle_fits")
    series = {3: "3: real interest rate", 4: "4: Nile minima", 5: "5: unemployment"}
    starts = {"best": "Default", "paper's": "Paper's estimates"}
    rows = rows.assign(
        table=rows["table"].map(series),
        mode=rows["mode"].map(starts),
        d=with_commas(rows["d"]),
        switches=with_commas(rows["switches"]),
    )
    columns = {
        "Table": "{table}",
        "ARMA order": "{order}",
        "Start": "{mode}",
        "Paper": "{paper:.4f}",
        "Ours": "{ours:.4f}",
        "Our d": "{d}",
        "Our switch dates": "{switches}",
    }
    return markdown(rows, columns)


@macro
def tsay_haerdle_simulation() -> str:
    rows = read("tsay_haerdle_simulation")
    # The paper's figures have about the same Monte Carlo error as ours.
    biases = (rows["our bias"] - rows["bias"]).abs() <= 3 * 2**0.5 * rows["its error"]
    errors = (rows["our rmse"] - rows["rmse"]).abs() <= 3 * 2**0.5 * rows["error of rmse"]
    return (
        f"Of {len(rows)} biases, {biases.sum()} are within three standard errors of the paper's, "
        f"and so are {errors.sum()} of the root mean squared errors. The median ratio of our root "
        f"mean squared errors to the paper's is {(rows['our rmse'] / rows['rmse']).median():.2f}."
    )


@macro
def garch_against_breaks() -> str:
    rows = read("simulated_garch")
    found = (rows["breaks without GARCH"] > 0).sum()
    return (
        f"Without GARCH, breaks are found in {found} of the {len(rows)} series. "
        f"GARCH with no break is the best model in {rows['wins'].sum()}"
    )


@macro
def forecast_coverage() -> str:
    names = {"one break": "One break in the mean and variance", "AR term": "An AR term"}
    columns = {
        "Model": "{model}",
        "Steps ahead": "{steps}",
        "Coverage (standard error)": "{ours:.3f} ({error:.3f})",
    }
    return markdown(read("simulated_coverage").replace({"model": names}), columns)


@macro
def verdicts() -> str:
    columns = {
        "Design": "{design}",
        "Right": "{right}",
        "Undecided": "{undecided}",
        "Wrong, and fairly or very sure": "{wrong and sure}",
        "Right, of the very sure": "{very sure and right} of {very sure}",
    }
    return markdown(read("random_breaks_verdicts"), columns)


@macro
def sp500_random_breaks() -> str:
    names = {"random breaks": "That of `find_breaks`"}
    columns = {
        "Steps ahead": "{steps}",
        "Model": "{model}",
        "Log predictive likelihood": "{log_pl:.1f}",
        "Root mean squared error, times 100": "{rmse x 100:.2f}",
        "Coverage of 90% intervals": "{coverage:.1%}",
    }
    return markdown(read("sp500_random_breaks").replace({"model": names}), columns)


@macro
def sp500_breaks() -> str:
    rows = read("sp500_breaks")
    columns = {
        "Breaks": "{n_breaks}",
        "Gelfand-Dey": "{log_ml:.2f} ({se:.3f})",
        "Bridge sampling": "{bridge log_ml:.2f} ({bridge se:.3f})",
        "Sims-Waggoner-Zha": "{sims-waggoner-zha log_ml:.2f} ({sims-waggoner-zha se:.3f})",
        "d": "{d:.3f}",
        "Largest R-hat": "{r_hat:.3f}",
        "Dates": "{dates}",
    }
    return markdown(rows.assign(dates=with_commas(rows["dates"])), columns)


@macro
def sp500_grid() -> str:
    rows = read("sp500_grid")
    log_bf = rows["log_ml"] - rows.query("n_breaks == 0")["log_ml"].item()
    rows["cell"] = log_bf.map("{:.1f}".format)
    rows = rows.query("n_breaks > 0")
    table = rows.pivot(index="n_breaks", columns="breaking", values="cell").reset_index()
    cells = {f"`{name}`": f"{{{name}}}" for name in rows["breaking"].unique()}
    return markdown(table, {"Breaks": "{n_breaks}"} | cells)


@macro
def sp500_largest_r_hat() -> str:
    return f"{read('sp500_grid')['r_hat'].max():.3f}"


@macro
def left_out() -> str:
    rows = read("left_out")
    columns = {
        "The series has": "{design}",
        "Keyword": "{keyword}",
        "A break is chosen": "{false}",
        "Of those, with a warning": "{false and warned}",
        "All with a warning": "{warned}",
    }
    return markdown(rows.assign(keyword=("`" + rows["keyword"] + "`").fillna("")), columns)


@macro
def sp500_garch() -> str:
    rows = read("sp500_garch")
    columns = {
        "Breaks": "{n_breaks}",
        "Log marginal likelihood": "{log_ml:.2f} ({se:.2f})",
        "Largest R-hat": "{r_hat:.3f}",
        "Dates": "{dates}",
    }
    return markdown(rows.assign(dates=with_commas(rows["dates"])), columns)


@macro
def sp500_forecasts() -> str:
    names = {"breaks": "Breaks", "no breaks": "No breaks", "GARCH": "GARCH, no breaks"}
    columns = {
        "Model": "{model}",
        "Log predictive likelihood": "{log_pl:.1f}",
        "Mean absolute error": "{mae x 100:.2f}",
        "Root mean squared error": "{rmse x 100:.2f}",
        "LINEX loss, a = 1": "{linex_over x 100:.3f}",
        "LINEX loss, a = -1": "{linex_under x 100:.3f}",
        "Coverage of 90% intervals": "{coverage:.1%}",
    }
    return markdown(read("sp500_forecasts").replace({"model": names}), columns)

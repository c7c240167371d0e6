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
def kinds() -> str:
    rows = read("random_breaks_kinds").groupby("design", sort=False)
    shares = rows[["ours", "theirs"]].agg(listed(".0%")).assign(peer=rows["peer"].first())
    columns = {
        "Design": "{design}",
        "`find_breaks`": "{ours}",
        "Peer": "{peer}",
        "Its share": "{theirs}",
    }
    return markdown(shares.reset_index(), columns)


@macro
def untidy() -> str:
    rows = read("random_breaks_untidy").groupby("design", sort=False)
    table = rows.agg({"ours": listed(".0%"), "longest": "max"}).reset_index()
    return markdown(
        table, {"Series": "{design}", "Right": "{ours}", "Most seconds": "{longest:.1f}"}
    )


@macro
def sp500_after_2006() -> str:
    columns = {
        "Days ahead": "{steps}",
        "Model": "{model}",
        "Root mean squared error, times 100": "{rmse x 100:.2f}",
        "QLIKE": "{qlike:.3f}",
        "Log predictive likelihood": "{log_pl:.0f}",
        "Coverage of 90% intervals": "{coverage:.1%}",
    }
    return markdown(read("sp500_after_2006").replace("random breaks", "`find_breaks`"), columns)


@macro
def panel_speed() -> str:
    columns = {"Tool": "{tool}", "Seconds": "{seconds:.0f}", "Right": "{right:.1%}"}
    return markdown(read("panels_speed"), columns)


@macro
def gpu() -> str:
    seconds = {"CPU seconds": "{cpu seconds:.2g}", "GPU": "{gpu seconds:.2g}"}
    return markdown(read("gpu"), {"Work": "{work}"} | seconds)


@macro
def panel_scaling() -> str:
    rows = read("panels_scaling")
    rows["MB"] = rows["MB"].map("{:.0f}".format, na_action="ignore").fillna("")
    columns = {
        "Run": "{run}",
        "Series": "{series:,}",
        "Seconds": "{seconds:.1f}",
        "Megabytes": "{MB}",
    }
    return markdown(rows, columns)


@macro
def common_breaks() -> str:
    rows = read("panels_common")
    rows["members"] = rows["members"].map("{:.0%}".format, na_action="ignore").fillna("")
    columns = {"Panel": "{design}", "Right": "{right:.0%}", "Series rightly in or out": "{members}"}
    return markdown(rows, columns)


@macro
def false_alarms() -> str:
    columns = {"Design": "{design}", "`monitor`": "{ours:.0%}", "OLS-CUSUM": "{OLS-CUSUM:.0%}"}
    return markdown(read("panels_false_alarms"), columns)


@macro
def turing() -> str:
    rows = read("random_breaks_turing")
    means, sampled = rows.mean(numeric_only=True), (rows["method"] == "mcmc").sum()
    return (
        f"On {len(rows)} of its series, of which {sampled} go to the sampler, the mean cover is "
        "{cover:.2f} and the mean F1 score {f1:.2f}"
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
def longest_call() -> str:
    return f"{read('random_breaks_longest')['seconds'].max():.0f}"


@macro
def waiting() -> str:
    rows = read("waiting")
    beside = rows["beside"] + rows["theirs"].map(": {:.3g}".format)
    # The manual compares with other tools, and never with an earlier commit.
    has_no_peer = rows["beside"].fillna("").str.fullmatch("|[0-9a-f]{7}")
    columns = {"Task": "{work}", "Seconds": "{ours:.3g}", "For comparison": "{beside}"}
    return markdown(rows.assign(beside=beside.mask(has_no_peer, "")), columns)


@macro
def real_breaks() -> str:
    columns = {
        "Series": "{series}",
        "Breaks, with their probabilities": "{breaks}",
        "d": "{d:z.2f}",
        "Probability of long memory": "{long_memory:.2f}",
        "Seconds": "{seconds:.2f}",
    }
    rows = read("random_breaks_real").fillna({"breaks": "None"})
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
def sizes() -> str:
    missed = read("sizes")["missed"]
    return f"Of {missed.size} sizes, {(~missed).sum()} lie between 2.5 and 8%."


@macro
def powers() -> str:
    rows = read("powers")
    rows = rows.assign(
        power=rows["power"].map("{:.0%}".format),
        noise=rows["noise"].str.removesuffix(" zero").str.replace(" ", ", "),
        effect=rows["effect"].replace("none", "d below 1"),
    )
    keys = ["test", "noise", "effect"]
    table = rows.pivot(index=keys, columns="T", values="power").fillna("Not run").add_prefix("T")
    columns = {
        "Test": "{test}",
        "Noise": "{noise}",
        "Alternative": "{effect}",
        "T = 250": "{T250}",
        "T = 1000": "{T1000}",
    }
    return markdown(rows[keys].drop_duplicates().join(table, on=keys), columns)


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
    covered = 100 * read("simulated_coverage")["ours"]
    return f"{covered.min():.0f} to {covered.max():.0f}%"


@macro
def verdicts() -> str:
    return (
        "On the same series, the verdict is right for {right} of {series} and undecided for "
        "{undecided}. It is right for {very sure and right} of the {very sure} where it is very "
        "sure. The number of wrong verdicts that are fairly or very sure is {wrong and sure}."
    ).format_map(read("random_breaks_verdicts").iloc[-1])


@macro
def default_sizes() -> str:
    rows = read("defaults_sizes")
    rows["miss"] = (
        rows["size"].map("{:.1%}".format)
        + " with "
        + rows["kind"].mask(rows["kind"] == "clean", rows["noise"].str.replace(" ", ", "))
        + rows["T"].map(" at T = {}".format)
    ).where(rows["missed"])
    table = rows.groupby("test", sort=False).agg(
        cells=("size", "size"),
        median=("size", "median"),
        misses=("miss", lambda x: "; ".join(x.dropna()) or "None"),
    )
    columns = {
        "Test": "{test}",
        "Designs": "{cells}",
        "Median size": "{median:.1%}",
        "Sizes outside 2 to 9%": "{misses}",
    }
    return markdown(table.reset_index(), columns)


@macro
def default_powers() -> str:
    lost = read("defaults_powers").eval("baseline - power")
    return (
        f"In {lost.size} designs it costs {100 * lost.mean():.0f} points of power on average, and "
        f"{100 * lost.max():.0f} at most"
    )


@macro
def default_intervals() -> str:
    rows = read("defaults_intervals")
    table = rows.groupby(["noise", "kind", "method"], sort=False)["covered"].agg(listed(".0%"))
    columns = {
        "Noise": "{noise}",
        "With": "{kind}",
        "`estimate_memory`": "{estimate_memory}",
        "`ARFIMA`": "{ARFIMA}",
    }
    table = table.unstack(sort=False).reset_index().replace({"kind": {"clean": ""}})
    widest = f"Choosing makes those of clean series up to {rows['wider'].max():.2f} times as wide."
    return f"{markdown(table, columns)}\n\n{widest}"


@macro
def default_breaks() -> str:
    table = read("defaults_breaks").groupby(["noise", "kind"], sort=False)["right"]
    table = table.agg(listed(".0%")).reset_index().replace({"kind": {"clean": ""}})
    return markdown(table, {"Noise": "{noise}", "With": "{kind}", "Right number": "{right}"})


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

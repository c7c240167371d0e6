"""A table as a paper prints it: headings in words, rounded numbers, and LaTeX that compiles."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.labels import label_text

_HEADINGS = {
    **{name: name.upper() for name in ("aic", "bic", "dic", "ess", "mae", "rmse")},
    "sd": "s.d.",
    "se": "s.e.",
    "r_hat": "R-hat",
    "pvalue": "p-value",
    "geweke_pvalue": "Geweke p-value",
    "n_breaks": "number of breaks",
    "n_obs": "observations",
    "loglike": "log-likelihood",
    "log_ml": "log marginal likelihood",
    "log_pl": "log predictive likelihood",
    "log_bf": "log Bayes factor",
    "log_bayes_factor": "log Bayes factor",
    "log_pbf": "log predictive Bayes factor",
    "linex_over": "LINEX, a = 1",
    "linex_under": "LINEX, a = -1",
}
_PVALUES = ("pvalue", "geweke_pvalue")
_DECIMALS = {
    "ess": 0,
    # Only their differences matter, however large they are.
    **dict.fromkeys(("loglike", "aic", "bic", "dic", "log_ml", "log_pl"), 2),
    **dict.fromkeys(("log_bf", "log_bayes_factor", "log_pbf"), 2),
    **dict.fromkeys(("d", "probability", "coverage", "acceptance", "r_hat", *_PVALUES), 3),
}
# By the prefix of an interval's ends: the other columns that are rounded as those are.
_ESTIMATES = {"": ("mean", "estimate", "d", "sd", "se"), "size_": ("size",), "change_": ("change",)}
_COUNTERS = ("break", "change", "outlier", "alarm")  # indexes that only number the rows
_MOST_DECIMALS, _LARGEST_PLAIN = 8, 1e9

_GREEK = ("alpha", "beta", "gamma", "mu", "nu", "omega", "sigma")
_SYMBOLS = {name: f"\\{name}" for name in _GREEK} | {"sigma2": r"\sigma^2"} | {x: x for x in "dpq"}
_SYMBOL = re.compile(rf"({'|'.join(_SYMBOLS)})(?:\[(\d+(?:->\d+)?)\])?")
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"${sign}$" for sign in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
)


def for_paper(table: pd.DataFrame, rounded: bool = True) -> pd.DataFrame:
    """The table as text, without its empty columns. Unless ``rounded``, floats stay as they are.

    If all the columns hold one quantity, ``table.attrs["quantity"]`` names it.
    """
    usual = _DECIMALS.get(table.attrs.get("quantity"))
    table = table.loc[:, (table.notna() & (table.astype(object) != "")).any() | table.empty]
    dates = ("date", "lower", "upper") if "date" in table else ()  # which may be floats

    def texts(values: tuple) -> list[Any]:
        row = list(zip(table.columns, values, strict=True))
        numbers: dict = {name: x for name, x in row if isinstance(x, float) and name not in dates}
        decimals = _DECIMALS | _decimals_of_estimates(numbers)
        if rounded:
            numbers = {
                name: _number(name, x, decimals.get(name, usual)) for name, x in numbers.items()
            }
        return [numbers[name] if name in numbers else _text(x) for name, x in row]

    rows = [texts(values) for values in table.itertuples(index=False, name=None)]
    index = table.rename(label_text).index.set_names([*map(_heading, table.index.names)])
    return pd.DataFrame(rows, index, [*map(_heading, table.columns)])


def to_latex(table: pd.DataFrame, buf: Any, options: dict[str, Any]) -> Any:
    """`for_paper`, through pandas' ``to_latex``. Options that set the text turn that off."""
    if (columns := options.pop("columns", None)) is not None:
        table = table[list(columns)]
    if options.keys() & {"formatters", "header", "escape", "decimal"} or table.columns.nlevels > 1:
        return pd.DataFrame(table).to_latex(buf, **{"escape": True} | options)
    shown = for_paper(table, rounded="float_format" not in options)
    cells = shown.map(_latex_cell).replace("", np.nan).rename(columns=_latex_name)
    alignment = "".join("r" if _is_numeric(x) else "l" for _, x in shown.items())
    if options.pop("index", table.index.name not in _COUNTERS):
        # As columns, so that the headings take one line. Parameters have an index with no name.
        cells = cells.rename(_escaped if any(shown.index.names) else _latex_name)
        names = [_latex_name(name or "") for name in shown.index.names]
        cells = cells.rename_axis(names).reset_index(allow_duplicates=True)
        alignment = "l" * len(names) + alignment
    usual = {"column_format": alignment, "escape": False, "na_rep": "", "index": False}
    return cells.to_latex(buf, **usual | options)


def _heading(name: Any) -> Any:
    if not isinstance(name, str) or _SYMBOL.fullmatch(name):
        return name
    words = _HEADINGS.get(name, name.replace("_", " "))
    return words[:1].upper() + words[1:]


def _decimals_of_estimates(row: Mapping[Any, float]) -> dict[str, int]:
    """An estimate and its interval show the two or three leading digits of its standard error."""
    decimals: dict[str, int] = {}
    for prefix, names in _ESTIMATES.items():
        lower, upper = f"{prefix}lower", f"{prefix}upper"
        error = (row.get(upper, np.nan) - row.get(lower, np.nan)) / 4
        if not prefix:
            error = row.get("se", row.get("sd", error))
        if 10.0**-_MOST_DECIMALS < error < np.inf:
            power = int(np.floor(np.log10(error)))
            decimals |= dict.fromkeys((*names, lower, upper), max(min(2 - power, 3), 1 - power, 0))
    return decimals


def _number(name: Any, x: float, decimals: int | None) -> str:
    if np.isnan(x):
        return ""
    if name in _PVALUES and x < 0.001:
        return "<0.001"
    if decimals is None and (x == 0 or abs(x) >= 99.95):
        decimals = 0
    return f"{x:#.3g}" if decimals is None or abs(x) >= _LARGEST_PLAIN else f"{x:z.{decimals}f}"


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return "" if pd.isna(value) is True else label_text(value)


def _is_numeric(column: pd.Series) -> bool:
    texts = column.astype(str).replace("", np.nan).dropna().str.removeprefix("<")
    return bool(pd.to_numeric(texts, errors="coerce").notna().all())


def _escaped(text: Any) -> str:
    return str(text).translate(_ESCAPES)


def _latex_name(name: Any) -> str:
    """A heading or a parameter: ``sigma2[0]`` and ``p[0->1]`` become symbols."""
    if not (symbol := _SYMBOL.fullmatch(str(name))):
        return _escaped(name)
    subscript = f"_{{{symbol[2].replace('->', '')}}}" if symbol[2] else ""
    return f"${_SYMBOLS[symbol[1]]}{subscript}$"


def _latex_cell(text: Any) -> Any:
    """With a true minus sign and powers of ten."""
    if not isinstance(text, str):
        return text
    if power := re.fullmatch(r"(-?\d\.\d+)e([-+]\d+)", text):
        return rf"${power[1]} \times 10^{{{int(power[2])}}}$"
    if re.fullmatch(r"-[\d.]+|-?inf", text):
        return "$" + text.replace("inf", r"\infty") + "$"
    return _escaped(text)

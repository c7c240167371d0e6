"""Watch a series for new breaks, as its values arrive."""

import os
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_share
from bayeslm.data.display import Block, Printable, Table, join_names, plural
from bayeslm.data.labels import first_position_from, label_text
from bayeslm.data.regressors import check_regressors
from bayeslm.data.series import MIN_LENGTH, check_series
from bayeslm.errors import notice
from bayeslm.mcmc.diagnostics import tails
from bayeslm.randombreak import tables
from bayeslm.randombreak.breaks import REACH
from bayeslm.randombreak.fit import RandomBreakFit
from bayeslm.randombreak.model import RandomBreakARFIMA, fit_model, fitting_settings
from bayeslm.randombreak.updating import join
from bayeslm.randombreak.wording import break_sentence
from bayeslm.results.storage import Contents, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HORIZON = 100  # new values, to which the chance of a false alarm refers
_RAREST = 0.001  # such chance: the draws cannot show a probability nearer to 1
_FAINT = 0.05  # the least probability of a break that is traced
_SLACK = 2  # dates around the interval of a break, within which another is the same
_FRESH, _FRESH_ODDS = 5, 1 / 3  # values since a break, and its share of the usual threshold's odds
_ROWS = ["raised_position", "position", "lower", "upper"]


class Monitor(Printable):
    """The result of `monitor`, which `update` carries on.

    Attributes
    ----------
    fit : RandomBreakFit
        That of all the values so far.
    start : int
        The position of the first value that was watched.
    false_alarms : float
        The chance of a false alarm in 100 new values.
    """

    def __init__(
        self,
        fit: RandomBreakFit,
        start: int,
        false_alarms: float,
        known: pd.DataFrame,
        trace: np.ndarray,
    ) -> None:
        self.fit, self.start, self.false_alarms = fit, start, false_alarms
        self._known = known  # each break when it was first seen, in the history or by an alarm
        self._trace = trace  # a row for each watched value: its probability and its threshold

    @property
    def alarms(self) -> pd.DataFrame:
        """A row an alarm: when it was ``raised``, and the break as `break_dates` had it then."""
        table = self._raised().drop(columns=["sentence", "change", "log_bayes_factor"])
        table.insert(0, "raised", self.fit.y.index[table["raised_position"]])
        return Table(tables.with_dates(table, self.fit.y.index).rename_axis("alarm"))

    @property
    def history(self) -> pd.DataFrame:
        """By watched date: the ``probability`` of a new break then, and the ``threshold``."""
        return Table(self._trace, self.fit.y.index[self.start :], ["probability", "threshold"])

    def outliers(self) -> pd.DataFrame:
        """Those among the watched values. Later values may show the last to be a shift instead."""
        table = self.fit.outliers()
        return table[table["position"] >= self.start]

    def update(self, values: Any, exog: Any = None) -> "Monitor":
        """Take in more values one at a time, and return this monitor.

        The arguments are as in `RandomBreakFit.update`. Values that it has already are passed over,
        or revised if they differ, so the whole series may be given each time.
        """
        y, regressors, revised = join(self.fit.model, values, exog)
        moved = y.index.get_indexer(self.fit.y.index)  # a revision may fill in skipped dates
        count, known = moved[-1] + 1, self._known.copy()
        known[_ROWS] = moved[known[_ROWS].to_numpy()]
        start = moved[self.start - 1] + 1
        trace = np.full((count - start, 2), np.nan)
        trace[moved[self.start :] - start] = self._trace
        # On a copy, so that an error or an interruption leaves this monitor as it was.
        watch = Monitor(self.fit, int(start), self.false_alarms, known, trace)
        if revised:
            notice(f"Took in {plural(revised, 'revised value')}.")
        for end in range(count + (not revised and count == self.fit.n_obs), y.size + 1):
            rows = None if regressors is None else regressors.iloc[:end]
            watch.fit = watch.fit._refitted(y.iloc[:end], rows, resume=end > count)
            watch._look()
        vars(self).update(vars(watch))
        return self

    def plot(self, level: float = 0.95) -> "Figure":
        """Draw the series with its alarms, above the probability of a new break at each time."""
        from bayeslm.plots.decomposition import plot_watch

        return plot_watch(self.fit._decomposition(level), self.history, self.alarms)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a netCDF file, from which `load` carries on."""
        import xarray as xr

        facts = {"kind": "Monitor", "start": self.start, "false_alarms": self.false_alarms}
        facts["known"] = self._known.to_dict("list")
        groups = {"watched": xr.Dataset({"trace": (("date", "field"), self._trace)})}
        save(path, Contents(10, self.fit.y, None, facts, groups, {"fit": self.fit._contents()}))

    @classmethod
    def _restore(cls, saved: Contents) -> "Monitor":
        facts, trace = saved.description, saved.arrays("watched")["trace"]
        types = tables.COLUMNS | {"raised_position": int, "sentence": str}
        known = pd.DataFrame(facts["known"]).astype(types)
        return cls(saved.fits["fit"].restore(), facts["start"], facts["false_alarms"], known, trace)

    def _raised(self) -> pd.DataFrame:
        """The known breaks that were alarms."""
        return self._known[self._known["raised_position"] >= self.start].reset_index(drop=True)

    def _look(self) -> None:
        """Judge the latest fit, and raise any alarm."""
        fit = self.fit
        if fit.n_obs <= self.start:  # the history alone, which has been revised
            self._known = _as_known(fit, fit._break_table())
            return
        chance, likeliest = self._evidence(fit)
        threshold = self._threshold(fresh=(likeliest["position"] >= fit.n_obs - _FRESH).any())
        if chance >= threshold and (likeliest["kind"] == "variance").any():
            # Among the few values of a new regime, one outlier would pass for a larger variance.
            calmer = _without_wildest(fit, likeliest["position"].item())
            chance = min(chance, self._evidence(calmer)[0])
        self._trace = np.vstack([self._trace[: fit.n_obs - self.start - 1], [chance, threshold]])
        if chance >= threshold and likeliest["probability"].item() >= 0.5:
            self._known = pd.concat([self._known, _as_known(fit, likeliest)], ignore_index=True)

    def _evidence(self, fit: RandomBreakFit) -> tuple[float, pd.DataFrame]:
        """The probability of a new break, and a table with the likeliest, if there is one."""
        found, ends = fit._likely_breaks(_FAINT), np.array(tails(0.95))
        rows = [tables.break_rows([x], fit._parts, ends)[0] for x in found]
        breaks = pd.DataFrame(rows, columns=list(tables.COLUMNS))
        new = sorted(self._new_among(breaks), key=lambda k: -found[k].probability)
        # Its kind may be in doubt for longer than whether there is a break.
        believers = {row for k in new for row in found[k].rows.tolist()}
        return len(believers) / fit.settings.draws, breaks.iloc[new[:1]]

    def _threshold(self, fresh: bool) -> float:
        """Without a break its Bayes factor is a martingale, and so seldom large (Ville, 1939).

        It passes 1 / a with a chance of a at most, and the prior turns that into a probability.
        Simulations give about a fifth of that chance, and most of it for breaks that creep
        up long after their dates. So a ``fresh`` break, in the last few values, needs less.
        """
        model = self.fit.model
        rate = sum(x.rate for x in model._families if x.is_break)
        odds = rate * HORIZON / model._clock.size / self.false_alarms
        odds *= _FRESH_ODDS if fresh else 1
        return float(np.clip(odds / (1 + odds), 0.5, 1 - _RAREST))

    def _new_among(self, breaks: pd.DataFrame) -> Iterator[int]:
        """Those that may lie in the watched values, once each known break has claimed its own."""
        rows, unmatched = list(breaks.itertuples()), []
        for old in self._known.itertuples():
            alike = [x for x in rows if _may_be_same(x, old, REACH * self.fit.n_obs)]
            # Of those, one that is likely, and then of its kind, and then near.
            alike.sort(
                key=lambda x: (
                    x.probability < 0.5,
                    x.kind != old.kind,
                    abs(x.position - old.position),
                )
            )
            rows = [
                x for x in rows if x not in alike[:1] and not (x in alike and x.probability < 0.5)
            ]
            if old.raised_position >= self.start and not (alike and alike[0].probability >= 0.5):
                unmatched.append(old.raised_position)
        # An alarm whose break has gone was an early sign of whichever began before it was raised.
        return (
            x.Index
            for x in rows
            if x.upper >= self.start
            and np.isnan(x.log_bayes_factor)
            and not any(x.position <= raised for raised in unmatched)
        )

    def _sentences(self, first: int = 0) -> list[str]:
        """One for each alarm, from this one on."""
        table = self._raised().iloc[first:]
        dates = self.fit._labels[table["raised_position"]].map(label_text)
        return [f"Alarm at {x}: {text}" for x, text in zip(dates, table["sentence"], strict=True)]

    def _blocks(self) -> list[Block]:
        labels, count = self.fit._labels, self.fit.n_obs - self.start
        head = (
            f"Watched {plural(count, 'value')} after {label_text(labels[self.start - 1])}, with a "
            f"{100 * self.false_alarms:g}% chance of a false alarm in {HORIZON} values."
        )
        lines = self._sentences() or ["No alarm."]
        if len(outliers := self.outliers()):
            dates = join_names(labels[outliers["position"]].map(label_text), 6)
            lines.append(f"So far these look like outliers, and not breaks: {dates}.")
        return [head, "\n".join(lines)]


def _without_wildest(fit: RandomBreakFit, first: int) -> RandomBreakFit:
    """The fit with a gap in place of the value that has the largest error, from this row on."""
    y = fit.y.copy()
    y.iloc[first + np.nanargmax(fit.resid.iloc[first:].abs())] = np.nan
    return fit._refitted(y, fit.exog if fit.exog.size else None, resume=False)


def _as_known(fit: RandomBreakFit, breaks: pd.DataFrame) -> pd.DataFrame:
    findings = cache(fit._findings)  # made once, and only if there is a break
    sentences = [break_sentence(findings(), x) for x in breaks.itertuples()]
    table = breaks.astype(tables.COLUMNS).reset_index(drop=True)
    table["sentence"] = pd.Series(sentences, dtype=str)
    table.insert(0, "raised_position", fit.n_obs - 1)
    return table


def _may_be_same(new: Any, old: Any, reach: float) -> bool:
    overlap = new.lower - _SLACK <= old.upper and old.lower - _SLACK <= new.upper + new.duration
    near = new.kind == old.kind and abs(new.position - old.position) <= reach
    return new.lower <= old.raised_position and (overlap or near)


def monitor(
    y: Any, start: Any = None, false_alarms: float = 0.05, *, exog: Any = None, **keywords: Any
) -> Monitor:
    """Take the values from ``start`` one at a time, and raise an alarm when a new break is likely.

    Parameters
    ----------
    y : list, array or pandas.Series
        The series so far.
    start : label or int, optional
        The first date to watch or, if the labels are not numbers, its position. The values before
        it are the history, whose breaks raise no alarm. By default all of them are.
    false_alarms : float
        The chance of a false alarm in 100 new values, from 0.001.
    exog, **keywords
        Those of `RandomBreakARFIMA`. Each fit is by Laplace's approximation.

    Examples
    --------
    >>> y = bayeslm.simulate_random_breaks(230, d=0.3, level={220: 5})
    >>> watch = bayeslm.monitor(y[:215], start=200)
    >>> watch.update(y[215:]).alarms
    """
    if check_share("false_alarms", false_alarms, 0.05) < _RAREST:
        raise ValueError(f"false_alarms must be at least {_RAREST}; got {false_alarms!r}.")
    labelled, y = isinstance(y, pd.Series), check_series(y, varying=False, missing=True)
    table, first = check_regressors(exog, y.index, labelled), _first_watched(start, y.index)
    if first < MIN_LENGTH:
        raise ValueError(
            f"The history before start has {plural(first, 'value')}, and needs at least "
            f"{MIN_LENGTH}. Start later."
        )
    before, after = (None, None) if exog is None else (table.iloc[:first], table.iloc[first:])
    model = RandomBreakARFIMA(y.iloc[:first], exog=before, **keywords)
    fit = fit_model(model, fitting_settings("laplace"))
    known = _as_known(fit, fit._break_table())
    watch = Monitor(fit, first, float(false_alarms), known, np.zeros((0, 2)))
    return watch.update(y.iloc[first:], after) if first < y.size else watch


def _first_watched(start: Any, index: pd.Index) -> int:
    if start is None:
        return index.size
    whole = isinstance(start, int | np.integer) and not isinstance(start, bool)
    by_position = (
        isinstance(index, pd.RangeIndex) and index[0] == 0
    ) or index.dtype.kind not in "iuf"
    if whole and by_position and 0 <= start <= index.size:
        return int(start)
    return first_position_from(start, index, "start")

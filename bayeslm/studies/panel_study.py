"""`find_breaks` on every series of a panel or a cube, and its result."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslm.components.terms import Seasons
from bayeslm.data.arguments import check_share
from bayeslm.data.calendar import regular_calendar
from bayeslm.data.display import Block, Table, plural
from bayeslm.data.labels import as_timestamps, label_kind
from bayeslm.data.regressors import check_regressors
from bayeslm.data.series import filled_rows
from bayeslm.errors import BayeslmWarning, held_warnings, warn
from bayeslm.mcmc.diagnostics import tails
from bayeslm.mcmc.settings import Settings
from bayeslm.randombreak import tables
from bayeslm.randombreak.kinds import EVENT_KINDS, SLOPE
from bayeslm.randombreak.laplace.design import pick
from bayeslm.randombreak.specification import check_choices
from bayeslm.studies.common_breaks import Event, Member, find_common_breaks
from bayeslm.studies.jobs import Runner, fitting_bar
from bayeslm.studies.panels import Panel
from bayeslm.studies.random_breaks import (
    COLUMNS,
    RandomBreakJob,
    RandomBreakStudy,
    SummaryJob,
    make_job,
)

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

MOST_KEPT = 200  # fits
_MOST_POOLED = 2_000_000  # values
_MOST_PRINTED = 30  # rows
_SURE = 0.9  # the probability of a trend
_TASK = 50  # series, on a cluster
_DETAILS = ["first", "periods", "transform", "outliers", "chances"]


class Part(NamedTuple):
    """What some series gave, by their numbers."""

    table: pd.DataFrame  # with the `_DETAILS`
    breaks: pd.DataFrame  # and the likeliest of each series that lists none
    fits: dict[int, Any]
    errors: dict[int, str]
    resumed: int
    warnings: list[str]


class Refits(Mapping):
    """The fits of a large study, each made again when it is asked for."""

    def __init__(self, panel: Panel, keys: pd.Index, keywords: dict, settings: Settings) -> None:
        self.panel, self.done, self.keywords, self.settings = panel, keys, keywords, settings

    def __getitem__(self, key: Any) -> Any:
        if key not in self:
            raise KeyError(key)
        y = self.panel.series(self.panel.keys.get_loc(key))
        return make_job(RandomBreakJob, key, "model", y, self.keywords, self.settings)().fit

    def __contains__(self, key: Any) -> bool:
        return key in self.done

    def __iter__(self) -> Iterator[Any]:
        return iter(self.done)

    def __len__(self) -> int:
        return len(self.done)


@dataclass(frozen=True, repr=False, eq=False)
class PanelStudy(RandomBreakStudy):
    """The result of `find_breaks` for a DataFrame or a cube.

    ``table``, ``errors`` and ``resumed`` are as in a `RandomBreakStudy`. A cube's series are named
    by their coordinates. With over 200 series, or a cube in chunks, only summaries are kept, and
    ``fits[name]`` fits that series again.
    """

    _panel: Panel
    _details: pd.DataFrame  # by number
    _breaks: pd.DataFrame  # by number, with positions in the panel
    _exog: Any

    def break_dates(self, level: float = 0.95, *, threshold: float = 0.5) -> pd.DataFrame:
        """The `RandomBreakFit.break_dates` of all the series, in one table.

        A study that keeps only summaries fits them again for any other ``level`` or ``threshold``.
        """
        if (level, threshold) != (0.95, 0.5) or self.table.empty:
            return super().break_dates(level, threshold=threshold)
        found = self._breaks[self._breaks["listed"]]
        table = found.drop(columns=["listed", "change"])
        table.insert(2, "date", table["position"])
        table = table.assign(**{x: self._panel.dates[table[x]] for x in ("date", "lower", "upper")})
        table["position"] -= self._details["first"][found.index].to_numpy()
        index = self._panel.keys[found.index].to_frame(index=False)
        index["break"] = found.groupby(level=0).cumcount().to_numpy()
        table.index = pd.MultiIndex.from_frame(index)
        stated = table["log_bayes_factor"].notna().any()
        return Table(table if stated else table.drop(columns="log_bayes_factor"))

    def common_breaks(self, level: float = 0.95, *, threshold: float = 0.5) -> pd.DataFrame:
        """A row for each change of level or slope that several series share, in order of date.

        It has the ``kind``, ``position``, ``date``, ``lower``, ``upper`` and ``probability`` as in
        `RandomBreakFit.break_dates`, the ``share`` of the series that take part, and the names of
        the ``series`` that probably do. The swings of factors that the series share are no breaks.
        """
        ends, panel, rows = np.array(tails(level)), self._panel, []
        if not 2 <= len(self.table) <= _MOST_POOLED / panel.dates.size:
            raise ValueError(
                f"Common breaks need from 2 series up to {_MOST_POOLED:,} values in all, and the "
                f"study has {len(self.table):,} series of {panel.dates.size:,}. Take another part."
            )
        members = dict(sorted(self._members(), key=lambda x: x[0]))
        for x in find_common_breaks([*members.values()], check_share("threshold", threshold, 0.5)):
            position, (lower, upper) = x.dates[x.chances.argmax()], x.dates[pick(x.chances, ends)]
            dates = position, position, min(lower, position), max(upper, position)
            names = tuple(self.table.index[x.taking_part > 0.5])
            rows.append((EVENT_KINDS[x.kind], *dates, x.probability, x.taking_part.mean(), names))
        types: dict[str, type] = dict.fromkeys(["position", "date", "lower", "upper"], int)
        types |= {"probability": float, "share": float}
        table = pd.DataFrame(rows, columns=["kind", *types, "series"]).astype(types)
        table = table.assign(**{x: panel.dates[table[x]] for x in ("date", "lower", "upper")})
        return Table(table.sort_values("position", ignore_index=True).rename_axis("break"))

    def to_xarray(self) -> "xr.Dataset":
        """Maps with the cube's other coordinates, or along ``series`` for a table.

        They are the ``verdict`` and its ``probability``, ``d``, ``long_memory``, ``n_breaks``, and
        the likeliest break's ``break_kind``, ``break_date``, ``break_size`` and
        ``break_probability``. A series with no break of probability 0.1 has no date, and one that
        could not be fitted has the verdict "failed".
        """
        import xarray as xr

        panel, every = self._panel, pd.RangeIndex(self._panel.keys.size)
        table = self.table.set_axis(self._details.index).reindex(every)
        best = self._breaks.sort_values("probability", kind="stable")
        best = best[~best.index.duplicated(keep="last")]
        dates = panel.dates
        if label_kind(dates) in ("period", "datetime", "date"):
            dates = as_timestamps(dates).tz_localize(None)
        best = best.assign(date=dates[best["position"]]).reindex(every)
        maps = {
            "verdict": table["verdict"].fillna("failed").to_numpy(str),
            **{
                x: table[x].to_numpy(float) for x in ("probability", "d", "long_memory", "n_breaks")
            },
            "break_kind": best["kind"].fillna("").to_numpy(str),
            "break_date": (
                best["date"].fillna("") if label_kind(dates) == "text" else best["date"]
            ).to_numpy(),
            "break_size": best["size"].to_numpy(float),
            "break_probability": best["probability"].fillna(0 * table["n_breaks"]).to_numpy(float),
        }
        if (template := panel.template) is None:
            names = (
                panel.keys if panel.keys.dtype.kind in "iuf" else np.array([*map(str, panel.keys)])
            )
            return xr.Dataset(
                {k: ("series", x) for k, x in maps.items()}, {"series": np.asarray(names)}
            )
        shaped = {k: (template.dims, x.reshape(template.shape)) for k, x in maps.items()}
        return xr.Dataset(shaped, template.coords).compute()

    def plot(self) -> "Figure":
        """Draw the maps of a grid, or else the probability of a break by series and date."""
        from bayeslm.plots.panels import plot_maps, plot_panel

        template = self._panel.template
        if template is not None and template.ndim == 2:
            return plot_maps(self.to_xarray())
        chances = np.zeros((len(self.table), self._panel.dates.size), np.float32)
        for row, x in zip(chances, self._details.itertuples(), strict=True):
            row[x.first + x.chances[0].astype(int)] = x.chances[1]
        listed = self._breaks[self._breaks["listed"]]
        marks = self._details.index.get_indexer(listed.index), listed["position"].to_numpy()
        return plot_panel(chances, self.table.index, self._panel.dates, marks)

    def _members(self) -> Iterator[tuple[int, Member]]:
        dates, listed = (
            self._panel.dates,
            self._breaks.query("listed and kind in ['level', 'slope']"),
        )
        clock, exog = regular_calendar(dates).times, check_regressors(self._exog, dates, True)
        trends = self.table["trend"].set_axis(self._details.index)
        for numbers, frame in self._panel.blocks():
            for k in np.flatnonzero(np.isin(numbers, self._details.index)):
                own, y = (
                    self._details.loc[numbers[k]],
                    frame.iloc[:, k].to_numpy(float, True, np.nan),
                )
                y[own["first"] + np.array(own["outliers"], int)] = np.nan
                breaks = listed[listed.index == numbers[k]].itertuples()
                events = [Event(EVENT_KINDS.index(x.kind), x.position, x.duration) for x in breaks]
                columns = np.vstack([Seasons(own["periods"]).columns(clock), exog.to_numpy().T])
                y = np.log(y) if own["transform"] == "log" else y
                trend = trends[numbers[k]] > _SURE or any(x.kind == SLOPE for x in events)
                yield numbers[k], Member(y, columns, events, trend)

    def _blocks(self) -> list[Block]:
        if len(self.table) <= _MOST_PRINTED:
            return super()._blocks()
        counts = self.table["verdict"].value_counts().to_frame("series")
        lead = f"{plural(len(self.table), 'fit')}. Each has a row in `table`."
        return [lead, counts, *self._failures()]


def study_panel(
    data: Any, keywords: dict[str, Any], settings: Settings, runner: Runner
) -> PanelStudy:
    """See `find_breaks`. ``keywords`` are those of the model."""
    panel = Panel(data)
    check_choices(**keywords)
    kind = SummaryJob if panel.is_chunked or panel.keys.size > MOST_KEPT else RandomBreakJob
    work = _Work(kind, keywords, settings)
    with fitting_bar(panel.keys.size, settings.progress) as bar:
        if panel.is_chunked and (client := _cluster(runner)):
            on_worker = Runner(None, runner.folder, settings.seed, alone=True)
            parts = _on_cluster(client, panel, work, on_worker, bar)
        else:
            parts = [work(k, panel.keys[k], frame, runner, bar) for k, frame in panel.blocks()]
    table, breaks = _joined([x.table for x in parts]), _joined([x.breaks for x in parts])
    keys = panel.keys[table.index]
    kept = {panel.keys[k]: fit for x in parts for k, fit in x.fits.items()}
    study = PanelStudy(
        Refits(panel, keys, keywords, settings) if kind is SummaryJob else kept,
        Table(table.drop(columns=_DETAILS).set_axis(keys)),
        {panel.keys[k]: why for k, why in sorted(y for x in parts for y in x.errors.items())},
        sum(x.resumed for x in parts),
        panel,
        table[_DETAILS],
        breaks,
        keywords["exog"],
    )
    warn(*map(BayeslmWarning, dict.fromkeys(text for x in parts for text in x.warnings)))
    study._warn()
    return study


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([x for x in tables if len(x)] or tables[:1]).sort_index(kind="stable")


class _Work(NamedTuple):
    """Fit the series of one block."""

    kind: type[RandomBreakJob]
    keywords: dict[str, Any]
    settings: Settings

    def __call__(
        self, numbers: np.ndarray, keys: pd.Index, frame: pd.DataFrame, runner: Runner, bar: Any
    ) -> Part:
        jobs, firsts = {}, {}
        for number, key, (_, y) in zip(numbers.tolist(), keys, frame.items(), strict=True):
            jobs[number] = make_job(self.kind, key, "model", y.rename(key), *self[1:])
            firsts[number] = filled_rows(y).start or 0
        with held_warnings() as held:
            done, errors, resumed = runner.run(jobs, bar)
        rows = [
            x.row | {"first": firsts[k], "chances": np.float32(x.row["chances"])}
            for k, x in done.items()
        ]
        table = pd.DataFrame(rows, pd.Index(done, int), [*COLUMNS, "warnings", *_DETAILS])
        found = [(k, *x) for k, one in done.items() for x in one.row["found"]]
        types = {"number": int} | tables.COLUMNS | {"listed": bool}
        breaks = pd.DataFrame(found, columns=[*types]).astype(types).set_index("number")
        breaks[["position", "lower", "upper"]] += table["first"][breaks.index].to_numpy(int)[
            :, None
        ]
        fits = {k: x.fit for k, x in done.items() if x.fit is not None}
        return Part(
            table.astype({"probability": float, "d": float}), breaks, fits, errors, resumed, held
        )


def _cluster(runner: Runner) -> Any:
    """The Dask client that was given or, if no executor was, the user's current one."""
    if runner.executor is not None:
        return runner.client
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "get_executor") else None


def _on_cluster(client: Any, panel: Panel, work: _Work, runner: Runner, bar: Any) -> list[Part]:
    """The workers read the chunks, and only summaries come back."""
    from dask import delayed
    from distributed import as_completed

    shared, tasks, parts = delayed((panel.dates, work, runner), traverse=False), [], []
    for numbers, chunk in panel.chunks():
        for k in range(0, numbers.size, _TASK):
            own = numbers[k : k + _TASK]
            tasks.append(delayed(_fit_task)(chunk, k, own, panel.keys[own].to_flat_index(), shared))
    futures = client.compute(tasks)
    try:
        for _, part in as_completed(futures, with_results=True):
            parts.append(part)
            bar.update(len(part.table) + len(part.errors))
    finally:
        client.cancel(futures)
    return parts


def _fit_task(chunk: Any, first: int, numbers: np.ndarray, keys: pd.Index, shared: tuple) -> Part:
    dates, work, runner = shared
    values = np.reshape(chunk, (dates.size, -1))[:, first : first + numbers.size]
    return work(numbers, keys, pd.DataFrame(values, dates), runner, fitting_bar(0, False))

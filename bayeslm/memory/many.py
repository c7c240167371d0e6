"""Estimate d for each column of a table, in vectorised batches."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.choosing.choice import (
    Period,
    check_gappy,
    shows_signs,
    stated,
)
from bayeslm.choosing.spectra import Spectra
from bayeslm.core.host import shared_size
from bayeslm.data.display import join_names
from bayeslm.data.series import are_noisy, panel_columns
from bayeslm.errors import BayeslmWarning, DataWarning, held_warnings, warn
from bayeslm.memory.checks import check_bandwidth, narrowed, shared_width
from bayeslm.memory.estimate import (
    Prepared,
    Request,
    checked_notes,
    estimate_row,
    interval_table,
    packed_row,
)
from bayeslm.memory.estimators import Estimate
from bayeslm.runtime.batches import run_rows

_ROWS_SCREENED = 32  # at a time, so that they stay in the processor's cache


def estimate_memory_many(
    series: Any,
    method: str | None = None,
    bandwidth: int | None = None,
    trend: str | None = None,
    *,
    period: Period = "auto",
    outliers: bool | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """`estimate_memory` for each column of a DataFrame or a 2-D array, in vectorised batches.

    Parameters
    ----------
    series : DataFrame or 2-D array
        A column for each series.
    method, bandwidth, trend, period, outliers
        As in `estimate_memory`.
    level : float
        The coverage of the intervals.

    Returns
    -------
    DataFrame
        A row a series: ``d``, ``se``, ``lower``, ``upper``, any ``note``, and what was ``chosen``.
        A series that has no estimate, such as a constant one, has NaN and the reason as its note.

    Raises
    ------
    ValueError
        If no series has an estimate.

    Warns
    -----
    DataWarning
        If some have none.
    """
    frame = panel_columns(series)
    if frame.shape[1] == 0:
        raise ValueError(
            "series must be a DataFrame or a 2-D array with a column for each series; got shape "
            f"{np.shape(series)}. For one series, use estimate_memory."
        )
    request = Request(method, bandwidth, trend, period, outliers)
    check_bandwidth(bandwidth, len(frame), request.method)
    rows, errors = _prepare_columns(frame, request)  # these and the notes are by position
    notes: dict[int, str] = {}
    groups = defaultdict(list)
    for k, row in rows.items():
        groups[row.values.size, row.trend].append(k)
    d, se = np.full((2, frame.shape[1]), np.nan)
    for (length, removed), columns in groups.items():
        # A long batch is worth a program of its own, without the padding.
        size = length if len(columns) * 2 > len(rows) else shared_size(length)
        packed = np.array([packed_row(rows[k].values, rows[k].bandwidth, size) for k in columns])
        width = shared_width(int(packed[:, 0].max()), size, request.method)
        settings: dict = {"method": request.method, "trend": removed, "width": width}
        shared = None if size == length else length, request.small_sample
        found, shares = run_rows(estimate_row, packed, *shared, **settings)
        with held_warnings():  # one warning below stands for them all
            for k, one, share in zip(columns, map(Estimate, *found), shares, strict=True):
                try:
                    notes[k] = " ".join(
                        checked_notes(one, share, rows[k].bandwidth, request.method)
                    )
                    d[k], se[k] = one.d, one.se
                except ValueError as error:
                    errors[k] = str(error)

    names = frame.columns
    if not notes:
        raise ValueError(f"No series has an estimate. Column {names.tolist()[0]!r}: {errors[0]}")
    if errors:
        failed = join_names(names[sorted(errors)])
        cause = f"{len(errors)} of {names.size} series have no estimate: {failed}."
        warn(DataWarning(cause, "See their note."))
    if doubtful := sum(map(bool, notes.values())):
        warn(BayeslmWarning(f"{doubtful} of {len(notes)} estimates are doubtful: see their note."))
    texts = [text for _, text in sorted((notes | errors).items())]
    chosen = [rows[k].chosen if k in notes else "" for k in range(names.size)]
    return interval_table(d, se, names, level).assign(note=texts, chosen=chosen)


def _prepare_columns(
    frame: pd.DataFrame, request: Request
) -> tuple[dict[int, Prepared], dict[int, str]]:
    """Each column, or why it has no estimate."""
    rows, errors = dict(_plain_columns(frame, request)), {}
    for k in sorted(set(range(frame.shape[1])) - set(rows)):
        try:
            rows[k] = request.prepare(request.choose(frame.iloc[:, k]), request.method)
        except ValueError as error:
            errors[k] = str(error)
    return rows, errors


def _plain_columns(frame: pd.DataFrame, request: Request) -> Iterator[tuple[int, Prepared]]:
    """Those that are whole and hold noise alone, for which the choices are made many at a time."""
    numeric = np.flatnonzero([x.kind == "f" for x in frame.dtypes])
    columns = frame.iloc[:, numeric].to_numpy(float, na_value=np.nan).T
    usual = np.flatnonzero(are_noisy(columns))
    if not usual.size:
        return
    first = check_gappy(frame.iloc[:, numeric[usual[0]]])
    plain = stated(first, **request.keywords)
    if first.size > len(frame) or plain.periods:
        return
    m, trend = check_bandwidth(request.bandwidth, first.size, request.method), plain.trend
    texts = cache(lambda order: replace(plain, order=order).text)
    for part in np.split(usual, range(_ROWS_SCREENED, usual.size, _ROWS_SCREENED)):
        counts, orders, signs = np.full(part.size, m), np.zeros((part.size, 2), int), part < 0
        if plain.unsaid:
            spectra = Spectra(columns[part])
            signs = shows_signs(spectra, plain)
        if "order" in plain.unsaid:
            counts, orders = narrowed(m, spectra, request.method), spectra.order
        for k, count, order in zip(part[~signs], counts[~signs], orders[~signs], strict=True):
            removed = "linear" if trend else "constant"
            yield numeric[k], Prepared(columns[k], count, removed, texts(tuple(order.tolist())))

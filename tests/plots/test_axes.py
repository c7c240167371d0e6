import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from bayeslm.plots.breaks import plot_evidence_lines, plot_series


def ticks(index):
    (axes,) = plot_series(pd.Series(np.arange(index.size) % 5, index)).axes
    return [label.get_text() for label in axes.get_xticklabels()]


def test_the_zone_in_the_style_does_not_move_the_clock():
    hours = pd.date_range("2020-01-06 09:00", periods=12, freq="h")
    with plt.rc_context({"timezone": "America/New_York"}):
        shown = ticks(hours)
    assert shown == ticks(hours)


@pytest.mark.parametrize(("first", "last"), [("0050", "2000"), ("0100", "2000"), ("2000", "9900")])
def test_years_near_the_ends_of_the_calendar_are_drawn(first, last):
    years = np.arange(first, last, 10, dtype="M8[Y]").astype("M8[s]")
    assert any(ticks(pd.DatetimeIndex(years)))


def test_a_legend_keeps_a_name_that_begins_with_an_underscore():
    (legend,) = plot_evidence_lines(pd.DataFrame({"_a": [0, 1], "b": [0, 2]})).legends
    assert [text.get_text().strip() for text in legend.texts] == ["_a", "b"]

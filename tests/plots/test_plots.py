import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.plots.breaks import plot_evidence_lines, plot_series


def test_the_plot_shows_the_series_its_level_and_the_break(fit, monthly):
    main, spread, probability = fit.plot().axes
    series, level, mark = main.lines
    np.testing.assert_array_equal(series.get_ydata(), monthly)
    np.testing.assert_array_equal(level.get_ydata(), fit.path("mu")["mean"])
    np.testing.assert_allclose(spread.lines[0].get_ydata() ** 2, fit.path("sigma2")["mean"])
    assert mark.get_xdata()[0] == mdates.date2num(pd.Timestamp("1992-12-01"))
    heights = [segment[1, 1] for segment in probability.collections[0].get_segments()]
    assert max(heights) == fit.break_probability().max()


def test_the_comparison_plot_shows_the_probabilities(choice):
    bars = choice.plot().axes[-2].patches
    np.testing.assert_allclose([bar.get_height() for bar in bars], choice.table["probability"])


def test_a_plot_without_breaks(choice):
    figure = choice.fits[0].plot()
    figure.canvas.draw()
    assert figure.axes[0].get_title("left") == "No breaks"


def test_a_name_is_never_read_as_mathematics(fit, monthly):
    model = blm.ChangePointARFIMA(monthly.rename("$x^$"), 1)
    figure = blm.ChangePointFit(model, fit.settings, fit._draws, fit._stats).plot()
    figure.canvas.draw()
    assert figure.axes[0].get_ylabel() == "$x^$"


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

import matplotlib.dates as mdates
import numpy as np
import pandas as pd

import bayeslm as blm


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

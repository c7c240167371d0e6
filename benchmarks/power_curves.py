"""Xu and Perron's Figures 1 to 3 and Chang and Perron's Figure 1, as docs/power-curves.png."""

import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from chang_perron import noise
from study import AS_IT_IS, FOLDER, options
from xu_perron import simulate

import bayeslm as blm

RESULTS = FOLDER / "results" / "power_curves.csv"
SLOPE_PANELS = {
    "Trend: long memory": ["d=0", "d=0.2", "d=0.4", "d=0.8", "d=1"],
    "Trend: an AR term": ["d=0 ar=0.3", "d=0 ar=0.7", "d=0 ar=0.9", "d=0 ar=0.95"],
    "Trend: d = 0.4 and more": ["d=0.4 ar=0.4", "d=0.4 ma=0.4", "measurement error", "GARCH"],
}
BREAK_PANELS = {"Unit root: size": 1.0, "Unit root: power at d = 0.8": 0.8}
SLOPES, CHANGES = np.geomspace(1e-4, 1, 41), (0, 0.1, 0.2, 0.4, 0.6, 1, 1.5, 2.5, 4)
BREAK_LENGTH = 150


def slope_curves(count):
    """A slope only moves the interval, so one fit of each series gives the whole curve."""
    for panel, texts in SLOPE_PANELS.items():
        for text in texts:
            valid = text == "d=1" or text.startswith("d=0 ar")
            for test in (blm.trend_test, blm.perron_yabu_test)[: 1 + valid]:
                stated = {"bandwidth": int(500**0.65), "start": "zero"}
                keywords = AS_IT_IS | (stated if test is blm.trend_test else {})
                lower, upper = np.transpose(
                    [test(y, **keywords).conf_int() for y in simulate(text, 500, count)]
                )
                for slope in SLOPES:
                    rate = np.mean((lower + slope > 0) | (upper + slope < 0))
                    yield panel, text, test.__name__, slope, rate


def break_curves(count):
    test, middle = (
        partial(blm.fractional_unit_root_test, order=(0, 0), alternative="less", **AS_IT_IS),
        BREAK_LENGTH // 2,
    )
    ways = {
        "estimated date": {},
        "pre-test": {"pretest": True},
        "true date": {"break_date": middle},
    }
    kink = np.maximum(np.arange(1, BREAK_LENGTH + 1) - middle, 0)
    for panel, d in BREAK_PANELS.items():
        for way, keywords in ways.items():
            for change in CHANGES:
                series = change * kink + noise(BREAK_LENGTH, d, 0.0, count)
                rate = np.mean([test(y, **keywords).rejects() for y in series])
                yield panel, way, "fractional_unit_root_test", change, rate


def draw():
    figure, grid = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
    panels = pd.read_csv(RESULTS).groupby("panel", sort=False)
    for axes, (panel, rows) in zip(grid.flat, panels, strict=False):
        for k, (label, lines) in enumerate(rows.groupby("line", sort=False)):
            for test, line in lines.groupby("test"):
                rival = test == "perron_yabu_test"
                style = {"color": f"C{k}", "ls": "--" if rival else "-"}
                axes.plot(line["x"], line["rate"], label=None if rival else label, **style)
        axes.axhline(0.05, color="grey", lw=0.6)
        axes.set(title=panel, ylabel="Rejection rate", ylim=(0, 0.2 if "size" in panel else 1.02))
        if panel in SLOPE_PANELS:
            axes.set(xscale="log", xlabel="Slope")
        else:
            axes.set(xlabel="Change of slope")
        axes.legend(fontsize="small", loc="center right" if "power" in panel else "best")
    grid.flat[-1].remove()
    figure.savefig(FOLDER.parent / "docs" / "power-curves.png", dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore", blm.errors.BayeslmWarning)
    chosen = options(__doc__, 500, ["simulate", "draw"]).parse_args()
    if chosen.part == "simulate":
        rows = [*slope_curves(chosen.replications), *break_curves(chosen.replications)]
        table = pd.DataFrame(rows, columns=["panel", "line", "test", "x", "rate"])
        table.to_csv(RESULTS, index=False, float_format="%.4g")
    draw()

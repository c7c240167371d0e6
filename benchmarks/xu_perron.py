"""Xu and Perron's Tables 1 to 3; why their normal limit rejects too often; and the bootstrap."""

import warnings

import jax.numpy as jnp
import numpy as np
from scipy import special, stats
from study import AS_IT_IS, options, printed, rate, report, seed_of, terms_of

import bayeslm as blm
from bayeslm.core import linear
from bayeslm.core.filters import difference
from bayeslm.core.spectral import long_run_variance
from bayeslm.memory.checks import padded_width
from bayeslm.runtime.batches import run_rows
from bayeslm.simulation.arfima import difference_values
from bayeslm.stattests import perron_yabu, trend

NORMAL = stats.norm.isf(0.025)
MEMORIES = (-0.4, 0.0, 0.2, 0.4, 0.8, 1.0, 1.4)


def simulate(noise, n_obs, count):
    """A row for each series, started from zero."""
    seed = seed_of(noise, n_obs)
    rng = np.random.default_rng(seed)
    if noise == "measurement error":
        signal, error = rng.standard_normal((2, count, n_obs))
        signal_sd = special.gamma(0.2) ** 0.5 / special.gamma(0.6)
        return difference_values(signal, -0.4) + signal_sd * error
    if noise == "GARCH":
        shocks, variance = rng.standard_normal((n_obs, count)), 1 / (1 - 0.1 - 0.85)
        for shock in shocks:
            shock *= np.sqrt(variance)
            variance = 1 + 0.1 * shock**2 + 0.85 * variance
        return difference_values(shocks.T, -0.4)
    terms = terms_of(noise)
    return blm.simulate_arfima(n_obs, **terms, start="zero", n_series=count, seed=seed).T


def slope_tests(series):
    m = int(series.shape[1] ** 0.65)
    width = padded_width(m, series.shape[1])
    return run_rows(trend.statistic, series, m, parameter="slope", width=width)


def tables(count):
    rows = []
    for n_obs in (500, 1000, 2000):
        for cell in printed("xu_perron").to_dict("records"):
            series = simulate(cell["noise"], n_obs, count)
            if cell["test"] == "ELW":
                found = slope_tests(series)
                rejected = np.abs(found.stat) > stats.t.isf(0.025, found.df)
                extra = {"normal limit": np.mean(np.abs(found.stat) > NORMAL)}
                extra["mean d"] = found.memory.d.mean()
            else:
                found = run_rows(
                    perron_yabu.statistic, series, perron_yabu.THRESHOLDS[cell["test"]]
                )
                rejected, extra = np.abs(found.stat) > NORMAL, {}
            named = {name: cell[name] for name in ("table", "noise", "test")}
            rows.append(named | {"T": n_obs, "paper": cell[str(n_obs)]} | rate(rejected) | extra)
    report("xu_perron", rows, lambda table: (table["ours"] - table["paper"]).abs() > 0.03)


def t_given_d(row):
    d, y = row[0], row[1:]
    line = linear.differenced_line(d, y.size)
    slope, factor, residuals = linear.last_coefficient(line, difference(y, d))
    return slope / jnp.sqrt(factor * long_run_variance(residuals))


def cause(count):
    """Sizes at the normal limit when d is known, estimated, or estimated on another series."""
    rows = []
    for d in MEMORIES:
        series = simulate(f"d={d}", 500, count)
        estimates = slope_tests(series).memory.d
        row = {"d": d, "bias of d": estimates.mean() - d, "sd of d": estimates.std()}
        others = np.roll(estimates, 1) - row["bias of d"]
        for name, used in (
            ("known", np.full(count, d)),
            ("unrelated, unbiased", others),
            ("estimated", estimates),
        ):
            row[name] = np.mean(
                np.abs(run_rows(t_given_d, np.column_stack([used, series]))) > NORMAL
            )
        rows.append(row)
    report("xu_perron_cause", rows)


def bootstrap(count):
    rows = []
    for d in MEMORIES:
        tests = [
            blm.trend_test(
                y, bandwidth=int(500**0.65), start="zero", bootstrap=99, seed=k, **AS_IT_IS
            )
            for k, y in enumerate(simulate(f"d={d}", 500, count))
        ]
        rows.append({"d": d, "T": 500} | rate([test.rejects() for test in tests]))
    report("xu_perron_bootstrap", rows, lambda table: ~table["ours"].between(0.03, 0.07))


if __name__ == "__main__":
    warnings.simplefilter("ignore", blm.BoundaryWarning)
    parts = {"tables": tables, "cause": cause, "bootstrap": bootstrap}
    chosen = options(__doc__, 2000, parts).parse_args()
    parts[chosen.part](chosen.replications)

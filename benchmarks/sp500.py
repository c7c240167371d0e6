"""Zero to six breaks in S&P 500 volatility, 2000 to 2009."""

import time

from cases import MIN_DURATION, sp500_volatility

import bayeslm as blm


def main() -> None:
    y = sp500_volatility()
    start = time.perf_counter()
    choice = blm.compare_breaks(y, 6, min_duration=MIN_DURATION, progress=False)
    seconds = time.perf_counter() - start
    fits = choice.fits.values()
    table = choice.table.assign(
        bridge=[fit.marginal_likelihood("bridge").log_ml for fit in fits],
        d=choice.memory()["mean"].drop("average").to_numpy(),
        largest_r_hat=[fit.summary()["r_hat"].max() for fit in fits],
        smallest_ess=[round(fit.summary()["ess"].min()) for fit in fits],
    )
    print(table.round(3).to_string())
    for n_breaks in (4, choice.best.n_breaks):
        print(choice.fits[n_breaks].break_dates().to_string())
    print(f"{seconds:.0f} s, compilation included")


if __name__ == "__main__":
    main()

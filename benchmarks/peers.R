# Rscript peers.R TASK FILE ARGUMENTS...: time an R peer on the values in FILE, and print numbers.
arguments <- commandArgs(trailingOnly = TRUE)
y <- scan(arguments[2], quiet = TRUE)
counts <- as.integer(arguments[-(1:2)])
seconds <- function(work) system.time(work)[["elapsed"]]

# Breaks in the mean and variance of independent errors: a simpler model, with no memory.
change <- function(n_breaks, tune, draws) {
  MCMCpack::MCMCregressChange(
    y ~ 1, m = n_breaks, b0 = mean(y), B0 = 1 / (9 * var(y)), c0 = 2, d0 = var(diff(y)) / 2,
    a = 8, b = 0.1, burnin = tune, mcmc = draws, seed = 1, marginal.likelihood = "none"
  )
}

if (arguments[1] == "sweeps") {  # breaks, tune, draws: the seconds, and the smallest ESS
  invisible(loadNamespace("MCMCpack"))
  taken <- seconds(fit <- change(counts[1], counts[2], counts[3]))
  cat(taken, min(coda::effectiveSize(fit)))
} else if (arguments[1] == "compare") {  # most breaks, chains, tune, draws
  for (n_breaks in seq_len(counts[1])) {
    for (chain in seq_len(counts[2])) change(n_breaks, counts[3], counts[4])
  }
} else {  # repeats: the seconds for one fit of ARFIMA(0, d, 0)
  invisible(loadNamespace("fracdiff"))
  cat(seconds(for (k in seq_len(counts[1])) fracdiff::fracdiff(y)) / counts[1])
}

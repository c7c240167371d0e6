"""Marginal likelihoods, Bayes factors and DIC, from draws and a log density."""

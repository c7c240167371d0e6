"""Marginal likelihoods, DIC and Bayes factors."""

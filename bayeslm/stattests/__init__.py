"""Hypothesis tests, their null distributions, and the bootstrap."""

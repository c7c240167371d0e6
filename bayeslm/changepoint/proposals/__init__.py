"""Informed proposals of break dates for the collapsed sampler."""

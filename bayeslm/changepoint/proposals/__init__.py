"""Informed proposals: of break dates, and of parameters that have no conjugate draw."""

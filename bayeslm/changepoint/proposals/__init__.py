"""Informed proposals of break dates, from an approximate posterior of all of them."""

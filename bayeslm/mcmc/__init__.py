"""Markov chain Monte Carlo for any model: chains, devices, diagnostics, ArviZ and saving."""

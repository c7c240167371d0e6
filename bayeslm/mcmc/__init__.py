"""Run any list of kernels on any state: chains, devices, diagnostics, ArviZ and saving."""

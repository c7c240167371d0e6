"""The model's Markov kernels: see `mcmc.chain` for their form.

Each leaves the posterior invariant, by leaving invariant the conditional that its docstring names.
Those of the collapsed sampler have the stay probabilities integrated out.
"""

"""Markov kernels: pure functions ``(key, state, target) -> (state, acceptance)``.

Each leaves the posterior invariant. ``acceptance`` maps the name of a Metropolis step to its
acceptance probability, and is empty for an exact draw.
"""

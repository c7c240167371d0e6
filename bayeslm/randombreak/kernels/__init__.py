"""The model's Markov kernels: see `mcmc.chain` for their form.

Several move with some variables integrated out, which a later kernel draws again before anything
conditions on them (van Dyk and Park, 2008). So their order in `randombreak.chain` matters.
"""

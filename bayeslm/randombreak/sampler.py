"""Run the chains of a random-break model."""

import jax
import numpy as np

from bayeslm.components.parameters import Draws
from bayeslm.mcmc.chain import Settings
from bayeslm.mcmc.devices import Placement
from bayeslm.mcmc.running import collect, progress_bar, run_chains
from bayeslm.randombreak.chain import NoRoomError, RandomBreakChain, first_mixture
from bayeslm.randombreak.draws import to_draws
from bayeslm.randombreak.specification import Specification
from bayeslm.randombreak.standardised import Room, Standardised
from bayeslm.runtime.precision import float64
from bayeslm.runtime.resources import check_memory

_BYTES_A_DRAW = 8000  # in the copies that sampling and ArviZ hold at one time
_BYTES_A_VALUE = 4000  # of the series, in the kernels' work arrays


def sample_model(
    model: Specification, settings: Settings, progress: bool, placement: Placement
) -> tuple[Draws, Draws, Draws]:
    """The parameters, the statistics and the latent variables of each draw, by chain."""
    problem, room = Standardised(model), Room()
    needed = _BYTES_A_DRAW * settings.chains * settings.draws + _BYTES_A_VALUE * problem.size
    check_memory(
        needed, f"{settings.chains} chains of {settings.draws:,} draws", "Ask for fewer draws."
    )
    with (
        progress_bar(1, settings, progress) as bar,
        jax.default_device(placement.devices[0]),
        float64(),
    ):
        mixture = first_mixture(problem)
        while True:
            shared = problem, jax.device_put(problem.target(room)), room, mixture, settings
            chains = [RandomBreakChain(*shared, k) for k in range(settings.chains)]
            try:
                run_chains([chains], placement, bar)
                break
            except NoRoomError as error:
                # Starting again keeps the draws the same however the chains are run.
                room = error.room
                bar.reset()
    kept, stats = collect(chains, problem.log_jacobian)
    means = np.mean([chain.position.totals for chain in chains], axis=0) / settings.draws
    draws, latent = to_draws(problem, kept, chains[0].first_event, means)
    return draws, stats, latent

"""Run the chains of a random-break model."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import jax
import numpy as np
from tqdm import tqdm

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

Fit = TypeVar("Fit")


def sample_model(
    model: Specification,
    settings: Settings,
    progress: bool,
    placement: Placement,
    make_fit: Callable[[Settings, Draws, Draws, Draws], Fit],
    goes_on: Callable[[Fit], bool],
) -> Fit:
    """The fit of the parameters, statistics and latent variables. Its draws double if it ``goes_on``."""
    problem, room = Standardised(model), Room()
    needed = _BYTES_A_DRAW * settings.chains * settings.draws + _BYTES_A_VALUE * problem.size
    what = f"{settings.chains} chains of {settings.draws:,} draws"
    check_memory(needed, what, "Ask for fewer draws.")

    def run(settings: Settings, bar: tqdm) -> Fit:
        shared = (
            problem,
            jax.device_put(problem.target(room)),
            room,
            first_mixture(problem),
            settings,
        )
        chains = [RandomBreakChain(*shared, k) for k in range(settings.chains)]
        while True:
            bar.total = settings.chains * (settings.tune + settings.draws)
            run_chains([chains], placement, bar)
            kept, stats = collect(chains, problem.log_jacobian)
            means = np.mean([chain.position.totals for chain in chains], axis=0) / settings.draws
            draws, latent = to_draws(problem, kept, chains[0].first_event, means)
            if not goes_on(fit := make_fit(settings, draws, stats, latent)):
                return fit
            settings = replace(settings, draws=2 * settings.draws)
            for chain in chains:
                chain.extend(settings)

    with (
        progress_bar(1, settings, progress) as bar,
        jax.default_device(placement.devices[0]),
        float64(),
    ):
        while True:
            try:
                return run(settings, bar)
            except NoRoomError as error:
                # Starting again keeps the draws the same however the chains are run.
                room = error.room
                bar.reset()

"""Run the chains of a random-break model."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import jax
import numpy as np
from tqdm import tqdm

from bayeslm.components.parameters import Draws
from bayeslm.mcmc.chain import Settings, joined
from bayeslm.mcmc.devices import Placement
from bayeslm.mcmc.running import collect, progress_bar, run_chains
from bayeslm.randombreak.chain import NoRoomError, RandomBreakChain, first_proposals
from bayeslm.randombreak.draws import to_draws
from bayeslm.randombreak.specification import Specification
from bayeslm.randombreak.standardised import Room, Standardised
from bayeslm.runtime.precision import float64
from bayeslm.runtime.resources import check_memory

FIRST_DRAWS = 250
_HARD = 500  # draws: a run that needs more gets more moves a sweep
_BYTES_A_DRAW = 8000  # in the copies that sampling and ArviZ hold at one time
_BYTES_A_VALUE = 4000  # of the series, in the kernels' work arrays

Fit = TypeVar("Fit")


def sample_model(
    model: Specification,
    settings: Settings,
    progress: bool,
    placement: Placement,
    make_fit: Callable[[Settings, Draws, Draws, Draws], Fit],
    enough: Callable[[Fit], bool] | None,
) -> Fit:
    """The fit of the parameters, the statistics and the latent variables.

    The draws come in stages, each of which doubles them. The run stops early at the first whose
    fit is ``enough``. Between stages, every chain learns its proposals from the draws of all.
    """
    problem, room = Standardised(model), Room()
    needed = _BYTES_A_DRAW * settings.chains * settings.draws + _BYTES_A_VALUE * problem.size
    what = f"{settings.chains} chains of {settings.draws:,} draws"
    check_memory(needed, what, "Ask for fewer draws.")

    def run(bar: tqdm) -> Fit:
        stage = replace(settings, draws=min(settings.draws, FIRST_DRAWS))
        target = jax.device_put(problem.target(room))
        shared = problem, target, room, first_proposals(problem, target), stage
        chains = [RandomBreakChain(*shared, k) for k in range(settings.chains)]
        while True:
            bar.total = settings.chains * (settings.tune + (stage if enough else settings).draws)
            run_chains([chains], placement, bar)
            kept, stats = collect(chains, problem.log_jacobian)
            means = np.mean([chain.position.totals for chain in chains], axis=0) / stage.draws
            draws, latent = to_draws(problem, kept, target.first_event, means)
            fit = make_fit(stage, draws, stats, latent)
            if stage == settings or (enough and enough(fit)):
                return fit
            stage = replace(stage, draws=min(2 * stage.draws, settings.draws))
            pooled = joined([chain.record for chain in chains]).position
            for chain in chains:
                chain.learn_from(pooled, hard=stage.draws > _HARD)
                chain.extend(stage)

    with (
        progress_bar(1, settings, progress) as bar,
        jax.default_device(placement.devices[0]),
        float64(),
    ):
        while True:
            try:
                return run(bar)
            except NoRoomError as error:
                # Starting again keeps the draws the same however the chains are run.
                room = error.room
                bar.reset()

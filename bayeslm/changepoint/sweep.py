"""The model's two samplers, as lists of kernels."""

from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.interpolation import chebyshev_table
from bayeslm.changepoint.kernels.chib import draw_regimes
from bayeslm.changepoint.kernels.dynamics import update_dynamics
from bayeslm.changepoint.kernels.means import draw_means, update_means, walk_means
from bayeslm.changepoint.kernels.memory import update_collapsed_memory, update_memory
from bayeslm.changepoint.kernels.relocate import relocate_breaks
from bayeslm.changepoint.kernels.relocate_joint import relocate_jointly
from bayeslm.changepoint.kernels.shift import shift_breaks
from bayeslm.changepoint.kernels.shocks import update_shocks
from bayeslm.changepoint.kernels.stay import draw_stay
from bayeslm.changepoint.kernels.truncation import update_truncation
from bayeslm.changepoint.kernels.variance import draw_variances
from bayeslm.changepoint.state import State, Target
from bayeslm.components.values import Params
from bayeslm.mcmc.sweep import Kernel, Sampler, Tuning

SAMPLERS = ("collapsed", "chib")
FIRST_STEPS = {"d": 2.3, "mu": 2.3, "truncation": 10.0}


def make_sampler(name: str, target: Target) -> Sampler:
    """The kernels of one sweep, chosen by what the model's parts allow."""
    declared, conjugate = target.model.parameters, target.shocks.conjugate
    chib, has_breaks = name == "chib", declared["breaks"].size > 0
    kernels: list[Kernel] = []
    if has_breaks:
        relocate = relocate_breaks if conjugate else relocate_jointly
        kernels += [draw_regimes] if chib else [relocate, shift_breaks]

    if not conjugate:
        kernels += [update_means]
    elif chib or not has_breaks:  # else the relocation has drawn them
        kernels += [walk_means if chib and not target.mean.shared else draw_means]

    if target.memory.n_terms or (target.breaks_in("d") and not target.shocks.independent):
        kernels += [update_dynamics]
    elif target.breaks_in("d") and conjugate and not chib:
        kernels += [update_collapsed_memory]
    else:
        kernels += [update_memory]

    kernels += [draw_variances if conjugate else update_shocks]
    if "truncation" in declared:
        kernels += [update_truncation]
    if has_breaks and chib:  # the collapsed kernels have the stay probabilities integrated out
        kernels += [draw_stay]
    return Sampler(tuple(kernels), density.state_at, _record, _tabulate)


def _record(target: Target, state: State) -> tuple[Params, Array]:
    return state.params, density.observed_loglike(target, state.params, state.errors)


def _tabulate(target: Target, params: Params, tuning: Tuning) -> Tuning:
    proposals = tuning.proposals._replace(chebyshev=chebyshev_table(target, params))
    return tuning._replace(proposals=proposals)

"""How the jobs of a study share this machine, when there is no executor."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bayeslm.mcmc.devices import place
from bayeslm.mcmc.panel import Panel
from bayeslm.runtime.resources import usable_cores
from bayeslm.studies.jobs import Finished, Job

_MOST_VALUES = 2**17  # the chains that run at one time, times their length
_MOST_SERIES = 64

Work = Callable[[], Finished]


def side_by_side(jobs: Mapping[Any, Job]) -> tuple[Mapping[Any, Work], int]:
    """What to call for each job, and how many to call at one time."""
    if len(jobs) < 2 or not all(job.in_stages for job in jobs.values()):
        return jobs, 1
    run = next(iter(jobs.values())).run
    try:
        placement = place(run.chain_method, run.device)
    except ValueError:  # which each job then reports
        return jobs, 1
    longest = max(job.model.n_obs for job in jobs.values())
    most = min(max(_MOST_VALUES // (longest * run.settings.chains), 1), _MOST_SERIES, len(jobs))
    if placement.method == "parallel":
        return jobs, min(most, usable_cores())
    if placement.method == "sequential" or len(placement.devices) > 1:
        return jobs, 1
    panel = Panel(most * run.settings.chains)
    return {key: partial(_in_panel, panel, job) for key, job in jobs.items()}, most


def _in_panel(panel: Panel, job: Job) -> Finished:
    with panel.joined():
        return job()

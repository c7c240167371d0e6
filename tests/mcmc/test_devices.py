"""The path to accelerators, as far as a CPU can show it."""

import os
import pickle
import re
import subprocess
import sys
from functools import partial
from unittest.mock import Mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayeslm as blm
from bayeslm.changepoint import density
from bayeslm.changepoint.chain import ChangePointChain
from bayeslm.changepoint.kernels.regimes import forward_filter
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.starting import make_proposals, random_start
from bayeslm.core import filters, spectral, stationary, viterbi
from bayeslm.mcmc import batched
from bayeslm.mcmc.batched import batched_block
from bayeslm.mcmc.devices import find_devices, placed
from bayeslm.mcmc.settings import Settings
from bayeslm.mle import level_shift_search
from bayeslm.runtime import machine
from bayeslm.runtime.compiling import blank_results, float64, quick_jit
from tests.support import posterior, shifted_series

Y = shifted_series()


def custom_calls_for_cuda(function, *arguments):
    """What the exported program calls outside itself. JAX refuses to export a host callback."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "infeed" not in text and "stablehlo.send" not in text
    return set(re.findall(r"custom_call @([\w.]+)", text))


def test_the_export_would_show_a_host_callback():
    def calls_back(x):
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), np.float32), x)

    with pytest.raises(Exception, match=r"callback|lowering platform"):
        custom_calls_for_cuda(calls_back, np.float32(1))


@pytest.mark.parametrize(
    ("sampler", "keywords"),
    [
        ("collapsed", {"breaking": ("mu", "d", "sigma2"), "truncation": (2, 9)}),
        pytest.param("collapsed", {"order": (1, 1), "garch": True}, marks=pytest.mark.slow),
        ("chib", {}),
    ],
)
@pytest.mark.usefixtures("x64")
def test_each_sampler_exports_for_cuda_as_a_batch(sampler, keywords):
    problem = Standardised(blm.ChangePointARFIMA(Y, 2, **keywords), spare=sampler == "collapsed")
    with blank_results():
        proposals = make_proposals(problem, sampler == "collapsed")
    chain = ChangePointChain(problem, problem.target(), proposals, Settings(1, 1, 1, 0, sampler), 0)
    rows = jax.tree.map(lambda x: np.stack([x, x]), (chain.seed, chain.position, chain.tuning))
    block = partial(batched_block, chain.sampler)
    assert not custom_calls_for_cuda(block, rows, chain.target, (0, 1, 1))


def changepoint_loglike(y):
    problem = Standardised(blm.ChangePointARFIMA(Y, 1, truncation=5, order=(1, 1), garch=True))
    target, params = problem.target(), random_start(problem, np.random.default_rng(0))
    target = target._replace(data=target.data._replace(y=jnp.pad(y, (0, problem.size - y.size))))
    target, params = jax.tree.map(jnp.asarray, (target, params))
    return density.loglike(target, params, density.direct_errors(target, params))


AR, MA = np.array([0.4]), np.array([-0.2])
REGIMES = viterbi.Regimes(np.arange(2.0), np.array([0.3]), np.ones(2), np.full((2, 2), 0.5), AR, MA)
FILTERS = {
    "fractional": lambda y: filters.difference(y, 0.3),
    "changepoint": changepoint_loglike,
    "hamilton": lambda y: forward_filter(y[None], 5),
    "kim": lambda y: level_shift_search.forward(y, 0.3, 1.0, AR, MA, (0.1, 9.0), truncation=6),
    "stationary": lambda y: stationary.innovations(y[0] / 99, AR * y[1], MA, y),
    "viterbi": lambda y: viterbi.best_path(y, jax.tree.map(jnp.asarray, REGIMES), stationary=True),
    "spectral": lambda y: (spectral.periodogram(y, 9), spectral.long_run_variance(y)),
}


@pytest.mark.parametrize("function", FILTERS.values(), ids=FILTERS)
@pytest.mark.usefixtures("x64")
def test_each_filter_exports_for_cuda(function):
    assert all(name.startswith("cu") for name in custom_calls_for_cuda(function, Y))


def test_the_number_of_cores_does_not_change_the_draws(fit):
    alone = blm.ChangePointARFIMA(Y, 1).sample(
        progress=False, chain_method="sequential", device="cpu"
    )
    assert alone.idata.posterior.equals(fit.idata.posterior)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.ConvergenceWarning")
def test_256_chains_run_as_one_batch(fit, monkeypatch):
    run, sizes = batched.run_batch, set()
    monkeypatch.setattr(batched, "run_batch", lambda *x: sizes.add(len(x[1][0])) or run(*x))
    batch = fit.model.sample(20, 9, 256, progress=False, chain_method="vectorized")
    last, d = posterior(batch, "d")[:, -1], posterior(fit, "d")
    assert sizes == {256} and np.unique(last).size == 256
    assert last.mean() == pytest.approx(d.mean(), abs=4 * d.std() / 16)
    in_threads = fit.model.sample(20, 9, 4, progress=False)
    for name in ("mu", "sigma2", "breaks", "stay"):
        np.testing.assert_allclose(
            posterior(batch, name)[:4], posterior(in_threads, name), rtol=1e-7
        )


@pytest.mark.slow
def test_chains_are_split_over_devices(tmp_path):
    script = """
import sys, jax, numpy as np, bayeslm as blm
from bayeslm.mcmc import batched
from bayeslm.changepoint.sampler import sample_models
from bayeslm.mcmc.settings import Settings

run, shares = batched.run_batch, set()
def watched(*arguments):
    outcome = run(*arguments)
    shares.add((outcome[0].d.device.id, len(outcome[0].d)))
    return outcome
batched.run_batch = watched
model = blm.ChangePointARFIMA(np.load(sys.argv[1]), 1)
settings = Settings(30, 9, 4, device=jax.devices())
np.savez(sys.argv[2], **sample_models([model], settings)[0][0])
print(sorted(shares))
"""
    np.save(tmp_path / "y.npy", Y)
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "y.npy", tmp_path / "draws.npz"],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.stdout == "[(0, 2), (1, 2)]\n", done.stderr
    draws = np.load(tmp_path / "draws.npz")
    with pytest.warns(blm.ConvergenceWarning):
        in_threads = blm.ChangePointARFIMA(Y, 1).sample(30, 9, 4, progress=False)
    for name in ("mu", "sigma2", "breaks", "stay"):
        np.testing.assert_allclose(draws[name], posterior(in_threads, name), rtol=1e-7)


@pytest.mark.slow
def test_all_the_work_of_a_call_is_on_its_device():
    script = """
import jax, bayeslm as blm
fetch, used = jax.device_get, set()
def watched(tree):
    used.update(x.device.id for x in jax.tree.leaves(tree) if isinstance(x, jax.Array))
    return fetch(tree)
jax.device_get = watched
y, shared = blm.simulate_random_breaks(90), {"device": jax.devices()[1], "progress": False}
blm.compare_breaks(y, 0, **shared)
blm.sensitivity(y, 0, min_durations=[12], **shared)
blm.fit_many(y, n_breaks=0, **shared)
blm.evaluate_forecasts(y, 80, {"flat": {"n_breaks": 0}}, har=None, **shared)
print(used)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment) == b"{1}\n"


def test_a_gpu_is_used_only_on_request(monkeypatch):
    gpu, cpus = Mock(jax.Device, platform="gpu", id=0), jax.local_devices()
    monkeypatch.setattr(
        jax, "local_devices", lambda backend=None: cpus if backend == "cpu" else [gpu]
    )
    assert placed(Settings()) == Settings(chain_method="parallel", device=(cpus[0],))
    assert placed(Settings(device="gpu")) == Settings(chain_method="vectorized", device=(gpu,))
    with float64():
        assert jax.config.jax_default_device == "cpu"
        assert quick_jit(jnp.cumsum)(np.ones(3)).device == cpus[0]
    with jax.default_device("gpu"), float64():
        assert find_devices(None) == (gpu,)


def test_a_device_goes_to_a_worker_by_its_name():
    for device in (jax.devices()[0], jax.devices()[:1]):
        sent = pickle.loads(pickle.dumps(Settings(device=device)))
        assert find_devices(sent.device) == (jax.devices()[0],)


def test_a_batch_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "total_memory", lambda: 2**26)
    with pytest.raises(ValueError, match=r"A batch of 256 chains.*fewer chains"):
        blm.ChangePointARFIMA(Y, 1).sample(10, 0, 256, chain_method="vectorized")
    with pytest.raises(ValueError, match=r"A batch of 256 chains.*fewer chains"):
        blm.RandomBreakARFIMA(Y).sample(10, 0, 256, chain_method="vectorized")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"chain_method": "pmap"}, "chain_method must be one of"),
        ({"device": "abacus"}, r"no 'abacus' device.*\[cuda\] extra"),
        ({"device": "cpu:7"}, "no 'cpu:7' device"),
        ({"device": "tpu"}, "A TPU has no complex numbers"),
        ({"device": 0}, "device must be"),
        ({"device": []}, "device must be"),
    ],
)
def test_bad_placements(keywords, message):
    with pytest.raises(ValueError, match=message):
        placed(Settings(**keywords))

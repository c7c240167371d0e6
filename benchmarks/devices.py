"""With two simulated devices, does every function that takes ``device`` compute on that one alone?

python benchmarks/devices.py
"""

import inspect
import warnings
from functools import partial
from tempfile import TemporaryDirectory

import jax
import jax.numpy as jnp

import bayeslm as blm
from bayeslm.runtime.compiling import Program

QUICK = {"draws": 200, "tune": 100, "progress": False}
RANDOM = {"model": blm.RandomBreakARFIMA}


def watch_devices():
    """A set that gathers the number of each device on which something is computed."""
    used, run = set(), Program.__call__

    def watched(program, arguments):
        results = run(program, arguments)
        used.update(x.device.id for x in jax.tree.leaves(results))
        return results

    def compiled(event, *_, **__):
        """Any other operation is compiled the first time that it meets a default device."""
        if event.endswith("backend_compile_duration"):
            used.add((jax.config.jax_default_device or jax.devices()[0]).id)

    Program.__call__ = watched
    jax.monitoring.register_event_duration_secs_listener(compiled)
    return used


def functions_with_a_device():
    """The public ones that name it, or that pass their keywords on."""
    for name in blm.__all__:
        thing = getattr(blm, name)
        if inspect.isclass(thing):
            name, thing = f"{name}.sample", getattr(thing, "sample", None)
        if callable(thing) and {"device", "keywords"} & set(inspect.signature(thing).parameters):
            yield name


def calls(y, folder):
    """By the name of the function, and after a comma what sets the call apart."""
    models = {"fixed": {"n_breaks": 1}, "chosen": {"max_breaks": 1}, "random": RANDOM}
    study = partial(blm.fit_many, y, max_breaks=1, folder=folder)
    return {
        "ChangePointARFIMA.sample": blm.ChangePointARFIMA(y, 1).sample,
        "ChangePointARFIMA.sample, in a batch": partial(
            blm.ChangePointARFIMA(y, 0).sample, chain_method="vectorized"
        ),
        "RandomBreakARFIMA.sample": blm.RandomBreakARFIMA(y).sample,
        "find_breaks": partial(blm.find_breaks, y),
        "compare_breaks": partial(blm.compare_breaks, y, 1),
        "compare_breaking": partial(blm.compare_breaking, y, 1, [("mu", "sigma2")]),
        "sensitivity": partial(blm.sensitivity, y, 1, min_durations=[12]),
        "evaluate_forecasts": partial(blm.evaluate_forecasts, y, 85, models),
        "fit_many": study,
        "fit_many, resumed": study,
        "fit_many, random breaks": partial(blm.fit_many, {"a": y, "b": -y}, **RANDOM),
        "make_report": partial(blm.make_report, y, max_breaks=1, order=(0, 0)),
    }


def main():
    jax.config.update("jax_num_cpu_devices", 2)
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    y, used, strays = blm.simulate_random_breaks(90, level={45: 4}), watch_devices(), []
    jnp.arange(7).sum()
    assert used == {0}, "Work on the default device would go unseen."
    with TemporaryDirectory() as folder:
        named = calls(y, folder)
        assert {name.partition(",")[0] for name in named} == set(functions_with_a_device())
        for name, call in named.items():
            used.clear()
            call(device="cpu:1", **QUICK)
            print(f"{name}: devices {sorted(used)}", flush=True)
            strays += [name] * (0 in used)
    if strays:
        raise SystemExit(f"These computed on a device that was not asked for: {strays}")


if __name__ == "__main__":
    main()

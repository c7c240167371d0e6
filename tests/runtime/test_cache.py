import os
import subprocess
import sys
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from bayeslm.core import filters
from bayeslm.runtime import cache, compiling
from bayeslm.runtime.compiling import float64, quick_jit
from tests.plain import difference

posix = pytest.mark.skipif(not hasattr(os, "getuid"), reason="it needs file modes")
X = np.arange(9.0) ** 2


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESLM_CACHE_DIR", str(tmp_path / "compiled"))
    return tmp_path / "compiled"


@pytest.fixture
def anew(monkeypatch):
    """Call a function as a new process would: its result, and whether it was compiled."""
    if compiling.cache_of_jax():
        pytest.skip("JAX's own cache is on")

    def call(function, *arguments, static=()):
        monkeypatch.setattr(compiling, "_programs", OrderedDict())
        events = []

        def listen(event, *_, **__):
            events.append(event)

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            with float64():
                result = np.asarray(quick_jit(function, static)(*arguments))
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)
        return result, any("backend_compile" in x for x in events)

    return call


def test_a_program_is_compiled_once_and_serves_other_values(anew):
    assert anew(filters.difference, X, 0.3)[1]
    result, compiled = anew(filters.difference, X[::-1], 0.4)
    assert not compiled
    np.testing.assert_allclose(result, difference(X[::-1], 0.4), atol=1e-10)


def test_other_shapes_constants_and_settings_get_other_programs(anew):
    assert anew(filters.difference_weights, 0.3, 4, static=("length",))[0].size == 4
    assert anew(filters.difference_weights, 0.3, 5, static=("length",))[0].size == 5
    assert anew(filters.difference_weights, np.ones(2), 5, static=("length",))[0].size == 10
    with jax.default_matmul_precision("bfloat16"):
        assert anew(filters.difference_weights, 0.3, 4, static=("length",))[1]


@pytest.mark.parametrize("damage", [lambda x: x[:-50], lambda x: x[:99] + b"?" + x[100:], bytes])
def test_a_damaged_entry_is_rebuilt(anew, folder, damage):
    first, _ = anew(filters.difference, X, 0.3)
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(damage(whole))
    result, compiled = anew(filters.difference, X, 0.3)
    assert compiled == (damage(whole) != whole) and (result == first).all()
    assert not anew(filters.difference, X, 0.3)[1]


def test_code_from_elsewhere_is_not_kept_as_it_may_change(anew, folder):
    assert anew(difference_twice, X)[1] and not folder.exists()


def difference_twice(x):
    return filters.difference(x, 2.0)


@pytest.mark.parametrize("place", ["off", __file__], ids=["off", "a file"])
def test_a_run_needs_no_cache(anew, monkeypatch, place, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BAYESLM_CACHE_DIR", place)
    assert anew(filters.difference, X, 0.3)[1] and anew(filters.difference, X, 0.3)[1]
    assert not list(tmp_path.iterdir())


@posix
def test_nothing_is_read_that_others_could_have_written(folder):
    cache.write("a", b"code")
    assert cache.read("a") == b"code" and not folder.stat().st_mode & 0o77
    (folder / "a-cache").chmod(0o666)
    assert cache.read("a") is None
    cache.write("a", b"code")
    folder.chmod(0o770)
    assert cache.read("a") is None
    with pytest.raises(PermissionError, match="Other users can write"):
        cache.cache_folder()


def test_the_entries_used_longest_ago_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 3500)
    for age, name in enumerate("cba", 1):
        cache.write(name, bytes(1000))
        os.utime(folder / f"{name}-cache", (1e9, 1e9 - age))
    cache.read("a")
    cache.write("d", bytes(1000))
    assert sorted(x.name[0] for x in folder.iterdir()) == list("acd")


def test_readers_beside_writers_see_only_whole_entries():
    contents = [bytes([k]) * 200_000 for k in range(4)]

    def use(content):
        return [(cache.write("a", content), cache.read("a"))[1] for _ in range(20)]

    with ThreadPoolExecutor(4) as pool:
        assert {x for seen in pool.map(use, contents) for x in seen} <= set(contents)


def test_memory_holds_only_the_latest_programs(monkeypatch):
    monkeypatch.setattr(compiling, "_programs", OrderedDict())
    monkeypatch.setattr(compiling, "_MOST_PROGRAMS", 3)
    monkeypatch.setattr(compiling.gc, "collect", lambda: 0)  # half a second each time
    twice = quick_jit(lambda x: 2 * x)
    for size in [*range(1, 9), 1]:
        assert twice(np.ones(size)).sum() == 2 * size
        assert len(compiling._programs) <= 3


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_leaves_the_settings_of_jax_alone(tmp_path):
    script = """
import jax, bayeslm
before, events = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda x, *_, **__: events.append(x))
print(bayeslm.estimate_memory(bayeslm.datasets.real_interest_rate()).d)
print(sum("backend_compile" in x for x in events), jax.config.values == before)
"""

    def run(**variables):
        plain = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}
        return subprocess.check_output(
            [sys.executable, "-c", script], env=plain | variables
        ).split()

    of_jax = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    run(**of_jax), run(**of_jax)  # which must leave nothing that cannot be run
    first, second = run(), run()
    assert int(first[1]) > 0 and second == [first[0], b"0", b"True"]

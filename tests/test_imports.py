"""The rules of the layout that `lint-imports` cannot state."""

import re
import subprocess
import sys
from pathlib import Path

import grimp

import bayeslm

MODELS_AND_THEIR_FITS = [
    ("changepoint.model", "changepoint.fit"),
    ("randombreak.model", "randombreak.fit"),
    ("mle.level_shift", "mle.level_shift_fit"),
    ("mle.switching", "mle.switching_fit"),
]


def in_circles(graph):
    return {
        (module, other)
        for module in graph.modules
        for other in graph.find_modules_directly_imported_by(module)
        if graph.chain_exists(other, module)
    }


def test_the_only_circles_are_a_model_and_its_fit_naming_each_other_in_annotations():
    allowed = {frozenset(f"bayeslm.{name}" for name in pair) for pair in MODELS_AND_THEIR_FITS}
    found = in_circles(grimp.build_graph("bayeslm", cache_dir=None))
    assert set(map(frozenset, found)) == allowed
    at_run_time = grimp.build_graph("bayeslm", cache_dir=None, exclude_type_checking_imports=True)
    assert not in_circles(at_run_time)


def test_the_bayesian_models_load_without_the_slow_libraries():
    slow = {"arviz", "matplotlib", "scipy.signal", "scipy.stats"}
    code = "import sys; from bayeslm import compare_breaks, find_breaks; print(*sys.modules)"
    assert not slow & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_what_serves_every_model_names_no_part_of_one():
    root = Path(bayeslm.__file__).parent
    files = [*root.glob("mcmc/*.py"), *root.glob("evidence/*.py")]
    assert files
    for file in files:
        assert not re.search(r"(?i)garch|\barma|\.order\b", file.read_text()), file

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeslm as blm
from bayeslm.randombreak.draws import impulse_responses
from bayeslm.randombreak.kinds import EVENT_KINDS
from tests.verdicts import contradictions, contradictions_of, imagined


@pytest.mark.parametrize(
    ("terms", "kind", "headline"),
    [
        ({"d": (0, 0, 1), "share": 0}, "neither", "Neither long memory nor a clear break"),
        ({"d": (0.3, 0, 1), "share": 0.1}, "long memory", "Long memory, and no clear break"),
        ({"d": (0, 0, 1), "share": 1}, "breaks", "A break in the level, and no long memory"),
        ({"d": (1, 0, 0.8), "share": 0}, "long memory", "A unit root, and no clear break"),
        (
            {"d": (0.3, 0, 0.9), "share": 1, "kind": "slope"},
            "both",
            "Both long memory and a break in the slope",
        ),
        (
            {"d": (0.6, 0, 0.5), "share": 0, "ar": 0.97},
            "undecided",
            "No clear break, and the data cannot tell long memory from a slow autoregression",
        ),
        ({"d": (-0.4, 0, 1), "share": 0}, "neither", "Neither long memory nor a clear break"),
        (
            {"d": (-0.4, 0, 1), "share": 0, "ar": 0.99},
            "undecided",
            "No clear break, and the data cannot tell long memory from a slow autoregression",
        ),
        (
            {"d": (0.3, 0, 1), "share": 0.5},
            "undecided",
            "Long memory, but the data cannot tell whether there are breaks",
        ),
    ],
)
def test_each_posterior_gets_its_answer(found, terms, kind, headline):
    verdict = imagined(found, **terms).verdict
    assert (verdict.kind, verdict.headline) == (kind, headline)
    assert (verdict.probability is None) == (kind == "undecided")


def test_chains_that_disagree_on_the_memory_still_report_the_breaks(sampled):
    verdict = imagined(sampled, (0.3, 0, 1), 1, apart=True).verdict
    assert verdict.headline == "A break in the level, but the chains disagree on the memory"
    assert verdict.kind == "undecided" and verdict.cautions


def test_the_probability_is_that_of_both_answers_at_once(found):
    verdict = imagined(found, (0.3, 0, 0.8), 0.9).verdict
    assert verdict.probability == pytest.approx(0.72, abs=0.05)
    assert verdict.probability < min(verdict.break_probability, verdict.long_memory_probability)


@settings(max_examples=40)
@given(
    d=st.tuples(*2 * [st.sampled_from([0, 0, -0.2, 0.1, 0.45, 0.88, 1, 1.3])], st.floats(0, 1)),
    share=st.floats(0, 1),
    kind=st.sampled_from(EVENT_KINDS[1:4]),
    ar=st.sampled_from([0, 0.5, 0.98]),
)
def test_no_posterior_gets_words_that_contradict_it(found, d, share, kind, ar):
    assert contradictions_of(imagined(found, d, share, kind, ar)) == []


def test_a_contradiction_would_be_noticed(found):
    fit = imagined(found, (0.62, 0, 1), 0)
    wrong = replace(fit.verdict, kind="breaks", headline="Breaks, and no long memory")
    assert len(contradictions(wrong, fit.break_dates(), fit._draws["d"])) == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")
def test_no_simulated_or_real_series_gets_words_that_contradict_its_fit(real_data):
    """All have 96 values, so that they share one compilation."""
    rng, series = np.random.default_rng(0), []
    for k in range(12):
        events = {("level", "slope", "variance")[k % 3]: {50: (3, 0.1, 3)[k % 3]}} if k % 2 else {}
        series.append(blm.simulate_random_breaks(96, d=rng.choice([0, 0.4, 1]), seed=k, **events))
    for name in ("nile", "seatbelts", "construction", "well_log", "quality_control_3"):
        series.append(pd.read_csv(real_data / "events/tcpd" / f"{name}.csv")["value"][-96:])
    fits = [blm.find_breaks(y, None, draws=200, progress=False) for y in series]
    assert [contradictions_of(fit) for fit in fits] == [[]] * len(fits)
    assert len({fit.verdict.kind for fit in fits}) >= 4


def test_the_response_to_an_error_inverts_the_filter(found):
    memory, draws = found.model._parts().memory, found._thinned(200)
    responses = impulse_responses(memory, draws, 40)
    assert draws["seasonal_ar"].any() and draws["ar"].any() and draws["ma"].any()
    for point, response in zip(draws["filter"], responses, strict=True):
        product = np.convolve(memory.weights(point[None], 40)[0], response)[:40]
        np.testing.assert_allclose(product, np.eye(40)[0], atol=1e-9)


def test_the_fit_prints_its_verdict_first_and_keeps_it(found):
    assert str(found).split("\n\n")[1].startswith(found.verdict.headline)
    assert pickle.loads(pickle.dumps(found)).verdict == found.verdict

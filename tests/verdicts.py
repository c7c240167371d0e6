"""Read a verdict's words as a user would, and hold them against its fit's own figures."""

import re

import numpy as np

import bayeslm as blm
from bayeslm.data.labels import label_text
from bayeslm.randombreak.specification import EVENT_KINDS, NO_EVENT


def contradictions(verdict, breaks, d):
    """``breaks`` is the table of dated breaks, and ``d`` the draws, or None without noise."""
    head, text = verdict.headline.lower(), f"{verdict.explanation}\n{verdict.forecasts}"
    d = np.zeros(1) if d is None else d
    median, positive = np.median(d), np.mean(d > 0)
    chosen, _, doubted = head.partition("cannot tell")
    no_memory = "no long memory" in chosen or "neither" in chosen
    memory = not no_memory and ("long memory" in chosen or "unit root" in chosen)
    no_breaks = bool(re.search("no (clear )?break|neither", chosen))
    has_breaks = "break" in chosen and not no_breaks
    quoted = re.search(r"d is (-?[\d.]+), with a 95% interval of (-?[\d.]+) to (-?\d+\.\d+)", text)
    sure = verdict.sureness in ("very sure", "fairly sure")
    kinds = {"both": (1, 1), "breaks": (1, 0), "long memory": (0, 1), "neither": (0, 0)}
    must = {
        "breaks, but none is dated": not has_breaks or len(breaks) > 0,
        "no breaks, but some are dated": not no_breaks or breaks.empty,
        "a kind that is not dated": all(
            set(breaks["kind"]) == {x} for x in re.findall(r"breaks? in the (\w+)", chosen)
        ),
        "long memory, but d is not above 0": not memory or (median > 0 and positive > 0.6),
        "no long memory, but d is above 0": not no_memory or (median <= 0 and positive < 0.4),
        "a unit root far from 1": "unit root" not in chosen or abs(median - 1) < 0.15,
        "d near 1 is not called a unit root": (
            not memory or abs(median - 1) > 0.1 or "unit root" in chosen
        ),
        "another d": not quoted or abs(float(quoted[1]) - median) < 0.0051,
        "d outside its interval": not quoted
        or float(quoted[2]) <= float(quoted[1]) <= float(quoted[3]),
        "the explanation denies the memory": not (memory and "has no long memory" in text),
        "the explanation asserts memory": not (no_memory and "has long memory" in text),
        "shocks fade fast, with memory": not (median > 0 and "within a few steps" in text),
        "a break is not named": len(breaks) > 6
        or all(label_text(x) in text for x in breaks["date"]),
        "the kind is not the headline's": (
            verdict.kind == "undecided" or kinds[verdict.kind] == (has_breaks, memory)
        ),
        "a choice in spite of doubt": (
            (verdict.kind == "undecided") == bool(doubted or "disagree" in head)
        ),
        "sure without the probability": not sure or verdict.probability >= 0.9,
    }
    return [name for name, holds in must.items() if not holds]


def contradictions_of(fit):
    d = None if fit.verdict.d is None else fit._draws["d"].ravel()
    return contradictions(fit.verdict, fit.break_dates(), d)


def imagined(fit, d, share, kind="level", ar=0.0, apart=False):
    """A fit whose draws have one of two d, and one break in this share of them."""
    rng, shape = np.random.default_rng(0), fit._draws["d"].shape
    (first, second, of_first), has_break = d, rng.random(shape) < share
    chosen = rng.random(shape) < of_first
    if apart:
        chosen = np.arange(shape[0])[:, None] % 2 == np.zeros(shape)
    draws = {
        name: rng.permutation(x.reshape(-1, *x.shape[2:])).reshape(x.shape)
        for name, x in fit._draws.items()
    }
    draws |= {f"n_{x}": has_break * (x == kind) * 1 for x in EVENT_KINDS}
    draws["d"], draws["ma"] = 1.0 * np.where(chosen, first, second), np.zeros(shape)
    draws["d"] += (draws["d"] % 1 != 0) * rng.normal(0, 0.02, shape)
    draws["ar"] = np.dstack([ar * (draws["d"] <= 0), np.zeros(shape)])
    latent = fit._latent | {
        "kind": np.where(has_break, EVENT_KINDS.index(kind), NO_EVENT)[..., None],
        "date": np.full((*shape, 1), 50),
        "size": np.ones((*shape, 1)),
    }
    return blm.RandomBreakFit(fit.model, fit.settings, draws, fit._stats, latent)

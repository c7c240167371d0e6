"""Read a verdict's words as a user would, and hold them against its fit's own figures."""

import re

import numpy as np

import bayeslm as blm
from bayeslm.data.labels import label_text
from bayeslm.randombreak.kinds import EVENT_KINDS, NO_EVENT
from tests.plain_breaks import filter_matrix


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
            set(breaks["kind"]) == {x} for x in re.findall(r"breaks? in (?:the|a) (\w+)", chosen)
        ),
        "long memory, but d is not above 0": not memory or (median > 0 and positive > 0.6),
        "no long memory, but d is above 0": not no_memory or (median <= 0 and positive < 0.4),
        "a unit root, unless d is 1": not memory
        or ("unit root" in chosen) == (np.mean(d == 1) >= 0.65),
        "another d": not quoted or abs(float(quoted[1]) - d.mean()) < 0.0051,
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
    breaks = fit.break_dates()
    return contradictions(fit.verdict, breaks.assign(date=fit._labels[breaks["position"]]), d)


def misstatements(fit):
    """The numbers in the fit's text that the draws do not give."""
    text, verdict, d = str(fit), fit.verdict, fit.draws("d")[:, 0]
    kind, date = (fit._latent[x].reshape(d.size, -1) for x in ("kind", "date"))
    breaks, reach = fit.break_dates(), max(round(0.05 * fit.n_obs), 1)
    chance, number = r"probability (?:over |under )?(\d+)%", r"(-?[\d.,]*\d(?:e-?\d+)?)"
    expected = {  # a pattern, the values of its groups, and how far rounding may move them
        "d": (
            rf"d is {number}, with a 95% interval of {number} to {number}",
            [d.mean(), *np.quantile(d, [(1 - 0.95) / 2, (1 + 0.95) / 2], method="inverted_cdf")],
            0.0051,
        ),
        "memory": (rf"(?:has long memory \(|Long memory has ){chance}", 100 * np.mean(d > 0), 1),
        "no memory": (rf"no long memory \({chance}", 100 * np.mean(d <= 0), 1),
        "unit root": (rf"random walk, has {chance}", 100 * np.mean(d == 1), 1),
        "wandering": (rf"0.5 or more, which has {chance}", 100 * np.mean(d >= 0.5), 1),
        "trend": (rf"a trend \({chance}", 100 * np.mean(fit.draws("trend") != 0), 1),
        "tails": (rf"heavy tails \({chance}", 100 * np.mean(fit.draws("nu") <= 50), 1),
        "some break": (
            rf"however small, has {chance}",
            100 * np.isin(kind, range(1, 6)).any(axis=1).mean(),
            1,
        ),
    }
    if fit.exog.size and "coefficient" not in set(breaks["kind"]):
        changes = np.where((kind == 5) & (date <= fit.n_obs // 2), fit._latent["size"][0], 0)
        beta = fit.draws("beta").mean() + changes.sum(axis=1).mean() / fit.exog.std(ddof=0).iloc[0]
        expected["beta"] = rf"The coefficient of \w+ is {number}", beta, 0.006 * abs(beta)
        assert "The coefficient of" in text
    if fit.transform is None and fit.model.periods == (4,):
        changes = np.where(kind == 2, fit._latent["size"][0], 0).sum(axis=1)
        slope = 4 * np.mean(fit.draws("trend")[:, 0] + changes)
        expected["slope"] = rf"trend's slope is {number} a year", slope, 0.006 * abs(slope)
        points = fit._thinned(250)["filter"]
        left = np.median([np.linalg.inv(filter_matrix(x, 4, 11))[10, 0] for x in points])
        expected["shock"] = (
            r"(\d+)% (?:of a shock is left|is left|of its size) after 10 ",
            100 * abs(left),
            1,
        )
    wrong = [
        name
        for name, (pattern, values, most) in expected.items()
        if (said := re.search(pattern, text))
        and np.abs([float(x.replace(",", "")) for x in said.groups()] - np.array(values)).max()
        > most
    ]
    # The break that a draw is held to have may lie a little further off than the listed date.
    near = [
        [
            ((kind == EVENT_KINDS.index(x.kind)) & (abs(date - x.position) <= most)).any(axis=1)
            for x in breaks.itertuples()
        ]
        for most in (reach // 2, 2 * reach + breaks["duration"].max())
    ]
    stated = re.findall(rf"(?:rises|falls|multiplied|season of).*\({chance}\)\.\n", text)
    if len(breaks) <= 6 and not np.allclose([*map(int, stated)], 100 * breaks["probability"], 0, 1):
        wrong.append("a break's probability")
    if verdict.probability is not None:
        claims = {"d is 1": d == 1, "d is above 0": d > 0, "d is 0 or less": d <= 0}
        (memory,) = [x for words, x in claims.items() if words in verdict.claim]
        least, most = memory.mean() - verdict.break_probability, memory.mean()
        if len(breaks):
            least, most = (np.mean(memory & np.any(x, axis=0)) for x in near)
        if not least - 0.02 <= verdict.probability <= most + 1e-9:
            wrong.append("the verdict's probability")
    return wrong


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
        "term": np.zeros((*shape, 1), int),
        "duration": np.ones((*shape, 1), int),
    }
    return blm.RandomBreakFit(fit.model, fit.settings, draws, fit._stats, latent)

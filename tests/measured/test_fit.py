"""Fitting channels to pairs."""

import numpy as np
import pandas as pd
import pytest
from helpers import BURSTY
from scipy.optimize import minimize

import repeatlab as rl


def pairs(spec, count, bits, rng):
    sent = rng.integers(0, 2, (count, bits))
    return sent, [rl.channel(spec).transmit(x, rng) for x in sent]


@pytest.mark.parametrize("spec", ["ids:0.03,0.05,0.02", "repeat:0.1,0.7,0.2", "poisson:1.2", "geometric:0.2"])
def test_the_fit_maximises_the_exact_likelihood(spec, rng):
    family, (sent, received) = spec.partition(":")[0], pairs(spec, 3, 300, rng)
    found = np.array(list(rl.fit_channel(sent, received, family).parameters.values()))

    def cost(p):
        ch = rl.channel(abs(p) / abs(p).sum() if family == "repeat" else f"{family}:{','.join(map(str, abs(p)))}")
        return -sum(rl.log_likelihood(ch, x, y) for x, y in zip(sent, received, strict=True))

    assert cost(found) < minimize(cost, found * 1.2, method="Nelder-Mead", options={"maxfev": 120}).fun + 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "truth"), [("deletion:0.002", [0.002]), ("sticky:0.3", [0.3]), ("ids:0.02,0.04,0", [0.02, 0.04, 0])]
)
def test_intervals_cover_and_a_true_model_fits(spec, truth, rng):
    fits = [rl.fit_channel(*pairs(spec, 2, 1500, rng), spec.partition(":")[0]) for _ in range(20)]
    low, high = np.array([list(fit.intervals.values()) for fit in fits]).T
    truth = np.array(truth)[:, None]
    assert ((low <= truth) & (truth <= high)).sum(1).min() >= 17 and (high - low).max() < 0.04
    assert sum(fit.fits for fit in fits) >= 19


def test_a_wrong_model_is_rejected_with_its_reason(rng):
    assert "bursts" in rl.fit_channel(*pairs(BURSTY, 1, 60_000, rng)).reason
    (a, b), (c, d) = pairs("deletion:0.01", 30, 500, rng), pairs("deletion:0.1", 30, 500, rng)
    assert "pairs differ" in rl.fit_channel([*a, *c], b + d, "deletion").reason
    assert "cannot be aligned" in rl.fit_channel(*pairs("ids:0.02,0.03,0.02", 5, 500, rng), "deletion").reason
    unrelated = rl.fit_channel(*rng.integers(0, 2, (2, 3000)))
    assert not unrelated.fits and unrelated.plot().get_title() == "the model does not fit"


def test_every_form_of_the_pairs_gives_the_same_fit(rng):
    sent, received = pairs("ids:0.02,0.03,0.01", 4, 200, rng)
    texts = [[rl.to_text(bits) for bits in side] for side in (sent, received)]
    found = rl.fit_channel(sent, received)
    assert found.channel == rl.fit_channel(*texts).channel == rl.fit_channel(*map(pd.Series, texts)).channel
    assert rl.fit_channel(texts[0][0], texts[1][0]).channel == rl.fit_channel(sent[:1], received[:1]).channel
    assert len(found.plot().patches) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((["01", "10"], ["01"]), "must pair up"),
        ((["01", ""], ["01", "1"]), "index 1 is empty"),
        ((["01", "012"], ["01", "1"]), r"sent\[1\]"),
        (("01", "01", "burst"), "family must be"),
        ((pd.Series(["01", "11"]), pd.Series(["0", "1"], [1, 0])), "indexes differ"),
    ],
)
def test_bad_pairs_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        rl.fit_channel(*arguments)

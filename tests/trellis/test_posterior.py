"""Soft output, against sums over all inputs."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from helpers import BURSTY, UNEVEN

import repeatlab as rl
from repeatlab.trellis import posterior as module

CHANNELS = ["deletion:0.3", "deletion:0", "sticky:0.2", "poisson:1.5", "geometric:0.4", "repeat:0.2,0,0.8"]
CHANNELS += ["ids:0.2,0.1,0.05", "ids:0,0,0.1", UNEVEN, [{"": 0.5, "010": 0.5}, {"00100": 0.7, "1": 0.3}]]


def brute_force(channel, y, prior, trim=False):
    """[t, b]: P(y | bit t is b)."""
    words = np.array(list(itertools.product([0, 1], repeat=len(prior))))
    logs = np.array([rl.log_likelihood(channel, word, y, trim) for word in words])
    likelihoods = 2 ** (logs - logs.max())
    chances = np.where(words, prior, 1 - prior)
    found = np.zeros((len(prior), 2))
    for t, bit in itertools.product(range(len(prior)), (0, 1)):
        found[t, bit] = (np.delete(chances, t, 1).prod(1) * likelihoods)[words[:, t] == bit].sum()
    return found


def agrees(channel, y, prior, trim=False):
    if_zero, if_one = brute_force(channel, y, prior, trim).T
    expected = prior * if_one / (prior * if_one + (1 - prior) * if_zero)
    with np.errstate(divide="ignore"):
        llrs = np.log(if_zero) - np.log(if_one)
    np.testing.assert_allclose(rl.posterior(channel, y, prior, trim=trim), expected, atol=1e-10)
    np.testing.assert_allclose(rl.posterior(channel, y, prior, trim=trim, extrinsic=True), llrs, atol=1e-9)


@pytest.mark.parametrize("trim", [False, True])
@pytest.mark.parametrize("spec", CHANNELS, ids=str)
def test_it_is_the_sum_over_all_inputs(spec, trim, rng, monkeypatch):
    channel = rl.channel(spec)
    monkeypatch.setattr(module, "SEGMENT", 4)
    for length in [1, 1, 2, 2, 3, 3, 4, 5, 6, 7] * 2:
        prior = np.where(rng.random(length) < 0.3, rng.integers(0, 2, length), rng.random(length))
        y = channel.transmit(rng.random(length) < prior, rng)
        agrees(channel, rl.trim(y) if trim else y, prior, trim)


@pytest.mark.parametrize("spec", ["poisson:1", "geometric:0.1", "ids:0.01,0.01,0.01"])
def test_no_tail_is_cut(spec):
    agrees(rl.channel(spec), "1" * 45 + "0", np.array([0.5, 0.3, 0.6]))


@pytest.mark.parametrize("spec", ["deletion:0.2", "poisson:1", "ids:0.05,0.05,0.02", UNEVEN], ids=str)
def test_pruning_changes_nothing_in_a_long_word(spec, rng):
    """All bits but three are known, so eight likelihoods give the answer."""
    channel = rl.channel(spec)
    x = rng.integers(0, 2, 900)
    y = channel.transmit(x, rng)
    free = [3, 450, 899]
    prior = x.astype(float)
    prior[free] = 0.5
    fillings = np.array(list(itertools.product([0, 1], repeat=3)))
    logs = []
    for x[free] in fillings:
        logs.append(rl.log_likelihood(channel, x, y))
    weights = 2 ** (np.array(logs) - max(logs))
    np.testing.assert_allclose(rl.posterior(channel, y, prior)[free], weights @ fillings / weights.sum(), atol=1e-8)


@pytest.mark.parametrize("spec", ["deletion:0.2", "ids:0.1,0.1,0.05"])
def test_a_blocks_likelihoods_are_the_sum_over_the_other_bits(spec, rng):
    channel = rl.channel(spec)
    prior = rng.random(7)
    y = channel.transmit(rng.random(7) < prior, rng)
    blocks = np.array(list(itertools.product([0, 1], repeat=2)), np.uint8)
    starts = np.array([0, 2, 5])
    found = module.block_likelihoods(channel, y, prior, starts, np.array([blocks] * 3))
    for start, row in zip(starts, found, strict=True):
        expected = np.zeros(4)
        for word in itertools.product([0, 1], repeat=7):
            others = np.delete(np.where(word, prior, 1 - prior), [start, start + 1]).prod()
            expected[2 * word[start] + word[start + 1]] += others * 2 ** rl.log_likelihood(channel, word, y)
        np.testing.assert_allclose(row / row.sum(), expected / expected.sum(), atol=1e-10)


def test_a_burst_that_the_first_try_prunes_is_found_again(rng, monkeypatch):
    x = rng.integers(0, 2, 1500)
    y = np.delete(x, np.s_[700:780])
    prior = np.where(np.arange(1500) % 3, x, 0.5)
    found = rl.posterior("ids:0.01,0.01,0.001", y, prior)
    monkeypatch.setattr(module, "THRESHOLDS", [1e-280])
    np.testing.assert_allclose(found, rl.posterior("ids:0.01,0.01,0.001", y, prior), atol=1e-7)


def test_a_hundred_thousand_bits_are_calibrated(rng):
    x = rng.integers(0, 2, 100_000)
    prior = np.where(np.arange(len(x)) % 4, 0.5, x)
    found = rl.posterior("deletion:0.1", rl.channel("deletion:0.1").transmit(x, rng), prior)
    assert (found[::4] == x[::4]).all()
    for low in np.arange(0, 1, 0.2):
        chosen = (low < found) & (found < low + 0.2)
        assert abs(x[chosen].mean() - found[chosen].mean()) < 0.03 and chosen.sum() > 3000


@pytest.mark.parametrize("case", ["clean", "half zeros", "long runs", "nothing known"])
def test_long_words_that_are_unlike_the_model(case, rng):
    x = rng.integers(0, 2, 20_000)
    prior = np.full(len(x), 0.5)
    if case == "half zeros":
        x[:10_000] = prior[:10_000] = 0
    if case == "long runs":
        x = rl.MarkovSource([0.05, 0.95]).sample(len(x), rng)
        prior[::2] = x[::2]
    y = x if case == "clean" else rl.channel("deletion:0.2").transmit(x, rng)
    found = rl.posterior("deletion:0.2", y, prior)
    assert np.isfinite(found).all() and abs(found.mean() - x.mean()) < 0.02
    assert case != "clean" or np.allclose(found, x)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("deletion:0.1", "0011", [0.5] * 3), "no 3 bits"),
        (("deletion:0.1", "1", [0, 0]), "no 2 bits"),
        (("deletion:0.1", "1", []), "no 0 bits"),
        (("deletion:0.1", "1" * 90, [0.5] * 80), "no 80 bits"),
        (("deletion:0.1", "1", [0.5, math.nan]), "entry 1 is nan"),
        (("deletion:0.1", "1", [-3, 0.5]), "entry 0 is -3"),
        (("deletion:0.1", "1", 0.5), "prior"),
        (("deletion:0.1", "1", pd.Series([0.5, 1], [1, 0])), "index"),
        ((BURSTY, "1", [0.5]), "independent|memory"),
        ((rl.fixed_errors(1), "1", [0.5, 0.5]), "failure_curve"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        rl.posterior(*arguments)


@pytest.mark.parametrize("doubt", [0.1, 1e-4])
def test_a_prior_that_is_confidently_wrong_is_not_called_impossible(doubt, rng):
    """An iterative decoder that has gone astray gives such priors."""
    y = rl.channel("deletion:0.05").transmit(rng.integers(0, 2, 3000), rng)
    prior = np.where(rng.random(3000) < 0.5, doubt, 1 - doubt)

    def log_likelihood(ones):
        row = np.r_[0, np.full(len(y), -np.inf)]
        for one in ones:
            arrives = row[:-1] + np.log(0.95 * np.where(y, one, 1 - one) + 1e-300)
            row = np.logaddexp(row + np.log(0.05), np.r_[-np.inf, arrives])
        return row[-1]

    known = np.r_[prior[:1500], 1, prior[1501:]]
    expected = prior[1500] * np.exp(log_likelihood(known) - log_likelihood(prior))
    assert rl.posterior("deletion:0.05", y, prior)[1500] == pytest.approx(expected, rel=1e-6)

"""The converses, against the best codes found by exhaustion, against closed forms, and against all that is achieved."""

import itertools
import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import ROOT
from plain.capacity import transition_matrix
from scipy.optimize import linprog
from scipy.stats import binom

import repeatlab as rl
from repeatlab.capacity import converse as theorems
from repeatlab.capacity.bounds import length_entropy
from repeatlab.capacity.converse import converse

CHANNELS = [
    "deletion:0.02",
    "deletion:0.1",
    "deletion:0.5",
    "deletion:0.9",
    "sticky:0.3",
    "repeat:0.2,0.5,0.3",
    "ids:0,0.1,0.1",
    ({"0": 0.9, "": 0.1}, {"1": 0.5, "11": 0.3, "0": 0.2}),
]


def built(spec):
    return rl.channel(*spec) if isinstance(spec, tuple) else rl.channel(spec)


@pytest.mark.slow
@pytest.mark.parametrize("spec", CHANNELS, ids=str)
def test_the_best_code_by_exhaustion_never_beats_it(spec):
    channel = built(spec)
    for n, k in (1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3), (4, 1), (4, 2), (4, 3), (4, 4), (5, 1), (5, 2), (6, 1):
        matrix = transition_matrix(channel, n)
        best = 1 - max(matrix[list(code)].max(0).sum() for code in itertools.combinations(range(2**n), 2**k)) / 2**k
        found = converse(channel, n, k).failure
        assert found <= best + 1e-12, (n, k)
        assert n > k or found > 0.97 * best - 1e-6  # with every word in use, Theorem 8 is exact


def test_theorem_8_comes_near_the_best_levels():
    channel = rl.channel("deletion:0.2")
    matrix = transition_matrix(channel, 4)
    words, outputs = matrix.shape
    # The unknowns are the levels, each entry's excess, and the largest sum of those.
    covers = np.c_[np.tile(np.eye(outputs), (words, 1)), np.eye(matrix.size), np.zeros(matrix.size)]
    sums = np.c_[np.zeros((words, outputs)), np.repeat(np.eye(words), outputs, 1), -np.ones(words)]
    cost = np.r_[np.full(outputs, 1 / 4), np.zeros(matrix.size), 1]
    best = 1 - linprog(cost, np.r_[-covers, sums], np.r_[-matrix.ravel(), np.zeros(words)]).fun
    assert 0.9 * best < theorems.by_exact_channel(channel, 4, 2) <= best


def test_erasures_and_fano_against_closed_forms():
    assert theorems.by_erasures(rl.channel("deletion:0.3"), 1, 1) == pytest.approx(0.15)
    assert theorems.by_erasures(rl.channel("ids:0,0,0.1"), 1, 1) == pytest.approx(0.1)
    left = -(0.2 * math.log2(0.2) + 0.8 * math.log2(0.8)) + 0.2 * math.log2(31)
    assert theorems.by_fano(np.array([5 - left, 5, 0]), 5) == pytest.approx([0.2, 0, 31 / 32], abs=1e-4)


def test_a_word_carries_no_more_than_theorem_5_allows():
    for d, n in itertools.product((0.01, 0.1, 0.6), (1, 4, 9)):
        channel = rl.channel(f"deletion:{d}")
        allowed = n * rl.capacity_bounds(channel).upper + length_entropy(channel, n)
        assert n * rl.block_capacity(channel, n).lower <= allowed
    assert length_entropy(channel, 10**5) == pytest.approx(binom.entropy(10**5, d) / math.log(2), abs=1e-3)


def test_theorem_6_is_the_best_test_between_the_two_channels(monkeypatch):
    """With one harsher channel, the least failure rate is a linear program over the numbers of deletions."""
    n, d = 30, 0.1
    monkeypatch.setattr(theorems, "_HARSHER", 1)
    monkeypatch.setattr(theorems, "stored_grid", list)
    monkeypatch.setattr(theorems, "by_fano", lambda information, k: np.array([0.07]))
    here, there = (binom.pmf(range(n + 1), n, p) for p in (d, d + (1 - d) * 0.1 / math.sqrt(n)))
    assert theorems.by_bad_luck(d, n, 20) == pytest.approx(linprog(here, [-there], [-0.07], bounds=(0, 1)).fun, 1e-4)


def test_the_targets_on_deletion():
    for length, bits in (1024, 676), (10_000, 6000):
        found = rl.finite_length("deletion:0.1", length, bits, samples=2)
        assert found.converse > 0.01 > theorems.by_erasures(rl.channel("deletion:0.1"), length, bits)
        assert "Fano" in found.converse_method and "no code beats" in found.summary()
    by_size = [converse(rl.channel("deletion:0.1"), 512, bits).failure for bits in range(200, 513, 26)]
    assert by_size == sorted(by_size) and by_size[0] > 0 and by_size[-1] > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["deletion:0.01", "deletion:0.2", "poisson:1", "sticky:0.2", "ids:0.01,0.01,0.01"])
def test_random_coding_never_beats_it(spec):
    for n, share in itertools.product((6, 40, 300), (0.1, 0.4, 0.7, 0.9, 1)):
        found = rl.finite_length(spec, n, math.ceil(share * n), samples=200)
        assert found.converse <= found.high


@pytest.mark.slow
def test_no_stored_code_beats_it():
    codes = [rl.load_code(path) for path in (ROOT / "data/codes").glob("*.json") if "8388608" not in path.name]
    checked = [code for code in codes if code.channel.independent and not code.channel.text.startswith("ids")]
    assert len(checked) > 40
    for code in checked:
        assert converse(code.channel, code.length, code.message_bits).failure <= code.failure


def test_the_edges_of_floats_and_of_the_matrix():
    assert converse(rl.channel([0] * 70 + [1]), 1, 1).failure == 0  # no output is short enough to list
    assert converse(rl.channel({"": 1e-17, "0": 1}, {"1": 1}), 1, 1).failure == 0  # it only looks like deletion
    assert converse(rl.channel("deletion:0.3"), 611, 1).failure <= 0.3**611 / 2
    with pytest.raises(ValueError, match="deletes everything"):  # in double precision
        rl.capacity_bounds("repeat:1,1e-20")


def test_a_channel_that_is_not_covered_gets_0_and_the_reason():
    class Unnamed(type(rl.channel("deletion:0.1"))):
        """Its spec does not say what it does."""

    channel = Unnamed([0.1, 0.9])
    channel.spec = "mine"
    assert converse(channel, 100, 90).failure == 0 and "its spec" in converse(channel, 100, 90).method
    recorded = rl.recorded_channel(["50=2D48=", "30=1X69="] * 20)
    assert converse(recorded, 100, 90).failure == 0 and "has memory" in converse(recorded, 100, 90).method


def test_what_is_impossible_is_hatched_where_it_is_in_view():
    channels = ["deletion:0.05", "deletion:0.2"]
    table = rl.failure_curve({"VT": rl.classical.VT(31)}, channels, 100, workers=1)
    for bits, expected in (26, 1), (2, 0):
        yardsticks = [rl.finite_length(channel, 31, bits, samples=9) for channel in channels]
        ax = rl.plot_curves(table, plt.subplots()[1], yardsticks=yardsticks)
        regions = [region for region in ax.collections if region.get_label() == "impossible"]
        assert len(regions) == expected
        assert all(region.get_paths()[0].vertices[:, 1].max() == yardsticks[1].converse for region in regions)
    assert (table.high >= [converse(rl.channel(channel), 31, 26).failure for channel in channels]).all()

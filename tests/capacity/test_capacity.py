"""Block capacities, run-length bounds and information rates, against exact and published values."""

import csv
import math
from collections import Counter

import numpy as np
import pytest
from helpers import ROOT, UNEVEN
from plain import capacity as reference
from scipy.stats import binom, entropy

import repeatlab as rl
from repeatlab.capacity.blahut import blahut_arimoto
from repeatlab.capacity.runs import RunBound


def published(name):
    with open(ROOT / f"data/published/{name}.csv") as file:
        return list(csv.DictReader(file))


@pytest.mark.filterwarnings("error")
def test_an_output_that_never_occurs():
    found = blahut_arimoto(np.array([[1, 0, 0], [0.5, 0.5, 0]]), 1e-9, 1000)
    assert (found.lower, found.upper) == pytest.approx((np.log2(1.25),) * 2)


def test_stopping_is_by_the_gap_and_running_out_is_flagged():
    matrix = np.array([[0.51, 0.49], [0.49, 0.51], [0.5, 0.5]])
    exact = 1 - entropy([0.51, 0.49], base=2)
    short = blahut_arimoto(matrix, 1e-8, 5)
    long = blahut_arimoto(matrix, 1e-8, 10**5)
    assert not short.converged and short.lower < exact <= short.upper + 1e-15
    assert long.converged and long.lower == pytest.approx(exact, abs=1e-8)
    with pytest.warns(UserWarning, match="ran out of steps"):
        assert not rl.block_capacity("deletion:0.5", 6, steps=2).converged


@pytest.mark.parametrize(
    "spec", ["deletion:0.3", "repeat:0.2,0.5,0.3", UNEVEN, [{"0": 0.7, "01": 0.3}, {"1": 0.7, "10": 0.3}]]
)
@pytest.mark.parametrize("trim", [False, True])
def test_block_capacity_meets_the_optimality_conditions_on_the_full_matrix(spec, trim):
    found = rl.block_capacity(spec, 4, trim=trim)
    matrix = reference.transition_matrix(rl.channel(spec), 4, trim)
    assert reference.mutual_information(found.law, matrix) / 4 == pytest.approx(found.lower)
    assert reference.divergences(found.law, matrix).max() / 4 == pytest.approx(found.upper, abs=1e-3)
    assert 0 <= found.upper - found.lower <= 1e-4


@pytest.mark.filterwarnings("ignore:block_capacity stopped")
def test_cut_off_outputs_are_accounted_for():
    """Lemma A.1: a coarse cut still brackets the capacity of the whole channel."""
    exact = rl.block_capacity("poisson:1", 1)
    assert exact.lower <= 1 - math.exp(-1) <= exact.upper + 1e-15  # rounding
    fine = rl.block_capacity("poisson:1", 4, gap=1e-6)
    coarse = rl.block_capacity("poisson:1", 4, gap=0.5)
    assert coarse.cut > 100 * fine.cut > 0 and coarse.lower <= fine.lower <= fine.upper <= coarse.upper


def test_trimming_loses_a_few_bits_and_never_gains():
    for n in (2, 5, 9):
        whole, trimmed = (rl.block_capacity("deletion:0.3", n, trim=trim) for trim in (False, True))
        assert 0 < n * (whole.lower - trimmed.upper) < 2 * np.log2(n + 1)


def test_a_block_too_large_is_refused_with_the_largest_that_fits():
    with pytest.raises(ValueError, match=r"n=40 cannot fit.*largest that can is n=17"):
        rl.block_capacity("deletion:0.3", 40, memory=2**33)


def test_fixed_deletions_table():
    for row in published("fixed_deletions"):
        sent = int(row["sent"])
        kept = int(row["kept"])
        matrix = reference.transition_matrix(rl.channel("deletion:0.5"), sent)
        outputs = sorted(y for n in range(sent + 1) for y in reference.words(n))
        matrix = matrix[:, [len(y) == kept for y in outputs]] / binom.pmf(kept, sent, 0.5)
        assert 0 <= float(row["capacity"]) - blahut_arimoto(matrix, 1e-5, 10**4).lower <= 0.015


def test_drinea_mitzenmacher_table():
    for row in published("capacity"):
        if row["kind"] == "lower":
            found = rl.drinea_mitzenmacher(rl.channel(f"{row['channel']}:{row['parameter']}"))
            assert found == pytest.approx(float(row["rate"]), abs=1e-3)


@pytest.mark.parametrize("spec", ["deletion:0.1", "repeat:0.08,0.8,0.12"])
def test_run_bound_against_a_list_of_types(spec, rng):
    ch = rl.channel(spec)
    short = rng.uniform(0.3, 0.7)
    listed = reference.run_bound(ch, {1: short, 2: 1 - short}, 5)
    assert RunBound(ch.pmf, 10).rate(np.r_[short, 1 - short, np.zeros(8)]) == pytest.approx(listed, abs=1e-5)


@pytest.mark.parametrize("spec", ["deletion:0.1", "deletion:0.5", "poisson:1"])
@pytest.mark.slow
def test_bounds_agree_with_all_published_ones(spec):
    found = rl.capacity_bounds(spec, seconds=1)
    for row in (row for row in published("capacity") if f"{row['channel']}:{row['parameter']}" == spec):
        assert found.lower <= float(row["rate"]) if "upper" in row["kind"] else found.upper >= float(row["rate"])
    assert found.lower == max(found.lowers.values()) >= found.lowers["Drinea-Mitzenmacher run-length bound"]
    assert found.upper == min(found.uppers.values()) and any("blocks" in method for method in found.uppers)


@pytest.mark.parametrize("spec", ["deletion:0", "repeat:0,0,1", "ids:0,0,0", "sticky:1"])
def test_noiseless_channels_have_capacity_one(spec):
    found = rl.capacity_bounds(spec, seconds=0.2)
    assert (found.lower, found.upper) == pytest.approx((1, 1), abs=1e-3)


@pytest.mark.parametrize("spec", ["sticky:0.2", "geometric:0.4"])
def test_the_optimised_estimate_meets_sticky_capacity(spec):
    bounds = rl.capacity_bounds(spec)
    source = rl.optimise_source(spec, "runs", length=2**20)
    found = rl.information_rate(spec, source, length=2**19)
    assert bounds.upper - bounds.lower < 1e-3 and bounds.lower - 0.004 < found.high and found.low < bounds.upper
    assert found.low > rl.information_rate(spec, length=2**19).high


def test_information_rate_of_a_symmetric_channel():
    found = rl.information_rate("ids:0,0,0.11", length=2**19)
    assert found.low <= 1 - entropy([0.11, 0.89], base=2) <= found.high < found.low + 0.008


@pytest.mark.parametrize(("spec", "ones", "n"), [("deletion:0.1", [0.4, 0.6], 8), (UNEVEN, [0.5], 6)])
def test_information_rate_lies_between_exact_small_n_values(spec, ones, n):
    """Boundaries help, but by no more than their entropy and the source's memory."""
    ch = rl.channel(spec)
    source = rl.MarkovSource(ones)
    law = np.array([reference.input_probability(source, word) for word in reference.words(n)])
    exact = reference.mutual_information(law, reference.transition_matrix(ch, n))
    lengths = Counter()
    for y, p in reference.output_law(ch, "0" * n).items():
        lengths[len(y)] += p
    memory = 1 - entropy([ones[0], 1 - ones[0]], base=2)
    found = rl.information_rate(ch, source, length=2**18)
    assert (exact - reference.entropy(lengths) - memory) / n < found.low
    assert found.high < exact / n


def test_the_optimiser_beats_the_run_length_bound():
    source = rl.optimise_source("deletion:0.5", "markov", 3, length=2**21)
    assert rl.information_rate("deletion:0.5", source, length=2**20).low > 0.111


def test_trimming_dobrushin_outputs_costs_at_most_the_bits_and_their_count():
    """Lemma 4.5, for a cut of 0 or 1 bits at each end."""
    ch = rl.channel(UNEVEN)
    laws = []
    for word in reference.words(4):
        law = Counter()
        for y, p in reference.output_law(ch, word).items():
            for left, right in np.ndindex(2, 2):
                law[y[left : max(len(y) - right, 0)]] += p / 4
        laws.append(law)
    outputs = sorted(set().union(*laws))
    trimmed = np.array([[law[y] for y in outputs] for law in laws])
    whole = reference.transition_matrix(ch, 4)
    uniform = np.full(16, 1 / 16)
    loss = reference.mutual_information(uniform, whole) - reference.mutual_information(uniform, trimmed)
    assert 0 < loss <= 2 * np.log2(3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: rl.MarkovSource([0.5] * 3), "ones must list"),
        (lambda: rl.MarkovSource([0, 1]), "ergodic"),
        (lambda: rl.RunSource([0.5]), "sum to 1"),
        (lambda: rl.information_rate("deletion:0.1", "markov"), "source must be"),
        (lambda: rl.optimise_source("deletion:0.1", "best"), "family must be"),
        (lambda: rl.block_capacity("deletion:0.1", 0), "n must be"),
        (lambda: rl.block_capacity("deletion:0.1", 2, "no"), "trim must be"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()

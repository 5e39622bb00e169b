"""The search for a strand, against trying every strand; and its confidence, against how often it is right."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from dna_helpers import plain_likelihood, random_laws, random_strands
from rapidfuzz.distance import Levenshtein

from repeatlab import dna
from repeatlab.dna.beam import Effort
from repeatlab.dna.consensus import STRAY, Consensus
from repeatlab.dna.designer import tree_code
from repeatlab.dna.letters import joined, to_letters, to_text
from repeatlab.dna.model import Calibration
from repeatlab.dna.search import follow_checks, search

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # such as a false alarm about the length
SIMPLE = dna.channel("ids:0.017,0.02,0.022")


def relative_likelihood(laws, strand, reads):
    return np.prod([plain_likelihood(laws, strand, r) * 4 ** (len(r) - r.count("N")) + STRAY for r in reads])


def exact(strands, results):
    return np.array([found.strand == strand for strand, found in zip(strands, results, strict=True)])


@pytest.mark.parametrize(("length", "checks"), [(1, 0), (2, 0), (4, 0), (4, 3), (5, 6)])
def test_a_full_beam_finds_the_likeliest_codeword_and_the_sum_over_all(length, checks, rng):
    channel = dna.Channel(None, random_laws(rng), Calibration())
    reads = ["GATC"[:length], "GNTCA"[: length + 1], "CA"]
    layout = tree_code(length, checks, seed=1).layout
    codewords = {to_text(follow_checks(np.array(v), layout)) for v in itertools.product(range(4), repeat=length)}
    likelihoods = {strand: relative_likelihood(channel._laws, strand, reads) for strand in codewords}
    leanings = rng.uniform(0.1, 2, (3, 2))  # they must change nothing
    found = search(*joined(reads), Consensus(channel, length).model, layout, Effort(4**length, 0.0, 0), leanings)
    assert len(codewords) == 2 ** (2 * length - checks)
    assert to_text(found.strand) == max(likelihoods, key=likelihoods.get)
    assert np.exp(found.log_best) == pytest.approx(max(likelihoods.values()), rel=1e-4)
    assert np.exp(found.log_found) == pytest.approx(sum(likelihoods.values()), rel=1e-4)


def test_the_narrow_search_gives_its_strands_true_likelihood_and_merging_loses_little(rng):
    channel = dna.Channel(None, random_laws(rng), Calibration())
    consensus = Consensus(channel, 40)
    for cluster in channel.transmit(random_strands(3, 40, rng), rng, reads=6):
        found = consensus.search(cluster)
        truth = np.log(relative_likelihood(channel._laws, to_text(found.strand), cluster))
        assert found.log_best == pytest.approx(truth, abs=0.05)
    consensus = Consensus(SIMPLE, 40)
    for cluster in SIMPLE.transmit(random_strands(10, 40, rng), rng, reads=3):
        wide = search(*joined(cluster), consensus.model, consensus._unchecked, Effort(3000, 1e-12, 0), np.ones((3, 1)))
        assert consensus.search(cluster).log_found == pytest.approx(wide.log_found, abs=0.05)


@pytest.mark.parametrize(("reads", "published"), [(3, 0), (4, 0.409), (6, 0.833)])
def test_confidence_is_calibrated_and_trellis_bma_is_beaten(reads, published, rng):
    """The published shares are from microsoft/TrellisBMA, on this channel."""
    strands = random_strands(600, 110, rng)
    results = dna.reconstruct(SIMPLE.transmit(strands, rng, reads=reads), 110, SIMPLE)
    right = exact(strands, results)
    confidence = np.array([found.confidence for found in results])
    assert right.mean() > published + 0.1
    for chosen in (confidence < 0.5, (confidence >= 0.5) & (confidence < 0.9), confidence >= 0.9):
        deviation = np.sqrt((confidence * (1 - confidence))[chosen].sum())
        assert abs((right - confidence)[chosen].sum()) <= 3 * deviation + 1


@pytest.mark.slow
def test_with_no_channel_it_fits_one_and_stays_calibrated(rng):
    strands = random_strands(300, 80, rng)
    truth = dna.channel("ids:0.005,0.05,0.01")
    clusters = truth.transmit(strands, rng, reads=4)
    results = dna.reconstruct(clusters, 80)
    right = exact(strands, results).mean()
    assert right > exact(strands, dna.reconstruct(clusters, 80, truth)).mean() - 0.04
    assert np.mean([found.confidence for found in results]) == pytest.approx(right, abs=0.06)


@pytest.mark.parametrize(
    ("spec", "length", "reads"),
    [
        ("ids:0.02,0.02,0.02", 1000, 8),
        ("ids:0,0.1,0", 300, 12),
        ("ids:0.1,0,0.01", 200, 12),
        ("ids:0.02,0.02,0.02", 7, 200),
    ],
)
def test_any_length_and_any_drift(spec, length, reads, rng):
    strands = random_strands(10, length, rng)
    assert (
        exact(strands, dna.reconstruct(dna.channel(spec).transmit(strands, rng, reads=reads), length, spec)).sum() >= 9
    )


def test_repeats_are_counted_rightly(rng):
    strands = ["A" * 60, "AC" * 30, "G" * 25 + "T" + "G" * 34]
    assert exact(strands, dna.reconstruct(SIMPLE.transmit(strands, rng, reads=20), 60, SIMPLE)).all()


def test_ordinary_mess_does_no_harm(rng):
    strands = random_strands(100, 110, rng)
    clusters = SIMPLE.transmit(strands, rng, reads=6)
    messy = []
    for first, second, *others in clusters:
        junk = [*random_strands(2, 110, rng), first[:50], second * 2, "", "N" * 110]
        messy.append([*junk, first.lower(), second[:30] + "NNN" + second[33:], *others])
    results = dna.reconstruct(messy, 110, SIMPLE)
    assert exact(strands, results).sum() >= 96
    assert np.median([found.reads for found in results]) == 6
    assert results == dna.reconstruct(messy, 110, SIMPLE, threads=1)


def test_clusters_that_say_nothing_get_no_confidence(rng):
    clusters = [[], None, ["ACGT"], ["N" * 110], random_strands(5, 110, rng)]
    results = dna.reconstruct(clusters, 110, SIMPLE)
    assert [found.strand for found in results[:3]] == ["", "", ""]
    assert all(0 <= found.confidence < 0.01 for found in results)
    assert dna.reconstruct([], 110) == []
    assert dna.reconstruct({"a": ["GATTACA"] * 3}, 7)["a"].strand == "GATTACA"


def test_of_two_merged_clusters_the_larger_wins_and_a_tie_is_in_doubt(rng):
    for _ in range(5):
        strands = random_strands(2, 110, rng)
        one, other = SIMPLE.transmit(strands, rng, reads=9)
        tie, lopsided = dna.reconstruct([one + other, one[:5] + other], 110, SIMPLE)
        assert tie.strand in strands and tie.reads == 9 and tie.confidence <= 0.5
        assert lopsided.strand == strands[1] and lopsided.confidence > 0.9


@pytest.mark.parametrize(("length", "word"), [(109, "longer"), (111, "shorter"), (120, "shorter")])
def test_a_length_that_is_slightly_wrong_gets_a_warning(length, word, rng):
    clusters = SIMPLE.transmit(random_strands(10, 110, rng), rng, reads=5)
    with pytest.warns(UserWarning, match=f"seem to be {word} than {length}"):
        dna.reconstruct(clusters, length, SIMPLE)


def test_labels_are_kept(rng):
    strands = pd.Series(random_strands(3, 40, rng), index=["b", "c", "a"])
    clusters = pd.Series(SIMPLE.transmit(strands, rng, reads=9)).sort_index()
    assert {label: found.strand for label, found in dna.reconstruct(clusters, 40, SIMPLE).items()} == dict(strands)
    assert dna.fit_channel(strands, clusters, classes=1).rates["deletion"] < 0.05


def test_an_error_that_the_channel_lacks_is_not_fatal(rng):
    (strand,) = random_strands(1, 110, rng)
    (found,) = dna.reconstruct([SIMPLE.transmit(strand, rng, reads=8)], 110, "ids:0,0,0")
    assert Levenshtein.distance(found.strand, strand) <= 2


def test_mistakes_are_named(rng):
    with pytest.warns(UserWarning, match="median of 110 letters.*is the length right"):
        dna.reconstruct([random_strands(3, 110, rng)], 60, SIMPLE)
    with pytest.warns(UserWarning, match="median of 110 letters.*is the length right"):
        dna.reconstruct([random_strands(3, 110, rng)] * 2, 60)
    for arguments, cause in [
        ((["ACGT", "ACG"], 4), r"clusters\[0\] must be a list of reads"),
        (("reads.txt", 4), "read_clusters"),
        (([["ACGT", "AC-T"]], 4), r"clusters\[0\]\[1\].*'-' as letter 3"),
        (([[7]], 4), "must be text"),
        (([["A"]], 0), "length must be at least 1"),
    ]:
        with pytest.raises(ValueError, match=cause):
            dna.reconstruct(*arguments, SIMPLE)
    assert to_letters("ACGTN").tolist() == [0, 1, 2, 3, 4]


@pytest.mark.slow
def test_the_kernels_stay_within_their_arrays():
    script = """
import numpy as np
from repeatlab import dna
from repeatlab.dna.consensus import Consensus
from repeatlab.dna.designer import tree_code
from repeatlab.dna.expectation import expected_events
from repeatlab.dna.inner import read_strand
from repeatlab.dna.letters import joined
rng = np.random.default_rng(0)
for spec in ("ids:0,0,0", "ids:0.3,0.01,0.1", "ids:0.01,0.6,0.1"):
    channel = dna.channel(spec)
    for length in (1, 2, 3, 17, 60):
        consensus = Consensus(channel, length)
        sizes = consensus.lengths[0], consensus.lengths[-1], *rng.choice(consensus.lengths, 2)
        reads = ["".join(rng.choice(list("AAACGTN"), size)) for size in sizes]
        for cluster in (reads[:1], reads[1:2], reads * 7):
            strand, confidence = read_strand(consensus, tree_code(length, length, 0).layout, cluster)
            assert 0 <= confidence <= 1
            expected_events(strand, channel._laws.along(strand), np.ones(1), *joined([*reads, ""]), 1e-5, 1e-7, True)
            consensus.log_likelihoods(strand, cluster)
            assert 0 <= dna.reconstruct([cluster], length, channel)[0].confidence <= 1
"""
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]

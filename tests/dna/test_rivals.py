"""The confidence where a cluster is not what it is taken for: one strand of the given length, read independently."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from dna_helpers import plain_likelihood, random_strands

from repeatlab import dna
from repeatlab.dna.consensus import Consensus
from repeatlab.dna.model import Calibration
from repeatlab.dna.rivals import Draft

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
CLUSTERS = Path(__file__).parents[1] / "fixtures" / "clusters"
SIMPLE = dna.channel("ids:0.01,0.01,0.01")
CLEAN = dna.channel("ids:0.0001,0.0001,0.001")
with_any_channel = pytest.mark.parametrize("channel", [SIMPLE, pytest.param(None, marks=pytest.mark.slow)])


def stored(name, length, channel):
    return dna.reconstruct(dna.read_clusters(CLUSTERS / f"{name}.txt"), length, channel)


def expected(name):
    return (CLUSTERS / f"{name}.expected").read_text().strip()


def turned(read):
    return read[::-1].translate(str.maketrans("ACGT", "TGCA"))


def changed(strand, count, rng):
    places = rng.choice(len(strand), count, replace=False)
    return "".join(turned(letter) if at in places else letter for at, letter in enumerate(strand))


def with_gap(strand, gap, rng):
    """It lacks so many letters, or if that is negative, has gained them."""
    at = rng.integers(len(strand) - abs(gap))
    return strand[:at] + random_strands(1, max(-gap, 0), rng)[0] + strand[at + max(gap, 0) :]


def assert_calibrated(strands, results):
    right = np.array([found.strand == strand for strand, found in zip(strands, results, strict=True)])
    confidence = np.array([found.confidence for found in results])
    assert abs((right - confidence).sum()) <= 3 * np.sqrt((confidence * (1 - confidence)).sum()) + 1


@with_any_channel
def test_the_stored_clusters(channel):
    for name, cause in (("shared_gap", "shared error"), ("first_30_decide", "two strands")):
        (found,) = stored(name, 100, channel)
        assert (found.strand, found.suspected, found.suggested_length) == (expected(name), (cause,), 100)
        assert found.confidence > 0.9
    (found,) = stored("longer_homopolymer", 100, channel)
    assert (found.suspected, found.suggested_length) == (("length",), 101) and found.confidence < 0.01
    (found,) = stored("reverse_majority", 100, channel)
    assert found.suspected == ("two directions",) and found.confidence == pytest.approx(0.5, abs=0.02)


@with_any_channel
def test_the_confidences_add_up_to_the_exact_strands_when_lengths_are_wrong(channel):
    results = stored("length_mixed", 110, channel)
    truth = (CLUSTERS / "length_mixed.truth.txt").read_text().split()
    assert [found.suggested_length for found in results] == [len(strand) for strand in truth]
    assert sum(found.confidence for found in results) == pytest.approx(30, abs=0.5)
    with pytest.warns(UserWarning, match="longer than 109"):
        assert sum(found.confidence for found in stored("length_two_reads", 109, channel)) < 0.5


@pytest.mark.parametrize("gap", [-9, -3, 2, 4, 6, 8, 12, 15])
def test_a_gap_that_most_reads_share_is_filled_and_one_that_all_share_is_a_length(gap, rng):
    for strand in random_strands(5, 100, rng):
        variant = with_gap(strand, gap, rng)
        for whole, broken in ((2, 5), (4, 4), (6, 50)):
            (found,) = dna.reconstruct([[variant] * broken + [strand] * whole], 100, SIMPLE)
            assert found.strand == strand and found.suspected
        found, *_ = dna.reconstruct([[variant] * 6, [strand] * 9], 100, SIMPLE)
        assert found.confidence < 0.01 and (found.suspected, found.suggested_length) == (("length",), 100 - gap)


def test_a_shared_gap_in_noisy_reads_is_mostly_filled(rng):
    strands = random_strands(40, 100, rng)
    clusters = [SIMPLE.transmit(s, rng, reads=3) + SIMPLE.transmit(with_gap(s, 7, rng), rng, reads=6) for s in strands]
    results = dna.reconstruct(clusters, 100, SIMPLE)
    assert sum(found.strand == strand for found, strand in zip(results, strands, strict=True)) >= 32
    assert_calibrated(strands, results)


def test_the_search_never_ends_below_a_read_of_the_right_length(rng):
    consensus = Consensus(SIMPLE, 60)
    for strand in random_strands(10, 60, rng):
        reads = [with_gap(strand, 4, rng)] * 5 + [strand] * 2
        found = "".join("ACGT"[letter] for letter in consensus.search(reads).strand)
        logs = [
            {read: np.log(plain_likelihood(SIMPLE._laws, one, read)) for read in set(reads)} for one in (found, strand)
        ]
        assert sum(logs[0][read] - logs[1][read] for read in reads) >= -0.1


@with_any_channel
def test_the_order_of_the_reads_does_not_matter(channel, rng):
    clusters = []
    for strand, other in zip(random_strands(6, 60, rng), random_strands(6, 60, rng), strict=True):
        sources = [strand] * rng.integers(2, 70) + [other, turned(strand), changed(strand, 1, rng)] * rng.integers(15)
        clusters.append([read for (read,) in SIMPLE.transmit(sources, rng)])
    permuted = [list(rng.permutation(cluster)) for cluster in clusters]
    assert dna.reconstruct(clusters, 60, channel) == dna.reconstruct(permuted, 60, channel)


def test_a_fit_to_known_strands_does_not_depend_on_the_order_of_the_reads(rng):
    strands = random_strands(8, 40, rng)
    clusters = SIMPLE.transmit(strands, rng, reads=35)
    assert dna.fit_channel(strands, clusters) == dna.fit_channel(strands, [cluster[::-1] for cluster in clusters])


@pytest.mark.parametrize("edits", [6, 20, 100])
def test_of_two_strands_the_commoner_wins_however_alike_they_are(edits, rng):
    (strand,) = random_strands(1, 100, rng)
    ours, theirs = SIMPLE.transmit([strand, changed(strand, edits, rng)], rng, reads=70)
    clear, tie = dna.reconstruct([theirs[:50] + ours, theirs[:8] + ours[:8]], 100, SIMPLE)
    assert clear.strand == strand and clear.confidence > 0.9 and tie.confidence <= 0.55
    assert "two strands" in clear.suspected and "two strands" in tie.suspected


@pytest.mark.parametrize("count", [2, 3, 5])
def test_strands_that_tie_share_the_confidence(count, rng):
    (found,) = dna.reconstruct([random_strands(count, 100, rng) * 4], 100, SIMPLE)
    assert found.confidence == pytest.approx(1 / count, abs=0.01)


def test_many_strays_do_not_hide_a_strand(rng):
    (strand,) = random_strands(1, 100, rng)
    (found,) = dna.reconstruct([random_strands(40, 100, rng) + SIMPLE.transmit(strand, rng, reads=8)], 100, SIMPLE)
    assert found.strand == strand


def test_in_a_pool_of_both_directions_even_a_cluster_of_one_direction_is_in_doubt(rng):
    strands = random_strands(200, 60, rng)
    clusters = [[turned(s) if rng.random() < 0.5 else s for _ in range(3)] for s in strands]
    results = dna.reconstruct(clusters, 60, CLEAN)
    assert max(found.confidence for found in results) < 0.7
    assert_calibrated(strands, results)


def test_errors_that_reads_share_are_learned_from_the_pool(rng):
    strands = random_strands(600, 60, rng)
    clusters = []
    for strand in strands:
        variant, share = changed(strand, 1, rng), rng.choice([0, 0.3, 0.7], p=[0.7, 0.25, 0.05])
        clusters.append([variant if rng.random() < share else strand for _ in range(5)])
    results = dna.reconstruct(clusters, 60, CLEAN)
    assert not any(found.confidence > 0.999 and found.strand != s for found, s in zip(results, strands, strict=True))
    for found, strand, cluster in zip(results, strands, clusters, strict=True):
        assert "shared error" in found.suspected or cluster.count(strand) not in (2, 3)


@pytest.mark.parametrize("reads", [1, 2])
@pytest.mark.parametrize("channel", [CLEAN, pytest.param(None, marks=pytest.mark.slow)])
def test_clean_reads_are_calibrated_from_one_up(channel, reads, rng):
    strands = random_strands(300, 150, rng)
    assert_calibrated(strands, dna.reconstruct(CLEAN.transmit(strands, rng, reads=reads), 150, channel))


def test_a_lone_reads_confidence_is_its_posterior_where_errors_come_in_bursts(rng):
    """Given its size, the read of a uniform strand is uniform. So the posterior is the likelihood over P(size)."""
    table = SIMPLE._laws.table.copy()
    table[:, :, 2:, [1, 2, 3, 5, 6, 7, 8, 9]] *= 15  # every error, after an error
    laws = SIMPLE._laws._replace(table=table / table.sum(-1, keepdims=True))
    channel = dna.Channel(None, laws, Calibration())
    (strand,) = random_strands(1, 110, rng)
    of_size = np.mean([len(read) == 110 for read in channel.transmit(strand, rng, reads=10_000)])
    (found,) = dna.reconstruct([[strand]], 110, channel)
    assert found.confidence == pytest.approx(plain_likelihood(laws, found.strand, strand) / of_size, rel=0.1)


def test_sound_clusters_are_seldom_suspected(rng):
    results = dna.reconstruct(SIMPLE.transmit(random_strands(300, 100, rng), rng, reads=6), 100, SIMPLE)
    assert sum(bool(found.suspected) for found in results) <= 3
    assert np.median([found.confidence for found in results]) > 0.999


def test_each_variants_likelihood_is_that_of_the_edited_strand(rng):
    channel = dna.channel("ids:0.03,0.04,0.05")
    (strand,) = random_strands(1, 12, rng)
    draft = Draft(Consensus(channel, 12), [strand, strand[:4] + strand[5:], strand[:7] + "NA" + strand[8:]])
    text = draft.text
    for t, edit in np.ndindex(12, 8):
        sent = "ACGT"["ACGT".index(text[t]) ^ edit % 4]
        variant = text[:t] + ("ACGT"[edit - 4] + text[t] if edit > 3 else sent if edit else "") + text[t + 1 :]
        for read, ratios in zip(draft.reads, draft._ratios, strict=True):
            ratio = plain_likelihood(channel._laws, variant, read) / plain_likelihood(channel._laws, text, read)
            assert ratios[8 * t + edit] == pytest.approx(ratio, rel=0.01)


@pytest.mark.parametrize("spec", ["ids:0,0,0", "ids:0.01,0.01,0.01", "ids:0.3,0.01,0.1", "ids:0.01,0.6,0.1"])
@pytest.mark.slow
def test_any_mess_gets_a_probability(spec, rng):
    warnings.filterwarnings("ignore", "the (reads|strands)")
    for length in (1, 2, 5, 17, 60):
        clusters = []
        for strand in random_strands(25, 2 * length + 3, rng):
            pieces = [strand[: rng.integers(len(strand))], strand[:length], turned(strand[:length]), "A" * length]
            pieces += [strand[rng.integers(length) :], "N" + strand[1:length]]
            clusters.append([piece for piece in pieces for _ in range(rng.choice([0, 0, 1, 2, 20]))])
        for found in dna.reconstruct(clusters, length, spec):
            assert 0 <= found.confidence <= 1 and len(found.strand) in (0, length) and found.suggested_length >= 1


@pytest.mark.parametrize("error", [-1, 1])
def test_noisy_clusters_do_not_outvote_the_evidence_that_the_whole_pool_has_another_length(error, rng):
    noisy = dna.channel("ids:0.02,0.02,0.02")
    strands = random_strands(150, 110, rng)
    clusters = noisy.transmit(strands, rng, reads=3)
    with pytest.warns(UserWarning, match="strands seem to be"):
        wrong = dna.reconstruct(clusters, 110 + error, noisy)
    assert sum(found.confidence for found in wrong) < 1
    right = dna.reconstruct(clusters, 110, noisy)
    exact = sum(found.strand == strand for found, strand in zip(right, strands, strict=True))
    assert sum(found.confidence for found in right) == pytest.approx(exact, abs=18)


@pytest.mark.slow
@pytest.mark.parametrize("reads", [1, 2])
@pytest.mark.parametrize("spec", ["ids:0.017,0.02,0.022", "ids:0.002,0.01,0.002", "ids:0.04,0.01,0.01", "ids:0,0.02,0"])
def test_weak_evidence_does_not_add_up_against_the_right_length(spec, reads, rng):
    clusters = dna.channel(spec).transmit(random_strands(600, 110, rng), rng, reads=reads)
    assert sum("length" in found.suspected for found in dna.reconstruct(clusters, 110, spec)) < 60


@pytest.mark.slow
def test_a_channel_is_not_trusted_on_the_clusters_whose_mistakes_it_learned(rng, tmp_path):
    noisy = dna.channel("ids:0.02,0.02,0.02")
    clusters, others = (noisy.transmit(random_strands(60, 80, rng), rng, reads=3) for _ in range(2))
    fitted = dna.fit_channel(None, clusters, 80)
    fitted.save(tmp_path / "channel.json")
    unaided = dna.reconstruct(clusters, 80)
    assert dna.reconstruct(clusters, 80, fitted) == dna.reconstruct(clusters, 80, tmp_path / "channel.json") == unaided
    assert dna.reconstruct(others, 80, fitted) != dna.reconstruct(others, 80)

"""The DNA channel, its likelihood and its fit, against plain sums over alignments and against known truths."""

import itertools
import json
from collections import Counter

import numpy as np
import pytest
from dna_helpers import plain_likelihood, random_laws, random_strands
from helpers import ROOT
from scipy.stats import chisquare, poisson

from repeatlab import dna
from repeatlab._util import sealed as jsontext
from repeatlab.dna.channel_forms import from_laws
from repeatlab.dna.coverage import coverage
from repeatlab.dna.events import DELETE, INSERT
from repeatlab.dna.expectation import expected_events
from repeatlab.dna.letters import joined, to_letters
from repeatlab.dna.model import Calibration


def events(laws, strand, read, along=None):
    """The counts, and the likelihood."""
    letters = to_letters(strand)
    along = laws.along(letters) if along is None else along
    counts, _, logs = expected_events(letters, along, laws.shares, *joined([read]), 0.0, 0.0, True)
    return counts, np.exp(logs[0]) / 4 ** (len(read) - read.count("N"))


@pytest.mark.parametrize("seed", range(8))
def test_the_likelihood_is_the_sum_over_alignments(seed):
    rng = np.random.default_rng(seed)
    laws = random_laws(rng)
    (strand,) = random_strands(1, 1 + 3 * seed, rng)
    read = "".join(rng.choice(list("ACGTN"), max(len(strand) + rng.integers(-3, 4), 0)))
    _, likelihood = events(laws, strand, read)
    assert likelihood == pytest.approx(plain_likelihood(laws, strand, read), rel=1e-9)


def test_expected_counts_are_the_slopes_of_the_log_likelihood(rng):
    laws = random_laws(rng, classes=1)
    strand, read = "GATTACA", "GTTCACAAG"
    counts, likelihood = events(laws, strand, read)
    for place in map(tuple, np.argwhere(counts > 0.02)):
        nudged = laws.along(to_letters(strand))
        nudged[place] *= 1 + 1e-6
        assert np.log(events(laws, strand, read, nudged)[1] / likelihood) / 1e-6 == pytest.approx(
            counts[place], abs=1e-4
        )
    assert counts[..., :INSERT].sum() == pytest.approx(len(strand) + 1)  # each letter, and the stop


def test_transmit_follows_the_likelihood(rng):
    channel = from_laws(random_laws(rng), Calibration())
    seen = Counter(channel.transmit("GA", rng, reads=10_000) + channel.transmit("GA", rng, reads=10_000))
    reads = ["".join(letters) for size in range(4) for letters in itertools.product("ACGT", repeat=size)]
    expected = {read: 20_000 * plain_likelihood(channel._laws, "GA", read) for read in reads}
    common = [read for read in reads if expected[read] > 10]
    observed, wanted = [seen[read] for read in common], [expected[read] for read in common]
    assert chisquare([*observed, 20_000 - sum(observed)], [*wanted, 20_000 - sum(wanted)]).pvalue > 1e-3


def test_the_simple_channel_has_its_closed_forms():
    channel = dna.channel(" IDS: 0.1, 0.2, 0.3")
    assert channel.text == "ids:0.1,0.2,0.3"
    assert list(channel.rates.values()) == pytest.approx([0.1 / 0.9, 0.2 / 0.9, 0.7 * 0.3 / 0.9])
    assert plain_likelihood(channel._laws, "A", "") == pytest.approx(0.2)
    assert plain_likelihood(channel._laws, "A", "G") == pytest.approx(0.7 * 0.1 + 0.025 * 0.2)
    assert dna.channel("ids:0,0,0").transmit("acgu", 0) == "ACGT"


def test_shared_errors_keep_the_mean_and_tie_the_reads_together(rng):
    laws = dna.channel("ids:0,0,0.03")._laws
    strands = random_strands(300, 100, rng)
    together = {}
    for spread in (0.0, 3.0):
        clusters = dna.Channel(None, laws, Calibration(spread=spread)).transmit(strands, rng, reads=2)
        wrong = np.array([[to_letters(r) != to_letters(s) for r in c] for s, c in zip(strands, clusters, strict=True)])
        assert wrong.mean() == pytest.approx(0.03, abs=0.003)
        together[spread] = wrong.all(1).mean() / 0.03**2
    assert together[0.0] < 1.5 < together[3.0]  # 1, and 1 + 3 / 3, since there are three substitutions


@pytest.fixture(scope="module")
def fitted():
    """A fit to two kinds of read, of which the second often loses a letter after CC."""
    rng = np.random.default_rng(1)
    simple = dna.channel("ids:0.01,0.01,0.01")._laws
    table = np.repeat(simple.table, 2, axis=1)
    table.reshape(4, 4, 4, 64, 2, 5, 10)[:, 1, 1, :, 1, :, DELETE] = 0.3
    table[:, 1, :, 2] *= 10
    table /= table.sum(-1, keepdims=True)
    laws = simple._replace(table=table, places=np.repeat(simple.places, 2, axis=1), shares=np.array([0.6, 0.4]))
    truth = from_laws(laws, Calibration())
    strands = random_strands(150, 80, rng)
    clusters = truth.transmit(strands, rng, reads=8)
    for cluster in clusters[::5]:
        cluster += [*random_strands(1, 80, rng), cluster[0][:20], cluster[1] * 3, "", cluster[2].replace("A", "N", 2)]
    clusters[3] = []
    return truth, dna.fit_channel(strands, clusters)


def test_a_fit_finds_the_rates_the_classes_and_the_context_among_strays(fitted):
    truth, found = fitted
    assert found.rates == pytest.approx(truth.rates, rel=0.12)
    assert found._laws.shares == pytest.approx([0.6, 0.4], abs=0.12)
    deletion = found._laws.table.reshape(4, 4, 4, 64, 2, 5, 10)[..., 0, DELETE].mean((0, 3))
    assert deletion[1, 1, 1] > 0.15 and deletion[1, 1, 0] < 0.03 and deletion[0, 2, 1] < 0.03


def test_a_channel_saves_loads_and_plots(fitted, tmp_path):
    for channel in (fitted[1], dna.channel("ids:0.01,0,0.5")):
        channel.save(tmp_path / "channel.json.gz")
        loaded = dna.channel(tmp_path / "channel.json.gz")
        assert loaded == channel and loaded.transmit(["ACGT" * 20], 0, reads=9) == channel.transmit(
            ["ACGT" * 20], 0, reads=9
        )
        heights = [bar.get_height() for bar in channel.plot().containers[0]]  # insertions, by class and letter
        assert np.reshape(heights, (-1, 4)).mean(1) @ channel._laws.shares == pytest.approx(channel.rates["insertion"])
    assert dna.channel(ROOT / "tests/fixtures/dna1/channel.json").text == "ids:0.01,0.02,0.03"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shares": [1.0]}, "wrong size"),
        ({"shares": []}, "length >= 1"),
        ({"table": "////" * 136533 + "/w=="}, "never arrives"),
        ({"places": "AAAA" * 600}, "zones are malformed"),
        ({"calibration": [0.0, 0.0, 0.0]}, "calibration"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_malformed_channel_is_refused_even_with_a_right_checksum(change, cause, fitted, tmp_path):
    content = json.loads(fitted[1]._file())
    del content["sha256"]
    (tmp_path / "bad.json").write_bytes(jsontext.sealed(content | {"channel": content["channel"] | change}))
    with pytest.raises(ValueError, match=f"bad.json is not a usable DNA channel file.*{cause}"):
        dna.channel(tmp_path / "bad.json")


def test_a_fit_refuses_what_does_not_belong_together(rng):
    strands = random_strands(20, 80, rng)
    clusters = dna.channel("ids:0.02,0.02,0.02").transmit(strands, rng, reads=2)
    with pytest.warns(UserWarning, match="of the reads resemble their strands"):
        dna.fit_channel(strands, clusters[:13] + clusters[14:] + [[]], classes=1)
    for arguments, cause in [
        ((strands, clusters[1:] + clusters[:1]), "same order"),
        ((strands, clusters[1:]), "20 strands and 19 clusters"),
        ((strands, [[]] * 20), "nothing to fit"),
        ((["ACNT"], [["ACGT"]]), r"strands\[0\] must be a known strand"),
        (({"a": "ACGT"}, {"b": ["ACGT"]}), "no strand of their name"),
        ((None, clusters), "their length"),
        ((None, clusters, 500), "nothing to fit"),
    ]:
        with pytest.raises(ValueError, match=cause):
            dna.fit_channel(*arguments)


@pytest.mark.parametrize("spec", ["deletion:0.1", "ids:0.1", "ids:0.6,0.6,0", 3, "ids:x,0,0"])
def test_a_bad_channel_is_named(spec):
    with pytest.raises(ValueError, match="channel"):
        dna.channel(spec)


def test_every_form_of_reads_gives_its_distribution():
    for form in ({1: 0.25, 3: 0.75}, {"1": 1, "3": 3}, [0, 0.25, 0, 0.75], [3, 3, 1, 3], np.array([3, 3, 1, 3])):
        assert coverage(form, 0.2) == pytest.approx([0.2, 0.2, 0, 0.6])
    assert coverage("2").tolist() == coverage(2.0).tolist() == coverage([2]).tolist() == [0, 0, 1]
    assert coverage([1]).tolist() == [0, 1]
    assert coverage("poisson:3") == pytest.approx(coverage(poisson(3)))
    for bad in (2.5, -1, "many", "normal:3", [0.5, 0.2], {1: -1}, None, True, []):
        with pytest.raises(ValueError, match="reads"):
            coverage(bad)


def test_a_pruned_trellis_counts_each_letter_once(rng):
    """A long slip is pruned on the way forward. Counting it on the way back would let one read outweigh a pool."""
    laws = dna.channel("ids:0.001,0.001,0.001")._laws
    for strand in random_strands(200, 60, rng):
        start, size = rng.integers(5, 45), rng.integers(2, 9)
        reads = [strand[:start] + strand[start + size :], strand[:start] + strand[-size:] + strand[start:]]
        letters = to_letters(strand)
        counts, classes, _ = expected_events(letters, laws.along(letters), laws.shares, *joined(reads), 0.0, 1e-6, True)
        assert counts[..., :INSERT].sum((0, 2, 3)) == pytest.approx(classes.sum())

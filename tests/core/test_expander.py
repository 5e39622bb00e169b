"""The expander outer code, and its repositioning."""

import itertools
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from plain import outer as reference
from rapidfuzz.distance import Levenshtein

import repeatlab as rl
from repeatlab import paper
from repeatlab.core import anchors
from repeatlab.core.expander import ExpanderCode, Graph, LocalCode
from repeatlab.core.reed_solomon import field

sys.path.insert(0, str(ROOT / "benchmarks"))
from outer import KINDS, survives


@given(st.lists(st.integers(0, 9), max_size=9))
def test_the_longest_chain_against_brute_force(values):
    subsets = (subset for size in range(len(values) + 1) for subset in itertools.combinations(values, size))
    longest = max(len(subset) for subset in subsets if all(a < b for a, b in itertools.pairwise(subset)))
    chain = anchors.longest_chain(np.array(values, np.int64))
    assert len(chain) == longest
    assert (np.diff(chain) > 0).all() and (np.diff(np.array(values)[chain]) > 0).all()


def test_anchors_place_nearly_every_letter_that_arrives(rng):
    string = rng.integers(0, 64, 30_000)
    arrived = np.repeat(np.arange(30_000), rng.choice(3, 30_000, p=[0.04, 0.93, 0.03]))
    labels = np.where(rng.random(len(arrived)) < 0.03, -1, string[arrived])
    source = anchors.reposition(string, labels, 6)
    placed = np.flatnonzero(source >= 0)
    assert len(placed) > 0.99 * len(set(arrived[labels >= 0]))
    assert (arrived[source[placed]] != placed).mean() < 0.003


def test_every_vertex_holds_a_reed_solomon_codeword(rng):
    graph = Graph(100, LocalCode(width=5, degree=11, parity=4))
    symbols = rng.integers(0, 32, (100, 2), dtype=np.uint16)
    checks = graph.checks(symbols).reshape(20, 4, 2)
    assert np.bincount(graph.edges.ravel()).tolist() == [2] * 100
    for vertex, column in np.ndindex(20, 2):
        word = [*symbols[graph.edges[vertex], column], *checks[vertex, :, column]]
        assert reference.syndromes(word, 4, field(5)[0]) == [0] * 4


def test_the_loss_of_all_the_smallest_codes_is_repaired(rng):
    """This is what the third part of a word is for. Without it, a fixed number of errors would defeat any length."""
    code = ExpanderCode(400_000, LocalCode(8, 241, 14))
    data = rng.integers(0, 256, (400_000, 1), dtype=np.uint16)
    word = code.encode(data)
    start = code.size + code.smaller.size + code.smaller.smaller.size
    inner = code.smaller.smaller.smaller
    sent = word.copy()
    word[start : start + inner.length] ^= 1
    assert code.repair(word, np.zeros(len(word), bool))
    assert np.array_equal(word[: start + inner.length], sent[: start + inner.length])


@pytest.mark.parametrize(
    ("size", "delta", "bits"), [(1, 0.1, 8), (242, 0.02, 8), (777, 0.07, 11), (20_000, 0.002, 32), (30_000, 0.02, 8)]
)
@pytest.mark.parametrize("kind", KINDS)
def test_it_corrects_its_share_of_edits(size, delta, bits, kind, rng):
    assert survives(paper.ExpanderOuterCode(size, delta, bits), kind, delta, rng)


@pytest.mark.parametrize(("size", "delta", "stride"), [(1000, 0.1, 3), (20_000, 0.05, 3), (100_000, 0.05, 4)])
def test_a_long_stretch_without_a_whole_window_is_aligned(size, delta, stride, rng):
    outer = paper.ExpanderOuterCode(size, delta)
    data = rng.integers(0, 256, size)
    received = np.delete(outer.encode(data), stride * np.arange(int(delta * outer.length)))
    assert np.array_equal(outer.decode(received), data)


@pytest.mark.parametrize("pattern", ["burst, comb", "combs", "periodic", "deletions, junk", "comb, stray copy"])
@pytest.mark.parametrize("end", [1, -1])
def test_uneven_edits_in_a_long_stretch_are_corrected(pattern, end, rng):
    outer = paper.ExpanderOuterCode(50_000, 0.1)
    data = rng.integers(0, 256, 50_000)
    letters = outer.encode(data)[::end]
    half = outer.length // 20
    steps = {
        "burst, comb": np.repeat([1, 4], half),
        "combs": np.repeat([5, 2], half),
        "periodic": np.resize(np.repeat([1, 4], 2000), 2 * half),
        "deletions, junk": np.full(half, 4),
        "comb, stray copy": np.full(2 * half - 40, 4),
    }[pattern]
    received = np.delete(letters, np.cumsum(steps))
    if pattern == "deletions, junk":
        received = np.insert(received, 3 * half + 3 * np.arange(half), rng.integers(0, 2**14, half))
    if pattern == "comb, stray copy":
        received = np.insert(received, 100, letters[7 * half : 7 * half + 40])
    assert np.array_equal(outer.decode(received[::end]), data)


def test_probes_are_found_at_their_least_edit_distance(rng):
    probes = rng.integers(0, 4, (3, 64))
    text = rng.integers(0, 4, 120).tolist()
    masks = np.array([[sum(1 << int(i) for i in np.flatnonzero(p == a)) for p in probes] for a in range(4)], np.uint64)
    for probe, least, end in zip(probes.tolist(), *anchors.best_matches(masks, np.array(text)), strict=True):
        stretches = itertools.combinations(range(121), 2)
        assert (least, end) == min((Levenshtein.distance(probe, text[a:b]), b) for a, b in stretches)


def test_a_chance_match_does_not_bend_a_long_damaged_stretch():
    outer = paper.ExpanderOuterCode(10_000, 0.1)
    letters = outer.encode(np.zeros(10_000, int))
    lost = outer.length // 10
    for start in range(0, 10_000, 500):
        placed = outer.place(np.delete(letters, start + 3 * np.arange(lost)))
        assert (placed < 0).sum() < 1.1 * lost


def test_a_short_code_keeps_checks_to_test_its_answer(rng):
    outer = paper.ExpanderOuterCode(100, 0.05)
    data = rng.integers(0, 256, 100)
    for lost in [outer.length - 100, outer.length - 101] * 20:
        found = outer.decode(np.delete(outer.encode(data), rng.choice(outer.length, lost, replace=False)))
        assert found is None or np.array_equal(found, data)


@pytest.mark.parametrize(("delta", "rate"), [(0.02, 0.6), (0.002, 0.85)])
def test_its_rate_and_alphabet(delta, rate, rng):
    outer = paper.ExpanderOuterCode(100_000, delta)
    letters = outer.encode(rng.integers(0, 256, 100_000))
    assert len(letters) == outer.length <= 100_000 / rate and 2**13 <= letters.max() < 2**14


def test_beyond_its_reach_it_gives_up(rng):
    outer = paper.ExpanderOuterCode(3000, 0.02)
    letters = outer.encode(rng.integers(0, 256, 3000))
    for received in (
        [],
        [None] * 5,
        letters[:2500],
        letters[::-1],
        rng.integers(0, 2**14, 4000),
        letters ^ letters[::-1] % 2,
    ):
        assert outer.decode(received) is None


def test_wide_symbols_and_other_forms_of_input(rng):
    outer = paper.ExpanderOuterCode(300, 0.05, symbol_bits=128)
    data = [int.from_bytes(rng.bytes(16)) for _ in range(299)] + [1]
    letters = outer.encode(data).tolist()
    assert outer.decode(iter([None, *letters[3:]])).tolist() == data
    narrow = pickle.loads(pickle.dumps(paper.ExpanderOuterCode(5, 0.05)))
    assert bytes(narrow.decode(narrow.encode(b"hello")[1:]).tolist()) == b"hello"
    for kind in (float, "Int64", object):
        assert bytes(narrow.decode(pd.Series([None, *narrow.encode(b"hello")[1:]], dtype=kind)).tolist()) == b"hello"
    assert not narrow.sync.flags.writeable


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: paper.ExpanderOuterCode(0, 0.02), "data_symbols"),
        (lambda: paper.ExpanderOuterCode(2**24, 0.02), "letters; the limit"),
        (lambda: paper.ExpanderOuterCode(10, 0), "delta must be more than 0"),
        (lambda: paper.ExpanderOuterCode(10, 0.3), "delta"),
        (lambda: paper.ExpanderOuterCode(10, 0.02, 17), "a multiple"),
        (lambda: paper.ExpanderOuterCode(2, 0.02).encode([1]), "exactly 2"),
        (lambda: paper.ExpanderOuterCode(2, 0.02).encode([1, 256]), "each of symbols"),
        (lambda: paper.ExpanderOuterCode(2, 0.02).encode([1, None]), "each of symbols"),
        (lambda: paper.ExpanderOuterCode(2, 0.02).decode([1.5]), "each of letters"),
        (lambda: paper.ExpanderOuterCode(2, 0.02).decode(None), "letters must be a sequence"),
        (lambda: paper.ExpanderOuterCode(2, 0.02).encode([1, np.nan]), "must be finite, got nan"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_concatenation_takes_either_outer_code(codes, rng, tmp_path):
    base = codes["parity"]
    for outer in (paper.ExpanderOuterCode(300, 0.05, 64), paper.OuterCode(20, 6, 12, sync_bits=4)):
        paper.concatenate(base.channel, base.inner, base.buffers, outer=outer).save(tmp_path / "code.json")
        code = rl.load_code(tmp_path / "code.json")
        words = np.pad(code.encode_bytes(b"either"), (0, base.buffers.length)).reshape(outer.length, -1)
        result = code.decode(base.channel.transmit(np.delete(words, [3, 9], axis=0).ravel(), rng))
        assert result.data == b"either" and result.corrected >= 2
    with pytest.raises(ValueError, match="leave those out"):
        paper.concatenate(base.channel, base.inner, base.buffers, 7, 2, outer=outer)
    with pytest.raises(ValueError, match="either words and parity, or outer"):
        paper.concatenate(base.channel, base.inner, base.buffers)
    with pytest.raises(ValueError, match=r"6 \+ 8 bits, and inner carries only"):
        paper.concatenate(base.channel, codes["codebook"].inner, base.buffers, outer=paper.ExpanderOuterCode(50, 0.02))


@pytest.mark.slow
def test_a_code_may_have_more_than_65536_words(rng):
    class Plain:
        payload_bits, length = 14, 29

        def encode(self, payload):
            return np.insert(payload, range(15), 1)

        def decode(self, received):
            return received[1::2] if len(received) == 29 else None

    code = paper.concatenate(
        "deletion:0.001", Plain(), paper.ZeroBuffers(6, 3), outer=paper.ExpanderOuterCode(60_000, 0.04)
    )
    data = rng.bytes(59_000)
    assert code.words > 2**16 and code.decode(code.channel.transmit(code.encode_bytes(data), rng)).data == data

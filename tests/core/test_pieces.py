"""Balance, buffers, the codebook, the outer code and the count of errors."""

import numpy as np
import pytest
from helpers import UNEVEN
from hypothesis import given
from hypothesis import strategies as st

import repeatlab as rl
from repeatlab import paper
from repeatlab._util.bits import as_bits, to_text
from repeatlab.core.balance import Balance, worst_weight
from repeatlab.core.buffers import ValleyBuffers, ZeroBuffers
from repeatlab.core.codebook import draw_words
from repeatlab.core.errors import EDIT_COSTS
from repeatlab.core.trimming import Edges


@given(st.text("01", min_size=1, max_size=40), st.integers(1, 12))
def test_balance_and_buffers_against_plain_text(word, window):
    size = min(window, len(word))
    assert worst_weight(as_bits(word), window) == min(
        word[i : i + size].count(b) for i in range(len(word) - size + 1) for b in "01"
    )
    spans = ZeroBuffers(2 * window, window).split(rl.channel("deletion:0.1"), as_bits(word), 1, 40)
    pieces = [word[a:b].strip("0") for a, b in spans]
    assert list(filter(None, pieces)) == list(filter(None, (piece.strip("0") for piece in word.split("0" * window))))


def test_valleys_are_found_exactly(rng):
    ch, buffers = rl.channel("deletion:0.1"), ValleyBuffers(120)
    halves = [np.r_[[1] * 60 * (i > 0), rng.integers(0, 2, 400), [0] * 60 * (i < 9)] for i in range(10)]
    parts = [ch.transmit(half, rng=rng) for half in halves]
    assert buffers.split(ch, np.concatenate(parts), 400, 10)[:, 1].tolist() == np.cumsum(list(map(len, parts))).tolist()


def test_codebook_decoding_is_maximum_likelihood(rng):
    ch, inner = rl.channel("deletion:0.3"), draw_words(rl.MarkovSource([0.3, 0.7]), 4, 14, Balance(6, 1), rng)
    assert len(set(inner.words)) == 16 and not any("000000" in w or "111111" in w for w in inner.words)
    for word in inner.words:
        y = rl.trim(ch.transmit(word, rng=rng))
        logs = [rl.log_likelihood(ch, other, y, trim=True) for other in inner.words]
        assert logs[int(to_text(inner.read(ch, y, Edges(14, 14)).payload), 2)] == pytest.approx(max(logs))


@given(st.lists(st.tuples(st.integers(0, 29), st.sampled_from([None, 0, 77, 255])), max_size=3), st.integers(0, 99))
def test_the_outer_code_corrects_inserted_and_deleted_letters(edits, seed):
    outer, data = paper.OuterCode(31, 12, 5), np.random.default_rng(seed).integers(0, 32, 19)
    letters = outer.encode(data).tolist()
    for at, inserted in edits:
        letters[at : at + (inserted is None)] = [] if inserted is None else [inserted]
    assert np.array_equal(outer.decode(letters), data) and outer.decode(letters[:15]) is None


def test_the_sampled_codebook_decodes_by_maximum_likelihood(rng):
    inner = paper.sample_codebook("poisson:1.5", 4, 16, zeta=0.5, gamma=0.125, rng=rng)
    assert all("0" * 8 not in word and "1" * 8 not in word for word in inner.words)
    for word in inner.words:
        y = rl.trim(rl.channel("poisson:1.5").transmit(word, rng))
        logs = [rl.log_likelihood("poisson:1.5", other, y, trim=True) for other in inner.words]
        assert logs[int(rl.to_text(inner.decode(y)), 2)] == pytest.approx(max(logs), abs=1e-3)


@pytest.mark.parametrize("spec", ["poisson:1", "ids:0.1,0.1,0.1", UNEVEN])
def test_a_trace_tells_what_each_bit_became(spec, rng):
    ch, x = rl.channel(spec), rng.integers(0, 2, 70_000)
    trace = ch.trace(x, 5)
    assert np.array_equal(trace.received, ch.transmit(x, 5)) and trace.starts[-1] == len(trace.received)
    for bit in (0, 1):
        pieces = [rl.to_text(trace.received[trace.starts[i] : trace.starts[i + 1]]) for i in np.flatnonzero(x == bit)]
        assert all(pieces.count(s) / len(pieces) == pytest.approx(p, abs=0.01) for s, p in ch.law(bit, 0.01).items())
    assert trace.marks.count("x") == (trace.copies == 0).sum() and "line-through" in trace._repr_html_()


def test_the_proofs_charges_cover_the_edit_distance(rng):
    inner = paper.sample_codebook("deletion:0.6", 3, 8, zeta=1, gamma=0.125, rng=rng)
    trials = [paper.count_errors("deletion:0.6", inner, paper.ZeroBuffers(8, 2), 6, rng) for _ in range(200)]
    assert all(t["distance"] <= sum(cost * t[name] for name, cost in EDIT_COSTS.items()) for t in trials)
    assert all(sum(t[name] for t in trials) > 0 for name in EDIT_COSTS)
    inner = paper.sample_codebook("deletion:0", 2, 30, zeta=1 / 6, gamma=0.2, rng=rng)
    assert not any(paper.count_errors("deletion:0", inner, paper.ZeroBuffers(12, 6), 6, rng).values())
    with pytest.raises(ValueError, match="needs guard bits"):
        paper.count_errors("deletion:0", rl.classical.VT(15), paper.ZeroBuffers(12, 6), 6)

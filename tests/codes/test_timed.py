"""Marker and watermark codes, their LDPC code, and all the baselines as inner codes."""

import itertools
import warnings

import numpy as np
import pytest

import repeatlab as rl
from repeatlab import paper
from repeatlab.classical import VT, MarkerCode, WatermarkCode
from repeatlab.codes.classical.ldpc import Ldpc, SymbolBeliefs, _products
from repeatlab.codes.classical.turbo import watermarked


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_the_field_is_one(bits):
    table = _products(bits)
    size = 2**bits
    assert all(sorted(row) == list(range(size)) for row in table[1:]) and (table == table.T).all()
    assert all(table[a, b ^ c] == table[a, b] ^ table[a, c] for a, b, c in itertools.product(range(size), repeat=3))


@pytest.mark.parametrize("bits", [1, 3])
def test_on_one_check_belief_propagation_is_exact(bits, rng):
    code = Ldpc(4, np.ones(3, int), bits, 0)
    evidence = rng.random((4, 2**bits)) + 0.01
    beliefs = SymbolBeliefs(code)
    beliefs.sweep(evidence)
    exact = np.zeros_like(evidence)
    for data in itertools.product(range(2**bits), repeat=3):
        word = code.encode(data)
        assert not code.syndrome(word).any()
        exact[np.arange(4), word] += evidence[np.arange(4), word].prod()
    found = beliefs.extrinsic * evidence
    np.testing.assert_allclose(found / found.sum(1, keepdims=True), exact / exact.sum(1, keepdims=True))


def test_the_graph_has_no_cycle_of_four():
    code = Ldpc(400, np.full(200, 3), 1, 0)
    matrix = np.zeros((200, 400), int)
    np.add.at(matrix, (np.repeat(np.arange(200), np.diff(code.starts)), code.symbols), 1)
    assert matrix.max() == 1 and np.triu(matrix @ matrix.T, 1).max() == 1


@pytest.mark.parametrize("kind", [MarkerCode, WatermarkCode])
@pytest.mark.parametrize(
    ("channel", "length", "bits"),
    [("deletion:0.03", 131, 41), ("ids:0.01,0.01,0.01", 300, 101), ("sticky:0.05", 200, 50)],
)
def test_they_have_the_size_that_was_asked_for_and_decode(kind, channel, length, bits):
    code = kind(channel, length, bits)
    row = rl.failure_curve(code, trials=60, workers=1).iloc[0]
    assert (row.length, row.message_bits) == (length, bits) and row.failed <= 3
    assert code.decode("") is None
    assert channel != "deletion:0.03" or code.decode([1, 0] * length) is None


@pytest.mark.filterwarnings("error")
def test_a_prior_that_rules_out_every_pattern_gives_no_nan():
    layout = watermarked(np.zeros(10, np.uint8), 4, 5)
    assert np.isfinite(layout.evidence(rl.channel("deletion:0.1"), np.ones(10, np.uint8), np.ones((2, 16)))).all()


def test_the_marker_code_beats_the_untuned_one_on_record():
    """That one, with 32 markers 01 in a (192, 96) repeat-accumulate code, failed 43 of 400 frames here."""
    assert rl.failure_curve(MarkerCode("deletion:0.1", 256, 96), trials=300, workers=1).probability[0] < 43 / 400


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: MarkerCode("deletion:0.1", 20, 20), "message_bits must be at most 19"),
        (lambda: MarkerCode("deletion:0.1", 100, 90, marker="01", spacing=3), "no room"),
        (lambda: MarkerCode("deletion:0.1", 10, 2, marker="0101010101", spacing=1), "no room"),
        (lambda: WatermarkCode("deletion:0.1", 100, 90), "no room"),
        (lambda: WatermarkCode("deletion:0.1", 100, 20, sparsifier=5), "two numbers"),
        (lambda: WatermarkCode("deletion:0.1", 100, 20, sparsifier=(4, 3)), "channel bits must be at least 4"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


class BareVT:
    """A VT code that claims to cope with buffers."""

    def __init__(self):
        code = VT(63)
        self.length, self.payload_bits = code.length, code.message_bits
        self.encode, self.decode = code.encode, code.decode


@pytest.mark.parametrize("buffers", [paper.ZeroBuffers(60, 30), paper.ValleyBuffers(24)], ids=["zeros", "valleys"])
def test_guards_give_a_block_code_its_words_back_and_a_bare_one_is_warned(buffers):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        guarded = [
            paper.concatenate("deletion:0.002", inner, buffers, 30, 8) for inner in (VT(63), paper.BlockCode(BareVT()))
        ]
    with pytest.warns(UserWarning, match=r"paper\.BlockCode"):
        bare = paper.concatenate("deletion:0.002", BareVT(), buffers, 30, 8)
    assert [rl.failure_curve(code, trials=10, workers=1).failed[0] for code in (*guarded, bare)] == [0, 0, 10]
    assert guarded[0].decode(guarded[0].encode_bytes(b"a")).failed == 0


@pytest.mark.parametrize(("channel", "least"), [("deletion:0.002", 0.5), ("ids:0.001,0.001,0", 0.4)])
@pytest.mark.slow
def test_a_vt_code_keeps_its_rate_as_an_inner_code(channel, least, tmp_path):
    code = rl.design(channel, 5000, 0.05, inner=VT(63))
    assert code.rate > least and rl.failure_curve(code, trials=5, store=tmp_path / "c.csv", workers=1).failed[0] == 0
    with pytest.raises(ValueError, match="cannot be saved"):
        code.save(tmp_path / "code.json")


@pytest.mark.slow
def test_a_marker_code_is_an_inner_code_on_a_noisy_channel(rng):
    channel = rl.channel("ids:0.01,0.01,0.01")
    code = paper.concatenate(channel, MarkerCode(channel, 128, 40), paper.ZeroBuffers(50, 25, 3), 40, 6)
    result = code.decode(channel.transmit(code.encode_bytes(b"hi"), rng))
    assert result.data == b"hi" and result.corrected <= 2

"""The tree code."""

import itertools

import numpy as np
import pytest
from helpers import FIXTURES, UNEVEN
from plain import tree as reference

import repeatlab as rl
from repeatlab.codes.inner.beam import HALF
from repeatlab.codes.inner.tree import TRIES, Tree
from repeatlab.codes.message import MOST_GUESSES
from repeatlab.core.trimming import Edges


@pytest.mark.parametrize(
    ("spec", "change"),
    [("deletion:0.3", HALF // 2), ("repeat:0.2,0.6,0.2", HALF), ("ids:0.1,0.1,0.1", HALF), (UNEVEN, HALF)],
)
def test_a_full_beam_is_maximum_likelihood(spec, change, rng):
    ch, tree = rl.channel(spec), Tree(20, 6, 2, 6, change, 512, 1)
    words = [tree.encode(np.array(payload, np.uint8)) for payload in itertools.product([0, 1], repeat=6)]
    for word in words[::3]:
        y = ch.transmit(word, rng)
        found = tree.encode(list(tree.guesses(ch, y))[-1].payload)
        assert rl.log_likelihood(ch, found, y) > max(rl.log_likelihood(ch, x, y) for x in words) - 0.01


@pytest.mark.parametrize(("spec", "change"), [("deletion:0.15", HALF // 2), ("ids:0.04,0.04,0.04", HALF)])
def test_a_narrow_beam_finds_what_the_plain_search_finds(spec, change, rng):
    """The fast search ranks scores to an eighth of an octave, so a path at the beam's edge may go either way."""
    ch, tree = rl.channel(spec), Tree(48, 20, 2, 12, change, 8, 3)
    same = right = 0
    for _ in range(40):
        payload = rng.integers(0, 2, 20, dtype=np.uint8)
        y = ch.transmit(tree.encode(payload), rng)
        plain, fast = reference.beam_search(tree, ch, y, 8), tree.read(ch, y, Edges())
        impossible = rl.log_likelihood(ch, tree.encode(plain), y) == -np.inf  # every path in the beam has died
        same += impossible if fast is None else np.array_equal(fast.payload, plain)
        right += np.array_equal(plain, payload)
    assert same >= 28 and same > right >= 5


def test_codewords_follow_their_markov_source(rng):
    word = Tree(2**14, 4000, 5, 20, HALF // 2, 8, 0).encode(rng.integers(0, 2, 4000, dtype=np.uint8))
    assert np.mean(np.diff(word) != 0) == pytest.approx(0.25, abs=0.015)


def test_every_try_is_paid_for_in_hash_bits(monkeypatch):
    code, tries = rl.design("deletion:0.02", message_bits=16, failure=0.1), []
    assert code.parts.inner.kind == "tree" and MOST_GUESSES / 2 ** (code.parts.hash_bits - 1) <= 2**-31

    def endless(self, *_):
        while True:
            tries.append(1)
            yield (np.arange(self.payload_bits) == len(tries)).astype(np.uint8), 0.0

    monkeypatch.setattr(Tree, "guesses", endless)
    assert not code.decode(np.ones(code.length)).ok and len(tries) == MOST_GUESSES > TRIES


@pytest.mark.parametrize(
    ("name", "buffers"),
    [
        ("ids-0.01-0.01-0.01_failure-0.01_message_bits-100_outer-auto", (77, 38, 4)),
        ("deletion-0.1_failure-0.001_length-128", (50, 25)),
    ],
)
@pytest.mark.slow
def test_a_tree_code_finds_its_word_between_buffers(name, buffers):
    inner = rl.load_code(FIXTURES.parent / f"v2/codes/{name}.json").inner
    code = rl.paper.concatenate(inner.channel, inner, rl.paper.ZeroBuffers(*buffers), words=7, parity=2)
    assert inner.summary()["kind"] == "tree" and rl.failure_curve(code, trials=3, workers=1).failed[0] == 0

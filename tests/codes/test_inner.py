"""Polar codes, and the blow-up code."""

import functools

import numpy as np
import pytest
from plain import levels as reference
from rapidfuzz.distance import Indel

import repeatlab as rl
from repeatlab._util.bits import as_bits, to_text
from repeatlab.codes.designer.propose.polar_level import unfrozen
from repeatlab.codes.designer.propose.reliability import reliability
from repeatlab.codes.inner.blowup import BlowUp
from repeatlab.codes.levels import polar
from repeatlab.core.trimming import Edges


def transformed(u):
    word = u.copy()
    polar._butterflies(word, polar.tree(len(u)), True)
    return word


def test_polar_transform_is_the_kronecker_power(rng):
    u = rng.integers(0, 2, 32, dtype=np.uint8)
    matrix = functools.reduce(np.kron, [np.array([[1, 0], [1, 1]])] * 5)
    assert np.array_equal(transformed(u), u @ matrix % 2)
    for n in (1, 2, 21, 32):
        assert np.array_equal(transformed(u[:n]), reference.polar_transform(u[:n]))


def test_polar_order_on_the_erasure_channel():
    erasure = np.array([0.4])
    for _ in range(5):
        erasure = np.c_[2 * erasure - erasure**2, erasure**2].ravel()
    order = reliability(np.repeat([0.0, 200.0], [40, 60]), 32)
    assert np.diff(erasure[order]).min() > -1e-9


@pytest.mark.parametrize("n", [37, 100, 256, 777])
def test_polar_codes_of_any_length_correct_noise(n, rng):
    info = unfrozen(reliability(rng.normal(5, np.sqrt(10), 10**4), n), n // 2)
    code, flips = polar.Polar(info), 0
    for _ in range(30):
        payload, noise = rng.integers(0, 2, code.payload_bits, dtype=np.uint8), rng.normal(5, np.sqrt(10), n)
        found, word = code.decode((noise * (1 - 2.0 * code.encode(payload))).astype(np.float32))
        assert np.array_equal(found, payload) and np.array_equal(word, code.encode(payload))
        flips += (noise < 0).sum()
    assert flips > n


def test_the_last_resort_saves_most_words_that_overflow_the_list(rng):
    sizes = np.linspace(-8, 8, 161, dtype=np.float32)
    assert [polar._excess(x) for x in sizes] == pytest.approx(np.log1p(np.exp(-abs(sizes))), abs=0.04)
    info = unfrozen(reliability(rng.normal(2, 2, 10**5), 4000), 1760)
    code, lost = polar.Polar(info), np.zeros(2, int)
    for _ in range(60):
        word = code.encode(rng.integers(0, 2, code.payload_bits, dtype=np.uint8))
        llrs = (rng.normal(2, 2, 4000) * (1 - 2.0 * word)).astype(np.float32)
        lost += [not found or (found[1] != word).any() for found in (code.decode(llrs), code.retry(llrs))]
    assert lost[0] >= 8 and lost[1] <= lost[0] / 2


@pytest.mark.parametrize(("n", "size"), [(32, 4), (45, 8)])
def test_list_decoding_keeps_the_paths_that_a_plain_search_keeps(n, size, rng):
    info = unfrozen(reliability(rng.normal(3, np.sqrt(6), 10**4), n), 3 * n // 4)
    code, outcomes = polar.Polar(info), set()
    for _ in range(30):
        payload = rng.integers(0, 2, code.payload_bits, dtype=np.uint8)
        llrs = (rng.normal(3, np.sqrt(6), n) * (1 - 2.0 * code.encode(payload))).astype(np.float32)
        words = [u[info] for u in reference.list_decode(llrs, info, size)]
        passing = [
            to_text(u[:-12])
            for u in words
            if polar._crc(u.astype(int), np.arange(len(u))) == u[-12:] @ 2 ** np.arange(12)
        ]
        found = code.decode(llrs, (size,), exact=False)
        assert ([to_text(found[0])] if found else []) == passing[:1]
        outcomes.add(bool(passing))
    assert outcomes == {False, True}


def far_words(rng):
    """32 words of 15 runs, five of them double, at an edit distance of 4 or more."""
    words = []
    while len(words) < 32:
        word = rl.to_text(np.repeat(1 - np.arange(15) % 2, 1 + (rng.permutation(15) < 5)))
        if all(Indel.distance(word, other) >= 4 for other in words):
            words.append(word)
    return tuple(words)


def test_blow_up_corrects_a_misjudged_run(rng):
    ch, inner = rl.channel("deletion:0.2"), BlowUp(far_words(rng), 6, 20, 9)
    payload = as_bits("10110")
    assert len(inner.encode(payload)) == inner.length == 10 * 6 + 5 * 20
    shortened = as_bits(to_text(inner.encode(payload)).replace("0" * 20, "0" * 5, 1))
    assert len(shortened) < inner.length and np.array_equal(inner.read(ch, shortened, Edges()).payload, payload)

"""Reed-Solomon codes, and the synchronisation string."""

import itertools

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from repeatlab.core import sync
from repeatlab.core.reed_solomon import ReedSolomon, field


@pytest.mark.parametrize(("width", "length", "parity"), [(4, 15, 6), (8, 60, 11)])
def test_reed_solomon_against_galois(width, length, parity, rng):
    gf = galois.GF(2**width, irreducible_poly=field(width)[0], primitive_element=2, compile="python-calculate")
    theirs, ours = galois.ReedSolomon(2**width - 1, 2**width - 1 - parity, field=gf), ReedSolomon(width, length, parity)
    data = rng.integers(0, 2**width, (3, length - parity))
    words = ours.encode(data)
    assert np.array_equal(theirs.encode(gf(data)), words)
    noisy = words.copy()
    noisy[:, rng.permutation(length)[: parity // 2]] ^= 5
    assert np.array_equal(theirs.decode(gf(noisy)), ours.decode(noisy)[0][:, : length - parity])


@given(st.integers(2, 16), st.integers(0, 2**32))
def test_reed_solomon_corrects_everything_within_its_radius(width, seed):
    rng = np.random.default_rng(seed)
    length = int(rng.integers(2, min(2**width, 80)))
    parity = int(rng.integers(0, length))
    erased = int(rng.integers(0, parity + 1))
    code, places = ReedSolomon(width, length, parity), rng.permutation(length)[: erased + (parity - erased) // 2]
    words = code.encode(rng.integers(0, 2**width, (2, length - parity)))
    noisy = words.astype(int)
    noisy[:, places] ^= rng.integers(1, 2**width, (2, len(places)))
    found, errors = code.decode(noisy, places[:erased])
    assert np.array_equal(found, words) and errors == len(places) - erased


def test_reed_solomon_miscorrects_as_often_as_counting_says():
    code, outcomes = ReedSolomon(3, 7, 2), []
    for places, values in itertools.product(
        itertools.combinations(range(7), 2), itertools.product(range(1, 8), repeat=2)
    ):
        row = np.zeros((1, 7), int)
        row[0, list(places)] = values
        outcomes.append(code.decode(row) is not None)
    assert np.mean(outcomes) == pytest.approx(5 / 7)


def test_reed_solomon_wants_every_position():
    with pytest.raises(ValueError, match=r"exactly 7.*erasures"):
        ReedSolomon(3, 7, 2).decode(np.zeros((1, 6), int))


@pytest.mark.parametrize(("length", "width"), [(200, 8), (3000, 8), (500, 3)])
def test_sync_strings_have_their_property_and_reposition(length, width, rng):
    string = sync.sync_string(length, width, 0)
    assert sync.self_matching(string) < sync.epsilon(width) * length
    arrived = np.repeat(np.arange(length), rng.choice(3, length, p=[0.03, 0.94, 0.03]))
    source = sync.reposition(string, np.where(rng.random(len(arrived)) < 0.03, -1, string[arrived]))
    placed = source >= 0
    assert placed.mean() > 0.9 and (arrived[source[placed]] != np.flatnonzero(placed)).mean() < 0.02


def test_aligning_nothing():
    assert sync.reposition(np.arange(3), np.zeros(0, int)).tolist() == [-1, -1, -1]

"""The outer codes, and the synchronisation string."""

import itertools

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from repeatlab.codec.outer import sync
from repeatlab.codec.outer.ldpc import Beliefs, Ldpc
from repeatlab.codec.outer.reed_solomon import ReedSolomon, field
from repeatlab.codec.outer.spanning import StageCode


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


def test_ldpc_words_meet_their_checks_and_survive_noise(rng):
    code = Ldpc(32, 60, ((3, 48), (10, 12)), 1)
    data = rng.integers(0, 2, code.data_bits, dtype=np.uint8)
    word, g = code.encode(data), code.graph
    for first, last in itertools.pairwise(g.starts):
        assert not (
            sum(np.roll(word.reshape(-1, 32)[g.columns[e]], -g.shifts[e]) for e in range(first, last)) % 2
        ).any()
    beliefs = Beliefs(code, (rng.normal(3.2, np.sqrt(6.4), len(word)) * (1 - 2.0 * word)).astype(np.float32))
    assert (beliefs.data() != data).sum() > 100
    assert [beliefs.sweep() for _ in range(30)][-1] < 0.1 and np.array_equal(beliefs.data(), data)


@given(st.lists(st.integers(0, 3), min_size=1, max_size=25))
def test_self_matching_against_dynamic_programming(string):
    best = np.zeros((len(string) + 1,) * 2, int)
    for i, j in np.ndindex(len(string), len(string)):
        best[i + 1, j + 1] = max(best[i, j + 1], best[i + 1, j], best[i, j] + (string[i] == string[j] and i != j))
    assert sync.self_matching(np.array(string)) == best[-1, -1]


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


def test_a_saturated_belief_does_not_flip_when_its_messages_fade():
    code = Ldpc(32, 40, ((30, 1), (3, 9)), 0)
    beliefs = Beliefs(code, np.zeros(code.length, np.float32))
    beliefs.odds[0], beliefs.work[0].reshape(-1, 32)[code.graph.columns == 0] = 1e30, 1e5
    beliefs.sweep()
    assert not beliefs.data()[:32].any()


def test_belief_propagation_waits_out_a_pause_near_its_end(monkeypatch):
    code, real = StageCode(Ldpc(32, 40, ((3, 40),), 0), 3, 1), Beliefs.sweep
    pause = iter([500.0] + [20.0] * 30)
    monkeypatch.setattr(Beliefs, "sweep", lambda self: next(pause, None) or real(self))
    llrs = np.where(np.arange(code.ldpc.length) % 20, 4, -1).astype(np.float32)
    assert not code.decode(llrs).any()

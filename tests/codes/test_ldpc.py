"""The LDPC codes that run across the words of an interleaved code."""

import numpy as np
import pytest
from plain import levels as reference

from repeatlab.codes.interleaved import LevelCode
from repeatlab.codes.levels.ldpc import Beliefs, Ldpc


def test_ldpc_words_meet_their_checks_and_survive_noise(rng):
    code = Ldpc(32, 60, ((3, 48), (10, 12)), 1)
    data = rng.integers(0, 2, code.data_bits, dtype=np.uint8)
    word = code.encode(data)
    assert not any(word[bits].sum() % 2 for bits in reference.checks_of(code))
    beliefs = Beliefs(code, (rng.normal(3.2, np.sqrt(6.4), len(word)) * (1 - 2.0 * word)).astype(np.float32))
    assert (beliefs.data() != data).sum() > 100
    assert [beliefs.sweep() for _ in range(30)][-1] < 0.1 and np.array_equal(beliefs.data(), data)


@pytest.mark.parametrize(("lift", "sweeps"), [(16, 1), (48, 3)])
def test_belief_propagation_against_the_plain_one(lift, sweeps, rng):
    code = Ldpc(lift, 12, ((3, 9), (5, 3)), 7)
    llrs = rng.normal(1.5, np.sqrt(3), code.length).astype(np.float32)
    plain = reference.belief_propagation(reference.checks_of(code), llrs, sweeps)[: code.data_bits]
    beliefs = Beliefs(code, llrs)
    wrong = [beliefs.sweep() for _ in range(sweeps)][-1]
    assert np.array_equal(beliefs.data(), plain < 0) and (beliefs.data() != (llrs < 0)[: code.data_bits]).any()
    assert wrong == pytest.approx((1 / (1 + np.exp(abs(plain)))).sum(), rel=1e-3)


def test_a_saturated_belief_does_not_flip_when_its_messages_fade():
    code = Ldpc(32, 40, ((30, 1), (3, 9)), 0)
    beliefs = Beliefs(code, np.zeros(code.length, np.float32))
    beliefs.odds[0], beliefs.messages.reshape(-1, 32)[code.graph.columns == 0] = 1e30, 1e5
    beliefs.sweep()
    assert not beliefs.data()[:32].any()


def test_belief_propagation_waits_out_a_pause_near_its_end(monkeypatch):
    code, real = LevelCode(Ldpc(32, 40, ((3, 40),), 0), 3, 1), Beliefs.sweep
    pause = iter([500.0] + [20.0] * 30)
    monkeypatch.setattr(Beliefs, "sweep", lambda self: next(pause, None) or real(self))
    llrs = np.where(np.arange(code.ldpc.length) % 20, 4, -1).astype(np.float32)
    assert not code.decode(llrs).any()

"""The kernels of both expectation steps, against their plain references."""

import numpy as np
import pytest
from plain import bursts as state_reference
from plain import fitting as pair_reference

import repeatlab as rl
from repeatlab.measured import bursts
from repeatlab.measured.alignments import Errors
from repeatlab.measured.fitting import expectation
from repeatlab.measured.fitting.em import WIDEST, as_events


@pytest.mark.parametrize("block", [8, 2048])
@pytest.mark.parametrize("seed", range(12))
def test_the_expected_events_of_a_pair_are_the_references(seed, block, monkeypatch):
    monkeypatch.setattr(expectation, "_BLOCK", block)
    rng = np.random.default_rng(seed)
    most_copies = rng.integers(1, 5)
    probabilities = rng.dirichlet(np.full(3 + most_copies, 3.0))
    if seed % 3 == 0:  # a repeat channel
        probabilities[:2] = 0
    events = as_events(probabilities / probabilities.sum())
    x = rng.integers(0, 2, rng.integers(1, 40), dtype=np.uint8)
    y = rl.channel(events.copies / events.copies.sum()).transmit(x, rng)

    likelihood, expected = pair_reference.expected_counts(events, x, y)
    assert expected[expectation.COPIES :].sum() + expected[expectation.FLIP] == pytest.approx(len(x))

    pair = expectation.Pair(x, y)
    relative_to_q, counts = pair.expect(events, WIDEST)
    assert relative_to_q - np.log(pair.inverse_q[:-1]).sum() == pytest.approx(np.log(likelihood), abs=1e-6)
    assert counts == pytest.approx(expected, abs=1e-6)

    _, in_narrowed_band = pair.expect(events, WIDEST)
    assert in_narrowed_band == pytest.approx(expected, abs=1e-4)
    assert pair.scores(events, WIDEST)[1].sum() == pytest.approx(np.log(likelihood), abs=1e-6)


def test_the_reference_has_the_likelihood_of_the_ids_channel(rng):
    channel = rl.channel("ids:0.1,0.2,0.3")
    events = expectation.Events(insert=0.1, copies=np.array([0.2, 0.7 * 0.7]), flip=0.7 * 0.3)
    x = rng.integers(0, 2, 20, dtype=np.uint8)
    y = channel.transmit(x, rng)
    likelihood, _ = pair_reference.expected_counts(events, x, y)
    assert np.log2(likelihood) == pytest.approx(rl.log_likelihood(channel, x, y))


@pytest.mark.parametrize("seed", range(12))
def test_the_expected_events_and_moves_of_states_are_the_references(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(1, 6)
    rates = rng.uniform(0.01, 0.4, (states, 3))
    moves = rng.dirichlet(np.ones(states), states)
    positions = rng.integers(1, 60)
    inserted = rng.geometric(0.7, positions).astype(np.uint32) - 1
    inserted[rng.integers(positions)] = 2 * bursts.LONGEST_INSERTION
    errors = Errors(rng.integers(0, 3, positions, dtype=np.uint8), inserted)

    expected_events, expected_moves = state_reference.expected_counts(errors, rates, moves)
    assert expected_moves.sum() == pytest.approx(positions)

    events, moved = bursts._expected_counts(errors, rates, moves)
    assert events == pytest.approx(expected_events, rel=1e-9)
    assert moved == pytest.approx(expected_moves, rel=1e-9)

"""Baum-Welch's expectation step in plain NumPy. The tests hold the kernel in bursts.py to it."""

import numpy as np

from repeatlab._util.bits import Array
from repeatlab.measured.alignments import DELETED, FLIPPED, RIGHT, Errors
from repeatlab.measured.bursts import INSERTED, LONGEST_INSERTION


def expected_counts(errors: Errors, rates: Array, moves: Array) -> tuple[Array, Array]:
    """The expected events in each state, and the expected moves between states, given the errors.

    ``events[k]`` holds the right, flipped and deleted positions and the inserted symbols of state k. The chain starts
    in a uniform state, and moves once before each position. Nothing is rescaled, so the errors must be few.
    """
    positions = len(errors.outcomes)
    states = len(moves)
    insert, delete, flip = rates.T
    sent = 1 - insert - delete
    of_outcome = {RIGHT: sent * (1 - flip), FLIPPED: sent * flip, DELETED: delete}
    # emission[t][k] is the probability of what happened at position t, in state k.
    emission = [
        insert ** min(inserted, LONGEST_INSERTION) * of_outcome[outcome]
        for outcome, inserted in zip(errors.outcomes, errors.inserted, strict=True)
    ]

    # alpha[t, k] is the probability of the first t positions, with the last of them in state k.
    alpha = np.full((positions + 1, states), 1 / states)
    for t in range(positions):
        alpha[t + 1] = (alpha[t] @ moves) * emission[t]
    likelihood = alpha[-1].sum()

    # beta[t, k] is the probability of the positions from t on, after state k.
    beta = np.ones((positions + 1, states))
    for t in reversed(range(positions)):
        beta[t] = moves @ (emission[t] * beta[t + 1])

    events = np.zeros((states, 4))
    moved = np.zeros((states, states))
    for t in range(positions):
        posterior = alpha[t + 1] * beta[t + 1] / likelihood
        events[:, errors.outcomes[t]] += posterior
        events[:, INSERTED] += posterior * errors.inserted[t]
        moved += np.outer(alpha[t], emission[t] * beta[t + 1]) * moves / likelihood
    return events, moved

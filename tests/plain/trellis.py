"""The branches of runs and of bursty channels, for the plain forward-backward algorithm."""

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab.core.channels import IdsChannel, RepeatChannel
from repeatlab.trellis.reference import bit_branches


def run_branches(channel: RepeatChannel, runs: tuple[int, ...], bit: int, y: Bits) -> Array:
    """[v, j, k], for a symbol that is a run of runs[v] copies of this bit: so many bits, one after another."""
    one_bit = bit_branches(channel, y)[bit]
    return np.array([np.linalg.matrix_power(one_bit, run) for run in runs])


def bursty_branches(rates: Array, moves: Array, y: Bits) -> Array:
    """[bit, (j, state), (k, next state)]. The bit meets the errors of the present state, and then the state moves."""
    states = np.eye(len(moves))
    branches = []
    for state, (insert, delete, flip) in zip(states, rates, strict=True):
        in_state = bit_branches(IdsChannel(insert, delete, flip, "ids"), y)
        leaving = state[:, None] * moves
        branches.append([np.kron(matrix, leaving) for matrix in in_state])
    return np.sum(branches, 0)

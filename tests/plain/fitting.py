"""EM's expectation step on the whole trellis, in plain Python. The tests hold the kernels in expectation.py to it.

The cell (t, j) means that t bits of x have been sent, and j bits of y received. Each path from the first cell to the
last is one way in which the channel can turn x into y.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab.measured.fitting.expectation import COPIES, FLIP, INSERTION, Events


class Edge(NamedTuple):
    """One event, which leads from one cell to another."""

    source: tuple[int, int]
    target: tuple[int, int]
    probability: float
    event: int  # its index among the counts


def edges(events: Events, x: Bits, y: Bits) -> Iterator[Edge]:
    """All edges of the trellis. Those that enter a cell come before those that leave it."""
    for t, bit in enumerate(x):
        for j in range(len(y) + 1):
            if j < len(y):
                yield Edge((t, j), (t, j + 1), events.insert / 2, INSERTION)  # the half: it must equal y[j]
                if y[j] != bit:
                    yield Edge((t, j), (t + 1, j + 1), events.flip, FLIP)
            for copies, probability in enumerate(events.copies):
                if list(y[j : j + copies]) == [bit] * copies:
                    yield Edge((t, j), (t + 1, j + copies), probability, COPIES + copies)


def expected_counts(events: Events, x: Bits, y: Bits) -> tuple[float, Array]:
    """P(y | x), and the expected insertions, flips, and bits with 0, 1, ... copies. The strings must be short."""
    trellis = list(edges(events, x, y))

    alpha = np.zeros((len(x) + 1, len(y) + 1))  # the probability of reaching each cell from the first
    alpha[0, 0] = 1
    for edge in trellis:
        alpha[edge.target] += alpha[edge.source] * edge.probability
    likelihood = alpha[-1, -1]

    beta = np.zeros_like(alpha)  # the probability of reaching the last cell from each
    beta[-1, -1] = 1
    for edge in reversed(trellis):
        beta[edge.source] += edge.probability * beta[edge.target]

    counts = np.zeros(COPIES + len(events.copies))
    for edge in trellis:
        counts[edge.event] += alpha[edge.source] * edge.probability * beta[edge.target] / likelihood
    return float(likelihood), counts

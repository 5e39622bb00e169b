"""Ordering a polar code's bits from best to worst, by density evolution on measured LLRs.

A *law* is a distribution over a grid of LLR magnitudes. The sign needs no record, since a true LLR of size L is wrong
with probability 1 / (1 + e^L). Each butterfly of the code turns two laws into a worse one and a better one.
"""

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel

from ...levels.polar import tree

_SIZES = np.r_[np.linspace(0, 1.2, 7) ** 1.5, np.geomspace(1.7, 30, 24), 200]  # guess: the grid
_SUM, _AGREE, _DISAGREE = range(3)  # an output's LLR: for the sum of two bits; or from two looks that agree, or do not


def _bins(sizes: Array) -> tuple[Array, Array]:
    """The grid's magnitude at or below each, and the share of the next one that keeps the Bhattacharyya parameter."""
    place = np.interp(-1 / np.cosh(sizes / 2), -1 / np.cosh(_SIZES / 2), np.arange(len(_SIZES)))
    below = np.minimum(place.astype(np.int64), len(_SIZES) - 2)
    return below, place - below


@kernel
def _butterfly(a: Array, b: Array, below: Array, share: Array, agree: Array) -> Array:
    """The worse law and the better law from two. below[case, j, k] and share[case, j, k] are the outputs' `_bins`."""
    made = np.zeros((2, len(a)))
    for j in range(len(a)):
        if a[j] <= 1e-40:
            continue
        for k in range(len(b)):
            mass = a[j] * b[k]
            for case, weight in enumerate((mass, mass * agree[j, k], mass * (1 - agree[j, k]))):
                output = 0 if case == _SUM else 1
                made[output, below[case, j, k]] += weight * (1 - share[case, j, k])
                made[output, below[case, j, k] + 1] += weight * share[case, j, k]
    return made


@kernel
def _evolve(laws: Array, nodes: Array, below: Array, share: Array, agree: Array) -> None:
    """Turn the laws of the codeword's bits, one in each row, into those of the leaves."""
    last = np.full((2, laws.shape[1]), -1.0)
    made = np.zeros((2, laws.shape[1]))
    for first, n in nodes:
        for i in range(first, first + n // 2):
            a = laws[i]
            b = laws[i + (n + 1) // 2]
            if not (np.array_equal(a, last[0]) and np.array_equal(b, last[1])):  # most pairs repeat the one before
                last[0] = a
                last[1] = b
                made = _butterfly(a, b, below, share, agree)
            a[:] = made[0]
            b[:] = made[1]


def reliability(llrs: Array, n: int) -> Array:
    """The n leaves from best to worst, by each one's chance of a wrong decision if all before it are right."""
    below, share = _bins(np.abs(llrs.astype(float)))
    counts = np.bincount(below, 1 - share, len(_SIZES)) + np.bincount(below + 1, share, len(_SIZES))
    laws = np.tile(counts / len(llrs), (n, 1))
    a, b = _SIZES[:, None], _SIZES[None]
    outputs = np.empty((3, len(_SIZES), len(_SIZES)))
    outputs[_SUM] = np.logaddexp(0, a + b) - np.logaddexp(a, b)
    outputs[_AGREE] = a + b
    outputs[_DISAGREE] = np.abs(a - b)
    agree = (1 + np.tanh(a / 2) * np.tanh(b / 2)) / 2
    _evolve(laws, tree(n), *_bins(outputs), agree)
    errors = laws @ (1 / (1 + np.exp(_SIZES)))
    return np.lexsort((-np.arange(n), errors))  # of equals, the later leaf is the better

"""Ordering a polar code's bits from best to worst, by density evolution on measured LLRs.

A *law* is a distribution over a grid of LLR magnitudes. The sign needs no record, since a true LLR of size L is wrong
with probability 1 / (1 + e^L). Each butterfly of the code turns two laws into a worse one and a better one.
"""

from functools import cache

import numpy as np
from scipy import sparse

from repeatlab._util.bits import Array

from ...levels.polar import generations

_SIZES = np.r_[np.linspace(0, 1.2, 7) ** 1.5, np.geomspace(1.7, 30, 24), 200]  # guess: the grid
_BHATTACHARYYA = 1 / np.cosh(_SIZES / 2)
# A node's leaves need no order if they are all plainly good, or all plainly bad. That is so if, over its bits,
_SURE = 1e-8  # the Bhattacharyya parameters add up to less than this,
_USELESS = 1e-4  # or what they lack of 1 does
_BATCH = 64  # butterflies whose products stay in the cache


def _onto_grid(sizes: Array, weights: Array | float) -> sparse.csr_array:
    """[magnitude, i]: weights[i], shared between the two beside sizes[i] so as to keep the Bhattacharyya parameter."""
    place = np.interp(-1 / np.cosh(sizes / 2), -_BHATTACHARYYA, np.arange(len(_SIZES)))
    below = np.minimum(place.astype(np.int64), len(_SIZES) - 2)
    above = place - below
    cells = np.r_[below, below + 1], np.tile(np.arange(len(sizes)), 2)
    return sparse.csr_array((np.r_[weights * (1 - above), weights * above], cells), (len(_SIZES), len(sizes)))


@cache
def _butterfly() -> sparse.csr_array:
    """The matrix from the joint law of two bits to the worse law, and below it the better one."""
    a, b = (axis.ravel() for axis in np.meshgrid(_SIZES, _SIZES))
    agree = (1 + np.tanh(a / 2) * np.tanh(b / 2)) / 2  # the chance that two looks at one bit agree
    of_sum = _onto_grid(np.logaddexp(0, a + b) - np.logaddexp(a, b), 1.0)
    of_two_looks = _onto_grid(a + b, agree) + _onto_grid(np.abs(a - b), 1 - agree)
    return sparse.vstack([of_sum, of_two_looks], "csr")


def _combined(left: Array, right: Array) -> Array:
    """For each pair of rows, the worse law and then the better one."""
    made = np.empty((len(left), 2 * len(_SIZES)))
    for start in range(0, len(left), _BATCH):
        batch = slice(start, start + _BATCH)
        joint = left[batch].T.copy()[:, None] * right[batch].T.copy()
        made[batch] = (_butterfly() @ joint.reshape(len(_SIZES) ** 2, -1)).T
    return np.where(made > 1e-40, made, 0).reshape(-1, len(_SIZES))  # denormal floats are very slow


def leaf_errors(llrs: Array, n: int) -> Array:
    """For each of n leaves, its chance of a wrong decision if all before it are right."""
    laws = _onto_grid(np.abs(llrs.astype(float)), 1 / len(llrs)).sum(1)[None]
    held = np.zeros(n, np.int64)  # bit i has the law laws[held[i]]
    for nodes in generations(n):
        first, size = nodes.T
        doubt = (laws[held[first]] * _BHATTACHARYYA).sum(1)
        first, size = nodes[(doubt * size > _SURE) & ((1 - doubt) * size > _USELESS)].T
        pairs = size // 2
        left = np.arange(pairs.sum()) + np.repeat(first - (np.cumsum(pairs) - pairs), pairs)
        right = left + np.repeat((size + 1) // 2, pairs)
        is_new = (np.diff(held[left], prepend=-1) | np.diff(held[right], prepend=-1)) != 0  # most repeat the last pair
        made = _combined(laws[held[left[is_new]]], laws[held[right[is_new]]])
        held[left] = len(laws) + 2 * (np.cumsum(is_new) - 1)
        held[right] = held[left] + 1
        laws = np.r_[laws, made]
    return (laws / (1 + np.exp(_SIZES))).sum(1)[held]


def reliability(llrs: Array, n: int) -> Array:
    """The n leaves from best to worst. Of equals, the later is the better."""
    return np.lexsort((-np.arange(n), leaf_errors(llrs, n)))

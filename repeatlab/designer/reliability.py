"""Ordering a polar code's synthetic channels from best to worst, by density evolution on measured LLRs."""

import numpy as np

from ..bits import Array
from ..codec.inner.polar import tree
from ..support.jit import kernel

_SIZES = np.r_[np.linspace(0, 1.2, 7) ** 1.5, np.geomspace(1.7, 30, 24), 200]  # the LLR magnitudes of density evolution


def _bins(sizes: Array) -> tuple[Array, Array]:
    """The magnitude at or below each, and the share of the next one that keeps the Bhattacharyya parameter."""
    place = np.interp(-1 / np.cosh(sizes / 2), -1 / np.cosh(_SIZES / 2), np.arange(len(_SIZES)))
    below = np.minimum(place.astype(np.int64), len(_SIZES) - 2)
    return below, place - below


@kernel
def _evolve(laws: Array, nodes: Array, below: Array, share: Array, agree: Array) -> None:
    """Each row is a law of magnitudes. The tables give the check's output, then the sum and the difference."""
    last, made = np.full((2, laws.shape[1]), -1.0), np.zeros((2, laws.shape[1]))
    for at, n in nodes:
        for i in range(at, at + n // 2):
            a, b = laws[i], laws[i + (n + 1) // 2]
            if not (np.array_equal(a, last[0]) and np.array_equal(b, last[1])):  # most pairs repeat the one before
                last[0], last[1], made[:] = a, b, 0
                for j in range(len(a)):
                    for k in range(len(b) if a[j] > 1e-40 else 0):
                        mass = a[j] * b[k]
                        for case, weight in enumerate((mass, mass * agree[j, k], mass * (1 - agree[j, k]))):
                            made[min(case, 1), below[case, j, k]] += weight * (1 - share[case, j, k])
                            made[min(case, 1), below[case, j, k] + 1] += weight * share[case, j, k]
            a[:], b[:] = made[0], made[1]


def reliability(llrs: Array, n: int) -> Array:
    """Leaves from best to worst, by each one's chance of a wrong decision if all before it are right."""
    below, share = _bins(np.abs(llrs.astype(float)))
    law = (np.bincount(below, 1 - share, len(_SIZES)) + np.bincount(below + 1, share, len(_SIZES))) / len(llrs)
    a, b, laws = _SIZES[:, None], _SIZES[None], np.tile(law, (n, 1))
    outputs = np.array([np.logaddexp(0, a + b) - np.logaddexp(a, b), a + b, np.abs(a - b)])
    _evolve(laws, tree(n), *_bins(outputs), (1 + np.tanh(a / 2) * np.tanh(b / 2)) / 2)
    errors = laws @ (1 / (1 + np.exp(_SIZES)))
    return np.lexsort((-np.arange(n), errors))

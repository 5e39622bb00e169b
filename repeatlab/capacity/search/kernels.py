"""The inner loops of the search for an upper bound. Nothing here needs a proof, so they may round freely.

Windows, laws, `places` and `factors` are as in proof/kernels.py, but laws are in single precision. The first two
kernels repeat the checker's: numba would not notice an edit to a kernel in another file, and the checker's must
never be compiled with fast-math.
"""

from functools import partial

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel

from ..proof.kernels import DEEPEST

_fast = partial(kernel, fastmath=True)
_fast_and_tight = partial(_fast, _nrt=False, forceinline=True)

_UP, _DOWN = 1e18, 1e-18  # laws are scaled up, to stay clear of denormal numbers, and the results down again
_KEPT, _MOVED = 0.2, 0.8  # shares of the vector in a sweep: without damping, a periodic input would never settle
_LEAST_ENTRY = 1e-100  # of an eigenvector, so that its logarithm is finite


@_fast_and_tight
def _append_bit(old: Array, new: Array, places: Array, factors: Array) -> None:
    """Fill `new` with the law after one more input bit."""
    new[:] = 0
    for move in range(len(factors)):
        source = old[places[move, 0] :]
        target = new[places[move, 1] :]
        factor = factors[move]
        for u in range(places[move, 2]):
            target[u] += factor * source[u]


@_fast_and_tight
def _extend_laws(laws: Array, previous: int, known: int, window: int, rest: int, places: Array, factors: Array) -> None:
    """Make laws[t] the law of the output of the t bits after the window's first, for t up to `rest`.

    They hold the same for the `previous` window, up to t = `known`. What both windows share is kept.
    """
    while known and (known > rest or (window ^ previous) >> (DEEPEST - known)):
        known -= 1
    for t in range(known, rest):
        bit = window >> (DEEPEST - 1 - t) & 1
        _append_bit(laws[t], laws[t + 1], places[bit], factors[bit])


@_fast
def gather_means(bits: Array, lengths: Array, worst: Array, places: Array, factors: Array, table: Array) -> Array:
    """For each window, the mean of table[its first bit, u], when the string `worst` follows the window's output.

    The context u is the k bits after the first bit's output.
    """
    contexts = table.shape[1]
    means = np.empty(len(bits))
    laws = np.zeros((DEEPEST + 1, 2 * contexts), np.float32)
    laws[0, 1] = _UP
    previous = known = 0
    for i in range(len(bits)):
        _extend_laws(laws, previous, known, bits[i], lengths[i] - 1, places, factors)
        previous = bits[i]
        known = lengths[i] - 1
        mean = np.float32(0)
        width = contexts  # the number of outputs of one length, from k bits down to none
        while width:
            level = laws[known, width:]
            row = table[bits[i] >> DEEPEST, worst[i] * width & (contexts - 1) :]  # `worst` supplies the later bits
            for u in range(width):
                mean += level[u] * row[u]
            width //= 2
        means[i] = mean * _DOWN
    return means


@_fast
def scatter_weights(
    bits: Array, lengths: Array, worst: Array, places: Array, factors: Array, weights: Array, contexts: int
) -> Array:
    """[first bit, u]: the sum over windows of their weight times the probability of u; `gather_means`, transposed."""
    table = np.zeros((2, contexts), np.float32)
    laws = np.zeros((DEEPEST + 1, 2 * contexts), np.float32)
    laws[0, 1] = _UP
    previous = known = 0
    for i in range(len(bits)):
        _extend_laws(laws, previous, known, bits[i], lengths[i] - 1, places, factors)
        previous = bits[i]
        known = lengths[i] - 1
        weight = np.float32(weights[i] * _DOWN)
        width = contexts
        while width:
            level = laws[known, width:]
            row = table[bits[i] >> DEEPEST, worst[i] * width & (contexts - 1) :]
            for u in range(width):
                row[u] += weight * level[u]
            width //= 2
    return table


@kernel
def power_iteration(weights: Array, earlier: Array, vector: Array, sweeps: int, left: bool) -> None:
    """Move `vector` toward the left or right Perron vector of the matrix with weights[b, w] at (w, earlier[b, w])."""
    new = np.empty_like(vector)
    for _ in range(sweeps):
        if left:
            for w in range(len(new)):
                new[w] = _KEPT * vector[w] + _LEAST_ENTRY
            for w in range(len(new)):
                new[earlier[0, w]] += _MOVED * weights[0, w] * vector[w]
                new[earlier[1, w]] += _MOVED * weights[1, w] * vector[w]
        else:
            for w in range(len(new)):
                onward = weights[0, w] * vector[earlier[0, w]] + weights[1, w] * vector[earlier[1, w]]
                new[w] = _KEPT * vector[w] + _MOVED * onward + _LEAST_ENTRY
        scale = 1 / new.max()
        for w in range(len(new)):
            vector[w] = new[w] * scale

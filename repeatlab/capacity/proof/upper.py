"""The upper bound (Theorem 3 of docs/bounds.md): capacity is at most the largest mean of g along any input.

g(w) = max over z of E[-log Q(Z | what follows) - log q(Z | the next k outputs, w)] - H(Z), where Z is the output of
the window's first bit and z is the string that follows the window's own output.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel
from repeatlab._util.machine import Threads

from .finite import UNIT, Finite, value
from .kernels import DEEPEST, LOG_ERROR, log2, window_gains

SCALE = 2**16  # probabilities in a certificate are whole numbers of 1 / SCALE
CHUNKS = 16  # stretches of windows that the threads share
_DAMPING = 0.8  # of a step of value iteration; with whole steps, a periodic input would keep it from settling
_MOST_BIT_COST = 16  # -log2 Q of one output bit, since Q is at least 1 / SCALE
_MOST_PREDICTOR_COST = 1400  # above two logarithms of TINY, which are 665 each


class Upper(NamedTuple):
    """What an upper bound is computed from."""

    ones: Array  # Q(1 | the k bits that follow); on a symmetric channel, only for the first half of the contexts
    stay: int  # the predictor imagines that bits which repeat with this probability follow the window's output
    depths: Array  # of the leaves of a binary tree, from left to right: the windows
    sweeps: int  # of value iteration


def leaves(depths: Array) -> tuple[Array, Array]:
    """Each leaf's path, padded with zeros to DEEPEST bits; and [b, leaf]: the leaf that b + that path falls in."""
    # A leaf is the interval of DEEPEST-bit numbers that start with its path.
    sizes = 1 << (DEEPEST - depths.astype(np.int64))
    ends = np.cumsum(sizes)
    overflowed = ends.min() <= 0
    if ends[-1] != 1 << DEEPEST or overflowed or (ends % sizes).any():
        raise ValueError("the windows are not the leaves of a binary tree")
    paths = ends - sizes
    after_zero = paths >> 1
    after_one = after_zero | (1 << (DEEPEST - 1))
    earlier = np.searchsorted(ends, [after_zero, after_one], side="right")
    return paths, earlier.astype(np.uint32)


def closed_tree(depths: Array) -> tuple[Array, Array]:
    """`leaves`, for a tree in which a window and the bit before it determine the window that starts at that bit."""
    paths, earlier = leaves(depths)
    if (depths[earlier] > depths + 1).any():
        raise ValueError("a window and the bit before it do not determine the window before it")
    return paths, earlier


def windows(channel: Finite, paths: Array, depths: Array) -> tuple[Array, Array]:
    """The bits and lengths of the windows. On a symmetric channel they start with 0, and a path lists their changes."""
    if not channel.symmetric:
        return paths << 1, depths.astype(np.int64)
    bits = paths
    for shift in (1, 2, 4, 8, 16, 32):  # each bit becomes the parity of all the changes up to it
        bits = bits ^ (bits >> shift)
    return bits, depths.astype(np.int64) + 1


def _tails(law: dict[str, float], k: int) -> dict[str, float]:
    """The mean count of each piece of a bit's output: one of its bits, with up to k that follow within it."""
    tails = {"0": 0.0}  # so that a bit which always vanishes has an entry too
    for string, p in law.items():
        for start in range(len(string)):
            tail = string[start : start + k + 1]
            tails[tail] = tails.get(tail, 0.0) + p
    return tails


def context_counts(channel: Finite, k: int) -> sparse.csr_array:
    """[(b, u), (bit, context)]: the mean count of that bit before that context in b's output, if u follows."""
    size = 2**k
    u = np.arange(size)
    rows = []
    columns = []
    counts = []
    for b, law in enumerate(channel.laws):
        for tail, count in _tails(law, k).items():
            bit = int(tail[0])
            own = tail[1:]  # the context starts with these bits, and u supplies the others
            context = ((u << len(own)) | value(own)) % size
            rows.append(b * size + u)
            columns.append(bit * size + context)
            counts.append(np.full(size, count))
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(counts), places), (2 * size, 2 * size))


def gains(channel: Finite, ones: Array, stay: float, bits: Array, lengths: Array, threads: Threads) -> Array:
    """`window_gains`, for Q(1 | context) = ones[context]."""
    k = len(ones).bit_length() - 1
    bit_costs = np.array([-log2(p) for p in np.r_[1 - ones, ones]])
    costs = (context_counts(channel, k) @ bit_costs).reshape(2, -1)
    places, factors = channel.moves(k, True)
    heads = channel.heads(k)

    def gains_of(part: Array) -> Array:
        return window_gains(bits[part], lengths[part], places, factors, heads, costs, stay)

    parts = np.array_split(np.arange(len(bits)), CHUNKS)
    return np.concatenate(threads.each(gains_of, parts))


@kernel
def largest_mean(gain: Array, earlier: Array, sweeps: int, potential: Array) -> tuple[float, float]:
    """The least max of g(w) + max_b V(earlier[b, w]) - V(w) over value iteration's V; and the largest |V|.

    V starts as `potential`, which is overwritten. After an even number of sweeps it holds the last V.
    """
    updated = np.empty(len(gain))
    best = np.inf
    magnitude = 0.0
    for _ in range(sweeps):
        bound = -np.inf
        shift = potential[0]  # a constant changes no difference, and keeps V small
        for w in range(len(gain)):
            step = gain[w] + max(potential[earlier[0, w]], potential[earlier[1, w]]) - potential[w]
            bound = max(bound, step)
            magnitude = max(magnitude, abs(potential[w]))
            updated[w] = potential[w] + _DAMPING * step - shift
        potential, updated = updated, potential
        best = min(best, bound)
    return best, magnitude


def _rounding(channel: Finite, contexts: int, largest_potential: float) -> float:
    """More than rounding can take from the bound. "Rounding" in docs/checker.md derives the terms."""
    longest = channel.longest
    operations = (DEEPEST + longest + 4) * (channel.most_strings + 2) * (contexts.bit_length() + 2) + contexts
    of_gain = 2 * UNIT * operations * (_MOST_BIT_COST * longest + _MOST_PREDICTOR_COST)
    of_potential = 8 * UNIT * largest_potential
    of_logarithms = (longest + 3) * LOG_ERROR
    return of_gain + of_potential + of_logarithms


def upper_bound(channel: Finite, proof: Upper, threads: Threads) -> float:
    """A proven upper bound on the capacity of the whole channel."""
    paths, earlier = closed_tree(proof.depths)
    bits, lengths = windows(channel, paths, proof.depths)
    ones = proof.ones
    if channel.symmetric:
        ones = np.r_[ones, SCALE - ones[::-1]]
    gain = gains(channel, ones / SCALE, proof.stay / SCALE, bits, lengths, threads)[:, 0]
    if not np.isfinite(gain).all():  # a maximum would pass over NaN
        return math.inf
    bound, largest_potential = largest_mean(np.ascontiguousarray(gain), earlier, proof.sweeps, np.zeros(len(gain)))
    return float(bound + _rounding(channel, len(ones), largest_potential) + channel.cost)

"""The upper bound (Theorem 3 of docs/bounds.md): capacity is at most the largest mean of g along any input.

g(w) = max over z of E[-log Q(Z | what follows) - log q(Z | the next k outputs, w)] - H(Z), where Z is the output of
the window's first bit and z is the string that follows the window's own output.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...bits import Array
from ...support.jit import kernel
from ...support.machine import Threads
from .finite import UNIT, Finite, value
from .kernels import DEEPEST, LOG_ERROR, log2, window_gains

SCALE = 2**16  # probabilities in a certificate are whole numbers of 1 / SCALE
CHUNKS = 16


class Upper(NamedTuple):
    """What an upper bound is computed from."""

    ones: Array  # Q(1 | the k bits that follow); on a symmetric channel, only for the first half of the contexts
    stay: int  # the predictor imagines that bits which repeat with this probability follow the window's output
    depths: Array  # of the leaves of a binary tree, from left to right: the windows
    sweeps: int  # of value iteration


def leaves(depths: Array) -> tuple[Array, Array]:
    """Each leaf's path, padded with zeros to DEEPEST bits; and [b, leaf]: the leaf that b + that path falls in."""
    sizes = 1 << (DEEPEST - depths.astype(np.int64))
    ends = np.cumsum(sizes)
    if ends[-1] != 1 << DEEPEST or ends.min() <= 0 or (ends % sizes).any():
        raise ValueError("the windows are not the leaves of a binary tree")
    paths = ends - sizes
    return paths, np.searchsorted(ends, [paths >> 1, paths >> 1 | 1 << (DEEPEST - 1)], side="right").astype(np.uint32)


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
    for shift in (1, 2, 4, 8, 16, 32):
        paths = paths ^ paths >> shift
    return paths, depths.astype(np.int64) + 1


def context_counts(channel: Finite, k: int) -> Any:
    """[(b, u), (bit, context)]: the mean count of that bit before that context in b's output, if u follows."""
    u, rows, columns, weights = np.arange(2**k), [], [], []
    for b, law in enumerate(channel.laws):
        tails: dict[str, float] = {"0": 0.0}
        for tail, p in ((s[i : i + k + 1], p) for s, p in law.items() for i in range(len(s))):
            tails[tail] = tails.get(tail, 0.0) + p
        for tail, p in tails.items():
            rows.append(b * 2**k + u)
            columns.append(int(tail[0]) * 2**k + (u << len(tail) - 1 | value(tail[1:])) % 2**k)
            weights.append(np.full(2**k, p))
    return sparse.csr_array((np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))), (2 * 2**k,) * 2)


def gains(channel: Finite, ones: Array, stay: float, bits: Array, lengths: Array, threads: Threads) -> Array:
    """`window_gains`, for Q(1 | context) = ones[context]."""
    k = len(ones).bit_length() - 1
    costs = (context_counts(channel, k) @ np.array([-log2(p) for p in np.r_[1 - ones, ones]])).reshape(2, -1)
    tables, parts = (
        (*channel.moves(k, True), channel.heads(k), costs, stay),
        np.array_split(np.arange(len(bits)), CHUNKS),
    )
    return np.concatenate(threads.each(lambda part: window_gains(bits[part], lengths[part], *tables), parts))


@kernel
def largest_mean(gain: Array, earlier: Array, sweeps: int, potential: Array) -> tuple[float, float]:
    """The least max of g(w) + max_b V(earlier[b, w]) - V(w) over value iteration's V; and the largest |V|."""
    new, best, size = np.empty(len(gain)), np.inf, 0.0
    for _ in range(sweeps):
        most, shift = -np.inf, potential[0]
        for w in range(len(gain)):
            step = gain[w] + max(potential[earlier[0, w]], potential[earlier[1, w]]) - potential[w]
            new[w], most, size = potential[w] + 0.8 * step - shift, max(most, step), max(size, abs(potential[w]))
        potential, new, best = new, potential, min(best, most)
    return best, size


def upper_bound(channel: Finite, proof: Upper, threads: Threads) -> float:
    """A proven upper bound on the capacity of the whole channel."""
    paths, earlier = closed_tree(proof.depths)
    ones = (np.r_[proof.ones, SCALE - proof.ones[::-1]] if channel.symmetric else proof.ones) / SCALE
    gain = gains(channel, ones, proof.stay / SCALE, *windows(channel, paths, proof.depths), threads)[:, 0]
    if not np.isfinite(gain).all():  # a maximum would pass over NaN
        return math.inf
    bound, potential = largest_mean(np.ascontiguousarray(gain), earlier, proof.sweeps, np.zeros(len(gain)))
    longest, strings = max(len(s) for law in channel.laws for s in law), max(map(len, channel.laws))
    operations = (DEEPEST + longest + 4) * (strings + 2) * (len(ones).bit_length() + 2) + len(ones)
    rounding = 2 * UNIT * operations * (16 * longest + 1400) + 8 * UNIT * potential + (longest + 3) * LOG_ERROR
    return float(bound + rounding + channel.cost)

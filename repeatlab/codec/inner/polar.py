"""Polar codes of any length, with a CRC and list decoding.

A node of n leaves has a left child of ceil(n / 2) and a right child of floor(n / 2). When n is
a power of two this is Arikan's transform; otherwise it is a shortened one.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ...bits import Array, Bits
from ...support.jit import kernel, tight

F = np.float32
CHECK = 12  # bits of CRC
LISTS = (1, 8, 128)  # list sizes, tried in turn
SHORT, LONG_LIST = 3000, 512  # guesses: a code of up to this length can afford this list on every second try
LAST_LIST, LAST_CELLS = 1024, 2**25  # limits of the last resort: its paths, and paths times leaves (9 bytes each)


@lru_cache(256)
def tree(n: int) -> Array:
    """(first leaf, leaves) of each inner node, parents first."""
    levels = [np.array([[0, n]])]
    while len(level := levels[-1][levels[-1][:, 1] > 1]):
        at, size = level.T
        levels.append(np.r_[np.c_[at, (size + 1) // 2], np.c_[at + (size + 1) // 2, size // 2]])
    nodes = np.concatenate(levels)
    result: Array = nodes[nodes[:, 1] > 1].astype(np.uint32)
    return result


@kernel
def _butterflies(bits: Bits, nodes: Array, upward: bool) -> Bits:
    x = bits.copy()
    for step in range(len(nodes)):
        at, n = nodes[len(nodes) - 1 - step if upward else step]
        for i in range(np.uint64(at), np.uint64(at + n // 2)):
            x[i] ^= x[i + np.uint64((n + 1) // 2)]
    return x


@kernel
def _crc(bits: Bits) -> Bits:
    register = 0xFFF
    for bit in bits:
        register = (register << 1 & 0xFFF) ^ (0x80F * ((register >> 11) ^ bit))
    return np.array([register >> i & 1 for i in range(CHECK)], np.uint8)


@tight
def _excess(llr: Any) -> Any:
    """What min-sum leaves out, log(1 + exp(-|llr|)), within 0.04: the cubic with its value and slope at 0."""
    left = max(F(0), F(1) - F(0.2404) * abs(llr))
    return F(0.6931) * left * left * left


@tight
def _fork(llr: Array, bits: Bits, cost: Array, origin: Array, flipped: Array) -> None:
    """Extend every path by its likelier bit; then swap the worst path for the best flipped one while that helps."""
    for p in range(len(cost)):
        origin[p], bits[p], flipped[p] = p, llr[p] < 0, cost[p] + abs(llr[p])
    while True:
        worst, highest, best, lowest = 0, cost[0], 0, flipped[0]
        for p in range(len(cost)):
            worst, highest = (p, cost[p]) if cost[p] > highest else (worst, highest)
            best, lowest = (p, flipped[p]) if flipped[p] < lowest else (best, lowest)
        if lowest >= highest:
            return
        cost[worst], origin[worst], bits[worst] = lowest, best, llr[best] >= 0
        flipped[best] = F(3e30)


@tight
def _settled(llr: Array, cost: Array) -> bool:
    """Whether no flip in a node without frozen leaves can enter the list: no leaf is less sure than the node's bits."""
    worst = cost[0]
    for p in range(len(cost)):
        worst = max(worst, cost[p])
    for i in range(0, len(llr), len(cost)):
        doubtful = False
        for p in range(len(cost)):
            doubtful |= cost[p] + abs(llr[np.uint64(i + p)]) <= worst
        if doubtful:
            return False
    return True


@tight
def _descend_left(a: Array, b: Array, out: Array, exact: bool) -> None:
    for i in range(len(b)):
        size = min(abs(a[i]), abs(b[i]))
        out[i] = size if a[i] * b[i] >= 0 else -size
    for i in range(len(b) * exact):
        out[i] += _excess(a[i] + b[i]) - _excess(a[i] - b[i])
    for i in range(len(b), len(a)):
        out[i] = a[i]


@tight
def _descend_right(a: Array, b: Array, bits: Bits, origin: Array, out: Array) -> None:
    if len(origin) == 1:
        for i in range(len(b)):
            out[i] = b[i] + (F(1) - F(2) * F(bits[i])) * a[i]
        return
    for i in range(0, len(b), len(origin)):
        for p in range(len(origin)):
            mine, source = np.uint64(i + p), np.uint64(i + origin[p])
            out[mine] = b[source] + (F(1) - F(2) * F(bits[mine])) * a[source]


@tight
def _ascend(left: Bits, right: Bits, origin: Array, spare: Array) -> None:
    if len(origin) > 1:
        for i in range(0, len(left), len(origin)):
            for p in range(len(origin)):
                spare[p] = left[np.uint64(i + origin[p])]
            for p in range(len(origin)):
                left[np.uint64(i + p)] = spare[p]
    for i in range(len(right)):
        left[i] ^= right[i]


@tight
def _search(
    free: Array, llr: Array, bits: Bits, cost: Array, origins: Array, spare: Array, stack: Array, exact: bool
) -> None:
    """Depth-first over the tree. Arrays hold all paths side by side; origins tell where each came from."""
    paths, depth = len(cost), 0
    while depth >= 0:
        at, n, start, visit = stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3]
        half, unfrozen = (n + 1) // 2, free[at + n] - free[at]
        here, below = llr[start * paths : (start + n) * paths], llr[(start + n) * paths :]
        word = bits[at * paths : (at + n) * paths]
        mine, left, child = origins[2 * depth], origins[2 * depth + 1], origins[2 * depth + 2]
        step, sure = -1, unfrozen == n and visit == 0 and (paths == 1 or _settled(here, cost))
        if exact and (unfrozen == 0 or sure or n == 1):
            for i in range(0, len(here), paths):
                for p in range(paths):
                    cost[p] += _excess(here[np.uint64(i + p)])
        if unfrozen == 0:
            for i in range(0, len(here), paths):
                for p in range(paths):
                    cost[p] += max(F(0), -here[np.uint64(i + p)])
                    word[np.uint64(i + p)], mine[p] = 0, p
        elif sure:
            for i in range(len(here)):
                word[i] = here[i] < 0
            for p in range(paths):
                mine[p] = p
        elif n == 1:
            _fork(here, word, cost, mine, spare)
        elif visit == 0:
            _descend_left(here[: half * paths], here[half * paths :], below, exact)
            step, stack[depth + 1, 0], stack[depth + 1, 1] = 1, at, half
        elif visit == 1:
            for p in range(paths):
                left[p] = child[p]
            _descend_right(here[: half * paths], here[half * paths :], word, left, below)
            step, stack[depth + 1, 0], stack[depth + 1, 1] = 1, at + half, n - half
        else:
            _ascend(word[: half * paths], word[half * paths :], child, spare)
            for p in range(paths):
                mine[p] = left[child[p]]
        stack[depth, 3], stack[depth + 1, 2], stack[depth + 1, 3] = visit + 1, start + n, 0
        depth += step


@kernel
def _decode(llrs: Array, free: Array, nodes: Array, info: Array, lists: Array, exact: bool) -> Bits:
    """The likeliest candidate's payload that passes the CRC, then its codeword; empty if there is none."""
    n = len(llrs)
    for paths in lists:
        tree, bits = np.empty((2 * n + 64) * paths, F), np.empty(n * paths, np.uint8)
        for i in range(n):
            for p in range(paths):
                tree[np.uint64(i * paths + p)] = llrs[i]
        cost, stack = np.full(paths, 1e30, F), np.zeros((32, 4), np.int64)
        cost[0], stack[0, 1] = 0, n
        _search(free, tree, bits, cost, np.zeros((66, paths), np.int64), np.empty(paths, F), stack, exact and paths > 1)
        for _ in range(paths):
            best = cost.argmin()
            word, cost[best] = bits[best::paths].copy(), np.inf
            u = _butterflies(word, nodes, False)[info]
            if (_crc(u[:-CHECK]) == u[-CHECK:]).all():
                return np.concatenate((u[:-CHECK], word))
    return np.empty(0, np.uint8)


def last_list(length: int) -> int:
    """The paths in the last resort of a long code."""
    return min(LAST_LIST, LAST_CELLS // length)


class Polar:
    """A polar code whose unfrozen leaves are marked in `info`. Frozen bits are zero."""

    def __init__(self, info: Array) -> None:
        self.length, self.info, self.free = len(info), np.flatnonzero(info), np.r_[0, np.cumsum(info)]
        self.payload_bits = len(self.info) - CHECK

    def encode(self, payload: Bits) -> Bits:
        u = np.zeros(self.length, np.uint8)
        u[self.info] = np.concatenate([payload, _crc(payload)])
        word: Bits = _butterflies(u, tree(self.length), True)
        return word

    def decode(self, llrs: Array, lists: tuple[int, ...] = LISTS, exact: bool = True) -> tuple[Bits, Bits] | None:
        """(payload, codeword), or None if no candidate passes the CRC.

        The list sizes are tried in turn. Each wrong candidate passes once in 2^12, and then ends the search.
        With `exact`, lists of more than one path use the sum-product rule, which fails less often than min-sum.
        """
        found = _decode(llrs, self.free, tree(self.length), self.info, np.array(lists), exact)
        return (found[: self.payload_bits], found[self.payload_bits :]) if len(found) else None

    def retry(self, llrs: Array) -> tuple[Bits, Bits] | None:
        """A second try, without the short lists, which may have fooled the CRC. A long code has a last resort too."""
        if self.length <= SHORT:
            return self.decode(llrs, (LONG_LIST,))
        return self.decode(llrs, LISTS[-1:]) or self.decode(llrs, (last_list(self.length),))

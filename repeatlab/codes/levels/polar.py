"""Polar codes of any length, with a CRC and list decoding. tests/plain/levels.py has the decoder in plain NumPy.

The bits u are the leaves of a tree. A node's codeword is (left + right, right), from those of its children. A node of
n leaves has a left child of ceil(n / 2) and a right child of floor(n / 2). When n is a power of two this is Arikan's
transform; otherwise it is a shortened one.

The decoder holds all the paths of its list side by side: entry i of path p is at i * paths + p. Instead of copying a
path when it forks, each node reports an `origin`: for each path now, which path it was when the node was entered.
"""

from functools import lru_cache

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab._util.jit import kernel, tight

F = np.float32
U = np.uint64  # an index of this type saves numba a test for negative ones
CHECK = 12  # bits of CRC
LISTS = (1, 8, 128)  # list sizes, tried in turn
SHORT = 3000  # guess: a code of up to this length
LONG_LIST = 512  # can afford this list in `Polar.retry`
LAST_LIST = 1024  # a limit: the paths of a long code's last resort,
LAST_CELLS = 2**25  # and its paths times leaves, which take 9 bytes each
_CRC_POLYNOMIAL = 0x80F  # x^12 + x^11 + x^3 + x^2 + x + 1
_CRC_MASK = 2**CHECK - 1
_UNUSED = 1e30  # the cost of a place in the list that no path has filled
_MOST_DEPTH = 32
_LEAF, _LEAVES, _LLRS, _VISITS = range(4)  # a frame of the stack: first leaf, their number, its LLRs' start, visits


@lru_cache(256)
def tree(n: int) -> Array:
    """(first leaf, leaves) of each inner node, parents first."""
    generations = []
    nodes = np.array([[0, n]])
    while len(nodes):
        inner = nodes[nodes[:, 1] > 1]
        generations.append(inner)
        first, size = inner.T
        half = (size + 1) // 2
        nodes = np.r_[np.c_[first, half], np.c_[first + half, size - half]]
    return np.concatenate(generations).astype(np.uint32)


@kernel
def _butterflies(bits: Bits, nodes: Array, upward: bool) -> Bits:
    """The transform, from the leaves `upward` to the codeword; or its inverse."""
    x = bits.copy()
    for step in range(len(nodes)):
        first, n = nodes[len(nodes) - 1 - step if upward else step]
        half = U((n + 1) // 2)
        for i in range(U(first), U(first + n // 2)):
            x[i] ^= x[i + half]
    return x


@kernel
def _crc(bits: Bits) -> Bits:
    register = _CRC_MASK
    for bit in bits:
        feedback = (register >> (CHECK - 1)) ^ bit
        register = (register << 1 & _CRC_MASK) ^ (_CRC_POLYNOMIAL * feedback)
    return np.array([register >> i & 1 for i in range(CHECK)], np.uint8)


@tight
def _excess(llr: np.float32) -> np.float32:
    """What min-sum leaves out, log(1 + exp(-|llr|)), within 0.04: the cubic with its value and slope at 0."""
    left = max(F(0), F(1) - F(0.2404) * abs(llr))
    return F(0.6931) * left * left * left


@tight
def _fork(llr: Array, bits: Bits, cost: Array, origin: Array, flipped_cost: Array) -> None:
    """Extend every path by a free leaf's likelier bit. Then swap the worst for the best flipped, while that helps."""
    for p in range(len(cost)):
        origin[p] = p
        bits[p] = llr[p] < 0
        flipped_cost[p] = cost[p] + abs(llr[p])
    while True:
        worst, highest = 0, cost[0]
        best, lowest = 0, flipped_cost[0]
        for p in range(len(cost)):
            if cost[p] > highest:
                worst, highest = p, cost[p]
            if flipped_cost[p] < lowest:
                best, lowest = p, flipped_cost[p]
        if lowest >= highest:
            return
        cost[worst] = lowest
        origin[worst] = best
        bits[worst] = llr[best] >= 0
        flipped_cost[best] = F(3 * _UNUSED)  # it is in the list now, and must not even fill an unused place


@tight
def _settled(llr: Array, cost: Array) -> bool:
    """Whether no flip in a node without frozen leaves can enter the list.

    It is enough to try the node's own bits, since no leaf is less sure than they are. That is so under the min-sum
    rule. Under sum-product it is nearly so, and this shortcut is taken all the same.
    """
    paths = len(cost)
    highest = cost[0]
    for p in range(paths):
        highest = max(highest, cost[p])
    for i in range(0, len(llr), paths):
        could_enter = False
        for p in range(paths):
            could_enter |= cost[p] + abs(llr[U(i + p)]) <= highest
        if could_enter:
            return False
    return True


@tight
def _descend_left(summed: Array, right: Array, out: Array, exact: bool) -> None:
    """The left child's LLRs, from those of (left + right, right): by min-sum, which `exact` corrects to sum-product."""
    for i in range(len(right)):
        size = min(abs(summed[i]), abs(right[i]))
        out[i] = size if summed[i] * right[i] >= 0 else -size
    if exact:
        for i in range(len(right)):
            out[i] += _excess(summed[i] + right[i]) - _excess(summed[i] - right[i])
    for i in range(len(right), len(summed)):  # in a node of odd size, the last left bit has no partner
        out[i] = summed[i]


@tight
def _descend_right(summed: Array, right: Array, left_bits: Bits, origin: Array, out: Array) -> None:
    """The right child's LLRs. The left codeword is known, so each right bit has been seen twice."""
    paths = len(origin)
    if paths == 1:  # the same, in a loop that is easier to vectorise
        for i in range(len(right)):
            out[i] = right[i] + (F(1) - F(2) * F(left_bits[i])) * summed[i]
        return
    for i in range(0, len(right), paths):
        for p in range(paths):
            mine = U(i + p)
            source = U(i + origin[p])
            out[mine] = right[source] + (F(1) - F(2) * F(left_bits[mine])) * summed[source]


@tight
def _ascend(left: Bits, right: Bits, origin: Array, spare: Array) -> None:
    """Make (left + right, right), after giving each path the left codeword of the one that it came from."""
    paths = len(origin)
    if paths > 1:
        for i in range(0, len(left), paths):
            for p in range(paths):
                spare[p] = left[U(i + origin[p])]
            for p in range(paths):
                left[U(i + p)] = spare[p]
    for i in range(len(right)):
        left[i] ^= right[i]


@tight
def _decide(llr: Array, word: Bits, cost: Array, origin: Array, spare: Array, frozen: bool, fork: bool) -> None:
    """Decide a node at once: one that is all `frozen`, a leaf that may `fork`, or else by the signs of its LLRs."""
    paths = len(cost)
    if fork:
        _fork(llr, word, cost, origin, spare)
        return
    for p in range(paths):
        origin[p] = p
    if frozen:
        for i in range(0, len(llr), paths):
            for p in range(paths):
                cost[p] += max(F(0), -llr[U(i + p)])
                word[U(i + p)] = 0
    else:
        for i in range(len(llr)):
            word[i] = llr[i] < 0


@tight
def _search(
    free: Array, llrs: Array, bits: Bits, cost: Array, origins: Array, spare: Array, stack: Array, exact: bool
) -> None:
    """Successive cancellation with a list, depth first. `bits` and `cost` receive each path's codeword and cost.

    free[i] counts the unfrozen leaves before i. `llrs` holds the LLRs of each node on the stack, one after another. A
    node is visited three times: to enter its left child, to enter its right child, and to join their codewords.
    """
    paths = len(cost)
    depth = 0
    while depth >= 0:
        first = stack[depth, _LEAF]
        n = stack[depth, _LEAVES]
        start = stack[depth, _LLRS]
        visits = stack[depth, _VISITS]
        half = (n + 1) // 2
        here = llrs[start * paths : (start + n) * paths]
        word = bits[first * paths : (first + n) * paths]
        origin = origins[2 * depth]
        left_origin = origins[2 * depth + 1]
        child_origin = origins[2 * depth + 2]
        unfrozen = free[first + n] - free[first]
        is_sure = unfrozen == n and visits == 0 and (paths == 1 or _settled(here, cost))
        if unfrozen == 0 or is_sure or n == 1:
            if exact:
                for i in range(0, len(here), paths):
                    for p in range(paths):
                        cost[p] += _excess(here[U(i + p)])
            _decide(here, word, cost, origin, spare, unfrozen == 0, unfrozen > 0 and not is_sure)
            depth -= 1
        elif visits == 2:
            _ascend(word[: half * paths], word[half * paths :], child_origin, spare)
            for p in range(paths):
                origin[p] = left_origin[child_origin[p]]
            depth -= 1
        else:
            below = llrs[(start + n) * paths :]
            if visits == 0:
                _descend_left(here[: half * paths], here[half * paths :], below, exact)
                stack[depth + 1, _LEAF] = first
                stack[depth + 1, _LEAVES] = half
            else:
                for p in range(paths):
                    left_origin[p] = child_origin[p]
                _descend_right(here[: half * paths], here[half * paths :], word, left_origin, below)
                stack[depth + 1, _LEAF] = first + half
                stack[depth + 1, _LEAVES] = n - half
            stack[depth + 1, _LLRS] = start + n
            stack[depth + 1, _VISITS] = 0
            stack[depth, _VISITS] = visits + 1
            depth += 1


@kernel
def _decode(llrs: Array, free: Array, nodes: Array, info: Array, lists: Array, exact: bool) -> Bits:
    """The likeliest candidate's payload that passes the CRC, then its codeword; empty if there is none."""
    n = len(llrs)
    for paths in lists:
        stacked_llrs = np.empty((2 * n + 2 * _MOST_DEPTH) * paths, F)  # n, n / 2, n / 4, ..., each rounded up
        for i in range(n):
            for p in range(paths):
                stacked_llrs[U(i * paths + p)] = llrs[i]
        bits = np.empty(n * paths, np.uint8)
        cost = np.full(paths, _UNUSED, F)
        cost[0] = 0
        stack = np.zeros((_MOST_DEPTH, 4), np.int64)
        stack[0, _LEAVES] = n
        origins = np.zeros((2 * _MOST_DEPTH + 2, paths), np.int64)
        _search(free, stacked_llrs, bits, cost, origins, np.empty(paths, F), stack, exact and paths > 1)
        for _ in range(paths):
            best = cost.argmin()
            cost[best] = np.inf
            word = bits[best::paths].copy()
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
        self.length = len(info)
        self.info = np.flatnonzero(info)
        self.free = np.r_[0, np.cumsum(info)]
        self.payload_bits = len(self.info) - CHECK

    def encode(self, payload: Bits) -> Bits:
        """The codeword whose unfrozen leaves are the payload and its CRC."""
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

"""Polar codes of any length, with a CRC and list decoding. tests/plain/levels.py has the decoder in plain NumPy.

The bits u are the leaves of a tree. A node's codeword is (left + right, right), from those of its children. A node of
n leaves has a left child of ceil(n / 2) and a right child of floor(n / 2). When n is a power of two this is Arikan's
transform; otherwise it is a shortened one.

The decoder holds all the paths of its list side by side: entry i of path p is at i * paths + p. Instead of copying a
path when it forks, each node reports an `origin`: for each path now, which path it was when the node was entered.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab._util.jit import lean, tight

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
# A frame of the stack holds a node's first leaf, its number of leaves, its LLRs' start, its visits, and two origins.
_LEAF, _LEAVES, _LLRS, _VISITS, _ORIGINS = range(5)


def generations(n: int) -> Iterator[Array]:
    """(first leaf, leaves) of each inner node, for one depth after another."""
    nodes = np.array([[0, n]])
    while len(nodes):
        inner = nodes[nodes[:, 1] > 1]
        yield inner
        first, size = inner.T
        half = (size + 1) // 2
        nodes = np.r_[np.c_[first, half], np.c_[first + half, size - half]]


@lru_cache(256)
def tree(n: int) -> Array:
    """All the inner nodes, parents first."""
    return np.concatenate(list(generations(n))).astype(np.uint32)


@tight
def _butterflies(x: Bits, nodes: Array, upward: bool) -> None:
    """The transform in place, from the leaves `upward` to the codeword; or its inverse."""
    for step in range(len(nodes)):
        node = U(len(nodes) - 1 - step if upward else step)
        first, n = nodes[node, 0], nodes[node, 1]
        half = U((n + 1) // 2)
        for i in range(U(first), U(first + n // 2)):
            x[i] ^= x[i + half]


@tight
def _crc(u: Bits, info: Array) -> int:
    """Of the payload in these leaves. The last CHECK unfrozen ones are for its bits, the lowest first."""
    register = _CRC_MASK
    for i in range(len(info) - CHECK):
        feedback = (register >> (CHECK - 1)) ^ u[U(info[i])]
        register = (register << 1 & _CRC_MASK) ^ (_CRC_POLYNOMIAL * feedback)
    return register


@lean
def _encode(payload: Bits, nodes: Array, info: Array, word: Bits) -> None:
    """Turn `word`, which is all zeros, into the codeword."""
    for i in range(len(payload)):
        word[U(info[i])] = payload[i]
    crc = _crc(word, info)
    for i in range(CHECK):
        word[info[len(payload) + i]] = crc >> i & 1
    _butterflies(word, nodes, True)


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


@lean
def _search(given: Array, free: Array, llrs: Array, bits: Bits, cost: Array, stack: Array, exact: bool) -> None:
    """Successive cancellation with a list, depth first. `bits` and `cost` receive each path's codeword and cost.

    free[i] counts the unfrozen leaves before i. `llrs` holds the LLRs of each node on the stack, one after another,
    starting with those `given`. A node is visited three times: to enter its left child, to enter its right child, and
    to join their codewords. `stack` starts as zeros.
    """
    paths = len(cost)
    spare = llrs[len(llrs) - paths :]
    for i in range(len(given)):
        for p in range(paths):
            llrs[U(i * paths + p)] = given[i]
    for p in range(paths):
        cost[p] = _UNUSED if p else 0.0
    stack[0, _LEAVES] = len(given)
    depth = 0
    while depth >= 0:
        first = stack[depth, _LEAF]
        n = stack[depth, _LEAVES]
        start = stack[depth, _LLRS]
        visits = stack[depth, _VISITS]
        half = (n + 1) // 2
        here = llrs[start * paths : (start + n) * paths]
        word = bits[first * paths : (first + n) * paths]
        origin = stack[depth, _ORIGINS : _ORIGINS + paths]
        left_origin = stack[depth, _ORIGINS + paths :]
        child_origin = stack[depth + 1, _ORIGINS : _ORIGINS + paths]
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


@lean
def _best_passing(bits: Bits, cost: Array, nodes: Array, info: Array, u: Bits, word: Bits) -> bool:
    """Whether any path passes the CRC. `u` and `word` receive the likeliest such one's leaves and codeword."""
    paths = len(cost)
    for _ in range(paths):
        best = 0
        for p in range(paths):
            best = p if cost[p] < cost[best] else best
        cost[best] = np.inf
        for i in range(len(word)):
            u[i] = word[i] = bits[U(i * paths + best)]
        _butterflies(u, nodes, False)
        stated = np.int64(0)
        for i in range(CHECK):
            stated |= np.int64(u[info[len(info) - CHECK + i]]) << i
        if stated == _crc(u, info):
            return True
    return False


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
        word = np.zeros(self.length, np.uint8)
        _encode(payload, tree(self.length), self.info, word)
        return word

    def decode(self, llrs: Array, lists: tuple[int, ...] = LISTS, exact: bool = True) -> tuple[Bits, Bits] | None:
        """(payload, codeword), or None if no candidate passes the CRC.

        The list sizes are tried in turn. Each wrong candidate passes once in 2^12, and then ends the search.
        With `exact`, lists of more than one path use the sum-product rule, which fails less often than min-sum.
        """
        n = self.length
        u = np.empty(n, np.uint8)
        word = np.empty(n, np.uint8)
        for paths in lists:
            stacked_llrs = np.empty(2 * (n + _MOST_DEPTH) * paths, F)  # n, n / 2, ..., each rounded up; and a spare
            bits = np.empty(n * paths, np.uint8)
            cost = np.empty(paths, F)
            stack = np.zeros((_MOST_DEPTH, _ORIGINS + 2 * paths), np.int64)
            _search(llrs, self.free, stacked_llrs, bits, cost, stack, exact and paths > 1)
            if _best_passing(bits, cost, tree(n), self.info, u, word):
                return u.take(self.info[:-CHECK]), word
        return None

    def retry(self, llrs: Array) -> tuple[Bits, Bits] | None:
        """A second try, without the short lists, which may have fooled the CRC. A long code has a last resort too."""
        if self.length <= SHORT:
            return self.decode(llrs, (LONG_LIST,))
        return self.decode(llrs, LISTS[-1:]) or self.decode(llrs, (last_list(self.length),))

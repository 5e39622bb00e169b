"""A code against errors and erasures with a fixed alphabet, linear-time encoding and nearly linear-time decoding.

The data symbols are the edges of a random bipartite graph, and each vertex adds a few Reed-Solomon checks over its own
edges. The decoder corrects one side's vertices, then the other's, and so on (Tanner; Sipser and Spielman; Zemor). The
checks are sent through the channel too, so they are protected by a smaller code of the same kind (Spielman; Guruswami
and Indyk). docs/outer_code.md says what is proven about it.

A word is an array with a row for each symbol. A wide symbol has several columns, each in a field of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from repeatlab._util.bits import Array, shake_order

from .reed_solomon import ReedSolomon

EDITS_PER_VERTEX = 5  # a vertex is long enough to expect so many edits, since parity is wasted on fewer,
SHORTEST_VERTEX, LONGEST_VERTEX = 255, 4095  # within this range, and within its field
VERTEX_FAILURE = 0.01  # its parity is sized to fail this often at first; the other side then mends what it leaves
LEAST_PARITY = 8  # with fewer checks, Reed-Solomon miscorrects too often
CAUTION = 2  # parity that is left unused while that still makes progress, so that miscorrections are rare
ROUNDS_PER_DOUBLING = 4  # a limit on the rounds, for each doubling of the length; it bounds the time on junk


class LocalCode(NamedTuple):
    """The Reed-Solomon code of a vertex."""

    width: int  # of its field
    degree: int  # its data symbols, at most
    parity: int


def local_code(delta: float, width: int) -> LocalCode:
    """The local code for a share `delta` of edits.

    The worst edits come in pairs that change a symbol, since an error takes two checks. Their number is binomial.
    """
    wanted = np.clip(math.ceil(EDITS_PER_VERTEX / delta), SHORTEST_VERTEX, LONGEST_VERTEX)
    length = int(min(wanted, 2**width - 1))
    errors = LEAST_PARITY // 2
    while bdtrc(errors, length, delta / 2) > VERTEX_FAILURE:
        errors += 1
    return LocalCode(width, length - 2 * errors, 2 * errors)


def check_count(size: int, local: LocalCode) -> int:
    """The checks that a graph adds to `size` symbols: each of its two sides covers them all."""
    return 2 * math.ceil(size / local.degree) * local.parity


def code_length(size: int, local: LocalCode) -> int:
    """The length of `encode`'s word for `size` symbols. Each step of the recursion is a fixed share of the last."""
    if size <= local.degree:
        return size + local.parity
    protected = code_length(check_count(size, local), local)
    return size + protected + check_count(protected, local)


class Graph:
    """A bipartite graph whose edges are `size` symbols, and the checks of its vertices.

    Left vertex v has the v-th group of symbols. The right vertices have the same, after a pseudo-random shuffle.
    """

    def __init__(self, size: int, local: LocalCode) -> None:
        self.size = size
        self.side = math.ceil(size / local.degree)  # vertices on each side
        degree = math.ceil(size / self.side)
        self.code = ReedSolomon(local.width, degree + local.parity, local.parity)
        self.slots = self.side * degree  # the few beyond `size` hold zeros, which are not sent
        shuffled = shake_order(self.slots, "expander", size)
        self.edges = np.r_[np.arange(self.slots), shuffled].reshape(2 * self.side, degree)  # [vertex, i]: a symbol
        self.ends = np.empty((self.slots, 2), np.int64)  # [symbol]: its left vertex and its right one
        self.ends[:, 0] = np.arange(self.slots) // degree
        self.ends[shuffled, 1] = self.side + np.arange(self.slots) // degree

    def _padded(self, symbols: Array) -> Array:
        padding = np.zeros((self.slots - self.size, *symbols.shape[1:]), symbols.dtype)
        return np.concatenate([symbols, padding])

    def checks(self, symbols: Array) -> Array:
        """The checks of each vertex in turn."""
        by_vertex = self._padded(symbols)[self.edges]  # [vertex, i, column]
        columns = [self.code.encode(column)[:, -self.code.parity :] for column in by_vertex.transpose(2, 0, 1)]
        return np.stack(columns, axis=-1).reshape(-1, symbols.shape[1])

    def repair(self, symbols: Array, erased: Array, checks: Array, erased_checks: Array) -> bool:
        """Correct `symbols` and clear their `erased` marks, in place. Returns whether every vertex is satisfied."""
        word = np.concatenate([self._padded(symbols), checks])
        unknown = np.concatenate([self._padded(erased), erased_checks])
        own_checks = self.slots + np.arange(len(checks)).reshape(2 * self.side, -1)
        members = np.hstack([self.edges, own_checks])  # [vertex]: the places of its codeword in `word`
        satisfied = np.zeros(2 * self.side, bool)
        for spare in (CAUTION, 0):
            waiting = ~satisfied  # the vertices that may get further than when they were last tried
            for _ in range(ROUNDS_PER_DOUBLING * self.size.bit_length()):
                for vertex in np.flatnonzero(waiting):  # left ones first
                    changed = _correct(self.code, word, unknown, members[vertex], spare)
                    if changed is not None:
                        neighbours = self.ends[changed[changed < self.slots]]
                        waiting[neighbours] = True
                        satisfied[neighbours] = False
                        satisfied[vertex] = True
                    waiting[vertex] = False
                if not waiting.any():
                    break
        symbols[:] = word[: self.size]
        erased[:] = unknown[: self.size]
        return bool(satisfied.all())


def _correct(code: ReedSolomon, word: Array, unknown: Array, places: Array, spare: int) -> Array | None:
    """Decode the local codeword at these places, if that leaves `spare` checks unused. Returns the places changed."""
    received = word[places].T
    was_unknown = unknown[places]
    erasures = np.flatnonzero(was_unknown)
    found = code.decode(received, erasures)
    if found is None:
        return None
    corrected, errors = found
    if len(erasures) + 2 * errors > code.parity - spare:
        return None
    word[places] = corrected.T
    unknown[places] = False
    return places[was_unknown | (corrected != received).any(0)]


class ExpanderCode:
    """Spielman's recursion, for `size` symbols. A word has three parts:

    1. the data;
    2. the data's checks, encoded by a smaller code of this kind;
    3. the checks of part 2. Without them, a small number of errors could wipe out the smallest code.

    The smallest code is one local codeword.
    """

    def __init__(self, size: int, local: LocalCode) -> None:
        self.size = size
        self.length = code_length(size, local)
        self.is_smallest = size <= local.degree
        if self.is_smallest:
            self.code = ReedSolomon(local.width, self.length, local.parity)
        else:
            self.data_graph = Graph(size, local)
            self.smaller = ExpanderCode(check_count(size, local), local)
            self.guard_graph = Graph(self.smaller.length, local)

    def encode(self, data: Array) -> Array:
        """The word, which starts with the data."""
        if self.is_smallest:
            return self.code.encode(data.T).T
        protected = self.smaller.encode(self.data_graph.checks(data))
        return np.concatenate([data, protected, self.guard_graph.checks(protected)])

    def repair(self, word: Array, erased: Array, spare: int = 0) -> bool:
        """Correct the word in place, from its last part to its first. Returns whether the data meets all its checks.

        The smallest code leaves `spare` checks unused. Within a larger code it need not, as a graph tests its answer.
        """
        if self.is_smallest:
            return _correct(self.code, word, erased, np.arange(self.length), spare) is not None
        cuts = [self.size, self.size + self.smaller.length]
        data, protected, guards = np.split(word, cuts)
        erased_data, erased_protected, erased_guards = np.split(erased, cuts)
        self.guard_graph.repair(protected, erased_protected, guards, erased_guards)  # it leaves few errors,
        self.smaller.repair(protected, erased_protected)  # and this leaves none in the data's checks
        count = self.smaller.size
        return self.data_graph.repair(data, erased_data, protected[:count], erased_protected[:count])

"""Synchronisation strings, and repositioning by repeated alignment (Haeupler and Shahrasbi)."""

import itertools
import math
from functools import lru_cache

import numpy as np
from rapidfuzz.distance import Levenshtein

from repeatlab._util.bits import Array, shake_numbers
from repeatlab._util.checks import as_seed, whole
from repeatlab._util.jit import kernel

ROUNDS = 3  # of alignment. The first places nearly every word; later ones place those that it left loose
_MOST_CHECKED_PAIRS = 2**29  # a limit: of positions with one label


@kernel
def self_matching(string: Array) -> int:
    """The size of the largest monotone matching of the string with itself that fixes no position."""
    by_symbol = np.argsort(string, kind="mergesort")
    starts = np.searchsorted(string[by_symbol], np.arange(string.max() + 2))
    ends = np.empty(len(string), np.int64)  # ends[k]: the earliest end of a matching of k + 1 pairs
    size = 0
    for i, symbol in enumerate(string):
        partners = by_symbol[starts[symbol] : starts[symbol + 1]]
        for j in partners[::-1]:  # backward, so that no matching uses i twice
            if j != i:
                k = np.searchsorted(ends[:size], j)
                ends[k] = j
                size = max(size, k + 1)
    return size


def epsilon(width: int) -> float:
    """`sync_string` over symbols of this many bits is epsilon-self-matching."""
    # A random string over q symbols matches about 2 / sqrt(q) of itself, so few draws fail. Saved codes depend on this.
    return min(0.95, 2.5 / 2 ** (width / 2))


@lru_cache(8)
def sync_string(length: int, width: int, seed: int) -> Array:
    """A pseudo-random string in which no symbol returns within half an alphabet, with its property checked.

    If there are enough symbols, it simply counts.
    """
    if length <= 2**width:
        return np.arange(length)
    for attempt in itertools.count():
        queue = list(range(2**width))  # the symbols, the least recently used first
        string = []
        for number in shake_numbers(length, "sync", seed, attempt).tolist():
            symbol = queue.pop(number % (len(queue) // 2))
            queue.append(symbol)
            string.append(symbol)
        if self_matching(np.array(string)) < epsilon(width) * length:
            break
    return np.array(string)


def synchronisation_string(length: int, bits: int, seed: int = 0) -> Array:
    r"""Make a string that hardly matches itself when shifted, so that its symbols can stand in for indices.

    No monotone matching of the string with itself that fixes no position has $\epsilon \cdot$ `length` pairs, for
    $\epsilon = 2.5 \cdot 2^{-\text{bits}/2}$. That is the self-matching property of Haeupler and Shahrasbi (2017),
    and it is checked. A string no longer than the alphabet just counts.

    Parameters
    ----------
    length : int
        The check takes quadratic time, so the limit is 65,536 for 3 bits, and doubles with every 2 bits more.
    bits : int
        In each symbol, from 3 to 16.
    seed : int

    Returns
    -------
    ndarray

    Examples
    --------
    >>> len(set(paper.synchronisation_string(100, bits=3)))
    8
    >>> paper.synchronisation_string(4, bits=3).tolist()
    [0, 1, 2, 3]
    """
    bits = whole(bits, "bits", 3, 16)
    length = whole(length, "length", 1, math.isqrt(_MOST_CHECKED_PAIRS * 2**bits))
    return sync_string(length, bits, as_seed(seed)).copy()


def reposition(string: Array, symbols: Array) -> Array:
    """For each position, the index of the received word that belongs there, or -1.

    `symbols` is -1 for a word that failed. Each round aligns the words that are still loose with
    the positions that are still empty.
    """
    source = np.full(len(string), -1)
    loose = np.arange(len(symbols))
    for _ in range(ROUNDS):
        empty = np.flatnonzero(source < 0)
        # Substitutions are allowed, so that a failed word keeps its neighbours in step. The 1 makes -1 a symbol too.
        steps = Levenshtein.opcodes((string[empty] + 1).tolist(), (symbols[loose] + 1).tolist())
        for block in steps.as_matching_blocks():
            source[empty[block.a : block.a + block.size]] = loose[block.b : block.b + block.size]
        loose = np.setdiff1d(np.flatnonzero(symbols >= 0), source)
    return source

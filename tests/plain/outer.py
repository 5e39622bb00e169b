"""Plain, slow versions of repeatlab.core's compiled kernels. The tests hold the fast ones to them.

For Reed-Solomon this is the code's definition; its decoder is held to another library's.
"""

from collections.abc import Sequence

import numpy as np

from repeatlab._util.bits import Array, Bits


def worst_weight(word: Bits, window: int) -> int:
    """The fewest ones, or the fewest zeros, in any `window` consecutive bits."""
    windows = np.lib.stride_tricks.sliding_window_view(word, min(window, len(word)))
    return int(min(windows.sum(1).min(), (1 - windows).sum(1).min()))


def between_buffers(y: Bits, window: int, ones: int) -> Array:
    """(start, stop) of each stretch that no window with at most `ones` ones touches."""
    in_word = np.ones(len(y), bool)
    for start in range(len(y) - window + 1):
        if y[start : start + window].sum() <= ones:
            in_word[start : start + window] = False
    return np.flatnonzero(np.diff(np.r_[False, in_word, False])).reshape(-1, 2)


def self_matching(string: Sequence[int]) -> int:
    """The longest common subsequence of the string and itself, if no position may match itself."""
    best = np.zeros((len(string) + 1, len(string) + 1), int)
    for i, j in np.ndindex(len(string), len(string)):
        matches = string[i] == string[j] and i != j
        best[i + 1, j + 1] = max(best[i, j + 1], best[i + 1, j], best[i, j] + matches)
    return int(best[-1, -1])


def syndromes(word: Sequence[int], parity: int, polynomial: int) -> list[int]:
    """The word's values at alpha^1 .. alpha^parity. The Reed-Solomon code is the words for which all are 0."""
    values = []
    for power in range(1, parity + 1):
        value = 0
        for symbol in word:
            for _ in range(power):  # times alpha: shift, and subtract the field's polynomial if that lowers the degree
                value = min(2 * value, 2 * value ^ polynomial)
            value ^= int(symbol)
        values.append(value)
    return values

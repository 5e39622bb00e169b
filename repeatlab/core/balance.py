"""Local balance of zeros and ones (Proposition 3.4). It keeps a word from looking like a buffer.

A stretch of a word passes for a buffer only if all its ones are deleted, and balance gives it many. Long words from an
ergodic source are nearly all balanced, for any zeta and a small enough gamma. So discarding the others costs no rate.
"""

import math

import numpy as np

from repeatlab._util.bits import Array, Bits, BitsLike, as_bits
from repeatlab._util.checks import number, whole
from repeatlab._util.jit import lean

from .parts import Count, Part, Size


def window_weights(bits: BitsLike, window: int) -> Array:
    """Count the ones in each stretch of `window` consecutive bits.

    This is the weight $w(x_i \\dots x_{i + \\text{window} - 1})$ that Proposition 3.4 keeps away from both extremes,
    and that the receiver of Theorem 4.3 compares with a threshold.

    Parameters
    ----------
    bits : bits
    window : int

    Returns
    -------
    ndarray
        One count for each start; none if the bits are fewer than `window`.

    Examples
    --------
    >>> paper.window_weights("110001", 3).tolist()
    [2, 1, 0, 1]
    """
    sums = np.r_[0, np.cumsum(as_bits(bits), dtype=np.int64)]
    window = whole(window, "window", 1)
    result: Array = sums[window:] - sums[:-window]
    return result


@lean
def worst_weight(word: Bits, window: int) -> int:
    """The fewest ones, or the fewest zeros, in any `window` consecutive bits (all of them, in a shorter word)."""
    window = min(window, len(word))
    weight = np.int64(0)
    for i in range(window):
        weight += word[i]
    low = high = weight
    entering = word[window:]
    for i in range(len(entering)):
        weight += np.int64(entering[i]) - np.int64(word[i])
        low = min(low, weight)
        high = max(high, weight)
    return int(min(low, window - high))


class Balance(Part, frozen=True):
    """Every `window` bits hold at least `least` ones and `least` zeros: zeta m and gamma zeta m in the paper."""

    window: Size
    least: Count

    @classmethod
    def of(cls, m: int, zeta: float, gamma: float) -> "Balance":
        """From the paper's constants, for words of m bits."""
        window = max(1, round(number(zeta, "zeta", 0, 1) * m))
        return cls(window, math.ceil(number(gamma, "gamma", 0, 0.5) * window - 1e-9))

    def holds(self, word: Bits) -> bool:
        """Whether the word is balanced."""
        return bool(worst_weight(word, self.window) >= self.least)


def is_balanced(word: BitsLike, zeta: float, gamma: float) -> bool:
    r"""Tell whether a word is locally balanced, as Proposition 3.4 asks.

    Every window of $\zeta m$ bits (rounded) must hold at least $\gamma \zeta m$ ones, and as many zeros.

    Parameters
    ----------
    word : bits
        Its length is $m$.
    zeta, gamma : float

    Returns
    -------
    bool

    Examples
    --------
    >>> paper.is_balanced("01100110", zeta=0.5, gamma=0.25), paper.is_balanced("11000011", zeta=0.5, gamma=0.25)
    (True, False)
    """
    bits = as_bits(word, "word")
    return Balance.of(len(bits), zeta, gamma).holds(bits)

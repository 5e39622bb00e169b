"""Trimming. A receiver cannot tell a word's own zeros from those of the buffers beside it, so it loses them.

That costs no rate (Lemma 3.2): to be told where a word of m bits was trimmed is worth only O(log m) bits.
"""

from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array, Bits, BitsLike, as_bits


def trim(bits: BitsLike) -> Bits:
    """Remove the zeros at both ends: the paper's TRIM (Definition 2.5).

    A word that is cut out from between buffers of zeros suffers this.

    Parameters
    ----------
    bits : bits
        Text such as ``"0011"``, or any sequence of 0 and 1.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> rl.to_text(rl.trim("0010110"))
    '1011'
    """
    x = as_bits(bits)
    text = x.tobytes()  # searching bytes stops at the first hit, which NumPy cannot do from the right
    first_one = max(text.find(1), 0)
    last_one = text.rfind(1)
    return x[first_one : last_one + 1]


class Edges(NamedTuple):
    """What an inner decoder must expect around a received word (Definition 4.4).

    It cannot know how many zeros were trimmed, so it puts back plenty, and weighs every place among them at which the
    word could start. On a channel that turns zeros into ones, it keeps some of the noisy buffer instead. Read inward
    from either end, what it works on is:

        restored zeros | stray bits, if any | what is left of the buffer | the word

    Stray bits are no part of the paper. They are padding at the two ends of a transmission, which a retry allows for.
    """

    restore: int = 0  # zeros to put back at each end, after trimming; 0 means that the word is not trimmed
    slack: int = 0  # the word starts and ends within this many bits of the ends
    left: float = 0.0  # the fraction of ones before the word
    right: float = 0.0  # and after it
    stray: tuple[int, int] = (0, 0)  # the most stray bits at each end

    def with_stray(self, stray: int, before: int, after: int) -> "Edges":
        """For a segment with so many bits `before` and `after` it, in a transmission with `stray` bits at each end."""
        return self._replace(stray=(max(stray - before, 0), max(stray - after, 0)))

    def trimmed(self, segment: Bits) -> Bits:
        """The segment, trimmed if these edges say so."""
        return trim(segment) if self.restore else segment

    def foreign(self, y: Bits, end: int) -> Array:
        """For each of the bits that may not be the word's, its probability of being a 1 if it is not.

        `y` includes the restored zeros, and is read inward from the left end (0) or the right end (1).
        """
        ones = self.right if end else self.left
        stray = self.stray[end]
        if not stray:
            return np.full(min(self.slack, len(y)), ones)
        # Stray ones stop the trimming, so more of the buffer may lie between them and the word.
        inside = y[self.restore + stray :]
        buffer_left = self.slack
        if self.restore and len(inside):
            buffer_left = int(inside.argmax())  # the zeros before the first one
        return np.repeat([ones, 0.5, ones], [self.restore, stray, buffer_left])[: len(y)]

"""Buffers between inner words: zeros (sections 3.1 and 4), or Rubinstein's valleys (section 3.2)."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from ..bits import Array, Bits
from ..channels import Channel
from ..support.jit import kernel
from ..trellis.forward_backward import Edges
from .parts import Count, Part, Size

Short = Annotated[int, Meta(ge=0, le=2**16)]


def window_weights(bits: Bits, window: int) -> Array:
    """The number of ones in each `window` consecutive bits: the statistic of Theorem 4.3."""
    sums = np.r_[0, np.cumsum(bits, dtype=np.int64)]
    result: Array = sums[window:] - sums[:-window]
    return result


@kernel
def _gaps(y: Bits, window: int, ones: int, most: int) -> Array:
    """The first `most` stretches that no window of at most `ones` ones touches."""
    gaps, count, free = np.empty((most, 2), np.int64), 0, 0
    weight, entering = np.int64(y[: window - 1].sum()), y[window - 1 :]
    for start in range(len(entering)):
        weight += np.int64(entering[start])
        if weight <= ones:
            if start > free and count < most:
                gaps[count, 0], gaps[count, 1] = free, start
                count += 1
            free = start + window
        weight -= np.int64(y[start])
    if free < len(y) and count < most:
        gaps[count, 0], gaps[count, 1] = free, len(y)
        count += 1
    return gaps[:count]


class ZeroBuffers(Part, frozen=True, tag="zeros"):
    """`length` zeros. Any `window` received bits with at most `ones` ones belong to a buffer.

    With ones = 0 this is the threshold of section 3.1. A code of one word has length 0.
    """

    length: Count
    window: Annotated[int, Meta(ge=1, le=2**16)]
    ones: Short = 0

    def pattern(self) -> Bits:
        return np.zeros(self.length, np.uint8)

    def edges(self, channel: Channel) -> Edges:
        if (f := channel.ones[0]) == 0:
            return Edges(self.window, self.window)
        return Edges(0, 3 * self.window if self.length else 0, f, f)

    def split(self, channel: Channel, received: Bits, word_bits: int, words: int) -> Array:
        """(start, stop) of each received word. Where buffers are noisy, a window of each is left on."""
        if self.length == 0:
            return np.array([[0, len(received)]])
        gaps: Array = _gaps(received, self.window, self.ones, 4 * words + 16)
        return gaps if channel.ones[0] == 0 else (gaps + [-self.window, self.window]).clip(0, len(received))


class ValleyBuffers(Part, frozen=True, tag="valleys"):
    """length / 2 zeros, then as many ones. The receiver predicts each centre from the last, and walks to it.

    For channels that keep zeros as zeros and ones as ones. The words need no balance.
    """

    length: Size

    def pattern(self) -> Bits:
        return (np.arange(self.length) >= self.length // 2).astype(np.uint8)

    def edges(self, channel: Channel) -> Edges:
        return Edges(0, int(self.length * channel.mean + 8 * (self.length * channel.variance) ** 0.5), 1.0, 0.0)

    def split(self, channel: Channel, received: Bits, word_bits: int, words: int) -> Array:
        """(start, stop) of each received word, from centre to centre."""
        valleys = np.flatnonzero(received[1:] > received[:-1]) + 1
        cuts, at = [0], -self.length / 2 * channel.mean
        for _ in range(words - 1):
            guess = round(at + (word_bits + self.length) * channel.mean)
            if guess >= len(received):
                break
            index = np.searchsorted(valleys, guess, side="right") - int(received[guess])  # from a one, walk left
            at = max(int(valleys[index]) if 0 <= index < len(valleys) else guess, cuts[-1])
            cuts.append(at)
        return np.c_[cuts, [*cuts[1:], len(received)]]


Buffers = ZeroBuffers | ValleyBuffers

"""Buffers between inner words: zeros (sections 3.1 and 4), or, to compare with, Rubinstein's valleys (section 3.2)."""

from typing import Self

import numpy as np
from msgspec.structs import force_setattr

from repeatlab._util.bits import Array, Bits, BitsLike, as_bits
from repeatlab._util.checks import whole
from repeatlab._util.jit import kernel

from .channels import Channel, ChannelLike
from .parts import Count, Part, Size, require
from .specs import as_channel
from .trimming import Edges


@kernel
def _between_buffers(y: Bits, window: int, ones: int, most: int) -> Array:
    """(start, stop) of the first `most` stretches that no window of at most `ones` ones touches."""
    spans = np.empty((most, 2), np.int64)
    count = 0
    buffer_end = 0
    weight = np.int64(0)
    for bit in y[: window - 1]:
        weight += bit
    entering = y[window - 1 :]
    for start in range(len(entering)):
        weight += np.int64(entering[start])
        if weight <= ones:
            if start > buffer_end and count < most:
                spans[count, 0], spans[count, 1] = buffer_end, start
                count += 1
            buffer_end = start + window
        weight -= np.int64(y[start])
    if buffer_end < len(y) and count < most:
        spans[count, 0], spans[count, 1] = buffer_end, len(y)
        count += 1
    return spans[:count]


class _Buffers(Part, frozen=True):
    """What both kinds share."""

    def split(self, channel: Channel, received: Bits, word_bits: int, words: int) -> Array:
        """(start, stop) of each received segment."""
        raise NotImplementedError

    def scaled(self, ratio: float) -> Self:
        """The same buffers, with the rule that finds them where outputs are `ratio` times as long."""
        return self

    def segments(self, channel: ChannelLike, received: BitsLike, m: int = 0, words: int = 0) -> list[Bits]:
        """Cut received bits at the buffers. Valleys need the length `m` of a word, and the number of `words`."""
        y = as_bits(received, "received")
        m = whole(m, "m")
        words = whole(words, "words")
        require(m and words or isinstance(self, ZeroBuffers), "valley buffers are found only if m and words are given")
        return [y[start:stop] for start, stop in self.split(as_channel(channel), y, m, words or len(y))]


class ZeroBuffers(_Buffers, frozen=True, tag="zeros"):
    r"""Buffers of zeros between inner codewords, and the rule that finds them again.

    Section 3.1 sends $b = \eta m$ zeros, and takes any $\mu b / 2$ received zeros in a row for a buffer. Theorem 4.3
    allows a share $f + \kappa$ of the window to be ones.

    Parameters
    ----------
    length : int
        Zeros sent: $b$. A code of one word has 0.
    window : int
        Any `window` received bits with at most `ones` ones belong to a buffer.
    ones : int

    Examples
    --------
    >>> buffers = paper.ZeroBuffers(length=8, window=4)
    >>> [rl.to_text(y) for y in buffers.segments("deletion:0.1", "1101" + "000000" + "0111")]
    ['1101', '111']
    """

    length: Count
    window: Size
    ones: Count = 0

    def __post_init__(self) -> None:
        for name, least in (("length", 0), ("window", 1), ("ones", 0)):
            force_setattr(self, name, whole(getattr(self, name), name, least, 2**26))

    def pattern(self) -> Bits:
        """The bits of one buffer."""
        return np.zeros(self.length, np.uint8)

    def scaled(self, ratio: float) -> "ZeroBuffers":
        return ZeroBuffers(self.length, max(round(self.window * ratio), 1), round(self.ones * ratio))

    def edges(self, channel: Channel) -> Edges:
        """What an inner decoder must expect at the ends of a segment."""
        f = channel._worst_stretch().ones[0]
        if f == 0:  # a buffer stays all zeros, so the word is trimmed
            return Edges(restore=self.window, slack=self.window)
        # A buffer becomes about two windows, and `split` leaves one more on.
        return Edges(slack=3 * self.window if self.length else 0, left=f, right=f)

    def split(self, channel: Channel, received: Bits, word_bits: int, words: int) -> Array:
        """(start, stop) of each received word. Where buffers are noisy, a window of each is left on."""
        if self.length == 0:
            return np.array([[0, len(received)]])
        most = 4 * words + 16  # this bounds the work that junk can cause
        spans: Array = _between_buffers(received, self.window, self.ones, most)
        if self.edges(channel).restore:
            return spans
        return (spans + [-self.window, self.window]).clip(0, len(received))


class ValleyBuffers(_Buffers, frozen=True, tag="valleys"):
    """Rubinstein's buffers (section 3.2): $b/2$ zeros and then $b/2$ ones.

    The receiver predicts each centre from the last one, and walks from there to the nearest step from 0 to 1. The
    words need no balance, but the channel must never change a bit.

    Parameters
    ----------
    length : int
        Bits sent: $b$.

    Examples
    --------
    >>> [rl.to_text(y) for y in paper.ValleyBuffers(8).segments("deletion:0", "1011" "0001111" "0110", m=4, words=2)]
    ['1011000', '11110110']
    """

    length: Size

    def __post_init__(self) -> None:
        force_setattr(self, "length", whole(self.length, "length", 1, 2**26))

    def pattern(self) -> Bits:
        """The bits of one buffer."""
        return (np.arange(self.length) >= self.length // 2).astype(np.uint8)

    def edges(self, channel: Channel) -> Edges:
        """What an inner decoder must expect at the ends of a segment."""
        longest = self.length * channel.mean + 8 * (self.length * channel.variance) ** 0.5
        return Edges(slack=int(longest), left=1.0, right=0.0)

    def split(self, channel: Channel, received: Bits, word_bits: int, words: int) -> Array:
        """(start, stop) of each received word, from centre to centre."""
        steps_up = np.flatnonzero(received[1:] > received[:-1]) + 1
        cuts = [0]
        centre = -self.length / 2 * channel.mean  # of an imagined buffer before the first word
        for _ in range(words - 1):
            expected = round(centre + (word_bits + self.length) * channel.mean)
            if expected >= len(received):
                break
            index = np.searchsorted(steps_up, expected, side="right")  # from a zero, walk right
            if received[expected]:
                index -= 1  # and from a one, walk left
            found = int(steps_up[index]) if 0 <= index < len(steps_up) else expected
            centre = max(found, cuts[-1])
            cuts.append(centre)
        return np.c_[cuts, [*cuts[1:], len(received)]]


Buffers = ZeroBuffers | ValleyBuffers

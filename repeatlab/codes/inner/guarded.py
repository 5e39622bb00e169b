"""A plain block code as an inner code. It knows nothing of buffers, so guard bits show where each word starts and ends.

Without them, trimming would take a word's outer zeros, and a valley would leave half of itself at each end.
"""

import warnings

import numpy as np

from repeatlab._util.bits import Bits, BitsLike
from repeatlab._util.display import Shown, Summary
from repeatlab.core.buffers import Buffers, ValleyBuffers
from repeatlab.core.channels import Channel
from repeatlab.core.inner import InnerCode, Own, Provided, as_part
from repeatlab.core.parts import InnerPart, Word
from repeatlab.core.trimming import Edges

NOISY_GUARD = 2  # bits in a guard, where the channel also puts ones into a buffer; otherwise one is enough
_GUARD_ERROR = 0.02  # guess: the chance that a guard bit is not seen
_NEVER = 1e-9
_TRIAL_WORDS = 100  # that are sent to see whether the buffers spoil a user's decoder,
_MOST_SPOILED = 3  # and how many they may spoil without a warning


def _word_start(y: Bits, guard: int, size: int, ones: float) -> int:
    """The likeliest place just after the guard, if y is some bits of a buffer, then the guard, and then a word.

    A buffer's bit is 1 with probability `ones`, and a word's with probability 1/2.
    """
    as_buffer = np.log2(2 * np.clip(np.where(y, ones, 1 - ones), _NEVER, 1))
    as_guard = np.log2(2 * np.where(y == guard, 1 - _GUARD_ERROR, _GUARD_ERROR))
    if len(y) < size:
        return len(y)
    guard_here = np.convolve(as_guard, np.ones(size), "valid")
    buffer_before = np.r_[0, np.cumsum(as_buffer)][: len(guard_here)]
    return int((buffer_before + guard_here).argmax()) + size


class Guarded(InnerPart, frozen=True, tag="guarded"):
    """The user's word between two guards of `size` bits: each is the opposite of the buffer's bits beside it."""

    own: InnerPart
    size: int
    first: int  # the bit of the guard before the word. The guard after it is of ones

    file_version = None
    uses_channel = False
    undetected = None  # the designer measures it

    @property
    def length(self) -> int:
        return self.own.length + 2 * self.size

    @property
    def payload_bits(self) -> int:
        return self.own.payload_bits

    def encode(self, payload: Bits) -> Bits:
        """The word with its guards."""
        return np.pad(self.own.encode(payload), self.size, constant_values=(self.first, 1))

    def read(self, channel: Channel, segment: Bits, edges: Edges) -> Word | None:
        """The user's decoding of what lies between the guards."""
        reach = edges.slack + self.size
        y = edges.trimmed(segment)
        y = y[_word_start(y[:reach], self.first, self.size, edges.left) :]
        end = len(y) - _word_start(y[::-1][:reach], 1, self.size, edges.right)
        return self.own.read(channel, y[:end], Edges())


class BlockCode(Shown):
    """Mark an `InnerCode` as a plain block code, whose decoder must get its words whole.

    Buffers of zeros trim a word, and valleys or noisy buffers leave some of themselves on it. So `repeatlab.design` and
    `concatenate` put a guard bit at each end of a block code's word, or two if the channel can turn zeros into ones.
    The receiver strips them, with whatever lies outside. Any object that has ``message_bits`` in place of
    ``payload_bits`` is treated so, and needs no such mark.

    Parameters
    ----------
    inner : InnerCode

    Attributes
    ----------
    length, message_bits : int
    inner : InnerCode

    Examples
    --------
    >>> class Uncoded:
    ...     payload_bits = length = 12
    ...     def encode(self, payload):
    ...         return payload
    ...     def decode(self, received):
    ...         return received if len(received) == 12 else None
    >>> code = paper.concatenate("deletion:0", paper.BlockCode(Uncoded()), paper.ZeroBuffers(30, 15), 9, parity=0)
    >>> code.inner.length, code.decode(code.encode_bytes(b"hi")).data
    (14, b'hi')
    """

    def __init__(self, inner: InnerCode) -> None:
        part = as_part(inner)
        self.inner = inner
        self.length = part.length
        self.message_bits = part.payload_bits

    def encode(self, bits: Bits) -> BitsLike:
        """The inner code's word."""
        return self.inner.encode(bits)

    def decode(self, received: Bits) -> BitsLike | None:
        """The inner code's answer."""
        inner = self.inner.alone if isinstance(self.inner, Provided) else self.inner
        return inner.decode(received)

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {"length": self.length, "message_bits": self.message_bits}


def part_for(inner: object, channel: Channel, has_valleys: bool = False) -> InnerPart:
    """`as_part`, but a plain block code, which has `message_bits` and no `payload_bits`, is given guards."""
    part = as_part(inner)
    if hasattr(inner, "payload_bits"):
        return part
    return Guarded(part, NOISY_GUARD if channel.ones[0] > 0 else 1, 0 if has_valleys else 1)


def _decodes(own: Own, channel: Channel, y: Bits, edges: Edges, payload: Bits) -> bool:
    try:
        found = own.read(channel, y, edges)
    except Exception:  # the protocol does not promise it an untrimmed word; a real decode will report its faults
        return False
    return found is not None and np.array_equal(found.payload, payload)


def warn_if_spoiled(inner: InnerPart, channel: Channel, buffers: Buffers) -> None:
    """Warn if a user's decoder fails on words between these buffers that it would decode if they stood alone."""
    if not isinstance(inner, Own) or not buffers.length:
        return
    rng = np.random.default_rng(0)
    edges = buffers.edges(channel)
    pattern = buffers.pattern()
    half = len(pattern) // 2
    spoiled = 0
    for payload in rng.integers(0, 2, (_TRIAL_WORDS, inner.payload_bits), dtype=np.uint8):
        alone = channel.transmit(inner.encode(payload), rng)
        segment = np.concatenate([channel.transmit(pattern[half:], rng), alone, channel.transmit(pattern[:half], rng)])
        if not _decodes(inner, channel, segment, edges, payload):
            spoiled += _decodes(inner, channel, alone, Edges(), payload)
    if spoiled > _MOST_SPOILED:
        cause = "trimming takes the zeros at their ends" if edges.restore else "part of a buffer is left at their ends"
        kind = "valleys" if isinstance(buffers, ValleyBuffers) else "buffers"
        warnings.warn(
            f"between {kind}, inner loses {spoiled} of {_TRIAL_WORDS} words that it decodes alone, because {cause}. "
            "That costs rate or frames. Pass repeatlab.paper.BlockCode(inner), which puts guard bits around each word",
            stacklevel=3,
        )

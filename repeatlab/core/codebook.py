"""The paper's own inner code: a list of balanced words, decoded by maximum likelihood."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Annotated

import numpy as np
from msgspec import Meta

from repeatlab._util.arrays import Rng, generator
from repeatlab._util.bits import Bits, BitsLike, as_bits, from_numbers, to_numbers, to_text
from repeatlab._util.checks import whole

from .balance import Balance
from .channels import Channel, ChannelLike
from .inner import Provided
from .likelihood import log_likelihoods
from .parts import Guess, InnerPart, require
from .sources import Source, as_source
from .specs import as_channel
from .trimming import Edges

# Limits, which bound the time of decoding.
MOST_WORDS = 2**14
LONGEST = 1024
LONGEST_RECEIVED = 2**12
MOST_DEVIATIONS = 10  # of a received word's length, above its mean
DRAWS_PER_WORD = 200  # a source that needs more is given up


class Codebook(InnerPart, frozen=True, tag="codebook"):
    """2^k words of equal length; word i carries the k bits of i."""

    words: Annotated[
        tuple[Annotated[str, Meta(pattern="^[01]{1,1024}$")], ...], Meta(min_length=2, max_length=MOST_WORDS)
    ]
    balance: Balance

    reads_whole = True

    def __post_init__(self) -> None:
        require(len(self.words) == 2**self.payload_bits, "a codebook's size must be a power of two")
        require(len(set(map(len, self.words))) == 1, "a codebook's words must have one length")

    @staticmethod
    def can_decode(channel: Channel, length: int) -> bool:
        """Whether words of this length are within the limits."""
        return length <= LONGEST and length * channel.mean <= LONGEST_RECEIVED

    def check(self, channel: Channel) -> None:
        """Refuse a channel that makes the words too long."""
        require(self.can_decode(channel, self.length), "a received word is too long for maximum-likelihood decoding")

    @property
    def length(self) -> int:
        return len(self.words[0])

    @property
    def payload_bits(self) -> int:
        return len(self.words).bit_length() - 1

    @cached_property
    def table(self) -> Bits:
        """A row for each word."""
        return as_bits("".join(self.words)).reshape(len(self.words), -1)

    def work(self, channel: Channel) -> float:
        return len(self.words) * self.length * (self.length * channel.mean)

    def encode(self, payload: Bits) -> Bits:
        return self.table[to_numbers(payload, self.payload_bits)[0]]

    def read(self, channel: Channel, segment: Bits, edges: Edges) -> Guess | None:
        """The likeliest word, given trimming; None if no word can give the segment, or it is far too long."""
        y = edges.trimmed(segment)
        deviation = (self.length * channel.variance) ** 0.5
        if len(y) > self.length * channel.mean + MOST_DEVIATIONS * deviation + 2 * edges.slack:
            return None
        logs = log_likelihoods(channel, self.table, y, edges)
        if logs.max() == -np.inf:
            return None
        return Guess(from_numbers(logs.argmax(), self.payload_bits))


def draw_words(source: Source, bits: int, length: int, balance: Balance, rng: np.random.Generator) -> Codebook:
    """Draw words from a stationary source, and discard the unbalanced and the repeated (Proposition 3.4)."""
    words: dict[str, None] = {}  # a set that keeps its order
    for _ in range(DRAWS_PER_WORD * 2**bits):
        word = source.sample(length, rng)
        if balance.holds(word):
            words[to_text(word)] = None
        if len(words) == 2**bits:
            return Codebook(tuple(words), balance)
    raise ValueError(f"the source gives too few balanced words of {length} bits for a codebook of 2^{bits}")


def _provided(channel: ChannelLike, part: Codebook) -> Provided:
    """The codebook with its decoder, which puts back as many trimmed zeros as a word's ends can become."""
    ch = as_channel(channel)
    part.check(ch)
    leading = max(len(word) - len(word.lstrip("0")) for word in part.words)
    trailing = max(len(word) - len(word.rstrip("0")) for word in part.words)
    sent = max(leading, trailing) + 4
    # If the ones beside them vanish, the next zeros are trimmed too. Twice as many, and 8 deviations, cover that.
    zeros = math.ceil(2 * sent * ch.mean + 8 * math.sqrt(sent * ch.variance))
    return Provided(part, ch, Edges(zeros, zeros) if ch.ones[0] == 0 else Edges())


def codebook(channel: ChannelLike, words: Iterable[BitsLike]) -> Provided:
    r"""Make an inner code from a list of words.

    Word $i$ carries the bits of the number $i$. The decoder returns $\arg\max_x P(y \mid x)$, by trying every word.
    If $y$ starts and ends with a 1, as it does between buffers, $P$ is that of the trimming channel (Definition 2.5).
    Otherwise it is that of the channel itself, as it always is for ``inner.alone``, which `failure_curve` measures.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
    words : iterable of bits
        A power of two of them, up to $2^{14}$, all of one length.

    Returns
    -------
    InnerCode
        It also has ``words`` and ``alone``.

    Examples
    --------
    >>> inner = paper.codebook("deletion:0.1", ["111111", "110011"])
    >>> inner.decode("1011").tolist()
    [1]
    """
    texts = tuple(to_text(as_bits(word, "each of words")) for word in words)
    whole(len(texts), "the number of words", 2, MOST_WORDS)
    return _provided(channel, Codebook(texts, Balance(1, 0)))


def sample_codebook(
    channel: ChannelLike,
    payload_bits: int,
    m: int,
    zeta: float = 0.5,
    gamma: float = 0.125,
    source: Source | None = None,
    rng: Rng = None,
) -> Provided:
    """Draw an inner code as the proof of Proposition 3.4 does.

    Words are sampled from a stationary source. Those that are not balanced, and repeats, are discarded.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
    payload_bits : int
        The code has ``2 ** payload_bits`` words; at most 14.
    m : int
        Their length.
    zeta, gamma : float
        As in `is_balanced`.
    source : MarkovSource or RunSource, optional
        Uniform bits by default.
    rng : Generator or int, optional

    Returns
    -------
    InnerCode
        As from `codebook`.

    Examples
    --------
    >>> inner = paper.sample_codebook("deletion:0.1", payload_bits=3, m=24, rng=0)
    >>> len(inner.words), inner.decode(rl.trim(inner.encode("101"))).tolist()
    (8, [1, 0, 1])
    """
    bits = whole(payload_bits, "payload_bits", 1, 14)
    m = whole(m, "m", 1, LONGEST)
    source = as_source(source)
    return _provided(channel, draw_words(source, bits, m, Balance.of(m, zeta, gamma), generator(rng)))

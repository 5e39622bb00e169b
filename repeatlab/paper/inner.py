"""The paper's inner code: a list of locally balanced words (Proposition 3.4), decoded by maximum likelihood."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..bits import Array, as_bits, to_text
from ..capacity.sources import MarkovSource, Source
from ..channels.trimming import Edges
from ..codec.inner.own import Provided, as_part
from ..construction import codebook as listed
from ..construction.balance import Balance
from ..formats.channel_forms import channel as as_channel
from ..support.arrays import generator
from ..support.checks import number, whole
from ..support.display import Shown


def window_weights(bits: Any, window: int) -> Array:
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


def _balance(m: int, zeta: float, gamma: float) -> Balance:
    window = max(1, round(number(zeta, "zeta", 0, 1) * m))
    return Balance(window, math.ceil(number(gamma, "gamma", 0, 0.5) * window - 1e-9))


def is_balanced(word: Any, zeta: float, gamma: float) -> bool:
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
    return _balance(len(bits), zeta, gamma).holds(bits)


def _provided(channel: Any, part: listed.Codebook) -> Provided:
    """The codebook with its decoder, which puts back as many trimmed zeros as a word's ends can become."""
    ch = as_channel(channel)
    part.check(ch)
    leading = max(len(word) - len(word.lstrip("0")) for word in part.words)
    trailing = max(len(word) - len(word.rstrip("0")) for word in part.words)
    sent = max(leading, trailing) + 4
    # If the ones beside them vanish, the next zeros are trimmed too. Twice as many, and 8 deviations, cover that.
    zeros = math.ceil(2 * sent * ch.mean + 8 * math.sqrt(sent * ch.variance))
    return Provided(part, ch, Edges(zeros, zeros) if ch.ones[0] == 0 else Edges())


def codebook(channel: Any, words: Iterable[Any]) -> Provided:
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
    whole(len(texts), "the number of words", 2, listed.MOST_WORDS)
    return _provided(channel, listed.Codebook(texts, Balance(1, 0)))


def sample_codebook(
    channel: Any,
    payload_bits: int,
    m: int,
    zeta: float = 0.5,
    gamma: float = 0.125,
    source: Source | None = None,
    rng: np.random.Generator | int | None = None,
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
    m = whole(m, "m", 1, listed.LONGEST)
    source = source or MarkovSource()
    if not isinstance(source, Source):
        raise ValueError(f"source must be a MarkovSource or a RunSource, got {source!r:.60}")
    return _provided(channel, listed.sample_codebook(source, bits, m, _balance(m, zeta, gamma), generator(rng)))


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

    def __init__(self, inner: Any) -> None:
        part = as_part(inner)
        self.inner = inner
        self.length = part.length
        self.message_bits = part.payload_bits

    def encode(self, bits: Any) -> Any:
        """The inner code's word."""
        return self.inner.encode(bits)

    def decode(self, received: Any) -> Any:
        """The inner code's answer."""
        inner = self.inner.alone if isinstance(self.inner, Provided) else self.inner
        return inner.decode(received)

    def summary(self) -> dict[str, Any]:
        """The main facts, by name."""
        return {"length": self.length, "message_bits": self.message_bits}

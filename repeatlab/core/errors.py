"""Why the code works: the four errors in the proof of Theorem 3.1, and a count of them in a known transmission.

1. missed:   a buffer shrinks below half its mean length. Two letters are lost, and a wrong one appears: 3 edits.
2. vanished: a word loses all its ones. One letter is lost: 1 edit.
3. spurious: a buffer appears inside a word. One letter is lost, and two wrong ones appear: 3 edits.
4. inner:    a word is cut out correctly, but decoded wrongly: 2 edits.

Each becomes rare as words grow: the first by Chebyshev's inequality, the next two by balance in windows well shorter
than a buffer, and the last since the inner rate is below capacity. Take m so large that each has probability under
delta / 10. Each word and each buffer suffers independently, so by Chernoff's bound, it is exponentially unlikely that
any error strikes more than delta / 9 of them. Otherwise the edits are a share of at most (3 + 1 + 3 + 2) delta / 9,
which the outer code corrects.
"""

import numpy as np
from rapidfuzz.distance import Indel

from repeatlab._util.arrays import Rng, generator
from repeatlab._util.bits import Bits, to_text
from repeatlab._util.checks import whole

from .buffers import ZeroBuffers
from .channels import Channel, ChannelLike
from .inner import InnerCode, as_part
from .parts import InnerPart
from .specs import as_channel
from .trimming import trim

#: The edit distance in the outer code that the proof of Theorem 3.1 charges for each of its four errors.
EDIT_COSTS = {"missed": 3, "vanished": 1, "spurious": 3, "inner": 2}


def _classify(
    channel: Channel, inner: InnerPart, buffers: ZeroBuffers, payloads: Bits, words: list[Bits], gaps: list[Bits]
) -> dict[str, int]:
    """`count_errors`, given what each word and each buffer became. The decoder sees only their concatenation."""
    parts = [words[0]]
    for gap, word in zip(gaps, words[1:], strict=True):
        parts += [gap, word]
    received = np.concatenate(parts)
    word_starts = np.cumsum([0, *map(len, parts)])[::2]

    # What the decoder makes of each segment, by where its ones lie.
    decoded = {}
    for start, stop in buffers.split(channel, received, inner.length, len(received)):
        segment = received[start:stop]
        if segment.any():
            guess = inner.read(channel, segment, buffers.edges(channel))
            decoded[_extent(segment, start)] = "?" if guess is None else to_text(guess.payload)

    sent = [to_text(payload) for payload in payloads]
    counts = dict.fromkeys(["missed", "vanished", "spurious", "split", "inner"], 0)
    counts["missed"] = sum(len(gap) < buffers.window for gap in gaps)
    for start, word, truth in zip(word_starts, words, sent, strict=True):
        if not word.any():
            counts["vanished"] += 1
            continue
        spurious = len(buffers.split(channel, trim(word), inner.length, len(word))) - 1
        counts["spurious"] += spurious
        counts["split"] += spurious > 0
        found = decoded.get(_extent(word, start))  # None unless the word was cut out correctly
        counts["inner"] += found not in (None, truth)
    return counts | {"distance": Indel.distance(sent, list(decoded.values()))}


def _extent(bits: Bits, start: int) -> tuple[int, int]:
    """The position of the first one, if these bits lie at `start`, and their length once they are trimmed."""
    return start + int(bits.argmax()), len(trim(bits))


def count_errors(
    channel: ChannelLike, inner: InnerCode, buffers: ZeroBuffers, words: int, rng: Rng = None
) -> dict[str, int]:
    """Send random inner codewords between buffers, and count the four errors in the proof of Theorem 3.1.

    The count knows what was sent; the decoder still sees only the received bits. The proof claims that
    ``distance`` is at most the sum of the errors, weighted by `EDIT_COSTS`.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
    inner : InnerCode
    buffers : ZeroBuffers
    words : int
    rng : Generator or int, optional

    Returns
    -------
    dict
        ``missed``: error (1), buffers of which too few zeros survived. ``vanished``: error (2), words that lost all
        their ones. ``spurious``: error (3), buffers seen inside words; ``split`` counts the words that hold any.
        ``inner``: error (4), words cut out correctly and decoded wrongly. ``distance``: the edit distance between
        the letters sent and decoded.

    Examples
    --------
    A buffer shorter than the threshold is always missed.

    >>> inner = paper.codebook("deletion:0", ["1011", "1101"])
    >>> paper.count_errors("deletion:0", inner, paper.ZeroBuffers(length=2, window=4), words=2, rng=0)
    {'missed': 1, 'vanished': 0, 'spurious': 0, 'split': 0, 'inner': 0, 'distance': 3}
    """
    channel = as_channel(channel)
    part = as_part(inner)
    if not hasattr(inner, "payload_bits"):
        raise ValueError("inner is a block code, which needs guard bits: pass concatenate(channel, inner, ...).inner")
    count = whole(words, "words", 1)
    stream = generator(rng)
    payloads = stream.integers(0, 2, (count, part.payload_bits), dtype=np.uint8)
    arrived = [channel.transmit(part.encode(payload), stream) for payload in payloads]
    gaps = [channel.transmit(buffers.pattern(), stream) for _ in range(count - 1)]
    return _classify(channel, part, buffers, payloads, arrived, gaps)

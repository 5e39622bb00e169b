"""Knowing the truth about a transmission, count the four errors in the proof of Theorem 3.1."""

import numpy as np
from rapidfuzz.distance import Indel

from ..bits import Bits, to_text, trim
from ..channels import Channel
from ..codec.buffers import ZeroBuffers
from ..codec.inner.codebook import Codebook

COSTS = {"missed": 3, "vanished": 1, "spurious": 3, "inner": 2}  # outer edit distance that the proof charges


def audit(
    channel: Channel, inner: Codebook, buffers: ZeroBuffers, payloads: Bits, words: list[Bits], gaps: list[Bits]
) -> dict[str, int]:
    """Classify one transmission, given what each word and each buffer between them became.

    The decoder is handed their concatenation and nothing else. `spurious` counts buffers that
    appear inside words, and `split` the words that hold any.
    """
    parts = [part for pair in zip(words, [*gaps, words[0][:0]], strict=True) for part in pair]
    received, starts = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
    decoded = {}
    for start, stop in buffers.split(channel, received, inner.length, len(received)):
        if received[start:stop].any():
            word = inner.read(channel, received[start:stop], buffers.edges(channel))
            decoded[start + received[start:stop].argmax(), len(trim(received[start:stop]))] = (
                "?" if word is None else to_text(word.payload)
            )
    sent = [to_text(payload) for payload in payloads]
    inside = [len(buffers.split(channel, trim(word), inner.length, len(word))) - 1 for word in words if word.any()]
    alone = [
        (decoded.get((start + word.argmax(), len(trim(word)))), truth)
        for start, word, truth in zip(starts[::2], words, sent, strict=False)
        if word.any()
    ]
    return {
        "missed": sum(len(gap) < buffers.window for gap in gaps),
        "vanished": len(words) - len(inside),
        "spurious": sum(inside),
        "split": sum(count > 0 for count in inside),
        "inner": sum(found not in (None, truth) for found, truth in alone),
        "distance": Indel.distance(sent, list(decoded.values())),
    }


def audit_trial(
    channel: Channel, inner: Codebook, buffers: ZeroBuffers, count: int, rng: np.random.Generator
) -> dict[str, int]:
    """Send `count` random words between buffers, and audit them."""
    payloads = rng.integers(0, 2, (count, inner.payload_bits), dtype=np.uint8)
    words = [channel.transmit(inner.encode(payload), rng) for payload in payloads]
    return audit(
        channel, inner, buffers, payloads, words, [channel.transmit(buffers.pattern(), rng) for _ in range(count - 1)]
    )

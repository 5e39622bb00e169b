"""How data becomes channel bits and comes back: as one word, or as the paper's many. interleaved.py has a third way."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab._util.machine import Threads
from repeatlab.core.buffers import Buffers
from repeatlab.core.channels import Channel
from repeatlab.core.concatenated import Concatenated
from repeatlab.core.parts import InnerPart, Tally, Word
from repeatlab.core.trimming import Edges

SEVERAL = 1.75  # this many times the expected words, or bits, are taken for more than one transmission
MOST_CUTS = 33  # ways to cut stray bits off an end word that are tried: enough for 0 to 32 of them


@dataclass
class OneWord:
    """One inner codeword, with no outer code and no buffers: for short and medium messages."""

    inner: InnerPart
    buffers: Buffers  # none are sent. A multilevel decoder still trims, and puts back their window of zeros
    data_bits: int
    most_doubt: float = math.inf  # without a full hash, a tree's guess is offered only if its doubt is below this

    offers_several: ClassVar[bool] = True  # candidates in one attempt

    def letters(self, data: Bits) -> Bits:
        """The word's payload, as the only row."""
        letters = np.zeros((1, self.inner.payload_bits), np.uint8)
        letters[0, : self.data_bits] = data
        return letters

    def frame(self, letters: Bits) -> Bits:
        """The word."""
        (payload,) = letters
        return self.inner.encode(payload)

    def _guesses(self, channel: Channel, y: Bits, edges: Edges, tally: Tally) -> Iterator[Bits]:
        """The payloads to offer. A doubtful one is kept in the tally instead, as a last resort."""
        doubt = math.inf
        for payload, doubt in self.inner.guesses(channel, y, edges):
            if doubt < self.most_doubt:
                yield payload
            else:
                tally.doubtful = payload[: self.data_bits]
        is_likely = self.most_doubt <= doubt < 0  # the widest search is probably right, so no retry is worth its time
        if is_likely and not any(edges.stray):
            yield payload

    def candidates(self, channel: Channel, y: Bits, stray: int, threads: Threads, tally: Tally) -> Iterator[Bits]:
        """Guesses at the data, by rising effort. Up to `stray` bits at each end of y may not be the channel's."""
        edges = self.buffers.edges(channel)._replace(stray=(stray, stray))
        guesses = self._guesses(channel, y, edges, tally)
        tally.found = 1
        while True:
            with tally.timing("inner"):
                payload = next(guesses, None)
            if payload is None:
                break
            yield payload[: self.data_bits]
        tally.failed = 1
        tally.reason = "the inner decoder found no message that matches its hash"


@dataclass
class ManyWords(Concatenated):
    """The paper's scheme, where up to `stray` bits at each end may not be the channel's, such as padding to bytes."""

    stray: int = 0

    offers_several: ClassVar[bool] = False

    def candidates(self, channel: Channel, y: Bits, stray: int, threads: Threads, tally: Tally) -> Iterator[Bits]:
        """Yield the data, if it is found."""
        data = replace(self, stray=stray).decode(channel, y, threads, tally)
        if data is not None:
            yield data

    def _is_several(self, tally: Tally) -> bool:
        """Whether a retry met several transmissions. It expects a longer output, so the length no longer shows that."""
        return self.stray > 0 and tally.found - tally.failed > SEVERAL * self.outer.length

    def _decode_outer(self, placed: Sequence[Word | None], threads: Threads, tally: Tally) -> Bits | None:
        """Decoding one of several transmissions would lose the others unnoticed."""
        return None if self._is_several(tally) else super()._decode_outer(placed, threads, tally)

    def read_words(self, channel: Channel, y: Bits, spans: Array, threads: Threads) -> list[Word | None]:
        """The inner decoder's result for each segment y[start:stop], or None where it gave up."""
        edges = self.buffers.edges(channel)

        def read(span: Array) -> Word | None:
            start, stop = span
            around = edges.with_stray(self.stray, start, len(y) - stop)
            if any(around.stray) and not self.inner.allows_stray:
                return self._read_with_cuts(channel, y[start:stop], edges, *around.stray)
            return self.inner.read(channel, y[start:stop], around)

        return threads.each(read, spans)

    def _read_with_cuts(self, channel: Channel, segment: Bits, edges: Edges, before: int, after: int) -> Word | None:
        """Cut up to `before` and `after` bits off the segment. Cuts that leave the expected length are tried first."""

        def misfit(cut: tuple[int, int]) -> float:
            return abs(len(segment) - sum(cut) - self.inner.length * channel.mean)

        cuts = sorted(product(range(before + 1), range(after + 1)), key=misfit)
        for left, right in cuts[:MOST_CUTS]:
            word = self.inner.read(channel, segment[left : max(len(segment) - right, 0)], edges)
            if word is not None:
                return word
        return None


Scheme = OneWord | ManyWords

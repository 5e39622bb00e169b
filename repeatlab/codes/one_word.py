"""The scheme for short and medium messages: one inner codeword, with no outer code and no buffers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from repeatlab._util.bits import Bits
from repeatlab._util.machine import Threads
from repeatlab.core.buffers import Buffers
from repeatlab.core.channels import Channel
from repeatlab.core.parts import InnerPart, Tally
from repeatlab.core.trimming import Edges


@dataclass
class OneWord:
    """A tree code, a multilevel code whose levels are polar codes, a marker code or a VT code."""

    inner: InnerPart
    buffers: Buffers  # none are sent. A multilevel decoder still trims, and puts back their window of zeros
    data_bits: int
    most_doubt: float = math.inf  # without a full hash, a tree's guess is offered only if its doubt is below this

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
        """The inner decoder's guesses. Each takes more effort than the one before, and is made only if asked for."""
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

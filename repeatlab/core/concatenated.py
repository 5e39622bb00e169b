"""The encoder and the decoder of section 3.1.

    encode:  data -> outer code -> letters -> inner code -> word 0...0 word 0...0 word
    decode:  cut at the buffers -> inner decoder -> letters, some lost or spurious -> reposition -> outer decoder

So the bits sent are `frame(letters(data))`. A letter is a label, followed by a symbol of the outer codeword.

With words of m bits and buffers of eta m, the rate is (outer rate) (inner rate) / (1 + eta). The first factor is nearly
1 - delta, and the second nearly capacity. Once delta and eta are chosen, m is a constant, however long the message. So
brute force takes constant time for each word, and only the outer decoder takes more than linear time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repeatlab._util.bits import Array, Bits, from_numbers, to_numbers
from repeatlab._util.machine import Threads

from .buffers import Buffers
from .channels import Channel
from .outer import Outer
from .parts import InnerPart, Tally, Word


@dataclass
class Concatenated:
    """The paper's code: an outer code, an inner code for each of its letters, and buffers between the words."""

    outer: Outer
    inner: InnerPart
    buffers: Buffers

    def letters(self, data: Bits) -> Bits:
        """Step 1 of encoding: a row of bits for each word."""
        rows = self._encode_outer(data)
        sync_bits = self.outer.sync_bits  # a designed code may do without labels
        return np.hstack([from_numbers(self.outer.sync[:, None], sync_bits), rows]) if sync_bits else rows

    def _encode_outer(self, data: Bits) -> Bits:
        unused = self.inner.payload_bits - self.outer.letter_bits
        return np.pad(self.outer.encode_bits(data), ((0, 0), (0, unused)))

    def frame(self, letters: Bits) -> Bits:
        """Steps 2 and 3: the inner codewords, with buffers between them."""
        m = self.inner.length
        b = self.buffers.length
        sent = np.empty((self.outer.length, m + b), np.uint8)
        sent[:, m:] = self.buffers.pattern()
        for row, letter in zip(sent, letters, strict=True):
            row[:m] = self.inner.encode(letter)
        return sent.ravel()[: sent.size - b]  # no buffer follows the last word

    def decode(self, channel: Channel, y: Bits, threads: Threads, tally: Tally) -> Bits | None:
        """The data, or None. The tally counts what each step did. The paper's step 3 is the last two here."""
        with tally.timing("buffers"):
            spans = self.buffers.split(channel, y, self.inner.length, self.outer.length)
        with tally.timing("inner"):
            words = self.read_words(channel, y, spans, threads)
        with tally.timing("reposition"):
            source = self.sources(words)
        tally.found = len(words)
        tally.failed = sum(word is None for word in words)
        tally.repositioned = int(((source >= 0) & (source != np.arange(len(source)))).sum())
        placed = [None if index < 0 else words[index] for index in source]
        return self._decode_outer(placed, threads, tally)

    def read_words(self, channel: Channel, y: Bits, spans: Array, threads: Threads) -> list[Word | None]:
        """The inner decoder's result for each segment y[start:stop], or None where it gave up."""
        edges = self.buffers.edges(channel)
        return threads.each(lambda span: self.inner.read(channel, y[span[0] : span[1]], edges), spans)

    def sources(self, words: Sequence[Word | None]) -> Array:
        """For each position of the outer code, the index of the decoded word that belongs there, or -1."""
        sync_bits = self.outer.sync_bits

        def label(word: Word | None) -> int:
            if word is None:
                return -1
            return int(to_numbers(word.payload[:sync_bits], sync_bits)[0]) if sync_bits else 0

        return self.outer.reposition(np.array([label(word) for word in words], np.int64))

    def _decode_outer(self, placed: Sequence[Word | None], threads: Threads, tally: Tally) -> Bits | None:
        rows = [None if word is None else word.payload[self.outer.sync_bits :] for word in placed]
        return self.outer.decode_bits(rows, tally)

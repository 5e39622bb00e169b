"""The outer code over whole words: interleaved Reed-Solomon, with errors and erasures."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from ...bits import Bits, from_numbers, to_numbers
from ...support.machine import Threads
from ..parts import Count, Part, Size, Tally, Words, require
from .reed_solomon import ReedSolomon


class WordParity(Part, frozen=True, tag="reed-solomon"):
    """Word i is position i // blocks of block i % blocks, and holds `columns` symbols of `width` bits."""

    width: Annotated[int, Meta(ge=1, le=16)]
    columns: Size
    length: Words
    parity: Count
    blocks: Words = 1

    def __post_init__(self) -> None:
        require(self.parity < self.length, "the outer code has no room beside its parity")
        require(self.parity == 0 or self.length < 2**self.width, "the outer code is too long for its field")

    @property
    def words(self) -> int:
        return self.length * self.blocks

    @property
    def data_bits(self) -> int:
        return (self.length - self.parity) * self.blocks * self.columns * self.width

    def fits(self, room: int, open_sizes: tuple[int, ...]) -> bool:
        return self.columns * self.width <= room and not open_sizes

    def encode(self, data: Bits, room: int, open_sizes: tuple[int, ...]) -> Bits:
        """A row of `room` bits for each word."""
        if self.parity:
            rows = to_numbers(data.reshape(self.length - self.parity, -1), self.width).T
            data = from_numbers(ReedSolomon(self.width, self.length, self.parity).encode(rows).T, self.width)
        return np.pad(data.reshape(self.words, -1), ((0, 0), (0, room - self.columns * self.width)))

    def decode(self, placed: Sequence[Any], skip: int, threads: Threads, tally: Tally) -> Bits | None:
        """The data, from each position's decoded word (or None), whose first `skip` bits are not ours."""
        lost = np.array([word is None for word in placed]).reshape(self.length, self.blocks)
        if (most := lost.sum(0).max()) > self.parity:
            tally.reason = f"{most} of a block's {self.length} words are missing, and its parity restores {self.parity}"
            return None
        bits = np.zeros((self.words, self.columns * self.width), np.uint8)
        for row, word in zip(bits, placed, strict=True):
            row[:] = 0 if word is None else word.payload[skip : skip + len(row)]
        if self.parity == 0:
            return bits.ravel()
        with tally.timing("outer"):
            code, blocks = ReedSolomon(self.width, self.length, self.parity), bits.reshape(self.length, self.blocks, -1)
            for b in range(self.blocks):
                rows = to_numbers(blocks[:, b], self.width).T
                found = code.decode(rows, np.flatnonzero(lost[:, b]))
                if found is None:
                    tally.reason = "more words are wrong or missing than the outer code can correct"
                    return None
                tally.corrected += int((lost[:, b] | (found[0] != rows).any(0)).sum())
                blocks[:, b] = from_numbers(found[0].T, self.width)
        return blocks[: self.length - self.parity].ravel()

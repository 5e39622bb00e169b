"""The outer code for long messages: each open stage is coded across all words.

A word's stage no longer has to survive that word's worst luck, only the average of all words.
Each decoded stage goes back into every word's trellis before the next is read.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from ...bits import Array, Bits, from_numbers, shake_order, to_numbers
from ...support.machine import Threads
from ..parts import Part, Tally, Words, require
from .ldpc import Beliefs, Ldpc
from .reed_solomon import ReedSolomon

SWEEPS = 200  # of belief propagation, at most
PATIENCE = 12, 60  # measured: sweeps without progress before giving up; and the same near the end, where it wanders
NEAR_END = 0.1  # guess: the share of the first sweep's wrong bits from which the end is near


class StageCode(Part, frozen=True):
    """`blocks` LDPC blocks. In each, Reed-Solomon corrects up to `errors` symbols that belief propagation leaves."""

    ldpc: Ldpc
    errors: Annotated[int, Meta(ge=3, le=64)]
    blocks: Words

    def __post_init__(self) -> None:
        require(self.ldpc.data_bits < 2**20 - 16 and self.data_bits > 0, "an LDPC block is too long or too short")

    @cached_property
    def cleanup(self) -> ReedSolomon:
        width = next(w for w in range(8, 17) if self.ldpc.data_bits // w < 2**w)
        return ReedSolomon(width, self.ldpc.data_bits // width, 2 * self.errors)

    @property
    def data_bits(self) -> int:
        """Of one block."""
        return (self.cleanup.length - self.cleanup.parity) * self.cleanup.width

    @cached_property
    def order(self) -> Array:
        return shake_order(self.ldpc.length, "interleave", self.ldpc.seed).astype(np.int32)

    def _codeword(self, symbols: Array) -> Bits:
        bits = from_numbers(symbols[0], self.cleanup.width)
        return self.ldpc.encode(np.pad(bits, (0, self.ldpc.data_bits - len(bits))))

    def encode(self, data: Bits) -> Bits:
        """One block."""
        return self._codeword(self.cleanup.encode(to_numbers(data[None], self.cleanup.width)))

    def decode(self, llrs: Array) -> Bits | None:
        """One block's codeword, which starts with its data; None on failure."""
        beliefs, history = Beliefs(self.ldpc, llrs), [np.inf] * PATIENCE[1]
        for sweep in range(SWEEPS):
            history.append(wrong := beliefs.sweep())
            patience = PATIENCE[wrong < NEAR_END * history[PATIENCE[1]]]
            last = sweep == SWEEPS - 1 or wrong > 0.997 * history[-1 - patience]
            if wrong < 0.1 or 0.7 * history[-2] < wrong < self.errors or last:
                bits = beliefs.data()[None, : self.cleanup.length * self.cleanup.width]
                found = self.cleanup.decode(to_numbers(bits, self.cleanup.width))
                # Near its radius Reed-Solomon often miscorrects, so that is only the last resort.
                if found is not None and (found[1] <= self.errors - 2 or last):
                    return self._codeword(found[0])
            if last:
                break
        return None

    def share(self, stage: Array, block: int) -> Array:
        """The view of a stage (a row for each word) that holds a block: an equal part of every word."""
        return stage.reshape(-1)[block :: self.blocks][: self.ldpc.length]


class Spanning(Part, frozen=True, tag="spanning"):
    """A code for each open stage of the inner code."""

    words: Words
    stages: Annotated[tuple[StageCode, ...], Meta(min_length=1, max_length=128)]

    @property
    def data_bits(self) -> int:
        return sum(code.data_bits * code.blocks for code in self.stages)

    def fits(self, room: int, open_sizes: tuple[int, ...]) -> bool:
        return len(open_sizes) == len(self.stages) and all(
            code.ldpc.length * code.blocks <= size * self.words
            for code, size in zip(self.stages, open_sizes, strict=True)
        )

    def encode(self, data: Bits, room: int, open_sizes: tuple[int, ...]) -> Bits:
        """For each word, `room` unused bits and the bits of its open stages."""
        parts = [np.zeros((self.words, size), np.uint8) for size in (room, *open_sizes)]
        for code, stage in zip(self.stages, parts[1:], strict=True):
            for block in range(code.blocks):
                code.share(stage, block)[:] = code.encode(data[: code.data_bits]).take(code.order)
                data = data[code.data_bits :]
        return np.hstack(parts)

    def decode(self, placed: Sequence[Any], skip: int, threads: Threads, tally: Tally) -> Bits | None:
        """The data, from each position's partly decoded word (or None)."""
        present = [i for i, word in enumerate(placed) if word is not None]
        if 2 * len(present) < self.words:
            tally.reason = f"{self.words - len(present)} of the {self.words} words are missing"
            return None
        data: list[Bits] = []
        known, lost = None, set(range(self.words)) - set(present)
        for s, (code, size) in enumerate(zip(self.stages, placed[present[0]].inner.open_sizes, strict=True)):
            llrs = np.zeros((self.words, size), np.float32)
            with tally.timing("inner"):
                lost.update(*threads.each(partial(_advance, placed, known, llrs), present))
            known = np.zeros((self.words, size), np.uint8)
            with tally.timing("outer"):
                for bits in threads.each(partial(_solve, code, llrs, known), range(code.blocks)):
                    if bits is None:
                        tally.reason = (
                            f"stage {s + 1} of {len(self.stages)} is too noisy for its code, "
                            f"with {len(lost)} of the {self.words} words missing"
                        )
                        return None
                    data.append(bits)
        tally.corrected = len(lost)
        return np.concatenate(data)


def _advance(placed: Sequence[Any], known: Bits | None, llrs: Array, i: int) -> list[int]:
    """Give word i the stage just decoded, and take its LLRs for the next. Returns [i] if its path is lost."""
    if known is not None:
        placed[i].learn(known[i])
    found = placed[i].llrs()
    if found is None:
        return [i]
    llrs[i] = found
    return []


def _solve(code: StageCode, llrs: Array, known: Bits, block: int) -> Bits | None:
    ordered = np.empty(code.ldpc.length, np.float32)
    ordered[code.order] = code.share(llrs, block)
    word = code.decode(ordered)
    if word is None:
        return None
    code.share(known, block)[:] = word.take(code.order)
    return word[: code.data_bits].copy()

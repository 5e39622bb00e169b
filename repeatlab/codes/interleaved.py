"""The scheme for long messages: each open level of the inner code has an LDPC code that runs across all the words.

A level then need not survive the worst noise of one word, but only the mean of all. The inner and outer decoders take
turns: each level that is decoded goes back into every word's detector, before the next is read.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from msgspec import Meta

from repeatlab._util.bits import Array, Bits, from_numbers, shake_order, to_numbers
from repeatlab._util.machine import Threads
from repeatlab.core.buffers import Buffers
from repeatlab.core.parts import InnerPart, Part, Tally, Word, Words, require
from repeatlab.core.reed_solomon import ReedSolomon

from .inner.multistage import Reading
from .levels.ldpc import Beliefs, Ldpc
from .outer_parts import OuterPart
from .schemes import ManyWords

# When belief propagation stops. "Wrong" is the number of data bits that it expects to be wrong.
SWEEPS = 200  # at most
PROGRESS = 0.997  # it is stuck if the wrong bits do not fall to this share,
PATIENCE = 12  # measured: within so many sweeps,
END_PATIENCE = 60  # or so many near the end, where it wanders
NEAR_END = 0.1  # guess: the share of the first sweep's wrong bits from which the end is near
CLEAN = 0.1  # wrong bits below which the block is probably right
STILL_FALLING = 0.7  # while each sweep cuts the wrong bits to this share, it is cheaper than Reed-Solomon
SPARE_ERRORS = 2  # near its radius Reed-Solomon often miscorrects, so it must stay this far inside until the end


class LevelCode(Part, frozen=True, tag="StageCode"):
    """`blocks` LDPC blocks. In each, Reed-Solomon corrects up to `errors` symbols that belief propagation leaves."""

    ldpc: Ldpc
    errors: Annotated[int, Meta(ge=3, le=64)]
    blocks: Words

    def __post_init__(self) -> None:
        fits_a_field = self.ldpc.data_bits < 16 * (2**16 - 1)  # the longest Reed-Solomon code, in bits
        require(fits_a_field and self.data_bits > 0, "an LDPC block is too long or too short")

    @cached_property
    def cleanup(self) -> ReedSolomon:
        """The Reed-Solomon code that fills a block's data, over the smallest field that allows that length."""
        width = next(w for w in range(8, 17) if self.ldpc.data_bits // w < 2**w)
        return ReedSolomon(width, self.ldpc.data_bits // width, 2 * self.errors)

    @property
    def data_bits(self) -> int:
        """Of one block."""
        return (self.cleanup.length - self.cleanup.parity) * self.cleanup.width

    @cached_property
    def interleaver(self) -> Array:
        """The order in which a block's bits are sent. Neighbours in a word err together, so it parts them."""
        return shake_order(self.ldpc.length, "interleave", self.ldpc.seed).astype(np.int32)

    def block_in(self, level: Array, block: int) -> Array:
        """The view of a level (a row for each word) that holds a block: an equal part of every word."""
        return level.reshape(-1)[block :: self.blocks][: self.ldpc.length]

    def _codeword(self, symbols: Array) -> Bits:
        """The LDPC codeword whose data is this one row of Reed-Solomon symbols."""
        bits = from_numbers(symbols[0], self.cleanup.width)
        return self.ldpc.encode(np.pad(bits, (0, self.ldpc.data_bits - len(bits))))

    def encode(self, data: Bits) -> Bits:
        """One block."""
        return self._codeword(self.cleanup.encode(to_numbers(data[None], self.cleanup.width)))

    def decode(self, llrs: Array) -> Bits | None:
        """One block's codeword, which starts with its data; None on failure."""
        beliefs = Beliefs(self.ldpc, llrs)
        history: list[float] = []
        while True:
            wrong = beliefs.sweep()
            stalled_near_end = bool(history) and STILL_FALLING * history[-1] < wrong < self.errors
            history.append(wrong)
            is_last = len(history) == SWEEPS or _is_stuck(history)
            if wrong < CLEAN or stalled_near_end or is_last:
                codeword = self._cleaned(beliefs.data(), self.errors if is_last else self.errors - SPARE_ERRORS)
                if codeword is not None or is_last:
                    return codeword

    def _cleaned(self, data: Bits, most_errors: int) -> Bits | None:
        """The codeword whose data differs from this in at most so many Reed-Solomon symbols, if there is one."""
        bits = data[None, : self.cleanup.length * self.cleanup.width]
        found = self.cleanup.decode(to_numbers(bits, self.cleanup.width))
        if found is None:
            return None
        symbols, errors = found
        return self._codeword(symbols) if errors <= most_errors else None


def _is_stuck(history: list[float]) -> bool:
    """Whether belief propagation has stopped making progress, given the wrong bits after each sweep."""
    wrong = history[-1]
    patience = END_PATIENCE if wrong < NEAR_END * history[0] else PATIENCE
    return len(history) > patience and wrong > PROGRESS * history[-1 - patience]


class InterleavedLdpc(OuterPart, frozen=True, tag="spanning"):
    """The outer code: `stages` has a code for each open level of the inner code, in the order of decoding."""

    words: Words
    stages: Annotated[tuple[LevelCode, ...], Meta(min_length=1, max_length=128)]

    @property
    def data_bits(self) -> int:
        return sum(code.data_bits * code.blocks for code in self.stages)

    def fits(self, room: int, open_sizes: tuple[int, ...]) -> bool:
        """Whether it suits an inner code whose open levels have these sizes."""
        return len(open_sizes) == len(self.stages) and all(
            code.ldpc.length * code.blocks <= size * self.words
            for code, size in zip(self.stages, open_sizes, strict=True)
        )

    def scheme(self, inner: InnerPart, buffers: Buffers, sync_bits: int, seed: int) -> "Interleaved":
        return Interleaved(self.code(sync_bits, seed), inner, buffers, codes=self.stages)


@dataclass
class Interleaved(ManyWords):
    """It has the paper's buffers and synchronisation string, but another outer code.

    By itself a word decodes only its header, a small polar level that holds its label and the index of its scrambling.
    """

    codes: tuple[LevelCode, ...] = ()  # for each open level; `outer` has only the labels

    def _encode_outer(self, data: Bits) -> Bits:
        """For each word, the unused bits of its header, and then the bits of its open levels."""
        words = self.outer.length
        parts = [np.zeros((words, self.inner.payload_bits - self.outer.sync_bits), np.uint8)]
        for code, size in zip(self.codes, self.inner.open_sizes, strict=True):
            level = np.zeros((words, size), np.uint8)
            for block in range(code.blocks):
                codeword = code.encode(data[: code.data_bits])
                code.block_in(level, block)[:] = codeword.take(code.interleaver)
                data = data[code.data_bits :]
            parts.append(level)
        return np.hstack(parts)

    def _decode_outer(self, placed: Sequence[Word | None], threads: Threads, tally: Tally) -> Bits | None:
        """The data, from each position's partly decoded word, or None where that is missing."""
        if self._is_several(tally):
            return None
        words = self.outer.length
        readings = {position: reading for position, reading in enumerate(placed) if isinstance(reading, Reading)}
        lost = set(range(words)) - set(readings)
        if 2 * len(readings) < words:  # no code here has the margin for that, so junk is given up at once
            tally.reason = f"{len(lost)} of the {words} words are missing"
            return None
        data = []
        level = None  # the bits of the level that was decoded last: a row for each word
        for index, (code, size) in enumerate(zip(self.codes, self.inner.open_sizes, strict=True)):
            llrs = np.zeros((words, size), np.float32)  # a lost word keeps LLRs of 0, which say nothing
            with tally.timing("inner"):
                lost |= _detect(readings, level, llrs, threads)
            level = np.zeros((words, size), np.uint8)
            with tally.timing("outer"):
                blocks = [block for block in _decode_level(code, llrs, level, threads) if block is not None]
            if len(blocks) < code.blocks:
                tally.reason = (
                    f"level {index + 1} of {len(self.codes)} is too noisy for its code, "
                    f"with {len(lost)} of the {words} words missing"
                )
                return None
            data += blocks
        tally.corrected = len(lost)
        return np.concatenate(data)


def _detect(readings: dict[int, Reading], previous: Bits | None, llrs: Array, threads: Threads) -> set[int]:
    """Tell each word its bits of the `previous` level, and fill its row of `llrs`. Returns the words that are lost."""

    def succeeds(position: int) -> bool:
        reading = readings[position]
        if previous is not None:
            reading.learn(previous[position])
        found = reading.llrs()
        if found is not None:
            llrs[position] = found
        return found is not None

    outcomes = threads.each(succeeds, readings)
    return {position for position, succeeded in zip(readings, outcomes, strict=True) if not succeeded}


def _decode_level(code: LevelCode, llrs: Array, level: Bits, threads: Threads) -> list[Bits | None]:
    """Fill `level` with the decoded bits. Returns each block's data, or None for one that failed."""

    def decode(block: int) -> Bits | None:
        deinterleaved = np.empty(code.ldpc.length, np.float32)
        deinterleaved[code.interleaver] = code.block_in(llrs, block)
        codeword = code.decode(deinterleaved)
        if codeword is None:
            return None
        code.block_in(level, block)[:] = codeword.take(code.interleaver)
        return codeword[: code.data_bits].copy()

    return threads.each(decode, range(code.blocks))

"""The practical inner code: multilevel coding, on the drift trellis. multistage.py is its decoder.

A word's bits are cut into levels L1, L2, ... By the chain rule, I(X; Y) = sum over i of I(Li; Y | L1 ... Li-1). So a
code for each level, decoded knowing the earlier ones, can use nearly all the information. Each pins the drift further.

A word has `symbols` symbols. A symbol is one bit, or else one run whose length a few bits choose from a table.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from repeatlab._util.bits import Array, Bits, from_numbers, shake_bits, shake_order, to_numbers
from repeatlab._util.jit import lean
from repeatlab.core.balance import Balance
from repeatlab.core.channels import Channel, RepeatChannel
from repeatlab.core.parts import Count, InnerPart, Part, Seed, Size, require
from repeatlab.core.sources import MarkovSource, Source, table_source
from repeatlab.core.trimming import Edges
from repeatlab.trellis.weights import cached_model

from ..levels.polar import CHECK, LISTS, Polar
from .multistage import Reading, append_bits

# A word is scrambled by the first of 2^bits sequences that makes it fit.
INDEX_BITS = 8  # runs must fit the length, as about half of all scramblings do
PLAIN_INDEX_BITS = 5  # plain bits need only be balanced, as nearly all are
_BYTES = from_numbers(np.arange(256), 8).reshape(256, 8)  # the bits of each index
# A word's first try prunes at QUICK_THRESHOLD over its symbols, counted as at least QUICK_SYMBOLS. Measured: that
# spoils under 1 frame in 100, which the second try then saves.
QUICK_THRESHOLD = 5e-3
QUICK_SYMBOLS = 5000
UNDETECTED = 2 * sum(LISTS) / 2**CHECK  # of the failures: in each of two tries, every candidate may pass the CRC

# Limits, which bound the memory that a code file can ask for.
MOST_SYMBOLS = 2**18
MAX_RUN = 4096
MOST_CELLS = 2**26
MOST_RUN_OUTPUT = 2**14
MOST_MATCHES = 2**27
OTHER_CELLS = 1000  # guess: cells per symbol that a pass may visit under another channel than the design's

Runs = tuple[int, ...] | None  # a table of run lengths; None stands for plain bits


def symbol_bits(runs: Runs) -> int:
    """The bits that choose a symbol."""
    return len(runs).bit_length() - 1 if runs else 1


def longest_word(channel: Channel, runs: Runs) -> float:
    """In bits, for which the detector's table of matches stays within its limit."""
    rows = 2 if runs else 3 * (cached_model(channel, None).weights.shape[1] - 1)
    return MOST_MATCHES / (rows * channel.mean)


@lru_cache(8)
def spread(symbols: int) -> Array:
    """Positions in bit-reversed order: every prefix is spread evenly over the word."""
    width = max(1, (symbols - 1).bit_length())
    digits = from_numbers(np.arange(2**width), width).reshape(-1, width)
    order = to_numbers(digits[:, ::-1], width).ravel()
    result: Array = order[order < symbols]
    return result


@lean
def _fill_runs(lengths: Array, word: Bits) -> None:
    start = np.uint64(0)
    for t in range(len(lengths)):
        stop = start + np.uint64(lengths[t])
        if t % 2 == 0:
            for i in range(start, stop):
                word[i] = 1
        start = stop


def lay_runs(lengths: Array) -> Bits:
    """Runs of these lengths, starting with ones."""
    word = np.zeros(lengths.sum(), np.uint8)
    _fill_runs(lengths, word)
    return word


class Level(Part, frozen=True, tag="Stage"):
    """The next bit of each of the symbols spread(...)[start:stop].

    A pilot is known to both sides. A polar level is one polar code, whose unfrozen bits `info` marks, in hexadecimal.
    An open level is left to the outer code. A `joined` level shares the previous level's pass of the detector.
    """

    role: Literal["pilot", "polar", "open"]
    start: Count
    stop: Size
    info: Annotated[str, Meta(pattern="^[0-9a-f]*$")] = ""
    joined: bool = False

    def __post_init__(self) -> None:
        require(self.start < self.stop, "a level is empty")
        if self.role == "polar":
            require(len(self.info) == (self.size + 7) // 8 * 2, "a level's info does not match its size")
            require(self.polar.payload_bits > 0, "a polar level has no room beside its CRC")

    @property
    def size(self) -> int:
        return self.stop - self.start

    @cached_property
    def polar(self) -> Polar:
        packed = np.frombuffer(bytes.fromhex(self.info), np.uint8)
        return Polar(np.unpackbits(packed, count=self.size))


class Placement(NamedTuple):
    """Where a level's bits go."""

    positions: Array  # of their symbols, shuffled, since neighbours in a word err together
    dither: Bits  # is added to them, so that pilots and frozen bits look uniform too


class Multilevel(InnerPart, frozen=True, tag="polar"):
    """Words of `symbols` symbols in exactly `length` bits. `stages` lists the levels, in the order of decoding."""

    symbols: Annotated[int, Meta(ge=1, le=MOST_SYMBOLS)]
    runs: tuple[Annotated[int, Meta(ge=1, le=MAX_RUN)], ...] | None  # the table of run lengths; None for plain bits
    length: Size
    stages: Annotated[tuple[Level, ...], Meta(max_length=128)]
    balance: Balance
    cells: Size  # the most that one pass may visit
    beam: Annotated[float, Meta(ge=1e-15, le=1e-4)]  # a pass's threshold: it drops cells below this share of a row
    seed: Seed

    undetected = UNDETECTED
    stands_alone = True
    allows_stray = True  # the trellis weighs all the places at which the word may start and end
    scrambles = True  # so to the designer, all payloads are alike

    def __post_init__(self) -> None:
        require(self.runs is None or len(self.runs) in (2, 4, 8, 16), "a run table must have 2, 4, 8 or 16 entries")
        require(self.symbols * min(self.runs or [1]) <= self.length, "the symbols cannot fit in the word's length")
        require(self.symbols * max(self.runs or [1]) <= 2**28, "the runs make a word too long")
        covered = np.zeros(self.symbols, np.int64)
        previous: Level | None = None
        for level in self.stages:
            require(level.stop <= self.symbols, "a level reaches past the word")
            if level.joined:
                starts_pass = previous and previous.role != "pilot" and not previous.joined
                disjoint = previous and previous.stop <= level.start
                require(starts_pass and disjoint, "a level cannot be joined to the one before it")
            if level.role == "polar" and previous:
                require(previous.role != "open", "a polar level follows an open one")
            covered[level.start : level.stop] += 1
            previous = level
        require((covered == self.symbol_bits).all(), "the levels do not cover each bit of each symbol once")

    def check(self, channel: Channel) -> None:
        """Refuse a channel whose trellis cannot be built, or would be too large."""
        require(self.runs is None or isinstance(channel, RepeatChannel), "run tables need a repeat channel")
        require(max(self.runs or [1]) * channel.mean <= MOST_RUN_OUTPUT, "a run becomes too many bits")
        require(self.length <= longest_word(channel, self.runs), "a received word is too long for the trellis")

    def work(self, channel: Channel) -> float:
        return self.cells * len(self.passes)

    def adapted(self, is_milder: bool) -> Self:
        """With room for another channel's wider trellis."""
        return replace(self, cells=max(self.cells, min(OTHER_CELLS * self.symbols, MOST_CELLS)))

    @property
    def source(self) -> Source:
        return table_source(self.runs) if self.runs else MarkovSource()

    @property
    def symbol_bits(self) -> int:
        return symbol_bits(self.runs)

    @property
    def index_bits(self) -> int:
        """The bits that tell the receiver which scrambling was used."""
        return INDEX_BITS if self.runs else PLAIN_INDEX_BITS

    @cached_property
    def payload_bits(self) -> int:
        """Bits that a word protects by itself."""
        return sum(level.polar.payload_bits for level in self.stages if level.role == "polar") - self.index_bits

    @property
    def open_levels(self) -> list[int]:
        """The indices of the levels that are left to an outer code, or are yet to get a code."""
        return [index for index, level in enumerate(self.stages) if level.role == "open"]

    @cached_property
    def open_sizes(self) -> tuple[int, ...]:
        return tuple(self.stages[index].size for index in self.open_levels)

    @cached_property
    def places(self) -> list[Placement]:
        """For each level."""
        places = []
        for index, level in enumerate(self.stages):
            positions = spread(self.symbols)[level.start : level.stop]
            shuffled = positions[shake_order(level.size, "order", self.seed, index)]
            places.append(Placement(shuffled.astype(np.uint32), shake_bits(level.size, "dither", self.seed, index)))
        return places

    @cached_property
    def passes(self) -> dict[int, tuple[Array, int]]:
        """For each level that starts a pass: the `wanted` and `count` of `Detector.llrs`."""
        passes = {}
        for index, level in enumerate(self.stages):
            if level.role == "pilot" or level.joined:
                continue
            positions = self.places[index].positions
            if index + 1 < len(self.stages) and self.stages[index + 1].joined:
                positions = np.concatenate([positions, self.places[index + 1].positions])
            wanted = np.full(self.symbols, -1, np.int32)
            wanted[positions] = np.arange(len(positions))
            passes[index] = wanted, len(positions)
        return passes

    def scrambler(self, index: int) -> Bits:
        """The sequence that is added to the payload and to the open levels."""
        return shake_bits(self.payload_bits + sum(self.open_sizes), "scramble", self.seed, index)

    def modulate(self, level_bits: list[Bits]) -> Bits | None:
        """The channel bits for these bits of each level, or None if they are unbalanced or too long."""
        values = np.zeros(self.symbols, np.uint8)
        for (positions, dither), bits in zip(self.places, level_bits, strict=True):
            append_bits(values, positions, bits, dither)
        word = values
        if self.runs:
            lengths = np.array(self.runs, np.int32).take(values)
            if lengths.sum() > self.length:
                return None
            word = lay_runs(lengths)
        return word if self.balance.holds(word) else None

    def pad(self, word: Bits) -> Bits:
        """Zeros up to the fixed length; to the receiver they are part of the buffer."""
        return np.concatenate([word, np.zeros(self.length - len(word), np.uint8)])

    def _encode_levels(self, data: Bits) -> list[Bits]:
        """Each level's bits. The levels take their parts of the data in turn."""
        level_bits = []
        for level in self.stages:
            if level.role == "pilot":
                level_bits.append(np.zeros(level.size, np.uint8))
            elif level.role == "polar":
                level_bits.append(level.polar.encode(data[: level.polar.payload_bits]))
                data = data[level.polar.payload_bits :]
            else:
                level_bits.append(data[: level.size])
                data = data[level.size :]
        return level_bits

    def _first_fit(self, payload: Bits) -> tuple[list[Bits], Bits]:
        """Guided scrambling: the levels' bits and the word, for the first index whose word is balanced and fits."""
        for index in range(2**self.index_bits):
            scrambled = payload ^ self.scrambler(index)
            level_bits = self._encode_levels(np.concatenate([_BYTES[index, -self.index_bits :], scrambled]))
            word = self.modulate(level_bits)
            if word is not None:
                return level_bits, word
        raise ValueError("no scrambling makes a word balanced and short enough: the code's design is unsound")

    def level_bits(self, payload: Bits) -> list[Bits]:
        """Each level's bits, in the word for this payload."""
        level_bits, _ = self._first_fit(payload)
        return level_bits

    def encode(self, payload: Bits) -> Bits:
        """The word for `payload_bits` protected bits, followed by the bits of the open levels."""
        _, word = self._first_fit(payload)
        return self.pad(word)

    def _readings(self, channel: Channel, segment: Bits, edges: Edges, thorough: bool) -> Iterator[Reading]:
        """Those that succeed, of a quick try and then a wider one, which has longer lists if it is `thorough`."""
        quick = max(self.beam, QUICK_THRESHOLD / max(self.symbols, QUICK_SYMBOLS))
        tries = [(quick, False), (self.beam, thorough)]
        for threshold, long_lists in tries[1:] if self.open_sizes else tries:  # open levels get no second try
            reading = Reading(self, channel, segment, edges, threshold)
            if reading.decode_polar_levels(long_lists):
                yield reading

    def read(self, channel: Channel, segment: Bits, edges: Edges) -> Reading | None:
        """Decode the polar levels of one received word; None if that fails."""
        return next(self._readings(channel, segment, edges, thorough=False), None)

    def guesses(self, channel: Channel, y: Bits, edges: Edges) -> Iterator[tuple[Bits, float]]:
        """For a code of one word, whose hash can tell a wrong guess."""
        return ((reading.payload, -math.inf) for reading in self._readings(channel, y, edges, thorough=True))

"""The practical inner code: multilevel coding with multistage decoding, on the drift trellis.

A word's bits are cut into stages S1, S2, ... By the chain rule I(X; Y) = sum over s of I(Ss; Y | S1 ... Ss-1), so a
code for each stage, decoded knowing the earlier ones, can use nearly all the information. Each pins the drift further.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from ...bits import Array, Bits, from_numbers, shake_bits, shake_order, to_numbers, to_text, trim
from ...channels import Channel, RepeatChannel
from ...channels.bursts import MemoryChannel
from ...support.jit import kernel
from ...trellis.deletions import DeletionTrellis
from ...trellis.forward_backward import Edges, Trellis, model
from ...trellis.hidden_state import StateTrellis
from ..parts import Count, Part, Seed, Size, require
from .balance import Balance
from .polar import CHECK, LISTS, Polar

INDEX_BITS = 8  # at most; a word is scrambled by the first of 2^8 sequences that makes it fit
QUICK_BEAM = 5e-3  # over the symbols. Measured: it spoils under 1 frame in 100, which the thorough try then saves
MAX_RUN = 4096
cached_model = lru_cache(32)(model)


def trellis_for(
    channel: Channel, runs: tuple[int, ...] | None, y: Bits, symbols: int, edges: Edges, cells: int, beam: float
) -> Trellis:
    """The trellis of one received word, of the kind that suits the channel."""
    if isinstance(channel, MemoryChannel):
        return StateTrellis(channel.model, cached_model(channel.fitted, None), y, symbols, edges, cells, beam)
    plain = runs is None and isinstance(channel, RepeatChannel) and channel.longest == 1
    return (DeletionTrellis if plain else Trellis)(cached_model(channel, runs), y, symbols, edges, cells, beam)


@lru_cache(8)
def spread(symbols: int) -> Array:
    """Positions in bit-reversed order: every prefix is spread evenly over the word."""
    width = max(1, (symbols - 1).bit_length())
    order = to_numbers(from_numbers(np.arange(2**width), width).reshape(-1, width)[:, ::-1], width).ravel()
    result: Array = order[order < symbols]
    return result


@kernel
def _extend(nodes: Bits, where: Array, bits: Bits, dither: Bits) -> None:
    for i in range(len(where)):
        nodes[where[i]] = 2 * nodes[where[i]] + (bits[i] ^ dither[i])


@kernel
def _unmasked(llrs: Array, mask: Bits) -> tuple[Array, Array]:
    """The first LLRs with their signs flipped by the mask, and a copy of the rest."""
    signed = np.empty(len(mask), np.float32)
    for i in range(len(mask)):
        signed[i] = -llrs[i] if mask[i] else llrs[i]
    return signed, llrs[len(mask) :].copy()


@kernel
def _lay_runs(lengths: Array) -> Bits:
    word, at = np.zeros(lengths.sum(), np.uint8), np.uint64(0)
    for t in range(len(lengths)):
        if t % 2 == 0:
            for i in range(at, at + np.uint64(lengths[t])):
                word[i] = 1
        at += np.uint64(lengths[t])
    return word


class Stage(Part, frozen=True):
    """The next bit of symbols spread(...)[start:stop].

    A pilot is known to both sides. A polar stage is one polar code, whose unfrozen leaves `info`
    lists in hexadecimal. An open stage is left to the outer code. A `joined` stage shares the
    previous stage's pass over the trellis.
    """

    role: Literal["pilot", "polar", "open"]
    start: Count
    stop: Size
    info: Annotated[str, Meta(pattern="^[0-9a-f]*$")] = ""
    joined: bool = False

    def __post_init__(self) -> None:
        require(self.start < self.stop, "a stage is empty")
        if self.role == "polar":
            require(len(self.info) == (self.size + 7) // 8 * 2, "a stage's info does not match its size")
            require(self.polar.payload_bits > 0, "a polar stage has no room beside its CRC")

    @property
    def size(self) -> int:
        return self.stop - self.start

    @cached_property
    def polar(self) -> Polar:
        return Polar(np.unpackbits(np.frombuffer(bytes.fromhex(self.info), np.uint8), count=self.size))


class Multistage(Part, frozen=True, tag="polar"):
    """Words of `symbols` symbols in exactly `length` bits. A symbol is a bit, or a run whose length is in `runs`."""

    symbols: Annotated[int, Meta(ge=1, le=2**18)]
    runs: tuple[Annotated[int, Meta(ge=1, le=MAX_RUN)], ...] | None
    length: Size
    stages: Annotated[tuple[Stage, ...], Meta(max_length=128)]
    balance: Balance
    cells: Size  # the most that one pass may visit
    beam: Annotated[float, Meta(ge=1e-15, le=1e-4)]
    seed: Seed

    undetected = sum(LISTS) / 2**CHECK  # at most this share of failed words pass the CRC

    def __post_init__(self) -> None:
        require(self.runs is None or len(self.runs) in (2, 4, 8, 16), "a run table must have 2, 4, 8 or 16 entries")
        require(self.symbols * min(self.runs or [1]) <= self.length, "the symbols cannot fit in the word's length")
        require(self.symbols * max(self.runs or [1]) <= 2**28, "the runs make a word too long")
        depth, previous = np.zeros(self.symbols, np.int64), None
        for stage in self.stages:
            require(stage.stop <= self.symbols, "a stage reaches past the word")
            require(
                not stage.joined
                or previous
                and previous.role != "pilot"
                and not previous.joined
                and previous.stop <= stage.start,
                "a stage cannot be joined to the one before it",
            )
            require(
                stage.role != "polar" or not previous or previous.role != "open", "a polar stage follows an open one"
            )
            depth[stage.start : stage.stop] += 1
            previous = stage
        require((depth == self.levels).all(), "the stages do not cover each bit of each symbol once")

    def check(self, channel: Channel) -> None:
        """Refuse a channel whose trellis cannot be built, or would be too large."""
        require(self.runs is None or isinstance(channel, RepeatChannel), "run tables need a repeat channel")
        require(max(self.runs or [1]) * channel.mean <= 2**14, "a run becomes too many bits")
        rows = 2 if self.runs else 3 * (cached_model(channel, None).weights.shape[1] - 1)
        require(self.length * channel.mean * rows <= 2**27, "a received word is too long for the trellis")

    @property
    def levels(self) -> int:
        return len(self.runs).bit_length() - 1 if self.runs else 1

    @property
    def index_bits(self) -> int:
        """Runs must fit the length, as about half of all scramblings do. Plain bits need only be balanced."""
        return INDEX_BITS if self.runs else 5

    @cached_property
    def payload_bits(self) -> int:
        """Bits that a word protects by itself."""
        return sum(stage.polar.payload_bits for stage in self.stages if stage.role == "polar") - self.index_bits

    @cached_property
    def open_sizes(self) -> tuple[int, ...]:
        return tuple(stage.size for stage in self.stages if stage.role == "open")

    @cached_property
    def places(self) -> list[tuple[Array, Bits]]:
        """Per stage, its positions in the word and its dither."""
        return [
            (
                spread(self.symbols)[stage.start : stage.stop][shake_order(stage.size, "order", self.seed, s)].astype(
                    np.uint32
                ),
                shake_bits(stage.size, "dither", self.seed, s),
            )
            for s, stage in enumerate(self.stages)
        ]

    @cached_property
    def passes(self) -> dict[int, tuple[Array, int]]:
        """Per stage that starts a pass: each symbol's index among the pass's LLRs (or -1), and their number."""
        result = {}
        for s, stage in enumerate(self.stages):
            if stage.role != "pilot" and not stage.joined:
                shared = s + 1 < len(self.stages) and self.stages[s + 1].joined
                where = np.concatenate([where for where, _ in self.places[s : s + 1 + shared]])
                wanted = np.full(self.symbols, -1, np.int32)
                wanted[where] = np.arange(len(where))
                result[s] = wanted, len(where)
        return result

    def scrambler(self, index: int) -> Bits:
        return shake_bits(self.payload_bits + sum(self.open_sizes), "scramble", self.seed, index)

    def modulate(self, words: list[Bits]) -> Bits | None:
        """The channel bits for these stage words, or None if they are unbalanced or too long."""
        nodes = np.zeros(self.symbols, np.uint8)
        for (where, dither), bits in zip(self.places, words, strict=True):
            _extend(nodes, where, bits, dither)
        word = nodes
        if self.runs:
            lengths = np.array(self.runs, np.int32).take(nodes)
            if lengths.sum() > self.length:
                return None
            word = _lay_runs(lengths)
        return word if self.balance.holds(word) else None

    def pad(self, word: Bits) -> Bits:
        """Zeros up to the fixed length; to the receiver they are part of the buffer."""
        return np.concatenate([word, np.zeros(self.length - len(word), np.uint8)])

    def _first_fit(self, payload: Bits) -> tuple[list[Bits], Bits]:
        """Guided scrambling: the stages' bits and the word, for the first index whose word is balanced and fits."""
        for index in range(2**self.index_bits):
            rest, words = np.concatenate([from_numbers(index, self.index_bits), payload ^ self.scrambler(index)]), []
            for stage in self.stages:
                if stage.role == "pilot":
                    words.append(np.zeros(stage.size, np.uint8))
                    continue
                taken = stage.polar.payload_bits if stage.role == "polar" else stage.size
                words.append(stage.polar.encode(rest[:taken]) if stage.role == "polar" else rest[:taken])
                rest = rest[taken:]
            if (word := self.modulate(words)) is not None:
                return words, word
        raise ValueError("no scrambling makes a word balanced and short enough: the code's design is unsound")

    def stage_bits(self, payload: Bits) -> list[Bits]:
        """Each stage's bits, in the word for this payload."""
        return self._first_fit(payload)[0]

    def encode(self, payload: Bits) -> Bits:
        """The word for `payload_bits` protected bits, followed by the bits of the open stages."""
        return self.pad(self._first_fit(payload)[1])

    def read(
        self, channel: Channel, piece: Bits, edges: Edges, beam: float = 0.0, thorough: bool = False
    ) -> "Reading | None":
        """Decode the polar stages of one received word; None if that fails. `beam` overrides the code's own."""
        reading, parts = Reading(self, channel, piece, edges, beam), []
        while reading.stage < len(self.stages) and self.stages[reading.stage].role == "polar":
            if (llrs := reading.llrs()) is None:
                return None
            polar = self.stages[reading.stage].polar
            found = polar.retry(llrs) if thorough else polar.decode(llrs)
            if found is None:
                return None
            parts.append(found[0])
            reading.learn(found[1])
        bits = np.concatenate(parts)
        scrambler = self.scrambler(int(to_text(bits[: self.index_bits]), 2))
        reading.payload = bits[self.index_bits :] ^ scrambler[: self.payload_bits]
        reading.scrambler = np.packbits(scrambler[self.payload_bits :])
        return reading

    def guesses(self, channel: Channel, y: Bits, edges: Edges) -> Iterator[Bits]:
        """For a code of one word: a quick try, and then a thorough one if the caller asks for more."""
        quick = max(self.beam, QUICK_BEAM / max(self.symbols, 5000))
        for beam, thorough in ((quick, False), (self.beam, True)):
            if reading := self.read(channel, y, edges, beam, thorough):
                yield reading.payload


class Reading:
    """A received word, partly decoded. Ask for the current stage's `llrs`, then `learn` its bits."""

    payload: Bits

    def __init__(self, inner: Multistage, channel: Channel, piece: Bits, edges: Edges, beam: float = 0.0) -> None:
        self.inner, self.stage, self.nodes = inner, 0, np.ones(inner.symbols, np.uint8)
        self.scrambler: Bits | None = None  # of the open stages, packed
        self.opened, self.spare = 0, np.zeros(0, np.float32)
        m, y = cached_model(channel, inner.runs), trim(piece) if edges.restore else piece
        mean = m.mean * inner.symbols
        foreign = 2 * edges.slack + sum(edges.stray)
        plausible = abs(len(y) - mean) <= mean / 4 + 8 * (m.variance * inner.symbols) ** 0.5 + foreign
        self.trellis = (
            trellis_for(channel, inner.runs, y, inner.symbols, edges, inner.cells, beam or inner.beam)
            if plausible
            else None
        )
        self._pass_pilots()

    @property
    def lattice(self) -> Trellis | None:
        """Another name for `trellis`."""
        return self.trellis

    def _pass_pilots(self) -> None:
        while self.stage < len(self.inner.stages) and self.inner.stages[self.stage].role == "pilot":
            where, dither = self.inner.places[self.stage]
            _extend(self.nodes, where, np.zeros_like(dither), dither)
            self.stage += 1
        if self.stage == len(self.inner.stages):
            self.trellis = None

    def _mask(self) -> Bits:
        dither = self.inner.places[self.stage][1]
        if self.scrambler is None:
            return dither
        skip, at = self.opened % 8, self.opened // 8
        return dither ^ np.unpackbits(self.scrambler[at:], count=skip + len(dither))[skip:]

    def llrs(self, picture: Array | None = None) -> Array | None:
        """The current stage's LLRs, or None once no path through the trellis fits."""
        stage = self.inner.stages[self.stage]
        if self.trellis is None:
            return None
        found = self.spare if stage.joined else self.trellis.llrs(self.nodes, *self.inner.passes[self.stage], picture)
        if found is None and self.trellis.widen():  # pruning may have lost the path
            found = self.trellis.llrs(self.nodes, *self.inner.passes[self.stage], picture)
        if found is None:
            self.trellis = None
            return None
        signed: Array
        signed, self.spare = _unmasked(found, self._mask())
        return signed

    def learn(self, bits: Bits) -> None:
        """Fix the current stage's bits, and move to the next stage."""
        _extend(self.nodes, self.inner.places[self.stage][0], bits, self._mask())
        self.opened += len(bits) if self.scrambler is not None else 0
        self.stage += 1
        self._pass_pilots()

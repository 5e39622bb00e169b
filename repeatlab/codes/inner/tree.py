"""The inner code for short messages: a random tree code. beam.py has its compiled encoder and decoder.

Each channel bit is a pseudo-random function of the message bits so far. There are no pilots and no levels, so all the
bits share one margin.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Annotated, NamedTuple, Self

import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from repeatlab._util.bits import Array, Bits, shake
from repeatlab._util.simd import LANES
from repeatlab.core.channels import Channel
from repeatlab.core.parts import Count, Guess, InnerPart, Seed, Size, require
from repeatlab.core.sources import MarkovSource
from repeatlab.core.trimming import Edges
from repeatlab.trellis.outputs import inverse_output_probabilities
from repeatlab.trellis.weights import edge_weights

from .beam import HALF, band_around, follow_path, search

TRIES = 4  # of a lone word,
BEAM_GROWTH = 8  # each with this many times the beam of the one before
LONGEST = 2**14  # a limit: channel bits
MOST_WORK = 2**31  # a limit: cells that one decode may visit
_USUAL_BEAM = 2**14  # the earlier tries are fractions of this beam, even if the last is wider
_RARE = 1e-7  # outputs of one bit that are rarer than this are ignored
_DEVIATIONS = 4.6  # the band reaches this far from the straight path; a path leaves it about once in 10^5


@lru_cache(8)
def output_lengths(channel: Channel) -> Array:
    """The distribution of a bit's output length, without its negligible tail."""
    lengths: Array = channel.lengths.mean(0)
    needed = int((np.cumsum(lengths[::-1]) > _RARE).sum())
    return lengths[: max(2, needed)]


def band_width(channel: Channel, length: int, stray: int = 0) -> int:
    """Cells in a row. The word's two ends are known, so its drift is a bridge, with half a walk's deviation."""
    reach = _DEVIATIONS * math.sqrt(length * channel.variance) / 2 + len(output_lengths(channel)) + 2 + stray
    return LANES * math.ceil(2 * reach / LANES)


def cells_per_path(channel: Channel, length: int, stray: int = 0) -> int:
    """The work of following one path from end to end."""
    return length * band_width(channel, length, stray) * len(output_lengths(channel))


class Finding(NamedTuple):
    """What one beam found."""

    payload: Bits
    doubt: float  # log2 of the odds that the message was dropped from the beam


class Tree(InnerPart, frozen=True, tag="tree"):
    """A word of `length` bits. Each of the first `head` carries a payload bit, and the last `tail` carry none.

    The other payload bits are spread evenly between. A bit differs from the one before it with probability
    change / 2^16. The decoder's last try keeps `beam` paths. It always names a payload, so a hash is its one check.
    """

    length: Annotated[int, Meta(ge=1, le=LONGEST)]
    payload_bits: Size
    head: Count
    tail: Count
    change: Annotated[int, Meta(ge=1, le=HALF)]
    beam: Annotated[int, Meta(ge=1, le=2**15)]
    seed: Seed

    file_version = 2
    reads_whole = stands_alone = True

    def __post_init__(self) -> None:
        require(self.head < self.payload_bits <= self.length - self.tail, "the payload does not fit the tree")
        require(self.payload_bits * self.beam <= 2**26, "the tree's beam needs too much memory")

    def check(self, channel: Channel) -> None:
        """Refuse a channel on which a decode would be too much work."""
        require(self.work(channel) <= MOST_WORK, "the tree's beam is too wide for this channel")

    @cached_property
    def carries(self) -> Array:
        """For each channel bit, 1 if the tree branches there."""
        past_head = np.arange(self.length + 1) - self.head
        body = self.length - self.tail - self.head
        evenly = -(-past_head * (self.payload_bits - self.head) // body)  # rounded up
        carried = self.head + np.where(past_head < 0, past_head, evenly)  # by the first t channel bits
        return np.diff(np.minimum(carried, self.payload_bits))

    @cached_property
    def source(self) -> MarkovSource:
        """The process that the codewords follow."""
        return MarkovSource([self.change / 2**16, 1 - self.change / 2**16])

    @cached_property
    def root(self) -> np.uint64:
        """The state in which every path starts."""
        return np.uint64(int.from_bytes(shake(8, "tree", self.seed)))

    def encode(self, payload: Bits) -> Bits:
        """The path's channel bits."""
        word = np.empty(self.length, np.uint8)
        follow_path(payload, self.carries, self.root, self.change, word)
        return word

    def work(self, channel: Channel) -> float:
        return self.beam * cells_per_path(channel, self.length)

    def adapted(self, is_milder: bool) -> Self:
        """A retry under a milder channel searches less."""
        return replace(self, beam=max(self.beam // BEAM_GROWTH, 1)) if is_milder else self

    def guesses(self, channel: Channel, y: Bits, edges: Edges | None = None) -> Iterator[Finding]:
        """The likeliest payload that each of ever wider beams finds, for the whole, untrimmed output.

        The caller stops at one that matches its hash, or is sure, so the effort follows the noise. If `edges`
        allows stray bits, this is a retry, and it makes one guess, with the whole beam: TRIES guesses and four retries
        are all that the hash pays for.
        """
        if edges and any(edges.stray):
            return self._searches(channel, y, Edges(stray=edges.stray), [self.beam])
        usual = min(self.beam, _USUAL_BEAM)
        narrower = [usual // BEAM_GROWTH**steps for steps in range(TRIES - 1, 0, -1)]
        return self._searches(channel, y, Edges(), [*narrower, self.beam])

    def _searches(self, channel: Channel, y: Bits, edges: Edges, beams: list[int]) -> Iterator[Finding]:
        """The payload that each beam finds, where `edges` says what may surround the word in y."""
        inverse_q = inverse_output_probabilities(self.source, channel, y)
        ends = edge_weights(y, inverse_q, edges)
        foreign = max(map(len, ends)) - 1  # the most bits at one end that may not be the word's
        lengths = output_lengths(channel)
        if len(y) > self.length * (len(lengths) - 1) + 2 * foreign:
            return
        width = band_width(channel, self.length, foreign)
        band = band_around(y, inverse_q, channel.steps, channel.weights, lengths, self.length, width, ends)
        widest = MOST_WORK // cells_per_path(channel, self.length, foreign)
        for beam in beams:
            payload, doubt = search(band, self.carries, self.root, self.change, max(min(beam, widest), 1))
            if payload is not None:
                yield Finding(payload, doubt)

    def read(self, channel: Channel, segment: Bits, edges: Edges) -> Guess | None:
        """The widest beam's payload, for use without a hash."""
        if edges.slack <= 1:  # the edges of a lone tree's ZeroBuffers(0, 1): it has no buffers, and is not trimmed
            edges = Edges()
        y = np.pad(edges.trimmed(segment), edges.restore)
        found = next(self._searches(channel, y, edges, [self.beam]), None)
        return None if found is None else Guess(found.payload)

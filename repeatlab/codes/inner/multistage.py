"""The multistage decoder of a multilevel word (multilevel.py).

In each stage, a pass of the detector gives the LLRs of one level, that level's code decodes them, and the detector is
told the result. Known bits pin the drift, so each pass is narrower than the one before, and its LLRs are surer.
"""

from typing import TYPE_CHECKING

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab._util.jit import lean
from repeatlab.core.channels import Channel, RepeatChannel
from repeatlab.core.trimming import Edges
from repeatlab.measured.bursts import MemoryChannel
from repeatlab.measured.hidden_state import StateTrellis
from repeatlab.trellis.deletions import DeletionTrellis
from repeatlab.trellis.detector import Detector
from repeatlab.trellis.forward_backward import Trellis
from repeatlab.trellis.weights import cached_model

if TYPE_CHECKING:
    from .multilevel import Multilevel

IMPLAUSIBLE_SHARE = 0.25  # a segment gets no pass if its length is off by more than this share,
IMPLAUSIBLE_DEVIATIONS = 8  # and so many standard deviations besides


@lean
def append_bits(nodes: Bits, positions: Array, bits: Bits, mask: Bits) -> None:
    """Move the symbols at these positions one step down their trees, by these bits plus the mask."""
    for i in range(len(positions)):
        nodes[positions[i]] = 2 * nodes[positions[i]] + (bits[i] ^ mask[i])


@lean
def _unmask(llrs: Array, mask: Bits) -> None:
    """Flip the signs of the first LLRs by the mask."""
    for i in range(len(mask)):
        llrs[i] = -llrs[i] if mask[i] else llrs[i]


def detector_for(
    channel: Channel, runs: tuple[int, ...] | None, y: Bits, symbols: int, edges: Edges, cells: int, threshold: float
) -> Detector:
    """The fastest detector for this channel. A pass may visit `cells` cells, and prunes at this share of a row."""
    if isinstance(channel, MemoryChannel):
        return StateTrellis(channel.model, cached_model(channel.fitted, None), y, symbols, edges, cells, threshold)
    only_deletes = isinstance(channel, RepeatChannel) and channel.longest == 1
    kind = DeletionTrellis if only_deletes and runs is None else Trellis
    return kind(cached_model(channel, runs), y, symbols, edges, cells, threshold)


class Reading:
    """A received word, partly decoded. Ask for the current level's `llrs`, then `learn` its bits."""

    payload: Bits  # once the polar levels are decoded

    def __init__(
        self, inner: "Multilevel", channel: Channel, segment: Bits, edges: Edges, threshold: float = 0.0
    ) -> None:
        self.inner = inner
        self.level = 0  # the index of the current one
        self.nodes = np.ones(inner.symbols, np.uint8)  # what is known of each symbol: see trellis/detector.py
        self.detector: Detector | None = None  # None if no path fits, or nothing is left to detect
        self._joined_llrs = np.zeros(0, np.float32)  # that the last pass gave for the next level
        self._scrambler: Bits | None = None  # for the open levels. It is packed, since all words are held at once
        self._scrambler_used = 0
        y = edges.trimmed(segment)
        model = cached_model(channel, inner.runs)
        expected = model.mean * inner.symbols
        deviation = (model.variance * inner.symbols) ** 0.5
        foreign = 2 * edges.slack + sum(edges.stray)
        if abs(len(y) - expected) <= IMPLAUSIBLE_SHARE * expected + IMPLAUSIBLE_DEVIATIONS * deviation + foreign:
            self.detector = detector_for(
                channel, inner.runs, y, inner.symbols, edges, inner.cells, threshold or inner.beam
            )
        self._learn_pilots()

    def _is_at(self, role: str) -> bool:
        """Whether there is a current level, and it has this role."""
        return self.level < len(self.inner.stages) and self.inner.stages[self.level].role == role

    def _learn_pilots(self) -> None:
        while self._is_at("pilot"):
            positions, dither = self.inner.places[self.level]
            append_bits(self.nodes, positions, np.zeros_like(dither), dither)
            self.level += 1
        if self.level == len(self.inner.stages):
            self.detector = None  # which frees its memory

    def _mask(self) -> Bits:
        """What the encoder added to the current level's codeword: its dither, and for an open level, the scrambler."""
        dither = self.inner.places[self.level].dither
        if self._scrambler is None:
            return dither
        byte, bit = divmod(self._scrambler_used, 8)
        return dither ^ np.unpackbits(self._scrambler[byte:], count=bit + len(dither))[bit:]

    def llrs(self, picture: Array | None = None) -> Array | None:
        """The LLRs of the current level's codeword, or None once no path through the trellis fits.

        A `joined` level shares the pass of the level before it, so its LLRs are already here. `picture`, if given, is
        filled with the posterior of the drift.
        """
        if self.detector is None:
            return None
        if self.inner.stages[self.level].joined:
            found: Array | None = self._joined_llrs
        else:
            wanted, count = self.inner.passes[self.level]
            found = self.detector.llrs(self.nodes, wanted, count, picture)
            if found is None and self.detector.widen():  # pruning may have lost the path
                found = self.detector.llrs(self.nodes, wanted, count, picture)
        if found is None:
            self.detector = None
            return None
        mask = self._mask()
        _unmask(found, mask)
        self._joined_llrs = found[len(mask) :].copy()
        return found[: len(mask)]

    def learn(self, codeword: Bits) -> None:
        """Fix the current level's bits, and move to the next level."""
        append_bits(self.nodes, self.inner.places[self.level].positions, codeword, self._mask())
        if self._scrambler is not None:
            self._scrambler_used += len(codeword)
        self.level += 1
        self._learn_pilots()

    def decode_polar_levels(self, thorough: bool) -> bool:
        """Decode up to the first open level, with longer lists if `thorough`. If that succeeds, `payload` is set."""
        inner = self.inner
        parts = []
        while self._is_at("polar"):
            llrs = self.llrs()
            if llrs is None:
                return False
            polar = inner.stages[self.level].polar
            found = polar.retry(llrs) if thorough else polar.decode(llrs)
            if found is None:
                return False
            data, codeword = found
            parts.append(data)
            self.learn(codeword)
        bits = np.concatenate(parts)
        index = int(np.packbits(bits[: inner.index_bits])[0]) >> (8 - inner.index_bits)
        scrambler = inner.scrambler(index)
        self.payload = bits[inner.index_bits :] ^ scrambler[: inner.payload_bits]
        self._scrambler = np.packbits(scrambler[inner.payload_bits :])
        return True

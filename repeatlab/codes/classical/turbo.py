"""An LDPC code's symbols laid out in a word, and the decoder that goes to and fro between the trellis and the checks.

Each symbol picks a short pattern, which is added to a known word at places of its own. A marker code's patterns are the
bits 0 and 1, and its markers are the places that no symbol covers. A watermark code's patterns are sparse, so the known
word shows through everywhere.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from repeatlab._util.bits import Array, Bits, from_numbers, shake_bits, shake_order, to_numbers
from repeatlab.core.channels import Channel
from repeatlab.trellis.posterior import ImpossibleError, block_likelihoods, posterior

from .ldpc import Ldpc, SymbolBeliefs

MOST_LENGTH = 2**15  # a limit: growing the graph takes quadratic time
ROUNDS = 40  # of the trellis, each followed by
SWEEPS = 2  # so many sweeps of belief propagation
_SURE = 1e-6  # the trellis is never told that a coded bit is surer than this
_LEAST_EVIDENCE = 1e-11
_TRIAL_BITS = 2**14  # that are simulated to judge a layout
_MOST_TRIAL_WORDS = 128
_HELP = 0, 0.25  # in those words, in turn, the receiver knows this share of the symbols: as at first, and later


class Layout(NamedTuple):
    """A word is `known`, with patterns[a] added at places[s] if symbol s has the value a."""

    known: Bits
    patterns: Bits
    places: Array

    @property
    def symbol_bits(self) -> int:
        return len(self.patterns).bit_length() - 1

    def word(self, symbols: Array) -> Bits:
        """The channel bits for these symbols."""
        word = self.known.copy()
        word[self.places] ^= self.patterns[symbols]
        return word

    def evidence(self, channel: Channel, y: Bits, beliefs: Array) -> Array:
        """[s, a]: P(y | symbol s is a), up to a factor. The other symbols' bits are taken to be independent."""
        added = np.clip(beliefs @ self.patterns / beliefs.sum(axis=1, keepdims=True), _SURE, 1 - _SURE)
        is_flipped = self.known[self.places] == 1
        prior = self.known.astype(float)
        prior[self.places] = np.where(is_flipped, 1 - added, added)
        if self.places.shape[1] == 1:
            llrs = posterior(channel, y, prior, extrinsic=True)[self.places]
            found = expit(np.where(is_flipped ^ self.patterns.T, -llrs, llrs))
        else:
            blocks = self.known[self.places][:, None] ^ self.patterns
            found = block_likelihoods(channel, y, prior, self.places[:, 0].copy(), blocks)
        best = np.maximum(found.max(axis=1, keepdims=True), 1e-300)  # a wrong prior can rule out every pattern
        return np.maximum(found / best, _LEAST_EVIDENCE)

    def information(self, channel: Channel, seed: int) -> float:
        """The bits that a word's evidence carries, by simulation. The best layout is taken to have the most."""
        rng = np.random.default_rng([seed, 1])
        count = len(self.places)
        losses = []
        words = min(_TRIAL_BITS / len(self.known), _MOST_TRIAL_WORDS)
        for share in _HELP * math.ceil(words / len(_HELP)):
            symbols = rng.integers(0, len(self.patterns), count)
            y = channel.transmit(self.word(symbols), rng)
            is_known = rng.random((count, 1)) < share
            beliefs = np.where(is_known, np.eye(len(self.patterns))[symbols], 1.0)
            evidence = self.evidence(channel, y, beliefs)
            losses.append(-np.log2(evidence[np.arange(count), symbols] / evidence.sum(axis=1)).sum())
        return count * self.symbol_bits - float(np.mean(losses))


def marked(length: int, marker: Bits, spacing: int, scrambled: bool) -> Layout:
    """Markers spread evenly, with about `spacing` coded bits between them. The word's ends need none.

    If they are `scrambled`, a pseudo-random half are complemented, so that a drift of one whole period does not fit.
    """
    count = round((length - spacing) / (spacing + len(marker)))
    count = min(max(count, 0), length // max(len(marker), 1))
    coded = length - count * len(marker)
    coded_before = np.arange(1, count + 1) * coded // (count + 1)
    covered = (coded_before + np.arange(count) * len(marker))[:, None] + np.arange(len(marker))
    known = np.zeros(length, np.uint8)
    known[covered] = marker ^ (shake_bits(count, "markers") * scrambled)[:, None]
    return Layout(known, np.array([[0], [1]], np.uint8), np.delete(np.arange(length), covered.ravel())[:, None])


def watermarked(watermark: Bits, symbol_bits: int, width: int) -> Layout:
    """Each symbol is one of the lightest patterns of `width` bits. Spare bits of the watermark are spread between."""
    lightest = sorted(range(2**width), key=int.bit_count)[: 2**symbol_bits]
    count = len(watermark) // width
    starts = np.arange(count) * len(watermark) // max(count, 1)
    return Layout(watermark, from_numbers(lightest, width).reshape(-1, width), starts[:, None] + np.arange(width))


def data_symbols(layout: Layout, message_bits: int) -> int:
    """The symbols that the message fills."""
    return math.ceil(message_bits / layout.symbol_bits)


class Turbo:
    """A data symbol lies in `edges` / 100 checks, on average. Saved codes depend on how these arguments make a word."""

    def __init__(self, layout: Layout, message_bits: int, edges: int, seed: int) -> None:
        self.message_bits = message_bits
        shuffled = layout.places[shake_order(len(layout.places), "places", seed)]  # neighbours in a word err together
        self.layout = layout._replace(places=shuffled)
        edges_so_far = edges * np.arange(data_symbols(layout, message_bits) + 1) // 100
        self.ldpc = Ldpc(len(shuffled), np.sort(np.diff(edges_so_far)), layout.symbol_bits, seed)

    def encode(self, message: Bits) -> Bits:
        """The word."""
        width = self.layout.symbol_bits
        symbols = to_numbers(np.pad(message, (0, -self.message_bits % width)), width)
        return self.layout.word(self.ldpc.encode(symbols))

    def decode(self, channel: Channel, y: Bits) -> Bits | None:
        """The message of the first codeword that is met, or None."""
        beliefs = SymbolBeliefs(self.ldpc)
        for _ in range(ROUNDS):
            try:
                evidence = self.layout.evidence(channel, y, beliefs.extrinsic)
            except ImpossibleError:
                return None
            for _ in range(SWEEPS):
                symbols = beliefs.sweep(evidence)
                if symbols is not None:
                    bits = from_numbers(symbols[: self.ldpc.data_symbols], self.layout.symbol_bits)
                    message, padding = np.split(bits, [self.message_bits])
                    return None if padding.any() else message
        return None

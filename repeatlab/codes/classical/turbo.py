"""An LDPC code in a layout, and the decoder that goes to and fro between the trellis and the checks."""

import math

import numpy as np

from repeatlab._util.bits import Bits, from_numbers, shake_order, to_numbers
from repeatlab.core.channels import Channel
from repeatlab.trellis.posterior import ImpossibleError

from .layouts import Layout
from .ldpc import Ldpc, SymbolBeliefs

MOST_LENGTH = 2**15  # a limit: growing the graph takes quadratic time
ROUNDS = 40  # of the trellis, each followed by
SWEEPS = 2  # so many sweeps of belief propagation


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

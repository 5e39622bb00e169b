"""A word whose levels are polar codes: measured once, and then sized for any failure rate."""

import math
from functools import partial

import numpy as np
from msgspec.structs import replace

from repeatlab.core.buffers import ZeroBuffers

from ...inner.multilevel import Multilevel
from ...levels.polar import CHECK
from ..request import Simulation, Stream
from .noise import level_noise
from .polar_level import polar_block, polar_level
from .sample import fewest_symbols, send_words, stretched, with_room
from .waterfall import margins

SAMPLE_SECONDS = 1.0  # guess: the modelled work of the sample, which is generous,
SAMPLE_WORDS = 5, 1000  # and the range of its words
PROBED = 2**16  # a word of more symbols may need all the cells that a pass may visit,
ROOM = 0.95  # and must stay within this share of them; its need varies by about 1%


class PolarWord:
    """The measurements of a layout's open levels. `noise` and `blocks` are by the level's index."""

    def __init__(
        self, simulation: Simulation, layout: Multilevel, buffers: ZeroBuffers, seconds: float, second_try: bool
    ) -> None:
        """A sample word takes these `seconds`. Only a code of one word has a `second_try`."""
        self.simulation = simulation
        self.layout = layout
        codable = [index for index in layout.open_levels if layout.stages[index].size > CHECK]
        self.noise = {index: level_noise(layout, index) for index in codable}
        self.cells = 0  # in the widest pass of the sample
        mostly_read = self._sample(buffers, simulation.afforded(np.clip(SAMPLE_SECONDS / seconds, *SAMPLE_WORDS)))
        self.has_room = layout.symbols <= PROBED or (mostly_read and self.cells <= ROOM * layout.cells)
        measured = codable if mostly_read and self.has_room else []
        self.blocks = {index: polar_block(simulation, self.noise[index], index, second_try) for index in measured}

    def _sample(self, buffers: ZeroBuffers, count: int) -> bool:
        """Fill `noise` and `cells`. Returns whether most words could be read; the test must judge the lost ones."""
        read = 0
        for done, sample in enumerate(send_words(self.simulation, self.layout, buffers, Stream.POLAR_SAMPLE, count)):
            self.simulation.say(f"measuring levels: word {done + 1} of {count}")
            if sample.llrs:
                read += 1
                self.cells = max(self.cells, sample.cells)
                for index, noise in self.noise.items():
                    noise.add(sample.llrs[index])
        return 2 * read > count

    def _unfrozen_bits(self, margin: dict[int, float], symbols: int) -> dict[int, int]:
        """For each level that has room beside its CRC, in a word of this size."""
        ratio = symbols / self.layout.symbols
        # Rounding may leave a level one bit short of its share.
        bits = {index: int(block.bits(margin[index], block.size * ratio - 1)) for index, block in self.blocks.items()}
        return {index: count for index, count in bits.items() if count > CHECK + 1}

    def _payload(self, margin: dict[int, float], symbols: int) -> int:
        return sum(count - CHECK for count in self._unfrozen_bits(margin, symbols).values()) - self.layout.index_bits

    def payload_bits(self, failure: float) -> int:
        """Those of `sized(failure)`, without the work of building it."""
        return self._payload(margins(self.blocks, failure), self.layout.symbols)

    def sized(self, failure: float, needed: int = 0) -> Multilevel | None:
        """The word that should fail this often, stretched to carry `needed` payload bits unless that is 0."""
        margin = margins(self.blocks, failure)
        payload = partial(self._payload, margin)
        symbols = fewest_symbols(self.layout, payload, needed) if needed else self.layout.symbols
        if payload(symbols) < max(needed, 1):
            return None
        bits = self._unfrozen_bits(margin, symbols)
        final = stretched(self.simulation, self.layout, symbols, kept=bits)
        levels = list(final.stages)
        for index, count in bits.items():
            levels[index] = polar_level(levels[index], self.noise[index], count)
        growth = max(symbols / self.layout.symbols, 1)
        return replace(with_room(final, math.ceil(self.cells * growth)), stages=tuple(levels))

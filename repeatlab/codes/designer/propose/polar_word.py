"""A word whose levels are polar codes: measured once, and then sized for any failure rate."""

import math
from functools import partial

import numpy as np
from msgspec.structs import replace

from repeatlab._util.bits import Array
from repeatlab.core.buffers import ZeroBuffers

from ...inner.multilevel import Level, Multilevel
from ...levels.polar import CHECK, LISTS, LONG_LIST, SHORT, Polar, last_list
from ..request import Simulation, Stream
from .noise import Noise, level_noise
from .reliability import reliability
from .sample import fewest_symbols, send_words, stretched, with_room
from .waterfall import Block, Prior, margins, measure

SAMPLE_BITS = 2**22  # guess: the coded bits of the sample,
SAMPLE_WORDS = 24, 1000  # and the range of its words
TRIAL_BITS = 2**21  # guess: the coded bits of a level's trials,
TRIALS = 40, 250  # and the range of their number
PRIOR = Prior(gap=0.12, scale=0.55, spread=0.3)
ORDERED_BY = 2**18  # guess: the LLRs from which a polar code's bits are ordered
TRIAL_LISTS = (1, 8, 32, LISTS[-1])  # a trial knows the right answer, so a list in between does no harm
PROBED = 2**16  # a word of more symbols may need all the cells that a pass may visit,
ROOM = 0.95  # and must stay within this share of them; its need varies by about 1%


def has_room(simulation: Simulation, layout: Multilevel, buffers: ZeroBuffers) -> bool:
    """Whether the first pass over this word stays clear of the most cells that a pass may visit."""
    if layout.symbols <= PROBED:
        return True
    probes = list(send_words(simulation, layout, buffers, Stream.POLAR_SAMPLE, 2))
    return all(0 < sample.cells <= ROOM * layout.cells for sample in probes)


def unfrozen(order: Array, count: int) -> Array:
    """A mask of the `count` best bits."""
    info = np.zeros(len(order), bool)
    info[order[:count]] = True
    return info


def _order(noise: Noise, size: int) -> Array:
    return reliability(noise.pool.ravel()[:ORDERED_BY], size)


def polar_level(level: Level, noise: Noise, bits: int) -> Level:
    """The level as the polar code with `bits` unfrozen bits that suits this noise."""
    info = unfrozen(_order(noise, level.size), bits)
    return replace(level, role="polar", info=np.packbits(info).tobytes().hex())


def measure_polar(noise: Noise, trials: int, rng: np.random.Generator, second_try: bool = False) -> Block:
    """The waterfall of a polar code on this noise. With a `second_try`, its decoder has longer lists."""
    size = noise.block_bits
    order = _order(noise, size)
    lists = (*TRIAL_LISTS, LONG_LIST) if second_try and size <= SHORT else TRIAL_LISTS
    failures = dict.fromkeys(lists, 0)

    def trial(wanted: float, llrs: Array, rng: np.random.Generator) -> tuple[float, bool]:
        bits = int(np.clip(round(wanted), CHECK + 1, size))
        polar = Polar(unfrozen(order, bits))
        payload = rng.integers(0, 2, polar.payload_bits, dtype=np.uint8)
        received = llrs * (1 - 2 * polar.encode(payload).astype(np.float32))
        for paths in lists:
            found = polar.decode(received, (paths,))
            if found and np.array_equal(found[0], payload):
                return bits, False
            failures[paths] += 1
        return bits, True

    block = measure(noise, trial, trials, PRIOR, rng)
    if second_try and size > SHORT:
        # A long code's last resort is too slow to try. But the trials show the power of the list's size by which the
        # failures fall, and that is 0 where the code itself is at fault, as on light channels.
        shorter, longer = lists[-2:]
        power = math.log((failures[shorter] + 1) / (failures[longer] + 1)) / math.log(longer / shorter)
        block.waterfall.threshold += block.waterfall.scale * power * math.log(last_list(size) / longer)
    return block


class PolarWord:
    """The measurements of a layout's open levels. `noise` and `blocks` are by the level's index."""

    def __init__(self, simulation: Simulation, layout: Multilevel, buffers: ZeroBuffers, second_try: bool) -> None:
        """Only a code of one word has a `second_try`."""
        self.simulation = simulation
        self.layout = layout
        codable = [index for index in layout.open_levels if layout.stages[index].size > CHECK]
        self.noise = {index: level_noise(layout, index) for index in codable}
        self.cells = 0  # in the widest pass of the sample
        mostly_read = self._sample(buffers)
        simulation.say(f"measuring the polar codes of a word of {layout.length} bits")
        largest_first = codable[::-1] if mostly_read else []  # that order keeps the threads busy to the end
        blocks = simulation.threads.each(partial(self._measure, second_try), largest_first)
        self.blocks = dict(zip(largest_first, blocks, strict=True))

    def _sample(self, buffers: ZeroBuffers) -> bool:
        """Fill `noise` and `cells`. Returns whether most words could be read; the test must judge the lost ones."""
        count = int(np.clip(SAMPLE_BITS // (self.layout.symbols * self.layout.symbol_bits), *SAMPLE_WORDS))
        read = 0
        for done, sample in enumerate(send_words(self.simulation, self.layout, buffers, Stream.POLAR_SAMPLE, count)):
            self.simulation.say(f"measuring levels: word {done + 1} of {count}")
            if sample.llrs:
                read += 1
                self.cells = max(self.cells, sample.cells)
                for index, noise in self.noise.items():
                    noise.add(sample.llrs[index])
        return 2 * read > count

    def _measure(self, second_try: bool, index: int) -> Block:
        # A short level gets more trials: they are cheap, and its margin is a larger part of it.
        cost = math.sqrt(self.noise[index].block_bits * self.layout.symbols * self.layout.symbol_bits)
        trials = int(np.clip(TRIAL_BITS / cost, *TRIALS))
        return measure_polar(self.noise[index], trials, self.simulation.rng(Stream.POLAR_TRIAL, index), second_try)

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

"""A word whose stages are polar codes: measured once, and then sized for any failure rate."""

import math
from bisect import bisect_left
from functools import partial

import numpy as np
from msgspec.structs import replace

from ..bits import Array
from ..codec.buffers import ZeroBuffers
from ..codec.inner.multistage import Multistage, Stage
from ..codec.inner.polar import CHECK, LISTS, LONG_LIST, SHORT, Polar, last_list
from .reliability import reliability
from .request import Bench, Stream
from .sample import send_words, stretched, with_room
from .waterfall import Block, Noise, Prior, margins, measure, stage_noise

# Guesses, for the work to spend: the coded bits of the sample, and of the trials; and the range of their number.
SAMPLE_BITS, SAMPLE_WORDS = 2**22, (24, 1000)
TRIAL_BITS, TRIALS = 2**21, (40, 250)
PRIOR = Prior(gap=0.12, scale=0.55, spread=0.3)
ORDERED_BY = 2**18  # guess: the LLRs from which the polar channels are ordered
TRIAL_LISTS = (1, 8, 32, LISTS[-1])  # a trial knows the right answer, so a list in between does no harm
MOST_SYMBOLS = 2**18  # a limit of the code file
PROBED, ROOM = 2**16, 0.95  # a word of more symbols may fill a pass; its cells vary by about 1%


def has_room(bench: Bench, layout: Multistage, buffers: ZeroBuffers) -> bool:
    """Whether the first pass over this word stays clear of the most cells that a pass may visit."""
    probes = send_words(bench, layout, buffers, Stream.POLAR_SAMPLE, 2) if layout.symbols > PROBED else ()
    return all(0 < sample.cells <= ROOM * layout.cells for sample in list(probes))


def unfrozen(order: Array, count: int) -> Array:
    """A mask of the `count` best polar channels."""
    info = np.zeros(len(order), bool)
    info[order[:count]] = True
    return info


def as_polar(stage: Stage, info: Array) -> Stage:
    """The stage as a polar code with these unfrozen channels."""
    return replace(stage, role="polar", info=np.packbits(info).tobytes().hex())


def polar_stage(stage: Stage, noise: Noise, bits: int) -> Stage:
    """The stage as the polar code of `bits` unfrozen channels that suits this noise."""
    return as_polar(stage, unfrozen(reliability(noise.pool.ravel()[:ORDERED_BY], stage.size), bits))


def measure_polar(noise: Noise, trials: int, rng: np.random.Generator, second_try: bool = False) -> Block:
    """The waterfall of a polar code on this noise."""
    size = noise.block_bits
    order = reliability(noise.pool.ravel()[:ORDERED_BY], size)
    lists = TRIAL_LISTS + (LONG_LIST,) if second_try and size <= SHORT else TRIAL_LISTS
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
        # A long code's last resort is too slow to try. But the trials show what each doubling of the list gains, and
        # that is nothing where the code itself is at fault, as on light channels.
        shorter, longer = lists[-2:]
        gain = math.log((failures[shorter] + 1) / (failures[longer] + 1)) / math.log(longer / shorter)
        block.waterfall.threshold += block.waterfall.scale * gain * math.log(last_list(size) / longer)
    return block


class PolarWord:
    """The measurements of a layout's open stages."""

    def __init__(self, bench: Bench, layout: Multistage, buffers: ZeroBuffers, second_try: bool) -> None:
        """Only a code of one word has a `second_try`, with longer lists."""
        self.bench, self.layout = bench, layout
        opens = [s for s, stage in enumerate(layout.stages) if stage.role == "open" and stage.size > CHECK]
        self.noise = {s: stage_noise(layout, s) for s in opens}
        coded = layout.symbols * layout.levels
        count = int(np.clip(SAMPLE_BITS // coded, *SAMPLE_WORDS))
        self.cells = found = 0
        for index, sample in enumerate(send_words(bench, layout, buffers, Stream.POLAR_SAMPLE, count)):
            bench.say(f"measuring stages: word {index + 1} of {count}")
            self.cells = max(self.cells, sample.cells)
            found += bool(sample.llrs)  # words that are lost are left for the test to judge
            for s in opens if sample.llrs else ():
                self.noise[s].add(sample.llrs[s])
        bench.say(f"measuring the polar codes of a word of {layout.length} bits")
        largest_first = opens[::-1] if 2 * found > count else []
        blocks = bench.threads.each(partial(self._measure, second_try), largest_first)
        self.blocks = dict(zip(largest_first, blocks, strict=True))

    def _measure(self, second_try: bool, s: int) -> Block:
        # A short stage gets more trials: they are cheap, and its margin is a larger part of it.
        weight = math.sqrt(self.noise[s].block_bits * self.layout.symbols * self.layout.levels)
        trials = int(np.clip(TRIAL_BITS / weight, *TRIALS))
        return measure_polar(self.noise[s], trials, self.bench.rng(Stream.POLAR_TRIAL, s), second_try)

    def sized(self, failure: float, needed: int = 0) -> Multistage | None:
        """The word that should fail this often, stretched to carry `needed` payload bits unless that is 0."""
        margin = margins(self.blocks, failure)

        def unfrozen_bits(symbols: int) -> dict[int, int]:
            """For the stages that are worth a code, in a word of this size."""
            ratio = symbols / self.layout.symbols
            bits = {s: int(block.bits(margin[s], block.size * ratio - 1)) for s, block in self.blocks.items()}
            return {s: count for s, count in bits.items() if count > CHECK + 1}

        def payload(symbols: int) -> int:
            return sum(count - CHECK for count in unfrozen_bits(symbols).values()) - self.layout.index_bits

        symbols = self.layout.symbols
        if needed:
            sizes = range(symbols // 2 + 1, min(3 * symbols, MOST_SYMBOLS) + 1)
            symbols = sizes[min(bisect_left(sizes, needed, key=payload), len(sizes) - 1)]
        if payload(symbols) < max(needed, 1):
            return None
        bits = unfrozen_bits(symbols)
        final = stretched(self.bench, self.layout, symbols, bits)
        stages = tuple(
            polar_stage(stage, self.noise[s], bits[s]) if s in bits else stage for s, stage in enumerate(final.stages)
        )
        growth = max(symbols / self.layout.symbols, 1)
        return replace(with_room(final, math.ceil(self.cells * growth)), stages=stages)

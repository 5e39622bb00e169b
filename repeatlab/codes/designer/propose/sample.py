"""Laying out a word, and sending sample words to a decoder that is told each level before the next, as if by a genie.

A *layout* is a multilevel word whose levels have no codes yet: they are all pilots, or open.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Container, Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from repeatlab._util.bits import Array, Bits
from repeatlab.core.balance import Balance, worst_weight
from repeatlab.core.buffers import ZeroBuffers
from repeatlab.core.channels import Channel

from ...inner.multilevel import MOST_CELLS, MOST_SYMBOLS, Level, Multilevel, Runs
from ...inner.multistage import Reading
from ..model.modulation import mean_run
from ..request import Simulation, Stream

ROOMY_CELLS = 3000  # guess: cells per symbol that a pass may visit, until its real need is measured
SPARE_CELLS = 64  # guess: and those that it gets then, beyond twice its need
LAYOUT_WORDS = 24  # guess: if of so many scramblings
MUST_FIT = 7  # so many fit, one of a word's 256 is all but sure to
MOST_DITHERS = 64  # that are tried for a layout
STRETCH_ROOM = 0.75  # of a limit on its length, that a layout may take before it is sized
MOST_DRAWS = 1000  # of a word that fits


class Sample(NamedTuple):
    """One word, read with a genie."""

    llrs: dict[int, Array]  # by level, signed so that positive is right; empty if the word was lost
    cells: int  # in its widest pass


def random_word(layout: Multilevel, rng: np.random.Generator) -> tuple[list[Bits], Bits]:
    """Uniform bits for each level, which fit as a scrambled message's do; and their channel bits."""
    for _ in range(MOST_DRAWS):
        level_bits = [rng.integers(0, 2, level.size, dtype=np.uint8) for level in layout.stages]
        for level, bits in zip(layout.stages, level_bits, strict=True):
            if level.role == "pilot":
                bits[:] = 0
        word = layout.modulate(level_bits)
        if word is not None:
            return level_bits, word
    raise ValueError("hardly any word of this layout is balanced and short enough")


def balance_window(channel: Channel, buffers: ZeroBuffers) -> int:
    """The sent bits within which a word must be balanced: as many as a buffer has."""
    return math.ceil(2 * buffers.window / channel.mean)


def lay_out(
    simulation: Simulation, runs: Runs, symbols: int, levels: tuple[Level, ...], window: int, threshold: float
) -> Multilevel:
    """A word whose length about half of all scramblings fit, and whose balance nearly all of them pass."""
    roomy = Multilevel(
        symbols=symbols,
        runs=runs,
        length=symbols * max(runs or [1]),
        stages=levels,
        balance=Balance(1, 0),  # which every word has
        cells=min(ROOMY_CELLS * symbols, MOST_CELLS),
        beam=threshold,
        seed=simulation.seed,
    )
    rng = simulation.rng(Stream.LAYOUT)
    length = math.ceil(symbols * mean_run(runs))
    last_zeros = runs[-1] // 2 if runs else 0  # room for a final run of zeros, at half the longest, which samples lose
    # The seed gives the dither, which fixes the pilots' runs. Find one that does not make the words too long. About
    # half do; if none did, the encoder would say so in the test.
    for _ in range(MOST_DITHERS):
        words = [np.trim_zeros(random_word(roomy, rng)[1], "b") for _ in range(LAYOUT_WORDS)]
        if sum(len(word) <= length - last_zeros for word in words) >= MUST_FIT:
            break
        roomy = replace(roomy, seed=int(rng.integers(2**31)))
    # Ask for the balance that all the samples but one have, in a window that is long enough for that to be any.
    window = min(window, length)
    while True:
        least = sorted(worst_weight(word, window) for word in words)[1]
        if least > 0 or window >= length:
            return replace(roomy, length=length, balance=Balance(window, least))
        window = min(2 * window, length)


def resized(layout: Multilevel, symbols: int) -> tuple[Level, ...]:
    """The same levels, for a word of another size."""
    return tuple(
        replace(level, start=level.start * symbols // layout.symbols, stop=level.stop * symbols // layout.symbols)
        for level in layout.stages
    )


def stretched(simulation: Simulation, layout: Multilevel, symbols: int, kept: Container[int]) -> Multilevel:
    """The same layout in a word of this size. Its open levels become pilots, unless they are among those `kept`."""
    levels = tuple(
        level if index in kept else replace(level, role="pilot", joined=False)
        for index, level in enumerate(resized(layout, symbols))
    )
    return lay_out(simulation, layout.runs, symbols, levels, layout.balance.window, layout.beam)


def fewest_symbols(layout: Multilevel, carried: Callable[[int], int], needed: int) -> int:
    """The size at which `carried(symbols)` reaches `needed`. The measurements hold from half to thrice the layout's."""
    sizes = range(layout.symbols // 2 + 1, min(3 * layout.symbols, MOST_SYMBOLS) + 1)
    first_enough = bisect_left(sizes, needed, key=carried)
    return sizes[min(first_enough, len(sizes) - 1)]


def with_room(layout: Multilevel, cells: int) -> Multilevel:
    """Allow a pass twice the most cells that were seen, and a few more."""
    return replace(layout, cells=min(2 * cells + SPARE_CELLS * layout.symbols, MOST_CELLS))


def read_with_genie(reading: Reading, level_bits: list[Bits], passes: int | None = None) -> Sample:
    """Read every level, or only so many, being told the earlier ones."""
    signed: dict[int, Array] = {}
    cells = 0
    while reading.level < len(level_bits) and len(signed) != passes:
        truth = level_bits[reading.level]
        llrs = reading.llrs()
        if llrs is None or reading.detector is None:
            return Sample({}, 0)
        signed[reading.level] = llrs * (1 - 2 * truth.astype(np.float32))
        cells = max(cells, reading.detector.cells)
        reading.learn(truth)
    return Sample(signed, cells)


def send_word(
    channel: Channel, layout: Multilevel, buffers: ZeroBuffers, rng: np.random.Generator, passes: int | None = None
) -> Sample:
    """Send a random word between buffers, find it again, and read it with a genie."""
    level_bits, word = random_word(layout, rng)
    y = channel.transmit(np.concatenate([buffers.pattern(), layout.pad(word), buffers.pattern()]), rng)
    spans = buffers.split(channel, y, layout.length, 3)
    start, stop = max(spans, key=lambda span: span[1] - span[0], default=(0, 0))
    return read_with_genie(Reading(layout, channel, y[start:stop], buffers.edges(channel)), level_bits, passes)


def send_words(
    simulation: Simulation, layout: Multilevel, buffers: ZeroBuffers, label: int, count: int, passes: int | None = None
) -> Iterator[Sample]:
    """`send_word`, on all threads, with random numbers of its own for each word."""

    def send(index: int) -> Sample:
        return send_word(simulation.channel, layout, buffers, simulation.rng(label, layout.symbols, index), passes)

    return simulation.threads.map(send, range(count))

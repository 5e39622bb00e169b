"""Laying out a word, and sending sample words to a decoder that is told each stage before the next."""

import math
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ..bits import Array, Bits
from ..channels import Channel
from ..codec.buffers import ZeroBuffers
from ..codec.inner.balance import Balance, worst_weight
from ..codec.inner.multistage import Multistage, Reading, Stage
from .degrees import doubt
from .modulation import Runs, mean_run
from .request import Bench, Stream

WIDEST = 3000  # guess: cells per symbol that a pass may visit, until its real need is measured
LAYOUT_WORDS, MUST_FIT = 24, 7  # guess: if 7 of 24 scramblings fit, one of a word's 256 is all but sure to


class Sample(NamedTuple):
    """One word, read by a decoder that is told each stage before the next."""

    llrs: dict[int, Array]  # by stage, signed so that positive is right; empty if the word was lost
    cells: int  # in its widest pass

    @property
    def information(self) -> float:
        """In bits, over all stages."""
        return sum(float((1 - doubt(signed)).sum()) for signed in self.llrs.values())


def random_word(layout: Multistage, rng: np.random.Generator) -> tuple[list[Bits], Bits]:
    """Uniform stage words that fit, as a scrambled message gives them, and their channel bits."""
    for _ in range(1000):
        words = [rng.integers(0, 2, stage.size, dtype=np.uint8) * (stage.role != "pilot") for stage in layout.stages]
        if (x := layout.modulate(words)) is not None:
            return words, x
    raise ValueError("hardly any word of this layout is balanced and short enough")


def lay_out(bench: Bench, runs: Runs, symbols: int, stages: tuple[Stage, ...], window: int, beam: float) -> Multistage:
    """A word whose length about half of all scramblings fit, and whose balance nearly all of them pass."""
    roomy = Multistage(
        symbols, runs, symbols * max(runs or [1]), stages, Balance(1, 0), min(2**26, WIDEST * symbols), beam, bench.seed
    )
    rng = bench.rng(Stream.LAYOUT)
    length = math.ceil(symbols * mean_run(runs))
    for _ in range(64):  # the pilots' runs are fixed, so pick a dither that leaves the mean length as it should be
        samples = [np.trim_zeros(random_word(roomy, rng)[1], "b") for _ in range(LAYOUT_WORDS)]
        if sum(len(x) <= length - (runs or (0,))[-1] // 2 for x in samples) >= MUST_FIT:
            break
        roomy = replace(roomy, seed=int(rng.integers(2**31)))
    window = min(window, length)
    while (least := sorted(worst_weight(x, window) for x in samples)[1]) == 0 and window < length:
        window = min(2 * window, length)
    return replace(roomy, length=length, balance=Balance(window, least))


def resized(layout: Multistage, symbols: int) -> tuple[Stage, ...]:
    """The same stages, for a word of another size."""
    return tuple(
        replace(stage, start=stage.start * symbols // layout.symbols, stop=stage.stop * symbols // layout.symbols)
        for stage in layout.stages
    )


def stretched(bench: Bench, layout: Multistage, symbols: int, kept: Container[int]) -> Multistage:
    """The same layout in a word of this size. Its open stages become pilots, unless they are among those `kept`."""
    stages = tuple(
        stage if s in kept else replace(stage, role="pilot", joined=False)
        for s, stage in enumerate(resized(layout, symbols))
    )
    return lay_out(bench, layout.runs, symbols, stages, layout.balance.window, layout.beam)


def read_with_genie(reading: Reading, words: list[Bits], passes: int | None = None) -> Sample:
    """Read every stage, or only so many, being told the earlier ones."""
    llrs: dict[int, Array] = {}
    cells = 0
    while (s := reading.stage) < len(words) and len(llrs) != passes:
        found = reading.llrs()
        if found is None or reading.trellis is None:
            return Sample({}, 0)
        llrs[s], cells = found * (1 - 2 * words[s].astype(np.float32)), max(cells, reading.trellis.cells)
        reading.learn(words[s])
    return Sample(llrs, cells)


def send_word(
    channel: Channel, layout: Multistage, buffers: ZeroBuffers, rng: np.random.Generator, passes: int | None = None
) -> Sample:
    """Send a random word between buffers, find it again, and read it with a genie."""
    words, x = random_word(layout, rng)
    y = channel.transmit(np.concatenate([buffers.pattern(), layout.pad(x), buffers.pattern()]), rng)
    start, stop = max(buffers.split(channel, y, layout.length, 3), key=lambda span: span[1] - span[0], default=(0, 0))
    return read_with_genie(Reading(layout, channel, y[start:stop], buffers.edges(channel)), words, passes)


def send_words(
    bench: Bench, layout: Multistage, buffers: ZeroBuffers, label: int, count: int, passes: int | None = None
) -> Iterator[Sample]:
    """`send_word`, on all threads, with random numbers of its own for each word."""

    def send(index: int) -> Sample:
        return send_word(bench.channel, layout, buffers, bench.rng(label, layout.symbols, index), passes)

    return bench.threads.map(send, range(count))


def with_room(layout: Multistage, cells: int) -> Multistage:
    """Allow a pass twice the most that was seen."""
    return replace(layout, cells=min(2 * cells + 64 * layout.symbols, 2**26))

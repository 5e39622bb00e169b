"""Sizing a word's polar stages by sending words until enough in a row decode."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ..bits import Array, Bits
from ..channels import Channel
from ..codec.buffers import ZeroBuffers
from ..codec.inner.balance import Balance, worst_weight
from ..codec.inner.multistage import Multistage, Reading, Stage
from ..codec.inner.polar import CHECK, Polar
from .degrees import doubt
from .modulation import Runs, mean_run
from .reliability import reliability
from .request import Bench, Stream

RISK = 0.025  # a choice: the limit on a streak takes half the usual 5%, as a calibration has several tries at one
WIDEST = 3000  # guess: cells per symbol that a pass may visit, until its real need is measured
LAYOUT_WORDS, MUST_FIT = 24, 7  # guess: if 7 of 24 scramblings fit, one of a word's 256 is all but sure to
SAMPLE_SYMBOLS, SAMPLE_WORDS = 2**18, (24, 200)  # guesses: the sample that orders each stage's polar channels
FIRST_BACKOFF = 6  # guess: a stage starts this many steps below its information; a step is half a deviation


class Sample(NamedTuple):
    """One word, read by a decoder that is told each stage before the next."""

    llrs: dict[int, Array]  # by stage, signed so that positive is right; empty if the word was lost
    cells: int  # in its widest pass

    @property
    def information(self) -> float:
        """In bits, over all stages."""
        return sum(float((1 - doubt(signed)).sum()) for signed in self.llrs.values())


def streak_for(loss: float) -> int:
    """The successes in a row that put the failure probability below `loss`."""
    return math.ceil(math.log(RISK) / math.log1p(-loss))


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


def stretched(bench: Bench, layout: Multistage, symbols: int) -> Multistage:
    """The same stages, in a word of another size."""
    stages = tuple(
        replace(stage, start=stage.start * symbols // layout.symbols, stop=stage.stop * symbols // layout.symbols)
        for stage in layout.stages
    )
    return lay_out(bench, layout.runs, symbols, stages, layout.balance.window, layout.beam)


def read_with_genie(reading: Reading, words: list[Bits]) -> Sample:
    """Read every stage, being told the earlier ones."""
    llrs, cells = {}, 0
    while (s := reading.stage) < len(words):
        found = reading.llrs()
        if found is None or reading.trellis is None:
            return Sample({}, 0)
        llrs[s], cells = found * (1 - 2 * words[s].astype(np.float32)), max(cells, reading.trellis.cells)
        reading.learn(words[s])
    return Sample(llrs, cells)


def send_word(channel: Channel, layout: Multistage, buffers: ZeroBuffers, rng: np.random.Generator) -> Sample:
    """Send a random word between buffers, find it again, and read it with a genie."""
    words, x = random_word(layout, rng)
    y = channel.transmit(np.concatenate([buffers.pattern(), layout.pad(x), buffers.pattern()]), rng)
    start, stop = max(buffers.split(channel, y, layout.length, 3), key=lambda span: span[1] - span[0], default=(0, 0))
    return read_with_genie(Reading(layout, channel, y[start:stop], buffers.edges(channel)), words)


def send_words(bench: Bench, layout: Multistage, buffers: ZeroBuffers, label: int, count: int) -> Iterator[Sample]:
    """`send_word`, on all threads, with random numbers of its own for each word."""

    def send(index: int) -> Sample:
        return send_word(bench.channel, layout, buffers, bench.rng(label, layout.symbols, index))

    return bench.threads.map(send, range(count))


def with_room(layout: Multistage, cells: int) -> Multistage:
    """Allow a pass twice the most that was seen."""
    return replace(layout, cells=min(2 * cells + 64 * layout.symbols, 2**26))


def unfrozen(order: Array, count: int) -> Array:
    """A mask of the `count` best polar channels."""
    info = np.zeros(len(order), bool)
    info[order[:count]] = True
    return info


def as_polar(stage: Stage, info: Array) -> Stage:
    """The stage as a polar code with these unfrozen channels."""
    return replace(stage, role="polar", info=np.packbits(info).tobytes().hex())


def decodes(polar: Polar, signed: Array, rng: np.random.Generator, retry: bool = False) -> bool:
    """Whether a random codeword survives this noise, on the second try at the latest if `retry`."""
    payload = rng.integers(0, 2, polar.payload_bits, dtype=np.uint8)
    found = polar.decode(llrs := signed * (1 - 2 * polar.encode(payload).astype(np.float32)))
    if retry and not (found and np.array_equal(found[0], payload)):
        found = polar.retry(llrs)
    return found is not None and np.array_equal(found[0], payload)


def calibrate_polar(
    bench: Bench, layout: Multistage, buffers: ZeroBuffers, streak: int, floor: int
) -> Multistage | None:
    """Shrink each stage that fails until `streak` fresh words in a row decode.

    Returns None as soon as fewer than `floor` payload bits are left, or if words keep getting lost.
    """
    samples = [
        s
        for s in send_words(
            bench, layout, buffers, Stream.POLAR_SAMPLE, int(np.clip(SAMPLE_SYMBOLS // layout.symbols, *SAMPLE_WORDS))
        )
        if s.llrs
    ]
    if not samples:
        return None
    layout = with_room(layout, max(sample.cells for sample in samples))
    pools = {s: np.concatenate([sample.llrs[s] for sample in samples]) for s in samples[0].llrs}
    orders = {s: reliability(pool, layout.stages[s].size) for s, pool in pools.items()}
    information = {s: float(np.clip(1 - doubt(pool).mean(), 0, 0.999)) for s, pool in pools.items()}
    steps = {s: math.ceil(0.5 * math.sqrt(len(orders[s]) * i * (1 - i)) + 1e-9) for s, i in information.items()}
    sizes = {s: int(len(orders[s]) * information[s]) - FIRST_BACKOFF * steps[s] for s in pools}

    def current() -> Multistage:
        return replace(
            layout,
            stages=tuple(
                as_polar(stage, unfrozen(orders[s], sizes[s]))
                if sizes.get(s, 0) > CHECK
                else replace(stage, role="pilot")
                for s, stage in enumerate(layout.stages)
            ),
        )

    def trial(inner: Multistage, index: int) -> dict[int, Array] | None:
        """The stages that failed, with their LLRs; None if the word was lost."""
        rng = bench.rng(Stream.POLAR_TRIAL, layout.symbols, index)
        llrs = send_word(bench.channel, inner, buffers, rng).llrs
        return (
            {s: signed for s, signed in llrs.items() if not decodes(inner.stages[s].polar, signed, rng)}
            if llrs
            else None
        )

    sent, rng = 0, bench.rng(Stream.POLAR_SHRINK)
    while (inner := current()).payload_bits >= floor and sent < 12 * streak + 1000:
        run = 0
        for failed in bench.threads.map(partial(trial, inner), range(sent, sent + streak)):
            if run % 64 == 0:
                bench.say(f"testing words of {inner.length} bits: {run} of {streak} in a row")
            if failed != {}:
                break
            run += 1
        else:
            return inner
        sent += run + 1
        for s, signed in (failed or {}).items():
            early = 3 * sent < streak  # a late failure is an outlier: step away from it, but do not chase it
            sizes[s] -= steps[s] if early else max(steps[s], min(2 * steps[s], 16))
            while early and sizes[s] > CHECK and not decodes(Polar(unfrozen(orders[s], sizes[s])), signed, rng):
                sizes[s] -= steps[s]
    return None

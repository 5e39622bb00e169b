"""Codes for long messages: a few long words, with an LDPC code for each stage across all of them.

Long words make the headers and buffers so cheap that they can be made all but safe. No margin is then kept for lost
words, and only the stages' own noise is left to pay for.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.inner.multistage import Multistage
from ..codec.inner.polar import CHECK
from ..codec.outer.spanning import Spanning, StageCode
from ..codec.parts import MAX_WORDS
from ..support.checks import MAX_CHANNEL_BITS
from ..trellis.forward_backward import BEAM
from .acceptance import Proposal
from .ldpc_stage import LdpcStage, is_worth_coding
from .modulation import mean_run
from .polar_word import MOST_SYMBOLS, measure_polar, polar_stage
from .prediction import size_buffers
from .request import SYNC_BITS, Request, Stream
from .sample import Sample, lay_out, resized, send_words, stretched, with_room
from .schedule import HEADER, Schedule, best_schedule, block_count, spanning_worth
from .survey import Survey
from .waterfall import margins, stage_noise

LONGEST = 2**17  # guess: symbols in a word, halved for each further level. Longer words would outgrow the cache
MOST_RECEIVED = 2**21  # a limit: bits in a received word, which bounds a pass's memory
SHORTEST = 4096  # guess: symbols in all, below which no LDPC block is long enough
LOWEST_FAILURE = 1e-6  # a limit: below it, error floors that the waterfalls leave out could matter
LOST_SHARE = 0.1  # a choice: of the failure target, for all the words' buffers and headers together
FIRMER, MOST_FIRMER = 1.6, 6  # guesses: a header that is not safe gets this much more information, so many times
HEADER_WORDS, HEADER_TRIALS = 24, 120  # guesses: the work to spend on measuring it
PLAIN_BEAM = 1e-9  # it keeps the path for plain bits; runs take more passes, and need BEAM
SAMPLE_CODES = 16  # guess: the sample is this many codewords,
LEAST_SAMPLE, MOST_SAMPLE = 2**22, 2**24  # but at least so many coded bits, and at most so many symbols
TRIAL_BITS, TRIALS = 2**23, (12, 100)  # guesses: the coded bits of all trials, and the range of each stage's number


class LongWords:
    """Such a code, for one choice of symbols: planned at first, and measured by `propose`."""

    firmer = 0  # the header's information is HEADER times this power of FIRMER

    def __init__(self, ask: Request, survey: Survey, rate: float) -> None:
        self.ask, self.survey, self.runs, self.channel = ask, survey, survey.runs, ask.bench.channel
        total = (ask.length or ask.bits / (0.85 * rate)) / mean_run(self.runs)
        for _ in range(3):  # the schedule and the size depend on each other
            self._shape(total)
            if not self.schedule.bits:
                break
            total = total if ask.length else self.symbols * ask.bits / self.schedule.bits
        self._shape(total)

    def _shape(self, total: float) -> None:
        """Share `total` symbols among the words, and plan their stages."""
        ask, stretch, self.total = self.ask, mean_run(self.runs), total
        longest = min(2 * LONGEST / len(self.runs or "01"), MOST_RECEIVED / stretch / max(self.channel.mean, 1))
        self.words = 1 if total <= longest else 2 * math.ceil(total / longest / 2)  # even, for two threads
        self.loss = LOST_SHARE * ask.planned / self.words
        buffers = size_buffers(self.channel, self.runs, int(total / self.words) + 1, self.loss / 2)
        self.buffers: ZeroBuffers = buffers if self.words > 1 else replace(buffers, length=0)
        room = (ask.length + self.buffers.length) // self.words - self.buffers.length
        self.symbols = int(room / stretch if ask.length else total / self.words)
        self.schedule = Schedule((), 0.0, 0.0, 0.0)
        if self.symbols * self.words >= SHORTEST and self.words <= MAX_WORDS // 2 and ask.failure >= LOWEST_FAILURE:
            firm = FIRMER ** (self.firmer + (self.words > 1))
            header, worth = (firm * HEADER[0], firm * HEADER[1]), spanning_worth(self.words, ask.planned)
            self.schedule = best_schedule(self.channel, self.survey, self.symbols, worth, header, words=self.words)

    def _lay_out(self) -> Multistage:
        window = math.ceil(2 * self.buffers.window / self.channel.mean)
        beam = PLAIN_BEAM if self.channel.independent and not self.runs else BEAM
        return lay_out(self.ask.bench, self.runs, self.symbols, self.schedule.stages, window, beam)

    def _header_bits(self, layout: Multistage) -> int:
        """The first open stage is a polar code, for the scrambling index and the synchronisation symbol."""
        return layout.index_bits + SYNC_BITS * (self.words > 1) + CHECK

    def header_is_safe(self, layout: Multistage) -> bool:
        """Whether its waterfall keeps the header within its share of the lost words."""
        bench, head = self.ask.bench, _opens(layout)[0]
        bench.say("measuring the words' headers")
        noise = stage_noise(layout, head)
        for sample in send_words(bench, layout, self.buffers, Stream.HEADER, HEADER_WORDS, passes=1):
            if not sample.llrs:
                return False
            noise.add(sample.llrs[head])
        block = measure_polar(noise, HEADER_TRIALS, bench.rng(Stream.HEADER))
        return block.waterfall.failure(self._header_bits(layout), block.losses) <= self.loss

    def sample(self, layout: Multistage) -> Iterator[Sample]:
        """Words to measure the stages on."""
        symbols = np.clip(SAMPLE_CODES * self.words * self.symbols, LEAST_SAMPLE / layout.levels, MOST_SAMPLE)
        count = math.ceil(symbols / self.symbols)
        for index, sample in enumerate(send_words(self.ask.bench, layout, self.buffers, Stream.STAGE_SAMPLE, count)):
            self.ask.bench.say(f"measuring stages: word {index + 1} of {count}")
            yield sample

    def propose(self) -> Proposal | None:
        """Make the header safe, and measure the other stages."""
        self.layout = self._lay_out()
        while not self.header_is_safe(self.layout):
            self.firmer += 1
            self._shape(self.total)
            if self.firmer > MOST_FIRMER or not self.schedule.bits:
                return None
            self.layout = self._lay_out()
        self.head, *others = _opens(self.layout)
        self.blocks = {s: block_count(self.layout.stages[s].size * self.words) for s in others}
        self.noise = {s: stage_noise(self.layout, s, self.words, self.blocks[s]) for s in others}
        self.noise[self.head] = stage_noise(self.layout, self.head)
        self.cells = 0
        for sample in self.sample(self.layout):
            self.cells = max(self.cells, sample.cells)
            for s, llrs in sample.llrs.items():
                self.noise[s].add(llrs)
        if not self.cells:
            return None
        self.stages: dict[int, LdpcStage] = {}
        return Proposal(self.sized, self.words * self.schedule.word_seconds(self.channel, self.runs, ldpc=True))

    def measure(self, losses: dict[int, float]) -> dict[int, LdpcStage]:
        """The LDPC codes of the stages that are worth one: at these losses, or where that is 0, on unlucky blocks."""
        bench = self.ask.bench
        bench.say(f"measuring the stage codes of {self.words} word(s) of {self.layout.length} bits")
        coded = [s for s, loss in losses.items() if is_worth_coding(self.noise[s], loss or self.noise[s].losses.mean)]
        coded.sort(key=lambda s: -self.noise[s].block_bits)
        trials = int(np.clip(TRIAL_BITS / (1 + sum(self.noise[s].block_bits for s in coded)), *TRIALS))

        def measured(s: int) -> LdpcStage:
            return LdpcStage(self.noise[s], trials, bench.rng(Stream.LDPC, s), losses[s])

        return dict(sorted(zip(coded, bench.threads.each(measured, coded), strict=True)))

    def margins(self, failure: float) -> dict[int, float]:
        """For each stage that is coded, the margin at which the whole code fails this often."""
        self.stages = self.stages or self.measure(dict.fromkeys(self.blocks, 0.0))
        return margins({s: stage.block for s, stage in self.stages.items()}, failure, self.blocks)

    def sized(self, failure: float) -> Design | None:
        """The code that should fail this often, with its words stretched until the message fits."""
        ask, planned, margin = self.ask, self.layout, self.margins(failure)
        seeds = ask.bench.rng(Stream.GRAPHS, round(-8 * math.log2(failure))).integers(2**31, size=len(planned.stages))

        def codes_for(symbols: int) -> dict[int, StageCode]:
            stages = resized(planned, symbols)
            codes = {s: self.stages[s].code(stages[s].size * self.words, margin[s], int(seeds[s])) for s in margin}
            return {s: code for s, code in codes.items() if code}

        def carried(symbols: int) -> int:
            return sum(code.data_bits * code.blocks for code in codes_for(symbols).values())

        symbols = planned.symbols
        if ask.bits:
            sizes = range(symbols // 2 + 1, min(3 * symbols, MOST_SYMBOLS) + 1)
            symbols = sizes[min(bisect_left(sizes, ask.bits, key=carried), len(sizes) - 1)]
        if carried(symbols) < max(ask.bits, 1) or self.words * symbols * mean_run(self.runs) > MAX_CHANNEL_BITS:
            return None
        codes = codes_for(symbols)
        layout = stretched(ask.bench, planned, symbols, {self.head, *codes})
        stages = list(layout.stages)
        stages[self.head] = polar_stage(layout.stages[self.head], self.noise[self.head], self._header_bits(layout))
        cells = math.ceil(self.cells * symbols / planned.symbols)
        inner = replace(with_room(layout, cells), stages=tuple(stages))
        return ask.finish(
            inner, Spanning(self.words, tuple(codes.values())), self.buffers, SYNC_BITS * (self.words > 1)
        )


def _opens(layout: Multistage) -> list[int]:
    return [s for s, stage in enumerate(layout.stages) if stage.role == "open"]

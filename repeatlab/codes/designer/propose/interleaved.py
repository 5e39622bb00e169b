"""Codes for long messages: a few long words, with an LDPC code for each level across all of them.

Long words make the headers and buffers so cheap that they can be made all but safe. No margin is then kept for lost
words, and only the levels' own noise is left to pay for.
"""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from repeatlab._util.checks import MAX_CHANNEL_BITS
from repeatlab.core.buffers import ZeroBuffers
from repeatlab.core.parts import MAX_WORDS
from repeatlab.trellis.band import THRESHOLD

from ...codefile import Design
from ...inner.multilevel import Multilevel, longest_word, symbol_bits
from ...interleaved import InterleavedLdpc, LevelCode
from ...levels.polar import CHECK
from ..model.modulation import mean_run
from ..model.profile import Profile
from ..model.schedule import HEADER, Schedule, best_schedule, block_count, interleaved_payload
from ..request import SYNC_BITS, Proposal, Request, Stream
from ..tails import size_buffers
from .ldpc_level import LdpcLevel, can_be_coded
from .noise import level_noise
from .polar_level import polar_block, polar_level
from .sample import (
    STRETCH_ROOM,
    Sample,
    balance_window,
    fewest_symbols,
    lay_out,
    resized,
    send_words,
    stretched,
    with_room,
)
from .waterfall import margins

LONGEST = 2**17  # guess: symbols in a word, halved for each further bit of a symbol. More would outgrow the cache
MOST_RECEIVED = 2**21  # a limit: bits in a received word, which bounds a pass's memory
SHORTEST = 4096  # guess: symbols in all, below which no LDPC block is long enough
ROUGH_SHARE = 0.85  # guess: of the information rate, for the code's size before it has a schedule
RESHAPINGS = 3  # the schedule and the size depend on each other, and agree after so many rounds
LOWEST_LDPC_FAILURE = 1e-6  # a limit: below it, error floors that the waterfalls leave out could matter
LOST_SHARE = 0.1  # a choice: of the planned failure rate, for all the words' headers; their buffers get half as much
HEADER_GROWTH = 1.6  # guess: a header that is not safe gets this much more information,
MOST_GROWTHS = 6  # at most so many times
HEADER_WORDS = 24  # guess: its sample
PLAIN_THRESHOLD = 1e-9  # it keeps the path for plain bits; runs take more passes, and need THRESHOLD
SAMPLE_CODES = 6  # guess: the sample is this many codewords,
LEAST_SAMPLE, MOST_SAMPLE = 2**21, 2**24  # but at least so many coded bits, and at most so many symbols
TRIAL_BITS = 2**22  # guess: the coded bits of all trials
TRIALS = 12, 100  # guess: the range of each level's trials
DRAFT_TRIALS = 3  # the fewest for a draft


class LongWords:
    """Such a code, for one choice of symbols. It is planned at first, and measured by `propose`.

    The plan is `words` words of `symbols` symbols, with their `buffers` and `schedule`. The measurements are by the
    index of a level in the `layout`: its `noise`, its number of LDPC `blocks`, and the `ldpc` code's waterfall.
    """

    header_growths = 0  # the header's information is HEADER times this power of HEADER_GROWTH, and one more for a label

    def __init__(self, request: Request, profile: Profile, rate: float) -> None:
        """`rate` is the symbols' information rate."""
        self.request = request
        self.simulation = request.simulation
        self.channel = request.channel
        self.profile = profile
        self.runs = profile.runs
        self.total_symbols = (request.length or request.data_bits / (ROUGH_SHARE * rate)) / mean_run(self.runs)
        self._plan()
        for _ in range(RESHAPINGS if request.data_bits else 0):
            if self.schedule.bits:
                self.total_symbols = self.symbols * request.data_bits / self.schedule.bits
                self._plan()

    def _plan(self) -> None:
        """Share the symbols among the words, and choose their levels. A schedule of 0 bits means that none will do."""
        request = self.request
        total = self.total_symbols
        run = mean_run(self.runs)
        longest = min(LONGEST / 2 ** (symbol_bits(self.runs) - 1), MOST_RECEIVED / run / max(self.channel.mean, 1))
        longest = min(longest, STRETCH_ROOM * longest_word(self.channel, self.runs) / run)
        self.words = 1 if total <= longest else 2 * math.ceil(total / longest / 2)  # even, for two threads
        self.word_risk = LOST_SHARE * request.planned / self.words
        buffers = size_buffers(self.channel, self.runs, int(total / self.words) + 1, self.word_risk / 2)
        self.buffers: ZeroBuffers = buffers if self.words > 1 else replace(buffers, length=0)
        self.sync_bits = SYNC_BITS if self.words > 1 else 0
        if request.length:
            word_bits = (request.length + self.buffers.length) // self.words - self.buffers.length
            self.symbols = int(word_bits / run)
        else:
            self.symbols = int(total / self.words)
        self.schedule = Schedule((), 0.0, 0.0, 0.0)
        if self.symbols * self.words < SHORTEST or self.words > MAX_WORDS // 2 or request.failure < LOWEST_LDPC_FAILURE:
            return
        growths = self.header_growths + (1 if self.sync_bits else 0)
        header = HEADER_GROWTH**growths * HEADER[0], HEADER_GROWTH**growths * HEADER[1]
        payload = interleaved_payload(self.words, request.planned)
        self.schedule = best_schedule(self.channel, self.profile, self.symbols, payload, header, words=self.words)

    def _lay_out(self) -> Multilevel:
        threshold = PLAIN_THRESHOLD if self.channel.independent and not self.runs else THRESHOLD
        window = balance_window(self.channel, self.buffers)
        return lay_out(self.simulation, self.runs, self.symbols, self.schedule.levels, window, threshold)

    def _header_bits(self, layout: Multilevel) -> int:
        """The first open level is a polar code, for the scrambling index and the synchronisation symbol."""
        return layout.index_bits + self.sync_bits + CHECK

    def header_is_safe(self, layout: Multilevel) -> bool:
        """Whether its waterfall keeps the header within its share of the lost words."""
        self.simulation.say("measuring the words' headers")
        header = layout.open_levels[0]
        noise = level_noise(layout, header)
        count = self.simulation.afforded(HEADER_WORDS)
        for sample in send_words(self.simulation, layout, self.buffers, Stream.HEADER, count, passes=1):
            if not sample.llrs:
                return False
            noise.add(sample.llrs[header])
        block = polar_block(self.simulation, noise, header, second_try=False)
        return block.waterfall.failure(self._header_bits(layout), block.losses) <= self.word_risk

    def sample(self, layout: Multilevel) -> Iterator[Sample]:
        """Words to measure the levels on."""
        symbols = np.clip(SAMPLE_CODES * self.words * self.symbols, LEAST_SAMPLE / layout.symbol_bits, MOST_SAMPLE)
        count = self.simulation.afforded(math.ceil(symbols / self.symbols) * self.simulation.effort)  # each is slow
        for done, sample in enumerate(send_words(self.simulation, layout, self.buffers, Stream.LEVEL_SAMPLE, count)):
            self.simulation.say(f"measuring levels: word {done + 1} of {count}")
            yield sample

    def propose(self) -> Proposal | None:
        """Make the header safe, and sample the noise of the other levels."""
        self.layout = self._lay_out()
        while not self.header_is_safe(self.layout):
            self.header_growths += 1
            self._plan()
            if self.header_growths > MOST_GROWTHS or not self.schedule.bits:
                return None
            self.layout = self._lay_out()
        self.header, *others = self.layout.open_levels
        self.blocks = {index: block_count(self.layout.stages[index].size * self.words) for index in others}
        self.noise = {index: level_noise(self.layout, index, self.words, self.blocks[index]) for index in others}
        self.noise[self.header] = level_noise(self.layout, self.header)
        self.cells = 0  # in the widest pass of the sample
        for sample in self.sample(self.layout):
            self.cells = max(self.cells, sample.cells)
            for index, llrs in sample.llrs.items():
                self.noise[index].add(llrs)
        if not self.cells:  # every word was lost
            return None
        self.ldpc: dict[int, LdpcLevel] = {}
        return Proposal(self.sized, self.words * self.schedule.word_seconds(self.channel, self.runs, ldpc=True))

    def measure(self, losses: dict[int, float]) -> dict[int, LdpcLevel]:
        """The LDPC codes of the levels that can have one: at these losses, or where that is 0, on the noise's tail."""
        self.simulation.say(f"measuring the level codes of {self.words} word(s) of {self.layout.length} bits")
        noise = self.noise
        coded = [
            index for index, loss in losses.items() if can_be_coded(noise[index], loss or noise[index].losses.mean)
        ]
        coded.sort(key=lambda index: -noise[index].block_bits)  # that order keeps the threads busy to the end
        bits_per_round = sum(noise[index].block_bits for index in coded)
        trials = self.simulation.afforded(np.clip(TRIAL_BITS / (1 + bits_per_round), *TRIALS), DRAFT_TRIALS)

        def measured(index: int) -> LdpcLevel:
            rng = self.simulation.rng(Stream.LDPC, index)
            return LdpcLevel(noise[index], trials, rng, losses[index], self.simulation.effort < 1)

        by_index = dict(zip(coded, self.simulation.threads.each(measured, coded), strict=True))
        return {index: by_index[index] for index in sorted(coded)}

    def margins(self, failure: float) -> dict[int, float]:
        """For each level that is coded, the margin at which the whole code fails this often."""
        if not self.ldpc:
            self.ldpc = self.measure(dict.fromkeys(self.blocks, 0.0))
        return margins({index: level.block for index, level in self.ldpc.items()}, failure, self.blocks)

    def sized(self, failure: float) -> Design | None:
        """The code that should fail this often, with its words stretched until the message fits."""
        needed = self.request.data_bits
        margin = self.margins(failure)
        # Each aim gets graphs of its own, so that a rejected code's replacement does not inherit a bad one.
        aim_label = round(-8 * math.log2(failure))  # a whole number that differs between any two aims of one request
        seeds = self.simulation.rng(Stream.GRAPHS, aim_label).integers(2**31, size=len(self.layout.stages))

        def codes_for(symbols: int) -> dict[int, LevelCode]:
            levels = resized(self.layout, symbols)
            codes = {
                index: self.ldpc[index].code(levels[index].size * self.words, margin[index], int(seeds[index]))
                for index in margin
            }
            return {index: code for index, code in codes.items() if code}

        def carried(symbols: int) -> int:
            return sum(code.data_bits * code.blocks for code in codes_for(symbols).values())

        symbols = fewest_symbols(self.layout, carried, needed) if needed else self.layout.symbols
        if carried(symbols) < max(needed, 1) or self.words * symbols * mean_run(self.runs) > MAX_CHANNEL_BITS:
            return None
        codes = codes_for(symbols)
        final = stretched(self.simulation, self.layout, symbols, kept={self.header, *codes})
        levels = list(final.stages)
        levels[self.header] = polar_level(levels[self.header], self.noise[self.header], self._header_bits(final))
        cells = math.ceil(self.cells * symbols / self.layout.symbols)
        inner = replace(with_room(final, cells), stages=tuple(levels))
        outer = InterleavedLdpc(self.words, tuple(codes.values()))
        return self.request.finish(inner, outer, self.buffers, self.sync_bits)

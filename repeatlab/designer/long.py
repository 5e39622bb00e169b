"""Codes for long messages: a few long words, with an LDPC code for each stage across all of them.

Long words make the headers and buffers so cheap that they can be made all but safe. No margin is then kept for lost
words, and only the stages' own noise is left to pay for.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from msgspec.structs import replace

from ..bits import Array
from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.inner.multistage import Multistage, Stage
from ..codec.inner.polar import CHECK
from ..codec.outer.spanning import Spanning
from ..codec.parts import MAX_WORDS
from ..trellis.forward_backward import BEAM
from .calibrate import Sample, as_polar, decodes, lay_out, send_words, stretched, unfrozen, with_room
from .degrees import doubt
from .modulation import mean_run
from .prediction import size_buffers, upper_limit
from .reliability import reliability
from .request import Request, Stream
from .schedule import HEADER, Schedule, best_schedule, spanning_worth
from .survey import Survey
from .thresholds import SYNC_BITS, Measured, fit_stage, predict, set_thresholds

LONGEST = 2**17  # guess: symbols in a word, halved for each further level. Longer words would outgrow the cache
MOST_RECEIVED = 2**21  # a limit: bits in a received word, which bounds a pass's memory
SHORTEST = 4096  # guess: symbols in all, below which no LDPC block is long enough
LOWEST_FAILURE = 1e-6  # a limit: below it, error floors that the prediction leaves out could matter
LOST_SHARE = 0.05  # a choice: of the failure target, for all the words' buffers, headers and pruning together
FIRM_HEADER = 1.6  # guess: a header gets this much more information if there are several, and thrice over for bursts
MOST_FIRMER = 4  # guess: further factors of it to try, if a header fails in the sample
PLAIN_BEAM = 1e-9  # measured on sample words: it keeps the path for plain bits; runs take more passes, and need BEAM
SAMPLE_CODES, SAMPLE_SYMBOLS = 16, (2**20, 2**25)  # guesses: the sample is this many codewords, within this range
STRETCH = 4096  # guess: symbols over which a stage's luck is taken to be independent of its neighbours'
POOL = 2**20  # guess: LLRs kept for each stage


class LongWords:
    """Sizes such a code for one choice of symbols."""

    def __init__(self, ask: Request, survey: Survey, rate: float) -> None:
        self.ask, self.survey, self.runs, self.channel = ask, survey, survey.runs, ask.bench.channel
        total = (ask.length or ask.bits / (0.85 * rate)) / mean_run(self.runs)
        for _ in range(3):  # the schedule and the size depend on each other
            self._shape(total)
            if not self.schedule.bits:
                break
            total = total if ask.length else self.symbols * ask.bits / self.schedule.bits
        self._shape(total)

    def _shape(self, total: float, firmer: int = 0) -> None:
        """Share `total` symbols among the words, and plan their stages."""
        ask, stretch, self.total = self.ask, mean_run(self.runs), total
        longest = min(2 * LONGEST / len(self.runs or "01"), MOST_RECEIVED / stretch / max(self.channel.mean, 1))
        self.words = 1 if total <= longest else 2 * math.ceil(total / longest / 2)  # even, for two threads
        self.loss = LOST_SHARE * ask.failure / self.words
        buffers = size_buffers(self.channel, self.runs, int(total / self.words) + 1, self.loss / 2)
        self.buffers: ZeroBuffers = buffers if self.words > 1 else replace(buffers, length=0)
        room = (ask.length + self.buffers.length) // self.words - self.buffers.length
        self.symbols = int(room / stretch if ask.length else total / self.words)
        self.schedule = Schedule((), 0.0, 0.0, 0.0)
        if self.symbols * self.words >= SHORTEST and self.words <= MAX_WORDS // 2 and ask.failure >= LOWEST_FAILURE:
            firm = FIRM_HEADER ** (firmer + (self.words > 1) + 3 * (not self.channel.independent))
            firm *= max(1.0, math.log(ask.failure) / math.log(1e-3))
            header, worth = (firm * HEADER[0], firm * HEADER[1]), spanning_worth(self.words, ask.failure)
            self.schedule = best_schedule(self.channel, self.survey, self.symbols, worth, header, words=self.words)

    def _with_header(self, layout: Multistage, llrs: Array, cells: float) -> Multistage:
        """The first open stage becomes a polar code for the scrambling index and the synchronisation symbol."""
        stages, head = list(layout.stages), _opens(layout)[0]
        bits = layout.index_bits + SYNC_BITS * (self.words > 1) + CHECK
        stages[head] = as_polar(stages[head], unfrozen(reliability(llrs, stages[head].size), bits))
        return replace(with_room(layout, math.ceil(cells * layout.symbols)), stages=tuple(stages))

    def sample(self, layout: Multistage) -> Iterator[Sample]:
        """Words to measure the stages on."""
        count = math.ceil(np.clip(SAMPLE_CODES * self.words * self.symbols, *SAMPLE_SYMBOLS) / self.symbols)
        for index, sample in enumerate(send_words(self.ask.bench, layout, self.buffers, Stream.STAGE_SAMPLE, count)):
            self.ask.bench.say(f"measuring stages: word {index + 1} of {count}")
            yield sample

    def thresholds(self, stages: list[Measured], loss: float, symbols: int) -> list[float]:
        """The information at which each stage's code must decode, in words of this size that are lost this often."""
        return set_thresholds(stages, self.words, loss, self.ask.failure)

    def failure(self, stages: list[Measured], thresholds: list[float], loss: float) -> float:
        """The predicted failure probability, with these stages coded."""
        return predict(stages, thresholds, self.words, loss)

    def _measure(self, layout: Multistage) -> tuple[dict[int, Measured], Array, float, float]:
        """The open stages after the header; the header's LLRs; the most cells per symbol; a word's chance of loss."""
        bench, (head, *others) = self.ask.bench, _opens(layout)
        parts = max(1, self.symbols // STRETCH)
        where = {s: layout.places[s][0].astype(np.int64) * parts // self.symbols for s in others}
        pools: dict[int, list[Array]] = {s: [] for s in (head, *others)}
        means: dict[int, list[Array]] = {s: [] for s in others}
        cells = count = 0
        for llrs, visited in self.sample(layout):
            cells, count = max(cells, visited), count + 1
            for s, signed in llrs.items():
                pools[s] += [signed] * (s == head or len(pools[s]) * len(signed) < POOL)
                if s != head:
                    means[s].append(np.bincount(where[s], 1 - doubt(signed), parts) * parts / len(signed))
        if (kept := len(pools[head])) < max(count / 2, 2):
            return {}, np.zeros(0), 0.0, 1.0
        header = self._with_header(layout, np.concatenate(pools[head]), 0).stages[head].polar
        lost = count - sum(decodes(header, signed, bench.rng(Stream.HEADER_TRIAL)) for signed in pools[head])
        measured = {}
        for s in others:
            pool, spread = np.concatenate(pools.pop(s)), float(np.var(means[s], ddof=1)) / parts
            measured[s] = Measured(
                layout.stages[s].size, pool, float(np.mean(means[s])), float(doubt(pool).var()), spread, kept
            )
        return (
            measured,
            np.concatenate(pools[head]),
            cells / self.symbols,
            upper_limit(lost, count) if lost else self.loss,
        )

    def build(self, firmer: int = 0) -> Design | None:
        """Measure the stages once. Then fit their codes, and stretch the words until the message fits."""
        ask, window = self.ask, math.ceil(2 * self.buffers.window / self.channel.mean)
        beam = PLAIN_BEAM if self.channel.independent and not self.runs else BEAM
        layout = planned = lay_out(ask.bench, self.runs, self.symbols, self.schedule.stages, window, beam)
        sample, header, cells, loss = self._measure(layout)
        if loss > self.loss and firmer < MOST_FIRMER:  # a word was lost, and a firmer header is far cheaper than that
            self._shape(self.total, firmer + 2)
            return self.build(firmer + 2) if self.schedule.bits else None
        earlier: dict[int, tuple[float, Array]] = {}
        for attempt in range(12 if sample else 0):
            ask.bench.say(f"fitting stage codes to {self.words} word(s) of {layout.length} bits")
            stages = {s: stage.resized(layout.stages[s].size) for s, stage in sample.items()}
            limits = dict(zip(stages, self.thresholds(list(stages.values()), loss, layout.symbols), strict=True))
            jobs = sorted(((s, stages[s], limits[s], earlier.get(s)) for s in stages), key=lambda job: -job[1].size)
            fitted = ask.bench.threads.each(partial(fit_stage, ask.bench.seed, self.words), jobs)
            found = dict(sorted(zip([job[0] for job in jobs], fitted, strict=True)))
            if not (codes := {s: code for s, (code, _) in found.items() if code}):
                return None
            outer, earlier = Spanning(self.words, tuple(codes.values())), {s: known for s, (_, known) in found.items()}
            if attempt and outer.data_bits >= ask.bits:
                inner = self._with_header(layout, header, cells)
                inner = replace(
                    inner, stages=tuple(_unless_coded(stage, s in codes) for s, stage in enumerate(inner.stages))
                )
                failure = self.failure([stages[s] for s in codes], [limits[s] for s in codes], loss)
                return ask.finish(inner, outer, self.buffers, SYNC_BITS * (self.words > 1), failure)
            if ask.bits:  # a little more each time, since a code that is confirmed may lose a layer
                layout = stretched(
                    ask.bench,
                    planned,
                    math.ceil(layout.symbols * ask.bits / outer.data_bits * (1 + 0.0005 * (attempt + 1) ** 2)),
                )
        return None


def _opens(layout: Multistage) -> list[int]:
    return [s for s, stage in enumerate(layout.stages) if stage.role == "open"]


def _unless_coded(stage: Stage, coded: bool) -> Stage:
    """An open stage for which no code was found becomes pilots."""
    return replace(stage, role="pilot", joined=False) if stage.role == "open" and not coded else stage

"""From a channel and a size to a code: weigh the three constructions, then calibrate the best."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from ..capacity.estimate import optimise_source
from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.inner.balance import Balance
from ..codec.inner.blowup import BlowUp
from ..codec.inner.codebook import Codebook, sample_codebook
from ..codec.inner.multistage import INDEX_BITS, Multistage
from ..codec.outer.word_parity import WordParity
from ..codec.parts import MAX_WORDS
from ..trellis.forward_backward import BEAM, Edges
from .calibrate import RISK, Bench, calibrate_polar, lay_out, streak_for
from .modulation import Ladder, Runs, mean_run, measure_ladder, modulations
from .prediction import size_buffers, size_parity, tolerated_losses, upper_limit
from .schedule import Schedule, best_schedule, polar_worth, spanning_worth
from .thresholds import SYNC_BITS, fit_stages, measure_stages

ALGORITHM = 1  # raise it when a change alters designs or decoding: it keys caches and stored counts
OUTERS = ("auto", "none", "reed-solomon", "spanning")
# Modelled simulation time that each construction may use. The last triples between 10^6 and 10^7 message bits.
_SINGLE_SECONDS, _PARITY_SECONDS, _SPANNING_SECONDS = 45, 8, 60
_PLAIN_BEAM = 1e-9  # is enough to keep the path of a spanning word of plain bits; runs take more passes, and need BEAM
_LOWEST_SPANNING_FAILURE = 1e-6  # below this, error floors that the prediction leaves out could matter
Memo = Callable[[list[Any], Any, Callable[[], Any]], Any]  # (key, type, compute): compute, or recall


class Plan(NamedTuple):
    rate: float  # as modelled, less the cost of decoding time
    build: Callable[[], Design | None]


@dataclass
class Designer:
    """Designs a code for `message_bits`, or if that is 0, the largest that fits in `length`."""

    bench: Bench
    memo: Memo
    message_bits: int
    length: int
    failure: float

    @property
    def hash_bits(self) -> int:
        return 32 if max(self.message_bits, self.length) < 2**15 else 64

    @property
    def bits(self) -> int:
        return self.message_bits and self.message_bits + self.hash_bits

    def _finish(self, inner: Any, outer: Any, buffers: ZeroBuffers, sync_bits: int, failure: float) -> Design | None:
        bits = self.message_bits or outer.data_bits - self.hash_bits
        return (
            Design(bits, self.hash_bits, sync_bits, self.bench.seed, failure, inner, outer, buffers)
            if bits > 0
            else None
        )

    def _words(self, bits_each: float, word_bits: float, buffers: ZeroBuffers) -> int:
        if self.bits:
            return math.ceil(self.bits / max(bits_each, 1e-9))
        return (self.length + buffers.length) // (math.ceil(word_bits) + buffers.length)

    def _plan(self, schedule: Schedule, bits: float, length: float, build: Callable[[], Design | None]) -> Plan:
        return Plan((self.bits or bits) / (self.length or length) * math.exp(-schedule.discount), build)

    def _polar(
        self, runs: Runs, symbols: int, schedule: Schedule, buffers: ZeroBuffers, streak: int, floor: int
    ) -> Multistage | None:
        def compute() -> Multistage | None:
            layout = lay_out(
                self.bench,
                runs,
                symbols,
                schedule.stages,
                math.ceil(2 * buffers.window / self.bench.channel.mean),
                BEAM,
            )
            return calibrate_polar(self.bench, layout, buffers, streak, floor)

        inner: Multistage | None = self.memo(
            ["polar", runs, schedule.stages, buffers, streak, floor], Multistage | None, compute
        )
        return inner

    def one_word(self, ladder: Ladder) -> Plan | None:
        """No buffers and no parity: the failure target is measured on the word itself."""
        channel, runs, streak = self.bench.channel, ladder.runs, streak_for(self.failure)
        plan_word = partial(best_schedule, channel, ladder, anchored=channel.ones[0] == 0)  # if so, it is trimmed

        def fit(bits: float, streak: int) -> tuple[int, Schedule]:
            symbols = int(self.length / mean_run(runs)) or max(16, int(bits))
            while True:
                schedule = plan_word(symbols, polar_worth(streak))
                if not self.bits or schedule.bits >= bits or symbols > 2**16:
                    return symbols, schedule
                symbols = math.ceil(symbols * min(max(bits / max(schedule.bits, 1), 1.005) ** 0.8, 2))

        def build() -> Design | None:
            wanted, buffers = float(needed), replace(size_buffers(channel, runs, symbols, self.failure / 50), length=0)
            if self.bits and (rough := self._polar(runs, symbols, schedule, buffers, min(streak, 100), 1)):
                modelled = plan_word(symbols, polar_worth(min(streak, 100))).bits
                wanted *= 1.02 * float(np.clip(modelled / (rough.payload_bits + rough.index_bits), 0.7, 1.5))
            for attempt in range(8 if self.bits else 1):
                size, stages = fit(wanted, streak)
                if stages.bits and (
                    inner := self._polar(runs, size, stages, buffers, streak, self.bits or self.hash_bits + 1)
                ):
                    return self._finish(
                        inner, WordParity(1, inner.payload_bits, 1, 0), buffers, 0, upper_limit(0, streak, RISK)
                    )
                wanted = wanted * (1.03 + 0.03 * attempt) + 8
            return None

        if (needed := self.bits + INDEX_BITS) > 2**16 or self.length > 2**16 * mean_run(runs):
            return None
        symbols, schedule = fit(needed, streak)
        if schedule.bits < needed or streak * (schedule.seconds + 2e-4 * len(schedule.stages)) > _SINGLE_SECONDS:
            return None
        return self._plan(schedule, schedule.bits - INDEX_BITS, symbols * mean_run(runs), build)

    def _parity(
        self,
        inner_bits: int,
        word_bits: float,
        buffers: ZeroBuffers,
        loss: float,
        undetected: float,
        sync_bits: int = SYNC_BITS,
    ) -> tuple[WordParity, float] | None:
        """A word fails with probability `loss`. A missed buffer costs two words, and the sample counts it once."""
        words = 0 if self.bits else self._words(0, word_bits, buffers)
        return size_parity(
            inner_bits - sync_bits, loss * (1.02 - undetected), loss * undetected, self.failure, self.bits, words
        )

    def word_parity(self, ladder: Ladder, symbols: int) -> Plan | None:
        """Polar words under a Reed-Solomon code."""
        channel, runs = self.bench.channel, ladder.runs
        seconds = best_schedule(channel, ladder, symbols, polar_worth(400)).seconds + 1e-3
        words = (self.bits or self.length / mean_run(runs) / 2) / symbols
        streak = (
            int(np.clip(min(_PARITY_SECONDS / seconds, 4000 / math.sqrt(1 + words), 40 / self.failure), 100, 4000))
            // 100
            * 100
        )
        schedule, loss = best_schedule(channel, ladder, symbols, polar_worth(streak)), upper_limit(0, streak, RISK)
        buffers = size_buffers(channel, runs, symbols, loss / 50)
        parity = partial(
            self._parity,
            word_bits=symbols * mean_run(runs),
            buffers=buffers,
            loss=loss,
            undetected=Multistage.undetected,
        )

        def build() -> Design | None:
            inner = self._polar(runs, symbols, schedule, buffers, streak, SYNC_BITS + 10)
            found = parity(inner.payload_bits) if inner else None
            return self._finish(inner, found[0], buffers, SYNC_BITS, found[1]) if found else None

        if not (found := parity(int(schedule.bits) - INDEX_BITS)):
            return None
        return self._plan(
            schedule, found[0].data_bits, found[0].words * (symbols * mean_run(runs) + buffers.length), build
        )

    def spanning(self, ladder: Ladder, symbols: int, rate: float) -> Plan | None:
        """Each stage coded across all words."""
        channel, runs = self.bench.channel, ladder.runs
        word_bits, bits, seconds = symbols * mean_run(runs), 0.85 * rate * symbols * mean_run(runs), 0.0
        buffers = size_buffers(channel, runs, symbols, 1e-4)
        for _ in range(2):
            words = self._words(bits, word_bits, buffers)
            if not 8 <= words <= MAX_WORDS // 2 or self.failure < _LOWEST_SPANNING_FAILURE:
                return None
            budget = _SPANNING_SECONDS * float(np.clip(words * bits / 10**6, 1, 9)) ** 0.5
            count = int(max(100, min(np.clip(8 * words * symbols, 2**21, 2**27) / symbols, budget / (seconds + 1e-3))))
            loss = upper_limit(0, count)
            worth = spanning_worth(words, loss, tolerated_losses(words, loss, self.failure), self.failure)
            schedule = best_schedule(channel, ladder, symbols, worth, header=True)
            bits, seconds = schedule.bits, schedule.seconds

        def build() -> Design | None:
            layout = lay_out(self.bench, runs, symbols, schedule.stages, buffers.length, BEAM if runs else _PLAIN_BEAM)
            inner, measured, loss = measure_stages(self.bench, layout, buffers, count)
            resize = partial(self._words, word_bits=word_bits, buffers=buffers)
            found = (
                fit_stages(self.bench, inner, measured, loss + 1e-4, self.failure, resize(bits), resize)
                if measured
                else None
            )
            return self._finish(found[0], found[1], buffers, SYNC_BITS, found[2]) if found else None

        words = self._words(bits, word_bits, buffers)
        return self._plan(schedule, bits * words, words * (word_bits + buffers.length), build) if bits else None

    def polar(self, outer: str) -> Design | None:
        bench, plans = self.bench, []
        bench.say("searching for run tables")
        tables = self.memo(
            ["tables"], list[tuple[Runs, float]], lambda: modulations(bench.channel, bench.seed, bench.threads)
        )
        for runs, rate in tables:
            bench.say(f"measuring {f'runs {runs}' if runs else 'plain bits'}")
            total = (self.length or (self.bits + 100) / rate / 0.7) / mean_run(runs)
            sizes = [2**k for k in range(8, 16) if 2**k * mean_run(runs) * max(bench.channel.mean, 1) <= 2**21]
            size = min(sizes, key=lambda size: abs(math.log(size / (min(total, 2**13) if total < 2**21 else 2**14))))
            window = size_buffers(bench.channel, runs, size, 1e-5).window if bench.channel.ones[0] == 0 else 0
            measure = partial(
                measure_ladder, bench.channel, runs, size, Edges(window, window), bench.seed, bench.threads
            )
            ladder = self.memo(["ladder", runs, size], Ladder, measure)
            if outer in ("auto", "none"):
                plans.append(self.one_word(ladder))
            for symbols in (symbols for symbols in sizes if total / MAX_WORDS < symbols < max(total, 2048)):
                if outer in ("auto", "reed-solomon"):
                    plans.append(self.word_parity(ladder, symbols))
                if outer in ("auto", "spanning") and symbols >= 1024:
                    plans.append(self.spanning(ladder, symbols, rate))
        ranked = sorted(filter(None, plans), key=lambda plan: -plan.rate)
        return next(filter(None, (plan.build() for plan in ranked[:4])), None)

    def around(self, inner: Codebook | BlowUp, buffers: ZeroBuffers, trials: int) -> Design | None:
        """Count the errors of a listed inner code, and give it the parity that they call for."""
        loss, sync_bits = upper_limit(_listed_errors(self.bench, inner, buffers, trials), trials), 3
        found = self._parity(inner.payload_bits, inner.length, buffers, loss, 1.0, sync_bits) if loss < 0.4 else None
        return (
            self._finish(inner, found[0], buffers, sync_bits, found[1]) if found and found[0].words <= 2**14 else None
        )

    def codebook(self) -> Design | None:
        """The paper's inner code: 2^10 words, of the length that gives the best rate."""
        bench, best, rate = self.bench, None, 0.0
        source = optimise_source(bench.channel, seed=bench.seed, length=2**19)
        window = max(8, math.ceil(3 / source.run_law(1)[0]))  # three mean runs
        rng = np.random.default_rng([bench.seed, 40])
        for length in (math.ceil(window * factor) for factor in (3, 4, 5, 6.5, 8, 10, 13, 16)):
            if length > 1024 or length * bench.channel.mean > 2**12:
                break
            bench.say(f"testing a codebook of {length}-bit words")
            buffers = size_buffers(bench.channel, None, length, 2e-3)
            if bench.channel.ones[0] == 0:  # a balanced word's own zeros must stay well below the threshold
                threshold = max(
                    buffers.window,
                    math.ceil(window * bench.channel.mean + 3 * math.sqrt(window * bench.channel.variance)),
                )
                buffers = ZeroBuffers(math.ceil(2 * threshold / bench.channel.mean), threshold)
            made = self.around(sample_codebook(source, 10, length, Balance(window, 1), rng), buffers, 400)
            if made and made.message_bits / made.length > rate:
                best, rate = made, made.message_bits / made.length
            elif best:
                break
        return best


def _listed_errors(bench: Bench, inner: Codebook | BlowUp, buffers: ZeroBuffers, trials: int) -> int:
    """Pairs of words across a buffer: an inner failure counts as one error per word, a buffer error as two."""

    def errors(index: int) -> int:
        rng = np.random.default_rng([bench.seed, 41, inner.length, index])
        sent = rng.integers(0, 2, (2, inner.payload_bits), dtype=np.uint8)
        y = bench.channel.transmit(
            np.concatenate([inner.encode(sent[0]), buffers.pattern(), inner.encode(sent[1])]), rng
        )
        spans = buffers.split(bench.channel, y, inner.length, 2)
        if len(spans) != 2:
            return 2
        read = [inner.read(bench.channel, y[a:b], buffers.edges(bench.channel)) for a, b in spans]
        return sum(
            word is None or not np.array_equal(word.payload, bits) for word, bits in zip(read, sent, strict=True)
        )

    return sum(bench.threads.map(errors, range(trials // 2)))

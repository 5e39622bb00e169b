"""Sizing a code for recorded errors, where one bad read can fill much of a codeword.

Every read is sent through the decoder, which gives each stage's loss of information along the whole tape of reads. A
codeword's loss is then a sum over the stretches that it meets, so its far tail can be had by resampling. Two things
allow for how few reads there are: imagined reads, worse than any that was seen; and the sampling error of the mean.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..bits import Array
from ..channels.bursts import MemoryChannel, suffer
from ..channels.recorded import RecordedChannel
from ..codec.buffers import ZeroBuffers
from ..codec.inner.multistage import Multistage, Reading
from ..formats.alignments import DELETED, FLIPPED, RIGHT, Errors
from .acceptance import AIM
from .degrees import doubt
from .long import LongWords
from .request import Bench, Stream
from .sample import Sample, random_word, read_with_genie

LOWEST_FAILURE = 1e-4  # a limit: resampling cannot see further
IMAGINED = 6  # a choice: imagined reads, each half as likely as the one before
UNSEEN = 2  # a choice: together they are as likely as this many real reads; 1 would be the fair odds
MEAN_ERRORS = 3  # a choice: standard errors by which the reads to come may be worse on average
TAIL_RANGE = 0.2, 1.0  # guess: the range allowed to the exponent of the reads' tail, which few reads estimate poorly
MOST_POSITIONS, LEAST_POSITIONS = 2**22, 2**20  # guesses: a longer tape is thinned, and a shorter one is sent again
JUMP_WINDOW, LONGEST_JUMP = 256, 1000  # guesses: positions that count as one burst; and the most that is imagined
MODEL_READS = 256  # guess: the stretches that are recorded from a channel with hidden states
BIN = 64  # guess: positions that share one figure of loss
DRAWS, DRAWN_STRETCHES = 200, 2**24  # guesses: codewords that are resampled, per failure allowed; and the most work
UNLUCKY_SHARE = 0.7  # a choice: of the failure target; the rest is for what the loss of information does not tell
AT_THE_LIMIT = 0.25  # a choice: the failure rate of a block that has just the most loss that is allowed for
LOST = 1e6  # bits: the loss that stands for a lost word


def _denser(read: Errors, factor: float) -> Errors:
    """A read of the same length with `factor` times the errors: its clean gaps shrink, and it starts over."""
    clean = (read.outcomes == RIGHT) & (read.inserted == 0)
    share = max(len(clean) / factor - (~clean).sum(), 0) / max(clean.sum(), 1)
    keep = ~clean | (np.diff(np.floor(np.cumsum(clean) * share), prepend=0) > 0)
    return Errors(*(np.resize(array[keep], len(clean)) for array in read))


def _jump(read: Errors) -> int:
    """The most that the drift moves within a short stretch."""
    drift = np.cumsum(
        np.r_[np.zeros(JUMP_WINDOW), read.inserted - 1.0 * (read.outcomes == DELETED), np.zeros(JUMP_WINDOW)]
    )
    return int(np.abs(drift[JUMP_WINDOW:] - drift[:-JUMP_WINDOW]).max())


def _with_jump(read: Errors, size: int) -> Errors:
    """The read with a burst in its middle, which inserts this many bits, or deletes them if the size is negative."""
    burst, middle = np.arange(2 * abs(size)) % 2, len(read.outcomes) // 2
    added = burst * (size < 0) * DELETED, burst * (size > 0)
    return Errors(*(np.insert(array, middle, more) for array, more in zip(read, added, strict=True)))


def _tail_exponent(values: Array) -> float:
    """Hill's (1975) estimate, from the largest of these values."""
    top = np.sort(values)[::-1][: 2 + math.isqrt(len(values))] + 1.0
    return float(np.clip(np.log(top[:-1] / top[-1]).mean() if len(top) > 3 else np.inf, *TAIL_RANGE))


def with_unseen_reads(channel: MemoryChannel, rng: np.random.Generator) -> RecordedChannel:
    """The reads to design for. A new read may beat the worst of those that were seen, so such reads are added.

    How far it beats it, in its errors and in its longest burst, follows a Pareto tail, fitted to the worst reads.
    """
    if not isinstance(channel, RecordedChannel):
        channel = RecordedChannel([channel.errors(MOST_POSITIONS // 2 // MODEL_READS, rng) for _ in range(MODEL_READS)])
    order = rng.permutation(channel.reads)
    order = order[: 1 + np.searchsorted(np.cumsum(channel.lengths_of_reads[order]), MOST_POSITIONS)]
    sizes, errors = channel.lengths_of_reads[order], channel.errors_of_reads[order]
    reads = [channel.read(index) for index in order]
    worst = reads[np.argmax(errors - sizes * errors.sum() / sizes.sum() + errors * 1e-6)]
    worst = Errors(
        np.r_[worst.outcomes, FLIPPED, DELETED].astype(np.uint8), np.r_[worst.inserted, 1, 0].astype(np.uint32)
    )
    odds = 0.5 ** np.arange(1, IMAGINED + 1)  # each stands for a band of the tail, by that band's middle
    jumps, rarity = np.array([_jump(read) for read in reads]), 1 / (1.5 * odds)
    bursts = (jumps.max() * rarity ** _tail_exponent(jumps)).clip(max=LONGEST_JUMP) * (-1) ** np.arange(1, IMAGINED + 1)
    imagined = [
        _with_jump(_denser(worst, factor), int(burst))
        for factor, burst in zip(rarity ** _tail_exponent(errors), bursts, strict=True)
    ]
    cautious = RecordedChannel(reads + imagined, odds=np.r_[np.ones(len(reads)), UNSEEN * odds / odds.sum()])
    cautious.model = channel.model
    return cautious


class Tape:
    """Each open stage's loss of information, at each place of each read."""

    def __init__(self, bench: Bench, layout: Multistage, buffers: ZeroBuffers, stages: list[int]) -> None:
        assert isinstance(bench.channel, RecordedChannel)
        self.bench, self.channel, self.layout, self.buffers, self.stages = bench, bench.channel, layout, buffers, stages
        real, size = int(self.channel.starts[-1 - IMAGINED]), layout.symbols
        starts = [*range(0, real, size)] * math.ceil(LEAST_POSITIONS / max(real, 16 * size))
        self.real_words, self.real = len(starts), real
        jobs = [(start, min(start + size, real)) for start in starts]
        for a, b in pairwise(self.channel.starts[-1 - IMAGINED :]):  # each imagined read has words of its own
            jobs += [(start, min(start + size, b)) for start in range(a, b, size)]
        self.samples: list[Sample] = []
        losses, seen = (
            np.zeros((len(stages), self.channel.positions // BIN + 2)),
            np.zeros(self.channel.positions // BIN + 2),
        )
        for (start, stop), sample in zip(jobs, bench.threads.map(self._send, enumerate(jobs)), strict=True):
            bench.say(f"replaying the reads: word {len(self.samples) + 1} of {len(jobs)}")
            self.samples.append(sample)
            self._record(sample, start, stop, losses)
            np.add.at(seen, np.arange(start, stop) // BIN, 1 / BIN)
        self.sums = np.pad((losses / np.maximum(seen, 1 / BIN)).cumsum(1), ((0, 0), (1, 0)))

    def _send(self, job: tuple[int, tuple[int, int]]) -> Sample:
        """A word that meets this stretch of the tape first, and then goes on along the real reads."""
        index, (start, stop) = job
        rng, tape = self.bench.rng(Stream.STAGE_SAMPLE, index), self.channel.tape
        places = np.r_[
            start:stop, (rng.integers(self.real) + np.arange(self.layout.symbols - stop + start)) % self.real
        ]
        words, x = random_word(self.layout, rng)
        y = suffer(x, Errors(tape.outcomes[places], tape.inserted[places]), rng)[0]
        edges = self.buffers.edges(self.channel)._replace(slack=0)
        return read_with_genie(Reading(self.layout, self.channel, y, edges), words)

    def _record(self, sample: Sample, start: int, stop: int, losses: Array) -> None:
        """Add a word's losses, per bit of each stage. A lost word is blamed on its densest errors."""
        if not sample.llrs:
            errors = (self.channel.tape.outcomes[start:stop] != RIGHT) + self.channel.tape.inserted[start:stop]
            losses[:, (start + np.convolve(errors, np.ones(min(BIN, len(errors))), "same").argmax()) // BIN] += LOST
        for row, s in zip(losses, self.stages if sample.llrs else (), strict=False):
            where = start + self.layout.places[s][0].astype(np.int64)
            np.add.at(
                row, where[where < stop] // BIN, doubt(sample.llrs[s])[where < stop] * self.layout.symbols / len(where)
            )

    def _between(self, start: Array, stop: Array) -> Array:
        """[stage, ...]: the loss over these stretches, if the stage had a bit at every position."""
        grid = np.arange(self.sums.shape[1]) * BIN
        return np.array([np.interp(stop, grid, row) - np.interp(start, grid, row) for row in self.sums])

    def information(self, positions: int, draws: int) -> Array:
        """[stage, draw]: the information per bit in codewords of this length, on reads that are yet to come."""
        rng, channel = self.bench.rng(Stream.RESAMPLE), self.channel
        each = positions * channel.reads // channel.positions + 8  # stretches in a codeword
        step, drawn = max(1, 2**20 // each), []
        for _ in range(math.ceil(min(draws, max(DRAWN_STRETCHES // each, 256)) / step)):
            drawn.append(self._between(*channel.stretches(positions, rng, min(step, draws))).sum(2) / positions)
        losses = np.hstack(drawn)
        if losses.shape[1] < draws:  # a codeword of so many reads is nearly normal
            losses = rng.multivariate_normal(
                losses.mean(1), np.atleast_2d(np.cov(losses)), draws, check_valid="ignore"
            ).T
        # The true mean is uncertain too. Rubin's (1981) Bayesian bootstrap gives the reads random weights.
        starts = channel.starts[:-IMAGINED]
        by_read = np.minimum(self._between(starts[:-1], starts[1:]), np.diff(starts))
        weights = rng.exponential(size=(min(512, 2**24 // channel.reads + 64), len(starts) - 1))
        means = by_read @ weights.T / (weights @ np.diff(starts))
        result: Array = 1 - losses - MEAN_ERRORS * means.std(1, keepdims=True)
        return result

    def lowest(self, positions: int, failure: float) -> Array:
        """[stage]: the information per bit that every stage reaches, but for this probability."""
        drawn = self.information(positions, math.ceil(DRAWS / max(failure, 1e-3) + 20 / max(failure, 1e-5)))
        # Each stage gives up on the same number of its worst codewords; they are mostly the same codewords.
        ranks = np.sort(drawn.argsort(1).argsort(1).min(0))
        lowest: Array = np.sort(drawn)[:, ranks[int(failure * len(ranks))]]
        return lowest


class ReplayedWords(LongWords):
    """`LongWords` for losses with a heavy tail, which come from the tape, and not from independent stretches."""

    firmer = 3  # a burst can cover much of a header

    def header_is_safe(self, layout: Multistage) -> bool:
        """It is taken to be; the test of the finished code will tell."""
        return True

    def sample(self, layout: Multistage) -> Iterator[Sample]:
        """The words that met real reads. Those that were lost are on the tape's account."""
        stages = [s for s, stage in enumerate(layout.stages) if stage.role == "open"][1:]
        self.tape = Tape(self.ask.bench, layout, self.buffers, stages)
        cells = max(sample.cells for sample in self.tape.samples)
        return (Sample(llrs, cells) for llrs, _ in self.tape.samples[: self.tape.real_words] if llrs)

    def margins(self, failure: float) -> dict[int, float]:
        """Each stage's code is measured at the most loss that it must bear."""
        lowest = self.tape.lowest(self.words * self.symbols, UNLUCKY_SHARE * failure / AIM)
        losses = {s: (1 - lowest[i]) * self.noise[s].block_bits + 1e-6 for i, s in enumerate(self.tape.stages)}
        self.stages = self.measure(losses)
        return {s: stage.block.margin(AT_THE_LIMIT) for s, stage in self.stages.items()}

"""Sizing a code for recorded errors, where one bad read can fill much of a codeword.

The reads, end to end, make one error trace. All of it is sent through the decoder, which gives each level's log loss
along the trace. A codeword's loss is then a sum over the stretches that it meets, so its far tail can be had by
resampling, or for a very long codeword by a normal approximation. Two things allow for how few reads there are:
imagined reads, worse than any that was seen; and the sampling error of the mean.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from repeatlab._util.bits import Array
from repeatlab.core.buffers import ZeroBuffers
from repeatlab.measured.alignments import DELETED, FLIPPED, RIGHT, Errors
from repeatlab.measured.bursts import MemoryChannel, suffer
from repeatlab.measured.recorded import RecordedChannel

from ...inner.multilevel import Multilevel
from ...inner.multistage import Reading
from ..acceptance import AIM
from ..model.profile import log_loss
from ..request import Simulation, Stream
from .interleaved import LongWords
from .sample import Sample, random_word, read_with_genie

LOWEST_FAILURE = 1e-4  # a limit: resampling cannot see further
# Choices.
IMAGINED = 6  # imagined reads, each half as likely as the one before
UNSEEN = 2  # together they are as likely as this many real reads; 1 would be the fair odds
MEAN_ERRORS = 3  # standard errors by which the reads to come may be worse on average
BAD_READS_SHARE = 0.7  # of the failure target; the rest is for what the log loss does not tell
AT_THE_LIMIT = 0.25  # the failure rate of a block that has just the most loss that is allowed for
# Guesses.
TAIL_RANGE = 0.2, 1.0  # the range allowed to the exponent of the reads' tail, which few reads estimate poorly
MOST_POSITIONS, LEAST_POSITIONS = 2**22, 2**20  # a longer trace is thinned, and a shorter one is sent again,
SHORTEST_TRACE = 16  # though no more often than if it were this many words long
JUMP_WINDOW = 256  # positions that count as one burst
LONGEST_JUMP = 1000  # that is imagined
MODEL_READS = 256  # the stretches that are recorded from a channel with hidden states
BIN = 64  # positions that share one figure of loss
DRAWS = 200  # codewords that are resampled for each failure allowed, down to a rate of 0.001
RARE_DRAWS = 20  # and so many more, down to 1e-5
MOST_STRETCHES = 2**24  # the most work of that,
FEWEST_DRAWS = 256  # unless it gives fewer codewords than this
BATCH_STRETCHES = 2**20  # that are held at once
BOOTSTRAPS = 64, 512  # the range of the resamplings of the mean
LOST = 1e6  # bits: the loss that stands for a lost word


def _denser(read: Errors, factor: float) -> Errors:
    """A read of the same length with `factor` times the errors: its clean gaps shrink, and it starts over."""
    clean = (read.outcomes == RIGHT) & (read.inserted == 0)
    clean_wanted = max(len(clean) / factor - (~clean).sum(), 0)
    share = clean_wanted / max(clean.sum(), 1)
    evenly_chosen = np.diff(np.floor(np.cumsum(clean) * share), prepend=0) > 0
    kept = ~clean | evenly_chosen
    return Errors(np.resize(read.outcomes[kept], len(clean)), np.resize(read.inserted[kept], len(clean)))


def _jump(read: Errors) -> int:
    """The most that the drift moves within a short stretch."""
    steps = read.inserted - 1.0 * (read.outcomes == DELETED)
    drift = np.cumsum(np.pad(steps, JUMP_WINDOW))
    return int(np.abs(drift[JUMP_WINDOW:] - drift[:-JUMP_WINDOW]).max())


def _with_jump(read: Errors, size: int) -> Errors:
    """The read with a burst in its middle, which inserts this many bits, or deletes them if the size is negative."""
    every_other = np.arange(2 * abs(size)) % 2
    nothing = np.zeros_like(every_other)
    outcomes, inserted = (every_other * DELETED, nothing) if size < 0 else (nothing, every_other)
    middle = len(read.outcomes) // 2
    return Errors(np.insert(read.outcomes, middle, outcomes), np.insert(read.inserted, middle, inserted))


def _tail_exponent(values: Array) -> float:
    """Hill's (1975) estimate, from the largest of these values: one that is r times rarer is r^this times larger."""
    largest = np.sort(values)[::-1][: 2 + math.isqrt(len(values))] + 1.0
    if len(largest) <= 3:  # too few to tell, so assume the worst
        return TAIL_RANGE[1]
    return float(np.clip(np.log(largest[:-1] / largest[-1]).mean(), *TAIL_RANGE))


def _worst_read(reads: list[Errors], sizes: Array, errors: Array) -> Errors:
    """The read with the most errors beyond its share, and one more of each kind, so that it has some to make denser."""
    excess = errors - sizes * errors.sum() / sizes.sum()
    worst = reads[np.argmax(excess + errors * 1e-6)]  # a tie goes to the one with more errors
    outcomes = np.r_[worst.outcomes, FLIPPED, DELETED].astype(np.uint8)
    inserted = np.r_[worst.inserted, 1, 0].astype(np.uint32)
    return Errors(outcomes, inserted)


def with_unseen_reads(channel: MemoryChannel, rng: np.random.Generator) -> RecordedChannel:
    """The reads to design for. A new read may beat the worst of those that were seen, so such reads are added.

    How far it beats it, in its errors and in its longest burst, follows a Pareto tail, fitted to the worst reads.
    """
    if not isinstance(channel, RecordedChannel):
        channel = RecordedChannel([channel.errors(MOST_POSITIONS // 2 // MODEL_READS, rng) for _ in range(MODEL_READS)])
    shuffled = rng.permutation(channel.reads)
    reads = [channel.read(index) for index in shuffled]
    sizes = channel.lengths_of_reads[shuffled]
    errors = channel.errors_of_reads[shuffled]
    worst = _worst_read(reads, sizes, errors)
    odds = 0.5 ** np.arange(1, IMAGINED + 1)
    rarity = 1 / (1.5 * odds)  # each stands for a band of the tail, by that band's middle
    factors = rarity ** _tail_exponent(errors)
    jumps = np.array([_jump(read) for read in reads])
    signs = (-1) ** np.arange(1, IMAGINED + 1)  # deletions and insertions, in turn
    bursts = (jumps.max() * rarity ** _tail_exponent(jumps)).clip(max=LONGEST_JUMP) * signs
    imagined = [_with_jump(_denser(worst, factor), int(burst)) for factor, burst in zip(factors, bursts, strict=True)]
    kept = reads[: 1 + np.searchsorted(np.cumsum(sizes), MOST_POSITIONS)]  # only now, so that the worst is not missed
    cautious = RecordedChannel(kept + imagined, odds=np.r_[np.ones(len(kept)), UNSEEN * odds / odds.sum()])
    cautious.model = channel.model  # the decoder is fitted to the real reads alone
    return cautious


class LossTrace:
    """The log loss of some `levels`, at each place of the error trace that `with_unseen_reads` made.

    `samples` are the words that were sent, of which the first `real_words` met only real reads.
    """

    def __init__(self, simulation: Simulation, layout: Multilevel, buffers: ZeroBuffers, levels: list[int]) -> None:
        assert isinstance(simulation.channel, RecordedChannel)
        self.simulation = simulation
        self.channel = simulation.channel
        self.layout = layout
        self.buffers = buffers
        self.levels = levels
        self.real_positions = int(self.channel.starts[-1 - IMAGINED])
        repeats = math.ceil(LEAST_POSITIONS / max(self.real_positions, SHORTEST_TRACE * layout.symbols))
        stretches = self._words_over(0, self.real_positions) * repeats
        self.real_words = len(stretches)
        for start, stop in pairwise(self.channel.starts[-1 - IMAGINED :]):  # each imagined read has words of its own
            stretches += self._words_over(start, stop)
        bins = self.channel.positions // BIN + 2
        losses = np.zeros((len(levels), bins))
        visits = np.zeros(bins)
        self.samples: list[Sample] = []
        samples = simulation.threads.map(self._send, enumerate(stretches))
        for (start, stop), sample in zip(stretches, samples, strict=True):
            simulation.say(f"replaying the reads: word {len(self.samples) + 1} of {len(stretches)}")
            self.samples.append(sample)
            self._record(sample, start, stop, losses)
            np.add.at(visits, np.arange(start, stop) // BIN, 1 / BIN)
        per_visit = losses / np.maximum(visits, 1 / BIN)
        self.sums = np.pad(per_visit.cumsum(1), ((0, 0), (1, 0)))  # [level, bin]: the loss before that bin

    def _words_over(self, start: int, stop: int) -> list[tuple[int, int]]:
        """This part of the trace, cut into stretches of one word."""
        size = self.layout.symbols
        return [(first, min(first + size, stop)) for first in range(start, stop, size)]

    def _send(self, job: tuple[int, tuple[int, int]]) -> Sample:
        """A word that meets this stretch of the trace first, and then goes on from a random place in the real reads."""
        index, (start, stop) = job
        rng = self.simulation.rng(Stream.LEVEL_SAMPLE, index)
        trace = self.channel.error_trace
        rest = rng.integers(self.real_positions) + np.arange(self.layout.symbols - (stop - start))
        places = np.r_[start:stop, rest % self.real_positions]
        level_bits, word = random_word(self.layout, rng)
        y, _ = suffer(word, Errors(trace.outcomes[places], trace.inserted[places]), rng)
        edges = self.buffers.edges(self.channel)._replace(slack=0)
        return read_with_genie(Reading(self.layout, self.channel, y, edges), level_bits)

    def _record(self, sample: Sample, start: int, stop: int, losses: Array) -> None:
        """Add a word's losses, as if each level had a bit at every position. A lost word is blamed on its worst bin."""
        if not sample.llrs:
            trace = self.channel.error_trace
            errors = (trace.outcomes[start:stop] != RIGHT) + trace.inserted[start:stop]
            densest = np.convolve(errors, np.ones(min(BIN, len(errors))), "same").argmax()
            losses[:, (start + densest) // BIN] += LOST
            return
        for row, index in zip(losses, self.levels, strict=True):
            places = start + self.layout.places[index].positions.astype(np.int64)
            inside = places < stop
            np.add.at(
                row, places[inside] // BIN, log_loss(sample.llrs[index])[inside] * self.layout.symbols / len(places)
            )

    def _between(self, start: Array, stop: Array) -> Array:
        """[level, ...]: the loss over these stretches."""
        grid = np.arange(self.sums.shape[1]) * BIN
        return np.array([np.interp(stop, grid, row) - np.interp(start, grid, row) for row in self.sums])

    def _resampled(self, positions: int, draws: int, rng: np.random.Generator) -> Array:
        """[level, draw]: the loss per bit in codewords of this length."""
        channel = self.channel
        per_codeword = positions * channel.reads // channel.positions + 8  # stretches, with a few to spare
        batch = max(1, BATCH_STRETCHES // per_codeword)
        affordable = min(draws, max(MOST_STRETCHES // per_codeword, FEWEST_DRAWS))
        batches = []
        for _ in range(math.ceil(affordable / batch)):
            starts, stops = channel.stretches(positions, rng, min(batch, draws))
            batches.append(self._between(starts, stops).sum(2) / positions)
        losses = np.hstack(batches)
        if losses.shape[1] >= draws:
            return losses
        # There is no time to draw enough codewords of so many reads. Their sum is taken to be normal, which leaves a
        # heavy tail to the margin for the mean.
        covariance = np.atleast_2d(np.cov(losses))
        return rng.multivariate_normal(losses.mean(1), covariance, draws, check_valid="ignore").T

    def _standard_error(self, rng: np.random.Generator) -> Array:
        """[level, 1]: of the mean loss per bit. Rubin's (1981) Bayesian bootstrap gives the reads random weights."""
        starts = self.channel.starts[:-IMAGINED]
        sizes = np.diff(starts)
        by_read = np.minimum(self._between(starts[:-1], starts[1:]), sizes)  # a lost word costs only its own bits here
        count = min(BOOTSTRAPS[1], MOST_STRETCHES // self.channel.reads + BOOTSTRAPS[0])
        weights = rng.exponential(size=(count, len(sizes)))
        means = by_read @ weights.T / (weights @ sizes)
        return means.std(1, keepdims=True)

    def information(self, positions: int, draws: int) -> Array:
        """[level, draw]: the information per bit in codewords of this length, on reads that are yet to come."""
        rng = self.simulation.rng(Stream.RESAMPLE)
        losses = self._resampled(positions, draws, rng)
        return 1 - losses - MEAN_ERRORS * self._standard_error(rng)

    def lowest(self, positions: int, failure: float) -> Array:
        """[level]: the information per bit that every level reaches, but for this probability."""
        draws = math.ceil(DRAWS / max(failure, 1e-3) + RARE_DRAWS / max(failure, 1e-5))
        drawn = self.information(positions, draws)
        # Each level gives up on the same number of its worst codewords; they are mostly the same codewords.
        ranks = drawn.argsort(1).argsort(1)
        worst_ranks = np.sort(ranks.min(0))  # of each codeword, in the level where it is worst
        given_up = worst_ranks[int(failure * len(worst_ranks))]
        return np.sort(drawn)[:, given_up]


class RecordedWords(LongWords):
    """`LongWords` for losses with a heavy tail, which come from the trace, and not from independent stretches."""

    header_growths = 3  # a burst can cover much of a header

    def header_is_safe(self, layout: Multilevel) -> bool:
        """It is taken to be; the test of the finished code will tell."""
        return True

    def sample(self, layout: Multilevel) -> Iterator[Sample]:
        """The words that met real reads. Those that were lost are already counted in the trace of losses."""
        self.trace = LossTrace(self.simulation, layout, self.buffers, layout.open_levels[1:])
        cells = max(sample.cells for sample in self.trace.samples)
        real = self.trace.samples[: self.trace.real_words]
        return (Sample(sample.llrs, cells) for sample in real if sample.llrs)

    def margins(self, failure: float) -> dict[int, float]:
        """Each level's code is measured at the most loss that it must bear."""
        target = failure / AIM  # the imagined reads are margin enough
        lowest = self.trace.lowest(self.words * self.symbols, BAD_READS_SHARE * target)
        losses = {
            index: (1 - information) * self.noise[index].block_bits + 1e-6  # so that it is never 0
            for index, information in zip(self.trace.levels, lowest, strict=True)
        }
        self.ldpc = self.measure(losses)
        return {index: level.block.margin(AT_THE_LIMIT) for index, level in self.ldpc.items()}

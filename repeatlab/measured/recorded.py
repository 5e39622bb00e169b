"""A channel that replays the errors of real reads, taking each position for a bit.

The errors of all reads lie end to end in an error trace. A transmission is a block bootstrap of it, with the reads as
blocks: they are drawn at random and joined.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.checks import as_seed
from repeatlab._util.display import Summary
from repeatlab._util.files import File, LineError, as_path, name_of, naming

from .alignment_files import lines_of, parse_alignments
from .alignments import CIGAR, DELETED, FLIPPED, RIGHT, Errors
from .bursts import BurstyChannel, MemoryChannel, fit_states, ids_channel

_FITTED_POSITIONS = 2**21  # guess: more would hardly change the decoder's model
_PERCENTILES = 10, 50, 90, 99  # of the reads' error rates, in the plot


class RecordedChannel(MemoryChannel):
    """Recorded errors. Get one from `recorded_channel`.

    Attributes
    ----------
    reads, positions : int
        The number of reads, and of aligned positions in all of them.
    lengths_of_reads, errors_of_reads : ndarray
        For each read, its positions and its errors.
    error_trace : Errors
        The ``outcomes`` and the numbers of ``inserted`` symbols at all positions, read after read.
    starts : ndarray
        Where each read starts in the error trace, and last, where the trace ends.
    odds : ndarray
        For each read, the weight with which it is drawn.
    skipped : dict
        The number of unmapped, secondary, supplementary and empty records that were left out.
    fitted : Channel
        The ``ids`` channel with the same average rates, and independent errors.
    model : Channel
        A channel with five hidden states, fitted to the reads. A code's decoder uses it.
    """

    def __init__(self, reads: list[Errors], skipped: dict[str, int] | None = None, odds: Array | None = None) -> None:
        """A read is drawn with a probability in proportion to its `odds`, which are equal by default."""
        outcomes = np.concatenate([read.outcomes for read in reads])
        inserted = np.concatenate([read.inserted for read in reads])
        self.error_trace = Errors(outcomes, inserted)
        self.lengths_of_reads = np.array([len(read.outcomes) for read in reads])
        wrong = np.array([np.count_nonzero(read.outcomes != RIGHT) for read in reads])
        self.errors_of_reads = wrong + [int(read.inserted.sum()) for read in reads]
        self.starts = np.r_[0, np.cumsum(self.lengths_of_reads)]
        self.reads = len(reads)
        self.positions = int(self.starts[-1])
        self.skipped = skipped or {}
        self.odds = np.ones(self.reads) if odds is None else odds

        # The reads are too many to store with a result, so a digest stands for them.
        content = b"".join(array.tobytes() for array in (outcomes, inserted, self.starts, self.odds))
        digest = hashlib.sha256(content).hexdigest()
        self.spec = {"recorded": digest[:32]}
        self.text = f"{self.reads} recorded reads ({digest[:8]})"

        counts = np.bincount(outcomes, minlength=3)
        if counts[DELETED] == self.positions:
            raise ValueError("the reads delete everything, so they carry no information")
        super().__init__(ids_channel(int(inserted.sum()), counts[DELETED], counts[FLIPPED], self.positions))

    @cached_property
    def model(self) -> BurstyChannel:  # type: ignore[override]
        """A channel with five hidden states, fitted to the reads. A code's decoder uses it."""
        if self.positions <= _FITTED_POSITIONS:
            return fit_states(self.error_trace, self.fitted)
        sample = self.errors(_FITTED_POSITIONS, np.random.default_rng(0))
        return fit_states(sample, self.fitted)

    def _at(self, places: slice | Array) -> Errors:
        """These places of the error trace."""
        return Errors(self.error_trace.outcomes[places], self.error_trace.inserted[places])

    def read(self, index: int) -> Errors:
        """The errors of one read."""
        return self._at(slice(self.starts[index], self.starts[index + 1]))

    def halves(self, seed: int = 0) -> tuple["RecordedChannel", "RecordedChannel"]:
        """Split the reads at random: one half to design for, and one to test on."""
        if self.reads < 2:
            raise ValueError("one read cannot be split in two halves")
        order = np.random.default_rng(as_seed(seed)).permutation(self.reads)
        shuffled = [self.read(index) for index in order]
        return RecordedChannel(shuffled[0::2]), RecordedChannel(shuffled[1::2])

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        """Cumulative distributions: of a random read, and of the read at a random place, which favours long ones."""
        by_read, by_place = np.cumsum(self.odds), np.cumsum(self.odds * self.lengths_of_reads)
        return by_read / by_read[-1], by_place / by_place[-1]

    def stretches(self, count: int, rng: np.random.Generator, draws: int = 1) -> tuple[Array, Array]:
        """The starts and stops, in the error trace, of stretches that make up `count` replayed positions.

        There is a row for each of `draws` transmissions. Its first stretch runs from a random place to the end of that
        read, and whole reads follow. The one that reaches `count` is cut short, and any later ones are empty.
        """
        any_read, read_at_place = self._edges
        first = np.searchsorted(read_at_place, rng.random((draws, 1)))
        stop = self.starts[first + 1]
        start = rng.integers(self.starts[first], stop)
        while (lacking := count - (stop - start).sum(1).min()) > 0:
            more = 2 + lacking * self.reads // self.positions  # reads of the mean length, and two to spare
            drawn = np.searchsorted(any_read, rng.random((draws, more)))
            start = np.c_[start, self.starts[drawn]]
            stop = np.c_[stop, self.starts[drawn + 1]]
        surplus = ((stop - start).cumsum(1) - count).clip(0)
        return start, np.maximum(stop - surplus, start)

    def errors(self, count: int, rng: np.random.Generator) -> Errors:
        """What happens at `count` consecutive positions, from a random place on."""
        starts, stops = self.stretches(count, rng)
        lengths = stops[0] - starts[0]
        shifts = stops[0] - np.cumsum(lengths)  # from each stretch's place in the transmission to that in the trace
        return self._at(np.arange(count) + np.repeat(shifts, lengths))

    def summary(self) -> Summary:
        """The main facts, by name."""
        left_out = {f"{kind} records left out": count for kind, count in self.skipped.items()}
        return {"reads": self.reads, "positions": self.positions, **left_out, "average rates": self.fitted.text}

    def bars(self) -> tuple[str, dict[str, float]]:
        """What `plot` draws: the axis label, and some percentiles of the reads' error rates."""
        rates = np.percentile(self.errors_of_reads / self.lengths_of_reads, _PERCENTILES)
        names = [f"{percentile}th percentile" for percentile in _PERCENTILES]
        return "a read's errors per position", dict(zip(names, rates, strict=True))


def _is_cigar_text(text: str) -> bool:
    """Whether the text holds CIGAR strings itself, and does not name a file."""
    return bool(CIGAR.fullmatch(next(iter(text.split()), ""))) and not os.path.exists(as_path(text))


def _texts(items: Iterable[object]) -> Iterator[str]:
    for number, item in enumerate(items, 1):
        if not isinstance(item, str):
            raise LineError(number, f"it must be text, got {item!r:.40}")
        yield item


def recorded_channel(source: File | Iterable[str] | RecordedChannel) -> RecordedChannel:
    """Build a channel that replays the errors of real reads, with their bursts and their good and bad reads.

    Its ``transmit`` joins reads that are drawn at random, starts at a random place, and treats a position as a bit:
    a substitution flips it, and an insertion adds a uniform bit. It is not a model of DNA's four letters.
    `design` and `failure_curve` take it like any other channel.

    Parameters
    ----------
    source : list of str, or path
        Extended CIGAR strings (``=`` right, ``X`` substituted, ``I`` inserted, ``D`` deleted); or a file of them; or
        SAM, BAM or PAF. A file may be compressed. Plain ``M`` needs an MD or cs tag. Clipped ends, and unmapped,
        secondary, supplementary and empty records are left out. The limit is $2^{26}$ aligned positions.

    Returns
    -------
    Channel
        With ``reads`` and ``positions``; ``fitted``, the ``ids`` channel with the same average rates; and ``model``,
        the channel with hidden states that a decoder assumes. ``halves(seed)`` splits the reads for a fair test.

    Examples
    --------
    >>> ch = rl.recorded_channel(["3=1X"])
    >>> int(ch.transmit([0] * 40, rng=1).sum()), ch.fitted.text
    (10, 'ids:0,0,0.25')
    """
    if isinstance(source, RecordedChannel):
        return source
    if isinstance(source, str) and _is_cigar_text(source):
        source = source.splitlines()
    if hasattr(source, "columns") and hasattr(source, "to_csv"):  # a frame
        source = source.to_csv(index=False).splitlines()
    if isinstance(source, str | os.PathLike):
        return from_lines(lines_of(source), name_of(source))
    if isinstance(source, Iterable) and not isinstance(source, bytes | Mapping):
        return from_lines(_texts(source), "source", "item")
    raise ValueError(f"source must be a list of CIGAR strings, or a file of them, SAM or PAF; got {source!r:.60}")


def from_lines(lines: Iterable[str], name: str, unit: str = "line") -> RecordedChannel:
    """From the lines of alignments. A message calls their source `name`, and each of them a `unit`."""
    with naming(name, unit):
        reads, skipped = parse_alignments(lines)
    if not reads:
        left_out = "".join(f"; {count} {kind} record(s) were left out" for kind, count in skipped.items())
        raise ValueError(f"{name} holds no aligned read{left_out}")
    return RecordedChannel(reads, skipped)

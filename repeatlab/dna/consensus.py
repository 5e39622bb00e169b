"""The likeliest strand of one length: which reads to use, how widely to search, and the odds against what is found."""

import math
import zlib
from collections import Counter
from functools import lru_cache, partial

import numpy as np
from rapidfuzz.distance import Levenshtein
from scipy.special import expit

from repeatlab._util.bits import Array
from repeatlab._util.simd import LANES

from .beam import Checks, Effort, Found, Model
from .events import DELETE
from .expectation import expected_events
from .letters import MAX_LENGTH, joined, to_letters, to_text
from .model import Channel, zones_of
from .search import offsets_through, search

MOST_READS = 30  # of a cluster are used. More add next to nothing, and their product could leave a float's range
STRAY = 1e-5  # one read in 1,000 is taken to be a stray, and to have any of 100 lengths
FIRST_BEAM = 24
SECOND_BEAM = 48
_SURE = 0.04  # odds against the first search's strand, below which there is no second
_LEAST_LEANING = 0.01
_TIE = 0.01  # two searches may give one strand log-likelihoods that differ by this, through rounding and their lanes
# Measured: a narrower margin or a shorter memory begins to lose strands, and more only costs time.
_MARGIN_DECADES = 3.0
_DECADES_PER_READ = 1.2  # each read adds its own error to a prefix's rough score
_MEMORY = 12
_FOR_LONE_READS = Effort(256, 1e-9, 5)  # measured: its sum is within about a tenth of a far wider search's
_HOPELESS = 200  # odds against a lone read's strand, beyond which they are not worth that
_LEAST_EVENT = 1e-6  # the search holds no error to be impossible, so that one which the channel lacks is not fatal
_LEAST_RATE = 1e-3  # nor is its rough channel cleaner than this
_LONGEST_RUN = 8  # of insertions or deletions, in the law of a read's length
_LEAST_AHEAD = 1e-7  # beside the likeliest length
_DEVIATIONS = 6  # a read is left out if its length is off by so many standard deviations,
_SPARE_LETTERS = 6  # and this many letters more
_ODD = 3  # deviations, from which a length calls for a closer look
_JUDGES = 6  # a read is no rival if it takes more edits to make so many of the reads from it than from the strand,
_LOOSE = 1.2  # by this factor
_MOST_SIBLINGS = 32  # other lengths, whose models are kept
_FAINT = 1e-18  # of a row of the trellis: so little that long slips are followed
_LEAST_DOUBT = 1e-12  # below this, the odds against a strand are lost in rounding


def _slips(channel: Channel) -> Array:
    """[_LONGEST_RUN + r]: roughly, the probability that one letter makes the read r longer, with runs at once."""
    sizes = np.arange(_LONGEST_RUN)
    runs = {}
    for kind, extension in channel._extensions.items():
        begun = max(channel.rates[kind], _LEAST_RATE) * (1 - extension)
        runs[kind] = begun * (1 - extension) * extension**sizes
    neither = max(1 - runs["insertion"].sum() - runs["deletion"].sum(), _LEAST_RATE)
    law: Array = np.r_[runs["deletion"][::-1], neither, runs["insertion"]]
    return law / law.sum()


def _lengths_ahead(slips: Array, length: int, reach: int) -> tuple[Array, Array]:
    """`Model.ahead` and `Model.longest`. A row reaches this far to each side of its mean."""
    growth = 1 + slips @ np.arange(-_LONGEST_RUN, _LONGEST_RUN + 1)
    shortest = np.round(growth * np.arange(length)).astype(np.int64) - reach
    ahead = np.zeros((length, 2 * reach + 1))
    row = np.eye(1, 2 * reach + 1, reach)[0]
    for a in range(length):
        spread = np.convolve(row, slips)  # row 0 is spread too, since a read may go on beyond the strand
        first = _LONGEST_RUN + (shortest[a] - shortest[a - 1] - 1 if a else 0)
        row = spread[first : first + len(row)]
        ahead[a] = row + _LEAST_AHEAD * row.max()
    padded = np.pad(ahead[:, ::-1], ((0, 0), (LANES, LANES)), mode="edge")
    return padded.astype(np.float32), shortest + 2 * reach + LANES


def _flat(weights: Array) -> Array:
    """A table as `Model` holds it."""
    return np.concatenate([weights.ravel(), np.zeros(LANES)], dtype=np.float32)


def shuffled(cluster: list[str]) -> list[str]:
    """The reads in which most letters are known, in an order that looks random but depends only on what they are.

    The copies of a read are spread evenly, so that any first few have their share of them.
    """
    places = []
    for read, copies in Counter(cluster).items():
        if 2 * read.count("N") < len(read):
            offset = zlib.crc32(read.encode()) / 2**32
            places += [((copy + offset) / copies, read) for copy in range(copies)]
    return [read for _, read in sorted(places)]


def log_odds(doubt: float) -> float:
    """The log-odds for a strand, from the odds against it."""
    return -math.log(max(doubt, _LEAST_DOUBT))


class Consensus:
    """Finds strands of one length, under one channel. Several lengths may share one `Model.table`."""

    def __init__(self, channel: Channel, length: int, table: Array | None = None) -> None:
        self.channel = channel
        self.length = length
        self.calibration = channel._calibration
        rates = channel.rates
        slips = _slips(channel)
        changes = np.arange(-_LONGEST_RUN, _LONGEST_RUN + 1)
        variance = slips @ changes**2 - (slips @ changes) ** 2
        deviation = math.sqrt(length * variance)
        reach = math.ceil(_DEVIATIONS * deviation) + _SPARE_LETTERS
        self._growth = 1 + rates["insertion"] - rates["deletion"]
        expected = round(length * self._growth)
        self.lengths = range(max(expected - reach, 1), expected + reach + 1)  # of the reads that are used
        usual = round(_ODD * deviation)
        self.usual_lengths = range(expected - usual, expected + usual + 1)
        self.errors = length * sum(rates.values())  # in a read, on average

        insertion, deletion, substitution = (max(rate, _LEAST_RATE) for rate in rates.values())
        rough = np.array([max(1 - deletion - substitution, _LEAST_RATE), substitution / 3, deletion, insertion])
        weights, places, shares = channel._laws
        self.model = Model(
            _flat(np.maximum(weights, _LEAST_EVENT)) if table is None else table,
            _flat(places),
            zones_of(length),
            shares,
            rough,
            *_lengths_ahead(slips, length, 2 * reach),
            STRAY,
        )
        self._sibling = lru_cache(_MOST_SIBLINGS)(partial(Consensus, channel, table=self.model.table))
        self._unchecked = Checks(np.zeros(length, np.int64), np.zeros(length, np.int64))

    def at(self, length: int) -> "Consensus":
        """The same for strands of another length."""
        return self if length == self.length else self._sibling(length)

    def length_behind(self, size: int) -> int:
        """The length of a strand whose reads have this size, on average."""
        return min(max(round(size / self._growth), 1), MAX_LENGTH)

    def can_use(self, cluster: list[str]) -> bool:
        """Whether any read has a plausible length."""
        return any(len(read) in self.lengths for read in cluster)

    def usable(self, cluster: list[str]) -> list[str]:
        """A fair sample of the reads of a plausible length."""
        return shuffled([read for read in cluster if len(read) in self.lengths])[:MOST_READS]

    def margin(self, reads: int) -> float:
        """`Effort.margin`, for so many reads."""
        return 10 ** -(_MARGIN_DECADES + _DECADES_PER_READ * reads)

    def glance(self, reads: list[str], beam: int = FIRST_BEAM) -> Found:
        """One search among all strands, with one usable read or more."""
        even = np.ones((len(reads), len(self.model.shares)))
        effort = Effort(beam, self.margin(len(reads)), _MEMORY)
        found: Found = search(*joined(reads), self.model, self._unchecked, effort, even)
        return found

    def search(self, reads: list[str]) -> Found:
        """`glance`, and a closer look where that is needed.

        Prefixes merge long before a read has shown its class, on which the choice between them may depend. So where
        the strand is in doubt, a second search leans towards the classes that the first one found.
        """
        letters = joined(reads)
        margin = self.margin(len(reads))
        first = self.glance(reads)
        if doubt_of(first) < _SURE:
            return self._with_reads_tried(first, reads)
        leanings = first.memberships / self.model.shares + _LEAST_LEANING
        second: Found = search(*letters, self.model, self._unchecked, Effort(SECOND_BEAM, margin, _MEMORY), leanings)
        better = first if first.log_best > second.log_best + _TIE else second
        # The leanings hide the rivals that need other classes, so the first search may have the fuller sum.
        hidden = max(log_everything(first), log_everything(second)) - log_everything(better)
        return self._with_reads_tried(better._replace(log_found=better.log_found + hidden), reads)

    def _with_reads_tried(self, found: Found, reads: list[str]) -> Found:
        """The beam puts off a gap that many reads share until too late. So each read of the right length is tried."""
        strand = to_text(found.strand)
        others = sorted(set(reads) - {strand})
        candidates = [read for read in others if len(read) == self.length and "N" not in read]
        if not candidates:
            return found

        def edits(text: str) -> int:
            return sum(Levenshtein.distance(text, read, score_cutoff=self.length // 3) for read in reads[:_JUDGES])

        most_edits = _LOOSE * edits(strand)
        for candidate in (read for read in candidates if edits(read) <= most_edits):
            only = Checks(np.full(self.length, 2), offsets_through(to_letters(candidate)))
            tried: Found = search(*joined(reads), self.model, only, Effort(1, 0.0, 0), found.leanings)
            if tried.log_best > found.log_best + _TIE:  # the beam missed it, and so may have missed as good a one
                log_found = float(np.logaddexp(found.log_found, tried.log_best + math.log(2)))
                found = tried._replace(log_found=log_found, log_scores=found.log_scores, kept=found.kept)
        return found

    def lone_doubt(self, found: Found, read: str) -> float:
        """`doubt_of`, for one read. A noisy one has more rivals than the beam holds.

        The rough channel overrates those that are dropped, if errors come in bursts. So a wider search sums them.
        """
        is_simple = isinstance(self.channel.spec, str)
        if is_simple or self.errors < 1 or doubt_of(found) > _HOPELESS:
            return doubt_of(found)
        wide = search(*joined([read]), self.model, self._unchecked, _FOR_LONE_READS, np.ones_like(found.leanings))
        return odds(max(log_everything(wide), found.log_best) - found.log_best) - 1

    def confidence(self, doubt: float, errors: float | None = None) -> float:
        """The probability that a strand is right, if the model puts these odds against it. `errors` is for `faded`."""
        calibration = self.calibration if errors is None else self.calibration.faded(errors)
        return float(expit(calibration.corrected(log_odds(doubt))))

    def log_likelihoods(self, strand: Array, reads: list[str]) -> Array:
        """Of each read, on the scale of `Found`. The strand may have any length."""
        laws = self.channel._laws
        along = np.maximum(laws.along(strand), _LEAST_EVENT)
        along[:, -1, :, :DELETE] = 0
        _, _, logs = expected_events(strand, along, laws.shares, *joined(reads), STRAY, _FAINT, False)
        return logs


def odds(log_ratio: float) -> float:
    """Its exponential, short of overflow."""
    return math.exp(min(log_ratio, 700))


def log_everything(found: Found) -> float:
    """The summed likelihood of all strands, by a search among all. What it dropped is taken to be worth its score."""
    return float(found.log_found - np.log(found.kept).sum())


def doubt_of(found: Found) -> float:
    """The odds against the strand that a search among all strands found."""
    return odds(log_everything(found) - found.log_best) - 1

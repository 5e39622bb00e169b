"""One cluster's strand: which reads to use, how widely to search, and how far to trust what is found."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from repeatlab._util.bits import Array
from repeatlab._util.display import Shown

from .letters import joined, to_text
from .model import Channel, zones_of
from .search import Checks, Effort, Found, Model, search

MOST_READS = 30  # of a cluster are used. More add next to nothing, and their product could leave a float's range
STRAY = 1e-5  # one read in 1,000 is taken to be a stray, and to have any of 100 lengths
FIRST_BEAM = 24
SECOND_BEAM = 48
_SURE = 0.01  # odds against the first search's strand, below which there is no second
_LEAST_LEANING = 0.01
_TIE = 0.01  # two searches may give one strand log-likelihoods that differ by this, through rounding and their lanes
# Measured: a narrower margin or a shorter memory begins to lose strands, and more only costs time.
_MARGIN_DECADES = 3.0
_DECADES_PER_READ = 1.2  # each read adds its own error to a prefix's rough score
_MEMORY = 12
_LEAST_EVENT = 1e-6  # the search holds no error to be impossible, so that one which the channel lacks is not fatal
_LEAST_RATE = 1e-3  # nor is its rough channel cleaner than this
_LONGEST_RUN = 8  # of insertions or deletions, in the law of a read's length
_LEAST_AHEAD = 1e-7  # beside the likeliest length
_DEVIATIONS = 6  # a read is left out if its length is off by so many standard deviations,
_SPARE_LETTERS = 6  # and this many letters more
# A guess: of two groups of reads in one cluster, each further read makes its group so much likelier to be right.
_ODDS_PER_READ = 4.0
_CLEAR_LEAD = 4  # reads by which a group must lead, for the others to be ignored
_LEAST_DOUBT = 1e-12  # below this, the odds against a strand are lost in rounding


@dataclass(frozen=True, repr=False)
class Reconstruction(Shown):
    """What `reconstruct` makes of one cluster.

    Attributes
    ----------
    strand : str
        The likeliest strand. It is empty if no read could be used.
    confidence : float
        The probability that it is exactly right.
    reads : int
        How many reads bear it out. Strays, and reads of a very wrong length, are not counted.
    suspected : tuple of str
        What may be amiss: any of "length", "two strands", "two directions" and "shared error".
    suggested_length : int
        The length that the reads suggest. It is the given one, unless they suggest another.
    """

    strand: str
    confidence: float
    reads: int
    suspected: tuple[str, ...]
    suggested_length: int

    def summary(self) -> dict[str, Any]:
        """The main facts, by name."""
        return asdict(self)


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
    """`Model.ahead` and `Model.shortest`. A row reaches this far to each side of its mean."""
    growth = 1 + slips @ np.arange(-_LONGEST_RUN, _LONGEST_RUN + 1)
    shortest = np.round(growth * np.arange(length)).astype(np.int64) - reach
    ahead = np.zeros((length, 2 * reach + 1))
    row = np.eye(1, 2 * reach + 1, reach)[0]
    for a in range(length):
        spread = np.convolve(row, slips)  # row 0 is spread too, since a read may go on beyond the strand
        first = _LONGEST_RUN + (shortest[a] - shortest[a - 1] - 1 if a else 0)
        row = spread[first : first + len(row)]
        ahead[a] = row + _LEAST_AHEAD * row.max()
    return ahead, shortest


def log_odds(doubt: float) -> float:
    """The log-odds for a strand, from the odds against it."""
    return -math.log(max(doubt, _LEAST_DOUBT))


class Consensus:
    """Finds strands of one length, under one channel."""

    def __init__(self, channel: Channel, length: int) -> None:
        self.length = length
        self.calibration = channel._calibration
        rates = channel.rates
        slips = _slips(channel)
        changes = np.arange(-_LONGEST_RUN, _LONGEST_RUN + 1)
        variance = slips @ changes**2 - (slips @ changes) ** 2
        reach = math.ceil(_DEVIATIONS * math.sqrt(length * variance)) + _SPARE_LETTERS
        expected = round(length * (1 + rates["insertion"] - rates["deletion"]))
        self.lengths = range(max(expected - reach, 1), expected + reach + 1)  # of the reads that are used

        insertion, deletion, substitution = (max(rate, _LEAST_RATE) for rate in rates.values())
        rough = np.array([max(1 - deletion - substitution, _LEAST_RATE), substitution / 3, deletion, insertion])
        table, places, shares = channel._laws
        self.model = Model(
            np.maximum(table, _LEAST_EVENT).astype(np.float32).ravel(),
            places.astype(np.float32).ravel(),
            zones_of(length),
            shares,
            rough,
            *_lengths_ahead(slips, length, 2 * reach),
            STRAY,
        )
        self._unchecked = Checks(np.zeros(length, np.int64), np.zeros(length, np.int64))

    def usable(self, cluster: list[str]) -> list[str]:
        """The first reads of a plausible length, in which most letters are known."""
        return [read for read in cluster if len(read) in self.lengths and 2 * read.count("N") < len(read)][:MOST_READS]

    def margin(self, reads: int) -> float:
        """`Effort.margin`, for so many reads."""
        return 10 ** -(_MARGIN_DECADES + _DECADES_PER_READ * reads)

    def search(self, reads: list[str]) -> Found:
        """Search among all strands, with one usable read or more.

        Prefixes merge long before a read has shown its class, on which the choice between them may depend. So where
        the strand is in doubt, a second search leans towards the classes that the first one found.
        """
        letters = joined(reads)
        margin = self.margin(len(reads))
        even = np.ones((len(reads), len(self.model.shares)))
        first: Found = search(*letters, self.model, self._unchecked, Effort(FIRST_BEAM, margin, _MEMORY), even)
        if doubt_of(first) < _SURE:
            return first
        leanings = first.memberships / self.model.shares + _LEAST_LEANING
        second: Found = search(*letters, self.model, self._unchecked, Effort(SECOND_BEAM, margin, _MEMORY), leanings)
        better = first if first.log_best > second.log_best + _TIE else second
        # The leanings hide the rivals that need other classes, so the first search may have the fuller sum.
        hidden = max(log_everything(first), log_everything(second)) - log_everything(better)
        return better._replace(log_found=better.log_found + hidden)

    def confidence(self, doubt: float) -> float:
        """The probability that a strand is right, if the model puts these odds against it."""
        return float(expit(self.calibration.corrected(log_odds(doubt))))

    def reconstruct(self, cluster: list[str]) -> Reconstruction:
        """The likeliest strand of all."""
        reads = self.usable(cluster)
        if not reads:
            return Reconstruction("", 0.0, 0, (), self.length)
        found = self.search(reads)
        strays = _strays(reads, found)
        support = len(reads) - len(strays)
        # The strays may agree on a strand of their own, as when two clusters were merged.
        rival_support = 0
        if len(strays) > max(1, support - _CLEAR_LEAD):
            rival = self.search(strays)
            rival_support = len(strays) - len(_strays(strays, rival))
            if rival_support > support:
                found = rival
                support, rival_support = rival_support, support
        rival_odds = _ODDS_PER_READ ** (rival_support - support) if rival_support > 1 else 0
        confidence = self.confidence(doubt_of(found)) / (1 + rival_odds)
        suspected = ("two strands",) if rival_odds else ()
        return Reconstruction(to_text(found.strand), confidence, support, suspected, self.length)


def _strays(reads: list[str], found: Found) -> list[str]:
    """The reads that probably have nothing to do with the strand."""
    return [read for read, belonging in zip(reads, found.memberships.sum(1), strict=True) if belonging < 0.5]


def odds(log_ratio: float) -> float:
    """Its exponential, short of overflow."""
    return math.exp(min(log_ratio, 700))


def log_everything(found: Found) -> float:
    """The summed likelihood of all strands, by a search among all. What it dropped is taken to be worth its score."""
    return float(found.log_found - np.log(found.kept).sum())


def doubt_of(found: Found) -> float:
    """The odds against the strand that a search among all strands found."""
    return odds(log_everything(found) - found.log_best) - 1

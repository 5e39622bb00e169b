"""The tree code inside a strand, and its decoder.

A letter holds two bits. Some of them are checks: bits of a hash of all the letters before. The others carry the word.
So after a wrong letter every later check fails half of the time, and the search soon leaves that branch.
"""

import math
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from repeatlab._util.bits import Array, Bits, from_numbers, shake_bits, shake_numbers, to_numbers
from repeatlab.core.parts import Count, Part, Seed, require

from .beam import Checks, Effort, Found
from .consensus import Consensus, doubt_of, log_everything, odds
from .letters import MAX_LENGTH, joined, turned
from .search import follow_checks, search

# Each search is tried only if the one before may have dropped the strand. It has a beam, and a factor on the usual
# margin, since the checks can rule out the likeliest prefixes.
SEARCHES = (32, 1e-3), (256, 1e-6), (2048, 1e-9)
_TELLING = 6  # with so many checks, a first search among all strands has
_GLANCE = 8  # only this beam, and needs no closer look if its strand passes them
_VERY_SURE = 3e-4  # with such odds against it
_PLAUSIBLE = 0.5  # the confidence from which the worse of a cluster's two directions is kept too
_SURE = 3e-3  # odds against a strand that no further search is worth
_OFF_CODE = 1e-3  # the prior odds that the reads agree on something which is no codeword, as a stray cluster's do


class StrandCode(Part, frozen=True, tag="tree"):
    """Strands of `length` letters with `checks` check bits. The last `tail` of those end the strand.

    The others are spread evenly. A letter with one check has it as its higher bit, which tells A from G and C from T,
    since those are most often confused.
    """

    length: Annotated[int, Meta(ge=1, le=MAX_LENGTH)]
    checks: Count
    tail: Count
    seed: Seed

    def __post_init__(self) -> None:
        require(self.tail <= self.checks < 2 * self.length and self.tail % 2 == 0, "the checks do not fit the strand")

    @property
    def word_bits(self) -> int:
        """What a strand carries."""
        return 2 * self.length - self.checks

    @cached_property
    def layout(self) -> Checks:
        """The checks in each letter, and what is added to them."""
        body = self.length - self.tail // 2
        spread_by = np.arange(body + 1) * (self.checks - self.tail) // body  # the checks in the first t letters
        bits = np.append(np.diff(spread_by), np.full(self.tail // 2, 2))
        return Checks(bits.astype(np.int64), shake_numbers(self.length, "dna checks", self.seed) % 4)

    @cached_property
    def _carries(self) -> Array:
        """Whether each bit of the strand, with a letter's higher one first, belongs to the word."""
        return (np.arange(2) >= self.layout.bits[:, None]).ravel()

    @cached_property
    def _mask(self) -> Bits:
        """Added to every word, so that a small index does not start its strand with AAAA."""
        return shake_bits(self.word_bits, "dna mask", self.seed)

    def encode(self, word: Bits) -> Array:
        """The strand, as numbers."""
        bits = np.zeros(2 * self.length, np.uint8)
        bits[self._carries] = word ^ self._mask
        return follow_checks(to_numbers(bits, 2), self.layout)

    def word_of(self, strand: Array) -> Bits:
        """The inverse of `encode`."""
        return from_numbers(strand, 2)[self._carries] ^ self._mask


class Reading(NamedTuple):
    """What one cluster says."""

    strand: Array
    confidence: float


def _log_missed(found: Found, free: Found, checks: Checks) -> float:
    """The likelihood that the codewords behind the dropped prefixes are expected to have.

    The search among all strands shows what a score at each letter goes on to be worth. Of that, each check that is
    still to come leaves half.
    """
    lost_later = np.cumsum(np.log(free.kept)[::-1])[::-1]
    log_worth = free.log_found - lost_later - free.log_scores
    later_checks = checks.bits.sum() - np.cumsum(checks.bits)
    log_dropped = found.log_scores + np.log(1 - found.kept + 1e-300)
    return float(np.logaddexp.reduce(log_dropped + log_worth - math.log(2) * later_checks))


def _is_codeword(strand: Array, checks: Checks) -> bool:
    return bool(np.array_equal(follow_checks(strand.astype(np.int64), checks), strand))


def read_either_way(consensus: Consensus, checks: Checks, reads: list[str]) -> list[Reading]:
    """For reads whose direction is unknown: the likelier reading, or both if the checks cannot tell them apart."""
    ways = reads, [turned(read) for read in reads]
    strand = consensus.glance(reads, _GLANCE).strand
    passing = [way for way, its in zip(ways, (strand, 3 - strand[::-1]), strict=True) if _is_codeword(its, checks)]
    if len(passing) == 1 and checks.bits.sum() >= _TELLING:
        return [read_strand(consensus, checks, passing[0])]
    worse, better = sorted((read_strand(consensus, checks, way) for way in ways), key=lambda one: one.confidence)
    return [better, worse] if worse.confidence > _PLAUSIBLE else [better]


def read_strand(consensus: Consensus, checks: Checks, reads: list[str]) -> Reading:
    """The likeliest codeword behind these usable reads.

    A search among all strands comes first. It is quick, since its prefixes can merge, and often its strand passes the
    checks. Each of its rivals then does so with probability 2^-checks.
    """
    log_passing = -math.log(2) * int(checks.bits.sum())
    for quickly in (True, False) if checks.bits.sum() >= _TELLING else (False,):
        free = consensus.glance(reads, _GLANCE) if quickly else consensus.search(reads)
        enough = _VERY_SURE if quickly else _SURE
        doubt = doubt_of(free) * math.exp(log_passing)
        if _is_codeword(free.strand, checks) and (doubt < enough or not checks.bits.any()):
            return Reading(free.strand, consensus.confidence(doubt))

    for beam, wider in SEARCHES:
        effort = Effort(beam, wider * consensus.margin(len(reads)), 0)
        found = search(*joined(reads), consensus.model, checks, effort, free.leanings)
        rivals = odds(found.log_found - found.log_best) - 1
        missed = odds(_log_missed(found, free, checks) - found.log_best)
        off_code = _OFF_CODE * odds(log_everything(free) + log_passing - found.log_best)
        if missed + off_code < _SURE * (1 + rivals):
            break
    return Reading(found.strand, consensus.confidence(rivals + missed + off_code))

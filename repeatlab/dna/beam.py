"""What the beam search of search.py is given, and what it finds."""

from typing import NamedTuple

from repeatlab._util.bits import Array


class Model(NamedTuple):
    """A channel, as the search needs it for strands of one length."""

    table: Array  # [context, class, state, event], flat, and then LANES spare numbers
    places: Array  # [zone, class, state, event], likewise: what multiplies those in each zone
    zones: Array  # of each letter, and of the place beyond them
    shares: Array  # of the classes
    rough: Array  # the rough channel's probabilities: match, one substitution, deletion, insertion
    ahead: Array  # [a, i]: the probability that a letters become longest[a] - i. It is level for LANES at each end
    longest: Array
    stray: float  # the weight of a read's being uniform letters that have nothing to do with the strand


class Checks(NamedTuple):
    """A tree code. The highest bits[t] bits of letter t are those of a hash of the earlier letters, XOR offsets[t]."""

    bits: Array
    offsets: Array


class Effort(NamedTuple):
    """How widely to search."""

    beam: int  # the most prefixes that are kept
    margin: float  # a prefix is dropped at this share of the best one's score
    memory: int  # prefixes merge if they end in this many equal letters, at equal drift. A tree code needs 0, for never


class Found(NamedTuple):
    """What a search found. A likelihood is that of all the reads, over that of uniform letters."""

    strand: Array
    log_best: float  # the natural logarithm of that strand's likelihood
    log_found: float  # and of the sum over all strands that reached the end, or merged into one that did
    log_scores: Array  # [t]: and of the summed scores of the prefixes that end with letter t, before any was dropped
    kept: Array  # [t]: the share of that sum which stayed
    leanings: Array  # as the search was given them
    memberships: Array  # [k, class]: the probability that read k is of that class, given the strand

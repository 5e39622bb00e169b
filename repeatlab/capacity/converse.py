"""Converses: failure rates that no code of a given size can beat (Theorems 5 to 8 of docs/bounds.md).

A code has 2^k equally likely messages, and words of n bits.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import entr, softmax
from scipy.stats import binom

from repeatlab._util.bits import Array
from repeatlab._util.display import outward
from repeatlab.core.channels import Channel

from .bounds import capacity_bounds, deletion_probability, gaussian_entropy, length_entropy, stored_certificate
from .matrix import Builder
from .proof.grid import bracket, stored_grid
from .proof.hypotheses import memoryless

_SEARCH_SECONDS = 1  # for a bound on the capacity of a channel that has none stored
_HARSHER = 40  # deletion channels that are tried, beside those of the grid
_RARE = 1e-9  # outputs of less probability are left out, which only weakens a bound
_MOST_EXACT = 16  # bits of a word,
_MOST_ENTRIES = 1e6  # and entries of the channel's matrix
_STEPS = 60  # of the search for Theorem 8's levels,
_PACE = 40  # and the rate at which it moves toward the best words
_LEAST = 1e-290  # smaller floats, and their factors, lose their precision
_ROUNDING = 1e-9  # more than double precision loses of a probability's size, or in Theorem 8, of 1


class Converse(NamedTuple):
    """A lower bound on the failure rate; and how it was found, or why it is 0."""

    failure: float
    method: str


def by_fano(information: Array, k: int) -> Array:
    """The least failure rates e with h(e) + e log(2^k - 1) >= k - information, from below, by bisection."""
    log_others = k + math.log2(1 - 2.0**-k)
    low = np.zeros_like(information)
    high = np.full_like(information, 1 - 2.0**-k)
    for _ in range(50):
        middle = (low + high) / 2
        uncertainty = (entr(middle) + entr(1 - middle)) / math.log(2) + middle * log_others
        is_too_low = uncertainty < k * (1 - _ROUNDING) - information
        low = np.where(is_too_low, middle, low)
        high = np.where(is_too_low, high, middle)
    return low


@lru_cache(64)
def _capacity_at_most(channel: Channel) -> float:
    if deletion_probability(channel) is not None:
        return capacity_bounds(channel).upper
    return (stored_certificate(channel) or capacity_bounds(channel, seconds=_SEARCH_SECONDS)).upper


def by_capacity(channel: Channel, n: int, k: int) -> float:
    """Theorem 5: a word carries at most n times the capacity, and the entropy of the received length."""
    return float(by_fano(np.array(n * _capacity_at_most(channel) + length_entropy(channel, n)), k))


def by_bad_luck(deletion: float, n: int, k: int) -> float:
    """Theorem 6: a code fails on a harsher deletion channel, and this one is now and then as harsh."""
    points = stored_grid()
    near = deletion + (1 - deletion) * np.geomspace(0.1 / math.sqrt(n), 0.95, _HARSHER)
    harsher = np.r_[near, [point.deletion for point in points if point.side == "upper" and point.deletion > deletion]]
    capacities = np.array([bracket(points, d).upper for d in harsher])
    there = by_fano(n * capacities + gaussian_entropy(n * harsher * (1 - harsher)), k)
    harsher, there = harsher[there > 0], there[there > 0]
    # At best, the code fails there on the patterns of more than t deletions, and on some of exactly t.
    t = binom.isf(there, n, harsher)
    at_t = there * (1 - _ROUNDING) - binom.sf(t, n, harsher)
    here = binom.sf(t, n, deletion) + at_t * np.exp(binom.logpmf(t, n, deletion) - binom.logpmf(t, n, harsher))
    return float(here.max(initial=0))


def by_erasures(channel: Channel, n: int, k: int) -> float:
    """Theorem 7: a receiver who is told all but the bits that could have been either must guess those."""
    zero, one = (channel.law(bit, _RARE) for bit in (0, 1))
    overlap = min(math.fsum(min(p, one.get(string, 0.0)) for string, p in zero.items()), 1.0)
    erased = np.arange(n - k + 1, n + 1)
    return float(binom.pmf(erased, n, overlap) @ (1 - np.exp2(n - k - erased)))


def by_exact_channel(channel: Channel, n: int, k: int) -> float:
    """Theorem 8, if the channel's matrix is small enough, and otherwise 0.

    Any levels give a bound. These are the best against a mixture of words, which moves toward those that do best.
    """
    rows = Builder(channel, False, _RARE)
    rows.complement = rows.reverse = False  # every string is listed
    if rows.largest(_MOST_ENTRIES) < n:
        return 0.0
    block = rows.block(n)
    if block.lost > 1 / 2:  # the outputs are too long or too many to list
        return 0.0
    matrix = block.matrix.tocoo()
    order = np.lexsort((-matrix.data, matrix.col))
    word, output, chance = matrix.row[order], matrix.col[order], matrix.data[order]
    starts = np.flatnonzero(np.diff(output, prepend=-1))
    output = np.cumsum(np.diff(output, prepend=output[0]) > 0)
    mixture = np.full(2**n, 2.0**-n)
    levels = np.zeros(len(starts))
    scores = np.zeros(2**n)
    success = 1.0
    for step in range(1, _STEPS + 1):
        # An output's level is its probability under the word at which the likelier words make up a share of 2^-k.
        passed = np.cumsum(mixture[word])
        passed -= np.r_[0, passed][starts][output]
        best = np.maximum.reduceat(chance * (passed >= 2.0**-k), starts)
        levels += 2 * (best - levels) / (step + 1)
        excess = np.bincount(word, np.maximum(chance - levels[output], 0), 2**n)
        success = min(success, levels.sum() * 2.0**-k + excess.max())
        scores += excess
        mixture = softmax(_PACE * scores / math.sqrt(step))
    return 1 - success - block.lost - _ROUNDING


def converse(channel: Channel, n: int, k: int) -> Converse:
    """The best of the four bounds that apply."""
    try:
        channel = memoryless(channel)
    except ValueError as fault:
        return Converse(0.0, f"none, since {fault}")
    found = {"erasures": by_erasures(channel, n, k), "capacity, by Fano's inequality": by_capacity(channel, n, k)}
    if deletion := deletion_probability(channel):
        found["the capacity of a harsher channel"] = by_bad_luck(deletion, n, k)
    if n <= _MOST_EXACT:
        found["the exact channel"] = by_exact_channel(channel, n, k)
    method = max(found, key=found.__getitem__)
    if found[method] < _LEAST:
        return Converse(0.0, "none, since at this rate no bound is above 0 in double precision")
    return Converse(outward(found[method] * (1 - _ROUNDING), up=False), method)

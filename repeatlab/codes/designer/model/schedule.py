"""Choosing a word's levels: a shortest path over its profile, under rough models of each code's losses.

More levels lose less of the chain rule's information, but each costs a pass of the detector, and a shorter code is
further from its limit. Every number here is a guess.
"""

import math
from collections.abc import Callable, Iterator
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from repeatlab._util.bits import Array
from repeatlab.core.channels import Channel, RepeatChannel
from repeatlab.measured.bursts import MemoryChannel
from repeatlab.trellis.weights import SHORT_OUTPUT, cached_model

from ...inner.multilevel import Level, Runs, symbol_bits
from ...levels.polar import CHECK
from .modulation import mean_run
from .profile import CUTS, GROUPS, Profile

PayloadModel = Callable[[int, float], float]  # the predicted payload bits of a level, from its size and information
HEADER = 110, 80  # bits of information set aside for an interleaved word's 28-bit header, in a poor and a good level:
POOR_AND_GOOD = 0.1, 0.5  # those with this information per bit
ANCHOR = 30  # the fewest pilots that show where a word starts; the profile only tells how many hold its drift,
ANCHOR_SPACING = 16  # but at most one symbol in so many

# What a code loses. Its margin has a part that grows as sqrt(n), its spread, and a part that grows as n, its gap.
POLAR_SPREAD = 0.9
POLAR_GAP = 0.028
POLAR_LEAST_BITS = 6  # a level that would carry no more becomes pilots
LDPC_SPREAD = 1.7
LDPC_GAP = 0.013
LDPC_GAP_PER_DEVIATION = 0.03  # a very good level has a smaller gap: this times the deviation of its information,
LDPC_GAP_PER_ENTROPY = 0.008  # plus this times the information that it lacks
LDPC_SHORT = 2.0  # the further gap of a short block, in the same units as the spread
LDPC_LEAST_RATE = 0.02
LDPC_BLOCKS = 30  # about how many share a code's failure target
CLEANUP_BITS = 180  # a block's Reed-Solomon parity
SMALLEST_LDPC, LARGEST_LDPC = 2**11, 2**19
SHARED_LDPC = 2**15  # from this size, a level is split so that two threads can share it

# What time costs.
PATIENCE = 6e-6  # t seconds of trellis per channel bit divide a plan's rate by exp((t / PATIENCE)^3)
PATIENCE_WITH_INSERTIONS = 2.5  # factors of it, where passes are dearer,
PATIENCE_WITH_RUNS = 1.15
PATIENCE_WITH_POLAR = 1.3  # or where the code is short enough for time to matter less
MOST_OVERRUN = 5  # of t / PATIENCE; that penalty stops growing there, so that hopeless schedules can still be ranked
LONG_CODE = 2**21  # beyond this many symbols,
LONG_PATIENCE = 0.08  # the patience grows as this power of their number
PRICES = np.geomspace(0.02, 1.5, 12)  # of time, relative to a word's bits per allowed second
FIRST_BIT_WIDTH = 1.5  # a pass for a group's first bits is this much wider than the profile's, whose groups are small

# The seconds of a frame beside the trellis.
WORD_SECONDS = 3e-4
LEVEL_SECONDS = 6e-5
POLAR_SECONDS = 6e-8  # for a coded bit
LDPC_SECONDS = 2e-7  # for a coded bit
BIT_SECONDS = 3e-8  # for a channel bit
QUICK_SHARE = 0.35  # of the trellis's time, in the quick first try of a polar word


class Schedule(NamedTuple):
    """The levels of a word, and what the models expect of them."""

    levels: tuple[Level, ...]  # pilots and open levels; their codes are chosen later
    bits: float  # that a word should carry
    seconds: float  # that its passes should take
    discount: float  # the penalty for that time: the rate counts exp(-discount) times

    def sample_seconds(self) -> float:
        """To send one word, and read it with a genie."""
        return self.seconds + WORD_SECONDS + LEVEL_SECONDS * len(self.levels)

    def word_seconds(self, channel: Channel, runs: Runs, ldpc: bool = False) -> float:
        """To encode, send and decode one word: under LDPC codes or polar codes."""
        coded = sum(level.size for level in self.levels)
        states = len(channel.model.shares) if isinstance(channel, MemoryChannel) else 1
        trellis = self.seconds * states
        if not ldpc:
            trellis *= QUICK_SHARE
        codes = coded * (LDPC_SECONDS if ldpc else POLAR_SECONDS)
        sending = coded / symbol_bits(runs) * mean_run(runs) * max(channel.mean, 1) * BIT_SECONDS
        return trellis + codes + sending + WORD_SECONDS + LEVEL_SECONDS * len(self.levels)


def polar_payload(successes: int) -> PayloadModel:
    """For polar levels that must decode this many times in a row."""
    z = -float(ndtri(1 / (successes + 2)))

    def payload(n: int, information: float) -> float:
        noisiness = math.sqrt(4 * information * (1 - information))  # 1 where a bit carries half a bit
        margin = noisiness * (POLAR_SPREAD * z * math.sqrt(n) + POLAR_GAP * n)
        bits = n * information - margin - CHECK
        return bits if bits > POLAR_LEAST_BITS else 0.0

    return payload


def block_count(bits: int) -> int:
    """The LDPC blocks of a level with this many bits in all words: one, or else an even number."""
    return 2 * math.ceil(bits / (2 * LARGEST_LDPC)) if bits >= SHARED_LDPC else 1


def interleaved_payload(words: int, failure: float) -> PayloadModel:
    """For levels that are LDPC-coded across `words` words."""
    z = -float(ndtri(failure / LDPC_BLOCKS))

    def payload(n: int, information: float) -> float:
        if n * words < SMALLEST_LDPC:
            return 0.0
        block = n * words / block_count(n * words)
        variance = information * (1 - information)  # of a bit's information, as on an erasure channel
        gap = min(LDPC_GAP, LDPC_GAP_PER_DEVIATION * math.sqrt(variance) + LDPC_GAP_PER_ENTROPY * (1 - information))
        spread = (z * LDPC_SPREAD + LDPC_SHORT) * math.sqrt(variance / block)
        rate = information - gap - spread - CLEANUP_BITS / block
        return n * rate if rate > LDPC_LEAST_RATE else 0.0

    return payload


def _longest_output(channel: Channel, runs: Runs) -> int:
    """The most bits that the detector lets an unknown symbol become, in a usual word."""
    return min(int(cached_model(channel, runs).top[1]), SHORT_OUTPUT)


def _pass_seconds(channel: Channel, runs: Runs, interleaved: bool) -> tuple[float, float]:
    """The seconds of a pass for each row, and for each cell, as fitted to timings of each detector."""
    if runs:
        return 130e-9, (3 + 2.5 * channel.mean) * 1e-9
    longest = _longest_output(channel, None)
    # This is trellis/deletions.py. The other schemes use it too, but their patience goes with the general figures.
    if interleaved and isinstance(channel, RepeatChannel) and longest == 1:
        return 18e-9, 1.1e-9
    return (40 + 15 * longest) * 1e-9, (1.5 + 0.5 * longest) * 1e-9


def _allowed_seconds(channel: Channel, runs: Runs, symbols: int, interleaved: bool) -> float:
    """The patience for one word's passes. It is greater where they cannot help being slow."""
    adds_bits = _longest_output(channel, runs) > 1
    if adds_bits and not runs:  # every row of plain bits is dearer
        allowance = PATIENCE_WITH_INSERTIONS
    elif not interleaved:
        allowance = PATIENCE_WITH_POLAR
    else:
        allowance = PATIENCE_WITH_RUNS if runs else 1
    breadth = max(1.0, channel.mean + channel.variance) ** 0.5  # a longer and less certain output widens the band
    return PATIENCE * mean_run(runs) * symbols * allowance * breadth


class _Path(NamedTuple):
    """The levels of some of a word's groups."""

    levels: list[Level]
    bits: float  # minus infinity if they will not do
    seconds: float


class _Planner:
    """The graph of the shortest path. Its vertices are the cuts, and an edge makes one set of levels of some groups."""

    def __init__(
        self,
        channel: Channel,
        profile: Profile,
        symbols: int,
        payload: PayloadModel,
        header: tuple[float, float] | None,
    ) -> None:
        self.profile = profile
        self.symbols = symbols
        self.payload = payload
        self.header = header
        self.depths = symbol_bits(profile.runs)
        self.cuts: list[int] = (CUTS * symbols).astype(int).tolist()
        self.shares = np.diff(CUTS)
        self.first = np.array(profile.first).clip(0, 1)
        self.later = np.array(profile.later).clip(0, 1)
        self.information, self.width = self._predictions()
        self.row_seconds, self.cell_seconds = _pass_seconds(channel, profile.runs, bool(header))

    def _predictions(self) -> tuple[list[Any], list[Any]]:
        """[depth][i][k], for the bits at a depth of groups i to k - 1: the information in each; their pass's width."""
        start = CUTS[:-1, None]
        span = CUTS - start
        gathered = np.pad(np.triu(self.first * self.shares).cumsum(1), ((0, 0), (1, 0)))
        # The profile never saw half of the bits of many groups known. That is taken to help like all the bits of half.
        known = [start + span * depth / self.depths for depth in range(self.depths)]
        information = [np.interp(known[depth], CUTS[:-1], self.later[:, depth]) for depth in range(self.depths)]
        information[0] = gathered / np.maximum(span, CUTS[1])
        width = np.interp(known, CUTS[:-1], self.profile.width)
        width[0] *= FIRST_BIT_WIDTH
        return np.array(information).tolist(), width.tolist()

    def _header_stop(self, i: int, k: int, information: float) -> int | None:
        """Where a header that starts at cut i ends; None if groups i to k - 1 carry too little for one."""
        assert self.header
        gathered = np.r_[0, np.cumsum(self.first[i, i:k] * self.shares[i:k] * self.symbols)]
        needed = np.interp(self.first[i, i], POOR_AND_GOOD, self.header)
        if gathered[-1] < needed:
            return None
        stop = math.ceil(np.interp(needed, gathered, self.cuts[i : k + 1]))
        rest = self.cuts[k] - stop
        return stop if rest > 0 and self.payload(rest, information) else self.cuts[k]  # a useless rest joins it

    def _edge(self, i: int, k: int, opening: bool) -> _Path:
        """A level for each depth of groups i to k - 1. They are `opening` if only pilots come before them."""
        levels = []
        bits = seconds = 0.0
        stop = self.cuts[k]
        depths = self.depths if stop > self.cuts[i] else 0  # in a short word, a group may be empty
        for depth in range(depths):
            information = self.information[depth][i][k]
            width = self.profile.fresh[i] if opening and depth == 0 else self.width[depth][i][k]
            start = self.cuts[i]
            has_header = bool(self.header) and opening and depth == 0
            if has_header:
                header_stop = self._header_stop(i, k, information)
                if header_stop is None:
                    return _Path([], -np.inf, 0.0)
                levels.append(Level("open", start, header_stop))
                start = header_stop
            gain = 0.0
            if start < stop:
                gain = self.payload(stop - start, information)
                levels.append(Level("open" if gain else "pilot", start, stop, joined=has_header))
            bits += gain
            if gain or has_header:  # pilots need no pass
                seconds += self.symbols * (self.row_seconds + self.cell_seconds * width)
        if not bits and not self.header:  # a polar word has no pilots but its first, so these must join another group
            bits = -np.inf
        return _Path(levels, bits, seconds)

    def best_paths(self, sparsest: int, prices: Array) -> Iterator[_Path]:
        """For each price of a second in bits, the best levels. At least the groups before `sparsest` are pilots."""
        ending: dict[int, list[tuple[int, bool]]] = {}  # [cut][price]: the start of the best last edge; `opening`
        worth = {sparsest: np.full(len(prices), -np.inf)}  # [cut][price]: of the best way with at least one edge
        edges: dict[tuple[int, int, bool], _Path] = {}
        for k in range(sparsest + 1, GROUPS + 1):
            ways = list(product(range(sparsest, k), (True, False)))
            edges |= {(i, k, opening): self._edge(i, k, opening) for i, opening in ways}
            _, bits, seconds = zip(*(edges[i, k, opening] for i, opening in ways), strict=True)
            totals = np.array(bits)[:, None] - np.outer(seconds, prices)
            totals[1::2] += [worth[i] for i in range(sparsest, k)]
            worth[k] = totals.max(0)
            ending[k] = [ways[way] for way in totals.argmax(0)]
        for price in range(len(prices)):
            path: list[_Path] = []
            k, opening = GROUPS, False
            while not opening:
                i, opening = ending[k][price]
                path.insert(0, edges[i, k, opening])
                k = i
            pilots = [Level("pilot", 0, self.cuts[k])] * self.depths if self.cuts[k] else []
            levels, bits, seconds = zip(*path, strict=True)
            yield _Path(list(chain(pilots, *levels)), sum(bits), sum(seconds))


def best_schedule(
    channel: Channel,
    profile: Profile,
    symbols: int,
    payload: PayloadModel,
    header: tuple[float, float] | None = None,
    anchored: bool = True,
    words: int = 1,
) -> Schedule:
    """The pilots and levels that carry the most, less the cost of their passes.

    An interleaved code has a `header`: the information to set aside for it, as in HEADER. A word is `anchored` by
    pilots, unless its receiver knows where it starts.
    """
    planner = _Planner(channel, profile, symbols, payload, header)
    anchors = min(ANCHOR, symbols // ANCHOR_SPACING) if anchored else 0
    sparsest = max(profile.sparsest, int(np.searchsorted(planner.cuts, anchors)))
    allowed = _allowed_seconds(channel, profile.runs, symbols, bool(header))
    allowed *= max(1.0, words * symbols / LONG_CODE) ** LONG_PATIENCE

    # The cost of time is not linear, as a shortest path needs. So each of several linear prices gives a candidate.
    def priced(path: _Path) -> Schedule:
        discount = min(path.seconds / allowed, MOST_OVERRUN) ** 3
        return Schedule(tuple(path.levels), max(path.bits, 0.0), path.seconds, discount)

    information = symbols * float(planner.shares @ planner.later.sum(1))
    candidates = map(priced, planner.best_paths(sparsest, information / allowed * PRICES))
    return max(candidates, key=lambda found: found.bits * math.exp(-found.discount))

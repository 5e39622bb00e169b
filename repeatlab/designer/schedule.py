"""Choosing a word's stages: a shortest path over the survey, under rough models of each code's losses.

Every number here is a guess that only steers the choice. Every rate and failure figure is measured afterwards.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..channels import Channel, RepeatChannel
from ..channels.bursts import MemoryChannel
from ..codec.inner.multistage import Stage, cached_model
from ..codec.inner.polar import CHECK
from .modulation import Runs, levels, mean_run
from .survey import CUTS, Survey

Worth = Callable[[int, float], float]  # the bits that a stage of this size and information carries
_Path = tuple[list[Stage], float, float]  # stages, bits, seconds
HEADER = 110, 80  # bits of information set aside for a spanning word's 28-bit header, in a poor and in a good stage
ANCHOR = 30  # the fewest pilots that show where a word starts; the survey only tells how many hold its drift
PATIENCE = 6e-6  # t seconds of trellis per channel bit are held to cost a share (t / PATIENCE)^3 of the rate
LONG_CODE, LONG_PATIENCE = 2**21, 0.08  # beyond this many symbols, the patience grows as this power of their number

POLAR_SPREAD, POLAR_GAP = 0.9, 0.028  # a polar stage's loss, per sqrt(n) and deviation, and per bit
LDPC_SPREAD, LDPC_GAP, CLEANUP_BITS = 1.7, 0.013, 180  # the same for an LDPC block; and its Reed-Solomon parity
LDPC_SHORT = 2.0  # the further gap of a short block, in the same units as the spread
SMALLEST_LDPC, LARGEST_LDPC = 2**11, 2**19
# The rest of a frame's seconds: for a word and for each of its stages; for a coded bit; and for a channel bit.
WORD_SECONDS, STAGE_SECONDS, POLAR_SECONDS, LDPC_SECONDS, BIT_SECONDS = 3e-4, 6e-5, 6e-8, 2e-7, 3e-8
QUICK_SHARE = 0.35  # of the trellis's time, in the quick first try of a lone word
PRICES = np.geomspace(0.02, 1.5, 12)  # of time, relative to a word's bits per allowed second


class Schedule(NamedTuple):
    """The stages of a word, and what the models expect of them."""

    stages: tuple[Stage, ...]  # pilots and open stages, before calibration
    bits: float  # that a word should carry
    seconds: float  # that decoding one should take
    discount: float  # the share of the rate that the time is held to cost

    def word_seconds(self, channel: Channel, runs: Runs, ldpc: bool = False, lone: bool = False) -> float:
        """To encode, send and decode one word."""
        coded = sum(stage.size for stage in self.stages)
        trellis = self.seconds * (len(channel.model.shares) if isinstance(channel, MemoryChannel) else 1)
        if lone:
            trellis *= QUICK_SHARE
        codes = coded * (LDPC_SECONDS if ldpc else POLAR_SECONDS)
        sending = coded / levels(runs) * mean_run(runs) * max(channel.mean, 1) * BIT_SECONDS
        return trellis + codes + sending + WORD_SECONDS + STAGE_SECONDS * len(self.stages)


def polar_worth(streak: int) -> Worth:
    """For polar stages that must decode `streak` words in a row."""
    z = -float(ndtri(1 / (streak + 2)))

    def worth(n: int, information: float) -> float:
        bits = (
            n * information
            - math.sqrt(4 * information * (1 - information)) * (POLAR_SPREAD * z * math.sqrt(n) + POLAR_GAP * n)
            - CHECK
        )
        return bits if bits > 6 else 0.0

    return worth


def block_count(bits: int) -> int:
    """Even, so that two threads share the work; and blocks of at most 2^19 bits."""
    return 2 * -(-bits // (2 * LARGEST_LDPC)) if bits >= 2**15 else 1


def spanning_worth(words: int, failure: float) -> Worth:
    """For stages that are LDPC-coded across `words` words."""
    z = -float(ndtri(failure / 30))

    def worth(n: int, information: float) -> float:
        if n * words < SMALLEST_LDPC:
            return 0.0
        block, noise = n * words / block_count(n * words), information * (1 - information)
        gap = min(LDPC_GAP, 0.03 * math.sqrt(noise) + 0.008 * (1 - information))
        rate = information - gap - (z * LDPC_SPREAD + LDPC_SHORT) * math.sqrt(noise / block) - CLEANUP_BITS / block
        return n * rate if rate > 0.02 else 0.0

    return worth


def _time_model(channel: Channel, runs: Runs, symbols: int, header: bool) -> tuple[float, float, float]:
    """Seconds for a row and for a cell of a pass, and the seconds that a word is allowed."""
    top = int(cached_model(channel, runs).top[1])
    per_row, per_cell = (
        (130e-9, (3 + 2.5 * channel.mean) * 1e-9) if runs else ((40 + 15 * top) * 1e-9, (1.5 + 0.5 * top) * 1e-9)
    )
    # More time is allowed to channels that add bits, most of all for plain bits, whose every row they make dearer.
    allowance = 2.5 if top > 1 and not runs else 1.3 if not header else 1.15 if runs else 1
    if header and not runs and isinstance(channel, RepeatChannel) and top == 1:  # trellis/deletions.py
        per_row, per_cell = 18e-9, 1.1e-9
    patience = PATIENCE * mean_run(runs) * symbols * allowance * max(1.0, channel.mean + channel.variance) ** 0.5
    return per_row, per_cell, patience


def best_schedule(
    channel: Channel,
    survey: Survey,
    symbols: int,
    worth: Worth,
    header: tuple[float, float] | None = None,
    anchored: bool = True,
    words: int = 1,
) -> Schedule:
    """The pilots and groups that carry the most, less the cost of their passes.

    `header` is the information to set aside for one, in a poor and in a good stage.
    A word needs no anchor if its receiver knows where it starts.
    """
    q, cuts, count = levels(survey.runs), (CUTS * symbols).astype(int).tolist(), len(CUTS) - 1
    first, later, sizes = np.array(survey.first).clip(0, 1), np.array(survey.later).clip(0, 1), np.diff(CUTS)
    sparsest = max(survey.sparsest, int(np.searchsorted(cuts, min(ANCHOR, symbols // 16) * anchored)))
    per_row, per_cell, patience = _time_model(channel, survey.runs, symbols, bool(header))
    patience *= max(1.0, words * symbols / LONG_CODE) ** LONG_PATIENCE

    @cache
    def group(i: int, k: int, opening: bool) -> _Path:
        stages, bits, seconds, start, stop = [], 0.0, 0.0, cuts[i], cuts[k]
        for level in range(q if stop > start else 0):
            known = CUTS[i] + (CUTS[k] - CUTS[i]) * level / q
            information = float(
                np.interp(known, CUTS[:-1], later[:, level]) if level else np.average(first[i, i:k], weights=sizes[i:k])
            )
            width = (
                survey.fresh[i]
                if opening and level == 0
                else np.interp(known, CUTS[:-1], survey.width) * (1 + 0.5 * (level == 0))
            )
            begin, heads = start, bool(header) and opening and level == 0
            if heads:
                gathered = np.r_[0, np.cumsum(first[i, i:k] * sizes[i:k] * symbols)]
                needed = np.interp(first[i, i], [0.1, 0.5], header or HEADER)
                if gathered[-1] < needed:
                    return [], -np.inf, 0.0
                begin = min(math.ceil(np.interp(needed, gathered, cuts[i : k + 1])), stop)
                begin = begin if begin < stop and worth(stop - begin, information) else stop
                stages.append(Stage("open", start, begin))
            gain = worth(stop - begin, information) if begin < stop else 0.0
            if begin < stop:
                stages.append(Stage("open" if gain else "pilot", begin, stop, joined=heads))
            bits, seconds = bits + gain, seconds + bool(gain or heads) * symbols * (per_row + per_cell * float(width))
        return stages, (bits if bits or header else -np.inf), seconds

    def cheapest(price: float) -> Schedule:
        """The best schedule when a second costs `price` bits."""
        best: dict[int, _Path] = {}  # per cut, the best way to get there with at least one group
        for k in range(sparsest + 1, count + 1):
            ways = []
            for i in range(sparsest, k):
                stages, bits, seconds = group(i, k, True)
                ways.append(([Stage("pilot", 0, cuts[i])] * q + stages if cuts[i] else stages, bits, seconds))
                if i in best:
                    before, (stages, bits, seconds) = best[i], group(i, k, False)
                    ways.append((before[0] + stages, before[1] + bits, before[2] + seconds))
            best[k] = max(ways, key=lambda way: way[1] - price * way[2])
        stages, bits, seconds = best[count]
        return Schedule(tuple(stages), max(bits, 0.0), seconds, min(seconds / patience, 5) ** 3)

    prices = symbols * float(sizes @ later.sum(1)) / patience * PRICES
    return max(map(cheapest, prices), key=lambda found: found.bits * math.exp(-found.discount))

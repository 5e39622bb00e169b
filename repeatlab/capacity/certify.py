"""Spending a budget on the window bounds. Work is counted and never timed, so the same budget gives the same result.

The costs below are seconds on two cores of an AMD EPYC, measured with benchmarks/bounds.py. The other numbers are
guesses that only steer the search.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..bits import Array
from ..channels import Channel
from ..support.display import outward
from ..support.machine import Threads
from .estimate import improve_markov, typical_run
from .proof.certificate import Certificate
from .proof.finite import MOST_STRINGS, Finite, cut
from .proof.hypotheses import MOST_OUTPUTS
from .proof.lower import MOST_HIDDEN, Lower, hidden_states, lower_bound, stationary, window_information
from .proof.upper import SCALE, Upper, upper_bound
from .search_upper import Search
from .sources import MarkovSource

GAIN_COST, NODE_COST = 4.5e-9, 1.1e-9  # for each window of the upper or the lower bound, output string and context
MEAN_COST, SWEEP_COST, CALL_COST = 3.5e-10, 4e-9, 5e-4  # the same for a mean of log Q; a window's sweep; a call
CONTEXT_COST, STATE_COST = 1e-10, 4e-8  # for a context of Birch's bound: per pair of hidden states, and per state
SOURCE_SHARE, LOWER_SHARE = 0.12, 0.25  # of the budget; the upper bound gets what they leave
SWEEPS, STEPS = 120, 20  # of power iteration for each step of L-BFGS, and steps in each round
TUNING, WIDENING, COOLING = 1 / 4, 0.8, (1 / 10, 1 / 20, 1 / 40)  # heats, as shares of the gap: the last rounds cool
WARM_GAP = 0.02  # a smaller gap does not lower the heat, since power iteration would not settle
TOLERATED = 0.15  # the share of the gap that worst continuations may cost, at deletion 0.5, before windows grow
MOST_WINDOWS = 2**21  # more would make a certificate large
CLOSE = 1e-4  # bounds this close end the search
MARGIN = 1e-9  # another machine may round differently


def strings_for(channel: Channel, seconds: float) -> int:
    """The fewest output strings whose cut costs little beside what this budget can prove."""
    counts = [
        n for n in (2, 3, 4, 6, 8, 10, 12, 14, 16, 22, 31, 46, 63, 94, 127, MOST_STRINGS) if n <= 64 + 64 * seconds
    ]
    return next((n for n in counts if cut(channel, n).cost < 3e-4 / math.sqrt(seconds)), counts[-1])


def _effective_strings(finite: Finite) -> float:
    """Longer strings cost less, since fewer outputs have room for them."""
    return 2 + 0.35 * max(max(map(len, finite.laws)) - 2, 0)


def _best_source(channel: Channel, finite: Finite, seconds: float, start: Array | None) -> Array:
    """A Markov source that does well in simulation. Its order grows while the budget can fit its parameters."""
    stay = 1 - 1 / typical_run(channel)
    ones = np.array([1 - stay, stay]) if start is None else start / SCALE

    def cost(states: int) -> float:
        width = min(channel.variance / channel.mean**2, 30) + 0.3
        return 1e-9 * (
            25
            + 30 * width * max(channel.mean, 1)
            + channel.mean * states * (0.1 * states + 2 * channel.longest)
            + 4 * channel.longest * (1 + channel.mean)
        )

    states = len(ones)
    while (
        states < 128
        and seconds / cost(2 * states) > 2**10 * (2 * states) ** 2.5
        and len(hidden_states(finite, 2 * states)) < MOST_HIDDEN // 3
    ):
        states *= 2
    for size, share in ((max(states // 8, len(ones)), 0.1), (max(states // 2, len(ones)), 0.2), (states, 0.7)):
        if (length := int(min(share * seconds / cost(size), 2**30))) >= 2**16:
            ones = improve_markov(channel, MarkovSource(np.tile(ones, size // len(ones))), length).ones
    whole: Array = np.rint(ones * SCALE).clip(SCALE // 512, SCALE - SCALE // 512).astype(np.int64)
    return np.r_[whole[: len(whole) // 2], SCALE - whole[len(whole) // 2 - 1 :: -1]] if finite.symmetric else whole


def _plan_lower(finite: Finite, ones: Array, seconds: float, threads: Threads) -> Lower:
    """The most outputs that the budget can read, judged by how the work grows over cheap trials."""
    hidden, strings = len(hidden_states(finite, len(ones))), _effective_strings(finite)
    contexts = min(0.15 * seconds / (CONTEXT_COST * hidden**2 + STATE_COST * hidden), 2**19)
    law, each = stationary(ones / SCALE)[0], NODE_COST * (strings + 1) / 1.5

    def plan(k: int, nodes: float) -> Lower:
        return Lower(ones, k, 2.0 ** -(k + 7.5), min(4 / contexts, 0.01), int(max(2 * nodes, 2 * contexts, 100)))

    k, nodes, growth = 2, 100.0, 2.0
    while k < MOST_OUTPUTS and (cost := nodes * growth * (2 ** (k + 1) + 300) * each) < 0.8 * seconds:
        k += 1
        counted = window_information(finite, plan(k, 2**26), law, threads)[1] if cost < seconds / 30 else 0
        nodes, growth = (counted, min(max(counted / nodes, 1.5), 2.4)) if counted else (nodes * growth, growth)
    return plan(k, nodes)


def _upper_rounds(search: Search, lower: float, seconds: float, noise: float) -> Iterator[tuple[float, Upper]]:
    """Yield the estimated bound and its proof after each round. All heats scale with the gap that is left.

    `noise` is the channel's variance over its squared mean. On a noisy one, long windows are dearer than a long Q.
    """
    strings = _effective_strings(search.channel)

    def cost(windows: float, k: int, evaluations: float = STEPS + 4) -> float:
        cells = windows * (2**k + 32) * strings
        return cells * GAIN_COST + evaluations * (cells * MEAN_COST + windows * SWEEPS * SWEEP_COST + CALL_COST)

    gap, cooling = 0.3, list(COOLING)
    while True:
        search.measure()
        windows, hard = len(search.depths), search.largest(SWEEPS)
        yield hard, search.proof(8 * SWEEPS)
        gap, now = min(gap, max(hard - lower, CLOSE)), cost(windows, search.k)
        if not cooling or gap <= CLOSE or seconds < now + cost(windows, search.k, 8):
            return
        bigger = max(cost(1.45 * windows, search.k), cost(windows, search.k + 1))
        full = windows > MOST_WINDOWS / 1.6 or search.k == MOST_OUTPUTS - 2
        last = len(cooling) < len(COOLING) or full or seconds < now + len(COOLING) * bigger
        heat, before = max(gap, WARM_GAP) * (cooling.pop(0) if last else TUNING), search.evaluations
        search.tune(heat, STEPS, SWEEPS)
        seconds -= cost(windows, search.k, search.evaluations - before + 4)
        if not last:
            search.widen(WIDENING * max(gap, WARM_GAP), SWEEPS, float(np.clip(TOLERATED * noise**1.5, 0.04, 0.2)) * gap)


def certify(channel: Channel, seconds: float, start: Certificate | None = None) -> Iterator[Certificate]:
    """Yield better and better certificates, the last of them the best. The search goes on from `start`, if given.

    Certificates before the last come only in a long run, where checking one is cheap beside the budget.
    """
    strings = start.strings if start else strings_for(channel, seconds)
    finite = cut(channel, strings)
    with Threads() as threads:
        ones = _best_source(channel, finite, SOURCE_SHARE * seconds, start.below.ones if start else None)
        below = _plan_lower(finite, ones, LOWER_SHARE * seconds, threads)
        lower = outward(max(lower_bound(finite, below, threads) - MARGIN, 0), up=False)
        search = Search(finite, 1 - 1 / typical_run(channel), threads, start.above if start else None)
        best = Certificate(channel, lower, 1.0, strings, below, search.proof(1))
        if start:
            best = start if start.lower > lower else replace(start, lower=lower, below=below)

        def checked(proof: Upper) -> Certificate:
            upper = outward(min(upper_bound(finite, proof, threads) + MARGIN, 1), up=True)
            return replace(best, upper=upper, above=proof) if upper <= best.upper else best

        least, unchecked = math.inf, None
        for hard, proof in _upper_rounds(
            search, lower, (1 - SOURCE_SHARE - LOWER_SHARE) * seconds, channel.variance / channel.mean**2
        ):
            least, unchecked = (hard, proof) if hard < least else (least, unchecked)
            if unchecked and seconds > 200:  # a long run leaves something to resume from
                yield (best := checked(unchecked))
                unchecked = None
        yield checked(unchecked) if unchecked else best

"""Spending a budget on the window bounds. Work is counted and never timed, so the same budget gives the same result.

The costs below are seconds on two cores of an AMD EPYC, measured with benchmarks/bounds.py. The other numbers are
guesses that only steer the search. As in docs/bounds.md, k is the number of output bits that a bound reads.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.display import outward
from repeatlab._util.machine import Threads
from repeatlab.core.channels import Channel
from repeatlab.core.sources import MarkovSource

from ..estimate import improve_markov, typical_run
from ..proof.certificate import Certificate
from ..proof.finite import MOST_STRINGS, Finite, cut
from ..proof.hypotheses import MOST_OUTPUTS
from ..proof.lower import MOST_HIDDEN, Lower, hidden_states, lower_bound, stationary, window_information
from ..proof.upper import SCALE, Upper, upper_bound
from .upper import Search

# Costs. A cell is one window, one output string and one context.
GAIN_COST = 4.5e-9  # for a cell of the upper bound
MEAN_COST = 3.5e-10  # for a cell of a mean of log Q
NODE_COST = 1.1e-9  # for a cell of the lower bound
UPPER_OVERHEAD = 32  # a window of the upper bound costs as much again as this many contexts
LOWER_OVERHEAD = 300  # and a window of the lower bound as this many
LONG_STRING_COST = 0.35  # of each string after the first two, relative to those: fewer outputs have room for it
SWEEP_COST = 4e-9  # for a window, in a sweep of power iteration
CALL_COST = 5e-4  # for an evaluation of the soft maximum, however small
CONTEXT_COST = 1e-10  # for a context of Birch's bound and a pair of hidden states
STATE_COST = 4e-8  # for such a context and one hidden state

# The budget. The upper bound gets what the first two shares leave.
SOURCE_SHARE = 0.12
LOWER_SHARE = 0.25
CONTEXT_SHARE = 0.15  # of the lower bound's budget, for Birch's bound
WINDOW_SHARE = 0.8  # of the same, for its windows
TRIAL_RATIO = 30  # a trial that counts those windows is run only if that budget is this many times its cost
LONG_RUN = 200  # seconds; a longer run leaves something to resume from after each round

# The cut.
STRING_COUNTS = (2, 3, 4, 6, 8, 10, 12, 14, 16, 22, 31, 46, 63, 94, 127, MOST_STRINGS)  # that are tried
STRINGS_PER_SECOND = 64  # the most that are kept: this many, and as many again for each second
CHEAP_CUT = 3e-4  # bits that the cut may cost at a budget of one second

# The source.
MOST_SOURCE_STATES = 128
SOURCE_STAGES = ((8, 0.1), (2, 0.2), (1, 0.7))  # small sources start large ones: (divisor of the states, share of time)
LEAST_SIMULATED, MOST_SIMULATED = 2**16, 2**30  # bits in a stage; with fewer, it is too noisy to help
LEAST_PROBABILITY = SCALE // 512  # of either bit, so that the source soon forgets its state

# The lower bound.
MOST_CONTEXTS = 2**19  # of Birch's bound
FLOOR_BITS = 7.5  # a window is extended while its unfinished probability is above 2^-(k + this)
MOST_CONTEXT_FLOOR = 0.01  # so that the least budget still reads a few bits of context
LEAST_NODES = 100
TRIAL_NODES = 2**26  # so many that no trial is cut short
LEAST_GROWTH, MOST_GROWTH = 1.5, 2.4  # of the number of windows, with each further output bit

# The upper bound. Temperatures are shares of the gap between the bounds.
SWEEPS = 120  # of power iteration, for each step of L-BFGS
PROOF_SWEEPS = 8 * SWEEPS  # of the checker's value iteration, which starts from nothing
STEPS = 20  # of L-BFGS in each round
OTHER_EVALUATIONS = 4  # of the soft maximum in a round, outside L-BFGS
CHECK_EVALUATIONS = 8  # checking the last proof costs about as much as a round of this many
TUNING = 1 / 4  # the temperature at which Q is tuned
WIDENING = 0.8  # a warmer one for choosing windows, so that near rivals of the worst input count too
COOLING = (1 / 10, 1 / 20, 1 / 40)  # those of the last rounds
FIRST_GAP = 0.3  # a larger gap does not raise the temperature
WARM_GAP = 0.02  # a smaller gap does not lower it, since power iteration would not settle
TOLERATED = 0.15  # the share of the gap that worst continuations may cost, at deletion 0.5, before windows grow
LEAST_TOLERATED, MOST_TOLERATED = 0.04, 0.2  # the same, on any channel
USUAL_WIDENING = 1.45  # the factor by which a round multiplies the windows
LARGE_WIDENING = 1.6  # the same, with room to spare
MOST_WINDOWS = 2**21  # more would make a certificate large
CLOSE = 1e-4  # bounds this close end the search

MARGIN = 1e-9  # another machine may round differently


def strings_for(channel: Channel, seconds: float) -> int:
    """The fewest output strings whose cut costs little beside what this budget can prove."""
    most = STRINGS_PER_SECOND + STRINGS_PER_SECOND * seconds
    affordable = [count for count in STRING_COUNTS if count <= most]
    for count in affordable:
        if cut(channel, count).cost < CHEAP_CUT / math.sqrt(seconds):
            return count
    return affordable[-1]


def _effective_strings(finite: Finite) -> float:
    """The number of output strings, with each weighted by the work that it takes."""
    return 2 + LONG_STRING_COST * max(finite.most_strings - 2, 0)


def _simulation_cost(channel: Channel, states: int) -> float:
    """Seconds to simulate one input bit from a source with this many states. The terms are a fit, in nanoseconds."""
    band = min(channel.variance / channel.mean**2, 30) + 0.3  # the noisier the channel, the wider the trellis
    trellis = 30 * band * max(channel.mean, 1)
    output_probabilities = channel.mean * states * (0.1 * states + 2 * channel.longest)
    long_outputs = 4 * channel.longest * (1 + channel.mean)
    return 1e-9 * (25 + trellis + output_probabilities + long_outputs)


def _source_states(channel: Channel, finite: Finite, seconds: float, states: int) -> int:
    """Double `states` while the budget can fit that many parameters, and the checker has room for them."""
    while states < MOST_SOURCE_STATES:
        doubled = 2 * states
        affordable_bits = seconds / _simulation_cost(channel, doubled)
        needed_bits = 2**10 * doubled**2.5  # a guess: more parameters are each seen less often, and gain less
        if affordable_bits <= needed_bits or len(hidden_states(finite, doubled)) >= MOST_HIDDEN // 3:
            break
        states = doubled
    return states


def _best_source(channel: Channel, finite: Finite, seconds: float, start: Array | None) -> Array:
    """A Markov source that does well in simulation: P(1) after each context, in whole numbers of 1 / SCALE."""
    if start is None:
        stay = 1 - 1 / typical_run(channel)
        ones = np.array([1 - stay, stay])
    else:
        ones = start / SCALE
    states = _source_states(channel, finite, seconds, len(ones))
    for divisor, share in SOURCE_STAGES:
        size = max(states // divisor, len(ones))
        length = int(min(share * seconds / _simulation_cost(channel, size), MOST_SIMULATED))
        if length >= LEAST_SIMULATED:
            source = MarkovSource(np.tile(ones, size // len(ones)))
            ones = improve_markov(channel, source, length).ones
    whole = np.rint(ones * SCALE).clip(LEAST_PROBABILITY, SCALE - LEAST_PROBABILITY).astype(np.int64)
    if not finite.symmetric:
        return whole
    first_half = whole[: len(whole) // 2]  # an exactly symmetric source halves the checker's work
    return np.r_[first_half, SCALE - first_half[::-1]]


def _plan_lower(finite: Finite, ones: Array, seconds: float, threads: Threads) -> Lower:
    """The most outputs that the budget can read, judged by how the work grows over cheap trials."""
    hidden = len(hidden_states(finite, len(ones)))
    context_cost = CONTEXT_COST * hidden**2 + STATE_COST * hidden
    contexts = min(CONTEXT_SHARE * seconds / context_cost, MOST_CONTEXTS)
    context_floor = min(4 / contexts, MOST_CONTEXT_FLOOR)  # a floor f leaves about 4 / f contexts
    cell_cost = NODE_COST * (_effective_strings(finite) + 1) / 1.5  # the logarithms count as one more string
    law, _ = stationary(ones / SCALE)

    def plan(k: int, nodes: float) -> Lower:
        limit = int(max(2 * nodes, 2 * contexts, LEAST_NODES))  # twice the forecast, so that the floors stop it first
        return Lower(ones, k, 2.0 ** -(k + FLOOR_BITS), context_floor, limit)

    k = 2
    nodes = float(LEAST_NODES)
    growth = 2.0
    while k < MOST_OUTPUTS:
        next_cost = nodes * growth * (2 ** (k + 1) + LOWER_OVERHEAD) * cell_cost
        if next_cost >= WINDOW_SHARE * seconds:
            break
        k += 1
        if next_cost < seconds / TRIAL_RATIO:
            _, counted = window_information(finite, plan(k, TRIAL_NODES), law, threads)
            growth = min(max(counted / nodes, LEAST_GROWTH), MOST_GROWTH)
            nodes = counted
        else:
            nodes *= growth
    return plan(k, nodes)


def _round_cost(finite: Finite, windows: float, k: int, evaluations: float = STEPS + OTHER_EVALUATIONS) -> float:
    """Seconds to compute g for these windows, and then to evaluate its soft maximum so many times."""
    cells = windows * (2**k + UPPER_OVERHEAD) * _effective_strings(finite)
    evaluation_cost = cells * MEAN_COST + windows * SWEEPS * SWEEP_COST + CALL_COST
    return cells * GAIN_COST + evaluations * evaluation_cost


def _can_widen(search: Search, seconds: float) -> bool:
    """Whether a wider search would fit in a certificate, and leave time for the rounds that cool it."""
    finite = search.channel
    windows = len(search.depths)
    if windows > MOST_WINDOWS / LARGE_WIDENING or search.k == MOST_OUTPUTS - 2:
        return False
    with_more_windows = _round_cost(finite, USUAL_WIDENING * windows, search.k)
    with_longer_q = _round_cost(finite, windows, search.k + 1)
    cooling_cost = len(COOLING) * max(with_more_windows, with_longer_q)
    return seconds >= _round_cost(finite, windows, search.k) + cooling_cost


def _upper_rounds(search: Search, lower: float, seconds: float, noise: float) -> Iterator[tuple[float, Upper]]:
    """Yield the estimated bound and its proof after each round. All temperatures scale with the gap that is left.

    `noise` is the channel's variance over its squared mean. On a noisy one, long windows are dearer than a long Q.
    """
    finite = search.channel
    tolerated = float(np.clip(TOLERATED * noise**1.5, LEAST_TOLERATED, MOST_TOLERATED))
    gap = FIRST_GAP
    cooled = 0  # rounds
    while True:
        search.measure()
        estimated = search.largest(SWEEPS)
        yield estimated, search.proof(PROOF_SWEEPS)

        gap = min(gap, max(estimated - lower, CLOSE))
        windows = len(search.depths)
        round_cost = _round_cost(finite, windows, search.k)
        check_cost = _round_cost(finite, windows, search.k, CHECK_EVALUATIONS)
        if cooled == len(COOLING) or gap <= CLOSE or seconds < round_cost + check_cost:
            return

        scale = max(gap, WARM_GAP)
        evaluations_before = search.evaluations
        if not cooled and _can_widen(search, seconds):
            search.tune(scale * TUNING, STEPS, SWEEPS)
        else:
            search.tune(scale * COOLING[cooled], STEPS, SWEEPS)
            cooled += 1
        evaluations = search.evaluations - evaluations_before + OTHER_EVALUATIONS
        seconds -= _round_cost(finite, windows, search.k, evaluations)
        if not cooled:
            search.widen(WIDENING * scale, SWEEPS, tolerated * gap)


def _with_upper(best: Certificate, finite: Finite, proof: Upper, threads: Threads) -> Certificate:
    """The certificate with this proof of its upper bound, unless the checker finds that it proves less."""
    upper = outward(min(upper_bound(finite, proof, threads) + MARGIN, 1), up=True)
    return replace(best, upper=upper, above=proof) if upper <= best.upper else best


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

        stay = 1 - 1 / typical_run(channel)
        search = Search(finite, stay, threads, start.above if start else None)
        if start is None:
            best = Certificate(channel, lower, 1.0, strings, below, search.proof(1))
        elif start.lower > lower:
            best = start
        else:
            best = replace(start, lower=lower, below=below)

        upper_seconds = (1 - SOURCE_SHARE - LOWER_SHARE) * seconds
        noise = channel.variance / channel.mean**2
        least = math.inf
        unchecked = None  # the most promising proof, until the checker has seen it
        for estimated, proof in _upper_rounds(search, lower, upper_seconds, noise):
            if estimated < least:
                least = estimated
                unchecked = proof
            if unchecked and seconds > LONG_RUN:
                best = _with_upper(best, finite, unchecked, threads)
                unchecked = None
                yield best
        if unchecked:
            best = _with_upper(best, finite, unchecked, threads)
        yield best

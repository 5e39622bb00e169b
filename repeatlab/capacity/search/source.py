"""The search for a source with a high information rate: natural-gradient ascent on simulated transmissions.

The numbers here are guesses that only steer the search. A `label` is the start of the seed of every simulation.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from repeatlab._util.bits import Array
from repeatlab._util.machine import Threads
from repeatlab.core.channels import Channel, RepeatChannel
from repeatlab.core.sources import MarkovSource, RunSource, Source

from ..simulation import block_bits, density

_RUN_PER_NOISE = 5  # a good run grows by this many bits with each unit of the channel's variance over its squared mean
_LONGEST_TYPICAL_RUN = 600.0
_RUN_RANGE = 14  # typical runs; a geometric law leaves under a millionth beyond that
_LONGEST_RUN_IF_REPEAT = 2**13  # a repeat channel's output probabilities cost little, however long the runs
_LONGEST_RUN_OTHERWISE = 64  # elsewhere they cost the square of the states
_TIES_PER_LOG = 5  # parameters of a run source for each factor of e in the length
_LEAST_STEPS, _MOST_STEPS = 12, 160
_LEAST_SIMULATED = 1024  # bits in a block
_REACH_BITS = 5  # a choice affects the density for about as long as this much information takes to arrive
_LEAST_REACH = 4  # input bits
_LEAST_RATE = 1e-4  # keeps the reach finite
_DAMPING = 8  # times the gradient's variance per unit of Fisher information
_MOST_PACE = 2.5
_MOST_MOVE = 1  # of any log-odds in one step
_MOST_LOG_ODDS = 9  # so that every state is still visited
_IMPROVING_STREAM = 4  # keeps its random numbers apart from the three streams of estimate.py


class _Family(NamedTuple):
    """Sources with shared parameters: state s sends a one with log-odds signs[s] * logits[ties[s]]."""

    build: Callable[[Array], Source]  # from the logits
    ties: Array
    signs: Array


def typical_run(channel: Channel) -> float:
    """A first guess at the mean run length of a good input. Without noise it is 2, as for uniform bits."""
    return min(2 + _RUN_PER_NOISE * channel.variance / channel.mean**2, _LONGEST_TYPICAL_RUN)


def _gradient(channel: Channel, family: _Family, source: Source, length: int, seed: list[int]) -> Array:
    """Three rows of sums, by parameter, over one simulation: the gradient, the Fisher information, and the variance.

    The gradient of the rate is the covariance of each choice with the information gathered near it.
    """
    sent, states, increments = density(channel, source, length, np.random.default_rng(seed))
    rate = increments.mean()
    reach = int(np.clip(_REACH_BITS / max(rate, _LEAST_RATE), _LEAST_REACH, len(sent) // 8))

    # The deviation of the information density, in nats, from one reach before each bit to two after it.
    running = np.r_[0, np.cumsum(increments - rate)] * math.log(2)
    deviation = running[3 * reach :] - running[: -3 * reach]
    inner = slice(reach, len(sent) + 1 - 2 * reach)
    sent = sent[inner]
    states = states[inner]

    one = source.ones[states]
    score = (sent - one) * family.signs[states]
    fisher = one * (1 - one)
    terms = score * deviation, fisher, fisher * deviation**2
    parameters = family.ties.max() + 1
    return np.array([np.bincount(family.ties[states], term, parameters) for term in terms])


def _ascend(channel: Channel, family: _Family, logits: Array, length: int, label: list[int]) -> Array:
    """The logits that the ascent reaches from these, with about `length` simulated bits."""
    steps = int(np.clip(math.sqrt(length) / 64, _LEAST_STEPS, _MOST_STEPS))  # more bits buy more steps and better ones
    bits_per_step = math.ceil(length / steps)
    blocks = max(2, math.ceil(bits_per_step / block_bits(channel)))
    block_length = max(length // steps // blocks, _LEAST_SIMULATED)
    pace = min(typical_run(channel) / 3, _MOST_PACE)  # a noisy channel's rate is flatter

    path = []
    with Threads() as threads:
        for step in range(steps):
            simulate = partial(_gradient, channel, family, family.build(logits), block_length)
            seeds = [[*label, step, block] for block in range(blocks)]
            slope, fisher, variance = sum(threads.map(simulate, seeds), np.zeros((3, 1)))
            damping = _DAMPING * variance.sum() / max(fisher.sum(), 1e-9) + 1  # rare states move slowly
            move = (pace * slope / (fisher + damping)).clip(-_MOST_MOVE, _MOST_MOVE)
            logits = (logits + move).clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)
            path.append(logits)
    return np.mean(path[-(steps // 3) :], 0)  # the mean of the last third is less noisy than the last


def ascend_runs(channel: Channel, change: float, length: int, label: list[int]) -> RunSource:
    """A good source of independent runs. The search starts with log-odds `change` that any run ends at the next bit."""
    limit = _LONGEST_RUN_IF_REPEAT if isinstance(channel, RepeatChannel) else _LONGEST_RUN_OTHERWISE
    longest = min(int(_RUN_RANGE * typical_run(channel)), limit)

    # Long runs are rare, so they share parameters: in groups that widen with the length, and all past a third.
    ages = np.minimum(np.arange(longest), longest // 3)
    groups = np.floor(_TIES_PER_LOG * np.log(ages + 3))
    _, ties = np.unique(groups, return_inverse=True)

    def build(logits: Array) -> RunSource:
        ends = np.r_[expit(logits[ties[:-1]]), 1]
        reaches = np.cumprod(np.r_[1, 1 - ends[:-1]])
        return RunSource((ends * reaches).clip(1e-300))  # a zero at the end would drop a state

    # A one ends a run of zeros, and continues a run of ones.
    family = _Family(build, np.tile(ties, 2), np.repeat([1, -1], longest))
    start = np.full(ties.max() + 1, change)
    return build(_ascend(channel, family, start, length, label))


def _change_signs(states: int) -> Array:
    """For each state of a Markov source: 1 if a one would differ from its last bit, and -1 if not."""
    last_bits = np.arange(states) & 1
    return 1 - 2 * last_bits


def ascend_markov(channel: Channel, changes: Array, length: int, label: list[int]) -> MarkovSource:
    """A good Markov source. The search starts with these log-odds, by state, that the next bit is not the last."""
    ties = np.arange(len(changes))
    if isinstance(channel, RepeatChannel):  # a state and its complement behave alike
        ties = np.minimum(ties, ties[::-1])
    signs = _change_signs(len(changes))

    def build(logits: Array) -> MarkovSource:
        return MarkovSource(expit(signs * logits[ties]))

    start = changes[: ties.max() + 1]
    return build(_ascend(channel, _Family(build, ties, signs), start, length, label))


def improve_markov(channel: Channel, source: MarkovSource, length: int) -> MarkovSource:
    """`optimise_source`, starting from this source."""
    changes = logit(source.ones) * _change_signs(len(source.ones))
    return ascend_markov(channel, changes, length, [0, _IMPROVING_STREAM, source.order, length])

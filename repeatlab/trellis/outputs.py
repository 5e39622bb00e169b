"""The exact probability of what a stationary source becomes in a channel, bit by bit."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array, Bits, run_lengths
from repeatlab._util.jit import lean, tight
from repeatlab._util.series import quotient
from repeatlab.core.automaton import prefix_probabilities
from repeatlab.core.channels import Channel, RepeatChannel
from repeatlab.core.sources import MAX_STATES, RunSource, Source, tail_sums

from .weights import SHORT_OUTPUT

_TINY = 1e-300  # keeps a divisor positive
# Smaller weights are skipped: they cost time, and their products would be denormal in single precision.
_NEGLIGIBLE_STATE = 1e-20
_NEGLIGIBLE_FACTOR = 1e-15
_NEGLIGIBLE_LENGTH = 1e-40  # the law of a run's length is cut where it falls below this
_LEAST_PROBABILITY = 1e-12  # of a received bit, so that the inverse is finite for an impossible one
_MOST_PADDING = 2**16  # lengths of received runs that are tabulated beyond those of one sent run


@tight
def _skip_vanished(ended: Array, closure: Array, ready: Array) -> None:
    """Fill `ready` with the weights of the states after any number of further input bits have vanished."""
    ready[:] = 0
    for state in range(len(ready)):
        weight = ended[state]
        visits = closure[state]
        if weight > _NEGLIGIBLE_STATE:
            for later in range(len(ready)):
                ready[later] += weight * visits[later]


@tight
def _bit_weights(ready: Array, ones: Array) -> tuple[float, float]:
    """The weights with which these states send a 0 and a 1."""
    zero = one = 0.0
    for state in range(len(ones)):
        zero += ready[state] * (1 - ones[state])
        one += ready[state] * ones[state]
    return zero, one


class _Slots(NamedTuple):
    """For each hypothesis of `_filter`."""

    senders: Array  # the weight of each state that may have sent the bit
    sent: Array  # the weight of each value of the bit
    node: Array  # its output so far, in the automaton
    scale: Array  # 1 / P(that output | all before it); 0 once no bit's output starts so


@lean
def _filter(
    y: Bits,
    steps: Array,
    weights: Array,
    prefixes: Array,
    following: Array,
    ones: Array,
    closure: Array,
    ended: Array,
    slots: _Slots,
    inverses: Array,
) -> None:
    """Fill `inverses` with 1 / P(y[j] | y[:j]), by the forward algorithm.

    Each slot follows one hypothesis: that the output of the current input bit began at a certain place. The one for
    place j is in slot j % longest. `steps`, `weights` and `prefixes` are the channel's automaton. `ended` is
    P(an input bit's output ends here, and the next state | y[:j]), and starts as the source's stationary law.
    """
    states = len(ones)
    longest = len(slots.node)
    senders, sent, node, scale = slots
    for j in range(len(y)):
        # Open the hypothesis that an output begins at j.
        newest = j % longest
        ready = senders[newest]
        _skip_vanished(ended, closure, ready)
        sent[newest, 0], sent[newest, 1] = _bit_weights(ready, ones)
        node[newest] = 0
        scale[newest] = 1

        # Every hypothesis reads y[j].
        probability = _TINY
        for slot in range(longest):
            node[slot] = steps[node[slot], y[j]]
            scale[slot] *= node[slot] != 0  # a branch here would follow the random bits, and be mispredicted
            fit = sent[slot, 0] * prefixes[node[slot], 0] + sent[slot, 1] * prefixes[node[slot], 1]
            probability += scale[slot] * fit
        inverses[j] = 1 / probability

        # Any of those outputs may end with y[j].
        ended[:] = 0
        for slot in range(longest):
            scale[slot] /= probability
            for bit in range(2):
                ending = scale[slot] * weights[node[slot], bit]
                if ending > _NEGLIGIBLE_FACTOR:
                    for state in range(states):
                        chance = ones[state] if bit else 1 - ones[state]
                        ended[following[state, bit]] += ending * senders[slot, state] * chance


@lru_cache(4)
def _closure(source: Source, channel: Channel) -> Array:
    """[s, t]: the mean number of visits to state t, from state s, while every input bit vanishes."""
    vanishing = source._moves(*channel.weights[0])
    closure = np.linalg.inv(np.eye(len(source.ones)) - vanishing)
    return np.where(closure > _NEGLIGIBLE_FACTOR, closure, 0).astype(np.float32)


def _by_states(source: Source, channel: Channel, y: Bits) -> Array:
    """`inverse_output_probabilities`, for any source and channel."""
    if len(source.ones) > MAX_STATES:
        raise ValueError(f"source has {len(source.ones)} states; the limit for this channel is {MAX_STATES}")
    longest = channel.longest
    if isinstance(channel, RepeatChannel) and longest > SHORT_OUTPUT:
        longest = min(longest, int(run_lengths(y).max(initial=1)))
    automaton = channel.steps, channel.weights, prefix_probabilities(channel)
    chain = source.following, source.ones, _closure(source, channel), source.stationary.astype(np.float32)
    senders = np.zeros((longest, len(source.ones)), np.float32)
    slots = _Slots(senders, np.zeros((longest, 2)), np.zeros(longest, np.int64), np.zeros(longest))
    inverses = np.empty(len(y), np.float32)
    _filter(y, *automaton, *chain, slots, inverses)
    return inverses


@lru_cache(4)
def received_runs(source: RunSource, channel: RepeatChannel) -> Array:
    """The law of a received run's length: one surviving run, joined to the next whenever the run between vanishes."""
    single = np.zeros(1)  # the law of the copies of one sent run, by Horner's rule
    for probability in source.law[::-1]:
        single[0] += probability
        single = np.convolve(single, channel.pmf)
        single = single[: np.flatnonzero(single > _NEGLIGIBLE_LENGTH)[-1] + 1]
    vanish = single[0]

    # This many joins have probability e^-30. Few runs come near the longest, so a quarter of the room is enough.
    joins = 30 / -np.log(max(vanish, 1e-30))
    padding = min(len(single) * int(2 + joins / 4), _MOST_PADDING)

    # With S the generating function of a surviving run, the law's is S / (1 - vanish^2 - vanish S).
    surviving = np.pad(np.r_[0, single[1:]], (0, padding))
    return quotient(surviving, np.r_[1 - vanish**2, -vanish * single[1:]])


def _by_runs(source: RunSource, channel: RepeatChannel, y: Bits) -> Array:
    """The same where the received runs are independent too. The first is taken as whole, which changes no rate."""
    at_least = tail_sums(received_runs(source, channel)) + _TINY
    stay_by_age = at_least[1:] / at_least[:-1]

    runs = run_lengths(y)
    run_starts = np.repeat(np.cumsum(runs) - runs, runs)
    ages = np.arange(len(y)) - run_starts + 1  # the bits of the current run, up to and with each place
    stays = stay_by_age[np.minimum(ages[:-1], len(stay_by_age) - 1)]
    probabilities = np.r_[0.5, np.where(y[1:] == y[:-1], stays, 1 - stays)]
    return (1 / probabilities.clip(_LEAST_PROBABILITY)).astype(np.float32)


def inverse_output_probabilities(source: Source, channel: Channel, y: Bits) -> Array:
    """1 / P(y[j] | y[:j]) for the output of an endless input from this source."""
    if isinstance(source, RunSource) and isinstance(channel, RepeatChannel):
        return _by_runs(source, channel, y)
    return _by_states(source, channel, y)

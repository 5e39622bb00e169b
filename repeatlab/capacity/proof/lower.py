"""The lower bound (Theorem 4 of docs/bounds.md): a Markov source's information rate is at least

mu H(next output bit | some earlier ones, the state before those) - E I(Z_1; the output of a window | the window).

Throughout, `ones` is the source's probability of a 1 in each state, and `law` is its stationary law. A state's
lowest bit is the last bit sent.
"""

import math
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel
from repeatlab._util.machine import Threads

from .finite import UNIT, Finite
from .kernels import DEEPEST, LOG_ERROR, TINY, alignment_information
from .upper import SCALE

SQUARINGS = 14  # the source must forget its state within 2^14 bits, and send something within as many
FORCED = 5  # the windows are shared out by their first bits
MOST_HIDDEN = 1500  # states of the output's chain, whose matrices are dense
_BATCH = 2048  # contexts that are extended at once
_COVERED_ENTROPY = 2  # up to this, the spare in the allowance for the stationary law pays for long vanished stretches
_MOST_ERROR = 1e-3  # the allowance for rounding assumes a small relative error; beyond this, nothing is claimed


class Lower(NamedTuple):
    """What a lower bound is computed from."""

    ones: Array  # the source's probability of a 1 after each context
    outputs: int  # k: a window is read until its output passes this many bits
    window_floor: float  # a window is extended while its unfinished probability is above this
    context_floor: float  # and a context of outputs while its probability is
    nodes: int  # the most windows, and the most contexts


def _limit(matrix: Array) -> Array:
    """The matrix to the power 2^SQUARINGS."""
    for _ in range(SQUARINGS):
        matrix = matrix @ matrix
    return matrix


def _steps(ones: Array) -> Array:
    """[b, s, t]: the probability that the source sends b in state s, and goes to t."""
    count = len(ones)
    states = np.arange(count)
    steps = np.zeros((2, count, count))
    steps[0, states, 2 * states % count] = 1 - ones
    steps[1, states, (2 * states + 1) % count] = ones
    return steps


def stationary(ones: Array) -> tuple[Array, float]:
    """The source's stationary law, and its relative error. It lies between the extremes of each column of a power."""
    power = _limit(_steps(ones).sum(0))
    spread = float((power.max(0) / (power.min(0) + TINY)).max() - 1)
    rounding = 4 * UNIT * (len(ones) + 1) * 2**SQUARINGS
    return power[0], spread + rounding


def hidden_states(channel: Finite, states: int) -> dict[tuple[int, str], int]:
    """A number for each state after an output bit: the source's state, and the rest of the string being emitted."""
    pairs = set()
    for state in range(states):
        pairs.add((state, ""))
        for string in channel.laws[state & 1]:
            pairs.update((state, string[emitted:]) for emitted in range(1, len(string)))
    return {pair: number for number, pair in enumerate(sorted(pairs))}


def _skip_vanished(channel: Finite, steps: Array) -> tuple[Array, float]:
    """[s, t]: the mean visits to t from s while every bit vanishes; and the probability that this sum leaves out."""
    vanishing = steps[0] * channel.laws[0].get("", 0.0) + steps[1] * channel.laws[1].get("", 0.0)
    powers = np.eye(len(vanishing))
    for _ in range(SQUARINGS):  # each pass doubles the number of powers in the sum
        powers = powers + vanishing @ powers
        vanishing = vanishing @ vanishing
    return powers, float(vanishing.sum(1).max())


def _output_chain(channel: Finite, ones: Array, law: Array) -> tuple[Array, Array, float]:
    """The output as a hidden Markov chain.

    Returns emit[y, h, h'], the probability of sending y in hidden state h and going to h'; the visits to each hidden
    state per input bit; and the probability that `emit` leaves out.
    """
    steps = _steps(ones)
    skip, left_out = _skip_vanished(channel, steps)
    arrivals = skip @ steps.sum(0)
    index = hidden_states(channel, len(ones))
    emit = np.zeros((2, len(index), len(index)))
    visits = np.zeros(len(index))

    # After a string's last bit, the next input bit that does not vanish starts a new string.
    finished = [index[state, ""] for state in range(len(ones))]
    for state in range(len(ones)):
        for string, p in channel.laws[state & 1].items():
            if string:
                passed = [index[state, string[emitted:]] for emitted in range(1, len(string) + 1)]
                emit[int(string[0]), finished, passed[0]] += p * arrivals[:, state]
                visits[passed] += p * law[state]

    # Within a string, the next bit is certain.
    for (state, rest), hidden in index.items():
        if rest:
            emit[int(rest[0]), hidden, index[state, rest[1:]]] = 1
    return emit, visits, left_out


@kernel
def _next_bit_entropies(after: Array, visits: Array) -> Array:
    """For each context c, the sum over h of visits[h] P(c | h) H(next bit | c, h); after[c, y, h] is P(c y | h)."""
    entropies = np.zeros(len(after))
    for c in range(len(after)):
        for h in range(len(visits)):
            zero = after[c, 0, h] + TINY
            one = after[c, 1, h] + TINY
            entropies[c] += visits[h] * (zero * math.log2(1 + one / zero) + one * math.log2(1 + zero / one))
    return entropies


def _entropy_error(channel: Finite, states: int, hidden: int) -> float:
    """The relative error of a context's probabilities, from the operations for each of its bits."""
    likeliest_vanishing = max(law.get("", 0) for law in channel.laws)
    survives = max(1 - likeliest_vanishing, 2**-SQUARINGS)
    operations = hidden + (states + 4) * 2 / survives  # a step of the chain, and the input bits that vanish before it
    return 4 * UNIT * (DEEPEST + 2) * operations


def output_entropy(channel: Finite, ones: Array, law: Array, floor: float, most: int) -> tuple[float, float, int]:
    """Birch's lower bound on the output's entropy per input bit, its relative error, and the contexts it took.

    A context grows back in time while its probability is above `floor`, and until there are `most` contexts.
    """
    emit, visits, left_out = _output_chain(channel, ones, law)
    hidden = len(visits)
    empty_context = emit.sum(2)[None]
    pending = [(empty_context, 0)]  # batches of contexts, as in `_next_bit_entropies`, and their length
    entropies = []
    nodes = 0
    while pending:
        after, depth = pending.pop()
        nodes += len(after)
        likely = after.sum(1) @ visits > floor * visits.sum()
        may_grow = depth < DEEPEST and nodes < most
        grows = likely & may_grow
        entropies.append(math.fsum(_next_bit_entropies(after[~grows], visits)))

        growing = after[grows].reshape(-1, hidden)
        grown = np.concatenate([growing @ emit[bit].T for bit in (0, 1)]).reshape(-1, 2, hidden)
        for start in range(0, len(grown), _BATCH):
            pending.append((grown[start : start + _BATCH], depth + 1))
    error = math.inf if left_out > TINY else _entropy_error(channel, len(ones), hidden)
    return math.fsum(entropies), error, nodes


def _changes(bits: int) -> int:
    """How often neighbouring bits differ, if a zero follows the last."""
    return (bits ^ bits >> 1).bit_count()


def window_information(channel: Finite, proof: Lower, law: Array, threads: Threads) -> tuple[float, int]:
    """An upper bound on the output's entropy per input bit, given the input; and the windows that it took."""
    k = proof.outputs
    sizes = np.zeros((2, k + 2))
    revealed = 0.0  # a first output of more than k bits is told outright
    for bit in (0, 1):
        for string, p in channel.laws[bit].items():
            sizes[bit, min(len(string), k + 1)] += p
            if len(string) > k:
                revealed -= p * math.log2(p) * float(law[bit::2].sum())

    # If a window and its complement are alike, only those that start with 0 are read, and each counts twice.
    mirrored = channel.symmetric and bool((proof.ones + proof.ones[::-1] == SCALE).all())
    copies = 2 if mirrored else 1
    starts = sorted(range(0, 2**FORCED, copies), key=_changes)  # the likeliest take longest, so they go first
    places, factors = channel.moves(k, False)
    ones = proof.ones / SCALE

    def share(start: int) -> tuple[float, int]:
        return alignment_information(start, FORCED, places, factors, sizes, ones, law, proof.window_floor, proof.nodes)

    information, nodes = np.sum(threads.each(share, starts), 0)
    return copies * float(information) + revealed, int(nodes)


def lower_bound(channel: Finite, proof: Lower, threads: Threads) -> float:
    """A proven lower bound on the capacity of the whole channel."""
    ones = proof.ones / SCALE
    law, law_error = stationary(ones)
    entropy, entropy_error, _ = output_entropy(channel, ones, law, proof.context_floor, proof.nodes)
    conditional_entropy, nodes = window_information(channel, proof, law, threads)

    # "Rounding" in docs/checker.md derives these terms.
    operations = (DEEPEST + 1) * (channel.most_strings + 8) * (proof.outputs + 2) + nodes
    error = law_error + (entropy_error + 2 * UNIT * operations)
    rounding = 4 * error * (channel.longest + proof.outputs + 16) + 3 * LOG_ERROR
    worst_vanishing = (DEEPEST + 2) * 2**SQUARINGS * (len(ones) + 2) * UNIT
    rounding += worst_vanishing * max(entropy - _COVERED_ENTROPY, 0)
    if error < _MOST_ERROR:
        return max(0.0, entropy - conditional_entropy - rounding - channel.cost)
    return 0.0

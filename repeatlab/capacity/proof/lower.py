"""The lower bound (Theorem 4 of docs/bounds.md): a Markov source's information rate is at least

mu H(next output bit | some earlier ones, the state before those) - E I(Z_1; the output of a window | the window).
"""

import math
from typing import NamedTuple

import numpy as np

from ...bits import Array
from ...support.jit import kernel
from ...support.machine import Threads
from .finite import UNIT, Finite
from .kernels import DEEPEST, LOG_ERROR, TINY, alignment_information
from .upper import SCALE

SQUARINGS = 14  # the source must forget its state within 2^14 bits, and send something within as many
FORCED = 5  # the windows are shared out by their first bits
MOST_HIDDEN = 1500
_BATCH = 2048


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
    steps, states = np.zeros((2, len(ones), len(ones))), np.arange(len(ones))
    steps[0, states, 2 * states % len(ones)], steps[1, states, (2 * states + 1) % len(ones)] = 1 - ones, ones
    return steps


def stationary(ones: Array) -> tuple[Array, float]:
    """The source's stationary law, and its relative error. It lies between the extremes of each column of a power."""
    power = _limit(_steps(ones).sum(0))
    return power[0], float((power.max(0) / (power.min(0) + TINY)).max() - 1) + 4 * UNIT * (len(ones) + 1) * 2**SQUARINGS


def hidden_states(channel: Finite, states: int) -> dict[tuple[int, str], int]:
    """After an output bit: the source's state, and the rest of the string that is being emitted."""
    pairs = ((s, rest[i:]) for s in range(states) for rest in channel.laws[s & 1] for i in range(1, len(rest) + 1))
    return {pair: i for i, pair in enumerate(sorted({(s, "") for s in range(states)} | set(pairs)))}


def _output_chain(channel: Finite, ones: Array, law: Array) -> tuple[Array, Array, float]:
    """emit[y, h, h'], the visits to each hidden state per input bit, and the probability that `emit` leaves out."""
    steps, index = _steps(ones), hidden_states(channel, len(ones))
    emit, visits = np.zeros((2, len(index), len(index))), np.zeros(len(index))
    silent = steps[0] * channel.laws[0].get("", 0.0) + steps[1] * channel.laws[1].get("", 0.0)
    skip = np.eye(len(ones))  # becomes the sum of all powers of `silent`
    for _ in range(SQUARINGS):
        skip, silent = skip + silent @ skip, silent @ silent
    starts = [index[s, ""] for s in range(len(ones))]
    for s, arrivals in enumerate((skip @ steps.sum(0)).T):
        for string, p in ((string, p) for string, p in channel.laws[s & 1].items() if string):
            emit[int(string[0]), starts, index[s, string[1:]]] += p * arrivals
            visits[[index[s, string[i:]] for i in range(1, len(string) + 1)]] += p * law[s]
    for (s, rest), h in index.items():
        if rest:
            emit[int(rest[0]), h, index[s, rest[1:]]] = 1
    return emit, visits, float(silent.sum(1).max())


@kernel
def _doubt(after: Array, visits: Array) -> Array:
    """For each context c, the sum over h of visits[h] P(c | h) H(next bit | c, h); after[c, y, h] is P(c y | h)."""
    found = np.zeros(len(after))
    for c in range(len(after)):
        for h in range(len(visits)):
            zero, one = after[c, 0, h] + TINY, after[c, 1, h] + TINY
            found[c] += visits[h] * (zero * math.log2(1 + one / zero) + one * math.log2(1 + zero / one))
    return found


def output_entropy(channel: Finite, ones: Array, law: Array, floor: float, most: int) -> tuple[float, float, int]:
    """Birch's lower bound on the output's entropy per input bit, its relative error, and the contexts it took."""
    emit, visits, left_out = _output_chain(channel, ones, law)
    pending, found, nodes = [(emit.sum(2)[None], 0)], [], 0
    while pending:
        after, depth = pending.pop()
        nodes += len(after)
        longer = (after.sum(1) @ visits > floor * visits.sum()) & (depth < DEEPEST and nodes < most)
        found.append(math.fsum(_doubt(after[~longer], visits)))
        grown = np.concatenate([after[longer].reshape(-1, len(visits)) @ e.T for e in emit]).reshape(-1, 2, len(visits))
        pending += [(grown[at : at + _BATCH], depth + 1) for at in range(0, len(grown), _BATCH)]
    error = (
        4
        * UNIT
        * (DEEPEST + 2)
        * (len(visits) + (len(ones) + 4) * 2 / max(1 - max(c.get("", 0) for c in channel.laws), 2**-SQUARINGS))
    )
    return math.fsum(found), error + (math.inf if left_out > TINY else 0.0), nodes


def window_information(channel: Finite, proof: Lower, law: Array, threads: Threads) -> tuple[float, int]:
    """An upper bound on the output's entropy per input bit, given the input; and the windows that it took."""
    k, ones, sizes = proof.outputs, proof.ones / SCALE, np.zeros((2, proof.outputs + 2))
    long = 0.0  # a first output of more than k bits is told outright
    for b, (s, p) in ((bit, item) for bit in (0, 1) for item in channel.laws[bit].items()):
        sizes[b, min(len(s), k + 1)] += p
        long -= p * math.log2(p) * (len(s) > k) * float(law[b::2].sum())
    mirrored = channel.symmetric and bool((proof.ones + proof.ones[::-1] == SCALE).all())  # then half the windows do
    tables = (*channel.moves(k, False), sizes, ones, law, proof.window_floor, proof.nodes)
    starts = sorted(range(0, 2**FORCED, 1 + mirrored), key=lambda start: (start ^ start >> 1).bit_count())
    found, nodes = np.sum(threads.each(lambda start: alignment_information(start, FORCED, *tables), starts), 0)
    return (1 + mirrored) * float(found) + long, int(nodes)


def lower_bound(channel: Finite, proof: Lower, threads: Threads) -> float:
    """A proven lower bound on the capacity of the whole channel."""
    law, error = stationary(proof.ones / SCALE)
    entropy, more, _ = output_entropy(channel, proof.ones / SCALE, law, proof.context_floor, proof.nodes)
    noise, nodes = window_information(channel, proof, law, threads)
    strings, longest = max(map(len, channel.laws)), max(len(s) for law in channel.laws for s in law)
    error += more + 2 * UNIT * ((DEEPEST + 1) * (strings + 8) * (proof.outputs + 2) + nodes)
    rounding = 4 * error * (longest + proof.outputs + 16) + 3 * LOG_ERROR
    return max(0.0, entropy - noise - rounding - channel.cost) if error < 1e-3 else 0.0

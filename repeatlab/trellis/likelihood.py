"""Exact likelihoods: the sum over all alignments of a sent string x with a received string y, without pruning.

With a(t, j) = P(the first t bits of x became y[:j]), the forward recursion is
a(t + 1, k) = sum over j of a(t, j) P(x[t] becomes y[j:k]).
"""

import math
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..bits import Array, Bits, as_bits, run_lengths
from ..channels import Channel, RepeatChannel, independent_channel
from ..channels.models import IdsChannel, chains
from ..channels.specs import log_poisson
from ..support.checks import boolean
from ..support.jit import kernel
from .forward_backward import Edges

MAX_CELLS = 10**8


@kernel
def _log_add(a: float, b: float) -> float:
    """log(e^a + e^b). A term e^-40 times the other is lost in rounding anyway."""
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > high - 40 else high


@kernel
def _log_forward(kinds: Array, y: Bits, steps: Array, logs: Array, inserts: Array, idle: Array, trim: bool) -> float:
    """log P(y | x). Every cell is a logarithm: cells of one row can differ by more than a float's whole range.

    Input symbol t is of kind k = kinds[t]. It first inserts any number of bits, a bit b with log-probability
    inserts[k, b]; it then emits the string of an automaton node with log-probability logs[k, node]. If `trim`,
    columns 0 and len(y) also swallow zeros, and idle[k] is the log-probability of emitting nothing else.
    """
    m = len(y)
    row, new, offset = np.full(m + 1, -np.inf), np.empty(m + 1), 0.0
    row[0] = 0.0
    for k in kinds:
        if max(inserts[k, 0], inserts[k, 1]) > -np.inf:
            for j in range(m + 1):
                row[j] = _log_add(row[j], row[j - 1] + inserts[k, y[j - 1]] if j else -np.inf)
                row[j] -= math.log1p(-math.exp(inserts[k, 0])) if trim and (j == 0 or j == m) else 0.0
        new[:], weights = -np.inf, logs[k]
        for j in range(m + 1):
            if row[j] == -np.inf:
                continue
            new[j] = _log_add(new[j], row[j] + (idle[k] if trim and (j == 0 or j == m) else weights[0]))
            start = 0
            while j < m:  # once; but at a trimmed start, once for each number of leading zeros
                node, end = start, j
                while (end < m or trim) and steps[node, y[end] if end < m else 0] > 0:
                    node, end = steps[node, y[end] if end < m else 0], min(end + 1, m)
                    new[end] = _log_add(new[end], row[j] + weights[node])
                start = steps[start, 0]
                if not (trim and j == 0 and start > 0):
                    break
        top = np.floor(new.max())
        if top == -np.inf:
            return -np.inf
        offset += top  # whole numbers add up without rounding
        for j in range(m + 1):
            row[j] = new[j] - top
    return offset + row[m]


def _symbols(channel: Channel, x: Bits, y: Bits) -> tuple[Array, Array, Array, Array, Array]:
    """The arguments of `_log_forward` that describe the channel, with no unbounded tail cut off."""
    kinds: Array = x
    steps, weights, inserts = channel.steps, channel.weights.T, np.zeros((2, 2))
    family, _, parameter = channel.text.partition(":")
    if isinstance(channel, IdsChannel):
        kept, flipped = (1 - channel.insert - channel.delete) * np.array([1 - channel.flip, channel.flip])
        steps, weights = chains(1), np.array([[channel.delete, kept, flipped], [channel.delete, flipped, kept]])
        inserts += channel.insert / 2
    elif family == "geometric":
        steps, weights, inserts = chains(1), (1 - float(parameter)) * np.eye(3)[1:], float(parameter) * np.eye(2)
    elif isinstance(channel, RepeatChannel) and channel.uncut:
        copies, bits = np.arange(run_lengths(y).max(initial=1) + 1), np.arange(2)
        if family == "poisson" and len(x):  # a run of a bits is one bit with a times the mean
            runs = run_lengths(x)
            symbols, kinds = np.unique(2 * runs + x[np.cumsum(runs) - 1], return_inverse=True)
            bits, pmfs = symbols % 2, log_poisson(symbols[:, None] // 2 * float(parameter), copies)
        else:
            pmfs = np.tile(channel.uncut(copies), (2, 1))
        logs = np.hstack([pmfs[:, :1], *(np.where(bits[:, None] == b, pmfs[:, 1:], -np.inf) for b in (0, 1))])
        return kinds, chains(copies[-1]), logs, np.full((len(bits), 2), -np.inf), np.where(bits, pmfs[:, 0], 0.0)
    zeros = [0]
    while steps[zeros[-1], 0]:
        zeros.append(steps[zeros[-1], 0])
    with np.errstate(divide="ignore"):
        logs = np.ascontiguousarray(np.log(weights))
        return kinds, steps, logs, np.log(inserts), logsumexp(logs[:, zeros], 1)


def log_likelihood(channel: Any, sent: Any, received: Any, trim: bool = False) -> float:
    r"""Compute $\log_2 P(\text{received} \mid \text{sent})$, summed over all alignments.

    Nothing is pruned and no tail is cut, so the result is minus infinity only for an impossible pair. The time
    grows with the product of the two lengths, which may be up to $10^8$, and with the length of the received runs
    if a bit can become that many copies.

    Parameters
    ----------
    channel : Channel, or any form that `channel` takes
    sent, received : bits
        Text such as ``"0011"``, or sequences of 0 and 1.
    trim : bool
        Whether the zeros at both ends of the output are removed: the trimming channel of Definition 2.5.

    Returns
    -------
    float

    Examples
    --------
    Four of the 16 ways to delete bits of 0011 leave 01.

    >>> round(2 ** rl.log_likelihood("deletion:0.5", "0011", "01"), 6)
    0.25
    """
    ch, x, y, trim = (
        independent_channel(channel),
        as_bits(sent, "sent"),
        as_bits(received, "received"),
        boolean(trim, "trim"),
    )
    if (len(x) + 1) * (len(y) + 1) > MAX_CELLS:
        raise ValueError(f"sent and received have {len(x)} and {len(y)} bits; their product must stay under 10^8")
    if trim and len(y) and not y[0] & y[-1]:
        return -math.inf
    kinds, *tables = _symbols(ch, x, y)
    return min(float(_log_forward(kinds.astype(np.int32), y, *tables, trim)) / math.log(2), 0.0)


@kernel
def _sum_paths(words: Bits, y: Bits, steps: Array, weights: Array, first: Array, last: Array) -> Array:
    """log2 of the weight of all paths, for each column of `words`: short words, side by side in plain doubles.

    `steps` and `weights` are the channel's automaton; first[j] and last[j] weigh a start and an end at y[j].
    """
    count = words.shape[1]
    row, logs = np.outer(first, np.ones(count)), np.zeros(count)
    for t in range(len(words)):
        new, bits = np.zeros_like(row), words[t].astype(np.float64)
        for j in range(len(y) + 1):
            node, end = 0, j
            while True:
                zero, one = weights[node, 0], weights[node, 1]
                source, target = row[j], new[end]
                for w in range(count):
                    target[w] += source[w] * (zero * (1 - bits[w]) + one * bits[w])
                if end == len(y) or steps[node, y[end]] == 0:
                    break
                node, end = steps[node, y[end]], end + 1
        row = new
        if t % 4 == 3:
            size = row.sum(0) + 1e-300
            row, logs = row / size, logs + np.log2(size)
    return logs + np.log2((row * last.reshape(-1, 1)).sum(0))


def log_likelihoods(channel: Channel, words: Bits, y: Bits, edges: Edges) -> Array:
    """log2 P(y | word) for each row of `words`, where `edges` says what may surround the word in y."""
    if edges.restore and len(y):
        y = np.pad(y, edges.restore)
    elif edges.restore:  # all zeros: every way to make them counts once, so only the end is free
        y, edges = np.zeros(edges.restore, np.uint8), edges._replace(slack=0)
    first, last = (
        np.pad(np.cumprod(np.r_[1, np.where(bits[: edges.slack], ones, 1 - ones)]), (0, max(0, len(y) - edges.slack)))
        for bits, ones in ((y, edges.left), (y[::-1], edges.right))
    )
    if edges.restore and not edges.slack:
        last[:] = 1
    parts = (np.ascontiguousarray(words[at : at + 64].T) for at in range(0, len(words), 64))
    return np.concatenate(
        [_sum_paths(part, y, channel.steps, channel.weights, first, last[::-1].copy()) for part in parts]
    )

"""The weights of the trellis's branches and of its two ends.

Every weight is divided by a model Q of the received bits. Q cancels in all posteriors. But without it, a path that has
explained fewer bits would always look likelier; with it, the cells of one row are comparable, and pruning is safe.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from repeatlab._util.bits import Array, Bits, run_lengths
from repeatlab._util.jit import lean
from repeatlab.core.channels import Channel, RepeatChannel
from repeatlab.core.trimming import Edges

F = np.float32
WIDE: Any = np.int64  # narrow integers wrap, so they are widened before any arithmetic
FLUSH = 1e-18  # smaller values become zero: denormal floats are very slow
_RARE = 1e-9  # outputs of one symbol that are rarer than this are ignored
SHORT_OUTPUT = 64  # outputs up to this long are always allowed for
_MEMORY = 24  # Q tells run lengths apart up to this
_PRIOR_BITS = 64  # guess: in each context, Q starts from this many imagined bits at the word's mean rate of changes
# If a very long run surprised Q, the first path to cross it would outweigh all the others.
_LONG_RUN_PRIOR = np.array([[2 * _PRIOR_BITS - 1, 1], [1, 2 * _PRIOR_BITS - 1]])


class Model(NamedTuple):
    """How a symbol at each node becomes received bits. detector.py explains the nodes."""

    runs: bool  # whether a symbol is a run, or else a bit
    weights: Array  # [node, n]: the probability that it becomes n bits. Plain bits use only n = 0.
    top: Array  # [node]: the most bits it can become
    steps: Array  # the channel's automaton
    emits: Array  # [state of the automaton, node - 1]: for plain bits, the probability of that state's string
    mean: float  # of the output length of an unknown symbol
    variance: float
    repeats: bool  # whether the channel only repeats bits


def model(channel: Channel, runs: tuple[int, ...] | None = None) -> Model:
    """The model for plain bits, or for alternating runs (ones first) with lengths from `runs`."""
    if runs is None:
        laws = list(channel.lengths)
    else:
        assert isinstance(channel, RepeatChannel)
        laws = [channel.run_law(run) for run in runs]
    # The leaves are the symbol's values, and each other node is the mean of its children.
    weights = np.zeros((2 * len(laws), max(map(len, laws))))
    for node, law in enumerate(laws, len(laws)):
        weights[node, : len(law)] = law
    for node in range(len(laws) - 1, 0, -1):
        weights[node] = (weights[2 * node] + weights[2 * node + 1]) / 2
    sizes = np.arange(weights.shape[1])
    mean = float(weights[1] @ sizes)
    variance = float(weights[1] @ (sizes - mean) ** 2)
    tails = np.cumsum(weights[:, ::-1], 1)
    top = np.maximum((tails > _RARE).sum(1) - 1, 1)
    emits = np.c_[channel.weights.mean(1), channel.weights].astype(F)
    weights = np.where(weights > FLUSH, weights, 0)[:, : top.max() + 1]
    weights = np.ascontiguousarray(weights, F)
    repeats = isinstance(channel, RepeatChannel)
    return Model(runs is not None, weights, top, channel.steps, emits, mean, variance, repeats)


cached_model = lru_cache(32)(model)


def narrowed(m: Model, y: Bits) -> Model:
    """The model without the outputs that are longer than any run in y. A heavy tail would cost their square."""
    if not m.repeats or m.top.max() <= SHORT_OUTPUT:
        return m
    usual = int(m.mean + 8 * m.variance**0.5)  # so many zeros may have been trimmed off y
    longest = max(run_lengths(y).max(initial=0), usual, SHORT_OUTPUT)
    return m._replace(weights=m.weights[:, : longest + 1].copy(), top=np.minimum(m.top, longest))


@lean
def _count_contexts(y: Bits, counts: Array) -> None:
    """Add to counts[length of the current run, its bit, the next bit]."""
    run = previous = WIDE(0)
    for j in range(len(y)):
        bit = WIDE(y[j])
        counts[run, previous, bit] += 1
        run = min(run * (bit == previous) + 1, _MEMORY)  # a product, since a branch would be mispredicted
        previous = bit


def fit_output_model(y: Bits) -> Array:
    """1/Q by [length of the current run, its bit, the next bit], fitted to y."""
    counts = np.zeros((_MEMORY + 1, 2, 2))
    _count_contexts(y, counts)
    mean_change = (counts[:, 0, 1].sum() + counts[:, 1, 0].sum() + 1) / (len(y) + 2)
    counts[:-1] += _PRIOR_BITS * np.array([[1 - mean_change, mean_change], [mean_change, 1 - mean_change]])
    counts[-1] += _LONG_RUN_PRIOR
    inverse_q: Array = (counts.sum(2, keepdims=True) / counts).astype(F)
    return inverse_q


def inverse_probabilities(y: Bits, fitted: Array) -> Array:
    """1/Q for each bit of y, from the table of `fit_output_model`."""
    inverse_q = np.empty(len(y), F)
    _look_up(y, fitted.ravel(), inverse_q)
    return inverse_q


@lean
def _look_up(y: Bits, table: Array, inverse_q: Array) -> None:
    run = previous = 0
    for j in range(len(y)):
        bit = WIDE(y[j])
        inverse_q[j] = table[np.uint64(4 * run + 2 * previous + bit)]
        run = min(run * (bit == previous) + 1, _MEMORY)
        previous = bit


@lean
def _edge(y: Bits, inverse_q: Array, ones: Array, logs: Array, weights: Array) -> None:
    """weights[j] is for "the first j bits are not the word's". Such a bit is 1 with probability ones[j]."""
    logs[0] = largest = 0.0
    for j in range(len(ones)):
        probability = ones[j] if y[j] else 1 - ones[j]
        logs[j + 1] = logs[j] + math.log(probability * inverse_q[j])
        largest = max(largest, logs[j + 1])
    for j in range(len(logs)):
        weight = math.exp(logs[j] - largest)
        weights[j] = weight if weight > FLUSH else 0.0


def edge_weights(y: Bits, inverse_q: Array | None, edges: Edges) -> tuple[Array, Array]:
    """`_edge` for the two ends of y, each read inward. Without `inverse_q`, Q is uniform."""

    def at(end: int, inward: slice) -> Array:
        ones = edges.foreign(y[inward], end)
        count = len(ones)
        factors = np.full(count, 2, F) if inverse_q is None else inverse_q[inward][:count].astype(F)
        weights = np.empty(count + 1, F)
        _edge(y[inward][:count].copy(), factors, ones, np.empty(count + 1), weights)
        return weights

    return at(0, slice(None)), at(1, slice(None, None, -1))

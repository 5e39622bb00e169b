"""The table of the trellis's branches: table[b, r, j] weighs the event that the bit b becomes y[j : j + r].

Each received bit also multiplies the weight by a factor of its own. Every whole path meets each factor once, so they
change no posterior. They are chosen to make the cells of a row comparable, so that the small ones can be dropped.
"""

import math
from functools import lru_cache

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab._util.jit import kernel
from repeatlab.core.channels import Channel
from repeatlab.core.likelihood import symbols_of
from repeatlab.core.sources import MarkovSource

from .outputs import inverse_output_probabilities

MOST_ENTRIES = 2**27  # a limit: the table is held twice, at 8 bytes an entry
_FACTOR_RANGE = 1e-6, 1e6
_STEEPEST_TILT = 14.0  # the natural logarithm of about that range
_SURE = 0.01  # the imagined source is never surer than this of its next bit


@lru_cache(64)
def _source(after_zero: float, after_one: float) -> MarkovSource:
    return MarkovSource([after_zero, after_one])


def surprises(channel: Channel, y: Bits, ones: Array) -> Array:
    """1 / P(y[j] | y[:j]), if the input came from the first-order Markov source that is most like this prior."""
    zeros = 1 - ones
    after_zero = (zeros[:-1] @ ones[1:] + 0.5) / (zeros[:-1].sum() + 1)
    after_one = (ones[:-1] @ ones[1:] + 0.5) / (ones[:-1].sum() + 1)
    rounded = [min(max(round(p, 2), _SURE), 1 - _SURE) for p in (after_zero, after_one)]
    found = inverse_output_probabilities(_source(*rounded), channel, y)
    return np.where(np.isfinite(found) & (found > 0), found, 2.0)


@kernel
def _tilt(lengths: Array, mean: float) -> float:
    """The factor for each copy that would give this law of lengths this mean, by bisection."""
    low, high = -_STEEPEST_TILT, _STEEPEST_TILT
    copies = np.arange(len(lengths))
    logs = np.log(lengths + 1e-300)
    for _ in range(30):
        middle = (low + high) / 2
        tilted = logs + middle * copies
        tilted = np.exp(tilted - tilted.max())
        if (tilted * copies).sum() < mean * tilted.sum():
            low = middle
        else:
            high = middle
    return math.exp(low)


def _factors(channel: Channel, surprise: Array, ones: Array) -> Array:
    """Each received bit's surprise, times a tilt that steers the likely paths toward the length that was received."""
    share = float(ones.mean())
    lengths = (1 - share) * channel.lengths[0] + share * channel.lengths[1]
    possible = np.flatnonzero(lengths)
    if len(possible) == 1:  # no tilt can change a length that is certain
        return np.clip(surprise.astype(float), *_FACTOR_RANGE)
    half_a_bit = min(0.5 / len(ones), 0.25)  # keeps the tilt finite if, say, nothing at all was deleted
    mean = min(max(len(surprise) / len(ones), possible[0] + half_a_bit), possible[-1] - half_a_bit)
    return np.clip(surprise.astype(float) * _tilt(lengths, mean), *_FACTOR_RANGE)


@kernel
def _fill(table: Array, y: Bits, factors: Array, steps: Array, emits: Array, inserts: Array) -> None:
    """A bit inserts any number of bits, and then emits a string of the automaton."""
    terms = table.shape[1]
    for bit in range(2):
        for j in range(len(y), -1, -1):
            table[bit, 0, j] = emits[bit, 0]
            node = 0
            factor = 1.0
            for r in range(1, min(terms, len(y) - j + 1)):
                node = steps[node, y[j + r - 1]]
                if node == 0:
                    break
                factor *= factors[j + r - 1]
                table[bit, r, j] = emits[bit, node] * factor
            if j < len(y) and inserts[bit, y[j]] > 0:
                for r in range(1, terms):
                    table[bit, r, j] += inserts[bit, y[j]] * factors[j] * table[bit, r - 1, j + 1]


def _trimmed(padded: Array, pad: int, only_zeros: Array) -> Array:
    """The table for a trimmed y, from that for y between `pad` zeros. In its first and last column, zeros are free."""
    terms = padded.shape[1]
    first = pad
    last = padded.shape[2] - 1 - pad
    for j in range(max(last - terms, 0), last):  # a branch that runs on into the zeros ends with y
        padded[:, min(last - j, terms - 1), j] += padded[:, last - j + 1 :, j].sum(1)
        padded[:, last - j + 1 :, j] = 0
    for zeros in range(1, terms - 1):  # and one that starts among the zeros starts with y
        padded[:, 1 : terms - zeros, first] += padded[:, 1 + zeros :, first - zeros]
    padded[:, 1:, last] = 0
    padded[:, 0, first] = padded[:, 0, last] = only_zeros
    return padded[:, :, first : last + 1].copy()


def branch_table(channel: Channel, y: Bits, surprise: Array, ones: Array, longest: int, trim: bool = False) -> Array:
    """The table for the prior `ones`, and outputs of up to `longest` bits. With `trim`, y has lost its outer zeros."""
    pad = longest if trim else 0
    terms = min(longest, len(y) + 2 * pad) + 1
    if 2 * terms * (len(y) + 2 * pad + 1) > MOST_ENTRIES:
        raise ValueError(
            f"received is too long: its {len(y)} bits, times the {terms - 1} that one sent bit can become, "
            f"must stay under {MOST_ENTRIES // 2}"
        )
    factors = _factors(channel, surprise, ones)
    if trim:
        y = np.pad(y, pad)
        factors = np.pad(factors, pad, constant_values=1)
    _, steps, *logs = symbols_of(channel, y[:0], y)  # with no input, its kinds of symbol are the bits 0 and 1
    emits, inserts, only_zeros = map(np.exp, logs)
    only_zeros /= 1 - inserts[:, 0]  # inserted zeros are a geometric series
    table = np.zeros((2, terms, len(y) + 1))
    _fill(table, y, factors, steps, emits, inserts)
    return _trimmed(table, pad, only_zeros) if trim else table


def mirrored(table: Array) -> Array:
    """The table for the same words, read from their ends. Column j becomes column len(y) - j."""
    columns = table.shape[2]
    mirror = np.zeros_like(table)
    for r in range(min(table.shape[1], columns)):
        mirror[:, r, : columns - r] = table[:, r, : columns - r][:, ::-1]
    return mirror

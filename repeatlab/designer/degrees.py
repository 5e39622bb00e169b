"""Degree distributions of repeat-accumulate codes, by density evolution and linear programming.

A message's density is a vector of probabilities over a grid of LLR magnitudes. Its sign needs no
record, since a true LLR of size L is wrong with probability 1 / (1 + e^L).
"""

import math
from functools import cache

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit

from ..bits import Array

DEGREES = np.array([3, 4, 5, 6, 7, 8, 10, 13, 17, 22, 30])  # guess: the degrees on offer
TUNNEL = 0.005  # guess: the progress that each iteration must make, which bounds their number
_SIZES = np.r_[16 * np.linspace(0, 1, 39) ** 1.8, 30]  # guess: the grid of LLR magnitudes
_LEVELS = np.r_[np.linspace(1, 0.1, 28), np.geomspace(0.08, 1e-3, 10)]  # of entropy, relative to the channel's


def doubt(llrs: Array) -> Array:
    """log2(1 + e^-L): for signed LLRs (positive is right), its mean is the entropy of the bit."""
    result: Array = np.log1p(np.exp(-llrs)) / math.log(2)
    return result


def entropy_left(llrs: Array) -> Array:
    """The entropy of a bit given its LLR, of either sign; less noisy than `doubt`, which needs the bit."""
    size = np.abs(llrs)
    result: Array = doubt(size) + size * expit(-size) / math.log(2)
    return result


_ENTROPY = entropy_left(_SIZES)


def _between(entropy: Array, known: Array) -> Array:
    """Weights that mix the two neighbours in `known`, a falling list of entropies, to give each `entropy`."""
    steps = np.arange(len(known))
    result: Array = np.maximum(1 - np.abs(np.interp(-entropy, -known, steps)[..., None] - steps), 0)
    return result


@cache
def _nodes() -> tuple[Array, Array]:
    """[i, j, k]: the probability that messages of sizes i and j give one of size k, at a bit and at a check."""
    a, b = _SIZES[:, None], _SIZES
    agree = (expit(a) * expit(b) + expit(-a) * expit(-b))[..., None]
    same, opposed, check = (
        _between(entropy_left(llrs), _ENTROPY) for llrs in (a + b, a - b, np.logaddexp(0, a + b) - np.logaddexp(a, b))
    )
    return agree * same + (1 - agree) * opposed, check


def _meeting(node: Array, density: Array) -> Array:
    """For each row of `density`, the matrix that combines another message with one from that row.

    It is many small products, since a large one wakes the threads of BLAS, which crawl on a busy machine.
    """
    return (density @ node).swapaxes(0, 1)  # both nodes are symmetric in their two inputs


def _powers(node: Array, start: Array, density: Array, most: int) -> list[Array]:
    """Each row of `start`, combined with 0 to `most` messages from the same row of `density`."""
    step, found = _meeting(node, density), [start[:, None]]
    for _ in range(most):
        found.append(found[-1] @ step)
    return [rows[:, 0] for rows in found]


def _solve(channel: Array, degrees: Array, check: float) -> tuple[float, Array]:
    """The best rate and shares when a check meets `check` data bits on average.

    Messages are followed at fixed levels of entropy. Each round does one iteration at every level,
    picks the degrees that make progress at all of them, and mixes the new densities back to the levels.
    """
    at_bit, at_check = _nodes()
    levels, sure = _LEVELS * (channel @ _ENTROPY), np.eye(len(_SIZES))[-1]
    allowed = 1 - np.minimum(TUNNEL / np.sqrt(_LEVELS), 0.3)
    seen, certain = np.tile(channel, (len(levels), 1)), np.tile(sure, (len(levels), 1))
    parity, data = seen, _LEVELS[:, None] * seen + (1 - _LEVELS[:, None]) * certain
    low, more, through = int(check), check % 1, channel @ at_bit
    for turn in range(8):
        fewer, some, most = _powers(at_check, certain, data, low + 1)[-3:]
        onward = _meeting(at_check, (1 - more) * some + more * most) @ through
        for _ in range(12):  # the accumulator's fixed point
            parity = (parity[:, None] @ onward)[:, 0]
        back = _powers(at_check, (low * (1 - more) * fewer + (low + 1) * more * some) / check, parity, 2)[-1]
        after = np.array(_powers(at_bit, seen, back, degrees[-1] - 1))[degrees - 1]
        progress = (after @ _ENTROPY / levels).T
        found = linprog(-1 / degrees, progress, allowed, np.ones((1, len(degrees))), [1])
        if found.x is None and turn:
            return -check, np.eye(len(DEGREES))[0]
        edges = np.maximum(found.x, 0) if found.x is not None else np.ones(len(degrees)) / len(degrees)
        curve = np.vstack([channel, edges @ after.swapaxes(0, 1), sure])
        curve /= curve.sum(1, keepdims=True)
        data = _between(levels, np.minimum.accumulate(curve @ _ENTROPY)) @ curve
        parity = parity / parity.sum(1, keepdims=True)
    shares = np.pad(edges / degrees, (0, len(DEGREES) - len(degrees)))
    return float(1 / (1 + 1 / (check * shares.sum()))), shares / shares.sum()


def best_degrees(llrs: Array, highest: int) -> tuple[float, Array]:
    """The best rate for an endless block with these LLRs, and the share of data bits of each degree in DEGREES."""
    channel = _between(np.sort(entropy_left(llrs.astype(float)))[7::16], _ENTROPY).mean(0)
    entropy, degrees = max(float(channel @ _ENTROPY), 1e-3), DEGREES[max(highest, 3) >= DEGREES]
    solve = cache(lambda mean: _solve(channel, degrees, float(np.clip(mean * (1 - entropy) / entropy, 1, 300))))
    best = 6.0  # the mean degree of a data bit, roughly
    for step in (2, 1, 0.5, 0.25):
        best = max((best, best - step, best + step), key=lambda mean: solve(mean)[0])
    return solve(best)

"""Degree distributions of repeat-accumulate codes, by density evolution and linear programming.

Belief propagation succeeds on an endless block if each iteration lowers the entropy of the messages, from the
channel's down to 0. With the messages' densities held fixed, that is a linear condition on the shares of the degrees,
and the rate is linear in them too. So the densities and the shares are improved in turns.

A density is a vector of probabilities over a grid of LLR magnitudes. The sign needs no record, since a true LLR of
size L is wrong with probability 1 / (1 + e^L). The condition is imposed at fixed *stations*: entropies that the
data bits' messages pass on their way down. An array of densities has a row for each.
"""

from functools import cache

import numpy as np
from scipy.optimize import milp
from scipy.special import expit

from repeatlab._util.bits import Array

from ..model.profile import entropy_left

# All of these are guesses.
DEGREES = np.array([3, 4, 5, 6, 7, 8, 10, 13, 17, 22, 30])  # the degrees on offer
TUNNEL = 0.005  # the share of its entropy that a message must lose in each iteration, which bounds their number
_SIZES = np.r_[16 * np.linspace(0, 1, 39) ** 1.8, 30]  # the grid of LLR magnitudes
_STATIONS = np.r_[np.linspace(1, 0.1, 28), np.geomspace(0.08, 1e-3, 10)]  # their entropies, relative to the channel's
_TURNS, _ROUGH_TURNS = 8, 3  # of densities and shares
_ACCUMULATIONS = 12  # steps toward the fixed point of the messages along the parity bits
_THINNING = 16  # of the sorted LLRs, one in so many is kept
_MEAN_DEGREE = 6.0  # of a data bit: where the search for it starts,
_STEPS = 2, 1, 0.5, 0.25  # and its steps
_MOST_CHECK_DEGREE = 300

_ENTROPY = entropy_left(_SIZES)
_SURE = np.eye(len(_SIZES))[-1]  # the density of a bit that is known


def _between(entropy: Array, known: Array) -> Array:
    """Weights that mix the two neighbours in `known`, a falling list of entropies, to give each `entropy`."""
    indices = np.arange(len(known))
    place = np.interp(-entropy, -known, indices)
    return np.maximum(1 - np.abs(place[..., None] - indices), 0)


@cache
def _nodes() -> tuple[Array, Array]:
    """[i, j, k]: the probability that messages of sizes i and j give one of size k, at a bit and at a check."""

    def density(llrs: Array) -> Array:
        return _between(entropy_left(llrs), _ENTROPY)

    a, b = _SIZES[:, None], _SIZES
    agree = (expit(a) * expit(b) + expit(-a) * expit(-b))[..., None]
    at_bit = agree * density(a + b) + (1 - agree) * density(a - b)
    at_check = density(np.logaddexp(0, a + b) - np.logaddexp(a, b))
    return at_bit, at_check


def _meeting(node: Array, densities: Array) -> Array:
    """For each row of `densities`, the matrix that combines another message with one from that row.

    It is many small products, since a large one wakes the threads of BLAS, which crawl on a busy machine.
    """
    return (densities @ node).swapaxes(0, 1)  # both nodes are symmetric in their two inputs


def _powers(node: Array, start: Array, densities: Array, most: int) -> list[Array]:
    """Each row of `start`, combined with 0 to `most` messages from the same row of `densities`."""
    step = _meeting(node, densities)
    found = [start[:, None]]
    for _ in range(most):
        found.append(found[-1] @ step)
    return [rows[:, 0] for rows in found]


def _iterate(channel: Array, degrees: Array, check_degree: float, data: Array, parity: Array) -> tuple[Array, Array]:
    """One iteration at every station, from the densities that `data` and `parity` bits send to the checks.

    A check meets two parity bits, and `check_degree` data bits on average. Returns what a data bit of each degree then
    sends, and what a parity bit sends.
    """
    at_bit, at_check = _nodes()
    low = int(check_degree)
    share_high = check_degree % 1  # of the checks, which have one data bit more than `low`
    sure = np.tile(_SURE, (len(data), 1))
    sum_below, sum_low, sum_high = _powers(at_check, sure, data, low + 1)[-3:]  # of low - 1, low and low + 1 data bits
    # A parity message passes a check with all its data bits, and then meets the channel's view of the next parity bit.
    onward = _meeting(at_check, (1 - share_high) * sum_low + share_high * sum_high) @ (channel @ at_bit)
    for _ in range(_ACCUMULATIONS):
        parity = (parity[:, None] @ onward)[:, 0]
    # A data bit hears the check's other data bits, and both parity bits. Edges are likelier to be at a larger check.
    others = (low * (1 - share_high) * sum_below + (low + 1) * share_high * sum_low) / check_degree
    from_check = _powers(at_check, others, parity, 2)[-1]
    seen = np.tile(channel, (len(data), 1))
    by_degree = np.array(_powers(at_bit, seen, from_check, degrees[-1] - 1))[degrees - 1]
    return by_degree, parity


def _solve(channel: Array, degrees: Array, check_degree: float, turns: int) -> tuple[float, Array]:
    """The best rate, and the shares of DEGREES, for this mean number of data bits at a check.

    If no shares will do, the "rate" is minus that number, which sends the search toward smaller ones.
    """
    entropies = _STATIONS * (channel @ _ENTROPY)
    allowed = 1 - TUNNEL / np.sqrt(_STATIONS)  # the entropy after an iteration, over before
    parity = np.tile(channel, (len(_STATIONS), 1))
    data = _STATIONS[:, None] * channel + (1 - _STATIONS[:, None]) * _SURE
    for turn in range(turns):
        by_degree, parity = _iterate(channel, degrees, check_degree, data, parity)
        progress = (by_degree @ _ENTROPY / entropies).T  # [station, degree]
        # The unknowns are the shares of the edges. The more bits they make, the higher the rate.
        found = milp(-1 / degrees, constraints=[(progress, -np.inf, allowed), (np.ones((1, len(degrees))), 1, 1)])
        if found.x is not None:
            edges = np.maximum(found.x, 0)
        elif turn == 0:  # the first densities are crude, so they get another turn
            edges = np.ones(len(degrees)) / len(degrees)
        else:
            return -check_degree, np.eye(len(DEGREES))[0]
        sent = edges @ by_degree.swapaxes(0, 1)  # [station]: the density on a random edge, one iteration later
        # Those have moved past their stations, so interpolate between them, and the two ends of the way.
        reached = np.vstack([channel, sent, _SURE])
        reached /= reached.sum(1, keepdims=True)
        falling = np.minimum.accumulate(reached @ _ENTROPY)
        data = _between(entropies, falling) @ reached
        parity = parity / parity.sum(1, keepdims=True)
    bits_per_edge = np.pad(edges / degrees, (0, len(DEGREES) - len(degrees)))
    data_per_check = check_degree * bits_per_edge.sum()
    return float(1 / (1 + 1 / data_per_check)), bits_per_edge / bits_per_edge.sum()


def best_degrees(llrs: Array, highest: int, rough: bool = False) -> tuple[float, Array]:
    """The best rate for an endless block with these LLRs, and the share of data bits of each degree in DEGREES."""
    quantiles = np.sort(entropy_left(llrs.astype(float)))[_THINNING // 2 - 1 :: _THINNING]
    channel = _between(quantiles, _ENTROPY).mean(0)
    entropy = max(float(channel @ _ENTROPY), 1e-3)
    degrees = DEGREES[max(highest, 3) >= DEGREES]
    turns, steps = (_ROUGH_TURNS, _STEPS[:1]) if rough else (_TURNS, _STEPS)

    @cache
    def solve(mean_degree: float) -> tuple[float, Array]:
        check_degree = mean_degree * (1 - entropy) / entropy  # at the capacity's rate
        return _solve(channel, degrees, float(np.clip(check_degree, 1, _MOST_CHECK_DEGREE)), turns)

    best = _MEAN_DEGREE
    for step in steps:
        best = max((best, best - step, best + step), key=lambda mean_degree: solve(mean_degree)[0])
    return solve(best)

"""Forward-backward for a channel with bursts: each cell of the drift trellis is split by the channel's hidden state.

In a state that inserts with probability i and deletes with probability d, a bit either vanishes or becomes n >= 1 bits:

    alpha(t + 1, j) = d alpha(t, j) + e(j) sum over n of i^(n - 1) alpha(t, j - n),   for n up to TERMS.

All but the last of those n are inserted, each with probability i / 2 and a 1/Q of 2. The last is inserted before a
deletion, or is the bit itself: e(j) = d i + 2 (1 - i - d) P(bit t arrives as y[j - 1]). Then the state moves.
The vectors and the names are those of trellis/forward_backward.py.
"""

from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab._util.jit import kernel, tight
from repeatlab._util.simd import LANES, Vector, load, pick, significant, splat, store, total
from repeatlab.core.trimming import Edges
from repeatlab.trellis.band import KEEP, BandedTrellis, Query, space
from repeatlab.trellis.weights import WIDE, F, Model

from .bursts import BurstyChannel

TERMS = 4  # the most bits that one symbol becomes; a longer burst is explained by its neighbours too
SPREAD = 25  # guess: bursts and bad reads can make the drift's variance this many times that of independent errors,
LEAST_VARIANCE = 0.05  # and this much more, since even clean reads can have a long burst
_PAD = 2 * LANES
_LEAST_CELL, _MOST_CELL = 1e-24, 1e12  # keep products within a float's range
_LEAST_SHARE = 1e-6  # of a bit's posterior; a float cannot tell 1 - less from 1


class States(NamedTuple):
    """The channel, and the received word."""

    insert: Array  # [state]
    delete: Array  # [state]
    emits: Array  # [state, node, received bit]: e(j)
    moves: Array  # [state, next state]
    shares: Array  # [state]: its stationary probability
    heard: Array  # heard[bit * stride + _PAD + j] is 1 if y[j - 1] is that bit
    stride: int  # also between the states' rows in the scratch arrays, which are indexed by _PAD + j


@tight
def _whole_vectors(cells: int) -> int:
    return (cells + LANES - 1) & -LANES


@tight
def _moved(s: States, unmoved: Array, k: int, scale: float, back: bool) -> Vector:
    """State k's vector after the state has moved, forward or `back`. `unmoved` holds a vector for each state."""
    value = splat(0)
    for other in range(len(s.moves)):
        move = s.moves[k, other] if back else s.moves[other, k]
        value = value + splat(scale * move) * load(unmoved, other * LANES)
    value = pick(value, splat(_LEAST_CELL), value, splat(0))
    return pick(splat(_MOST_CELL), value, value, splat(_MOST_CELL))


@tight
def _clear(s: States, rows: Array, at: int, width: int) -> None:
    for k in range(len(s.moves)):
        for v in range(0, width, LANES):
            store(rows, at + k * s.stride + v, splat(0))


@tight
def _forward(
    s: States, nodes: Bits, lo: Array, hi: Array, rows: Array, work: Array, alphas: Array, threshold: float
) -> int:
    """Run forward. `alphas` receives each vector of each row, state by state. Returns its size, or -1."""
    states = len(s.moves)
    unmoved = work
    summed = work[states * LANES :]  # a row, summed over the states
    old, new = _PAD, _PAD + states * s.stride
    start, stop = WIDE(lo[0]), WIDE(hi[0])
    origin = start
    width = _whole_vectors(stop - start)
    used = states * width
    scale = F(1)
    for t in range(len(nodes)):
        start = max(start, lo[t + 1])
        stop = min(stop + TERMS, hi[t + 1])
        if stop <= start or len(alphas) < used + states * (stop - start + LANES):
            return -1
        lo[t + 1], hi[t + 1] = start, stop
        mass = splat(0)
        for j in range(start, stop, LANES):
            heard_0 = load(s.heard, _PAD + j)
            heard_1 = load(s.heard, s.stride + _PAD + j)
            for k in range(states):
                at = old + k * s.stride + j
                reached = splat(0)  # the sum over n, by Horner's rule
                for n in range(TERMS, 0, -1):
                    reached = reached * splat(s.insert[k]) + load(rows, at - n)
                e = splat(s.emits[k, nodes[t], 0]) * heard_0 + splat(s.emits[k, nodes[t], 1]) * heard_1
                store(unmoved, k * LANES, splat(s.delete[k]) * load(rows, at) + e * reached)
            cells = splat(0)
            for k in range(states):
                alpha = _moved(s, unmoved, k, scale, False)
                store(rows, new + k * s.stride + j, alpha)
                store(alphas, used, alpha)
                cells = cells + alpha
                used += LANES
            store(summed, j - start, cells)
            mass = mass + cells
        _clear(s, rows, old + origin, width)
        origin = start
        width = _whole_vectors(stop - start)
        size = total(mass)
        if not size > F(0):
            return -1
        first, last = significant(summed, 0, width, F(threshold) * size)
        start, stop = origin + first, origin + last
        old, new = new, old
        scale = F(1) / size
    return used


@tight
def _backward(
    s: States,
    nodes: Bits,
    lo: Array,
    hi: Array,
    rows: Array,
    work: Array,
    alphas: Array,
    query: Query,
    threshold: float,
) -> bool:
    """Run backward, answer the query, and narrow the band. Returns whether any path fits."""
    wanted, odds, picture = query
    states = len(s.moves)
    unmoved = work
    posterior = work[states * LANES :]
    old, new = _PAD, _PAD + states * s.stride
    old_start = WIDE(lo[-1])
    old_width = _whole_vectors(hi[-1] - old_start)
    used = len(alphas) - states * old_width
    scale = F(1)
    for t in range(len(nodes) - 1, -1, -1):
        node = nodes[t]
        start = WIDE(lo[t])
        width = _whole_vectors(WIDE(hi[t]) - start)
        used -= states * width
        mass = mass_if_0 = splat(0)
        for v in range(0, width, LANES):
            j = start + v
            cells = splat(0)
            for k in range(states):
                at = old + k * s.stride + j
                ending_in_0 = ending_in_1 = splat(0)  # the sums over n, by the last bit that is received
                for n in range(TERMS, 0, -1):
                    onward = load(rows, at + n)
                    ending_in_0 = ending_in_0 * splat(s.insert[k]) + onward * load(s.heard, _PAD + j + n)
                    ending_in_1 = ending_in_1 * splat(s.insert[k]) + onward * load(s.heard, s.stride + _PAD + j + n)
                deleted = splat(s.delete[k]) * load(rows, at)
                beta = deleted + splat(s.emits[k, node, 0]) * ending_in_0 + splat(s.emits[k, node, 1]) * ending_in_1
                beta_if_0 = deleted + splat(s.emits[k, 2, 0]) * ending_in_0 + splat(s.emits[k, 2, 1]) * ending_in_1
                alpha = load(alphas, used + states * v + k * LANES)
                store(unmoved, k * LANES, beta)
                cells = cells + alpha * beta
                mass_if_0 = mass_if_0 + alpha * beta_if_0
            for k in range(states):
                store(rows, new + k * s.stride + j, _moved(s, unmoved, k, scale, True))
            store(posterior, v, cells)
            mass = mass + cells
        _clear(s, rows, old + old_start, old_width)
        size = total(mass)
        if not size > F(0):
            return False
        if wanted[t] >= 0:  # the bit is unknown, so the row's total is the mean of those for 0 and for 1
            share_of_0 = total(mass_if_0) / (F(2) * size)
            share_of_0 = min(max(share_of_0, F(_LEAST_SHARE)), F(1 - _LEAST_SHARE))
            odds[wanted[t]] = share_of_0 / (F(1) - share_of_0)
        first, last = significant(posterior, 0, width, F(KEEP * threshold) * size)
        if t < len(picture):
            straight = t * (s.stride - 3 * _PAD) // len(nodes)
            shift = start + picture.shape[1] // 2 - straight
            for v in range(max(first, -shift), min(last, picture.shape[1] - shift)):
                picture[t, v + shift] = posterior[v] / size
        lo[t], hi[t] = start + first, start + last
        old, new = new, old
        old_start, old_width = start, width
        # `size` was summed before the move applied `scale`, so the stored row's posterior has the total size * scale.
        scale = F(1) / max(size * scale, F(1 / _MOST_CELL))
    return True


@kernel
def _posterior(
    s: States,
    ends: tuple[Array, Array],
    nodes: Bits,
    lo: Array,
    hi: Array,
    alphas: Array,
    query: Query,
    threshold: float,
) -> int:
    """One pass. Returns the cells visited, or -1 if no path fits."""
    first, last = ends
    states = len(s.moves)
    received = s.stride - 3 * _PAD
    rows = np.zeros(2 * states * s.stride, F)
    work = np.zeros(s.stride + states * LANES, F)
    hi[0] = min(hi[0], len(first))
    for k in range(states):
        row = rows[k * s.stride + _PAD :]
        row[lo[0] : hi[0]] = s.shares[k] * first[lo[0] : hi[0]]
        for v in range(0, hi[0] - lo[0], LANES):
            store(alphas, states * v + k * LANES, load(row, lo[0] + v))
    used = _forward(s, nodes, lo, hi, rows, work, alphas, threshold)
    if used < 0:
        return -1
    rows[:] = 0
    for j in range(max(lo[-1], received + 1 - len(last)), min(hi[-1], received + 1)):
        rows[_PAD + j : states * s.stride : s.stride] = last[received - j]  # in every state
    fits = _backward(s, nodes, lo, hi, rows, work, alphas[:used], query, threshold)
    return used // states if fits else -1


class StateTrellis(BandedTrellis):
    """The detector for one received word of plain bits, from a channel with hidden states."""

    uniform = True

    def __init__(
        self, channel: BurstyChannel, m: Model, y: Bits, symbols: int, edges: Edges, cells: int, threshold: float
    ) -> None:
        """`m` is the model of the channel's average rates."""
        super().__init__(m._replace(variance=SPREAD * m.variance + LEAST_VARIANCE), y, symbols, edges, cells, threshold)
        insert, delete, flip = channel.rates.T
        # [state, node, received bit]. There is no node 0, and node 1 is an unknown bit.
        arrives_as = np.array([[[0.5, 0.5], [0.5, 0.5], [1 - p, p], [p, 1 - p]] for p in flip])
        sent = 1 - insert - delete
        emits = (delete * insert)[:, None, None] + 2 * sent[:, None, None] * arrives_as
        heard = np.pad([self.y == 0, self.y == 1], ((0, 0), (_PAD + 1, 2 * _PAD - 1))).ravel()
        tables = [
            np.ascontiguousarray(part, F) for part in (insert, delete, emits, channel.moves, channel.shares, heard)
        ]
        self.states = States._make([*tables, len(self.y) + 3 * _PAD])

    def _pass(self, nodes: Bits, query: Query) -> int:
        alphas = space("alphas", len(self.states.moves) * (self.most_cells + len(self.first) + 2 * LANES))
        ends = self.first, self.last
        return int(_posterior(self.states, ends, nodes, self.lo, self.hi, alphas, query, self.threshold))

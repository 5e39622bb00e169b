"""Forward-backward for a channel with bursts: each cell of the drift trellis is split by the channel's hidden state.

In state k, with rates i, d and s, alpha(t + 1, j) = d alpha(t, j) + e(j) sum over n >= 1 of i^(n - 1) alpha(t, j - n).
Here e(j) = d i + 2 (1 - i - d) P(bit t arrives as y[j - 1]), and the 2 is 1/Q for uniform bits. Then the state moves.
"""

from typing import Any, NamedTuple

import numpy as np

from ..bits import Array, Bits
from ..channels.bursts import BurstyChannel
from ..support.jit import kernel, tight
from ..support.simd import LANES, load, pick, significant, splat, store, total
from .forward_backward import KEEP, WIDE, Edges, F, Model, Trellis, space

TERMS = 4  # the most bits that one symbol becomes; a longer burst is explained by its neighbours too
SPREAD = 25  # guess: bursts and bad reads can make the drift's variance this many times that of independent errors
_PAD = 2 * LANES


class States(NamedTuple):
    """The channel, and the received word."""

    insert: Array  # [state]
    delete: Array  # [state]
    emits: Array  # [state, node, received bit]: e(j)
    moves: Array  # [state, next state]
    shares: Array  # [state]
    heard: Array  # heard[bit * stride + _PAD + j] is 1 if y[j - 1] is that bit
    stride: int  # also between the rows of the scratch arrays, which are indexed by _PAD + j


@tight
def _tidy(value: Any) -> Any:
    value = pick(value, splat(1e-24), value, splat(0))
    return pick(splat(1e12), value, value, splat(1e12))


@tight
def _moved(s: States, spare: Array, k: int, scale: float, back: bool) -> Any:
    """State k's cells after a move. `spare` holds a vector for each state before it."""
    value = splat(0)
    for other in range(len(s.moves)):
        value = value + splat(scale * (s.moves[k, other] if back else s.moves[other, k])) * load(spare, other * LANES)
    return _tidy(value)


@tight
def _clear(s: States, rows: Array, at: int, width: int) -> None:
    for k in range(len(s.moves)):
        for v in range(0, width, LANES):
            store(rows, at + k * s.stride + v, splat(0))


@tight
def _forward(s: States, nodes: Bits, lo: Array, hi: Array, rows: Array, work: Array, kept: Array, beam: float) -> int:
    """As in forward_backward.py. `kept` receives each vector of each row, state by state. Returns its size, or -1."""
    count, spare, sums = len(s.moves), work, work[len(s.moves) * LANES :]
    old, new, a, b, scale = _PAD, _PAD + count * s.stride, WIDE(lo[0]), WIDE(hi[0]), F(1)
    origin, width = a, (b - a + LANES - 1) & -LANES
    used = count * width
    for t in range(len(nodes)):
        a, b, mass = max(a, lo[t + 1]), min(b + TERMS, hi[t + 1]), splat(0)
        if b <= a or len(kept) < used + count * (b - a + LANES):
            return -1
        lo[t + 1], hi[t + 1] = a, b
        for j in range(a, b, LANES):
            zero, one, cells = load(s.heard, _PAD + j), load(s.heard, s.stride + _PAD + j), splat(0)
            for k in range(count):
                at, reached = old + k * s.stride + j, splat(0)
                for n in range(TERMS, 0, -1):
                    reached = reached * splat(s.insert[k]) + load(rows, at - n)
                e = splat(s.emits[k, nodes[t], 0]) * zero + splat(s.emits[k, nodes[t], 1]) * one
                store(spare, k * LANES, splat(s.delete[k]) * load(rows, at) + e * reached)
            for k in range(count):
                value = _moved(s, spare, k, scale, False)
                store(rows, new + k * s.stride + j, value)
                store(kept, used, value)
                cells, used = cells + value, used + LANES
            store(sums, j - a, cells)
            mass = mass + cells
        _clear(s, rows, old + origin, width)
        origin, width, size = a, (b - a + LANES - 1) & -LANES, total(mass)
        if not size > F(0):
            return -1
        first, last = significant(sums, 0, width, F(beam) * size)
        old, new, a, b, scale = new, old, origin + first, origin + last, F(1) / size
    return used


@tight
def _backward(
    s: States, nodes: Bits, lo: Array, hi: Array, rows: Array, work: Array, kept: Array, asked: Any, beam: float
) -> bool:
    """As in forward_backward.py. `kept` ends with the last row, and `asked` is (wanted, odds, picture)."""
    count, spare, sums, (wanted, odds, picture) = len(s.moves), work, work[len(s.moves) * LANES :], asked
    old, new, origin, scale = _PAD, _PAD + count * s.stride, WIDE(lo[-1]), F(1)
    width = (hi[-1] - origin + LANES - 1) & -LANES
    used = len(kept) - count * width
    for t in range(len(nodes) - 1, -1, -1):
        a, node, wide = WIDE(lo[t]), nodes[t], (WIDE(hi[t]) - lo[t] + LANES - 1) & -LANES
        used -= count * wide
        mass = mass0 = splat(0)
        for v in range(0, wide, LANES):
            cells = splat(0)
            for k in range(count):
                at, zeros, ones = old + k * s.stride + a + v, splat(0), splat(0)
                for n in range(TERMS, 0, -1):
                    zeros = zeros * splat(s.insert[k]) + load(rows, at + n) * load(s.heard, _PAD + a + v + n)
                    ones = ones * splat(s.insert[k]) + load(rows, at + n) * load(s.heard, s.stride + _PAD + a + v + n)
                lost, alpha = splat(s.delete[k]) * load(rows, at), load(kept, used + count * v + k * LANES)
                value = lost + splat(s.emits[k, node, 0]) * zeros + splat(s.emits[k, node, 1]) * ones
                store(spare, k * LANES, value)
                cells = cells + alpha * value
                mass0 = mass0 + alpha * (lost + splat(s.emits[k, 2, 0]) * zeros + splat(s.emits[k, 2, 1]) * ones)
            for k in range(count):
                store(rows, new + k * s.stride + a + v, _moved(s, spare, k, scale, True))
            store(sums, v, cells)
            mass = mass + cells
        _clear(s, rows, old + origin, width)
        size = total(mass)
        if not size > F(0):
            return False
        if wanted[t] >= 0:  # the bit is unknown, so the row's total is the mean of those for 0 and for 1
            share = min(max(total(mass0) / (F(2) * size), F(1e-6)), F(1 - 1e-6))
            odds[wanted[t]] = share / (F(1) - share)
        first, last = significant(sums, 0, wide, F(KEEP * beam) * size)
        if t < len(picture):
            shift = a + picture.shape[1] // 2 - t * (s.stride - 3 * _PAD) // len(nodes)
            for v in range(max(first, -shift), min(last, picture.shape[1] - shift)):
                picture[t, v + shift] = sums[v] / size
        lo[t], hi[t] = a + first, a + last
        old, new, origin, width, scale = new, old, a, wide, F(1) / max(size * scale, F(1e-12))
    return True


@kernel
def _posterior(s: States, ends: Any, nodes: Bits, lo: Array, hi: Array, kept: Array, asked: Any, beam: float) -> int:
    """One pass. `ends` weigh the numbers of foreign bits at the two ends. Returns the cells visited, or -1."""
    (first, last), count, end = ends, len(s.moves), s.stride - 3 * _PAD
    rows, work = np.zeros(2 * count * s.stride, F), np.zeros(s.stride + count * LANES, F)
    hi[0] = min(hi[0], len(first))
    for k in range(count):
        rows[k * s.stride + _PAD + lo[0] : k * s.stride + _PAD + hi[0]] = s.shares[k] * first[lo[0] : hi[0]]
        for v in range(0, hi[0] - lo[0], LANES):
            store(kept, count * v + k * LANES, load(rows, k * s.stride + _PAD + lo[0] + v))
    used = _forward(s, nodes, lo, hi, rows, work, kept, beam)
    if used < 0:
        return -1
    rows[:] = 0
    for j in range(max(lo[-1], end + 1 - len(last)), min(hi[-1], end + 1)):
        rows[_PAD + j : count * s.stride : s.stride] = last[end - j]
    return used // count if _backward(s, nodes, lo, hi, rows, work, kept[:used], asked, beam) else -1


class StateTrellis(Trellis):
    """One received word of plain bits, from a channel with hidden states."""

    uniform = True

    def __init__(
        self, channel: BurstyChannel, m: Model, y: Bits, symbols: int, edges: Edges, cells: int, beam: float
    ) -> None:
        """`m` is the model of the channel's average rates."""
        super().__init__(m._replace(variance=SPREAD * m.variance + 0.05), y, symbols, edges, cells, beam)
        (insert, delete, flip), stride = channel.rates.T, len(self.y) + 3 * _PAD
        arrives = np.array([[[0.5, 0.5], [0.5, 0.5], [1 - p, p], [p, 1 - p]] for p in flip])
        emits = (delete * insert)[:, None, None] + 2 * (1 - insert - delete)[:, None, None] * arrives
        heard = np.pad([self.y == 0, self.y == 1], ((0, 0), (_PAD + 1, 2 * _PAD - 1))).ravel()
        tables = (
            np.ascontiguousarray(part, F) for part in (insert, delete, emits, channel.moves, channel.shares, heard)
        )
        self.states = States._make([*tables, stride])

    def _pass(self, nodes: Bits, wanted: Array, odds: Array, picture: Array) -> int:
        kept = space("kept", len(self.states.moves) * (self.limit + len(self.first) + 2 * LANES))
        ends, asked = (self.first, self.last), (wanted, odds, picture)
        return int(_posterior(self.states, ends, nodes, self.lo, self.hi, kept, asked, self.beam))

"""Forward-backward for uniform bits on the deletion channel, several times faster than the general one.

alpha(t + 1, j + 1) = d alpha(t, j + 1) + 2 (1 - d) P(bit t is y[j]) alpha(t, j), where the 2 is 1/Q.

Along a diagonal of the trellis no bit is lost, so a cell needs only itself and the diagonal above. Sixteen diagonals
therefore stay in a register for a whole block of rows. The band is pruned and scaled only between blocks.
"""

from typing import Any, NamedTuple

import numpy as np

from ..bits import Array, Bits
from ..support.jit import kernel, tight
from ..support.simd import LANES, load, significant, slide_down, slide_up, splat, store, total
from .forward_backward import KEEP, WIDE, F, Trellis, space

ROWS = 16  # in a block
_PAD, _TILE = 3 * LANES, ROWS * LANES
_SCALE = 1e6  # a block starts with this total; a product of two cells then stays within a float's range
_FLOOR = (
    1e-17  # is added to every cell, since denormal floats are very slow. A total near it means that no path is left
)


class _Word(NamedTuple):
    """The received word, and the band. Arrays over the received positions j are indexed by _PAD + j."""

    deletion: float
    table: Array  # [(node - 1) * stride + _PAD + j]: the weight of reaching j by a bit that arrives
    stride: int
    lo: Array  # [block]: its first row spans the columns lo to hi - 1
    hi: Array
    frames: Array  # [block]: the column at which its lowest diagonal starts, and its number of diagonals


@tight
def _clear(row: Array, start: int, width: int) -> None:
    for v in range(0, width, LANES):
        store(row, start + v, splat(0))


@tight
def _forward(w: _Word, nodes: Bits, rows: Array, kept: Array, beam: float) -> int:
    """From the first row, in `rows`. `kept` receives a tile for each 16 diagonals of each block. Returns its size."""
    old, new, used, scale, lost = _PAD, _PAD + w.stride, 0, F(_SCALE), splat(w.deletion)
    a, b = WIDE(w.lo[0]), WIDE(w.hi[0])
    written, breadth = a, b - a
    for block in range(len(w.lo) - 1):
        here = nodes[block * ROWS : block * ROWS + ROWS]
        origin = max(a, w.lo[block + 1]) - len(here)
        width, mass = (b - origin + LANES - 1) & -LANES, splat(0)
        if width <= 0 or len(kept) < used + width * ROWS:
            return -1
        w.frames[block, 0], w.frames[block, 1] = origin, width
        for v in range(width - LANES, -1, -LANES):
            value, at, top = load(rows, old + origin + v) * splat(scale), used + v * ROWS, v == width - LANES
            for t in range(len(here)):
                above = splat(0) if top else load(kept, at + _TILE + t * LANES)
                arrives = load(w.table, (WIDE(here[t]) - 1) * w.stride + _PAD + origin + v + t + 1)
                store(kept, at + t * LANES, value)
                value = lost * slide_down(value, above) + (arrives * value + splat(_FLOOR))
            store(rows, new + origin + len(here) + v, value)
            mass = mass + value
        _clear(rows, old + written, breadth)
        written, breadth, size = origin + len(here), width, total(mass)
        first, last = significant(rows, new + written, width, F(beam) * size)
        a, b = written + first, min(written + last, w.hi[block + 1])
        if not size > F(1e6 * _FLOOR) or b <= a:
            return -1
        old, new, used, scale = new, old, used + width * ROWS, F(_SCALE) / size
    w.lo[-1], w.hi[-1] = a, b
    return used


@tight
def _backward(w: _Word, nodes: Bits, rows: Array, work: Array, kept: Array, asked: Any, beam: float) -> bool:
    """From the last row, in `rows`, narrowing the band to the posterior. `asked` is (wanted, odds, picture).

    `work` holds a tile each for the diagonals below and the weights of a 0 and of a 1; then a row of the posterior.
    """
    (wanted, odds, picture), used, lost = asked, len(kept), splat(w.deletion)
    old, new, scale, written, breadth = (
        _PAD,
        _PAD + w.stride,
        F(_SCALE),
        WIDE(w.lo[-1]),
        w.hi[-1] - WIDE(w.lo[-1]),
    )
    for block in range(len(w.lo) - 2, -1, -1):
        start, origin, width = block * ROWS, WIDE(w.frames[block, 0]), WIDE(w.frames[block, 1])
        here, places, used = nodes[start : start + ROWS], wanted[start : start + ROWS], used - width * ROWS
        left, right = max(w.lo[block + 1] - len(here) - origin, 0) & -LANES, min(w.hi[block + 1] - origin, width)
        mass = own = splat(0)
        for v in range(left, right, LANES):
            value, at = load(rows, old + origin + len(here) + v) * splat(scale), used + v * ROWS
            for t in range(len(here) - 1, -1, -1):
                j, slot = _PAD + origin + v + t + 1, t * LANES
                missed = lost * slide_up(splat(0) if v == left else load(work, slot), value)
                store(work, slot, value)
                if places[t] >= 0:
                    alpha = load(kept, at + slot)
                    for bit in range(1, 3):
                        weight = alpha * (missed + load(w.table, bit * w.stride + j) * value)
                        store(
                            work, bit * _TILE + slot, weight if v == left else weight + load(work, bit * _TILE + slot)
                        )
                value = missed + (load(w.table, (WIDE(here[t]) - 1) * w.stride + j) * value + splat(_FLOOR))
                if start + t < len(picture):
                    store(work, 3 * _TILE + v, value * load(kept, at + slot))
                    shift = origin + t + picture.shape[1] // 2 - (start + t) * (w.stride - 3 * _PAD) // len(nodes)
                    for i in range(max(v, -shift), min(v + LANES, picture.shape[1] - shift)):
                        picture[start + t, i + shift] = work[3 * _TILE + i]
            joint = value * load(kept, at)
            store(rows, new + origin + v, value)
            store(work, 3 * _TILE + v, joint)
            mass, own = mass + joint, own + value
        _clear(rows, old + written, breadth)
        size = total(mass)
        if not F(1e6 * _FLOOR * _SCALE) < size < F(1e36):
            return False
        for t in range(len(here)):
            if places[t] >= 0:
                zero, one = total(load(work, _TILE + t * LANES)), total(load(work, 2 * _TILE + t * LANES))
                odds[np.uint64(places[t])] = (zero + F(1e-12) * one) / (one + F(1e-12) * zero)
        written, breadth = origin + left, right - left
        first, last = significant(work, 3 * _TILE + left, breadth, F(KEEP * beam) * size)
        w.lo[block], w.hi[block] = written + first, written + last
        old, new, scale = new, old, F(_SCALE) / total(own)
    return True


@kernel
def _posterior(w: _Word, y: Bits, ends: Any, nodes: Bits, rows: Array, kept: Array, asked: Any, beam: float) -> int:
    """One pass. `ends` weigh the numbers of foreign bits at the two ends. Returns the cells visited, or -1."""
    (first, last), arrives = ends, F(1 - w.deletion)
    w.table[:], rows[:] = 0, 0
    unknown, zero, one = w.table[_PAD + 1 :], w.table[w.stride + _PAD + 1 :], w.table[2 * w.stride + _PAD + 1 :]
    for j in range(len(y)):
        unknown[j], zero[j], one[j] = arrives, F(2) * arrives * (F(1) - F(y[j])), F(2) * arrives * F(y[j])
    w.hi[0] = min(w.hi[0], len(first))
    rows[_PAD + w.lo[0] : _PAD + w.hi[0]] = first[w.lo[0] : w.hi[0]]
    used = _forward(w, nodes, rows, kept, beam)
    if used < 0:
        return -1
    rows[:] = 0
    w.lo[-1], w.hi[-1] = max(w.lo[-1] - LANES, len(y) + 1 - len(last), 0), min(w.hi[-1] + LANES, len(y) + 1)
    for j in range(w.lo[-1], w.hi[-1]):
        rows[_PAD + j] = last[len(y) - j]
    work = np.empty(3 * _TILE + w.frames[:, 1].max(), F)
    return used if w.lo[-1] < w.hi[-1] and _backward(w, nodes, rows, work, kept[:used], asked, beam) else -1


class DeletionTrellis(Trellis):
    """One received word of plain bits, from a deletion channel."""

    step, uniform = ROWS, True

    def _pass(self, nodes: Bits, wanted: Array, odds: Array, picture: Array) -> int:
        stride, frames = len(self.y) + 3 * _PAD, np.empty((len(self.lo) - 1, 2), np.int32)
        w = _Word(float(self.model.weights[1, 0]), space("arrivals", 3 * stride), stride, self.lo, self.hi, frames)
        rows, kept = space("rows", 2 * stride), space("kept", self.limit + (len(self.first) + 3 * LANES) * ROWS)
        cells = _posterior(w, self.y, (self.first, self.last), nodes, rows, kept, (wanted, odds, picture), self.beam)
        if len(picture):
            picture /= np.maximum(picture.sum(1, keepdims=True), 1e-30)
        return int(cells)

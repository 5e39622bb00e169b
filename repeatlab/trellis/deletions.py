"""Forward-backward for uniform bits on the deletion channel, several times faster than forward_backward.py.

alpha(t + 1, j + 1) = d alpha(t, j + 1) + 2 (1 - d) P(bit t is y[j]) alpha(t, j), where the 2 is 1/Q.

Along a diagonal of the trellis no bit is lost, so a cell needs only itself and the diagonal above. Sixteen diagonals
therefore stay in one vector for a whole block of rows: a *tile*. The band is pruned and scaled only between blocks.

In the tile at offset v, after t rows of the block, lane i holds column origin + v + t + i. "Above" and "top" mean
higher columns. A deletion keeps the column and so moves to the lane below: `slide_down` shifts a vector by one lane,
and fills it from the tile above. `slide_up` is the reverse. forward_backward.py explains the other operations on
vectors.
"""

from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab._util.jit import lean, tight
from repeatlab._util.simd import LANES, load, significant, slide_down, slide_up, splat, store, total

from .band import KEEP, BandedTrellis, Query, space
from .weights import WIDE, F

ROWS = 16  # in a block
_PAD = 3 * LANES
_TILE = ROWS * LANES
_SCALE = 1e6  # a block starts with this total; a product of two cells then stays within a float's range
_FLOOR = 1e-17  # is added to every cell, since denormal floats are very slow
_LEAST_TOTAL = 1e6 * _FLOOR  # a row with less is made of floors, so no path is left
_MOST_TOTAL = 1e36
_LEAST_ODDS = 1e-12  # keeps a bit's odds finite
# The parts of the backward pass's scratch.
_BELOW = 0  # the tile of the diagonals below
_IF_0 = _TILE  # a tile of the posterior weight of a 0
_IF_1 = 2 * _TILE  # and of a 1
_JOINT = 3 * _TILE  # a row of the posterior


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
def _forward(w: _Word, nodes: Bits, rows: Array, alphas: Array, threshold: float) -> int:
    """Run forward. `alphas` receives the tiles of each block. Returns their size, or -1 if no path is left.

    `rows` is scratch for two rows, at `old` and `new`, and starts with row 0.
    """
    old, new = _PAD, _PAD + w.stride
    start, stop = WIDE(w.lo[0]), WIDE(w.hi[0])  # the old row's columns that survived pruning
    old_start, old_width = start, stop - start  # and those that were written
    used = 0
    scale = F(_SCALE)
    deletion = splat(w.deletion)
    for block in range(len(w.lo) - 1):
        bits = nodes[block * ROWS : block * ROWS + ROWS]
        origin = max(start, w.lo[block + 1]) - len(bits)
        width = (stop - origin + LANES - 1) & -LANES
        if width <= 0 or len(alphas) < used + width * ROWS:
            return -1
        w.frames[block, 0] = origin
        w.frames[block, 1] = width
        mass = splat(0)
        for v in range(width - LANES, -1, -LANES):  # from the top, since each tile needs the one above it
            alpha = load(rows, old + origin + v) * splat(scale)
            tile = used + v * ROWS
            is_top = v == width - LANES
            for t in range(len(bits)):
                above = splat(0) if is_top else load(alphas, tile + _TILE + t * LANES)
                arrives = load(w.table, (WIDE(bits[t]) - 1) * w.stride + _PAD + origin + v + t + 1)
                store(alphas, tile + t * LANES, alpha)
                alpha = deletion * slide_down(alpha, above) + (arrives * alpha + splat(_FLOOR))
            store(rows, new + origin + len(bits) + v, alpha)
            mass = mass + alpha
        _clear(rows, old + old_start, old_width)
        old_start, old_width = origin + len(bits), width
        size = total(mass)
        first, last = significant(rows, new + old_start, width, F(threshold) * size)
        start = old_start + first
        stop = min(old_start + last, w.hi[block + 1])
        if not size > F(_LEAST_TOTAL) or stop <= start:
            return -1
        old, new = new, old
        used += width * ROWS
        scale = F(_SCALE) / size
    w.lo[-1], w.hi[-1] = start, stop
    return used


@tight
def _backward(w: _Word, nodes: Bits, rows: Array, work: Array, alphas: Array, query: Query, threshold: float) -> bool:
    """Run backward from the row in `rows`, answer the query, and narrow the band. Returns whether any path fits."""
    wanted, odds, picture = query
    old, new = _PAD, _PAD + w.stride
    old_start = WIDE(w.lo[-1])
    old_width = w.hi[-1] - old_start
    used = len(alphas)
    scale = F(_SCALE)
    deletion = splat(w.deletion)
    for block in range(len(w.lo) - 2, -1, -1):
        first_row = block * ROWS
        bits = nodes[first_row : first_row + ROWS]
        asked = wanted[first_row : first_row + ROWS]
        origin = WIDE(w.frames[block, 0])
        width = WIDE(w.frames[block, 1])
        used -= width * ROWS
        # Only these diagonals can reach the part of the next block that is left.
        left = max(w.lo[block + 1] - len(bits) - origin, 0) & -LANES
        right = min(w.hi[block + 1] - origin, width)
        mass = beta_mass = splat(0)
        for v in range(left, right, LANES):  # from the bottom, since each tile needs the one below it
            beta = load(rows, old + origin + len(bits) + v) * splat(scale)
            tile = used + v * ROWS
            is_bottom = v == left
            for t in range(len(bits) - 1, -1, -1):
                j = _PAD + origin + v + t + 1
                slot = t * LANES
                below = splat(0) if is_bottom else load(work, _BELOW + slot)
                deleted = deletion * slide_up(below, beta)
                store(work, _BELOW + slot, beta)
                if asked[t] >= 0:
                    alpha = load(alphas, tile + slot)
                    for row in range(1, 3):  # of the table: for a 0 and for a 1, whose sums go to _IF_0 and _IF_1
                        weight = alpha * (deleted + load(w.table, row * w.stride + j) * beta)
                        if not is_bottom:
                            weight = weight + load(work, row * _TILE + slot)
                        store(work, row * _TILE + slot, weight)
                arrives = load(w.table, (WIDE(bits[t]) - 1) * w.stride + j)
                beta = deleted + (arrives * beta + splat(_FLOOR))
                if first_row + t < len(picture):  # its rows are normalised afterwards
                    store(work, _JOINT + v, beta * load(alphas, tile + slot))
                    straight = (first_row + t) * (w.stride - 3 * _PAD) // len(nodes)
                    shift = origin + t + picture.shape[1] // 2 - straight
                    for i in range(max(v, -shift), min(v + LANES, picture.shape[1] - shift)):
                        picture[first_row + t, i + shift] = work[_JOINT + i]
            joint = beta * load(alphas, tile)
            store(rows, new + origin + v, beta)
            store(work, _JOINT + v, joint)
            mass = mass + joint
            beta_mass = beta_mass + beta
        _clear(rows, old + old_start, old_width)
        size = total(mass)
        if not F(_LEAST_TOTAL * _SCALE) < size < F(_MOST_TOTAL):
            return False
        for t in range(len(bits)):
            if asked[t] >= 0:
                zero = total(load(work, _IF_0 + t * LANES))
                one = total(load(work, _IF_1 + t * LANES))
                odds[np.uint64(asked[t])] = (zero + F(_LEAST_ODDS) * one) / (one + F(_LEAST_ODDS) * zero)
        old_start, old_width = origin + left, right - left
        first, last = significant(work, _JOINT + left, old_width, F(KEEP * threshold) * size)
        w.lo[block], w.hi[block] = old_start + first, old_start + last
        old, new = new, old
        scale = F(_SCALE) / total(beta_mass)
    return True


@tight
def _fill_table(w: _Word, y: Bits) -> None:
    """The weight with which an unknown bit, a 0 and a 1 arrive as each bit of y."""
    arrives = F(1 - w.deletion)
    w.table[:] = 0
    unknown = w.table[_PAD + 1 :]
    zero = w.table[w.stride + _PAD + 1 :]
    one = w.table[2 * w.stride + _PAD + 1 :]
    for j in range(len(y)):
        unknown[j] = arrives
        zero[j] = F(2) * arrives * (F(1) - F(y[j]))
        one[j] = F(2) * arrives * F(y[j])


@lean
def _posterior(
    w: _Word,
    y: Bits,
    ends: tuple[Array, Array],
    nodes: Bits,
    rows: Array,
    work: Array,
    alphas: Array,
    query: Query,
    threshold: float,
) -> int:
    """One pass. Returns the cells visited, or -1 if no path fits."""
    first, last = ends
    _fill_table(w, y)
    rows[:] = 0
    w.hi[0] = min(w.hi[0], len(first))
    for j in range(w.lo[0], w.hi[0]):
        rows[_PAD + j] = first[j]
    used = _forward(w, nodes, rows, alphas, threshold)
    if used < 0:
        return -1
    # The last row was pruned without knowing where the word must end, so it gets a vector more on each side.
    w.lo[-1] = max(w.lo[-1] - LANES, len(y) + 1 - len(last), 0)
    w.hi[-1] = min(w.hi[-1] + LANES, len(y) + 1)
    if w.hi[-1] <= w.lo[-1]:
        return -1
    rows[:] = 0
    for j in range(w.lo[-1], w.hi[-1]):
        rows[_PAD + j] = last[len(y) - j]
    fits = _backward(w, nodes, rows, work, alphas[:used], query, threshold)
    return used if fits else -1


class DeletionTrellis(BandedTrellis):
    """The detector for one received word of plain bits, from a deletion channel."""

    step = ROWS
    uniform = True

    def _pass(self, nodes: Bits, query: Query) -> int:
        stride = len(self.y) + 3 * _PAD
        frames = np.empty((len(self.lo) - 1, 2), np.int32)
        deletion = float(self.model.weights[1, 0])
        word = _Word(deletion, space("arrivals", 3 * stride), stride, self.lo, self.hi, frames)
        rows = space("rows", 2 * stride)
        work = space("work", _JOINT + stride)
        alphas = space("alphas", self.most_cells + (len(self.first) + 3 * LANES) * ROWS)
        cells = _posterior(word, self.y, (self.first, self.last), nodes, rows, work, alphas, query, self.threshold)
        if len(query.picture):
            query.picture[:] /= np.maximum(query.picture.sum(1, keepdims=True), 1e-30)
        return int(cells)

"""The forward recursion for independent bits with given probabilities, on a table from branches.py.

Row t holds the weights of "the first t sent bits became the first j received ones", for a band of columns j. Rows are
scaled by powers of two, so nothing underflows and the scales add up exactly. On the mirrored table, the same recursion
is the backward one.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel


class Row(NamedTuple):
    """Column `start` + c has the weight cells[c] * 2^exponent. No cells means that no path is left."""

    cells: Array
    start: int
    exponent: int


class Rows(NamedTuple):
    """Several rows, one after another: row t is cells[offsets[t] : offsets[t + 1]]."""

    cells: Array
    offsets: Array
    starts: Array
    exponents: Array


def first_row() -> Row:
    """Before any bit is sent, nothing has been received."""
    return Row(np.ones(1), 0, 0)


def last_row(rows: Rows) -> Row:
    """A copy of the last, from which the recursion can go on."""
    cells = rows.cells[rows.offsets[-2] : rows.offsets[-1]].copy()
    return Row(cells, int(rows.starts[-1]), int(rows.exponents[-1]))


@kernel
def _send(row: Array, start: int, table: Array, one: float, new: Array) -> None:
    """Fill `new` with the row after a bit that is 1 with probability `one`. Both begin at the column `start`."""
    new[:] = 0
    for r in range(min(table.shape[1], len(new))):
        if_zero = table[0, r, start:]
        if_one = table[1, r, start:]
        target = new[r:]
        for c in range(min(len(row), len(target))):
            target[c] += row[c] * ((1 - one) * if_zero[c] + one * if_one[c])


@kernel
def forward(table: Array, ones: Array, first: Row, threshold: float) -> Rows:
    """The `first` row, and the row after each bit. Cells below `threshold` times a row's largest are dropped."""
    _, terms, columns = table.shape
    cells = np.empty(len(first.cells) + 64 * len(ones))
    offsets = np.zeros(len(ones) + 2, np.int64)
    starts = np.full(len(ones) + 1, first.start)
    exponents = np.full(len(ones) + 1, first.exponent)
    offsets[1:] = len(first.cells)
    cells[: offsets[1]] = first.cells
    scratch = np.empty(columns)
    for t in range(len(ones)):
        row = cells[offsets[t] : offsets[t + 1]]
        new = scratch[: min(len(row) + terms - 1, columns - starts[t])]
        _send(row, starts[t], table, ones[t], new)
        largest = 0.0
        for cell in new:
            largest = max(largest, cell)
        if not 0 < largest < np.inf:
            offsets[t + 2 :] = offsets[t + 1]
            break

        least = largest * threshold
        left, right = 0, len(new)
        while new[left] <= least:
            left += 1
        while new[right - 1] <= least:
            right -= 1
        offsets[t + 2] = offsets[t + 1] + right - left
        if offsets[t + 2] > len(cells):
            cells = np.concatenate((cells, np.empty(offsets[t + 2])))

        _, exponent = math.frexp(largest)
        scale = math.ldexp(1.0, -exponent)
        kept = new[left:right]
        stored = cells[offsets[t + 1] :]
        for c in range(len(kept)):
            stored[c] = kept[c] * scale if kept[c] > least else 0.0
        starts[t + 1] = starts[t] + left
        exponents[t + 1] = exponents[t] + exponent
    return Rows(cells, offsets, starts, exponents)


@partial(kernel, fastmath={"reassoc"})  # sums may be reordered, so that they can be vectorised
def joined(table: Array, before: Rows, after: Rows) -> tuple[Array, Array]:
    """[t, b]: the weight of all paths on which bit t is b, without its own prior; and each t's power of two.

    `before` are the forward rows of some bits, and `after` the rows of the same bits on the mirrored table.
    """
    _, terms, columns = table.shape
    count = len(before.starts) - 1
    weights = np.zeros((count, 2))
    exponents = np.zeros(count, np.int64)
    for t in range(count):
        back = count - 1 - t
        alpha = before.cells[before.offsets[t] : before.offsets[t + 1]]
        beta = after.cells[after.offsets[back] : after.offsets[back + 1]][::-1].copy()
        alpha_start = before.starts[t]
        beta_start = columns - after.starts[back] - len(beta)
        exponents[t] = before.exponents[t] + after.exponents[back]
        for r in range(terms):  # the branches from column j to j + r
            low = max(alpha_start, beta_start - r)
            high = min(alpha_start + len(alpha), beta_start + len(beta) - r)
            if low >= high:
                continue
            leaving = alpha[low - alpha_start :]
            arriving = beta[low + r - beta_start :]
            for bit in range(2):
                branches = table[bit, r, low:]
                total = 0.0
                for c in range(high - low):
                    total += leaving[c] * branches[c] * arriving[c]
                weights[t, bit] += total
    return weights, exponents


@kernel
def joined_blocks(table: Array, before: Rows, after: Rows, starts: Array, blocks: Array) -> Array:
    """[s, a]: the weight of the paths on which the bits from starts[s] on are blocks[s, a], times a factor of s."""
    _, terms, columns = table.shape
    count, choices, width = blocks.shape
    weights = np.zeros((count, choices))
    scratch = np.empty((2, columns))
    for s in range(count):
        t = starts[s]
        back = len(after.starts) - 1 - (t + width)
        beta = after.cells[after.offsets[back] : after.offsets[back + 1]][::-1]
        beta_start = columns - after.starts[back] - len(beta)
        start = before.starts[t]
        for a in range(choices):
            row = before.cells[before.offsets[t] : before.offsets[t + 1]]
            for i in range(width):
                new = scratch[i % 2, : min(len(row) + terms - 1, columns - start)]
                _send(row, start, table, float(blocks[s, a, i]), new)
                row = new
            for j in range(max(start, beta_start), min(start + len(row), beta_start + len(beta))):
                weights[s, a] += row[j - start] * beta[j - beta_start]
    return weights

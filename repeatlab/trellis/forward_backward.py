"""The fast forward-backward algorithm for any channel without memory. reference.py has the same in plain NumPy.

alpha(t + 1, k) = sum over j of alpha(t, j) P(symbol t becomes y[j:k]) / Q(y[j:k]), and beta is the same backward.

Only a band of each row is kept (band.py), and it is worked on in vectors of LANES = 16 cells: `load` and `store` move
one, `splat` fills one with a number, `total` adds one up, and pick(a, b, yes, no) is `yes if a > b else no` in each
lane. `significant` and `span` give the range of cells above a floor. An index is cast to uint64 where that saves numba
a test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab._util.jit import lean, tight
from repeatlab._util.simd import LANES, load, pick, prefetch, significant, span, splat, store, total

from .band import KEEP, THRESHOLD, BandedTrellis, Query, scratch, space
from .weights import FLUSH, SHORT_OUTPUT, WIDE, F, Model, inverse_probabilities, narrowed

_AHEAD = 1024  # cells to prefetch ahead: the first pass over a long word does not fit in the cache
_NODES = 3  # of a plain bit: unknown, 0 and 1
_COARSE = 4  # received positions that share one bound on the length of runs
# Ceilings that keep products within a float's range. A row whose total passes the last is lost.
_MOST_MATCH = 1e25
_MOST_BETA = 1e22
_MOST_TOTAL = 1e30
_LEAST_SHARE = 1e-12  # of a row's total, that each value of a bit is given, so that its odds are finite


class _Matches(NamedTuple):
    """The branch weights for one received word. The match that ends at position j is at row * stride + pad + j.

    Plain bits have a row for each output length and node. Runs have two rows, for a single 1 and a single 0.
    """

    table: Array
    pad: int
    stride: int


@lean
def _match_bits(m: Model, y: Bits, inverse_q: Array, matches: _Matches, states: Array, scales: Array) -> None:
    """Fill the table for plain bits, by running the channel's automaton from every position at once.

    states[j] is its state after y[j : j + n], and scales[j] is 1/Q of those bits, or 0 if no bit can become them.
    """
    table, pad, stride = matches
    for n in range(m.weights.shape[1] - 1):
        at = _NODES * n * stride + pad + n + 1
        unknown = table[at:]
        zero = table[at + stride :]
        one = table[at + 2 * stride :]
        bits = y[n:]
        factors = inverse_q[n:]
        for j in range(len(bits)):
            state = states[j] = m.steps[states[j], bits[j]]
            scale = scales[j] = min(scales[j] * factors[j] * F(state != 0), F(_MOST_MATCH))
            index = np.uint64(state)
            unknown[j] = m.emits[index, 0] * scale
            zero[j] = m.emits[index, 1] * scale
            one[j] = m.emits[index, 2] * scale


@lean
def _match_runs(y: Bits, inverse_q: Array, matches: _Matches, run_ends: Array, reach: Array) -> None:
    """Fill the table for runs, and `reach`, which spares `_step` the lengths that cannot match.

    reach[2 * ((pad + j) // _COARSE) + parity] is the longest received run of ones (parity 0) or of zeros (1) that
    touches the vector which starts at column j.
    """
    table, pad, stride = matches
    ones = table[pad + 1 :]
    zeros = table[stride + pad + 1 :]
    for j in range(len(y)):
        ones[j] = inverse_q[j] * F(y[j])
        zeros[j] = inverse_q[j] - ones[j]
    count = np.uint64(0)
    for j in range(1, len(y)):  # without a branch: an entry is overwritten unless a run ends there
        run_ends[count] = j
        count += np.uint64(y[j] != y[j - 1])
    run_ends[count] = len(y)
    runs = WIDE(count) + 1 if len(y) else 0
    start = 0
    for run in range(runs):
        end = WIDE(run_ends[run])
        parity = 1 - WIDE(y[start])  # of the symbols that can explain this run
        for i in range((pad + start - LANES) // _COARSE, (pad + end) // _COARSE + 1):
            at = np.uint64(2 * i + parity)
            reach[at] = max(reach[at], end - start)
        start = end


def _match(m: Model, y: Bits, inverse_q: Array) -> tuple[_Matches, Array | None]:
    """The matches of y, and its `reach`, which is None for plain bits. numba compiles a kernel for each case."""
    longest = m.weights.shape[1] - 1
    pad = longest + 2 * LANES
    stride = len(y) + 2 * pad
    scratch.owner = None  # the word whose table this thread holds
    matches = _Matches(space("table", (2 if m.runs else _NODES * longest) * stride), pad, stride)
    matches.table.fill(0)
    if m.runs:
        reach = np.zeros(2 * (stride // _COARSE + 1), np.int32)
        _match_runs(y, inverse_q, matches, np.empty(len(y) + 1, np.int32), reach)
        return matches, reach
    _match_bits(m, y, inverse_q, matches, np.zeros(len(y), np.uint32), np.ones(len(y), F))
    return matches, None


@tight
def _whole_vectors(cells: int) -> int:
    """Rounded up to a multiple of LANES."""
    return (cells + LANES - 1) & -LANES


@tight
def _step(
    m: Model, matches: _Matches, reach: Array | None, t: int, node: int, j: int, row: Array, at: int, back: int
) -> Any:
    """The vector at column j of the next row, or if `back` is 1, of the previous one. row[at] is column j of this one.

    It sums over the number n of bits that symbol t becomes, where match(n, j) is for the n bits that end at j:

        forward:   alpha(t + 1, j) = sum over n of match(n, j) alpha(t, j - n)
        backward:  beta(t, j) = sum over n of match(n, j + n) beta(t + 1, j + n)

    So backward, each further n also moves one column along the table; adding `back` does that.
    """
    table, pad, stride = matches
    way = 2 * back - 1  # toward the cells that feed this one
    index = np.uint64(node)
    if reach is None:
        match = (node - 1) * stride + pad + j + back
        value = load(table, match) * load(row, at + way)
        for n in range(2, m.top[index] + 1):
            match += _NODES * stride + back
            value = value + load(table, match) * load(row, at + way * n)
    else:  # a run of n bits matches as the product of n single bits, which Horner's rule builds up
        parity = t & 1  # even symbols are runs of ones
        match = parity * stride + pad + j + back
        longest = min(m.top[index], reach[np.uint64(2 * ((pad + j) // _COARSE) + parity)])
        value = splat(0)
        for n in range(longest, 0, -1):
            exactly_n = splat(m.weights[index, np.uint64(n)]) * load(row, at + way * n)
            value = value * load(table, match + way * n) + exactly_n
        value = value * load(table, match)
    vanishes = splat(m.weights[index, 0]) * load(row, at)
    return value + vanishes


@tight
def _scaled(value: Any, scale: float) -> Any:
    """Scale, and flush what is tiny."""
    value = value * splat(scale)
    return pick(value, splat(FLUSH), value, splat(0))


@tight
def _step_back(
    m: Model, matches: _Matches, reach: Array | None, t: int, node: int, j: int, row: Array, at: int, scale: float
) -> Any:
    """`_step` backward, scaled. Beta is scaled by the posterior's total, so it can be huge where alpha is tiny."""
    value = _scaled(_step(m, matches, reach, t, node, j, row, at, 1), scale)
    return pick(splat(_MOST_BETA), value, value, splat(_MOST_BETA))


@lean
def _forward(
    m: Model,
    matches: _Matches,
    reach: Array | None,
    nodes: Bits,
    lo: Array,
    hi: Array,
    rows: Array,
    alphas: Array,
    sums: Array,
    threshold: float,
    keeps: bool,
) -> int:
    """Run forward, narrowing lo and hi. Returns the cells visited, or -1 if no path is left or `alphas` is full.

    `rows` is scratch for two rows, and starts with row 0. `alphas` receives the rows, end to end if it `keeps` them,
    and sums[t] the total of row t + 1.
    """
    old, new = matches.pad, matches.pad + matches.stride  # where the last row and the next start in `rows`
    start, stop = WIDE(lo[0]), WIDE(hi[0])  # the last row's columns that survived pruning
    origin = start  # the column of its first cell
    old_width = _whole_vectors(stop - start)
    stale = 0  # cells of the row before it, which are still there at `new`
    used = old_width
    scale = F(1)
    for t in range(len(nodes)):
        node = WIDE(nodes[t])
        start = max(start, lo[t + 1])
        longest = m.top[np.uint64(node)]
        if reach is not None and longest >= SHORT_OUTPUT:  # one very long run must not widen every row
            longest = min(longest, reach[np.uint64(2 * ((matches.pad + stop - 1) // _COARSE) + (t & 1))])
        stop = min(stop + longest, hi[t + 1])
        width = _whole_vectors(stop - start)
        if width <= 0 or len(alphas) < used + width:
            return -1
        lo[t + 1], hi[t + 1] = start, stop
        at = old + start - origin
        origin = start
        mass = _scaled(_step(m, matches, reach, t, node, start, rows, at, 0), scale)
        store(rows, new, mass)
        store(alphas, used, mass)
        if width > LANES or stale > LANES:  # most rows of most passes are one vector, and need none of this
            for v in range(LANES, width, LANES):
                value = _scaled(_step(m, matches, reach, t, node, start + v, rows, at + v, 0), scale)
                store(rows, new + v, value)
                store(alphas, used + v, value)
                prefetch(alphas, used + v + _AHEAD)
                mass = mass + value
            for v in range(width, stale, LANES):
                store(rows, new + v, splat(0))
            first, last = significant(rows, new, width, F(threshold) * total(mass))
            start, stop = origin + first, origin + last
        size = sums[t] = total(mass)
        if not F(0) < size < F(_MOST_TOTAL):
            return -1
        old, new = new, old
        stale = old_width
        old_width = width
        used += width * keeps
        scale = F(1) / size
    return used


@tight
def _draw_row(picture: Array, t: int, straight: int, posterior: Array, origin: int, size: float) -> None:
    """Copy a row's posterior, which starts at column `origin`, so that column `straight` lands in the middle."""
    shift = origin + picture.shape[1] // 2 - straight
    for i in range(max(0, -shift), min(len(posterior), picture.shape[1] - shift)):
        picture[t, i + shift] = posterior[i] / size


@lean
def _backward(
    m: Model,
    matches: _Matches,
    reach: Array | None,
    nodes: Bits,
    lo: Array,
    hi: Array,
    rows: Array,
    alphas: Array,
    query: Query,
    threshold: float,
) -> bool:
    """Run backward, answer the query, and narrow lo and hi to the posterior. Returns whether any path fits.

    `rows` starts with the last row of beta, and has room for a third row: the posterior, alpha times beta. The other
    names are those of `_forward`.
    """
    wanted, odds, picture = query
    old, new = matches.pad, matches.pad + matches.stride
    joint = matches.pad + 2 * matches.stride
    start, stop = WIDE(lo[-1]), WIDE(hi[-1])
    origin = start
    old_width = _whole_vectors(stop - start)
    stale = 0
    used = len(alphas) - old_width
    scale = F(1)
    for t in range(len(nodes) - 1, -1, -1):
        u = np.uint64(t)
        node = WIDE(nodes[u])
        left, right = WIDE(lo[u]), WIDE(hi[u])  # of the forward row
        used -= _whole_vectors(right - left)
        skipped = max(start - m.top[np.uint64(node)] - left, 0) & -LANES  # whole vectors that cannot reach row t + 1
        left += skipped
        width = _whole_vectors(min(right, stop) - left)
        if width <= 0:
            return False
        alpha_at = used + skipped
        at = old + left - origin
        origin = left
        if width == LANES and stale <= LANES and wanted[u] < 0 and t >= len(picture):  # the common case, without loops
            beta = _step_back(m, matches, reach, t, node, left, rows, at, scale)
            store(rows, new, beta)
            mass = beta * load(alphas, alpha_at)
            size = total(mass)
            first, last = span(mass, splat(F(KEEP * threshold) * size))
        else:
            mass = mass_if_0 = mass_if_1 = splat(0)
            for v in range(0, width, LANES):
                alpha = load(alphas, alpha_at + v)
                prefetch(alphas, alpha_at + v - _AHEAD)
                if wanted[u] >= 0:  # step through each child of the node, and then take their mean
                    beta_if_0 = _step_back(m, matches, reach, t, 2 * node, left + v, rows, at + v, scale)
                    beta_if_1 = _step_back(m, matches, reach, t, 2 * node + 1, left + v, rows, at + v, scale)
                    mass_if_0 = mass_if_0 + alpha * beta_if_0
                    mass_if_1 = mass_if_1 + alpha * beta_if_1
                    beta = (beta_if_0 + beta_if_1) * splat(0.5)
                else:
                    beta = _step_back(m, matches, reach, t, node, left + v, rows, at + v, scale)
                store(rows, new + v, beta)
                store(rows, joint + v, beta * alpha)
                mass = mass + beta * alpha
            for v in range(width, stale, LANES):
                store(rows, new + v, splat(0))
            size = total(mass)
            if wanted[u] >= 0:
                least = F(_LEAST_SHARE) * size
                odds[np.uint64(wanted[u])] = (total(mass_if_0) + least) / (total(mass_if_1) + least)
            first, last = significant(rows, joint, width, F(KEEP * threshold) * size)
            if t < len(picture):
                straight = t * (matches.stride - 2 * matches.pad) // len(nodes)
                _draw_row(picture, t, straight, rows[joint + first : joint + last], left + first, size)
        if not F(0) < size < F(_MOST_TOTAL):
            return False
        lo[u], hi[u] = left + first, left + last
        if width > LANES:
            start, stop = left + first, left + last
        else:  # one vector costs the same however few of its cells matter
            start, stop = left, left + LANES
        old, new = new, old
        stale = old_width
        old_width = width
        scale = F(1) / size
    return True


class Trellis(BandedTrellis):
    """The detector for one received word of bits or runs, from any channel without memory."""

    def _pass(self, nodes: Bits, query: Query) -> int:
        if getattr(scratch, "owner", None) is not self.y:  # or else the table of its last pass is still there
            assert self.fitted is not None
            scratch.matched = _match(self.model, self.y, inverse_probabilities(self.y, self.fitted))
            scratch.owner = self.y
        matches, reach = scratch.matched
        _, pad, stride = matches
        lo, hi = self.lo, self.hi
        word = self.model, matches, reach, nodes, lo, hi

        hi[0] = min(hi[0], len(self.first))
        first = self.first[lo[0] : hi[0]]
        rows = np.zeros(3 * stride, F)
        rows[pad : pad + len(first)] = first
        alphas = space("alphas", self.most_cells + len(self.first) + LANES)
        alphas[: len(first) + LANES] = rows[pad : pad + len(first) + LANES]
        used = _forward(*word, rows, alphas, space("sums", len(nodes)), self.threshold, True)
        if used < 0:
            return -1

        end = len(self.y) + 1
        start = int(lo[-1])
        skipped = max(end - len(self.last) - start, 0)  # columns from which too many bits would be left
        last = self.last[max(end - int(hi[-1]), 0) : end - start - skipped][::-1]
        rows.fill(0)
        rows[pad + skipped : pad + skipped + len(last)] = last
        return int(used) if _backward(*word, rows, alphas[:used], query, self.threshold) else -1


def growth(m: Model, y: Bits, inverse_q: Array, nodes: Bits) -> Array:
    """The factor by which each symbol multiplies sum_j P(y[:j] | symbols so far) / Q(y[:j]); 0 once no path is left.

    The mean of its logarithm is the information rate.
    """
    m = narrowed(m, y)
    matches, reach = _match(m, y, inverse_q)
    rows = np.zeros(2 * matches.stride, F)
    rows[matches.pad] = 1
    lo = np.zeros(len(nodes) + 1, np.int32)
    hi = np.full(len(nodes) + 1, len(y) + 1, np.int32)
    hi[0] = 1
    sums = np.zeros(len(nodes), F)
    _forward(m, matches, reach, nodes, lo, hi, rows, np.empty(matches.stride, F), sums, THRESHOLD, False)
    return sums

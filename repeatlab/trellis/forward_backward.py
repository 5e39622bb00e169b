"""The forward-backward (BCJR) algorithm on the drift trellis of (symbols sent, bits received), for every channel.

alpha(t + 1, k) = sum over j of alpha(t, j) P(symbol t becomes y[j:k]), and beta is the same from the other end.

Cell (t, j) stands for "the first t symbols became the first j received bits". Only a band of
each row is kept. Every weight is divided by a model Q of the received bits; Q cancels in all
posteriors, and makes cells at different j comparable, so that pruning by size is safe.

What is known of a symbol is a node of its bit tree: 1 if nothing, and node n has children 2n
and 2n + 1. A symbol is one bit, or else one run whose length is chosen from a table.
"""

import threading
from typing import Any, NamedTuple

import numpy as np

from ..bits import Array, Bits
from ..channels import Channel, RepeatChannel
from ..support.jit import kernel, tight
from ..support.simd import LANES, load, pick, prefetch, significant, span, splat, store, total

F = np.float32
WIDE: Any = np.int64  # narrow integers wrap, so they are widened before any arithmetic
BEAM = 1e-11  # by default, forward cells below this share of their row are dropped
KEEP = 100  # cells whose posterior is below this many beams are left out of later passes
_WIDER = 1e-4  # the beam after a pass has lost its path, relative to the one before
MAX_LLR = 20.0
_RARE = 1e-9  # outputs of one symbol that are rarer than this are ignored
_FLUSH = 1e-18  # smaller values become zero: denormal floats are very slow
_AHEAD = 1024  # cells to prefetch ahead: the first pass over a long word does not fit in the cache
_MEMORY = 24  # Q tells run lengths apart up to this
_NO_PICTURE = np.empty((0, 0), F)


class Model(NamedTuple):
    """How a symbol at each node becomes received bits."""

    runs: bool
    weights: Array  # [node, n]: runs: the probability of n copies. Bits: only n = 0 is used.
    top: Array  # [node]: the most bits it can become
    steps: Array  # the channel's automaton
    emits: Array  # [automaton node, symbol node]
    mean: float  # of the output length of an unknown symbol
    variance: float


def model(channel: Channel, runs: tuple[int, ...] | None = None) -> Model:
    """The model for plain bits, or for alternating runs (ones first) with lengths from `runs`."""
    if runs is None:
        laws = list(channel.lengths)
    else:
        assert isinstance(channel, RepeatChannel)
        laws = [channel.run_law(run) for run in runs]
    weights = np.zeros((2 * len(laws), max(map(len, laws))))
    for node, law in enumerate(laws, len(laws)):
        weights[node, : len(law)] = law
    for node in range(len(laws) - 1, 0, -1):
        weights[node] = (weights[2 * node] + weights[2 * node + 1]) / 2
    sizes = np.arange(weights.shape[1])
    mean = float(weights[1] @ sizes)
    variance = float(weights[1] @ (sizes - mean) ** 2)
    top = np.maximum((np.cumsum(weights[:, ::-1], 1) > _RARE).sum(1) - 1, 1)
    emits = np.c_[channel.weights.mean(1), channel.weights].astype(F)
    weights = np.where(weights > _FLUSH, weights, 0)[:, : top.max() + 1]
    return Model(runs is not None, np.ascontiguousarray(weights, F), top, channel.steps, emits, mean, variance)


@kernel
def fit_surprise(y: Bits) -> Array:
    """1/Q by [length of the current run, its bit, the next bit], fitted to y."""
    counts = np.zeros((_MEMORY + 1, 2, 2), F)
    run, previous = 0, 0
    for bit in y:
        counts[run, previous, bit] += 1
        run, previous = min(run * (bit == previous) + 1, _MEMORY), bit
    flip = (counts[:, 0, 1].sum() + counts[:, 1, 0].sum() + 1) / (len(y) + 2)
    for run in range(_MEMORY + 1):
        for bit in range(2):
            p = (counts[run, bit, 1 - bit] + 64 * flip) / (counts[run, bit].sum() + 64)
            counts[run, bit, 1 - bit], counts[run, bit, bit] = 1 / p, 1 / (1 - p)
    return counts


@kernel
def surprise(y: Bits, fitted: Array) -> Array:
    """1/Q for each bit of y."""
    out, flat = np.empty(len(y), F), fitted.ravel()
    run, previous = 0, 0
    for j in range(len(y)):
        bit = WIDE(y[j])
        out[j] = flat[np.uint64(4 * run + 2 * previous + bit)]
        run, previous = min(run * (bit == previous) + 1, _MEMORY), bit
    return out


class _Matches(NamedTuple):
    """Rows of match weights, `stride` apart, indexed by `pad` plus the position where the match ends."""

    table: Array
    pad: int
    stride: int


@kernel
def _match_runs(y: Bits, inverse_q: Array, matches: _Matches) -> Array:
    """A row of single-bit matches for each bit. Returns a bound on the length of that bit's runs near each position."""
    table, pad, stride = matches
    table[:] = 0
    ones, zeros = table[pad + 1 :], table[stride + pad + 1 :]
    for j in range(len(y)):
        ones[j] = inverse_q[j] * F(y[j])
        zeros[j] = inverse_q[j] - ones[j]
    ends, count = np.empty(len(y) + 1, np.int32), np.uint64(0)
    for j in range(1, len(y)):
        ends[count] = j
        count += np.uint64(y[j] != y[j - 1])
    ends[count], start = len(y), 0
    reach = np.zeros((stride // 4 + 1, 2), np.int32)
    for end in ends[: WIDE(count) + (len(y) > 0)]:
        for i in range((pad + start - LANES) >> 2, ((pad + end) >> 2) + 1):
            at = np.uint64(i), np.uint64(1 - WIDE(y[start]))
            reach[at] = max(reach[at], end - start)
        start = end
    return reach.ravel()


@kernel
def _match_bits(m: Model, y: Bits, inverse_q: Array, matches: _Matches) -> None:
    """A row for each output length and node."""
    table, pad, stride = matches
    table[:] = 0
    node, scale = np.zeros(len(y), np.uint32), np.ones(len(y), F)
    for n in range(m.weights.shape[1] - 1):
        at = 3 * n * stride + pad + n + 1
        unknown, zero, one = table[at:], table[at + stride :], table[at + 2 * stride :]
        bits, factor = y[n:], inverse_q[n:]
        for j in range(len(bits)):
            to = node[j] = m.steps[node[j], bits[j]]
            w = scale[j] = min(scale[j] * factor[j] * F(to != 0), F(1e25))
            to = np.uint64(to)
            unknown[j], zero[j], one[j] = m.emits[to, 0] * w, m.emits[to, 1] * w, m.emits[to, 2] * w


@tight
def _step(
    m: Model, matches: _Matches, reach: Array | None, t: int, node: int, j: int, row: Array, at: int, back: int
) -> Any:
    """16 cells from column j of the next row (or, if `back`, the previous one). row[at] is column j."""
    table, pad, stride = matches
    way, s = 2 * back - 1, np.uint64(node)
    if reach is None:
        base = (node - 1) * stride + pad + j + back
        value = load(table, base) * load(row, at + way)
        for n in range(2, m.top[s] + 1):
            base += 3 * stride + back
            value = value + load(table, base) * load(row, at + way * n)
    else:  # Horner's rule in the single-bit matches
        base, value = (t & 1) * stride + pad + j + back, splat(0)
        for n in range(min(m.top[s], reach[np.uint64((pad + j) >> 2 << 1 | t & 1)]), 0, -1):
            value = value * load(table, base + way * n) + splat(m.weights[s, np.uint64(n)]) * load(row, at + way * n)
        value = value * load(table, base)
    return value + splat(m.weights[s, 0]) * load(row, at)


@tight
def _tidy(value: Any, scale: float) -> Any:
    """Scale, and flush what is tiny."""
    value = value * splat(scale)
    return pick(value, splat(_FLUSH), value, splat(0))


@tight
def _step_back(
    m: Model, matches: _Matches, reach: Array | None, t: int, node: int, j: int, row: Array, at: int, scale: float
) -> Any:
    value, ceiling = _tidy(_step(m, matches, reach, t, node, j, row, at, 1), scale), splat(1e22)
    return pick(ceiling, value, value, ceiling)


@tight
def _forward(
    m: Model,
    matches: _Matches,
    reach: Array | None,
    nodes: Bits,
    lo: Array,
    hi: Array,
    rows: Array,
    kept: Array | None,
    sums: Array,
    beam: float,
) -> int:
    """Run forward from the row in `rows`, narrowing lo and hi, and keeping the rows in `kept`.

    Row t spans the columns lo[t] to hi[t]. `rows` is scratch for two rows; sums[t] receives row t + 1's total.
    Returns the number of cells visited, or -1 if no path is left or `kept` is full.
    """
    old, new = matches.pad, matches.pad + matches.stride
    origin, a, b, scale = WIDE(lo[0]), WIDE(lo[0]), WIDE(hi[0]), F(1)
    used = old_width = (b - a + LANES - 1) & -LANES
    stale = 0
    for t in range(len(nodes)):
        node = WIDE(nodes[t])
        a, b = max(a, lo[t + 1]), min(b + m.top[np.uint64(node)], hi[t + 1])
        width, at, origin = (b - a + LANES - 1) & -LANES, old + a - origin, a
        if width <= 0 or kept is not None and len(kept) < used + width:
            return -1
        lo[t + 1], hi[t + 1] = a, b
        mass = _tidy(_step(m, matches, reach, t, node, a, rows, at, 0), scale)
        store(rows, new, mass)
        if kept is not None:
            store(kept, used, mass)
        if width > LANES or stale > LANES:  # most rows of most passes need none of this
            for v in range(LANES, width, LANES):
                value = _tidy(_step(m, matches, reach, t, node, a + v, rows, at + v, 0), scale)
                store(rows, new + v, value)
                if kept is not None:
                    store(kept, used + v, value)
                    prefetch(kept, used + v + _AHEAD)
                mass = mass + value
            for v in range(width, stale, LANES):
                store(rows, new + v, splat(0))
            first, last = significant(rows, new, width, F(beam) * total(mass))
            a, b = origin + first, origin + last
        sums[t] = size = total(mass)
        if not F(0) < size < F(1e30):
            return -1
        old, new, stale, old_width, used, scale = new, old, old_width, width, used + width, F(1) / size
    return used


@tight
def _backward(
    m: Model,
    matches: _Matches,
    reach: Array | None,
    nodes: Bits,
    lo: Array,
    hi: Array,
    rows: Array,
    kept: Array,
    used: int,
    wanted: Array,
    odds: Array,
    picture: Array,
    beam: float,
) -> bool:
    """Run backward from the row in `rows`, narrowing lo and hi to the posterior; fill `odds` where wanted."""
    old, new, joint = matches.pad, matches.pad + matches.stride, matches.pad + 2 * matches.stride
    origin, a, b, scale = WIDE(lo[-1]), WIDE(lo[-1]), WIDE(hi[-1]), F(1)
    old_width, stale = (b - a + LANES - 1) & -LANES, 0
    used -= old_width
    for t in range(len(nodes) - 1, -1, -1):
        u = np.uint64(t)
        node, left, right = WIDE(nodes[u]), WIDE(lo[u]), WIDE(hi[u])
        used -= (right - left + LANES - 1) & -LANES
        skip = max(a - m.top[np.uint64(node)] - left, 0) & -LANES
        left += skip
        width, at, origin = (min(right, b) - left + LANES - 1) & -LANES, old + left - origin, left
        if width <= 0:
            return False
        if width == LANES and stale <= LANES and wanted[u] < 0 and t >= len(picture):  # the common case, without loops
            value = _step_back(m, matches, reach, t, node, left, rows, at, scale)
            store(rows, new, value)
            mass = value * load(kept, used + skip)
            size = total(mass)
            first, last = span(mass, splat(F(KEEP * beam) * size))
        else:
            mass = mass0 = mass1 = splat(0)
            for v in range(0, width, LANES):
                alpha = load(kept, used + skip + v)
                prefetch(kept, used + skip + v - _AHEAD)
                if wanted[u] >= 0:
                    value0 = _step_back(m, matches, reach, t, 2 * node, left + v, rows, at + v, scale)
                    value1 = _step_back(m, matches, reach, t, 2 * node + 1, left + v, rows, at + v, scale)
                    mass0, mass1, value = mass0 + alpha * value0, mass1 + alpha * value1, (value0 + value1) * splat(0.5)
                else:
                    value = _step_back(m, matches, reach, t, node, left + v, rows, at + v, scale)
                store(rows, new + v, value)
                store(rows, joint + v, value * alpha)
                mass = mass + value * alpha
            for v in range(width, stale, LANES):
                store(rows, new + v, splat(0))
            size = total(mass)
            if wanted[u] >= 0:
                odds[np.uint64(wanted[u])] = (total(mass0) + F(1e-12) * size) / (total(mass1) + F(1e-12) * size)
            first, last = significant(rows, joint, width, F(KEEP * beam) * size)
            if t < len(picture):
                shift = picture.shape[1] // 2 - t * (matches.stride - 2 * matches.pad) // len(nodes)
                for j in range(max(left + first, -shift), min(left + last, picture.shape[1] - shift)):
                    picture[u, j + shift] = rows[joint + j - left] / size
        if not F(0) < size < F(1e30):
            return False
        lo[u], hi[u] = left + first, left + last
        a, b = (left + first, left + last) if width > LANES else (left, left + LANES)
        old, new, stale, old_width, scale = new, old, old_width, width, F(1) / size
    return True


@kernel
def _posterior(
    m: Model,
    matches: _Matches,
    reach: Array | None,
    first: Array,
    last: Array,
    nodes: Bits,
    lo: Array,
    hi: Array,
    wanted: Array,
    odds: Array,
    kept: Array,
    picture: Array,
    beam: float,
) -> int:
    """One pass. nodes[t] is what is known of symbol t; first[j] and last[j] weigh j foreign bits at each end.

    odds[wanted[t]] receives the odds of symbol t's next bit; `kept` is scratch for the forward rows.
    """
    _, pad, stride = matches
    rows, end = np.zeros(3 * stride, F), stride - 2 * pad
    hi[0] = min(hi[0], len(first))
    for j in range(lo[0], hi[0]):
        rows[pad + j - lo[0]] = first[j]
    for v in range(0, hi[0] - lo[0], LANES):
        store(kept, v, load(rows, pad + v))
    used = _forward(m, matches, reach, nodes, lo, hi, rows, kept, np.empty(len(nodes), F), beam)
    if used < 0:
        return -1
    rows[: 2 * stride] = 0
    for j in range(max(lo[-1], end + 1 - len(last)), min(hi[-1], end + 1)):
        rows[pad + j - lo[-1]] = last[end - j]
    return used if _backward(m, matches, reach, nodes, lo, hi, rows, kept, used, wanted, odds, picture, beam) else -1


_scratch = threading.local()


def space(name: str, size: int) -> Array:
    """Memory that this thread reuses: fresh pages for every pass would cost as much as the pass."""
    if len(getattr(_scratch, name, ())) < size:
        fresh = np.empty(size + size // 8 + LANES, F)
        setattr(_scratch, name, fresh[-fresh.ctypes.data // 4 % LANES :])  # a vector then fills one cache line
    memory: Array = getattr(_scratch, name)[:size]
    return memory


def _match(m: Model, y: Bits, inverse_q: Array) -> tuple[_Matches, Array | None]:
    """The weights with which a symbol can explain each stretch of y, and for runs, how long a stretch can be."""
    longest = m.weights.shape[1] - 1
    pad, _scratch.owner = longest + 2 * LANES, None
    stride = len(y) + 2 * pad
    matches = _Matches(space("table", stride * (2 if m.runs else 3 * longest)), pad, stride)
    return matches, _match_runs(y, inverse_q, matches) if m.runs else _match_bits(m, y, inverse_q, matches)


def growth(m: Model, y: Bits, inverse_q: Array, nodes: Bits) -> Array:
    """The factor by which each symbol multiplies sum_j P(y[:j] | symbols so far) / Q(y[:j]); 0 once no path is left."""
    matches, reach = _match(m, y, inverse_q)
    rows, sums = np.zeros(2 * matches.stride, F), np.zeros(len(nodes), F)
    lo, hi = np.zeros(len(nodes) + 1, np.int32), np.full(len(nodes) + 1, len(y) + 1, np.int32)
    rows[matches.pad] = hi[0] = 1
    _forward(m, matches, reach, nodes, lo, hi, rows, None, sums, BEAM)
    return sums


class Edges(NamedTuple):
    """What surrounds a received word."""

    restore: int = 0  # if not 0: trim the word, and put back this many zeros at each end
    slack: int = 0  # the word starts and ends within this many bits of the ends
    left: float = 0.0  # the fraction of ones before the word
    right: float = 0.0  # and after it
    stray: tuple[int, int] = (0, 0)  # the most bits of unknown value that lie outside all this, at each end

    def foreign(self, y: Bits, end: int) -> Array:
        """For each of the bits that may not be the word's, its probability of being a 1 if it is not.

        `y` includes the restored zeros, and is read inward from the left end (0) or the right end (1).
        """
        ones = self.right if end else self.left
        if not self.stray[end]:
            return np.full(min(self.slack, len(y)), ones)
        inside = y[self.restore + self.stray[end] :]
        beyond = int(inside.argmax()) if self.restore and len(inside) else self.slack  # stray bits stop the trimming
        return np.repeat([ones, 0.5, ones], [self.restore, self.stray[end], beyond])[: len(y)]


@kernel
def _edge(y: Bits, inverse_q: Array, ones: Array) -> Array:
    """The weight of "the first j bits are not the word's", for each j."""
    logs = np.zeros(len(ones) + 1)
    for j in range(len(ones)):
        logs[j + 1] = logs[j] + np.log((ones[j] if y[j] else 1 - ones[j]) * inverse_q[j])
    weights = np.exp(logs - logs.max())
    return np.where(weights > _FLUSH, weights, 0).astype(F)


def edge_weights(y: Bits, inverse_q: Array | None, edges: Edges) -> tuple[Array, Array]:
    """`_edge` for the two ends of y. Without `inverse_q`, Q is uniform."""
    weights = []
    for end, inward in enumerate((slice(None), slice(None, None, -1))):
        ones = edges.foreign(y[inward], end)
        q = np.full(len(ones), 2, F) if inverse_q is None else inverse_q[inward][: len(ones)].astype(F)
        weights.append(_edge(y[inward][: len(ones)].copy(), q, ones))
    return weights[0], weights[1]


@kernel
def _clipped(llrs: Array) -> Array:
    for i in range(len(llrs)):
        llrs[i] = min(max(llrs[i], F(-MAX_LLR)), F(MAX_LLR))
    return llrs


@kernel
def _bridge(symbols: int, step: int, size: int, variance: float, margin: int) -> tuple[Array, Array]:
    """Every `step`-th row's columns, within 7 deviations and a margin of the straight path to column `size`."""
    rows = (symbols + 2 * step - 1) // step
    lo, hi = np.empty(rows, np.int32), np.empty(rows, np.int32)
    for row in range(rows):
        time = min(F(row * step) / F(symbols), F(1))
        spread = F(7) * np.sqrt(F(variance * symbols) * time * (F(1) - time)) + F(margin)
        lo[row], hi[row] = max(time * F(size) - spread, F(0)), min(time * F(size) + spread, F(size + 1))
    return lo, hi


class Trellis:
    """One received word. Each pass narrows the band for the next, so later passes are cheap."""

    step = 1  # the band is stored for every so many rows
    uniform = False  # whether Q is uniform, or else fitted to the received bits

    def __init__(self, m: Model, received: Bits, symbols: int, edges: Edges, cells: int, beam: float = BEAM) -> None:
        """`cells` is the most that a pass may visit; it bounds time and memory on any input."""
        self.model, self.symbols, self.limit, self.beam, self.cells = m, symbols, cells, beam, 0
        zeros = np.zeros(edges.restore, np.uint8)
        self.y = y = np.concatenate([zeros, received, zeros]) if edges.restore else received.copy()
        self.fitted = None if self.uniform else fit_surprise(received)
        self.first, self.last = edge_weights(y, None if self.uniform else surprise(y, self.fitted), edges)
        self.widened = False
        self._open()

    def _open(self) -> None:
        """The total length is known, so the path is a bridge between the two ends."""
        margin = max(len(self.first), len(self.last)) + 2 * self.model.weights.shape[1] + 7
        self.lo, self.hi = _bridge(self.symbols, self.step, len(self.y), self.model.variance, margin)

    def widen(self) -> bool:
        """Forget the earlier passes' pruning, and prune less from now on. Returns False if that was already done."""
        if self.widened:
            return False
        self.widened, self.beam = True, max(self.beam * _WIDER, 1e-15)
        self._open()
        return True

    def llrs(self, nodes: Bits, wanted: Array, count: int, picture: Array | None = None) -> Array | None:
        """log P(y | 0) / P(y | 1) for the next bit of each symbol t, at index wanted[t] unless that is -1.

        Returns None if no path fits. Row t of `picture` receives the posterior of the cells around
        the straight path: its middle column is j = t * len(y) // symbols.
        """
        odds = np.empty(count, F)
        odds.fill(1)
        self.cells = self._pass(nodes, wanted, odds, _NO_PICTURE if picture is None else picture)
        return _clipped(np.log(odds, odds)) if self.cells >= 0 else None

    def _pass(self, nodes: Bits, wanted: Array, odds: Array, picture: Array) -> int:
        m, kept = self.model, space("kept", self.limit + len(self.first) + LANES)
        if getattr(_scratch, "owner", None) is not self.y:  # or else the table of its last pass is still there
            _scratch.matched, _scratch.owner = _match(m, self.y, surprise(self.y, self.fitted)), self.y
        matches, reach = _scratch.matched
        return int(
            _posterior(
                m,
                matches,
                reach,
                self.first,
                self.last,
                nodes,
                self.lo,
                self.hi,
                wanted,
                odds,
                kept,
                picture,
                self.beam,
            )
        )

"""Forward-backward when the sent bits are known: the expected number of times that the channel did each thing.

This is the E step of EM; tests/plain/fitting.py is the same without the tricks. The cell in row t and column j means
that t bits of x have been sent, and j bits of y received. An event's expected count is the sum over the cells of
alpha P(event) beta / P(y | x). As in trellis/forward_backward.py, weights are divided by a model Q of the received
bits, and only a band of each row is kept.
"""

from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab._util.jit import kernel, lean, tight
from repeatlab.trellis.weights import WIDE, fit_output_model, inverse_probabilities

# Indices in a vector of counts or probabilities. COPIES + r is that of r copies.
INSERTION = 0
FLIP = 1
COPIES = 2

BEAM = 1e-12  # forward cells below this share of their row are dropped
WIDE_BEAM = 1e-35  # for a second try, if that lost the path
NARROW = 1e-8  # cells whose posterior is below this are left out of later passes
_NO_BEAM = -1.0  # drops nothing
_BLOCK = 2**11  # rows that are kept at a time; the backward pass computes them again from the block's first
_PADDING = np.full(2, 2, np.uint8)  # follows y and matches no bit, so that the kernels need not test for the end


class Events(NamedTuple):
    """What happens to a bit: any number of uniform insertions, and then one of the other events."""

    insert: float
    copies: Array  # [r]: the probability of r faithful copies
    flip: float  # the probability of one flipped copy


class _Grid(NamedTuple):
    """A pair, and its band: row t spans the columns lo[t] to hi[t] - 1, insertions included."""

    x: Bits
    y: Bits  # with its padding
    inverse_q: Array  # followed by a 0
    lo: Array
    hi: Array


class _Record(NamedTuple):
    """What the forward pass writes down."""

    growth: Array  # [t]: the total of row t, by which it was then divided
    modes: Array  # [t]: the column of its largest cell
    alphas: Array  # the bands of a block's rows, end to end; empty if they are not wanted


@lean
def _settle(events: Events, grid: _Grid, t: int, row: Array, start: int, stop: int, beam: float) -> tuple[float, int]:
    """Add row t's insertions, narrow its band, and scale it. Returns its total before them, and its largest cell.

    The row is zero outside the columns `start` to `stop` - 1.
    """
    first = max(start, grid.lo[t])
    last = min(stop, grid.hi[t])
    total = 0.0
    mode = start
    for j in range(first, last):
        total += row[j]
        if row[j] > row[mode]:
            mode = j
    floor = beam * total

    # An insertion moves one column along the row. None follows the last sent bit.
    if events.insert > 0 and t < len(grid.x) and total > 0:
        j = first + 1
        while j < grid.hi[t] and (j < last or row[j - 1] > floor):
            row[j] += row[j - 1] * events.insert / 2 * grid.inverse_q[j - 1]
            j += 1
        last = j
        stop = max(stop, j)

    while first < last and row[first] <= floor:
        first += 1
    while first < last and row[last - 1] <= floor:
        last -= 1
    for j in range(start, stop):
        row[j] = row[j] / total if first <= j < last else 0.0
    grid.lo[t] = first
    grid.hi[t] = last
    return total, mode


@tight
def _emit(events: Events, grid: _Grid, t: int, row: Array, next_row: Array) -> int:
    """Send bit t: row t is cleared, and what follows from it is added to the next. Returns where that ends."""
    bit = grid.x[t]
    stop = WIDE(grid.hi[t])
    for j in range(grid.lo[t], grid.hi[t]):
        weight = row[j]
        row[j] = 0
        next_row[j] += weight * events.copies[0]
        one_bit = events.copies[1] if grid.y[j] == bit else events.flip
        next_row[j + 1] += weight * grid.inverse_q[j] * one_bit
        # Then r copies, for as long as y goes on with this bit.
        r = 1
        while r + 1 < len(events.copies) and grid.y[j + r - 1] == bit and grid.y[j + r] == bit:
            weight *= grid.inverse_q[j + r - 1]
            r += 1
            next_row[j + r] += weight * grid.inverse_q[j + r - 1] * events.copies[r]
        stop = max(stop, j + r + 1)
    return stop


@kernel
def _forward(
    events: Events, grid: _Grid, rows: Array, begin: int, end: int, beam: float, widest: int, record: _Record
) -> bool:
    """From row `begin` to row `end`, where row t is in rows[t % 2]. Returns False if no path is left, or too many."""
    growth, modes, alphas = record
    stored = 0
    for t in range(begin, end):
        row = rows[t % 2]
        next_row = rows[1 - t % 2]
        if len(alphas):
            for j in range(grid.lo[t], grid.hi[t]):
                alphas[stored] = row[j]
                stored += 1
        stop = _emit(events, grid, t, row, next_row)
        growth[t + 1], modes[t + 1] = _settle(events, grid, t + 1, next_row, grid.lo[t], stop, beam)
        width = grid.hi[t + 1] - grid.lo[t + 1]
        if not growth[t + 1] > 0 or width > widest:
            return False
    return True


@tight
def _step_back(
    events: Events, grid: _Grid, t: int, row: Array, next_row: Array, alphas: Array, offset: int, shares: Array
) -> float:
    """Fill row t with beta, and `shares` with each event's sum of alpha P(event) beta. Returns their scale.

    The alpha of column j is alphas[offset + j]. Exactly one event ends the row, so the scale is the sum over all
    events but insertions. `shares` must arrive as zeros.
    """
    bit = grid.x[t]
    total = 0.0
    inserted = 0.0
    deleted = 0.0
    flipped = 0.0
    copied_once = 0.0
    for j in range(WIDE(grid.hi[t]) - 1, WIDE(grid.lo[t]) - 1, -1):
        alpha = alphas[offset + j]
        inverse_q = grid.inverse_q[j]
        matches = grid.y[j] == bit
        by_insertion = events.insert / 2 * inverse_q * row[j + 1]
        by_deletion = events.copies[0] * next_row[j]
        by_one_bit = inverse_q * next_row[j + 1] * (events.copies[1] if matches else events.flip)
        by_sending = by_deletion + by_one_bit
        r = 1
        while r + 1 < len(events.copies) and matches and grid.y[j + r] == bit:
            inverse_q *= grid.inverse_q[j + r]
            r += 1
            by_sending += events.copies[r] * inverse_q * next_row[j + r]
            shares[COPIES + r] += alpha * events.copies[r] * inverse_q * next_row[j + r]
        row[j] = by_sending + by_insertion
        total += alpha * by_sending
        inserted += alpha * by_insertion
        deleted += alpha * by_deletion
        # Products, and no branch: random bits match half of the time, which the processor cannot predict.
        copied_once += alpha * by_one_bit * matches
        flipped += alpha * by_one_bit * (1 - matches)
    shares[INSERTION] = inserted
    shares[FLIP] = flipped
    shares[COPIES] = deleted
    shares[COPIES + 1] = copied_once
    return total


@kernel
def _backward(
    events: Events,
    grid: _Grid,
    rows: Array,
    begin: int,
    end: int,
    alphas: Array,
    counts: Array,
    band: tuple[Array, Array],
) -> None:
    """From row `end` back to row `begin`. Adds to the counts of insertions, flips, and 0, 1, ... copies.

    `alphas` is the forward pass's record of these rows. `band` receives the narrower band of the posterior.
    """
    narrow_lo, narrow_hi = band
    shares = np.zeros(len(counts))
    stored = len(alphas)
    for t in range(end - 1, begin - 1, -1):
        row = rows[t % 2]
        next_row = rows[1 - t % 2]
        lo, hi = WIDE(grid.lo[t]), WIDE(grid.hi[t])
        stored -= hi - lo
        offset = stored - lo
        total = _step_back(events, grid, t, row, next_row, alphas, offset, shares)
        for event in range(len(counts)):
            counts[event] += shares[event] / total
            shares[event] = 0

        first = hi
        last = lo
        for j in range(lo, hi):
            row[j] /= total
            posterior = alphas[offset + j] * row[j]
            if posterior > NARROW:
                first = min(first, j)
                last = j + 1
        narrow_lo[t] = first
        narrow_hi[t] = last

        for j in range(grid.lo[t + 1], grid.hi[t + 1]):  # row t - 1 will take its place
            next_row[j] = 0


class _Pass(NamedTuple):
    """A forward pass that reached the end. Its growth and modes have one more entry, for the step to the last cell."""

    grid: _Grid
    growth: Array
    modes: Array
    checkpoints: list[Array]  # the first row of each block


class Pair:
    """Sent bits x and received bits y. If not `whole`, x became only some beginning of y."""

    def __init__(self, x: Bits, y: Bits, whole: bool = True) -> None:
        self.x = x
        self._padded = np.append(y, _PADDING)
        self.y = self._padded[: len(y)]
        self.whole = whole
        inverse_q = inverse_probabilities(y, fit_output_model(y))
        self.inverse_q = np.append(inverse_q.astype(float), 0.0)
        self.band: tuple[Array, Array] | None = None  # of the last posterior; None starts afresh

    def _two_rows(self) -> Array:
        return np.zeros((2, len(self._padded) + 1))

    def _try_forward(self, events: Events, beam: float, widest: int) -> _Pass | None:
        """The forward pass with this beam. None if it loses the path, or if a row has more than `widest` cells."""
        sent = len(self.x)
        lo, hi = self.band or (np.zeros(sent + 1, np.int32), np.full(sent + 1, len(self.y) + 1, np.int32))
        grid = _Grid(self.x, self._padded, self.inverse_q, lo.copy(), hi.copy())
        growth = np.ones(sent + 2)
        modes = np.zeros(sent + 2, np.int32)
        record = _Record(growth, modes, alphas=np.zeros(0))
        checkpoints = []
        rows = self._two_rows()
        rows[0, 0] = 1
        _settle(events, grid, 0, rows[0], 0, 1, beam)
        for begin in range(0, sent, _BLOCK):
            end = min(begin + _BLOCK, sent)
            checkpoints.append(rows[0, grid.lo[begin] : grid.hi[begin]].copy())
            if not _forward(events, grid, rows, begin, end, beam, widest, record):
                return None
        if self.whole:  # only the paths that end in the last column count
            growth[-1] = rows[sent % 2, len(self.y)]
            modes[-1] = len(self.y)
        else:
            modes[-1] = modes[-2]
        return _Pass(grid, growth, modes, checkpoints) if growth[-1] > 0 else None

    def _run_forward(self, events: Events, widest: int) -> _Pass | None:
        return self._try_forward(events, BEAM, widest) or self._try_forward(events, WIDE_BEAM, widest)

    def _run_backward(self, events: Events, forward: _Pass, widest: int) -> tuple[Array, tuple[Array, Array]]:
        """The expected counts, and the band of the posterior. Each block's alphas are computed again first."""
        grid, growth, modes, checkpoints = forward
        sent = len(self.x)
        counts = np.zeros(COPIES + len(events.copies))
        band = (grid.lo.copy(), grid.hi.copy())
        alpha_rows = self._two_rows()
        beta_rows = self._two_rows()
        first_ending = len(self.y) if self.whole else grid.lo[sent]
        beta_rows[sent % 2, first_ending : grid.hi[sent]] = 1
        for begin in reversed(range(0, sent, _BLOCK)):
            end = min(begin + _BLOCK, sent)
            cells = int((grid.hi[begin:end] - grid.lo[begin:end]).sum())
            alphas = np.empty(cells)
            alpha_rows[0, grid.lo[begin] : grid.hi[begin]] = checkpoints.pop()
            _forward(events, grid, alpha_rows, begin, end, _NO_BEAM, widest, _Record(growth, modes, alphas))
            alpha_rows[end % 2, grid.lo[end] : grid.hi[end]] = 0
            _backward(events, grid, beta_rows, begin, end, alphas, counts, band)
        return counts, band

    def scores(self, events: Events, widest: int) -> Array | None:
        """Each sent bit's share of log P(y | x) / Q(y), and of log P(y | x), as two rows. None if no path is found."""
        self.band = None
        forward = self._run_forward(events, widest)
        if forward is None:
            return None
        density = np.log(forward.growth[1:])
        # Each sent bit is charged Q's log loss on the received bits over which the likeliest cell moves.
        log_loss = np.r_[0, np.cumsum(np.log(self.inverse_q[:-1]))]
        log_likelihood = density - np.diff(log_loss[forward.modes])
        scores = np.array([density, log_likelihood])
        scores[:, -2] += scores[:, -1]  # the step to the last cell belongs to the last bit
        return scores[:, :-1]

    def expect(self, events: Events, widest: int) -> tuple[float, Array] | None:
        """log P(y | x) / Q(y), and the expected insertions, flips, and bits with 0, 1, ... copies.

        None if no path is found. The first call narrows the band for the later ones, so it should allow every event.
        """
        forward = self._run_forward(events, widest)
        if forward is None:
            return None
        log_likelihood = float(np.log(forward.growth).sum())
        counts, band = self._run_backward(events, forward, widest)
        if self.band is None:
            self.band = band
        return log_likelihood, counts

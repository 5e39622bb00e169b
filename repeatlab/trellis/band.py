"""What the three fast detectors share: they keep only a band of each row, and narrow it from pass to pass."""

import math
import threading
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab._util.jit import lean
from repeatlab._util.simd import LANES
from repeatlab.core.trimming import Edges

from .weights import F, Model, edge_weights, fit_output_model, inverse_probabilities, narrowed

THRESHOLD = 1e-11  # by default, forward cells below this share of their row are dropped
LOWEST_THRESHOLD = 1e-15  # a limit: near the values that are flushed to zero
KEEP = 100  # cells whose posterior is below this many thresholds are left out of later passes
MAX_LLR = 20.0  # pruning makes larger ones meaningless
_LLR_RANGE = np.array(-MAX_LLR, F), np.array(MAX_LLR, F)  # as arrays, which NumPy need not convert
_WIDER = 1e-4  # the threshold after a pass has lost its path, relative to the one before
_DEVIATIONS = 7  # of the drift, that the first band spans on each side; a path leaves it about once in 10^10
_SPARE_COLUMNS = 7  # guess: and so many more, since a drift of few errors has heavier tails than a normal one
_NO_PICTURE = np.empty((0, 0), F)

scratch = threading.local()


class Query(NamedTuple):
    """What a pass is asked for, and where it puts the answers. `Detector.llrs` explains `wanted` and `picture`."""

    wanted: Array
    odds: Array  # odds[wanted[t]] receives P(y | 0) / P(y | 1) for the next bit of symbol t
    picture: Array


def space(name: str, size: int) -> Array:
    """Memory that this thread reuses: fresh pages for every pass would cost as much as the pass."""
    if len(getattr(scratch, name, ())) < size:
        fresh = np.empty(size + size // 8 + LANES, F)
        misaligned = -fresh.ctypes.data // fresh.itemsize % LANES
        setattr(scratch, name, fresh[misaligned:])  # a vector then fills one cache line
    memory: Array = getattr(scratch, name)[:size]
    return memory


@lean
def _bridge(symbols: int, step: int, size: int, variance: float, margin: int, lo: Array, hi: Array) -> None:
    """Fill in the columns lo to hi - 1 of every `step`-th row, around the straight path to column `size`.

    The total length is known, so the drift is a Brownian bridge, whose variance is largest in the middle.
    """
    for row in range(len(lo)):
        time = min(F(row * step) / F(symbols), F(1))
        deviation = math.sqrt(F(variance * symbols) * time * (F(1) - time))
        reach = F(_DEVIATIONS) * deviation + F(margin)
        lo[row] = max(time * F(size) - reach, F(0))
        hi[row] = min(time * F(size) + reach, F(size + 1))


class BandedTrellis:
    """A `Detector`, but for its `_pass`.

    `y` is the received word, with any trimmed zeros put back. first[j] and last[j] weigh j bits at its two ends that
    are not the word's. Row t of the band spans the columns lo[t] to hi[t] - 1.
    """

    step = 1  # the band is stored for every so many rows
    uniform = False  # whether Q is uniform, or else fitted to the received bits

    def __init__(
        self, m: Model, received: Bits, symbols: int, edges: Edges, cells: int, threshold: float = THRESHOLD
    ) -> None:
        """`cells` is the most that a pass may visit; it bounds time and memory on any input."""
        self.model = narrowed(m, received)
        self.symbols = symbols
        self.most_cells = cells
        self.threshold = threshold
        self.cells = 0
        self.widened = False
        zeros = np.zeros(edges.restore, np.uint8)
        self.y = np.concatenate([zeros, received, zeros])
        self.fitted = None if self.uniform else fit_output_model(received)
        inverse_q = None if self.fitted is None else inverse_probabilities(self.y, self.fitted)
        self.first, self.last = edge_weights(self.y, inverse_q, edges)
        self._open_band()

    def _open_band(self) -> None:
        longest_output = self.model.weights.shape[1]
        margin = max(len(self.first), len(self.last)) + 2 * longest_output + _SPARE_COLUMNS
        rows = (self.symbols + 2 * self.step - 1) // self.step
        self.lo, self.hi = np.empty((2, rows), np.int32)
        _bridge(self.symbols, self.step, len(self.y), self.model.variance, margin, self.lo, self.hi)

    def widen(self) -> bool:
        """See `Detector`."""
        if self.widened:
            return False
        self.widened = True
        self.threshold = max(self.threshold * _WIDER, LOWEST_THRESHOLD)
        self._open_band()
        return True

    def llrs(self, nodes: Bits, wanted: Array, count: int, picture: Array | None = None) -> Array | None:
        """See `Detector`."""
        odds = np.empty(count, F)
        odds.fill(1)
        self.cells = self._pass(nodes, Query(wanted, odds, _NO_PICTURE if picture is None else picture))
        if self.cells < 0:
            return None
        np.log(odds, out=odds)
        return odds.clip(_LLR_RANGE[0], _LLR_RANGE[1], out=odds)

    def _pass(self, nodes: Bits, query: Query) -> int:
        """Run forward and backward, and narrow the band. Returns the cells visited, or -1 if no path fits."""
        raise NotImplementedError

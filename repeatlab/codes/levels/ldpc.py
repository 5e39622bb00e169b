"""Quasi-cyclic repeat-accumulate LDPC codes: graph, encoder, and layered belief propagation.

A small *base graph* joins columns to layers. Each column stands for `lift` bits, each layer for `lift` checks, and each
edge for a cyclic shift between them. So a layer's checks are updated together, in vectors of LANES (see
trellis/forward_backward.py). tests/plain/levels.py has belief propagation in plain NumPy.
"""

from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta

from repeatlab._util.bits import Array, Bits, shake_numbers, shake_order
from repeatlab._util.jit import lean, tight
from repeatlab._util.simd import LANES, load, pick, splat, store, total
from repeatlab.core.parts import Part, Seed, require

F = np.float32
_SCATTER = 7919  # a prime, so that each edge starts its search for a swap somewhere else
_FAINT = 1e-6  # a soft bit stays this far from 0, so that it can be divided out; and a check's as far from 1
_LEAST_SQUARE = 1e-24  # a product of soft bits whose square is smaller becomes 0, since denormals are slow
_LEAST_ODDS, _MOST_ODDS = 1e-30, 1e30


class _Graph(NamedTuple):
    starts: Array  # of each layer's edges
    columns: Array  # of each edge
    shifts: Array  # check z of the layer meets bit (z + shift) % lift of the column
    turns: Array  # the shift, relative to that of the column's previous edge
    resting: Array  # per column, the shift of its last edge


class _Scratch(NamedTuple):
    """For one layer."""

    before: Array  # [edge, z]: the bit's odds before the update
    soft: Array  # [edge, z]: its P(0) - P(1), without this check's own message
    product: Array  # [z]: of those, over the check's edges


@lean
def _separate(column_of: Array, layer: Array, held: Array) -> None:
    """Swap the edges' columns until no layer holds a column twice. held[layer, column] receives the counts."""
    for edge in range(len(column_of)):
        held[layer[edge], column_of[edge]] += 1
    for edge in range(len(column_of)):
        for step in range(len(column_of)):
            other = (_SCATTER * edge + step) % len(column_of)
            mine, theirs = column_of[edge], column_of[other]
            if held[layer[edge], mine] == 1:
                break
            if held[layer[edge], theirs] == 0 and held[layer[other], mine] == 0:
                held[layer[edge], mine] -= 1
                held[layer[other], theirs] -= 1
                held[layer[edge], theirs] = held[layer[other], mine] = 1
                column_of[edge], column_of[other] = theirs, mine


@tight
def _add_to(target: Bits, source: Bits) -> None:
    for z in range(len(source)):
        target[z] ^= source[z]


@lean
def _add_syndromes(graph: _Graph, word: Bits, sums: Bits) -> None:
    """Add each check's bits to sums[layer, z]. `word` has a row for each column."""
    lift = word.shape[1]
    for layer in range(len(sums)):
        for edge in range(graph.starts[layer], graph.starts[layer + 1]):
            column = word[graph.columns[edge]]
            shift = graph.shifts[edge]
            _add_to(sums[layer, : lift - shift], column[shift:])
            _add_to(sums[layer, lift - shift :], column[:shift])


@tight
def _gather(graph: _Graph, first: int, last: int, odds: Array, messages: Array, scratch: _Scratch) -> None:
    """Fill the scratch, for the layer whose edges are `first` to `last` - 1."""
    lift = len(scratch.product)
    faint = splat(_FAINT)
    for z in range(0, lift, LANES):
        store(scratch.product, z, splat(1 - _FAINT))
    for edge in range(first, last):
        column = graph.columns[edge] * (lift + LANES)
        here = (edge - first) * lift
        shifted = graph.turns[edge]
        for z in range(0, lift, LANES):
            belief = load(odds, column + shifted)
            message = load(messages, edge * lift + z)
            soft = (belief - message) / (belief + message)
            soft = pick(soft * soft, faint * faint, soft, faint)
            product = load(scratch.product, z) * soft
            store(scratch.product, z, pick(product * product, splat(_LEAST_SQUARE), product, splat(0)))
            store(scratch.soft, here + z, soft)
            store(scratch.before, here + z, belief)
            shifted += LANES
            if shifted >= lift:
                shifted -= lift


@tight
def _updated(belief: Any, change: Any) -> Any:
    """The product, within a float's range.

    A belief at the end of that range stays there: its messages no longer multiply to it, so dividing them out again
    could flip it.
    """
    low, high = splat(_LEAST_ODDS), splat(_MOST_ODDS)
    change = pick(belief, low, change, splat(1))  # change if belief > low else 1
    change = pick(high, belief, change, splat(1))  # change if belief < high else 1
    belief = belief * change
    belief = pick(high, belief, belief, high)  # min(belief, high)
    return pick(belief, low, belief, low)  # max(belief, low)


@tight
def _scatter(graph: _Graph, first: int, last: int, odds: Array, messages: Array, scratch: _Scratch) -> None:
    """Replace each of the layer's messages by the odds of the sum of the check's other bits."""
    lift = len(scratch.product)
    for edge in range(first, last):
        column = graph.columns[edge] * (lift + LANES)
        here = (edge - first) * lift
        for z in range(0, lift, LANES):
            soft = load(scratch.soft, here + z)
            product = load(scratch.product, z)
            message = load(messages, edge * lift + z)
            # The others' soft bit is s = product / soft, and the new message is (1 + s) / (1 - s).
            change = (soft + product) / ((soft - product) * message)
            store(messages, edge * lift + z, message * change)
            store(odds, column + z, _updated(load(scratch.before, here + z), change))
        store(odds, column + lift, load(odds, column))


@lean
def _iterate(graph: _Graph, data_columns: int, odds: Array, messages: Array, scratch: _Scratch) -> float:
    """One sweep over the layers; returns the expected number of wrong data bits.

    Beliefs and messages are odds, P(0) / P(1), so the exact sum-product rule needs no logarithm. Each column of `odds`
    is stored in the order of its latest edge, followed by a copy of its first vector, so that every cyclic shift is a
    plain load.
    """
    for layer in range(len(graph.starts) - 1):
        first, last = graph.starts[layer], graph.starts[layer + 1]
        _gather(graph, first, last, odds, messages, scratch)
        _scatter(graph, first, last, odds, messages, scratch)
    lift = len(scratch.product)
    one = splat(1)
    wrong = splat(0)
    for column in range(data_columns):
        for z in range(0, lift, LANES):
            belief = load(odds, column * (lift + LANES) + z)
            wrong = wrong + pick(one, belief, belief, one) / (one + belief)  # the less likely value's probability
    return float(total(wrong))


@lean
def _rotate(source: Array, shifts: Array, lift: int, out: Array) -> None:
    """out[c, z] = source[c, (z + shifts[c]) % lift]."""
    for c in range(len(out)):
        at = np.uint64(shifts[c] % lift)
        for z in range(out.shape[1]):
            out[c, z] = source[c, at]
            at = at + np.uint64(1) if at + np.uint64(1) < lift else np.uint64(0)


_Few = Annotated[int, Meta(ge=1, le=2048)]


class Ldpc(Part, frozen=True):
    """`degrees` lists (degree, count) for the data columns. There is also a parity column for each layer."""

    lift: Annotated[int, Meta(ge=LANES, le=1024, multiple_of=LANES)]
    layers: _Few
    degrees: tuple[tuple[_Few, _Few], ...]
    seed: Seed

    def __post_init__(self) -> None:
        require(self.layers >= 3 and 0 < self.columns <= 2048, "an LDPC code needs 3 layers and 1 to 2048 columns")
        highest = max(degree for degree, _ in self.degrees)
        require(highest <= min(self.layers, 32), "an LDPC degree exceeds 32 or the number of layers")

    @property
    def columns(self) -> int:
        """Of data."""
        return sum(count for _, count in self.degrees)

    @property
    def data_bits(self) -> int:
        return self.columns * self.lift

    @property
    def length(self) -> int:
        return (self.columns + self.layers) * self.lift

    def _data_edges(self) -> Array:
        """Rows of layers, columns and shifts: random edges, shared evenly among the layers."""
        degrees, counts = np.array(self.degrees).T
        columns = np.repeat(np.arange(self.columns), np.repeat(degrees, counts))
        columns = columns[shake_order(len(columns), "sockets", self.seed)]
        starts = np.arange(self.layers + 1) * len(columns) // self.layers
        layers = np.repeat(np.arange(self.layers), np.diff(starts))
        held = np.zeros((self.layers, self.columns), np.int32)
        _separate(columns, layers, held)
        if held.max() > 1:
            raise ValueError("the LDPC degrees do not fit the number of layers")
        shifts = shake_numbers(len(columns), "shifts", self.seed) % self.lift
        return np.array([layers, columns, shifts])

    def _parity_edges(self) -> Array:
        """For the parity: a staircase, closed by a column of weight three whose shifts make encoding direct."""
        closing = [(0, self.columns, 1), (self.layers // 2, self.columns, 0), (self.layers - 1, self.columns, 1)]
        upper = [(step - 1, self.columns + step, 0) for step in range(1, self.layers)]
        lower = [(step, self.columns + step, 0) for step in range(1, self.layers)]
        return np.array(closing + upper + lower).T

    @cached_property
    def graph(self) -> _Graph:
        """The base graph, with its edges in the order of the layers."""
        edges = np.hstack([self._data_edges(), self._parity_edges()])
        layers, columns, shifts = np.ascontiguousarray(edges[:, np.argsort(edges[0], kind="stable")])
        pairs = list(zip(columns.tolist(), shifts.tolist(), strict=True))
        latest = dict(pairs)  # each column's shift: a sweep finds it as the last edge of the sweep before left it
        turns = []
        for column, shift in pairs:
            turns.append((shift - latest[column]) % self.lift)
            latest[column] = shift
        resting = [latest[column] for column in range(self.columns + self.layers)]
        starts = np.searchsorted(layers, np.arange(self.layers + 1))
        return _Graph(starts, columns, shifts, np.array(turns), np.array(resting))

    def encode(self, data: Bits) -> Bits:
        """The data, followed by its parity."""
        word = np.zeros((self.columns + self.layers, self.lift), np.uint8)
        word[: self.columns] = data.reshape(-1, self.lift)
        sums = np.zeros((self.layers, self.lift), np.uint8)
        _add_syndromes(self.graph, word, sums)
        # In the sum of all layers, the staircase cancels, and so do the closing column's two shifted edges.
        closing = word[self.columns] = np.bitwise_xor.reduce(sums)
        sums[0] ^= np.roll(closing, -1)
        sums[self.layers // 2] ^= closing
        # The staircase is then a running sum, which is taken 8 bits at a time.
        np.bitwise_xor.accumulate(sums[:-1].view(np.uint64), out=word[self.columns + 1 :].view(np.uint64))
        return word.ravel()


class Beliefs:
    """Belief propagation on one received block, a sweep at a time."""

    def __init__(self, code: Ldpc, llrs: Array) -> None:
        self.code = code
        graph = code.graph
        self.odds = np.empty((len(graph.resting), code.lift + LANES), F)
        _rotate(np.exp(llrs, dtype=F).reshape(-1, code.lift), graph.resting, code.lift, self.odds)
        self.messages = np.ones(len(graph.columns) * code.lift, F)  # from the checks to the bits
        widest = int(np.diff(graph.starts).max()) * code.lift
        self._scratch = _Scratch(np.empty(widest, F), np.empty(widest, F), np.empty(code.lift, F))

    def sweep(self) -> float:
        """Update every check once. Returns the expected number of wrong data bits."""
        return float(_iterate(self.code.graph, self.code.columns, self.odds.ravel(), self.messages, self._scratch))

    def data(self) -> Bits:
        """The likelier value of each data bit."""
        bits = np.empty((self.code.columns, self.code.lift), np.uint8)
        _rotate((self.odds < 1).view(np.uint8), -self.code.graph.resting, self.code.lift, bits)
        return bits.ravel()

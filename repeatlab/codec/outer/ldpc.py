"""Quasi-cyclic repeat-accumulate LDPC codes: graph, encoder, and layered belief propagation."""

from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from ...bits import Array, Bits, shake_numbers, shake_order
from ...support.jit import kernel, tight
from ...support.simd import LANES, load, pick, splat, store, total
from ..parts import Part, Seed, require

F = np.float32


class _Graph(NamedTuple):
    starts: Array  # of each layer's edges
    columns: Array  # of each edge
    shifts: Array  # check z of the layer meets bit (z + shift) % lift of the column
    turns: Array  # the shift, relative to that of the column's previous edge
    resting: Array  # per column, the shift of its last edge


@kernel
def _separate(sockets: Array, starts: Array, columns: int) -> bool:
    """Swap sockets until no layer holds a column twice."""
    layer = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    held = np.zeros((len(starts) - 1, columns), np.int32)
    for e in range(len(sockets)):
        held[layer[e], sockets[e]] += 1
    for e in range(len(sockets)):
        for step in range(len(sockets)):
            other = (7919 * e + step) % len(sockets)
            mine, theirs = sockets[e], sockets[other]
            if held[layer[e], mine] == 1:
                break
            if held[layer[e], theirs] == 0 and held[layer[other], mine] == 0:
                held[layer[e], mine] -= 1
                held[layer[other], theirs] -= 1
                held[layer[e], theirs] = held[layer[other], mine] = 1
                sockets[e], sockets[other] = theirs, mine
    return bool(held.max() == 1)


@kernel
def _syndromes(g: _Graph, word: Bits) -> Bits:
    lift = word.shape[1]
    out = np.zeros((len(g.starts) - 1, lift), np.uint8)
    for layer in range(len(out)):
        for e in range(g.starts[layer], g.starts[layer + 1]):
            column, shift = word[g.columns[e]], g.shifts[e]
            for target, source in (
                (out[layer, : lift - shift], column[shift:]),
                (out[layer, lift - shift :], column[:shift]),
            ):
                for z in range(len(source)):
                    target[z] ^= source[z]
    return out


@tight
def _iterate(
    g: _Graph, lift: int, data: int, odds: Array, messages: Array, held: Array, soft: Array, product: Array
) -> float:
    """One sweep over the layers; returns the expected number of wrong bits in the first `data` columns.

    Values are likelihood ratios, so the exact sum-product rule needs no logarithm. Each column is
    stored in the order of its latest edge, followed by a copy of its first lanes, so that every
    cyclic shift is a plain load. A ratio that reaches the end of the float's range stays there: its messages no longer
    multiply to it, so dividing them out again could flip it.
    """
    zero, one, faint, high, low = splat(0), splat(1), splat(1e-6), splat(1e30), splat(1e-30)
    for layer in range(len(g.starts) - 1):
        first, last = g.starts[layer], g.starts[layer + 1]
        for z in range(0, lift, LANES):
            store(product, z, splat(1 - 1e-6))
        for e in range(first, last):
            column, at, here = g.columns[e] * (lift + LANES), g.turns[e], (e - first) * lift
            for z in range(0, lift, LANES):
                p, r = load(odds, column + at), load(messages, e * lift + z)
                t = (p - r) / (p + r)
                t = pick(t * t, faint * faint, t, faint)
                joint = load(product, z) * t
                store(product, z, pick(joint * joint, splat(1e-24), joint, zero))
                store(soft, here + z, t)
                store(held, here + z, p)
                at += LANES - lift * (at + LANES >= lift)
        for e in range(first, last):
            column, here = g.columns[e] * (lift + LANES), (e - first) * lift
            for z in range(0, lift, LANES):
                t, joint, r = load(soft, here + z), load(product, z), load(messages, e * lift + z)
                change = (t + joint) / ((t - joint) * r)
                p = load(held, here + z)
                p = p * pick(high, p, pick(p, low, change, one), one)
                p = pick(high, p, p, high)
                store(messages, e * lift + z, r * change)
                store(odds, column + z, pick(p, low, p, low))
            store(odds, column + lift, load(odds, column))
    wrong = zero
    for column in range(data):
        for z in range(0, lift, LANES):
            p = load(odds, column * (lift + LANES) + z)
            wrong = wrong + pick(one, p, p, one) / (one + p)
    return float(total(wrong))


@kernel
def _rotate(source: Array, shifts: Array, lift: int, out: Array) -> None:
    """out[c, z] = source[c, (z + shifts[c]) % lift]."""
    for c in range(len(out)):
        at = np.uint64(shifts[c] % lift)
        for z in range(out.shape[1]):
            out[c, z] = source[c, at]
            at = at + np.uint64(1) if at + np.uint64(1) < lift else np.uint64(0)


_Few = Annotated[int, Meta(ge=1, le=2048)]


class Ldpc(Part, frozen=True):
    """`degrees` lists (degree, count) for the data columns; each column and each layer is `lift` bits."""

    lift: Annotated[int, Meta(ge=LANES, le=1024, multiple_of=LANES)]
    layers: _Few
    degrees: tuple[tuple[_Few, _Few], ...]
    seed: Seed

    def __post_init__(self) -> None:
        require(self.layers >= 3 and 0 < self.columns <= 2048, "an LDPC code needs 3 layers and 1 to 2048 columns")
        require(max(self.degrees)[0] <= min(self.layers, 32), "an LDPC degree exceeds 32 or the number of layers")

    @property
    def columns(self) -> int:
        return sum(count for _, count in self.degrees)

    @property
    def data_bits(self) -> int:
        return self.columns * self.lift

    @property
    def length(self) -> int:
        return (self.columns + self.layers) * self.lift

    @cached_property
    def graph(self) -> _Graph:
        k, layers = self.columns, self.layers
        sockets = np.repeat(np.arange(k), np.repeat(*np.array(self.degrees).T))
        sockets = sockets[shake_order(len(sockets), "sockets", self.seed)]
        starts = np.arange(layers + 1) * len(sockets) // layers
        if not _separate(sockets, starts, k):
            raise ValueError("the LDPC degrees do not fit the number of layers")
        # Parity: a staircase, closed by a column of weight three whose shifts make encoding direct.
        stair = np.arange(1, layers)
        layer = np.r_[np.repeat(np.arange(layers), np.diff(starts)), 0, layers // 2, layers - 1, stair - 1, stair]
        columns = np.r_[sockets, k, k, k, k + stair, k + stair]
        shifts = np.r_[shake_numbers(len(sockets), "shifts", self.seed) % self.lift, 1, 0, 1, 0 * stair, 0 * stair]
        order = np.argsort(layer, kind="stable")
        columns, shifts = columns[order], shifts[order]
        previous, turns = dict(zip(columns.tolist(), shifts.tolist(), strict=True)), []
        for column, shift in zip(columns.tolist(), shifts.tolist(), strict=True):
            turns.append((shift - previous[column]) % self.lift)
            previous[column] = shift
        resting = np.array([previous[column] for column in range(k + layers)])
        return _Graph(np.searchsorted(layer[order], np.arange(layers + 1)), columns, shifts, np.array(turns), resting)

    def encode(self, data: Bits) -> Bits:
        """The data, followed by its parity."""
        word = np.zeros((self.columns + self.layers, self.lift), np.uint8)
        word[: self.columns] = data.reshape(-1, self.lift)
        sums = _syndromes(self.graph, word)
        word[self.columns] = closing = np.bitwise_xor.reduce(sums)
        sums[0] ^= np.roll(closing, -1)
        sums[self.layers // 2] ^= closing
        np.bitwise_xor.accumulate(sums[:-1].view(np.uint64), out=word[self.columns + 1 :].view(np.uint64))
        return word.ravel()


class Beliefs:
    """Belief propagation on one received block, a sweep at a time."""

    def __init__(self, code: Ldpc, llrs: Array) -> None:
        self.code, g = code, code.graph
        self.odds = np.empty((len(g.resting), code.lift + LANES), F)
        _rotate(np.exp(llrs, dtype=F).reshape(-1, code.lift), g.resting, code.lift, self.odds)
        widest = int(np.diff(g.starts).max()) * code.lift
        self.work = (
            np.ones(len(g.columns) * code.lift, F),
            np.empty(widest, F),
            np.empty(widest, F),
            np.empty(code.lift, F),
        )

    def sweep(self) -> float:
        """Update every check once. Returns the expected number of wrong data bits."""
        return float(_iterate(self.code.graph, self.code.lift, self.code.columns, self.odds.ravel(), *self.work))

    def data(self) -> Bits:
        """The likelier value of each data bit."""
        out = np.empty((self.code.columns, self.code.lift), np.uint8)
        _rotate((self.odds < 1).view(np.uint8), -self.code.graph.resting, self.code.lift, out)
        return out.ravel()

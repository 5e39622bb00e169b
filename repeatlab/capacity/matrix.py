"""The exact channel on n bits as a sparse matrix, reduced by complement and reversal symmetry.

A string is held as a key: a 1, followed by its bits.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..bits import Array
from ..channels import Channel
from ..support.jit import kernel

_MOST_BITS = 24  # whatever the channel, since every input is listed
_LONGEST = 62  # outputs beyond this many bits are cut off, like the rare ones


class Block(NamedTuple):
    """Rows and columns are classes of strings; within a class, the law is uniform."""

    matrix: Any
    entropies: Array  # so that -entropies - matrix @ log2(output law) is each input's divergence
    classes: Array  # of each of the 2^n inputs
    lost: float  # the most probability cut from a row


@kernel
def _length(key: int) -> int:
    length = 0
    for shift in (32, 16, 8, 4, 2, 1):
        length += shift * (key >> (length + shift) > 0)
    return length


@kernel
def _merge(keys: Array, masses: Array, floor: float) -> tuple[Array, Array]:
    """Add up equal keys, and drop those at or below the floor."""
    size = 2 << _length(len(keys) + 1) + 1
    slots, sums, order, count = np.zeros(size, np.int64), np.zeros(size), np.empty(len(keys), np.int64), 0
    for i, key in enumerate(keys):
        slot = (key * 0x2545F4914F6CDD1D >> 32) & (size - 1)
        while slots[slot] != 0 and slots[slot] != key:
            slot = (slot + 1) & (size - 1)
        order[count] = slot
        count += slots[slot] == 0
        slots[slot] = key
        sums[slot] += masses[i]
    found, totals, kept = np.empty(count, np.int64), np.empty(count), 0
    for slot in order[:count]:
        found[kept], totals[kept] = slots[slot], sums[slot]
        kept += sums[slot] > floor
    return found[:kept], totals[:kept]


@kernel
def _append(keys: Array, masses: Array, strings: Array, sizes: Array, law: Array, floor: float) -> tuple[Array, Array]:
    """The output law after one more input bit."""
    grown, weights, count = np.empty(len(keys) * len(law), np.int64), np.empty(len(keys) * len(law)), 0
    for k in range(len(law)):
        for i in range(len(keys)):
            if masses[i] * law[k] > floor / 16 and keys[i] >> (_LONGEST - sizes[k]) <= 1:
                grown[count], weights[count] = keys[i] << sizes[k] | strings[k], masses[i] * law[k]
                count += 1
    return _merge(grown[:count], weights[:count], floor)


@kernel
def _fold(columns: Array, masses: Array, sizes: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Normalise rows of these sizes, and add up their equal columns.

    Returns the sums and their columns; and for each row, its new size, its entropy and its former total.
    """
    sums, found = np.empty(len(masses)), np.empty(len(masses), np.int32)
    counts, entropies, kept = np.zeros_like(sizes), np.zeros(len(sizes)), np.zeros(len(sizes))
    at = used = 0
    for i, size in enumerate(sizes):
        kept[i] = masses[at : at + size].sum()
        law = masses[at : at + size] / max(kept[i], 1e-300)
        entropies[i] = -(law * np.log2(law)).sum()
        merged, totals = _merge(columns[at : at + size] + 1, law, 0.0)
        counts[i] = len(totals)
        found[used : used + counts[i]], sums[used : used + counts[i]] = merged - 1, totals
        at, used = at + size, used + counts[i]
    return sums[:used].copy(), found[:used].copy(), counts, entropies, kept


@kernel
def _trimmed(keys: Array) -> Array:
    out = np.ones_like(keys)
    for i, key in enumerate(keys):
        bits = key ^ 1 << _length(key)
        if bits:
            bits //= bits & -bits
            out[i] = bits | 2 << _length(bits)
    return out


@kernel
def _classes(keys: Array, complement: bool, reverse: bool) -> tuple[Array, Array]:
    """The least key of each key's class, and the size of the class."""
    least, sizes = keys.copy(), keys.copy()
    for i, key in enumerate(keys):
        length, mirror = _length(key), 1
        for bit in range(length):
            mirror = mirror << 1 | key >> bit & 1
        mirror, ones = mirror if reverse else key, ((1 << length) - 1) * complement
        least[i] = min(key, key ^ ones, mirror, mirror ^ ones)
        sizes[i] = 4 // (1 + (ones == 0) + (mirror == key) + (mirror ^ ones == key))
    return least, sizes


class Builder:
    """Builds rows for one channel. Outputs of probability at most `floor` are cut off."""

    def __init__(self, channel: Channel, trim: bool, floor: float) -> None:
        self.trim, self.floor = trim, floor
        laws = [{s: p for s, p in channel.law(bit, floor / 16).items() if len(s) <= _LONGEST} for bit in (0, 1)]
        self.complement = not trim and laws[0] == {s.translate({48: 49, 49: 48}): p for s, p in laws[1].items()}
        self.reverse = all(law == {s[::-1]: p for s, p in law.items()} for law in laws)
        self.laws = [
            (
                np.array([int("0" + s, 2) for s in law], np.int64),
                np.array(list(map(len, law)), np.int64),
                np.array(list(law.values()), float),
            )
            for law in laws
        ]

    def classes(self, keys: Array) -> tuple[Array, Array]:
        result: tuple[Array, Array] = _classes(keys, self.complement, self.reverse)
        return result

    def rows(self, inputs: Any, n: int) -> Iterator[tuple[Array, Array]]:
        """(keys, probabilities) of each input's outputs. Inputs in order share the work on their prefixes."""
        stack, previous = [(np.ones(1, np.int64), np.ones(1))], None
        for word in map(int, inputs):
            del stack[1 if previous is None else n + 1 - (word ^ previous).bit_length() :]
            for place in range(n - len(stack), -1, -1):
                stack.append(_append(*stack[-1], *self.laws[word >> place & 1], self.floor))
            previous, (keys, masses) = word, stack[-1]
            yield _merge(_trimmed(keys), masses, 0.0) if self.trim else (keys, masses)

    def largest(self, entries: float, n: int = _MOST_BITS) -> int:
        """The most bits, from 1 to n, whose matrix has at most `entries`; by a sample of rows, extrapolated."""
        n = min(n, _MOST_BITS)
        if 2**n * (max(len(law[2]) for law in self.laws) ** n + 8) <= entries:  # even if no two outputs were equal
            return n
        rng, sizes, widest = np.random.default_rng(0), [1.0], max(len(law[2]) for law in self.laws)
        sample = [(np.ones(1, np.int64), np.ones(1))] * 32
        even = len(self.laws[0][2]) == len(self.laws[1][2])  # otherwise rows differ widely, so follow both bits
        while len(sizes) <= n and sizes[-1] * widest < 1e5:
            grown = [
                _append(*row, *self.laws[bit], self.floor)
                for row in sample
                for bit in ([rng.integers(2)] if even else (0, 1))
            ]
            sizes.append(max(1.0, float(np.mean([len(keys) for keys, _ in grown]))))
            sample = grown if even else sorted(grown, key=lambda row: len(row[0]))[len(sizes) % 2 :: 2]
        ratio = max(sizes[-1] / sizes[-2], 1)
        per_row = (
            np.r_[sizes[1:], sizes[-1] * ratio ** np.arange(1, n + 2 - len(sizes))] + 8
        )  # a row has its own overhead
        total = per_row * 2.0 ** np.arange(1, n + 1) / (1 + self.complement) / (1 + self.reverse)
        return max(1, int(np.sum(np.maximum.accumulate(total) <= entries)))

    def block(self, n: int) -> Block:
        inputs, classes = np.unique(self.classes(np.arange(2**n, 2 ** (n + 1)))[0], return_inverse=True)
        rows, batches = self.rows(inputs, n), []
        while batch := list(itertools.islice(rows, 1024)):
            keys, masses = map(np.concatenate, zip(*batch, strict=True))
            batches.append((keys, masses, np.array([len(row) for row, _ in batch])))
        top = max(keys.max(initial=0) for keys, _, _ in batches)
        lookup = np.zeros(top + 1 if top < 2**24 else 0, np.int64)  # where it fits, a table is faster than a search
        if len(lookup):
            for keys, _, _ in batches:
                lookup[keys] = 1
            outputs = np.flatnonzero(lookup)
        else:
            outputs = np.unique(np.concatenate([np.unique(keys) for keys, _, _ in batches]))
        leaders, columns = np.unique(self.classes(outputs)[0], return_inverse=True)
        lookup[outputs[: len(lookup)]] = columns[: len(lookup)]
        folded = []
        while batches:
            keys, masses, sizes = batches.pop(0)
            folded.append(
                _fold(lookup[keys] if len(lookup) else columns[np.searchsorted(outputs, keys)], masses, sizes)
            )
        sums, found, counts, entropies, kept = map(np.concatenate, zip(*folded, strict=True))
        matrix = sparse.csr_array(
            (sums, found, np.r_[0, np.cumsum(counts)].astype(np.int32)), shape=(len(inputs), len(leaders))
        )
        lost = float(1 - kept.min())
        return Block(
            matrix, entropies - matrix @ np.log2(self.classes(leaders)[1]), classes, lost if lost > 1e-13 else 0.0
        )

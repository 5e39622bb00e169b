"""The exact channel on n bits as a sparse matrix, reduced by complement and reversal symmetry.

A string is held as a key: a 1, followed by its bits. A row is the law of one input's output, as the keys and their
probabilities. `transition_matrix` in tests/plain/capacity.py is the plain version, without the reduction.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel
from repeatlab.core.channels import Channel

from .proof.finite import complemented

_MOST_BITS = 24  # whatever the channel, since every input is listed
_LONGEST = 62  # outputs beyond this many bits are cut off, like the rare ones
_TERM_MARGIN = 16  # a term this many times below the floor is kept, since several can add up to one output
_HASH_FACTOR = 0x2545F4914F6CDD1D  # odd, with well-mixed bits
_ROWS_AT_ONCE = 1024
_MOST_LOOKUP = 2**24  # keys below this are looked up in a table, which is faster than a search
_ROW_OVERHEAD = 8  # a row takes as much memory again as this many entries
_SAMPLE_ROWS = 32  # from which the size of a matrix is forecast
_MOST_SAMPLE_TERMS = 1e5  # in one of those rows; beyond that, their growth is extrapolated
_ROUNDING = 1e-13  # a row that lacks less probability than this has lost nothing
_EMPTY_ROW = np.ones(1, np.int64), np.ones(1)  # the output of no input: the empty string, surely
Row = tuple[Array, Array]
Batch = tuple[Array, Array, Array]  # rows end to end: their keys, their probabilities, and each row's size


class Block(NamedTuple):
    """Rows and columns are classes of strings; within a class, the law is uniform."""

    matrix: sparse.csr_array
    entropies: Array  # so that -entropies - matrix @ log2(output law) is each input's divergence
    classes: Array  # of each of the 2^n inputs
    lost: float  # the most probability cut from a row


@kernel
def _length(key: int) -> int:
    """The place of the highest 1, which is the length of the key's string."""
    length = 0
    for shift in (32, 16, 8, 4, 2, 1):
        length += shift * (key >> (length + shift) > 0)  # a branch would be mispredicted
    return length


@kernel
def _merge(keys: Array, masses: Array, floor: float) -> Row:
    """Add up equal keys, and drop those at or below the floor. The keys are positive, and keep their order."""
    size = 4 << _length(len(keys) + 1)  # of a hash table with linear probing, which stays under half full
    slots = np.zeros(size, np.int64)
    sums = np.zeros(size)
    order = np.empty(len(keys), np.int64)
    count = 0
    # Both loops always write, and then count the entry only if it is wanted. A branch would be mispredicted.
    for i, key in enumerate(keys):
        slot = (key * _HASH_FACTOR >> 32) & (size - 1)
        while slots[slot] != 0 and slots[slot] != key:
            slot = (slot + 1) & (size - 1)
        order[count] = slot
        count += slots[slot] == 0
        slots[slot] = key
        sums[slot] += masses[i]

    distinct = np.empty(count, np.int64)
    totals = np.empty(count)
    kept = 0
    for slot in order[:count]:
        distinct[kept] = slots[slot]
        totals[kept] = sums[slot]
        kept += sums[slot] > floor
    return distinct[:kept], totals[:kept]


@kernel
def _append(keys: Array, masses: Array, strings: Array, sizes: Array, law: Array, floor: float) -> Row:
    """The row after one more input bit, which becomes the sizes[s] bits of strings[s] with probability law[s]."""
    grown = np.empty(len(keys) * len(law), np.int64)
    weights = np.empty(len(grown))
    count = 0
    for s in range(len(law)):
        for i in range(len(keys)):
            weight = masses[i] * law[s]
            if weight > floor / _TERM_MARGIN and keys[i] >> (_LONGEST - sizes[s]) <= 1:
                grown[count] = (keys[i] << sizes[s]) | strings[s]
                weights[count] = weight
                count += 1
    return _merge(grown[:count], weights[:count], floor)


@kernel
def _fold(columns: Array, masses: Array, sizes: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Normalise rows of these sizes, and add up their equal columns.

    Returns the sums and their columns; and for each row, its new size, its entropy and its former total.
    """
    sums = np.empty(len(masses))
    new_columns = np.empty(len(masses), np.int32)
    new_sizes = np.zeros_like(sizes)
    entropies = np.zeros(len(sizes))
    totals = np.zeros(len(sizes))
    read = written = 0
    for row, size in enumerate(sizes):
        totals[row] = masses[read : read + size].sum()
        law = masses[read : read + size] / max(totals[row], 1e-300)
        entropies[row] = -(law * np.log2(law)).sum()
        keys, merged = _merge(columns[read : read + size] + 1, law, 0.0)  # column 0 would be no key
        new_sizes[row] = len(keys)
        new_columns[written : written + len(keys)] = keys - 1
        sums[written : written + len(keys)] = merged
        read += size
        written += len(keys)
    return sums[:written].copy(), new_columns[:written].copy(), new_sizes, entropies, totals


@kernel
def _trimmed(keys: Array) -> Array:
    """The keys of the same strings, without the zeros at either end."""
    trimmed = np.ones_like(keys)
    for i, key in enumerate(keys):
        bits = key ^ (1 << _length(key))  # as a number, it has no leading zeros
        if bits:
            lowest_one = bits & -bits
            bits //= lowest_one
            trimmed[i] = bits | (2 << _length(bits))
    return trimmed


@kernel
def _reversed(key: int, length: int) -> int:
    """The key of the string read backward."""
    mirror = 1
    for place in range(length):
        mirror = (mirror << 1) | (key >> place & 1)
    return mirror


@kernel
def _least_images(keys: Array, complement: bool, reverse: bool) -> tuple[Array, Array]:
    """The least key of each key's class, and the size of the class."""
    least = np.empty_like(keys)
    sizes = np.empty_like(keys)
    for i, key in enumerate(keys):
        length = _length(key)
        mirror = _reversed(key, length) if reverse else key
        flips = (1 << length) - 1 if complement else 0
        images = (key, key ^ flips, mirror, mirror ^ flips)
        least[i] = min(images)
        fixed = 0
        for image in images:
            if image == key:
                fixed += 1
        sizes[i] = len(images) // fixed  # every member of the class is among the images equally often
    return least, sizes


def _as_arrays(law: dict[str, float]) -> tuple[Array, Array, Array]:
    """A bit's output strings as numbers, their lengths, and their probabilities."""
    strings = np.array([int("0" + string, 2) for string in law], np.int64)
    sizes = np.array([len(string) for string in law], np.int64)
    return strings, sizes, np.array(list(law.values()), float)


def _is_image(law: dict[str, float], of: dict[str, float], under: Callable[[str], str]) -> bool:
    """Whether `law` is the law `of`, with each string changed by the function `under`."""
    return law == {under(string): probability for string, probability in of.items()}


def _batches(rows: Iterator[Row]) -> list[Batch]:
    """The rows, joined into a few long arrays."""
    batches = []
    while some := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        keys, masses = zip(*some, strict=True)
        sizes = np.array([len(row) for row in keys])
        batches.append((np.concatenate(keys), np.concatenate(masses), sizes))
    return batches


class Builder:
    """Builds rows for one channel. If its outputs are many, those of probability at most `floor` are cut off.

    Attributes
    ----------
    trim : bool
        Whether the zeros at both ends of an output are removed.
    floor : float
    complement, reverse : bool
        Whether complementing the input, or reversing it, does the same to the output.
    laws : list
        For each input bit: its output strings as numbers, their lengths, and their probabilities.
    """

    def __init__(self, channel: Channel, trim: bool, floor: float) -> None:
        self.trim = trim
        has_many_outputs = isinstance(channel.spec, str) and channel.longest > 2
        self.floor = floor if has_many_outputs else 0.0
        laws = []
        for bit in (0, 1):
            likely = channel.law(bit, self.floor / _TERM_MARGIN)
            laws.append({string: p for string, p in likely.items() if len(string) <= _LONGEST})
        self.complement = not trim and _is_image(laws[0], of=laws[1], under=complemented)
        self.reverse = all(_is_image(law, of=law, under=lambda string: string[::-1]) for law in laws)
        self.laws = [_as_arrays(law) for law in laws]

    def _classes(self, keys: Array) -> tuple[Array, Array]:
        """The least key of each class under the channel's symmetries, and the index of each key's class."""
        least, _ = _least_images(keys, self.complement, self.reverse)
        return np.unique(least, return_inverse=True)

    def _extended(self, row: Row, bit: int) -> Row:
        """The row after one more input bit."""
        return _append(*row, *self.laws[bit], self.floor)

    def _rows(self, inputs: Array, n: int) -> Iterator[Row]:
        """(keys, probabilities) of each input's outputs. Inputs in order share the work on their prefixes."""
        prefix_rows = [_EMPTY_ROW]  # [i]: the row of the input's first i bits
        previous = None
        for word in map(int, inputs):
            shared = 0 if previous is None else n - (word ^ previous).bit_length()
            del prefix_rows[shared + 1 :]
            for place in reversed(range(n - shared)):
                prefix_rows.append(self._extended(prefix_rows[-1], word >> place & 1))
            previous = word
            keys, masses = prefix_rows[-1]
            if self.trim:
                keys, masses = _merge(_trimmed(keys), masses, 0.0)
            yield keys, masses

    def _row_sizes(self, n: int, most_strings: int) -> Array:
        """The mean entries in a row, for inputs of 1 to n bits: from a sample while that is cheap, then by trend."""
        rng = np.random.default_rng(0)
        alike = len(self.laws[0][2]) == len(self.laws[1][2])  # otherwise rows differ widely, so follow both bits
        sample = [_EMPTY_ROW] * _SAMPLE_ROWS
        sizes = [1.0]
        while len(sizes) <= n and sizes[-1] * most_strings < _MOST_SAMPLE_TERMS:
            if alike:
                sample = [self._extended(row, int(rng.integers(2))) for row in sample]
            else:
                sample = [self._extended(row, bit) for row in sample for bit in (0, 1)]
            sizes.append(max(1.0, float(np.mean([len(keys) for keys, _ in sample]))))
            if not alike:  # keep every other row by size: the larger and the smaller of each pair in turn
                sample.sort(key=lambda row: len(row[0]))
                sample = sample[len(sizes) % 2 :: 2]
        growth = max(sizes[-1] / sizes[-2], 1)
        extrapolated = sizes[-1] * growth ** np.arange(1, n + 2 - len(sizes))
        return np.r_[sizes[1:], extrapolated]

    def largest(self, entries: float, n: int = _MOST_BITS) -> int:
        """The most bits, from 1 to n, whose matrix has at most `entries`; by a sample of rows, extrapolated."""
        n = min(n, _MOST_BITS)
        most_strings = max(len(strings) for strings, _, _ in self.laws)
        if 2**n * (most_strings**n + _ROW_OVERHEAD) <= entries:  # even if no two outputs were equal
            return n
        symmetries = self.complement + self.reverse  # each about halves the rows
        rows = 2.0 ** (np.arange(1, n + 1) - symmetries)
        totals = (self._row_sizes(n, most_strings) + _ROW_OVERHEAD) * rows
        fits = np.maximum.accumulate(totals) <= entries
        return max(1, int(fits.sum()))

    def _columns(self, batches: list[Batch]) -> tuple[Array, Callable[[Array], Array]]:
        """The least key of each class of outputs, and a function from keys to the columns of their classes."""
        largest_key = max(keys.max(initial=0) for keys, _, _ in batches)
        if largest_key >= _MOST_LOOKUP:
            outputs = np.unique(np.concatenate([np.unique(keys) for keys, _, _ in batches]))
            leaders, columns = self._classes(outputs)
            return leaders, lambda keys: columns[np.searchsorted(outputs, keys)]

        lookup = np.zeros(largest_key + 1, np.int64)
        for keys, _, _ in batches:
            lookup[keys] = 1
        outputs = np.flatnonzero(lookup)
        leaders, columns = self._classes(outputs)
        lookup[outputs] = columns
        return leaders, lambda keys: lookup[keys]

    def block(self, n: int) -> Block:
        """The channel on n bits, with a row for each class of inputs and a column for each class of outputs."""
        every_input = np.arange(2**n, 2 ** (n + 1))
        inputs, classes = self._classes(every_input)
        batches = _batches(self._rows(inputs, n))
        leaders, columns_of = self._columns(batches)

        folded = []
        while batches:  # each is freed once it is folded
            keys, masses, sizes = batches.pop(0)
            folded.append(_fold(columns_of(keys), masses, sizes))
        sums, columns, sizes, entropies, totals = map(np.concatenate, zip(*folded, strict=True))
        row_starts = np.r_[0, np.cumsum(sizes)].astype(np.int32)
        matrix = sparse.csr_array((sums, columns, row_starts), shape=(len(inputs), len(leaders)))

        _, class_sizes = _least_images(leaders, self.complement, self.reverse)
        entropies = entropies - matrix @ np.log2(class_sizes)  # an output has its class's probability over that size
        lost = float(1 - totals.min())
        return Block(matrix, entropies, classes, lost if lost > _ROUNDING else 0.0)

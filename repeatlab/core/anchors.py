"""Repositioning in nearly linear time, for labels that are pseudo-random. sync.py's alignment is quadratic.

A few labels in a row, a *window*, almost surely occur only once in the string. So a window that arrives undamaged says
where it belongs, and is an *anchor*. A damaged window can match by chance, but then it is out of order with the others.

Dense edits leave no window whole. Such a gap is cut where *probes*, longer stretches of the string, are found in spite
of their edits. The short gaps and pieces are then aligned exactly.
"""

import math
from collections.abc import Iterator

import numpy as np
from rapidfuzz.distance import Levenshtein

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel

SPARE_BITS = 8  # of a window, beyond those of a position: one damaged window in 2^8 then matches by chance
FEW_EDITS = 31  # up to so many, all the labels are aligned exactly, within a narrow band
LONG_GAP = 24  # letters between two anchors, from which on those near them are not trusted
LONGEST_ALIGNED = 4096  # a gap that is longer than this both as sent and as received is cut up, to bound the time
PROBES = 32  # that are looked for, to cut one gap
PROBE_LABELS = 64  # the bits of a machine word
MOST_PROBE_EDITS = 44  # chance seldom comes this near to a probe, and it is found if a third of its labels arrive


def _windows(labels: Array, bits: int, size: int) -> Array:
    """Each `size` labels in a row as one number. It is negative if one of them is -1, for a word that failed."""
    count = max(len(labels) - size + 1, 0)
    numbers = np.zeros(count, np.int64)
    for offset in range(size):
        numbers = numbers << bits | labels[offset : offset + count]
    return numbers


@kernel
def longest_chain(values: Array) -> Array:
    """The indices of a longest increasing subsequence, by patience sorting."""
    ends = np.empty(len(values), np.int64)  # ends[k]: the least last value of a chain of k + 1
    end_indices = np.empty(len(values), np.int64)
    previous = np.empty(len(values), np.int64)  # for each value, the index before it in its best chain
    size = 0
    for index, value in enumerate(values):
        k = np.searchsorted(ends[:size], value)
        ends[k] = value
        end_indices[k] = index
        previous[index] = end_indices[k - 1] if k else -1
        size = max(size, k + 1)
    chain = np.empty(size, np.int64)
    for k in range(size - 1, -1, -1):
        chain[k] = end_indices[k] if k == size - 1 else previous[chain[k + 1]]
    return chain


def _anchors(string: Array, labels: Array, bits: int) -> tuple[Array, Array]:
    """The indices in `labels`, and the positions in the string, of the middles of a longest chain of windows."""
    size = math.ceil((len(string).bit_length() + SPARE_BITS) / bits)
    sent = _windows(string, bits, size)
    received = _windows(labels, bits, size)
    order = np.argsort(sent, kind="stable")
    sorted_sent = np.r_[sent[order], 2**62]  # the last is a stop for the search, which no window equals
    nearest = np.searchsorted(sorted_sent, received)
    matching = np.flatnonzero(sorted_sent[nearest] == received)
    positions = order[nearest[matching]]
    chain = longest_chain(positions)
    chain = chain[_trusted(np.r_[0, matching[chain], len(labels)], np.r_[0, positions[chain], len(string)])]
    return matching[chain] + size // 2, positions[chain] + size // 2


def _trusted(indices: Array, positions: Array) -> Array:
    """A mask of the anchors that are not near a long gap. Both arrays also have the two ends of their string.

    In a long damaged stretch, a chance match or a moved letter has no true anchors to contradict it. It bends the
    alignment by up to the gap beside it. So a gap takes in its own length in anchors, on each side.
    """
    steps = np.maximum(np.diff(indices), np.diff(positions))  # step k leads to anchor k
    count = len(steps) - 1
    long = np.flatnonzero(steps >= LONG_GAP)
    starts = np.bincount((long - steps[long]).clip(0), minlength=count + 1)
    stops = np.bincount((long + steps[long]).clip(None, count), minlength=count + 1)
    trusted: Array = np.cumsum(starts - stops)[:count] == 0
    return trusted


@kernel
def best_matches(masks: Array, text: Array) -> tuple[Array, Array]:
    """For each probe of 64 labels, its least edit distance from a stretch of the text, and where the first such ends.

    Bit i of masks[label, probe] says whether that is the probe's label i. This is Myers's bit-vector algorithm (1999):
    `up` and `down` mark where a column of the table of distances rises and falls.
    """
    one = np.uint64(1)
    last = np.uint64(PROBE_LABELS - 1)
    count = masks.shape[1]
    up = np.full(count, ~np.uint64(0))
    down = np.zeros(count, np.uint64)
    distance = np.full(count, PROBE_LABELS)
    least = distance.copy()
    ends = np.zeros(count, np.int64)
    for index, label in enumerate(text):
        for k in range(count):
            equal = masks[label, k] | down[k]
            diagonal = (((equal & up[k]) + up[k]) ^ up[k]) | equal
            rises = down[k] | ~(diagonal | up[k])
            falls = up[k] & diagonal
            distance[k] += np.int64(rises >> last) - np.int64(falls >> last)
            up[k] = (falls << one) | ~(diagonal | (rises << one))
            down[k] = (rises << one) & diagonal
            ends[k] = index + 1 if distance[k] < least[k] else ends[k]
            least[k] = min(least[k], distance[k])
    return least, ends


def _cut(sent: Array, received: Array) -> tuple[int, int]:
    """A position in the middle half of `sent`, and the index in `received` that belongs to it."""
    stops = np.arange(1, PROBES + 1) * len(sent) // (PROBES + 1)  # of the probes
    masks = np.zeros((max(sent.max(), received.max()) + 1, PROBES), np.uint64)
    for i in range(PROBE_LABELS):
        masks[sent[stops - PROBE_LABELS + i], np.arange(PROBES)] |= np.uint64(1 << i)
    distances, ends = best_matches(masks, received)
    found = np.flatnonzero(distances <= MOST_PROBE_EDITS)
    found = found[longest_chain(ends[found])]
    positions = np.r_[0, stops[found], len(sent)]
    indices = np.r_[0, ends[found], len(received)]
    nearest = positions[abs(positions - len(sent) // 2).argmin()]
    # If no probe of the middle half was found, little is left of it, and a rough cut loses little.
    position = np.clip(nearest, len(sent) // 4, 3 * len(sent) // 4)
    return int(position), int(np.interp(position, positions, indices))


def _pieces(sent: Array, received: Array, gaps: list[list[int]]) -> Iterator[list[int]]:
    """The gaps, cut until each is short on one side. A gap is its range of indices, and then its range of positions."""
    for gap in gaps:
        first_index, next_index, first_position, next_position = gap
        if min(next_index - first_index, next_position - first_position) <= LONGEST_ALIGNED:
            yield gap
            continue
        position, index = _cut(sent[first_position:next_position], received[first_index:next_index])
        before = [first_index, first_index + index, first_position, first_position + position]
        after = [first_index + index, next_index, first_position + position, next_position]
        yield from _pieces(sent, received, [before, after])


def reposition(string: Array, labels: Array, bits: int) -> Array:
    """For each position, the index of the received word that belongs there, or -1. A failed word's label is -1."""
    sent = string + 1  # the 1 makes a failed word's -1 a symbol too, which matches nothing
    received = labels + 1
    source = np.full(len(string), -1)

    def align(first_index: int, next_index: int, first_position: int, next_position: int) -> None:
        loose = received[first_index:next_index].tolist()
        empty = sent[first_position:next_position].tolist()
        for block in Levenshtein.opcodes(empty, loose, score_hint=FEW_EDITS).as_matching_blocks():
            start = first_position + block.a
            source[start : start + block.size] = first_index + block.b + np.arange(block.size)

    if Levenshtein.distance(sent.tolist(), received.tolist(), score_cutoff=FEW_EDITS) <= FEW_EDITS:
        align(0, len(labels), 0, len(string))
        return source
    indices, positions = _anchors(string, labels, bits)
    source[positions] = indices
    # Between two anchors lie a few damaged windows. Align those labels exactly.
    gaps = np.c_[
        np.r_[0, indices + 1], np.r_[indices, len(labels)], np.r_[0, positions + 1], np.r_[positions, len(string)]
    ]
    has_both = (gaps[:, 0] < gaps[:, 1]) & (gaps[:, 2] < gaps[:, 3])
    for piece in _pieces(sent, received, gaps[has_both].tolist()):
        align(*piece)
    return source

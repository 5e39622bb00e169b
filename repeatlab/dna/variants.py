"""How well each strand that is one edit away from a given one would explain each read.

One forward and one backward pass give them all, since an edit changes only the step between the two. The channel is
simplified: its laws are those of the given strand, and have no state. Variant 8 t + e edits the strand at letter t.
"""

import math
from typing import Any

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel, tight
from repeatlab._util.simd import LANES, Vector, load, slide_down, slide_up, splat, store, total

from .events import AFTER, CONTEXTS, DELETE, EVENTS, INSERT, MATCH, UNEASY_MATCH, UNKNOWN

EDITS = 8  # e = 0 deletes the letter, 1 to 3 change it by XOR e, and 4 to 7 insert A, C, G or T before it
SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.9, 1.0])  # of a cluster's molecules, that a variant may have
SHARED = np.array([50, 30, 15, 8, 3, 1]) * 1e-4  # a guess: the probability that a cluster has such a variant
_LONGEST_RUN = 3  # of insertions
_STRIDE = 2  # letters between two scalings of a row
_FLOOR = 1e-15  # added to a row, which keeps it clear of slow denormal numbers
_CENTRE = LANES // 2
_OFFSETS = np.arange(LANES, dtype=np.float32) - (_CENTRE - 0.5)
_ONE_HOT = np.eye(1, 2 * LANES, LANES, np.float32)[0]  # from LANES - w on, it marks lane w
_LEAST_EVENT = 1e-6  # as in the search, no error is impossible
_MOST_RATIO = 1e9  # so that a product over 30 reads stays in range


@kernel
def _laws_along(strand: Array, table: Array, places: Array, zones: Array) -> Array:
    """[class, t, event]. Every match counts as MATCH. Beyond the strand, a further letter is sent as the last was."""
    classes = table.shape[1]
    laws = np.empty((classes, len(strand) + 1, EVENTS), np.float32)
    context = 0
    for t in range(-AFTER, len(strand) + 1):
        context = (4 * context + (strand[t + AFTER] if t + AFTER < len(strand) else 0)) % CONTEXTS
        for kind in range(classes if t >= 0 else 0):
            whole = 0.0
            for event in range(EVENTS):
                laws[kind, t, event] = (table[context, kind, event] + _LEAST_EVENT) * places[zones[t], kind, event]
                whole += laws[kind, t, event]
            for event in range(EVENTS):
                laws[kind, t, event] /= whole
            laws[kind, t, MATCH] += laws[kind, t, UNEASY_MATCH]
    laws[:, -1, :INSERT] = laws[:, -2, :INSERT]
    return laws


@tight
def _moved(row: Vector, move: int) -> Vector:
    """The row as seen from lanes that start `move` positions later, which is 1, 0 or -1."""
    return slide_down(row, splat(0)) if move > 0 else slide_up(splat(0), row) if move < 0 else row


@tight
def _received(masks: Array, start: int, letter: int, laws: Array, t: int, event: int) -> Vector:
    """In each lane, the weight of the read's next letter, by one of the four events from `event` on."""
    weights = splat(0)
    for change in range(4):
        mask = load(masks, (letter ^ change) * masks.shape[1] + LANES + start)
        weights = weights + mask * splat(laws[t, event + change])
    return weights


@tight
def _with_insertions(row: Vector, inserting: Any, move: int) -> Vector:
    """The row with runs of insertions added: forwards if `move` is -1, and backwards if it is 1."""
    run = row
    for _ in range(_LONGEST_RUN):
        run = inserting * _moved(run, 1) if move > 0 else _moved(inserting * run, -1)
        row = row + run
    return row


@tight
def _forward(letters: Array, laws: Array, masks: Array, size: int, rows: Array, starts: Array) -> None:
    """rows[t, 0] and rows[t, 1]: before and after the insertions at letter t. Lane w is position starts[t] + w."""
    row = load(_ONE_HOT, LANES - _CENTRE)
    starts[0] = -_CENTRE
    for t in range(len(letters)):
        waiting = _with_insertions(row, _received(masks, starts[t], letters[t], laws, t, INSERT), -1)
        store(rows, 2 * t * LANES, row)
        store(rows, (2 * t + 1) * LANES, waiting)
        row = waiting * _received(masks, starts[t], letters[t], laws, t, MATCH)
        row = row + _moved(waiting, 1) * splat(laws[t, DELETE]) + splat(_FLOOR)
        move = 0
        if t % _STRIDE == 0:
            row = row * splat(1 / total(row))
            offset = total(row * load(_OFFSETS, 0))
            move = 1 if offset > 1 else -1 if offset < -1 else 0
        move = min(move, size - starts[t] - 1)
        row = _moved(row, move)
        starts[t + 1] = starts[t] + 1 + move


@tight
def _backward(letters: Array, laws: Array, masks: Array, size: int, rows: Array, starts: Array, ratios: Array) -> None:
    """ratios[t, e]. They stay as they are if the lanes have lost the read."""
    end = size - starts[len(letters) - 1]
    if not 0 <= end < LANES:
        return
    rest = splat(0)
    for t in range(len(letters) - 1, -1, -1):
        later = _moved(rest, starts[t] + 1 - starts[t + 1])
        rest = later * _received(masks, starts[t], letters[t], laws, t, MATCH)
        deleted = _moved(later, -1) * splat(laws[t, DELETE])
        rest = rest + deleted + splat(_FLOOR) if t < len(letters) - 1 else load(_ONE_HOT, LANES - end)
        rest = _with_insertions(rest, _received(masks, starts[t], letters[t], laws, t, INSERT), 1)
        made, waiting = load(rows, 2 * t * LANES), load(rows, (2 * t + 1) * LANES)
        inverse = 1 / (total(made * rest) + _FLOOR)
        for change in range(4):
            sending = _received(masks, starts[t], letters[t] ^ change, laws, t, MATCH)
            changed = waiting * (sending * later + deleted) if change else made * _moved(later, -1)
            added = waiting * (sending * _moved(rest, 1) + rest * splat(laws[t, DELETE]))
            ratios[t, change] = min(total(changed) * inverse, _MOST_RATIO)
            ratios[t, 4 + (letters[t] ^ change)] = min(total(added) * inverse, _MOST_RATIO)
        if t % _STRIDE == 0:
            rest = rest * splat(1 / total(rest))


@kernel
def read_ratios(
    strand: Array, table: Array, places: Array, zones: Array, reads: Array, ends: Array, memberships: Array
) -> Array:
    """[k, variant]: read k's likelihood under the variant, over that under the strand. A stray's are all 1."""
    laws = _laws_along(strand, table, places, zones)
    letters = np.append(strand, np.uint8(0))
    ratios = np.ones((len(ends), len(letters), EDITS), np.float32)
    rows = np.empty((len(letters), 2, LANES), np.float32)
    starts = np.empty(len(letters) + 1, np.int64)
    for k in range(len(ends)):
        read = reads[(ends[k - 1] if k else 0) : ends[k]]
        masks = np.zeros((4, len(read) + 3 * LANES), np.float32)  # as in search.py
        for a in range(4):
            for j in range(len(read)):
                masks[a, LANES + j] = 4 * (read[j] == a) + (read[j] == UNKNOWN)
        if memberships[k].sum() > 0.5:
            its_laws = laws[memberships[k].argmax()]
            _forward(letters, its_laws, masks, len(read), rows, starts)
            _backward(letters, its_laws, masks, len(read), rows, starts, ratios[k])
    ratios[:, -1, :4] = 0  # beyond the strand there is nothing to delete or change
    return ratios.reshape(len(ends), -1)


@kernel
def log_error(change: int, length: int) -> float:
    """The probability that a shared error is one given edit, which makes the strand so much longer.

    Deletions, substitutions and insertions have a third each, and a gap of g letters has 1 / (g (g + 1)) of its third.
    """
    if change == 0:
        return -math.log(3 * 3 * length)
    return -math.log(3 * length * abs(change) * (abs(change) + 1)) - max(change, 0) * math.log(4)


@kernel
def mixtures(ratios: Array, strand: Array) -> tuple[Array, float, float, int]:
    """The likelihood of all the reads if a variant has each of SHARES, over that if there is none.

    Returns `Case.shared`; the sums over the shorter and over the longer strands, if they have all the reads; and the
    likeliest variant at a share of a half.
    """
    length = len(strand)
    mixed = np.ones((len(SHARES), ratios.shape[1]))
    for k in range(len(ratios)):
        for i, share in enumerate(SHARES):
            for variant in range(ratios.shape[1]):
                mixed[i, variant] *= 1 - share + share * ratios[k, variant]
    by_edit = np.full((len(SHARES), EDITS), 1e-300)
    shorter = longer = 0.0
    for t in range(length + 1):
        for i in range(len(SHARES)):
            for edit in range(EDITS):
                by_edit[i, edit] += mixed[i, EDITS * t + edit]
        before = strand[t - 1] if t else UNKNOWN  # within a run, every place gives the same strand
        shorter += mixed[-1, EDITS * t] if t < length and strand[t] != before else 0
        for letter in range(4):
            longer += mixed[-1, EDITS * t + 4 + letter] if letter != before else 0
    deleted, changed = by_edit[:, 0], by_edit[:, 1:4].sum(1) * math.exp(log_error(0, length))
    inserted = by_edit[:, 4:].sum(1) * math.exp(log_error(1, length))
    shared = np.empty((2, len(SHARES)))
    shared[0] = deleted * math.exp(log_error(-1, length)) + changed + inserted
    shared[1, :-1] = changed[-2::-1]
    shared[1, -1] = 1 / 3
    return np.log(shared), shorter, longer, mixed[len(SHARES) // 2 - 1].argmax()

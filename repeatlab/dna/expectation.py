"""The forward-backward algorithm for one strand and one read: the likelihood, and the expected count of each event.

alpha[t, j, s] is the probability that the letters before t, and any insertions before letter t, became the first j
letters of the read, and left the state s. Each received letter is weighted by 4, so that a likelihood is a ratio to
that of uniform letters. A row keeps only the positions that are not negligible, so the time is linear in the length.
"""

import math
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel, lean, tight

from .events import (
    CALM,
    DELETE,
    DELETED,
    EVENTS,
    INSERT,
    INSERTED,
    MATCH,
    STATES,
    SUBSTITUTED,
    UNEASY,
    UNEASY_MATCH,
    UNKNOWN,
)

WIDTH = 40  # a limit: the positions in one row
_LEAST_SHARE = 0.005  # a class that explains less of a read adds nothing to the counts


class Trellis(NamedTuple):
    """The forward pass of one read. Column c of row t is the read's position starts[t] + c."""

    alpha: Array  # [t, c, state]
    starts: Array
    widths: Array
    scales: Array  # row t + 1 was divided by scales[t]


@kernel
def _empty_trellis(rows: int) -> Trellis:
    alpha = np.zeros((rows + 1, WIDTH + 1, STATES))
    return Trellis(alpha, np.zeros(rows + 1, np.int64), np.zeros(rows + 1, np.int64), np.zeros(rows))


@tight
def _chances(law: Array, state: int, letter: int, received: int) -> tuple[float, float, float, float]:
    """The weights with which this letter is received by a match, an uneasy match, a substitution and an insertion."""
    if received == UNKNOWN:  # it may be any of the four
        substitution = law[state, 1] + law[state, 2] + law[state, 3]
        insertion = law[state, INSERT] + law[state, INSERT + 1] + law[state, INSERT + 2] + law[state, INSERT + 3]
        return law[state, MATCH], law[state, UNEASY_MATCH], substitution, insertion
    change = letter ^ received
    insertion = 4 * law[state, INSERT + change]
    if change:
        return 0.0, 0.0, 4 * law[state, change], insertion
    return 4 * law[state, MATCH], 4 * law[state, UNEASY_MATCH], 0.0, insertion


@tight
def _mass(cells: Array, column: int) -> float:
    mass = 0.0
    for state in range(STATES):
        mass += cells[column, state]
    return mass


@lean
def _forward(letters: Array, laws: Array, read: Array, negligible: float, trellis: Trellis, following: Array) -> float:
    """Fill the trellis, and return the log-likelihood. laws[t] is the law at letter t, and the last is beyond them."""
    alpha, starts, widths, scales = trellis
    alpha[0] = 0
    alpha[0, 0, CALM] = 1
    starts[0] = 0
    widths[0] = 1
    log_likelihood = 0.0
    for t in range(len(laws)):
        law = laws[t]
        is_last = t == len(laws) - 1
        following[0] = 0
        total = 0.0
        c = 0
        while c < widths[t]:
            j = starts[t] + c
            deleted = calm = uneasy = substituted = inserted = 0.0
            for state in range(STATES):
                mass = alpha[t, c, state]
                deleted += mass * law[state, DELETE]
                if j < len(read):
                    match, uneasy_match, substitution, insertion = _chances(law, state, letters[t], read[j])
                    calm += mass * match
                    uneasy += mass * uneasy_match
                    substituted += mass * substitution
                    inserted += mass * insertion
            following[c, DELETED] = deleted
            following[c + 1, CALM] = calm
            following[c + 1, UNEASY] = uneasy
            following[c + 1, SUBSTITUTED] = substituted
            following[c + 1, DELETED] = 0
            total += deleted + calm + uneasy + substituted
            c += 1
            if c == widths[t] and c < WIDTH and inserted > (0 if is_last else negligible):  # the row grows
                alpha[t, c] = 0
                widths[t] += 1
            alpha[t, c, INSERTED] = inserted
        if is_last:  # only the paths that made the whole read count
            end = len(read) - starts[t]
            total = following[end, DELETED] if 0 <= end < widths[t] else 0.0
        if total == 0:
            return -np.inf
        scales[t] = total
        log_likelihood += math.log(total)
        unscale = 1 / total
        first = 0
        last = min(widths[t], WIDTH - 1, len(read) - starts[t])
        while first < last and _mass(following, first) < negligible * total:
            first += 1
        while last > first and _mass(following, last) < negligible * total:
            last -= 1
        starts[t + 1] = starts[t] + first
        widths[t + 1] = last + 1 - first
        for c in range(last + 1 - first):
            for state in range(STATES):
                alpha[t + 1, c, state] = following[first + c, state] * unscale
    return log_likelihood


@lean
def _backward(
    letters: Array, laws: Array, read: Array, trellis: Trellis, share: float, counts: Array, rows: Array
) -> None:
    """Add `share` times the expected count of each event to counts[t, state, event]."""
    alpha, starts, widths, scales = trellis
    beta, later = rows[0], rows[1]  # rows t and t + 1 of beta. Both are 0 outside their rows' positions
    later[len(read), DELETED] = share
    later_range = (len(read), len(read) + 1)
    for t in range(len(laws) - 1, -1, -1):
        law = laws[t]
        unscale = 1 / scales[t]
        for c in range(widths[t] - 1, -1, -1):
            j = starts[t] + c
            received = read[j] if j < len(read) else UNKNOWN  # past the end, all that follows is 0
            for state in range(STATES):
                mass = alpha[t, c, state]
                if mass == 0:  # the forward pass dropped the paths through here, so they must not count backward
                    continue
                match, uneasy_match, substitution, insertion = _chances(law, state, letters[t], received)
                deletion = law[state, DELETE] * later[j, DELETED] * unscale
                match *= later[j + 1, CALM] * unscale
                uneasy_match *= later[j + 1, UNEASY] * unscale
                substitution *= later[j + 1, SUBSTITUTED] * unscale
                insertion *= beta[j + 1, INSERTED]
                beta[j, state] = deletion + match + uneasy_match + substitution + insertion
                counts[t, state, DELETE] += mass * deletion
                if received != UNKNOWN:  # an N says nothing about which letters are confused
                    change = letters[t] ^ received
                    counts[t, state, MATCH] += mass * match
                    counts[t, state, UNEASY_MATCH] += mass * uneasy_match
                    counts[t, state, change] += mass * substitution
                    counts[t, state, INSERT + change] += mass * insertion
        later[later_range[0] : later_range[1]] = 0
        later_range = (starts[t], starts[t] + widths[t])
        beta, later = later, beta


@kernel
def expected_events(
    strand: Array, laws: Array, shares: Array, reads: Array, ends: Array, stray: float, negligible: float, count: bool
) -> tuple[Array, Array, Array]:
    """For one cluster: counts[class, t, state, event]; each read's classes, given it; and its log-likelihood.

    laws[class, t, state, event] is the strand's channel. The reads are joined, and `ends` says where each one ends.
    A read is of no class, but a stray of uniform letters, with the weight `stray`. Unless `count`, the counts are 0.
    """
    classes = len(shares)
    letters = np.append(strand, np.uint8(0))
    trellises = [_empty_trellis(len(letters)) for _ in range(classes)]
    counts = np.zeros((classes, len(letters), STATES, EVENTS))
    memberships = np.zeros((len(ends), classes))
    log_likelihoods = np.zeros(len(ends))
    following = np.zeros((WIDTH + 1, STATES))
    for k in range(len(ends)):
        read = reads[(ends[k - 1] if k else 0) : ends[k]]
        logs = np.log(np.append(shares, stray))
        for kind in range(classes):
            logs[kind] += _forward(letters, laws[kind], read, negligible, trellises[kind], following)
        if logs.max() == -np.inf:
            log_likelihoods[k] = -np.inf
            continue
        weights = np.exp(logs - logs.max())
        log_likelihoods[k] = logs.max() + math.log(weights.sum())
        memberships[k] = weights[:classes] / weights.sum()
        for kind in range(classes):
            if count and memberships[k, kind] > _LEAST_SHARE:
                rows = np.zeros((2, len(read) + 2, STATES))
                _backward(letters, laws[kind], read, trellises[kind], memberships[k, kind], counts[kind], rows)
    return counts, memberships, log_likelihoods


@lean
def add_rows(totals: Array, places: Array, rows: Array) -> None:
    """totals[places[t], class] += rows[class, t], where places may repeat. `numpy.add.at` is far slower."""
    for t in range(len(places)):
        for kind in range(len(rows)):
            for state in range(STATES):
                for event in range(EVENTS):
                    totals[places[t], kind, state, event] += rows[kind, t, state, event]

"""The tree code's compiled encoder, and its decoder: beam search. tests/plain/tree.py has it in plain NumPy.

The decoder keeps the likeliest beginnings of the message. Each such path has its own row of the forward algorithm,
alpha(t, j) = P(its t bits became y[:j]) / Q(y[:j]), where Q is the distribution of the output of a random codeword.
Its score is the sum over j of alpha(t, j) P(the other bits become the other len(y) - j).

Rows are worked on in vectors of LANES cells, as in trellis/forward_backward.py.
"""

import math
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab._util.jit import lean, tight
from repeatlab._util.simd import LANES, load, pick, splat, store, total

F = np.float32
U = np.uint64  # an index of this type saves numba a test for negative ones
HALF = 2**15  # probabilities are in units of 2^-16
_MIXERS = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9  # odd numbers borrowed from SplitMix64. Saved codes depend on them
_SPARE_OCTAVES = 8  # a path is dropped at 2^-8 / beam^2 of the best score
_RANKS_PER_OCTAVE = 8
_RANK_SHIFT = 20  # it leaves a float's exponent and its next 3 bits, which count eighths of an octave
# Floors and ceilings, which keep products within a float's range and clear of slow denormals.
_MOST_MATCH = 1e12
_LEAST_AHEAD = 1e-18
_LEAST_CELL = 1e-22
_MOST_SCORE = 1e30

Ends = tuple[Array, Array]


class Band(NamedTuple):
    """One received word. Row t of the trellis spans the received positions starts[t] to starts[t] + width - 1."""

    starts: Array  # these index `matches`, whose position 0 lies before the word
    matches: Array  # [bit, r, j]: P(the bit becomes the r received bits that end at j) / Q(those), for r < `terms`
    ahead: Array  # [t, c]: the probability that the bits after t make up the rest of the received length
    first: Array  # row 0: the weight of each column as the start of the word


@tight
def child(state: int, bit: int, change: int) -> np.uint64:
    """The state after this message bit. Its lowest bit is the channel bit, and its highest 16 are the next draw."""
    draw = ((U(state) >> U(48)) + U(bit * HALF)) & U(0xFFFF)  # the two children's draws lie half a turn apart
    changes = U(draw < U(change))
    channel_bit = (U(state) ^ changes) & U(1)
    mixed = (U(state) + U(bit) * U(2) + U(2)) * U(_MIXERS[0])  # + 2 or + 4, so that no state is its own child
    mixed = (mixed ^ (mixed >> U(29))) * U(_MIXERS[1])
    mixed = mixed ^ (mixed >> U(32))
    return mixed & ~U(1) | channel_bit


@lean
def follow_path(payload: Bits, carries: Array, state: int, change: int, word: Bits) -> None:
    """Fill `word` with the channel bits along the payload's path, from this root."""
    used = 0
    for t in range(len(word)):
        bit = np.int64(payload[used]) if carries[t] else 0
        used += carries[t]
        state = child(state, bit, change)
        word[t] = state & U(1)


@lean
def _fill_matches(matches: Array, y: Bits, inverse_q: Array, steps: Array, weights: Array, pad: int) -> None:
    """Fill `Band.matches`, by running the channel's automaton from each position."""
    terms = matches.shape[1]
    for j in range(len(y) + 1):
        node = 0
        scale = 1.0
        for r in range(terms):
            matches[0, r, pad + j + r] = weights[node, 0] * scale
            matches[1, r, pad + j + r] = weights[node, 1] * scale
            if j + r == len(y) or steps[node, y[j + r]] == 0:
                break
            node = steps[node, y[j + r]]
            scale = min(scale * inverse_q[j + r], _MOST_MATCH)


@lean
def _fill_ahead(ahead: Array, starts: Array, lengths: Array) -> None:
    """Fill `Band.ahead` backward from its last row. It looks at lengths only, since the later bits are unknown."""
    width = ahead.shape[1]
    for t in range(len(ahead) - 2, -1, -1):
        for r in range(len(lengths)):
            shift = starts[t] + r - starts[t + 1]
            probability = F(lengths[r])
            row = ahead[t, max(0, -shift) :]
            following = ahead[t + 1, max(0, shift) :]
            for c in range(width - abs(shift)):
                row[c] += probability * following[c]
        for c in range(width):
            ahead[t, c] = ahead[t, c] if ahead[t, c] > _LEAST_AHEAD else 0


def band_around(
    y: Bits, inverse_q: Array, steps: Array, weights: Array, lengths: Array, n: int, width: int, ends: Ends
) -> Band:
    """The band for a word of n bits. `steps` and `weights` are the channel's automaton.

    lengths[r] is the probability of r output bits. ends[0][j] and ends[1][j] weigh j bits at the start and at the end
    of y that are not the word's.
    """
    before, after = ends
    pad = width
    most_foreign = max(len(before), len(after)) - 1
    span = min(max(len(y) - most_foreign, 0), n * (len(lengths) - 1))  # the straight path covers this many bits
    straight = (len(y) - span) // 2 + np.arange(n + 1) * span // n
    starts = pad + straight - width // 2
    first = np.zeros(width, F)
    first[pad - starts[0] :][: len(before)] = before
    ahead = np.zeros((n + 1, width), F)
    ahead[n, pad + len(y) - starts[n] :: -1][: len(after)] = after
    _fill_ahead(ahead, starts, lengths)
    matches = np.zeros((2, len(lengths), len(y) + 2 * pad + 1), F)
    _fill_matches(matches, y, inverse_q, steps, weights, pad)
    return Band(starts, matches, ahead, first)


@tight
def _weigh(band: Band, t: int, scale: float, local: Array) -> None:
    """local[bit, r, c]: the matches for row t + 1, scaled, and zero where no end of the word can be reached."""
    terms = band.matches.shape[1]
    width = band.ahead.shape[1]
    for row in range(2 * terms):
        source = band.matches[row // terms, row % terms]
        for c in range(0, width, LANES):
            value = load(source, band.starts[t + 1] + c) * splat(scale)
            store(local, row * width + c, pick(load(band.ahead[t + 1], c), splat(0), value, splat(0)))


@tight
def _extend(rows: Array, old: int, new: int, local: Array, at: int, terms: int, ahead: Array) -> np.float32:
    """Write a path's next row at rows[new], from the one whose same column is at rows[old]. Returns its score.

    The matches of its channel bit start at local[at].
    """
    width = len(ahead)
    score = splat(0)
    for c in range(0, width, LANES):
        value = load(rows, old + c) * load(local, at + c)
        for r in range(1, terms):
            value = value + load(rows, old + c - r) * load(local, at + r * width + c)
        value = pick(value, splat(_LEAST_CELL), value, splat(0))
        store(rows, new + c, value)
        score = score + value * load(ahead, c)
    return F(total(score))


@tight
def _largest(values: Array) -> np.float32:
    """Of floats that are not negative. Their bits have the same order, and whole numbers are compared in vectors."""
    largest = np.int32(0)
    for i in range(len(values)):
        largest = max(largest, F(values[i]).view(np.int32))
    return np.int32(largest).view(F)


@tight
def _select(scores: Array, best: float, beam: int, kept: Array, ranks: Array, histogram: Array) -> int:
    """Put the indices of about the best `beam` scores into `kept`, and return their number.

    Sorting would be slow. Instead a score's rank is its distance from the best in eighths of an octave, which its
    leading bits give. The last rank of the histogram takes all that are hopeless.
    """
    top = F(best).view(np.int32) >> _RANK_SHIFT
    histogram[:] = 0
    for i in range(len(scores)):
        ranks[i] = min(top - (F(scores[i]).view(np.int32) >> _RANK_SHIFT), len(histogram) - 1)
        histogram[U(ranks[i])] += 1
    cutoff = 0  # all better ranks are kept, and `room` paths of this one
    room = beam
    while cutoff < len(histogram) - 2 and histogram[cutoff] < room:
        room -= histogram[cutoff]
        cutoff += 1
    count = 0
    for i in range(len(scores)):  # without a branch: an entry is overwritten unless it is kept
        at_cutoff = ranks[i] == cutoff
        room -= at_cutoff
        kept[count] = i
        count += (ranks[i] < cutoff) | (at_cutoff & (room >= 0))
    return count


@tight
def _dropped(scores: Array, kept: Array) -> float:
    """The sum of the scores that are not kept."""
    everything = remaining = 0.0
    for i in range(len(scores)):
        everything += scores[i]
    for i in range(len(kept)):
        remaining += scores[U(kept[i])]
    return max(everything - remaining, 0.0)


@tight
def _log2_sum(a: float, b: float) -> float:
    return max(a, b) + math.log2(1 + 2 ** -abs(a - b))


class _Room(NamedTuple):
    """For two generations of paths, of 2 * beam slots each. A slot has a row and a state.

    A row is `terms` zeros, `width` cells and one zero, so that a shifted row is read with no test of its ends.
    """

    rows: Array
    states: Array
    scores: Array  # of the new generation
    ranks: Array  # and `_select`'s two arrays
    histogram: Array
    kept: Array  # the old generation's paths that are still in the beam
    history: Array  # [branching]: `kept` after it. An entry is twice its parent's index, plus its bit
    local: Array  # from `_weigh`


def search(band: Band, carries: Array, root: np.uint64, change: int, beam: int) -> tuple[Bits | None, float]:
    """The payload of the likeliest path that the beam keeps to the end, or None if none is left; and its doubt.

    The doubt is log2 of the odds that the message lies behind a dropped path, and not at the end of this one. A score
    is the mean likelihood of the messages behind its path, if their words are random, so they need no further search.
    """
    terms = band.matches.shape[1]
    width = len(band.first)
    payload = np.empty(np.count_nonzero(carries), np.uint8)
    room = _Room(
        rows=np.zeros((4 * beam + 1) * (width + terms + 1), F),
        states=np.empty(4 * beam, U),
        scores=np.empty(2 * beam, F),
        ranks=np.empty(2 * beam, np.int32),
        histogram=np.empty(int(2 * math.log2(beam) + _SPARE_OCTAVES) * _RANKS_PER_OCTAVE, np.int64),
        kept=np.zeros(beam + 1, np.int32),
        history=np.empty((len(payload), beam), np.int32),
        local=np.empty(2 * terms * width, F),
    )
    room.rows[terms : terms + width] = band.first
    room.states[0] = root
    doubt = _search(band, carries, change, room, payload)
    return (payload if doubt < math.inf else None), doubt


@lean
def _search(band: Band, carries: Array, change: int, room: _Room, payload: Bits) -> float:
    """Fill in the payload, and return its doubt, which is infinite if no path is left."""
    rows, states, scores, ranks, histogram, kept, history, local = room
    terms = band.matches.shape[1]
    width = len(band.first)
    stride = width + terms + 1
    beam = history.shape[1]
    old, new = 0, 2 * beam  # the first slots of the two generations
    count = 1
    branchings = 0
    scale = F(1)
    log_unit = 0.0  # log2 of the probability that a score of 1 stands for, up to a constant
    log_dropped = -1e300
    for t in range(len(carries)):
        log_unit -= math.log2(scale) + carries[t]  # a branching halves the prior
        _weigh(band, t, scale, local)
        shift = band.starts[t + 1] - band.starts[t]
        ahead = band.ahead[t + 1]
        children = 1 + carries[t]
        for p in range(count):
            parent = old + kept[p]
            parent_row = parent * stride + terms + shift
            for bit in range(children):
                made = p * children + bit
                state = states[U(new + made)] = child(states[U(parent)], bit, change)
                matches_at = np.int64(state & U(1)) * terms * width
                row = (new + made) * stride + terms
                scores[U(made)] = _extend(rows, parent_row, row, local, matches_at, terms, ahead)
        made_scores = scores[: count * children]
        best = _largest(made_scores)
        if not F(0) < best < F(_MOST_SCORE):
            return np.inf
        if carries[t]:
            count = _select(made_scores, best, beam, kept, ranks, histogram)
            dropped = _dropped(made_scores, kept[:count])
            log_dropped = _log2_sum(log_dropped, math.log2(dropped + 1e-300) + log_unit)
            for p in range(count):
                history[branchings, p] = kept[p]
            branchings += 1
        else:
            for p in range(count):
                kept[p] = p
        old, new = new, old
        scale = _largest(ahead) / best  # this keeps the best path's cells near 1, however small `ahead` is

    path = 0
    for p in range(count):
        path = p if scores[kept[p]] > scores[kept[path]] else path
    doubt = log_dropped - (math.log2(scores[kept[path]]) + log_unit)
    for i in range(len(payload) - 1, -1, -1):
        payload[i] = history[i, path] & 1
        path = history[i, path] >> 1
    return float(doubt)

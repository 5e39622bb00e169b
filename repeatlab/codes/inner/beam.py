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
from repeatlab._util.jit import kernel, tight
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


@kernel
def follow_path(payload: Bits, carries: Array, state: int, change: int) -> Bits:
    """The channel bits along the payload's path, from this root."""
    word = np.empty(len(carries), np.uint8)
    used = 0
    for t in range(len(word)):
        bit = np.int64(payload[used]) if carries[t] else 0
        used += carries[t]
        state = child(state, bit, change)
        word[t] = state & U(1)
    return word


@kernel
def _matches(y: Bits, inverse_q: Array, steps: Array, weights: Array, terms: int, pad: int) -> Array:
    """`Band.matches`, by running the channel's automaton from each position."""
    matches = np.zeros((2, terms, len(y) + 2 * pad + 1), F)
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
    return matches


@kernel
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


@kernel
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
    for foreign in range(len(before)):
        first[pad + foreign - starts[0]] = before[foreign]
    ahead = np.zeros((n + 1, width), F)
    for foreign in range(len(after)):
        ahead[n, pad + len(y) - foreign - starts[n]] = after[foreign]
    _fill_ahead(ahead, starts, lengths)
    return Band(starts, _matches(y, inverse_q, steps, weights, len(lengths), pad), ahead, first)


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
def _select(scores: Array, beam: int, kept: Array, ranks: Array, histogram: Array) -> int:
    """Put the indices of about the best `beam` scores into `kept`, and return their number.

    Sorting would be slow. Instead a score's rank is its distance from the best in eighths of an octave, which its
    leading bits give. The last rank of the histogram takes all that are hopeless.
    """
    leading = scores.view(np.int32)
    best = np.int32(0)
    for i in range(len(scores)):
        best = max(best, leading[i])
    histogram[:] = 0
    for i in range(len(scores)):
        ranks[i] = min((best >> _RANK_SHIFT) - (leading[i] >> _RANK_SHIFT), len(histogram) - 1)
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


@kernel
def _trace_back(history: Array, history_starts: Array, path: int) -> Bits:
    """The payload of the last branching's path of this index. An entry is twice its parent's index, plus its bit."""
    payload = np.empty(len(history_starts) - 1, np.uint8)
    for i in range(len(payload) - 1, -1, -1):
        entry = history[history_starts[i] + path]
        payload[i] = entry & 1
        path = entry >> 1
    return payload


@kernel
def search(band: Band, carries: Array, root: int, change: int, beam: int) -> tuple[Bits, float]:
    """The payload of the likeliest path that the beam keeps to the end, or an empty one if none is left; and its doubt.

    The doubt is log2 of the odds that the message lies behind a dropped path, and not at the end of this one. A score
    is the mean likelihood of the messages behind its path, if their words are random, so they need no further search.
    """
    terms = band.matches.shape[1]
    width = band.ahead.shape[1]
    # There are slots for two generations of paths, from `old` and from `new`. Each has a state and a row.
    generation = 2 * beam
    old, new = 0, generation
    # A slot's row is `terms` zeros, `width` cells and one zero, so that a shifted row is read with no test of its ends.
    stride = width + terms + 1
    rows = np.zeros((2 * generation + 1) * stride, F)
    rows[terms : terms + width] = band.first
    states = np.empty(2 * generation, U)
    states[0] = root
    scores = np.empty(generation, F)
    kept = np.zeros(beam + 1, np.int32)  # the old generation's paths that are still in the beam
    count = 1
    history = np.empty(carries.sum() * beam, np.int32)  # `kept`, after each branching
    history_starts = np.zeros(carries.sum() + 1, np.int64)
    branchings = 0
    local = np.empty(2 * terms * width, F)
    ranks = np.empty(generation, np.int32)
    histogram = np.empty(int(2 * math.log2(beam) + _SPARE_OCTAVES) * _RANKS_PER_OCTAVE, np.int64)
    scale = F(1)
    log_unit = 0.0  # log2 of the probability that a score of 1 stands for, up to a constant
    log_dropped = -np.inf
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
        best = scores[: count * children].max()
        if not F(0) < best < F(_MOST_SCORE):
            return np.empty(0, np.uint8), np.inf
        if carries[t]:
            made_paths = 2 * count
            count = _select(scores[:made_paths], beam, kept, ranks, histogram)
            dropped = _dropped(scores[:made_paths], kept[:count])
            log_dropped = np.logaddexp2(log_dropped, math.log2(dropped + 1e-300) + log_unit)
            start = history_starts[branchings]
            history[start : start + count] = kept[:count]
            branchings += 1
            history_starts[branchings] = start + count
        else:
            for p in range(count):
                kept[p] = p
        old, new = new, old
        scale = ahead.max() / best  # this keeps the best path's cells near 1, however small `ahead` is
    finals = scores[kept[:count]]
    doubt = log_dropped - (math.log2(finals.max()) + log_unit)
    return _trace_back(history, history_starts, finals.argmax()), doubt

"""The likeliest strand behind several reads, by beam search over its prefixes.

Given the strand, the reads are independent. So a prefix needs one row of the forward algorithm for each read and class,
and the cost is linear in the reads. A row is one vector: lane w of read k is its position starts[k] + w. The lanes move
one position with each letter, so a match stays in its lane, a deletion goes down one, and an insertion goes up one.
Each received letter is weighted by 4, as in expectation.py.

An event depends on AFTER later letters, so the rows lag that far behind the prefix. To rank the prefix's children, a
rough channel, with no context or state, carries each row over the letters in between.

Use no comprehension in a kernel here: with one, numba drops writes to a named tuple's arrays as dead code.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel, tight
from repeatlab._util.simd import LANES, Vector, load, slide_down, slide_up, splat, store, total

from .beam import Checks, Effort, Found, Model
from .events import (
    AFTER,
    CALM,
    CONTEXTS,
    DELETE,
    DELETED,
    EVENTS,
    INSERT,
    INSERTED,
    MATCH,
    MIDDLE,
    STATES,
    SUBSTITUTED,
    UNEASY,
    UNEASY_MATCH,
    UNKNOWN,
)

F = np.float32
U = np.uint64
Four = tuple[Vector, Vector, Vector, Vector]
_LAW = STATES * EVENTS  # numbers in the law of one class
_ROW = INSERTED * LANES  # numbers in a row: a vector for each state but the last, which no letter ends in
_CENTRE = LANES // 2
_OFF_CENTRE = 1.5  # lanes by which the best prefix may stray from the centre, before the lanes move after it
_PAD = 2 * LANES  # empty positions at each end of a read
_FLOOR = 1e-15  # added to a row, which keeps it clear of slow denormal numbers
_LEAST_SCORE = 1e-290  # so that some prefix is kept, even where many reads rule them all out
_IS_EVENT = (np.arange(LANES) < EVENTS).astype(F)
_MIXERS = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9  # odd numbers borrowed from SplitMix64. Saved codes depend on them


class Reads(NamedTuple):
    """A cluster's reads, and where their lanes lie."""

    masks: Array  # [k, a, _PAD + j]: 4 if letter j of read k is a, 1 if it is N, and otherwise 0
    rough: Array  # [k, a, _PAD + j]: the weight with which the rough channel sends a as that letter
    sizes: Array
    starts: Array
    endings: Array  # [k, a, lane]: the weight of going on from there with the letter a, to the end of the read
    strays: Array  # [k]: the factor that puts a stray's weight on the scale of `endings`


class Prefixes(NamedTuple):
    """One generation of prefixes."""

    rows: Array  # [prefix, k, class, state, lane], flat
    sums: Array  # [prefix, k, lane], flat: the rows, summed over classes and states
    strays: Array  # [prefix, k]: on the scale of the rows, the weight of read k being a stray
    scales: Array  # [prefix, k]: what makes that and the rows sum to 1
    weights: Array  # the product of all that has been scaled away
    crowds: Array  # the likelihood of the prefix and of all that merged into it, over its own
    letters: Array  # the latest 32, two bits each, with the last lowest
    hashes: Array
    drifts: Array  # the mean lane, over all reads, in halves


@tight
def hashed(state: np.uint64, letter: int) -> np.uint64:
    """The tree code's hash of a prefix, from that of its parent."""
    mixed = (U(state) + U(letter + 1)) * U(_MIXERS[0])
    mixed = (mixed ^ (mixed >> U(29))) * U(_MIXERS[1])
    return mixed ^ (mixed >> U(32))


@tight
def _checked(state: np.uint64, checks: Checks, t: int) -> tuple[int, int]:
    """The first letter that may follow at position t, and how many may."""
    count = 4 >> checks.bits[t]
    wanted = np.int64(U(state) >> U(62)) ^ checks.offsets[t]
    return wanted & -count, count


@kernel
def follow_checks(values: Array, checks: Checks) -> Array:
    """The codeword whose letters have the free, lower bits of these."""
    strand = np.empty(len(values), np.uint8)
    state = U(0)
    for t in range(len(values)):
        first, count = _checked(state, checks, t)
        strand[t] = first + values[t] % count
        state = hashed(state, np.int64(strand[t]))
    return strand


@kernel
def offsets_through(strand: Array) -> Array:
    """The offsets that make this strand a codeword, whichever of its bits are checks."""
    offsets = np.empty(len(strand), np.int64)
    state = U(0)
    for t in range(len(strand)):
        offsets[t] = np.int64(state >> U(62)) ^ np.int64(strand[t])
        state = hashed(state, np.int64(strand[t]))
    return offsets


@kernel
def _prepared(letters: Array, ends: Array, rough: Array) -> Reads:
    """The reads that are joined in `letters`."""
    sizes = ends - np.append(0, ends[:-1])
    masks = np.zeros((len(ends), 4, sizes.max() + 2 * _PAD), F)
    sent = np.zeros_like(masks)
    for k in range(len(ends)):
        for j in range(sizes[k]):
            received = letters[ends[k] - sizes[k] + j]
            for a in range(4):
                masks[k, a, _PAD + j] = 1 if received == UNKNOWN else 4 * (received == a)
                sent[k, a, _PAD + j] = 4 * rough[1] + masks[k, a, _PAD + j] * (rough[0] - rough[1])
    starts = np.full(len(ends), -_CENTRE)
    return Reads(masks, sent, sizes, starts, np.zeros((len(ends), 4, LANES), F), np.zeros(len(ends)))


@kernel
def _generation(beam: int, model: Model, leanings: Array) -> Prefixes:
    """Room for `beam` prefixes. The first have the empty prefix's rows, as all do until a letter has its context."""
    reads, classes = leanings.shape
    rows = np.empty(beam * reads * classes * _ROW, F)
    sums = np.empty(beam * reads * LANES, F)
    planted = min(beam, 4**AFTER) * reads
    rows[: planted * classes * _ROW] = 0
    sums[: planted * LANES] = 0
    for row in range(planted):
        sums[row * LANES + _CENTRE] = 1
        for kind in range(classes):
            share = model.shares[kind] * leanings[row % reads, kind]
            rows[(row * classes + kind) * _ROW + CALM * LANES + _CENTRE] = share
    return Prefixes(
        rows,
        sums,
        strays=np.full((beam, reads), model.stray),
        scales=np.ones((beam, reads), F),
        weights=np.ones(beam),
        crowds=np.ones(beam),
        letters=np.zeros(beam, U),
        hashes=np.zeros(beam, U),
        drifts=np.zeros(beam, np.int64),
    )


@tight
def _up(row: Vector) -> Vector:
    return slide_up(splat(0), row)


@tight
def _down(row: Vector) -> Vector:
    return slide_down(row, splat(0))


@tight
def _mass(states: Four, law: Array, at: int) -> Vector:
    """The mass that meets one event, from the states that a row stores. law[at] is its probability in the first."""
    mass = states[CALM] * splat(law[U(at + CALM * EVENTS)])
    mass = mass + states[UNEASY] * splat(law[U(at + UNEASY * EVENTS)])
    mass = mass + states[SUBSTITUTED] * splat(law[U(at + SUBSTITUTED * EVENTS)])
    return mass + states[DELETED] * splat(law[U(at + DELETED * EVENTS)])


@tight
def _all_mass(states: Four, inserted: Vector, law: Array, at: int) -> Vector:
    """`_mass`, with that which comes from an insertion."""
    return _mass(states, law, at) + inserted * splat(law[U(at + INSERTED * EVENTS)])


@tight
def _insertions(states: Four, masks: Four, law: Array, at: int) -> Vector:
    """The mass that has just inserted a letter. Runs of up to 8 are summed in three doublings."""
    opening = splat(0)
    extending = splat(0)
    for change in range(4):
        opening = opening + masks[change] * _mass(states, law, at + INSERT + change)
        extending = extending + masks[change] * splat(law[U(at + INSERTED * EVENTS + INSERT + change)])
    opening = opening + extending * _up(opening)
    extending = extending * _up(extending)
    opening = opening + extending * _up(_up(opening))
    extending = extending * _up(_up(extending))
    opening = opening + extending * _up(_up(_up(_up(opening))))
    return _up(opening)


@tight
def _advance_row(
    rows: Array, old: int, out: Array, new: int, scale: Vector, masks: Four, law: Array, at: int
) -> Vector:
    """Write one class's next row at out[new], from that at rows[old]. Returns its sum over the states.

    masks[change] marks the lanes whose next received letter is the sent one XOR change. The law starts at law[at].
    """
    states = (
        load(rows, old + CALM * LANES) * scale,
        load(rows, old + UNEASY * LANES) * scale,
        load(rows, old + SUBSTITUTED * LANES) * scale,
        load(rows, old + DELETED * LANES) * scale,
    )
    inserted = _insertions(states, masks, law, at)
    calm = splat(_FLOOR) + masks[0] * _all_mass(states, inserted, law, at + MATCH)
    uneasy = masks[0] * _all_mass(states, inserted, law, at + UNEASY_MATCH)
    substituted = masks[1] * _all_mass(states, inserted, law, at + 1)
    substituted = substituted + masks[2] * _all_mass(states, inserted, law, at + 2)
    substituted = substituted + masks[3] * _all_mass(states, inserted, law, at + 3)
    deleted = _down(_all_mass(states, inserted, law, at + DELETE))
    store(out, new + CALM * LANES, calm)
    store(out, new + UNEASY * LANES, uneasy)
    store(out, new + SUBSTITUTED * LANES, substituted)
    store(out, new + DELETED * LANES, deleted)
    return (calm + uneasy) + (substituted + deleted)


@tight
def _zone_law(model: Model, context: int, zone: int, law: Array) -> None:
    """Write the law of all classes for a letter near an end."""
    size = len(law) - LANES  # each law is written as one vector, whose spare lanes the next one overwrites
    for start in range(0, size, EVENTS):
        weights = load(model.table, context * size + start) * load(model.places, zone * size + start)
        store(law, start, weights / splat(total(weights * load(_IS_EVENT, 0))))


@tight
def _advance(old: Prefixes, parent: int, new: Prefixes, child: int, reads: Reads, law: Array, at: int) -> None:
    """Carry the parent's rows over one letter, into the child's. The laws of its classes start at law[at]."""
    count = len(reads.sizes)
    classes = len(old.rows) // len(old.sums) * LANES // _ROW
    width = reads.masks.shape[2]
    letter = np.int64(new.letters[child] >> U(2 * AFTER)) & 3
    weight = old.weights[parent]
    for k in range(count):
        position = k * 4 * width + _PAD + reads.starts[k]
        masks = (
            load(reads.masks, position + letter * width),
            load(reads.masks, position + (letter ^ 1) * width),
            load(reads.masks, position + (letter ^ 2) * width),
            load(reads.masks, position + (letter ^ 3) * width),
        )
        scale = old.scales[U(parent), U(k)]
        source = (parent * count + k) * classes * _ROW
        target = (child * count + k) * classes * _ROW
        summed = splat(0)
        for kind in range(classes):
            shift = kind * _ROW
            its_law = at + kind * _LAW
            row = _advance_row(old.rows, source + shift, new.rows, target + shift, splat(scale), masks, law, its_law)
            summed = summed + row
        stray = old.strays[U(parent), U(k)] * scale
        whole = total(summed) + stray
        store(new.sums, (child * count + k) * LANES, summed)
        new.strays[U(child), U(k)] = stray
        new.scales[U(child), U(k)] = 1 / whole
        weight *= whole
    new.weights[child] = weight


@tight
def _fill_endings(reads: Reads, model: Model, lag: int, remaining: int) -> float:
    """`Reads.endings` for a letter that lies `lag` beyond the rows, and has `remaining` letters after it.

    They are scaled, which keeps a product over the reads in range. Returns the logarithm of what that takes from it.
    """
    width = model.ahead.shape[1]
    scale = 1.0
    for k in range(len(reads.sizes)):
        first = reads.starts[k] + lag
        column = min(max(model.longest[remaining] - (reads.sizes[k] - first), 0), width - LANES - 1)
        if_deleted = load(model.ahead, remaining * width + column) * splat(model.rough[2])
        if_sent = load(model.ahead, remaining * width + column + 1)
        whole = total(if_sent)
        for a in range(4):
            sent = load(reads.rough, (4 * k + a) * reads.rough.shape[2] + _PAD + first)
            store(reads.endings, (4 * k + a) * LANES, (if_deleted + sent * if_sent) * splat(1 / whole))
        reads.strays[k] = 1 / whole
        scale *= whole
    return math.log(scale)


@tight
def _roughly_inserted(row: Vector, insertion: Vector) -> Vector:
    """The row, with what one or two insertions add to it."""
    return row + insertion * _up(row + splat(0.25) * _up(row))


@tight
def _score_children(
    prefixes: Prefixes, p: int, reads: Reads, rough: Array, lag: int, lanes: Array, scores: Array
) -> None:
    """scores[4 p + a]: about the likelihood of the reads, if the strand starts with prefix p and then the letter a."""
    count = len(reads.sizes)
    width = reads.rough.shape[2]
    deletion = splat(rough[2])
    insertion = splat(rough[3])
    with_a = with_c = with_g = with_t = prefixes.weights[p]
    everywhere = splat(0)
    for k in range(count):
        scale = prefixes.scales[U(p), U(k)]
        row = load(prefixes.sums, (p * count + k) * LANES) * splat(scale)
        everywhere = everywhere + row
        for step in range(lag):
            letter = np.int64(prefixes.letters[p] >> U(2 * (lag - 1 - step))) & 3
            sent = load(reads.rough, (4 * k + letter) * width + _PAD + reads.starts[k] + step)
            row = _roughly_inserted(row, insertion)
            row = row * sent + deletion * _down(row)
        row = _roughly_inserted(row, insertion)
        stray = prefixes.strays[U(p), U(k)] * scale * reads.strays[k]
        with_a *= stray + total(row * load(reads.endings, (4 * k + 0) * LANES))
        with_c *= stray + total(row * load(reads.endings, (4 * k + 1) * LANES))
        with_g *= stray + total(row * load(reads.endings, (4 * k + 2) * LANES))
        with_t *= stray + total(row * load(reads.endings, (4 * k + 3) * LANES))
    scores[4 * p + 0] = with_a + _LEAST_SCORE
    scores[4 * p + 1] = with_c + _LEAST_SCORE
    scores[4 * p + 2] = with_g + _LEAST_SCORE
    scores[4 * p + 3] = with_t + _LEAST_SCORE
    prefixes.drifts[p] = np.int64(total(everywhere * load(lanes, 0)) / (total(everywhere) + _FLOOR) * 2)


@tight
def _forbid(prefixes: Prefixes, alive: int, checks: Checks, t: int, scores: Array) -> None:
    """Give no score to the children that the code does not allow."""
    for p in range(alive):
        first, count = _checked(prefixes.hashes[p], checks, t)
        for letter in range(4):
            if not first <= letter < first + count:
                scores[4 * p + letter] = 0


@tight
def _crowded(prefixes: Prefixes, scores: Array, crowds: Array) -> float:
    """Give each child its parent's crowd, and return the score of all the crowds."""
    everything = 0.0
    for child in range(len(scores)):
        crowds[child] = prefixes.crowds[child // 4]
        everything += scores[child] * crowds[child]
    return everything


@tight
def _merge(prefixes: Prefixes, memory: int, scores: Array, crowds: Array, kept: Array, slots: Array) -> int:
    """Of the kept children that have the same future, keep only the best. Returns how many are left.

    `slots` is a hash table of places in `kept`, whose size is a power of 2.
    """
    recent = (U(1) << U(2 * (memory - 1))) - U(1)
    slots[:] = -1
    count = 0
    for i in range(len(kept)):
        child = kept[i]
        ending = prefixes.letters[child // 4] & recent
        drift = prefixes.drifts[child // 4]
        slot = np.int64(hashed(ending, 4 * drift + child % 4) >> U(40)) & (len(slots) - 1)
        while slots[slot] >= 0:
            rival = kept[slots[slot]]
            is_alike = prefixes.letters[rival // 4] & recent == ending and prefixes.drifts[rival // 4] == drift
            if is_alike and rival % 4 == child % 4:
                break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            slots[slot] = count
            kept[count] = child
            count += 1
            continue
        rival = kept[slots[slot]]
        better = child if scores[child] > scores[rival] else rival
        crowds[better] = (scores[child] * crowds[child] + scores[rival] * crowds[rival]) / scores[better]
        kept[slots[slot]] = better
    return count


@tight
def _largest(values: Array) -> int:
    """`argmax`, which numba's own cannot give without allocating."""
    best = 0
    most = values[0]
    for i in range(len(values)):
        if values[i] > most:
            best = i
            most = values[i]
    return best


@partial(kernel, _nrt=True)  # it allocates, though its caller may not
def _ranked(scores: Array, children: Array, rank: int) -> float:
    """The score of that rank among these children, counted from 1 at the top."""
    return float(np.partition(scores[children], len(children) - rank)[len(children) - rank])


@tight
def _select(prefixes: Prefixes, effort: Effort, scores: Array, crowds: Array, kept: Array, slots: Array) -> int:
    """Put the children that stay into `kept`, with the best one first, and return their number."""
    best = _largest(scores)
    least = scores[best] * effort.margin
    kept[0] = best
    count = 1
    for child in range(len(scores)):
        kept[count] = child
        count += scores[child] > least and child != best
    if effort.memory:
        size = 4
        while size < 2 * count:
            size *= 2
        count = _merge(prefixes, effort.memory, scores, crowds, kept[:count], slots[:size])
    if count <= effort.beam:
        return count
    least = _ranked(scores, kept[:count], effort.beam)
    ties = effort.beam  # there is room for so many that just reach it
    for child in kept[:count]:
        ties -= scores[child] > least
    staying = 0
    for i in range(count):
        is_tie = scores[kept[i]] == least
        ties -= is_tie
        kept[staying] = kept[i]
        staying += scores[kept[i]] > least or (is_tie and ties >= 0)
    return staying


@tight
def _follow_best(prefixes: Prefixes, alive: int, reads: Reads, lanes: Array) -> None:
    """Move each read's lanes on by one letter, or by none or two if that centres them on the first prefix."""
    count = len(reads.sizes)
    vectors = len(prefixes.rows) // len(prefixes.sums)  # of one read
    for k in range(count):
        row = load(prefixes.sums, k * LANES)
        offset = total(row * load(lanes, 0)) / total(row) - (_CENTRE - 0.5)
        move = 1 if offset > _OFF_CENTRE else -1 if offset < -_OFF_CENTRE else 0
        reads.starts[k] = min(reads.starts[k] + 1 + move, reads.sizes[k])
        for p in range(alive if move else 0):
            _slide(prefixes.sums, p * count + k, 1, move)
            _slide(prefixes.rows, (p * count + k) * vectors, vectors, move)


@tight
def _slide(array: Array, first: int, vectors: int, move: int) -> None:
    for at in range(first * LANES, (first + vectors) * LANES, LANES):
        row = load(array, at)
        store(array, at, _down(row) if move > 0 else _up(row))


@tight
def _finish(prefixes: Prefixes, p: int, reads: Reads, leanings: Array, memberships: Array) -> float:
    """The log-likelihood of a whole strand, on the scale of the weights, once its rows have passed the zone beyond it.

    It also writes the probability of each read's being of each class.
    """
    count, classes = leanings.shape
    log_likelihood = np.log(prefixes.weights[p])
    for k in range(count):
        lane = reads.sizes[k] - reads.starts[k]
        stopped = prefixes.strays[p, k] + _FLOOR
        for kind in range(classes):
            at = ((p * count + k) * classes + kind) * _ROW + DELETED * LANES + lane
            memberships[k, kind] = prefixes.rows[at] / leanings[k, kind] if 0 <= lane < LANES else 0
            stopped += memberships[k, kind]
        for kind in range(classes):
            memberships[k, kind] /= stopped
        log_likelihood += math.log(stopped * prefixes.scales[p, k])
    return float(log_likelihood)


@kernel
def _trace_back(history: Array, prefix: int) -> Array:
    """The letters of this last prefix. An entry of the history is four times its parent's index, plus its letter."""
    strand = np.empty(len(history), np.uint8)
    for t in range(len(history) - 1, -1, -1):
        strand[t] = history[t, prefix] % 4
        prefix = history[t, prefix] // 4
    return strand


class _Work(NamedTuple):
    """What a search records, and its scratch space."""

    history: Array  # [t, prefix]
    log_scores: Array  # as in `Found`
    kept_shares: Array
    scores: Array  # of each child
    crowds: Array
    kept: Array
    slots: Array
    lanes: Array
    law: Array


@tight
def _grow(
    old: Prefixes, new: Prefixes, reads: Reads, model: Model, checks: Checks, effort: Effort, work: _Work
) -> tuple[int, float]:
    """Grow the prefixes, in `old` and `new` by turns. Returns how many are left, and the logarithm of a weight of 1."""
    history, log_scores, kept_shares, scores, crowds, kept, slots, lanes, law = work
    length = len(checks.bits)
    alive = 1
    log_unit = 0.0
    for u in range(length + AFTER + 1):  # the prefixes gain letter u, and their rows pass letter t
        t = u - AFTER
        if u < length:
            lag = min(u, AFTER)
            log_scale = _fill_endings(reads, model, lag, length - 1 - u)
            for p in range(alive):
                _score_children(old, p, reads, model.rough, lag, lanes, scores)
            if checks.bits[u]:
                _forbid(old, alive, checks, u, scores)
            before = _crowded(old, scores[: 4 * alive], crowds)
            alive = _select(old, effort, scores[: 4 * alive], crowds, kept, slots)
            after = 0.0
            for p in range(alive):
                after += scores[kept[p]] * crowds[kept[p]]
                history[u, p] = kept[p]
            log_scores[u] = log_unit + log_scale + np.log(before)
            kept_shares[u] = min(after / before, 1.0)
        else:  # the context is filled up with A
            for p in range(alive):
                kept[p] = 4 * p
                crowds[4 * p] = old.crowds[p]
        for child in range(alive):
            parent, letter = divmod(kept[child], 4)
            new.letters[child] = old.letters[parent] << U(2) | U(letter)
            new.hashes[child] = hashed(old.hashes[parent], letter)
            new.crowds[child] = crowds[kept[child]]
            context = np.int64(new.letters[child] % U(CONTEXTS))
            if t < 0:
                continue
            if model.zones[t] == MIDDLE:
                _advance(old, parent, new, child, reads, model.table, context * (len(law) - LANES))
            else:
                _zone_law(model, context, model.zones[t], law)
                _advance(old, parent, new, child, reads, law, 0)
        if t >= 0:
            _follow_best(new, alive, reads, lanes)
        unit = new.weights[_largest(new.weights[:alive])]
        for p in range(alive):
            new.weights[p] /= unit
        log_unit += math.log(unit)
        old, new = new, old
    return alive, log_unit


@kernel
def search(letters: Array, ends: Array, model: Model, checks: Checks, effort: Effort, leanings: Array) -> Found:
    """The likeliest strand that the beam finds. The reads are joined in `letters`, and `ends` says where each ends.

    leanings[k, class] multiplies that class's share for read k while prefixes are ranked, and is taken out at the end.
    """
    length = len(checks.bits)
    reads = _prepared(letters, ends, model.rough)
    first = _generation(effort.beam, model, leanings)
    second = _generation(effort.beam, model, leanings)
    work = _Work(
        np.empty((length, effort.beam), np.int32),
        np.empty(length),
        np.empty(length),
        np.empty(4 * effort.beam),
        np.empty(4 * effort.beam),
        np.empty(4 * effort.beam + 1, np.int64),
        np.empty(16 * effort.beam, np.int32),
        np.arange(LANES).astype(F),
        np.empty(len(model.shares) * _LAW + LANES, F),
    )
    alive, log_unit = _grow(first, second, reads, model, checks, effort, work)
    last = second if (length + AFTER + 1) % 2 else first
    logs = np.empty(alive)
    memberships = np.empty((alive, *leanings.shape))
    for p in range(alive):
        logs[p] = _finish(last, p, reads, leanings, memberships[p])
    best = logs.argmax()
    log_best = log_unit + logs[best]
    log_found = log_best + np.log((np.exp(logs - logs[best]) * last.crowds[:alive]).sum())
    strand = _trace_back(work.history, best)
    return Found(strand, log_best, log_found, work.log_scores, work.kept_shares, leanings, memberships[best])

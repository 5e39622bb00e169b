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
from typing import Any, NamedTuple

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel, tight
from repeatlab._util.simd import LANES, load, slide_down, slide_up, splat, store, total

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
_LAW = STATES * EVENTS  # numbers in the law of one class
_ROW = INSERTED * LANES  # numbers in a row: a vector for each state but the last, which no letter ends in
_CENTRE = LANES // 2
_OFF_CENTRE = 1.5  # lanes by which the best prefix may stray from the centre, before the lanes move after it
_PAD = 2 * LANES  # empty positions at each end of a read
_FLOOR = 1e-15  # added to a row, which keeps it clear of slow denormal numbers
_MIXERS = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9  # odd numbers borrowed from SplitMix64. Saved codes depend on them


class Model(NamedTuple):
    """A channel, as the search needs it for strands of one length."""

    table: Array  # [context, class, state, event], flat
    places: Array  # [zone, class, state, event], flat: what multiplies those in each zone
    zones: Array  # of each letter, and of the place beyond them
    shares: Array  # of the classes
    rough: Array  # the rough channel's probabilities: match, one substitution, deletion, insertion
    ahead: Array  # [a, i]: the probability that a letters become shortest[a] + i
    shortest: Array
    stray: float  # the weight of a read's being uniform letters that have nothing to do with the strand


class Checks(NamedTuple):
    """A tree code. The highest bits[t] bits of letter t are those of a hash of the earlier letters, XOR offsets[t]."""

    bits: Array
    offsets: Array


class Effort(NamedTuple):
    """How widely to search."""

    beam: int  # the most prefixes that are kept
    margin: float  # a prefix is dropped at this share of the best one's score
    memory: int  # prefixes merge if they end in this many equal letters, at equal drift. A tree code needs 0, for never


class Found(NamedTuple):
    """What a search found. A likelihood is that of all the reads, over that of uniform letters."""

    strand: Array
    log_best: float  # the natural logarithm of that strand's likelihood
    log_found: float  # and of the sum over all strands that reached the end, or merged into one that did
    log_scores: Array  # [t]: and of the summed scores of the prefixes that end with letter t, before any was dropped
    kept: Array  # [t]: the share of that sum which stayed
    leanings: Array  # as the search was given them
    memberships: Array  # [k, class]: the probability that read k is of that class, given the strand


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
def hashed(state: Any, letter: int) -> Any:
    """The tree code's hash of a prefix, from that of its parent."""
    mixed = (U(state) + U(letter + 1)) * U(_MIXERS[0])
    mixed = (mixed ^ (mixed >> U(29))) * U(_MIXERS[1])
    return mixed ^ (mixed >> U(32))


@tight
def _checked(state: Any, checks: Checks, t: int) -> tuple[int, int]:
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
def _generation(beam: int, reads: int, classes: int) -> Prefixes:
    return Prefixes(
        np.empty(beam * reads * classes * _ROW, F),
        np.empty(beam * reads * LANES, F),
        np.empty((beam, reads)),
        np.empty((beam, reads), F),
        np.empty(beam),
        np.empty(beam),
        np.empty(beam, U),
        np.empty(beam, U),
        np.empty(beam, np.int64),
    )


@kernel
def _plant(root: Prefixes, model: Model, leanings: Array) -> None:
    """Make the empty prefix."""
    reads, classes = leanings.shape
    root.rows[: reads * classes * _ROW] = 0
    root.sums[: reads * LANES] = 0
    for k in range(reads):
        root.sums[k * LANES + _CENTRE] = 1
        for kind in range(classes):
            root.rows[(k * classes + kind) * _ROW + CALM * LANES + _CENTRE] = model.shares[kind] * leanings[k, kind]
    root.strays[0] = model.stray
    root.scales[0] = 1
    root.weights[0] = 1
    root.crowds[0] = 1
    root.letters[0] = 0
    root.hashes[0] = 0
    root.drifts[0] = 0


@tight
def _up(row: Any) -> Any:
    return slide_up(splat(0), row)


@tight
def _down(row: Any) -> Any:
    return slide_down(row, splat(0))


@tight
def _mass(states: Any, law: Array, at: int) -> Any:
    """The mass that meets one event, from the states that a row stores. law[at] is its probability in the first."""
    mass = states[CALM] * splat(law[U(at + CALM * EVENTS)])
    mass = mass + states[UNEASY] * splat(law[U(at + UNEASY * EVENTS)])
    mass = mass + states[SUBSTITUTED] * splat(law[U(at + SUBSTITUTED * EVENTS)])
    return mass + states[DELETED] * splat(law[U(at + DELETED * EVENTS)])


@tight
def _all_mass(states: Any, inserted: Any, law: Array, at: int) -> Any:
    """`_mass`, with that which comes from an insertion."""
    return _mass(states, law, at) + inserted * splat(law[U(at + INSERTED * EVENTS)])


@tight
def _insertions(states: Any, masks: Any, law: Array, at: int) -> Any:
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
def _advance_row(rows: Array, old: int, out: Array, new: int, scale: Any, masks: Any, law: Array, at: int) -> Any:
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
    for start in range(0, len(law), EVENTS):
        whole = F(0)
        for i in range(start, start + EVENTS):
            law[U(i)] = model.table[U(context * len(law) + i)] * model.places[U(zone * len(law) + i)]
            whole += law[U(i)]
        inverse = F(1) / whole
        for i in range(start, start + EVENTS):
            law[U(i)] *= inverse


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


@kernel
def _copy_rows(old: Prefixes, new: Prefixes, child: int) -> None:
    """Give the child the empty prefix's rows, which all prefixes have until their first letter has its context."""
    rows = len(old.rows) // len(old.weights)
    sums = len(old.sums) // len(old.weights)
    new.rows[child * rows : (child + 1) * rows] = old.rows[:rows]
    new.sums[child * sums : (child + 1) * sums] = old.sums[:sums]
    new.strays[child] = old.strays[0]
    new.scales[child] = old.scales[0]
    new.weights[child] = old.weights[0]


@tight
def _fill_endings(reads: Reads, model: Model, lag: int, remaining: int) -> float:
    """`Reads.endings` for a letter that lies `lag` beyond the rows, and has `remaining` letters after it.

    They are scaled, which keeps a product over the reads in range. Returns the logarithm of what that takes from it.
    """
    log_scale = 0.0
    for k in range(len(reads.sizes)):
        first = reads.starts[k] + lag
        largest = 0.0
        for w in range(LANES):
            column = reads.sizes[k] - (first + w) - model.shortest[remaining]
            if_deleted = model.ahead[remaining, min(max(column, 0), model.ahead.shape[1] - 1)]
            if_sent = model.ahead[remaining, min(max(column - 1, 0), model.ahead.shape[1] - 1)]
            largest = max(largest, if_sent)
            for a in range(4):
                sent = reads.rough[k, a, _PAD + first + w]
                reads.endings[k, a, w] = model.rough[2] * if_deleted + sent * if_sent
        for a in range(4):
            at = (4 * k + a) * LANES
            store(reads.endings, at, load(reads.endings, at) * splat(1 / largest))
        reads.strays[k] = 1 / largest
        log_scale += math.log(largest)
    return log_scale


@tight
def _roughly_inserted(row: Any, insertion: Any) -> Any:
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
    scores[4 * p + 0] = with_a
    scores[4 * p + 1] = with_c
    scores[4 * p + 2] = with_g
    scores[4 * p + 3] = with_t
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


@kernel
def _select(prefixes: Prefixes, effort: Effort, scores: Array, crowds: Array, kept: Array, slots: Array) -> int:
    """Put the children that stay into `kept`, with the best one first, and return their number."""
    best = scores.argmax()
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
    least = np.partition(scores[kept[:count]], count - effort.beam)[count - effort.beam]
    ties = effort.beam - (scores[kept[:count]] > least).sum()  # there is room for so many that just reach it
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
    """The likelihood of a whole strand, on the scale of the weights, once its rows have passed the zone beyond it.

    It also writes the probability of each read's being of each class.
    """
    count, classes = leanings.shape
    likelihood = prefixes.weights[p]
    for k in range(count):
        lane = reads.sizes[k] - reads.starts[k]
        stopped = prefixes.strays[p, k] + _FLOOR
        for kind in range(classes):
            at = ((p * count + k) * classes + kind) * _ROW + DELETED * LANES + lane
            memberships[k, kind] = prefixes.rows[at] / leanings[k, kind] if 0 <= lane < LANES else 0
            stopped += memberships[k, kind]
        for kind in range(classes):
            memberships[k, kind] /= stopped
        likelihood *= stopped * prefixes.scales[p, k]
    return likelihood


@kernel
def _trace_back(history: Array, prefix: int) -> Array:
    """The letters of this last prefix. An entry of the history is four times its parent's index, plus its letter."""
    strand = np.empty(len(history), np.uint8)
    for t in range(len(history) - 1, -1, -1):
        strand[t] = history[t, prefix] % 4
        prefix = history[t, prefix] // 4
    return strand


@kernel
def _conclude(
    last: Prefixes,
    alive: int,
    reads: Reads,
    leanings: Array,
    history: Array,
    log_unit: float,
    log_scores: Array,
    kept: Array,
) -> Found:
    """What the last generation amounts to."""
    likelihoods = np.empty(alive)
    memberships = np.empty((alive, *leanings.shape))
    for p in range(alive):
        likelihoods[p] = _finish(last, p, reads, leanings, memberships[p])
    best = likelihoods.argmax()
    log_best = log_unit + np.log(likelihoods[best])
    log_found = log_unit + np.log((likelihoods * last.crowds[:alive]).sum())
    return Found(_trace_back(history, best), log_best, log_found, log_scores, kept, leanings, memberships[best])


@kernel
def search(letters: Array, ends: Array, model: Model, checks: Checks, effort: Effort, leanings: Array) -> Found:
    """The likeliest strand that the beam finds. The reads are joined in `letters`, and `ends` says where each ends.

    leanings[k, class] multiplies that class's share for read k while prefixes are ranked, and is taken out at the end.
    """
    length = len(checks.bits)
    classes = len(model.shares)
    reads = _prepared(letters, ends, model.rough)
    old = _generation(effort.beam, len(ends), classes)
    new = _generation(effort.beam, len(ends), classes)
    _plant(old, model, leanings)
    alive = 1
    history = np.empty((length, effort.beam), np.int32)
    scores = np.empty(4 * effort.beam)
    crowds = np.empty(4 * effort.beam)
    kept = np.empty(4 * effort.beam + 1, np.int64)
    slots = np.empty(16 * effort.beam, np.int32)
    lanes = np.arange(LANES).astype(F)
    law = np.empty(classes * _LAW, F)
    log_unit = 0.0  # of the likelihood that a weight of 1 stands for
    log_scores = np.empty(length)
    kept_shares = np.empty(length)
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
            log_scores[u] = log_unit + log_scale + np.log(before)
            kept_shares[u] = min(after / before, 1.0)
            history[u, :alive] = kept[:alive]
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
                _copy_rows(old, new, child)
            elif model.zones[t] == MIDDLE:
                _advance(old, parent, new, child, reads, model.table, context * len(law))
            else:
                _zone_law(model, context, model.zones[t], law)
                _advance(old, parent, new, child, reads, law, 0)
        if t >= 0:
            _follow_best(new, alive, reads, lanes)
        unit = new.weights[:alive].max()
        new.weights[:alive] /= unit
        log_unit += math.log(unit)
        old, new = new, old
    return _conclude(old, alive, reads, leanings, history, log_unit, log_scores, kept_shares)

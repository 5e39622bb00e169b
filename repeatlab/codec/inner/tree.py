"""The inner code for short messages: a random tree code, decoded by beam search.

Each channel bit is a pseudo-random function of the message bits so far. The decoder keeps the likeliest beginnings of
the message. It scores one by sum over j of alpha(t, j) P(the other bits become the other len(y) - j), where
alpha(t, j) = P(its t bits became y[:j]) / Q(y[:j]), and Q is the distribution of the output of a random codeword.
There are no pilots and no stages, so all the bits share one margin.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta

from ...bits import Array, Bits, shake, trim
from ...capacity.sources import MarkovSource
from ...channels import Channel
from ...support.jit import kernel, tight
from ...support.simd import LANES, load, pick, splat, store, total
from ...trellis.forward_backward import Edges, edge_weights
from ..parts import Count, Guess, Part, Seed, Size, require

F, U = np.float32, np.uint64
HALF = 2**15  # probabilities are in units of 2^-16
TRIES = 4  # each with eight times the beam of the one before
_USUAL_BEAM = 2**14  # a wider last try leaves the earlier ones as they are for this one
MOST_WORK = 2**31  # cells that one decode may visit
_RARE = 1e-7  # outputs of one bit that are rarer than this are ignored
_DEVIATIONS = 4.6  # the band reaches this far from the straight path; a path leaves it about once in 10^5
_SPARE_OCTAVES, _STEPS = 8, 8  # a path is dropped at 2^-8 / beam^2 of the best score; ranks are eighths of an octave


class Band(NamedTuple):
    """One received word. Row t of the trellis spans the received positions starts[t] to starts[t] + width - 1."""

    starts: Array  # these index `matches`, whose position 0 lies before the word
    matches: Array  # [bit, r, j]: P(the bit becomes the r received bits that end at j) / Q(those)
    ahead: Array  # [t, c]: the probability that the bits after t make up the rest of the received length
    first: Array  # row 0: the weight of each column as the start of the word


@tight
def _child(state: int, bit: int, change: int) -> Any:
    """The next state, whose lowest bit is the channel bit. The two children's draws lie half a turn apart."""
    flips = U(((U(state) >> U(48)) + U(bit * HALF)) & U(0xFFFF) < U(change))
    z = (U(state) + U(bit) * U(2) + U(2)) * U(0x9E3779B97F4A7C15)
    z = (z ^ (z >> U(29))) * U(0xBF58476D1CE4E5B9)
    return (z ^ (z >> U(32))) & ~U(1) | (U(state) ^ flips) & U(1)


@kernel
def _encode(payload: Bits, carries: Array, state: int, change: int) -> Bits:
    word, used = np.empty(len(carries), np.uint8), 0
    for t in range(len(word)):
        state = _child(state, np.int64(payload[used]) if carries[t] else 0, change)
        word[t], used = state & U(1), used + carries[t]
    return word


@kernel
def _band(
    y: Bits, inverse_q: Array, steps: Array, weights: Array, lengths: Array, n: int, width: int, ends: Any
) -> Band:
    """`steps` and `weights` are the channel's automaton, and lengths[r] is the probability of r output bits.

    ends[0][j] and ends[1][j] weigh j bits at the start and at the end of y that are not the word's.
    """
    before, after = ends
    stray = max(len(before), len(after)) - 1
    terms, pad = len(lengths), width
    span = min(max(len(y) - stray, 0), n * (terms - 1))  # the band follows a straight path over this many bits
    starts = pad + (len(y) - span) // 2 + np.arange(n + 1) * span // n - width // 2
    matches, ahead = np.zeros((2, terms, len(y) + 2 * pad + 1), F), np.zeros((n + 1, width), F)
    for j in range(len(y) + 1):
        node, scale = 0, 1.0
        for r in range(terms):
            matches[0, r, pad + j + r], matches[1, r, pad + j + r] = weights[node, 0] * scale, weights[node, 1] * scale
            if j + r == len(y) or steps[node, y[j + r]] == 0:
                break
            node, scale = steps[node, y[j + r]], min(scale * inverse_q[j + r], 1e12)
    first = np.zeros(width, F)
    for foreign in range(len(before)):
        first[pad + foreign - starts[0]] = before[foreign]
    for foreign in range(len(after)):
        ahead[n, pad + len(y) - foreign - starts[n]] = after[foreign]
    for t in range(n - 1, -1, -1):
        for r in range(terms):
            shift, weight = starts[t] + r - starts[t + 1], F(lengths[r])
            row, after = ahead[t, max(0, -shift) :], ahead[t + 1, max(0, shift) :]
            for c in range(width - abs(shift)):
                row[c] += weight * after[c]
        for c in range(width):
            ahead[t, c] = ahead[t, c] if ahead[t, c] > 1e-18 else 0
    return Band(starts, matches, ahead, first)


@tight
def _weigh(band: Band, t: int, scale: float, local: Array) -> None:
    """local[bit, r, c]: the matches for row t + 1, scaled, and zero where no end of the word can be reached."""
    terms, width = band.matches.shape[1], band.ahead.shape[1]
    for row in range(2 * terms):
        source = band.matches[row // terms, row % terms]
        for c in range(0, width, LANES):
            value = load(source, band.starts[t + 1] + c) * splat(scale)
            store(local, row * width + c, pick(load(band.ahead[t + 1], c), splat(0), value, splat(0)))


@tight
def _extend(rows: Array, old: int, new: int, local: Array, at: int, terms: int, ahead: Array) -> Any:
    """Write a path's next row at rows[new], from the one whose same column is at rows[old]. Returns its score."""
    score, width = splat(0), len(ahead)
    for c in range(0, width, LANES):
        value = load(rows, old + c) * load(local, at + c)
        for r in range(1, terms):
            value = value + load(rows, old + c - r) * load(local, at + r * width + c)
        value = pick(value, splat(1e-22), value, splat(0))
        store(rows, new + c, value)
        score = score + value * load(ahead, c)
    return total(score)


@tight
def _select(scores: Array, beam: int, kept: Array, ranks: Array, counts: Array) -> int:
    """Put the indices of about the best `beam` scores into `kept`, by a histogram of their leading bits."""
    levels, top = scores.view(np.int32), np.int32(0)
    for i in range(len(scores)):
        top = max(top, levels[i])
    counts[:] = 0
    for i in range(len(scores)):
        ranks[i] = min((top >> 20) - (levels[i] >> 20), len(counts) - 1)
        counts[U(ranks[i])] += 1
    last, room = 0, beam
    while last < len(counts) - 2 and counts[last] < room:
        room, last = room - counts[last], last + 1
    count = 0
    for i in range(len(scores)):
        room -= ranks[i] == last
        kept[count] = i
        count += (ranks[i] < last) | (ranks[i] == last) & (room >= 0)
    return count


@kernel
def _search(band: Band, carries: Array, root: int, change: int, beam: int) -> Bits:
    """The payload of the likeliest path that the beam keeps to the end; empty if none is left."""
    terms, width = band.matches.shape[1], band.ahead.shape[1]
    stride, half = width + terms + 1, 2 * beam
    rows, local = np.zeros((2 * half + 1) * stride, F), np.empty(2 * terms * width, F)
    states, scores, ranks = np.empty(2 * half, U), np.empty(half, F), np.empty(half, np.int32)
    kept, counts = np.zeros(beam + 1, np.int32), np.empty(int(2 * math.log2(beam) + _SPARE_OCTAVES) * _STEPS, np.int64)
    history, ends = np.empty(carries.sum() * beam, np.int32), np.zeros(carries.sum() + 1, np.int64)
    rows[terms : terms + width] = band.first
    states[0], count, old, used, scale = root, 1, 0, 0, F(1)
    for t in range(len(carries)):
        _weigh(band, t, scale, local)
        shift, new, ways, ahead = band.starts[t + 1] - band.starts[t], half - old, 1 + carries[t], band.ahead[t + 1]
        for p in range(count):
            parent = old + kept[p]
            for bit in range(ways):
                made = p * ways + bit
                states[U(new + made)] = state = _child(states[U(parent)], bit, change)
                at, source = np.int64(state & U(1)) * terms * width, parent * stride + terms + shift
                scores[U(made)] = _extend(rows, source, (new + made) * stride + terms, local, at, terms, ahead)
        best = scores[: count * ways].max()
        if not F(0) < best < F(1e30):
            return np.empty(0, np.uint8)
        if carries[t]:  # entry i of a step's history is twice the parent's entry, plus the bit
            count = _select(scores[: 2 * count], beam, kept, ranks, counts)
            history[ends[used] : ends[used] + count], ends[used + 1] = kept[:count], ends[used] + count
            used += 1
        else:
            for p in range(count):
                kept[p] = p
        old, scale = new, ahead.max() / best
    payload, path = np.empty(used, np.uint8), scores[kept[:count]].argmax()
    for i in range(used - 1, -1, -1):
        payload[i], path = history[ends[i] + path] & 1, history[ends[i] + path] >> 1
    return payload


@lru_cache(8)
def output_lengths(channel: Channel) -> Array:
    """The distribution of a bit's output length, without its negligible tail."""
    lengths: Array = channel.lengths.mean(0)
    return lengths[: max(2, int((np.cumsum(lengths[::-1]) > _RARE).sum()))]


def band_width(channel: Channel, length: int, stray: int = 0) -> int:
    """Cells in a row. The word's two ends are known, so its drift is a bridge, with half a walk's deviation."""
    reach = _DEVIATIONS * math.sqrt(length * channel.variance) / 2 + len(output_lengths(channel)) + 2 + stray
    return LANES * math.ceil(2 * reach / LANES)


def cells_per_path(channel: Channel, length: int, stray: int = 0) -> int:
    """The work of following one path from end to end."""
    return length * band_width(channel, length, stray) * len(output_lengths(channel))


class Tree(Part, frozen=True, tag="tree"):
    """A word of `length` bits. Each of the first `head` carries a payload bit, and the last `tail` carry none.

    The other payload bits are spread evenly between. A bit differs from the one before it with probability
    change / 2^16. The decoder's last try keeps `beam` paths.
    """

    length: Annotated[int, Meta(ge=1, le=2**14)]
    payload_bits: Size
    head: Count
    tail: Count
    change: Annotated[int, Meta(ge=1, le=HALF)]
    beam: Annotated[int, Meta(ge=1, le=2**15)]
    seed: Seed

    undetected = 1.0  # it always names a payload; the message's hash is its one check
    open_sizes = ()

    def __post_init__(self) -> None:
        require(self.head < self.payload_bits <= self.length - self.tail, "the payload does not fit the tree")
        require(self.payload_bits * self.beam <= 2**26, "the tree's beam needs too much memory")

    def check(self, channel: Channel) -> None:
        """Refuse a channel on which a decode would be too much work."""
        require(
            self.beam * cells_per_path(channel, self.length) <= MOST_WORK,
            "the tree's beam is too wide for this channel",
        )

    @cached_property
    def carries(self) -> Array:
        """For each channel bit, 1 if the tree branches there."""
        steps = np.arange(self.length + 1) - self.head
        evenly = -(-steps * (self.payload_bits - self.head) // (self.length - self.tail - self.head))
        return np.diff(np.minimum(self.head + np.where(steps < 0, steps, evenly), self.payload_bits))

    @cached_property
    def source(self) -> MarkovSource:
        """The process that the codewords follow."""
        return MarkovSource([self.change / 2**16, 1 - self.change / 2**16])

    @cached_property
    def _root(self) -> Any:
        return U(int.from_bytes(shake(8, "tree", self.seed)))

    def encode(self, payload: Bits) -> Bits:
        """The path's channel bits."""
        word: Bits = _encode(payload, self.carries, self._root, self.change)
        return word

    def guesses(self, channel: Channel, y: Bits, edges: Edges | None = None) -> Iterator[Bits]:
        """The likeliest payload that each of ever wider beams finds, for the whole, untrimmed output.

        The caller stops at one that matches its hash, so the effort follows the noise. If `edges` allows stray bits,
        this is a retry, which has only one guess to spend: it takes the widest beam at once.
        """
        if edges and any(edges.stray):
            return self._searches(channel, y, Edges(stray=edges.stray), [self.beam])
        narrower = [min(self.beam, _USUAL_BEAM) >> 3 * fewer for fewer in range(TRIES - 1, 0, -1)]
        return self._searches(channel, y, Edges(), [*narrower, self.beam])

    def _searches(self, channel: Channel, y: Bits, edges: Edges, beams: list[int]) -> Iterator[Bits]:
        """The payload that each beam finds, where `edges` says what may surround the word in y."""
        inverse_q = self.source.surprise(channel, y)
        ends = edge_weights(y, inverse_q, edges)
        stray = max(map(len, ends)) - 1
        lengths, width = output_lengths(channel), band_width(channel, self.length, stray)
        if len(y) > self.length * (len(lengths) - 1) + 2 * stray:
            return
        band = _band(y, inverse_q, channel.steps, channel.weights, lengths, self.length, width, ends)
        widest = MOST_WORK // cells_per_path(channel, self.length, stray)
        for beam in beams:
            if len(payload := _search(band, self.carries, self._root, self.change, max(min(beam, widest), 1))):
                yield payload

    def read(self, channel: Channel, piece: Bits, edges: Edges) -> Guess | None:
        """The widest beam's payload, for use without a hash."""
        if edges.slack <= 1:  # a code of one word has no buffers, and is not trimmed
            edges = Edges()
        y = np.pad(trim(piece), edges.restore) if edges.restore else piece
        return next(map(Guess, self._searches(channel, y, edges, [self.beam])), None)

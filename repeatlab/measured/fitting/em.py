"""Maximum likelihood by EM, for a channel that is a probability vector p over insertion, flip, and 0, 1, ... copies.

One step M sets each probability to its expected share of the events. M converges slowly where the alignment is
uncertain, so its Jacobian G is measured, and Newton's step (I - G)^-1 (M(p) - p) is taken instead. The same matrix says
by how much the missing alignment widens each interval (Meng and Rubin, 1991).
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.machine import Threads

from .expectation import COPIES, FLIP, INSERTION, Events, Pair

WIDEST = 2048  # a limit: cells in a row. A wider band means that the received bits tell almost nothing of the sent ones
FIRST_SAMPLE = 2**12  # guess: sent bits for the first, plain steps
JACOBIAN_SAMPLE = 2**16  # guess: sent bits for measuring G
SHORTEST_PIECE = 1024  # guess: no pair in a sample is cut to fewer sent bits
SPARE_RECEIVED = 256  # guess: a cut pair keeps twice the expected received bits, and this many more
FIRST_STEPS = 12  # guess: plain steps, before Newton's
NEWTON_STEPS = 4, 4, 40  # guess: the most on the sample, after each measurement of G
LAST_STEPS = 40  # guess: the most on all pairs
FLOOR = 1e-4  # guess: every event gets this probability in the pass that sets a pair's band
TOLERANCE = 0.03  # a choice: the search ends at a step of this many standard deviations
LONGEST_PROBE = 0.3  # guess: in measuring G, p moves at most this share of the way to one certain event
LARGEST_RADIUS = 0.999  # G is shrunk to this spectral radius, so that I - G has an inverse
DEEPEST_CUT = 30  # guess: Newton's step divides no probability by more than this, so that each stays positive
STEP_SHARES = 1, 0.3, 0  # guess: of what Newton's step adds to the plain one, tried in turn
HARMLESS_LOSS = 1e-3  # nats that a step may lose, since the band makes the likelihood inexact
UNRELATED = 0.005  # a choice: nats per bit, below which a sample is held to carry no information
UNRELATED_MARGIN = 3  # a choice: nats by which it must fall short of that in all
FEWEST_UNRELATED = 256  # a choice: sent bits, below which a sample is too small to be called unrelated


class Estimated(NamedTuple):
    """Where EM ended."""

    counts: Array  # expected, of each event
    inflation: Array  # of each probability's variance, over what it would be if the alignment were known
    related: bool  # False if the received bits tell nothing of the sent ones


def as_events(p: Array) -> Events:
    """The probability vector as the trellis takes it."""
    return Events(float(p[INSERTION]), np.ascontiguousarray(p[COPIES:]), float(p[FLIP]))


def _beginning(pair: Pair, bits: int) -> Pair:
    """A new pair with at most this many of the sent bits, and with enough of the received bits to hold their output."""
    if len(pair.x) <= bits:
        return Pair(pair.x, pair.y)
    received = 2 * bits * len(pair.y) // len(pair.x) + SPARE_RECEIVED
    return Pair(pair.x[:bits], pair.y[:received], whole=False)


def _sample(pairs: list[Pair], bits: int) -> list[Pair]:
    """Pairs from all over the list, or their beginnings, with about this many sent bits."""
    longest = max(bits // len(pairs), SHORTEST_PIECE)
    chosen = []
    lacking = bits
    for index in np.random.default_rng(0).permutation(len(pairs)):
        piece = _beginning(pairs[index], longest)
        chosen.append(piece)
        lacking -= len(piece.x)
        if lacking <= 0:
            break
    return chosen


class _Search:
    """EM on some pairs, over the events that are `allowed`. Pairs that cannot be aligned are left out."""

    def __init__(self, pairs: list[Pair], allowed: Array, threads: Threads) -> None:
        self.pairs = pairs
        self.allowed = allowed
        self.threads = threads

    def totals(self, p: Array, drop: bool = False) -> tuple[float, Array]:
        """The log-likelihood of all pairs, relative to Q, and their expected counts. `drop` drops the unaligned."""
        events = as_events(p / p.sum())
        results = self.threads.each(lambda pair: pair.expect(events, WIDEST), self.pairs)
        aligned = [result for result in results if result]
        if drop:
            self.pairs = list(compress(self.pairs, results))
        log_likelihood = sum(term for term, _ in aligned) if len(aligned) == len(self.pairs) else -np.inf
        trace_of_p = (0 if drop else 1e-30) * p  # so that the counts can be normalised even if no pair is aligned
        return log_likelihood, sum((counts for _, counts in aligned), trace_of_p)

    def find_bands(self, p: Array) -> tuple[float, Array]:
        """Find each pair's band afresh. Returns what `totals` does, for nearly this vector."""
        for pair in self.pairs:
            pair.band = None
        return self.totals(np.maximum(p, FLOOR * self.allowed), drop=True)

    def resolvent(self, p: Array) -> Array:
        """(I - G)^-1. G is measured over about two standard deviations, so that it also holds for unseen events."""
        identity = np.eye(len(p))
        jacobian = np.zeros_like(identity)
        _, counts = self.totals(p)
        total = counts.sum()
        for event in np.flatnonzero(self.allowed):
            deviation = np.sqrt(p[event] * total + 2)  # of the event's count; the 2 keeps it positive
            share = min(2 * deviation / total, LONGEST_PROBE)
            _, moved = self.totals(p + share * (identity[event] - p))
            jacobian[:, event] = (moved / moved.sum() - counts / total) / share
        radius = np.abs(np.linalg.eigvals(jacobian)).max()  # it is below 1 at a maximum
        shrinkage = min(1, LARGEST_RADIUS / max(radius, 1e-9))
        return np.linalg.inv(identity - jacobian * shrinkage)

    def climb(self, p: Array, resolvent: Array, steps: int) -> Array:
        """The expected counts at the maximum. A step that loses likelihood is shortened; a plain one never does."""
        log_likelihood, counts = self.totals(p)
        for _ in range(steps):
            plain = counts / counts.sum()  # M(p)
            newton = np.maximum(p + resolvent @ (plain - p), plain / DEEPEST_CUT) * self.allowed
            extra = newton - plain
            change_of_counts = np.abs(plain + extra - p) * counts.sum()
            if (change_of_counts < TOLERANCE * np.sqrt(counts + 1)).all():
                break
            previous = log_likelihood
            for share in STEP_SHARES:
                p = plain + share * extra
                p = p / p.sum()
                log_likelihood, counts = self.totals(p)
                if log_likelihood >= previous - HARMLESS_LOSS:
                    break
        return counts

    def restart(self, p: Array) -> Array:
        """The vector with every allowed event made possible again. The bands are found afresh for it."""
        p = np.maximum(p, self.allowed * FLOOR / 10)
        self.find_bands(p)
        return p


def _first_steps(sample: _Search, p: Array) -> tuple[Array, Array, bool]:
    """Plain EM. Returns the vector, the expected counts, and whether the received bits tell of the sent ones."""
    bits = sum(len(pair.x) for pair in sample.pairs)
    for _ in range(FIRST_STEPS):
        log_likelihood, counts = sample.find_bands(p)
        if sample.pairs:
            p = counts / counts.sum()
    can_tell = bool(sample.pairs) and bits >= FEWEST_UNRELATED
    unrelated = can_tell and log_likelihood < UNRELATED * bits - UNRELATED_MARGIN
    return p, counts, not unrelated


def maximise(pairs: list[Pair], start: Array, threads: Threads) -> Estimated:
    """Start on a small sample, and end on all pairs. Events that are impossible at the start stay so."""
    allowed = start > 0
    first_sample = _Search(_sample(pairs, FIRST_SAMPLE), allowed, threads)
    p, counts, related = _first_steps(first_sample, start / start.sum())
    if not related:
        return Estimated(counts, np.full(len(p), np.inf), related=False)

    # These stand if no pair can be aligned.
    resolvent = np.eye(len(p))
    counts = p

    # Measuring G takes a pass for each event, so it is done on a sample only.
    sample = _Search(_sample(pairs, JACOBIAN_SAMPLE), allowed, threads)
    for steps in NEWTON_STEPS:
        p = sample.restart(p)
        if sample.pairs:
            p = p / p.sum()
            resolvent = sample.resolvent(p)
            counts = sample.climb(p, resolvent, steps)
            p = counts / counts.sum()

    everything = _Search(pairs, allowed, threads)
    p = everything.restart(p)
    if everything.pairs:
        counts = everything.climb(p / p.sum(), resolvent, LAST_STEPS)
        p = counts / counts.sum()

    if sample.pairs:
        resolvent = sample.resolvent(p)
    # With the alignment known, the covariance is C = diag(p) - p p^T; without it, (I - G)^-1 C. Divide their diagonals.
    inflation = (np.diag(resolvent) - resolvent @ p) / (1 - p + 1e-12)
    return Estimated(counts, inflation.clip(1), related=True)

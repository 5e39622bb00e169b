"""The search for a good upper bound: which windows to look at, and which output distribution Q to compare with.

Nothing here needs a proof, since the checker makes a true bound of any choice. The largest mean of g is replaced by
a soft maximum at a temperature T, T log(Perron root of exp(g / T)), whose gradient is the frequency of each window in
the worst inputs. That frequency tunes Q, and tells which windows to make longer.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from repeatlab._util.bits import Array
from repeatlab._util.machine import Threads

from ..proof.finite import Finite
from ..proof.kernels import DEEPEST
from ..proof.upper import CHUNKS, SCALE, Upper, context_counts, gains, largest_mean, leaves, windows
from .kernels import gather_means, power_iteration, scatter_weights

FIRST_DEPTH = 6  # of every window, at the start
FIRST_CONTEXTS = 8  # of Q
LENGTHENED = 0.4  # guess: the share of the windows that grows in one round
PULL = 0.1  # guess: toward the Q for which the worst continuations were found, since g is linear in log Q only near it
REACH = 0.5  # guess: for the same reason, the most that one round may move any log-odds
LIMIT = 10.0  # of Q's log-odds, so that it can be stored
_WINDOWS_PER_CONTEXT = 4  # guess: with fewer, a longer Q would not help
_RARE_CONTEXT = 0.05  # of the mean frequency, added to each context's so that the rare ones do not leap
_RARE_WINDOW = 1e-3  # of the mean frequency: rarer windows are left out of the gradient, but can come back
_LEAST_SLACK = 1e-9  # so that windows without slack are ranked by their frequency
_MOST_EXPONENT = 60  # of a weight in power iteration, so that none overflows
_VISITS_SCALE = 1e9  # keeps frequencies clear of denormal numbers in single precision
_THREADED_WINDOWS = 2**11  # fewer do not repay sharing among threads
_LBFGS = {"maxls": 12, "maxcor": 20, "ftol": 0, "gtol": 0}  # no tolerances: the count of steps ends it


def split(depths: Array, chosen: Array) -> tuple[Array, Array]:
    """Lengthen the chosen windows by a bit, and any others that then must be. Returns the depths and their parents."""
    parents = np.arange(len(depths))
    while chosen.any():
        children = np.where(chosen, 2, 1)
        depths = np.repeat(np.where(chosen, depths + 1, depths), children)
        parents = np.repeat(parents, children)
        _, earlier = leaves(depths)
        chosen = depths[earlier].max(0) > depths + 1  # these keep the tree from being closed
    return depths, parents


class Search:
    """A tree of windows and a Q of memory k, which improve in turns. Each round starts with `measure`.

    Attributes
    ----------
    stay : float
        As in `Upper`, but as a probability.
    depths : ndarray
        The tree, as in `Upper`.
    logits : ndarray
        The log-odds of Q(1 | context).
    root : float
        The latest maximum, soft or hard, of the mean of g.
    potential, visits : ndarray
        For each window: V, and its frequency in the worst inputs.
    evaluations : int
        Of the soft maximum by L-BFGS so far, which is how work is counted.
    bits, lengths, earlier : ndarray
        The windows, and the two that can come before each.
    gain, worst : ndarray
        For each window: g, and the continuation that attains it.
    slack, fixed : ndarray
        What that continuation adds to g, beside the imagined ones; and g without its mean of -log Q.
    counts, moves
        `context_counts` and `Finite.moves`, for this k.
    """

    def __init__(self, channel: Finite, stay: float, threads: Threads, start: Upper | None = None) -> None:
        self.channel = channel
        self.stay = stay
        self.threads = threads
        if start:
            self.depths = start.depths
            self.logits = logit(start.ones / SCALE)
            if channel.symmetric:
                self.logits = np.r_[self.logits, -self.logits[::-1]]
        else:  # Q leans toward repeating the nearest bit, half as much as `stay` does
            self.depths = np.full(2**FIRST_DEPTH, FIRST_DEPTH)
            self.logits = np.tile([-1, 1], FIRST_CONTEXTS // 2) * math.log(stay / (1 - stay)) / 2
        self.potential = np.zeros(len(self.depths))
        self.visits = np.ones(len(self.depths)) / len(self.depths)
        self.root = 0.0
        self.evaluations = 0

    @property
    def k(self) -> int:
        """The output bits that Q and the predictor read."""
        return len(self.logits).bit_length() - 1

    def measure(self) -> None:
        """Compute g for every window, and the part of it that is linear in log Q."""
        paths, self.earlier = leaves(self.depths)
        self.bits, self.lengths = windows(self.channel, paths, self.depths)
        found = gains(self.channel, expit(self.logits), self.stay, self.bits, self.lengths, self.threads)
        self.gain, worst, imagined = found.T
        self.worst = worst.astype(np.int64)
        self.slack = np.maximum(self.gain - imagined, 0)
        self.counts = context_counts(self.channel, self.k)
        places, factors = self.channel.moves(self.k, True)
        self.moves = places, factors.astype(np.float32)
        self.fixed = self.gain - self._costs(self.logits)

    def _parts(self) -> Iterator[slice]:
        """The windows, in stretches for the threads."""
        count = CHUNKS if len(self.bits) > _THREADED_WINDOWS else 1
        edges = np.linspace(0, len(self.bits), count + 1).astype(int)
        return map(slice, edges[:-1], edges[1:])

    def _costs(self, logits: Array) -> Array:
        """Each window's mean of -log Q."""
        nats = np.logaddexp(0, np.r_[logits, -logits])  # -log Q of a 0 in each context, and then of a 1
        table = (self.counts @ nats / math.log(2)).reshape(2, -1).astype(np.float32)

        def gather(part: slice) -> Array:
            return gather_means(self.bits[part], self.lengths[part], self.worst[part], *self.moves, table)

        return np.concatenate(self.threads.each(gather, self._parts()))

    def _seen(self) -> Array:
        """[bit, context]: how often the worst inputs put that bit before that context."""

        def scatter(part: slice) -> Array:
            often = part.start + np.flatnonzero(self.visits[part] > _RARE_WINDOW / len(self.bits))
            weights = self.visits[often] * _VISITS_SCALE
            table = scatter_weights(
                self.bits[often], self.lengths[often], self.worst[often], *self.moves, weights, 2**self.k
            )
            return table.astype(float) / _VISITS_SCALE

        by_input_bit = np.sum(self.threads.each(scatter, self._parts()), 0)
        seen = (self.counts.T @ by_input_bit.ravel()).reshape(2, -1)
        if self.channel.symmetric:  # each window stands for its complement too
            seen = (seen + seen[::-1, ::-1]) / 2
        return seen

    def soften(self, gain: Array, temperature: float, sweeps: int) -> float:
        """The soft maximum. The potential absorbs the right eigenvector, so that the weights stay near 1."""
        steps = gain - self.root + self.potential[self.earlier] - self.potential
        weights = np.exp(np.clip(steps / temperature, -_MOST_EXPONENT, _MOST_EXPONENT))
        right = np.ones(len(gain))
        left = self.visits + _RARE_WINDOW / len(gain)

        def iterate(is_left: bool) -> None:
            power_iteration(weights, self.earlier, left if is_left else right, sweeps, is_left)

        self.threads.each(iterate, [False, True])
        visits = left * right
        image = (weights * right[self.earlier]).sum(0)
        perron_root = float((left * image).sum() / visits.sum())
        self.root += temperature * math.log(perron_root)
        self.potential = self.potential + temperature * np.log(right)
        self.visits = visits / visits.sum()
        return self.root

    def largest(self, sweeps: int) -> float:
        """The largest mean of g. Value iteration also brings the potential up to date, however much g has changed."""
        self.potential = self.potential - self.potential.max()
        self.root, _ = largest_mean(np.ascontiguousarray(self.gain), self.earlier, 2 * sweeps, self.potential)
        return float(self.root)

    def tune(self, temperature: float, steps: int, sweeps: int) -> None:
        """Improve Q by L-BFGS, with each context scaled by how often it occurs."""
        for _ in range(2):  # the first pass starts far from the eigenvectors
            self.soften(self.gain, temperature, sweeps)
        start = self.logits
        seen = self._seen().sum(0)
        scale = 1 / np.sqrt(seen + _RARE_CONTEXT * seen.mean()) * math.sqrt(temperature) / 4
        stiffness = PULL * temperature / 4**2  # of the pull, in the units of `scale`
        least = math.inf
        best_state = self.root, self.potential, self.visits

        def objective(step: Array) -> tuple[float, Array]:
            nonlocal least, best_state
            self.evaluations += 1
            logits = start + scale * step
            value = self.soften(self.fixed + self._costs(logits), temperature, sweeps)
            value += stiffness / 2 * (step @ step)
            zeros, ones = self._seen()
            slope = scale * (zeros * expit(logits) - ones * expit(-logits)) / math.log(2)
            if value < least:
                least = value
                best_state = self.root, self.potential, self.visits
            self.root, self.potential, self.visits = best_state  # a step too far must not spoil the next one's start
            return value, slope + stiffness * step

        options = {"maxfun": steps, "maxiter": steps, **_LBFGS}
        bounds = np.c_[-REACH / scale, REACH / scale]
        found = minimize(objective, np.zeros(len(start)), jac=True, bounds=bounds, method="L-BFGS-B", options=options)
        self.logits = (start + scale * found.x).clip(-LIMIT, LIMIT)
        if self.channel.symmetric:
            self.logits = (self.logits - self.logits[::-1]) / 2

    def widen(self, temperature: float, sweeps: int, tolerated: float) -> None:
        """Read one more output bit; or, if the worst continuations cost more than `tolerated`, lengthen the windows."""
        before = self.root, self.potential
        self.soften(self.fixed + self._costs(self.logits), temperature, sweeps)
        self.root, self.potential = before  # only the visits are wanted from this temperature

        enough_windows = len(self.depths) >= _WINDOWS_PER_CONTEXT * len(self.logits)
        if self.visits @ self.slack < tolerated and enough_windows:
            self.logits = np.tile(self.logits, 2)
        else:
            self._lengthen()

    def _lengthen(self) -> None:
        """Split the windows whose worst continuations cost the most. Both halves inherit what is known of each."""
        can_grow = self.depths < DEEPEST - 1
        score = np.where(can_grow, self.visits * (self.slack + _LEAST_SLACK), 0)
        threshold = np.quantile(score[score > 0], 1 - LENGTHENED)
        self.depths, parents = split(self.depths, score >= threshold)
        self.potential = self.potential[parents]
        self.visits = (self.visits / np.bincount(parents))[parents]

    def proof(self, sweeps: int) -> Upper:
        """What the checker needs."""
        ones = np.rint(expit(self.logits) * SCALE).clip(1, SCALE - 1).astype(np.int64)
        if self.channel.symmetric:
            ones = ones[: len(ones) // 2]
        return Upper(ones, round(self.stay * SCALE), self.depths, sweeps)

"""The search for a good upper bound: which windows to look at, and which output distribution Q to compare with.

Nothing here needs a proof, since the checker makes a true bound of any choice. The largest mean of g is replaced by
a soft maximum, heat * log(Perron root of exp(g / heat)), whose gradient is the frequency of each window in the worst
inputs. That frequency tunes Q, and tells which windows are worth making longer.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from ..bits import Array
from ..support.jit import kernel
from ..support.machine import Threads
from .proof.finite import Finite
from .proof.kernels import DEEPEST, append_bit
from .proof.upper import CHUNKS, SCALE, Upper, context_counts, gains, largest_mean, leaves, windows

F = np.float32
LENGTHENED = 0.4  # guess: the share of the windows that grows in one round
PULL = 0.1  # guess: toward the Q for which the worst continuations were found, since g is linear in log Q only near it
REACH = 0.5  # guess: for the same reason, the most that one round may move any log-odds
LIMIT = 10.0  # of Q's log-odds, so that it can be stored


def _contexts(
    bits: Array, lengths: Array, worst: Array, places: Array, factors: Array, table: Array, values: Array, gather: bool
) -> None:
    """Pair each window with the law of the k bits after its first bit's output, when `worst` follows the window.

    If `gather`, values[i] becomes the mean of table[first bit] under that law. Otherwise, values[i] times the law is
    added to the table.
    """
    top, laws = table.shape[1], np.zeros((DEEPEST + 1, 2 * table.shape[1]), F)
    laws[0, 1], known = 1e18, 0  # scaled up, to stay clear of denormal numbers
    for i in range(len(bits)):
        while known and (known >= lengths[i] or (bits[i] ^ bits[i - 1]) >> (DEEPEST - known)):
            known -= 1
        for t in range(known, lengths[i] - 1):
            bit = bits[i] >> (DEEPEST - 1 - t) & 1
            append_bit(laws[t], laws[t + 1], places[bit], factors[bit])
        known, width, mean, weight = lengths[i] - 1, top, F(0), F(values[i] * 1e-18)
        while width:
            level, row = laws[known, width:], table[bits[i] >> DEEPEST, worst[i] * width & (top - 1) :]
            if gather:
                for u in range(width):
                    mean += level[u] * row[u]
            else:
                for u in range(width):
                    row[u] += weight * level[u]
            width //= 2
        if gather:
            values[i] = mean * 1e-18


_contexts = kernel(_contexts, fastmath=True)


@kernel
def _perron(weights: Array, earlier: Array, vector: Array, sweeps: int, left: bool) -> None:
    """Damped power iteration, left or right, on the matrix with weights[b, w] at (w, earlier[b, w])."""
    new = np.empty_like(vector)
    for _ in range(sweeps):
        if left:
            for w in range(len(new)):
                new[w] = 0.2 * vector[w] + 1e-100
            for w in range(len(new)):
                new[earlier[0, w]] += 0.8 * weights[0, w] * vector[w]
                new[earlier[1, w]] += 0.8 * weights[1, w] * vector[w]
        else:
            for w in range(len(new)):
                onward = weights[0, w] * vector[earlier[0, w]] + weights[1, w] * vector[earlier[1, w]]
                new[w] = 0.2 * vector[w] + 0.8 * onward + 1e-100
        scale = 1 / new.max()
        for w in range(len(new)):
            vector[w] = new[w] * scale


def split(depths: Array, chosen: Array) -> tuple[Array, Array]:
    """Lengthen the chosen windows by a bit, and any others that then must be. Returns the depths and their parents."""
    parents = np.arange(len(depths))
    while chosen.any():
        depths, parents = np.repeat(depths + chosen, 1 + chosen), np.repeat(parents, 1 + chosen)
        chosen = depths[leaves(depths)[1]].max(0) > depths + 1
    return depths, parents


class Search:
    """A tree of windows and a Q of memory k, which improve in turns."""

    def __init__(self, channel: Finite, stay: float, threads: Threads, start: Upper | None = None) -> None:
        self.channel, self.stay, self.threads = channel, stay, threads
        self.depths, self.logits = np.full(64, 6), np.tile([-1, 1], 4) * math.log(stay / (1 - stay)) / 2
        if start:
            ones = logit(start.ones / SCALE)
            self.depths, self.logits = start.depths, np.r_[ones, -ones[::-1]] if channel.symmetric else ones
        self.potential, self.visits = np.zeros(len(self.depths)), np.ones(len(self.depths)) / len(self.depths)
        self.root, self.evaluations = 0.0, 0

    @property
    def k(self) -> int:
        """The output bits that Q and the predictor read."""
        return len(self.logits).bit_length() - 1

    def measure(self) -> None:
        """Compute g for every window, and the part of it that is linear in log Q."""
        paths, self.earlier = leaves(self.depths)
        self.bits, self.lengths = windows(self.channel, paths, self.depths)
        self.gain, worst, imagined = gains(
            self.channel, expit(self.logits), self.stay, self.bits, self.lengths, self.threads
        ).T
        self.worst, self.slack = worst.astype(np.int64), np.maximum(self.gain - imagined, 0)
        self.counts = context_counts(self.channel, self.k)
        places, factors = self.channel.moves(self.k, True)
        self.moves = places, factors.astype(F)
        self.fixed = self.gain - self._costs(self.logits)

    def _parts(self) -> Iterator[slice]:
        edges = np.linspace(0, len(self.bits), (CHUNKS if len(self.bits) > 2**11 else 1) + 1).astype(int)
        return map(slice, edges[:-1], edges[1:])

    def _costs(self, logits: Array) -> Array:
        """Each window's mean of -log Q."""
        table = (self.counts @ np.logaddexp(0, np.r_[logits, -logits]) / math.log(2)).reshape(2, -1).astype(F)
        values = np.zeros(len(self.bits))

        def gather(at: slice) -> None:
            _contexts(self.bits[at], self.lengths[at], self.worst[at], *self.moves, table, values[at], True)

        self.threads.each(gather, self._parts())
        return values

    def _seen(self) -> Array:
        """[bit, context]: how often the worst inputs put that bit before that context."""

        def scatter(part: slice) -> Array:
            at, table = (
                part.start + np.flatnonzero(self.visits[part] > 1e-3 / len(self.bits)),
                np.zeros((2, 2**self.k), F),
            )
            _contexts(self.bits[at], self.lengths[at], self.worst[at], *self.moves, table, self.visits[at] * 1e9, False)
            return table.astype(float) / 1e9

        seen: Array = (self.counts.T @ np.sum(self.threads.each(scatter, self._parts()), 0).ravel()).reshape(2, -1)
        return (seen + seen[::-1, ::-1]) / 2 if self.channel.symmetric else seen

    def soften(self, gain: Array, heat: float, sweeps: int) -> float:
        """The soft maximum. The potential absorbs the right eigenvector, so that the weights stay near 1."""
        steps = gain - self.root + self.potential[self.earlier] - self.potential
        weights, right, left = (
            np.exp(np.clip(steps / heat, -60, 60)),
            np.ones(len(gain)),
            self.visits + 1e-3 / len(gain),
        )
        self.threads.each(
            lambda job: _perron(weights, self.earlier, job[0], sweeps, job[1]), [(right, False), (left, True)]
        )
        visits = left * right
        self.root += heat * math.log(float((left * (weights * right[self.earlier]).sum(0)).sum() / visits.sum()))
        self.potential, self.visits = self.potential + heat * np.log(right), visits / visits.sum()
        return self.root

    def largest(self, sweeps: int) -> float:
        """The largest mean of g. Value iteration also brings the potential up to date, however much g has changed."""
        self.potential = self.potential - self.potential.max()
        self.root = largest_mean(np.ascontiguousarray(self.gain), self.earlier, 2 * sweeps, self.potential)[0]
        return float(self.root)

    def tune(self, heat: float, steps: int, sweeps: int) -> None:
        """Improve Q by L-BFGS, with each context scaled by how often it occurs."""
        for _ in range(2):
            self.soften(self.gain, heat, sweeps)
        best: list[Any] = [math.inf, self.root, self.potential, self.visits]
        start, seen = self.logits, self._seen().sum(0)
        scale = 1 / np.sqrt(seen + 0.05 * seen.mean()) * math.sqrt(heat) / 4

        def objective(step: Array) -> tuple[float, Array]:
            logits = start + scale * step
            self.evaluations += 1
            value, (zeros, ones) = self.soften(self.fixed + self._costs(logits), heat, sweeps), self._seen()
            slope = scale * (zeros * expit(logits) - ones * expit(-logits)) / math.log(2)
            if (value := value + PULL * heat / 32 * (step @ step)) < best[0]:
                best[:] = value, self.root, self.potential, self.visits
            _, self.root, self.potential, self.visits = best  # a step too far must not spoil the next one's start
            return value, slope + PULL * heat / 16 * step

        options: Any = {"maxfun": steps, "maxiter": steps, "maxls": 12, "maxcor": 20, "ftol": 0, "gtol": 0}
        found = minimize(
            objective,
            np.zeros(len(start)),
            jac=True,
            bounds=np.c_[-REACH / scale, REACH / scale],
            method="L-BFGS-B",
            options=options,
        )
        self.logits = (start + scale * found.x).clip(-LIMIT, LIMIT)
        if self.channel.symmetric:
            self.logits = (self.logits - self.logits[::-1]) / 2

    def widen(self, heat: float, sweeps: int, tolerated: float) -> None:
        """Read one more output bit; or, if the worst continuations cost more than `tolerated`, lengthen the windows."""
        potential, root = self.potential, self.root
        self.soften(self.fixed + self._costs(self.logits), heat, sweeps)  # warmer, so that near rivals count too
        self.potential, self.root = potential, root
        if self.visits @ self.slack < tolerated and len(self.depths) >= 4 * len(self.logits):
            self.logits = np.tile(self.logits, 2)
            return
        score = self.visits * (self.slack + 1e-9) * (self.depths < DEEPEST - 1)
        self.depths, parents = split(self.depths, score >= np.quantile(score[score > 0], 1 - LENGTHENED))
        self.potential, self.visits = self.potential[parents], (self.visits / np.bincount(parents))[parents]

    def proof(self, sweeps: int) -> Upper:
        """What the checker needs."""
        ones = np.rint(expit(self.logits) * SCALE).clip(1, SCALE - 1).astype(np.int64)
        return Upper(ones[: len(ones) // (1 + self.channel.symmetric)], round(self.stay * SCALE), self.depths, sweeps)

"""Stationary ergodic sources (Definition 2.6), from which the words of the inner code are drawn.

Some such source attains capacity (Theorem 2.7). The paper needs only that it exists; `optimise_source` looks for one.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from repeatlab._util.arrays import Rng, generator
from repeatlab._util.bits import Array, Bits
from repeatlab._util.checks import number, whole
from repeatlab._util.display import Drawn, Summary
from repeatlab._util.jit import kernel

from .source_forms import law_by_length, ones_by_context

MAX_STATES = 1024  # a limit
_TINY = 1e-300  # keeps a divisor positive
_BARS = 12  # run lengths in a plot


@kernel
def _walk(following: Array, ones: Array, state: int, uniform: Array) -> tuple[Bits, Array]:
    """A bit for each uniform number, and the state that sent it."""
    bits = np.empty(len(uniform), np.uint8)
    states = np.empty(len(uniform), np.int32)
    for t in range(len(uniform)):
        states[t] = state
        bits[t] = uniform[t] < ones[np.uint64(state)]  # an unsigned index needs no test for its sign
        state = following[np.uint64(state), bits[t]]
    return bits, states


class Source(Drawn):
    """A source of bits with finitely many states. `MarkovSource` and `RunSource` build one.

    Attributes
    ----------
    ones : ndarray
        ``ones[s]`` is the probability of sending a 1 in state s.
    following : ndarray
        ``following[s, bit]`` is the state after sending that bit in state s.
    """

    following: Array
    ones: Array

    def _moves(self, zero: float = 1.0, one: float = 1.0) -> Array:
        """The matrix of transitions between states, with those that send a 0 and a 1 weighted by these factors."""
        states = np.arange(len(self.ones))
        moves = np.zeros((len(states), len(states)))
        moves[states, self.following[:, 0]] += (1 - self.ones) * zero
        moves[states, self.following[:, 1]] += self.ones * one
        return moves

    @cached_property
    def stationary(self) -> Array:
        """The probability of each state in the long run."""
        count = len(self.ones)
        # Adding 1 to every entry joins "law (I - P) = 0" and "the law sums to 1" in one regular system.
        system = np.eye(count) - self._moves() + 1
        law = np.linalg.solve(system.T, np.ones(count)).clip(0)
        return law / law.sum()

    def walk(self, length: int, rng: np.random.Generator) -> tuple[Bits, Array]:
        """Bits, and the state that sent each."""
        edges = np.cumsum(self.stationary)[:-1]
        start = int(np.searchsorted(edges, rng.random(), side="right"))
        return _walk(self.following, self.ones, start, rng.random(length))

    def sample(self, length: int, rng: Rng = None) -> Bits:
        """`length` bits, starting in the stationary state."""
        bits, _ = self.walk(whole(length, "length", 0, 2**30), generator(rng))
        return bits

    def run_law(self, longest: int) -> Array:
        """The probabilities that a run has 1, 2, ... `longest` bits."""
        send_zero = self._moves(1, 0)
        send_one = self._moves(0, 1)
        frequencies = np.zeros(longest)  # runs of each length, per bit
        for stay, leave in ((send_zero, send_one), (send_one, send_zero)):
            in_run = self.stationary @ leave @ stay  # the states after a run's first bit
            for n in range(longest):
                frequencies[n] += (in_run @ leave).sum()
                in_run = in_run @ stay
        runs_per_bit = 2 * (self.stationary @ send_zero @ send_one).sum()
        return frequencies / max(runs_per_bit, _TINY)

    def bars(self) -> tuple[str, dict[str, float]]:
        """What `plot` draws: the axis label, and the probabilities of the shortest run lengths."""
        return "probability", {f"run of {n}": p for n, p in enumerate(self.run_law(_BARS), 1)}


class MarkovSource(Source):
    """An input process in which each bit depends on the last few: a stationary ergodic one (Definition 2.6).

    Parameters
    ----------
    ones : sequence, mapping or transition matrix
        ``ones[c]`` is the probability of a 1 after the bits ``c``, read as a number with the latest bit lowest. A
        source of order $k$ has $2^k$ of them. Rows of $P(0)$ and $P(1)$ will do too. By default the bits are uniform.

    Attributes
    ----------
    order : int
        How many earlier bits the next depends on.
    ones : ndarray
        The probability of a 1 after each context. The contexts are the source's states.
    following : ndarray
        ``following[c, bit]`` is the context after sending that bit.

    Examples
    --------
    A source that keeps its last bit seven times in ten has geometric runs.

    >>> source = rl.MarkovSource([0.3, 0.7])
    >>> source.order, source.run_law(3).round(3).tolist(), len(source.sample(20, rng=0))
    (1, [0.3, 0.21, 0.147], 20)
    """

    def __init__(self, ones: ArrayLike | Mapping[int, float] | Mapping[str, float] = (0.5,)) -> None:
        self.ones = np.array([number(p, "ones: each probability", 0, 1) for p in ones_by_context(ones)])
        states = len(self.ones)
        self.order = states.bit_length() - 1
        if not 0 < states <= MAX_STATES or states != 2**self.order:
            raise ValueError(f"ones must list 2^order probabilities, at most {MAX_STATES}; got {states}")
        self.following = (2 * np.arange(states)[:, None] + [0, 1]) % states
        closed_sets = states - np.linalg.matrix_rank(np.eye(states) - self._moves())
        if closed_sets > 1:
            raise ValueError("ones must give an ergodic chain, but it has several closed sets of states")

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {"order": self.order, "fraction of ones": float(self.stationary @ self.ones)}


def tail_sums(law: Array) -> Array:
    """The probability of each value or a later one."""
    return np.cumsum(law[::-1])[::-1]


class RunSource(Source):
    """An input process of alternating runs whose lengths are independent, as in Drinea and Mitzenmacher (2007).

    Parameters
    ----------
    law : sequence or mapping
        The probabilities of the lengths 1, 2, ...; or probabilities or counts by length.

    Attributes
    ----------
    law : ndarray
        ``law[i]`` is the probability that a run has i + 1 bits.
    longer : ndarray
        ``longer[i]`` is the probability that it has more than i.
    mean : float
        The mean length of a run.
    ones, following : ndarray
        The probability of a 1 in each state, and the state after each bit. A state is a run so far.

    Examples
    --------
    >>> rl.RunSource({1: 0.5, 3: 0.5}).mean
    2.0
    """

    def __init__(self, law: ArrayLike | Mapping[int, float]) -> None:
        self.law = law_by_length(law)
        self.longer = tail_sums(self.law)
        self.mean = float(self.longer.sum())

        # State b * longest + i: the current run is i + 1 copies of b.
        longest = len(self.law)
        ends = self.law / self.longer
        self.ones = np.r_[ends, 1 - ends]
        onward = np.minimum(np.arange(longest) + 1, longest - 1)
        in_zeros = np.c_[onward, np.full(longest, longest)]
        in_ones = np.c_[np.zeros(longest, int), longest + onward]
        self.following = np.r_[in_zeros, in_ones]

    @cached_property
    def stationary(self) -> Array:
        """The probability of each state in the long run."""
        return np.tile(self.longer, 2) / (2 * self.mean)

    def run_law(self, longest: int) -> Array:
        """The probabilities that a run has 1, 2, ... `longest` bits."""
        return np.pad(self.law, (0, longest))[:longest]

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {"mean run": self.mean, "longest run": len(self.law)}


def as_source(given: Source | None) -> Source:
    """A user's argument as a source. None stands for uniform bits."""
    if not isinstance(given, Source | None):
        raise ValueError(f"source must be a MarkovSource or a RunSource, got {given!r:.60}")
    return given or MarkovSource()


def table_source(runs: tuple[int, ...]) -> RunSource:
    """The source whose run lengths are uniform over a table."""
    return RunSource(np.bincount(runs)[1:] / len(runs))

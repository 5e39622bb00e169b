"""Plain versions of repeatlab.capacity's fast code, straight from the definitions, to test that against.

They take exponential time, so they serve only for a few bits. Words are strings of 0 and 1, and logarithms are to
base 2. The letters Z, Q, q, g, k and z are those of docs/bounds.md.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

from repeatlab._util.bits import Array
from repeatlab.capacity.proof.finite import value
from repeatlab.core.channels import Channel
from repeatlab.core.sources import Source


def words(n: int) -> list[str]:
    """Every word of n bits, in the order of the numbers that they spell."""
    return ["".join(bits) for bits in itertools.product("01", repeat=n)]


def entropy(law: dict[Any, float]) -> float:
    """The entropy of a law that is given as probabilities by outcome."""
    return float(stats.entropy(list(law.values()), base=2))


def _fates(channel: Channel, word: str) -> Iterator[tuple[list[str], float]]:
    """Every choice of an output string for each bit of the word, and its probability."""
    laws = [channel.law(int(bit)) for bit in word]
    for strings in itertools.product(*laws):
        yield list(strings), math.prod(law[string] for law, string in zip(laws, strings, strict=True))


def output_law(channel: Channel, word: str, trim: bool = False) -> dict[str, float]:
    """The probability of each output of the word. With `trim`, the zeros at both ends of an output are removed."""
    law: dict[str, float] = defaultdict(float)
    for strings, probability in _fates(channel, word):
        output = "".join(strings)
        law[output.strip("0") if trim else output] += probability
    return dict(law)


def transition_matrix(channel: Channel, n: int, trim: bool = False) -> Array:
    """[x, y]: P(y | x), for all inputs of n bits and their outputs in sorted order. Fast: `matrix.Builder.block`."""
    laws = [output_law(channel, word, trim) for word in words(n)]
    outputs = sorted(set().union(*laws))
    return np.array([[law.get(output, 0.0) for output in outputs] for law in laws])


def divergences(law: Array, matrix: Array) -> Array:
    """For each input, the divergence of its output from the output of this input law."""
    return stats.entropy(matrix, law @ matrix, base=2, axis=1)


def mutual_information(law: Array, matrix: Array) -> float:
    """I(X; Y) = H(Y) - H(Y | X), where X has this law."""
    return float(stats.entropy(law @ matrix, base=2) - law @ stats.entropy(matrix, base=2, axis=1))


def blahut_arimoto(matrix: Array, gap: float, costs: Array | None = None) -> tuple[float, float]:
    """Bounds within `gap` on the capacity per unit cost, for costs of at least 1. Fast: `blahut.blahut_arimoto`.

    Each step favours the inputs whose outputs stand out the most for their cost.
    """
    if costs is None:
        costs = np.ones(len(matrix))
    law = np.full(len(matrix), 1 / len(matrix))
    while True:
        divergence = divergences(law, matrix)
        lower = float(law @ divergence / (law @ costs))
        upper = float((divergence / costs).max())
        if upper - lower <= gap:
            return lower, upper
        law = law * np.exp2(divergence - lower * costs)
        law /= law.sum()


def _sending(source: Source) -> Array:
    """[b, s, t]: the probability that the source sends b in state s, and goes to state t."""
    count = len(source.ones)
    sending = np.zeros((2, count, count))
    for state, one in enumerate(source.ones):
        sending[0, state, source.following[state, 0]] = 1 - one
        sending[1, state, source.following[state, 1]] = one
    return sending


def input_probability(source: Source, word: str) -> float:
    """The probability that the source's bits start with this word."""
    sending = _sending(source)
    states = source.stationary
    for bit in word:
        states = states @ sending[int(bit)]
    return float(states.sum())


def output_probability(source: Source, channel: Channel, start: str) -> float:
    """The probability that the output of an endless input starts with `start`. Fast: `inverse_output_probabilities`."""
    sending = _sending(source)
    laws = [channel.law(bit) for bit in (0, 1)]
    vanishing = sum(sending[bit] * laws[bit].get("", 0.0) for bit in (0, 1))
    count = len(source.ones)

    @cache
    def from_each_state(wanted: str) -> Array:
        if not wanted:
            return np.ones(count)
        at_once = np.zeros(count)  # the probability, jointly with the first input bit not vanishing
        for bit in (0, 1):
            for string, p in laws[bit].items():
                if string and string[: len(wanted)] == wanted[: len(string)]:
                    at_once += p * sending[bit] @ from_each_state(wanted[len(string) :])
        return np.linalg.solve(np.eye(count) - vanishing, at_once)  # answer = at_once + vanishing @ answer

    return float(source.stationary @ from_each_state(start))


def run_bound(channel: Channel, law: dict[int, float], most_pairs: int) -> float:
    """Drinea and Mitzenmacher's rate for this law of run lengths, by a list of types. Fast: `runs.RunBound.rate`.

    A type is a first run that survives, and then up to `most_pairs` pairs of a run that vanishes and one that joins.
    """

    @cache
    def copies(bits: int) -> Array:
        """The law of the length of the output of this many bits."""
        return np.convolve(copies(bits - 1), channel.lengths[0]) if bits else np.ones(1)

    joint = {}  # of the type and the received run's length
    lengths: dict[int, float] = defaultdict(float)
    for pairs in range(most_pairs + 1):
        for runs in itertools.product(law, repeat=1 + 2 * pairs):
            vanishing = sum(runs[1::2])
            joining = sum(runs[2::2])
            weight = math.prod(law[run] for run in runs) * copies(vanishing)[0]
            surviving = np.r_[0, copies(runs[0])[1:]]
            for length, p in enumerate(np.convolve(surviving, copies(joining))):
                joint[runs, length] = weight * p
                lengths[length] += weight * p
    equivocation = entropy(joint) - entropy(lengths)
    vanish = sum(p * copies(run)[0] for run, p in law.items())
    mean_run = sum(p * run for run, p in law.items())
    return (entropy(law) - equivocation * (1 - vanish) / (1 + vanish)) / mean_run


def first_output_information(channel: Channel, word: str, k: float = math.inf) -> float:
    """I(Z_1; T, Z_1 ... Z_T) for this input, where T >= 1 is the last bit that leaves the output at most k bits long.

    Without k it is I(Z_1; the word's output). Its mean over a source is fast in `proof.lower.window_information`.
    """
    joint: dict[Any, float] = defaultdict(float)
    seen: dict[Any, float] = defaultdict(float)
    for strings, probability in _fates(channel, word):
        stop = len(word)
        while stop > 1 and len("".join(strings[:stop])) > k:
            stop -= 1
        outcome = stop, "".join(strings[:stop])
        joint[strings[0], outcome] += probability
        seen[outcome] += probability
    return entropy(channel.law(int(word[0]))) + entropy(seen) - entropy(joint)


def coding_cost(ones: Array, string: str, following: str) -> float:
    """The sum of -log Q over the bits of the string, where Q(1 | the k bits after a bit) = ones[their value]."""
    k = len(ones).bit_length() - 1
    cost = 0.0
    for place, bit in enumerate(string):
        context = (string[place + 1 :] + following)[:k]
        one = ones[value(context)]
        cost -= math.log2(one if bit == "1" else 1 - one)
    return cost


def _imagined(outputs: dict[str, float], k: int, stay: float) -> dict[str, float]:
    """The law of the first k bits, if bits that repeat with probability `stay` follow an output with this law."""
    law: dict[str, float] = defaultdict(float)
    for output, p in outputs.items():
        for z in words(k):
            chance = p if output else p / 2
            for last, bit in itertools.pairwise(output[-1:] + z):
                chance *= stay if bit == last else 1 - stay
            law[(output + z)[:k]] += chance
    return law


def window_gain(channel: Channel, ones: Array, stay: float, window: str) -> float:
    """g(window) of Theorem 3, with Q as in `coding_cost`, and Bayes' predictor q. Fast: `proof.upper.gains`."""
    k = len(ones).bit_length() - 1
    first = channel.law(int(window[0]))
    rest = output_law(channel, window[1:])
    imagined = _imagined(rest, k, stay)

    def joint(string: str, seen: str) -> float:
        """The imagined probability that Z is this string, and that the output starts with the k bits `seen`."""
        return first[string] * sum(p for u, p in imagined.items() if (string + u).startswith(seen))

    @cache
    def mean_cost(u: str) -> float:
        """E[-log Q(Z | u) - log q(Z | the first k bits of Z u)]."""
        total = 0.0
        for string, p in first.items():
            seen = (string + u)[:k]
            posterior = joint(string, seen) / sum(joint(other, seen) for other in first)
            total += p * (coding_cost(ones, string, u) - math.log2(posterior))
        return total

    def followed_by(z: str) -> float:
        return sum(p * mean_cost((output + z)[:k]) for output, p in rest.items())

    return max(followed_by(z) for z in words(k)) - entropy(first)


def largest_mean(gain: Array, earlier: Array) -> float:
    """The largest mean gain of a cycle, if window w leads to earlier[:, w]. Fast: `proof.upper.largest_mean`."""
    count = len(gain)
    totals = np.where(np.eye(count), 0.0, -np.inf)  # [w, v]: the largest total gain of a walk from w to v
    best = -math.inf
    for length in range(1, count + 1):
        totals = gain[:, None] + totals[earlier].max(0)
        best = max(best, totals.diagonal().max() / length)
    return best


def soft_maximum(gain: Array, earlier: Array, temperature: float) -> float:
    """A smooth bound on `largest_mean`, which it tends to as the temperature falls. Fast: `Search.soften`."""
    matrix = np.zeros((len(gain), len(gain)))
    for window in range(len(gain)):
        for target in earlier[:, window]:
            matrix[window, target] += math.exp(gain[window] / temperature)
    perron_root = np.abs(np.linalg.eigvals(matrix)).max()
    return temperature * math.log(perron_root)

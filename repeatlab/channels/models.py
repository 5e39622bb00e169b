"""Dobrushin channels (Definition 4.1), and among them repeat channels (Definition 2.2).

A Dobrushin channel replaces each input bit b, independently, by a string drawn from a distribution D_b, and
joins the strings. In a repeat channel that string is R copies of b, with one distribution of R for both bits.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..bits import Array, Bits, as_bits
from ..support.arrays import generator
from ..support.checks import MAX_CHANNEL_BITS, number
from ..support.display import Drawn
from .trace import Trace

MAX_OUTPUT = 1000  # bits that one input bit can become
MAX_STRINGS = 4096  # in one law of a Dobrushin channel
TAIL = 1e-15  # unbounded laws are cut where less than this remains


class Channel(Drawn):
    """A channel that replaces each input bit by a random string, independently. Build one with `channel`.

    Attributes
    ----------
    text : str
        A form from which `channel` builds it again.
    mean, variance : float
        Of the number of output bits for one input bit: the paper's $\\mu$ and $\\sigma^2$.
    pmf : ndarray
        For a repeat channel only: the probabilities of 0, 1, 2, ... copies.

    Examples
    --------
    >>> doubling = rl.channel("repeat:0,0,1")
    >>> rl.to_text(doubling.transmit("101")), doubling.trace("101").copies.tolist()
    ('110011', [2, 2, 2])
    """

    # The two distributions over strings are held as an automaton. steps[node, bit] is the node after reading one more
    # output bit (0, the start, also stands for "impossible"), and weights[node, b] is the probability that input bit b
    # becomes exactly the string that was read.
    text: str
    spec: Any  # JSON data from which `channel` rebuilds this channel
    steps: Array
    weights: Array
    longest: int
    independent = True  # whether each bit's fate is independent of the others'

    def _complete(self) -> "Channel":
        """The channel itself, unless it is of a subclass that lacks what every channel needs."""
        lacking = [name for name in ("text", "spec", "steps", "weights", "longest") if not hasattr(self, name)]
        if lacking:
            raise ValueError(
                f"{type(self).__name__} is a subclass of Channel that does not set {', '.join(lacking)}; build a "
                "channel from the output strings of 0 and 1 with channel(zero, one), or see docs/extending.md"
            )
        return self

    def _emit(self, bits: Bits, rng: np.random.Generator) -> tuple[Bits, Array]:
        """The output, and how many of its bits each input bit became."""
        raise ValueError(f"{type(self).__name__} is a subclass of Channel without _emit; see docs/extending.md")

    def _pieces(self, x: Bits, rng: Any) -> Iterator[tuple[Bits, Array]]:
        if len(x) * self._complete().mean > MAX_CHANNEL_BITS:
            raise ValueError(f"bits would become about {len(x) * self.mean:.3g} bits; the limit is {MAX_CHANNEL_BITS}")
        stream, step = generator(rng), 2**16 if self.independent else max(len(x), 1)
        yield x[:0], np.zeros(0, np.int64)
        yield from (self._emit(x[i : i + step], stream) for i in range(0, len(x), step))

    def transmit(self, bits: Any, rng: np.random.Generator | int | None = None) -> Bits:
        """Send bits through the channel. `rng` is a NumPy generator or a seed."""
        return np.concatenate([output for output, _ in self._pieces(as_bits(bits), rng)])

    def trace(self, bits: Any, rng: np.random.Generator | int | None = None) -> Trace:
        """`transmit`, with a record of which bits were deleted or repeated. The same seed gives the same output."""
        sent = as_bits(bits).copy()
        return Trace(sent, *map(np.concatenate, zip(*self._pieces(sent, rng), strict=True)))

    def law(self, bit: int, floor: float = 0.0) -> dict[str, float]:
        """The strings that `bit` becomes with probability above `floor`; the shortest, if they are too many."""
        found: dict[str, float] = {}
        level = [("", 0)]
        while level and len(level) <= MAX_STRINGS:
            found |= {s: float(self.weights[node, bit]) for s, node in level if self.weights[node, bit] > floor}
            level = [(s + str(b), self.steps[node, b]) for s, node in level for b in (0, 1) if self.steps[node, b]]
        return found

    @cached_property
    def profile(self) -> Array:
        """profile[b, n, w]: the probability that bit b becomes n bits of weight w."""
        result = np.zeros((2, self.longest + 1, self.longest + 1))
        level = {0: np.eye(1, self.longest + 1)[0]}  # per node, the number of strings of each weight
        for n in range(self.longest + 1):
            following: dict[int, Array] = {}
            for node, strings in level.items():
                result[:, n] += np.outer(self.weights[node], strings)
                for bit in (0, 1):
                    if child := self.steps[node, bit]:
                        following[child] = following.get(child, 0) + np.roll(strings, bit)
            level = following
        return result

    @cached_property
    def begun(self) -> Array:
        """begun[node, b]: the probability that the output of bit b starts with the node's string."""
        begun = self.weights.copy()
        for node in range(len(begun) - 1, 0, -1):  # children come after their parents
            begun[node] += sum(begun[child] for child in self.steps[node] if child)
        return begun

    @cached_property
    def lengths(self) -> Array:
        """lengths[b, n]: the probability that bit b becomes n bits."""
        return self.profile.sum(2)

    @cached_property
    def mean(self) -> float:
        """The mean number of output bits for a uniform input bit: the paper's mu."""
        return float(self.lengths.mean(0) @ np.arange(self.longest + 1))

    @cached_property
    def variance(self) -> float:
        """The variance of that number."""
        return float(self.lengths.mean(0) @ (np.arange(self.longest + 1) - self.mean) ** 2)

    @cached_property
    def ones(self) -> tuple[float, float]:
        """The fraction of ones in the output of many zeros (the paper's f), and of many ones."""
        sizes = np.arange(self.longest + 1)
        zero, one = (self.profile.sum(1) @ sizes / np.maximum(self.lengths @ sizes, 1e-300)).tolist()
        return zero, one

    def bias_fault(self) -> str | None:
        """The condition of Definition 4.2 that fails, or None if the channel is biased."""
        zero, one = self.lengths @ np.arange(self.longest + 1)
        if not math.isclose(zero, one, rel_tol=1e-9):
            return f"E|Y0| = E|Y1| fails: the mean output lengths are {zero:.6g} for 0 and {one:.6g} for 1"
        if self.ones[0] >= 0.5 - 1e-12:
            return f"E w(Y0) < E|Y0|/2 fails: a fraction {self.ones[0]:.6g} of the output of 0 is ones"
        if self.ones[1] <= 0.5 + 1e-12:
            return f"E w(Y1) > E|Y1|/2 fails: a fraction {self.ones[1]:.6g} of the output of 1 is ones"
        return None

    def summary(self) -> dict[str, Any]:
        return {
            "channel": self.text if len(self.text) <= 200 else self.text[:196] + " ...",
            "mean output per bit": self.mean,
            "variance": self.variance,
            "probability that a bit vanishes": float(self.lengths[:, 0].mean()),
            "biased": self.bias_fault() is None,
        }

    def bars(self) -> tuple[str, dict[str, float]]:
        law = self.lengths.mean(0)
        return "probability", {f"length {n}": law[n] for n in sorted(np.argsort(-law)[:12]) if law[n] > 1e-4}

    def __str__(self) -> str:
        return self.text

    def __eq__(self, other: object) -> bool:
        """Channels are equal if they act alike, up to rounding, in whatever form they were given."""
        if not isinstance(other, Channel) or self.longest != other.longest:
            return False
        if self.spec == other.spec:
            return True
        if not (self.independent and other.independent) or abs(self.mean - other.mean) > 1e-8 * self.mean:
            return False
        pairs = {(0, 0)}  # the nodes that one string leads to; -1 once it is impossible
        for _ in range(self.longest + 1):
            mine, theirs = np.array(list(pairs)).T
            left, right = (c.weights[at] * (at >= 0)[:, None] for c, at in ((self, mine), (other, theirs)))
            if not np.allclose(left, right, rtol=1e-9, atol=0):
                return False
            onward = (c.steps[at] * (at >= 0)[:, None] for c, at in ((self, mine), (other, theirs)))
            pairs = set(zip(*(np.where(to > 0, to, -1).ravel().tolist() for to in onward), strict=True))
        return True

    def __hash__(self) -> int:
        return hash(self.longest)


def _draw(law: Array, count: int, rng: np.random.Generator) -> Array:
    """Indices with these probabilities. For a few values, comparing with each edge beats a search."""
    uniform, edges = rng.random(count), np.cumsum(law)[:-1]
    if len(edges) > 16:
        return np.searchsorted(edges, uniform, side="right")
    drawn = np.zeros(count, np.uint8)
    for edge in edges:
        drawn += uniform >= edge
    return drawn


def chains(n: int) -> Array:
    """The automaton of up to n equal bits: nodes 1 to n count zeros, and the next n count ones."""
    steps = np.zeros((2 * n + 1, 2), np.int64)
    for b in (0, 1):
        nodes = np.arange(1, n + 1) + b * n
        steps[np.r_[0, nodes[:-1]], b] = nodes
    return steps


class RepeatChannel(Channel):
    """Each bit is repeated r times with probability `pmf[r]`.

    If `pmf` was cut from an unbounded distribution, `uncut(r)` is that one's natural log-probability of r copies.
    """

    uncut: Callable[[Array], Array] | None = None

    def __init__(self, pmf: Array, text: str | None = None, uncut: Callable[[Array], Array] | None = None) -> None:
        self.uncut = uncut
        self.pmf = pmf = np.trim_zeros(pmf, "b")
        self.spec = self.text = text or "repeat:" + ",".join(map(digits, pmf))
        self.longest = n = len(pmf) - 1
        if n == 0:
            raise ValueError(f"channel {self.text} deletes everything, so it carries no information")
        self.steps, self.weights = chains(n), np.zeros((2 * n + 1, 2))
        self.weights[0], self.weights[1 : n + 1, 0], self.weights[n + 1 :, 1] = pmf[0], pmf[1:], pmf[1:]

    def _emit(self, bits: Bits, rng: np.random.Generator) -> tuple[Bits, Array]:
        copies = _draw(self.pmf, len(bits), rng)
        return np.repeat(bits, copies), copies

    def with_deletions(self, extra: float) -> "RepeatChannel":
        """The channel that first deletes each bit with probability `extra`, and then acts as this one."""
        extra = number(extra, "extra", 0, 1)
        return RepeatChannel(np.r_[extra + (1 - extra) * self.pmf[0], (1 - extra) * self.pmf[1:]].round(15))

    def run_law(self, bits: int) -> Array:
        """The law of the number of copies that a run of `bits` bits becomes."""
        law, square = np.ones(1), self.pmf
        while bits:
            if bits & 1:
                law = np.convolve(law, square)
            bits >>= 1
            square = np.convolve(square, square) if bits else square
            law, square = (p[: np.flatnonzero(p > 1e-40)[-1] + 1] for p in (law, square))
        return law


class DobrushinChannel(Channel):
    """Bit b becomes the string s with probability `laws[b][s]`."""

    def __init__(self, laws: list[dict[str, float]]) -> None:
        self.spec = laws
        shown = (", ".join(f"'{s}': {digits(p)}" for s, p in law.items()) for law in laws)
        self.text = "0 -> {{{}}}, 1 -> {{{}}}".format(*shown)
        self.longest = max(len(s) for law in laws for s in law)
        if self.longest == 0:
            raise ValueError("channel deletes everything, so it carries no information")
        prefixes = sorted({s[:n] for law in laws for s in law for n in range(len(s) + 1)})
        node = {s: i for i, s in enumerate(prefixes)}
        self.steps = np.array([[node.get(s + b, 0) for b in "01"] for s in prefixes])
        self.weights = np.array([[law.get(s, 0.0) for law in laws] for s in prefixes])
        self._padded = np.array([list(map(int, s.ljust(self.longest, "2"))) for law in laws for s in law], np.uint8)

    def _emit(self, bits: Bits, rng: np.random.Generator) -> tuple[Bits, Array]:
        zero, one = (_draw(np.array(list(law.values())), len(bits), rng).astype(np.int64) for law in self.spec)
        padded = self._padded[np.where(bits, one + len(self.spec[0]), zero)]
        return padded[padded < 2], (padded < 2).sum(1)


class ListedRepeatChannel(DobrushinChannel, RepeatChannel):
    """A repeat channel that was given by its output strings."""

    def __init__(self, laws: list[dict[str, float]]) -> None:
        DobrushinChannel.__init__(self, laws)
        self.pmf = self.lengths[0]


class IdsChannel(Channel):
    """Davey and MacKay's channel: any number of uniform insertions, then a deletion or a noisy copy."""

    def __init__(self, insert: float, delete: float, flip: float, text: str) -> None:
        if insert + delete >= 1:
            raise ValueError(f"channel {text} deletes everything: insertion plus deletion probability must be below 1")
        self.spec = self.text = text
        self.insert, self.delete, self.flip = insert, delete, flip
        self.longest = n = 1 + (math.ceil(math.log(TAIL, insert)) if insert else 0)
        if n > MAX_OUTPUT:
            raise ValueError(f"channel {text} can turn a bit into more than {MAX_OUTPUT} bits, which is the limit")
        # A string's probability depends on its length and last bit: node 2 * length - 1 + last.
        self.steps, self.weights = np.zeros((2 * n + 1, 2), np.int64), np.full((2 * n + 1, 2), delete)
        for node in range(2 * n + 1):
            length, last = divmod(node + 1, 2)
            if length < n:
                self.steps[node] = 2 * length + 1, 2 * length + 2
            if length:
                sent = (1 - insert - delete) * np.where(np.arange(2) == last, 1 - flip, flip)
                self.weights[node] = (insert / 2) ** (length - 1) * (sent + delete * insert / 2)

    def _emit(self, bits: Bits, rng: np.random.Generator) -> tuple[Bits, Array]:
        kept = rng.random(len(bits)) * (1 - self.insert) >= self.delete
        ends = np.cumsum(rng.geometric(1 - self.insert, len(bits)) - 1 + kept)
        out = rng.integers(0, 2, ends[-1], dtype=np.uint8)
        out[ends[kept] - 1] = (bits ^ (rng.random(len(bits)) < self.flip))[kept]
        return out, np.diff(ends, prepend=0)


def digits(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")

"""Dobrushin channels (Definition 4.1), and among them repeat channels (Definition 2.2).

A Dobrushin channel replaces each input bit b, independently, by a string drawn from a distribution D_b, and
joins the strings. In a repeat channel that string is R copies of b, with one distribution of R for both bits.
"""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from repeatlab._util.arrays import Rng, generator
from repeatlab._util.bits import Array, Bits, BitsLike, as_bits
from repeatlab._util.checks import MAX_CHANNEL_BITS, number
from repeatlab._util.display import Drawn, Summary

from .automaton import act_alike, chains, length_and_weight_law
from .trace import Trace

MAX_OUTPUT = 1000  # bits that one input bit can become
MAX_STRINGS = 4096  # in one law of a Dobrushin channel
TAIL = 1e-15  # unbounded laws are cut where less than this remains
_PIECE = 2**16  # input bits that are sent at once, so that the work stays in the cache


class Channel(Drawn):
    """A channel that replaces each input bit by a random string, independently. Build one with `channel`.

    Attributes
    ----------
    name : str
        What titles, legends and tables call it. If it is empty, they show its text.
    text : str
        A form from which `channel` builds it again.
    spec : str, list or dict
        The same, as the JSON data that a file stores.
    pmf : ndarray
        For a repeat channel only: the probabilities of 0, 1, 2, ... copies.
    independent : bool
        Whether each bit's fate is independent of the others'. It is false for recorded errors.
    longest : int
        The most bits that one bit can become.
    steps, weights : ndarray
        The automaton over output strings, which only a new subclass needs to know (docs/extending.md).

    Examples
    --------
    >>> doubling = rl.channel("repeat:0,0,1")
    >>> rl.to_text(doubling.transmit("101")), doubling.trace("101").copies.tolist()
    ('110011', [2, 2, 2])
    """

    text: str
    spec: Any
    steps: Array
    weights: Array
    longest: int
    independent = True
    name = ""

    def _complete(self) -> "Channel":
        """The channel itself, unless it is of a subclass that lacks what every channel needs."""
        lacking = [name for name in ("text", "spec", "steps", "weights", "longest") if not hasattr(self, name)]
        if lacking:
            raise ValueError(
                f"{type(self).__name__} is a subclass of Channel that does not set {', '.join(lacking)}; build a "
                "channel from the output strings of 0 and 1 with channel(zero, one), or see docs/extending.md"
            )
        return self

    def _named(self, name: str) -> Self:
        """A copy with this name. It is the same channel, so it shares stored results with this one."""
        named = copy.copy(self)
        named.name = name
        return named

    def _emit(self, bits: Bits, rng: np.random.Generator) -> tuple[Bits, Array]:
        """The output, and how many of its bits each input bit became."""
        raise ValueError(f"{type(self).__name__} is a subclass of Channel without _emit; see docs/extending.md")

    def _worst_stretch(self) -> "Channel":
        """The channel that buffers must survive. Only errors with memory have stretches that are worse than others."""
        return self

    def _pieces(self, x: Bits, rng: Rng) -> Iterator[tuple[Bits, Array]]:
        """`_emit`, for one piece of x after another. The first is empty, so that an empty x has an output too."""
        expected = len(x) * self._complete().mean
        if expected > MAX_CHANNEL_BITS:
            raise ValueError(f"bits would become about {expected:.3g} bits; the limit is {MAX_CHANNEL_BITS}")
        stream = generator(rng)
        size = _PIECE if self.independent else max(len(x), 1)
        yield x[:0], np.zeros(0, np.int64)
        for start in range(0, len(x), size):
            yield self._emit(x[start : start + size], stream)

    def transmit(self, bits: BitsLike, rng: Rng = None) -> Bits:
        """Send bits through the channel. `rng` is a NumPy generator or a seed."""
        return np.concatenate([output for output, _ in self._pieces(as_bits(bits), rng)])

    def trace(self, bits: BitsLike, rng: Rng = None) -> Trace:
        """`transmit`, with a record of which bits were deleted or repeated. The same seed gives the same output."""
        sent = as_bits(bits).copy()
        outputs, copies = zip(*self._pieces(sent, rng), strict=True)
        return Trace(sent, np.concatenate(outputs), np.concatenate(copies))

    def law(self, bit: int, floor: float = 0.0) -> dict[str, float]:
        """The strings that `bit` becomes with probability above `floor`; the shortest, if they are too many."""
        found: dict[str, float] = {}
        nodes = {"": 0}  # of all possible strings of one length
        while 0 < len(nodes) <= MAX_STRINGS:
            longer: dict[str, int] = {}
            for string, node in nodes.items():
                if self.weights[node, bit] > floor:
                    found[string] = float(self.weights[node, bit])
                longer |= {f"{string}{b}": child for b, child in enumerate(self.steps[node]) if child}
            nodes = longer
        return found

    @cached_property
    def lengths(self) -> Array:
        """The law of the output's length: ``lengths[b, n]`` is the probability that bit b becomes n bits."""
        return length_and_weight_law(self).sum(2)

    @cached_property
    def mean(self) -> float:
        """The mean number of output bits for a uniform input bit: the paper's mu."""
        return float(self.lengths.mean(0) @ np.arange(self.longest + 1))

    @cached_property
    def variance(self) -> float:
        """The variance of the number of output bits for a uniform input bit: the paper's sigma squared."""
        return float(self.lengths.mean(0) @ (np.arange(self.longest + 1) - self.mean) ** 2)

    @cached_property
    def ones(self) -> tuple[float, float]:
        """The fraction of ones in the output of many zeros (the paper's f), and in that of many ones."""
        sizes = np.arange(self.longest + 1)
        mean_weights = length_and_weight_law(self).sum(1) @ sizes
        mean_lengths = np.maximum(self.lengths @ sizes, 1e-300)
        from_zeros, from_ones = (mean_weights / mean_lengths).tolist()
        return from_zeros, from_ones

    def bias_fault(self) -> str | None:
        """The condition of Definition 4.2 that fails, or None if the channel is biased, so that buffers can be seen."""
        zero, one = self.lengths @ np.arange(self.longest + 1)
        if not math.isclose(zero, one, rel_tol=1e-9):
            return f"E|Z(0)| = E|Z(1)| fails: the mean output lengths are {zero:.6g} for 0 and {one:.6g} for 1"
        if self.ones[0] >= 0.5 - 1e-12:
            return f"E w(Z(0)) < E|Z(0)|/2 fails: a fraction {self.ones[0]:.6g} of the output of 0 is ones"
        if self.ones[1] <= 0.5 + 1e-12:
            return f"E w(Z(1)) > E|Z(1)|/2 fails: a fraction {self.ones[1]:.6g} of the output of 1 is ones"
        return None

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {
            "channel": self.name or (self.text if len(self.text) <= 200 else self.text[:196] + " ..."),
            "mean output per bit": self.mean,
            "variance": self.variance,
            "probability that a bit vanishes": float(self.lengths[:, 0].mean()),
            "biased": self.bias_fault() is None,
        }

    def bars(self) -> tuple[str, dict[str, float]]:
        """What `plot` draws: the axis label, and the probabilities of the likeliest output lengths."""
        law = self.lengths.mean(0)
        likeliest = sorted(np.argsort(-law)[:12])
        return "probability", {f"length {n}": law[n] for n in likeliest if law[n] > 1e-4}

    def __str__(self) -> str:
        return self.name or self.text

    def __eq__(self, other: object) -> bool:
        """Channels are equal if they act alike, up to rounding, in whatever form they were given."""
        if not isinstance(other, Channel) or self.longest != other.longest:
            return False
        if self.spec == other.spec:
            return True
        same_mean = abs(self.mean - other.mean) <= 1e-8 * self.mean
        return self.independent and other.independent and same_mean and act_alike(self, other)

    def __hash__(self) -> int:
        return hash(self.longest)


ChannelLike = Channel | str | PathLike[str] | Mapping[Any, Any] | ArrayLike  # the forms that `repeatlab.channel` lists


def _draw(law: Array, count: int, rng: np.random.Generator) -> Array:
    """Indices with these probabilities. For a few values, comparing with each edge beats a search."""
    uniform = rng.random(count)
    edges = np.cumsum(law)[:-1]
    if len(edges) > 16:
        return np.searchsorted(edges, uniform, side="right")
    drawn = np.zeros(count, np.uint8)
    for edge in edges:
        drawn += uniform >= edge
    return drawn


class RepeatChannel(Channel):
    """Each bit is repeated r times with probability `pmf[r]`.

    If `pmf` was cut from an unbounded distribution, `uncut(r)` is that one's natural log-probability of r copies. The
    geometric channel has none, since `log_likelihood` has an exact recursion for it.
    """

    uncut: Callable[[Array], Array] | None = None

    def __init__(self, pmf: Array, text: str | None = None, uncut: Callable[[Array], Array] | None = None) -> None:
        self.uncut = uncut
        self.pmf = np.trim_zeros(pmf, "b")
        self.spec = self.text = text or "repeat:" + ",".join(map(digits, self.pmf))
        self.longest = n = len(self.pmf) - 1
        if n == 0 or self.pmf[0] == 1:
            raise ValueError(f"channel {self.text} deletes everything, so it carries no information")
        self.steps = chains(n)
        self.weights = np.zeros((2 * n + 1, 2))
        self.weights[0] = self.pmf[0]
        self.weights[1 : n + 1, 0] = self.pmf[1:]
        self.weights[n + 1 :, 1] = self.pmf[1:]

    def _emit(self, bits: Bits, rng: np.random.Generator) -> tuple[Bits, Array]:
        copies = _draw(self.pmf, len(bits), rng)
        return np.repeat(bits, copies), copies

    def with_deletions(self, extra: float) -> "RepeatChannel":
        """The channel that first deletes each bit with probability `extra`, and then acts as this one."""
        extra = number(extra, "extra", 0, 1)
        pmf = (1 - extra) * self.pmf
        pmf[0] += extra
        return RepeatChannel(pmf.round(15))

    def run_law(self, bits: int) -> Array:
        """The law of the number of copies that a run of `bits` bits becomes."""

        def convolve(first: Array, second: Array) -> Array:
            law = np.convolve(first, second)
            return law[: np.flatnonzero(law > 1e-40)[-1] + 1]  # without its negligible tail

        # Powers by squaring: `square` is the law for 1, 2, 4, ... bits.
        law = np.ones(1)
        square = self.pmf
        while bits:
            if bits & 1:
                law = convolve(law, square)
            bits >>= 1
            if bits:
                square = convolve(square, square)
        return law


class DobrushinChannel(Channel):
    """Bit b becomes the string s with probability `laws[b][s]`."""

    def __init__(self, laws: list[dict[str, float]]) -> None:
        self.spec = laws
        shown = (", ".join(f"'{s}': {digits(p)}" for s, p in law.items()) for law in laws)
        self.text = "0 -> {{{}}}, 1 -> {{{}}}".format(*shown)
        strings = [s for law in laws for s in law]
        self.longest = max(map(len, strings))
        if self.longest == 0:
            raise ValueError("channel deletes everything, so it carries no information")
        prefixes = sorted({s[:n] for s in strings for n in range(len(s) + 1)})
        node = {s: i for i, s in enumerate(prefixes)}
        self.steps = np.array([[node.get(s + b, 0) for b in "01"] for s in prefixes])
        self.weights = np.array([[law.get(s, 0.0) for law in laws] for s in prefixes])
        # A row for each string, filled up with the digit 2, which is no bit.
        self._padded = np.array([list(map(int, s.ljust(self.longest, "2"))) for s in strings], np.uint8)

    def _emit(self, bits: Bits, rng: np.random.Generator) -> tuple[Bits, Array]:
        if_zero, if_one = (_draw(np.array(list(law.values())), len(bits), rng).astype(np.int64) for law in self.spec)
        rows = self._padded[np.where(bits, len(self.spec[0]) + if_one, if_zero)]
        is_bit = rows < 2
        return rows[is_bit], is_bit.sum(1)


class ListedRepeatChannel(DobrushinChannel, RepeatChannel):
    """A repeat channel that was given by its output strings."""

    def __init__(self, laws: list[dict[str, float]]) -> None:
        DobrushinChannel.__init__(self, laws)
        self.pmf = self.lengths[0]


class IdsChannel(Channel):
    """Davey and MacKay's channel: any number of uniform insertions, then a deletion or a noisy copy.

    At each step it inserts a bit with probability `insert`, deletes the input bit with probability `delete`, and
    otherwise sends it, wrongly with probability `flip`.
    """

    def __init__(self, insert: float, delete: float, flip: float, text: str) -> None:
        if insert + delete >= 1:
            raise ValueError(f"channel {text} deletes everything: insertion plus deletion probability must be below 1")
        self.spec = self.text = text
        self.insert = insert
        self.delete = delete
        self.flip = flip
        self.longest = n = 1 + (math.ceil(math.log(TAIL, insert)) if insert else 0)
        if n > MAX_OUTPUT:
            raise ValueError(f"channel {text} can turn a bit into more than {MAX_OUTPUT} bits, which is the limit")
        # A string's probability depends only on its length and its last bit: node 2 * length - 1 + last.
        self.steps = np.zeros((2 * n + 1, 2), np.int64)
        self.weights = np.full((2 * n + 1, 2), delete)
        for node in range(2 * n + 1):
            length, last = divmod(node + 1, 2)
            if length < n:
                self.steps[node] = 2 * length + 1, 2 * length + 2
            if length:
                last_is_sent = (1 - insert - delete) * np.where(np.arange(2) == last, 1 - flip, flip)
                last_is_inserted = delete * insert / 2
                self.weights[node] = (insert / 2) ** (length - 1) * (last_is_sent + last_is_inserted)

    def _emit(self, bits: Bits, rng: np.random.Generator) -> tuple[Bits, Array]:
        # The step that ends the insertions is a deletion with probability delete / (1 - insert).
        kept = rng.random(len(bits)) * (1 - self.insert) >= self.delete
        inserted = rng.geometric(1 - self.insert, len(bits)) - 1
        copies = inserted + kept
        ends = np.cumsum(copies)
        out = rng.integers(0, 2, ends[-1], dtype=np.uint8)
        noisy = bits ^ (rng.random(len(bits)) < self.flip)
        out[ends[kept] - 1] = noisy[kept]
        return out, copies


def digits(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")

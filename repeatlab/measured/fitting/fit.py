"""`fit_channel` as users call it, and its result."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from repeatlab._util.arrays import is_frame
from repeatlab._util.bits import Bits, BitsLike, as_bits
from repeatlab._util.checks import as_seed, choice
from repeatlab._util.display import Shown, Summary, axes
from repeatlab._util.machine import Threads
from repeatlab.core.channels import Channel
from repeatlab.core.specs import KINDS

from . import families
from .em import WIDEST
from .expectation import Pair
from .misfit import BLOCKS, Verdict, block_sums, judge

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Strings = BitsLike | Iterable[BitsLike]  # one bit string, or several
MAX_BITS = 2**25  # a limit: sent or received, in all pairs
_FEWEST_BLOCKS = 100  # a choice: the plot takes longer blocks only if the pairs hold this many
_BINS = 40  # of the plot


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Shown):
    """A channel that was fitted to pairs. Get one from `fit_channel`.

    Attributes
    ----------
    channel : Channel
        The likeliest channel of the family.
    parameters : dict
        Each parameter's estimate, by name.
    intervals : dict
        Each parameter's 95% interval, as (low, high). They hold only if the channel `fits`.
    fits : bool
        Whether the pairs look like the channel's own.
    reason : str
        Why they do not; empty if they do.
    """

    channel: Channel
    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    _verdict: Verdict

    @property
    def fits(self) -> bool:
        """Whether the pairs look like the channel's own."""
        return not self.reason

    @property
    def reason(self) -> str:
        """Why the channel does not describe the pairs; empty if it does."""
        return self._verdict.reason

    def summary(self) -> Summary:
        """The main facts, by name."""
        facts: Summary = {"channel": self.channel.text}
        for name, (low, high) in self.intervals.items():
            facts[name] = f"{self.parameters[name]:.4g} ({low:.4g} to {high:.4g})"
        return facts | ({"fits": True} if self.fits else {"fits": False, "reason": self.reason})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw how much information blocks of sent bits carried, in the pairs and in the fitted channel."""
        ax = axes(ax)
        bits = len(self._verdict.observed)
        short, long = BLOCKS[:2]
        size = long if bits >= _FEWEST_BLOCKS * long else min(short, max(bits, 1))
        observed = block_sums(self._verdict.observed, size) / size / math.log(2)
        simulated = block_sums(self._verdict.simulated, size) / size / math.log(2)
        if len(observed) and len(simulated):
            edges = np.histogram_bin_edges(np.r_[observed, simulated], _BINS)
            observed_shares = np.histogram(observed, edges)[0] / len(observed)
            simulated_shares = np.histogram(simulated, edges)[0] / len(simulated)
            ax.stairs(observed_shares, edges, fill=True, color="0.7", label="the pairs")
            ax.stairs(simulated_shares, edges, color="#0b62a4", linewidth=1.5, label="the fitted channel")
            ax.set_yscale("log")
            ax.legend(loc="upper left")
        ax.set(xlabel=f"information per bit, in a block of {size} sent bits", ylabel="share of the blocks")
        ax.set_title("the model fits" if self.fits else "the model does not fit")
        return ax


def _strings(given: Strings, name: str) -> list[Bits]:
    """One bit string, or several."""
    if isinstance(given, str | bytes | bytearray | Mapping) or not isinstance(given, Iterable):
        return [as_bits(given, name)]
    if isinstance(given, np.ndarray) and given.dtype.kind in "biuf" and (given.ndim < 2 or given.shape[-1] == 1):
        return [as_bits(given, name)]
    if is_frame(given):
        raise ValueError(f"{name} must be bits or a list of bit strings, got a frame; pass one of its columns")
    items = list(given)
    if items and isinstance(items[0], Iterable):
        return [as_bits(item, f"{name}[{index}]") for index, item in enumerate(items)]
    # An iterator is used up by now. Anything else is passed whole, so that its index or mask is checked.
    return [as_bits(given if hasattr(given, "__len__") else items, name)]


def _pairs(sent: Any, received: Any) -> list[Pair]:
    """The arguments of `fit_channel`, checked and paired."""
    inputs = _strings(sent, "sent")
    outputs = _strings(received, "received")
    if len(inputs) != len(outputs):
        raise ValueError(f"sent and received must pair up, got {len(inputs)} and {len(outputs)} strings")
    are_series = hasattr(sent, "iloc") and hasattr(received, "iloc")
    if are_series and len(inputs) > 1 and not sent.index.equals(received.index):
        raise ValueError("sent and received must pair up, but their indexes differ; align them, or pass lists")
    for index, bits in enumerate(inputs):
        if not len(bits):
            raise ValueError(f"sent must hold at least one bit in each string, and the one at index {index} is empty")
    size = max(sum(map(len, inputs)), sum(map(len, outputs))) if any(map(len, outputs)) else 0
    if not 0 < size <= MAX_BITS:
        raise ValueError(f"sent and received must each hold 1 to {MAX_BITS} bits in all, got {size}")
    return [Pair(x, y) for x, y in zip(inputs, outputs, strict=True)]


def fit_channel(sent: Strings, received: Strings, family: str = "ids", seed: int = 0) -> Fit:
    r"""Fit a channel to pairs of sent and received bits, and check whether it describes them.

    No alignment is needed. The estimate maximises $\prod P(\text{received} \mid \text{sent})$ over the family, by EM
    on the drift trellis (Dempster, Laird and Rubin, 1977). The check compares the pairs with ones that the fitted
    channel makes from the same sent bits.

    Parameters
    ----------
    sent, received : bits, or lists of them
        One pair, or many. The rows of a two-dimensional array are separate strings.
    family : "ids", "deletion", "repeat", "poisson", "sticky" or "geometric"
        The text forms of `channel`. Their parameters are named ``insertion``, ``deletion`` and ``substitution``;
        ``deletion``; ``p0``, ``p1``, ...; ``mean``; and for the last two, ``repetition``.
    seed : int
        For the check's simulation.

    Returns
    -------
    Fit
        With ``channel``, ``parameters``, their 95% ``intervals``, and ``plot()``. ``fits`` is false, with a
        ``reason``, if errors come in bursts, the pairs differ too much, or the errors are not of this family.

    Examples
    --------
    >>> sent = np.random.default_rng(0).integers(0, 2, 5000)
    >>> fit = rl.fit_channel(sent, rl.channel("ids:0.02,0.05,0").transmit(sent, rng=1), "ids")
    >>> low, high = fit.intervals["deletion"]
    >>> fit.fits, low < 0.05 < high
    (True, True)
    """
    family = choice(family, "family", KINDS)
    seed = as_seed(seed)
    pairs = _pairs(sent, received)
    sent_bits = sum(len(pair.x) for pair in pairs)
    received_bits = sum(len(pair.y) for pair in pairs)
    widest = WIDEST
    with Threads() as threads:
        if family == "ids":
            member = families.ids(pairs, threads)
        elif family == "repeat":
            member = families.repeat(pairs, received_bits / sent_bits, threads)
        else:
            member = families.from_lengths(family, sent_bits, received_bits)
            widest = MAX_BITS  # without EM's many passes, a band of any width is affordable
        verdict = judge(member, pairs, family, widest, seed, threads)
    estimates = {name: parameter.value for name, parameter in member.parameters.items()}
    intervals = {name: (parameter.low, parameter.high) for name, parameter in member.parameters.items()}
    return Fit(member.channel, estimates, intervals, verdict)

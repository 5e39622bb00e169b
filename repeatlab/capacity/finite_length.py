"""Yardsticks for a code of a given size: a converse, and the information density of simulated words."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, rel_entr

from repeatlab._util.bits import Array
from repeatlab._util.checks import as_seed, whole
from repeatlab._util.display import Shown, Summary, outward
from repeatlab._util.machine import Threads
from repeatlab.core.channels import Channel, ChannelLike
from repeatlab.core.specs import independent_channel
from repeatlab.trellis.branches import branch_table, surprises
from repeatlab.trellis.posterior import SEGMENT, THRESHOLDS
from repeatlab.trellis.rows import first_row, forward, last_row

if TYPE_CHECKING:
    from .converse import Converse

_TAIL = 0.025  # the probability on each side of a 95% interval
_DEVIATIONS = 1.96  # the same, for a normal variable
_BATCH = 50  # words that share a thread and a random stream


@dataclass(frozen=True, repr=False)
class FiniteLength(Shown):
    """Frame error rates to compare a code with: what is impossible, and what random words of uniform bits achieve.

    Attributes
    ----------
    channel : str
    length, message_bits, samples : int
    converse : float
        No code of this size fails less often, whatever its words and its decoder. It is worked out when first used.
    converse_method : str
        What proves it, or why it is 0.
    random_coding : float
        The dependence-testing bound, estimated by sampling. Some code of this size fails at most this often, with a
        decoder that tries every message.
    low, high : float
        Its 95% interval, which holds for rare events too.
    normal_approximation : float
        An estimate of the same kind of code's error rate, from the mean and the variance of the density. It is no
        bound, and tends to be too low in the tail.
    normal_low, normal_high : float
        The 95% interval for its sampling error alone.
    """

    channel: str
    length: int
    message_bits: int
    samples: int
    random_coding: float
    low: float
    high: float
    normal_approximation: float
    normal_low: float
    normal_high: float
    _channel: Channel = field(compare=False)

    @cached_property
    def _converse(self) -> "Converse":
        from .converse import converse  # it loads the proofs, and may search for a bound on capacity

        return converse(self._channel, self.length, self.message_bits)

    @property
    def converse(self) -> float:
        return self._converse.failure

    @property
    def converse_method(self) -> str:
        return self._converse.method

    def summary(self) -> Summary:
        """The main facts, by name."""
        normal = f"{self.normal_approximation:.3g} ({self.normal_low:.3g} to {self.normal_high:.3g})"
        return {
            "channel": self.channel[:200],
            "length": self.length,
            "message_bits": self.message_bits,
            "no code beats": f"{outward(self.converse, up=False, digits=3):g} ({self.converse_method})",
            "random coding achieves": f"{self.random_coding:.3g} ({self.low:.3g} to {self.high:.3g})",
            "normal approximation, an estimate": normal,
        }


def _log_weight(table: Array, ones: Array) -> float:
    """log2 of the weight of all paths. A row is pruned less if the last cell was lost."""
    for threshold in THRESHOLDS:
        row = first_row()
        for start in range(0, len(ones), SEGMENT):
            row = last_row(forward(table, ones[start : start + SEGMENT], row, threshold))
        reaches_the_end = len(row.cells) and row.start + len(row.cells) == table.shape[2]
        if reaches_the_end:
            return math.log2(row.cells[-1]) + row.exponent
    return -math.inf


def density(channel: Channel, length: int, rng: np.random.Generator) -> float:
    """i(X; Y) for one word of uniform bits. The two sums share their table, so its factors cancel."""
    sent = rng.integers(0, 2, length, dtype=np.uint8)
    y = channel.transmit(sent, rng)
    uniform = np.full(length, 0.5)
    table = branch_table(channel, y, surprises(channel, y, uniform), uniform, channel.longest)
    return _log_weight(table, sent.astype(float)) - _log_weight(table, uniform)


@lru_cache(1)  # the same words serve every size of message
def _densities(channel: Channel, length: int, samples: int, seed: int) -> Array:
    def batch(start: int) -> list[float]:
        rng = np.random.default_rng([seed, start])
        return [density(channel, length, rng) for _ in range(min(_BATCH, samples - start))]

    with Threads() as threads:
        return np.concatenate(threads.each(batch, range(0, samples, _BATCH)))


def bounded_interval(mean: float, samples: int) -> tuple[float, float]:
    """The 95% interval for the mean of variables in [0, 1], by Hoeffding's inequality in its relative-entropy form."""

    def excess(truth: float) -> float:
        divergence = rel_entr(mean, truth) + rel_entr(1 - mean, 1 - truth)
        return float(samples * divergence + math.log(_TAIL))

    def end(farthest: float) -> float:
        return float(brentq(excess, mean, farthest, xtol=1e-15)) if excess(farthest) > 0 else float(round(farthest))

    nearly_zero, nearly_one = 1e-15, 1 - 1e-15
    return end(nearly_zero) if mean > nearly_zero else 0.0, end(nearly_one) if mean < nearly_one else 1.0


def _normal(densities: Array, needed: float) -> tuple[float, float, float]:
    """The chance that a normal variable like the densities is below `needed`; and its interval, by the delta method."""
    deviation = float(densities.std(ddof=1))
    if deviation < 1e-9:  # a channel without noise
        certain = float(densities.mean() < needed - 1e-9)
        return certain, certain, certain
    z = (needed - float(densities.mean())) / deviation
    standard = (densities - densities.mean()) / deviation
    influence = standard + z * (standard**2 - 1) / 2  # of each sample on z, through the mean and the variance
    error = _DEVIATIONS * float(influence.std(ddof=1)) / math.sqrt(len(densities))
    return float(ndtr(z)), float(ndtr(z - error)), float(ndtr(z + error))


def finite_length(
    channel: ChannelLike, length: int, message_bits: int, *, samples: int = 2000, seed: int = 0
) -> FiniteLength:
    r"""Find the frame error rate that no code of this size can beat, and the one that random codes achieve.

    The converse is the best of four theorems in docs/bounds.md, which no one has refereed. They cover every channel
    whose errors are independent.

    With $M = 2^k$ messages, some code fails with probability at most $E \min(1, \frac{M - 1}{2} 2^{-i(X; Y)})$. That is
    the dependence-testing bound of Polyanskiy, Poor and Verdú (2010). It says what is possible, and not what is
    impossible. The words are uniform bits, so on a harsh channel a code with longer runs can beat it by far.

    The normal approximation is $\Phi\big((k - \frac12 \log n - E\, i) / \sqrt{\operatorname{Var} i}\big)$, with the
    moments of words of this very length. For channels that delete, it is an estimate with no theorem behind it.

    Parameters
    ----------
    channel : Channel, or any form that `channel` takes
    length, message_bits : int
        The code's channel bits $n$, and its message bits $k$.
    samples : int
        The words to simulate. The interval cannot end below about 4 / `samples`.
    seed : int

    Returns
    -------
    FiniteLength
        With ``converse``; ``random_coding``, its interval ``low`` to ``high``, and ``normal_approximation``.

    Examples
    --------
    >>> found = rl.finite_length("deletion:0.14", length=256, message_bits=96, samples=500)
    >>> found.low < 0.05 < found.high
    True
    >>> rl.finite_length("deletion:0.1", length=1024, message_bits=676, samples=10).converse > 0.1
    True
    """
    ch = independent_channel(channel)
    n = whole(length, "length", 1, 2**20)
    k = whole(message_bits, "message_bits", 1, n)
    samples = whole(samples, "samples", 2, 10**8)
    seed = as_seed(seed)
    densities = _densities(ch, n, samples, seed)
    log_rivals = k - 1 + math.log2(1 - 2.0**-k)  # of (M - 1) / 2
    bound = float(np.exp2(np.minimum(log_rivals - densities, 0)).mean())
    refinement = math.log2(n) / 2 if np.ptp(densities) > 1e-9 else 0  # which comes from the noise
    normal = _normal(densities, k - refinement)
    return FiniteLength(str(ch), n, k, samples, bound, *bounded_interval(bound, samples), *normal, ch)

"""Information rates by simulation, with confidence intervals: of a given source, or of the best that a search finds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit, stdtrit

from repeatlab._util.checks import as_seed, choice, whole
from repeatlab._util.display import Drawn, Summary
from repeatlab._util.machine import Threads
from repeatlab.core.channels import Channel
from repeatlab.core.sources import MarkovSource, Source
from repeatlab.core.specs import independent_channel

from .search.source import ascend_markov, ascend_runs, typical_run
from .simulation import block_bits, density

_Z = 1.96  # the normal quantile of a 95% interval
_NO_SPREAD = 1e-15  # a variance below this share of the squared mean is only rounding
_ROUNDING = 2e-7  # bits per bit that single precision can add to or take from an estimate
_LEAST_BLOCKS = 16  # so that their spread is known well enough
_RARER_BITS = 3  # an event that is 2^this times rarer than one in the whole simulation hardly counts

# Each use of a seed has its own stream of random numbers.
_RATE_STREAM = 1
_RUNS_STREAM = 2
_MARKOV_STREAM = 3


@dataclass(frozen=True, repr=False)
class Estimate(Drawn):
    """An estimate in bits per input bit, with its 95% confidence interval.

    Attributes
    ----------
    value : float
        The estimate.
    low, high : float
        The ends of the interval.
    length : int
        The input bits that were simulated.
    """

    value: float
    low: float
    high: float
    length: int

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {"value": self.value, "low": self.low, "high": self.high, "length": self.length}

    def bars(self) -> tuple[str, dict[str, float]]:
        """What `plot` draws: the axis label, and the estimate between the ends of its interval."""
        return "information rate (bits per input bit)", {
            "95% low": self.low,
            "estimate": self.value,
            "95% high": self.high,
        }


def estimate(count: int, total: float, squares: float, length: int, jump: float = 0.0) -> Estimate:
    """The 95% interval of a mean, from the sum and the sum of squares of `count` independent values.

    Student's interval knows only of the events that occurred. So, as in the score interval for a Poisson count, it
    is widened for z^2 / 2 unseen events, each of which would move one value by `jump`. With no spread and no
    `jump`, nothing is known of the error, and the ends are NaN.
    """
    mean = total / count
    variance_of_mean = max(squares / count - mean**2, 0) / max(count - 1, 1)
    if jump or variance_of_mean > _NO_SPREAD * mean**2:
        student = float(stdtrit(count - 1, 0.975)) * math.sqrt(variance_of_mean)
        unseen = _Z**2 / 2 * jump / count
        half_width = math.hypot(student, unseen) + unseen
    else:
        half_width = math.nan
    return Estimate(mean, mean - half_width, mean + half_width, length)


def _always_vanishes(channel: Channel, source: Source) -> bool:
    """Whether the channel is sure to delete every bit that this source sends."""
    one = float(source.stationary @ source.ones)
    bit_law = np.array([1 - one, one]).round(15)
    survives = 1 - channel.weights[0]
    return not bit_law @ survives


def information_rate(channel: Any, source: Source | None = None, seed: int = 0, *, length: int = 2**21) -> Estimate:
    r"""Estimate the information rate of an input process, by simulation.

    The rate is the limit of $\frac1n I(X^n; Y)$, and capacity is the largest such rate (Theorem 2.7). It is
    estimated by $\frac1n \log_2 P(y \mid x) / P(y)$ on long transmissions, as in Arnold, Loeliger, Vontobel, Kavcic
    and Zeng (2006). The interval comes from independent blocks, and allows for events too rare to have occurred. It
    assumes that the source forgets its past well within a sixteenth of `length`.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
    source : MarkovSource or RunSource, optional
        Uniform bits by default.
    seed : int
    length : int
        Input bits to simulate.

    Returns
    -------
    Estimate
        With ``value``, and the 95% interval ``low`` to ``high``, in bits per input bit. It is not a bound.

    Examples
    --------
    Flipping 11% of the bits leaves half a bit of each.

    >>> found = rl.information_rate("ids:0,0,0.11", length=2**18)
    >>> found.low < 0.5 < found.high
    True
    """
    channel = independent_channel(channel)
    seed = as_seed(seed)
    length = whole(length, "length", 1024, 2**36)
    if source is None:
        source = MarkovSource()
    if not isinstance(source, Source):
        raise ValueError(f"source must be a MarkovSource or a RunSource, got {source!r:.60}")

    blocks = max(_LEAST_BLOCKS, math.ceil(length / block_bits(channel)))
    block_length = length // blocks
    simulated = block_length * blocks
    if _always_vanishes(channel, source):
        return Estimate(0.0, 0.0, 0.0, simulated)

    def block_rate(block: int) -> float:
        rng = np.random.default_rng([seed, _RATE_STREAM, block])
        _, _, increments = density(channel, source, block_length, rng)
        return float(increments.mean())

    total = squares = 0.0
    with Threads() as threads:
        for rate in threads.map(block_rate, range(blocks)):
            total += rate
            squares += rate * rate

    unseen_bits = math.log2(length) + _RARER_BITS  # an event of probability p carries about log2(1 / p) bits
    found = estimate(blocks, total, squares, simulated, unseen_bits / block_length)
    value, low, high = np.clip([found.value, found.low - _ROUNDING, found.high + _ROUNDING], 0, 1).tolist()
    return Estimate(value, low, high, simulated)


def optimise_source(
    channel: Any, family: str = "markov", order: int = 1, seed: int = 0, *, length: int = 2**22
) -> Source:
    """Search for the input process with the highest information rate.

    The search is a natural-gradient ascent on simulated information. It draws other random numbers than
    `information_rate` does, whatever the seeds, so an estimate of its result is not flattered.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
    family : "markov" or "runs"
        A `MarkovSource`, or a `RunSource`. Neighbouring long runs share one probability of ending.
    order : int
        For a Markov source: how many earlier bits the next depends on, up to 10.
    seed : int
    length : int
        About how many input bits to simulate.

    Returns
    -------
    MarkovSource or RunSource

    Examples
    --------
    Against deletions, a good source tends to repeat its last bit.

    >>> rl.optimise_source("deletion:0.3", length=2**16).ones > 0.5
    array([False,  True])
    """
    channel = independent_channel(channel)
    seed = as_seed(seed)
    length = whole(length, "length", 1024, 2**36)
    order = whole(order, "order", 0, 10)
    family = choice(family, "family", ("markov", "runs"))

    change = float(logit(1 / typical_run(channel)))  # the log-odds that a bit differs from the last
    if family == "runs":
        return ascend_runs(channel, change, length, [seed, _RUNS_STREAM])
    if order == 0:  # with no memory of the last bit, it starts from uniform bits
        change = 0.0
    return ascend_markov(channel, np.full(2**order, change), length, [seed, _MARKOV_STREAM, order])

"""Information rates by simulation, with confidence intervals: of a given source, or of the best that a search finds."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from repeatlab._util.bits import Array, Bits
from repeatlab._util.checks import as_seed, choice, whole
from repeatlab._util.display import Drawn, Summary
from repeatlab._util.machine import Threads
from repeatlab.core.channels import Channel, ChannelLike, RepeatChannel
from repeatlab.core.sources import MarkovSource, RunSource, Source, as_source
from repeatlab.core.specs import independent_channel
from repeatlab.trellis import forward_backward
from repeatlab.trellis.outputs import inverse_output_probabilities
from repeatlab.trellis.weights import model as symbol_model

# Simulation.
_TABLE_CELLS = 2**22  # of the trellis's table, which has a cell for each received bit and each output length
_LEAST_BLOCK, _MOST_BLOCK = 2**11, 2**17  # input bits
_MARGINS_PER_BLOCK = 32  # a margin is left out at each end, where the receiver knows the alignment too well
_KNOWN = np.uint8(2)  # the trellis's symbol for a known bit is this plus the bit

# Intervals.
_Z = 1.96  # the normal quantile of a 95% interval
_ROUNDING = 2e-7  # bits per bit that single precision can add to or take from an estimate
_LEAST_BLOCKS = 16  # so that their spread is known well enough
_RUNS_PER_STRETCH = 1000  # guess: far more than the density remembers, so that stretches are nearly independent
_LEAST_STRETCHES = 200
_RARER_BITS = 3  # an event that is 2^this times rarer than one in the whole simulation hardly counts

# The search, by natural-gradient ascent. These are guesses that only steer it.
_RUN_PER_NOISE = 5  # a good run grows by this many bits with each unit of the channel's variance over its squared mean
_LONGEST_TYPICAL_RUN = 600.0
_RUN_RANGE = 14  # typical runs; a geometric law leaves under a millionth beyond that
_LONGEST_RUN_IF_REPEAT = 2**13  # a repeat channel's output probabilities cost little, however long the runs
_LONGEST_RUN_OTHERWISE = 64  # elsewhere they cost the square of the states
_TIES_PER_LOG = 5  # parameters of a run source for each factor of e in the length
_LEAST_STEPS, _MOST_STEPS = 12, 160
_LEAST_SIMULATED = 1024  # bits in a block
_REACH_BITS = 5  # a choice affects the density for about as long as this much information takes to arrive
_LEAST_REACH = 4  # input bits
_LEAST_RATE = 1e-4  # keeps the reach finite
_DAMPING = 8  # times the gradient's variance per unit of Fisher information
_MOST_PACE = 2.5
_MOST_MOVE = 1  # of any log-odds in one step
_MOST_LOG_ODDS = 9  # so that every state is still visited

# Each use of a seed has its own stream of random numbers. A `label`, the start of every simulation's seed, holds one.
_RATE_STREAM = 1
_RUNS_STREAM = 2
_MARKOV_STREAM = 3
_IMPROVING_STREAM = 4
_DISPERSION_STREAM = 5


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
        return asdict(self)

    def bars(self) -> tuple[str, dict[str, float]]:
        """What `plot` draws: the axis label, and the estimate between the ends of its interval."""
        values = {"95% low": self.low, "estimate": self.value, "95% high": self.high}
        return "information rate (bits per input bit)", values


def _block_bits(channel: Channel) -> int:
    """The longest stretch that is simulated in one piece; it bounds the memory."""
    cells_per_bit = channel.mean * symbol_model(channel).top.max()
    return int(np.clip(_TABLE_CELLS / cells_per_bit, _LEAST_BLOCK, _MOST_BLOCK))


def _density(channel: Channel, source: Source, length: int, rng: np.random.Generator) -> tuple[Bits, Array, Array]:
    """`length` bits from the middle of a transmission, their states, and the information that each adds.

    The increments sum to log2 P(received | sent) / P(received). Pruning can only lower them; a lost path adds
    nothing more.
    """
    margin = _block_bits(channel) // _MARGINS_PER_BLOCK
    sent, states = source.walk(length + 2 * margin, rng)
    received = channel.transmit(sent, rng)
    model = symbol_model(channel)
    inverse_q = inverse_output_probabilities(source, channel, received)
    growth = forward_backward.growth(model, received, inverse_q, sent[:-margin] + _KNOWN)[margin:]
    increments = np.log2(np.where(growth > 0, growth, 1), dtype=float)
    return sent[margin:-margin], states[margin:-margin], increments


def _always_vanishes(channel: Channel, source: Source) -> bool:
    """Whether the channel is sure to delete every bit that this source sends."""
    one = float(source.stationary @ source.ones)
    bit_law = np.array([1 - one, one]).round(15)
    survives = 1 - channel.weights[0]
    return not bit_law @ survives


def information_rate(
    channel: ChannelLike, source: Source | None = None, seed: int = 0, *, length: int = 2**21
) -> Estimate:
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
    source = as_source(source)

    blocks = max(_LEAST_BLOCKS, math.ceil(length / _block_bits(channel)))
    block_length = length // blocks
    simulated = block_length * blocks
    if _always_vanishes(channel, source):
        return Estimate(0.0, 0.0, 0.0, simulated)

    def block_rate(block: int) -> float:
        rng = np.random.default_rng([seed, _RATE_STREAM, block])
        _, _, increments = _density(channel, source, block_length, rng)
        return float(increments.mean())

    total = squares = 0.0
    with Threads() as threads:
        for rate in threads.map(block_rate, range(blocks)):
            total += rate
            squares += rate * rate

    unseen_bits = math.log2(length) + _RARER_BITS  # an event of probability p carries about log2(1 / p) bits
    # Student's interval knows only of the events that occurred. So, as in the score interval for a Poisson count, it is
    # widened for z^2 / 2 unseen events, each of which would move one block's rate by its bits.
    mean = total / blocks
    student = float(stdtrit(blocks - 1, 0.975)) * math.sqrt(max(squares / blocks - mean**2, 0) / (blocks - 1))
    unseen = _Z**2 / 2 * (unseen_bits / block_length) / blocks
    half = math.hypot(student, unseen) + unseen
    value, low, high = np.clip([mean, mean - half - _ROUNDING, mean + half + _ROUNDING], 0, 1).tolist()
    return Estimate(value, low, high, simulated)


def dispersion(channel: Channel, source: Source, seed: int, length: int) -> Estimate:
    """The variance of a long word's information density, per bit, from stretches of about `length` bits in all."""
    stretch = math.ceil(_RUNS_PER_STRETCH * typical_run(channel))
    per_block = max(_block_bits(channel) // stretch, 1)
    blocks = math.ceil(max(length / stretch, _LEAST_STRETCHES) / per_block)

    def stretch_densities(block: int) -> Array:
        rng = np.random.default_rng([seed, _DISPERSION_STREAM, block])
        _, _, increments = _density(channel, source, per_block * stretch, rng)
        return increments.reshape(per_block, stretch).sum(1)

    with Threads() as threads:
        densities = np.concatenate(threads.each(stretch_densities, range(blocks)))
    squares = (densities - densities.mean()) ** 2 / stretch
    mean = float(squares.mean())
    half = _Z * float(squares.std(ddof=1)) / math.sqrt(len(squares))
    return Estimate(mean, max(mean - half, 0), mean + half, len(squares) * stretch)


class _Family(NamedTuple):
    """Sources with shared parameters: state s sends a one with log-odds signs[s] * logits[ties[s]]."""

    build: Callable[[Array], Source]  # from the logits
    ties: Array
    signs: Array


def typical_run(channel: Channel) -> float:
    """A first guess at the mean run length of a good input. Without noise it is 2, as for uniform bits."""
    return min(2 + _RUN_PER_NOISE * channel.variance / channel.mean**2, _LONGEST_TYPICAL_RUN)


def _gradient(channel: Channel, family: _Family, source: Source, length: int, seed: list[int]) -> Array:
    """Three rows of sums, by parameter, over one simulation: the gradient, the Fisher information, and the variance.

    The gradient of the rate is the covariance of each choice with the information gathered near it.
    """
    sent, states, increments = _density(channel, source, length, np.random.default_rng(seed))
    rate = increments.mean()
    reach = int(np.clip(_REACH_BITS / max(rate, _LEAST_RATE), _LEAST_REACH, len(sent) // 8))

    # The deviation of the information density, in nats, from one reach before each bit to two after it.
    running = np.r_[0, np.cumsum(increments - rate)] * math.log(2)
    deviation = running[3 * reach :] - running[: -3 * reach]
    inner = slice(reach, len(sent) + 1 - 2 * reach)
    sent = sent[inner]
    states = states[inner]

    one = source.ones[states]
    score = (sent - one) * family.signs[states]
    fisher = one * (1 - one)
    terms = score * deviation, fisher, fisher * deviation**2
    parameters = family.ties.max() + 1
    return np.array([np.bincount(family.ties[states], term, parameters) for term in terms])


def _ascend(channel: Channel, family: _Family, logits: Array, length: int, label: list[int]) -> Array:
    """The logits that the ascent reaches from these, with about `length` simulated bits."""
    steps = int(np.clip(math.sqrt(length) / 64, _LEAST_STEPS, _MOST_STEPS))  # more bits buy more steps and better ones
    bits_per_step = math.ceil(length / steps)
    blocks = max(2, math.ceil(bits_per_step / _block_bits(channel)))
    block_length = max(length // steps // blocks, _LEAST_SIMULATED)
    pace = min(typical_run(channel) / 3, _MOST_PACE)  # a noisy channel's rate is flatter

    path = []
    with Threads() as threads:
        for step in range(steps):
            simulate = partial(_gradient, channel, family, family.build(logits), block_length)
            seeds = [[*label, step, block] for block in range(blocks)]
            slope, fisher, variance = sum(threads.map(simulate, seeds), np.zeros((3, 1)))
            damping = _DAMPING * variance.sum() / max(fisher.sum(), 1e-9) + 1  # rare states move slowly
            move = (pace * slope / (fisher + damping)).clip(-_MOST_MOVE, _MOST_MOVE)
            logits = (logits + move).clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)
            path.append(logits)
    return np.mean(path[-(steps // 3) :], 0)  # the mean of the last third is less noisy than the last


def _ascend_runs(channel: Channel, change: float, length: int, label: list[int]) -> RunSource:
    """A good source of independent runs. The search starts with log-odds `change` that any run ends at the next bit."""
    limit = _LONGEST_RUN_IF_REPEAT if isinstance(channel, RepeatChannel) else _LONGEST_RUN_OTHERWISE
    longest = min(int(_RUN_RANGE * typical_run(channel)), limit)

    # Long runs are rare, so they share parameters: in groups that widen with the length, and all past a third.
    ages = np.minimum(np.arange(longest), longest // 3)
    groups = np.floor(_TIES_PER_LOG * np.log(ages + 3))
    _, ties = np.unique(groups, return_inverse=True)

    def build(logits: Array) -> RunSource:
        ends = np.r_[expit(logits[ties[:-1]]), 1]
        reaches = np.cumprod(np.r_[1, 1 - ends[:-1]])
        return RunSource((ends * reaches).clip(1e-300))  # a zero at the end would drop a state

    # A one ends a run of zeros, and continues a run of ones.
    family = _Family(build, np.tile(ties, 2), np.repeat([1, -1], longest))
    start = np.full(ties.max() + 1, change)
    return build(_ascend(channel, family, start, length, label))


def _change_signs(states: int) -> Array:
    """For each state of a Markov source: 1 if a one would differ from its last bit, and -1 if not."""
    last_bits = np.arange(states) & 1
    return 1 - 2 * last_bits


def _ascend_markov(channel: Channel, changes: Array, length: int, label: list[int]) -> MarkovSource:
    """A good Markov source. The search starts with these log-odds, by state, that the next bit is not the last."""
    ties = np.arange(len(changes))
    if isinstance(channel, RepeatChannel):  # a state and its complement behave alike
        ties = np.minimum(ties, ties[::-1])
    signs = _change_signs(len(changes))

    def build(logits: Array) -> MarkovSource:
        return MarkovSource(expit(signs * logits[ties]))

    start = changes[: ties.max() + 1]
    return build(_ascend(channel, _Family(build, ties, signs), start, length, label))


def improve_markov(channel: Channel, source: MarkovSource, length: int) -> MarkovSource:
    """`optimise_source`, starting from this source."""
    changes = logit(source.ones) * _change_signs(len(source.ones))
    return _ascend_markov(channel, changes, length, [0, _IMPROVING_STREAM, source.order, length])


def optimise_source(
    channel: ChannelLike, family: str = "markov", order: int = 1, seed: int = 0, *, length: int = 2**22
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
        return _ascend_runs(channel, change, length, [seed, _RUNS_STREAM])
    if order == 0:  # with no memory of the last bit, it starts from uniform bits
        change = 0.0
    return _ascend_markov(channel, np.full(2**order, change), length, [seed, _MARKOV_STREAM, order])

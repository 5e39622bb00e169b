"""Capacity bounds that treat the input as a sequence of runs."""

import math

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import entr

from repeatlab._util.bits import Array
from repeatlab._util.checks import in_order, number
from repeatlab._util.jit import kernel
from repeatlab._util.series import quotient
from repeatlab.core.channels import ChannelLike, RepeatChannel
from repeatlab.core.specs import independent_channel

from .blahut import blahut_arimoto

# Work is counted, never timed. These rates were measured on one core of an AMD EPYC.
_ENTROPY_SECONDS = 4e-9  # per (longest run)^2 and copy, to tabulate the types' entropies
_FILTER_SECONDS = 2e-8  # per (most copies)^2, for all the evaluations of a search
_STEP_SECONDS = 1e-9  # per matrix entry and Blahut-Arimoto step

# The tables of run lengths.
_FLUSHED = 1e-100  # smaller probabilities become zero, since denormal numbers are slow
_NEGLIGIBLE = 1e-30  # a law is cut where it falls below this
_DEVIATIONS = 12  # which is about this many standard deviations above its mean
_NEGLIGIBLE_TERM = 1e-18  # of an entropy

# Drinea and Mitzenmacher's bound. Lengths are in units, of one or more bits.
_TYPE_RANGE = 4  # a type is tabulated up to this many times the longest run
_UNTABULATED_BITS = 64  # a longer one is charged more entropy than any law of lengths has here
_RUN_PER_NOISE = 4  # a good run grows by this many bits with each unit of the channel's variance over its squared mean
_MOST_TYPICAL_UNITS = 40  # in a typical run; beyond that the unit grows
_RUN_RANGE = 18  # typical runs that the table should span
_LEAST_RUN_RANGE = 8  # and that it still tries to span when it must shrink
_LEAST_TABLE, _MOST_TABLE = 30, 600  # its longest run, if time allows
_MOST_COPIES = 2500  # of that run on average, unless the table would be shorter than the next
_LEAST_WIDE_TABLE = 8
_COARSE_TABLE = 16  # in a table this short, a larger unit would lose more than it gains
_USELESS_TABLE = 4  # if even this is too dear, the bound is 0
_GRID_POINTS = 24  # mean run lengths that are tried before the best is refined
_LEAST_LOG_MEAN = 0.05  # at 0, every run would be one unit, and carry nothing

# Channels that never delete.
_STICKY_GAP = 1e-4
_TAIL_SHARE = 1e-4  # of the output law, for its geometric tail; the rest of the law loses about as much
_LEAST_STICKY_TABLE, _MOST_STICKY_TABLE = 32, 2000  # the longest run
_MOST_STICKY_COPIES = 20_000  # of that run, on average
_SPARE_RUNS = 8  # beyond the length from which the tail is enough
_LEAST_STEPS, _MOST_STEPS = 20, 5000  # of Blahut-Arimoto
_USUAL_STEPS = 200  # that a table must leave time for
_LEAST_RATE = 1e-3  # so that the tail falls


def entropy(probabilities: Array | list[float]) -> float:
    """The sum of -p log2 p."""
    return float(entr(probabilities).sum()) / math.log(2)


def _run_laws(pmf: Array, longest: int) -> Array:
    """[a, k]: the probability that a bits become k, for a from 0 to `longest`."""
    rows = [np.ones(1)]
    for _ in range(longest):
        row = np.convolve(rows[-1], pmf)
        end = np.flatnonzero(row > _NEGLIGIBLE)[-1] + 1
        rows.append(np.where(row > _FLUSHED, row, 0)[:end])
    laws = np.zeros((longest + 1, len(rows[-1])))
    for law, row in zip(laws, rows, strict=True):
        law[: len(row)] = row
    return laws


@kernel
def _type_entropies(laws: Array, longest: int) -> Array:
    """[z, r]: -sum_k f log2 f, where f(k) = P(a run of z and r more bits give k, the z not all vanishing)."""
    entropies = np.zeros((longest + 1, len(laws) - longest))
    for z in range(1, longest + 1):
        for r in range(entropies.shape[1]):
            for k in range(laws.shape[1]):
                f = laws[z + r, k] - laws[z, 0] * laws[r, k]
                if f > _NEGLIGIBLE_TERM:
                    entropies[z, r] -= f * math.log2(f)
    return entropies


class RunBound:
    """Drinea and Mitzenmacher's lower bound (2007), for run lengths up to `longest`.

    A received run comes from a first run of z bits, and then any number of pairs: a run that
    vanished and a run that joins. That list is its type T, and K is its length. The rate
    H(runs) - H(T | K) per received run is achievable.

    Attributes
    ----------
    laws : ndarray
        ``laws[a, k]`` is the probability that a bits become k.
    entropies : ndarray
        ``entropies[z, r]`` is what K adds to H(T, K), for a type whose joining runs have r bits in all.
    longest : int
    """

    def __init__(self, pmf: Array, longest: int) -> None:
        self.laws = _run_laws(pmf, _TYPE_RANGE * longest)
        self.entropies = _type_entropies(self.laws, longest)
        self.longest = longest

    def _joint_entropy(self, runs: Array, vanished: Array) -> float:
        """H(T, K). runs[z] is the probability that a run has z bits, and vanished[z] that it also vanishes."""
        vanish = float(vanished.sum())
        survives = 1 - self.laws[: len(runs), 0]
        of_first_run = float(survives @ entr(runs)) / math.log(2) / (1 - vanish)
        of_pairs = (entropy(vanished) + vanish * entropy(runs)) / (1 - vanish)

        # joined[r] is the weight of all lists of pairs whose joining runs have r bits: a renewal sequence.
        impulse = np.eye(1, self.entropies.shape[1])[0]
        joined = quotient(impulse, np.r_[1, -vanish * runs[1:]])
        of_length = float(runs @ self.entropies @ joined)
        untabulated = max(0.0, 1 - (1 - vanish) * joined.sum())
        return of_first_run + of_pairs + of_length + _UNTABULATED_BITS * untabulated / (1 - vanish)

    def _length_entropy(self, runs: Array, vanish: float) -> float:
        """H(K), if a run vanishes with probability `vanish`. `outputs.received_runs` explains the law."""
        single = runs @ self.laws[: len(runs)]
        lengths = quotient(np.r_[0, single[1:]], np.r_[1 - vanish**2, -vanish * single[1:]])
        return entropy(lengths.clip(0))

    def rate(self, law: Array) -> float:
        """The bound for this law of run lengths 1 to `longest`, in bits per input bit."""
        runs = np.r_[0, law]
        vanished = runs * self.laws[: len(runs), 0]
        vanish = float(vanished.sum())
        equivocation = self._joint_entropy(runs, vanished) - self._length_entropy(runs, vanish)  # H(T | K)
        # A received run comes from (1 + vanish) / (1 - vanish) sent ones, on average.
        bits_per_run = entropy(runs) - equivocation * (1 - vanish) / (1 + vanish)
        mean_run = float(runs @ np.arange(self.longest + 1))
        return bits_per_run / mean_run


def reduced(channel: RepeatChannel) -> RepeatChannel:
    """The channel with each group of copies as one, if they always come in equal groups. Its capacity is the same."""
    group = int(np.gcd.reduce(np.flatnonzero(channel.pmf)))
    return channel if group == 1 else RepeatChannel(channel.pmf[::group])


def _width(channel: RepeatChannel, bits: int) -> float:
    """About the most copies of a run of `bits` bits that the tables keep."""
    likely = bits * channel.mean + _DEVIATIONS * math.sqrt(bits * channel.variance) + channel.longest
    return min(bits * channel.longest, likely)


def _table_seconds(channel: RepeatChannel, unit: int, longest: int) -> float:
    """The work of Drinea and Mitzenmacher's bound, for runs of up to `longest` units."""
    width = _width(channel, _TYPE_RANGE * longest * unit)
    return width * (_ENTROPY_SECONDS * longest**2 + _FILTER_SECONDS * width)


def _table_size(channel: RepeatChannel, seconds: float) -> tuple[int, int] | None:
    """The bits in a unit and the units in the longest run, or None if the budget allows no useful table.

    Where good runs are very long, their lengths are multiples of a unit, which keeps the tables small.
    """
    typical = 1 + _RUN_PER_NOISE * channel.variance / channel.mean**2
    unit = math.ceil(typical / _MOST_TYPICAL_UNITS)
    wanted = int(np.clip(_RUN_RANGE * typical / unit, _LEAST_TABLE, _MOST_TABLE))
    allowed = max(_LEAST_WIDE_TABLE, int(_MOST_COPIES / (channel.mean * unit)))
    longest = min(wanted, allowed)
    while _table_seconds(channel, unit, longest) > seconds:
        if longest <= _USELESS_TABLE:
            return None
        longest = longest * 3 // 4
        if longest > _COARSE_TABLE:  # the unit may grow by as much as the table shrank
            wanted_unit = math.ceil(_LEAST_RUN_RANGE * typical / longest)
            unit = min(wanted_unit, int(unit * 4 / 3) + 1)
    return unit, longest


def _best_geometric_rate(bound: RunBound) -> float:
    """The largest rate of the bound over geometric laws of run lengths."""

    def loss(log_mean: float) -> float:
        stay = 1 - math.exp(-log_mean)
        law = stay ** np.arange(bound.longest)
        return -bound.rate(law / law.sum())

    grid = np.linspace(_LEAST_LOG_MEAN, math.log(bound.longest / 2), _GRID_POINTS)
    best = int(np.argmin([loss(log_mean) for log_mean in grid]))
    low = grid[max(best - 1, 0)]
    high = grid[min(best + 1, _GRID_POINTS - 1)]
    return -float(minimize_scalar(loss, bounds=(low, high), method="bounded").fun)


def drinea_mitzenmacher(channel: ChannelLike, seconds: float = 60) -> float:
    r"""Compute Drinea and Mitzenmacher's lower bound on the capacity of a repeat channel (2007).

    The input is runs of independent lengths. Each received run comes from a group of sent runs, its type $T$, and has
    a length $K$. The rate $H(\text{input}) - H(T \mid K)$, per input bit, is achievable. This takes the best
    geometric distribution of run lengths. It is the yardstick of most work on the deletion channel;
    `capacity_bounds` includes it.

    Parameters
    ----------
    channel : Channel, or any form that `channel` takes
    seconds : float
        About the most work to do. Less gives a weaker bound on channels whose good runs are long.

    Returns
    -------
    float

    Examples
    --------
    >>> round(rl.drinea_mitzenmacher("deletion:0.5"), 4)
    0.1019
    """
    channel = independent_channel(channel)
    if not isinstance(channel, RepeatChannel):
        raise ValueError(f"channel must be a repeat channel for this bound, got {channel!s:.80}")
    channel = reduced(channel)
    size = _table_size(channel, number(seconds, "seconds", 0))
    if size is None:
        return 0.0
    unit, longest = size
    bound = RunBound(channel.run_law(unit), longest)
    return max(0.0, _best_geometric_rate(bound) / unit)


def _sticky_bounds(channel: RepeatChannel, longest: int, seconds: float) -> tuple[float, float, float]:
    """Both bounds from runs of up to `longest` bits; and the length of run from which the tail alone is enough."""
    laws = _run_laws(channel.pmf, longest)[1:]
    costs = np.arange(1.0, longest + 1)
    steps = int(np.clip(seconds / _STEP_SECONDS / laws.size, _LEAST_STEPS, _MOST_STEPS))
    found = blahut_arimoto(laws, _STICKY_GAP, steps, costs)

    # The tail gives a received run of k bits the probability 2^-(offset + slope k). So a long run pays
    # half the capacity for each sent bit, and the other half is left to cover the offset.
    slope = max(found.upper, _LEAST_RATE) / 2 / channel.mean
    offset = -math.log2(_TAIL_SHARE * (1 - 2**-slope))
    log_tail = -offset - slope * np.arange(laws.shape[1])
    log_body = np.log2(np.maximum((1 - _TAIL_SHARE) * found.output, 1e-300))
    log_output = np.logaddexp2(log_body, log_tail)

    divergences = -entr(laws).sum(1) / math.log(2) - laws @ log_output
    of_listed_runs = float((divergences / costs).max())
    of_longer_runs = offset / (longest + 1) + slope * channel.mean
    return found.lower, max(of_listed_runs, of_longer_runs), offset / (slope * channel.mean)


def _sticky_table(channel: RepeatChannel, wanted: float, seconds: float) -> int:
    """The longest run to list: the `wanted` one, if memory and the budget allow."""
    most = max(_LEAST_STICKY_TABLE, min(_MOST_STICKY_TABLE, _MOST_STICKY_COPIES / channel.mean))
    longest = int(np.clip(wanted, _LEAST_STICKY_TABLE, most))
    steps = _USUAL_STEPS + channel.longest / 4  # the second term is for building the table
    while longest > _LEAST_STICKY_TABLE:
        entries = longest * _width(channel, longest)
        if entries * steps * _STEP_SECONDS <= seconds:
            break
        longest = max(_LEAST_STICKY_TABLE, longest * 3 // 4)
    return longest


def sticky_capacity(channel: RepeatChannel, seconds: float = 60) -> tuple[float, float]:
    """Bounds for a channel that never deletes: the capacity per unit cost of the channel on run lengths.

    The lower bound uses runs up to some length. The upper bound is the largest divergence per bit,
    over all runs, from an output law with a geometric tail that covers the longer ones.
    """
    assert channel.pmf[0] == 0
    channel = reduced(channel)
    # A first pass, on a small table, tells how long the table must be.
    _, _, needed = _sticky_bounds(channel, _LEAST_STICKY_TABLE, seconds / 2)
    longest = _sticky_table(channel, needed + _SPARE_RUNS, seconds)
    lower, upper, _ = _sticky_bounds(channel, longest, seconds / 2)
    lower, upper = in_order(lower, upper, f"the run-length bounds on {channel}")
    return min(lower, 1.0), min(upper, 1.0)

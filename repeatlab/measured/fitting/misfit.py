"""Does a fitted channel describe the pairs? They are compared with pairs that it makes from the same sent bits.

Each sent bit has a score: its share of the information density log P(y | x) / Q(y). An error lowers the scores near
it. If errors cluster, the scores' sums over blocks spread more widely than the channel's own, at some block size.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.machine import Threads

from .expectation import Pair
from .families import Member

SIMULATED = 2**18  # guess: the fewest bits to simulate
MOST_ROUNDS = 256  # guess: the most times that a pair is sent
BLOCKS = 32, 256, 2048, 16384  # guess: sent bits in a block
FEWEST = 30  # guess: simulated blocks, below which their spread is too uncertain to judge by
LIMIT = 4.0  # measured: standard errors. A true channel then fails under 1 time in 100 (benchmarks/measured.py)
LEAST_EXCESS = 1.1  # a choice: a smaller ratio of variances does not count, however certain it is
LEAST_DEVIATION = 0.05  # guess: nats that are added to a score's deviation, which is 0 for a noiseless channel


class Verdict(NamedTuple):
    """Why the channel does not fit, if so; and the evidence."""

    reason: str
    observed: Array  # each sent bit's share of the information density, in nats
    simulated: Array  # the same, in the channel's own pairs


def block_sums(scores: Array, size: int) -> Array:
    """The sums over whole blocks of this size, along the last axis."""
    whole = scores.shape[-1] // size * size
    blocks = scores[..., :whole].reshape(*scores.shape[:-1], -1, size)
    return blocks.sum(-1)


def _excess(observed: Array, simulated: Array) -> float:
    """The ratio of two mean squares; 0 unless chance is an unlikely cause of it."""
    if len(simulated) < FEWEST or len(observed) < 2:
        return 0.0
    squares = simulated**2 + 1e-6  # so that their mean is never 0
    relative_error = squares.std() / squares.mean() * math.sqrt(1 / len(observed) + 1 / len(simulated))
    ratio = float(np.mean(observed**2) / squares.mean())
    is_significant = ratio > LEAST_EXCESS and math.log(ratio) > LIMIT * relative_error
    return ratio if is_significant else 0.0


def _deviations_by_pair(scores: list[Array]) -> Array:
    """The deviation of each pair's information density from its share of the whole, per square root of its length."""
    totals = np.array([density.sum() for density, _ in scores])
    sizes = np.array([len(density) for density, _ in scores], float)
    return (totals - sizes * totals.sum() / sizes.sum()) / np.sqrt(sizes)


def _faults(real: list[Array], own: list[Array]) -> Iterator[str]:
    """How the real pairs differ from the channel's own, given what `Pair.scores` says of each."""
    if ratio := _excess(_deviations_by_pair(real), _deviations_by_pair(own)):
        yield f"the pairs differ too much from each other, with {ratio:.1f} times the model's variance"

    # The size of block at which the information densities spread most widely.
    observed, simulated = np.hstack(real), np.hstack(own)
    centred = [density - density.mean() for density in (observed[0], simulated[0])]
    ratio, size = max((_excess(*(block_sums(row, size) for row in centred)), size) for size in BLOCKS)
    if ratio:
        yield f"errors come in bursts: blocks of {size} bits have {ratio:.1f} times the model's variance"

    # The means of both rows of scores. Neighbours are correlated, so a bit's deviation is taken from sums over blocks.
    size = min(BLOCKS[1], max(simulated.shape[1] // FEWEST, 1))
    deviation = block_sums(simulated, size).std(1) / math.sqrt(size) + LEAST_DEVIATION
    standard_error = deviation * math.sqrt(1 / observed.shape[1] + 1 / simulated.shape[1])
    if (np.abs(observed.mean(1) - simulated.mean(1)) > LIMIT * standard_error).any():
        carried = observed[0].mean() / math.log(2)
        expected = simulated[0].mean() / math.log(2)
        yield f"the errors are not the model's: a bit carries {carried:.3f} bits, and not {expected:.3f}"


def _densities(scores: list[Array]) -> Array:
    """Each sent bit's share of the information density, for all pairs end to end."""
    return np.concatenate([np.zeros(0), *(density for density, _ in scores)])


def judge(member: Member, pairs: list[Pair], family: str, widest: int, seed: int, threads: Threads) -> Verdict:
    """Compare the pairs with the channel's own."""
    if not member.related:
        reason = "the received bits differ too much from the sent ones to be related to them"
        return Verdict(reason, np.zeros(0), np.zeros(0))
    sent = sum(len(pair.x) for pair in pairs)
    rounds = min(math.ceil(SIMULATED / sent), MOST_ROUNDS)

    def score(job: int) -> Array | None:
        """The first jobs are the real pairs. Each later one sends a pair's bits through the channel."""
        pair = pairs[job % len(pairs)]
        if job >= len(pairs):
            rng = np.random.default_rng([seed, job])
            pair = Pair(pair.x, member.channel.transmit(pair.x, rng))
        return pair.scores(member.events, widest)

    results = threads.each(score, range((1 + rounds) * len(pairs)))
    observed = [scores for scores in results[: len(pairs)] if scores is not None]
    simulated = [scores for scores in results[len(pairs) :] if scores is not None]
    unaligned = [index for index in range(len(pairs)) if results[index] is None]
    if unaligned:
        reason = (
            f"{len(unaligned)} of the {len(pairs)} pairs cannot be aligned under the family {family!r}, "
            f"the first at index {unaligned[0]}: they differ too much, or by errors that it does not make"
        )
    else:
        reason = "; ".join(_faults(observed, simulated)) if simulated else ""
    return Verdict(reason, _densities(observed), _densities(simulated))

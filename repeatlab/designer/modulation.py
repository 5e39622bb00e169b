"""Run-length modulation: the search for a table of run lengths whose uniform use carries the most information."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from ..bits import Array
from ..capacity.estimate import information_rate, typical_run
from ..capacity.sources import table_source
from ..channels import RepeatChannel
from ..codec.inner.multistage import MAX_RUN
from ..trellis import forward_backward
from .request import Bench, Stream

Runs = tuple[int, ...] | None
LEVEL_COST = 0.024  # guess: bits per symbol that coding one more level loses; twice the LDPC codes' measured gap
PLAIN_IS_ENOUGH = 0.8  # guess: where uniform bits carry this much, no table does better
RUNNER_UP = 0.88  # guess: a second table is kept if it has this share of the best one's rate
ROUNDS = 2**12, 2**14, 2**16  # guess: symbols simulated for a table in each round; fewer tables reach each
SCALES, STRETCHES = (
    np.geomspace(0.15, 3, 12),
    np.geomspace(0.6, 1.6, 8),
)  # guess: the grid of mean runs, coarse and fine
POWERS, FLOORS = (0.9, 1.2, 1.5), (0, 0.15)  # guess: the grid of the tables' shapes


def levels(runs: Runs) -> int:
    """Bits in a symbol."""
    return len(runs).bit_length() - 1 if runs else 1


def mean_run(runs: Runs) -> float:
    """Channel bits in a symbol, on average."""
    return float(np.mean(runs or [1]))


def channel_bits(runs: Runs, values: Array) -> Array:
    """The bits for these symbols: themselves, or alternating runs that start with ones."""
    bits = values if runs is None else np.repeat(1 - np.arange(len(values)) % 2, np.array(runs)[values])
    return bits.astype(np.uint8)


def _table(bits: int, scale: float, power: float = 1.2, floor: float = 0.0) -> tuple[int, ...]:
    """Quantiles of a Weibull law."""
    quantiles = -np.log1p(-(np.arange(2**bits) + 0.5) / 2**bits)
    return tuple(np.ceil(scale * (floor + quantiles**power)).clip(1, MAX_RUN).astype(int).tolist())


def _table_rate(channel: RepeatChannel, seed: int, symbols: int, runs: tuple[int, ...]) -> float:
    rng = np.random.default_rng([seed, Stream.RUN_TABLES, symbols])
    symbols = min(symbols, int(2**21 / (mean_run(runs) * max(channel.mean, 1))))
    values = (rng.random(symbols + 256) * len(runs)).astype(np.uint8)
    y = channel.transmit(channel_bits(runs, values), rng)
    growth = forward_backward.growth(
        forward_backward.model(channel, runs),
        y,
        table_source(runs).surprise(channel, y),
        values[:symbols] + np.uint8(len(runs)),
    )
    return float(np.log2(growth[growth > 0], dtype=float).sum() / symbols / mean_run(runs))


def modulations(bench: Bench) -> list[tuple[Runs, float]]:
    """The one or two most promising run tables (None for plain bits), with their information rates."""
    found: dict[Runs, float] = {}
    channel, seed, threads = bench.channel, bench.seed, bench.threads

    def net(runs: Runs) -> float:
        return found[runs] - min(LEVEL_COST * levels(runs) / mean_run(runs), found[runs] * (0.4 + 0.05 * levels(runs)))

    if not isinstance(channel, RepeatChannel) or channel.mean < 4 and channel.variance < channel.mean**2:
        found[None] = information_rate(getattr(channel, "fitted", channel), seed=seed, length=2**18).value
    if isinstance(channel, RepeatChannel) and found.get(None, 0) < PLAIN_IS_ENOUGH:

        def best(tables: Iterable[tuple[int, ...]], symbols: int, keep: int) -> list[tuple[int, ...]]:
            distinct = sorted({t for t in tables if len(set(t)) > 1 and max(t) * channel.mean <= 2**12})
            found.update(
                zip(distinct, threads.map(partial(_table_rate, channel, seed, symbols), distinct), strict=True)
            )
            return sorted(distinct, key=net, reverse=True)[:keep]

        scales = {_table(2, scale): scale for scale in typical_run(channel) * SCALES}
        winners = []
        for rough in best(scales, ROUNDS[0], 1):
            for bits in (1, 2, 3):
                grid = (
                    _table(bits, scales[rough] * factor, power, floor)
                    for factor in STRETCHES
                    for power in POWERS
                    for floor in FLOORS
                )
                winners += best(best(grid, ROUNDS[0], 10), ROUNDS[1], 3)
        winners = best(winners, ROUNDS[2], 9)
        leaders = {len(table): table for table in winners[::-1]}.values()
        found = {runs: found[runs] for runs in (None, *leaders) if runs in found}
    ranked = sorted(found, key=net, reverse=True)
    return [(runs, found[runs]) for runs in ranked[:2] if net(runs) > RUNNER_UP * net(ranked[0]) and found[runs] > 0]

"""The search for run tables, and the measurement of what each stage of a word can carry."""

from collections.abc import Iterable
from functools import partial

import msgspec
import numpy as np

from ..bits import Array, trim
from ..capacity.estimate import information_rate, typical_run
from ..capacity.sources import table_source
from ..channels import Channel, RepeatChannel
from ..codec.inner.multistage import MAX_RUN, cached_model, spread
from ..support.machine import Threads
from ..trellis import forward_backward
from .degrees import entropy_left

Runs = tuple[int, ...] | None
CUTS = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256]) / 256
_SURVEY_BEAM = 1e-8  # loses the path of about one long word in a hundred, which only a survey can afford
_WIDEST = 700  # cells per row: a first pass wider than this is not worth its time
_LEVEL_COST = 0.024  # bits per symbol that coding one more level loses, roughly


def levels(runs: Runs) -> int:
    return len(runs).bit_length() - 1 if runs else 1


def mean_run(runs: Runs) -> float:
    return float(np.mean(runs or [1]))


def _channel_bits(runs: Runs, values: Array) -> Array:
    bits = values if runs is None else np.repeat(1 - np.arange(len(values)) % 2, np.array(runs)[values])
    return bits.astype(np.uint8)


def _table(bits: int, scale: float, power: float = 1.2, floor: float = 0.0) -> tuple[int, ...]:
    """Quantiles of a Weibull law."""
    quantiles = -np.log1p(-(np.arange(2**bits) + 0.5) / 2**bits)
    return tuple(np.ceil(scale * (floor + quantiles**power)).clip(1, MAX_RUN).astype(int).tolist())


def _table_rate(channel: RepeatChannel, seed: int, symbols: int, runs: tuple[int, ...]) -> float:
    rng = np.random.default_rng([seed, 10, symbols])
    symbols = min(symbols, int(2**21 / (mean_run(runs) * max(channel.mean, 1))))
    values = (rng.random(symbols + 256) * len(runs)).astype(np.uint8)
    y = channel.transmit(_channel_bits(runs, values), rng)
    growth = forward_backward.growth(
        forward_backward.model(channel, runs),
        y,
        table_source(runs).surprise(channel, y),
        values[:symbols] + np.uint8(len(runs)),
    )
    return float(np.log2(growth[growth > 0], dtype=float).sum() / symbols / mean_run(runs))


def modulations(channel: Channel, seed: int, threads: Threads) -> list[tuple[Runs, float]]:
    """The one or two most promising run tables (None for plain bits), with their information rates."""
    found: dict[Runs, float] = {}

    def net(runs: Runs) -> float:
        return found[runs] - min(_LEVEL_COST * levels(runs) / mean_run(runs), found[runs] * (0.4 + 0.05 * levels(runs)))

    if not isinstance(channel, RepeatChannel) or channel.mean < 4 and channel.variance < channel.mean**2:
        found[None] = information_rate(channel, seed=seed, length=2**18).value
    if isinstance(channel, RepeatChannel) and found.get(None, 0) < 0.8:

        def best(tables: Iterable[tuple[int, ...]], symbols: int, keep: int) -> list[tuple[int, ...]]:
            distinct = sorted({t for t in tables if len(set(t)) > 1 and max(t) * channel.mean <= 2**12})
            found.update(
                zip(distinct, threads.map(partial(_table_rate, channel, seed, symbols), distinct), strict=True)
            )
            return sorted(distinct, key=net, reverse=True)[:keep]

        scales = {_table(2, scale): scale for scale in typical_run(channel) * np.geomspace(0.15, 3, 12)}
        winners = []
        for rough in best(scales, 2**12, 1):
            for bits in (1, 2, 3):
                grid = (
                    _table(bits, scales[rough] * factor, power, floor)
                    for factor in np.geomspace(0.6, 1.6, 8)
                    for power in (0.9, 1.2, 1.5)
                    for floor in (0, 0.15)
                )
                winners += best(best(grid, 2**12, 10), 2**14, 3)
        winners = best(winners, 2**16, 9)
        leaders = {len(table): table for table in winners[::-1]}.values()
        found = {runs: found[runs] for runs in (None, *leaders) if runs in found}
    ranked = sorted(found, key=net, reverse=True)
    return [(runs, found[runs]) for runs in ranked[:2] if net(runs) > 0.88 * net(ranked[0]) and found[runs] > 0]


class Ladder(msgspec.Struct, frozen=True):
    """What a bit is worth, by how much of the word is known. Index i means the symbols before CUTS[i]."""

    runs: Runs
    sparsest: int  # the lowest i at which a first pass is affordable
    first: list[list[float]]  # [i][j]: information in the first bit of a symbol of group j >= i
    later: list[list[float]]  # [i][level]: information in group i once its earlier levels are known
    width: list[float]  # [i]: cells per row, after the passes before it
    fresh: list[float]  # [i]: cells per row in a first pass


def measure_ladder(
    channel: Channel, runs: Runs, symbols: int, edges: forward_backward.Edges, seed: int, threads: Threads
) -> Ladder:
    """Decode words of `symbols` symbols with a genie, in many small groups."""
    q, order, cuts, count = levels(runs), spread(symbols), (CUTS * symbols).astype(int), len(CUTS) - 1

    def word(index: int) -> tuple[Array, forward_backward.Trellis]:
        rng = np.random.default_rng([seed, 11, index])
        leaves = rng.integers(2**q, 2 ** (q + 1), symbols, dtype=np.uint8)
        y = channel.transmit(_channel_bits(runs, leaves - 2**q), rng)
        return leaves, forward_backward.Trellis(
            cached_model(channel, runs),
            trim(y) if edges.restore else y,
            symbols,
            edges,
            2 * _WIDEST * symbols,
            _SURVEY_BEAM,
        )

    def look(grid: forward_backward.Trellis, leaves: Array, i: int, level: int, stop: int) -> Array | None:
        nodes, wanted = np.ones(symbols, np.uint8), np.full(symbols, -1, np.int32)
        known, asked = order[: cuts[i]], order[cuts[i] : stop]
        nodes[known], nodes[asked], wanted[asked] = leaves[known], leaves[asked] >> (q - level), np.arange(len(asked))
        llrs = grid.llrs(nodes, wanted, len(asked))
        return None if llrs is None else 1 - entropy_left(llrs)

    fresh, sparsest = np.full(count, np.inf), count - 1
    for i in range(count - 1, -1, -1):
        leaves, grid = word(i)
        if look(grid, leaves, i, 0, cuts[i]) is not None:
            fresh[i] = grid.cells / symbols
        if fresh[i] > _WIDEST and fresh[min(i + 1, count - 1)] > _WIDEST / 3:
            break
        sparsest = i

    def climb(index: int) -> Array | None:
        (leaves, grid), rows = word(count + index), np.zeros((count, count + q + 1))
        for i in range(sparsest, count):
            for level in range(q):
                if (gains := look(grid, leaves, i, level, cuts[i + 1] if level else symbols)) is None:
                    return None
                rows[i, count + level] = gains[: cuts[i + 1] - cuts[i]].mean()
                if level == 0:
                    rows[i, i:count] = np.add.reduceat(gains, cuts[i:-1] - cuts[i]) / np.diff(cuts[i:])
                    rows[i, -1] = grid.cells / symbols
        return rows

    words = int(np.clip(2**16 // symbols, 4, 48))
    climbed = [rows for rows in threads.map(climb, range(words)) if rows is not None]
    mean = np.mean(climbed, 0) if climbed else np.zeros((count, count + q + 1))
    return Ladder(
        runs,
        sparsest,
        mean[:, :count].tolist(),
        mean[:, count:-1].tolist(),
        mean[:, -1].tolist(),
        np.minimum(fresh, 4 * _WIDEST).tolist(),
    )

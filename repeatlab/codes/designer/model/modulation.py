"""Run-length modulation: the search for a table of run lengths whose uniform use carries the most information."""

from collections.abc import Iterable
from functools import partial
from itertools import product

import numpy as np

from repeatlab._util.bits import Array
from repeatlab.capacity.estimate import information_rate, typical_run
from repeatlab.core.channels import RepeatChannel
from repeatlab.core.sources import table_source
from repeatlab.trellis.forward_backward import growth
from repeatlab.trellis.outputs import inverse_output_probabilities
from repeatlab.trellis.weights import model

from ...inner.multilevel import MAX_RUN, Runs, lay_runs, symbol_bits
from ..request import Simulation, Stream

Table = tuple[int, ...]

# All of these are guesses.
LEVEL_COST = 0.024  # bits per symbol that coding one more of its bits loses; twice the LDPC codes' measured gap
MOST_COST = 0.4  # but at low rates it loses only this share,
MOST_COST_PER_BIT = 0.05  # and so much more for each bit of a symbol
PLAIN_IS_ENOUGH = 0.8  # where uniform bits carry this much, no table does better
PLAIN_MEAN = 4  # from this mean number of copies, plain bits cannot win
RUNNER_UP = 0.88  # a second choice is kept if it has this share of the best one's rate
ROUGH = 2**12  # symbols simulated for a table in the first round
SURVIVORS = 10  # tables of each size that go on,
FINER = 2**14  # to get this many
FINALISTS = 3  # and those that go on again,
FINEST = 2**16  # to get this many
MOST_SIMULATED = 2**21  # received bits, for one table
MOST_RUN_OUTPUT = 2**12  # received bits, for one run
SPARE_SYMBOLS = 256  # are sent beyond those that count, so that no path runs out of received bits
SCALES = np.geomspace(0.15, 3, 12)  # the coarse grid of a table's scale, relative to the channel's typical run
STRETCHES = np.geomspace(0.6, 1.6, 8)  # the fine grid around the best of those
POWERS = 0.9, 1.2, 1.5  # the grid of its shape: how unequal the runs are,
FLOORS = 0, 0.15  # and how much is added to each


def mean_run(runs: Runs) -> float:
    """Channel bits in a symbol, on average."""
    return float(np.mean(runs or [1]))


def channel_bits(runs: Runs, values: Array) -> Array:
    """The bits for these symbols: themselves, or alternating runs that start with ones."""
    return lay_runs(np.array(runs, np.int32)[values]) if runs else values.astype(np.uint8)


def _table(bits: int, scale: float, power: float = 1.2, floor: float = 0.0) -> Table:
    """2^bits run lengths: evenly spaced quantiles of a shifted Weibull law."""
    shares = (np.arange(2**bits) + 0.5) / 2**bits
    exponential = -np.log1p(-shares)
    lengths = np.ceil(scale * (floor + exponential**power))
    return tuple(lengths.clip(1, MAX_RUN).astype(int).tolist())


def _table_rate(channel: RepeatChannel, seed: int, symbols: int, runs: Table) -> float:
    """The table's information rate, from so many symbols. For fairness, all tables get the same random numbers."""
    rng = np.random.default_rng([seed, Stream.RUN_TABLES, symbols])
    symbols = min(symbols, int(MOST_SIMULATED / (mean_run(runs) * max(channel.mean, 1))))
    values = (rng.random(symbols + SPARE_SYMBOLS) * len(runs)).astype(np.uint8)
    y = channel.transmit(channel_bits(runs, values), rng)
    leaves = values[:symbols] + np.uint8(len(runs))  # the nodes of symbols that are wholly known
    factors = growth(model(channel, runs), y, inverse_output_probabilities(table_source(runs), channel, y), leaves)
    information = np.log2(factors[factors > 0], dtype=float).sum()  # after a lost path, symbols add nothing
    return float(information / symbols / mean_run(runs))


def _net_rate(runs: Runs, rate: float) -> float:
    """The information rate, less what the levels' codes are expected to lose."""
    bits = symbol_bits(runs)
    cost = LEVEL_COST * bits / mean_run(runs)
    return rate - min(cost, rate * (MOST_COST + MOST_COST_PER_BIT * bits))


def _ranked(
    simulation: Simulation, channel: RepeatChannel, tables: Iterable[Table], symbols: int
) -> dict[Table, float]:
    """The usable tables, the best first, each with its information rate from so many symbols."""
    usable = sorted({table for table in tables if len(set(table)) > 1 and max(table) * channel.mean <= MOST_RUN_OUTPUT})
    rates = simulation.threads.map(partial(_table_rate, channel, simulation.seed, symbols), usable)
    return dict(sorted(zip(usable, rates, strict=True), key=lambda pair: _net_rate(*pair), reverse=True))


def _best_tables(simulation: Simulation, channel: RepeatChannel) -> dict[Table, float]:
    """The best table of 2, 4 and 8 runs, with their information rates, by a tournament on ever longer samples."""
    scale_of = {_table(2, scale): scale for scale in typical_run(channel) * SCALES}
    coarse = list(_ranked(simulation, channel, scale_of, ROUGH))
    if not coarse:
        return {}
    scale = scale_of[coarse[0]]
    finalists = []
    for bits in (1, 2, 3):
        shapes = product(STRETCHES, POWERS, FLOORS) if simulation.effort == 1 else product(STRETCHES, [1.2], [0])
        grid = [_table(bits, scale * stretch, power, floor) for stretch, power, floor in shapes]
        survivors = list(_ranked(simulation, channel, grid, ROUGH))[:SURVIVORS]
        finalists += list(_ranked(simulation, channel, survivors, simulation.afforded(FINER, ROUGH)))[:FINALISTS]
    rates = _ranked(simulation, channel, finalists, simulation.afforded(FINEST, ROUGH))
    by_size = {len(table): table for table in reversed(rates)}  # the best of each size comes last, and so stays
    return {table: rates[table] for table in by_size.values()}


def modulations(simulation: Simulation) -> list[tuple[Runs, float]]:
    """The one or two most promising kinds of symbol, with their information rates."""
    channel = simulation.channel
    rates: dict[Runs, float] = {}
    plain_could_win = channel.mean < PLAIN_MEAN and channel.variance < channel.mean**2
    if plain_could_win or not isinstance(channel, RepeatChannel):
        independent = getattr(channel, "fitted", channel)
        rates[None] = information_rate(independent, seed=simulation.seed, length=2**18).value
    if isinstance(channel, RepeatChannel) and rates.get(None, 0) < PLAIN_IS_ENOUGH:
        rates.update(_best_tables(simulation, channel).items())
    net = {runs: _net_rate(runs, rate) for runs, rate in rates.items()}
    ranked = sorted(net, key=lambda runs: net[runs], reverse=True)
    return [(runs, rates[runs]) for runs in ranked[:2] if net[runs] > RUNNER_UP * net[ranked[0]] and rates[runs] > 0]

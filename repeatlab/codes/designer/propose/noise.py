"""The noise that a level's code must bear: its LLRs in the sample words, from which new blocks are drawn.

A block of n bits with a log loss of D bits offers n - D bits of information. Errors come in clusters, where the drift
is uncertain, so the LLRs are resampled in whole *stretches* of a word: a block bootstrap.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from repeatlab._util.bits import Array

from ...inner.multilevel import Multilevel
from ..model.profile import log_loss

STRETCH = 128  # a stretch holds at least so many of a level's bits,
KNOWN_SYMBOLS = 64  # and spans so many symbols that are known. An uncertainty about the drift seldom outlasts that
POOL = 2**20  # a limit: the LLRs that are kept of each level
WORST = 32  # so many of the worst stretches, or a quarter, are replaced by an exponential tail, which goes beyond them
LEAST_TAIL = 2.0  # bits: the least reach of that tail, for errors so rare that the sample holds none. It adds no mean
TAIL_POINTS = np.arange(0.125, 20, 0.25)  # at which that tail is taken, in units of its mean
LEAST_DEVIATION = 3  # bits, of a block's loss
CELLS_PER_DEVIATION = 6  # the grid of a convolution is this fine, for one stretch,
GRID_DEVIATIONS = 10  # and this wide, for their sum
BINS = 96  # values in the distribution of a block's loss
TILTS = np.r_[0, np.geomspace(1e-3, 4, 30)]  # over the deviation of a stretch's loss


class Losses(NamedTuple):
    """The distribution of a log loss, in bits."""

    values: Array  # rising
    chances: Array

    def exceeded(self, chance: float) -> float:
        """The loss that is exceeded with this probability."""
        beyond = np.cumsum(self.chances[::-1])
        from_the_top = min(int(np.searchsorted(beyond, chance)), len(beyond) - 1)
        return float(self.values[-1 - from_the_top])

    @property
    def mean(self) -> float:
        return float(self.values @ self.chances)

    @property
    def deviation(self) -> float:
        return math.sqrt(np.square(self.values - self.mean) @ self.chances)


def certain(loss: float) -> Losses:
    """A loss that does not vary."""
    return Losses(np.array([loss]), np.ones(1))


def _with_exponential_tail(seen: Array) -> Losses:
    """The distribution of a sorted sample. Its worst values give way to an exponential of the same mean."""
    worst = min(WORST, math.ceil(len(seen) / 4))
    body = seen[: len(seen) - worst]
    start = body[-1] if len(body) else seen[0]
    excess = max(float(seen[len(body) :].mean() - start), LEAST_TAIL)
    values = np.r_[body, start + excess * TAIL_POINTS]
    counts = np.r_[np.ones(len(body)), worst * softmax(-TAIL_POINTS)]
    return Losses(values, counts / len(seen))


def _centred_sum(one: Losses, count: int) -> Losses:
    """The sum of `count` independent copies, less its mean: a convolution, by Fourier transform on a circular grid."""
    centred = one.values - one.mean
    step = one.deviation / CELLS_PER_DEVIATION
    reach = GRID_DEVIATIONS * one.deviation * math.sqrt(count) + 2 * np.abs(centred).max()
    cells = 2 ** math.ceil(math.log2(2 * reach / step))
    # Each value is shared between the two cells beside it.
    below, share_above = np.divmod(centred / step, 1)
    gridded = np.bincount(below.astype(int) % cells, one.chances * (1 - share_above), cells)
    gridded += np.bincount((below.astype(int) + 1) % cells, one.chances * share_above, cells)
    chances = np.fft.fftshift(np.fft.irfft(np.fft.rfft(gridded) ** count))
    values = step * (np.arange(cells) - cells // 2)
    kept = chances > 1e-15  # the rest is rounding
    return Losses(values[kept], chances[kept])


def _coarse(values: Array, chances: Array) -> Losses:
    """Merge neighbouring values, and keep the mean of each bin."""
    bins = np.arange(len(values)) * BINS // len(values)
    mass = np.bincount(bins, chances)
    used = mass > 0
    means = np.bincount(bins, chances * values)[used] / mass[used]
    return Losses(means, mass[used] / mass.sum())


class Noise:
    """The LLRs of one level in the sample words, cut into stretches."""

    def __init__(self, positions: Array, block_bits: int, interleaved: int = 1, stretch: int = STRETCH) -> None:
        """`positions` are the level's places in a word. They are shared among `interleaved` blocks."""
        self.block_bits = block_bits
        by_position = np.argsort(positions)
        order = np.concatenate([by_position[block::interleaved] for block in range(interleaved)])
        stretches = max(len(order) // stretch, 1)
        used = len(order) // stretches * stretches  # the few bits that are left over are dropped evenly
        evenly = np.linspace(0, len(order) - 1, used).round().astype(int)
        self._cut = order[evenly].reshape(stretches, -1)  # [stretch, bit]: its index in the level
        self._kept: list[Array] = []
        self._losses: list[Array] = []

    def add(self, llrs: Array) -> None:
        """Take in one word's LLRs, signed so that positive is right."""
        stretches = llrs[self._cut]
        self._losses.append(log_loss(stretches).sum(1, dtype=float))
        if len(self._kept) * stretches.size < POOL:
            self._kept.append(stretches)

    @cached_property
    def pool(self) -> Array:
        """[stretch, bit]: the LLRs that were kept."""
        return np.concatenate(self._kept)

    @cached_property
    def _pool_losses(self) -> Array:
        return np.concatenate(self._losses)[: len(self.pool)]

    @cached_property
    def unit(self) -> float:
        """The deviation that a block's loss would have if its bits were independent; at least a few bits."""
        return math.sqrt(self.block_bits * float(log_loss(self.pool).var()) + LEAST_DEVIATION**2)

    @cached_property
    def losses(self) -> Losses:
        """The distribution of a block's log loss: the sum over its stretches."""
        seen = np.sort(np.concatenate(self._losses))
        stretches = self.block_bits / self._cut.shape[1]
        # The sample's mean is uncertain too. That adds as much variance as stretches^2 / len(seen) more would.
        count = max(round(stretches * (1 + stretches / len(seen))), 1)
        deviations = _centred_sum(_with_exponential_tail(seen), count)
        return _coarse(stretches * seen.mean() + deviations.values, deviations.chances)

    def draw(self, loss: float, rng: np.random.Generator) -> Array:
        """A block's LLRs, from stretches that are drawn with an exponential tilt toward about this loss."""
        stretch = self.pool.shape[1]
        means, tilts = self._tilts
        tilt = np.interp(loss * stretch / self.block_bits, means, tilts)
        picks = rng.choice(len(self.pool), math.ceil(self.block_bits / stretch), p=softmax(tilt * self._pool_losses))
        return rng.permutation(self.pool[picks].ravel())[: self.block_bits]

    @cached_property
    def _tilts(self) -> tuple[Array, Array]:
        """A table: a stretch's mean loss under each tilt, and those tilts."""
        tilts = TILTS / (self._pool_losses.std() + 1e-9)
        return softmax(np.outer(tilts, self._pool_losses), axis=1) @ self._pool_losses, tilts


def level_noise(layout: Multilevel, index: int, words: int = 1, blocks: int = 1) -> Noise:
    """Room for the sample of a level whose bits, in so many words, make so many blocks."""
    level = layout.stages[index]
    stretch = STRETCH
    if level.start:  # which is the number of symbols that are known
        stretch = max(stretch, KNOWN_SYMBOLS * level.size // blocks // level.start)
    return Noise(layout.places[index].positions, level.size * words // blocks, blocks, stretch)

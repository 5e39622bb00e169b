"""The one rule that sizes a block code: measure how its failure rate falls with its margin, and follow that curve.

A block of n coded bits arrives with a log loss of D bits, so it offers n - D bits of information. If the code carries
K bits, we take its chance of failure to be

    logistic((K + weight * (D - typical loss) - threshold) / scale).

The three parameters are fitted to trials of the real decoder, on measured noise. They are kept as a posterior
distribution, so that what few trials leave uncertain becomes margin. Averaging over them and over D gives the rate.

Two things are assumed, beyond what was measured. The tails fall at least exponentially: that of the curve, which for
the codes here is on the safe side, and that of the worst stretches of noise. And stretches are independent.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_expit, logit, ndtr, softmax

from ..bits import Array
from ..codec.inner.multistage import Multistage
from .degrees import doubt

# A stretch holds so many of a stage's bits, and spans so many symbols that are known. A doubt about the drift seldom
# outlasts that.
STRETCH, KNOWN_SYMBOLS = 128, 64
POOL = 2**20  # a limit: the LLRs that are kept of each stage
WORST = 32  # so many of the worst stretches are replaced by an exponential tail, which goes on beyond them
LEAST_TAIL = 2.0  # bits: the least reach of that tail, for errors so rare that the sample holds none. It adds no mean
UNLUCKY = 1.0, 3.5  # trials have losses at these normal quantiles, where the failures of a good code come from
SCALES = np.geomspace(0.2, 3.5, 16)  # the scales that are considered, over the one that is guessed
WEIGHTS = np.array([0.5, 0.7, 0.85, 1.0, 1.3, 1.7, 2.2])  # below 1 at low rates; above 1 where flips are rare
NEGLIGIBLE = 16  # parameters whose log-probability is this far below the best are dropped
BISECTIONS = 6  # the first trials aim at one failure in two. So does every fifth after them, and the rest at:
RARE = 0.05


class Prior(NamedTuple):
    """Guesses about a kind of code, which matter only where there are few trials."""

    gap: float  # its threshold is at most this share of a block under the information
    scale: float  # the scale of its waterfall, over the deviation of a block's loss, is about this
    spread: float  # and the logarithm of that has this deviation


class Losses(NamedTuple):
    """The distribution of a block's log loss, in bits."""

    values: Array  # rising
    chances: Array

    def exceeded(self, chance: float) -> float:
        """The loss that is exceeded with this probability."""
        beyond = np.cumsum(self.chances[::-1])
        return float(self.values[::-1][min(int(np.searchsorted(beyond, chance)), len(beyond) - 1)])

    @property
    def mean(self) -> float:
        return float(self.values @ self.chances)

    @property
    def deviation(self) -> float:
        return math.sqrt(np.square(self.values - self.mean) @ self.chances)


def certain(loss: float) -> Losses:
    """A loss that does not vary."""
    return Losses(np.array([loss]), np.ones(1))


class Noise:
    """The LLRs of one stage in the sample words, cut into stretches. New blocks are drawn by a block bootstrap."""

    def __init__(self, positions: Array, block_bits: int, interleaved: int = 1, stretch: int = STRETCH) -> None:
        """`positions` are the stage's places in a word. They are shared among `interleaved` blocks."""
        self.block_bits = block_bits
        by_position = np.argsort(positions)
        order = np.concatenate([by_position[block::interleaved] for block in range(interleaved)])
        count = max(len(order) // stretch, 1)
        evenly = np.linspace(0, len(order) - 1, len(order) // count * count).round().astype(int)
        self._cut = order[evenly].reshape(count, -1)  # [stretch, bit]: its index in the stage
        self._kept: list[Array] = []
        self._losses: list[Array] = []

    def add(self, llrs: Array) -> None:
        """Take in one word's LLRs, signed so that positive is right."""
        stretches = llrs[self._cut]
        self._losses.append(doubt(stretches).sum(1, dtype=float))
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
        return math.sqrt(self.block_bits * float(doubt(self.pool).var()) + 9)

    @cached_property
    def losses(self) -> Losses:
        """The sum over a block's stretches, by convolution. The error of the sample's mean counts as further ones."""
        seen = np.sort(np.concatenate(self._losses))
        stretches = self.block_bits / self._cut.shape[1]
        mean = stretches * seen.mean()
        count = max(round(stretches * (1 + stretches / len(seen))), 1)
        values, chances = _with_exponential_tail(seen)
        centre = values @ chances
        deviation = math.sqrt(np.square(values - centre) @ chances)
        # A circular grid around the mean, fine enough for one stretch, and wide enough for the sum.
        step = deviation / 6
        reach = 10 * deviation * math.sqrt(count) + 2 * np.abs(values - centre).max()
        cells = 2 ** math.ceil(math.log2(2 * reach / step))
        below, above_share = np.divmod((values - centre) / step, 1)
        one = np.bincount(below.astype(int) % cells, chances * (1 - above_share), cells)
        one += np.bincount((below.astype(int) + 1) % cells, chances * above_share, cells)
        total = np.fft.fftshift(np.fft.irfft(np.fft.rfft(one) ** count))
        grid = mean + step * (np.arange(cells) - cells // 2)
        kept = total > 1e-15  # the rest is rounding
        return _coarse(grid[kept], total[kept])

    def draw(self, loss: float, rng: np.random.Generator) -> Array:
        """A block's LLRs, from stretches that are drawn with an exponential tilt toward about this loss."""
        count = math.ceil(self.block_bits / self.pool.shape[1])
        wanted = loss * self.pool.shape[1] / self.block_bits
        tilt = np.interp(wanted, *self._tilts)
        picks = rng.choice(len(self.pool), count, p=softmax(tilt * self._pool_losses))
        return rng.permutation(self.pool[picks].ravel())[: self.block_bits]

    @cached_property
    def _tilts(self) -> tuple[Array, Array]:
        """A table from a stretch's mean loss to the tilt that gives it."""
        tilts = np.r_[0, np.geomspace(1e-3, 4, 30)] / (self._pool_losses.std() + 1e-9)
        return softmax(np.outer(tilts, self._pool_losses), axis=1) @ self._pool_losses, tilts


def stage_noise(layout: Multistage, s: int, words: int = 1, blocks: int = 1) -> Noise:
    """Room for the sample of a stage whose bits, in so many words, make so many blocks."""
    stage = layout.stages[s]
    stretch = max(STRETCH, KNOWN_SYMBOLS * stage.size // blocks // stage.start) if stage.start else STRETCH
    return Noise(layout.places[s][0], stage.size * words // blocks, blocks, stretch)


def _with_exponential_tail(seen: Array) -> tuple[Array, Array]:
    """Values and probabilities for a sorted sample. Its worst values give way to an exponential of the same mean."""
    worst = min(WORST, math.ceil(len(seen) / 4))
    body = seen[: len(seen) - worst]
    start = seen[len(body) - 1] if len(body) else seen[0]
    excess = max(float(seen[len(body) :].mean() - start), LEAST_TAIL)
    steps = np.arange(0.125, 20, 0.25)
    values = np.r_[body, start + excess * steps]
    return values, np.r_[np.ones(len(body)), worst * softmax(-steps)] / len(seen)


def _coarse(values: Array, chances: Array, bins: int = 96) -> Losses:
    """Merge neighbouring values, and keep the mean of each bin."""
    index = np.arange(len(values)) * bins // len(values)
    mass = np.bincount(index, chances)
    used = mass > 0
    return Losses(np.bincount(index, chances * values)[used] / mass[used], mass[used] / mass.sum())


class Waterfall:
    """What the trials so far say about a code's threshold, scale and weight."""

    def __init__(self, lowest: float, highest: float, scale: float, spread: float, typical_loss: float = 0.0) -> None:
        """The threshold lies between `lowest` and `highest` bits. The scale is log-normal around `scale`."""
        thresholds = np.linspace(lowest, highest, min(math.ceil(4 * (highest - lowest) / scale), 1000))
        grid = np.meshgrid(thresholds, SCALES, WEIGHTS if typical_loss else [1.0])
        self.threshold, relative, self.weight = (axis.ravel() for axis in grid)
        self.scale = scale * relative
        self.log_chance = -0.5 * (np.log(relative) / spread) ** 2
        self.typical_loss = typical_loss

    def observe(self, bits: float, loss: float, failures: int, trials: int = 1) -> None:
        """Bayes' rule, for trials of a code of `bits` bits on blocks with this loss."""
        log_odds = (bits + self.weight * (loss - self.typical_loss) - self.threshold) / self.scale
        self.log_chance += trials * log_expit(log_odds) - (trials - failures) * log_odds
        kept = self.log_chance > self.log_chance.max() - NEGLIGIBLE
        self.threshold, self.scale, self.weight = self.threshold[kept], self.scale[kept], self.weight[kept]
        self.log_chance = self.log_chance[kept]

    def probe(self, failure: float, loss: float = 0.0) -> float:
        """The size at which to try next, so as to fail about this often on a block with this loss."""
        sizes = self.threshold - self.weight * (loss - self.typical_loss) + self.scale * logit(failure)
        return float(softmax(self.log_chance) @ sizes)

    def failure(self, bits: float, losses: Losses) -> float:
        """The predicted failure rate of a code of this size."""
        extra = np.outer(self.weight, losses.values - self.typical_loss)
        log_odds = (extra + (bits - self.threshold)[:, None]) / self.scale[:, None]
        return float((softmax(self.log_chance)[:, None] * expit(log_odds) * losses.chances).sum())

    def most_bits(self, failure: float, losses: Losses) -> float:
        """The size that is predicted to fail this often."""
        reach = self.scale.max() * (abs(logit(failure)) + 1)
        lowest = self.threshold.min() - reach - WEIGHTS[-1] * max(losses.values[-1] - self.typical_loss, 0)
        highest = self.threshold.max() + reach + WEIGHTS[-1] * max(self.typical_loss - losses.values[0], 0)

        def excess(bits: float) -> float:
            return math.log(self.failure(bits, losses) / failure + 1e-300)

        return float(brentq(excess, lowest, highest, xtol=0.1))


Trial = Callable[[float, Array, np.random.Generator], tuple[float, bool]]  # (bits, LLRs) -> (bits used, failed)


class Block(NamedTuple):
    """A stage's code, as it was measured."""

    waterfall: Waterfall
    losses: Losses
    size: int  # its coded bits

    @property
    def information(self) -> float:
        return self.size - self.losses.mean

    @property
    def spread(self) -> float:
        """About the deviation of the size at which it fails. Its best share of a failure target is in proportion."""
        return math.hypot(self.losses.deviation, self.waterfall.probe(0.85) - self.waterfall.probe(0.5))

    def margin(self, failure: float) -> float:
        """By how many bits the code must stay under the information."""
        return self.information - self.waterfall.most_bits(failure, self.losses)

    def bits(self, margin: float, size: float) -> float:
        """What a block of another size carries.

        Part of a margin grows as the size, and part as its square root. Whichever of the two is larger is taken.
        """
        ratio = size / self.size
        return ratio * self.information - max(margin, 0) * max(ratio, math.sqrt(ratio))


def measure(
    noise: Noise, trial: Trial, trials: int, prior: Prior, rng: np.random.Generator, loss: float = 0.0
) -> Block:
    """Try the code on unlucky blocks, or on blocks of this `loss`, each time at the size that tells the most."""
    losses = certain(loss) if loss else noise.losses
    typical = losses.exceeded(ndtr(-np.mean(UNLUCKY))) + 1e-6
    offered = noise.block_bits - typical
    lowest = offered - prior.gap * noise.block_bits - 12 * noise.unit
    waterfall = Waterfall(lowest, offered + 6 * noise.unit, prior.scale * noise.unit, prior.spread, typical)
    for index in range(trials):
        llrs = noise.draw(losses.exceeded(ndtr(-rng.uniform(*UNLUCKY))), rng)
        drawn_loss = float(doubt(llrs).sum(dtype=float))
        failure = 0.5 if index < BISECTIONS or index % 5 == 0 else RARE
        bits, failed = trial(waterfall.probe(failure, drawn_loss), llrs, rng)
        waterfall.observe(bits, drawn_loss, failed)
    return Block(waterfall, losses, noise.block_bits)


def margins(blocks: dict[int, Block], failure: float, copies: dict[int, int] | None = None) -> dict[int, float]:
    """For each stage, the margin at which all its `copies` blocks, and those of the others, fail this often in all."""
    total = sum(block.spread * (copies[s] if copies else 1) for s, block in blocks.items())
    return {s: block.margin(failure * block.spread / total) for s, block in blocks.items()}

"""The one rule that sizes a block code: measure how its failure rate falls with its margin, and follow that curve.

That curve is its *waterfall*. If a code carries K bits, and a block arrives with a log loss of D bits (noise.py), we
take its chance of failure to be

    logistic((K + weight * (D - reference loss) - threshold) / scale).

The three parameters are fitted to trials of the real decoder, on measured noise. They are kept as a
distribution, so that what is left uncertain becomes margin. Averaging over them and over D gives the rate.

A code that is not tested rests on these assumptions, beyond what was measured:

- The tails fall at least exponentially: that of the curve, with no error floor, and that of the worst stretches.
- Stretches are independent.
- Whole words are seldom lost. The sample leaves out those that are.
- The measurements hold for a word of half to three times the size (`Block.bits`).
- A polar level behaves like those to which its formula was fitted (polar_level.py), and the longest list of a long one
  gains as the shorter lists did.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_expit, logit, ndtr, softmax

from repeatlab._util.bits import Array

from ..model.profile import log_loss
from .noise import Losses, Noise, certain

TAIL_DEVIATIONS = 1.0, 3.5  # trials have losses at these normal quantiles, where the failures of a good code come from
# The grid of parameters.
THRESHOLDS_PER_SCALE = 4
MOST_THRESHOLDS = 1000
UNITS_BELOW, UNITS_ABOVE = 12, 6  # the thresholds reach so many `Noise.unit` beyond their expected range
SCALES = np.geomspace(0.2, 3.5, 16)  # over the one that is guessed
WEIGHTS = np.array([0.5, 0.7, 0.85, 1.0, 1.3, 1.7, 2.2])  # below 1 at low rates; above 1 where flips are rare
NEGLIGIBLE = 16  # parameters whose log-probability is this far below the best are dropped
# The first trials aim at one failure in two, which finds the threshold, and so does every fifth after them. The rest
# aim at rare failures, which show the scale.
BISECTIONS = 6
BISECT_EVERY = 5
RARE = 0.05

Trial = Callable[[float, Array, np.random.Generator], tuple[float, bool]]  # (bits, LLRs, rng) -> (bits used, failed)


class Prior(NamedTuple):
    """Guesses about a kind of code, which matter only where there are few trials."""

    gap: float  # its threshold is at most this share of a block under the information
    scale: float  # the scale of its waterfall, over `Noise.unit`, is about this
    spread: float  # and the logarithm of that has this deviation


@dataclass
class Waterfall:
    """What is known of a code's threshold, scale and weight: arrays over the points of a grid."""

    threshold: Array
    scale: Array
    weight: Array
    log_chance: Array
    reference: float

    @classmethod
    def before_trials(cls, lowest: float, highest: float, scale: float, spread: float, reference: float = 0.0) -> Self:
        """The threshold lies between `lowest` and `highest` bits. The scale is log-normal around `scale`.

        Without a `reference`, the losses are not observed, and the weight plays no part.
        """
        count = min(math.ceil(THRESHOLDS_PER_SCALE * (highest - lowest) / scale), MOST_THRESHOLDS)
        grid = np.meshgrid(np.linspace(lowest, highest, count), SCALES, WEIGHTS if reference else [1.0])
        threshold, relative_scale, weight = (axis.ravel() for axis in grid)
        return cls(threshold, scale * relative_scale, weight, -0.5 * (np.log(relative_scale) / spread) ** 2, reference)

    def observe(self, bits: float, loss: float, failures: int, trials: int = 1) -> None:
        """Bayes' rule, for trials of a code of `bits` bits on blocks with this loss."""
        log_odds = (bits + self.weight * (loss - self.reference) - self.threshold) / self.scale
        # A success has the probability of a failure, over the odds.
        self.log_chance += trials * log_expit(log_odds) - (trials - failures) * log_odds
        kept = self.log_chance > self.log_chance.max() - NEGLIGIBLE
        self.threshold = self.threshold[kept]
        self.scale = self.scale[kept]
        self.weight = self.weight[kept]
        self.log_chance = self.log_chance[kept]

    def probe(self, failure: float, loss: float = 0.0) -> float:
        """The posterior mean of the size that fails this often on a block with this loss: the size to try next."""
        sizes = self.threshold - self.weight * (loss - self.reference) + self.scale * logit(failure)
        return float(softmax(self.log_chance) @ sizes)

    def failure(self, bits: float, losses: Losses) -> float:
        """The predicted failure rate of a code of this size."""
        extra = np.outer(self.weight, losses.values - self.reference)
        log_odds = (extra + (bits - self.threshold)[:, None]) / self.scale[:, None]  # [parameters, loss]
        return float((softmax(self.log_chance)[:, None] * expit(log_odds) * losses.chances).sum())

    def most_bits(self, failure: float, losses: Losses) -> float:
        """The size that is predicted to fail this often."""
        # The root lies between the sizes that the worst and the best parameters and losses would give.
        reach = self.scale.max() * (abs(logit(failure)) + 1)
        lowest = self.threshold.min() - reach - WEIGHTS[-1] * max(losses.values[-1] - self.reference, 0)
        highest = self.threshold.max() + reach + WEIGHTS[-1] * max(self.reference - losses.values[0], 0)

        def excess(bits: float) -> float:
            return math.log(self.failure(bits, losses) / failure + 1e-300)

        return float(brentq(excess, lowest, highest, xtol=0.1))


class Block(NamedTuple):
    """A level's code, as it was measured."""

    waterfall: Waterfall
    losses: Losses
    size: int  # its coded bits

    @property
    def information(self) -> float:
        return self.size - self.losses.mean

    @property
    def spread(self) -> float:
        """About the deviation of the size at which it fails. Its best share of a failure target is in proportion."""
        own = self.waterfall.probe(0.85) - self.waterfall.probe(0.5)  # a logistic's 85% point is about one deviation up
        return math.hypot(self.losses.deviation, own)

    def margin(self, failure: float) -> float:
        """By how many bits the code must stay under the information."""
        return self.information - self.waterfall.most_bits(failure, self.losses)

    def bits(self, margin: float, size: float) -> float:
        """What a block of another size carries.

        Part of a margin grows as the size, and part as its square root. Whichever of the two is larger is taken.
        """
        ratio = size / self.size
        return ratio * self.information - max(margin, 0) * max(ratio, math.sqrt(ratio))


def reference_loss(losses: Losses) -> float:
    """The loss in the middle of the range from which the trials are drawn."""
    return losses.exceeded(ndtr(-np.mean(TAIL_DEVIATIONS)))


def measure(
    noise: Noise, trial: Trial, trials: int, prior: Prior, rng: np.random.Generator, loss: float = 0.0
) -> Block:
    """Try the code on blocks from the tail of the noise, or of this `loss`, each time at the size that tells most."""
    losses = certain(loss) if loss else noise.losses
    reference = reference_loss(losses) + 1e-6  # so that it is never 0
    information = noise.block_bits - reference
    lowest = information - prior.gap * noise.block_bits - UNITS_BELOW * noise.unit
    highest = information + UNITS_ABOVE * noise.unit
    waterfall = Waterfall.before_trials(lowest, highest, prior.scale * noise.unit, prior.spread, reference)
    for index in range(trials):
        deviations = rng.uniform(*TAIL_DEVIATIONS)
        llrs = noise.draw(losses.exceeded(ndtr(-deviations)), rng)
        drawn_loss = float(log_loss(llrs).sum(dtype=float))
        aim = 0.5 if index < BISECTIONS or index % BISECT_EVERY == 0 else RARE
        bits, failed = trial(waterfall.probe(aim, drawn_loss), llrs, rng)
        waterfall.observe(bits, drawn_loss, failed)
    return Block(waterfall, losses, noise.block_bits)


def margins(blocks: dict[int, Block], failure: float, copies: dict[int, int] | None = None) -> dict[int, float]:
    """For each level, the margin at which all its `copies` blocks, and those of the others, fail this often in all."""
    total = sum(block.spread * (copies[level] if copies else 1) for level, block in blocks.items())
    return {level: block.margin(failure * block.spread / total) for level, block in blocks.items()}

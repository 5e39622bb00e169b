"""Sizing the stage codes that span all words, and predicting their failure (docs/design.md)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from ..bits import Array
from ..codec.outer.ldpc import Ldpc
from ..codec.outer.spanning import StageCode
from ..support.simd import LANES
from .degrees import DEGREES, best_degrees, doubt
from .prediction import binomial
from .request import Stream
from .schedule import block_count

SYNC_BITS = 8  # guess: of a word's synchronisation symbol
GRAPH_NOISE = (
    0.8  # assumed: the spread of a block's threshold over that of its information; benchmarks/prediction.py checks it
)
CONFIRMATIONS = 3  # a choice: blocks in a row that must decode at the threshold
LEAST_INFORMATION = 0.03  # guess: a stage that carries less per bit becomes pilots
WIDEST_GAP, GAP_STEPS = 0.034, 700  # guesses: a code's rate is sought this far below its threshold, to 1 part in 700
CLEANUP, LOW_RATE = (5, 10), 0.25  # measured: wrong symbols that a block may leave; more below this information
MOST_COLUMNS = 1024  # guess: of a block's base graph; longer blocks get a larger lifting


class Measured(NamedTuple):
    """An open stage, as the sample words showed it."""

    size: int
    llrs: Array
    information: float
    variance: float  # of one LLR's information
    word_variance: float  # of a word's mean information
    sampled: float  # words

    def resized(self, size: int) -> "Measured":
        """The same stage in a word that is a little longer or shorter."""
        ratio = size / self.size
        return self._replace(size=size, word_variance=self.word_variance / ratio, sampled=self.sampled / ratio)

    def spread(self, words: int) -> float:
        """The standard deviation of a block's information less its threshold, sampling error included."""
        blocks = block_count(self.size * words)
        within = self.variance * (blocks - 1 + GRAPH_NOISE**2 * blocks) / self.size
        return math.sqrt((self.word_variance + within) / words + self.word_variance / self.sampled + 1e-12)


def predict(stages: list[Measured], thresholds: list[float], words: int, loss: float) -> float:
    """A lost word is lost to all stages at once; given the number lost, add every block's chance of falling short."""
    kept = 1 - np.arange(words + 1) / words
    short = sum(
        block_count(stage.size * words) * ndtr((threshold - stage.information * kept) / stage.spread(words))
        for stage, threshold in zip(stages, thresholds, strict=True)
    )
    return float(binomial(words, loss) @ np.minimum(short, 1))


def set_thresholds(stages: list[Measured], words: int, loss: float, failure: float) -> list[float]:
    """The information at which each stage's code must decode, for a predicted failure just under the target."""

    def at(z: float) -> list[float]:
        return [s.information - z * s.spread(words) for s in stages]

    return at(brentq(lambda z: predict(stages, at(z), words, loss) - 0.99 * failure, -10, 1e4, xtol=1e-4))


def _weakened(stage: Measured, length: int, threshold: float, rng: np.random.Generator) -> Array:
    """Measured LLRs, of which just enough are erased to leave the threshold's information."""
    llrs = stage.llrs[rng.integers(0, len(stage.llrs), length)]
    llrs[np.searchsorted(np.maximum.accumulate(np.cumsum(1 - doubt(llrs), dtype=float)), threshold * length) :] = 0
    return rng.permutation(llrs)


def fit_stage(
    seed: int, words: int, job: tuple[int, Measured, float, tuple[float, Array] | None]
) -> tuple[StageCode | None, tuple[float, Array]]:
    """The stage's code, with its gap to the threshold and its degrees: by bisection, or by confirming earlier ones."""
    s, stage, threshold, earlier = job
    gap, shares = earlier if earlier and len(earlier[1]) else (None, np.zeros(0))
    rng, blocks = np.random.default_rng([seed, Stream.LDPC, s, words]), block_count(stage.size * words)
    lift = LANES * -(-(stage.size * words // blocks) // (LANES * MOST_COLUMNS))
    total = stage.size * words // blocks // lift
    if threshold < LEAST_INFORMATION or total < 64:
        return None, (1.0, shares)
    fewest = max(math.ceil((1 - threshold) * total), 4)
    if gap is None or DEGREES[np.flatnonzero(shares)[-1]] > fewest:
        shares = best_degrees(_weakened(stage, 2**16, threshold, rng), fewest // 3)[1]

    def build(layers: int) -> StageCode | None:
        counts = np.diff(np.rint(np.r_[0, np.cumsum(shares)] * (total - layers))).astype(int)
        degrees = tuple((int(d), int(n)) for d, n in zip(DEGREES, counts, strict=True) if n > 0)
        if (total - layers) * lift < max(400, 0.01 * total * lift):
            return None
        errors = CLEANUP[bool(threshold < LOW_RATE)] + total * lift // 2**17
        return StageCode(Ldpc(lift, layers, degrees, int(rng.integers(2**31))), errors, blocks)

    def passes(code: StageCode | None, trials: int) -> bool:
        for _ in range(trials if code else 0):
            assert code
            word = code.encode(rng.integers(0, 2, code.data_bits, dtype=np.uint8))
            found = code.decode(_weakened(stage, len(word), threshold, rng) * (1 - 2 * word.astype(np.float32)))
            if found is None or not np.array_equal(found, word):
                return False
        return True

    if gap is None:
        low, high = fewest, fewest + math.ceil(total * WIDEST_GAP)
        while high - low > max(1, total // GAP_STEPS):
            middle = (low + high) // 2
            low, high = (low, middle) if passes(build(middle), 1) else (middle, high)
        return build(high), (threshold - 1 + high / total, shares)
    layers, step = max(fewest, round((1 - threshold + gap) * total)), 1.0
    while not passes(code := build(layers), CONFIRMATIONS):
        layers, step = layers + int(step), step * 1.4
    return code, (threshold - 1 + layers / total, shares)

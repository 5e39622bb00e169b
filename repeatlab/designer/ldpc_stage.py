"""The LDPC code of a stage that spans all words: its degrees, its waterfall, and the code of a given size."""

import math

import numpy as np
from scipy.special import ndtr

from ..bits import Array
from ..codec.outer.ldpc import Ldpc
from ..codec.outer.spanning import StageCode
from ..support.simd import LANES
from .degrees import DEGREES, best_degrees
from .schedule import block_count
from .waterfall import UNLUCKY, Noise, Prior, measure

LEAST_INFORMATION = 0.03  # guess: a stage that carries less per bit becomes pilots
PRIOR = Prior(gap=0.04, scale=0.4, spread=0.45)
CLEANUP, LOW_RATE = (5, 10), 0.25  # guesses: wrong symbols that a block may leave; more below this rate
CROWDED = 0.25  # guess: see `LdpcStage`
COLUMNS = 64, 1024  # guess: the range of a block's base graph; longer blocks get a larger lifting
FEWEST_LAYERS, FEWEST_BITS = 5, 400  # limits: the checks of a base graph, and the data that outweighs the cleanup


def _shape(block_bits: int) -> tuple[int, int]:
    """The lifting of a block, and the columns of its base graph."""
    lift = LANES * math.ceil(block_bits / (LANES * COLUMNS[1]))
    return lift, block_bits // lift


def is_worth_coding(noise: Noise, loss: float) -> bool:
    """Whether a block of this stage is long enough, and carries enough when it has this loss."""
    information = 1 - loss / noise.block_bits
    return _shape(noise.block_bits)[1] >= COLUMNS[0] and information >= LEAST_INFORMATION


class LdpcStage:
    """One open stage, measured on unlucky blocks, or on blocks of a given loss."""

    def __init__(self, noise: Noise, trials: int, rng: np.random.Generator, loss: float = 0.0) -> None:
        unlucky = loss or noise.losses.exceeded(ndtr(-np.mean(UNLUCKY)))
        layers = math.ceil(unlucky / _shape(noise.block_bits)[0])
        llrs = np.concatenate([noise.draw(unlucky, rng) for _ in range(math.ceil(2**16 / noise.block_bits))])
        self.shares = best_degrees(llrs[: 2**18], layers // 3)[1]
        # In a crowded graph, bits of degree 3 that share two checks trap the decoder even when the noise is ordinary.
        # Density evolution, which assumes an endless graph, does not see that. A block has at least `unlucky` checks.
        # Among m checks, two such bits share two in 3 x 3 x 2 of m^2 cases.
        shared_pairs = 18 * (noise.block_bits - unlucky) / max(unlucky, 1) ** 2  # for one such bit, on average
        self.degrees = np.maximum(DEGREES, 4) if shared_pairs > CROWDED else DEGREES
        self.block = measure(noise, self._trial, trials, PRIOR, rng, loss)

    def _code(self, block_bits: int, layers: int, blocks: int, seed: int) -> StageCode:
        lift, total = _shape(block_bits)
        counts = np.diff(np.rint(np.r_[0, np.cumsum(self.shares)] * (total - layers))).astype(int)
        highest = max(layers // 2, 4)  # so that each column can find different layers
        degrees = tuple((min(int(d), highest), int(n)) for d, n in zip(self.degrees, counts, strict=True) if n > 0)
        errors = CLEANUP[total - layers < LOW_RATE * total] + total * lift // 2**17
        return StageCode(Ldpc(lift, layers, degrees, seed), errors, blocks)

    def _trial(self, wanted: float, llrs: Array, rng: np.random.Generator) -> tuple[float, bool]:
        """Each trial has a graph of its own, so the waterfall includes the luck of the graph."""
        lift, total = _shape(len(llrs))
        layers = int(np.clip(round(total * (1 - wanted / len(llrs))), FEWEST_LAYERS, total - FEWEST_BITS // lift - 1))
        code = self._code(len(llrs), layers, 1, int(rng.integers(2**31)))
        word = code.encode(rng.integers(0, 2, code.data_bits, dtype=np.uint8))
        found = code.decode(llrs[: len(word)] * (1 - 2 * word.astype(np.float32)))
        return len(llrs) * (1 - layers / total), found is None or not np.array_equal(found, word)

    def code(self, stage_bits: int, margin: float, seed: int) -> StageCode | None:
        """The code with this margin, for a stage of this many bits in all words; None if it carries too little."""
        blocks = block_count(stage_bits)
        lift, total = _shape(stage_bits // blocks)
        columns = min(int(self.block.bits(margin, total * lift) / lift), total - FEWEST_LAYERS)
        if columns * lift < max(FEWEST_BITS, 0.01 * total * lift):
            return None
        return self._code(stage_bits // blocks, total - columns, blocks, seed)

"""The LDPC code of a level that runs across all words: its degrees, its waterfall, and the code of a given size."""

import math

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.simd import LANES

from ...interleaved import LevelCode
from ...levels.ldpc import Ldpc
from ..model.schedule import block_count
from .degrees import DEGREES, best_degrees
from .noise import Noise
from .waterfall import Prior, measure, reference_loss

LEAST_INFORMATION = 0.03  # guess: a level with less per bit becomes pilots,
LEAST_RATE = 0.01  # as does one whose code would have a lower rate
PRIOR = Prior(gap=0.04, scale=0.4, spread=0.45)
CLEANUP = 5  # guess: the wrong symbols that a block may leave to Reed-Solomon,
LOW_RATE = 0.25  # or below this rate,
LOW_RATE_CLEANUP = 10  # so many;
BITS_PER_CLEANUP = 2**17  # and one more for each so many bits
CROWDED = 0.25  # guess: see `LdpcLevel`
FEWEST_COLUMNS, MOST_COLUMNS = 64, 1024  # guesses: of a block's base graph; longer blocks get a larger lifting
FEWEST_LAYERS = 5  # a limit: the checks of a base graph
FEWEST_BITS = 400  # a limit: the data of a block, which must outweigh its Reed-Solomon parity
FEWEST_LLRS, MOST_LLRS = 2**16, 2**18  # guesses: from which the degrees are chosen


def _shape(block_bits: int) -> tuple[int, int]:
    """The lifting of a block, and the columns of its base graph, data and parity together."""
    lift = LANES * math.ceil(block_bits / (LANES * MOST_COLUMNS))
    return lift, block_bits // lift


def can_be_coded(noise: Noise, loss: float) -> bool:
    """Whether a block of this level is long enough, and carries enough when it has this loss."""
    _, columns = _shape(noise.block_bits)
    information = 1 - loss / noise.block_bits
    return columns >= FEWEST_COLUMNS and information >= LEAST_INFORMATION


class LdpcLevel:
    """One open level, measured on blocks from the tail of its noise, or on blocks of a given loss."""

    def __init__(self, noise: Noise, trials: int, rng: np.random.Generator, loss: float, is_draft: bool) -> None:
        designed_loss = loss or reference_loss(noise.losses)
        checks = designed_loss  # a block needs at least one for each bit that it loses
        lift, _ = _shape(noise.block_bits)
        layers = math.ceil(checks / lift)
        llrs = np.concatenate(
            [noise.draw(designed_loss, rng) for _ in range(math.ceil(FEWEST_LLRS / noise.block_bits))]
        )
        highest = layers // 3  # `_code` may get fewer layers than these
        _, self.shares = best_degrees(llrs[:MOST_LLRS], highest, rough=is_draft)
        # In a crowded graph, bits of degree 3 that share two checks trap the decoder even when the noise is ordinary.
        # Density evolution, which assumes an endless graph, does not see that. Among m checks, two such bits share two
        # in 3 x 3 x 2 of m^2 cases. Such bits then get degree 4, and the shares stay as they are.
        shared_pairs = 18 * (noise.block_bits - checks) / max(checks, 1) ** 2  # for one such bit, on average
        self.degrees = np.maximum(DEGREES, 4) if shared_pairs > CROWDED else DEGREES
        self.block = measure(noise, self._trial, trials, PRIOR, rng, loss)

    def _code(self, block_bits: int, layers: int, blocks: int, seed: int) -> LevelCode:
        lift, columns = _shape(block_bits)
        data_columns = columns - layers
        counts = np.diff(np.rint(np.r_[0, np.cumsum(self.shares)] * data_columns)).astype(int)  # these add up exactly
        highest = max(layers // 2, 4)  # so that each column can find different layers
        degrees = tuple(
            (min(int(degree), highest), int(count))
            for degree, count in zip(self.degrees, counts, strict=True)
            if count > 0
        )
        errors = LOW_RATE_CLEANUP if data_columns < LOW_RATE * columns else CLEANUP
        errors += columns * lift // BITS_PER_CLEANUP
        return LevelCode(Ldpc(lift, layers, degrees, seed), errors, blocks)

    def _trial(self, wanted: float, llrs: Array, rng: np.random.Generator) -> tuple[float, bool]:
        """A `Trial`. Each has a graph of its own, so the waterfall includes the differences between graphs."""
        lift, columns = _shape(len(llrs))
        most_layers = columns - FEWEST_BITS // lift - 1
        layers = int(np.clip(round(columns * (1 - wanted / len(llrs))), FEWEST_LAYERS, most_layers))
        code = self._code(len(llrs), layers, 1, int(rng.integers(2**31)))
        word = code.encode(rng.integers(0, 2, code.data_bits, dtype=np.uint8))
        found = code.decode(llrs[: len(word)] * (1 - 2 * word.astype(np.float32)))
        failed = found is None or not np.array_equal(found, word)
        return len(llrs) * (1 - layers / columns), failed

    def code(self, level_bits: int, margin: float, seed: int) -> LevelCode | None:
        """The code with this margin, for a level of this many bits in all words; None if it carries too little."""
        blocks = block_count(level_bits)
        lift, columns = _shape(level_bits // blocks)
        data_columns = min(int(self.block.bits(margin, columns * lift) / lift), columns - FEWEST_LAYERS)
        if data_columns * lift < max(FEWEST_BITS, LEAST_RATE * columns * lift):
            return None
        return self._code(level_bits // blocks, columns - data_columns, blocks, seed)

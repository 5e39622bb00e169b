"""The polar code of a level: its waterfall, and the code of a given size.

Where errors are common, a waterfall depends on little but the level's size and its loss. So it comes from a formula,
which benchmarks/waterfalls.py fits to trials of the decoder and checks. Any other level gets trials of its own.
"""

import math
from functools import partial

import numpy as np
from msgspec.structs import replace
from numpy.polynomial.hermite_e import hermegauss

from repeatlab._util.bits import Array

from ...inner.multilevel import Level
from ...levels.polar import CHECK, LISTS, LONG_LIST, SHORT, Polar, last_list
from ..request import Simulation, Stream
from .noise import Noise
from .reliability import reliability
from .waterfall import Block, Prior, Waterfall, measure, reference_loss

ORDERED_BY = 2**17  # guess: the LLRs from which a polar code's bits are ordered
# The formula is for levels of so many bits, whose reference loss is at most this multiple of their mean loss.
FEWEST_BITS = 150
MOST_EXCESS = 1.8
# The coefficients of `features`. The threshold lies `gap` units under the information.
GAP = np.array([-3.955, 4.903, 0.203, 0.005, -0.739, 0.256, 0.703, 0.595, -0.353, 0.009, -0.319, -0.217])
LOG_SCALE = np.array([-0.672, 0.783, 0.703, -0.056, -0.061])
LOG_WEIGHT = np.array([0.28, 0.451, -0.305, -0.077])
THRESHOLD_ERROR = 0.5  # the deviation of a level's threshold from the formula, in scales,
SCALE_ERROR = 0.15  # and that of the logarithm of its scale
TRIAL_BITS = 2**20  # guess: the coded bits of a level's own trials,
TRIALS = 40, 200  # and the range of their number
DRAFT_TRIALS = 20  # the fewest for a draft
PRIOR = Prior(gap=0.12, scale=0.55, spread=0.3)
TRIAL_LISTS = (1, 8, 32, LISTS[-1], LONG_LIST)  # a trial knows the right answer, so a list in between does no harm


def order_for(noise: Noise, size: int) -> Array:
    """The leaves of a polar code of this size on this noise, from best to worst."""
    return reliability(noise.pool.ravel()[:ORDERED_BY], size)


def unfrozen(order: Array, count: int) -> Array:
    """A mask of the `count` best bits."""
    info = np.zeros(len(order), bool)
    info[order[:count]] = True
    return info


def polar_level(level: Level, noise: Noise, bits: int) -> Level:
    """The level as the polar code with `bits` unfrozen bits that suits this noise."""
    info = unfrozen(order_for(noise, level.size), bits)
    return replace(level, role="polar", info=np.packbits(info).tobytes().hex())


def features(size: int, loss: float, unit: float, paths: int) -> tuple[list[float], list[float], list[float]]:
    """What the gap, the scale and the weight depend on, for a block with this mean loss and a list of `paths`."""
    variance = loss * max(size - loss, 1) / size  # that the loss would have on an erasure channel
    bulk = (variance / 500) ** 0.25
    goodness = 0.5 - loss / size
    hardness = math.log(unit**2 / variance)  # it is high where bits are flipped without warning
    longer = math.log(paths / LISTS[-1])
    of_size = [1, bulk, 1 / bulk, goodness, goodness * bulk, goodness**2, goodness**3]
    return (
        [*of_size, hardness, hardness * bulk, longer, longer * bulk, longer * goodness],
        [1, math.log(bulk), goodness, hardness, longer],
        [1, goodness, 1 / bulk, hardness],
    )


def has_formula(noise: Noise) -> bool:
    """Whether the level is like those to which the formula was fitted."""
    return noise.block_bits >= FEWEST_BITS and reference_loss(noise.losses) < MOST_EXCESS * noise.losses.mean


def _formula(noise: Noise, paths: int) -> tuple[float, float, float]:
    """The threshold, the scale and the weight, for a list of `paths`."""
    loss = noise.losses.mean
    of_gap, of_scale, of_weight = features(noise.block_bits, max(loss, 1), noise.unit, paths)
    threshold = noise.block_bits - loss - noise.unit * float(GAP @ of_gap)
    return threshold, noise.unit * math.exp(LOG_SCALE @ of_scale), math.exp(LOG_WEIGHT @ of_weight)


def by_formula(noise: Noise, paths: int) -> Block:
    """The waterfall for a list of `paths`. The formula's errors are normal, and are taken at Gauss-Hermite points."""
    threshold, scale, weight = _formula(noise, paths)
    points, chances = hermegauss(5)
    shift, stretch = (axis.ravel() for axis in np.meshgrid(points, points))
    waterfall = Waterfall(
        threshold=threshold + scale * THRESHOLD_ERROR * shift,
        scale=scale * np.exp(SCALE_ERROR * stretch),
        weight=np.full(len(shift), weight),
        log_chance=np.log(np.outer(chances, chances)).ravel(),
        reference=noise.losses.mean,
    )
    return Block(waterfall, noise.losses, noise.block_bits)


def shortest_list(order: Array, paths: int, bits: int, llrs: Array, rng: np.random.Generator) -> int | None:
    """The first list of at most `paths` that decodes a random codeword under this noise, if any does."""
    polar = Polar(unfrozen(order, bits))
    payload = rng.integers(0, 2, polar.payload_bits, dtype=np.uint8)
    received = llrs * (1 - 2 * polar.encode(payload).astype(np.float32))
    for tried in TRIAL_LISTS[: TRIAL_LISTS.index(paths) + 1]:
        found = polar.decode(received, (tried,))
        if found and np.array_equal(found[0], payload):
            return tried
    return None


def _trial(order: Array, wanted: float, llrs: Array, rng: np.random.Generator) -> tuple[float, bool]:
    bits = int(np.clip(round(wanted), CHECK + 1, len(order)))
    return bits, shortest_list(order, LISTS[-1], bits, llrs, rng) is None


def polar_block(simulation: Simulation, noise: Noise, label: int, second_try: bool) -> Block:
    """The waterfall of a polar code on this noise. With a `second_try`, its decoder has longer lists."""
    size = noise.block_bits
    paths = LISTS[-1]
    if second_try:
        paths = LONG_LIST if size <= SHORT else last_list(size)
    if simulation.channel.independent and has_formula(noise):
        return by_formula(noise, paths)
    trials = simulation.afforded(np.clip(TRIAL_BITS / size, *TRIALS), DRAFT_TRIALS)
    rng = simulation.rng(Stream.POLAR_TRIAL, label)
    block = measure(noise, partial(_trial, order_for(noise, size)), trials, PRIOR, rng)
    # The longer lists are too slow to try, and gain what the formula says.
    tried_threshold, tried_scale, _ = _formula(noise, LISTS[-1])
    threshold, scale, _ = _formula(noise, paths)
    block.waterfall.threshold += threshold - tried_threshold
    block.waterfall.scale *= scale / tried_scale
    return block

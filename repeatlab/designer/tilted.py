"""Sizing the polar stages of a code of one word, on spliced words.

Sending thousands of long words through the trellis takes minutes. So a few hundred are sent, and cut into stretches.
A stage's luck in one stretch is nearly independent of the others, so new words can be spliced from them.

A short stage fails when it is unlucky. So stretches are drawn with a tilt toward the unlucky ones, and each failure is
weighted by how much rarer its word really is. A long stage also fails with ordinary luck, when its list overflows, and
a tilt misses that. So its failures are counted at a higher rate, and extrapolated by a measured power law.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri

from ..bits import Array
from ..codec.buffers import ZeroBuffers
from ..codec.inner.multistage import Multistage
from ..codec.inner.polar import CHECK, SHORT, Polar
from .calibrate import Sample, as_polar, decodes, send_words, stretched, unfrozen, with_room
from .degrees import doubt
from .reliability import best_first, leaf_errors, reliability
from .request import Bench, Stream
from .schedule import RETRIED_GAP

SAMPLE_SYMBOLS, SAMPLE_WORDS = 2**23, (48, 1500)  # guesses: the size of the sample
STRETCH, STRETCHES = 768, (4, 64)  # guesses: symbols in a stretch, and the range of their number
TRIALS = 50, 70, 130  # guess: spliced words for each stage, in the rounds of the search
LONG_STAGE = 8000  # guess: a longer stage gets fewer trials, down to a quarter
BOOSTED, MOST_BOOST = 20_000, 3  # guesses: a word of fewer coded bits gets more trials, up to this factor
AIM, FEW = 0.5, 2  # measured: aim at this share of the target, and half that with FEW stretches; splicing thins tails
ENOUGH_WORDS, THINNEST = 700, 1 / 4  # measured: fewer words miss the rare stretch that fails a short stage alone
TILT = 0.7  # guess: spliced words lie this share of the way to the normal quantile of the stage's target
WIDTH = 1.25  # measured at deletion 0.01 to 0.3: a stage fails like a normal tail this much wider than its luck
POWER = 2.7  # measured on stages of 7,000 to 50,000 bits at deletion 0.01 to 0.3: 2.6 to 3
RESCUED, RESCUE_BITS = 10, 12_000  # measured: the last resort divides failures by 14, but by only 3 to 6 at 6,000 bits
FIRST_WRONG, COUNTED = 5, 0.2  # guesses: the expected wrong leaves to start from, and the failure rate to count at
POOL = 2**18  # guess: LLRs from which the polar channels are ordered
PROBED, ROOM = 2**16, 0.95  # measured: a word of more symbols may fill a pass; its cells vary by about 1%


def has_room(bench: Bench, layout: Multistage, buffers: ZeroBuffers) -> bool:
    """Whether the first pass over this word stays clear of the most cells that a pass may visit."""
    probes = send_words(bench, layout, buffers, Stream.POLAR_SAMPLE, 2) if layout.symbols > PROBED else ()
    return all(0 < sample.cells <= ROOM * layout.cells for sample in list(probes))


class _Job(NamedTuple):
    """One stage in all the sample words."""

    stage: int
    llrs: Array  # [word, bit]
    stretch: Array  # [bit]: where it lies
    gains: Array  # [word, stretch]: the information
    target: float = math.nan  # the stage's share of the failure target


def _rounds(layout: Multistage, size: int) -> list[int]:
    boost = np.clip(BOOSTED / layout.symbols / layout.levels, 1, MOST_BOOST)
    return [max(round(count * min(boost, LONG_STAGE / size)), count // 4) for count in TRIALS]


def _by_power_law(bench: Bench, layout: Multistage, job: _Job) -> float:
    """The unfrozen bits that meet the target, if logit(failure) = POWER log(expected wrong leaves) + offset."""
    s, llrs, stretch, gains, target = job
    rng, columns = bench.rng(Stream.POLAR_TRIAL, s), np.arange(llrs.shape[1])
    errors = leaf_errors(llrs.ravel()[:POOL], len(columns))
    order = best_first(errors)
    law, offset = POWER * np.log(np.cumsum(errors[order]) + 1e-30), logit(COUNTED) - POWER * math.log(FIRST_WRONG)
    tried: list[float] = []
    failures = 0.5  # so that the fit exists before any failure
    for trials in _rounds(layout, len(columns)):
        if (bits := int(np.searchsorted(law, logit(COUNTED) - offset))) <= CHECK + 1:
            return 0.0
        polar = Polar(unfrozen(order, bits))
        for picks in rng.integers(len(llrs), size=(trials, gains.shape[1])):
            failures += not decodes(polar, llrs[picks[stretch], columns], rng)
        tried += [law[bits - 1]] * trials
        seen = np.array(tried), min(failures, len(tried) - 0.5)
        offset = brentq(lambda c, laws, count: expit(laws + c).sum() - count, -300, 300, seen)
    overflows = min(target * RESCUED * min(len(columns) / RESCUE_BITS, 1), COUNTED)
    return float(np.searchsorted(law, logit(overflows) - offset))


def _by_tilting(bench: Bench, layout: Multistage, job: _Job) -> float:
    """The unfrozen bits that meet the target, by importance sampling."""
    s, llrs, stretch, gains, target = job
    rng, size, z = bench.rng(Stream.POLAR_TRIAL, s), llrs.shape[1], -ndtri(target)
    total, deviation = gains.mean(0).sum(), max(math.sqrt(gains.var(0).sum()), 1.0)
    odds = np.exp((-TILT * z / deviation * (gains - gains.mean(0))).clip(-6, 6))
    odds /= odds.sum(0)
    order, columns, share = reliability(llrs.ravel()[:POOL], size), np.arange(size), np.clip(total / size, 0, 1)
    bits = total - WIDTH * z * deviation * 0.9 - RETRIED_GAP * size * math.sqrt(4 * share * (1 - share))
    guesses, evidence = [], []
    for trials in _rounds(layout, size):
        if bits <= CHECK + 1:
            return 0.0
        polar, weights = Polar(unfrozen(order, int(bits))), []
        for picks in (odds.cumsum(0)[None] < rng.random((trials, 1, len(odds.T)))).sum(1).clip(max=len(odds) - 1):
            if not decodes(polar, llrs[picks[stretch], columns], rng, retry=True):
                weights.append(1 / np.prod(len(odds) * odds[picks, np.arange(len(picks))]))
        found = np.clip(sum(weights) / trials, target / 8, 0.3) if len(weights) else target / 8
        guesses.append(bits - WIDTH * deviation * (z + ndtri(found)))
        evidence.append(trials / (1 + 4 * (z + ndtri(found)) ** 2))  # a long step along the assumed tail counts less
        bits = float(np.average(guesses, weights=evidence))
    return min(bits, size)


def _most_bits(bench: Bench, layout: Multistage, job: _Job) -> float:
    if len(job.stretch) > SHORT:
        return _by_power_law(bench, layout, job)
    caution = np.clip(len(job.llrs) / ENOUGH_WORDS, THINNEST, 1)
    return _by_tilting(bench, layout, job._replace(target=job.target * caution))


def calibrate_tilted(
    bench: Bench, layout: Multistage, buffers: ZeroBuffers, failure: float, needed: int
) -> Multistage | None:
    """The word with its polar stages sized, and stretched to carry `needed` payload bits unless that is 0."""
    count = int(np.clip(SAMPLE_SYMBOLS // (layout.symbols * layout.levels), *SAMPLE_WORDS))
    samples: list[Sample] = []
    for sample in send_words(bench, layout, buffers, Stream.POLAR_SAMPLE, count):
        bench.say(f"measuring stages: word {len(samples) + 1} of {count}")
        samples.append(sample)
    if not all(sample.llrs for sample in samples):
        return None
    parts, jobs = int(np.clip(layout.symbols // STRETCH, *STRETCHES)), []
    for s in samples[0].llrs:
        llrs = np.array([sample.llrs[s] for sample in samples])
        stretch = layout.places[s][0].astype(np.int64) * parts // layout.symbols
        jobs.append(_Job(s, llrs, stretch, np.array([np.bincount(stretch, 1 - doubt(row), parts) for row in llrs])))
    # The best split of the failure target gives each stage a share in proportion to its deviation.
    deviations = np.array([math.sqrt(job.gains.var(0).sum()) + 1 for job in jobs])
    bench.say(f"sizing the stages of a word of {layout.length} bits")
    aim, shares = AIM * failure * parts / (parts + FEW), deviations / deviations.sum()
    aimed = [job._replace(target=aim * share) for job, share in zip(jobs, shares, strict=True)]
    most_bits = partial(_most_bits, bench, layout)
    sizes = dict(zip(samples[0].llrs, bench.threads.each(most_bits, aimed[::-1])[::-1], strict=True))
    sizes = {s: bits for s, bits in sizes.items() if bits > CHECK + 1}
    if not sizes:
        return None
    overhead = layout.index_bits + (CHECK + 1) * len(sizes)
    ratio = (needed + overhead) / sum(sizes.values()) if needed else 1.0
    cells = max(sample.cells for sample in samples) * ratio
    final = stretched(bench, layout, math.ceil(layout.symbols * ratio)) if needed else layout
    pools = {job.stage: job.llrs.ravel()[:POOL] for job in jobs}
    stages = tuple(
        as_polar(stage, unfrozen(reliability(pools[s], stage.size), int(sizes[s] * ratio)))
        if s in sizes
        else replace(stage, role="pilot")
        for s, stage in enumerate(final.stages)
    )
    return replace(with_room(final, math.ceil(cells)), stages=stages)

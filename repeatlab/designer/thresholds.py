"""Sizing the stage codes that span all words, and predicting their failure (docs/design.md)."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.optimize import brentq
from scipy.special import ndtr

from ..bits import Array
from ..codec.buffers import ZeroBuffers
from ..codec.inner.multistage import INDEX_BITS, Multistage
from ..codec.inner.polar import CHECK
from ..codec.outer.ldpc import Ldpc
from ..codec.outer.spanning import Spanning, StageCode
from ..support.simd import LANES
from .calibrate import as_polar, decodes, send_words, unfrozen, with_room
from .degrees import DEGREES, best_degrees, doubt
from .prediction import binomial, upper_limit
from .reliability import reliability
from .request import Bench, Stream
from .schedule import block_count

SYNC_BITS = 8  # guess: of a word's synchronisation symbol
GRAPH_NOISE = (
    0.8  # assumed: the spread of a block's threshold over that of its information; benchmarks/prediction.py checks it
)
CONFIRMATIONS = 3  # a choice: blocks in a row that must decode at the threshold
POOL = 2**20  # guess: LLRs kept for each stage
HEADER_WORDS = 16  # guess: words from which the header's polar code is chosen
LEAST_INFORMATION = 0.03  # guess: a stage that carries less per bit becomes pilots
WIDEST_GAP, GAP_STEPS = 0.034, 700  # guesses: a code's rate is sought this far below its threshold, to 1 part in 700
MOST_COLUMNS = 1024  # guess: of a block's base graph; longer blocks get a larger lifting


class Measured(NamedTuple):
    """An open stage, as the sample words showed it."""

    size: int
    llrs: Array
    information: float
    variance: float  # of one LLR's information
    word_variance: float  # of a word's mean information
    sampled: int  # words

    def spread(self, words: int) -> float:
        """The standard deviation of a block's information less its threshold, sampling error included."""
        blocks = block_count(self.size * words)
        within = self.variance * (blocks - 1 + GRAPH_NOISE**2 * blocks) / self.size
        return math.sqrt((self.word_variance + within) / words + self.word_variance / self.sampled + 1e-12)


def measure_stages(
    bench: Bench, layout: Multistage, buffers: ZeroBuffers, count: int
) -> tuple[Multistage, dict[int, Measured], float]:
    """The inner code with its header, its open stages as measured, and the upper limit on losing a word."""
    head, *others = (s for s, stage in enumerate(layout.stages) if stage.role == "open")
    rng = bench.rng(Stream.HEADER_TRIAL)
    trial = [sample for sample in send_words(bench, layout, buffers, Stream.HEADER_SAMPLE, HEADER_WORDS) if sample.llrs]
    if not trial:
        return layout, {}, 1.0
    order = reliability(np.concatenate([sample.llrs[head] for sample in trial]), layout.stages[head].size)
    header = as_polar(layout.stages[head], unfrozen(order, INDEX_BITS + SYNC_BITS + CHECK))
    inner = replace(
        with_room(layout, max(sample.cells for sample in trial)),
        stages=(*layout.stages[:head], header, *layout.stages[head + 1 :]),
    )
    pools: dict[int, list[Array]] = {s: [] for s in others}
    means: dict[int, list[float]] = {s: [] for s in others}
    lost = 0
    for index, (llrs, _) in enumerate(send_words(bench, inner, buffers, Stream.STAGE_SAMPLE, count)):
        bench.say(f"measuring stages: word {index + 1} of {count}")
        if not llrs or not decodes(header.polar, llrs[head], rng):
            lost += 1
            continue
        for s in others:
            means[s].append(1 - float(doubt(llrs[s]).mean()))
            pools[s] += [llrs[s]] * (len(pools[s]) * len(llrs[s]) < POOL)
    if 2 * lost > count:
        return inner, {}, 1.0
    measured = {}
    for s in others:
        pool = np.concatenate(pools.pop(s))
        measured[s] = Measured(
            inner.stages[s].size,
            pool,
            float(np.mean(means[s])),
            float(doubt(pool).var()),
            float(np.var(means[s], ddof=1)),
            count - lost,
        )
    return inner, measured, upper_limit(lost, count)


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
        return [
            s.information * (1 - loss) - z * math.hypot(s.spread(words), s.information * math.sqrt(loss / words))
            for s in stages
        ]

    return at(brentq(lambda z: predict(stages, at(z), words, loss) - 0.99 * failure, -10, 1e4, xtol=1e-4))


def _weakened(stage: Measured, length: int, threshold: float, rng: np.random.Generator) -> Array:
    """Measured LLRs, of which just enough are erased to leave the threshold's information."""
    llrs = stage.llrs[rng.integers(0, len(stage.llrs), length)]
    llrs[np.searchsorted(np.maximum.accumulate(np.cumsum(1 - doubt(llrs), dtype=float)), threshold * length) :] = 0
    return rng.permutation(llrs)


def _fit(seed: int, words: int, job: tuple[int, Measured, float, float | None]) -> tuple[StageCode | None, float]:
    """The stage's code and its gap to the threshold: by bisection, or by confirming a gap found before."""
    s, stage, threshold, gap = job
    rng, blocks = np.random.default_rng([seed, Stream.LDPC, s, words]), block_count(stage.size * words)
    lift = LANES * -(-(stage.size * words // blocks) // (LANES * MOST_COLUMNS))
    total = stage.size * words // blocks // lift
    if threshold < LEAST_INFORMATION or total < 64:
        return None, 1.0
    fewest = max(math.ceil((1 - threshold) * total), 4)
    shares = best_degrees(_weakened(stage, 2**16, threshold, rng), fewest // 3)[1]

    def build(layers: int) -> StageCode | None:
        counts = np.diff(np.rint(np.r_[0, np.cumsum(shares)] * (total - layers))).astype(int)
        degrees = tuple((int(d), int(n)) for d, n in zip(DEGREES, counts, strict=True) if n > 0)
        if (total - layers) * lift < max(400, 0.01 * total * lift):
            return None
        return StageCode(Ldpc(lift, layers, degrees, int(rng.integers(2**31))), 5 + total * lift // 2**17, blocks)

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
        return build(high), threshold - 1 + high / total
    layers, step = max(fewest, round((1 - threshold + gap) * total)), 1.0
    while not passes(code := build(layers), CONFIRMATIONS):
        layers, step = layers + int(step), step * 1.4
    return code, threshold - 1 + layers / total


def fit_stages(
    bench: Bench,
    inner: Multistage,
    measured: dict[int, Measured],
    loss: float,
    failure: float,
    words: int,
    resize: Callable[[float], int],
) -> tuple[Multistage, Spanning, float] | None:
    """Fit a code to each stage. `resize(bits per word)` gives the number of words that the message then needs."""
    gaps: dict[int, float] = {}
    for attempt in range(12):
        bench.say(f"fitting stage codes over {words} words")
        thresholds = dict(zip(measured, set_thresholds(list(measured.values()), words, loss, failure), strict=True))
        jobs = sorted(((s, measured[s], thresholds[s], gaps.get(s)) for s in measured), key=lambda job: -job[1].size)
        fitted = dict(
            zip([job[0] for job in jobs], bench.threads.map(partial(_fit, bench.seed, words), jobs), strict=True)
        )
        codes = {s: code for s in measured if (code := fitted[s][0])}
        if not codes:
            return None
        outer = Spanning(words, tuple(codes.values()))
        if attempt and resize(outer.data_bits / words) <= words:
            stages = tuple(
                replace(stage, role="pilot", joined=False) if stage.role == "open" and s not in codes else stage
                for s, stage in enumerate(inner.stages)
            )
            predicted = predict([measured[s] for s in codes], [thresholds[s] for s in codes], words, loss)
            return replace(inner, stages=stages), outer, predicted
        gaps = {s: gap for s, (_, gap) in fitted.items()}
        words = resize(outer.data_bits / words * (1 - 0.0004 * (attempt + 1) ** 2))
    return None

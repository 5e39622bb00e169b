"""The three constructions with a multistage inner code. Each gives a modelled rate, and a way to build it."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.inner.multistage import INDEX_BITS, Multistage
from ..codec.outer.word_parity import WordParity
from ..codec.parts import MAX_WORDS
from ..trellis.forward_backward import BEAM
from .calibrate import RISK, calibrate_polar, lay_out, streak_for
from .modulation import Runs, mean_run
from .prediction import size_buffers, tolerated_losses, upper_limit
from .request import MERGED_WORDS, Request
from .schedule import Schedule, best_schedule, polar_worth, spanning_worth
from .survey import Survey
from .thresholds import SYNC_BITS, fit_stages, measure_stages

# Guesses: the modelled simulation time that each construction may use, and the model's overheads.
SINGLE_SECONDS, PARITY_SECONDS, SPANNING_SECONDS = 45, 8, 60
STAGE_SECONDS, WORD_SECONDS = 2e-4, 1e-3
LONGEST_SINGLE = 2**16  # guess: symbols in a code of one word
ROUGH_STREAK = 100  # guess: words in a row for a first, rough calibration
GROWTH, ATTEMPTS = 0.03, 8  # guesses: a word that carried too little grows by this share, and more on each attempt
STREAKS = 100, 4000  # guess: the range of words in a row under Reed-Solomon; longer streaks save little parity
SAMPLE_SYMBOLS = 2**21, 2**27  # guess: the range of symbols on which spanning stages are measured
SPANNING_SHARE = 0.85  # guess: of the information rate, to count the words before any schedule is known
SPANNING_BUFFER_RISK = 1e-4  # guess: per word; the prediction includes it
PLAIN_BEAM = 1e-9  # measured on sample words: it keeps the path for plain bits; runs take more passes, and need BEAM
LOWEST_SPANNING_FAILURE = 1e-6  # a limit: below it, error floors that the prediction leaves out could matter


class Plan(NamedTuple):
    """A construction before calibration."""

    rate: float  # as modelled, less the cost of decoding time
    build: Callable[[], Design | None]


def _plan(ask: Request, schedule: Schedule, bits: float, length: float, build: Callable[[], Design | None]) -> Plan:
    return Plan((ask.bits or bits) / (ask.length or length) * math.exp(-schedule.discount), build)


def _polar_word(
    ask: Request, runs: Runs, symbols: int, schedule: Schedule, buffers: ZeroBuffers, streak: int, floor: int
) -> Multistage | None:
    """A word of polar stages that carries at least `floor` bits, and decoded `streak` times in a row."""

    def compute() -> Multistage | None:
        window = math.ceil(2 * buffers.window / ask.bench.channel.mean)
        layout = lay_out(ask.bench, runs, symbols, schedule.stages, window, BEAM)
        return calibrate_polar(ask.bench, layout, buffers, streak, floor)

    key = ["polar", runs, schedule.stages, buffers, streak, floor]
    inner: Multistage | None = ask.memo(key, Multistage | None, compute)
    return inner


def one_word(ask: Request, survey: Survey) -> Plan | None:
    """No buffers and no parity: the failure target is measured on the word itself."""
    channel, runs, streak = ask.bench.channel, survey.runs, streak_for(ask.failure)
    plan_word = partial(best_schedule, channel, survey, anchored=channel.ones[0] == 0)  # if so, it is trimmed

    def fit(bits: float) -> tuple[int, Schedule]:
        symbols = int(ask.length / mean_run(runs)) or max(16, int(bits))
        while True:
            schedule = plan_word(symbols, polar_worth(streak))
            if not ask.bits or schedule.bits >= bits or symbols > LONGEST_SINGLE:
                return symbols, schedule
            symbols = math.ceil(symbols * min(max(bits / max(schedule.bits, 1), 1.005) ** 0.8, 2))  # a damped step

    def build() -> Design | None:
        buffers = replace(size_buffers(channel, runs, symbols, ask.failure * MERGED_WORDS), length=0)
        wanted, short = float(needed), min(streak, ROUGH_STREAK)
        if ask.bits and (rough := _polar_word(ask, runs, symbols, schedule, buffers, short, 1)):
            optimism = plan_word(symbols, polar_worth(short)).bits / (rough.payload_bits + rough.index_bits)
            wanted *= 1.02 * float(np.clip(optimism, 0.7, 1.5))
        for attempt in range(ATTEMPTS if ask.bits else 1):
            (size, stages), floor = fit(wanted), ask.bits or ask.hash_bits + 1
            if stages.bits and (inner := _polar_word(ask, runs, size, stages, buffers, streak, floor)):
                outer = WordParity(1, inner.payload_bits, 1, 0)
                return ask.finish(inner, outer, buffers, 0, upper_limit(0, streak, RISK))
            wanted = wanted * (1 + GROWTH + GROWTH * attempt) + INDEX_BITS
        return None

    if (needed := ask.bits + INDEX_BITS) > LONGEST_SINGLE or ask.length > LONGEST_SINGLE * mean_run(runs):
        return None
    symbols, schedule = fit(needed)
    if schedule.bits < needed or streak * (schedule.seconds + STAGE_SECONDS * len(schedule.stages)) > SINGLE_SECONDS:
        return None
    return _plan(ask, schedule, schedule.bits - INDEX_BITS, symbols * mean_run(runs), build)


def word_parity(ask: Request, survey: Survey, symbols: int) -> Plan | None:
    """The paper's layout: polar words under a Reed-Solomon code."""
    channel, runs, word_bits = ask.bench.channel, survey.runs, symbols * mean_run(survey.runs)
    seconds = best_schedule(channel, survey, symbols, polar_worth(4 * ROUGH_STREAK)).seconds + WORD_SECONDS
    words = (ask.bits or ask.length / mean_run(runs) / 2) / symbols
    useful = min(PARITY_SECONDS / seconds, STREAKS[1] / math.sqrt(1 + words), 40 / ask.failure)
    streak = int(np.clip(useful, *STREAKS)) // STREAKS[0] * STREAKS[0]  # round, so that similar requests share a word
    schedule, loss = best_schedule(channel, survey, symbols, polar_worth(streak)), upper_limit(0, streak, RISK)
    buffers = size_buffers(channel, runs, symbols, loss * MERGED_WORDS)

    def parity(payload_bits: int) -> tuple[WordParity, float] | None:
        return ask.parity(payload_bits - SYNC_BITS, word_bits, buffers, loss, Multistage.undetected)

    def build() -> Design | None:
        inner = _polar_word(ask, runs, symbols, schedule, buffers, streak, SYNC_BITS + 10)
        found = parity(inner.payload_bits) if inner else None
        return ask.finish(inner, found[0], buffers, SYNC_BITS, found[1]) if found else None

    if not (found := parity(int(schedule.bits) - INDEX_BITS)):
        return None
    return _plan(ask, schedule, found[0].data_bits, found[0].words * (word_bits + buffers.length), build)


def spanning(ask: Request, survey: Survey, symbols: int, rate: float) -> Plan | None:
    """An LDPC code for each stage, interleaved over all words."""
    channel, runs, word_bits = ask.bench.channel, survey.runs, symbols * mean_run(survey.runs)
    buffers, bits, seconds = (
        size_buffers(channel, runs, symbols, SPANNING_BUFFER_RISK),
        SPANNING_SHARE * rate * word_bits,
        0.0,
    )
    resize = partial(ask.words, word_bits=word_bits, buffers=buffers)
    for _ in range(2):  # the schedule and the number of words depend on each other
        words = resize(bits)
        if not 8 <= words <= MAX_WORDS // 2 or ask.failure < LOWEST_SPANNING_FAILURE:
            return None
        budget = SPANNING_SECONDS * float(np.clip(words * bits / 10**6, 1, 9)) ** 0.5  # triples up to 10^7 bits
        count = int(
            max(100, min(np.clip(8 * words * symbols, *SAMPLE_SYMBOLS) / symbols, budget / (seconds + WORD_SECONDS)))
        )
        loss = upper_limit(0, count)
        worth = spanning_worth(words, loss, tolerated_losses(words, loss, ask.failure), ask.failure)
        schedule = best_schedule(channel, survey, symbols, worth, header=True)
        bits, seconds = schedule.bits, schedule.seconds

    def build() -> Design | None:
        layout = lay_out(ask.bench, runs, symbols, schedule.stages, buffers.length, BEAM if runs else PLAIN_BEAM)
        inner, measured, loss = measure_stages(ask.bench, layout, buffers, count)
        if not measured:
            return None
        found = fit_stages(ask.bench, inner, measured, loss + SPANNING_BUFFER_RISK, ask.failure, resize(bits), resize)
        return ask.finish(found[0], found[1], buffers, SYNC_BITS, found[2]) if found else None

    return (
        _plan(ask, schedule, bits * resize(bits), resize(bits) * (word_bits + buffers.length), build) if bits else None
    )

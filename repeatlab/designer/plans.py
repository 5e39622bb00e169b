"""The four constructions. Each gives a modelled rate, and a way to build it."""

import dataclasses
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
from ..trellis.forward_backward import BEAM
from .calibrate import RISK, calibrate_polar, lay_out, streak_for, stretched
from .long import LongWords
from .modulation import Runs, levels, mean_run
from .prediction import size_buffers, upper_limit
from .replayed import ReplayedWords
from .request import MERGED_WORDS, Request
from .schedule import POLAR_GAP, RETRIED_GAP, Schedule, best_schedule, polar_worth
from .short import TreeSearch
from .survey import CUTS, Survey
from .thresholds import SYNC_BITS
from .tilted import calibrate_tilted, has_room

# Guesses: the modelled simulation time that each construction may use, and the model's overheads.
SINGLE_SECONDS, PARITY_SECONDS = 45, 8
STAGE_SECONDS, WORD_SECONDS = 2e-4, 1e-3
DIRECT_SECONDS = 3  # guess: a word whose streak would take longer is sized on spliced words instead, if it can be
SPLICED, LOWEST_SPLICED = (600, 340_000), 1e-5  # limits: the fewest symbols, the most coded bits, and the target
MOST_PILOTS = 0.25  # guess: a word that needs a larger share to keep its first pass in bounds is given up
MOST_SHRINKING = 0.94  # derived: a word that shrinks by this much loses 3% of its margin
LONGEST_SINGLE = 240_000  # a limit: symbols in a code of one word, with room to stretch it within a code file's 2^18
ROUGH_STREAK = 100  # guess: words in a row for a first, rough calibration
GROWTH, ATTEMPTS = 0.03, 8  # guesses: a word that carried too little grows by this share, and more on each attempt
STREAKS = 100, 4000  # guess: the range of words in a row under Reed-Solomon; longer streaks save little parity
LONGEST_TREE = 2**12  # a limit: no longer tree code can be tested in the time allowed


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


def _spliced_word(
    ask: Request, survey: Survey, symbols: int, schedule: Schedule, buffers: ZeroBuffers
) -> Design | None:
    """A word whose stages are sized on spliced words. If it had to shrink by much, it is sized again."""
    window = math.ceil(2 * buffers.window / ask.bench.channel.mean)
    layout = lay_out(ask.bench, survey.runs, symbols, schedule.stages, window, BEAM)
    if not has_room(ask.bench, layout, buffers):  # more pilots narrow the first pass
        pilots = next(stage.start for stage in schedule.stages if stage.role == "open")
        denser = int(np.searchsorted(CUTS, (pilots + 1) / symbols))
        plan = one_word(ask, replace(survey, sparsest=denser)) if CUTS[denser] <= MOST_PILOTS else None
        return plan.build() if plan else None
    ask = dataclasses.replace(ask, tries=2)
    inner = calibrate_tilted(ask.bench, layout, buffers, ask.failure, ask.bits)
    if inner and inner.symbols < MOST_SHRINKING * symbols:
        inner = calibrate_tilted(ask.bench, stretched(ask.bench, layout, inner.symbols), buffers, ask.failure, ask.bits)
    return ask.finish(inner, WordParity(1, inner.payload_bits, 1, 0), buffers, 0, ask.failure) if inner else None


def one_word(ask: Request, survey: Survey) -> Plan | None:
    """No buffers and no parity: the failure target is measured on the word itself."""
    channel, runs, streak = ask.bench.channel, survey.runs, streak_for(ask.failure)
    plan_word = partial(best_schedule, channel, survey, anchored=channel.ones[0] == 0)  # if so, it is trimmed

    def fit(bits: float) -> tuple[int, Schedule]:
        symbols = int(ask.length / mean_run(runs)) or max(16, int(bits))
        while True:
            schedule = plan_word(symbols, polar_worth(streak, RETRIED_GAP if symbols >= SPLICED[0] else POLAR_GAP))
            if not ask.bits or schedule.bits >= bits or symbols > LONGEST_SINGLE:
                return symbols, schedule
            symbols = math.ceil(symbols * min(max(bits / max(schedule.bits, 1), 1.005) ** 0.8, 2))  # a damped step

    def build() -> Design | None:
        buffers = replace(size_buffers(channel, runs, symbols, ask.failure * MERGED_WORDS), length=0)
        if spliced:
            return _spliced_word(ask, survey, symbols, schedule, buffers)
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
    seconds, coded = streak * (schedule.seconds + STAGE_SECONDS * len(schedule.stages)), symbols * levels(runs)
    spliceable = SPLICED[0] <= symbols and coded <= SPLICED[1] and ask.failure >= LOWEST_SPLICED and channel.independent
    spliced = spliceable and seconds > DIRECT_SECONDS
    if schedule.bits < needed or symbols > LONGEST_SINGLE or not spliced and seconds > SINGLE_SECONDS:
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


def spanning(ask: Request, survey: Survey, rate: float) -> Plan | None:
    """An LDPC code for each stage, interleaved over a few long words."""
    long = (LongWords if ask.bench.channel.independent else ReplayedWords)(ask, survey, rate)
    length = long.words * (long.symbols * mean_run(survey.runs) + long.buffers.length)
    bits = long.schedule.bits * long.words
    return Plan(bits / length * math.exp(-long.schedule.discount), long.build) if bits else None


def tree(ask: Request) -> Plan | None:
    """A tree code: one word, with no stages."""
    size = ask.length or ask.bits
    search = TreeSearch(ask) if size <= LONGEST_TREE else None
    start = search and search.start()
    return Plan(start.payload_bits / start.length, search.build) if search and start else None

"""The four constructions. Each gives a modelled rate, and a way to measure it for a proposal."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.inner.multistage import INDEX_BITS, Multistage
from ..trellis.forward_backward import BEAM
from .acceptance import Proposal
from .given import Concatenation
from .long import LongWords
from .modulation import levels, mean_run
from .polar_word import PolarWord, has_room
from .prediction import size_buffers, size_parity
from .replayed import ReplayedWords
from .request import BUFFER_SHARE, SYNC_BITS, Request
from .sample import lay_out
from .schedule import Schedule, best_schedule, polar_worth
from .short import TreeSearch
from .survey import CUTS, Survey

LOWEST_SINGLE = 1e-5  # a limit: one word's waterfalls are not followed to lower failure rates than this
LONGEST_SINGLE = 240_000  # a limit: symbols in a code of one word, with room to stretch it within a code file's 2^18
MOST_CODED = 340_000  # a limit: its coded bits, beyond which the lists take too long
LONGEST_REPLAYED = 2**13  # a limit: its symbols on recorded errors, whose bad reads are longer than a stretch
MOST_PILOTS = 0.25  # guess: a word that needs a larger share to keep its first pass in bounds is given up
COUNTING_SECONDS, COUNTED = 8, (100, 4000)  # guesses: the work, and the words, for counting errors under Reed-Solomon
LONGEST_TREE = 2**12  # a limit: no longer tree code can be tested in the time allowed


class Plan(NamedTuple):
    """A construction before it is measured."""

    rate: float  # as modelled, less the cost of decoding time
    build: Callable[[], Proposal | None]


def _plan(ask: Request, schedule: Schedule, bits: float, length: float, build: Callable[[], Proposal | None]) -> Plan:
    return Plan((ask.bits or bits) / (ask.length or length) * math.exp(-schedule.discount), build)


def _layout(ask: Request, survey: Survey, symbols: int, schedule: Schedule, buffers: ZeroBuffers) -> Multistage:
    window = math.ceil(2 * buffers.window / ask.bench.channel.mean)
    return lay_out(ask.bench, survey.runs, symbols, schedule.stages, window, BEAM)


def _fitted_word(ask: Request, survey: Survey) -> tuple[int, Schedule]:
    """The symbols and stages of a lone word: as many as fit the length, or as the message is modelled to need."""
    channel, needed = ask.bench.channel, ask.bits + INDEX_BITS
    trimmed = channel.ones[0] == 0  # if so, it needs pilots to show where it starts
    worth = polar_worth(round(4 / ask.planned))
    symbols = int(ask.length / mean_run(survey.runs)) or max(16, needed)
    while True:
        schedule = best_schedule(channel, survey, symbols, worth, anchored=trimmed)
        if not ask.bits or schedule.bits >= needed or symbols > LONGEST_SINGLE:
            return symbols, schedule
        growth = max(needed / max(schedule.bits, 1), 1.005)
        symbols = math.ceil(symbols * min(growth**0.8, 2))  # a damped step


def one_word(ask: Request, survey: Survey) -> Plan | None:
    """No buffers and no parity: a polar code for each stage of a lone word."""
    channel, runs = ask.bench.channel, survey.runs
    longest = min(LONGEST_SINGLE if channel.independent else LONGEST_REPLAYED, MOST_CODED / levels(runs))
    if ask.failure < LOWEST_SINGLE or ask.bits > longest * levels(runs) or ask.length > longest * mean_run(runs):
        return None
    symbols, schedule = _fitted_word(ask, survey)
    if schedule.bits < ask.bits + INDEX_BITS or symbols > longest:
        return None

    def build() -> Proposal | None:
        buffers = replace(size_buffers(channel, runs, symbols, ask.planned * BUFFER_SHARE), length=0)
        layout = _layout(ask, survey, symbols, schedule, buffers)
        if not has_room(ask.bench, layout, buffers):  # more pilots narrow the first pass
            pilots = next(stage.start for stage in schedule.stages if stage.role == "open")
            denser = int(np.searchsorted(CUTS, (pilots + 1) / symbols))
            plan = one_word(ask, replace(survey, sparsest=denser)) if CUTS[denser] <= MOST_PILOTS else None
            return plan.build() if plan else None
        word = PolarWord(ask.bench, layout, buffers, second_try=True)

        def sized(failure: float) -> Design | None:
            return ask.lone_word(word.sized(failure, ask.bits), buffers)

        return Proposal(sized, schedule.word_seconds(channel, runs, lone=True))

    return _plan(ask, schedule, schedule.bits - INDEX_BITS, symbols * mean_run(runs), build)


def word_parity(ask: Request, survey: Survey, symbols: int) -> Plan | None:
    """The paper's layout: polar words under a Reed-Solomon code."""
    channel, runs, word_bits = ask.bench.channel, survey.runs, symbols * mean_run(survey.runs)
    seconds = best_schedule(channel, survey, symbols, polar_worth(400)).word_seconds(channel, runs)
    # The words are made about as safe as a count of them can show. With many words, a few losses cost little parity.
    words = (ask.bits or ask.length / mean_run(runs) / 2) / symbols
    counted = int(np.clip(min(COUNTING_SECONDS / seconds, COUNTED[1] / math.sqrt(1 + words)), *COUNTED))
    loss = 4 / counted  # about the upper limit, if one of them fails
    schedule = best_schedule(channel, survey, symbols, polar_worth(counted))
    buffers = size_buffers(channel, runs, symbols, loss * BUFFER_SHARE)

    def build() -> Proposal | None:
        word = PolarWord(ask.bench, _layout(ask, survey, symbols, schedule, buffers), buffers, second_try=False)
        inner = word.sized(1 / counted)
        if inner is None or inner.payload_bits < 4 * SYNC_BITS:
            return None
        return Concatenation(ask, inner, buffers, counted).propose(seconds)

    room = int(schedule.bits) - INDEX_BITS - SYNC_BITS
    most_words = 0 if ask.bits else ask.words(0, word_bits, buffers)
    if not (found := size_parity(room, loss, loss * Multistage.undetected, ask.planned, ask.bits, most_words)):
        return None
    return _plan(ask, schedule, found[0].data_bits, found[0].words * (word_bits + buffers.length), build)


def spanning(ask: Request, survey: Survey, rate: float) -> Plan | None:
    """An LDPC code for each stage, interleaved over a few long words."""
    long = (LongWords if ask.bench.channel.independent else ReplayedWords)(ask, survey, rate)
    length = long.words * (long.symbols * mean_run(survey.runs) + long.buffers.length)
    bits = long.schedule.bits * long.words
    return Plan(bits / length * math.exp(-long.schedule.discount), long.propose) if bits else None


def tree(ask: Request) -> Plan | None:
    """A tree code: one word, with no stages."""
    size = ask.length or ask.bits
    search = TreeSearch(ask) if size <= LONGEST_TREE else None
    start = search and search.start()
    return Plan(start.payload_bits / start.length, search.propose) if search and start else None

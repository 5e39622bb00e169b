"""A plan for each kind of code: its modelled rate, and a way to measure it for a proposal."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from repeatlab.core.buffers import ZeroBuffers
from repeatlab.trellis.band import THRESHOLD

from ..codefile import Design
from ..inner.multilevel import INDEX_BITS, UNDETECTED, Multilevel, symbol_bits
from .model.modulation import mean_run
from .model.profile import CUTS, Profile
from .model.schedule import Schedule, best_schedule, polar_payload
from .propose.concatenated import Concatenation
from .propose.interleaved import LongWords
from .propose.polar_word import PolarWord, has_room
from .propose.recorded import RecordedWords
from .propose.sample import balance_window, lay_out
from .propose.tree import TreeSearch
from .request import BUFFER_SHARE, SYNC_BITS, Proposal, Request
from .tails import size_buffers, size_parity, unsent_buffers

LOWEST_SINGLE = 1e-5  # a limit: one word's waterfalls are not followed to lower failure rates than this
LONGEST_SINGLE = 240_000  # a limit: symbols in a code of one word, with room to stretch it within a code file's 2^18
MOST_CODED = 340_000  # a limit: its coded bits, beyond which the lists take too long
LONGEST_RECORDED = 2**13  # a limit: its symbols on recorded errors, whose bad reads are longer than a stretch
FEWEST_SYMBOLS = 16  # the search for a word's size starts from no fewer
LEVEL_SHARE = 4  # guess: each level of a lone word is planned to fail this many times less often than the word
DAMPING = 0.8  # that search takes this power of the growth that seems needed, since a longer word has a higher rate
LEAST_GROWTH, MOST_GROWTH = 1.005, 2
MOST_PILOTS = 0.25  # guess: a word that needs a larger share to keep its first pass in bounds is given up
# Guesses, for counting a word's errors under Reed-Solomon: the work; the range of the words; and a typical number.
COUNTING_SECONDS = 8
FEWEST_COUNTED, MOST_COUNTED = 100, 4000
TYPICAL_COUNTED = 400
LONGEST_TREE = 2**12  # a limit: no longer tree code can be tested in the time allowed


class Plan(NamedTuple):
    """A code before it is measured."""

    rate: float  # as modelled, less the cost of decoding time
    build: Callable[[], Proposal | None]


def _modelled_rate(request: Request, schedule: Schedule, data_bits: float, length: float) -> float:
    """Of the two sizes, the one that was asked for stands in for the modelled one."""
    return (request.data_bits or data_bits) / (request.length or length) * math.exp(-schedule.discount)


def _layout(request: Request, profile: Profile, symbols: int, schedule: Schedule, buffers: ZeroBuffers) -> Multilevel:
    window = balance_window(request.channel, buffers)
    return lay_out(request.simulation, profile.runs, symbols, schedule.levels, window, THRESHOLD)


def _fitted_word(request: Request, profile: Profile) -> tuple[int, Schedule]:
    """The symbols and levels of a lone word: as many as fit the length, or as the message is modelled to need."""
    needed = request.data_bits + INDEX_BITS
    is_trimmed = request.channel.ones[0] == 0  # if so, it needs pilots to show where it starts
    payload = polar_payload(round(LEVEL_SHARE / request.planned))
    symbols = int(request.length / mean_run(profile.runs)) or max(FEWEST_SYMBOLS, needed)
    while True:
        schedule = best_schedule(request.channel, profile, symbols, payload, anchored=is_trimmed)
        if not request.data_bits or schedule.bits >= needed or symbols > LONGEST_SINGLE:
            return symbols, schedule
        growth = max(needed / max(schedule.bits, 1), LEAST_GROWTH)
        symbols = math.ceil(symbols * min(growth**DAMPING, MOST_GROWTH))


def one_word(request: Request, profile: Profile) -> Plan | None:
    """No buffers and no parity: a polar code for each level of a lone word."""
    channel = request.channel
    runs = profile.runs
    longest = min(LONGEST_SINGLE if channel.independent else LONGEST_RECORDED, MOST_CODED / symbol_bits(runs))
    is_too_long = request.data_bits > longest * symbol_bits(runs) or request.length > longest * mean_run(runs)
    if request.failure < LOWEST_SINGLE or is_too_long:
        return None
    symbols, schedule = _fitted_word(request, profile)
    if schedule.bits < request.data_bits + INDEX_BITS or symbols > longest:
        return None

    def with_more_pilots() -> Proposal | None:
        pilots = next(level.start for level in schedule.levels if level.role == "open")
        denser = int(np.searchsorted(CUTS, (pilots + 1) / symbols))
        plan = one_word(request, replace(profile, sparsest=denser)) if CUTS[denser] <= MOST_PILOTS else None
        return plan.build() if plan else None

    def build() -> Proposal | None:
        buffers = unsent_buffers(channel, runs, symbols, request.planned * BUFFER_SHARE)
        layout = _layout(request, profile, symbols, schedule, buffers)
        if not has_room(request.simulation, layout, buffers):
            return with_more_pilots()  # which narrow the first pass
        word = PolarWord(request.simulation, layout, buffers, second_try=True)

        def sized(failure: float) -> Design | None:
            return request.lone_word(word.sized(failure, request.data_bits), buffers)

        return Proposal(sized, schedule.word_seconds(channel, runs, lone=True))

    return Plan(_modelled_rate(request, schedule, schedule.bits - INDEX_BITS, symbols * mean_run(runs)), build)


def concatenated(request: Request, profile: Profile, symbols: int) -> Plan | None:
    """The paper's layout: polar words of this many symbols, under a Reed-Solomon code."""
    channel = request.channel
    runs = profile.runs
    word_bits = symbols * mean_run(runs)
    seconds = best_schedule(channel, profile, symbols, polar_payload(TYPICAL_COUNTED)).word_seconds(channel, runs)
    # The words are made about as safe as a count of them can show. With many words, a few losses cost little parity.
    rough_bits = request.data_bits or request.length / mean_run(runs) / 2  # at half a bit for each symbol
    useful = MOST_COUNTED / math.sqrt(1 + rough_bits / symbols)  # a guess at how that falls with the words
    counted = int(np.clip(min(COUNTING_SECONDS / seconds, useful), FEWEST_COUNTED, MOST_COUNTED))
    loss = 4 / counted  # about the upper limit on the share of lost words, if one of them fails
    schedule = best_schedule(channel, profile, symbols, polar_payload(counted))
    buffers = size_buffers(channel, runs, symbols, loss * BUFFER_SHARE)

    def build() -> Proposal | None:
        layout = _layout(request, profile, symbols, schedule, buffers)
        inner = PolarWord(request.simulation, layout, buffers, second_try=False).sized(1 / counted)
        if inner is None or inner.payload_bits < 4 * SYNC_BITS:  # its label would take too much of it
            return None
        return Concatenation(request, inner, buffers, counted).propose(seconds)

    room = int(schedule.bits) - INDEX_BITS - SYNC_BITS
    wrong = loss * UNDETECTED
    words = request.most_words(word_bits, buffers)
    outer = size_parity(room, loss, wrong, request.planned, bits=request.data_bits, words=words)
    if outer is None:
        return None
    return Plan(_modelled_rate(request, schedule, outer.data_bits, outer.words * (word_bits + buffers.length)), build)


def interleaved(request: Request, profile: Profile, rate: float) -> Plan | None:
    """An LDPC code for each level, interleaved over a few long words. `rate` is the symbols' information rate."""
    kind = LongWords if request.channel.independent else RecordedWords
    code = kind(request, profile, rate)
    bits = code.schedule.bits * code.words
    if not bits:
        return None
    length = code.words * (code.symbols * mean_run(profile.runs) + code.buffers.length)
    return Plan(bits / length * math.exp(-code.schedule.discount), code.propose)


def tree(request: Request) -> Plan | None:
    """A tree code: one word, with no levels."""
    if (request.length or request.data_bits) > LONGEST_TREE:
        return None
    search = TreeSearch(request)
    start = search.start()
    return Plan(start.payload_bits / start.length, search.propose) if start else None
